"""This module lays a coarse grid of nodes over a crystal, and says which of its cells hold a point or touch each other.

A *cell* here is the space between eight nodes. Each atom counts for the nodes of its cell with trilinear weights, and
is moved by the same blend of their displacements. A cell has the number of its first node, counted in a grid that is
padded with one more layer along each axis. Later stages also use these cells, to map melts and slip.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.vectors import as_matrix
from lmp_savib.core.lattice import Lattice

from .kernels import TABLE_ROW, Layout, cells_of, flattened
from .thresholds import NODE_RISE, NODE_SPACING


class CellBlock(NamedTuple):
    """A block is a box of cells. It may wrap round a periodic axis of the grid."""

    first: np.ndarray  # (3,) the indices of its first cell
    cells: np.ndarray  # (3,) its number of cells along each axis


@dataclass(frozen=True, eq=False)
class Nodes:
    """This is a grid whose node (i, j, k) lies at ``origin + (i, j, k) @ steps``."""

    origin: np.ndarray  # (3,) Å
    steps: np.ndarray  # (3, 3) Å, along the box vectors
    shape: tuple[int, ...]  # the numbers of nodes, X, Y and Z
    periodic: tuple[bool, bool, bool]

    @classmethod
    def over_box(cls, lattice: Lattice, anchor: np.ndarray) -> "Nodes":
        """Cover the lattice's box with nodes, one of which lies on the ``anchor`` (3,), in Å."""
        box = lattice.box
        steepness = lattice.local_fit.steepness if lattice.local_fit and not lattice.fits_throughout else 0
        spacing = NODE_SPACING / 2 if steepness * NODE_SPACING > NODE_RISE else NODE_SPACING
        cells = np.maximum(np.rint(box.widths / (spacing * lattice.spacing)), 1).astype(int)
        steps = box.cell / cells[:, None]
        first = box.fractions(anchor) * cells % 1 - 1  # up to a step before the box's corner
        shape = np.where(box.periodic, cells, cells + 2)  # an open axis needs a node beyond each end
        return cls(box.origin + first @ steps, steps, tuple(shape.tolist()), box.periodic)

    def within(self, corners: np.ndarray) -> "Nodes":
        """Trim each open axis to the cells that the material reaches, given its ``corners`` (8, 3) in Å."""
        layers = np.clip((corners - self.origin) @ self.to_nodes, 0, np.array(self.shape) - 2).astype(int)
        first = np.where(self.periodic, 0, layers.min(axis=0))
        shape = np.where(self.periodic, self.shape, layers.max(axis=0) - first + 2)
        return replace(self, origin=self.origin + first @ self.steps, shape=tuple(shape.tolist()))

    def halved(self) -> "Nodes":
        """Return a grid over the same space with steps that are half as long."""
        shape = 2 * np.array(self.shape) - ~np.array(self.periodic)
        return replace(self, steps=self.steps / 2, shape=tuple(shape.tolist()))

    @cached_property
    def to_nodes(self) -> np.ndarray:
        """The matrix (3, 3), in 1/Å, that takes an offset from the origin to coordinates in nodes."""
        return np.linalg.inv(self.steps)

    # Cells

    def cells_of(self, points: np.ndarray) -> np.ndarray:
        """Return (N,) the cell of each of the ``points`` (N, 3), in Å. One beyond an open end gets the cell there."""
        return cells_of(flattened(points), self.layout)

    def all_cells(self) -> np.ndarray:
        """Return (X * Y * Z,) the number of the cell that starts at each node, in rising order."""
        return np.arange(self._padded_shape.prod()).reshape(self._padded_shape)[:-1, :-1, :-1].ravel()

    def centres(self, cells: np.ndarray) -> np.ndarray:
        """Return (N, 3) the centres of the ``cells`` (N,), in Å."""
        return self.origin + (np.column_stack(self._indices(cells)) + 0.5) @ self.steps

    def is_near(self, cells: np.ndarray) -> np.ndarray:
        """Return for every cell number whether that cell is among the ``cells`` (N,), or touches one of them."""
        is_near = np.zeros(self._padded_shape, bool)
        is_near.flat[cells] = True
        for axis, is_periodic in enumerate(self.periodic):
            layers = is_near.swapaxes(0, axis)[:-1]
            before = layers.copy()
            layers[1:] |= before[:-1]
            layers[:-1] |= before[1:]
            layers[[0, -1]] |= before[[-1, 0]] & is_periodic
        return is_near.ravel()

    def spans_box(self, cells: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return (N,) whether each cell's group has a cell in every layer along some periodic axis.

        ``groups`` (N,) has the number of the group that each of the ``cells`` (N,) belongs to.
        """
        spans = np.zeros(len(cells), bool)
        for layers, count, is_periodic in zip(self._indices(cells), self.shape, self.periodic, strict=True):
            if is_periodic:
                layers_in_group = np.bincount(np.unique(groups * count + layers) // count)
                spans |= layers_in_group[groups] == count
        return spans

    def sharing_faces(self, cells: np.ndarray) -> np.ndarray:
        """Return (E, 2) the pairs of rows in ``cells`` (N,) whose cells share a face."""
        rows, links = np.full(self._padded_shape, -1, np.int32), []
        rows.flat[cells] = np.arange(len(cells))
        for axis, is_periodic in enumerate(self.periodic):
            layers = rows.swapaxes(0, axis)
            layers[-1] = layers[0] if is_periodic else -1
            onward = rows.ravel()[cells + rows.strides[axis] // rows.itemsize]
            links.append(np.column_stack([np.flatnonzero(onward >= 0), onward[onward >= 0]]))
        return np.vstack(links)

    @cached_property
    def _padded_shape(self) -> np.ndarray:
        """The shape (3,) of the grid in which cells are numbered."""
        return np.add(self.shape, 1)

    def _indices(self, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the layers (N,) of the ``cells`` (N,) along each of the three axes."""
        return np.unravel_index(cells, self._padded_shape)

    # What the kernels need

    def padded(self, vectors: np.ndarray) -> np.ndarray:
        """Return the ``vectors`` (X, Y, Z, 3) of the nodes as the table (X + 1, Y + 1, Z + 1, 4) that kernels read."""
        table = np.zeros((*self._padded_shape, TABLE_ROW))
        table[..., :3] = np.pad(vectors, ((0, 1), (0, 1), (0, 1), (0, 0)), "wrap")
        return table

    @property
    def whole_block(self) -> CellBlock:
        """The block of all cells."""
        return CellBlock(np.zeros(3, int), np.array(self.shape))

    @cached_property
    def layout(self) -> Layout:
        """The whole grid, as the kernels see it."""
        return self.layout_of(self.whole_block)

    def layout_of(self, block: CellBlock) -> Layout:
        """Describe a block of the grid for the kernels."""
        shape, periodic = np.array(self.shape), np.array(self.periodic)
        ends = np.where(periodic, block.cells, np.minimum(block.cells, shape - 1 - block.first))
        periods, inverse_periods, limits = as_matrix(np.array([shape * periodic, periodic / shape, ends]))
        x, y, z = (self.origin + block.first @ self.steps).tolist()
        _, ny, nz = (block.cells + 1).tolist()
        return Layout((x, y, z), as_matrix(self.to_nodes), periods, inverse_periods, limits, across=ny * nz, down=nz)

    def block_about(self, chunks: Iterable[np.ndarray]) -> CellBlock:
        """Return a small block that holds all points of the ``chunks``, each of which is (N, 3) in Å."""
        is_used = [np.zeros(count, bool) for count in self.shape]
        for points in chunks:
            cells = self.cells_of(points)
            without_repeats = cells[np.diff(cells, prepend=-1) != 0]
            for is_layer_used, layers in zip(is_used, self._indices(without_repeats), strict=True):
                is_layer_used[layers] = True
        first, counts = zip(*map(_used_range, is_used, self.periodic), strict=True)
        return CellBlock(np.array(first), np.array(counts))


def _used_range(is_used: np.ndarray, is_periodic: bool) -> tuple[int, int]:
    """Return the first layer and the length of a range along one axis that holds every layer that ``is_used``.

    Along a periodic axis the range leaves out the widest gap. It also starts one layer early, so that rounding errors
    cannot take a point round the grid.
    """
    layers = np.flatnonzero(is_used)
    if not len(layers):
        return 0, 1
    gaps = np.diff(layers, append=layers[0] + len(is_used))
    last, spare = (int(gaps.argmax()), 1) if is_periodic else (-1, 0)
    return layers[(last + 1) % len(layers)] - spare, min(len(is_used) - gaps[last] + 1 + spare, len(is_used))
