"""Finds the part of the grid that the atoms lie in. The vacuum beyond it gets no slots, and so costs nothing."""

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, as_matrix, row_of, turned
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks

from .grid import Grid

_HUGE = 1e18  # beyond any coordinate


def span_about(points: np.ndarray, margin: float, lattice: Lattice, ranks: Ranks) -> np.ndarray:
    """Return the box of bins that holds all sites within ``margin`` NN of any rank's ``points`` (N, 3). Collective.

    It is given as (2, 3) its first bin and the one past its last. Along a periodic axis it spans the whole grid.
    """
    grid = Grid.over(lattice)
    whole = np.array([0 * grid.shape, grid.shape])
    if all(lattice.box.periodic):
        return whole
    to_bins = lattice.inverse @ grid.to_bins
    own_ends = _bounding_corners(points, as_matrix(to_bins))
    ends = np.array(ranks.all_gather(own_ends)) - lattice.origin @ to_bins + grid.offset
    low, high = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)
    if not np.all(low <= high):  # there are no points
        return whole
    cell_origins = np.array(lattice.structure.basis[-1]) @ grid.to_bins  # a site has the bin of its cell's origin
    margins = np.linalg.norm(to_bins, axis=0) * lattice.spacing * margin + abs(cell_origins)
    span = np.clip(np.floor([low - margins, high + margins + 1]), 0, grid.shape).astype(np.int64)
    return np.where(lattice.box.periodic, whole, span)


@kernel
def _bounding_corners(points: np.ndarray, m: Matrix) -> tuple[Vector, Vector]:
    """Return the least and the greatest coordinates of ``points @ m``."""
    low, high = (_HUGE, _HUGE, _HUGE), (-_HUGE, -_HUGE, -_HUGE)
    for n in range(len(points)):
        u, v, w = turned(row_of(points, n), m)
        low = min(low[0], u), min(low[1], v), min(low[2], w)
        high = max(high[0], u), max(high[1], v), max(high[2], w)
    return low, high
