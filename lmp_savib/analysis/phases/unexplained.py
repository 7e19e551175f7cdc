"""Regions that are neither the grain's crystal nor a melt: slivers, tiny grains, glass and phases that we do not know.

Each would give false defects, or none and no warning. So it is left out of the counts, as a boundary's skin is.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.dislocations.find import Traced
from lmp_savib.analysis.dislocations.thresholds import MELT_REACH
from lmp_savib.analysis.grains.hidden import examine_points
from lmp_savib.analysis.lattice.samples import in_fixed_order, on_lattice
from lmp_savib.analysis.occupancy.assignment import locate
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.components import label
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within, periodic_pairs
from lmp_savib.frame.line_tables import UNEXPLAINED

from .shuffles import find_shuffled
from .thresholds import CRYSTAL_SHARE, LINE_TIP, MOST_PROBES, UNEXPLAINED_REACH


def find_unexplained(melts: np.ndarray, foreign: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Collective. Return points (N, 3) of the straightened crystal that fill those regions, on all ranks.

    ``melts`` and ``foreign`` are those of the root's survey.
    """
    lattice, cubes = occupancy.lattice, melts["centre"].astype(float)
    is_solid = melts["frozen"] | _are_crystal(melts, occupancy)
    reach = MELT_REACH * lattice.spacing
    if len(foreign):  # these weaker signs mark a sliver or the rim of a solid region; elsewhere they are a dense tangle
        foreign = foreign[
            nearest_within(lattice.box, foreign, np.vstack([cubes[is_solid], _outline(occupancy)]), reach) >= 0
        ]
    points = np.vstack([foreign, find_shuffled(occupancy)])
    if len(points):
        points = points[nearest_within(lattice.box, points, cubes[~is_solid], reach) < 0]
    return occupancy.ranks.broadcast(in_fixed_order(np.vstack([cubes[is_solid], points])))


def _outline(occupancy: Occupancy) -> np.ndarray:
    """Return on the root points (N, 3) of the crystal's surface."""
    if occupancy.surface is None:
        return np.zeros((0, 3))
    return occupancy.lattice.anchored().positions(occupancy.surface.outline["cell"], occupancy.surface.outline["basis"])


def _are_crystal(melts: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Collective. Return which MELTS rows belong to a melt that is in truth a tiny grain."""
    tried = np.flatnonzero(~melts["frozen"])
    tried = tried[:: len(tried) // MOST_PROBES + 1]
    points = occupancy.ranks.broadcast(melts["centre"][tried].astype(float))
    if not len(points):
        return np.zeros(len(melts), bool)
    probed = examine_points(points, occupancy, occupancy.lattice_types)
    of_probe = melts["melt"][tried[probed.points]]
    foreign, probes = (np.bincount(of_probe, weights, len(melts)) for weights in (probed.is_foreign, None))
    return ((foreign > 0) & (foreign >= CRYSTAL_SHARE * probes))[melts["melt"]]


def without_regions(occupancy: Occupancy, points: np.ndarray) -> tuple[Occupancy, int]:
    """Collective. Return the occupancy with nothing seen near the ``points``, and how many atoms that hides."""
    lattice, subgrid, outer = occupancy.lattice, occupancy.subgrid, occupancy.interior

    def are_near(places: np.ndarray) -> np.ndarray:
        return nearest_within(lattice.box, places, points, UNEXPLAINED_REACH * lattice.spacing) >= 0

    def interior(sites: np.ndarray) -> np.ndarray:
        is_apart = ~are_near(lattice.positions(sites[:, :3], sites[:, 3]))
        return is_apart & outer(sites) if outer else is_apart

    irregular, empty = occupancy.irregular.copy(), occupancy.empty
    irregular["hidden"] |= ~interior(subgrid.site_rows(irregular["slot"]))
    irregular["marked"] &= ~irregular["hidden"]

    atoms = occupancy.source
    rows = np.flatnonzero(are_near(atoms.positions))
    rows = rows[on_lattice(atoms, rows, occupancy.lattice_types)]
    if outer:
        rows = rows[outer(np.column_stack(locate(atoms.positions[rows], lattice)[:2]).astype(np.int32))]
    rest = replace(occupancy, interior=interior, irregular=irregular, empty=empty[interior(subgrid.site_rows(empty))])
    return rest, occupancy.ranks.total(len(rows))


def end_lines(traced: Traced, points: np.ndarray, lattice: Lattice) -> None:
    """Mark the lines that end on a region of these ``points`` as ending on a boundary, and not on a surface."""
    lines, places = traced.lines, traced.points["position"]
    firsts, stops = (np.searchsorted(traced.points["line"], np.arange(len(lines)), side) for side in ("left", "right"))
    for end, rows in (("start", firsts), ("end", stops - 1)):
        is_near = (
            nearest_within(lattice.box, places[rows], points, (UNEXPLAINED_REACH + LINE_TIP) * lattice.spacing) >= 0
        )
        lines[end][is_near & (lines[end] == "surface")] = "boundary"


def as_rows(points: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return UNEXPLAINED rows in the real crystal."""
    if not len(points):
        return UNEXPLAINED.empty()
    box, reach = occupancy.lattice.box, 2 * UNEXPLAINED_REACH * occupancy.lattice.spacing
    touching = np.column_stack(periodic_pairs(box, points, points, reach))
    _, regions, sizes = np.unique(label(len(points), touching), return_inverse=True, return_counts=True)
    regions = np.argsort(np.argsort(-sizes, kind="stable"))[regions]
    rows = UNEXPLAINED.build(len(points), region=regions, centre=box.wrap(occupancy.real(points)))
    return rows[np.argsort(regions, kind="stable")]
