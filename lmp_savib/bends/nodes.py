"""A coarse grid of nodes over a crystal, and the way between them and its atoms.

Each atom counts for the eight nodes about it, with trilinear weights, and is moved by the same blend of theirs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..compiling.hints import add_multiple, use_widest_vectors
from ..compiling.kernels import inner, kernel
from ..compiling.vectors import Matrix, Vector, as_matrix, dot, minus, plus, row_of, scaled, set_row, turned
from ..crystal.lattice import Lattice
from ..crystal.waves import HEIGHT, TURN, WEIGHT, Waves, waves_of
from ..ranks import Ranks
from .thresholds import NODE_RISE, NODE_SPACING

WHOLE_ATOM = 1024  # the sum of an atom's eight weights, which are whole numbers
BATCH = 128  # atoms that are placed among the nodes together


class _Layout(NamedTuple):
    origin: Vector
    to_nodes: Matrix
    periods: Vector  # in nodes; 0 along an open axis
    per_period: Vector
    limits: Vector  # the furthest place along each axis
    corners: np.ndarray  # (8,) from the first node of a cell to each of its nodes, in the padded grid


@dataclass(frozen=True, eq=False)
class Nodes:
    """Node (i, j, k) lies at ``origin + (i, j, k) @ steps``."""

    origin: np.ndarray  # (3,) Å
    steps: np.ndarray  # (3, 3) Å, along the box vectors
    shape: tuple[int, ...]
    periodic: tuple[bool, bool, bool]

    @classmethod
    def over_box(cls, lattice: Lattice, anchor: np.ndarray) -> "Nodes":
        """Cover the lattice's box, with a node on the ``anchor``."""
        box = lattice.box
        steepness = lattice.probing.steepness if lattice.probing and not lattice.in_step else 0
        spacing = NODE_SPACING / (2 if steepness * NODE_SPACING > NODE_RISE else 1)
        cells = np.maximum(np.rint(box.widths / (spacing * lattice.spacing)), 1).astype(int)
        first, steps = box.fractions(anchor) * cells % 1 - 1, box.cell / cells[:, None]
        return cls(
            box.origin + first @ steps, steps, tuple(np.where(box.periodic, cells, cells + 2).tolist()), box.periodic
        )

    def without_vacuum(self, sample: np.ndarray, ranks: Ranks) -> "Nodes":
        """Collective. Leave out the layers of nodes that lie beyond a ``sample`` (N, 3) of the atoms."""
        first, shape = np.zeros(3), list(self.shape)
        for axis in np.flatnonzero(~np.array(self.periodic)).tolist():
            layers = np.clip((sample - self.origin) @ self.to_nodes[:, axis], 0, shape[axis] - 2)
            filled = ranks.sum(np.bincount(layers.astype(int), minlength=shape[axis]))
            low, high = np.flatnonzero(filled >= min(2, filled.max()))[[0, -1]].tolist()  # one atom may be in flight
            first[axis], shape[axis] = low, high - low + 2
        return replace(self, origin=self.origin + first @ self.steps, shape=tuple(shape))

    def halved(self) -> "Nodes":
        """Return a grid that is twice as fine."""
        shape = 2 * np.array(self.shape) - ~np.array(self.periodic)
        return replace(self, steps=self.steps / 2, shape=tuple(shape.tolist()))

    def cells_of(self, points: np.ndarray) -> np.ndarray:
        """Return (N,) the number of the cell that each point lies in. Points beyond an open end go to its last cell."""
        return _cells_of(np.ascontiguousarray(points, float).ravel(), self._layout)

    def all_cells(self) -> np.ndarray:
        """Return the numbers of the cells, in rising order."""
        padded = np.add(self.shape, 1)
        return np.arange(padded.prod()).reshape(padded)[:-1, :-1, :-1].ravel()

    def middles(self, cells: np.ndarray) -> np.ndarray:
        """Return (N, 3) the centres of cells, in Å."""
        return self.origin + (np.column_stack(self._indices(cells)) + 0.5) @ self.steps

    def about(self, cells: np.ndarray) -> np.ndarray:
        """Return these cells and all that touch them."""
        for step in self.steps:
            cells = np.unique(self.cells_of((self.middles(cells)[:, None] + [-step, 0 * step, step]).reshape(-1, 3)))
        return cells

    def run_through(self, cells: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return for each cell whether its group has a cell in every layer along some periodic axis."""
        found = np.zeros(len(cells), bool)
        for layers, count, is_periodic in zip(self._indices(cells), self.shape, self.periodic, strict=True):
            if is_periodic:
                found |= np.bincount(np.unique(groups * count + layers) // count)[groups] == count
        return found

    def _indices(self, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.unravel_index(cells, np.add(self.shape, 1))

    def sharing_faces(self, cells: np.ndarray) -> np.ndarray:
        """Return (E, 2) the places in a sorted list of cells of those that share a face."""
        onward = self.cells_of((self.middles(cells)[:, None] + self.steps).reshape(-1, 3))
        found = np.flatnonzero(np.isin(onward, cells))
        return np.column_stack([found // 3, np.searchsorted(cells, onward[found])])

    @cached_property
    def to_nodes(self) -> np.ndarray:
        return np.linalg.inv(self.steps)

    def no_sums(self, lattice: Lattice) -> np.ndarray:
        """Return the empty array that ``add_waves`` adds to. It has a further layer of nodes along each axis."""
        return np.zeros((*np.add(self.shape, 1), waves_of(lattice.structure).lanes), np.int32)

    def add_waves(self, positions: np.ndarray, straightened: np.ndarray, lattice: Lattice, sums: np.ndarray) -> None:
        """Add the waves that atoms have at their ``straightened`` places to the nodes about their ``positions``."""
        waves = waves_of(lattice.structure)
        to_phases = np.ascontiguousarray(TURN * waves.indices @ lattice.inverse.T)
        shifts = waves.shifts - to_phases @ lattice.origin
        _add_waves(positions.ravel(), straightened.ravel(), self._layout, to_phases, shifts, waves, sums)

    def folded(self, sums: np.ndarray) -> np.ndarray:
        """Add the further layers to the nodes that they are periodic images of, and drop them."""
        for axis in range(3):
            layers = sums.swapaxes(0, axis)
            layers[0] += layers[-1]
        return sums[:-1, :-1, :-1]

    def padded(self, vectors: np.ndarray) -> np.ndarray:
        """Lay out a vector at each node, (X, Y, Z, 3), as ``less`` reads it."""
        return np.pad(vectors, ((0, 1), (0, 1), (0, 1), (0, 0)), "wrap").reshape(-1, 3).copy()

    def less(self, points: np.ndarray, table: np.ndarray) -> np.ndarray:
        """Subtract from points (N, 3) the vector that a ``padded`` table has at each."""
        return _less(np.ascontiguousarray(points, float).ravel(), self._layout, table)

    @cached_property
    def _layout(self) -> _Layout:
        shape, periodic = np.array(self.shape), np.array(self.periodic)
        strides = np.array([(shape[1] + 1) * (shape[2] + 1), shape[2] + 1, 1])
        periods, per_period, limits = as_matrix(np.array([shape * periodic, periodic / shape, shape + periodic - 1]))
        corners, (x, y, z) = strides @ np.indices((2, 2, 2)).reshape(3, 8), self.origin.tolist()
        return _Layout((x, y, z), as_matrix(self.to_nodes), periods, per_period, limits, corners)


@inner(forceinline=True)
def _along(place: float, period: float, per_period: float, limit: float) -> tuple[float, float]:
    """Return the node before a place, and the share of the way to the next. A lost atom's NaN goes to node 0."""
    place -= np.floor(place * per_period) * period
    place = min(place, limit - 1e-9) if place > 0 else 0.0
    return np.floor(place), place - np.floor(place)


@inner(_nrt=False)
def _place(x: np.ndarray, layout: _Layout, firsts: np.ndarray, weights: np.ndarray) -> None:
    """Fill in the first node of each point's cell, and the weights (8 * BATCH,) of the cell's nodes."""
    use_widest_vectors()
    origin, to_nodes, periods, per_period, limits, corners = layout
    across, down = float(corners[4]), float(corners[2])
    for n in range(len(x) // 3):
        place = turned(minus((x[3 * n], x[3 * n + 1], x[3 * n + 2]), origin), to_nodes)
        i, u = _along(place[0], periods[0], per_period[0], limits[0])
        j, v = _along(place[1], periods[1], per_period[1], limits[1])
        k, w = _along(place[2], periods[2], per_period[2], limits[2])
        firsts[n] = np.int32(i * across + j * down + k)
        near, far = (1 - u) * (1 - w), u * (1 - w)
        weights[n], weights[4 * BATCH + n] = near * (1 - v), far * (1 - v)
        weights[2 * BATCH + n], weights[6 * BATCH + n] = near * v, far * v
        near, far = (1 - u) * w, u * w
        weights[BATCH + n], weights[5 * BATCH + n] = near * (1 - v), far * (1 - v)
        weights[3 * BATCH + n], weights[7 * BATCH + n] = near * v, far * v


@kernel
def _cells_of(x: np.ndarray, layout: _Layout) -> np.ndarray:
    cells, weights = np.empty(len(x) // 3, np.int32), np.empty(8 * BATCH)
    for start in range(0, len(cells), BATCH):
        _place(x[3 * start : 3 * (start + BATCH)], layout, cells[start:], weights)
    return cells


@inner(forceinline=True, _nrt=False)
def _blend(table: np.ndarray, node: int, weight: float, total: Vector) -> Vector:
    return plus(total, scaled(row_of(table, np.uint64(node)), weight))


@kernel(fastmath={"contract"})
def _less(x: np.ndarray, layout: _Layout, table: np.ndarray) -> np.ndarray:
    moved, across, down = np.empty((len(x) // 3, 3)), layout.corners[4], layout.corners[2]
    firsts, weights = np.empty(BATCH, np.int32), np.empty(8 * BATCH)
    for start in range(0, len(moved), BATCH):
        _place(x[3 * start : 3 * (start + BATCH)], layout, firsts, weights)
        for n in range(np.uint64(min(BATCH, len(moved) - start))):
            row, u = np.uint64(start) + n, (0.0, 0.0, 0.0)
            for corner in range(8):
                node = firsts[n] + (corner >> 2) * across + (corner >> 1 & 1) * down + (corner & 1)
                u = _blend(table, node, weights[np.uint64(corner * BATCH) + n], u)
            first = np.uint64(3) * row
            set_row(moved, row, minus((x[first], x[first + np.uint64(1)], x[first + np.uint64(2)]), u))
    return moved


@inner(_nrt=False)
def _waves_at(
    x: np.ndarray, to_phases: np.ndarray, shifts: np.ndarray, table: np.ndarray, phases: np.ndarray, own: np.ndarray
) -> None:
    """Fill in a row of ``own`` for each point, with the cosine and sine of each wave."""
    use_widest_vectors()
    for g in range(np.uint64(len(shifts))):
        wave, shift = row_of(to_phases, g), shifts[g]
        for n in range(len(x) // 3):
            phase = np.rint(dot((x[3 * n], x[3 * n + 1], x[3 * n + 2]), wave) + shift)
            phases[n] = np.int32(phase - np.floor(phase / TURN) * TURN) & np.int32(TURN - 1)
        for n in range(np.uint64(len(x) // 3)):
            own[n, g] = table[np.uint32(phases[n])]


@kernel
def _add_waves(
    x: np.ndarray, straightened: np.ndarray, layout: _Layout, to_phases: np.ndarray, shifts: np.ndarray, waves: Waves,
    sums: np.ndarray,
) -> None:  # fmt: skip
    lanes, corners, table = waves.lanes, layout.corners, waves.table.view(np.int16).astype(np.int32).view(np.int64)
    firsts, phases, weights = np.empty(BATCH, np.int32), np.empty(BATCH, np.int32), np.empty(8 * BATCH)
    own, whole = np.zeros((BATCH, lanes), np.int32), np.empty(8 * BATCH, np.int32)
    own[:, WEIGHT] = HEIGHT
    for start in range(0, len(x), 3 * BATCH):
        _place(x[start : start + 3 * BATCH], layout, firsts, weights)
        _waves_at(straightened[start : start + 3 * BATCH], to_phases, shifts, table, phases, own.view(np.int64))
        for n in range(8 * BATCH):
            whole[n] = np.int32(weights[n] * WHOLE_ATOM + 0.5)
        for n in range(min(BATCH, (len(x) - start) // 3)):
            for lane in range(0, lanes, 8):
                for corner in range(8):
                    node = firsts[n] + corners[corner]
                    add_multiple(sums, node * lanes + lane, own, n * lanes + lane, whole[corner * BATCH + n])
