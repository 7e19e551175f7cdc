"""Which lattice each defect is counted on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..crystal.groups import group_mean, label
from ..crystal.lattice import Lattice
from ..crystal.neighbours import periodic_pairs
from ..defects import thresholds
from ..defects.occupancy import Occupancy, as_stored, gather_sites
from ..defects.positions import box_patch
from ..frame.line_tables import MOVED_SITES
from ..frame.site_tables import PATCHES, ROUNDED_TO, SITES
from ..lines.find import Traced
from ..lines.survey import Survey
from ..lines.thresholds import MELT_REACH
from ..ranks import Ranks
from .balance import errors_of_counting
from .patches import count_on_patches
from .troubles import Troubles, find_troubles


class Defects(NamedTuple):
    """On the root."""

    sites: np.ndarray  # SITES rows
    patches: np.ndarray  # PATCHES
    moved_sites: np.ndarray  # MOVED_SITES
    line_patches: np.ndarray  # for each line, the patch that holds its defects, or -1
    lost: int = 0  # defects that the box must hold, but which were not found


class _Settled(NamedTuple):
    sites: np.ndarray  # SITES rows, with cells as the ranks count them
    patches: np.ndarray  # PATCHES rows, of which the first is the box's
    of_trouble: np.ndarray  # the patch that has taken each in, or -1


def count_defects(
    occupancy: Occupancy, found: Survey, traced: Traced, ranks: Ranks, lap: Callable[[str], None]
) -> Defects:
    """Collective. Where the crystal is not bent, this is Wigner-Seitz analysis on the box's lattice.

    ``lap`` books the time so far to a stage.
    """
    spans = ranks.broadcast(traced.spans)
    troubles = _troubles_if_bent(spans, found, traced, occupancy, ranks)
    if troubles is None:
        return _counted_rigidly(traced, occupancy, ranks)
    local = _counted_locally(troubles, traced, occupancy, ranks, lap)
    has_fixed_sites = all(occupancy.lattice.box.periodic) and not (spans or occupancy.interior)
    if not has_fixed_sites:
        return local
    lost, invented = errors_of_counting(local.sites, local.moved_sites, occupancy, ranks)
    lines_hold_defects = (local.line_patches < 0).any()  # which are not among the sites, and so seem lost
    if ranks.broadcast(lost < thresholds.LEAST_LOST or lines_hold_defects):
        return local
    rigid_errs_less = ranks.broadcast(invented <= lost) and occupancy.lattice.in_step
    return _counted_rigidly(traced, occupancy, ranks) if rigid_errs_less else local._replace(lost=lost)


def _troubles_if_bent(
    spans: bool, found: Survey, traced: Traced, occupancy: Occupancy, ranks: Ranks
) -> Troubles | None:
    """Collective. None if the crystal is not bent.

    It is bent if a line or fault spans, or if sound crystal has left its sites, but about a loop, melt or cluster.
    """
    lattice, astray = occupancy.lattice, found.astray
    if not spans and _are_many(astray, ranks):
        astray = _outside(_about_lines(traced, lattice), astray, occupancy, ranks)
    if not (spans or _are_many(astray, ranks)):
        return None
    troubles = find_troubles(ranks.gather(found.moved), traced, occupancy)
    if spans or _are_many(_outside(_about_clusters(troubles, lattice), astray, occupancy, ranks), ranks):
        return troubles
    return None


def _counted_rigidly(traced: Traced, occupancy: Occupancy, ranks: Ranks) -> Defects:
    """Collective."""
    sites, line_patches = gather_sites(occupancy, ranks), np.zeros(len(traced.lines), int)
    return Defects(sites, box_patch(occupancy.lattice.anchored()), MOVED_SITES.empty(), line_patches)


def _counted_locally(
    troubles: Troubles, traced: Traced, occupancy: Occupancy, ranks: Ranks, lap: Callable[[str], None]
) -> Defects:
    """Collective."""
    settled, line_patches = _settle(troubles, occupancy, ranks, lap), np.full(len(traced.lines), -1)
    line_patches[traced.circuits.lines] = settled.of_trouble[: len(traced.circuits.lines)]
    left = np.flatnonzero((settled.of_trouble < 0) & (troubles.excess != 0))
    moved = MOVED_SITES.build(
        len(left),
        position=np.rint(troubles.positions[left] / ROUNDED_TO) * ROUNDED_TO,
        excess=troubles.excess[left],
        axis=troubles.axes[left],
    )
    return Defects(as_stored(settled.sites, occupancy), settled.patches, moved, line_patches)


def _are_many(astray: np.ndarray, ranks: Ranks) -> bool:
    return bool(ranks.sum(np.array([len(astray)]))[0] >= thresholds.LEAST_ASTRAY)


def _outside(balls: tuple[np.ndarray, np.ndarray], sites: np.ndarray, occupancy: Occupancy, ranks: Ranks) -> np.ndarray:
    """Collective. The sites outside the root's balls, which are centres and radii in Å."""
    centres, radii = ranks.broadcast(balls)
    return np.delete(sites, periodic_pairs(occupancy.lattice.box, centres, occupancy.positions(sites), radii)[1])


def _about_lines(traced: Traced, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """As far as circuits, small rings, small faults and melts may move the crystal."""
    spacing, fault_radii = lattice.spacing, np.sqrt(traced.faults["area"].astype(float) / np.pi)
    cubes, melt = traced.melts["centre"].astype(float), traced.melts["melt"]
    firsts = cubes[np.unique(melt, return_index=True)[1]]
    offsets = lattice.box.shortest(cubes - firsts[melt])
    middles, melt_radii = group_mean(offsets, np.ones(len(melt)), melt, len(firsts)), np.zeros(len(firsts))
    np.maximum.at(melt_radii, melt, np.linalg.norm(offsets - middles[melt], axis=1) + MELT_REACH * spacing)
    small = fault_radii < thresholds.COMPACT * spacing
    balls = (
        (traced.circuits.centres, traced.circuits.radii),
        (traced.faults["centre"][small], fault_radii[small]),
        (traced.rings["centre"], np.full(len(traced.rings), spacing)),
        (firsts + middles, melt_radii),
    )
    centres, radii = map(np.concatenate, zip(*balls, strict=True))
    return centres, thresholds.LOOP_FIELD[0] * radii + thresholds.LOOP_FIELD[1] * spacing


def _about_clusters(troubles: Troubles, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """A collapsed cluster may hold a block of shifted crystal, and yet no line."""
    balls = troubles.balls(troubles.links, np.ones(len(troubles.excess), bool), lattice)
    small = balls.radii < (thresholds.COMPACT + thresholds.PATCH_MARGIN) * lattice.spacing
    return balls.centres[small], balls.radii[small]


def _settle(troubles: Troubles, occupancy: Occupancy, ranks: Ranks, lap: Callable[[str], None]) -> _Settled:
    """Collective. Groups of troubles whose defects turn out to touch are joined, and counted again.

    Meanwhile a group, and its patch, go by the number of its first trouble.
    """
    lattice, count, links = occupancy.lattice, len(troubles.excess), troubles.links
    groups, pending = label(count, links), np.ones(count, bool)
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
    return _Settled(sites, np.append(box_patch(lattice.anchored()), patches[names]), row_of[patch_of])


def _places(sites: np.ndarray, patches: np.ndarray, lattice: Lattice) -> np.ndarray:
    cells = sites["cell"] - lattice.cells_to_corner() + np.array(lattice.structure.basis)[sites["basis"]]
    return patches["origin"][sites["patch"]] + np.einsum("ni,nij->nj", cells, patches["vectors"][sites["patch"]])
