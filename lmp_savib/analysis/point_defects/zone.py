"""Finds the *zone* where the crystal has slipped, so that no single lattice fits it however it is straightened.

The zone lies along the lines and faults that span, on the sheets between those lines across which the displacement
jumps, and in twins. The same kind of sheet lies inside a loop, but there it holds the loop's defects, and is no slip.
The zone is made of cubes that are half as wide as the bend's nodes are apart, and that go by their numbers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmp_savib.analysis.dislocations.find import Traced
from lmp_savib.analysis.dislocations.melts import melt_balls
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.analysis.straightening.nodes import Nodes
from lmp_savib.core.components import label
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.core.ranks import Ranks

from . import thresholds
from .candidates import network_points

_CUBE, _EXPOSED = 0, 2  # columns of the table of ``_count_by_cube``


@dataclass(frozen=True, eq=False)
class Zone:
    """A zone is the set of cubes in which the straightened lattice is not used. Every rank has the whole of it."""

    cubes: Nodes  # the grid whose cells are the cubes
    slipped: np.ndarray  # (N,) the numbers of the zone's cubes

    @cached_property
    def _is_near(self) -> np.ndarray:
        """A bool for each cube of the grid, which is set if the cube is in the zone or touches it."""
        return self.cubes.is_near(self.slipped)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return which ``points`` (N, 3) in Å lie in the zone."""
        is_slipped = np.zeros_like(self._is_near)
        is_slipped[self.slipped] = True
        return is_slipped[self.cubes.cells_of(points)]

    def touches(self, points: np.ndarray) -> np.ndarray:
        """Return which ``points`` (N, 3) in Å lie in the zone or in a cube beside it."""
        return self._is_near[self.cubes.cells_of(points)]


def find_slip_zone(slipped_sites: np.ndarray, traced: Traced, occupancy: Occupancy, ranks: Ranks) -> Zone | None:
    """Return the zone of slip, or None if there is none, given this rank's SLIPPED_SITE rows. Collective."""
    lattice = occupancy.lattice
    if not ranks.broadcast(traced.spans) and not ranks.total(len(slipped_sites)):
        return None
    cubes = (occupancy.bend.nodes if occupancy.bend else Nodes.over_box(lattice, lattice.origin)).halved()
    counts = ranks.gather(_count_by_cube(slipped_sites, cubes, occupancy))
    slipped = np.zeros(0, np.int32)
    if ranks.is_root:
        if occupancy.surface:  # a cube on the outer surface counts as exposed too
            outline = occupancy.surface.outline
            on_surface = cubes.cells_of(lattice.anchored().positions(outline["cell"], outline["basis"]))
            counts[:, _EXPOSED] += np.isin(counts[:, _CUBE], on_surface)
        slipped = _choose_cubes(cubes, counts, traced, lattice)
    slipped = ranks.broadcast(slipped)
    return Zone(cubes, slipped) if len(slipped) else None


def _count_by_cube(slipped_sites: np.ndarray, cubes: Nodes, occupancy: Occupancy) -> np.ndarray:
    """Return a row (N, 3) for each cube with slipped sites: its number, their count, and how many are exposed."""
    if not len(slipped_sites):
        return np.zeros((0, 3), np.int64)
    places = occupancy.lattice.positions(*occupancy.grid.numbered_sites(slipped_sites["site"]))
    numbers, cube_of_site, sites = np.unique(cubes.cells_of(places), return_inverse=True, return_counts=True)
    return np.column_stack([numbers, sites, np.bincount(cube_of_site, slipped_sites["is_exposed"]).astype(np.int64)])


def _choose_cubes(cubes: Nodes, counts: np.ndarray, traced: Traced, lattice: Lattice) -> np.ndarray:
    """Return the numbers of the zone's cubes, given all ranks' rows of ``_count_by_cube``.

    The cubes of the spanning network belong to the zone. The cubes with slipped sites form groups, and a group belongs
    to it if it touches that network. So does a group that runs through the box or reaches a surface, as under an
    indenter, unless closed lines or melts account for it. Any other is the inside of a loop or of a collapsed cluster.
    """
    numbers, sites, exposed = counts.T
    numbers, cube_of_row = np.unique(numbers, return_inverse=True)  # several ranks may have a row for one cube
    sites = np.bincount(cube_of_row, sites)
    groups = label(len(numbers), cubes.sharing_faces(numbers))

    reaches_surface = np.isin(groups, groups[cube_of_row[exposed > 0]])
    unexplained_sites = sites * (reaches_surface | cubes.spans_box(numbers, groups))
    if unexplained_sites.any():
        centres, radii = _fields_of_loops_and_melts(traced, lattice)
        unexplained_sites[periodic_pairs(lattice.box, centres, cubes.centres(numbers), radii)[1]] = 0
    is_slip = np.bincount(groups, unexplained_sites)[groups] >= thresholds.LEAST_SLIPPED
    if not traced.spans:
        return numbers[is_slip]

    network = np.unique(cubes.cells_of(network_points(traced, lattice)[0]))
    is_slip |= np.isin(groups, groups[cubes.is_near(network)[numbers]])
    return np.union1d(network, numbers[is_slip])


def _fields_of_loops_and_melts(traced: Traced, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres (N, 3) and radii (N,), in Å, of the balls within which loops and melts move the crystal."""
    circuits = traced.circuits
    is_loop = circuits.are_closed(traced.lines) & (np.abs(circuits.contents) >= thresholds.LEAST_LOST)
    melt_centres, melt_radii = melt_balls(traced.melts, lattice)
    centres = np.concatenate([circuits.centres[is_loop], melt_centres])
    radii = np.concatenate([circuits.radii[is_loop], melt_radii])
    factor, margin = thresholds.LOOP_FIELD
    return centres, factor * radii + margin * lattice.spacing
