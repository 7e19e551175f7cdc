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
def slot_of(cell: Vector, basis: float, window: Numbering) -> float:
    """-1 outside the window."""
    u, v, w = plus(turned(cell, window.to_periods), window.start)
    u, v = np.floor((u - np.floor(u)) * window.period[0]), np.floor((v - np.floor(v)) * window.period[1])
    w = np.floor((w - np.floor(w)) * window.period[2])
    is_inside = (u < window.shape[0]) & (v < window.shape[1]) & (w < window.shape[2])
    return ((w * window.shape[1] + v) * window.shape[0] + u) * window.kinds + basis if is_inside else -1.0


@kernel
def slots_about(cells: np.ndarray, basis: np.ndarray, steps: np.ndarray, window: Numbering) -> np.ndarray:
    """(N, S) the slots that steps lead to from N sites. ``steps`` (B, 4, S) has their cells and new basis indices."""
    found = np.empty((len(cells), steps.shape[2]), np.int64)
    for n in range(len(cells)):
        (i, j, k), b = row_of(cells, n), basis[n]
        for s in range(np.uint64(steps.shape[2])):
            found[n, s] = slot_of((i + steps[b, 0, s], j + steps[b, 1, s], k + steps[b, 2, s]), steps[b, 3, s], window)
    return found


@kernel
def sites_in(
    slots: np.ndarray, window: Numbering, low: Vector, start: Vector, m: Matrix, to_cells: Matrix
) -> np.ndarray:
    """(N, 4) the cell and basis index of each slot, from the grid's ``start``, triangular form and ``to_primitive``."""
    found, (n0, n1, _), (p0, p1, p2) = np.empty((len(slots), 4), np.int32), window.shape, window.period
    for n in range(len(slots)):
        brick = np.floor(slots[n] / window.kinds)
        row = np.floor(brick / n0)
        plane = np.floor(row / n1)
        x, y, z = plus((brick - row * n0, row - plane * n1, plane), low)
        x, y, z = minus((x - np.floor(x / p0) * p0, y - np.floor(y / p1) * p1, z - np.floor(z / p2) * p2), start)
        y += np.ceil(z * m[2][1] / m[2][2])
        x += np.ceil(((y * m[2][2] - z * m[2][1]) * m[1][0] + z * m[2][0] * m[1][1]) / (m[1][1] * m[2][2]))
        found[n, 0], found[n, 1], found[n, 2] = turned((x, y, z), to_cells)
        found[n, 3] = slots[n] - brick * window.kinds
    return found
