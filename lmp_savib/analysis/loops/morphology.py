"""What each cluster is, and the frame's counts of surviving defects and dumbbells."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.core.lattice import Lattice
from lmp_savib.frame.loop_tables import CLUSTERS, DUMBBELLS, MORPHOLOGIES

from . import thresholds
from .families import Families
from .motifs import best_alignment

SPLIT_POINT = 3  # sites over which the Wigner-Seitz rule may spread one defect


@dataclass(frozen=True, eq=False)
class Roles:
    """(D,) bool each: what a defect is part of."""

    ring: np.ndarray
    tetrahedron: np.ndarray
    melt: np.ndarray
    network: np.ndarray


class Evidence(NamedTuple):
    """What is known of each of C clusters, whichever lattice its defects were found on. False stands for all."""

    sizes: np.ndarray  # (C,) interstitials minus vacancies
    vacancies: np.ndarray  # (C,) empty sites
    centres: np.ndarray  # (C, 3) Å
    sites: np.ndarray  # (C,) empty or shared
    is_closed: np.ndarray  # (C,) most of those have an axis, as a dumbbell or a collapsed vacancy does
    is_hollow: np.ndarray  # (C,) most of them have room for an atom
    tensors: np.ndarray  # (C, 9) the sum of their ``Motifs.tensors``
    loops: np.ndarray  # (C,) how many it holds
    has_ring: np.ndarray | bool = False
    has_tetrahedron: np.ndarray | bool = False
    is_molten: np.ndarray | bool = False
    has_network: np.ndarray | bool = False


def cluster_rows(found: Evidence, lattice: Lattice) -> np.ndarray:
    """Return CLUSTERS rows. The first test that a cluster passes says what it is."""
    sizes, loops = found.sizes, found.loops
    parallel = found.is_closed & (np.abs(sizes) > 1) & (loops == 0)
    parallel[parallel] = best_alignment(found.tensors[parallel]) >= thresholds.FIRM_ALIGNMENT
    tests = {
        "network": found.has_network,
        "multi_loop": loops > 1,
        "loop_ring": (loops == 1) & found.has_ring,
        "loop": loops == 1,
        "disordered": found.is_molten,
        "sft": found.has_tetrahedron,
        "ring": found.has_ring,
        "point": (np.abs(sizes) == 1) & (found.sites <= SPLIT_POINT),
        "bundle": parallel,
        "void": (sizes < -1) & ((found.is_hollow & ~found.is_closed) | (found.sites < thresholds.LEAST_TETRAHEDRON)),
    }
    codes = np.select(list(tests.values()), list(map(MORPHOLOGIES.index, tests)), MORPHOLOGIES.index("disordered"))
    return CLUSTERS.build(
        len(sizes),
        size=sizes,
        vacancies=found.vacancies,
        morphology=np.array(MORPHOLOGIES)[codes],
        centre=found.centres,
        diameter=np.where(codes == MORPHOLOGIES.index("void"), void_diameters(sizes, lattice), np.nan),
    )


def void_diameters(sizes: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return in Å those of spheres that hold so many sites."""
    return np.cbrt(6 / np.pi * lattice.site_volume * np.abs(sizes))


def count_dumbbells(axes: np.ndarray, is_alone: np.ndarray, families: Families) -> np.ndarray:
    """DUMBBELLS rows, from the ``axes`` (N, 3) of all."""
    directions, count = families.directions, len(families.directions.names)
    found = directions.family[directions.nearest(axes)]
    isolated, clustered = np.bincount(found[is_alone], minlength=count), np.bincount(found[~is_alone], minlength=count)
    return DUMBBELLS.build(count, family=directions.names, isolated=isolated, clustered=clustered)
