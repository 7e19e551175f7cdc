"""From a frame's sites and lines to its loops, clusters and counts."""

from dataclasses import replace

import numpy as np

from ..crystal.groups import group_sum
from ..frame import Frame
from ..frame.flags import flagged, unflagged
from ..options import Options
from .bent import bend_loops
from .census import Vacancies, take_census
from .describe import count_types
from .partials import find_partials
from .rims import name_loops
from .sorting import Sorted, has_lines
from .splits import measure_splits
from .thresholds import ENCLOSED_SHARE, LEAST_ENCLOSED

NEED_LINES = ("open_vacancies", "lone_interstitials", "tgs_defects", "dislocation_length", "network_length")


def describe_frame(frame: Frame, found: Sorted, options: Options) -> tuple[Frame, Vacancies]:
    """The frame with all that follows from its sites and lines filled in, and its open vacancies."""
    marks, loops, points = found.marks, found.loops, frame.dislocation_points
    lines = _with_loops(frame, found)
    census = take_census(found, frame, lines, options.cluster_reach)
    loops.rows["cluster"] = census.loop_clusters
    loops.rows["incomplete"] = _are_incomplete(found, census.clusters["size"], census.loop_clusters)
    loops.rows["split_fraction"] = loops.rows["split_width"] = np.nan
    if has_lines(frame):
        measure_splits(lines, points, loops.rows, marks.lattice)
    partials = find_partials(marks, loops)
    bend_loops(found, partials)
    totals = census.totals | {
        "lattice_sites": frame.atoms - census.totals["interstitials"] + census.totals["vacancies"],
        "displaced": len(marks.excess) - marks.defect_count + frame.strained,
        "dislocation_length": float(lines["length"].sum()),
        "network_length": float(lines["length"][lines["loop"] < 0].sum()),
    }
    is_hot = not frame.melts["frozen"].all() if has_lines(frame) else frame.hot
    spanning = census.clusters["morphology"][np.flatnonzero(found.clusters.spans[: found.labels.max(initial=-1) + 1])]
    doubts = {"hot": is_hot, "amorphous": frame.melts["frozen"].any(), "open_void": "void" in spanning}
    frame = unflagged(frame, *doubts)  # of an earlier analysis
    for code in filter(doubts.get, doubts):
        frame = flagged(frame, code)
    described = replace(
        frame,
        status="hot" if is_hot else "ok",
        clusters=census.clusters,
        partials=partials,
        loops=loops.rows,
        contours=loops.contours,
        composition=count_types(marks, loops),
        dumbbells=census.dumbbells,
        dislocation_lines=lines,
        **{name: total for name, total in totals.items() if has_lines(frame) or name not in NEED_LINES},  # type: ignore[arg-type]
    )
    return described, census.vacancies


def _are_incomplete(found: Sorted, cluster_sizes: np.ndarray, loop_clusters: np.ndarray) -> np.ndarray:
    """Return (N,) the loops that hold too little of their cluster, as where the core of a <c+a> loop is disordered."""
    sizes = found.plates.sizes
    left_over = (cluster_sizes - group_sum(sizes, loop_clusters, len(cluster_sizes)))[loop_clusters] * np.sign(sizes)
    return (left_over >= LEAST_ENCLOSED) & (np.abs(sizes) < ENCLOSED_SHARE * (np.abs(sizes) + left_over))


def _with_loops(frame: Frame, found: Sorted) -> np.ndarray:
    """The frame's lines, each with the row of its loop."""
    lines, circuits, of_defect = frame.dislocation_lines.copy(), found.plates.circuits, found.loops.of_defect
    members, loop_of_circuit = np.flatnonzero(of_defect >= 0), np.full(len(found.rims.contents) + 1, -1)
    loop_of_circuit[circuits[circuits >= 0]] = np.flatnonzero(circuits >= 0)
    lines["loop"] = name_loops(
        lines,
        frame.dislocation_points,
        found.loops.rows,
        loop_of_circuit[found.rims.circuits.of_line],
        found.marks.positions(members),
        of_defect[members],
        found.marks.lattice,
    )
    return lines
