"""This module finds the close pairs between two sets of points. It is the package's general neighbour search.

It sorts one set into bins, so its time and memory grow only with the points and with the pairs that it finds. scipy's
KDTree knows no tilted periodic box, and takes 7 times as long for 100,000 points.
"""

import itertools

import numpy as np

from .box import Box
from .compiling.kernels import inner, kernel
from .components import label, unite

Pairs = tuple[np.ndarray, np.ndarray]

MOST_BINS = 1 << 10  # along each axis; it bounds the memory, and changes no pair
_AROUND = np.array(list(itertools.product((0, -1, 1), repeat=3)))
_NO_PARENTS = np.zeros(0, np.int64)


def pairs_within(first: np.ndarray, second: np.ndarray, reach: np.ndarray | float) -> Pairs:
    """Return the rows i and j of all pairs in which ``first[i]`` lies within ``reach`` of ``second[j]``.

    The points are (N, 3) and lie in open space. ``reach`` is one distance, or one for each of ``first``.
    """
    if not (len(first) and len(second)):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    corners = np.array(
        [np.minimum(first.min(axis=0), second.min(axis=0)), np.maximum(first.max(axis=0), second.max(axis=0))]
    )
    box = Box(np.diag(corners[1] - corners[0] + 1.0), corners[0].astype(float), (False, False, False))
    return periodic_pairs(box, first, second, reach)


def periodic_pairs(box: Box, first: np.ndarray, second: np.ndarray, reach: np.ndarray | float) -> Pairs:
    """Return the same pairs as ``pairs_within``, but also across the periodic faces of a box, in the order of i.

    In a small box a pair can come more than once, through different images.
    """
    pairs = _search(box, first, second, reach, False)
    return pairs[:, 0], pairs[:, 1]


def nearest_within(box: Box, first: np.ndarray, second: np.ndarray, reach: float) -> np.ndarray:
    """Return for each of ``first`` (N, 3) the row of the nearest of ``second``, or -1 if none is within ``reach``."""
    nearest, pairs = np.full(len(first), -1), _search(box, first, second, reach, True)
    nearest[pairs[:, 0]] = pairs[:, 1]
    return nearest


def linked_within(box: Box, points: np.ndarray, reach: float) -> np.ndarray:
    """Group ``points`` (N, 3) that steps shorter than ``reach`` connect, and return the first row of each one's group.

    The pairs are never stored, so dense points cost no memory.
    """
    parents = np.arange(len(points))
    _search(box, points, points, reach, False, parents)
    return label(len(points), np.column_stack([np.arange(len(points)), parents]))


def images(box: Box, points: np.ndarray, reach: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """Return the ``points`` (N, 3) of a box with their periodic images within ``reach`` of it, and the row of each."""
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
    """Choose the bins, and return the close pairs (P, 2).

    With ``nearest``, each of ``first`` gets only its nearest pair. With ``parents``, the pairs are united in that
    forest instead of being returned.
    """
    if not (len(first) and len(second)):
        return np.zeros((0, 2), np.int64)
    reaches, widths = np.full(len(first), reach, float), box.widths
    # A bin is as wide as a search, unless that would make more than two bins for each point.
    side = max(2 * reaches.mean(), (box.volume / (2 * len(second))) ** (1 / 3))
    bins = np.clip(widths // side, 1, MOST_BINS).astype(np.int64)
    first, second = (np.ascontiguousarray(each, float) for each in (first, second))
    origin, cell, periodic = np.array(box.origin, float), np.array(box.cell, float, order="C"), np.array(box.periodic)
    to_bins = np.ascontiguousarray(box.inverse * bins)
    return _find_pairs(first, second, reaches, origin, cell, to_bins, bins, bins / widths, periodic, nearest, parents)


@kernel
def _find_pairs(
    first: np.ndarray, second: np.ndarray, reaches: np.ndarray, origin: np.ndarray, cell: np.ndarray,
    to_bins: np.ndarray, bins: np.ndarray, bins_per_length: np.ndarray, periodic: np.ndarray, nearest: bool,
    parents: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Sort ``second`` into bins, and compare each of ``first`` with the points in the bins that it reaches.

    Return (P, 2) the rows of the pairs within reach, or only each point's nearest partner if ``nearest``. If
    ``parents`` is not empty, the pairs are united in that forest of components instead.
    """
    starts, points, rows = _sort_into_bins(second, origin, cell, to_bins, bins, periodic)
    found, used, ranges = np.empty((len(first) + 1024, 2), np.int64), 0, np.empty((3, 2), np.int64)
    n0, n1, n2, row = bins[0], bins[1], bins[2], 0
    while row < len(first):
        _set_bin_ranges(first, row, reaches[row], origin, to_bins, bins, bins_per_length, periodic, ranges)
        limit, count, room = reaches[row] ** 2, 0, len(found) - used
        for i in range(ranges[0, 0], ranges[0, 1] + 1):
            a = 0 if 0 <= i < n0 else i // n0  # a, b and c count the box lengths to the bin's image
            for j in range(ranges[1, 0], ranges[1, 1] + 1):
                b = 0 if 0 <= j < n1 else j // n1
                for k in range(ranges[2, 0], ranges[2, 1] + 1):
                    c = 0 if 0 <= k < n2 else k // n2
                    bin_number = np.uint64(((i - a * n0) * n1 + j - b * n1) * n2 + k - c * n2)
                    start, stop = np.uint64(starts[bin_number]), np.uint64(starts[bin_number + np.uint64(1)])
                    if start == stop:
                        continue
                    x = first[row, 0] - a * cell[0, 0] - b * cell[1, 0] - c * cell[2, 0]
                    y = first[row, 1] - a * cell[0, 1] - b * cell[1, 1] - c * cell[2, 1]
                    z = first[row, 2] - a * cell[0, 2] - b * cell[1, 2] - c * cell[2, 2]
                    for other in range(start, stop):
                        square = (points[other, 0] - x) ** 2 + (points[other, 1] - y) ** 2 + (points[other, 2] - z) ** 2
                        if square < limit and len(parents):
                            unite(parents, row, rows[other])
                        elif square < limit:
                            if nearest:
                                limit, count = square, 0
                            if count < room:
                                found[used + count, 0], found[used + count, 1] = row, rows[other]
                            count += 1
        if count > room:  # make room, and do this point again
            found = np.concatenate((found, np.empty((len(found) + count, 2), np.int64)))
        else:
            used, row = used + count, row + 1
    return found[:used]


@inner(inline="always")
def _sort_into_bins(
    points: np.ndarray, origin: np.ndarray, cell: np.ndarray, to_bins: np.ndarray, bins: np.ndarray,
    periodic: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """Return each bin's first row, the points (N, 3) wrapped into the box and sorted by bin, and their old rows."""
    starts, bin_of = np.zeros(bins.prod() + 1, np.int32), np.empty(len(points), np.uint32)
    wraps = np.zeros((len(points), 3), np.float32)  # box lengths by which each point lies outside
    for row in range(len(points)):
        x, y, z, number = points[row, 0] - origin[0], points[row, 1] - origin[1], points[row, 2] - origin[2], 0
        for axis in range(3):
            place = np.floor(x * to_bins[0, axis] + y * to_bins[1, axis] + z * to_bins[2, axis])
            if periodic[axis] and not 0 <= place < bins[axis]:
                wraps[row, axis] = np.floor(place / bins[axis])
                place -= wraps[row, axis] * bins[axis]
            number = number * bins[axis] + min(max(int(place), 0), bins[axis] - 1)
        bin_of[row] = number
        starts[number] += 1
    for number in range(1, len(starts)):
        starts[number] += starts[number - 1]
    wrapped, rows = np.empty((len(points), 3)), np.empty(len(points), np.int32)
    for row in range(len(points) - 1, -1, -1):
        starts[bin_of[row]] -= 1
        slot, a, b, c = np.uint32(starts[bin_of[row]]), wraps[row, 0], wraps[row, 1], wraps[row, 2]
        rows[slot] = row
        for axis in range(3):
            wrapped[slot, axis] = points[row, axis] - a * cell[0, axis] - b * cell[1, axis] - c * cell[2, axis]
    return starts, wrapped, rows


@inner(forceinline=True, _nrt=False)
def _set_bin_ranges(
    points: np.ndarray, row: int, reach: float, origin: np.ndarray, to_bins: np.ndarray, bins: np.ndarray,
    bins_per_length: np.ndarray, periodic: np.ndarray, ranges: np.ndarray,
) -> None:  # fmt: skip
    """Fill ``ranges`` (3, 2) with the first and last bin along each axis that lie within ``reach`` of one point."""
    x, y, z = points[row, 0] - origin[0], points[row, 1] - origin[1], points[row, 2] - origin[2]
    for axis in range(3):
        place = x * to_bins[0, axis] + y * to_bins[1, axis] + z * to_bins[2, axis]
        reach_in_bins = reach * bins_per_length[axis]
        if periodic[axis]:
            reach_in_bins = min(reach_in_bins, bins[axis])  # the nearest images only
        for side in range(2):
            ranges[axis, side] = np.floor(place + (2 * side - 1) * reach_in_bins)
            if not periodic[axis]:
                ranges[axis, side] = min(max(ranges[axis, side], 0), bins[axis] - 1)
