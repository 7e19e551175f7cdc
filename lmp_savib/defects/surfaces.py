"""Empty sites that are vacuum, not vacancies: those outside the crystal, and those joined to the outside."""

import numpy as np

from ..compiling.kernels import kernel
from ..compiling.vectors import Matrix, Vector, as_matrix, row_of, turned
from ..crystal.extent import LEAST_LAYER
from ..crystal.lattice import Lattice
from ..ranks import Ranks
from .grid import Grid, Window
from .kernels import empty_slots
from .shell import Shell

ADATOM_LAYERS = 6  # beyond a sample of the atoms, that may hold too few to be in it


def material_span(
    sample: np.ndarray, lattice: Lattice, grid: Grid, ranks: Ranks, *, is_whole: bool
) -> np.ndarray | None:
    """Collective. The corners (2, 3) of the bricks about a ``sample`` of the atoms, if the box is mostly vacuum."""
    to_bricks = lattice.inverse @ grid.to_bricks
    ends = np.array(ranks.all_gather(_ends(sample, as_matrix(to_bricks)))) - lattice.origin @ to_bricks + grid.offset
    low, high = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)
    if not np.all(low <= high):
        return None
    cell_origins = np.array(lattice.structure.basis[-1]) @ grid.to_bricks  # a site counts from that of its cell
    margin = np.linalg.norm(to_bricks, axis=0) * lattice.spacing + abs(cell_origins)
    margin += 0 if is_whole else ADATOM_LAYERS + (high - low) / 20
    span = np.clip(np.floor([low - margin, high + margin + 1]), 0, grid.shape).astype(np.int64)
    span = np.where(lattice.box.periodic, [0 * grid.shape, grid.shape], span)
    return span if is_whole or np.ptp(span, axis=0).prod() < 0.6 * grid.shape.prod() else None


@kernel
def _ends(points: np.ndarray, m: Matrix) -> tuple[Vector, Vector]:
    low, high = (1e18, 1e18, 1e18), (-1e18, -1e18, -1e18)
    for n in range(len(points)):
        u, v, w = turned(row_of(points, n), m)
        low, high = (
            (min(low[0], u), min(low[1], v), min(low[2], w)),
            (max(high[0], u), max(high[1], v), max(high[2], w)),
        )
    return low, high


def material_layers(
    occupants: np.ndarray, window: Window, lattice: Lattice, ranks: Ranks
) -> tuple[np.ndarray, np.ndarray]:
    """The crystal's first and last brick (2, 3) along each axis, and the empty slots between them."""
    grid = window.grid
    layers = np.array([np.zeros(3, np.int64), grid.shape - 1])
    if all(lattice.box.periodic):
        return layers, empty_slots(occupants)
    x, y, z = window.shape.tolist()
    block, is_between = occupants.reshape(z, y, x * grid.basis_count), [np.ones(n, bool) for n in (x, y, z)]
    in_columns, in_rows = _filled(block)
    in_layers = in_columns.reshape(x, grid.basis_count).sum(axis=1), in_rows.sum(axis=0), in_rows.sum(axis=1)
    for axis in np.flatnonzero(~np.array(lattice.box.periodic)).tolist():
        own = (window.low[axis] + np.arange(window.shape[axis])) % grid.shape[axis]
        filled = np.zeros(grid.shape[axis], np.int64)
        filled[own] = in_layers[axis]
        filled = ranks.sum(filled)
        # In a turned crystal the bricks can be slivers, many of which make one plane.
        per_plane = np.linalg.norm(lattice.inverse @ grid.to_bricks[:, axis]) * lattice.site_volume ** (1 / 3)
        in_plane = np.convolve(filled, np.ones(max(int(per_plane), 1), np.int64), "same") * (filled > 0)
        layers[:, axis] = np.flatnonzero(in_plane >= min(LEAST_LAYER, in_plane.max()))[[0, -1]]
        is_between[axis] = (own >= layers[0, axis]) & (own <= layers[1, axis])
    empty = block == 0
    empty &= np.repeat(is_between[0], grid.basis_count)
    empty[~np.outer(is_between[2], is_between[1])] = False
    return layers, np.flatnonzero(empty)


@kernel
def _filled(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entries of an array (Z, Y, X) that are not zero: (X,) in each column, and (Z, Y) in each row."""
    in_columns, in_rows = np.zeros(block.shape[2], np.int64), np.zeros(block.shape[:2], np.int64)
    for z in range(block.shape[0]):
        for y in range(block.shape[1]):
            row, count = block[z, y], 0
            for x in range(len(row)):
                in_columns[x] += row[x] != 0
                count += row[x] != 0
            in_rows[z, y] = count
    return in_columns, in_rows


def inside_crystal(
    cells: np.ndarray, basis: np.ndarray, is_empty: np.ndarray, lattice: Lattice, grid: Grid, layers: np.ndarray
) -> np.ndarray:
    """Which sites lie in the crystal: between its layers, and not in a crater or step of its surface."""
    inside, empty = _between(grid.bricks(cells), layers), np.flatnonzero(is_empty)
    if not len(empty):
        return inside
    cells, basis = cells[empty], basis[empty]
    shell = Shell.of(lattice)
    neighbours = shell.neighbours(cells, basis, len(empty), grid)
    exposed = np.zeros(len(empty) + 1, bool)  # the last entry stands for a neighbour that is not empty
    for k in range(shell.basis.shape[1]):
        exposed[:-1] |= ~_between(grid.bricks(cells + shell.cells[basis, k]), layers)
    front = np.flatnonzero(exposed)
    exposed[-1] = True
    while len(front):
        reached = np.unique(neighbours[front])
        front = reached[~exposed[reached]]
        exposed[front] = True
    inside[empty[exposed[:-1] | exposed[neighbours].any(axis=1, where=neighbours >= 0)]] = (
        False  # a site may come twice
    )
    return inside


def _between(bricks: np.ndarray, layers: np.ndarray) -> np.ndarray:
    return np.all((bricks >= layers[0][:, None]) & (bricks <= layers[1][:, None]), axis=0)
