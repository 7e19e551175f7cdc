"""Which lattice each defect is counted on: the straightened one wherever it fits, and local ones beside slip."""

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
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame.line_tables import MOVED_SITES, OMITTED
from lmp_savib.frame.site_tables import ROUNDED_TO

from . import thresholds
from .balance import lost_defects
from .candidates import Troubles, find_troubles, is_hollow, point_defects
from .handover import hand_over
from .holes import match_holes
from .local import count_locally
from .pieces import in_pieces
from .zone import Zone, find_zone


class Defects(NamedTuple):
    """On the root."""

    sites: np.ndarray  # SITES rows
    patches: np.ndarray  # PATCHES
    moved_sites: np.ndarray  # MOVED_SITES
    line_patches: np.ndarray  # for each line, the patch that holds its defects, or -1
    omitted: np.ndarray = OMITTED.empty()
    lost: int = 0  # defects that the box must hold, but which were not found


def count_defects(
    occupancy: Occupancy, found: Survey, traced: Traced, ranks: Ranks, lap: Callable[[str], None]
) -> Defects:
    """Collective. Away from slip, this is Wigner-Seitz analysis of the straightened crystal.

    ``lap`` books the time so far to a stage.
    """
    lattice = occupancy.lattice.anchored()
    occupancy, found, omitted = _without_omitted(occupancy, found)
    zone = find_zone(found.slipped, traced, occupancy, ranks) if found.has_seeds else None
    if zone:
        troubles = find_troubles(ranks.gather(np.append(found.plain, found.moved)), traced, occupancy)
        defects = _beside_slip(zone, troubles, found, traced, occupancy, ranks, lap)
        holes = troubles.positions[troubles.is_clear]
    else:
        sites, line_patches = gather_marked(occupancy, found.open_slots, ranks), np.zeros(len(traced.lines), int)
        defects = Defects(as_stored(sites, occupancy), box_patch(lattice), MOVED_SITES.empty(), line_patches)
        holes = _gather_holes(found, traced, occupancy, ranks) if found.has_seeds else np.zeros((0, 3))
    # A patch may count omitted sites too, so the balance cannot be struck with them.
    defects = defects._replace(omitted=omitted, lost=0 if len(omitted) else defects.lost)
    return _in_real_crystal(_with_holes(defects, holes, occupancy), occupancy)


def _without_omitted(occupancy: Occupancy, found: Survey) -> tuple[Occupancy, Survey, np.ndarray]:
    """Collective. Leave out what lies deep in large melts and cavities. The root also gets the OMITTED rows."""
    rest, omitted = omit_sites(occupancy, found.large_melts, MELT_CUBE * occupancy.lattice.spacing)
    if len(rest.empty) < len(occupancy.empty):
        gone = np.setdiff1d(occupancy.empty, rest.empty, assume_unique=True)
        is_gone = np.isin(found.plain["site"], rest.grid.site_numbers(*rest.subgrid.sites(gone)))
        found = replace(found, plain=found.plain[~is_gone], open_slots=np.setdiff1d(found.open_slots, gone))
    return rest, found, omitted


def _gather_holes(found: Survey, traced: Traced, occupancy: Occupancy, ranks: Ranks) -> np.ndarray:
    """Collective. Return (H, 3) the holes at the seeds. The others serve only to tell a void from a hollow core."""
    has_hollow_cores = ranks.broadcast(is_hollow(traced.lines, occupancy.lattice).any())
    rows = np.append(found.plain, found.moved) if has_hollow_cores else found.moved
    rows = ranks.gather(rows[rows["clearance"] >= HOLE_RADIUS])
    return point_defects(rows, traced, occupancy)[1] if len(rows) else np.zeros((0, 3))


def _beside_slip(
    zone: Zone, troubles: Troubles, found: Survey, traced: Traced, occupancy: Occupancy, ranks: Ranks,
    lap: Callable[[str], None],
) -> Defects:  # fmt: skip
    """Collective. Count what touches the zone on local lattices, and the rest on the straightened one."""
    lattice, circuits = occupancy.lattice, traced.circuits
    sites = gather_marked(occupancy, found.open_slots, ranks, zone.holds)
    groups, is_kept, is_local = hand_over(sites, zone, troubles, circuits, occupancy)
    local = count_locally(troubles, is_local, occupancy, ranks, lap)

    # A patch that has reached into a cluster has counted it.
    cores = np.flatnonzero(is_kept & (groups >= 0))
    places = lattice.positions(sites["cell"][cores], sites["basis"][cores])
    is_reached = nearest_within(lattice.box, places, local.defects, thresholds.COVERED * lattice.spacing) >= 0
    is_kept &= ~np.isin(groups, groups[cores[is_reached]])

    of_trouble, line_patches = np.where(is_local, local.of_trouble, 0), np.full(len(traced.lines), -1)
    line_patches[circuits.lines] = of_trouble[: len(circuits.lines)]
    left = np.flatnonzero((of_trouble < 0) & (troubles.excess != 0))
    moved = MOVED_SITES.build(
        len(left), position=troubles.positions[left], excess=troubles.excess[left], axis=troubles.axes[left]
    )
    sites = as_stored(np.append(sites[is_kept], local.sites), occupancy)
    has_fixed_sites = all(lattice.box.periodic) and not (occupancy.interior or (line_patches < 0).any() or traced.spans)
    lost = lost_defects(sites, moved, occupancy, ranks) * has_fixed_sites
    return Defects(sites, local.patches, moved, line_patches, lost=lost * (lost >= thresholds.LEAST_LOST))


def _with_holes(defects: Defects, holes: np.ndarray, occupancy: Occupancy) -> Defects:
    """Mark the empty sites that have one of the ``holes`` (H, 3) as open. Other holes get a row of their own."""
    if not len(holes):
        return defects
    sites, moved, lattice = defects.sites, defects.moved_sites, occupancy.lattice.anchored()
    empty, vacant = np.flatnonzero(sites["type"] == 0), np.flatnonzero(moved["excess"] < 0)
    places = np.vstack([positions_of(sites.take(empty), defects.patches, lattice), moved["position"][vacant]])
    has_hole, is_left = match_holes(holes, places, lattice)
    sites["open"][empty[has_hole[: len(empty)]]] = True
    moved["open"][vacant[has_hole[len(empty) :]]] = True
    others = MOVED_SITES.build(int(is_left.sum()), position=holes[is_left], open=True)
    return defects._replace(moved_sites=np.append(moved, others))


def _in_real_crystal(defects: Defects, occupancy: Occupancy) -> Defects:
    lattice, moved = occupancy.lattice.anchored(), defects.moved_sites
    if len(moved):
        moved["position"] = np.rint(lattice.box.wrap(occupancy.real(moved["position"])) / ROUNDED_TO) * ROUNDED_TO
    if not occupancy.bend:
        return defects
    sites, patches = in_pieces(defects.sites, defects.patches, occupancy.bend, lattice)
    return defects._replace(sites=sites, patches=patches)
