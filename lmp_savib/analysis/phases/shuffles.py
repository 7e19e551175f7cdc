"""Finds changes of structure that move no atom far from its site, as from BCC to the omega phase.

Heat and strain move two atoms the more differently, the further apart they are. A shuffle moves neighbours against each
other, but moves atoms that lie two or three sites apart alike. Small cubes of cells, called tiles, are tested for that:
at first a few, and many if any of those is shuffled.
"""

import numpy as np

from lmp_savib.analysis.occupancy.blocks import as_read_only
from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.analysis.occupancy.site_samples import sampled_cells, values_about
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import (
    Matrix,
    Vector,
    as_matrix,
    minus,
    row_of,
    set_row,
    squared,
    turned,
    vector_of,
)
from lmp_savib.core.components import label
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.neighbours import periodic_pairs

from .thresholds import (
    CLOSE_LOOK,
    FIRST_LOOK,
    LEAST_PAIRS,
    LEAST_SHUFFLE,
    LEAST_TILES,
    MOST_SHUFFLE,
    SHUFFLE_CONTRAST,
    SHUFFLED_TILE_LINK,
    TILE,
    UNEXPLAINED_REACH,
)

# The steps from a sampled cell to the first site of each cell of its tile, as cells and basis indices
_TILE_STEPS = np.indices((TILE,) * 3).reshape(1, 3, -1).transpose(0, 2, 1) - 1, np.zeros((1, TILE**3), np.int64)


def find_shuffled(occupancy: Occupancy) -> np.ndarray:
    """Return points (N, 3) in Å that fill the straightened crystal's shuffled regions, on the root. Collective."""
    ranks, lattice = occupancy.ranks, occupancy.lattice
    if not ranks.total(len(_shuffled_tiles(occupancy, FIRST_LOOK))):
        return np.zeros((0, 3))
    cells = _shuffled_tiles(occupancy, CLOSE_LOOK)
    if occupancy.interior:
        first_sites = np.pad(cells, ((0, 0), (0, 1))).astype(np.int32)
        cells = cells[occupancy.interior(first_sites)]
    points = lattice.box.wrap(lattice.origin + (ranks.gather(cells) + 0.5) @ lattice.vectors)
    touching = periodic_pairs(lattice.box, points, points, SHUFFLED_TILE_LINK * UNEXPLAINED_REACH * lattice.spacing)
    regions = label(len(points), np.column_stack(touching))
    return points[np.bincount(regions)[regions] >= LEAST_TILES]


def _shuffled_tiles(occupancy: Occupancy, sites_each: int) -> np.ndarray:
    """Return the cells (N, 3) of this rank's shuffled tiles, testing one for about ``sites_each`` sites. Collective."""
    lattice = occupancy.lattice
    cells = sampled_cells(occupancy, sites_each)
    positions = as_read_only(occupancy.source.positions)
    x, y, z = lattice.origin.tolist()
    crystal = (x, y, z), as_matrix(lattice.inverse), as_matrix(ideal_of(lattice.structure).vectors)

    def offsets_of(slots: np.ndarray) -> np.ndarray:
        """Return the offsets (N, 3) of the atoms in some of this rank's slots."""
        slots = slots.astype(np.int64, copy=False)
        return _atom_offsets(slots, occupancy.occupants, positions, occupancy.irregular, *crystal)

    is_shuffled = np.zeros(len(cells), bool)
    for part, offsets in values_about(cells, np.zeros(len(cells), np.uint8), _TILE_STEPS, offsets_of, occupancy):
        _test_tiles(offsets, is_shuffled[part])
    return cells[is_shuffled]


@kernel
def _atom_offsets(
    slots: np.ndarray, occupants: np.ndarray, positions: np.ndarray, irregular: np.ndarray, origin: Vector,
    to_cells: Matrix, to_ideal: Matrix,
) -> np.ndarray:  # fmt: skip
    """Return the offsets (N, 3) of the atoms in ``slots`` from their sites, in NN in the ideal crystal.

    Each slot must be the first site of its cell, or -1. The offset is NaN unless the site holds just one atom, and that
    is within MOST_SHUFFLE of it. ``to_ideal`` leads from cells to NN.
    """
    offsets, rows = np.empty((len(slots), 3)), np.empty(len(slots), np.int32)
    # The entries and positions are fetched in short loops, so that the processor can wait for many of them at once.
    for n in range(len(slots)):
        rows[n] = occupants[max(slots[n], 0)] * (slots[n] >= 0) if len(occupants) else 0
    for n in range(len(slots) if len(positions) else 0):
        set_row(offsets, n, row_of(positions, max(rows[n] - 1, 0)))
    for n in range(len(slots)):
        in_cells = (np.nan, np.nan, np.nan)
        if rows[n] > 0:
            u, v, w = turned(minus(row_of(offsets, n), origin), to_cells)
            in_cells = (u - np.rint(u), v - np.rint(v), w - np.rint(w))
        elif rows[n] < 0 and not irregular[~rows[n]].shared:
            in_cells = turned(vector_of(irregular[~rows[n]].offset), to_cells)
        offset = turned(in_cells, to_ideal)
        set_row(offsets, n, offset if squared(offset) < MOST_SHUFFLE**2 else (np.nan, np.nan, np.nan))
    return offsets


@kernel(_nrt=False)
def _test_tiles(offsets: np.ndarray, is_shuffled: np.ndarray) -> None:
    """Set ``is_shuffled`` for each tile whose ``offsets`` (tiles, TILE³, 3) show a shuffle along one of its edges."""
    for tile in range(len(offsets)):
        for stride in (1, TILE, TILE * TILE):
            beside = _mean_square_difference(offsets[tile], stride, 1)
            for period in range(2, TILE if beside > LEAST_SHUFFLE**2 else 0):
                apart = _mean_square_difference(offsets[tile], stride, period)
                is_shuffled[tile] |= beside > SHUFFLE_CONTRAST * apart and beside > apart + LEAST_SHUFFLE**2


@inner(_nrt=False, forceinline=True)
def _mean_square_difference(offsets: np.ndarray, stride: int, apart: int) -> float:
    """Return the mean squared difference between the ``offsets`` of a tile's sites that lie so many cells ``apart``.

    They lie along the edge whose step adds ``stride`` to a site's row. Return NaN if too few pairs have both offsets.
    """
    total, pairs = 0.0, 0
    for plane in range(0, TILE**3, TILE * stride):
        for site in range(plane, plane + (TILE - apart) * stride):
            square = squared(minus(row_of(offsets, site + apart * stride), row_of(offsets, site)))
            if square >= 0:  # false for NaN
                total, pairs = total + square, pairs + 1
    return total / pairs if pairs >= LEAST_PAIRS * TILE**2 * (TILE - apart) else np.nan
