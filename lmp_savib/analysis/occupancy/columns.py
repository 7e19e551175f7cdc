"""Arranges the sites in columns that run towards the vacuum, so that the ends of the columns outline the crystal."""

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import Matrix, as_matrix, dot, minus, plus, row_of, scaled, turned
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.lattice import Lattice, unit

from .thresholds import NEAREST_SHELL

BITS = 15  # of a site's key for each coordinate of its column, and for its place along the column
_MIDDLE = 1 << (BITS - 1)  # is added to each of those, so that none is negative
_ASKEW = np.array([0.13, 0.07, 0.03])  # tilts the normal, to decide between lattice vectors that are equally steep
_OFF_PLANES = 0.3719  # steps; is added before rounding down, so that rounding errors cannot split a plane of sites
_OFF_FACES = 1e-3 * _OFF_PLANES  # box lengths; does the same for the columns on a face of the box


def count_nearest(lattice: Lattice) -> int:
    """Return how many nearest neighbours a site has."""
    ideal = ideal_of(lattice.structure)
    return int(np.count_nonzero(np.linalg.norm(ideal.steps[1 : ideal.touching], axis=1) < NEAREST_SHELL))


def column_step(lattice: Lattice, normal: np.ndarray) -> np.ndarray:
    """Return the step (3,) in cells along a column: the short lattice vector that is most parallel to ``normal``."""
    ideal = ideal_of(lattice.structure)
    nearest = slice(1, count_nearest(lattice) + 1)
    primitive = np.eye(3, dtype=int)
    cells = np.vstack([ideal.step_cells[0, nearest][ideal.step_basis[0, nearest] == 0], primitive, -primitive])
    return cells[np.argmax(unit(cells @ lattice.vectors) @ (normal + _ASKEW))]


def longest_column_step(lattice: Lattice, normal: np.ndarray) -> float:
    """Return how far one step along a column can lead out of the material, in NN."""
    step = column_step(lattice, normal) @ lattice.vectors
    is_slab = lattice.box.periodic.count(False) == 1
    return float(step @ normal if is_slab else np.linalg.norm(step)) / lattice.spacing


class Columns:
    """This gives each site an integer key, such that the keys along one column follow each other.

    From its lowest bits up, a key holds the site's steps along its column, its basis index, and the cell at the
    column's foot. The periodic images of a column share their keys.
    """

    def __init__(self, lattice: Lattice, normal: np.ndarray) -> None:
        """Lay columns through a ``lattice``, as nearly along the unit vector ``normal`` (3,) as it allows."""
        self.lattice = lattice
        self.step = column_step(lattice, normal)  # (3,) cells from one site of a column to the next
        rise = self.step @ lattice.vectors @ normal
        self._along = as_matrix(np.array([self.step, lattice.vectors @ normal / rise, np.zeros(3)]))
        self._to_box = as_matrix(lattice.vectors @ lattice.box.inverse * lattice.box.periodic)

    def ends(
        self, rows: np.ndarray, to_cells: np.ndarray | None = None, placing: np.ndarray | None = None
    ) -> np.ndarray:
        """Return (N,) a code for each end of a column among OUTLINE ``rows``.

        At a lower end the code is twice the site's key. At an upper end it is twice the next key, plus 1. Rows of
        another lattice need the matrix ``to_cells`` (3, 3) from its cells to these, and its ``placing`` (B, 4): the
        cell and basis index that each site of its cell 0 has here.
        """
        kinds = np.arange(len(self.lattice.structure.basis))
        placing = np.outer(kinds, [0, 0, 0, 1]) if placing is None else placing
        matrices = as_matrix(np.eye(3) if to_cells is None else to_cells), as_matrix(self.lattice.supercell)
        return _column_ends(np.ascontiguousarray(rows), placing.astype(np.int64), *matrices, self._to_box, self._along)

    def positions(self, keys: np.ndarray) -> np.ndarray:
        """Return where the sites with these ``keys`` (N,) lie, (N, 3) in Å."""
        first_bits = np.append(0, 1 + BITS * np.arange(1, 4))
        parts = ((keys[:, None] >> first_bits) & ((1 << BITS) - 1)) - _MIDDLE
        steps, feet, basis = parts[:, 0], parts[:, 1:], (keys >> BITS) & 1
        return self.lattice.positions(feet + np.outer(steps, self.step), basis)


@kernel
def _column_ends(
    rows: np.ndarray, placing: np.ndarray, to_cells: Matrix, supercell: Matrix, to_box: Matrix, along: Matrix
) -> np.ndarray:
    """Return the codes that ``Columns.ends`` describes.

    ``along`` holds the step of a column, and the vector whose product with a cell counts such steps. ``to_box`` leads
    from cells to box lengths along the periodic axes.
    """
    ends = np.empty(len(rows), np.int64)
    for n in range(len(rows)):
        row, is_upper = rows[n], rows[n].side > 0
        cell = plus(turned((row.cell[0], row.cell[1], row.cell[2]), to_cells), row_of(placing, row.basis))
        steps = np.floor(dot(cell, along[1]) + _OFF_PLANES)
        foot = minus(cell, scaled(along[0], steps))
        u, v, w = turned(foot, to_box)
        image = np.floor(u + _OFF_FACES), np.floor(v + _OFF_FACES), np.floor(w + _OFF_FACES)
        x, y, z = minus(foot, turned(image, supercell))
        column = (int(z + _MIDDLE) << BITS | int(y + _MIDDLE)) << BITS | int(x + _MIDDLE)
        key = ((2 * column + placing[row.basis, 3]) << BITS) + int(steps) + _MIDDLE
        ends[n] = 2 * (key + is_upper) + is_upper
    return ends
