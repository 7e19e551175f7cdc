"""Where the crystal may have moved off its sites."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.ideal import ideal_of, to_ideal
from lmp_savib.core.ranks import Ranks

from .thresholds import LEAST_MARKED, LEAST_MARKED_AT_FAULTS
from .wigner_seitz import Occupancy

# A site that does not hold one atom, on the lattice that moves with the crystal; it may be found more than once.
# A hole has a clearance, and a dumbbell an axis, which is in hundredths.
MOVED = np.dtype([("site", "i8"), ("offset", "f4", 3), ("clearance", "f4"), ("axis", "i1", 3), ("excess", "i1")])

VOTERS_AT_ONCE = 1 << 12  # bounds the memory of their votes


class Seeds(NamedTuple):
    """Sites amid marked ones. Every line and fault bounds a sheet of them; elsewhere the rigid lattice is right."""

    own: np.ndarray  # (N, 4) this rank's, by cell and basis index
    total: int  # on all ranks
    plain: np.ndarray  # MOVED rows of this rank's defects that are no seeds
    open_slots: np.ndarray  # of its empty sites that are no seeds
    deep: np.ndarray  # the slots of its seeds that most sites about are marked for


def find_seeds(occupancy: Occupancy, ranks: Ranks) -> Seeds:
    """Collective."""
    irregular, holes, subgrid = occupancy.irregular, occupancy.empty, occupancy.subgrid
    least = LEAST_MARKED_AT_FAULTS if occupancy.lattice.structure.faults else LEAST_MARKED
    votes = np.zeros(subgrid.slot_count + 1, np.uint8)  # the last entry takes those for other ranks
    vote(irregular["slot"][irregular["marked"] & (irregular["next"] == 0)], votes, occupancy, ranks)
    disturbed = holes[votes[holes] > 0]  # not those of a void
    vote(disturbed, votes, occupancy, ranks)
    votes[disturbed] = np.maximum(votes[disturbed], least)  # only its atoms can tell whether such a site is open

    extra = irregular.take(
        np.flatnonzero((irregular["next"] < 0) & ~irregular["hidden"] & (votes[irregular["slot"]] < least))
    )
    shared, first, excess = np.unique(extra["slot"], return_index=True, return_counts=True)
    gaps = (extra["offset"][first] - irregular["offset"][~extra["next"][first]]) @ to_ideal(occupancy.lattice)
    holes = holes[votes[holes] < least]
    plain = np.zeros(len(shared) + len(holes), MOVED)
    plain["site"] = subgrid.grid.site_numbers(*subgrid.sites(np.append(shared, holes)))
    plain["excess"] = np.append(np.minimum(excess, 127), np.full(len(holes), -1))
    plain["axis"][: len(shared)], plain["clearance"][len(shared) :] = 100 * gaps * (excess == 1)[:, None], 1
    slots = np.flatnonzero(votes[:-1] >= least)
    deep = slots[2 * votes[slots] > ideal_of(occupancy.lattice.structure).touching]
    return Seeds(subgrid.site_rows(slots), ranks.total(len(slots)), plain, holes, deep)


class Steps(NamedTuple):
    """S steps from each of the B sites of a cell, and the votes that go along them."""

    cells: np.ndarray  # (B, S, 3)
    basis: np.ndarray  # (B, S) the site of its cell that each ends on
    weights: np.ndarray  # (S,)


def vote(slots: np.ndarray, votes: np.ndarray, occupancy: Occupancy, ranks: Ranks, steps: Steps | None = None) -> None:
    """Collective. Each site gives a vote to itself and to those that touch it, or else along some ``steps``."""
    ideal, subgrid, foreign = ideal_of(occupancy.lattice.structure), occupancy.subgrid, [np.zeros((0, 5), np.int16)]
    count = ideal.touching
    steps = steps or Steps(ideal.step_cells[:, :count], ideal.step_basis[:, :count], np.ones(count, np.int64))
    for start in range(0, len(slots), VOTERS_AT_ONCE):
        cells, basis = subgrid.sites(slots[start : start + VOTERS_AT_ONCE])
        touched = subgrid.slots_about(cells, basis, steps.cells, steps.basis)
        _count(touched, steps.weights, votes)
        if ranks.size > 1:
            site, step = np.nonzero(touched < 0)
            reached = cells[site] + steps.cells[basis[site], step], steps.basis[basis[site], step]
            foreign.append(np.column_stack([*reached, steps.weights[step]]).astype(np.int16))
    if ranks.size > 1:
        sites = np.vstack(foreign)
        sites = occupancy.send_to_owners(sites, sites[:, :3])
        _count(np.array(subgrid.slots(sites[:, :3], sites[:, 3]))[None], sites[:, 4].astype(np.int64), votes)


@kernel
def _count(slots: np.ndarray, weights: np.ndarray, votes: np.ndarray) -> None:
    """Add to the votes of ``slots`` (N, S) the ``weights`` (S,)."""
    for row in range(len(slots)):
        for step in range(len(weights)):
            votes[slots[row, step]] += weights[step]
