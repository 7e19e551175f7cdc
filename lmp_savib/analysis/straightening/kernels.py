"""This module holds the kernels that pass values between points and the eight nodes about each.

Points come as a flat array ``x`` (3N,) in Å, with x, y and z in turn. They are worked on in batches, so that each step
is a short loop that the processor can do for several points at once. A point's *fractions* say how far it lies through
its cell along each axis. Those of a batch are an array (3 * BATCH,), with one axis after the other.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.hints import add_sixteen, trilinear, use_widest_vectors
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, dot, minus, row_of, set_row, turned
from lmp_savib.core.waves import HEIGHT, TURN, Waves

SHARES = 16  # an atom's weight is shared between two nodes in steps of 1 / this, so that sums are whole numbers
WHOLE_ATOM = SHARES**3  # the sum of an atom's shares over its eight nodes
BATCH = 128  # points that are worked on together
TABLE_ROW = 4  # numbers for each node in the table that ``trilinear`` reads: a vector and one of padding
VECTOR_LANES = 16  # numbers that ``add_sixteen`` adds at once


class Layout(NamedTuple):
    """This is a block of nodes as kernels see it. One more layer along each axis gives every cell its far corners."""

    origin: Vector  # Å: the block's first node
    to_nodes: Matrix  # 1/Å: takes an offset from there to coordinates, in nodes
    periods: Vector  # of the whole grid, in nodes; 0 along an open axis
    inverse_periods: Vector  # also 0 along an open axis
    limits: Vector  # the greatest coordinate along each axis
    across: int  # what a step along the first axis adds to a node's number
    down: int  # the same for the second axis; a step along the third adds 1


def flattened(points: np.ndarray) -> np.ndarray:
    """Return ``points`` (N, 3) as the flat array (3N,) that the kernels take."""
    return np.ascontiguousarray(points, float).ravel()


@inner(forceinline=True, _nrt=False)
def point_of(x: np.ndarray, n: int) -> Vector:
    """Return point ``n`` of a flat array."""
    return x[3 * n], x[3 * n + 1], x[3 * n + 2]


@inner(forceinline=True)
def _layer_and_fraction(coordinate: float, period: float, inverse_period: float, limit: float) -> tuple[float, float]:
    """Return the layer of nodes before a coordinate, and the fraction of the way to the next. NaN goes to layer 0."""
    coordinate -= np.floor(coordinate * inverse_period) * period
    coordinate = min(coordinate, limit - 1e-9) if coordinate > 0 else 0.0  # the limit itself is in no cell
    return np.floor(coordinate), coordinate - np.floor(coordinate)


@inner(forceinline=True)
def cell_of(point: Vector, layout: Layout) -> tuple[float, float, float, float]:
    """Return the number of a point's cell, which is that of its first node, and the point's three fractions."""
    origin, to_nodes, periods, inverse_periods, limits, across, down = layout
    coordinates = turned(minus(point, origin), to_nodes)
    i, u = _layer_and_fraction(coordinates[0], periods[0], inverse_periods[0], limits[0])
    j, v = _layer_and_fraction(coordinates[1], periods[1], inverse_periods[1], limits[1])
    k, w = _layer_and_fraction(coordinates[2], periods[2], inverse_periods[2], limits[2])
    return i * across + j * down + k, u, v, w


@inner(_nrt=False)
def _locate_batch(x: np.ndarray, layout: Layout, cells: np.ndarray, fractions: np.ndarray) -> None:
    """Fill in the ``cells`` and ``fractions`` of a batch of points."""
    use_widest_vectors()
    for n in range(len(x) // 3):
        cell, fractions[n], fractions[BATCH + n], fractions[2 * BATCH + n] = cell_of(point_of(x, n), layout)
        cells[n] = np.int32(cell)


@kernel
def cells_of(x: np.ndarray, layout: Layout) -> np.ndarray:
    """Return (N,) the number of each point's cell."""
    cells, fractions = np.empty(len(x) // 3, np.int32), np.empty(3 * BATCH)
    for start in range(0, len(cells), BATCH):
        _locate_batch(x[3 * start : 3 * (start + BATCH)], layout, cells[start:], fractions)
    return cells


@kernel
def straighten_points(x: np.ndarray, layout: Layout, table: np.ndarray, straight: np.ndarray) -> None:
    """Fill ``straight`` (N, 3) with each point minus the displacement there, which a bend's ``table`` gives in Å."""
    cells, fractions = np.empty(BATCH, np.int32), np.empty(3 * BATCH)
    across, down = TABLE_ROW * layout.across, TABLE_ROW * layout.down
    for start in range(0, len(straight), BATCH):
        batch, out = x[3 * start : 3 * (start + BATCH)], straight[start:]
        _locate_batch(batch, layout, cells, fractions)
        for n in range(len(batch) // 3):
            u, v, w = fractions[n], fractions[BATCH + n], fractions[2 * BATCH + n]
            displacement = trilinear(table, TABLE_ROW * cells[n], across, down, u, v, w)
            set_row(out, n, minus(point_of(batch, n), displacement))


@inner(_nrt=False)
def _waves_of_batch(
    x: np.ndarray, to_phases: np.ndarray, shifts: np.ndarray, table: np.ndarray, by_axis: np.ndarray,
    phases: np.ndarray, rows: np.ndarray,
) -> None:  # fmt: skip
    """Fill in the waves of each point of a batch, in the first G columns of ``rows``.

    Each entry there and in the ``table`` (TURN,) holds an int32 cosine and sine. ``by_axis`` (3 * BATCH,) and
    ``phases`` (BATCH,) are scratch space.
    """
    use_widest_vectors()
    count = len(x) // 3
    for n in range(count):
        by_axis[n], by_axis[BATCH + n], by_axis[2 * BATCH + n] = point_of(x, n)
    for g in range(np.uint64(len(shifts))):
        wave, shift = row_of(to_phases, g), shifts[g]
        for n in range(count):
            phase = np.rint(dot((by_axis[n], by_axis[BATCH + n], by_axis[2 * BATCH + n]), wave) + shift)
            phases[n] = np.int32(phase - np.floor(phase * (1 / TURN)) * TURN) & np.int32(TURN - 1)
        for n in range(np.uint64(count)):
            rows[n, g] = table[np.uint32(phases[n])]


@inner(_nrt=False)
def _add_to_nodes(cells: np.ndarray, fractions: np.ndarray, rows: np.ndarray, layout: Layout, sums: np.ndarray) -> None:
    """Share each point's row of ``rows`` (BATCH, lanes) among the ``sums`` of its eight nodes, by trilinear weights."""
    use_widest_vectors()
    lanes = rows.shape[1]
    across, down = layout.across * lanes, layout.down * lanes
    for lane in range(0, lanes, VECTOR_LANES):
        for n in range(len(cells)):
            u = int(fractions[n] * SHARES + 0.5)
            v = int(fractions[BATCH + n] * SHARES + 0.5)
            w = int(fractions[2 * BATCH + n] * SHARES + 0.5)
            node, row = cells[n] * lanes + lane, n * lanes + lane
            _add_to_pair(sums, node, rows, row, (SHARES - u) * (SHARES - v), w)
            _add_to_pair(sums, node + down, rows, row, (SHARES - u) * v, w)
            _add_to_pair(sums, node + across, rows, row, u * (SHARES - v), w)
            _add_to_pair(sums, node + across + down, rows, row, u * v, w)


@inner(forceinline=True, _nrt=False)
def _add_to_pair(sums: np.ndarray, node: int, rows: np.ndarray, row: int, weight: int, next_share: int) -> None:
    """Share sixteen numbers, times ``weight``, between a node and the next along the third axis.

    ``node`` and ``row`` are flat indices into ``sums`` and ``rows``. The next node gets ``next_share`` out of SHARES.
    """
    add_sixteen(sums, node, rows, row, weight * (SHARES - next_share))
    add_sixteen(sums, node + rows.shape[1], rows, row, weight * next_share)


@kernel
def add_waves(
    x: np.ndarray, straight: np.ndarray, layout: Layout, to_phases: np.ndarray, shifts: np.ndarray, waves: Waves,
    sums: np.ndarray,
) -> None:  # fmt: skip
    """Add the atoms' waves and weights to the int32 ``sums`` (I, J, K, lanes) of the nodes about their real positions.

    The waves are those at the ``straight`` positions (3N,). A position's product with ``to_phases`` (G, 3), plus
    ``shifts`` (G,), gives their phases, in steps of which TURN make a full turn.
    """
    table = waves.table.view(np.int16).astype(np.int32).view(np.int64)  # one load then gives a cosine and a sine
    cells, phases, fractions = np.empty(BATCH, np.int32), np.empty(BATCH, np.int32), np.empty(3 * BATCH)
    rows = np.zeros((BATCH, sums.shape[3]), np.int32)
    rows[:, waves.lanes - 1] = HEIGHT  # the lane of the weight
    for start in range(0, len(x), 3 * BATCH):
        batch = straight[start : start + 3 * BATCH]
        _waves_of_batch(batch, to_phases, shifts, table, fractions, phases, rows.view(np.int64))
        _locate_batch(x[start : start + 3 * BATCH], layout, cells, fractions)
        _add_to_nodes(cells[: len(batch) // 3], fractions, rows, layout, sums)
