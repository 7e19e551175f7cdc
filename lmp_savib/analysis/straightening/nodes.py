"""A coarse grid of nodes over a crystal, and the way between them and its atoms.

Each atom counts for the eight nodes about it, with trilinear weights, and is moved by the same blend of theirs.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmp_savib.core.compiling.vectors import as_matrix
from lmp_savib.core.lattice import Lattice

from .kernels import Layout, cells_of
from .thresholds import NODE_RISE, NODE_SPACING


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
        steepness = lattice.local_fit.steepness if lattice.local_fit and not lattice.fits_throughout else 0
        spacing = NODE_SPACING / (2 if steepness * NODE_SPACING > NODE_RISE else 1)
        cells = np.maximum(np.rint(box.widths / (spacing * lattice.spacing)), 1).astype(int)
        first, steps = box.fractions(anchor) * cells % 1 - 1, box.cell / cells[:, None]
        return cls(
            box.origin + first @ steps, steps, tuple(np.where(box.periodic, cells, cells + 2).tolist()), box.periodic
        )

    def within(self, corners: np.ndarray) -> "Nodes":
        """Leave out the layers of nodes that lie beyond the ``corners`` (8, 3) of the material."""
        layers = np.clip((corners - self.origin) @ self.to_nodes, 0, np.array(self.shape) - 2).astype(int)
        first = np.where(self.periodic, 0, layers.min(axis=0))
        shape = np.where(self.periodic, self.shape, layers.max(axis=0) - first + 2)
        return replace(self, origin=self.origin + first @ self.steps, shape=tuple(shape.tolist()))

    def halved(self) -> "Nodes":
        """Return a grid that is twice as fine."""
        shape = 2 * np.array(self.shape) - ~np.array(self.periodic)
        return replace(self, steps=self.steps / 2, shape=tuple(shape.tolist()))

    def cells_of(self, points: np.ndarray) -> np.ndarray:
        """Return (N,) the number of the cell that each point lies in. Points beyond an open end go to its last cell."""
        return cells_of(np.ascontiguousarray(points, float).ravel(), self.layout)

    def all_cells(self) -> np.ndarray:
        """Return the numbers of the cells, in rising order."""
        padded = np.add(self.shape, 1)
        return np.arange(padded.prod()).reshape(padded)[:-1, :-1, :-1].ravel()

    def middles(self, cells: np.ndarray) -> np.ndarray:
        """Return (N, 3) the centres of cells, in Å."""
        return self.origin + (np.column_stack(self._indices(cells)) + 0.5) @ self.steps

    def about(self, cells: np.ndarray) -> np.ndarray:
        """Return a bool for each cell's number: whether it is among these cells, or touches one."""
        is_near = np.zeros(np.add(self.shape, 1), bool)
        is_near.flat[cells] = True
        for axis, is_periodic in enumerate(self.periodic):
            layers = is_near.swapaxes(0, axis)[:-1]
            before = layers.copy()
            layers[1:] |= before[:-1]
            layers[:-1] |= before[1:]
            layers[[0, -1]] |= before[[-1, 0]] & is_periodic
        return is_near.ravel()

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
        """Return (E, 2) the places in a list of cells of those that share a face."""
        places = np.full(np.add(self.shape, 1), -1, np.int32)
        places.flat[cells], links = np.arange(len(cells)), []
        for axis, is_periodic in enumerate(self.periodic):
            layers = places.swapaxes(0, axis)
            layers[-1] = layers[0] if is_periodic else -1
            onward = places.ravel()[cells + places.strides[axis] // places.itemsize]
            links.append(np.column_stack([np.flatnonzero(onward >= 0), onward[onward >= 0]]))
        return np.vstack(links)

    @cached_property
    def to_nodes(self) -> np.ndarray:
        return np.linalg.inv(self.steps)

    def padded(self, vectors: np.ndarray) -> np.ndarray:
        """Lay out a vector at each node, (X, Y, Z, 3), as the kernels read it."""
        table = np.zeros((*np.add(self.shape, 1), 4))
        table[..., :3] = np.pad(vectors, ((0, 1), (0, 1), (0, 1), (0, 0)), "wrap")
        return table

    @cached_property
    def layout(self) -> Layout:
        return self.layout_of(np.zeros(3, int), np.array(self.shape))

    def layout_of(self, first: np.ndarray, cells: np.ndarray) -> Layout:
        """Describe a block of ``cells`` (3,) from the ``first`` (3,) on. It may wrap around the grid."""
        shape, periodic = np.array(self.shape), np.array(self.periodic)
        limits = np.where(periodic, cells, np.minimum(cells, shape - 1 - first))
        periods, per_period, ends = as_matrix(np.array([shape * periodic, periodic / shape, limits]))
        (x, y, z), (_, rows, down) = (self.origin + first @ self.steps).tolist(), (cells + 1).tolist()
        return Layout((x, y, z), as_matrix(self.to_nodes), periods, per_period, ends, rows * down, down)

    def block_about(self, chunks: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the first cell (3,) and the size (3,) of a small block that holds all these points."""
        is_used = [np.zeros(count, bool) for count in self.shape]
        for points in chunks:
            cells = self.cells_of(points)
            for used, layers in zip(is_used, self._indices(cells[np.diff(cells, prepend=-1) != 0]), strict=True):
                used[layers] = True
        first, size = np.zeros(3, int), np.ones(3, int)
        for axis, used in enumerate(is_used):
            if len(layers := np.flatnonzero(used)):
                gaps = np.diff(layers, append=layers[0] + len(used))
                last = gaps.argmax() if self.periodic[axis] else -1
                # A cell more before them keeps rounding errors from taking a point round the grid.
                first[axis] = layers[(last + 1) % len(layers)] - self.periodic[axis]
                size[axis] = min(len(used) - gaps[last] + 1 + self.periodic[axis], len(used))
        return first, size
