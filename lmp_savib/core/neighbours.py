"""Close pairs between two sets of points, in time and memory that follow the points and the pairs found.

scipy's KDTree knows no tilted periodic box, and takes 7 times as long for 100,000 points.
"""

import itertools

import numpy as np

from .box import Box
from .compiling.kernels import kernel
from .components import label, unite

Pairs = tuple[np.ndarray, np.ndarray]

_AROUND = np.array(list(itertools.product((0, -1, 1), repeat=3)))
_NO_PARENTS = np.zeros(0, np.int64)


def pairs_within(first: np.ndarray, second: np.ndarray, reach: np.ndarray | float) -> Pairs:
    """Rows (i, j) with ``first[i]`` closer to ``second[j]`` than ``reach`` or ``reach[i]``; points are (N, 3)."""
    if not (len(first) and len(second)):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    corners = np.array(
        [np.minimum(first.min(axis=0), second.min(axis=0)), np.maximum(first.max(axis=0), second.max(axis=0))]
    )
    box = Box(np.diag(corners[1] - corners[0] + 1.0), corners[0].astype(float), (False, False, False))
    return periodic_pairs(box, first, second, reach)


def periodic_pairs(box: Box, first: np.ndarray, second: np.ndarray, reach: np.ndarray | float) -> Pairs:
    """``pairs_within`` across the faces of a box, in the order of i. In a small box a pair can come more than once."""
    pairs = _search(box, first, second, reach, False)
    return pairs[:, 0], pairs[:, 1]


def nearest_within(box: Box, first: np.ndarray, second: np.ndarray, reach: float) -> np.ndarray:
    """For each of ``first`` the nearest row of ``second``, or -1 if none is within ``reach``."""
    nearest, pairs = np.full(len(first), -1), _search(box, first, second, reach, True)
    nearest[pairs[:, 0]] = pairs[:, 1]
    return nearest


def linked_within(box: Box, points: np.ndarray, reach: float) -> np.ndarray:
    """Return for each point the first one that steps shorter than ``reach`` lead to. No pairs are kept for it."""
    parents = np.arange(len(points))
    _search(box, points, points, reach, False, parents)
    return label(len(points), np.column_stack([np.arange(len(points)), parents]))


def images(box: Box, points: np.ndarray, reach: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """The points of a box and their nearest periodic images within ``reach`` of it, and the row that each is of."""
    fractions, margin = box.fractions(points), reach / box.widths
    # For each point and axis, whether it stays, goes down a box length, or up.
    allowed = np.stack([np.ones_like(fractions, bool), fractions > 1 - margin, fractions < margin])
    allowed[1:] &= box.periodic
    x, y, z = allowed.transpose(2, 0, 1)
    shifts, rows = np.nonzero((x[:, None, None] & y[:, None] & z).reshape(len(_AROUND), -1))
    return points[rows] + (_AROUND @ box.cell)[shifts], rows


def _search(
    box: Box,
    first: np.ndarray,
    second: np.ndarray,
    reach: np.ndarray | float,
    nearest: bool,
    parents: np.ndarray = _NO_PARENTS,
) -> np.ndarray:
    """With ``parents``, the pairs are united in that forest and not returned."""
    if not (len(first) and len(second)):
        return np.zeros((0, 2), np.int64)
    reaches, widths = np.full(len(first), reach, float), box.widths
    side = max(2 * reaches.mean(), (box.volume / (2 * len(second))) ** (1 / 3))
    bins = np.clip(widths // side, 1, 1 << 10).astype(np.int64)
    first, second = (np.ascontiguousarray(each, float) for each in (first, second))
    origin, cell, periodic = np.array(box.origin, float), np.array(box.cell, float, order="C"), np.array(box.periodic)
    to_bins = np.ascontiguousarray(box.inverse * bins)
    return _pairs(first, second, reaches, origin, cell, to_bins, bins, bins / widths, periodic, nearest, parents)


@kernel
def _pairs(
    first: np.ndarray, second: np.ndarray, reaches: np.ndarray, origin: np.ndarray, cell: np.ndarray, m: np.ndarray,
    bins: np.ndarray, per_length: np.ndarray, periodic: np.ndarray, nearest: bool, parents: np.ndarray,
) -> np.ndarray:  # fmt: skip
    starts, homes = np.zeros(bins.prod() + 1, np.int32), np.empty(len(second), np.uint32)
    turns, points, rows = (
        np.zeros((len(second), 3), np.float32),
        np.empty((len(second), 3)),
        np.empty(len(second), np.int32),
    )
    for row in range(len(second)):
        x, y, z, home = second[row, 0] - origin[0], second[row, 1] - origin[1], second[row, 2] - origin[2], 0
        for axis in range(3):
            place = np.floor(x * m[0, axis] + y * m[1, axis] + z * m[2, axis])
            if periodic[axis] and not 0 <= place < bins[axis]:
                turns[row, axis] = np.floor(place / bins[axis])
                place -= turns[row, axis] * bins[axis]
            home = home * bins[axis] + min(max(int(place), 0), bins[axis] - 1)
        homes[row] = home
        starts[home] += 1
    for home in range(1, len(starts)):
        starts[home] += starts[home - 1]
    for row in range(len(second) - 1, -1, -1):
        starts[homes[row]] -= 1
        slot, a, b, c = np.uint32(starts[homes[row]]), turns[row, 0], turns[row, 1], turns[row, 2]
        rows[slot] = row
        for axis in range(3):
            points[slot, axis] = second[row, axis] - a * cell[0, axis] - b * cell[1, axis] - c * cell[2, axis]

    found, used, spans = np.empty((len(first) + 1024, 2), np.int64), 0, np.empty((3, 2), np.int64)
    n0, n1, n2, row = bins[0], bins[1], bins[2], 0
    while row < len(first):
        x, y, z = first[row, 0] - origin[0], first[row, 1] - origin[1], first[row, 2] - origin[2]
        for axis in range(3):
            place, reach = x * m[0, axis] + y * m[1, axis] + z * m[2, axis], reaches[row] * per_length[axis]
            if periodic[axis]:
                reach = min(reach, bins[axis])  # the nearest images only
            for side in range(2):
                spans[axis, side] = np.floor(place + (2 * side - 1) * reach)
                if not periodic[axis]:
                    spans[axis, side] = min(max(spans[axis, side], 0), bins[axis] - 1)
        limit, count, room = reaches[row] ** 2, 0, len(found) - used
        for i in range(spans[0, 0], spans[0, 1] + 1):
            a = 0 if 0 <= i < n0 else i // n0
            for j in range(spans[1, 0], spans[1, 1] + 1):
                b = 0 if 0 <= j < n1 else j // n1
                for k in range(spans[2, 0], spans[2, 1] + 1):
                    c = 0 if 0 <= k < n2 else k // n2
                    bin_number = np.uint64(((i - a * n0) * n1 + j - b * n1) * n2 + k - c * n2)
                    start, stop = np.uint64(starts[bin_number]), np.uint64(starts[bin_number + np.uint64(1)])
                    if start == stop:
                        continue
                    x = first[row, 0] - a * cell[0, 0] - b * cell[1, 0] - c * cell[2, 0]
                    y = first[row, 1] - a * cell[0, 1] - b * cell[1, 1] - c * cell[2, 1]
                    z = first[row, 2] - a * cell[0, 2] - b * cell[1, 2] - c * cell[2, 2]
                    for other in range(start, stop):
                        squared = (
                            (points[other, 0] - x) ** 2 + (points[other, 1] - y) ** 2 + (points[other, 2] - z) ** 2
                        )
                        if squared < limit and len(parents):
                            unite(parents, row, rows[other])
                        elif squared < limit:
                            if nearest:
                                limit, count = squared, 0
                            if count < room:
                                found[used + count, 0], found[used + count, 1] = row, rows[other]
                            count += 1
        if count > room:
            found = np.concatenate((found, np.empty((len(found) + count, 2), np.int64)))
        else:
            used, row = used + count, row + 1
    return found[:used]
