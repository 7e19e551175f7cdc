"""The compiled loops between points and the nodes about them. Points come as flat arrays, x, y and z in turn."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.hints import add_sixteen, trilinear, use_widest_vectors
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, dot, minus, row_of, set_row, turned
from lmp_savib.core.waves import HEIGHT, TURN, Waves

SHARES = 16  # an atom's weight is shared between two nodes in steps of 1 / this, so that sums are whole numbers
WHOLE_ATOM = SHARES**3
BATCH = 128  # points that are placed among the nodes together


class Layout(NamedTuple):
    """A grid of nodes, as kernels see it. A further layer along each axis gives every cell its corners."""

    origin: Vector
    to_nodes: Matrix
    periods: Vector  # in nodes; 0 along an open axis
    per_period: Vector
    limits: Vector  # the furthest place along each axis
    across: int  # what a step along the first axis adds to a node's number
    down: int  # and one along the second


@inner(forceinline=True, _nrt=False)
def point_of(x: np.ndarray, n: int) -> Vector:
    return x[3 * n], x[3 * n + 1], x[3 * n + 2]


@inner(forceinline=True)
def _along(place: float, period: float, per_period: float, limit: float) -> tuple[float, float]:
    """Return the node before a place, and the share of the way to the next. A lost atom's NaN goes to node 0."""
    place -= np.floor(place * per_period) * period
    place = min(place, limit - 1e-9) if place > 0 else 0.0
    return np.floor(place), place - np.floor(place)


@inner(forceinline=True)
def cell_of(point: Vector, layout: Layout) -> tuple[float, float, float, float]:
    """Return the first node of a point's cell, and how far the point lies through the cell along each axis."""
    origin, to_nodes, periods, per_period, limits, across, down = layout
    place = turned(minus(point, origin), to_nodes)
    i, u = _along(place[0], periods[0], per_period[0], limits[0])
    j, v = _along(place[1], periods[1], per_period[1], limits[1])
    k, w = _along(place[2], periods[2], per_period[2], limits[2])
    return i * across + j * down + k, u, v, w


@inner(_nrt=False)
def _place(x: np.ndarray, layout: Layout, firsts: np.ndarray, shares: np.ndarray) -> None:
    """Do the same for a batch, in vector lanes. ``shares`` has a batch for each axis."""
    use_widest_vectors()
    for n in range(len(x) // 3):
        first, shares[n], shares[BATCH + n], shares[2 * BATCH + n] = cell_of(point_of(x, n), layout)
        firsts[n] = np.int32(first)


@kernel
def cells_of(x: np.ndarray, layout: Layout) -> np.ndarray:
    cells, shares = np.empty(len(x) // 3, np.int32), np.empty(3 * BATCH)
    for start in range(0, len(cells), BATCH):
        _place(x[3 * start : 3 * (start + BATCH)], layout, cells[start:], shares)
    return cells


@kernel
def less(x: np.ndarray, layout: Layout, table: np.ndarray, moved: np.ndarray) -> None:
    """Fill in ``moved`` (N, 3): each point less the vector that a table of the nodes has there."""
    firsts, shares = np.empty(BATCH, np.int32), np.empty(3 * BATCH)
    for start in range(0, len(moved), BATCH):
        own, out = x[3 * start : 3 * (start + BATCH)], moved[start:]
        _place(own, layout, firsts, shares)
        for n in range(len(own) // 3):
            u, v, w = shares[n], shares[BATCH + n], shares[2 * BATCH + n]
            blend = trilinear(table, 4 * firsts[n], 4 * layout.across, 4 * layout.down, u, v, w)
            set_row(out, n, minus(point_of(own, n), blend))


@inner(_nrt=False)
def _waves_at(
    x: np.ndarray, to_phases: np.ndarray, shifts: np.ndarray, table: np.ndarray, axes: np.ndarray, phases: np.ndarray,
    own: np.ndarray,
) -> None:  # fmt: skip
    """Fill in a row of ``own`` for each point, with the cosine and sine of each wave."""
    use_widest_vectors()
    count = len(x) // 3
    for n in range(count):
        axes[n], axes[BATCH + n], axes[2 * BATCH + n] = point_of(x, n)
    for g in range(np.uint64(len(shifts))):
        wave, shift = row_of(to_phases, g), shifts[g]
        for n in range(count):
            phase = np.rint(dot((axes[n], axes[BATCH + n], axes[2 * BATCH + n]), wave) + shift)
            phases[n] = np.int32(phase - np.floor(phase * (1 / TURN)) * TURN) & np.int32(TURN - 1)
        for n in range(np.uint64(count)):
            own[n, g] = table[np.uint32(phases[n])]


@inner(_nrt=False)
def _spread(firsts: np.ndarray, shares: np.ndarray, own: np.ndarray, layout: Layout, sums: np.ndarray) -> None:
    """Add each row of ``own`` to the eight nodes of its cell."""
    use_widest_vectors()
    lanes = own.shape[1]
    across, down = layout.across * lanes, layout.down * lanes
    for lane in range(0, lanes, 16):
        for n in range(len(firsts)):
            u, v = int(shares[n] * SHARES + 0.5), int(shares[BATCH + n] * SHARES + 0.5)
            w, node, row = int(shares[2 * BATCH + n] * SHARES + 0.5), firsts[n] * lanes + lane, n * lanes + lane
            _add_pair(sums, node, own, row, (SHARES - u) * (SHARES - v), w)
            _add_pair(sums, node + down, own, row, (SHARES - u) * v, w)
            _add_pair(sums, node + across, own, row, u * (SHARES - v), w)
            _add_pair(sums, node + across + down, own, row, u * v, w)


@inner(forceinline=True, _nrt=False)
def _add_pair(sums: np.ndarray, node: int, own: np.ndarray, row: int, weight: int, further_share: int) -> None:
    add_sixteen(sums, node, own, row, weight * (SHARES - further_share))
    add_sixteen(sums, node + own.shape[1], own, row, weight * further_share)


@kernel
def add_waves(
    x: np.ndarray, straightened: np.ndarray, layout: Layout, to_phases: np.ndarray, shifts: np.ndarray, waves: Waves,
    sums: np.ndarray,
) -> None:  # fmt: skip
    """Add the waves of the ``straightened`` atoms, and their weights, to the nodes about where they are."""
    table = waves.table.view(np.int16).astype(np.int32).view(np.int64)
    firsts, phases, shares = np.empty(BATCH, np.int32), np.empty(BATCH, np.int32), np.empty(3 * BATCH)
    own = np.zeros((BATCH, sums.shape[3]), np.int32)
    own[:, waves.lanes - 1] = HEIGHT
    for start in range(0, len(x), 3 * BATCH):
        batch = straightened[start : start + 3 * BATCH]
        _waves_at(batch, to_phases, shifts, table, shares, phases, own.view(np.int64))
        _place(x[start : start + 3 * BATCH], layout, firsts, shares)
        _spread(firsts[: len(batch) // 3], shares, own, layout, sums)
