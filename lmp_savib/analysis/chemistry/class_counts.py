"""Counts the codes on a rank's sites by the class of each site, and by the tile that it lies in.

A tile is a small box of crystal. Comparing the tiles tells whether the order is the same throughout a grain. In a small
grain they fill the grid, and in a large one they lie apart.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.numbering import Numbering
from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, as_matrix, minus, plus, row_of, scaled, turned
from lmp_savib.core.structures import CLASS_PERIOD, CLASSES

from .site_codes import CodedSites, filled_part
from .thresholds import MOST_ORDER_TILES, ORDER_TILE_SITES

_NUDGE = 1e-9  # of the grid; keeps rounding errors from deciding for a site on the edge of a tile
_CLASS_BITS = 8  # for each class, where several are packed into one integer
_CLASS_MASK = (1 << _CLASS_BITS) - 1


class _Tiles(NamedTuple):
    """The tiles form a regular net that starts at the anchored lattice's origin, and so is the same on any ranks."""

    corner: Vector  # the cell of that origin
    whole: Numbering  # of the whole grid
    supercell: Matrix  # the grid's period, in cells
    along_row: Vector  # the step in cells from one bin of a row to the next
    counts: Vector  # the number of tiles along each axis of the grid
    widths: Vector  # a tile's edges, as shares of the distance between tiles


def count_classes(sites: CodedSites, occupancy: Occupancy) -> np.ndarray:
    """Return (tiles + 1, CLASSES, codes) how many of this rank's sites in each tile and class have each code.

    The entry after the last tile takes the sites between the tiles. The counts for code 0 mean nothing.
    """
    tiles = _lay_tiles(occupancy)
    counts = np.zeros((int(np.prod(tiles.counts)) + 1, CLASSES, sites.code_count), np.int64)
    row_bins, classes = int(occupancy.subgrid.shape[0]), occupancy.lattice.structure.site_classes
    _count_classes(sites.codes, sites.first_cells, row_bins, tiles, classes, counts)
    return counts


def _lay_tiles(occupancy: Occupancy) -> _Tiles:
    """Lay tiles of about ORDER_TILE_SITES sites over the grid, and spread them out if too many would fit."""
    lattice, grid = occupancy.lattice, occupancy.grid
    edge = np.cbrt(ORDER_TILE_SITES * lattice.site_volume)
    fitting = np.maximum(np.floor(grid.widths(lattice) / edge + 0.5), 2)
    counts = np.ceil(fitting * min(1, np.cbrt(MOST_ORDER_TILES / fitting.prod())))
    corner, along_row, _ = as_matrix(np.array([lattice.cells_to_corner(), *grid.to_primitive[:2]]))
    tile_counts, widths, _ = as_matrix(np.array([counts, counts / fitting, fitting]))
    return _Tiles(corner, grid.whole.numbering, as_matrix(grid.supercell), along_row, tile_counts, widths)


@kernel(_nrt=False)
def _count_classes(
    codes: np.ndarray, first_cells: np.ndarray, row_bins: int, tiles: _Tiles, classes: np.ndarray, counts: np.ndarray
) -> None:
    """Add each site to ``counts`` by its tile, class and code. A row is cut where it crosses the grid's face."""
    basis_count, period = classes.shape[3], tiles.whole.period[0]
    for row in range(len(first_cells)):
        done, end = filled_part(codes, row, row_bins, basis_count)
        while done < end:
            cell = plus(minus(row_of(first_cells, row), tiles.corner), scaled(tiles.along_row, done))
            u, v, w = plus(turned(cell, tiles.whole.to_periods), tiles.whole.start)
            # In a box that does not fit the pattern, the images of a site differ in class. Take the one in the grid.
            cell = minus(cell, turned((np.floor(u), np.floor(v), np.floor(w)), tiles.supercell))
            fractions = (u - np.floor(u), v - np.floor(v), w - np.floor(w))
            length = min(int(np.ceil((1 - fractions[0]) * period)), end - done)
            for basis in range(basis_count):
                first_slot = (row * row_bins + done) * basis_count + basis
                cycle = _class_cycle(cell, basis, tiles, classes)
                _count_stretch(codes, first_slot, length, basis_count, fractions, cycle, tiles, counts)
            done += length


@inner(forceinline=True, _nrt=False)
def _class_cycle(cell: Vector, basis: int, tiles: _Tiles, classes: np.ndarray) -> int:
    """Return the classes of CLASS_PERIOD sites along a row from ``cell`` on, packed into one integer."""
    cycle = 0
    for n in range(CLASS_PERIOD):
        i, j, k = plus(cell, scaled(tiles.along_row, n))
        site_class = classes[int(i) % CLASS_PERIOD, int(j) % CLASS_PERIOD, int(k) % CLASS_PERIOD, basis]
        cycle |= site_class << (_CLASS_BITS * n)
    return cycle


@inner(forceinline=True, _nrt=False)
def _count_stretch(
    codes: np.ndarray, first_slot: int, length: int, stride: int, fractions: Vector, cycle: int, tiles: _Tiles,
    counts: np.ndarray,
) -> None:  # fmt: skip
    """Count ``length`` sites of one row, whose slots are ``stride`` apart and whose classes repeat as in ``cycle``.

    The stretch starts at ``fractions`` of the grid, and must not cross the grid's face.
    """
    tile_v = _tile_at((fractions[1] + _NUDGE) * tiles.counts[1], tiles.widths[1])
    tile_w = _tile_at((fractions[2] + _NUDGE) * tiles.counts[2], tiles.widths[2])
    first_tile = (tile_w * int(tiles.counts[1]) + tile_v) * int(tiles.counts[0])
    between_tiles = len(counts) - 1
    width = tiles.widths[0] if min(tile_v, tile_w) >= 0 else 0.0  # a row that passes between the tiles meets none
    place = (fractions[0] + _NUDGE) * tiles.counts[0]
    pace = tiles.counts[0] / tiles.whole.period[0]
    for n in range(length):
        tile_u = _tile_at(place, width)
        site_class = (cycle >> (_CLASS_BITS * (n % CLASS_PERIOD))) & _CLASS_MASK
        tile = first_tile + tile_u if tile_u >= 0 else between_tiles
        counts[np.uint64(tile), np.uint64(site_class), codes[np.uint64(first_slot + n * stride)]] += 1
        place += pace


@inner(forceinline=True)
def _tile_at(place: float, width: float) -> int:
    """Return the tile at a ``place`` along one axis, or -1 for none. Both arguments are in distances between tiles."""
    return int(place) if place - np.floor(place) < width else -1
