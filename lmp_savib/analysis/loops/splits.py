"""Measures on the dislocation lines how much of each loop's rim has split into partials, and how widely.

``partials.py`` infers a split from the dumbbells, as the paper does. This module looks at the lines themselves.
"""

import numpy as np

from lmp_savib.analysis.dislocations.thresholds import CORE_RADIUS
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.lattice import Lattice, unit

from . import thresholds
from .rims import carried_shares


def measure_splits(lines: np.ndarray, points: np.ndarray, loops: np.ndarray, lattice: Lattice) -> None:
    """Fill in the columns ``split_fraction`` and ``split_width`` of the ``loops``, from the lines of their rims.

    The width is NaN for a loop that is split, but none of whose partials has another beside it.
    """
    loops["split_fraction"] = loops["split_width"] = 0
    if not lines["partial"].any():
        return
    owners, rims = lines["loop"], np.flatnonzero(lines["loop"] >= 0)
    shares = np.zeros(len(lines))
    shares[rims] = carried_shares(lines[rims], loops["burgers"][owners[rims]])
    is_split = lines["partial"] & (owners >= 0) & (shares < thresholds.WHOLE_RIM)
    lengths = shares * lines["length"]  # so that two partials side by side count as one line
    rim_lengths = np.bincount(owners[rims], lengths[rims], len(loops))
    split_lengths = np.bincount(owners[rims], (lengths * is_split)[rims], len(loops))
    loops["split_fraction"] = split_lengths / np.maximum(rim_lengths, 1e-9)

    on_partials = np.flatnonzero(is_split[points["line"]])
    if not len(on_partials):
        return
    loop, widths = _ribbon_widths(on_partials, owners, points, lattice)
    counts = np.bincount(loop, minlength=len(loops))
    means = np.bincount(loop, widths, len(loops)) / np.maximum(counts, 1)
    loops["split_width"] = np.where((counts == 0) & (split_lengths > 0), np.nan, means)


def _ribbon_widths(
    rows: np.ndarray, loop_of_line: np.ndarray, points: np.ndarray, lattice: Lattice
) -> tuple[np.ndarray, np.ndarray]:
    """Return the loop, and the ribbon's width in Å, at those ``rows`` of the points that have a partial beside them."""
    box = lattice.box
    rows = rows[np.argsort(loop_of_line[points["line"][rows]], kind="stable")]
    line = points["line"][rows]
    widths = _distances_across(
        box.fractions(points["position"][rows].astype(float)),
        _tangents(points)[rows],
        line,
        loop_of_line[line],
        np.array(box.cell, order="C"),
        np.array(box.periodic),
        CORE_RADIUS * lattice.spacing,
    )
    is_ribbon = widths < thresholds.WIDEST_RIBBON * lattice.spacing
    return loop_of_line[line[is_ribbon]], widths[is_ribbon]


@kernel
def _distances_across(
    fractions: np.ndarray,
    tangents: np.ndarray,
    lines: np.ndarray,
    loops: np.ndarray,
    cell: np.ndarray,
    periodic: np.ndarray,
    most_along: float,
) -> np.ndarray:
    """Return the distance in Å from each point, straight across its line, to the nearest other line of its loop.

    The points lie at ``fractions`` (P, 3) of the ``cell``, and are sorted by their ``loops`` (P,). Another point lies
    straight across if it is under ``most_along`` Å ahead or behind. The distance is infinite if none does.
    """
    widths, step = np.full(len(lines), np.inf), np.empty(3)
    first = 0  # the first point of the same loop
    for one in range(len(lines)):
        first = first if loops[first] == loops[one] else one
        for other in range(first, len(lines)):
            if loops[other] != loops[one]:
                break
            if lines[other] == lines[one]:
                continue
            for axis in range(3):
                step[axis] = fractions[other, axis] - fractions[one, axis]
                step[axis] -= np.rint(step[axis]) * periodic[axis]
            along = squared = 0.0
            for axis in range(3):
                part = step[0] * cell[0, axis] + step[1] * cell[1, axis] + step[2] * cell[2, axis]
                along += part * tangents[one, axis]
                squared += part * part
            if abs(along) < most_along and thresholds.SAME_RIBBON_POINT < squared < widths[one] ** 2:
                widths[one] = np.sqrt(squared)
    return widths


def _tangents(points: np.ndarray) -> np.ndarray:
    """Return (P, 3) the unit direction of the line at each of the POINTS rows, from the segments on both sides."""
    steps = np.diff(points["position"].astype(float), axis=0) * (np.diff(points["line"]) == 0)[:, None]
    return unit(np.pad(steps, ((1, 0), (0, 0))) + np.pad(steps, ((0, 1), (0, 0))))
