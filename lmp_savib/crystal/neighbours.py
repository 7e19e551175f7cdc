"""Close pairs between two sets of points, in time and memory that follow the points and the pairs found."""

import itertools

import numpy as np

from .box import Box

Pairs = tuple[np.ndarray, np.ndarray]

_ALL_PAIRS_BELOW = 30_000
_MOST_CELLS = 1 << 20  # along one axis, so that a cell's number fits 63 bits
_AROUND = np.array(list(itertools.product((0, -1, 1), repeat=3)))


def pairs_within(first: np.ndarray, second: np.ndarray, reach: np.ndarray | float) -> Pairs:
    """Rows (i, j) with ``first[i]`` closer to ``second[j]`` than ``reach`` or ``reach[i]``; points are (N, 3)."""
    if len(first) * len(second) < _ALL_PAIRS_BELOW:
        spare = reach**2 - (first**2).sum(axis=1)
        i, j = np.nonzero((second**2).sum(axis=1) - 2 * first @ second.T < spare[:, None])
        return i, j
    found, reach = [], np.broadcast_to(reach, len(first))
    octaves = np.floor(np.log2(reach / reach.min()))  # one huge loop must not coarsen the grid for all
    for octave in np.unique(octaves):
        rows = np.flatnonzero(octaves == octave)
        i, j = _in_adjacent_cells(first[rows], second, reach[rows].max())
        i = rows[i]
        close = ((first[i] - second[j]) ** 2).sum(axis=1) < reach[i] ** 2
        found.append((i[close], j[close]))
    return np.concatenate([i for i, _ in found]), np.concatenate([j for _, j in found])


def _in_adjacent_cells(first: np.ndarray, second: np.ndarray, width: float) -> Pairs:
    low = min(first.min(), second.min())
    width = max(width, (max(first.max(), second.max()) - low) / (_MOST_CELLS - 3))
    strides = np.array([_MOST_CELLS**2, _MOST_CELLS, 1])
    cells_first, cells_second = (((points - low) / width + 1).astype("i8") @ strides for points in (first, second))
    order = np.argsort(cells_second)
    cells_second = cells_second[order]
    askers = np.argsort(cells_first)  # searches in order are several times faster
    # The three cells of a column along z are one stretch of the sorted points.
    columns = ((_AROUND[::3] @ strides)[:, None] + cells_first[askers]).ravel()
    starts = np.searchsorted(cells_second, columns - 1)
    counts = np.searchsorted(cells_second, columns + 2) - starts
    places = np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
    return np.repeat(np.tile(askers, 9), counts), order[places]


def images(box: Box, points: np.ndarray, reach: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """The points of a box and their nearest periodic images within ``reach`` of it, and the row that each is of."""
    fractions, margin = box.fractions(points), reach / box.widths
    # For each point and axis, whether it stays, goes down a box length, or up.
    allowed = np.stack([np.ones_like(fractions, bool), fractions > 1 - margin, fractions < margin])
    allowed[1:] &= box.periodic
    x, y, z = allowed.transpose(2, 0, 1)
    shifts, rows = np.nonzero((x[:, None, None] & y[:, None] & z).reshape(len(_AROUND), -1))
    return points[rows] + (_AROUND @ box.cell)[shifts], rows


def periodic_pairs(box: Box, first: np.ndarray, second: np.ndarray, reach: np.ndarray | float) -> Pairs:
    """``pairs_within`` for points inside a box. In a small box a pair can come more than once."""
    copies, rows = images(box, second, np.max(reach, initial=0))
    i, j = pairs_within(first, copies, reach)
    return i, rows[j]
