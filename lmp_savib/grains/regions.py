"""Each grain as a crystal of its own: its atoms in one piece, its lattice, and its interior."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..compiling.kernels import inner, kernel
from ..compiling.vectors import Matrix, Vector, as_matrix, dot, minus, row_of, turned
from ..crystal.box import Atoms, Box
from ..crystal.lattice import Lattice
from ..crystal.reflections import structure_factors
from ..crystal.vacuum import unsplit
from . import thresholds
from .binning import FOREIGN, Binned, Contents, Ruler, entry_of, owners_of, place_of, rows_by_group
from .boundaries import Boundaries, depth_at, skins_of
from .growth import WAVES, phase_of
from .nuclei import NONE, Crystallite
from .shapes import Shape
from .voxels import Voxels

OUTSIDE, INSIDE, ASK_OWNER = 0, 1, 2


class Territories(NamedTuple):
    """The grains as kernels see them."""

    grains: np.ndarray  # a field
    depths: np.ndarray  # a field, Å
    strides: np.ndarray
    deepest: float
    cuts: np.ndarray  # (G, 3) the voxel at which each is cut off from its own image, or -1
    widths: Vector  # of a voxel, Å
    skins: np.ndarray  # (G,) Å
    ruler: Ruler

    @classmethod
    def of(
        cls, grains: np.ndarray, boundaries: Boundaries, shapes: list[Shape], crystallites: list[Crystallite],
        voxels: Voxels,
    ) -> "Territories":  # fmt: skip
        cuts = np.array([np.where(voxels.box.periodic & ~shape.periodic, shape.cut, -1) for shape in shapes])
        x, y, z = (voxels.box.widths / voxels.bins).tolist()
        skins = skins_of(crystallites, boundaries)
        return cls(
            grains, boundaries.depths, voxels.strides, boundaries.deepest, cuts, (x, y, z), skins, Ruler.of(voxels)
        )


@dataclass(frozen=True, eq=False)
class Interior:
    """The part of a grain that lies under its skin. Calling it on points is collective."""

    grain: int
    extent: Box  # a box length from its cuts, beyond which lie its images
    territories: Territories
    voxels: Voxels

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """(N,) bool, for points (N, 3) of the grain's own box."""
        is_cut = as_matrix(self.extent.inverse * (self.territories.cuts[self.grain] >= 0))
        origin = as_matrix(np.tile(self.extent.origin, (3, 1)))[0]
        verdicts, ranks = _verdicts(points, self.grain, origin, is_cut, self.territories), self.voxels.ranks
        if ranks.size > 1:
            rows = np.flatnonzero(verdicts == ASK_OWNER)
            owners = owners_of(points[rows], self.voxels)
            asked = ranks.exchange(np.column_stack([points[rows], np.full(len(rows), ranks.rank)]), owners)
            answers = _verdicts(np.ascontiguousarray(asked[:, :3]), self.grain, origin, is_cut, self.territories)
            verdicts[rows[np.argsort(owners, kind="stable")]] = ranks.exchange(answers, asked[:, 3].astype(np.int64))
        return verdicts == INSIDE


class Region(NamedTuple):
    atoms: Atoms  # this rank's, without those at its boundaries
    lattice: Lattice
    interior: Interior
    all_atoms: int  # on all ranks
    interior_atoms: int
    centre: np.ndarray


def cut_regions(
    binned: Binned, territories: Territories, shapes: list[Shape], lattices: list[Lattice], voxels: Voxels
) -> list[Region]:
    """Collective."""
    members, counts = _members(voxels.own, voxels.corner, voxels.shape, binned.contents, len(binned.rows), territories)
    counts, source, regions = voxels.ranks.sum(counts), binned.atoms, []
    for grain, own in enumerate(rows_by_group(members, len(shapes))):
        rows, shape, box = binned.rows.take(own), shapes[grain], lattices[grain].box
        extent = Box(voxels.box.cell, voxels.box.origin + shape.cut @ voxels.edges, box.periodic)
        atoms = replace(
            source,
            positions=unsplit(source.positions.take(rows, axis=0), voxels.box, extent),
            types=None if source.types is None else source.types.take(rows),
            velocities=None if source.velocities is None else source.velocities.take(rows, axis=0),
            box=box,
            subdomain=_subdomain(shape, voxels),
        )
        lattice, interior = (
            _in_phase(lattices[grain], atoms.positions, voxels),
            Interior(grain, extent, territories, voxels),
        )
        centre = voxels.box.wrap(voxels.box.origin + shape.centre @ voxels.edges)
        regions.append(Region(atoms, lattice, interior, int(counts[grain, 0]), int(counts[grain, 1]), centre))
    return regions


def are_seen(points: np.ndarray, is_vacuum: np.ndarray, territories: Territories, voxels: Voxels) -> np.ndarray:
    """Collective. (N,) bool: which of the same points on all ranks lie in the interior of some grain."""
    return voxels.ranks.sum(_in_any(points, is_vacuum, territories)) > 0


def _subdomain(shape: Shape, voxels: Voxels) -> np.ndarray:
    """In fractions of a grain's box. The ranks' blocks are laid over it from the plane that splits it least."""
    corners = np.array([voxels.low, voxels.high]) / voxels.bins
    for axis in np.flatnonzero(~shape.periodic).tolist():
        bins, start, length = voxels.bins[axis], shape.start[axis], shape.length[axis]
        planes = voxels.blocks.common_edges(axis)
        planes = np.concatenate([planes - bins, planes, planes + bins]) if voxels.box.periodic[axis] else planes[:1]
        first = planes[np.argmax(np.minimum(planes + bins, start + length) - np.maximum(planes, start))]
        edges = (voxels.low[axis] - first) % bins + np.array([0, voxels.high[axis] - voxels.low[axis]])
        inner_edges = np.clip((first + edges - start) / length, 0, 1)
        corners[:, axis] = np.where(edges % bins == 0, edges // bins, inner_edges)
    return corners


def _in_phase(lattice: Lattice, positions: np.ndarray, voxels: Voxels) -> Lattice:
    """Collective."""
    reflections = np.array(lattice.structure.reflections, float)
    sums = voxels.ranks.sum(_reflected(positions, np.array(lattice.origin), as_matrix(reflections @ lattice.inverse.T)))
    amplitudes = (sums[:, 0] + 1j * sums[:, 1]) / structure_factors(lattice.structure, reflections)
    return lattice.shifted(
        np.linalg.solve(reflections, np.angle(amplitudes) / (2 * np.pi)) @ lattice.vectors
    ).anchored()


@kernel
def _reflected(positions: np.ndarray, origin: np.ndarray, turns: Matrix) -> np.ndarray:
    sums = np.zeros((3, 2), np.int64)
    for r in range(3):
        start, cosine, sine = dot((origin[0], origin[1], origin[2]), turns[r]), 0, 0
        for n in range(len(positions)):
            phase = phase_of(dot(row_of(positions, n), turns[r]) - start)
            cosine, sine = cosine + WAVES[phase, 0], sine + WAVES[phase, 1]
        sums[r, 0], sums[r, 1] = cosine, sine
    return sums


@inner(forceinline=True, _nrt=False)
def _from_cuts(place: Vector, within: Vector, grain: int, known: Territories) -> float:
    """Å to the nearest plane at which a grain is cut off from its own image."""
    least = np.inf
    for axis in range(3):
        if known.cuts[grain, axis] >= 0:
            gap = abs(place[axis] + within[axis] - known.cuts[grain, axis])
            least = min(least, min(gap, known.ruler.bins[axis] - gap) * known.widths[axis])
    return least


@inner(forceinline=True, _nrt=False)
def _depth_in(grain: int, voxel: int, place: Vector, within: Vector, known: Territories) -> float:
    if known.depths[voxel] >= known.deepest:  # no boundary is near
        depth = known.deepest if known.grains[voxel] == grain else -known.deepest
    else:
        depth = depth_at(voxel, within, grain, known.grains, known.depths, known.strides)
    return min(depth, _from_cuts(place, within, grain, known))


@kernel
def _members(
    own: np.ndarray, corner: np.ndarray, shape: np.ndarray, contents: Contents, count: int, known: Territories
) -> tuple[np.ndarray, np.ndarray]:
    """The grain that each binned atom is analysed with, or NONE; and (G, 2) each grain's atoms, and its interior's."""
    members, counts = np.empty(count, np.int32), np.zeros((len(known.skins), 2), np.int64)
    _find_members(own, corner, shape, contents, known, members, counts)
    return members, counts


@inner(_nrt=False)
def _find_members(
    own: np.ndarray, corner: np.ndarray, shape: np.ndarray, contents: Contents, known: Territories, members: np.ndarray,
    counts: np.ndarray,
) -> None:  # fmt: skip
    for voxel in own:
        line, k = divmod(np.uint32(voxel), np.uint32(shape[2]))
        i, j = divmod(np.uint32(line), np.uint32(shape[1]))
        place = float(i + corner[0]), float(j + corner[1]), float(k + corner[2])
        for atom in range(contents.first[voxel], contents.first[voxel] + contents.counts[voxel]):
            within, grain = row_of(contents.within, atom), known.grains[voxel]
            depth = _depth_in(grain, voxel, place, within, known)
            if depth < 0:
                grain = _across(voxel, within, known)
            counts[grain, 0] += 1
            counts[grain, 1] += depth > known.skins[grain]
            members[atom] = grain if depth > known.skins[grain] * (thresholds.LEFT_OUT / thresholds.SKIN) else NONE


@inner(_nrt=False)
def _across(voxel: int, within: Vector, known: Territories) -> int:
    """The grain of a point that a boundary parts from the middle of its voxel."""
    best, deepest = known.grains[voxel], -np.inf
    for corner in range(8):
        other = voxel
        for axis in range(3):
            other += (corner >> axis & 1) * known.strides[axis] * (1 if within[axis] > 0.5 else -1)
        grain = known.grains[other]
        if grain != NONE and grain != best:
            depth = depth_at(voxel, within, grain, known.grains, known.depths, known.strides)
            best, deepest = (grain, depth) if depth > deepest else (best, deepest)
    return best


@kernel(_nrt=False)
def _judge(
    points: np.ndarray, grain: int, origin: Vector, to_cut: Matrix, known: Territories, verdicts: np.ndarray
) -> None:
    for n in range(len(points)):
        u, v, w = turned(minus(row_of(points, n), origin), to_cut)
        verdicts[n] = OUTSIDE
        if min(u, v, w) >= 0 and max(u, v, w) < 1:
            place, within = place_of(row_of(points, n), known.ruler)
            voxel = entry_of(place, known.ruler)
            if voxel == FOREIGN:
                verdicts[n] = ASK_OWNER
            elif known.grains[voxel] == grain and _depth_in(grain, voxel, place, within, known) > known.skins[grain]:
                verdicts[n] = INSIDE


def _verdicts(points: np.ndarray, grain: int, origin: Vector, to_cut: Matrix, known: Territories) -> np.ndarray:
    verdicts = np.empty(len(points), np.uint8)
    _judge(points, grain, origin, to_cut, known, verdicts)
    return verdicts


@kernel
def _in_any(points: np.ndarray, is_vacuum: np.ndarray, known: Territories) -> np.ndarray:
    found = np.zeros(len(points), np.int32)
    for n in range(len(points)):
        place, within = place_of(row_of(points, n), known.ruler)
        voxel = entry_of(place, known.ruler)
        if voxel != FOREIGN and not is_vacuum[voxel]:
            grain = known.grains[voxel]
            found[n] = _depth_in(grain, voxel, place, within, known) > known.skins[grain]
    return found
