"""Counts a grain's defects on the straightened lattice wherever that fits, and on local lattices beside slip."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.find import Traced
from lmp_savib.analysis.dislocations.survey import Survey
from lmp_savib.analysis.dislocations.thresholds import MELT_CUBE
from lmp_savib.analysis.occupancy.omitted import omit_sites
from lmp_savib.analysis.occupancy.positions import box_patch, positions_of
from lmp_savib.analysis.occupancy.thresholds import HOLE_RADIUS
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy, as_stored, gather_marked
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame.line_tables import MOVED_SITES, OMITTED
from lmp_savib.frame.site_tables import ROUNDED_TO

from . import thresholds
from .balance import lost_defects
from .candidates import Candidates, distinct_defects, find_candidates, is_hollow, is_near
from .handover import hand_over
from .holes import match_holes
from .local import count_locally
from .pieces import in_pieces
from .zone import Zone, find_slip_zone


class Defects(NamedTuple):
    """These are the point defects of one grain, as a frame stores them. Only the root's have contents."""

    sites: np.ndarray  # SITES rows: the marked sites of the straightened lattice and of the patches
    patches: np.ndarray  # PATCHES rows, of which the first is the straightened lattice
    moved_sites: np.ndarray  # MOVED_SITES rows: the defects of the moving lattice, and the holes on no empty site
    line_patches: np.ndarray  # (L,) for each line, the patch that holds its defects, or -1
    omitted: np.ndarray = OMITTED.empty()  # the cubes of large melts and cavities, whose sites are only counted
    lost: int = 0  # defects that the box must hold, but which were not found


def count_defects(
    occupancy: Occupancy, found: Survey, traced: Traced, ranks: Ranks, lap: Callable[[str], None]
) -> Defects:
    """Return on the root the vacancies and interstitials of one grain. Collective.

    Away from slip, this is Wigner-Seitz analysis of the straightened crystal. ``lap`` books the time since its last
    call to the stage that it is given.
    """
    lattice = occupancy.lattice.anchored()
    occupancy, found, omitted = _without_omitted(occupancy, found)
    zone = find_slip_zone(found.slipped, traced, occupancy, ranks) if found.has_seeds else None
    if zone:
        candidates = find_candidates(ranks.gather(np.append(found.plain, found.moved)), traced, occupancy)
        defects = _count_beside_slip(zone, candidates, found, traced, occupancy, ranks, lap)
        holes = candidates.positions[candidates.is_open]
    else:
        sites = as_stored(gather_marked(occupancy, found.open_slots, ranks), occupancy)
        defects = Defects(sites, box_patch(lattice), MOVED_SITES.empty(), np.zeros(len(traced.lines), int))
        holes = _gather_holes(found, traced, occupancy, ranks) if found.has_seeds else np.zeros((0, 3))
    # A patch may count omitted sites too, so the net count cannot be checked if there are any.
    defects = defects._replace(omitted=omitted, lost=0 if len(omitted) else defects.lost)
    return _in_real_crystal(_with_holes(defects, holes, occupancy), occupancy)


def _without_omitted(occupancy: Occupancy, found: Survey) -> tuple[Occupancy, Survey, np.ndarray]:
    """Leave out the sites deep in large melts and cavities. The root also gets their OMITTED rows. Collective."""
    rest, omitted = omit_sites(occupancy, found.large_melts, MELT_CUBE * occupancy.lattice.spacing)
    if len(rest.empty) < len(occupancy.empty):
        gone = np.setdiff1d(occupancy.empty, rest.empty, assume_unique=True)
        is_gone = np.isin(found.plain["site"], rest.grid.site_numbers(*rest.subgrid.sites(gone)))
        found = replace(found, plain=found.plain[~is_gone], open_slots=np.setdiff1d(found.open_slots, gone))
    return rest, found, omitted


def _gather_holes(found: Survey, traced: Traced, occupancy: Occupancy, ranks: Ranks) -> np.ndarray:
    """Return on the root (H, 3) the open holes at the seeds of a crystal without slip, in Å. Collective.

    The holes away from the seeds are known to be open. They are added only if a line has a hollow core, since they
    help to tell that from a void.
    """
    has_hollow_cores = ranks.broadcast(is_hollow(traced.lines, occupancy.lattice).any())
    rows = np.append(found.plain, found.moved) if has_hollow_cores else found.moved
    rows = ranks.gather(rows[rows["clearance"] >= HOLE_RADIUS])
    return distinct_defects(rows, traced, occupancy)[1] if len(rows) else np.zeros((0, 3))


def _count_beside_slip(
    zone: Zone, candidates: Candidates, found: Survey, traced: Traced, occupancy: Occupancy, ranks: Ranks,
    lap: Callable[[str], None],
) -> Defects:  # fmt: skip
    """Count what touches the zone of slip on local lattices, and the rest on the straightened one. Collective."""
    lattice, circuits = occupancy.lattice, traced.circuits
    outside = gather_marked(occupancy, found.open_slots, ranks, zone.holds)
    groups, is_kept, is_local = hand_over(outside, zone, candidates, circuits, occupancy)
    local = count_locally(candidates, is_local, occupancy, ranks, lap)
    is_kept &= ~_counted_by_patches(outside, groups, is_kept, local.defects, lattice)
    sites = as_stored(np.append(outside[is_kept], local.sites), occupancy)

    patch_of = np.where(is_local, local.of_candidate, 0)  # patch 0 is the straightened lattice
    line_patches = np.full(len(traced.lines), -1)
    line_patches[circuits.lines] = patch_of[: len(circuits.lines)]  # the circuits' points are the first candidates
    moved = _moved_site_rows(candidates, patch_of < 0)

    has_fixed_sites = all(lattice.box.periodic) and not (occupancy.interior or (line_patches < 0).any() or traced.spans)
    lost = lost_defects(sites, moved, occupancy, ranks)  # all ranks must call it, and only the root knows the lines
    is_off = has_fixed_sites and lost >= thresholds.LEAST_LOST
    return Defects(sites, local.patches, moved, line_patches, lost=lost if is_off else 0)


def _counted_by_patches(
    sites: np.ndarray, groups: np.ndarray, is_kept: np.ndarray, patch_defects: np.ndarray, lattice: Lattice
) -> np.ndarray:
    """Return which SITES rows belong to a kept cluster that a patch has reached into, and so has counted already.

    ``groups`` and ``is_kept`` are those of ``Handover``. ``patch_defects`` (N, 3) are the patches' defects, in Å.
    """
    cores = np.flatnonzero(is_kept & (groups >= 0))
    places = lattice.positions(sites["cell"][cores], sites["basis"][cores])
    is_reached = is_near(places, patch_defects, thresholds.COVERED, lattice)
    return np.isin(groups, groups[cores[is_reached]])


def _moved_site_rows(candidates: Candidates, has_no_patch: np.ndarray) -> np.ndarray:
    """Return MOVED_SITES rows for the candidates that no patch has counted, and that lack an atom or have extra."""
    rows = np.flatnonzero(has_no_patch & (candidates.excess != 0))
    return MOVED_SITES.build(
        len(rows), position=candidates.positions[rows], excess=candidates.excess[rows], axis=candidates.axes[rows]
    )


def _with_holes(defects: Defects, holes: np.ndarray, occupancy: Occupancy) -> Defects:
    """Mark the empty sites that have one of the open ``holes`` (H, 3) as open. Other holes get a row of their own."""
    if not len(holes):
        return defects
    sites, moved, lattice = defects.sites, defects.moved_sites, occupancy.lattice.anchored()
    empty, empty_moved = np.flatnonzero(sites["type"] == 0), np.flatnonzero(moved["excess"] < 0)
    places = np.vstack([positions_of(sites.take(empty), defects.patches, lattice), moved["position"][empty_moved]])
    has_hole, has_no_site = match_holes(holes, places, lattice)
    sites["open"][empty[has_hole[: len(empty)]]] = True
    moved["open"][empty_moved[has_hole[len(empty) :]]] = True
    others = MOVED_SITES.build(int(has_no_site.sum()), position=holes[has_no_site], open=True)
    return defects._replace(moved_sites=np.append(moved, others))


def _in_real_crystal(defects: Defects, occupancy: Occupancy) -> Defects:
    """Undo the straightening: move the moved sites back, and put the other sites on patches that follow the bend."""
    lattice, moved = occupancy.lattice.anchored(), defects.moved_sites
    if len(moved):
        moved["position"] = np.rint(lattice.box.wrap(occupancy.real(moved["position"])) / ROUNDED_TO) * ROUNDED_TO
    if not occupancy.bend:
        return defects
    sites, patches = in_pieces(defects.sites, defects.patches, occupancy.bend, lattice)
    return defects._replace(sites=sites, patches=patches)
