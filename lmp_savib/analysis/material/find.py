"""Finds the material of a box once a frame, without a lattice: which axes are open, what has flown off, and the vacuum.

The ranks map their atoms onto voxels. The root joins those into pieces, of which the large ones are the material.
Whatever lies in the vacuum about them has flown off. A box that is full and periodic costs only a look at a sample.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.lattice.samples import scattered_sample
from lmp_savib.analysis.lattice.thresholds import SAMPLE_ATOMS
from lmp_savib.core.box import Atoms, Box, type_filter
from lmp_savib.core.compiling.vectors import as_matrix
from lmp_savib.core.ranks import Ranks

from . import thresholds
from .gaps import open_vacuum, unsplit
from .runs import LAST, MIDDLE, Filled, VoxelGrid, filled_voxels, merged, pieces, solid_runs, with_cavities_filled
from .vacuum import Vacuum

MOST_MAPS = 24  # that are tried, in case no size of voxel suits the atoms


class Material(NamedTuple):
    """One rank's atoms, and what all ranks know of where the material is."""

    atoms: Atoms  # in one piece, in a box that is open where vacuum crosses it; those that have flown off are of type 0
    lattice_types: tuple[int, ...] | None
    flown: int = 0  # on all ranks
    vacuum: Vacuum | None = None  # None in a periodic box

    def cropped(self) -> Atoms:
        """Return the atoms in a box that has only one voxel of vacuum beyond them."""
        if self.vacuum is None:
            return self.atoms
        margins = 1 / np.linalg.norm(self.vacuum.grid.normals[2]) / self.atoms.box.widths
        return _cut(self.atoms, self.atoms.extent + np.outer([-1, 1], margins))


class _Sample(NamedTuple):
    positions: np.ndarray  # of this rank's part
    total: int  # atoms in the box
    lattice_atoms: float  # about so many of them are of the lattice types


class _Map(NamedTuple):
    vacuum: Vacuum
    extent: np.ndarray  # (2, 3) of all atoms of the lattice types, in voxels
    atom_size: float  # Å, the cube root of an atom's volume
    has_flown: bool
    is_pierced: bool  # the vacuum reaches the layers that were taken for solid


def find_material(
    atoms: Atoms, lattice_types: tuple[int, ...] | None, all_types: tuple[int, ...], ranks: Ranks,
    prepare: Callable[[], None] = lambda: None,
) -> Material:  # fmt: skip
    """Collective. Only atoms of the ``lattice_types`` make up the material, but gas can fly off too.

    ``prepare`` is called once the box is known to hold vacuum, and before any kernel runs.
    """
    total = ranks.total(len(atoms.positions))
    positions = scattered_sample(atoms, total, lattice_types, ranks.rank)
    drawn = ranks.total(len(positions))
    if not drawn:  # the fit says what is wrong
        return Material(atoms, lattice_types)
    sample, given = _Sample(positions, total, total * min(drawn / min(total, SAMPLE_ATOMS), 1)), atoms.box
    opened = _gaps_opened(given, sample, (given.volume / sample.lattice_atoms) ** (1 / 3), ranks)
    if all(opened.periodic):
        return Material(atoms, lattice_types)
    prepare()
    atoms = _in_one_piece(atoms, opened)
    found = _map_material(atoms, lattice_types, sample, given, ranks)
    # Much vacuum along one axis makes the atoms seem large, which can hide a thin gap along another.
    if found and (opened := _gaps_opened(atoms.box, sample, found.atom_size, ranks)) is not atoms.box:
        atoms = _in_one_piece(atoms, opened)
        found = _map_material(atoms, lattice_types, sample, given, ranks)
    if found is None:
        return Material(atoms, lattice_types)
    material, extent = Material(atoms, lattice_types, 0, found.vacuum), found.extent
    if found.has_flown or lattice_types not in (None, all_types):
        material = _without_flown(material, all_types, ranks)
    if found.has_flown:
        own = filled_voxels(atoms.positions, *type_filter(material.atoms, material.lattice_types), found.vacuum.grid)
        extent = _widest(ranks.all_gather(own.extent))
    return _within(material, extent, given)


def _gaps_opened(box: Box, sample: _Sample, atom_size: float, ranks: Ranks) -> Box:
    """Collective."""
    if not any(box.periodic):
        return box
    return open_vacuum(box, sample.positions, sample.total, thresholds.SLICE_THICKNESS * atom_size, ranks)


def _in_one_piece(atoms: Atoms, box: Box) -> Atoms:
    """Return the atoms in a like box that is cut in the vacuum."""
    if box is atoms.box:
        return atoms
    subdomain = _moved(atoms.subdomain, atoms.subdomain - atoms.box.fractions(box.origin))
    return replace(atoms, positions=unsplit(atoms.positions, atoms.box, box), box=box, subdomain=subdomain)


def _map_material(
    atoms: Atoms, lattice_types: tuple[int, ...] | None, sample: _Sample, given: Box, ranks: Ranks
) -> _Map | None:
    """Collective. Map the atoms on voxels of a size that suits them. Return None if none has a finite position."""
    edge, is_slab = thresholds.FIRST_VOXEL, atoms.box.periodic.count(False) == 1
    for _ in range(MOST_MAPS):
        grid = _grid_over(atoms.box, edge)
        if is_slab:
            grid = grid._replace(solid=_solid_layers(unsplit(sample.positions, given, atoms.box), grid, ranks))
        parts = ranks.gather_objects(filled_voxels(atoms.positions, *type_filter(atoms, lattice_types), grid))
        found = ranks.broadcast(_joined(parts, grid, sample.lattice_atoms) if ranks.is_root else None)
        if found is None:
            break
        if found.is_pierced:
            is_slab = False
        elif edge < thresholds.VOXEL_SIZES[0] * found.atom_size:
            edge *= thresholds.VOXEL_STEP
        elif edge > thresholds.VOXEL_SIZES[1] * found.atom_size:
            edge /= thresholds.VOXEL_STEP
        else:
            break
    return found


def _axes(box: Box) -> np.ndarray:
    """Return the box's axes in the order of a grid's, which ends with an open one."""
    return np.argsort(~np.array(box.periodic), kind="stable")


def _grid_over(box: Box, edge: float) -> VoxelGrid:
    axes, periods = _axes(box), np.maximum(box.widths // edge, 1) * box.periodic
    normals = box.inverse * np.where(box.periodic, periods, box.widths / edge)
    x, y, z = box.origin.tolist()
    return VoxelGrid((x, y, z), as_matrix(normals.T[axes]), (float(periods[axes[0]]), float(periods[axes[1]])))


def _solid_layers(sample: np.ndarray, grid: VoxelGrid, ranks: Ranks) -> tuple[float, float]:
    """Collective. Return the layers of a slab that lie well under its faces, by a sample of its atoms."""
    levels = np.sort(ranks.gather((sample - grid.origin) @ grid.normals[2]))
    low, high = ranks.broadcast(levels[[len(levels) // 100, -1 - len(levels) // 100]] if ranks.is_root else levels)
    low, high = np.ceil(low + thresholds.SKIN_VOXELS), np.floor(high - thresholds.SKIN_VOXELS)
    return (float(low), float(high)) if -MIDDLE < 2 * low < 2 * high < MIDDLE else (0.0, 0.0)


def _joined(parts: list[Filled], grid: VoxelGrid, lattice_atoms: float) -> _Map | None:
    """On the root. Join the voxels that the ranks have filled."""
    runs = np.vstack([solid_runs(grid), *(part.runs for part in parts)])
    if not any(len(part.runs) for part in parts):
        return None
    runs = merged(runs)
    piece, lengths = pieces(runs, grid), runs[:, 1] - runs[:, 0]
    sizes = np.bincount(piece, lengths)
    is_material = sizes[piece] >= thresholds.FLOWN_SHARE * sizes.max()
    closed = with_cavities_filled(runs[is_material], grid)
    levels = (closed & LAST) - MIDDLE
    return _Map(
        Vacuum.about(closed, grid),
        _widest([part.extent for part in parts]),
        float(lengths.sum() / abs(np.linalg.det(grid.normals)) / lattice_atoms) ** (1 / 3),
        not is_material.all(),
        grid.solid[1] > grid.solid[0] and bool((levels == grid.solid).any()),
    )


def _widest(extents: list[np.ndarray]) -> np.ndarray:
    return np.array([np.min(extents, axis=0)[0], np.max(extents, axis=0)[1]])


def _without_flown(material: Material, all_types: tuple[int, ...], ranks: Ranks) -> Material:
    """Collective. Give the atoms in the vacuum the type 0."""
    assert material.vacuum
    atoms = material.atoms
    rows = np.flatnonzero(material.vacuum.verdicts(atoms.positions))
    if not (flown := ranks.total(len(rows))):
        return material
    types = np.ones(len(atoms.positions), np.int32) if atoms.types is None else atoms.types.copy()
    types[rows] = 0
    return Material(replace(atoms, types=types), material.lattice_types or all_types, flown, material.vacuum)


def _within(material: Material, extent: np.ndarray, given: Box) -> Material:
    """Enter the ``extent`` (2, 3) of the material in voxels, and fit the box to it.

    One sputtered atom blows a shrink-wrapped box up without bound, and a file without an origin puts its box beside
    the atoms. A box that the vacuum has opened is cut in the middle of that.
    """
    assert material.vacuum
    atoms, box, axes = material.atoms, material.atoms.box, _axes(material.atoms.box)
    is_open = ~np.array(box.periodic)
    voxel = 1 / np.linalg.norm(material.vacuum.grid.normals[2]) / box.widths  # in fractions of the open axes
    low, high = np.where(is_open, extent[:, np.argsort(axes)] * voxel, [[0.0], [1.0]])
    is_unfit = (low < -voxel) | (high > 1 + voxel) | (2 * (high - low) + thresholds.SPARE_VOXELS * voxel < 1)
    corners = np.where(is_open & given.periodic, (low + high) / 2 + np.array([[-0.5], [0.5]]), [[0.0], [1.0]])
    corners = np.where(is_unfit, [low - voxel, high + voxel], corners)
    vacuum = material.vacuum._replace(
        extent=np.ascontiguousarray(np.where(is_open[axes], extent, material.vacuum.extent))
    )
    return material._replace(atoms=_cut(replace(atoms, extent=np.array([low, high])), corners), vacuum=vacuum)


def _cut(atoms: Atoms, corners: np.ndarray) -> Atoms:
    """Return the same atoms in the part of the box between ``corners`` (2, 3), in fractions, along its open axes."""
    box = atoms.box
    low, high = np.where(box.periodic, [[0.0], [1.0]], corners)
    return replace(
        atoms,
        box=Box(box.cell * (high - low)[:, None], box.origin + low @ box.cell, box.periodic),
        subdomain=_moved(atoms.subdomain, (atoms.subdomain - low) / (high - low)),
        extent=(atoms.extent - low) / (high - low),
    )


def _moved(subdomain: np.ndarray, in_new_box: np.ndarray) -> np.ndarray:
    """The box's faces stay the first and last edge. That keeps the tiling whole, at the cost of some messages."""
    return np.where(np.abs(subdomain - 0.5) > 0.5 - 1e-9, subdomain, np.clip(in_new_box, 0, 1))
