"""Each defect belongs to one cluster, and every total of a frame is a sum over those."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..crystal.groups import components, group_mean, group_sum, label
from ..crystal.lattice import Lattice
from ..crystal.neighbours import periodic_pairs
from ..defects.thresholds import VACANCY_REACH
from ..frame.loop_tables import CLUSTERS
from .clusters import cluster_near
from .describe import TRIANGULAR_STEP
from .morphology import cluster_rows, count_dumbbells, void_diameters
from .plates import is_bulk
from .sorting import Sorted


class Vacancies(NamedTuple):
    """The open ones."""

    positions: np.ndarray  # (H, 3) Å
    clusters: np.ndarray  # (H,) the row of each one's cluster


@dataclass(frozen=True, eq=False)
class Census:
    clusters: np.ndarray  # CLUSTERS rows: those of the sites, then of the moved sites, then of lines without sites
    loop_clusters: np.ndarray  # the row of each loop's
    vacancies: Vacancies
    dumbbells: np.ndarray  # DUMBBELLS rows
    totals: dict[str, int]  # by the names of the frame's columns


def take_census(found: Sorted, moved_sites: np.ndarray, lines: np.ndarray, points: np.ndarray, reach: float) -> Census:
    """``lines`` name their loops by row, and interstitials cluster within ``reach`` NN."""
    marks, loops, labels = found.marks, found.loops.rows, found.labels
    members, loop_clusters = np.flatnonzero(found.loops.of_defect >= 0), np.full(len(loops), -1)
    loop_clusters[found.loops.of_defect[members]] = labels[members]
    on_sites = cluster_rows(marks, found.motifs, found.clusters, found.roles, loop_clusters[loop_clusters >= 0])
    moved, moved_labels = _moved_clusters(moved_sites, marks.lattice, reach)
    enclosed, row_of_circuit = _enclosed_clusters(found, lines)
    first_enclosed, has_no_sites = len(on_sites) + len(moved), loop_clusters < 0
    loop_clusters[has_no_sites] = first_enclosed + row_of_circuit[found.plates.circuits[has_no_sites]]
    clusters = np.concatenate([on_sites, moved, enclosed])

    # Warmth takes atoms into a vacancy's sphere for a moment, so it needs to be clear only among other defects.
    only_holes = (on_sites["size"] == -on_sites["vacancies"]) & np.isin(on_sites["morphology"], ("point", "void"))
    is_open = np.flatnonzero((found.motifs.is_clear | only_holes[labels]) & (found.loops.of_defect < 0))
    is_hole = moved_sites["excess"] < 0
    vacancies = Vacancies(
        np.vstack([marks.positions(is_open), moved_sites["position"][is_hole]]),
        np.append(labels[is_open], len(on_sites) + moved_labels[is_hole]),
    )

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
        "open_vacancies": len(vacancies.positions),
        "lone_interstitials": lone,
        "tgs_defects": lone + loops["boundary"][unlined].sum() + round(_rim_strings(lines, points, marks.lattice)),
    }
    dumbbells = _dumbbells(found, moved_sites, moved_labels)
    return Census(clusters, loop_clusters, vacancies, dumbbells, {name: int(total) for name, total in totals.items()})


def _dumbbells(found: Sorted, moved_sites: np.ndarray, moved_labels: np.ndarray) -> np.ndarray:
    on_sites, moved = (found.motifs.excess > 0) & ~found.roles.melt, moved_sites["axis"].any(axis=1)
    is_alone = [
        (np.bincount(labels) == 1)[labels[chosen]]
        for labels, chosen in ((found.labels, on_sites), (moved_labels, moved))
    ]
    axes = np.vstack([found.motifs.axes[on_sites], moved_sites["axis"][moved]])
    return count_dumbbells(axes, np.concatenate(is_alone), found.families)


def _moved_clusters(moved_sites: np.ndarray, lattice: Lattice, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """CLUSTERS rows, and each moved site's."""
    box, places, excess = lattice.box, moved_sites["position"].astype(float), moved_sites["excess"].astype(np.int64)
    if not len(places):
        return CLUSTERS.empty(), excess
    one, other = periodic_pairs(box, places, places, np.where(excess < 0, VACANCY_REACH, reach) * lattice.spacing)
    groups = components(box.fractions(places), np.column_stack([one, other])[excess[one] * excess[other] > 0])
    sizes = group_sum(excess, groups.labels, len(groups))
    rows = CLUSTERS.build(
        len(groups),
        size=sizes,
        vacancies=np.maximum(-sizes, 0),
        morphology=np.select([abs(sizes) == 1, sizes < 0], ["point", "void"], "disordered"),
        centre=box.wrap(box.origin + group_mean(groups.fractions, abs(excess), groups.labels, len(groups)) @ box.cell),
        diameter=void_diameters(sizes, sizes < -1, lattice),
    )
    return rows, groups.labels


def _enclosed_clusters(found: Sorted, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """CLUSTERS rows of the circuits that no rigid lattice fits about, and the row of each circuit among them."""
    rims, split = found.rims, found.marks.lattice.structure.dissociation
    if rims.has_sites.all():
        return CLUSTERS.empty(), np.zeros(0, np.int64)
    sizes, circuits = np.rint(rims.contents).astype(np.int64), np.arange(len(rims.contents))
    chosen = ~rims.has_sites & (sizes != 0)
    has_rods = np.isin(circuits, rims.circuits.of_line[lines["burgers_family"] == (split[3] if split else "")])
    kinds = np.select([np.isin(circuits, found.plates.circuits), has_rods & (sizes < 0)], ["loop", "sft"], "disordered")
    rows = CLUSTERS.build(
        len(sizes), size=sizes, vacancies=np.maximum(-sizes, 0), morphology=kinds, centre=rims.circuits.centres,
        diameter=np.nan,
    )  # fmt: skip
    return rows[chosen], np.cumsum(chosen) - 1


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
    has_other_lines = np.isin(np.arange(len(circuits)), circuits.of_line[lines["loop"] < 0])
    points = np.flatnonzero((has_other_lines & found.rims.has_sites & (enclosed > 0))[circuits.owners])
    if not len(points):
        return int(spare.sum())
    hosts = cluster_near(circuits.positions[points], found.marks, found.clusters)
    groups = label(count + len(circuits), np.column_stack([hosts, count + circuits.owners[points]])[hosts >= 0])
    return int(np.maximum(np.rint(np.bincount(groups, np.append(spare, -enclosed)))[:count], 0).sum())


def _rim_strings(lines: np.ndarray, points: np.ndarray, lattice: Lattice) -> float:
    """The atomic strings along the Burgers vector that end on the lines: for a loop, its boundary defects."""
    if not len(points):
        return 0.0
    inner = points["line"][1:] == points["line"][:-1]
    steps = np.diff(points["position"].astype(float), axis=0)[inner]
    burgers = lines["burgers"][points["line"][1:][inner]]
    whole = np.maximum(np.linalg.norm(burgers, axis=1), lattice.spacing)  # partials share the strings of their sum
    spacings = TRIANGULAR_STEP * np.sqrt(lattice.site_volume / whole)
    return float((np.linalg.norm(np.cross(steps, burgers), axis=1) / whole / spacings).sum())
