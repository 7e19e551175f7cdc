"""Empty sites that are vacuum, not vacancies: those outside the crystal, and those joined to the outside."""

import numpy as np

from ..crystal.extent import LEAST_LAYER
from ..crystal.lattice import Lattice
from ..ranks import Ranks
from .assignment import locate
from .grid import Grid, Window
from .kernels import empty_slots
from .shell import Shell

ADATOM_LAYERS = 6  # beyond a sample of the atoms, that may hold too few to be in it


def material_span(sample: np.ndarray, lattice: Lattice, grid: Grid, ranks: Ranks) -> np.ndarray | None:
    """Collective. The corners (2, 3) of the bricks about a ``sample`` of the atoms, if the box is mostly vacuum."""
    bricks, span = grid.bricks(locate(sample, lattice)[0]), np.array([0 * grid.shape, grid.shape])
    for axis in np.flatnonzero(~np.array(lattice.box.periodic)):
        filled = np.flatnonzero(ranks.sum(np.bincount(bricks[axis], minlength=grid.shape[axis])))
        if not len(filled):
            return None
        low, high = filled[[0, -1]]
        margin = ADATOM_LAYERS + (high - low) // 20
        span[:, axis] = max(low - margin, 0), min(high + 1 + margin, grid.shape[axis])
    return span if np.ptp(span, axis=0).prod() < 0.6 * grid.shape.prod() else None


def material_layers(
    occupants: np.ndarray, window: Window, lattice: Lattice, ranks: Ranks
) -> tuple[np.ndarray, np.ndarray]:
    """The crystal's first and last brick (2, 3) along each axis, and the empty slots between them."""
    grid = window.grid
    layers = np.array([np.zeros(3, np.int64), grid.shape - 1])
    if all(lattice.box.periodic):
        return layers, empty_slots(occupants)
    empty = occupants == 0
    block = empty.reshape(*window.shape[::-1], grid.basis_count)
    open_axes = np.flatnonzero(~np.array(lattice.box.periodic))
    own = [(window.low[axis] + np.arange(window.shape[axis])) % grid.shape[axis] for axis in range(3)]
    for axis in open_axes:
        others = tuple(other for other in range(4) if other != 2 - axis)
        filled = np.zeros(grid.shape[axis], np.int64)
        filled[own[axis]] = np.prod([block.shape[other] for other in others]) - block.sum(axis=others)
        filled = ranks.sum(filled)
        # In a turned crystal the bricks can be slivers, many of which make one plane.
        per_plane = np.linalg.norm(lattice.inverse @ grid.to_bricks[:, axis]) * lattice.site_volume ** (1 / 3)
        in_plane = np.convolve(filled, np.ones(max(int(per_plane), 1), np.int64), "same") * (filled > 0)
        layers[:, axis] = np.flatnonzero(in_plane >= min(LEAST_LAYER, in_plane.max()))[[0, -1]]
    for axis in open_axes:
        np.moveaxis(block, 2 - axis, 0)[(own[axis] < layers[0, axis]) | (own[axis] > layers[1, axis])] = False
    return layers, np.flatnonzero(empty)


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
