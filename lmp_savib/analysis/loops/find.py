"""From the sites and lines of some damage to its loops, clusters and counts, and from those to a frame."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.core.groups import group_sum
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged, unflagged
from lmp_savib.options import Options

from .census import Vacancies, rim_strings, take_census
from .classify import Sorted
from .damage import Damage, has_lines
from .describe import count_types
from .partials import find_partials
from .real_crystal import bend_loops
from .rims import name_loops
from .splits import measure_splits
from .thresholds import ENCLOSED_SHARE, LEAST_ENCLOSED

NEED_LINES = ("open_vacancies", "lone_interstitials", "tgs_defects", "dislocation_length", "network_length")


class Findings(NamedTuple):
    """What the loop stages make of some damage. The tables are those of a ``Frame``."""

    clusters: np.ndarray
    loops: np.ndarray
    contours: np.ndarray
    partials: np.ndarray
    composition: np.ndarray
    dumbbells: np.ndarray
    line_loops: np.ndarray  # for each line, the row of the loop whose rim it is, or -1
    vacancies: Vacancies
    totals: dict[str, int]  # as in the census; those of separate regions add up
    has_open_void: bool
    first_sites: np.ndarray  # as in the census
    first_lines: np.ndarray


def describe_damage(damage: Damage, found: Sorted, options: Options) -> Findings:
    """Measure the loops and count the defects that have been sorted."""
    marks, loops, lines = found.marks, found.loops, _with_loops(damage, found)
    census = take_census(found, damage._replace(lines=lines), options)
    loops.rows["cluster"] = census.loop_clusters
    loops.rows["incomplete"] = _are_incomplete(found, census.clusters["size"], census.loop_clusters)
    loops.rows["split_fraction"] = loops.rows["split_width"] = np.nan
    if damage.has_lines:
        measure_splits(lines, damage.points, loops.rows, marks.lattice)
    partials = find_partials(marks, loops)
    bend_loops(found, partials)
    spanning = census.clusters["morphology"][np.flatnonzero(found.clusters.spans[: len(census.first_sites)])]
    return Findings(
        census.clusters,
        loops.rows,
        loops.contours,
        partials,
        count_types(marks, loops),
        census.dumbbells,
        lines["loop"].copy(),
        census.vacancies,
        census.totals | {"defect_rows": int(np.maximum(found.motifs.excess + 1, 1).sum())},
        "void" in spanning,
        census.first_sites,
        census.first_lines,
    )


def with_findings(frame: Frame, found: Findings) -> Frame:
    """Return the frame with all that follows from its sites and lines filled in."""
    lines, counts = frame.dislocation_lines.copy(), dict(found.totals)
    lines["loop"], displaced = found.line_loops, len(frame.sites) - counts.pop("defect_rows")
    totals = counts | {
        "lattice_sites": frame.atoms - counts["interstitials"] + counts["vacancies"],
        "displaced": displaced + frame.strained,
        "tgs_defects": counts["tgs_defects"] + round(rim_strings(lines, frame.dislocation_points, lattice_of(frame))),
        "dislocation_length": float(lines["length"].sum()),
        "network_length": float(lines["length"][lines["loop"] < 0].sum()),
    }
    is_hot = not frame.melts["frozen"].all() if has_lines(frame) else frame.hot
    doubts = {"hot": is_hot, "amorphous": frame.melts["frozen"].any(), "open_void": found.has_open_void}
    frame = unflagged(frame, *doubts)  # of an earlier analysis
    for code in filter(doubts.get, doubts):
        frame = flagged(frame, code)
    return replace(
        frame,
        status="hot" if is_hot or "recoils" in frame.flags else "ok",
        clusters=found.clusters,
        partials=found.partials,
        loops=found.loops,
        contours=found.contours,
        composition=found.composition,
        dumbbells=found.dumbbells,
        dislocation_lines=lines,
        **{name: total for name, total in totals.items() if has_lines(frame) or name not in NEED_LINES},  # type: ignore[arg-type]
    )


def _are_incomplete(found: Sorted, cluster_sizes: np.ndarray, loop_clusters: np.ndarray) -> np.ndarray:
    """Return (N,) the loops that hold too little of their cluster, as where the core of a <c+a> loop is disordered."""
    sizes = found.plates.sizes
    left_over = (cluster_sizes - group_sum(sizes, loop_clusters, len(cluster_sizes)))[loop_clusters] * np.sign(sizes)
    return (left_over >= LEAST_ENCLOSED) & (np.abs(sizes) < ENCLOSED_SHARE * (np.abs(sizes) + left_over))


def _with_loops(damage: Damage, found: Sorted) -> np.ndarray:
    """Return the lines, each with the row of its loop."""
    lines, circuits, of_defect = damage.lines.copy(), found.plates.circuits, found.loops.of_defect
    members, loop_of_circuit = np.flatnonzero(of_defect >= 0), np.full(len(found.rims.contents) + 1, -1)
    loop_of_circuit[circuits[circuits >= 0]] = np.flatnonzero(circuits >= 0)
    lines["loop"] = name_loops(
        lines,
        damage.points,
        found.loops.rows,
        loop_of_circuit[found.rims.circuits.of_line],
        found.marks.positions(members),
        of_defect[members],
        found.marks.lattice,
    )
    return lines
