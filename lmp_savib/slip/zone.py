"""Where the crystal has slipped, so that no single lattice fits it however it is straightened.

That is along the lines and faults that span, on the sheets between those lines across which the displacement jumps,
and in twins. The same kind of sheet lies inside a loop, but there it holds the loop's defects, and is no slip.
Places are cubes of half the nodes' spacing, and go by their numbers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bends.nodes import Nodes
from ..crystal.groups import label
from ..crystal.lattice import Lattice
from ..crystal.neighbours import periodic_pairs
from ..defects.occupancy import Occupancy
from ..lines.find import Traced
from ..lines.melts import melt_balls
from ..ranks import Ranks
from . import thresholds
from .troubles import Troubles


@dataclass(frozen=True, eq=False)
class Zone:
    cubes: Nodes
    slipped: np.ndarray  # the cubes in which the straightened lattice is not used

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return (N,) which points lie in a slipped cube."""
        return np.isin(self.cubes.cells_of(points), self.slipped, kind="table")

    def touches(self, points: np.ndarray) -> np.ndarray:
        """Return (N,) which points lie in a slipped cube or in one beside it."""
        return np.isin(self.cubes.cells_of(points), self.cubes.about(self.slipped), kind="table")


class Misfits(NamedTuple):
    """The cubes in which undamaged crystal lies far from its sites."""

    cubes: Nodes
    numbers: np.ndarray  # (C,)
    sites: np.ndarray  # (C,) how many such sites each has that nothing accounts for

    def outside(self, centres: np.ndarray, radii: np.ndarray, lattice: Lattice) -> "Misfits":
        """Take the sites in some balls, whose radii are in Å, for accounted for."""
        sites = self.sites.copy()
        sites[periodic_pairs(lattice.box, centres, self.cubes.middles(self.numbers), radii)[1]] = 0
        return self._replace(sites=sites)

    @property
    def are_many(self) -> bool:
        return bool(self.sites.sum() >= thresholds.LEAST_ASTRAY)


def find_misfits(astray: np.ndarray, traced: Traced, occupancy: Occupancy, ranks: Ranks) -> Misfits:
    """Collective. Gather the ranks' ``astray`` sites on the root. Closed lines, faults and melts account for some."""
    lattice = occupancy.lattice
    cubes = (occupancy.bend.nodes if occupancy.bend else Nodes.over_box(lattice, lattice.origin)).halved()
    own = np.unique(cubes.cells_of(occupancy.positions(astray)), return_counts=True)
    numbers, sites = ranks.gather(np.column_stack(own)).T
    numbers, which = np.unique(numbers, return_inverse=True)
    misfits = Misfits(cubes, numbers, np.bincount(which, sites))
    return misfits.outside(*_about_lines(traced, lattice), lattice) if misfits.are_many else misfits


def find_zone(misfits: Misfits, troubles: Troubles, lattice: Lattice) -> Zone:
    """Keep the groups of misfit cubes that touch the network, or that nothing accounts for."""
    cubes, count = misfits.cubes, len(misfits.numbers)
    if misfits.are_many:
        misfits = misfits.outside(*_about_clusters(troubles, lattice), lattice)
    network = np.unique(cubes.cells_of(troubles.network))
    groups = label(count, cubes.sharing_faces(misfits.numbers))
    is_slip = np.bincount(groups, misfits.sites, count)[groups] >= thresholds.LEAST_ASTRAY
    is_slip |= np.isin(groups, groups[np.isin(misfits.numbers, cubes.about(network))])
    return Zone(cubes, np.union1d(network, misfits.numbers[is_slip]))


def _about_lines(traced: Traced, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return balls as far out as circuits, small rings, faults and melts may move the crystal."""
    balls = (
        (traced.circuits.centres, traced.circuits.radii),
        (traced.faults["centre"], np.sqrt(traced.faults["area"].astype(float) / np.pi)),
        (traced.rings["centre"], np.full(len(traced.rings), lattice.spacing)),
        melt_balls(traced.melts, lattice),
    )
    centres, radii = map(np.concatenate, zip(*balls, strict=True))
    return centres, thresholds.LOOP_FIELD[0] * radii + thresholds.LOOP_FIELD[1] * lattice.spacing


def _about_clusters(troubles: Troubles, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """A collapsed cluster may hold a block of shifted crystal, and yet no line."""
    balls = troubles.balls(troubles.links, np.ones(len(troubles.excess), bool), lattice)
    small = balls.radii < (thresholds.COMPACT + thresholds.PATCH_MARGIN) * lattice.spacing
    return balls.centres[small], balls.radii[small]
