"""This module says which grain a point belongs to, and how deep inside that it lies.

A point's depth is interpolated between the middles of the eight voxels about it, where those of other grains count as
negative. The layer in which a grain is cut from its own periodic image counts as a boundary too. A point is in the
grain's interior if it is deeper than the skin.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, as_matrix, minus, plus, row_of, turned, vector_of
from lmp_savib.core.halo import ask_owners
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks

from .binning import FOREIGN, Binned, VoxelContents, VoxelMap, entry_of, indices_at, owners_of_points, voxel_and_offset
from .boundaries import skins_of
from .maps import GrainMap
from .shapes import Shape
from .thresholds import LEFT_OUT, SKIN
from .voxels import NONE, Tiling, Voxels

NO_CUT = -1 << 30  # stands for the cut along an axis on which a grain has none
_OUTSIDE, _INSIDE, _ASK_OWNER = 0, 1, 2  # what a rank can say of a site; the first two are False and True
_ALL_ATOMS, _INTERIOR_ATOMS = range(2)  # the columns of a grain's counts
_OWN_LABEL = 0  # of a grain in the fields of its own box
_BASIS = 3  # the column of a site that follows its cell


class GrainFields(NamedTuple):
    """These are the grains in one block of voxels and its halo, in the form that kernels need."""

    grains: np.ndarray  # (V,) each voxel's label, or NONE beyond an open face
    depths: np.ndarray  # (V,) Å from its middle to the nearest boundary
    strides: np.ndarray  # (3,) what a step along each axis adds to an entry
    deepest: float  # Å, the limit of the depths
    cuts: np.ndarray  # (G, 3) the layer in which each grain is cut from its own image, or NO_CUT
    periods: Vector  # voxels from a grain to its image
    widths: Vector  # of a voxel, Å
    skins: np.ndarray  # (G,) Å
    voxel_map: VoxelMap


def fields_of(found: GrainMap, shapes: list[Shape], voxels: Voxels) -> GrainFields:
    """Return the fields of this rank's block of a map, whose grains have these ``shapes``."""
    voxel_map, (x, y, z) = VoxelMap.of(voxels), (voxels.box.widths / voxels.bins).tolist()
    return GrainFields(
        grains=found.grains,
        depths=found.boundaries.depths,
        strides=voxels.strides,
        deepest=found.boundaries.deepest,
        cuts=np.array([np.where(voxels.box.periodic & ~shape.periodic, shape.cut, NO_CUT) for shape in shapes]),
        periods=voxel_map.bins,
        widths=(x, y, z),
        skins=skins_of(found.crystallites, found.boundaries),
        voxel_map=voxel_map,
    )


@dataclass(frozen=True, eq=False)
class Interior:
    """This is the part of a grain that lies under its skin. The later stages call it to learn which sites count."""

    lattice: Lattice
    fields: GrainFields  # of this rank's block of the grain's own box
    tiling: Tiling  # the blocks of the grain's team
    ranks: Ranks  # that team

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        """Return (N,) which ``sites`` (N, 4) lie in it. Each is a cell and a basis index, in int32. Collective."""
        answers = self._own_answers(sites)
        if self.ranks.size > 1:
            rows = np.flatnonzero(answers == _ASK_OWNER)
            positions = self.lattice.positions(sites[rows, :_BASIS], sites[rows, _BASIS])
            owners = owners_of_points(positions, self.fields.voxel_map, self.tiling)
            answers[rows] = ask_owners(sites[rows], owners, self._own_answers, self.ranks)
        return answers == _INSIDE

    def _own_answers(self, sites: np.ndarray) -> np.ndarray:
        """Return (N,) whether each of the ``sites`` (N, 4) is inside, outside, or in another rank's block."""
        lattice, answers = self.lattice, np.empty(len(sites), np.uint8)
        origins = lattice.origin + np.array(lattice.structure.basis) @ lattice.vectors
        _classify_sites(sites, origins, as_matrix(lattice.vectors), self.fields, answers)
        return answers


def members_of(binned: Binned, fields: GrainFields, voxels: Voxels) -> tuple[np.ndarray, np.ndarray]:
    """Return (N,) the grain that each atom is analysed with, or NONE, and the grains' counts of atoms. Collective.

    The counts (G, 2) are those of all a grain's atoms, and of those in its interior.
    """
    members = np.full(len(binned.atoms.positions), NONE, np.int32)
    counts = np.zeros((len(fields.skins), 2), np.int64)
    _find_members(voxels.own, voxels.corner, voxels.shape, binned.contents, binned.rows, fields, members, counts)
    return members, voxels.ranks.sum(counts)


def are_interior(points: np.ndarray, is_sparse: np.ndarray, fields: GrainFields, voxels: Voxels) -> np.ndarray:
    """Return (N,) which ``points`` lie in some grain's interior, and not where ``is_sparse`` (V,). Collective.

    The points (N, 3) are in Å, and must be the same on all ranks.
    """
    return voxels.ranks.sum(_in_own_interiors(points, is_sparse, fields)) > 0


@inner(forceinline=True, _nrt=False)
def _signed_depth(voxel: int, step: int, grain: int, fields: GrainFields) -> float:
    """Return the depth in Å of the voxel one ``step`` away, which is negative if that is not of this grain.

    Beyond an open face, the voxel stands in for its neighbour.
    """
    other = np.uint64(voxel + step * (fields.grains[np.uint64(voxel + step)] != NONE))
    return fields.depths[other] * (2.0 * (fields.grains[other] == grain) - 1.0)


@inner(forceinline=True, _nrt=False)
def _depth(voxel: int, offset: Vector, grain: int, fields: GrainFields) -> float:
    """Return how many Å inside a grain the point at this ``offset`` in a voxel lies, by trilinear interpolation."""
    u, v, w = minus(offset, (0.5, 0.5, 0.5))
    # These are the steps to the nearer neighbour along each axis.
    a, b, c = fields.strides[0] * (2 * (u > 0) - 1), fields.strides[1] * (2 * (v > 0) - 1), 2 * (w > 0) - 1
    u, v, w = min(abs(u), 1.0), min(abs(v), 1.0), min(abs(w), 1.0)
    depth = 0.0
    for step, share in ((0, (1 - u) * (1 - v)), (b, (1 - u) * v), (a, u * (1 - v)), (a + b, u * v)):
        near, far = _signed_depth(voxel, step, grain, fields), _signed_depth(voxel, step + c, grain, fields)
        depth += share * ((1 - w) * near + w * far)
    return depth


@inner(forceinline=True, _nrt=False)
def _distance_to_cuts(point: Vector, grain: int, fields: GrainFields) -> float:
    """Return the Å from a point, given in voxels, to the nearest layer in which a grain is cut from its own image."""
    least = np.inf
    for axis in range(3):
        if fields.cuts[grain, axis] != NO_CUT:
            gap = abs(point[axis] - fields.cuts[grain, axis] - 0.5)
            least = min(least, (min(gap, fields.periods[axis] - gap) - 0.5) * fields.widths[axis])
    return least


@inner(forceinline=True, _nrt=False)
def _is_interior(voxel: int, indices: Vector, offset: Vector, fields: GrainFields) -> bool:
    """Return whether the point at this ``offset`` in a voxel lies in the interior of that voxel's grain."""
    grain = fields.grains[voxel]
    depth = fields.deepest if fields.depths[voxel] >= fields.deepest else _depth(voxel, offset, grain, fields)
    return min(depth, _distance_to_cuts(plus(indices, offset), grain, fields)) > fields.skins[grain]


@kernel(_nrt=False)
def _find_members(
    own: np.ndarray, corner: np.ndarray, shape: np.ndarray, contents: VoxelContents, rows: np.ndarray,
    fields: GrainFields, members: np.ndarray, counts: np.ndarray,
) -> None:  # fmt: skip
    """Fill in the ``members`` (N,) and ``counts`` (G, 2) of ``members_of``, for the voxels at the entries ``own``."""
    for voxel in own:
        indices, grain, first = indices_at(voxel, corner, shape), fields.grains[voxel], contents.first[voxel]
        # Most voxels are so far from any boundary and cut that their atoms need no depths of their own.
        is_by_boundary = fields.depths[voxel] < fields.deepest
        is_by_cut = _distance_to_cuts(indices, grain, fields) < 2 * fields.deepest
        skin, interior_atoms = fields.skins[grain], 0
        left_out = skin * (LEFT_OUT / SKIN)
        counts[grain, _ALL_ATOMS] += contents.counts[voxel]
        for atom in range(np.uint64(first), np.uint64(first + contents.counts[voxel])):
            offset = row_of(contents.offsets, atom)
            depth = _depth(voxel, offset, grain, fields) if is_by_boundary else fields.deepest
            if depth < 0:
                counts[grain, _ALL_ATOMS] -= 1
                counts[_grain_across(voxel, offset, fields), _ALL_ATOMS] += 1
            if is_by_cut:
                depth = min(depth, _distance_to_cuts(plus(indices, offset), grain, fields))
            members[np.uint32(rows[atom])] = grain if depth > left_out else NONE
            interior_atoms += depth > skin
        counts[grain, _INTERIOR_ATOMS] += interior_atoms


@inner(forceinline=True, _nrt=False)
def _grain_across(voxel: int, offset: Vector, fields: GrainFields) -> int:
    """Return the grain of a point that a boundary parts from the middle of its voxel.

    Of the other grains in the eight voxels about the point, it is the one that the point lies deepest in.
    """
    best, deepest = fields.grains[voxel], -np.inf
    for corner in range(1, 8):  # each bit says whether to step along one axis
        other = voxel
        for axis in range(3):
            other += (corner >> axis & 1) * fields.strides[axis] * (2 * (offset[axis] > 0.5) - 1)
        grain = fields.grains[other]
        if grain != NONE and grain != best and grain != fields.grains[voxel]:
            depth = _depth(voxel, offset, grain, fields)
            best, deepest = (grain, depth) if depth > deepest else (best, deepest)
    return best


@kernel(_nrt=False)
def _classify_sites(
    sites: np.ndarray, origins: np.ndarray, vectors: Matrix, fields: GrainFields, answers: np.ndarray
) -> None:
    """Set ``answers`` (N,) to _INSIDE, _OUTSIDE or _ASK_OWNER for the ``sites`` (N, 4) of a grain in its own box.

    ``origins`` (B, 3) are the sites of cell zero, and ``vectors`` are the primitive ones. Both are in Å.
    """
    voxel_map, cuts, periods = fields.voxel_map, vector_of(fields.cuts[_OWN_LABEL]), fields.periods
    for n in range(len(sites)):
        point = plus(row_of(origins, sites[n, _BASIS]), turned(row_of(sites, n), vectors))
        u, v, w = minus(turned(minus(point, voxel_map.origin), voxel_map.to_voxels), cuts)
        answers[n] = _OUTSIDE
        if _is_image(u, cuts[0], periods[0]) | _is_image(v, cuts[1], periods[1]) | _is_image(w, cuts[2], periods[2]):
            continue
        indices, offset = voxel_and_offset(point, voxel_map)
        voxel = entry_of(indices, voxel_map)
        if voxel == FOREIGN:
            answers[n] = _ASK_OWNER
        elif fields.grains[np.uint64(voxel)] == _OWN_LABEL:
            answers[n] = _is_interior(voxel, indices, offset, fields)


@inner(forceinline=True)
def _is_image(from_cut: float, cut: float, period: float) -> bool:
    """Return whether a point that is ``from_cut`` voxels past a grain's cut lies in a periodic image of the grain."""
    return (cut != NO_CUT) & ((from_cut < 0) | (from_cut >= period))


@kernel
def _in_own_interiors(points: np.ndarray, is_sparse: np.ndarray, fields: GrainFields) -> np.ndarray:
    """Return (N,) 1 for the ``points`` (N, 3) that lie in this rank's block and in an interior, and else 0."""
    found = np.zeros(len(points), np.int32)
    for n in range(len(points)):
        indices, offset = voxel_and_offset(row_of(points, n), fields.voxel_map)
        voxel = entry_of(indices, fields.voxel_map)
        found[n] = voxel != FOREIGN and not is_sparse[voxel] and _is_interior(voxel, indices, offset, fields)
    return found
