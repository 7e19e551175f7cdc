"""Takes the census of the damage: it lists the clusters, and puts each defect, loop and open vacancy in one of them.

Every total of a frame is then a sum over the clusters, which ``counts.py`` takes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.thresholds import MELT_REACH
from lmp_savib.core.groups import group_sum
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.options import Options

from .classify import Sorted
from .clusters import cluster_near
from .counts import total_counts
from .damage import Damage
from .evidence import clusters_of_circuits, clusters_of_moved_sites, clusters_of_sites
from .morphology import count_dumbbells
from .omitted import with_omitted
from .thresholds import LEAST_TETRAHEDRON


class Vacancies(NamedTuple):
    """The open vacancies of a crystal, in H rows. A row stands for one, or for a cube of them in a large cavity."""

    positions: np.ndarray  # (H, 3) Å
    clusters: np.ndarray  # (H,) the row of each one's cluster
    counts: np.ndarray  # (H,) the vacancies that the row stands for

    @classmethod
    def single(cls, positions: np.ndarray, clusters: np.ndarray) -> "Vacancies":
        """Return rows that stand for one vacancy each."""
        return cls(positions, clusters, np.ones(len(clusters), np.int64))

    @classmethod
    def joined(cls, parts: list["Vacancies"]) -> "Vacancies":
        """Return the rows of several ``parts``, one after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Census:
    """A census holds the clusters of some damage, and the counts of their defects."""

    clusters: np.ndarray  # CLUSTERS rows: those of the sites, then of the moved sites, then of circuits without sites
    loop_clusters: np.ndarray  # (N,) the row of each loop's cluster
    vacancies: Vacancies
    dumbbells: np.ndarray  # DUMBBELLS rows
    totals: dict[str, int]  # by the names of the frame's columns; tgs_defects still lacks the strings that end on lines
    first_sites: np.ndarray  # for each cluster of sites, the row in SITES of its first defect
    first_lines: np.ndarray  # for each cluster of a circuit, the row in LINES of its first line


class _Clusters(NamedTuple):
    """The clusters of all three origins in one table, and where each origin's rows lie in it."""

    rows: np.ndarray  # CLUSTERS rows
    of_loop: np.ndarray  # (N,) the row of each loop's cluster
    of_moved_defect: np.ndarray  # the row of the cluster of each defect among the moved sites
    first_of_circuits: int  # the first row that belongs to a circuit without sites
    first_lines: np.ndarray  # as in the census


def take_census(found: Sorted, damage: Damage, options: Options) -> Census:
    """List the clusters and count their defects. The column ``loop`` of the damage's lines must hold rows of loops."""
    moved_defects = damage.moved_sites[damage.moved_sites["excess"] != 0]
    other_holes = damage.moved_sites[damage.moved_sites["excess"] == 0]["position"]  # on no empty site
    listed = _list_clusters(found, moved_defects, damage.lines, options)
    clusters = listed.rows

    vacancies = _find_open_vacancies(found, listed, moved_defects, other_holes)
    _add_hidden_vacancies(listed, vacancies, found)
    _add_strain_pairs(clusters, damage.melts, found)
    if len(damage.omitted):
        clusters, cluster_of_cube = with_omitted(clusters, damage.omitted, found)
        vacancies = Vacancies.joined([vacancies, _vacancies_in_cavities(damage.omitted, cluster_of_cube)])

    totals = total_counts(found, clusters, listed.of_loop, listed.first_of_circuits, damage.lines)
    # Clusters are numbered by their first defects, so a new one starts wherever the highest label so far rises.
    first_defects = np.flatnonzero(np.diff(np.maximum.accumulate(found.labels), prepend=-1))
    return Census(
        clusters=clusters,
        loop_clusters=listed.of_loop,
        vacancies=vacancies,
        dumbbells=_dumbbell_rows(found, moved_defects, listed.of_moved_defect),
        totals=totals | {"open_vacancies": int(vacancies.counts.sum())},
        first_sites=found.marks.first_atom[first_defects],
        first_lines=listed.first_lines,
    )


def _list_clusters(found: Sorted, moved_defects: np.ndarray, lines: np.ndarray, options: Options) -> _Clusters:
    """List the clusters of the marked sites, of the moved sites and of the circuits without sites, in that order."""
    members = np.flatnonzero(found.loops.of_defect >= 0)
    of_loop = np.full(len(found.loops.rows), -1)
    of_loop[found.loops.of_defect[members]] = found.labels[members]
    has_sites = of_loop >= 0

    of_sites = clusters_of_sites(found, of_loop[has_sites])
    of_moved, moved_labels = clusters_of_moved_sites(moved_defects, found.marks.lattice, options)
    of_circuits, row_of_circuit, first_lines = clusters_of_circuits(found, lines)
    first_of_circuits = len(of_sites) + len(of_moved)
    of_loop[~has_sites] = first_of_circuits + row_of_circuit[found.plates.circuits[~has_sites]]
    rows = np.concatenate([of_sites, of_moved, of_circuits])
    return _Clusters(rows, of_loop, len(of_sites) + moved_labels, first_of_circuits, first_lines)


def _find_open_vacancies(
    found: Sorted, listed: _Clusters, moved_defects: np.ndarray, other_holes: np.ndarray
) -> Vacancies:
    """Return the holes that an atom would fit into, on whichever lattice they lie.

    Heat takes atoms into a vacancy's sphere for a moment. So a single vacancy always counts, and so does each site of a
    void that is large enough to be told from a collapsed cluster. ``other_holes`` (N, 3) in Å lie on no empty site, and
    count unless they touch a cluster whose sites all count already.
    """
    marks, clusters = found.marks, listed.rows
    counts_whole = (clusters["size"] == -clusters["vacancies"]) & np.isin(clusters["morphology"], ("point", "void"))
    counts_whole &= (clusters["vacancies"] == 1) | (clusters["vacancies"] >= LEAST_TETRAHEDRON)

    empty = np.flatnonzero((found.motifs.excess < 0) & (found.loops.of_defect < 0))
    is_moved_vacancy = moved_defects["excess"] < 0
    positions = np.vstack([marks.positions(empty), moved_defects["position"][is_moved_vacancy]])
    labels = np.append(found.labels[empty], listed.of_moved_defect[is_moved_vacancy])
    is_open = np.append(found.motifs.is_open[empty], moved_defects["open"][is_moved_vacancy]) | counts_whole[labels]
    positions, labels = positions[is_open], labels[is_open]
    if not len(other_holes):
        return Vacancies.single(positions, labels)
    hosts = cluster_near(other_holes, marks, found.clusters)
    is_new = ~np.append(counts_whole, True)[hosts]  # a hole that touches no cluster does not count either
    return Vacancies.single(np.vstack([positions, other_holes[is_new]]), np.append(labels, hosts[is_new]))


def _add_hidden_vacancies(listed: _Clusters, vacancies: Vacancies, found: Sorted) -> None:
    """Raise each cluster's count of vacancies to at least those of its vacancy loops plus its open ones.

    Counting empty sites can give fewer: a hole in a loop's plane cancels an interstitial, and leaves no site empty.
    """
    clusters = listed.rows
    in_loops = group_sum(np.maximum(-found.plates.sizes, 0), listed.of_loop, len(clusters))
    open_ones = np.bincount(vacancies.clusters, minlength=len(clusters))
    clusters["vacancies"] = np.maximum(clusters["vacancies"], in_loops + open_ones)


def _add_strain_pairs(clusters: np.ndarray, melts: np.ndarray, found: Sorted) -> None:
    """Add the Frenkel pairs that each melt's pressure makes to the cluster of the molten defect nearest to it."""
    melts = melts[melts["strain_pairs"] > 0]
    if not len(melts):
        return
    lattice, molten = found.marks.lattice, np.flatnonzero(found.roles.melt)
    nearest = nearest_within(lattice.box, melts["centre"], found.marks.positions(molten), MELT_REACH * lattice.spacing)
    has_host = nearest >= 0
    np.add.at(clusters["vacancies"], found.labels[molten[nearest[has_host]]], melts["strain_pairs"][has_host])


def _vacancies_in_cavities(omitted: np.ndarray, cluster_of_cube: np.ndarray) -> Vacancies:
    """Return the open vacancies of the OMITTED rows that lie in a cavity and have a cluster."""
    is_open = (cluster_of_cube >= 0) & ~omitted["molten"]
    return Vacancies(omitted["centre"][is_open], cluster_of_cube[is_open], omitted["vacancies"][is_open])


def _dumbbell_rows(found: Sorted, moved_defects: np.ndarray, moved_labels: np.ndarray) -> np.ndarray:
    """Count the dumbbells outside melts by their direction, and return DUMBBELLS rows."""
    on_sites = (found.motifs.excess > 0) & ~found.roles.melt
    on_moved = moved_defects["axis"].any(axis=1)
    axes = np.vstack([found.motifs.axes[on_sites], moved_defects["axis"][on_moved]])
    is_alone = np.append(_are_alone(found.labels)[on_sites], _are_alone(moved_labels)[on_moved])
    return count_dumbbells(axes, is_alone, found.families)


def _are_alone(labels: np.ndarray) -> np.ndarray:
    """Return which defects are the only one in their cluster, given the cluster of each."""
    return (np.bincount(labels) == 1)[labels]
