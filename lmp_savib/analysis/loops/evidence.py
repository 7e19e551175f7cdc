"""What says which kind a cluster is: for one of marked sites, one of moved sites, and one that only a line shows."""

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


def of_sites(found: Sorted, loop_clusters: np.ndarray) -> Evidence:
    """Clusters are numbered by their first site, so those that hold a defect come first."""
    marks, motifs, roles, labels = found.marks, found.motifs, found.roles, found.labels
    count = labels.max(initial=-1) + 1

    def holds(members: np.ndarray) -> np.ndarray:
        return np.bincount(labels[members], minlength=count) > 0

    sites, positions = np.bincount(labels, minlength=count), found.clusters.fractions[: len(labels)] @ marks.period
    middles = group_mean(positions, np.abs(motifs.excess), labels, count)
    return Evidence(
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


def moved_clusters(moved_sites: np.ndarray, lattice: Lattice, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Return CLUSTERS rows, and each moved site's. As on a rigid lattice, opposite signs must touch."""
    box, places, excess = lattice.box, moved_sites["position"].astype(float), moved_sites["excess"].astype(np.int64)
    if not len(places):
        return CLUSTERS.empty(), excess
    reaches = np.where(excess < 0, vacancy_reach(options), options.cluster_reach)
    one, other = periodic_pairs(box, places, places, reaches * lattice.spacing)
    gaps = np.linalg.norm(box.shortest(places[one] - places[other]), axis=1)
    is_linked = (excess[one] * excess[other] > 0) | (gaps < TOUCH * lattice.spacing)
    groups = components(box.fractions(places), np.column_stack([one, other])[is_linked])
    labels, count, axes = groups.labels, len(groups), unit(moved_sites["axis"].astype(float))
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


def enclosed_clusters(found: Sorted, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return CLUSTERS rows of the circuits that no rigid lattice fits about.

    Also return the row of each circuit among them, and the first line of each.
    """
    rims, lattice = found.rims, found.marks.lattice
    if rims.has_sites.all():
        return CLUSTERS.empty(), np.zeros(0, np.int64), np.zeros(0, np.int64)
    sizes, circuits = np.rint(rims.contents).astype(np.int64), np.arange(len(rims.contents))
    stair_rods = lattice.structure.dissociation[3] if lattice.structure.dissociation else ""
    evidence = Evidence(
        sizes=sizes,
        vacancies=np.maximum(-sizes, 0),
        centres=rims.circuits.centres,
        sites=np.full(len(sizes), np.inf),  # however many they are, they are no single defect or small void
        is_closed=np.ones(len(sizes), bool),
        is_hollow=np.zeros(len(sizes), bool),
        tensors=np.zeros((len(sizes), 9)),
        loops=np.isin(circuits, found.plates.circuits).astype(int),
        has_tetrahedron=rims.circuits.hold(lines["burgers_family"] == stair_rods) & (sizes < 0),
    )
    chosen = ~rims.has_sites & (sizes != 0)
    first_lines = rims.circuits.lines[np.searchsorted(rims.circuits.owners, circuits[chosen])]
    return cluster_rows(evidence, lattice)[chosen], np.cumsum(chosen) - 1, first_lines
