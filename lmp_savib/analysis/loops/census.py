"""Each defect belongs to one cluster, and every total of a frame is a sum over those."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.thresholds import MELT_REACH
from lmp_savib.core.components import label
from lmp_savib.core.groups import group_sum
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.options import Options

from .classify import Sorted
from .clusters import cluster_near
from .damage import Damage
from .describe import TRIANGULAR_STEP
from .evidence import enclosed_clusters, moved_clusters, of_sites
from .morphology import cluster_rows, count_dumbbells
from .omitted import with_omitted
from .plates import is_bulk
from .thresholds import LEAST_TETRAHEDRON


class Vacancies(NamedTuple):
    """The open ones. A row stands for one, or for a cube of them in a large cavity."""

    positions: np.ndarray  # (H, 3) Å
    clusters: np.ndarray  # (H,) the row of each one's cluster
    counts: np.ndarray  # (H,)

    @classmethod
    def single(cls, positions: np.ndarray, clusters: np.ndarray) -> "Vacancies":
        return cls(positions, clusters, np.ones(len(clusters), np.int64))


@dataclass(frozen=True, eq=False)
class Census:
    clusters: np.ndarray  # CLUSTERS rows: those of the sites, then of the moved sites, then of lines without sites
    loop_clusters: np.ndarray  # the row of each loop's
    vacancies: Vacancies
    dumbbells: np.ndarray  # DUMBBELLS rows
    totals: dict[str, int]  # by the names of the frame's columns; tgs_defects still lacks the lines' share
    first_sites: np.ndarray  # for each cluster of sites, the row of its first defect
    first_lines: np.ndarray  # for each cluster of lines, the row of its first line


def take_census(found: Sorted, damage: Damage, options: Options) -> Census:
    """The lines must name their loops by row."""
    marks, loops, lines = found.marks, found.loops.rows, damage.lines
    moved_sites, other_holes = (
        damage.moved_sites[test(damage.moved_sites["excess"], 0)] for test in (np.not_equal, np.equal)
    )
    members, loop_clusters = np.flatnonzero(found.loops.of_defect >= 0), np.full(len(loops), -1)
    loop_clusters[found.loops.of_defect[members]] = found.labels[members]
    on_sites = cluster_rows(of_sites(found, loop_clusters[loop_clusters >= 0]), marks.lattice)
    moved, moved_labels = moved_clusters(moved_sites, marks.lattice, options)
    enclosed, row_of_circuit, first_lines = enclosed_clusters(found, lines)
    first_enclosed, has_no_sites = len(on_sites) + len(moved), loop_clusters < 0
    loop_clusters[has_no_sites] = first_enclosed + row_of_circuit[found.plates.circuits[has_no_sites]]
    clusters = np.concatenate([on_sites, moved, enclosed])

    vacancies = _open_vacancies(found, clusters, moved_sites, len(on_sites) + moved_labels, other_holes["position"])
    # A hole in a loop's sheet cancels an interstitial there, so that it leaves no site empty.
    in_loops = group_sum(np.maximum(-found.plates.sizes, 0), loop_clusters, len(clusters))
    clusters["vacancies"] = np.maximum(
        clusters["vacancies"], in_loops + np.bincount(vacancies.clusters, minlength=len(clusters))
    )
    _add_strain_pairs(clusters, damage.melts, found)
    if len(damage.omitted):
        clusters, hosts = with_omitted(clusters, damage.omitted, found)
        is_open = (hosts >= 0) & ~damage.omitted["molten"]
        cubes = damage.omitted["centre"][is_open], hosts[is_open], damage.omitted["vacancies"][is_open]
        vacancies = Vacancies(*map(np.concatenate, zip(vacancies, cubes, strict=True)))

    # The two signs of a cluster cancel, but each loop stands apart.
    sizes = found.plates.sizes
    beside_loops = clusters["size"] - group_sum(sizes, loop_clusters, len(clusters))
    survivors = np.append(sizes, beside_loops)
    bulk_vacancies, bulk_interstitials = _bulk(found)
    lone = _lone_interstitials(found, beside_loops[:first_enclosed], lines)
    unlined = ~np.isin(np.arange(len(loops)), lines["loop"])
    totals = {
        "vacancies": clusters["vacancies"].sum(),
        "interstitials": (clusters["vacancies"] + clusters["size"]).sum(),
        "boundary_interstitials": survivors[survivors > 0].sum() - bulk_interstitials,
        "bulk_interstitials": bulk_interstitials,
        "boundary_vacancies": -survivors[survivors < 0].sum() - bulk_vacancies,
        "bulk_vacancies": bulk_vacancies,
        "open_vacancies": vacancies.counts.sum(),
        "lone_interstitials": lone,
        "tgs_defects": lone + loops["boundary"][unlined].sum(),
    }
    dumbbells = _dumbbells(found, moved_sites, moved_labels)
    first_sites = marks.first_atom[np.flatnonzero(np.diff(np.maximum.accumulate(found.labels), prepend=-1))]
    totals = {name: int(total) for name, total in totals.items()}
    return Census(clusters, loop_clusters, vacancies, dumbbells, totals, first_sites, first_lines)


def _dumbbells(found: Sorted, moved_sites: np.ndarray, moved_labels: np.ndarray) -> np.ndarray:
    on_sites, moved = (found.motifs.excess > 0) & ~found.roles.melt, moved_sites["axis"].any(axis=1)
    is_alone = [
        (np.bincount(labels) == 1)[labels[chosen]]
        for labels, chosen in ((found.labels, on_sites), (moved_labels, moved))
    ]
    axes = np.vstack([found.motifs.axes[on_sites], moved_sites["axis"][moved]])
    return count_dumbbells(axes, np.concatenate(is_alone), found.families)


def _open_vacancies(
    found: Sorted, clusters: np.ndarray, moved_sites: np.ndarray, moved_labels: np.ndarray, other_holes: np.ndarray
) -> Vacancies:
    """Return the holes that an atom would fit into, on whichever lattice they lie.

    Warmth takes atoms into a vacancy's sphere for a moment. So a single vacancy always counts, and so does each site
    of a void that is large enough to be told from a collapsed cluster.
    """
    marks, is_vacant = found.marks, moved_sites["excess"] < 0
    empty = np.flatnonzero((found.motifs.excess < 0) & (found.loops.of_defect < 0))
    positions = np.vstack([marks.positions(empty), moved_sites["position"][is_vacant]])
    labels = np.append(found.labels[empty], moved_labels[is_vacant])
    is_plain = (clusters["size"] == -clusters["vacancies"]) & np.isin(clusters["morphology"], ("point", "void"))
    is_plain &= (clusters["vacancies"] == 1) | (clusters["vacancies"] >= LEAST_TETRAHEDRON)
    is_open = np.append(found.motifs.is_open[empty], moved_sites["open"][is_vacant]) | is_plain[labels]
    positions, labels = positions[is_open], labels[is_open]
    if not len(other_holes):
        return Vacancies.single(positions, labels)
    hosts = cluster_near(other_holes, marks, found.clusters)
    is_new = ~np.append(is_plain, True)[hosts]
    return Vacancies.single(np.vstack([positions, other_holes[is_new]]), np.append(labels, hosts[is_new]))


def _add_strain_pairs(clusters: np.ndarray, melts: np.ndarray, found: Sorted) -> None:
    """Give each melt's pairs to the cluster of the molten defect that is nearest to it."""
    melts, molten = melts[melts["strain_pairs"] > 0], np.flatnonzero(found.roles.melt)
    if len(melts):
        lattice = found.marks.lattice
        nearest = nearest_within(
            lattice.box, melts["centre"], found.marks.positions(molten), MELT_REACH * lattice.spacing
        )
        np.add.at(
            clusters["vacancies"], found.labels[molten[nearest[nearest >= 0]]], melts["strain_pairs"][nearest >= 0]
        )


def _bulk(found: Sorted) -> np.ndarray:
    """Vacancies and interstitials. Only the edge of a sheet scatters as a defect does, so its bulk counts too."""
    bundles, in_sheet = found.bundles, np.zeros(len(found.bundles.weights) + 1, bool)
    in_sheet[bundles.line_of_defect[found.roles.network]] = True
    in_sheets = bundles.weights * (is_bulk(bundles, found.families) & in_sheet[:-1])
    is_interstitial = np.append(found.plates.sizes, bundles.sizes[bundles.of_line]) > 0
    return np.bincount(is_interstitial, np.append(found.loops.rows["bulk"], in_sheets), 2)


def _lone_interstitials(found: Sorted, beside_loops: np.ndarray, lines: np.ndarray) -> int:
    """What clusters hold beside their loops, less what lines that are no loop's rim enclose of it."""
    circuits, count, spare = found.rims.circuits, len(beside_loops), np.maximum(beside_loops, 0)
    spare[found.labels[found.roles.melt | found.roles.network]] = 0
    if not len(circuits):
        return int(spare.sum())
    is_closed = circuits.of_line >= 0
    named = np.unique(np.column_stack([circuits.of_line, lines["loop"]])[is_closed & (lines["loop"] >= 0)], axis=0)
    enclosed = circuits.contents - group_sum(found.plates.sizes[named[:, 1]], named[:, 0], len(circuits))
    has_other_lines = circuits.hold(lines["loop"] < 0)
    points = np.flatnonzero((has_other_lines & found.rims.has_sites & (enclosed > 0))[circuits.owners])
    if not len(points):
        return int(spare.sum())
    hosts = cluster_near(circuits.positions[points], found.marks, found.clusters)
    groups = label(count + len(circuits), np.column_stack([hosts, count + circuits.owners[points]])[hosts >= 0])
    return int(np.maximum(np.rint(np.bincount(groups, np.append(spare, -enclosed)))[:count], 0).sum())


def rim_strings(lines: np.ndarray, points: np.ndarray, lattice: Lattice) -> float:
    """The atomic strings along the Burgers vector that end on the lines: for a loop, its boundary defects."""
    if not len(points):
        return 0.0
    inner = points["line"][1:] == points["line"][:-1]
    steps = np.diff(points["position"].astype(float), axis=0)[inner]
    burgers = lines["burgers"][points["line"][1:][inner]]
    whole = np.maximum(np.linalg.norm(burgers, axis=1), lattice.spacing)  # partials share the strings of their sum
    spacings = TRIANGULAR_STEP * np.sqrt(lattice.site_volume / whole)
    return float((np.linalg.norm(np.cross(steps, burgers), axis=1) / whole / spacings).sum())
