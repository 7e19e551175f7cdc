"""Tells the empty sites of the vacuum from vacancies, and finds where the crystal ends.

The vacuum spreads from the empty voxels about the material, by steps between nearest neighbours, through sites that
have room for an atom. The sites that it touches are the surface. Their atoms relax, vibrate and sit on faulted sites,
so they are never marked, and an extra atom there is an adatom.

The spreading is done by votes, which a site adds up in one byte. A vacuum site gives 1 to each nearest neighbour. It
also gives _FROM_BELOW to the next site up its column, and _FROM_ABOVE to the next one down, which shows where the
columns of the crystal end.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.material.vacuum import BEYOND_ALL_ATOMS, IN_EMPTY_VOXEL, IN_MATERIAL, Vacuum
from lmp_savib.core.ideal import ideal_of, to_ideal
from lmp_savib.core.lattice import Lattice
from lmp_savib.frame.surface_tables import OUTLINE

from .columns import column_step, count_nearest
from .irregular import is_beyond
from .occupants import Occupancy, Surface
from .seeds import Steps, vote
from .thresholds import BETWEEN_SITES, BLOCKING, LEAST_VACUUM_NEIGHBOURS

_FROM_BELOW, _FROM_ABOVE = 32, 64  # bits above any count of nearest neighbours


def without_vacuum(occupancy: Occupancy, vacuum: Vacuum) -> Occupancy:
    """Return the occupancy with its surface, and with only those empty sites that are vacancies. Collective."""
    is_vacuum, votes = _spread_vacuum(occupancy, vacuum)
    irregular = occupancy.irregular.copy()
    is_exposed = (_vacuum_neighbours(votes[irregular["slot"]]) > 0) & ~irregular["hidden"]
    outline = _outline(votes[:-1], irregular["slot"][is_exposed & (irregular["next"] < 0)], occupancy)
    irregular["hidden"] |= is_exposed
    irregular["marked"] &= ~is_exposed
    return replace(occupancy, empty=occupancy.empty[~is_vacuum], irregular=irregular, surface=Surface(votes, outline))


def under_surface(rows: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return those MOVED rows whose defects lie neither in the vacuum nor on the surface. Collective.

    Where the crystal has slipped, as at the step that a screw leaves, a defect can lie midway between two sites. Then
    both must be under the surface. If the crystal has a surface, each row ends up on a rank that owns such a site.
    """
    if occupancy.surface is None:
        return rows
    for nth in range(2):
        rows = occupancy.send_to_owners(rows, _nth_nearest_sites(rows, nth, occupancy)[0])
        slots = occupancy.subgrid.slots(*_nth_nearest_sites(rows, nth, occupancy))
        rows = rows[_vacuum_neighbours(occupancy.surface.votes[slots]) == 0]
    return rows


def _nth_nearest_sites(rows: np.ndarray, nth: int, occupancy: Occupancy) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell (N, 3) and basis index (N,) of a site near each MOVED row's defect.

    That is the nearest site if ``nth`` is 0, and the second nearest if it is 1. Where that site is further off than
    BETWEEN_SITES, return the row's own.
    """
    ideal = ideal_of(occupancy.lattice.structure)
    cells, basis = occupancy.grid.numbered_sites(rows["site"])
    off_site = np.flatnonzero(is_beyond(rows, 1 - BETWEEN_SITES))  # the others have only their own site in reach
    own_basis = basis[off_site]
    steps = ideal.steps.reshape(len(ideal.basis), -1, 3)[own_basis, : ideal.touching]
    distances = np.linalg.norm(steps - rows["offset"][off_site, None], axis=2)
    nth_step = np.argsort(distances, axis=1, kind="stable")[:, nth]
    is_in_reach = distances[np.arange(len(off_site)), nth_step] < BETWEEN_SITES
    step = np.where(is_in_reach, nth_step, 0)  # step 0 stays on the site
    cells[off_site] += ideal.step_cells[own_basis, step]
    basis[off_site] = ideal.step_basis[own_basis, step]
    return cells, basis


def count_surface_atoms(occupancy: Occupancy) -> int:
    """Return how many atoms of the crystal's interior lie on sites that the vacuum touches. Collective."""
    if occupancy.surface is None:
        return 0
    votes, irregular = occupancy.surface.votes, occupancy.irregular
    touched = np.flatnonzero(_vacuum_neighbours(votes[:-1]) > 0)
    extra = irregular["slot"][irregular["next"] < 0]
    slots = np.append(touched[occupancy.occupants[touched] != 0], extra[_vacuum_neighbours(votes[extra]) > 0])
    if occupancy.interior:
        slots = slots[occupancy.interior(occupancy.subgrid.site_rows(slots))]
    return occupancy.ranks.total(len(slots))


def _vacuum_neighbours(votes: np.ndarray) -> np.ndarray:
    """Return from the ``votes`` of some sites how many of each one's nearest neighbours are vacuum."""
    return votes & (_FROM_BELOW - 1)  # the lower bits; a mask is quicker than a remainder


def _spread_vacuum(occupancy: Occupancy, vacuum: Vacuum) -> tuple[np.ndarray, np.ndarray]:
    """Return which of this rank's empty sites are vacuum, and the votes (slots + 1,) of all its sites. Collective."""
    lattice, subgrid, ranks, empty = occupancy.lattice, occupancy.subgrid, occupancy.ranks, occupancy.empty
    steps = _spreading_steps(lattice, vacuum.normal)
    votes = np.zeros(subgrid.slot_count + 1, np.uint8)
    classes = vacuum.classify(occupancy.real(lattice.positions(*subgrid.sites(empty))))
    has_room = _have_room(occupancy, votes)

    # Start from the sites outside the material's voxels. A vacancy just under the surface can leave its voxel empty
    # too, but real vacuum has more of itself about it. So the votes of lone sites are taken back.
    is_vacuum = (classes != IN_MATERIAL) & has_room
    vote(empty[is_vacuum], votes, occupancy, ranks, steps)
    is_lone = is_vacuum & (classes == IN_EMPTY_VOXEL) & (_vacuum_neighbours(votes[empty]) < LEAST_VACUUM_NEIGHBOURS)
    vote(empty[is_lone], votes, occupancy, ranks, steps._replace(weights=-steps.weights))
    is_vacuum &= ~is_lone

    while True:
        is_reached = ~is_vacuum & has_room & (_vacuum_neighbours(votes[empty]) > 0)
        if not ranks.total(np.count_nonzero(is_reached)):
            break
        is_vacuum |= is_reached
        vote(empty[is_reached], votes, occupancy, ranks, steps)

    # A site that an atom blocks can be vacuum too. It only votes along its column, or else a fault would let the vacuum
    # into the crystal.
    is_dead_end = ~is_vacuum & ((_vacuum_neighbours(votes[empty]) > 0) | (classes == BEYOND_ALL_ATOMS))
    vote(empty[is_dead_end], votes, occupancy, ranks, steps._replace(weights=steps.weights * (steps.weights > 1)))
    is_vacuum |= is_dead_end
    votes[empty[is_vacuum]] = 1  # the vacuum's own sites count as touched, and end no column
    return is_vacuum, votes


def _spreading_steps(lattice: Lattice, normal: np.ndarray) -> Steps:
    """Return the steps along which a vacuum site votes: to its nearest neighbours, and up and down its column."""
    ideal, count, step = ideal_of(lattice.structure), count_nearest(lattice), column_step(lattice, normal)
    basis = np.arange(len(ideal.basis))
    return Steps(
        np.hstack([ideal.step_cells[:, 1 : count + 1], np.tile([step, -step], (len(basis), 1, 1))]),
        np.column_stack([ideal.step_basis[:, 1 : count + 1], basis, basis]),
        np.array([1] * count + [_FROM_BELOW, _FROM_ABOVE]),
    )


def _have_room(occupancy: Occupancy, scratch: np.ndarray) -> np.ndarray:
    """Return for each of this rank's empty sites whether an atom would fit there. Collective.

    ``scratch`` has a zero for each slot, and is left so.
    """
    blocked = _blocked_slots(occupancy)
    scratch[blocked] = 1
    has_room = scratch[occupancy.empty] == 0
    scratch[blocked] = 0
    return has_room


def _blocked_slots(occupancy: Occupancy) -> np.ndarray:
    """Return the slots of this rank's sites that the atom of a neighbouring site is within BLOCKING of. Collective."""
    subgrid = occupancy.subgrid
    sites = _sites_blocked_by(occupancy.irregular, occupancy.lattice)
    slots = subgrid.slots(sites[:, :3], sites[:, 3])
    if occupancy.ranks.size > 1:
        sites = occupancy.send_to_owners(sites[slots < 0], sites[slots < 0, :3])
        slots = np.append(slots, subgrid.slots(sites[:, :3], sites[:, 3]))
    return slots[slots >= 0]


def _sites_blocked_by(irregular: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return the cells and basis indices (N, 4) of the neighbouring sites that ``irregular`` atoms come close to."""
    ideal, count = ideal_of(lattice.structure), count_nearest(lattice)
    offsets = irregular["offset"] @ to_ideal(lattice).astype(np.float32)
    squares = np.einsum("ni,ni->n", offsets, offsets)
    far = np.flatnonzero(squares > (1 - BLOCKING) ** 2)
    found = [np.zeros((0, 4), np.int64)]
    for basis, steps in enumerate(ideal.steps.reshape(len(ideal.basis), -1, 3)[:, 1 : count + 1].astype(np.float32)):
        rows = far[irregular["basis"][far] == basis]
        # This is |offset - step| < BLOCKING, since a step is 1 NN long.
        atom, step = np.nonzero(2 * offsets[rows] @ steps.T > (squares[rows] + 1 - BLOCKING**2)[:, None])
        cells = irregular["cell"][rows[atom]] + ideal.step_cells[basis, step + 1]
        found.append(np.column_stack([cells, ideal.step_basis[basis, step + 1]]))
    return np.vstack(found)


def _outline(votes: np.ndarray, extra: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return on the root an OUTLINE row for each end of a column, and for each extra atom on the surface. Collective.

    ``votes`` (slots,) are the vacuum's, and ``extra`` holds the slot of each such atom.
    """
    ends = np.flatnonzero(votes >= _FROM_BELOW)
    parts = [ends[votes[ends] & _FROM_BELOW > 0], np.sort(extra), ends[votes[ends] & _FROM_ABOVE > 0]]
    sites = occupancy.subgrid.site_rows(np.concatenate(parts))
    sides = np.repeat([-1, 0, 1], list(map(len, parts)))
    if occupancy.interior:
        is_inside = occupancy.interior(sites)
        sites, sides = sites[is_inside], sides[is_inside]
    cells = sites[:, :3] - occupancy.lattice.cells_to_corner().astype(np.int32)
    rows = occupancy.ranks.gather(OUTLINE.build(len(sites), cell=cells, basis=sites[:, 3], side=sides))
    if occupancy.ranks.size == 1:
        return rows
    numbers = occupancy.grid.site_numbers(rows["cell"] + occupancy.lattice.cells_to_corner(), rows["basis"])
    return rows.take(np.lexsort([numbers, rows["side"]]))  # the order that one rank would give
