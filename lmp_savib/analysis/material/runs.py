"""Sets of voxels as runs along an open axis, so that neither the vacuum nor the bulk takes memory.

A voxel's key packs its three coordinates into one integer, with the open axis last. A set is an array (R, 2) of the
first key of each run and the key past its last, in rising order.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.hints import count_ones
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, dot, minus, row_of
from lmp_savib.core.components import label

BITS = 21  # of a key for each coordinate
MIDDLE = 1 << BITS - 1  # stands for the coordinate 0
LAST = (1 << BITS) - 1
_SHARING_FACES = ((1, 0), (-1, 0), (0, 1), (0, -1))
_TOUCHING = tuple(step for step in product((-1, 0, 1), repeat=2) if any(step))


class VoxelGrid(NamedTuple):
    """Voxels over all space, with the box's axes in such an order that the last is open."""

    origin: Vector
    normals: Matrix  # one a row; an offset's product with it is a coordinate in voxels
    periods: tuple[float, float]  # voxels after which the first two axes repeat; 0 for an open one
    solid: tuple[float, float] = (0.0, 0.0)  # the layers that are taken for material without a look


class Filled(NamedTuple):
    """The voxels that hold atoms, but for the solid layers."""

    runs: np.ndarray  # in no order, and they may touch
    extent: np.ndarray  # (2, 3) the least and greatest coordinates of those atoms


def filled_voxels(positions: np.ndarray, types: np.ndarray, is_counted: np.ndarray, grid: VoxelGrid) -> Filled:
    """Map the atoms whose type ``is_counted``, or all if there are no ``types``."""
    size = 1 << (len(positions) // 32 + 1024).bit_length()
    while True:
        keys, words, extent = np.full(size, -1), np.zeros(size, np.uint64), np.zeros((2, 3))
        if _fill(positions, types, is_counted, grid, keys, words, extent):
            return Filled(_runs_in(keys, words), extent)
        size *= 4


def solid_runs(grid: VoxelGrid) -> np.ndarray:
    """Return the runs of a slab's solid layers."""
    first, second = (np.arange(int(period)) + MIDDLE for period in grid.periods)
    columns = (first[:, None] << BITS | second).reshape(-1, 1) << BITS
    return (columns + np.array(grid.solid, np.int64) + MIDDLE)[: len(columns) * (grid.solid[1] > grid.solid[0])]


def merged(runs: np.ndarray) -> np.ndarray:
    """Return any runs as a set."""
    starts, stops = np.sort(runs[:, 0]), np.sort(runs[:, 1])
    is_apart = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.append(True, is_apart)], stops[np.append(is_apart, True)]])


def pieces(runs: np.ndarray, grid: VoxelGrid) -> np.ndarray:
    """Return (R,) for each run the first of its piece. Voxels of one piece touch, if only at a corner."""
    levels = (runs & LAST) - MIDDLE
    is_solid = (levels[:, 0] <= grid.solid[0]) & (levels[:, 1] >= grid.solid[1]) & (grid.solid[1] > grid.solid[0])
    solid, asked = np.flatnonzero(is_solid), np.flatnonzero(~is_solid)
    links = [np.column_stack([solid[1:], solid[:-1]])]
    for step in _TOUCHING:
        own, other = _overlaps(_beside(runs[asked], step, grid) + np.array([-1, 1]), runs)
        links.append(np.column_stack([asked[own], other]))
    return label(len(runs), np.vstack(links))


def with_cavities_filled(runs: np.ndarray, grid: VoxelGrid) -> np.ndarray:
    """Return a set with those voxels added from which no way leads out through the faces of others."""
    columns = runs[:, 0] >> BITS
    is_same = columns[1:] == columns[:-1]
    gaps = np.column_stack([runs[:-1, 1], runs[1:, 0]])[is_same]
    if not len(gaps):
        return runs
    hulls = np.column_stack([runs[np.append(True, ~is_same), 0], runs[np.append(~is_same, True), 1]])
    links, is_open = [], np.zeros(len(gaps), bool)
    for step in _SHARING_FACES:
        beside = _beside(gaps, step, grid)
        links.append(np.column_stack(_overlaps(beside, gaps)))
        hull = hulls[np.searchsorted(hulls[:, 0], beside[:, 0], "right") - 1]
        is_open |= (beside[:, 0] < hull[:, 0]) | (beside[:, 1] > hull[:, 1])
    groups = label(len(gaps), np.vstack(links))
    return merged(np.vstack([runs, gaps[~np.isin(groups, groups[is_open])]]))


def _beside(runs: np.ndarray, step: tuple[int, ...], grid: VoxelGrid) -> np.ndarray:
    """Return the runs moved to the columns that lie a step away."""
    moved = runs & LAST
    for shift, change, period in zip((2 * BITS, BITS), step, map(int, grid.periods), strict=True):
        places = (runs >> shift & LAST) - MIDDLE + change
        moved |= (places % period if period else places) + MIDDLE << shift
    return moved


def _overlaps(asked: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair the rows of any runs with those of a set that they share a voxel with."""
    firsts = np.searchsorted(runs[:, 1], asked[:, 0], "right")
    counts = np.maximum(np.searchsorted(runs[:, 0], asked[:, 1]) - firsts, 0)
    own = np.repeat(np.arange(len(asked)), counts)
    return own, np.arange(len(own)) + (firsts - np.cumsum(counts) + counts)[own]


@inner(forceinline=True)
def voxel_along(place: float, period: float) -> int:
    """Return a coordinate as a key has it. Atoms that are absurdly far away share the outermost voxels."""
    whole = np.floor(place)
    if period and not 0 <= whole < period:
        whole -= np.floor(whole / period) * period
    return int(min(max(whole, 2.0 - MIDDLE), MIDDLE - 3.0)) + MIDDLE


@kernel(fastmath={"contract"})
def _fill(
    positions: np.ndarray, types: np.ndarray, is_counted: np.ndarray, grid: VoxelGrid, keys: np.ndarray,
    words: np.ndarray, extent: np.ndarray,
) -> bool:  # fmt: skip
    """Set a bit for each atom in a hash table, whose words hold 64 voxels each. Return whether it was large enough."""
    mask, used = np.uint64(len(keys) - 1), 0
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
        key = (voxel_along(u, grid.periods[0]) << BITS | voxel_along(v, grid.periods[1])) << BITS | voxel_along(w, 0.0)
        entry = np.uint64(key >> 6) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32) & mask
        while keys[entry] != key >> 6:
            if keys[entry] < 0:
                keys[entry], used = key >> 6, used + 1
                if 2 * used > len(keys):
                    return False
            else:
                entry = (entry + np.uint64(1)) & mask
        words[entry] |= np.uint64(1) << np.uint64(key & 63)
    for axis in range(3):
        extent[0, axis], extent[1, axis] = low[axis], high[axis]
    return True


@kernel
def _runs_in(keys: np.ndarray, words: np.ndarray) -> np.ndarray:
    one, count = np.uint64(1), 0
    for word in words:
        count += count_ones(word & ~(word << one))
    runs, row = np.empty((count, 2), np.int64), 0
    for entry, word in enumerate(words):
        while word:
            lowest = word & ~(word - one)
            carried = word + lowest  # clears the lowest run, and sets the bit after it
            runs[row, 0] = (keys[entry] << 6) + np.int64(count_ones(lowest - one))
            runs[row, 1] = runs[row, 0] + np.int64(count_ones(word & ~carried))
            word, row = word & carried, row + 1
    return runs
