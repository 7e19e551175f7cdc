"""Arranges the marked sites for the loop stages: one row for each site, with its atoms and its marked neighbours.

A frame stores a row for each atom. The graph needs one for each site, and needs to know which sites touch. Its
geometry is that of the mean lattice, in which distances take a few fixed values. ``Marks.place`` leads from there to
positions in the real crystal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmp_savib.analysis.occupancy.grid import Grid
from lmp_savib.analysis.occupancy.positions import lattices_of, onto_patches, share_next_site
from lmp_savib.analysis.occupancy.shell import Shell
from lmp_savib.analysis.occupancy.thresholds import VACANCY_REACH
from lmp_savib.core.groups import group_mean
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within

from . import thresholds

_DEFECT, _CORE_ATOM, _STRAINED = range(3)  # the kinds of marked site, in the order of their rows


@dataclass(frozen=True, eq=False)
class Marks:
    """The marks are the S marked sites of a crystal, one row each.

    The D defects come first. Then come the *core atoms*, which are alone on their sites but far displaced, and last
    the sites that are merely strained. The defects and core atoms together are the *cores*.
    """

    lattice: Lattice
    grid: Grid
    shell: Shell  # the K neighbours that touch a site
    patches: np.ndarray  # PATCHES rows
    patch: np.ndarray  # (S,) the row of each site's patch
    whole_patch: np.ndarray  # (S,) the patch that this is a piece of, or itself; neighbours must have the same
    is_open: np.ndarray  # (S,) bool: an empty site that an atom would fit into
    basis: np.ndarray  # (S,) the site's index in its primitive cell
    excess: np.ndarray  # (S,) atoms minus one
    first_atom: np.ndarray  # (S,) the site's first row in SITES; its atoms are the excess + 1 rows from there
    offsets: np.ndarray  # (SITES rows, 3) from the site to the atom, in NN
    types: np.ndarray  # (SITES rows,) the atom's type; 0 for an empty site
    defect_count: int  # D
    fractions: np.ndarray  # (cores, 3) where each core's site lies, in periods, from 0 to 1
    neighbours: np.ndarray  # (cores, K) the marked site at each place in a core's shell, or -1

    @classmethod
    def of(cls, sites: np.ndarray, patches: np.ndarray, lattice: Lattice) -> "Marks":
        """Build the marks from SITES rows, in which the rows of one site must be adjacent."""
        types = np.array(sites["type"])
        offsets = sites["offset"].astype(float) / lattice.spacing
        first_atom, excess, core_count = _cores_first(sites, types, offsets)
        cells, basis = sites["cell"][first_atom].astype(float), sites["basis"][first_atom].astype(np.int64)
        grid, shell = Grid.over(lattice), Shell.of(lattice)
        patch = sites["patch"][first_atom]
        whole_patch = lattices_of(sites, patches)[first_atom] if len(patches) else patch
        in_cells = cells[:core_count] + np.array(lattice.structure.basis).take(basis[:core_count], axis=0)
        fractions = (in_cells @ grid.to_bins + grid.start) / grid.shape
        return cls(
            lattice=lattice,
            grid=grid,
            shell=shell,
            patches=patches,
            patch=patch,
            whole_patch=whole_patch,
            is_open=sites["open"][first_atom],
            basis=basis,
            excess=excess,
            first_atom=first_atom,
            offsets=offsets,
            types=types,
            defect_count=int(np.count_nonzero(excess)),
            fractions=fractions - np.floor(fractions),
            neighbours=shell.neighbours(cells, basis, core_count, grid, whole_patch),
        )

    @property
    def core_count(self) -> int:
        """The number of defects and core atoms."""
        return len(self.fractions)

    @property
    def period(self) -> np.ndarray:
        """The box vectors (3, 3) in Å, lengthened along open axes so that nothing meets across them."""
        return self.grid.supercell @ self.lattice.vectors

    def place(self, positions: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """Move ``positions`` (N, 3), given as ``fractions @ period``, onto the patches of ``sites``, in the box."""
        corner = self.lattice.origin - (self.grid.start / self.grid.shape) @ self.period
        return onto_patches(corner + positions, self.patch[sites], self.patches, self.lattice)

    def positions(self, sites: np.ndarray) -> np.ndarray:
        """Return (N, 3) where the sites of some cores lie inside the box, in Å."""
        return self._core_positions.take(sites, axis=0)

    @cached_property
    def _core_positions(self) -> np.ndarray:
        """The positions (cores, 3) of all cores' sites inside the box, in Å."""
        return self.place(self.fractions @ self.period, np.arange(self.core_count))

    def centres(self, middles: np.ndarray, sites: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return where the ``middles`` (G, 3) of groups of sites lie in the box. They are given as for ``place``.

        ``groups`` says which group each of the ``sites`` is in. Each middle goes to the mean of where its sites'
        patches would put it, so that no one site decides.
        """
        first = sites[np.unique(groups, return_index=True)[1]]
        centres = self.place(middles, first)
        if len(self.patches) < 2:
            return centres
        shifts = self.lattice.box.shortest(self.place(middles[groups], sites) - centres[groups])
        return self.lattice.box.wrap(centres + group_mean(shifts, np.ones(len(sites)), groups, len(middles)))

    def deformations(self, sites: np.ndarray) -> np.ndarray:
        """Return (N, 3, 3) the matrices that take a vector of the mean lattice to that of the crystal at some sites."""
        if len(self.patches) < 2:
            return np.tile(np.eye(3), (len(sites), 1, 1))
        return self.lattice.inverse @ self.patches["vectors"][self.patch[sites]]

    def nearest_cores(self, points: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Return for each of the ``points`` (N, 3) the nearest of the cores ``among``, or -1 if none touches it."""
        reach = VACANCY_REACH * self.lattice.spacing
        return np.append(among, -1)[nearest_within(self.lattice.box, points, self.positions(among), reach)]

    def atoms_of(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the SITES rows of the atoms on some ``sites``, and for each atom the index of its site in those."""
        counts = self.excess[sites] + 1
        owners = np.repeat(np.arange(len(sites)), counts)
        atoms_before = np.cumsum(counts) - counts
        return np.arange(len(owners)) + (self.first_atom[sites] - atoms_before)[owners], owners


def _cores_first(sites: np.ndarray, types: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Return each site's first row in SITES and its excess, both in the order of ``Marks``, and the number of cores."""
    is_first = np.ones(len(sites), bool)
    is_first[1:] = ~share_next_site(sites)
    first_atom = np.flatnonzero(is_first)
    is_empty = types[first_atom] == 0
    excess = np.diff(first_atom, append=len(sites)) - 1 - is_empty
    is_far = np.einsum("ni,ni->n", offsets, offsets)[first_atom] > thresholds.CORE_OFFSET**2
    kinds = np.where(excess != 0, _DEFECT, np.where(is_far, _CORE_ATOM, _STRAINED)).astype(np.uint8)
    order = np.argsort(kinds, kind="stable")
    return first_atom[order], excess[order], int(np.count_nonzero(kinds != _STRAINED))
