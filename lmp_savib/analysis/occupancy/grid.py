"""Gives every site a number, and a rank that owns it.

The periodic box is cut into m0 × m1 × m2 equal bins, where m is the diagonal of the box's triangular form in primitive
cells. Whatever the crystal's orientation and the box's tilt, each bin then holds the origin of exactly one primitive
cell. So a site's number comes from its bin and its basis index. Along an open axis the grid is made periodic too, with
a period that is longer than the box.

Each rank owns a box of bins, its *subgrid*, which matches its subdomain. A site's index in a subgrid is its *slot*.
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
from .thresholds import OPEN_AXIS_LARGEST_INDEX, OPEN_AXIS_LENGTH_COST, OPEN_MARGIN, OPEN_MARGIN_SHARE

LARGEST_CELL_INDEX = 32767  # the sites table stores cells in 16 bits
_FACE_ROUNDING = 0.75  # bins; is added before a subdomain's face is rounded down, so that one on a bin's edge is no tie
_AT_BOX_FACE = 1e-9  # box lengths, within which a subdomain's face is the box's own
_STAY = np.array([[0.0, 0, 0, 0], [0, 0, 0, 1]]).reshape(2, 4, 1)  # the step from each basis site to itself


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid numbers the sites of a whole crystal. Cell n lies in bin ``floor(n @ to_bins + offset) mod shape``."""

    supercell: np.ndarray  # (3, 3) int: the grid's period, in primitive cells
    triangular: np.ndarray  # (3, 3) int: the same period in other primitive vectors, in which it is lower triangular
    to_primitive: np.ndarray  # (3, 3) int: from cells in those vectors to the lattice's own
    start: np.ndarray  # (3,) int: the bins that lie before that of the lattice's origin
    basis_count: int  # sites in a cell

    @classmethod
    def over(cls, lattice: Lattice) -> "Grid":
        """Return the grid that covers a lattice's box. In an open box, the lattice's origin must be by the corner."""
        return cls(*_bins_over(lattice), len(lattice.structure.basis))

    @cached_property
    def shape(self) -> np.ndarray:
        """The number of bins (3,) along each axis."""
        return np.diag(self.triangular).copy()

    @cached_property
    def to_bins(self) -> np.ndarray:
        """The matrix (3, 3) from cells to bins."""
        return np.linalg.inv(self.supercell) * self.shape

    @cached_property
    def subdivisions(self) -> np.ndarray:
        """The integers (3,) such that, along each axis, cells lie on multiples of one bin over that integer."""
        (_, _, _), (m10, m11, _), (m20, m21, m22) = self.triangular.tolist()
        across = m11 * m22 // math.gcd(m11 * m22, m10 * m22, m10 * m21 - m20 * m11)
        return np.array([across, m22 // math.gcd(m21, m22), 1])

    @cached_property
    def offset(self) -> np.ndarray:
        """Where cell 0 lies, (3,) in bins. It is moved by half a subdivision, to keep all cells off the bins' edges."""
        return self.start + 0.5 / self.subdivisions

    @property
    def site_count(self) -> int:
        """The number of sites in the grid, with those of the vacuum."""
        return int(self.shape.prod()) * self.basis_count

    def widths(self, lattice: Lattice) -> np.ndarray:
        """Return the distances (3,) in Å between opposite faces of the grid."""
        return 1 / np.linalg.norm(np.linalg.inv(self.supercell @ lattice.vectors), axis=0)

    def bins(self, cells: np.ndarray) -> np.ndarray:
        """Return the bins (3, N) of ``cells`` (N, 3), wrapped into the grid."""
        bins = np.floor(self.to_bins.T @ cells.T + self.offset[:, None])
        shape = self.shape[:, None]
        return (bins - np.floor((bins + 0.5) / shape) * shape).astype(np.int64)

    @cached_property
    def whole(self) -> "Subgrid":
        """The subgrid that holds all bins. Its slots are the sites' numbers on the grid."""
        return Subgrid(np.zeros(3, int), self.shape, self)

    def site_numbers(self, cells: np.ndarray, basis: np.ndarray | int) -> np.ndarray:
        """Return the numbers (N,) of the sites with these ``cells`` (N, 3) and basis indices. Images share a number."""
        return self.whole.slots(cells, basis)

    def numbered_sites(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells (N, 3) and basis indices (N,) of the sites with these ``numbers``."""
        return self.whole.sites(numbers)

    def subgrid(self, lattice: Lattice, subdomain: np.ndarray) -> "Subgrid":
        """Return the subgrid for a ``subdomain``, whose corners (2, 3) are given in fractions of ``lattice.box``."""
        box_share = np.linalg.norm(lattice.box.cell, axis=1) / np.linalg.norm(self.supercell @ lattice.vectors, axis=1)
        origin = lattice.box.fractions(lattice.origin)
        inner = np.floor((subdomain - origin) * box_share * self.shape + self.start + _FACE_ROUNDING)
        face = np.where(lattice.box.periodic, np.floor(_FACE_ROUNDING - origin * self.shape), 0)
        # A subdomain at a face of the box reaches to the grid's face, and so takes in the vacuum beyond an open box.
        is_lower_face, is_upper_face = subdomain < _AT_BOX_FACE, subdomain > 1 - _AT_BOX_FACE
        edges = np.where(is_upper_face, face + self.shape, np.where(is_lower_face, face, inner))
        low, high = np.clip(edges, face, face + self.shape).astype(np.int64)
        return Subgrid(low, high - low, self)


@dataclass(frozen=True, eq=False)
class Subgrid:
    """A subgrid is the box of bins that one rank owns. It may wrap around the grid. Each of its sites has a slot."""

    low: np.ndarray  # (3,) int: its first bin
    shape: np.ndarray  # (3,) int: its size in bins
    grid: Grid

    @property
    def slot_count(self) -> int:
        """The number of its sites."""
        return int(self.shape.prod()) * self.grid.basis_count

    def within(self, span: np.ndarray) -> "Subgrid":
        """Return its part between the bins ``span`` (2, 3), which must leave whole any axis that it wraps around."""
        cut = span[1] - span[0] < self.grid.shape
        low, high = (np.where(cut, np.clip(edge, *span), edge) for edge in (self.low, self.low + self.shape))
        return Subgrid(low, high - low, self.grid)

    @cached_property
    def numbering(self) -> Numbering:
        """The subgrid as kernels take it."""
        grid = self.grid
        start, period, shape = as_matrix(np.array([(grid.offset - self.low) / grid.shape, grid.shape, self.shape]))
        return Numbering(as_matrix(grid.to_bins / grid.shape), start, period, shape, float(grid.basis_count))

    def slots(self, cells: np.ndarray, basis: np.ndarray | int) -> np.ndarray:
        """Return the slots (N,) of the sites with these ``cells`` (N, 3) and basis indices, or -1 for those outside."""
        kinds = np.broadcast_to(basis, len(cells)).astype(np.uint8)
        return slots_about(np.ascontiguousarray(cells, float), kinds, _STAY, self.numbering)[:, 0]

    def slots_about(
        self, cells: np.ndarray, basis: np.ndarray, step_cells: np.ndarray, step_basis: np.ndarray
    ) -> np.ndarray:
        """Return the slots (N, S) that S steps lead to from each of N sites, or -1 where a step leads outside.

        ``step_cells`` (B, S, 3) and ``step_basis`` (B, S) are as in ``Ideal``.
        """
        steps = np.ascontiguousarray(np.dstack([step_cells, step_basis]).transpose(0, 2, 1), float)
        return slots_about(np.ascontiguousarray(cells, float), basis.astype(np.uint8), steps, self.numbering)

    def sites(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells (N, 3) and basis indices (N,) of the sites in ``slots``."""
        found = self.site_rows(slots)
        return found[:, :3], found[:, 3]

    def site_rows(self, slots: np.ndarray) -> np.ndarray:
        """Return the sites in ``slots`` as int32 rows (N, 4), each of a cell and a basis index."""
        grid = self.grid
        low, start, _ = as_matrix(np.array([self.low, grid.start, self.shape]))
        matrices = as_matrix(grid.triangular), as_matrix(grid.to_primitive)
        return sites_in(np.ascontiguousarray(slots, np.int64), self.numbering, low, start, *matrices)


@dataclass(frozen=True, eq=False)
class Subgrids:
    """This lists the subgrids of all ranks, and so tells which rank owns a site."""

    lows: np.ndarray  # (ranks, 3) the first bin of each
    shapes: np.ndarray  # (ranks, 3) the size of each, in bins
    grid: Grid

    @classmethod
    def of(cls, subgrid: Subgrid, ranks: Ranks) -> "Subgrids":
        """Return the list of all subgrids, to which each rank gives its own. Collective."""
        table = np.zeros((2, ranks.size, 3), np.int64)
        table[:, ranks.rank] = subgrid.low, subgrid.shape
        lows, shapes = ranks.sum(table)
        return cls(lows, shapes, subgrid.grid)

    def owners(self, cells: np.ndarray) -> np.ndarray:
        """Return the rank (N,) that owns each of the ``cells`` (N, 3), or -1 for one in the vacuum beyond all."""
        owners = np.full(len(cells), -1)
        bins = self.grid.bins(cells)
        for rank in self._ranks_near(bins, bins + 1):
            owners[Subgrid(self.lows[rank], self.shapes[rank], self.grid).slots(cells, 0) >= 0] = rank
        return owners

    def meeting(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of a box and a rank that may own a part of it, as two arrays in the order of the ranks.

        ``boxes`` (N, 2, 3) hold each box's first cell, and the one past its last.
        """
        first = boxes[:, 0] @ self.grid.to_bins + self.grid.offset
        edges = (boxes[:, 1] - 1 - boxes[:, 0])[:, :, None] * self.grid.to_bins
        low = np.floor(first + np.minimum(edges, 0).sum(axis=1)).astype(np.int64).T
        high = np.floor(first + np.maximum(edges, 0).sum(axis=1)).astype(np.int64).T + 1
        ranks, period = self._ranks_near(low, high), self.grid.shape[:, None]
        met = []
        for rank in ranks:
            start = (low - self.lows[rank][:, None]) % period
            meets = (start < self.shapes[rank][:, None]) | (start + high - low > period)
            met.append(np.flatnonzero(meets.all(axis=0)))
        return np.concatenate([np.zeros(0, np.int64), *met]), np.repeat(ranks, list(map(len, met)))

    def _ranks_near(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the ranks that may own a part of some boxes of bins, which run from ``low`` to ``high`` (3, N).

        A rank is kept if along each axis its subgrid overlaps some box. That leaves few ranks to test exactly.
        """
        near = self.shapes.all(axis=1)
        for axis, period in enumerate(self.grid.shape):
            # Count the ranges over each bin. The axis is laid out twice, for those that wrap around.
            start = low[axis] % period
            stop = start + np.minimum(high[axis] - low[axis], period)
            depth = np.cumsum(np.bincount(start, minlength=2 * period) - np.bincount(stop, minlength=2 * period))
            is_used = depth.reshape(2, period).any(axis=0)
            used_before = np.cumsum(np.append(0, np.tile(is_used, 2)))
            first = self.lows[:, axis] % period
            near &= used_before[first + self.shapes[:, axis]] > used_before[first]
        return np.flatnonzero(near)


@kept_by_shape
def _bins_over(lattice: Lattice) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the ``supercell``, ``triangular``, ``to_primitive`` and ``start`` of the grid over a lattice's box."""
    supercell = lattice.supercell.copy()
    margins = np.zeros(3)
    for axis in np.flatnonzero(~np.array(lattice.box.periodic)).tolist():
        supercell[axis], margins[axis] = _period_along_open_axis(lattice, axis)
    if np.abs(supercell).sum(axis=0).max() > LARGEST_CELL_INDEX:
        raise NoCrystalError(f"The box is over {LARGEST_CELL_INDEX} cells long, the limit. Use a smaller box.")
    triangular, change = _triangular_form(supercell)
    start = np.rint(margins * np.diag(triangular)).astype(np.int64)
    to_primitive = np.rint(np.linalg.inv(change)).astype(np.int64)
    return supercell, triangular, to_primitive, start


def _period_along_open_axis(lattice: Lattice, axis: int) -> tuple[np.ndarray, float]:
    """Return the grid's period (3,) in cells along an open axis, and the share of it that lies before the box.

    The period is a lattice vector that is nearly parallel to the box's edge, and reaches beyond it at both ends.
    """
    edge = lattice.box.cell[axis]
    steps = _short_steps()
    vectors = steps @ lattice.vectors
    lengths = np.sqrt(np.einsum("ni,ni->n", vectors, vectors))
    angles = np.arccos(np.clip(vectors @ unit(edge) / lengths, -1, 1))
    # A short step keeps the bins thin, and it need only be parallel enough to cover the box.
    best = np.argmin(angles + OPEN_AXIS_LENGTH_COST * lengths / lattice.spacing)
    margin = OPEN_MARGIN * lattice.spacing + lengths[best] + OPEN_MARGIN_SHARE * np.linalg.norm(edge)
    repeats = int(np.ceil((np.linalg.norm(edge) + 2 * margin) / lengths[best]))
    return repeats * steps[best].astype(np.int64), float(margin / (repeats * lengths[best]))


@cache
def _short_steps() -> np.ndarray:
    """Return the short lattice vectors (N, 3), in cells, that are no multiples of shorter ones."""
    steps = cell_block(OPEN_AXIS_LARGEST_INDEX)
    return steps[np.gcd.reduce(steps, axis=1) == 1].astype(float)


def _triangular_form(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Hermite normal form T of an integer ``matrix`` (3, 3), and the change of basis V that gives it.

    T = matrix @ V is lower triangular. Both V and its inverse hold integers.
    """
    both = np.vstack([matrix, np.eye(3, dtype=np.int64)])
    for row in range(3):
        for column in range(row + 1, 3):
            while both[row, column]:  # Euclid's algorithm on two columns
                both[:, row] -= both[row, row] // both[row, column] * both[:, column]
                both[:, [row, column]] = both[:, [column, row]]
        both[:, row] *= np.sign(both[row, row])
        for column in range(row):
            both[:, column] -= both[row, column] // both[row, row] * both[:, row]
    return both[:3], both[3:]
