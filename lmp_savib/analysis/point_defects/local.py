"""Beside slip, single defects are those of the lattice that moves with the crystal, and each cluster has a patch."""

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
from .candidates import Troubles
from .patches import count_on_patches


class Local(NamedTuple):
    sites: np.ndarray  # SITES rows, with cells as the ranks count them
    defects: np.ndarray  # (N, 3) Å: where the empty and the shared ones are
    patches: np.ndarray  # PATCHES rows, of which the first is the box's
    of_trouble: np.ndarray  # the patch that has taken each in, or -1


def count_locally(
    troubles: Troubles, wanted: np.ndarray, occupancy: Occupancy, ranks: Ranks, lap: Callable[[str], None]
) -> Local:
    """Collective. Count the ``wanted`` troubles. Groups whose defects turn out to touch are joined, and counted again.

    Meanwhile a group, and its patch, go by the number of its first trouble.
    """
    lattice, count, links = (
        occupancy.lattice,
        len(troubles.excess),
        chosen(troubles.links, wanted[troubles.links].all(axis=1)),
    )
    groups, pending = label(count, links), wanted
    sites, places, patches = SITES.empty(), np.zeros((0, 3)), np.zeros(count, PATCHES.dtype)
    while True:
        balls = troubles.balls(links, pending, lattice)
        lap("gather")
        new_sites, names, patches_found = count_on_patches(balls, occupancy, ranks)
        lap("survey")
        patches[names], kept = patches_found, ~pending[sites["patch"]]
        sites, places = (
            np.append(sites[kept], new_sites),
            np.vstack([places[kept], _places(new_sites, patches, lattice)]),
        )
        trouble, site = periodic_pairs(lattice.box, troubles.positions, places, thresholds.COVERED * lattice.spacing)
        trouble, site = trouble[wanted[trouble]], site[wanted[trouble]]
        reaching, patch_of = sites["patch"][site], np.where(np.isin(groups, sites["patch"]), groups, -1)
        is_free = (patch_of[trouble] < 0) & (troubles.excess[trouble] != 0)
        patch_of[trouble[is_free]] = reaching[is_free]
        disputed = np.isin(trouble, trouble[patch_of[trouble] != reaching])
        if not ranks.broadcast(disputed.any()):
            break
        links = np.vstack([links, np.column_stack([reaching, trouble])[disputed]])
        groups = label(count, links)
        pending = np.isin(groups, groups[trouble[disputed]])
    names, row_of = np.unique(sites["patch"]), np.full(count + 1, -1)
    row_of[names] = 1 + np.arange(len(names))
    sites["patch"] = row_of[sites["patch"]]
    is_defect = sites["type"] == 0
    is_defect[1:] |= share_next_site(sites)
    return Local(sites, places[is_defect], np.append(box_patch(lattice.anchored()), patches[names]), row_of[patch_of])


def _places(sites: np.ndarray, patches: np.ndarray, lattice: Lattice) -> np.ndarray:
    cells = sites["cell"] - lattice.cells_to_corner() + np.array(lattice.structure.basis)[sites["basis"]]
    return patches["origin"][sites["patch"]] + np.einsum("ni,nij->nj", cells, patches["vectors"][sites["patch"]])
