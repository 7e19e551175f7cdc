"""Defines ``Occupancy``, the result of this stage, which says what atoms sit on each of a rank's sites.

A *slot* is a site's index among those of one rank. A site's *number on the grid* is the same on all ranks. Both are
explained in ``grid.py``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.straightening.bend import Bend
from lmp_savib.core.box import Atoms
from lmp_savib.core.ideal import to_ideal
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks

from .grid import Grid, Subgrid, Subgrids

# Takes sites (N, 4), as ``Subgrid.site_rows`` gives them, and returns (N,) whether each lies in the part of the crystal
# where defects are counted: under a grain's skin, and away from unexplained regions. Calling it is collective.
Interior = Callable[[np.ndarray], np.ndarray]


class Surface(NamedTuple):
    """A surface says where a crystal meets the vacuum."""

    votes: np.ndarray  # (slots + 1,) what each of this rank's sites has from the vacuum; see ``vacuum_sites.py``
    outline: np.ndarray  # OUTLINE rows, on the root


@dataclass(frozen=True, eq=False)
class Occupancy:
    """An occupancy holds the atoms on one rank's sites of a crystal, and what all ranks of that crystal agree on."""

    source: Atoms  # this rank's atoms, straightened
    lattice: Lattice
    subgrid: Subgrid  # this rank's sites
    subgrids: Subgrids  # those of all ranks
    # (slots,) int32, an entry for each site. It is 0 if the site is empty. A positive entry is 1 + the row in
    # ``source`` of the site's only atom. A negative one is ~row of its first atom in ``irregular``, whose ``next`` is
    # the entry for the rest of its atoms.
    occupants: np.ndarray
    irregular: np.ndarray  # IRREGULAR rows of the atoms on this rank's sites
    empty: np.ndarray  # the slots of the empty sites, in rising order; without the vacuum once the surface is known
    threshold: float  # NN from its site, beyond which an atom is displaced
    atoms: int  # of the lattice types, on all ranks
    other_atoms: int  # of other types, on all ranks
    interior: Interior | None  # only there are sites empty or marked; None stands for the whole crystal
    lattice_types: tuple[int, ...] | None  # the types that sit on sites; None if all do
    real_atoms: Atoms  # the same atoms as in ``source``, where they really are
    bend: Bend | None  # what was taken out of their positions; None if the crystal was left as it is
    ranks: Ranks  # those that share the crystal
    surface: Surface | None = None  # None without vacuum

    @property
    def grid(self) -> Grid:
        """The grid that numbers the sites of the whole crystal."""
        return self.subgrid.grid

    def positions(self, sites: np.ndarray, offsets: np.ndarray | None = None) -> np.ndarray:
        """Return where sites lie in the straightened crystal, (N, 3) in Å and inside the box.

        ``sites`` (N,) are numbers on the grid. Any ``offsets`` (N, 3), in NN in the ideal crystal, are added to them.
        """
        places = self.lattice.positions(*self.grid.numbered_sites(sites))
        if offsets is not None:
            places += offsets @ np.linalg.inv(to_ideal(self.lattice))
        return self.lattice.box.wrap(places)

    def real(self, points: np.ndarray) -> np.ndarray:
        """Return where ``points`` (N, 3) of the straightened crystal really lie, in Å."""
        return self.bend.real(points) if self.bend else points

    def nearby(self, rows: np.ndarray, points: np.ndarray, cells: int) -> np.ndarray:
        """Send each row to every rank that may own a site near its point, and return those sent here. Collective.

        ``points`` (N, 3) are in Å, and ``cells`` says how many cells from a point count as near.
        """
        homes = np.rint((points - self.lattice.origin) @ self.lattice.inverse).astype(np.int64)
        row, rank = self.subgrids.meeting(np.stack([homes - cells, homes + cells + 1], axis=1))
        return self.ranks.exchange(rows[row], rank)

    def send_to_owners(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Send each row to the rank that owns its cell of ``cells`` (N, 3), and return those sent here. Collective.

        Rows whose cells lie in the vacuum are dropped.
        """
        owners = self.subgrids.owners(cells)
        return self.ranks.exchange(rows[owners >= 0], owners[owners >= 0])

    def seen(self, rows: np.ndarray) -> np.ndarray:
        """Return those rows whose ``site``, a number on the grid, lies in the crystal's interior. Collective."""
        return rows if self.interior is None else rows[self.interior(self.grid.whole.site_rows(rows["site"]))]
