"""The grains of a box, from frame to frame.

An earlier map serves as a start, in place of nuclei. That start is kept until the grains have moved away from it,
so the same atoms give the same map however often they are analysed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.lattice.fit import typical_spacing
from lmp_savib.core.box import Atoms
from lmp_savib.core.components import label
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.orientations import angles_between, scales_of
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.thresholds import GRAIN_ANGLE, LINK_ANGLE

from . import thresholds
from .binning import Binned, bin_atoms
from .boundaries import Boundaries, find_boundaries, skins_of, touching_pairs
from .growth import FULL, Claims, fill, grow, turns_of
from .membership import are_seen, members_of, territories_of
from .nuclei import NONE, VOXELS_A_PROBE, Crystallite, find_nuclei
from .regions import MappedGrain, Region, cut_regions
from .shapes import Sections, layers_of, refined, shape_of, take_sections
from .teams import plan_teams
from .voxels import Voxels

SPACING_STEP = 1.06  # NN is rounded to powers of this, so that like frames get like voxels
MOST_STARTS = 3  # that one frame takes, in case its map never settles
SAMPLE_POINTS = 8192  # measure the volume of a layer to about 1%
# Steps along which points fill a cube evenly: the powers of the inverse of the root of x⁴ = x + 1.
_EVEN_STEPS = 1.2207440846057596 ** -np.arange(1, 4)


@dataclass(frozen=True, eq=False)
class Polycrystal:
    voxels: Voxels
    numbers: np.ndarray  # a field: each voxel's grain, or NONE
    atoms: np.ndarray  # (G, 2) those of each grain and of its interior, largest grain first
    lattices: list[Lattice]  # of all grains, in that order
    regions: list[Region]  # the grains that this rank analyses
    team: Ranks  # that it shares one of them with, or else itself alone
    facets: np.ndarray  # FACET rows on the root, which name their grains by their numbers
    seen_points: np.ndarray  # (N, 3) spread evenly over the interiors
    point_volume: float  # Å³ that each stands for


class _Map(NamedTuple):
    grains: np.ndarray  # a field, filled
    crystallites: list[Crystallite]
    claims: Claims
    sections: Sections
    boundaries: Boundaries


class _Start(NamedTuple):
    """What a map is grown from."""

    spacing: float
    voxels: Voxels
    grains: np.ndarray
    crystallites: list[Crystallite]


class GrainFinder:
    """Every method is collective."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._last: _Start | None = None

    @property
    def has_grains(self) -> bool:
        """Whether the last box that it looked at had several."""
        return self._last is not None

    def find(self, atoms: Atoms, structure: str | None, lattice_types: tuple[int, ...] | None) -> Polycrystal | None:
        """None if the box holds no grain, or just one."""
        last, self._last, ranks = self._last, None, self._ranks
        spacing = last.spacing if last else typical_spacing(atoms, lattice_types, ranks)
        if not spacing > 0:
            return None
        spacing = float(SPACING_STEP ** np.rint(np.log(spacing) / np.log(SPACING_STEP)))
        voxels = Voxels(atoms.box, thresholds.VOXEL * spacing, atoms.subdomain, ranks)
        binned = bin_atoms(atoms, lattice_types, voxels)
        density = voxels.smoothed(binned.contents.counts) * spacing**3 / (FULL * abs(np.linalg.det(voxels.edges)))
        is_sparse = density < thresholds.SPARSE * 2**0.5  # close packing has √2 atoms in an NN³

        is_allowed = last and all(structure in (None, each.structure.name) for each in last.crystallites)
        found = _followed(last, binned, is_sparse, voxels) if last and is_allowed else None

        def nuclei_among(wanted: np.ndarray) -> tuple[np.ndarray, list[Crystallite]]:
            return find_nuclei(wanted, binned.contents, voxels, spacing, structure)

        if found is None or _any_is_new(*nuclei_among(~is_sparse & (found.claims.grains == NONE)), found, voxels):
            last, found = None, _settled(*nuclei_among(~is_sparse), binned, is_sparse, voxels, pinned=True)
        if found is None:
            return None
        for _ in range(MOST_STARTS):
            if last and not _has_moved(found, last, voxels):
                break
            last = _Start(spacing, voxels, found.grains, found.crystallites)
            found = _followed(last, binned, is_sparse, voxels) or found
        self._last = last
        return _polycrystal(found, binned, is_sparse, voxels)


def _followed(last: _Start, binned: Binned, is_sparse: np.ndarray, voxels: Voxels) -> _Map | None:
    grains = np.where(voxels.is_own, voxels.carried(last.grains, last.voxels), NONE)
    voxels.refresh(grains)
    return _settled(grains, last.crystallites, binned, is_sparse, voxels, pinned=False)


def _has_moved(found: _Map, start: _Start, voxels: Voxels) -> bool:
    if len(found.crystallites) != len(start.crystallites):
        return True
    turns = turns_of(found.crystallites, voxels) - turns_of(start.crystallites, voxels)
    is_changed = (voxels.carried(start.grains, start.voxels) != found.grains)[voxels.own]
    changed = voxels.ranks.total(np.count_nonzero(is_changed))
    return np.abs(turns).max() > thresholds.STALE_TURNS or changed > thresholds.STALE_SHARE * voxels.bins.prod()


def _any_is_new(nuclei: np.ndarray, crystallites: list[Crystallite], found: _Map, voxels: Voxels) -> bool:
    """A small nucleus that is about parallel to the grain about it is only that grain, strained by a defect."""
    if not crystallites:
        return False
    probed, count = np.flatnonzero((nuclei != NONE) & voxels.is_own), len(crystallites)
    own_hosts = np.zeros(count, np.int64)
    np.maximum.at(own_hosts, nuclei[probed], found.grains[probed])
    hosts = np.max(voxels.ranks.all_gather(own_hosts), axis=0)
    sizes = VOXELS_A_PROBE * voxels.ranks.sum(np.bincount(nuclei[probed], minlength=count))
    structures, vectors = zip(*crystallites, *found.crystallites, strict=True)
    angles = angles_between(structures, np.array(vectors), np.column_stack([np.arange(count), count + hosts]))
    return not np.all((angles < GRAIN_ANGLE) & (sizes < thresholds.LEAST_OTHER_METAL))


def _settled(
    starts: np.ndarray, crystallites: list[Crystallite], binned: Binned, is_sparse: np.ndarray, voxels: Voxels, *,
    pinned: bool,
) -> _Map | None:  # fmt: skip
    """Grown again for as long as grains vanish or turn out to be one. None once there are fewer than two.

    A ``pinned`` start keeps its grain even where that is bent too far to reflect.
    """
    while len(crystallites) > 1:
        claims = grow(starts, crystallites, binned.contents, voxels)
        grains = np.where(pinned & (claims.grains == NONE), starts, claims.grains)
        fill(grains, voxels)
        sections = take_sections(grains, claims, binned.contents.counts, len(crystallites), voxels)
        crystallites = refined(crystallites, sections, voxels)
        boundaries = find_boundaries(grains, claims, is_sparse, voxels)
        skins = skins_of(crystallites, boundaries)
        in_core = voxels.is_own & (claims.order >= thresholds.SOLID) & (boundaries.depths > skins[grains])
        cores = voxels.ranks.sum(np.bincount(grains[in_core], minlength=len(crystallites)))
        heirs = voxels.ranks.broadcast(_heirs(crystallites, cores, boundaries.facets))
        kept = np.flatnonzero(heirs == np.arange(len(heirs)))
        if len(kept) == len(heirs):
            return _Map(grains, crystallites, claims, sections, boundaries)
        numbers = np.append(np.where(heirs == NONE, NONE, np.searchsorted(kept, heirs)), NONE).astype(np.int32)
        starts, crystallites = numbers[starts], [crystallites[grain] for grain in kept]
    return None


def _heirs(crystallites: list[Crystallite], sizes: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """For each grain, the largest that it touches with nearly its own lattice; or NONE if that is too small."""
    pairs, _ = touching_pairs(facets)
    vectors, structures = np.array([each.vectors for each in crystallites]), [each.structure for each in crystallites]
    is_parallel = angles_between(structures, vectors, pairs) < LINK_ANGLE
    is_alike = is_parallel & (np.ptp(scales_of(vectors)[pairs], axis=1) < thresholds.SAME_SPACING)
    by_size = np.argsort(-sizes, kind="stable")
    standing = np.argsort(by_size)  # 0 for the largest
    first_of_group = label(len(sizes), standing[pairs[is_alike]])
    heirs = by_size[first_of_group[standing]]
    if is_alike.any():  # the parts of a grain share out its voxels, so sizes are judged only once it is whole
        return heirs
    least = np.full(len(sizes), thresholds.LEAST_CORE)
    smaller_of_parallel = by_size[standing[pairs[is_parallel]].max(axis=1)]
    least[smaller_of_parallel] = thresholds.LEAST_OTHER_METAL
    return np.where(sizes >= least, heirs, NONE)


def _polycrystal(found: _Map, binned: Binned, is_sparse: np.ndarray, voxels: Voxels) -> Polycrystal:
    placed = [shape_of(grain, each, found.sections, voxels) for grain, each in enumerate(found.crystallites)]
    territories = territories_of(
        found.grains, found.boundaries, [each[0] for each in placed], found.crystallites, voxels
    )
    members, atoms = members_of(binned, territories, voxels)
    order, facets = np.argsort(-atoms[:, 0], kind="stable"), found.boundaries.facets
    facets["grains"] = np.argsort(order)[facets["grains"]]
    grains = [
        MappedGrain(g, placed[g][0], placed[g][1], layers_of(g, placed[g][0], found.sections)) for g in order.tolist()
    ]
    teams = plan_teams(atoms[order, 0], voxels.ranks.size)
    team = voxels.ranks.team(teams.firsts[teams.sizes > 1], teams.sizes[teams.sizes > 1])
    box = voxels.box
    points = box.origin + (np.outer(np.arange(SAMPLE_POINTS), _EVEN_STEPS) + 0.5) % 1 @ box.cell
    return Polycrystal(
        voxels,
        np.append(np.argsort(order), NONE).astype(np.int32)[found.grains],
        atoms[order],
        [placed[grain][1] for grain in order.tolist()],
        cut_regions(binned, members, territories, grains, teams, team, voxels),
        team,
        facets,
        points[are_seen(points, is_sparse, territories, voxels)],
        box.volume / SAMPLE_POINTS,
    )
