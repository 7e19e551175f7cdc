"""This module says for any point whether it lies in the vacuum about the material. A closed cavity is not vacuum.

Every rank holds the material's runs of voxels, sorted by column, so a point needs a look at its own column only.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import dot, minus, row_of

from .runs import KEY_BITS, KEY_MASK, VoxelGrid, key_coordinate

# Where a point can lie. The last two are vacuum: between the material's outermost atoms, and beyond them.
IN_MATERIAL, IN_EMPTY_VOXEL, BEYOND_ALL_ATOMS = range(3)


class Vacuum(NamedTuple):
    """The vacuum is all space but the voxels of the material and of its cavities, which are listed here."""

    grid: VoxelGrid
    corner: np.ndarray  # (2,) the first column, in the coordinates of a key
    shape: np.ndarray  # (2,) the number of columns along the grid's first two axes
    first_runs: np.ndarray  # (columns + 1,) each column's first row of ``layers``, and then the number of rows
    layers: np.ndarray  # (R, 2) each run's first layer and the one past its last, in the coordinates of a key
    extent: np.ndarray  # (2, 3) voxels; the material's atoms lie between these, which are infinite on a periodic axis

    @classmethod
    def about(cls, runs: np.ndarray, grid: VoxelGrid) -> "Vacuum":
        """Return the vacuum about a set of ``runs`` (R, 2). Its extent is left infinite, so only the voxels count."""
        starts = runs[:, 0]
        i, j = starts >> 2 * KEY_BITS, starts >> KEY_BITS & KEY_MASK
        corner = np.array([i[0], j.min()])
        shape = np.array([i[-1], j.max()]) - corner + 1
        runs_in_column = np.bincount((i - corner[0]) * shape[1] + j - corner[1], minlength=shape.prod())
        first_runs = np.append(0, np.cumsum(runs_in_column)).astype(np.int32)
        everywhere = np.repeat([[-np.inf], [np.inf]], 3, axis=1)
        return cls(grid, corner, shape, first_runs, (runs & KEY_MASK).astype(np.int32), everywhere)

    @property
    def normal(self) -> np.ndarray:
        """The unit normal (3,) of a slab's faces. A wire or particle has that of one of its open axes."""
        return np.array(self.grid.normals[2]) / np.linalg.norm(self.grid.normals[2])

    def classify(self, points: np.ndarray) -> np.ndarray:
        """Return (N,) IN_MATERIAL, IN_EMPTY_VOXEL or BEYOND_ALL_ATOMS for each of the ``points`` (N, 3), in Å."""
        return _classify(np.ascontiguousarray(points, float), self)


@kernel
def _classify(points: np.ndarray, vacuum: Vacuum) -> np.ndarray:
    """Do the work of ``Vacuum.classify``. A point that is not finite counts as IN_MATERIAL."""
    classes, grid = np.zeros(len(points), np.uint8), vacuum.grid
    first_runs, layers, corner, shape = vacuum.first_runs, vacuum.layers, vacuum.corner, vacuum.shape
    low, high = row_of(vacuum.extent, 0), row_of(vacuum.extent, 1)
    for n in range(len(points)):
        offset = minus(row_of(points, n), grid.origin)
        w = dot(offset, grid.normals[2])
        if grid.solid[0] <= w < grid.solid[1]:
            continue
        u, v = dot(offset, grid.normals[0]), dot(offset, grid.normals[1])
        if not np.isfinite(u + v + w):  # the occupancy stage reports such an atom
            continue
        if not (low[0] <= u <= high[0] and low[1] <= v <= high[1] and low[2] <= w <= high[2]):
            classes[n] = BEYOND_ALL_ATOMS
            continue
        i, j = key_coordinate(u, grid.periods[0]) - corner[0], key_coordinate(v, grid.periods[1]) - corner[1]
        layer, classes[n] = key_coordinate(w, 0.0), IN_EMPTY_VOXEL
        if 0 <= i < shape[0] and 0 <= j < shape[1]:
            column = i * shape[1] + j
            for run in range(first_runs[column], first_runs[column + 1]):
                if layers[run, 0] <= layer < layers[run, 1]:
                    classes[n] = IN_MATERIAL
    return classes
