"""Each grain as a crystal of its own: its atoms in one piece, its lattice, and its interior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compiling.kernels import kernel
from ..compiling.vectors import Matrix, as_matrix, dot, minus, row_of, set_row, turned, vector_of
from ..crystal.box import Atoms
from ..crystal.lattice import Lattice
from ..crystal.reflections import structure_factors
from .binning import Binned, sorted_by_home
from .growth import WAVES, parts_of, phase_of
from .shapes import Shape
from .territories import Interior, Territories, members_of
from .voxels import Voxels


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
    members, counts = members_of(binned, territories, voxels)
    firsts, _, sorted_rows = sorted_by_home(members, len(shapes))
    source, box, regions = binned.atoms, voxels.box, []
    for grain, (rows, shape, lattice) in enumerate(
        zip(np.split(sorted_rows, firsts[1:]), shapes, lattices, strict=True)
    ):
        to_cut = as_matrix(box.inverse * (territories.cuts[grain] >= 0))
        positions = _in_one_piece(
            source.positions, rows, box.origin + shape.cut @ voxels.edges, to_cut, as_matrix(box.cell)
        )
        atoms = replace(
            source,
            positions=positions,
            types=None if source.types is None else source.types.take(rows),
            velocities=None if source.velocities is None else source.velocities.take(rows, axis=0),
            box=lattice.box,
            subdomain=_subdomain(shape, voxels),
        )
        placed, centre = _in_phase(lattice, positions, voxels), box.wrap(box.origin + shape.centre @ voxels.edges)
        interior, (all_atoms, interior_atoms) = Interior(grain, placed, territories, voxels), counts[grain].tolist()
        regions.append(Region(atoms, placed, interior, all_atoms, interior_atoms, centre))
    return regions


def _subdomain(shape: Shape, voxels: Voxels) -> np.ndarray:
    """In fractions of a grain's box. The ranks' blocks are laid over it from the plane that splits it least."""
    corners = np.array([voxels.low, voxels.high]) / voxels.bins
    for axis in np.flatnonzero(~shape.periodic).tolist():
        bins, start, length = voxels.bins[axis], shape.start[axis], shape.length[axis]
        planes = voxels.tiling.common_edges(axis)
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
    cells = np.linalg.solve(reflections, np.angle(amplitudes) / (2 * np.pi))
    return lattice.shifted(cells @ lattice.vectors).anchored()


@kernel
def _in_one_piece(positions: np.ndarray, rows: np.ndarray, cut: np.ndarray, to_cut: Matrix, cell: Matrix) -> np.ndarray:
    """``unsplit`` of some rows, in one pass and without its copy of them."""
    taken = np.empty((len(rows), 3))
    for n in range(len(rows)):
        position = row_of(positions, np.uint32(rows[n]))
        u, v, w = turned(minus(position, vector_of(cut)), to_cut)
        set_row(taken, n, minus(position, turned((np.floor(u), np.floor(v), np.floor(w)), cell)))
    return taken


@kernel
def _reflected(positions: np.ndarray, origin: np.ndarray, turns: Matrix) -> np.ndarray:
    """(3, 2) the sums of the cosines and sines of three reflections."""
    sums = np.zeros((3, 2), np.int64)
    for r in range(3):
        start, cosines, sines = dot(vector_of(origin), turns[r]), 0, 0
        for n in range(len(positions)):
            cosine, sine = parts_of(WAVES[phase_of(dot(row_of(positions, n), turns[r]) - start)])
            cosines, sines = cosines + cosine, sines + sine
        sums[r, 0], sums[r, 1] = cosines, sines
    return sums
