"""Converts between a site's cell and its slot in a subgrid, in kernels. ``grid.py`` explains bins and slots."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, minus, plus, row_of, turned


class Numbering(NamedTuple):
    """A numbering describes a subgrid in plain floats, so that a kernel can work out slots with vector instructions."""

    to_periods: Matrix  # from cells to fractions of the grid
    start: Vector  # where the lattice's origin lies in those fractions, from the subgrid's corner
    period: Vector  # the size of the whole grid, in bins
    shape: Vector  # the size of the subgrid, in bins
    kinds: float  # the number of sites in a cell


@inner(forceinline=True)
def slot_of(cell: Vector, basis: float, subgrid: Numbering) -> float:
    """Return the slot, as a float, of the site with this cell and basis index, or -1 if it is outside the subgrid."""
    u, v, w = plus(turned(cell, subgrid.to_periods), subgrid.start)
    u, v = np.floor((u - np.floor(u)) * subgrid.period[0]), np.floor((v - np.floor(v)) * subgrid.period[1])
    w = np.floor((w - np.floor(w)) * subgrid.period[2])
    is_inside = (u < subgrid.shape[0]) & (v < subgrid.shape[1]) & (w < subgrid.shape[2])
    return ((w * subgrid.shape[1] + v) * subgrid.shape[0] + u) * subgrid.kinds + basis if is_inside else -1.0


@kernel
def slots_about(cells: np.ndarray, basis: np.ndarray, steps: np.ndarray, subgrid: Numbering) -> np.ndarray:
    """Return the slots (N, S) that S steps lead to from the sites with these ``cells`` (N, 3) and basis indices.

    ``steps`` (B, 4, S) holds, for each basis index, the steps in cells and the basis index that each ends on.
    """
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
    """Return the cell and basis index (N, 4) of the site in each of the ``slots``.

    ``low`` is the subgrid's first bin. ``start``, ``m`` and ``to_cells`` are the grid's ``start``, ``triangular`` and
    ``to_primitive``.
    """
    found = np.empty((len(slots), 4), np.int32)
    n0, n1, _ = subgrid.shape
    p0, p1, p2 = subgrid.period
    for n in range(len(slots)):
        # Find the slot's bin, and wrap it into the grid.
        bin_number = np.floor(slots[n] / subgrid.kinds)
        row = np.floor(bin_number / n0)
        plane = np.floor(row / n1)
        x, y, z = plus((bin_number - row * n0, row - plane * n1, plane), low)
        x, y, z = minus((x - np.floor(x / p0) * p0, y - np.floor(y / p1) * p1, z - np.floor(z / p2) * p2), start)
        # Solve for the one cell in that bin. The period is triangular, so z gives y, and both give x.
        y += np.ceil(z * m[2][1] / m[2][2])
        x += np.ceil(((y * m[2][2] - z * m[2][1]) * m[1][0] + z * m[2][0] * m[1][1]) / (m[1][1] * m[2][2]))
        found[n, 0], found[n, 1], found[n, 2] = turned((x, y, z), to_cells)
        found[n, 3] = slots[n] - bin_number * subgrid.kinds
    return found
