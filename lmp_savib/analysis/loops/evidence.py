"""Lists the clusters, by gathering the evidence from which ``morphology.py`` decides what each is.

A cluster is made of marked sites, or of moved sites, or is a circuit whose defects have no sites.
"""

import numpy as np

from lmp_savib.core.components import components
from lmp_savib.core.groups import group_mean, group_sum
from lmp_savib.core.lattice import Lattice, unit
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.core.thresholds import TOUCH
from lmp_savib.frame.loop_tables import CLUSTERS
from lmp_savib.options import Options

from . import thresholds
from .classify import Sorted
from .clusters import vacancy_reach
from .morphology import Evidence, cluster_rows


def clusters_of_sites(found: Sorted, loop_clusters: np.ndarray) -> np.ndarray:
    """Return the CLUSTERS rows of the marked sites. ``loop_clusters`` is the cluster of each loop that has sites."""
    marks, motifs, roles, labels = found.marks, found.motifs, found.roles, found.labels
    count = labels.max(initial=-1) + 1  # clusters are numbered by their first site, so those with a defect come first

    def holds(is_member: np.ndarray) -> np.ndarray:
        """Return which clusters hold any of some defects."""
        return np.bincount(labels[is_member], minlength=count) > 0

    sites = np.bincount(labels, minlength=count)
    positions = found.clusters.fractions[: len(labels)] @ marks.period
    middles = group_mean(positions, np.abs(motifs.excess), labels, count)
    evidence = Evidence(
        sizes=group_sum(motifs.excess, labels, count),
        vacancies=group_sum(motifs.excess < 0, labels, count),
        centres=marks.centres(middles, np.arange(len(labels)), labels),
        sites=sites,
        is_closed=group_sum(motifs.has_axis, labels, count) >= thresholds.COLLAPSED_SHARE * sites,
        is_hollow=group_sum(~motifs.is_open, labels, count) < thresholds.COLLAPSED_SHARE * sites,
        tensors=group_sum(motifs.tensors, labels, count),
        loops=np.bincount(loop_clusters, minlength=count),
        has_ring=holds(roles.ring),
        has_tetrahedron=holds(roles.tetrahedron),
        is_molten=holds(roles.melt),
        has_network=holds(roles.network),
    )
    return cluster_rows(evidence, marks.lattice)


def clusters_of_moved_sites(
    moved_sites: np.ndarray, lattice: Lattice, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Group the defects among the MOVED_SITES rows. Return the CLUSTERS rows, and the row of each defect's cluster.

    As on a rigid lattice, defects of opposite sign must touch to be in one cluster.
    """
    box, places = lattice.box, moved_sites["position"].astype(float)
    excess = moved_sites["excess"].astype(np.int64)
    if not len(places):
        return CLUSTERS.empty(), excess
    reaches = np.where(excess < 0, vacancy_reach(options), options.cluster_reach)
    one, other = periodic_pairs(box, places, places, reaches * lattice.spacing)
    gaps = np.linalg.norm(box.shortest(places[one] - places[other]), axis=1)
    is_linked = (excess[one] * excess[other] > 0) | (gaps < TOUCH * lattice.spacing)
    groups = components(box.fractions(places), np.column_stack([one, other])[is_linked])
    labels, count = groups.labels, len(groups)
    axes = unit(moved_sites["axis"].astype(float))
    sites = np.bincount(labels)
    is_closed = group_sum(~moved_sites["open"], labels, count) >= thresholds.COLLAPSED_SHARE * sites
    evidence = Evidence(
        sizes=group_sum(excess, labels, count),
        vacancies=group_sum(excess < 0, labels, count),
        centres=box.wrap(box.origin + group_mean(groups.fractions, abs(excess), labels, count) @ box.cell),
        sites=sites,
        is_closed=is_closed,
        is_hollow=~is_closed,
        tensors=group_sum((axes[:, :, None] * axes[:, None]).reshape(-1, 9), labels, count),
        loops=np.zeros(count, int),
    )
    return cluster_rows(evidence, lattice), labels


def clusters_of_circuits(found: Sorted, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return CLUSTERS rows for the circuits that enclose defects, but that no patch fits about.

    Also return the row of each circuit among those, and the first line of each cluster.
    """
    rims, lattice = found.rims, found.marks.lattice
    if rims.has_sites.all():
        return CLUSTERS.empty(), np.zeros(0, np.int64), np.zeros(0, np.int64)
    sizes = np.rint(rims.contents).astype(np.int64)
    circuits = np.arange(len(sizes))
    *_, stair_rod = lattice.structure.dissociation or ("",)
    evidence = Evidence(
        sizes=sizes,
        vacancies=np.maximum(-sizes, 0),
        centres=rims.circuits.centres,
        sites=np.full(len(sizes), np.inf),  # however many they are, they are no single defect or small void
        is_closed=np.ones(len(sizes), bool),
        is_hollow=np.zeros(len(sizes), bool),
        tensors=np.zeros((len(sizes), 9)),
        loops=np.isin(circuits, found.plates.circuits).astype(int),
        has_tetrahedron=rims.circuits.hold(lines["burgers_family"] == stair_rod) & (sizes < 0),
    )
    is_cluster = ~rims.has_sites & (sizes != 0)
    first_lines = rims.circuits.lines[np.searchsorted(rims.circuits.owners, circuits[is_cluster])]
    return cluster_rows(evidence, lattice)[is_cluster], np.cumsum(is_cluster) - 1, first_lines
