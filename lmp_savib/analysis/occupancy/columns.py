"""Columns of sites, which run towards the vacuum. Their ends outline the crystal."""

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import Matrix, as_matrix, dot, minus, plus, row_of, scaled, turned
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.lattice import Lattice, unit

from .thresholds import NEAREST_SHELL

BITS = 15  # of a site's key for each coordinate of its column, and for its place along that
_MIDDLE = 1 << BITS - 1
_ASKEW = np.array([0.13, 0.07, 0.03])  # decides between lattice vectors that are equally steep
_OFF_PLANES = 0.3719  # keeps rounding errors from deciding for the sites of a plane


def count_nearest(lattice: Lattice) -> int:
    """Return how many nearest neighbours a site has."""
    ideal = ideal_of(lattice.structure)
    return int(np.count_nonzero(np.linalg.norm(ideal.steps[1 : ideal.touching], axis=1) < NEAREST_SHELL))


def column_step(lattice: Lattice, normal: np.ndarray) -> np.ndarray:
    """Return (3,) in cells the short lattice vector that leads most steeply along a ``normal``."""
    ideal, nearest, primitive = ideal_of(lattice.structure), slice(1, count_nearest(lattice) + 1), np.eye(3, dtype=int)
    cells = np.vstack([ideal.step_cells[0, nearest][ideal.step_basis[0, nearest] == 0], primitive, -primitive])
    return cells[np.argmax(unit(cells @ lattice.vectors) @ (normal + _ASKEW))]


def longest_column_step(lattice: Lattice, normal: np.ndarray) -> float:
    """Return in NN how far that step leads out of the material at most."""
    step = column_step(lattice, normal) @ lattice.vectors
    return float(step @ normal if lattice.box.periodic.count(False) == 1 else np.linalg.norm(step)) / lattice.spacing


class Columns:
    """Gives each site a key, such that those of one column follow each other, and periodic images share theirs."""

    def __init__(self, lattice: Lattice, normal: np.ndarray) -> None:
        self.lattice, self.step = lattice, column_step(lattice, normal)
        rise = self.step @ lattice.vectors @ normal
        self._along = as_matrix(np.array([self.step, lattice.vectors @ normal / rise, np.zeros(3)]))
        self._to_box = as_matrix(lattice.vectors @ lattice.box.inverse * lattice.box.periodic)

    def ends(
        self, rows: np.ndarray, to_cells: np.ndarray | None = None, placing: np.ndarray | None = None
    ) -> np.ndarray:
        """Return (N,) for OUTLINE rows twice the key at which the column starts or stops, plus 1 at an upper end.

        The rows of another lattice need the matrix ``to_cells`` (3, 3), and the ``placing`` (B, 4) of its first cell:
        the cell and basis index that each of that one's sites has here.
        """
        kinds = np.arange(len(self.lattice.structure.basis))
        placing = np.outer(kinds, [0, 0, 0, 1]) if placing is None else placing
        matrices = as_matrix(np.eye(3) if to_cells is None else to_cells), as_matrix(self.lattice.supercell)
        return _ends(np.ascontiguousarray(rows), placing.astype(np.int64), *matrices, self._to_box, self._along)

    def positions(self, keys: np.ndarray) -> np.ndarray:
        """Return (N, 3) where the sites with these keys lie."""
        parts = (keys[:, None] >> np.append(0, 1 + BITS * np.arange(1, 4)) & (1 << BITS) - 1) - _MIDDLE
        return self.lattice.positions(parts[:, 1:] + np.outer(parts[:, 0], self.step), keys >> BITS & 1)


@kernel
def _ends(
    rows: np.ndarray, placing: np.ndarray, to_cells: Matrix, supercell: Matrix, to_box: Matrix, along: Matrix
) -> np.ndarray:
    """``along`` holds the step of a column, and the vector whose product with a cell counts such steps."""
    ends, shift = np.empty(len(rows), np.int64), 1e-3 * _OFF_PLANES
    for n in range(len(rows)):
        row, is_upper = rows[n], rows[n].side > 0
        cell = plus(turned((row.cell[0], row.cell[1], row.cell[2]), to_cells), row_of(placing, row.basis))
        steps = np.floor(dot(cell, along[1]) + _OFF_PLANES)
        foot = minus(cell, scaled(along[0], steps))
        u, v, w = turned(foot, to_box)
        x, y, z = minus(foot, turned((np.floor(u + shift), np.floor(v + shift), np.floor(w + shift)), supercell))
        column = (int(z + _MIDDLE) << BITS | int(y + _MIDDLE)) << BITS | int(x + _MIDDLE)
        key = (2 * column + placing[row.basis, 3] << BITS) + int(steps) + _MIDDLE
        ends[n] = 2 * (key + is_upper) + is_upper
    return ends
