"""Where the crystal has slipped, so that no single lattice fits it however it is straightened.

That is along the lines and faults that span, on the sheets between those lines across which the displacement jumps,
and in twins. The same kind of sheet lies inside a loop, but there it holds the loop's defects, and is no slip.
Places are cubes of half the nodes' spacing, and go by their numbers.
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
from .candidates import network_of


@dataclass(frozen=True, eq=False)
class Zone:
    cubes: Nodes
    slipped: np.ndarray  # the cubes in which the straightened lattice is not used

    @cached_property
    def _is_near(self) -> np.ndarray:
        return self.cubes.about(self.slipped)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return (N,) which points lie in a slipped cube."""
        is_slipped = np.zeros_like(self._is_near)
        is_slipped[self.slipped] = True
        return is_slipped[self.cubes.cells_of(points)]

    def touches(self, points: np.ndarray) -> np.ndarray:
        """Return (N,) which points lie in a slipped cube or in one beside it."""
        return self._is_near[self.cubes.cells_of(points)]


def find_zone(slipped: np.ndarray, traced: Traced, occupancy: Occupancy, ranks: Ranks) -> Zone | None:
    """Collective. Return None if the crystal has slipped nowhere. ``slipped`` are this rank's SLIPPED_SITE rows."""
    lattice = occupancy.lattice
    if not ranks.broadcast(traced.spans) and not ranks.total(len(slipped)):
        return None
    cubes = (occupancy.bend.nodes if occupancy.bend else Nodes.over_box(lattice, lattice.origin)).halved()
    found = np.zeros((0, 3), np.int64)
    if len(slipped):
        places = lattice.positions(*occupancy.grid.numbered_sites(slipped["site"]))
        own, which, sites = np.unique(cubes.cells_of(places), False, True, True)
        found = np.column_stack([own, sites, np.bincount(which, slipped["is_exposed"]).astype(np.int64)])
    found, slipped = ranks.gather(found), np.zeros(0, np.int32)
    if ranks.is_root:
        if occupancy.surface:
            outline = occupancy.surface.outline
            on_surface = cubes.cells_of(lattice.anchored().positions(outline["cell"], outline["basis"]))
            found[:, 2] += np.isin(found[:, 0], on_surface)
        slipped = _slipped(cubes, found, traced, lattice)
    slipped = ranks.broadcast(slipped)
    return Zone(cubes, slipped) if len(slipped) else None


def _slipped(cubes: Nodes, found: np.ndarray, traced: Traced, lattice: Lattice) -> np.ndarray:
    """Choose among the cubes that have sites astray. A row of ``found`` has a cube, those sites, and the exposed ones.

    A group of them is slip if it touches the network. So it is if it runs through the box or reaches a surface, as
    under an indenter, unless closed lines or melts account for it. Any other group is the inside of a loop or of a
    collapsed cluster.
    """
    numbers, sites, exposed = found.T
    numbers, which = np.unique(numbers, return_inverse=True)
    groups, sites = label(len(numbers), cubes.sharing_faces(numbers)), np.bincount(which, sites)
    unexplained = sites * (np.isin(groups, groups[which[exposed > 0]]) | cubes.run_through(numbers, groups))
    if unexplained.any():
        centres, radii = _about_loops_and_melts(traced, lattice)
        unexplained[periodic_pairs(lattice.box, centres, cubes.middles(numbers), radii)[1]] = 0
    is_slip = np.bincount(groups, unexplained)[groups] >= thresholds.LEAST_SLIPPED
    if not traced.spans:
        return numbers[is_slip]
    network = np.unique(cubes.cells_of(network_of(traced, lattice)[0]))
    is_slip |= np.isin(groups, groups[cubes.about(network)[numbers]])
    return np.union1d(network, numbers[is_slip])


def _about_loops_and_melts(traced: Traced, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return balls as far out as melts, and closed lines that hold defects, may move the crystal."""
    circuits = traced.circuits
    is_loop = circuits.are_closed(traced.lines) & (np.abs(circuits.contents) >= thresholds.LEAST_LOST)
    balls = (circuits.centres[is_loop], circuits.radii[is_loop]), melt_balls(traced.melts, lattice)
    centres, radii = map(np.concatenate, zip(*balls, strict=True))
    return centres, thresholds.LOOP_FIELD[0] * radii + thresholds.LOOP_FIELD[1] * lattice.spacing
