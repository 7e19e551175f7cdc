"""Which empty sites are vacuum and not vacancies, and where the crystal ends.

The vacuum spreads from the empty voxels about the material, by steps between nearest neighbours, through sites that
have room for an atom. The sites that it touches are the surface. Their atoms relax, vibrate and sit on faulted sites,
so they are never marked, and an extra atom there is an adatom.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.material.vacuum import BEYOND_ALL_ATOMS, IN_EMPTY_VOXEL, Vacuum
from lmp_savib.core.ideal import ideal_of, to_ideal
from lmp_savib.core.lattice import Lattice
from lmp_savib.frame.surface_tables import OUTLINE

from .columns import column_step, count_nearest
from .seeds import Steps, vote
from .thresholds import BLOCKING
from .wigner_seitz import Occupancy, Surface

# The votes of the vacuum for a site: one from each nearest neighbour, and these from the next sites of its column.
_FROM_BELOW, _FROM_ABOVE = 32, 64


def without_vacuum(occupancy: Occupancy, vacuum: Vacuum) -> Occupancy:
    """Collective. Return the occupancy with its surface, and with only those empty sites that are vacancies."""
    lattice, subgrid, ranks, empty = occupancy.lattice, occupancy.subgrid, occupancy.ranks, occupancy.empty
    spreading, votes = _spreading(lattice, vacuum.normal), np.zeros(subgrid.slot_count + 1, np.uint8)
    verdicts = vacuum.verdicts(occupancy.real(lattice.positions(*subgrid.sites(empty))))
    blocked = _blocked(occupancy)
    votes[blocked] = 1
    has_room, votes[blocked] = votes[empty] == 0, 0
    is_vacuum = (verdicts > 0) & has_room
    vote(empty[is_vacuum], votes, occupancy, ranks, spreading)
    # A vacancy just under the surface can leave its voxel empty. Real vacuum has more of itself about it.
    is_doubtful = is_vacuum & (verdicts == IN_EMPTY_VOXEL) & (votes[empty] % _FROM_BELOW < 2)
    vote(empty[is_doubtful], votes, occupancy, ranks, spreading._replace(weights=-spreading.weights))
    is_vacuum &= ~is_doubtful
    while True:
        is_reached = ~is_vacuum & has_room & (votes[empty] % _FROM_BELOW > 0)
        if not ranks.total(np.count_nonzero(is_reached)):
            break
        is_vacuum |= is_reached
        vote(empty[is_reached], votes, occupancy, ranks, spreading)
    # A site that an atom blocks can be vacuum too, but leads no further. Or a fault would let it into the crystal.
    is_last = ~is_vacuum & ((votes[empty] % _FROM_BELOW > 0) | (verdicts == BEYOND_ALL_ATOMS))
    vote(
        empty[is_last], votes, occupancy, ranks, spreading._replace(weights=spreading.weights * (spreading.weights > 1))
    )
    votes[empty[is_vacuum | is_last]] = 1

    irregular = occupancy.irregular.copy()
    is_exposed = (votes[irregular["slot"]] % _FROM_BELOW > 0) & ~irregular["hidden"]
    outline = _outline(votes[:-1], irregular["slot"][is_exposed & (irregular["next"] < 0)], occupancy)
    irregular["hidden"] |= is_exposed
    irregular["marked"] &= ~is_exposed
    return replace(occupancy, empty=empty[~(is_vacuum | is_last)], irregular=irregular, surface=Surface(votes, outline))


def under_surface(rows: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Collective. Return those rows whose ``site`` on the grid lies under the surface, on the ranks that own them."""
    if occupancy.surface is None:
        return rows
    rows = occupancy.send_to_owners(rows, occupancy.grid.numbered_sites(rows["site"])[0])
    slots = occupancy.subgrid.slots(*occupancy.grid.numbered_sites(rows["site"]))
    return rows[occupancy.surface.votes[slots] % _FROM_BELOW == 0]


def count_surface_atoms(occupancy: Occupancy) -> int:
    """Collective. Return how many atoms lie on the sites that the vacuum touches, outside any grain's skin."""
    if occupancy.surface is None:
        return 0
    touched, irregular = np.flatnonzero(occupancy.surface.votes[:-1] % _FROM_BELOW), occupancy.irregular
    extra = irregular["slot"][irregular["next"] < 0]
    slots = np.append(
        touched[occupancy.occupants[touched] != 0], extra[occupancy.surface.votes[extra] % _FROM_BELOW > 0]
    )
    count = (
        np.count_nonzero(occupancy.interior(occupancy.subgrid.site_rows(slots))) if occupancy.interior else len(slots)
    )
    return occupancy.ranks.total(count)


def _spreading(lattice: Lattice, normal: np.ndarray) -> Steps:
    """Return the steps to the nearest neighbours, and those up and down the column."""
    ideal, count, step = ideal_of(lattice.structure), count_nearest(lattice), column_step(lattice, normal)
    kinds = np.arange(len(ideal.basis))
    return Steps(
        np.hstack([ideal.step_cells[:, 1 : count + 1], np.tile([step, -step], (len(kinds), 1, 1))]),
        np.column_stack([ideal.step_basis[:, 1 : count + 1], kinds, kinds]),
        np.array([1] * count + [_FROM_BELOW, _FROM_ABOVE]),
    )


def _blocked(occupancy: Occupancy) -> np.ndarray:
    """Collective. Return the slots of this rank's sites that the atom of a neighbouring site comes close to."""
    ideal, subgrid, count = ideal_of(occupancy.lattice.structure), occupancy.subgrid, count_nearest(occupancy.lattice)
    offsets = occupancy.irregular["offset"] @ to_ideal(occupancy.lattice).astype(np.float32)
    squares = np.einsum("ni,ni->n", offsets, offsets)
    far = np.flatnonzero(squares > (1 - BLOCKING) ** 2)
    found = [np.zeros((0, 4), np.int64)]
    for kind, steps in enumerate(ideal.steps.reshape(len(ideal.basis), -1, 3)[:, 1 : count + 1].astype(np.float32)):
        rows = far[occupancy.irregular["basis"][far] == kind]
        atom, step = np.nonzero(2 * offsets[rows] @ steps.T > (squares[rows] + 1 - BLOCKING**2)[:, None])
        cells = occupancy.irregular["cell"][rows[atom]] + ideal.step_cells[kind, step + 1]
        found.append(np.column_stack([cells, ideal.step_basis[kind, step + 1]]))
    sites = np.vstack(found)
    slots = subgrid.slots(sites[:, :3], sites[:, 3])
    if occupancy.ranks.size > 1:
        sites = occupancy.send_to_owners(sites[slots < 0], sites[slots < 0, :3])
        slots = np.append(slots, subgrid.slots(sites[:, :3], sites[:, 3]))
    return slots[slots >= 0]


def _outline(votes: np.ndarray, extra: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Collective. Return OUTLINE rows on the root. ``extra`` are the slots of the surface's extra atoms."""
    ends = np.flatnonzero(votes >= _FROM_BELOW)
    parts = [ends[votes[ends] & _FROM_BELOW > 0], np.sort(extra), ends[votes[ends] & _FROM_ABOVE > 0]]
    sites, sides = occupancy.subgrid.site_rows(np.concatenate(parts)), np.repeat([-1, 0, 1], list(map(len, parts)))
    if occupancy.interior:
        is_inside = occupancy.interior(sites)
        sites, sides = sites[is_inside], sides[is_inside]
    cells = sites[:, :3] - occupancy.lattice.cells_to_corner().astype(np.int32)
    rows = occupancy.ranks.gather(OUTLINE.build(len(sites), cell=cells, basis=sites[:, 3], side=sides))
    if occupancy.ranks.size == 1:
        return rows
    numbers = occupancy.grid.site_numbers(rows["cell"] + occupancy.lattice.cells_to_corner(), rows["basis"])
    return rows.take(np.lexsort([numbers, rows["side"]]))  # as on one rank
