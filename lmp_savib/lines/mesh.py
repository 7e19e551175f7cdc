"""The mesh on which the displacement is sampled, and each rank's part of it.

Its points are the same on any number of ranks. They come in cubic cells, which are what is active, owned and sent.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..crystal.box import Box
from ..crystal.lattice import Lattice, cell_block
from ..ranks import Ranks
from . import thresholds
from .graph import Graph
from .tetrahedra import CORNERS

CELL = 4  # points along a cell's edge; a point feels no atom beyond the cells that touch its own
FINE = 2**16  # places between two points; within a chunk, their sums are exact in single precision
VACUUM_CELLS = 3  # on each side of an open axis, so that the mesh can be periodic along all three
MARGIN = 3  # cells about a rank's own, whose marked atoms tell it what its neighbours need


@dataclass(frozen=True, eq=False)
class Mesh:
    """Positions on it are counted in points from the corner of ``box``."""

    box: Box
    cells: np.ndarray  # (3,) int

    @classmethod
    def over(cls, lattice: Lattice) -> "Mesh":
        box = lattice.box
        lengths = np.linalg.norm(box.cell, axis=1)
        cells = np.maximum(np.rint(lengths / (CELL * thresholds.CORE_RADIUS * lattice.spacing)), 1).astype(np.int64)
        padding = VACUUM_CELLS * ~np.array(box.periodic)
        edges = box.cell / cells[:, None]
        cells = cells + 2 * padding
        return cls(Box(edges * cells[:, None], box.origin - padding @ edges), cells)

    @property
    def points(self) -> np.ndarray:
        return self.cells * CELL

    @cached_property
    def steps(self) -> np.ndarray:
        """(3, 3) Å from a point to the next along each axis."""
        return self.box.cell / self.points[:, None]

    def places(self, positions: np.ndarray) -> np.ndarray:
        """Of positions in Å, wrapped into the mesh."""
        fractions = self.box.fractions(positions)
        return (fractions - np.floor(fractions)) * self.points

    def positions(self, places: np.ndarray) -> np.ndarray:
        return self.box.origin + places @ self.steps

    def cells_of(self, places: np.ndarray) -> np.ndarray:
        return np.floor(places / CELL).astype(np.int32) % self.cells.astype(np.int32)


def touching_cells(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """For each of the cells (N, 3), a number from 0 that those which touch share."""
    own, first, which = np.unique(np.ravel_multi_index(tuple(cells.T), mesh.cells), True, True)
    around = np.ravel_multi_index(tuple((cells[first, None] + cell_block(1)).T), mesh.cells, "wrap").T
    cell, step = np.nonzero(np.isin(around, own))
    ends = np.column_stack([cell, np.searchsorted(own, around[cell, step])])
    labels = Graph(cells[first], ends, np.zeros((len(ends), 3)), ends).pieces()[0]
    return np.unique(labels, return_inverse=True)[1][which]


@dataclass(frozen=True, eq=False)
class Block:
    """The cells that one rank owns, and its window: those and a margin, which may wrap around the mesh."""

    mesh: Mesh
    owned: np.ndarray  # (ranks, 2, 3) each rank's first cell, and the one past its last
    ranks: Ranks

    @classmethod
    def of(cls, mesh: Mesh, box: Box, subdomain: np.ndarray, ranks: Ranks) -> "Block":
        """Collective. ``subdomain`` is in fractions of ``box``."""
        corners = np.rint(mesh.box.fractions(box.origin + subdomain @ box.cell).round(9) * mesh.cells)
        owned = np.zeros((ranks.size, 2, 3), np.int64)
        owned[ranks.rank] = np.where(abs(subdomain - 0.5) > 0.5 - 1e-9, np.rint(subdomain) * mesh.cells, corners)
        return cls(mesh, ranks.sum(owned), ranks)

    @property
    def own(self) -> np.ndarray:
        return self.owned[self.ranks.rank]

    @cached_property
    def low(self) -> np.ndarray:
        return self.own[0] - MARGIN

    @cached_property
    def shape(self) -> np.ndarray:
        return np.minimum(self.own[1] - self.own[0] + 2 * MARGIN, self.mesh.cells)

    def spread(self, rows: np.ndarray, cells: np.ndarray, reach: int, *, to_itself: bool = True) -> np.ndarray:
        """Collective. Send each row to every rank that owns a cell within ``reach`` of the row's."""
        if self.ranks.size == 1:
            return rows
        size, low = self.owned[:, 1] - self.owned[:, 0] + 2 * reach, self.owned[:, 0] - reach
        wanted, near = [], np.ones(self.ranks.size, bool)
        for axis, count in enumerate(self.mesh.cells):
            wanted.append((np.arange(count) - low[:, axis, None]) % count < size[:, axis, None])
            near &= wanted[axis][:, np.bincount(cells[:, axis], minlength=count) > 0].any(axis=1)
        x, y, z = wanted
        near[self.ranks.rank] &= to_itself
        chosen = [
            np.flatnonzero(x[r, cells[:, 0]] & y[r, cells[:, 1]] & z[r, cells[:, 2]]) for r in np.flatnonzero(near)
        ]
        sent = rows.take(np.concatenate([np.zeros(0, int), *chosen]), axis=0)
        return self.ranks.exchange(sent, np.repeat(np.flatnonzero(near), list(map(len, chosen))).astype(int))

    def disturbed(self, marked: np.ndarray) -> np.ndarray:
        """Collective. Which cells of the window may hold a line, from the cells (N, 3) of the atoms off their sites.

        Every line bounds a sheet of such atoms. Elsewhere the displacement is taken as zero, so no line can end there.
        """
        local = (self.spread(marked, marked, MARGIN) - self.low) % self.mesh.cells
        homes = np.ravel_multi_index(tuple(local.T), self.shape)
        counts = np.bincount(homes, minlength=self.shape.prod()).astype(np.int32).reshape(self.shape)
        for axis in np.flatnonzero(self.shape > 1).tolist():
            counts += np.roll(counts, -1, axis)
        active = counts >= thresholds.LEAST_MARKED
        for axis in range(3):
            active |= np.roll(active, 1, axis)
        return active

    def around(self, positions: np.ndarray) -> np.ndarray:
        """The cells of the window that lie within half a cell of some positions."""
        corners = self.mesh.places(positions)[:, None] + CELL * (CORNERS - 0.5)
        local = (self.mesh.cells_of(corners.reshape(-1, 3)) - self.low) % self.mesh.cells
        near = np.zeros(self.shape, bool)
        near[tuple(local[(local < self.shape).all(axis=1)].T)] = True
        return near

    def needed(self, active: np.ndarray) -> np.ndarray:
        """The cells of the window whose atoms some rank may need. Of its rim, too little is known to say no."""
        needed = active.copy()
        for axis in range(3):
            needed |= np.roll(needed, 1, axis) | np.roll(needed, -1, axis)
        for axis in np.flatnonzero(self.shape < self.mesh.cells).tolist():
            np.moveaxis(needed, axis, 0)[[0, 1, -2, -1]] = True
        return needed
