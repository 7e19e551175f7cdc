"""This module prepares the loops, lines, clusters and grain boundaries of the 3D view, as plain data for viewer.js.

The data must fit in a fixed budget of bytes, which the trials share equally. A long run first shows fewer frames, and
only then less of each frame. Points are whole tenths of an Å from the centre of the box, in flat lists of x, y and z.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.frame import Frame
from lmp_savib.observables.grains_and_order import is_polycrystal

from .curves import evenly_spaced
from .one_trial import Trial
from .phrases import progress

BUDGET = 4_000_000  # bytes for all runs together; it trades detail against the size of the page
PLANNED_SHARE = 0.9  # of a run's budget, that frames of the mean size are to fill; the chosen ones may be larger
NETWORK_SHARE = 0.7  # of a frame's budget, that the network may take; the rest is left for loops and clusters
MOST_FRAMES, FEWEST_FRAMES = 200, 8  # on the slider of one run
MOST_TRIALS = 40  # more would leave each too little of the budget
MOST_CORNERS = 48  # of one contour, which then looks round
MOST_CLUSTERS = 2000  # of one frame: more would hide the loops
MOST_FACETS = 4000  # of one frame: more would make turning slow
MOST_GRAIN_IDS = 40  # of one frame: more would cover each other
LOOP_BYTES, CORNER_BYTES, CLUSTER_BYTES, FACET_BYTES = 130, 18, 21, 30  # in JSON, on the high side
SPARE_LINE_CORNERS = 3  # that a line costs beyond its points, for its ends and its family
TYPICAL_SITE_RADIUS = 1.5  # Å, for a frame whose lattice is not known
LEAST_WRAP = 1  # Å; a smaller difference between two periodic shifts is rounding
NO_FACETS = -1


def view_data(trials: Sequence[Trial], colours: dict[str, str]) -> dict[str, Any]:
    """Return all data of the 3D view. ``colours`` are those of the Burgers families."""
    shown = shown_trials(trials)
    return {"colours": colours, "runs": [_trial_data(trial, BUDGET / len(shown)) for trial in shown]}


def shown_trials(trials: Sequence[Trial]) -> list[Trial]:
    """Return the trials that the page shows one by one: all, or MOST_TRIALS evenly spaced ones."""
    return [trials[place] for place in evenly_spaced(len(trials), MOST_TRIALS)]


def note_on_shown_trials(trials: Sequence[Trial]) -> str:
    """Return a sentence to append which says that only some trials are shown, or "" if all are."""
    shown = len(shown_trials(trials))
    return f" {shown} of the {len(trials):,} trials are shown." if shown < len(trials) else ""


def _trial_data(trial: Trial, budget: float) -> dict[str, Any]:
    """Return one trial's frames for the slider. Each gets a part of the ``budget`` in proportion to its content."""
    run, rows = trial.run, trial.rows
    facet_rows = _rows_with_facets(trial)
    defect_bytes = _defect_bytes(trial)
    facet_bytes = FACET_BYTES * np.minimum(np.append(run.counts("facets"), 0)[facet_rows], MOST_FACETS)
    all_bytes = defect_bytes + facet_bytes
    count = int(np.clip(PLANNED_SHARE * budget // (all_bytes[rows].mean() + 1), FEWEST_FRAMES, MOST_FRAMES))
    shown = rows[evenly_spaced(len(rows), count)]
    share = budget / (all_bytes[shown].sum() + 1)

    frames = []
    for row in shown.tolist():
        frame = run[row]
        words = progress(trial.frames[row])
        grains = {}
        if len(frame.grains) > 1:
            source = frame if facet_rows[row] in (row, NO_FACETS) else run[int(facet_rows[row])]
            grains = _grain_data(frame, source.facets, share * facet_bytes[row])
            if source is not frame:
                words.append(f"boundaries of frame {source.index:,}")
            if not len(source.facets):
                words.append("boundaries not stored")
        frames.append(_frame_data(frame, words, share * defect_bytes[row]) | grains)
    return {"name": trial.name, "total": len(rows), "frames": frames}


def _defect_bytes(trial: Trial) -> np.ndarray:
    """Estimate for each frame the bytes that its loops, lines and clusters would take in full."""
    counts = trial.run.counts
    return (
        LOOP_BYTES * counts("loops")
        + CORNER_BYTES * counts("contours")
        + CORNER_BYTES * counts("dislocation_points") // 2  # every other point is drawn
        + CLUSTER_BYTES * np.minimum(counts("clusters"), MOST_CLUSTERS)
    )


def _rows_with_facets(trial: Trial) -> np.ndarray:
    """Return for each frame of a polycrystal the latest row up to it whose facets were stored, or else NO_FACETS."""
    stored = np.where(trial.run.counts("facets") > 0, np.arange(len(trial.frames)), NO_FACETS)
    return np.where(is_polycrystal(trial.frames), np.maximum.accumulate(stored), NO_FACETS)


def _grain_data(frame: Frame, facets: np.ndarray, budget: float) -> dict[str, Any]:
    """Return the ids and centres of a frame's largest grains, and as many boundary ``facets`` as the budget allows.

    Each facet is a disc, which is given by its centre, and by its normal with the radius as length.
    """
    middle = _box_centre(frame)
    room = int(min(budget // FACET_BYTES, MOST_FACETS))
    drawn = facets[np.sort(np.random.default_rng(0).permutation(len(facets))[:room])]
    # Where facets are left out, the others grow to cover as much.
    radii = np.sqrt(drawn["area"] / np.pi * len(facets) / max(len(drawn), 1))
    named = frame.grains[:MOST_GRAIN_IDS]
    return {
        "facets": _tenths(np.hstack([drawn["centre"] - middle, drawn["normal"] * radii[:, None]])),
        "grains": [[int(grain["id"]), _tenths(grain["centre"] - middle)] for grain in named],
        "grainCount": len(frame.grains),
    }


def _frame_data(frame: Frame, words: list[str], budget: float) -> dict[str, Any]:
    """Return one frame's box and defects. The network, the loops and the other clusters spend the ``budget`` in turn.

    ``words`` go into the frame's label.
    """
    middle = _box_centre(frame)
    network = frame.dislocations[frame.dislocation_lines["loop"] < 0]
    line_bytes = [CORNER_BYTES * (len(points) // 2 + SPARE_LINE_CORNERS) for points in network["points"]]
    line_count, spent = _affordable(line_bytes, NETWORK_SHARE * budget)
    budget -= spent
    corners = np.bincount(frame.contours["loop"], minlength=len(frame.loops))
    loop_count, spent = _affordable(LOOP_BYTES + CORNER_BYTES * np.minimum(corners, MOST_CORNERS), budget)
    budget -= spent

    others = frame.clusters[~np.isin(np.arange(len(frame.clusters)), frame.loops["cluster"])]
    is_network = others["morphology"] == "network"  # before format 3 a network was a cluster, perhaps without lines
    others = others[(others["size"] != 0) & ~is_network]
    dots = _largest_clusters(others, int(min(budget // CLUSTER_BYTES, MOST_CLUSTERS)))

    label = [f"Frame {frame.index:,}", *words]
    if frame.hot:
        label.append("hot")
    if line_count < len(network) or (is_network.any() and not len(frame.dislocation_lines)):
        label.append("network not drawn in full")
    return {
        "label": ", ".join(label),
        "cell": _tenths(frame.cell),
        "loops": [_loop_data(frame, row, middle) for row in range(loop_count)],
        "lines": _line_data(frame, network[:line_count], middle),
        "loopCount": len(frame.loops),
        "centres": _tenths(dots["centre"] - middle),
        "siteRadius": round(10 * float(np.nan_to_num(_site_radius(frame), nan=TYPICAL_SITE_RADIUS)), 1),
        "sizes": dots["size"].tolist(),
        "clusterCount": len(others),
    }


def _affordable(costs: np.ndarray | list[int], budget: float) -> tuple[int, int]:
    """Return how many of the first items fit in a ``budget``, and what they cost together."""
    totals = np.cumsum(costs, dtype=int)
    count = int((totals <= budget).sum())
    return count, totals[:count].max(initial=0)


def _loop_data(frame: Frame, row: int, middle: np.ndarray) -> list[Any]:
    """Return one loop as the list that ``readLoop`` in viewer.js unpacks. Names for its entries would cost bytes."""
    loop = frame.loops[row]
    contour = frame.contours["start"][frame.contours["loop"] == row]
    data = [
        *(loop[name].item() for name in ("id", "kind", "size", "burgers_family", "habit_family", "mobility")),
        f"{loop['diameter'] / 10:.2f}",  # nm
        _tenths(loop["centre"] - middle),
        _tenths(loop["burgers"]),
        _tenths(contour[evenly_spaced(len(contour), MOST_CORNERS)] - middle),
    ]
    if len(frame.grains) > 1:
        data += [int(loop["grain"]), f"{loop['grain_boundary_distance'] / 10:.1f}"]
    return data


def _line_data(frame: Frame, lines: np.ndarray, middle: np.ndarray) -> list[list[Any]]:
    """Return the Burgers family and the points of each piece of some of a frame's ``lines``."""
    return [
        [line["burgers_family"], _tenths(piece - middle)]
        for line in lines
        for piece in _pieces_in_box(frame, line["points"])
    ]


def _largest_clusters(clusters: np.ndarray, most: int) -> np.ndarray:
    """Return the ``most`` largest clusters. Those of equal size are shuffled, or one side of the box would be empty."""
    order = np.lexsort((np.random.default_rng(0).random(len(clusters)), -np.abs(clusters["size"])))
    return clusters[order[:most]]


def _box_centre(frame: Frame) -> np.ndarray:
    """Return (3,) the centre of a frame's box, in Å."""
    return frame.origin + frame.cell.sum(axis=0) / 2


def _site_radius(frame: Frame) -> float:
    """Return the radius in Å of a sphere with one site's volume, so that a void is drawn as wide as it is."""
    sites = len(STRUCTURES[frame.structure].basis) if frame.structure in STRUCTURES else 1
    first, second, third = frame.lattice_vectors
    return float(np.cbrt(3 / (4 * np.pi) * abs(np.cross(first, second) @ third) / sites))


def _pieces_in_box(frame: Frame, points: np.ndarray) -> list[np.ndarray]:
    """Keep every other of a line's ``points`` (N, 3), and cut the line into pieces that are wrapped into the box."""
    points = points[np.unique([*range(0, len(points), 2), len(points) - 1])]
    middles = (points[1:] + points[:-1]) / 2
    shifts = Box(frame.cell, frame.origin, tuple(frame.periodic.tolist())).wrap(middles) - middles
    crosses_face = np.abs(np.diff(shifts, axis=0)).max(axis=1, initial=0) > LEAST_WRAP
    cuts = [0, *(1 + np.flatnonzero(crosses_face)), len(middles)]
    return [points[start : stop + 1] + shifts[start] for start, stop in pairwise(cuts)]


def _tenths(lengths: np.ndarray) -> list[int]:
    """Return lengths in Å as a flat list of whole tenths of an Å, which are short in JSON. NaN becomes 0."""
    return list(np.rint(np.nan_to_num(lengths) * 10).astype(int).ravel().tolist())
