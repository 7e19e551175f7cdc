"""Gathers all results of the loop stages for some damage, and puts them into its frame."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.core.groups import group_sum
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged, unflagged
from lmp_savib.options import Options

from .census import Vacancies, take_census
from .classify import Sorted
from .counts import count_rim_strings
from .damage import Damage, has_lines
from .describe import loop_composition
from .partials import find_partials
from .real_crystal import bend_loops
from .rims import match_lines_to_loops
from .splits import measure_splits
from .thresholds import ENCLOSED_SHARE, LEAST_ENCLOSED

# The frame's columns that stay unknown if its lines were not looked for
NEED_LINES = ("open_vacancies", "lone_interstitials", "tgs_defects", "dislocation_length", "network_length")


class LoopFindings(NamedTuple):
    """The findings are what the loop stages make of some damage. The tables are those of a ``Frame``."""

    clusters: np.ndarray  # CLUSTERS rows
    loops: np.ndarray  # LOOPS rows
    contours: np.ndarray  # CONTOURS rows
    partials: np.ndarray  # PARTIALS rows
    composition: np.ndarray  # COMPOSITION rows
    dumbbells: np.ndarray  # DUMBBELLS rows
    line_loops: np.ndarray  # for each line, the row of the loop whose rim it is, or -1
    vacancies: Vacancies
    totals: dict[str, int]  # the census's, and "defect_rows": the SITES rows of defects. Those of regions add up
    has_open_void: bool  # whether a void spans the box
    first_sites: np.ndarray  # for each cluster of sites, the row in SITES of its first defect
    first_lines: np.ndarray  # for each cluster of a circuit, the row in LINES of its first line


def describe_damage(damage: Damage, found: Sorted, options: Options) -> LoopFindings:
    """Count the defects that have been sorted, and finish the loops. This changes the loops in ``found``."""
    marks, loops = found.marks, found.loops
    lines = _lines_with_loops(damage, found)
    census = take_census(found, damage._replace(lines=lines), options)
    loops.rows["cluster"] = census.loop_clusters
    loops.rows["incomplete"] = _are_incomplete(found, census.clusters["size"], census.loop_clusters)
    loops.rows["split_fraction"] = loops.rows["split_width"] = np.nan
    if damage.has_lines:
        measure_splits(lines, damage.points, loops.rows, marks.lattice)
    partials = find_partials(marks, loops)
    bend_loops(found, partials)
    spanning = np.flatnonzero(found.clusters.spans[: len(census.first_sites)])
    return LoopFindings(
        clusters=census.clusters,
        loops=loops.rows,
        contours=loops.contours,
        partials=partials,
        composition=loop_composition(marks, loops),
        dumbbells=census.dumbbells,
        line_loops=lines["loop"].copy(),
        vacancies=census.vacancies,
        totals=census.totals | {"defect_rows": int(np.maximum(found.motifs.excess + 1, 1).sum())},
        has_open_void="void" in census.clusters["morphology"][spanning],
        first_sites=census.first_sites,
        first_lines=census.first_lines,
    )


def with_findings(frame: Frame, found: LoopFindings) -> Frame:
    """Return the frame with its clusters, loops, counts and status: all that follows from its sites and lines."""
    lines = frame.dislocation_lines.copy()
    lines["loop"] = found.line_loops
    totals = _frame_totals(frame, found, lines)
    is_hot = not frame.melts["frozen"].all() if has_lines(frame) else frame.hot
    flags = {"hot": is_hot, "amorphous": frame.melts["frozen"].any(), "open_void": found.has_open_void}
    frame = unflagged(frame, *flags)  # an earlier analysis may have set them
    for flag, applies in flags.items():
        if applies:
            frame = flagged(frame, flag)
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
        **totals,  # type: ignore[arg-type]
    )


def _frame_totals(frame: Frame, found: LoopFindings, lines: np.ndarray) -> dict[str, float]:
    """Return the frame's counts and lengths by the names of its columns, without those that it cannot know."""
    counts = dict(found.totals)
    defect_rows = counts.pop("defect_rows")
    rim_strings = count_rim_strings(lines, frame.dislocation_points, lattice_of(frame))
    totals = counts | {
        "lattice_sites": frame.atoms - counts["interstitials"] + counts["vacancies"],
        "displaced": len(frame.sites) - defect_rows + frame.strained,
        "tgs_defects": counts["tgs_defects"] + round(rim_strings),
        "dislocation_length": float(lines["length"].sum()),
        "network_length": float(lines["length"][lines["loop"] < 0].sum()),
    }
    return {name: total for name, total in totals.items() if has_lines(frame) or name not in NEED_LINES}


def _are_incomplete(found: Sorted, cluster_sizes: np.ndarray, loop_clusters: np.ndarray) -> np.ndarray:
    """Return (N,) which loops hold too little of their cluster, as where the core of a <c+a> loop is disordered."""
    sizes = found.plates.sizes
    beside_loops = cluster_sizes - group_sum(sizes, loop_clusters, len(cluster_sizes))
    left_over = beside_loops[loop_clusters] * np.sign(sizes)
    return (left_over >= LEAST_ENCLOSED) & (np.abs(sizes) < ENCLOSED_SHARE * (np.abs(sizes) + left_over))


def _lines_with_loops(damage: Damage, found: Sorted) -> np.ndarray:
    """Return a copy of the LINES rows, whose column ``loop`` holds the row of the loop that each is the rim of."""
    circuits, of_defect = found.plates.circuits, found.loops.of_defect
    loop_of_circuit = np.full(len(found.rims.contents) + 1, -1)
    loop_of_circuit[circuits[circuits >= 0]] = np.flatnonzero(circuits >= 0)
    encircled = loop_of_circuit[found.rims.circuits.of_line]
    members = np.flatnonzero(of_defect >= 0)
    positions = found.marks.positions(members)
    lines = damage.lines.copy()
    lines["loop"] = match_lines_to_loops(damage, found.loops.rows, encircled, positions, of_defect[members])
    return lines
