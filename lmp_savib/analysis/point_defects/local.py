"""Counts the groups of candidates beside slip, each on its own patch, until no two patches claim the same defect.

A cluster can reach further than its candidates do. If the marked sites of one patch turn out to cover a candidate
that is not its own, the two groups are joined and counted again. Until the end, a group and its patch are both
*named* by the number of the group's first candidate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.positions import box_patch, share_next_site
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.components import label
from lmp_savib.core.groups import chosen
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame.site_tables import PATCHES, SITES

from . import thresholds
from .balls import draw_balls
from .candidates import Candidates
from .patches import PatchCounts, count_on_patches


class LocalCount(NamedTuple):
    """A local count holds the patches beside slip and their marked sites. Only the root's has contents."""

    sites: np.ndarray  # SITES rows, with cells as the ranks count them
    defects: np.ndarray  # (D, 3) Å, where the empty and the shared ones among those are
    patches: np.ndarray  # PATCHES rows, of which the first is the straightened lattice
    of_candidate: np.ndarray  # (N,) the row of the patch that has counted each candidate, or -1


class _Tally(NamedTuple):
    """A tally holds what the patches have found so far, while they still go by their names."""

    sites: np.ndarray  # (S,) SITES rows, whose ``patch`` is a name
    places: np.ndarray  # (S, 3) Å, where those sites are
    patches: np.ndarray  # (N,) PATCHES rows by name; only those that some site names are valid


def count_locally(
    candidates: Candidates, is_wanted: np.ndarray, occupancy: Occupancy, ranks: Ranks, lap: Callable[[str], None]
) -> LocalCount:
    """Count on patches the root's candidates that ``is_wanted`` (N,) chooses. Collective.

    ``lap`` books the time since its last call to the stage that it is given.
    """
    lattice, count = occupancy.lattice, len(candidates.positions)
    links = chosen(candidates.links, is_wanted[candidates.links].all(axis=1))
    groups = label(count, links)
    tally = _Tally(SITES.empty(), np.zeros((0, 3)), np.zeros(count, PATCHES.dtype))
    is_pending = is_wanted
    while True:
        balls = draw_balls(candidates, links, is_pending, lattice)
        lap("gather")
        counted = count_on_patches(balls, occupancy, ranks)
        lap("survey")
        tally = _update_tally(tally, is_pending, counted, lattice)
        patch_of, disputes = _assign_to_patches(candidates, is_wanted, groups, tally, lattice)
        if not ranks.broadcast(len(disputes) > 0):
            return _number_patches(tally, patch_of, lattice)
        links = np.vstack([links, disputes])
        groups = label(count, links)
        is_pending = np.isin(groups, groups[disputes[:, 1]])


def _update_tally(tally: _Tally, was_pending: np.ndarray, counted: PatchCounts, lattice: Lattice) -> _Tally:
    """Replace the sites of the groups that have just been ``counted``. ``was_pending`` (N,) tells their candidates."""
    patches = tally.patches
    patches[counted.names] = counted.patches
    is_kept = ~was_pending[tally.sites["patch"]]
    sites = np.append(tally.sites[is_kept], counted.sites)
    places = np.vstack([tally.places[is_kept], _site_positions(counted.sites, patches, lattice)])
    return _Tally(sites, places, patches)


def _site_positions(sites: np.ndarray, patches: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return (S, 3) where SITES rows lie on their patches, in Å. Their cells are as the ranks count them."""
    cells = sites["cell"] - lattice.cells_to_corner() + np.array(lattice.structure.basis)[sites["basis"]]
    return patches["origin"][sites["patch"]] + np.einsum("ni,nij->nj", cells, patches["vectors"][sites["patch"]])


def _assign_to_patches(
    candidates: Candidates, is_wanted: np.ndarray, groups: np.ndarray, tally: _Tally, lattice: Lattice
) -> tuple[np.ndarray, np.ndarray]:
    """Return (N,) the name of the patch that has counted each candidate, or -1, and the disputes about them.

    A candidate belongs to the patch of its own group. If that has none, a vacancy or an interstitial goes to a patch
    whose marked site covers it. A candidate that any other patch covers is disputed. The disputes (E, 2) pair the name
    of each patch that covers such a candidate with the candidate, and so link the groups that must be joined.
    """
    reach = thresholds.COVERED * lattice.spacing
    covered, site = periodic_pairs(lattice.box, candidates.positions, tally.places, reach)
    covered, site = covered[is_wanted[covered]], site[is_wanted[covered]]
    covering_patch = tally.sites["patch"][site]

    patch_of = np.where(np.isin(groups, tally.sites["patch"]), groups, -1)
    is_taken_over = (patch_of[covered] < 0) & (candidates.excess[covered] != 0)
    patch_of[covered[is_taken_over]] = covering_patch[is_taken_over]

    is_disputed = np.isin(covered, covered[patch_of[covered] != covering_patch])
    return patch_of, np.column_stack([covering_patch, covered])[is_disputed]


def _number_patches(tally: _Tally, patch_of: np.ndarray, lattice: Lattice) -> LocalCount:
    """Return the final count, in which the patches go by their rows from 1 on and no longer by their names."""
    sites, names = tally.sites, np.unique(tally.sites["patch"])
    row_of_name = np.full(len(patch_of) + 1, -1)  # the last entry keeps -1 as it is
    row_of_name[names] = 1 + np.arange(len(names))
    sites["patch"] = row_of_name[sites["patch"]]
    is_defect = sites["type"] == 0
    is_defect[1:] |= share_next_site(sites)
    patches = np.append(box_patch(lattice.anchored()), tally.patches[names])
    return LocalCount(sites, tally.places[is_defect], patches, row_of_name[patch_of])
