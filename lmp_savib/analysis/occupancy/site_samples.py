"""Picks cells that are spread evenly over a crystal, and reads the sites about them from whichever ranks own those."""

from collections.abc import Callable, Iterator

import numpy as np

from lmp_savib.core.halo import ask_owners

from .occupants import Occupancy

_OFF_TIES = 0.3719  # of the distance between samples; no sample then lies halfway between two cells
_SCATTER = np.array([[1, 1, 2], [2, 1, 1], [1, 2, 1]])  # moves samples by a cell, so that no pattern aliases with them
_LOOKUPS_AT_ONCE = 1 << 15  # bounds the memory


def sampled_cells(occupancy: Occupancy, sites_each: float) -> np.ndarray:
    """Return this rank's share (N, 3) of a sample that has one cell for about ``sites_each`` sites.

    The whole sample is the same on any number of ranks.
    """
    lattice, subgrid, grid = occupancy.lattice, occupancy.subgrid, occupancy.grid
    counts = np.maximum(np.rint(grid.widths(lattice) / np.cbrt(sites_each * lattice.site_volume)), 1).astype(np.int64)
    corner = lattice.cells_to_corner()
    # The samples form a regular net over the grid, of which this rank takes the part between its subgrid's faces.
    edges = (np.array([subgrid.low, subgrid.low + subgrid.shape]) - grid.start - corner @ grid.to_bins) / grid.shape
    first, stop = np.ceil(edges * counts - _OFF_TIES).astype(np.int64)
    places = (np.indices(tuple(stop - first)).reshape(3, -1).T + first) % counts
    return corner + np.rint((places + _OFF_TIES) / counts @ grid.supercell) + places @ _SCATTER % 3 - 1


def values_about(
    cells: np.ndarray, basis: np.ndarray, steps: tuple[np.ndarray, np.ndarray],
    values_of: Callable[[np.ndarray], np.ndarray], occupancy: Occupancy,
) -> Iterator[tuple[slice, np.ndarray]]:  # fmt: skip
    """Yield a slice of some sites at a time, with the values (n, S, ...) of the S sites about each. Collective.

    The sites are given by ``cells`` (N, 3) and ``basis`` (N,). ``steps`` holds cells (B, S, 3) and basis indices (B,
    S), as in ``Ideal``. ``values_of`` returns the values of some of this rank's slots, and a blank for the slot -1,
    which stands for a site in the vacuum. The ranks only communicate before the first yield.
    """
    step_cells, step_basis = steps
    size = max(_LOOKUPS_AT_ONCE // step_basis.shape[1], 1)
    parts = [slice(start, start + size) for start in range(0, len(cells), size)]

    def slots_about(part: slice) -> np.ndarray:
        """Return the slots (n, S) about a slice of the sites, with -1 for those that are not this rank's."""
        return occupancy.subgrid.slots_about(cells[part], basis[part], step_cells, step_basis)

    def foreign_sites(part: slice, slots: np.ndarray) -> np.ndarray:
        """Return the number on the grid for each of those ``slots`` that is -1."""
        row, step = np.nonzero(slots < 0)
        kind = basis[part][row]
        return occupancy.grid.site_numbers(cells[part][row] + step_cells[kind, step], step_basis[kind, step])

    if occupancy.ranks.size > 1:
        wanted = [np.unique(foreign_sites(part, slots_about(part))) for part in parts]
        foreign = np.unique(np.concatenate([np.zeros(0, np.int64), *wanted]))
        fetched = _fetch_values(foreign, values_of, occupancy)
    for part in parts:
        slots = slots_about(part)
        values = values_of(slots.ravel())
        if occupancy.ranks.size > 1:
            values[slots.ravel() < 0] = fetched[np.searchsorted(foreign, foreign_sites(part, slots))]
        yield part, values.reshape(*slots.shape, *values.shape[1:])


def _fetch_values(sites: np.ndarray, values_of: Callable[[np.ndarray], np.ndarray], occupancy: Occupancy) -> np.ndarray:
    """Return the values of other ranks' ``sites``, which are given by their numbers on the grid. Collective."""
    ranks, grid = occupancy.ranks, occupancy.grid
    owners = occupancy.subgrids.owners(grid.numbered_sites(sites)[0])
    owned = np.flatnonzero(owners >= 0)

    def own_values(asked: np.ndarray) -> np.ndarray:
        """Return the values of the sites (M, 1) that other ranks have asked this one for."""
        return values_of(occupancy.subgrid.slots(*grid.numbered_sites(asked[:, 0])))

    values = values_of(np.full(len(sites), -1))
    values[owned] = ask_owners(sites[owned, None], owners[owned], own_values, ranks)
    return values
