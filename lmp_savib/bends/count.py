"""Which lattice each defect is counted on."""

from typing import NamedTuple

import numpy as np

from ..crystal.groups import label
from ..crystal.neighbours import periodic_pairs
from ..defects import thresholds
from ..defects.occupancy import Occupancy, as_stored, gather_sites
from ..defects.positions import box_patch, positions_of
from ..frame.line_tables import MOVED_SITES
from ..frame.site_tables import PATCHES, SITES
from ..lines.find import Traced
from ..lines.survey import Survey
from ..lines.thresholds import MELT_REACH
from ..ranks import Ranks
from .patches import count_on_patches
from .troubles import Troubles, find_troubles


class Defects(NamedTuple):
    """On the root."""

    sites: np.ndarray  # SITES rows
    patches: np.ndarray  # PATCHES
    moved_sites: np.ndarray  # MOVED_SITES
    line_patches: np.ndarray  # for each line, the patch that holds its defects, or -1


def count_defects(occupancy: Occupancy, found: Survey, traced: Traced, ranks: Ranks) -> Defects:
    """Collective. Where the crystal is not bent, this is Wigner-Seitz analysis on the box's lattice."""
    anchored = occupancy.lattice.anchored()
    if not _is_bent(occupancy, found.astray, traced, ranks):
        return Defects(gather_sites(occupancy, ranks), box_patch(anchored), MOVED_SITES.empty(), np.zeros(1, int))
    troubles = find_troubles(ranks.gather(found.moved), traced, occupancy)
    groups, (sites, patches), settled = _settle(troubles, occupancy, ranks)
    patch_of = np.full(len(groups), -1)
    patch_of[np.unique(sites["patch"])] = 1 + np.arange(len(patches))
    sites["patch"], line_patches = patch_of[sites["patch"]], np.full(len(traced.lines), -1)
    line_patches[traced.points["line"]] = patch_of[groups[troubles.line_points]]
    left = np.flatnonzero(~settled & (troubles.excess != 0))
    moved = MOVED_SITES.build(len(left), position=troubles.positions[left], excess=troubles.excess[left])
    return Defects(as_stored(sites, occupancy), np.append(box_patch(anchored), patches), moved, line_patches)


def _is_bent(occupancy: Occupancy, astray: np.ndarray, traced: Traced, ranks: Ranks) -> bool:
    """Collective. Whether sound crystal has left its sites, other than about loops, small faults and melts."""
    lattice = occupancy.lattice
    spans, centres, radii = ranks.broadcast((traced.lines["spans"].any(), *_disturbed_balls(traced, lattice.spacing)))
    if spans:
        return True
    inside = periodic_pairs(lattice.box, centres, occupancy.positions(astray), radii)[1]
    return bool(ranks.sum(np.array([len(astray) - len(np.unique(inside))]))[0] >= thresholds.LEAST_ASTRAY)


def _disturbed_balls(traced: Traced, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Their centres and radii in Å."""
    radii = np.sqrt(traced.faults["area"].astype(float) / np.pi)
    small = radii < thresholds.COMPACT * spacing
    balls = (
        (traced.circuits.centres, traced.circuits.radii),
        (traced.faults["centre"][small], radii[small]),
        (traced.rings["centre"], np.full(len(traced.rings), spacing)),
        (traced.melts["centre"], np.full(len(traced.melts), MELT_REACH * spacing)),
    )
    centres, radii = map(np.concatenate, zip(*balls, strict=True))
    return centres, thresholds.LOOP_FIELD[0] * radii + thresholds.LOOP_FIELD[1] * spacing


def _settle(
    troubles: Troubles, occupancy: Occupancy, ranks: Ranks
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Collective. Each trouble's group; the SITES and PATCHES rows, by group; and which troubles those have settled.

    Groups whose defects turn out to touch are joined, and counted again.
    """
    lattice, count = occupancy.lattice.anchored(), len(troubles.positions)
    groups, pending = label(count, troubles.links), np.ones(count, bool)
    sites, patches, links = SITES.empty(), np.zeros(count, PATCHES.dtype), troubles.links
    while True:
        new_sites, counted, rows = count_on_patches(troubles.balls(links, pending, lattice), occupancy, ranks)
        sites, patches[counted] = np.append(sites[~pending[groups[sites["patch"]]]], new_sites), rows
        numbered = sites.copy()
        numbered["patch"] += 1
        numbered["cell"] -= occupancy.lattice.cells_to_corner()
        places = positions_of(numbered, np.append(box_patch(lattice), patches), lattice)
        trouble, site = periodic_pairs(lattice.box, troubles.positions, places, thresholds.COVERED * lattice.spacing)
        reached = np.column_stack([sites["patch"][site], trouble])
        # A plain hole that one patch reaches is simply part of it.
        has_patch = np.isin(groups, sites["patch"])
        first_patch = np.full(count, -1)
        first_patch[trouble] = reached[:, 0]
        clashes = (groups[trouble] != reached[:, 0]) & (
            has_patch[trouble] | (troubles.excess[trouble] >= 0) | (first_patch[trouble] != reached[:, 0])
        )
        if not ranks.broadcast(clashes.any()):
            kept = np.unique(sites["patch"])
            return groups, (sites, patches[kept]), has_patch | (first_patch >= 0)
        links = np.vstack([links, reached[np.isin(trouble, trouble[clashes])]])
        groups = label(count, links)
        pending = np.isin(groups, groups[trouble[clashes]])
