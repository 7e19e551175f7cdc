"""The vacuum about the material, which every rank can look points up in. A closed cavity is no part of it."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import dot, minus, row_of

from .runs import BITS, LAST, VoxelGrid, voxel_along

IN_MATERIAL, IN_EMPTY_VOXEL, BEYOND_ALL_ATOMS = range(3)


class Vacuum(NamedTuple):
    """All but the voxels of the material and of its cavities, which are listed column by column."""

    grid: VoxelGrid
    corner: np.ndarray  # (2,) the first column, in the coordinates of a key
    shape: np.ndarray  # (2,) columns
    firsts: np.ndarray  # each column's first row of ``levels``, and then their number
    levels: np.ndarray  # (R, 2) where each run starts and stops
    extent: np.ndarray  # (2, 3) the coordinates between which the material's atoms lie; infinite on a periodic axis

    @classmethod
    def about(cls, runs: np.ndarray, grid: VoxelGrid) -> "Vacuum":
        """Return the vacuum about a set of voxels, whose atoms may lie anywhere in them."""
        first, second = runs[:, 0] >> 2 * BITS, runs[:, 0] >> BITS & LAST
        corner = np.array([first[0], second.min()])
        shape = np.array([first[-1], second.max()]) - corner + 1
        counts = np.bincount((first - corner[0]) * shape[1] + second - corner[1], minlength=shape.prod())
        firsts, levels = np.append(0, np.cumsum(counts)).astype(np.int32), (runs & LAST).astype(np.int32)
        return cls(grid, corner, shape, firsts, levels, np.repeat([[-np.inf], [np.inf]], 3, axis=1))

    @property
    def normal(self) -> np.ndarray:
        """(3,) the unit normal of a slab's faces. A wire or particle has that of one of its open axes."""
        return np.array(self.grid.normals[2]) / np.linalg.norm(self.grid.normals[2])

    def verdicts(self, points: np.ndarray) -> np.ndarray:
        """Return (N,) for points (N, 3) whether each is IN_MATERIAL, IN_EMPTY_VOXEL or BEYOND_ALL_ATOMS."""
        return _verdicts(np.ascontiguousarray(points, float), self)


@kernel
def _verdicts(points: np.ndarray, vacuum: Vacuum) -> np.ndarray:
    verdicts, grid = np.zeros(len(points), np.uint8), vacuum.grid
    firsts, levels, corner, shape = vacuum.firsts, vacuum.levels, vacuum.corner, vacuum.shape
    low, high = row_of(vacuum.extent, 0), row_of(vacuum.extent, 1)
    for n in range(len(points)):
        offset = minus(row_of(points, n), grid.origin)
        w = dot(offset, grid.normals[2])
        if grid.solid[0] <= w < grid.solid[1]:
            continue
        u, v = dot(offset, grid.normals[0]), dot(offset, grid.normals[1])
        if not np.isfinite(u + v + w):  # the occupancy pass tells of a lost atom
            continue
        if not (low[0] <= u <= high[0] and low[1] <= v <= high[1] and low[2] <= w <= high[2]):
            verdicts[n] = BEYOND_ALL_ATOMS
            continue
        i, j = voxel_along(u, grid.periods[0]) - corner[0], voxel_along(v, grid.periods[1]) - corner[1]
        level, verdicts[n] = voxel_along(w, 0.0), IN_EMPTY_VOXEL
        if 0 <= i < shape[0] and 0 <= j < shape[1]:
            for run in range(firsts[i * shape[1] + j], firsts[i * shape[1] + j + 1]):
                if levels[run, 0] <= level < levels[run, 1]:
                    verdicts[n] = IN_MATERIAL
    return verdicts
