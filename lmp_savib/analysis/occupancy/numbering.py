"""Between a site's cell and its slot in a window of the grid, in kernels. ``grid.py`` explains the bricks."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, minus, plus, row_of, turned


class Numbering(NamedTuple):
    to_periods: Matrix  # from cells to fractions of the grid
    start: Vector  # where the lattice's origin lies in those, from the window's corner
    period: Vector  # bricks of the grid
    shape: Vector  # and of the window
    kinds: float  # sites in a cell


@inner(forceinline=True)
def slot_of(cell: Vector, basis: float, subgrid: Numbering) -> float:
    """-1 outside the window."""
    u, v, w = plus(turned(cell, subgrid.to_periods), subgrid.start)
    u, v = np.floor((u - np.floor(u)) * subgrid.period[0]), np.floor((v - np.floor(v)) * subgrid.period[1])
    w = np.floor((w - np.floor(w)) * subgrid.period[2])
    is_inside = (u < subgrid.shape[0]) & (v < subgrid.shape[1]) & (w < subgrid.shape[2])
    return ((w * subgrid.shape[1] + v) * subgrid.shape[0] + u) * subgrid.kinds + basis if is_inside else -1.0


@kernel
def slots_about(cells: np.ndarray, basis: np.ndarray, steps: np.ndarray, subgrid: Numbering) -> np.ndarray:
    """(N, S) the slots that steps lead to from N sites. ``steps`` (B, 4, S) has their cells and new basis indices."""
    found = np.empty((len(cells), steps.shape[2]), np.int64)
    for n in range(len(cells)):
        (i, j, k), b = row_of(cells, n), basis[n]
        for s in range(np.uint64(steps.shape[2])):
            found[n, s] = slot_of((i + steps[b, 0, s], j + steps[b, 1, s], k + steps[b, 2, s]), steps[b, 3, s], subgrid)
    return found


@kernel
def sites_in(
    slots: np.ndarray, subgrid: Numbering, low: Vector, start: Vector, m: Matrix, to_cells: Matrix
) -> np.ndarray:
    """(N, 4) the cell and basis index of each slot, from the grid's ``start``, triangular form and ``to_primitive``."""
    found, (n0, n1, _), (p0, p1, p2) = np.empty((len(slots), 4), np.int32), subgrid.shape, subgrid.period
    for n in range(len(slots)):
        bin_number = np.floor(slots[n] / subgrid.kinds)
        row = np.floor(bin_number / n0)
        plane = np.floor(row / n1)
        x, y, z = plus((bin_number - row * n0, row - plane * n1, plane), low)
        x, y, z = minus((x - np.floor(x / p0) * p0, y - np.floor(y / p1) * p1, z - np.floor(z / p2) * p2), start)
        y += np.ceil(z * m[2][1] / m[2][2])
        x += np.ceil(((y * m[2][2] - z * m[2][1]) * m[1][0] + z * m[2][0] * m[1][1]) / (m[1][1] * m[2][2]))
        found[n, 0], found[n, 1], found[n, 2] = turned((x, y, z), to_cells)
        found[n, 3] = slots[n] - bin_number * subgrid.kinds
    return found
