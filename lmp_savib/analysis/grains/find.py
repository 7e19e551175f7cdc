"""This module finds the grains of a box, from frame to frame.

The first map is grown from nuclei. It then serves as the *start* that this frame's map and later ones are grown from,
and nuclei are sought only where none of its lattices fits. The start is kept until the grains have moved away from it,
so the same atoms give the same map however often they are analysed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.lattice.fit import typical_spacing
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.orientations import angles_between
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.thresholds import GRAIN_ANGLE

from .binning import Binned, bin_atoms
from .maps import GrainMap, map_grains, relabelled
from .membership import are_interior, fields_of, members_of
from .nuclei import VOXELS_PER_FIT, Crystallite, find_nuclei
from .regions import MappedGrain, Region, distribute_grains
from .shapes import atoms_in_layers, shape_and_lattice
from .teams import plan_teams
from .thresholds import LEAST_OTHER_METAL, MOST_RENEWALS, SPACING_STEP, STALE_SHARE, STALE_TURNS, VOLUME_POINTS, VOXEL
from .voxels import NONE, Voxels
from .waves import turns_of

# Steps along which points fill a cube evenly: the powers of the inverse of the root of x⁴ = x + 1.
_EVEN_STEPS = 1.2207440846057596 ** -np.arange(1, 4)


@dataclass(frozen=True, eq=False)
class Polycrystal:
    """These are the grains of a box. They are numbered by their atoms, with the largest first."""

    voxels: Voxels
    numbers: np.ndarray  # (V,) each voxel's grain, or NONE
    atoms: np.ndarray  # (G, 2) the number of atoms in each grain, and in its interior
    lattices: list[Lattice]  # of all grains, not yet in phase with the atoms
    regions: list[Region]  # the grains that this rank analyses
    team: Ranks  # the ranks that it shares one of them with, or else itself alone
    facets: np.ndarray  # FACET rows on the root, which name their grains by their numbers
    interior_points: np.ndarray  # (N, 3) Å, spread evenly over the interiors
    point_volume: float  # Å³ that each of those stands for


class _Start(NamedTuple):
    """A start is an earlier map that later ones are grown from."""

    spacing: float  # NN in Å, as it was rounded for the voxels
    voxels: Voxels
    grains: np.ndarray  # (V,) the label of each of those voxels
    crystallites: list[Crystallite]


class GrainFinder:
    """A finder follows the grains of one box from frame to frame."""

    def __init__(self, ranks: Ranks) -> None:
        """Begin without any earlier map."""
        self._ranks = ranks
        self._start: _Start | None = None

    @property
    def has_grains(self) -> bool:
        """Return whether the last search found several grains."""
        return self._start is not None

    def find(self, atoms: Atoms, structure: str | None, lattice_types: tuple[int, ...] | None) -> Polycrystal | None:
        """Split the box into grains, or return None if there are fewer than two. Collective.

        ``structure`` is the one that the user has given, if any.
        """
        start, self._start = self._start, None
        spacing = start.spacing if start else typical_spacing(atoms, lattice_types, self._ranks)
        if not spacing > 0:
            return None
        spacing = float(SPACING_STEP ** np.rint(np.log(spacing) / np.log(SPACING_STEP)))
        voxels = Voxels(atoms.box, VOXEL * spacing, atoms.subdomain, self._ranks)
        binned = bin_atoms(atoms, lattice_types, voxels, spacing)

        found = None
        if start and all(structure in (None, each.structure.name) for each in start.crystallites):
            found = _grow_from(start, binned, voxels)
        if found is None or _misses_a_grain(found, binned, voxels, spacing, structure):
            nuclei, crystallites = find_nuclei(~binned.is_sparse, binned.contents, voxels, spacing, structure)
            start, found = None, map_grains(nuclei, crystallites, binned, voxels, pinned=True)
        if found is None:
            return None

        for _ in range(MOST_RENEWALS):
            if start and not _has_moved(found, start, voxels):
                break
            start = _Start(spacing, voxels, found.grains, found.crystallites)
            found = _grow_from(start, binned, voxels) or found
        self._start = start
        return _polycrystal(found, binned, voxels)


def _grow_from(start: _Start, binned: Binned, voxels: Voxels) -> GrainMap | None:
    """Grow a map from an earlier one, or return None if fewer than two grains are left. Collective."""
    grains = np.where(voxels.is_own, voxels.carried(start.grains, start.voxels), NONE)
    voxels.refresh(grains)
    return map_grains(grains, start.crystallites, binned, voxels, pinned=False)


def _has_moved(found: GrainMap, start: _Start, voxels: Voxels) -> bool:
    """Return whether a map differs so much from its start that the start should be renewed. Collective."""
    if len(found.crystallites) != len(start.crystallites):
        return True
    turns = turns_of(found.crystallites, voxels) - turns_of(start.crystallites, voxels)
    is_changed = (voxels.carried(start.grains, start.voxels) != found.grains)[voxels.own]
    changed = voxels.ranks.total(np.count_nonzero(is_changed))
    return np.abs(turns).max() > STALE_TURNS or changed > STALE_SHARE * voxels.bins.prod()


def _misses_a_grain(found: GrainMap, binned: Binned, voxels: Voxels, spacing: float, structure: str | None) -> bool:
    """Return whether the voxels that no lattice of the map fits hold the nucleus of a new grain. Collective.

    A small nucleus that is about parallel to the grain about it is only that grain, strained by a defect.
    """
    is_unfitted = ~binned.is_sparse & (found.growth.grains == NONE)
    nuclei, crystallites = find_nuclei(is_unfitted, binned.contents, voxels, spacing, structure)
    if not crystallites:
        return False
    entries, count = np.flatnonzero((nuclei != NONE) & voxels.is_own), len(crystallites)
    own_hosts = np.zeros(count, np.int64)
    np.maximum.at(own_hosts, nuclei[entries], found.grains[entries])
    hosts = np.max(voxels.ranks.all_gather(own_hosts), axis=0)  # of the grains that each nucleus lies in, the last
    sizes = VOXELS_PER_FIT * voxels.ranks.sum(np.bincount(nuclei[entries], minlength=count))
    structures, vectors = zip(*crystallites, *found.crystallites, strict=True)
    angles = angles_between(structures, np.array(vectors), np.column_stack([np.arange(count), count + hosts]))
    return not np.all((angles < GRAIN_ANGLE) & (sizes < LEAST_OTHER_METAL))


def _polycrystal(found: GrainMap, binned: Binned, voxels: Voxels) -> Polycrystal:
    """Sort the grains of a map by their size, and send each to the ranks that analyse it. Collective."""
    grains = [_mapped_grain(label, found, voxels) for label in range(len(found.crystallites))]
    fields = fields_of(found, [grain.shape for grain in grains], voxels)
    members, counts = members_of(binned, fields, voxels)

    all_atoms, _ = counts.T
    by_size = np.argsort(-all_atoms, kind="stable")
    number_of_label, grains = np.argsort(by_size), [grains[label] for label in by_size]
    facets = found.boundaries.facets
    facets["grains"] = number_of_label[facets["grains"]]

    teams = plan_teams(all_atoms[by_size], voxels.ranks.size)
    is_shared = teams.sizes > 1
    team = voxels.ranks.team(teams.firsts[is_shared], teams.sizes[is_shared])
    points = _even_points(voxels.box)
    return Polycrystal(
        voxels=voxels,
        numbers=relabelled(found.grains, number_of_label),
        atoms=counts[by_size],
        lattices=[grain.lattice for grain in grains],
        regions=distribute_grains(binned, members, fields, grains, teams, team, voxels),
        team=team,
        facets=facets,
        interior_points=points[are_interior(points, binned.is_sparse, fields, voxels)],
        point_volume=voxels.box.volume / VOLUME_POINTS,
    )


def _mapped_grain(label: int, found: GrainMap, voxels: Voxels) -> MappedGrain:
    """Return what all ranks know of the grain with this label."""
    shape, lattice = shape_and_lattice(label, found.crystallites[label], found.sums, voxels)
    return MappedGrain(label, shape, lattice, atoms_in_layers(label, shape, found.sums))


def _even_points(box: Box) -> np.ndarray:
    """Return points (VOLUME_POINTS, 3) in Å that fill the box evenly."""
    return box.origin + (np.outer(np.arange(VOLUME_POINTS), _EVEN_STEPS) + 0.5) % 1 @ box.cell
