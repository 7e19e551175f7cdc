"""The loops, lines and clusters of the 3D view, as plain data for viewer.js, within a fixed budget of bytes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.frame import Frame
from lmp_savib.observables.grains_and_order import is_polycrystal

from .phrases import progress
from .trials import Trial, spaced

BUDGET = 4_000_000  # bytes for all runs together
MOST_FRAMES, FEWEST_FRAMES = 200, 8  # of one run
MOST_TRIALS = 40  # more would leave each too little of the budget
MOST_CORNERS = 48  # of one contour
MOST_CLUSTERS = 2000  # of one frame: more would hide the loops
MOST_FACETS = 4000  # of one frame: more would make turning slow
MOST_GRAIN_IDS = 40  # of one frame: more would cover each other
LOOP_BYTES, CORNER_BYTES, CLUSTER_BYTES, FACET_BYTES = 130, 18, 21, 30  # in JSON, on the high side
NO_FACETS = -1


def scene(trials: Sequence[Trial], colours: dict[str, str]) -> dict[str, Any]:
    shown = shown_trials(trials)
    return {"colours": colours, "runs": [_run(trial, BUDGET / len(shown)) for trial in shown]}


def shown_trials(trials: Sequence[Trial]) -> list[Trial]:
    return [trials[place] for place in spaced(len(trials), MOST_TRIALS)]


def _run(trial: Trial, budget: float) -> dict[str, Any]:
    """Frames are thinned first, and only then the contents of a frame."""
    run, rows = trial.run, trial.rows
    weights = LOOP_BYTES * run.counts("loops") + CORNER_BYTES * run.counts("contours")
    weights = weights + CORNER_BYTES * run.counts("dislocation_points") // 2
    weights = weights + CLUSTER_BYTES * np.minimum(run.counts("clusters"), MOST_CLUSTERS)
    facets = _rows_with_facets(trial)
    facet_weights = FACET_BYTES * np.minimum(np.append(run.counts("facets"), 0)[facets], MOST_FACETS)
    weights = weights + facet_weights
    count = int(np.clip(0.9 * budget // (weights[rows].mean() + 1), FEWEST_FRAMES, MOST_FRAMES))
    shown = rows[spaced(len(rows), count)]
    share = budget / (weights[shown].sum() + 1)
    frames = []
    for row in shown.tolist():
        frame, words = run[row], progress(trial.frames[row])
        grains = {}
        if len(frame.grains) > 1:
            source = frame if facets[row] in (row, NO_FACETS) else run[int(facets[row])]
            grains = _grains(frame, source.facets, share * facet_weights[row])
            words += [f"boundaries of frame {source.index:,}"] * (source is not frame)
            words += ["boundaries not stored"] * (not len(source.facets))
        frames.append(_frame(frame, words, share * (weights[row] - facet_weights[row])) | grains)
    return {"name": trial.name, "total": len(rows), "frames": frames}


def _rows_with_facets(trial: Trial) -> np.ndarray:
    """For each frame of a polycrystal, the latest up to it whose facets were stored; otherwise NO_FACETS."""
    stored = np.where(trial.run.counts("facets") > 0, np.arange(len(trial.frames)), NO_FACETS)
    return np.where(is_polycrystal(trial.frames), np.maximum.accumulate(stored), NO_FACETS)


def _grains(frame: Frame, facets: np.ndarray, budget: float) -> dict[str, Any]:
    """Each facet is a disc: its centre, and its normal with the radius as length."""
    middle = frame.origin + frame.cell.sum(axis=0) / 2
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


def _frame(frame: Frame, words: list[str], budget: float) -> dict[str, Any]:
    """Lengths are whole tenths of Å from the box's centre."""
    middle = frame.origin + frame.cell.sum(axis=0) / 2
    network = frame.dislocations[frame.dislocation_lines["loop"] < 0]
    costs = np.cumsum([CORNER_BYTES * (len(points) // 2 + 3) for points in network["points"]], dtype=int)
    drawn = network[costs <= 0.7 * budget]
    budget -= costs[: len(drawn)].max(initial=0)
    lines = [
        [line["burgers_family"], _tenths(piece - middle)] for line in drawn for piece in _inside(frame, line["points"])
    ]
    corners = np.bincount(frame.contours["loop"], minlength=len(frame.loops))
    spent = np.cumsum(LOOP_BYTES + CORNER_BYTES * np.minimum(corners, MOST_CORNERS))
    affordable = int((spent <= budget).sum())
    loops = []
    for row, loop in enumerate(frame.loops[:affordable]):
        contour = frame.contours["start"][frame.contours["loop"] == row]
        loops.append(
            [
                *(loop[name].item() for name in ("id", "kind", "size", "burgers_family", "habit_family", "mobility")),
                f"{loop['diameter'] / 10:.2f}",
                _tenths(loop["centre"] - middle),
                _tenths(loop["burgers"]),
                _tenths(contour[spaced(len(contour), MOST_CORNERS)] - middle),
                *[int(loop["grain"]), f"{loop['grain_boundary_distance'] / 10:.1f}"] * (len(frame.grains) > 1),
            ]
        )

    others = frame.clusters[~np.isin(np.arange(len(frame.clusters)), frame.loops["cluster"])]
    sheets = others["morphology"] == "network"  # before format 3
    others = others[(others["size"] != 0) & ~sheets]
    unseen = len(drawn) < len(network) or (sheets.any() and not len(frame.dislocation_lines))
    room = int(min((budget - spent[:affordable].max(initial=0)) // CLUSTER_BYTES, MOST_CLUSTERS))
    # Clusters of equal size are shuffled, or thinning would empty one side of the box.
    order = np.lexsort((np.random.default_rng(0).random(len(others)), -np.abs(others["size"])))
    dots = others[order[:room]]
    return {
        "label": ", ".join(
            [f"Frame {frame.index:,}", *words, *["hot"] * frame.hot, *["network not drawn in full"] * bool(unseen)]
        ),
        "cell": _tenths(frame.cell),
        "loops": loops,
        "lines": lines,
        "loopCount": len(frame.loops),
        "centres": _tenths(dots["centre"] - middle),
        "siteRadius": round(10 * float(np.nan_to_num(_site_radius(frame), nan=1.5)), 1),
        "sizes": dots["size"].tolist(),
        "clusterCount": len(others),
    }


def _site_radius(frame: Frame) -> float:
    """Return in Å that of a sphere with one site's volume, so that a void is drawn as wide as it is."""
    sites = len(STRUCTURES[frame.structure].basis) if frame.structure in STRUCTURES else 1
    first, second, third = frame.lattice_vectors
    return float(np.cbrt(3 / (4 * np.pi) * abs(np.cross(first, second) @ third) / sites))


def _inside(frame: Frame, points: np.ndarray) -> list[np.ndarray]:
    """Every other point of a line, in pieces that each lie in the box."""
    points = points[np.unique([*range(0, len(points), 2), len(points) - 1])]
    middles = (points[1:] + points[:-1]) / 2
    shifts = Box(frame.cell, frame.origin, tuple(frame.periodic.tolist())).wrap(middles) - middles
    cuts = [0, *(1 + np.flatnonzero(np.abs(np.diff(shifts, axis=0)).max(axis=1, initial=0) > 1)), len(middles)]
    return [points[start : stop + 1] + shifts[start] for start, stop in pairwise(cuts)]


def _tenths(lengths: np.ndarray) -> list[int]:
    return list(np.rint(np.nan_to_num(lengths) * 10).astype(int).ravel().tolist())
