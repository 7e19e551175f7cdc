"""This module holds sets of voxels as runs along an open axis, so that neither the vacuum nor the bulk takes memory.

A voxel's *key* packs its three coordinates into one integer. The first two give its *column*, and the last, which is
along an open axis, its *layer*. A *run* is a row of voxels in one column, given by its first key and the key past its
last. A *set* is an array (R, 2) of runs in rising order, no two of which overlap or adjoin.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.hints import count_ones
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, dot, minus, row_of
from lmp_savib.core.components import label

KEY_BITS = 21  # for each of the three coordinates
KEY_ZERO = 1 << KEY_BITS - 1  # is added to each coordinate, so that none is negative in a key
KEY_MASK = (1 << KEY_BITS) - 1  # picks the last coordinate of a key
NO_SOLID_LAYERS = (0.0, 0.0)

_WORD_SHIFT, _WORD_MASK = 6, 63  # split a key into the number of a 64-bit word and that of a bit in it
_HASH_FACTOR = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio, for Fibonacci hashing
# The steps to the columns that share a face with a column, and to all that touch it
_SHARING_FACES = ((1, 0), (-1, 0), (0, 1), (0, -1))
_TOUCHING = tuple(step for step in product((-1, 0, 1), repeat=2) if any(step))


class VoxelGrid(NamedTuple):
    """This is a grid of voxels over all space. It has the box's axes, in such an order that the last is open."""

    origin: Vector  # Å
    normals: Matrix  # 1/Å, a row for each axis; an offset's product with it is a coordinate in voxels
    periods: tuple[float, float]  # voxels after which the first two axes repeat; 0 for an open one
    solid: tuple[float, float] = NO_SOLID_LAYERS  # the range of layers that count as material without being mapped

    @property
    def edge(self) -> float:
        """The width of a voxel along any open axis, in Å."""
        return float(1 / np.linalg.norm(self.normals[2]))

    @property
    def has_solid_layers(self) -> bool:
        """Whether any layers count as material without being mapped."""
        start, stop = self.solid
        return stop > start


class FilledVoxels(NamedTuple):
    """These are the voxels that hold one rank's atoms, outside the solid layers."""

    runs: np.ndarray  # (R, 2) keys; they are in no order, and may adjoin
    extent: np.ndarray  # (2, 3) the least and greatest coordinates of those atoms, in voxels


def filled_voxels(positions: np.ndarray, types: np.ndarray, is_counted: np.ndarray, grid: VoxelGrid) -> FilledVoxels:
    """Return the voxels that hold ``positions`` (N, 3), in Å. ``types`` and ``is_counted`` are from ``type_filter``."""
    table_size = 1 << (len(positions) // 32 + 1024).bit_length()  # a first guess, which grows until it is enough
    while True:
        numbers, words, extent = np.full(table_size, -1), np.zeros(table_size, np.uint64), np.zeros((2, 3))
        if _set_bits(positions, types, is_counted, grid, numbers, words, extent):
            return FilledVoxels(_runs_of_bits(numbers, words), extent)
        table_size *= 4


def solid_runs(grid: VoxelGrid) -> np.ndarray:
    """Return (R, 2) the runs of a slab's solid layers, which are one for each column, or none."""
    if not grid.has_solid_layers:
        return np.zeros((0, 2), np.int64)
    i, j = (np.arange(int(period)) + KEY_ZERO for period in grid.periods)
    columns = (i[:, None] << KEY_BITS | j).reshape(-1, 1)
    return (columns << KEY_BITS) + np.array(grid.solid, np.int64) + KEY_ZERO


def layers_of(keys: np.ndarray) -> np.ndarray:
    """Return the layer of each of the ``keys``, which may have any shape, in voxels from the grid's origin."""
    return (keys & KEY_MASK) - KEY_ZERO


def merged(runs: np.ndarray) -> np.ndarray:
    """Return the set of the voxels in ``runs`` (R, 2), which may overlap and be in any order."""
    starts, stops = np.sort(runs[:, 0]), np.sort(runs[:, 1])
    is_apart = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.append(True, is_apart)], stops[np.append(is_apart, True)]])


def label_pieces(runs: np.ndarray, grid: VoxelGrid) -> np.ndarray:
    """Return (R,) for each run of a set the first run of its piece. A corner in common is enough to join two voxels."""
    (starts, stops), (solid_start, solid_stop) = layers_of(runs).T, grid.solid
    is_solid = (starts <= solid_start) & (stops >= solid_stop) & grid.has_solid_layers
    solid, others = np.flatnonzero(is_solid), np.flatnonzero(~is_solid)
    links = [np.column_stack([solid[1:], solid[:-1]])]  # the runs through the solid layers are known to be one piece
    one_layer_further = np.array([-1, 1])
    for step in _TOUCHING:
        own, touched = _overlaps(_in_next_columns(runs[others], step, grid) + one_layer_further, runs)
        links.append(np.column_stack([others[own], touched]))
    return label(len(runs), np.vstack(links))


def with_cavities_filled(runs: np.ndarray, grid: VoxelGrid) -> np.ndarray:
    """Add to a set of ``runs`` (R, 2) the empty voxels from which no way leads out through the faces of empty voxels.

    A cavity consists of gaps between the runs of a column. A gap leads out if it reaches beyond the hull of a column
    beside it, which is the stretch from that column's first filled voxel to its last.
    """
    starts, stops = runs.T
    columns = starts >> KEY_BITS
    is_same_column = columns[1:] == columns[:-1]
    gaps = np.column_stack([stops[:-1], starts[1:]])[is_same_column]
    if not len(gaps):
        return runs
    hull_starts, hull_stops = starts[np.append(True, ~is_same_column)], stops[np.append(~is_same_column, True)]
    links, leads_out = [], np.zeros(len(gaps), bool)
    for step in _SHARING_FACES:
        beside = _in_next_columns(gaps, step, grid)
        links.append(np.column_stack(_overlaps(beside, gaps)))
        beside_starts, beside_stops = beside.T
        hulls = np.searchsorted(hull_starts, beside_starts, "right") - 1
        leads_out |= (beside_starts < hull_starts[hulls]) | (beside_stops > hull_stops[hulls])
    groups = label(len(gaps), np.vstack(links))
    return merged(np.vstack([runs, gaps[~np.isin(groups, groups[leads_out])]]))


def _in_next_columns(runs: np.ndarray, step: tuple[int, ...], grid: VoxelGrid) -> np.ndarray:
    """Return the ``runs`` (R, 2) moved by a ``step`` along the grid's first two axes, wrapping round periodic ones."""
    moved = runs & KEY_MASK
    for shift, change, period in zip((2 * KEY_BITS, KEY_BITS), step, map(int, grid.periods), strict=True):
        coordinates = (runs >> shift & KEY_MASK) - KEY_ZERO + change
        moved |= (coordinates % period if period else coordinates) + KEY_ZERO << shift
    return moved


def _overlaps(queries: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows (P,) in any runs ``queries`` (Q, 2) and in a set of ``runs`` of each pair that shares a voxel."""
    (query_starts, query_stops), (starts, stops) = queries.T, runs.T
    firsts = np.searchsorted(stops, query_starts, "right")
    counts = np.maximum(np.searchsorted(starts, query_stops) - firsts, 0)
    query_rows = np.repeat(np.arange(len(queries)), counts)
    return query_rows, np.arange(len(query_rows)) + (firsts - np.cumsum(counts) + counts)[query_rows]


@inner(forceinline=True)
def key_coordinate(coordinate: float, period: float) -> int:
    """Return a ``coordinate``, in voxels, as a key holds it. The ``period`` of an open axis is 0.

    Atoms that are absurdly far away share the outermost voxels, which leave room in the key for their neighbours.
    """
    whole = np.floor(coordinate)
    if period and not 0 <= whole < period:
        whole -= np.floor(whole / period) * period
    return int(min(max(whole, 2.0 - KEY_ZERO), KEY_ZERO - 3.0)) + KEY_ZERO


@kernel(fastmath={"contract"})
def _set_bits(
    positions: np.ndarray, types: np.ndarray, is_counted: np.ndarray, grid: VoxelGrid, numbers: np.ndarray,
    words: np.ndarray, extent: np.ndarray,
) -> bool:  # fmt: skip
    """Set the bit of each counted atom's voxel in a hash table, and fill in the atoms' ``extent`` (2, 3) in voxels.

    Each entry of ``words`` (T,) has the bits of 64 voxels in a column, and ``numbers`` (T,) says which they are, or is
    -1 for a free entry. T is a power of two. Give up and return False once the table is over half full.
    """
    mask, used = np.uint64(len(numbers) - 1), 0
    low, high = (np.inf, np.inf, np.inf), (-np.inf, -np.inf, -np.inf)
    for n in range(np.uint64(len(positions))):
        offset = minus(row_of(positions, n), grid.origin)
        w = dot(offset, grid.normals[2])
        if (w >= grid.solid[0]) & (w < grid.solid[1]):
            continue
        u, v = dot(offset, grid.normals[0]), dot(offset, grid.normals[1])
        if not abs(u + v + w) < np.inf or (len(types) and not is_counted[min(max(types[n], 0), len(is_counted) - 1)]):
            continue
        low = min(low[0], u), min(low[1], v), min(low[2], w)
        high = max(high[0], u), max(high[1], v), max(high[2], w)
        column = key_coordinate(u, grid.periods[0]) << KEY_BITS | key_coordinate(v, grid.periods[1])
        key = column << KEY_BITS | key_coordinate(w, 0.0)
        number = key >> _WORD_SHIFT
        entry = np.uint64(number) * np.uint64(_HASH_FACTOR) >> np.uint64(32) & mask
        while numbers[entry] != number:
            if numbers[entry] < 0:
                numbers[entry], used = number, used + 1
                if 2 * used > len(numbers):
                    return False
            else:
                entry = (entry + np.uint64(1)) & mask
        words[entry] |= np.uint64(1) << np.uint64(key & _WORD_MASK)
    for axis in range(3):
        extent[0, axis], extent[1, axis] = low[axis], high[axis]
    return True


@kernel
def _runs_of_bits(numbers: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Return (R, 2) a run of voxels for each run of set bits in the hash table of ``_set_bits``."""
    one, count = np.uint64(1), 0
    for word in words:
        count += count_ones(word & ~(word << one))  # the bits at which a run starts
    runs, row = np.empty((count, 2), np.int64), 0
    for entry, word in enumerate(words):
        while word:
            lowest = word & ~(word - one)
            carried = word + lowest  # clears the lowest run, and sets the bit after it
            runs[row, 0] = (numbers[entry] << _WORD_SHIFT) + np.int64(count_ones(lowest - one))
            runs[row, 1] = runs[row, 0] + np.int64(count_ones(word & ~carried))
            word, row = word & carried, row + 1
    return runs
