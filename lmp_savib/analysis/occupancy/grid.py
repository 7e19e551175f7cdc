"""A number for every site, and the rank that owns it.

Cut the periodic box into m0 × m1 × m2 equal bricks, where m is the diagonal of the box's triangular form in primitive
cells. Whatever the crystal's orientation and the box's tilt, each brick then holds exactly one primitive cell's
origin. So a site's number is its brick, and a rank's subdomain is a block of bricks.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from lmp_savib.core.compiling.vectors import as_matrix
from lmp_savib.core.lattice import Lattice, cell_block, kept_by_shape, unit
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import NoCrystalError

from .numbering import Numbering, sites_in, slots_about

OPEN_MARGIN = 4.0  # NN of vacuum added on each side of an open axis, so that its two faces never meet
LARGEST_CELL_INDEX = 32767  # the sites table stores cells in 16 bits
_STAY = np.array([[0.0, 0, 0, 0], [0, 0, 0, 1]]).reshape(2, 4, 1)  # the step from each basis site to itself


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell n lies in brick ``floor(n @ to_bins + offset) mod shape``."""

    supercell: np.ndarray  # (3, 3) int: the grid's period, in primitive cells
    triangular: np.ndarray  # (3, 3) int: the same in another choice of primitive vectors
    to_primitive: np.ndarray  # (3, 3) int: from that choice back
    start: np.ndarray  # (3,) int: bricks before the lattice origin's
    basis_count: int

    @classmethod
    def over(cls, lattice: Lattice) -> "Grid":
        return cls(*_bins_over(lattice), len(lattice.structure.basis))

    @cached_property
    def shape(self) -> np.ndarray:
        return np.diag(self.triangular).copy()

    @cached_property
    def to_bins(self) -> np.ndarray:
        return np.linalg.inv(self.supercell) * self.shape

    @cached_property
    def subdivisions(self) -> np.ndarray:
        """(3,) int: cells lie on multiples of 1 / this of a brick."""
        (_, _, _), (m10, m11, _), (m20, m21, m22) = self.triangular.tolist()
        across = m11 * m22 // math.gcd(m11 * m22, m10 * m22, m10 * m21 - m20 * m11)
        return np.array([across, m22 // math.gcd(m21, m22), 1])

    @cached_property
    def offset(self) -> np.ndarray:
        """Half a subdivision keeps rounding errors off the bricks' edges."""
        return self.start + 0.5 / self.subdivisions

    @property
    def site_count(self) -> int:
        return int(self.shape.prod()) * self.basis_count

    def bins(self, cells: np.ndarray) -> np.ndarray:
        """(3, N) int: the bricks of (N, 3) cells."""
        bins = np.floor(self.to_bins.T @ cells.T + self.offset[:, None])
        shape = self.shape[:, None]
        return (bins - np.floor((bins + 0.5) / shape) * shape).astype(np.int64)

    @cached_property
    def whole(self) -> "Subgrid":
        return Subgrid(np.zeros(3, int), self.shape, self)

    def site_numbers(self, cells: np.ndarray, basis: np.ndarray | int) -> np.ndarray:
        """The same for all periodic images of a site."""
        return self.whole.slots(cells, basis)

    def numbered_sites(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells (N, 3) and basis indices of ``site_numbers``."""
        return self.whole.sites(numbers)

    def subgrid(self, lattice: Lattice, subdomain: np.ndarray) -> "Subgrid":
        """The bricks that stand for a subdomain, given in fractions of ``lattice.box``."""
        length = np.linalg.norm(lattice.box.cell, axis=1) / np.linalg.norm(self.supercell @ lattice.vectors, axis=1)
        origin = lattice.box.fractions(lattice.origin)
        inner = np.floor((subdomain - origin) * length * self.shape + self.start + 0.75)
        face = np.where(lattice.box.periodic, np.floor(0.75 - origin * self.shape), 0)
        edges = np.where(subdomain > 1 - 1e-9, face + self.shape, np.where(subdomain < 1e-9, face, inner))
        low, high = np.clip(edges, face, face + self.shape).astype(np.int64)
        return Subgrid(low, high - low, self)


@dataclass(frozen=True, eq=False)
class Subgrid:
    """The block of bricks that one rank owns; it may wrap around the grid. Each of its sites has a slot."""

    low: np.ndarray
    shape: np.ndarray
    grid: Grid

    @property
    def slot_count(self) -> int:
        return int(self.shape.prod()) * self.grid.basis_count

    def within(self, span: np.ndarray) -> "Subgrid":
        """Its part between two corners (2, 3), which leave whole any axis that it wraps around."""
        cut = span[1] - span[0] < self.grid.shape
        low, high = (np.where(cut, np.clip(edge, *span), edge) for edge in (self.low, self.low + self.shape))
        return Subgrid(low, high - low, self.grid)

    @cached_property
    def numbering(self) -> Numbering:
        grid = self.grid
        start, period, shape = as_matrix(np.array([(grid.offset - self.low) / grid.shape, grid.shape, self.shape]))
        return Numbering(as_matrix(grid.to_bins / grid.shape), start, period, shape, float(grid.basis_count))

    def slots(self, cells: np.ndarray, basis: np.ndarray | int) -> np.ndarray:
        """Of sites by their cells (N, 3); -1 for one that it does not hold."""
        kinds = np.broadcast_to(basis, len(cells)).astype(np.uint8)
        return slots_about(np.ascontiguousarray(cells, float), kinds, _STAY, self.numbering)[:, 0]

    def slots_about(
        self, cells: np.ndarray, basis: np.ndarray, step_cells: np.ndarray, step_basis: np.ndarray
    ) -> np.ndarray:
        """(N, S) the same for the sites that steps, as in ``Ideal``, lead to."""
        steps = np.ascontiguousarray(np.dstack([step_cells, step_basis]).transpose(0, 2, 1), float)
        return slots_about(np.ascontiguousarray(cells, float), basis.astype(np.uint8), steps, self.numbering)

    def sites(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells (N, 3) and basis indices of slots."""
        found = self.site_rows(slots)
        return found[:, :3], found[:, 3]

    def site_rows(self, slots: np.ndarray) -> np.ndarray:
        """(N, 4) int32: both, side by side."""
        grid, (low, start, _) = self.grid, as_matrix(np.array([self.low, self.grid.start, self.shape]))
        matrices = as_matrix(grid.triangular), as_matrix(grid.to_primitive)
        return sites_in(np.ascontiguousarray(slots, np.int64), self.numbering, low, start, *matrices)


@dataclass(frozen=True, eq=False)
class Subgrids:
    """Those of all ranks."""

    lows: np.ndarray  # (ranks, 3)
    shapes: np.ndarray  # (ranks, 3)
    grid: Grid

    @classmethod
    def of(cls, subgrid: Subgrid, ranks: Ranks) -> "Subgrids":
        """Collective."""
        table = np.zeros((2, ranks.size, 3), np.int64)
        table[:, ranks.rank] = subgrid.low, subgrid.shape
        lows, shapes = ranks.sum(table)
        return cls(lows, shapes, subgrid.grid)

    def owners(self, cells: np.ndarray) -> np.ndarray:
        """The rank that owns each cell, or -1 in the vacuum. Only ranks that own one are tried, which are few."""
        owners, bins = np.full(len(cells), -1), self.grid.bins(cells)
        for rank in self._near(bins, bins + 1):
            owners[Subgrid(self.lows[rank], self.shapes[rank], self.grid).slots(cells, 0) >= 0] = rank
        return owners

    def meeting(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a box of cells (N, 2, 3), and a rank that may own a part of it."""
        first = boxes[:, 0] @ self.grid.to_bins + self.grid.offset
        edges = (boxes[:, 1] - 1 - boxes[:, 0])[:, :, None] * self.grid.to_bins
        low = np.floor(first + np.minimum(edges, 0).sum(axis=1)).astype(np.int64).T
        high = np.floor(first + np.maximum(edges, 0).sum(axis=1)).astype(np.int64).T + 1
        ranks, period = self._near(low, high), self.grid.shape[:, None]
        met = []
        for rank in ranks:
            start = (low - self.lows[rank][:, None]) % period
            meets = (start < self.shapes[rank][:, None]) | (start + high - low > period)
            met.append(np.flatnonzero(meets.all(axis=0)))
        return np.concatenate([np.zeros(0, np.int64), *met]), np.repeat(ranks, list(map(len, met)))

    def _near(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The ranks whose windows meet some of the ranges of bricks (3, N) along each axis."""
        near = self.shapes.all(axis=1)
        for axis, period in enumerate(self.grid.shape):
            start = low[axis] % period
            stop = start + np.minimum(high[axis] - low[axis], period)
            depth = np.cumsum(np.bincount(start, minlength=2 * period) - np.bincount(stop, minlength=2 * period))
            used_before = np.cumsum(np.append(0, np.tile(depth.reshape(2, period).any(axis=0), 2)))
            first = self.lows[:, axis] % period
            near &= used_before[first + self.shapes[:, axis]] > used_before[first]
        return np.flatnonzero(near)


@kept_by_shape
def _bins_over(lattice: Lattice) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    supercell = lattice.supercell.copy()
    margins = np.zeros(3)
    for axis in np.flatnonzero(~np.array(lattice.box.periodic)).tolist():
        supercell[axis], margins[axis] = _span_open_axis(lattice, axis)
    if np.abs(supercell).sum(axis=0).max() > LARGEST_CELL_INDEX:
        raise NoCrystalError(f"The box is over {LARGEST_CELL_INDEX} cells long, the limit. Use a smaller box.")
    triangular, change = _triangular_form(supercell)
    start = np.rint(margins * np.diag(triangular)).astype(np.int64)
    to_primitive = np.rint(np.linalg.inv(change)).astype(np.int64)
    return supercell, triangular, to_primitive, start


def _span_open_axis(lattice: Lattice, axis: int) -> tuple[np.ndarray, float]:
    """A lattice vector along an open box vector that outreaches it, and the share of it that lies before the box."""
    edge = lattice.box.cell[axis]
    steps = _short_steps()
    vectors = steps @ lattice.vectors
    lengths = np.sqrt(np.einsum("ni,ni->n", vectors, vectors))
    # A short step keeps the bricks thin; it need only be parallel enough to cover the box.
    best = np.argmin(np.arccos(np.clip(vectors @ unit(edge) / lengths, -1, 1)) + 0.003 * lengths / lattice.spacing)
    margin = OPEN_MARGIN * lattice.spacing + lengths[best] + 0.05 * np.linalg.norm(edge)
    repeats = int(np.ceil((np.linalg.norm(edge) + 2 * margin) / lengths[best]))
    return repeats * steps[best].astype(np.int64), float(margin / (repeats * lengths[best]))


@cache
def _short_steps() -> np.ndarray:
    steps = cell_block(6)
    return steps[np.gcd.reduce(steps, axis=1) == 1].astype(float)


def _triangular_form(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hermite's form: (T, V) with T = matrix @ V lower triangular, and V integer with an integer inverse."""
    both = np.vstack([matrix, np.eye(3, dtype=np.int64)])
    for row in range(3):
        for column in range(row + 1, 3):
            while both[row, column]:
                both[:, row] -= both[row, row] // both[row, column] * both[:, column]
                both[:, [row, column]] = both[:, [column, row]]
        both[:, row] *= np.sign(both[row, row])
        for column in range(row):
            both[:, column] -= both[row, column] // both[row, row] * both[:, row]
    return both[:3], both[3:]
