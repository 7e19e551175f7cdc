"""Changes of structure that move no atom far from its site, as from BCC to the omega phase.

Heat and strain move two atoms the more differently, the further apart they are. A shuffle moves neighbours against
each other, and atoms that lie two or three sites apart alike. Small tiles of the crystal are tested for that.
"""

import numpy as np

from lmp_savib.analysis.occupancy.blocks import as_read_only
from lmp_savib.analysis.occupancy.site_samples import sampled_cells, values_about
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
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
    TILE,
    UNEXPLAINED_REACH,
)

_STEPS = np.indices((TILE,) * 3).reshape(1, 3, -1).transpose(0, 2, 1) - 1, np.zeros((1, TILE**3), np.int64)


def find_shuffled(occupancy: Occupancy) -> np.ndarray:
    """Collective. Return on the root points (N, 3) of the straightened crystal that fill its shuffled regions."""
    ranks, lattice = occupancy.ranks, occupancy.lattice
    if not ranks.total(len(_shuffled_tiles(occupancy, FIRST_LOOK))):
        return np.zeros((0, 3))
    cells = _shuffled_tiles(occupancy, CLOSE_LOOK)
    if occupancy.interior:
        cells = cells[occupancy.interior(np.pad(cells, ((0, 0), (0, 1))).astype(np.int32))]
    points = lattice.box.wrap(lattice.origin + (ranks.gather(cells) + 0.5) @ lattice.vectors)
    touching = periodic_pairs(lattice.box, points, points, 1.5 * UNEXPLAINED_REACH * lattice.spacing)
    regions = label(len(points), np.column_stack(touching))
    return points[np.bincount(regions)[regions] >= LEAST_TILES]


def _shuffled_tiles(occupancy: Occupancy, sites_each: int) -> np.ndarray:
    """Collective. Return the cells (N, 3) of those among this rank's tiles, of which there is one for so many sites."""
    lattice, cells = occupancy.lattice, sampled_cells(occupancy, sites_each)
    (x, y, z), positions = lattice.origin.tolist(), as_read_only(occupancy.source.positions)
    crystal = (x, y, z), as_matrix(lattice.inverse), as_matrix(ideal_of(lattice.structure).vectors)

    def offsets_of(slots: np.ndarray) -> np.ndarray:
        return _offsets(
            slots.astype(np.int64, copy=False), occupancy.occupants, positions, occupancy.irregular, *crystal
        )

    is_shuffled = np.zeros(len(cells), bool)
    for part, offsets in values_about(cells, np.zeros(len(cells), np.uint8), _STEPS, offsets_of, occupancy):
        _test_tiles(offsets, is_shuffled[part])
    return cells[is_shuffled]


@kernel
def _offsets(
    slots: np.ndarray, occupants: np.ndarray, positions: np.ndarray, irregular: np.ndarray, origin: Vector,
    to_cells: Matrix, to_ideal: Matrix,
) -> np.ndarray:  # fmt: skip
    """Return (N, 3) in NN the ways from the first sites of some cells to their atoms, or NaN if none is near."""
    offsets, rows = np.empty((len(slots), 3)), np.empty(len(slots), np.int32)
    # Two short loops, in which the processor waits for many places in memory at once.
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
    for tile in range(len(offsets)):
        for stride in (1, TILE, TILE * TILE):
            beside = _mean_square(offsets[tile], stride, 1)
            for period in range(2, TILE if beside > LEAST_SHUFFLE**2 else 0):
                in_step = _mean_square(offsets[tile], stride, period)
                is_shuffled[tile] |= beside > SHUFFLE_CONTRAST * in_step and beside > in_step + LEAST_SHUFFLE**2


@inner(_nrt=False, forceinline=True)
def _mean_square(offsets: np.ndarray, stride: int, apart: int) -> float:
    """Return that of the differences between a tile's sites that lie so far ``apart`` along one edge, or NaN."""
    total, pairs = 0.0, 0
    for plane in range(0, TILE**3, TILE * stride):
        for site in range(plane, plane + (TILE - apart) * stride):
            square = squared(minus(row_of(offsets, site + apart * stride), row_of(offsets, site)))
            if square >= 0:
                total, pairs = total + square, pairs + 1
    return total / pairs if pairs >= LEAST_PAIRS * TILE**2 * (TILE - apart) else np.nan
