"""What its voxels say of each grain: its exact lattice, and the box that it is analysed in."""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.material.gaps import middle_of_longest_run
from lmp_savib.core.box import Box
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.lattice import Lattice, vectors_for_planes

from . import thresholds
from .growth import Claims, parts_of, turns_of
from .nuclei import NONE, Crystallite
from .voxels import Voxels

SOLID_VOXELS, ALL_VOXELS, ATOMS = range(3)
EVEN = 0.05  # the longest density wave of a grain, under which it has no centre along an axis


class Sections(NamedTuple):
    slices: list[np.ndarray]  # for each axis (G, bins, 3): the SOLID_VOXELS, ALL_VOXELS and ATOMS of a grain in each
    drifts: np.ndarray  # (G, 3, 3) turns that each reflection's phase gains along each edge of a voxel


class Shape(NamedTuple):
    """In voxels from the box's corner."""

    cut: np.ndarray  # (3,) the grain lies within a box length from here
    start: np.ndarray  # (3,) where its own box begins
    length: np.ndarray  # (3,)
    periodic: np.ndarray  # (3,) bool
    centre: np.ndarray  # (3,)

    def box(self, voxels: Voxels) -> Box:
        x, y, z = self.periodic.tolist()
        return Box(self.length[:, None] * voxels.edges, voxels.box.origin + self.start @ voxels.edges, (x, y, z))


def take_sections(grains: np.ndarray, claims: Claims, counts: np.ndarray, count: int, voxels: Voxels) -> Sections:
    """Collective. Of ``count`` grains, whose field is filled. ``counts`` are the atoms in each voxel."""
    slices, products = _tally(
        grains, claims, counts, count, voxels.low, voxels.high, voxels.bins, voxels.corner, voxels.strides
    )
    slices, products = voxels.ranks.sum(slices), voxels.ranks.sum(products)
    drifts = np.arctan2(products[..., 1], products[..., 0]) / (2 * np.pi)
    return Sections(np.split(slices, np.cumsum(voxels.bins)[:2], axis=1), drifts)


def refined(crystallites: list[Crystallite], sections: Sections, voxels: Voxels) -> list[Crystallite]:
    """On the exact mean lattice the phases do not drift."""
    turns = turns_of(crystallites, voxels) - sections.drifts
    cells = np.linalg.solve(np.array([each.structure.reflections for each in crystallites], float), turns)
    vectors = np.linalg.inv(cells.transpose(0, 2, 1)) @ voxels.edges
    return [Crystallite(each.structure, own) for each, own in zip(crystallites, vectors, strict=True)]


def shape_of(grain: int, crystallite: Crystallite, sections: Sections, voxels: Voxels) -> tuple[Shape, Lattice]:
    """And its lattice, which has whole planes along the periodic axes but is not yet in phase with the atoms."""
    box, lattice = voxels.box, Lattice(*crystallite, np.zeros(3), voxels.box)
    misfits = np.array([lattice.shortest_shift(edge) if box.periodic[k] else edge for k, edge in enumerate(box.cell)])
    in_register = np.linalg.norm(misfits, axis=1) < thresholds.IN_REGISTER * lattice.spacing
    slices = [each[grain] for each in sections.slices]
    periodic = _go_on(slices, np.array(box.periodic), in_register)
    axes = [_along(slices[k], box.periodic[k], periodic[k]) for k in range(3)]
    shape = Shape(*map(np.array, zip(*axes, strict=True)))
    cells = (box.cell - misfits * shape.periodic[:, None]) @ lattice.inverse
    own = shape.box(voxels)
    return shape, Lattice(lattice.structure, vectors_for_planes(cells, box), own.origin, own, fits_throughout=False)


def layers_of(grain: int, shape: Shape, sections: Sections) -> list[np.ndarray]:
    """Return a grain's atoms in each layer of voxels of its own box, along each axis."""
    return [
        slices[grain, :, ATOMS].take(np.arange(start, start + length), mode="wrap")
        for slices, start, length in zip(sections.slices, shape.start, shape.length, strict=True)
    ]


def _go_on(slices: list[np.ndarray], box_is_periodic: np.ndarray, in_register: np.ndarray) -> np.ndarray:
    """(3,) bool: whether a grain goes on into its own image. One that only touches it has a seam there."""
    narrowest = np.array([each.min(axis=0) / each.max(axis=0) for each in slices])  # over the widest, for each axis
    solid, whole = narrowest[:, SOLID_VOXELS], narrowest[:, ALL_VOXELS]
    touches = box_is_periodic & (solid > 0)
    is_matrix = touches.sum() > 1 and in_register[touches].all()  # a seam may be in register by chance, but not all
    is_seamless = in_register & ((whole >= thresholds.NECK) | is_matrix)
    return touches & ((solid >= thresholds.THROUGH) | is_seamless)


def _along(slices: np.ndarray, box_is_periodic: bool, goes_on: bool) -> tuple[int, int, int, bool, float]:
    """One axis of a Shape. A grain is cut from its own image where it is narrowest."""
    solid, bins = slices[:, SOLID_VOXELS], len(slices)
    if goes_on:
        wave = slices[:, ATOMS] @ np.exp(2j * np.pi * (np.arange(bins) + 0.5) / bins) / slices[:, ATOMS].sum()
        return 0, 0, bins, True, np.angle(wave) / (2 * np.pi) * bins if abs(wave) > EVEN else bins / 2
    cut = int(middle_of_longest_run(solid == solid.min())) % bins if box_is_periodic else 0
    slices = np.roll(slices, -cut, axis=0)
    first, last = np.flatnonzero(slices[:, ALL_VOXELS])[[0, -1]]
    first, stop = max(first - 1, 0), min(last + 2, bins)
    return cut, cut + first, stop - first, False, cut + np.average(np.arange(bins) + 0.5, weights=slices[:, ATOMS])


@kernel
def _tally(
    grains: np.ndarray, claims: Claims, counts: np.ndarray, count: int, low: np.ndarray, high: np.ndarray,
    bins: np.ndarray, corner: np.ndarray, strides: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """The slices of all three axes, end to end; and (G, 3, 3, 2) the waves times those of the voxel before."""
    slices, products = np.zeros((count, bins.sum(), 3), np.int64), np.zeros((count, 3, 3, 2), np.int64)
    waves, firsts = claims.waves, (0, bins[0], bins[0] + bins[1])
    for i in range(low[0], high[0]):
        for j in range(low[1], high[1]):
            for k in range(low[2], high[2]):
                voxel, place = (i - corner[0]) * strides[0] + (j - corner[1]) * strides[1] + k - corner[2], (i, j, k)
                grain, is_solid = grains[voxel], claims.order[voxel] >= thresholds.SOLID
                for axis in range(3 if grain != NONE else 0):
                    row, other = firsts[axis] + place[axis], voxel + strides[axis]
                    slices[grain, row, SOLID_VOXELS] += is_solid
                    slices[grain, row, ALL_VOXELS] += 1
                    slices[grain, row, ATOMS] += counts[voxel]
                    is_alike = grains[other] == grain and claims.order[other] >= thresholds.SOLID
                    for r in range(3 if is_solid and is_alike and place[axis] + 1 < bins[axis] else 0):
                        (a, b), (c, d) = parts_of(waves[voxel, r]), parts_of(waves[other, r])
                        products[grain, r, axis, 0] += a * c + b * d
                        products[grain, r, axis, 1] += a * d - b * c
    return slices, products
