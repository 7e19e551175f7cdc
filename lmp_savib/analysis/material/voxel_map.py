"""This module maps the atoms onto voxels, and so tells the material from the pieces that have flown off.

Each rank lists the voxels that its atoms fill, and the root joins those that touch into pieces. The filled volume gives
the size of an atom, and the map is made again if the voxels do not suit that size.

Only the layers near the faces of a slab are mapped at first. Those between are taken to be *solid*, unless the vacuum
turns out to reach them.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.box import Atoms, Box, type_filter
from lmp_savib.core.compiling.vectors import as_matrix
from lmp_savib.core.ranks import Ranks

from .gaps import unsplit
from .runs import (
    KEY_ZERO,
    NO_SOLID_LAYERS,
    FilledVoxels,
    VoxelGrid,
    filled_voxels,
    label_pieces,
    layers_of,
    merged,
    solid_runs,
    with_cavities_filled,
)
from .thresholds import FIRST_VOXEL, FLOWN_SHARE, MOST_VOXEL_MAPS, SKIN_VOXELS, SLAB_OUTLIERS, VOXEL_SIZES, VOXEL_STEP
from .vacuum import Vacuum


class Sample(NamedTuple):
    """This is one rank's part of a sample of the atoms of the lattice types."""

    positions: np.ndarray  # (N, 3) Å
    box: Box  # the box that they were drawn from, before any axis was opened
    total: int  # the number of atoms of all types, on all ranks
    lattice_atoms: float  # about so many of those are of the lattice types


class MaterialMap(NamedTuple):
    """This is what the voxels of all ranks show together."""

    vacuum: Vacuum
    extent: np.ndarray  # (2, 3) the least and greatest coordinates of the mapped atoms, in voxels
    atom_size: float  # Å, the cube root of an atom's volume
    has_flown: bool  # whether some piece is too small to be material
    is_pierced: bool  # whether the vacuum reaches the layers that were taken to be solid


def map_material(
    atoms: Atoms, lattice_types: tuple[int, ...] | None, sample: Sample, ranks: Ranks
) -> MaterialMap | None:
    """Map the atoms onto voxels of a size that suits them. Return None if none has a finite position. Collective."""
    edge, skips_bulk = FIRST_VOXEL, atoms.box.periodic.count(False) == 1
    smallest, largest = VOXEL_SIZES
    for _ in range(MOST_VOXEL_MAPS):
        grid = _grid_over(atoms.box, edge)
        if skips_bulk:
            grid = grid._replace(solid=_solid_layers(unsplit(sample.positions, sample.box, atoms.box), grid, ranks))
        of_ranks = ranks.gather_objects(filled_voxels(atoms.positions, *type_filter(atoms, lattice_types), grid))
        voxels = ranks.broadcast(_join_voxels(of_ranks, grid, sample.lattice_atoms) if ranks.is_root else None)
        if voxels is None:
            break
        if voxels.is_pierced:
            skips_bulk = False
        elif edge < smallest * voxels.atom_size:
            edge *= VOXEL_STEP
        elif edge > largest * voxels.atom_size:
            edge /= VOXEL_STEP
        else:
            break
    return voxels


def grid_axes(box: Box) -> np.ndarray:
    """Return (3,) the box's axes in the order of a voxel grid's, which has the open ones last."""
    return np.argsort(~np.array(box.periodic), kind="stable")


def joined_extent(extents: list[np.ndarray]) -> np.ndarray:
    """Return the smallest extent that holds all ``extents``. Each is (2, 3), with a lower and an upper corner."""
    lows, highs = np.swapaxes(extents, 0, 1)
    return np.array([lows.min(axis=0), highs.max(axis=0)])


def _grid_over(box: Box, edge: float) -> VoxelGrid:
    """Return a grid of voxels that are ``edge`` Å wide, or a little wider so that whole ones fill a periodic axis."""
    axes, periods = grid_axes(box), np.maximum(box.widths // edge, 1) * box.periodic
    normals = box.inverse * np.where(box.periodic, periods, box.widths / edge)
    x, y, z = box.origin.tolist()
    first_period, second_period, _ = periods[axes].tolist()
    return VoxelGrid((x, y, z), as_matrix(normals.T[axes]), (first_period, second_period))


def _solid_layers(sample: np.ndarray, grid: VoxelGrid, ranks: Ranks) -> tuple[float, float]:
    """Return the range of a slab's layers that lie well under its faces, by a ``sample`` (N, 3) in Å. Collective."""
    heights = np.sort(ranks.gather((sample - grid.origin) @ grid.normals[2]))
    outliers = len(heights) // SLAB_OUTLIERS
    bottom, top = ranks.broadcast(heights[[outliers, -1 - outliers]] if ranks.is_root else heights)
    low, high = np.ceil(bottom + SKIN_VOXELS), np.floor(top - SKIN_VOXELS)
    fits_in_keys = 2 * low > -KEY_ZERO and 2 * high < KEY_ZERO
    return (float(low), float(high)) if low < high and fits_in_keys else NO_SOLID_LAYERS


def _join_voxels(of_ranks: list[FilledVoxels], grid: VoxelGrid, lattice_atoms: float) -> MaterialMap | None:
    """Join the voxels that the ranks have filled, on the root. Return None if they have filled none."""
    if not any(len(filled.runs) for filled in of_ranks):
        return None
    runs = merged(np.vstack([solid_runs(grid), *(filled.runs for filled in of_ranks)]))
    starts, stops = runs.T
    pieces, lengths = label_pieces(runs, grid), stops - starts
    piece_sizes = np.bincount(pieces, lengths)
    is_material = piece_sizes[pieces] >= FLOWN_SHARE * piece_sizes.max()
    closed = with_cavities_filled(runs[is_material], grid)
    filled_volume = lengths.sum() / abs(np.linalg.det(grid.normals))
    return MaterialMap(
        vacuum=Vacuum.about(closed, grid),
        extent=joined_extent([filled.extent for filled in of_ranks]),
        atom_size=float(filled_volume / lattice_atoms) ** (1 / 3),
        has_flown=not is_material.all(),
        is_pierced=grid.has_solid_layers and bool((layers_of(closed) == grid.solid).any()),
    )
