"""Which grain a point belongs to, and how deep inside that it lies."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, as_matrix, minus, plus, row_of, turned, vector_of
from lmp_savib.core.halo import ask_owners
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks

from . import thresholds
from .binning import FOREIGN, Binned, Contents, VoxelMap, entry_of, owners_of, place_of, place_on_grid
from .boundaries import Boundaries, skins_of
from .nuclei import NONE, Crystallite
from .shapes import Shape
from .voxels import Tiling, Voxels

OUTSIDE, INSIDE, ASK_OWNER = 0, 1, 2
NO_CUT = -1 << 30


class Territories(NamedTuple):
    """The grains as kernels see them."""

    grains: np.ndarray  # a field
    depths: np.ndarray  # a field, Å
    strides: np.ndarray
    deepest: float
    cuts: np.ndarray  # (G, 3) the slice in which each is cut off from its own image, or NO_CUT
    periods: Vector  # voxels from a grain to its image
    widths: Vector  # of a voxel, Å
    skins: np.ndarray  # (G,) Å
    voxel_map: VoxelMap


def territories_of(
    grains: np.ndarray, boundaries: Boundaries, shapes: list[Shape], crystallites: list[Crystallite], voxels: Voxels
) -> Territories:
    cuts = np.array([np.where(voxels.box.periodic & ~shape.periodic, shape.cut, NO_CUT) for shape in shapes])
    (x, y, z), skins = (voxels.box.widths / voxels.bins).tolist(), skins_of(crystallites, boundaries)
    voxel_map, depths, deepest = VoxelMap.of(voxels), boundaries.depths, boundaries.deepest
    return Territories(grains, depths, voxels.strides, deepest, cuts, voxel_map.bins, (x, y, z), skins, voxel_map)


@dataclass(frozen=True, eq=False)
class Interior:
    """The part of a grain that lies under its skin."""

    lattice: Lattice
    territory: Territories  # of this rank's block of the grain, which has the label 0
    tiling: Tiling
    ranks: Ranks

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        """Collective. (N,) bool: which sites lie in it, by their cells and basis indices (N, 4) int32."""
        verdicts, ranks = self._own_verdicts(sites), self.ranks
        if ranks.size == 1:
            return verdicts == INSIDE
        rows = np.flatnonzero(verdicts == ASK_OWNER)
        owners = owners_of(
            self.lattice.positions(sites[rows, :3], sites[rows, 3]), self.territory.voxel_map, self.tiling
        )
        verdicts[rows] = ask_owners(sites[rows], owners, self._own_verdicts, ranks)
        return verdicts == INSIDE

    def _own_verdicts(self, sites: np.ndarray) -> np.ndarray:
        lattice, verdicts = self.lattice, np.empty(len(sites), np.uint8)
        origins = lattice.origin + np.array(lattice.structure.basis) @ lattice.vectors
        _judge(sites, origins, as_matrix(lattice.vectors), self.territory, verdicts)
        return verdicts


def members_of(binned: Binned, territories: Territories, voxels: Voxels) -> tuple[np.ndarray, np.ndarray]:
    """Collective. The grain that each atom is analysed with, or NONE; and (G, 2) all atoms and the interior's."""
    members, counts = (
        np.full(len(binned.atoms.positions), NONE, np.int32),
        np.zeros((len(territories.skins), 2), np.int64),
    )
    _find_members(voxels.own, voxels.corner, voxels.shape, binned.contents, binned.rows, territories, members, counts)
    return members, voxels.ranks.sum(counts)


def are_seen(points: np.ndarray, is_sparse: np.ndarray, territories: Territories, voxels: Voxels) -> np.ndarray:
    """Collective. (N,) bool: which of the same points on all ranks lie in the interior of some grain."""
    return voxels.ranks.sum(_in_any(points, is_sparse, territories)) > 0


@inner(forceinline=True, _nrt=False)
def _signed(voxel: int, step: int, grain: int, known: Territories) -> float:
    """The depth of a neighbouring voxel inside a grain. Beyond an open face it is the voxel's own."""
    other = np.uint64(voxel + step * (known.grains[np.uint64(voxel + step)] != NONE))
    return known.depths[other] * (2.0 * (known.grains[other] == grain) - 1.0)


@inner(forceinline=True, _nrt=False)
def _depth(voxel: int, within: Vector, grain: int, known: Territories) -> float:
    """Of a point of a voxel inside a grain, between the middles of the eight voxels about it."""
    u, v, w = minus(within, (0.5, 0.5, 0.5))
    a, b, c = known.strides[0] * (2 * (u > 0) - 1), known.strides[1] * (2 * (v > 0) - 1), 2 * (w > 0) - 1
    u, v, w, depth = min(abs(u), 1.0), min(abs(v), 1.0), min(abs(w), 1.0), 0.0
    for step, share in ((0, (1 - u) * (1 - v)), (b, (1 - u) * v), (a, u * (1 - v)), (a + b, u * v)):
        depth += share * ((1 - w) * _signed(voxel, step, grain, known) + w * _signed(voxel, step + c, grain, known))
    return depth


@inner(forceinline=True, _nrt=False)
def _from_cuts(place: Vector, grain: int, known: Territories) -> float:
    """Å from a place on the grid to the nearest slice of voxels in which a grain is cut off from its own image."""
    least = np.inf
    for axis in range(3):
        if known.cuts[grain, axis] != NO_CUT:
            gap = abs(place[axis] - known.cuts[grain, axis] - 0.5)
            least = min(least, (min(gap, known.periods[axis] - gap) - 0.5) * known.widths[axis])
    return least


@inner(forceinline=True, _nrt=False)
def _is_inside(voxel: int, place: Vector, within: Vector, known: Territories) -> bool:
    """Of the voxel's own grain."""
    grain = known.grains[voxel]
    depth = known.deepest if known.depths[voxel] >= known.deepest else _depth(voxel, within, grain, known)
    return min(depth, _from_cuts(plus(place, within), grain, known)) > known.skins[grain]


@kernel(_nrt=False)
def _find_members(
    own: np.ndarray, corner: np.ndarray, shape: np.ndarray, contents: Contents, rows: np.ndarray, known: Territories,
    members: np.ndarray, counts: np.ndarray,
) -> None:  # fmt: skip
    for voxel in own:
        place, grain, first = place_on_grid(voxel, corner, shape), known.grains[voxel], contents.first[voxel]
        is_by_boundary, skin = known.depths[voxel] < known.deepest, known.skins[grain]
        is_by_cut = _from_cuts(place, grain, known) < 2 * known.deepest
        taken, seen = skin * (thresholds.LEFT_OUT / thresholds.SKIN), 0
        counts[grain, 0] += contents.counts[voxel]
        for atom in range(np.uint64(first), np.uint64(first + contents.counts[voxel])):
            within = row_of(contents.within, atom)
            depth = _depth(voxel, within, grain, known) if is_by_boundary else known.deepest
            if depth < 0:
                counts[grain, 0] -= 1
                counts[_across(voxel, within, known), 0] += 1
            if is_by_cut:
                depth = min(depth, _from_cuts(plus(place, within), grain, known))
            members[np.uint32(rows[atom])], seen = grain if depth > taken else NONE, seen + (depth > skin)
        counts[grain, 1] += seen


@inner(forceinline=True, _nrt=False)
def _across(voxel: int, within: Vector, known: Territories) -> int:
    """The grain of a point that a boundary parts from the middle of its voxel."""
    best, deepest = known.grains[voxel], -np.inf
    for corner in range(1, 8):
        other = voxel
        for axis in range(3):
            other += (corner >> axis & 1) * known.strides[axis] * (2 * (within[axis] > 0.5) - 1)
        grain = known.grains[other]
        if grain != NONE and grain != best and grain != known.grains[voxel]:
            depth = _depth(voxel, within, grain, known)
            best, deepest = (grain, depth) if depth > deepest else (best, deepest)
    return best


@kernel(_nrt=False)
def _judge(sites: np.ndarray, origins: np.ndarray, vectors: Matrix, known: Territories, verdicts: np.ndarray) -> None:
    voxel_map, cuts, periods = known.voxel_map, vector_of(known.cuts[0]), known.periods
    for n in range(len(sites)):
        point = plus(row_of(origins, sites[n, 3]), turned(row_of(sites, n), vectors))
        u, v, w = minus(turned(minus(point, voxel_map.origin), voxel_map.to_voxels), cuts)
        verdicts[n] = OUTSIDE
        if not (
            _is_image(u, cuts[0], periods[0]) | _is_image(v, cuts[1], periods[1]) | _is_image(w, cuts[2], periods[2])
        ):
            place, within = place_of(point, voxel_map)
            voxel = entry_of(place, voxel_map)
            if voxel == FOREIGN:
                verdicts[n] = ASK_OWNER
            elif known.grains[np.uint64(voxel)] == 0:
                verdicts[n] = _is_inside(voxel, place, within, known)


@inner(forceinline=True)
def _is_image(from_cut: float, cut: float, bins: float) -> bool:
    return (cut != NO_CUT) & ((from_cut < 0) | (from_cut >= bins))


@kernel
def _in_any(points: np.ndarray, is_sparse: np.ndarray, known: Territories) -> np.ndarray:
    found = np.zeros(len(points), np.int32)
    for n in range(len(points)):
        place, within = place_of(row_of(points, n), known.voxel_map)
        voxel = entry_of(place, known.voxel_map)
        found[n] = voxel != FOREIGN and not is_sparse[voxel] and _is_inside(voxel, place, within, known)
    return found
