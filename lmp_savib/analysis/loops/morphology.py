"""Decides what each cluster is, which is the paper's classification of morphological units, and counts dumbbells."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.core.lattice import Lattice
from lmp_savib.frame.loop_tables import CLUSTERS, DUMBBELLS, MORPHOLOGIES

from . import thresholds
from .families import Families
from .motifs import best_alignment


@dataclass(frozen=True, eq=False)
class Roles:
    """The roles say what each defect is part of, if that is no loop. Each is an array (D,) of bool."""

    ring: np.ndarray  # a C15-like ring
    tetrahedron: np.ndarray  # a stacking-fault tetrahedron or pyramid
    melt: np.ndarray  # a melt, or the shock wave about it
    network: np.ndarray  # a sheet: a bundle that spans the box


class Evidence(NamedTuple):
    """The evidence is what is known of each of C clusters, whichever lattice its defects were found on."""

    sizes: np.ndarray  # (C,) interstitials minus vacancies
    vacancies: np.ndarray  # (C,) empty sites
    centres: np.ndarray  # (C, 3) Å
    sites: np.ndarray  # (C,) empty or shared sites
    is_closed: np.ndarray  # (C,) bool: most of those have an axis, as a dumbbell or a collapsed vacancy does
    is_hollow: np.ndarray  # (C,) bool: most of them have room for an atom
    tensors: np.ndarray  # (C, 9) the sum of their ``Motifs.tensors``
    loops: np.ndarray  # (C,) the number of loops that it holds
    # (C,) bool each: it holds a defect with that one of the ``Roles``. A plain False stands for all clusters.
    has_ring: np.ndarray | bool = False
    has_tetrahedron: np.ndarray | bool = False
    is_molten: np.ndarray | bool = False
    has_network: np.ndarray | bool = False


def cluster_rows(evidence: Evidence, lattice: Lattice) -> np.ndarray:
    """Return the CLUSTERS rows. The first test that a cluster passes says what it is; with none it is disordered."""
    sizes, loops = evidence.sizes, evidence.loops
    is_parallel = evidence.is_closed & (np.abs(sizes) > 1) & (loops == 0)
    is_parallel[is_parallel] = best_alignment(evidence.tensors[is_parallel]) >= thresholds.FIRM_ALIGNMENT
    is_open = evidence.is_hollow & ~evidence.is_closed
    tests = {
        "network": evidence.has_network,
        "multi_loop": loops > 1,
        "loop_ring": (loops == 1) & evidence.has_ring,
        "loop": loops == 1,
        "disordered": evidence.is_molten,
        "sft": evidence.has_tetrahedron,
        "ring": evidence.has_ring,
        "point": (np.abs(sizes) == 1) & (evidence.sites <= thresholds.SPLIT_POINT),
        "bundle": is_parallel,
        "void": (sizes < -1) & (is_open | (evidence.sites < thresholds.LEAST_TETRAHEDRON)),
    }
    codes = np.select(list(tests.values()), list(map(MORPHOLOGIES.index, tests)), MORPHOLOGIES.index("disordered"))
    return CLUSTERS.build(
        len(sizes),
        size=sizes,
        vacancies=evidence.vacancies,
        morphology=np.array(MORPHOLOGIES)[codes],
        centre=evidence.centres,
        diameter=np.where(codes == MORPHOLOGIES.index("void"), void_diameters(sizes, lattice), np.nan),
    )


def void_diameters(sizes: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return the diameters in Å of spheres with the volume of ``sizes`` sites each, whatever their sign."""
    return np.cbrt(6 / np.pi * lattice.site_volume * np.abs(sizes))


def count_dumbbells(axes: np.ndarray, is_alone: np.ndarray, families: Families) -> np.ndarray:
    """Count dumbbells by the family of directions nearest to their ``axes`` (N, 3), and return DUMBBELLS rows.

    ``is_alone`` (N,) says which of them are a cluster of their own.
    """
    directions, count = families.directions, len(families.directions.names)
    nearest = directions.family[directions.nearest(axes)]
    isolated = np.bincount(nearest[is_alone], minlength=count)
    clustered = np.bincount(nearest[~is_alone], minlength=count)
    return DUMBBELLS.build(count, family=directions.names, isolated=isolated, clustered=clustered)
