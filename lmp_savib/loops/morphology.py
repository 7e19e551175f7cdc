"""What each cluster is, and the frame's counts of surviving defects and dumbbells."""

from dataclasses import dataclass

import numpy as np

from ..crystal.groups import Components, group_mean, group_sum
from ..crystal.lattice import Lattice
from ..frame.loop_tables import CLUSTERS, DUMBBELLS, MORPHOLOGIES
from . import thresholds
from .families import Families
from .motifs import Marks, Motifs, best_alignment

SPLIT_POINT = 3  # sites over which the Wigner-Seitz rule may spread one defect


@dataclass(frozen=True, eq=False)
class Roles:
    """(D,) bool each: what a defect is part of."""

    ring: np.ndarray
    tetrahedron: np.ndarray
    melt: np.ndarray
    network: np.ndarray


def cluster_rows(
    marks: Marks, motifs: Motifs, clusters: Components, roles: Roles, loop_clusters: np.ndarray
) -> np.ndarray:
    """CLUSTERS rows. Clusters are numbered by their first site, so those that hold a defect come first."""
    labels, excess = clusters.labels[: marks.defect_count], motifs.excess
    count = labels.max(initial=-1) + 1

    def holds(members: np.ndarray) -> np.ndarray:
        return np.bincount(labels[members], minlength=count) > 0

    sizes, sites = group_sum(excess, labels, count), np.bincount(labels, minlength=count)
    loops, ring = np.bincount(loop_clusters, minlength=count), holds(roles.ring)
    closed = group_sum(motifs.has_axis, labels, count) >= thresholds.COLLAPSED_SHARE * sites
    parallel = closed & (np.abs(sizes) > 1) & (loops == 0)
    parallel[parallel] = best_alignment(group_sum(motifs.tensors, labels, count)[parallel]) >= thresholds.FIRM_ALIGNMENT
    tests = {
        "network": holds(roles.network),
        "multi_loop": loops > 1,
        "loop_ring": (loops == 1) & ring,
        "loop": loops == 1,
        "disordered": holds(roles.melt),
        "sft": holds(roles.tetrahedron),
        "ring": ring,
        "point": (np.abs(sizes) == 1) & (sites <= SPLIT_POINT),
        "bundle": parallel,
        "void": (sizes < -1) & (~closed | (sites < thresholds.LEAST_TETRAHEDRON)),
    }
    codes = np.select(list(tests.values()), list(map(MORPHOLOGIES.index, tests)), MORPHOLOGIES.index("disordered"))
    positions = clusters.fractions[: len(labels)] @ marks.period
    return CLUSTERS.build(
        count,
        size=sizes,
        vacancies=group_sum(excess < 0, labels, count),
        morphology=np.array(MORPHOLOGIES)[codes],
        centre=marks.place(group_mean(positions, np.abs(excess), labels, count), np.unique(labels, True)[1]),
        diameter=void_diameters(sizes, codes == MORPHOLOGIES.index("void"), marks.lattice),
    )


def void_diameters(sizes: np.ndarray, is_void: np.ndarray, lattice: Lattice) -> np.ndarray:
    return np.where(is_void, np.cbrt(6 / np.pi * lattice.site_volume * np.abs(sizes)), np.nan)


def count_dumbbells(axes: np.ndarray, is_alone: np.ndarray, families: Families) -> np.ndarray:
    """DUMBBELLS rows, from the ``axes`` (N, 3) of all."""
    directions, count = families.directions, len(families.directions.names)
    found = directions.family[directions.nearest(axes)]
    isolated, clustered = np.bincount(found[is_alone], minlength=count), np.bincount(found[~is_alone], minlength=count)
    return DUMBBELLS.build(count, family=directions.names, isolated=isolated, clustered=clustered)
