"""Finds the regions that are neither the grain's crystal nor a melt: slivers, tiny grains, glass and unknown phases.

Each would give false defects, or else none and no warning. So it is left out of the counts, as a boundary's skin is.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.dislocations.find import Traced
from lmp_savib.analysis.dislocations.thresholds import MELT_REACH
from lmp_savib.analysis.grains.hidden import examine_points
from lmp_savib.analysis.lattice.samples import in_fixed_order, on_lattice
from lmp_savib.analysis.occupancy.assignment import locate
from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.core.components import label
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within, periodic_pairs
from lmp_savib.frame.line_tables import UNEXPLAINED

from .shuffles import find_shuffled
from .thresholds import LINE_TIP, MOST_PHASE_ENVIRONMENTS, TINY_GRAIN_SHARE, UNEXPLAINED_REACH


def find_unexplained(melts: np.ndarray, foreign: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return points (N, 3) in Å that fill the straightened crystal's unexplained regions, on all ranks. Collective.

    The root gives its survey's MELTS rows as ``melts``, and as ``foreign`` (M, 3) the centres of the cubes in which the
    lattice is lost, be it only in a thin layer.
    """
    lattice, cubes = occupancy.lattice, melts["centre"].astype(float)
    is_solid = melts["frozen"] | _are_tiny_grains(melts, occupancy)
    reach = MELT_REACH * lattice.spacing
    if len(foreign):
        # These cubes are weaker evidence. At a surface they are a sliver of a grain, and beside a solid region they are
        # its rim. Elsewhere they are only a dense tangle of lines.
        edges = np.vstack([cubes[is_solid], _surface_points(occupancy)])
        foreign = foreign[nearest_within(lattice.box, foreign, edges, reach) >= 0]
    points = np.vstack([foreign, find_shuffled(occupancy)])
    if len(points):  # what lies near a liquid is explained by it
        points = points[nearest_within(lattice.box, points, cubes[~is_solid], reach) < 0]
    return occupancy.ranks.broadcast(in_fixed_order(np.vstack([cubes[is_solid], points])))


def _surface_points(occupancy: Occupancy) -> np.ndarray:
    """Return on the root the sites of the crystal's outline, (N, 3) in Å. There are none without a surface."""
    if occupancy.surface is None:
        return np.zeros((0, 3))
    return occupancy.lattice.anchored().positions(occupancy.surface.outline["cell"], occupancy.surface.outline["basis"])


def _are_tiny_grains(melts: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return for each of the root's MELTS rows whether its melt is in truth a tiny grain. Collective."""
    tried = np.flatnonzero(~melts["frozen"])
    tried = tried[:: len(tried) // MOST_PHASE_ENVIRONMENTS + 1]
    points = occupancy.ranks.broadcast(melts["centre"][tried].astype(float))
    if not len(points):
        return np.zeros(len(melts), bool)
    examined = examine_points(points, occupancy, occupancy.lattice_types)
    melt_of_environment = melts["melt"][tried[examined.points]]
    environments = np.bincount(melt_of_environment, minlength=len(melts))
    foreign = np.bincount(melt_of_environment, examined.is_foreign, len(melts))
    return ((foreign > 0) & (foreign >= TINY_GRAIN_SHARE * environments))[melts["melt"]]


def without_regions(occupancy: Occupancy, points: np.ndarray) -> tuple[Occupancy, int]:
    """Return the occupancy with the sites near ``points`` (N, 3) hidden, and how many atoms that hides. Collective."""
    lattice, subgrid, earlier_interior = occupancy.lattice, occupancy.subgrid, occupancy.interior

    def are_near(places: np.ndarray) -> np.ndarray:
        """Return whether each of the ``places`` (N, 3) lies in an unexplained region or its margin."""
        return nearest_within(lattice.box, places, points, UNEXPLAINED_REACH * lattice.spacing) >= 0

    def interior(sites: np.ndarray) -> np.ndarray:
        """Return whether each of the ``sites`` (N, 4) is still in the crystal's interior."""
        is_apart = ~are_near(lattice.positions(sites[:, :3], sites[:, 3]))
        return is_apart & earlier_interior(sites) if earlier_interior else is_apart

    irregular, empty = occupancy.irregular.copy(), occupancy.empty
    irregular["hidden"] |= ~interior(subgrid.site_rows(irregular["slot"]))
    irregular["marked"] &= ~irregular["hidden"]

    atoms = occupancy.source
    rows = np.flatnonzero(are_near(atoms.positions))
    rows = rows[on_lattice(atoms, rows, occupancy.lattice_types)]
    if earlier_interior:
        cells, basis, _ = locate(atoms.positions[rows], lattice)
        rows = rows[
            earlier_interior(np.column_stack([cells, basis]).astype(np.int32))
        ]  # those in the skin were hidden before
    rest = replace(occupancy, interior=interior, irregular=irregular, empty=empty[interior(subgrid.site_rows(empty))])
    return rest, occupancy.ranks.total(len(rows))


def end_lines(traced: Traced, points: np.ndarray, lattice: Lattice) -> None:
    """Relabel the ends of lines that lie at the unexplained ``points`` (N, 3), from "surface" to "boundary"."""
    lines, places = traced.lines, traced.points["position"]
    firsts, stops = (np.searchsorted(traced.points["line"], np.arange(len(lines)), side) for side in ("left", "right"))
    reach = (UNEXPLAINED_REACH + LINE_TIP) * lattice.spacing
    for end, rows in (("start", firsts), ("end", stops - 1)):
        is_near = nearest_within(lattice.box, places[rows], points, reach) >= 0
        lines[end][is_near & (lines[end] == "surface")] = "boundary"


def as_rows(points: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return an UNEXPLAINED row for each of the ``points`` (N, 3), where it really lies, largest region first."""
    if not len(points):
        return UNEXPLAINED.empty()
    box = occupancy.lattice.box
    reach = 2 * UNEXPLAINED_REACH * occupancy.lattice.spacing  # the spheres about two points then overlap
    touching = np.column_stack(periodic_pairs(box, points, points, reach))
    _, regions, sizes = np.unique(label(len(points), touching), return_inverse=True, return_counts=True)
    regions = np.argsort(np.argsort(-sizes, kind="stable"))[regions]
    rows = UNEXPLAINED.build(len(points), region=regions, centre=box.wrap(occupancy.real(points)))
    return rows[np.argsort(regions, kind="stable")]
