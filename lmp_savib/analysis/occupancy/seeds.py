"""Finds the seeds: the sites amid marked ones, where the crystal may have moved off its lattice.

Every line and fault bounds a sheet of seeds, so only their surroundings need to be searched. Elsewhere the rigid
lattice is right. Each marked site gives a vote to itself and its neighbours, and a site with enough votes is a seed.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.ideal import ideal_of, to_ideal
from lmp_savib.core.ranks import Ranks

from .occupants import Occupancy
from .thresholds import LEAST_MARKED, LEAST_MARKED_AT_FAULTS

# A site that does not hold exactly one atom, on the lattice that moves with the crystal. It may have several rows.
MOVED = np.dtype(
    [
        ("site", "i8"),  # the number on the grid of the rigid lattice's site that it was found from
        ("offset", "f4", 3),  # NN from there, in the ideal crystal
        ("clearance", "f4"),  # NN, the radius of a hole's empty sphere; 1 for a plain hole, which is not measured
        ("axis", "i1", 3),  # between the two atoms of a dumbbell, in hundredths of an NN
        ("excess", "i1"),  # its atoms minus 1
    ]
)

_AXIS_STEPS = 100  # in an NN
_LARGEST_EXCESS = 127  # that a byte holds
_VOTERS_AT_ONCE = 1 << 12  # bounds the memory of their votes


class Seeds(NamedTuple):
    """These are one rank's seeds, and its point defects that are no seeds and so need no search."""

    own: np.ndarray  # (N, 4) the cell and basis index of each of this rank's seeds
    total: int  # the number of seeds on all ranks
    plain: np.ndarray  # MOVED rows of this rank's empty and shared sites that are no seeds
    open_slots: np.ndarray  # the slots of the empty ones among those, which count as open vacancies
    deep: np.ndarray  # the slots of this rank's seeds about which most sites are marked


class Steps(NamedTuple):
    """These are S steps from each of the B sites of a cell, and the votes that go along them."""

    cells: np.ndarray  # (B, S, 3) the cell that each step ends in, from the one that it starts in
    basis: np.ndarray  # (B, S) the site of that cell that it ends on
    weights: np.ndarray  # (S,) the votes that it carries


def find_seeds(occupancy: Occupancy, ranks: Ranks) -> Seeds:
    """Find this rank's seeds, and describe its point defects that are no seeds. Collective."""
    structure = occupancy.lattice.structure
    least = LEAST_MARKED_AT_FAULTS if structure.faults else LEAST_MARKED
    votes = _votes_of_marked_sites(occupancy, least, ranks)
    plain_holes = occupancy.empty[votes[occupancy.empty] < least]
    plain = _plain_defects(occupancy, plain_holes, votes, least)
    slots = np.flatnonzero(votes[:-1] >= least)
    deep = slots[2 * votes[slots] > ideal_of(structure).touching]
    return Seeds(occupancy.subgrid.site_rows(slots), ranks.total(len(slots)), plain, plain_holes, deep)


def _votes_of_marked_sites(occupancy: Occupancy, least: int, ranks: Ranks) -> np.ndarray:
    """Return (slots + 1,) how many marked sites there are among each site and those that touch it. Collective.

    An empty site only votes if a marked atom is beside it, so a void makes no seeds. Such a site always gets the
    ``least`` votes that make a seed, since only the atoms about it can tell whether it is open.
    """
    irregular, holes = occupancy.irregular, occupancy.empty
    votes = np.zeros(occupancy.subgrid.slot_count + 1, np.uint8)
    is_last_on_site = irregular["next"] == 0  # so that a shared site votes once
    vote(irregular["slot"][irregular["marked"] & is_last_on_site], votes, occupancy, ranks)
    disturbed = holes[votes[holes] > 0]
    vote(disturbed, votes, occupancy, ranks)
    votes[disturbed] = np.maximum(votes[disturbed], least)
    return votes


def _plain_defects(occupancy: Occupancy, holes: np.ndarray, votes: np.ndarray, least: int) -> np.ndarray:
    """Return MOVED rows for this rank's shared sites with under ``least`` votes, and then for the slots ``holes``."""
    irregular, subgrid = occupancy.irregular, occupancy.subgrid
    is_extra = (irregular["next"] < 0) & ~irregular["hidden"] & (votes[irregular["slot"]] < least)
    extra = irregular.take(np.flatnonzero(is_extra))
    shared, first, excess = np.unique(extra["slot"], return_index=True, return_counts=True)
    gaps = (extra["offset"][first] - irregular["offset"][~extra["next"][first]]) @ to_ideal(occupancy.lattice)

    plain = np.zeros(len(shared) + len(holes), MOVED)
    plain["site"] = subgrid.grid.site_numbers(*subgrid.sites(np.append(shared, holes)))
    plain["excess"] = np.append(np.minimum(excess, _LARGEST_EXCESS), np.full(len(holes), -1))
    plain["axis"][: len(shared)] = _AXIS_STEPS * gaps * (excess == 1)[:, None]
    plain["clearance"][len(shared) :] = 1
    return plain


def vote(slots: np.ndarray, votes: np.ndarray, occupancy: Occupancy, ranks: Ranks, steps: Steps | None = None) -> None:
    """Let each site in ``slots`` vote for itself and the sites that touch it, or else along ``steps``. Collective.

    The votes are added to ``votes`` (slots + 1,) on whichever rank owns the site. Ignore its last entry, which takes
    the votes for sites outside this rank's subgrid.
    """
    ideal, subgrid = ideal_of(occupancy.lattice.structure), occupancy.subgrid
    count = ideal.touching
    steps = steps or Steps(ideal.step_cells[:, :count], ideal.step_basis[:, :count], np.ones(count, np.int64))
    foreign = [np.zeros((0, 5), np.int16)]  # the cell, basis index and weight of each vote for another rank
    for start in range(0, len(slots), _VOTERS_AT_ONCE):
        cells, basis = subgrid.sites(slots[start : start + _VOTERS_AT_ONCE])
        touched = subgrid.slots_about(cells, basis, steps.cells, steps.basis)
        _add_votes(touched, steps.weights, votes)
        if ranks.size > 1:
            site, step = np.nonzero(touched < 0)
            reached = cells[site] + steps.cells[basis[site], step], steps.basis[basis[site], step]
            foreign.append(np.column_stack([*reached, steps.weights[step]]).astype(np.int16))
    if ranks.size > 1:
        leaving = np.vstack(foreign)
        arrived = occupancy.send_to_owners(leaving, leaving[:, :3])
        own_slots = np.array(subgrid.slots(arrived[:, :3], arrived[:, 3]))
        _add_votes(own_slots[None], arrived[:, 4].astype(np.int64), votes)


@kernel
def _add_votes(slots: np.ndarray, weights: np.ndarray, votes: np.ndarray) -> None:
    """Add the ``weights`` (S,) to the ``votes`` of each row of ``slots`` (N, S)."""
    for row in range(len(slots)):
        for step in range(len(weights)):
            votes[slots[row, step]] += weights[step]
