"""Adds the defects deep in large melts and cavities to their clusters.

Those defects have no rows among the sites. They are counted in cubes, the OMITTED rows, and cubes that touch form a
region. A region belongs to the cluster that forms its wall.
"""

import numpy as np

from lmp_savib.analysis.straightening.thresholds import NODE_SPACING
from lmp_savib.core.box import Box
from lmp_savib.core.components import Components, components, links_within
from lmp_savib.core.groups import group_mean, group_sum
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within, periodic_pairs
from lmp_savib.frame.loop_tables import CLUSTERS

from .classify import Sorted
from .morphology import void_diameters
from .thresholds import OMITTED_CUBES_TOUCH, OMITTED_WALL_REACH


def with_omitted(clusters: np.ndarray, omitted: np.ndarray, found: Sorted) -> tuple[np.ndarray, np.ndarray]:
    """Add the counts of the OMITTED rows to the CLUSTERS rows. Return those, and the row of each cube's cluster or -1.

    A region without sites about it is a cluster of its own. One that a patch has counted already is left out.
    """
    lattice = found.marks.lattice
    regions = _unwrap_regions(omitted, lattice)
    hosts = _vote_for_hosts(regions, _nearest_wall_defects(omitted, found), found, len(clusters))
    without_wall = np.flatnonzero(hosts == len(clusters))
    hosts[without_wall] += np.arange(len(without_wall))
    clusters = np.append(clusters, _empty_clusters(without_wall, regions, omitted, lattice.box))

    of_cube = hosts[regions.labels]
    clusters["vacancies"] += group_sum(omitted["vacancies"], of_cube + 1, len(clusters) + 1)[1:]
    clusters["size"] += group_sum(omitted["interstitials"] - omitted["vacancies"], of_cube + 1, len(clusters) + 1)[1:]
    is_void = clusters["morphology"] == "void"
    clusters["diameter"][is_void] = void_diameters(clusters["size"][is_void], lattice)
    return clusters, of_cube


def _unwrap_regions(omitted: np.ndarray, lattice: Lattice) -> Components:
    """Return the regions of the cubes, each brought into one piece across the faces of the box."""
    box, centres = lattice.box, omitted["centre"].astype(float)
    reach = OMITTED_CUBES_TOUCH * NODE_SPACING * lattice.spacing
    touching = np.column_stack(periodic_pairs(box, centres, centres, reach))
    touching = touching[np.equal(*omitted["region"][touching.T])]  # short links unwrap even a region wider than half
    return components(box.fractions(centres), touching, links_within(omitted["region"]))


def _nearest_wall_defects(omitted: np.ndarray, found: Sorted) -> np.ndarray:
    """Return for each cube the nearest defect of a wall, or -1: a molten one in a melt, an open one in a cavity."""
    marks, centres = found.marks, omitted["centre"].astype(float)
    reach = OMITTED_WALL_REACH * NODE_SPACING * marks.lattice.spacing
    walls = np.full(len(omitted), -1)
    for is_molten, is_wall in ((True, found.roles.melt), (False, found.motifs.is_open)):
        cubes, defects = np.flatnonzero(omitted["molten"] == is_molten), np.flatnonzero(is_wall)
        nearest = nearest_within(marks.lattice.box, centres[cubes], marks.positions(defects), reach)
        walls[cubes] = np.append(defects, -1)[nearest]
    return walls


def _vote_for_hosts(regions: Components, walls: np.ndarray, found: Sorted, cluster_count: int) -> np.ndarray:
    """Return for each region the cluster that most of its cubes lie nearest to, given each cube's defect in ``walls``.

    A region gets ``cluster_count`` if it has no wall. It gets -1 if its wall lies on a local patch, which has counted
    the region already.
    """
    voters = np.flatnonzero(walls >= 0)
    codes = regions.labels[voters] * cluster_count + found.labels[walls[voters]]
    _, first, votes = np.unique(codes, return_index=True, return_counts=True)
    cubes = voters[first[np.argsort(votes, kind="stable")]]  # the one with most votes is written last, and stays
    defects = walls[cubes]
    hosts = np.full(len(regions), cluster_count)
    hosts[regions.labels[cubes]] = np.where(found.marks.whole_patch[defects] == 0, found.labels[defects], -1)
    return hosts


def _empty_clusters(picked: np.ndarray, regions: Components, omitted: np.ndarray, box: Box) -> np.ndarray:
    """Return a CLUSTERS row for each of the ``picked`` regions, with its kind and centre but no defects yet."""
    middles = group_mean(regions.fractions, omitted["vacancies"], regions.labels, len(regions))[picked]
    molten_cubes = group_sum(omitted["molten"], regions.labels, len(regions))[picked]
    return CLUSTERS.build(
        len(picked),
        morphology=np.where(molten_cubes, "disordered", "void"),
        centre=box.wrap(box.origin + middles @ box.cell),
        diameter=np.nan,
    )
