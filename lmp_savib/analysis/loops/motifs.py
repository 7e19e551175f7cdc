"""Line primitives: each dumbbell or vacancy, with the displaced atoms that point away from it or into it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmp_savib.analysis.occupancy.grid import Grid
from lmp_savib.analysis.occupancy.positions import lattices_of, onto_patches, share_next_site
from lmp_savib.analysis.occupancy.shell import Shell
from lmp_savib.analysis.occupancy.thresholds import VACANCY_REACH
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import dot, row_of, squared
from lmp_savib.core.groups import chosen, group_mean
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within

from . import thresholds


@dataclass(frozen=True, eq=False)
class Marks:
    """The marked sites, one row each. The D defects come first, then the cores' displaced atoms, then the others."""

    lattice: Lattice
    grid: Grid
    shell: Shell
    patches: np.ndarray  # PATCHES rows
    patch: np.ndarray  # (S,) the row of each site's
    whole: np.ndarray  # (S,) and of the one that this is a piece of. Only sites of one whole are neighbours
    is_open: np.ndarray  # (S,) an empty site that an atom would fit into
    basis: np.ndarray  # (S,)
    excess: np.ndarray  # (S,) atoms minus one
    first_atom: np.ndarray  # (S,) its atoms are the next excess + 1 rows of the two arrays below
    offsets: np.ndarray  # (rows, 3) in NN
    types: np.ndarray  # (rows,)
    defect_count: int
    fractions: np.ndarray  # (cores, 3) of the defects and core atoms, in periods, from 0 to 1
    neighbours: np.ndarray  # (cores, K) the marked site at each place in their shell, or -1

    @classmethod
    def of(cls, sites: np.ndarray, patches: np.ndarray, lattice: Lattice) -> "Marks":
        """``sites`` are SITES rows, with those of one site adjacent."""
        types = np.array(sites["type"])
        is_first = np.ones(len(sites), bool)
        is_first[1:] = ~share_next_site(sites)
        first = np.flatnonzero(is_first)
        excess = np.diff(first, append=len(sites)) - 1 - (types[first] == 0)
        offsets = sites["offset"].astype(float) / lattice.spacing
        in_core = np.einsum("ni,ni->n", offsets, offsets)[first] > thresholds.CORE_OFFSET**2
        rank = np.where(excess != 0, 0, 2 - in_core).astype(np.uint8)
        order = np.argsort(rank, kind="stable")
        first, cores = first[order], np.count_nonzero(rank < 2)
        cells, basis = sites["cell"][first].astype(float), sites["basis"][first].astype(np.int64)
        grid, shell, patch = Grid.over(lattice), Shell.of(lattice), sites["patch"][first]
        whole = lattices_of(sites, patches)[first] if len(patches) else patch
        places = cells[:cores] + np.array(lattice.structure.basis).take(basis[:cores], axis=0)
        fractions = (places @ grid.to_bins + grid.start) / grid.shape
        return cls(
            lattice,
            grid,
            shell,
            patches,
            patch,
            whole,
            sites["open"][first],
            basis,
            excess[order],
            first,
            offsets,
            types,
            int(np.count_nonzero(excess)),
            fractions - np.floor(fractions),
            shell.neighbours(cells, basis, int(cores), grid, whole),
        )

    @property
    def core_count(self) -> int:
        return len(self.fractions)

    @property
    def period(self) -> np.ndarray:
        """(3, 3) Å: the box vectors, lengthened along open axes so that nothing meets across them."""
        return self.grid.supercell @ self.lattice.vectors

    def place(self, positions: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """Positions inside the box, from ``fractions @ period`` on the patches of ``sites``."""
        corner = self.lattice.origin - (self.grid.start / self.grid.shape) @ self.period
        return onto_patches(corner + positions, self.patch[sites], self.patches, self.lattice)

    def positions(self, sites: np.ndarray) -> np.ndarray:
        """Of some defects or core atoms' sites, inside the box."""
        return self._core_positions.take(sites, axis=0)

    @cached_property
    def _core_positions(self) -> np.ndarray:
        return self.place(self.fractions @ self.period, np.arange(self.core_count))

    def centres(self, middles: np.ndarray, sites: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return where the ``middles`` of groups of sites lie in the box. They are given as for ``place``.

        Each goes by the mean of where its sites' patches would put it, so that no one site decides.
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
        """For each point, which of some defects or core atoms is nearest, if any touches it; otherwise -1."""
        reach = VACANCY_REACH * self.lattice.spacing
        return np.append(among, -1)[nearest_within(self.lattice.box, points, self.positions(among), reach)]

    def atoms_of(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The atom rows of some sites, and for each the place of its site in ``sites``."""
        counts = self.excess[sites] + 1
        owners = np.repeat(np.arange(len(sites)), counts)
        return np.arange(len(owners)) + (self.first_atom[sites] - np.cumsum(counts) + counts)[owners], owners


@dataclass(frozen=True, eq=False)
class Motifs:
    """What the atoms at and around each of the D defects say."""

    excess: np.ndarray  # (D,)
    axes: np.ndarray  # (D, 3) unit axis of the dumbbell; zero for a vacancy
    # (D, 9) the sum of d ⊗ d over the atoms' displacements, with trace 1; zero for a vacancy that stays open
    tensors: np.ndarray
    is_open: np.ndarray  # (D,) an empty site that an atom would fit into
    links: np.ndarray  # (E, 2) touching defects and core atoms that belong together
    opposites: np.ndarray  # (E, 2) touching defects of opposite sign

    @classmethod
    def of(cls, marks: Marks) -> "Motifs":
        count = marks.defect_count
        axes, tensors = np.zeros((count, 3)), np.zeros((count, 9))
        steps = marks.shell.vectors / marks.lattice.spacing
        atoms = (marks.excess, marks.first_atom, marks.offsets)
        links = np.empty((marks.neighbours.size, 2), np.int32)
        limits = (thresholds.POINTING, thresholds.COLLAPSE, thresholds.FAULT_OFFSET)
        _read_dumbbells(*atoms, axes, tensors)
        used = _read_neighbours(*atoms, marks.basis, marks.neighbours, steps, *limits, tensors, links)
        tensors /= np.maximum(tensors[:, 0] + tensors[:, 4] + tensors[:, 8], 1e-12)[:, None]
        links = links[:used].copy()
        opposites = chosen(links, marks.excess[links[:, 0]] * marks.excess[links[:, 1]] < 0)
        return cls(marks.excess[:count], axes, tensors, marks.is_open[:count], links, opposites)

    @property
    def has_axis(self) -> np.ndarray:
        return self.tensors[:, 0] + self.tensors[:, 4] + self.tensors[:, 8] > 0.5


def alignments(tensors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """(N, V) how much of each tensor (N, 9) lies along each unit direction (V, 3)."""
    return tensors @ (directions[:, :, None] * directions[:, None]).reshape(-1, 9).T


def best_alignment(tensors: np.ndarray) -> np.ndarray:
    """(N,) the share of each tensor (N, 9) along its own main axis."""
    values = np.linalg.eigvalsh(tensors.reshape(-1, 3, 3))
    return values[:, 2] / np.maximum(values.sum(axis=1), 1e-12)


@inner(inline="always")
def _add_square(tensors: np.ndarray, row: int, x: float, y: float, z: float) -> None:
    for i, value in enumerate((x, y, z)):
        tensors[row, 3 * i] += value * x
        tensors[row, 3 * i + 1] += value * y
        tensors[row, 3 * i + 2] += value * z


@kernel
def _read_dumbbells(
    excess: np.ndarray, first_atom: np.ndarray, offsets: np.ndarray, axes: np.ndarray, tensors: np.ndarray
) -> None:
    """The axis joins the two atoms of a site that are furthest apart."""
    for site in range(len(axes)):
        longest, end = 0.0, first_atom[site] + excess[site] + 1
        for i in range(first_atom[site], end):
            for j in range(i + 1, end):
                x, y, z = offsets[j, 0] - offsets[i, 0], offsets[j, 1] - offsets[i, 1], offsets[j, 2] - offsets[i, 2]
                _add_square(tensors, site, x, y, z)
                length = np.sqrt(x * x + y * y + z * z)
                if length > longest:
                    longest = length
                    axes[site, 0], axes[site, 1], axes[site, 2] = x / length, y / length, z / length


@kernel
def _read_neighbours(
    excess: np.ndarray,
    first_atom: np.ndarray,
    offsets: np.ndarray,
    basis: np.ndarray,
    neighbours: np.ndarray,
    steps: np.ndarray,
    pointing: float,
    collapse: float,
    fault_offset: float,
    tensors: np.ndarray,
    links: np.ndarray,
) -> int:
    """Add the neighbours' atoms to each defect's tensors, and list the links. Returns their number."""
    used, defects = 0, len(tensors)
    for site in range(len(neighbours)):
        approach, b = 0.0, basis[site]
        for k in range(neighbours.shape[1]):
            other = neighbours[site, k]
            if other < 0:
                continue
            # A vacancy that merely lies beside a loop's core is not part of it.
            linked = site < other < len(neighbours) and (excess[site] >= 0 or other < defects)
            for atom in range(first_atom[other], first_atom[other] + excess[other] + 1 if site < defects else 0):
                x, y, z = offsets[atom, 0], offsets[atom, 1], offsets[atom, 2]
                step = row_of(steps[b], k)
                away = dot((x, y, z), step) / np.sqrt(squared(step))
                length = np.sqrt(x * x + y * y + z * z)
                linked |= length > fault_offset and site < other < len(neighbours)
                if abs(away) > pointing * length:
                    approach -= away
                    if (away < 0) if excess[site] < 0 else (away > 0 and excess[other] == 0):
                        _add_square(tensors, site, x, y, z)
                        linked |= site < other < len(neighbours)
            if linked:
                links[used, 0], links[used, 1] = site, other
                used += 1
        if excess[site] < 0 and approach < collapse:
            for i in range(9):
                tensors[site, i] = 0.0
    return used
