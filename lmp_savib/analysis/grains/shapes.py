"""This module works out each grain's exact lattice, and the box that it is analysed in, from sums over its voxels.

On the exact lattice, the phases of the reflections do not drift from voxel to voxel. The box follows from the grain's
*sections*, which are the numbers of its voxels in each layer of the grid. Along an axis on which the grain continues
into its own periodic image, the box is periodic. Along any other, it is open and only a little longer than the grain.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.material.gaps import middle_of_longest_run
from lmp_savib.core.box import Box
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.lattice import Lattice, vectors_for_planes

from .growth import Growth
from .nuclei import Crystallite
from .thresholds import IN_REGISTER, LEAST_CENTRE_WAVE, NECK_SECTION, SOLID_ORDER, THROUGH_SECTION
from .voxels import NONE, Voxels
from .waves import cosine_and_sine, turns_of

_SOLID_VOXELS, _ALL_VOXELS, _ATOMS = range(3)  # the columns of a section
_REAL, _IMAGINARY = range(2)


class GrainSums(NamedTuple):
    """These are sums over each grain's voxels on all ranks."""

    sections: list[np.ndarray]  # for each axis (G, layers, 3): the grain's solid voxels, all its voxels and its atoms
    drifts: np.ndarray  # (G, 3, 3) the turns that each reflection's phase gains along each edge of a voxel


class Shape(NamedTuple):
    """A shape says where a grain lies, in voxels from the corner of the whole box."""

    cut: np.ndarray  # (3,) the layer that parts it from its own image; it lies within one box length from there
    start: np.ndarray  # (3,) where its own box begins
    length: np.ndarray  # (3,) of its own box
    periodic: np.ndarray  # (3,) bool: whether it continues into its own image
    centre: np.ndarray  # (3,) of its atoms

    def box(self, voxels: Voxels) -> Box:
        """Return the grain's own box."""
        x, y, z = self.periodic.tolist()
        return Box(self.length[:, None] * voxels.edges, voxels.box.origin + self.start @ voxels.edges, (x, y, z))


def sum_grains(grains: np.ndarray, growth: Growth, atoms: np.ndarray, count: int, voxels: Voxels) -> GrainSums:
    """Sum over the ``count`` grains of the filled field ``grains``. The field ``atoms`` counts atoms. Collective."""
    sections, products = _sum_block(
        grains, growth, atoms, count, voxels.low, voxels.high, voxels.bins, voxels.corner, voxels.strides
    )
    sections, products = voxels.ranks.sum(sections), voxels.ranks.sum(products)
    drifts = np.arctan2(products[..., _IMAGINARY], products[..., _REAL]) / (2 * np.pi)
    return GrainSums(np.split(sections, np.cumsum(voxels.bins)[:2], axis=1), drifts)


def refined(crystallites: list[Crystallite], sums: GrainSums, voxels: Voxels) -> list[Crystallite]:
    """Return the grains' lattices, each corrected so that the phases of its reflections do not drift."""
    turns = turns_of(crystallites, voxels) - sums.drifts
    cells = np.linalg.solve(np.array([each.structure.reflections for each in crystallites], float), turns)
    vectors = np.linalg.inv(cells.transpose(0, 2, 1)) @ voxels.edges
    return [Crystallite(each.structure, own) for each, own in zip(crystallites, vectors, strict=True)]


def shape_and_lattice(grain: int, crystallite: Crystallite, sums: GrainSums, voxels: Voxels) -> tuple[Shape, Lattice]:
    """Return a grain's shape, and its lattice in its own box.

    The lattice has whole numbers of planes along the periodic axes, but is not yet in phase with the atoms.
    """
    box, lattice = voxels.box, Lattice(*crystallite, np.zeros(3), voxels.box)
    misfits = np.array([lattice.shortest_shift(edge) if box.periodic[k] else edge for k, edge in enumerate(box.cell)])
    in_register = np.linalg.norm(misfits, axis=1) < IN_REGISTER * lattice.spacing
    sections = [each[grain] for each in sums.sections]
    periodic = _periodic_axes(sections, np.array(box.periodic), in_register)
    axes = [_periodic_axis(sections[k]) if periodic[k] else _open_axis(sections[k], box.periodic[k]) for k in range(3)]
    cut, start, length, centre = map(np.array, zip(*axes, strict=True))
    shape = Shape(cut, start, length, periodic, centre)
    cells = (box.cell - misfits * periodic[:, None]) @ lattice.inverse
    own = shape.box(voxels)
    return shape, Lattice(lattice.structure, vectors_for_planes(cells, box), own.origin, own, fits_throughout=False)


def atoms_in_layers(grain: int, shape: Shape, sums: GrainSums) -> list[np.ndarray]:
    """Return for each axis the number of a grain's atoms in each layer of voxels of its own box."""
    return [
        sections[grain, :, _ATOMS].take(np.arange(start, start + length), mode="wrap")
        for sections, start, length in zip(sums.sections, shape.start, shape.length, strict=True)
    ]


def _periodic_axes(sections: list[np.ndarray], box_is_periodic: np.ndarray, in_register: np.ndarray) -> np.ndarray:
    """Return (3,) whether a grain continues into its own image. One that only touches its image has a seam there.

    ``in_register`` (3,) says which box vectors are vectors of the grain's lattice.
    """
    narrowest = np.array([each.min(axis=0) / each.max(axis=0) for each in sections])  # over the widest, for each axis
    solid, whole = narrowest[:, _SOLID_VOXELS], narrowest[:, _ALL_VOXELS]
    touches = box_is_periodic & (solid > 0)
    is_matrix = touches.sum() > 1 and in_register[touches].all()  # a seam may be in register by chance, but not all
    is_seamless = in_register & ((whole >= NECK_SECTION) | is_matrix)
    return touches & ((solid >= THROUGH_SECTION) | is_seamless)


def _periodic_axis(sections: np.ndarray) -> tuple[int, int, int, float]:
    """Return a grain's cut, start, length and centre on an axis along which it continues into its own image.

    The centre is the crest of the longest density wave in the ``sections`` (layers, 3), or else the box's middle.
    """
    atoms, layers = sections[:, _ATOMS], len(sections)
    wave = atoms @ np.exp(2j * np.pi * (np.arange(layers) + 0.5) / layers) / atoms.sum()
    centre = np.angle(wave) / (2 * np.pi) * layers if abs(wave) > LEAST_CENTRE_WAVE else layers / 2
    return 0, 0, layers, centre


def _open_axis(sections: np.ndarray, box_is_periodic: bool) -> tuple[int, int, int, float]:
    """Return a grain's cut, start, length and centre on an axis along which it ends, by its ``sections`` (layers, 3).

    It is cut from its own image where it is narrowest. Its box has a spare layer at each end, if there is room.
    """
    solid, layers = sections[:, _SOLID_VOXELS], len(sections)
    cut = int(middle_of_longest_run(solid == solid.min())) % layers if box_is_periodic else 0
    sections = np.roll(sections, -cut, axis=0)
    first, last = np.flatnonzero(sections[:, _ALL_VOXELS])[[0, -1]]
    first, stop = max(first - 1, 0), min(last + 2, layers)
    centre = np.average(np.arange(layers) + 0.5, weights=sections[:, _ATOMS])
    return cut, cut + first, stop - first, cut + centre


@kernel
def _sum_block(
    grains: np.ndarray, growth: Growth, atoms: np.ndarray, count: int, low: np.ndarray, high: np.ndarray,
    bins: np.ndarray, corner: np.ndarray, strides: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Return this rank's share of the sections (G, layers, 3), with the three axes end to end, and of the products.

    The products (G, 3, 3, 2) are complex sums by grain, reflection and axis. Each solid voxel adds its conjugate wave
    times the wave of the next voxel, if that is solid and of the same grain. So their phase is the mean drift.
    """
    sections, products = np.zeros((count, bins.sum(), 3), np.int64), np.zeros((count, 3, 3, 2), np.int64)
    waves, first_rows = growth.waves, (0, bins[0], bins[0] + bins[1])
    for i in range(low[0], high[0]):
        for j in range(low[1], high[1]):
            for k in range(low[2], high[2]):
                voxel, indices = (i - corner[0]) * strides[0] + (j - corner[1]) * strides[1] + k - corner[2], (i, j, k)
                grain, is_solid = grains[voxel], growth.order[voxel] >= SOLID_ORDER
                if grain == NONE:
                    continue
                for axis in range(3):
                    row, other = first_rows[axis] + indices[axis], voxel + strides[axis]
                    sections[grain, row, _SOLID_VOXELS] += is_solid
                    sections[grain, row, _ALL_VOXELS] += 1
                    sections[grain, row, _ATOMS] += atoms[voxel]
                    is_alike = grains[other] == grain and growth.order[other] >= SOLID_ORDER
                    if is_solid and is_alike and indices[axis] + 1 < bins[axis]:
                        for r in range(3):
                            (a, b), (c, d) = cosine_and_sine(waves[voxel, r]), cosine_and_sine(waves[other, r])
                            products[grain, r, axis, _REAL] += a * c + b * d
                            products[grain, r, axis, _IMAGINARY] += a * d - b * c
    return sections, products
