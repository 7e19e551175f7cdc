"""This module leads the search for the material, which is made once for each frame.

A sample of the atoms shows whether vacuum crosses the box, so a full periodic box costs no more than that look.
Otherwise all atoms are mapped onto voxels. The large pieces of that map are the material, and whatever lies in the
vacuum about them has flown off.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.lattice.samples import drawn_atoms, scattered_sample
from lmp_savib.analysis.lattice.thresholds import SAMPLE_ATOMS
from lmp_savib.core.box import Atoms, Box, type_filter
from lmp_savib.core.ranks import Ranks

from .boxes import cut_to, fitted_to_material, in_opened_box
from .gaps import open_vacuum
from .runs import filled_voxels
from .thresholds import SLICE_THICKNESS
from .vacuum import IN_MATERIAL, Vacuum
from .voxel_map import MaterialMap, Sample, joined_extent, map_material


class Material(NamedTuple):
    """These are one rank's atoms, together with what all ranks know of where the material is."""

    atoms: Atoms  # in one piece, in a box that is open where vacuum crosses it; those that have flown off are of type 0
    lattice_types: tuple[int, ...] | None  # the types that have lattice sites; None if all atoms count
    flown: int = 0  # the number of atoms that have flown off, on all ranks
    vacuum: Vacuum | None = None  # None in a periodic box

    def cropped(self) -> Atoms:
        """Return the atoms in a box that has only one voxel of vacuum beyond them."""
        if self.vacuum is None:
            return self.atoms
        margins = self.vacuum.grid.edge / self.atoms.box.widths
        return cut_to(self.atoms, self.atoms.extent + np.outer([-1, 1], margins))


def find_material(
    atoms: Atoms, lattice_types: tuple[int, ...] | None, all_types: tuple[int, ...], ranks: Ranks,
    prepare: Callable[[], None] = lambda: None,
) -> Material:  # fmt: skip
    """Find the open axes, the vacuum, and the atoms that have flown off. Collective.

    Only atoms of the ``lattice_types`` make up the material, but gas can fly off too. ``all_types`` are the types in
    the box. ``prepare`` is called once the box is known to have an open axis, and before any kernel of this stage runs.
    """
    given, total = atoms.box, ranks.total(len(atoms.positions))
    sample, opened = _look_for_gaps(scattered_sample(atoms, total, lattice_types, ranks.rank), given, total, ranks)
    if opened is not given:  # the voxels are laid from the cut, so a fixed sample must place it
        fixed = drawn_atoms(atoms, SAMPLE_ATOMS / total, given.origin, lattice_types)
        sample, opened = _look_for_gaps(fixed, given, total, ranks)
    if sample is None or all(opened.periodic):  # the lattice stage reports a box with no atom of the lattice types
        return Material(atoms, lattice_types)
    prepare()
    atoms = in_opened_box(atoms, opened)
    voxels = map_material(atoms, lattice_types, sample, ranks)
    # Much vacuum along one axis makes the atoms seem large, which can hide a thin gap along another.
    if voxels and (opened := _open_gaps(atoms.box, sample, voxels.atom_size, ranks)) is not atoms.box:
        atoms = in_opened_box(atoms, opened)
        voxels = map_material(atoms, lattice_types, sample, ranks)
    if voxels is None:
        return Material(atoms, lattice_types)
    material = Material(atoms, lattice_types, 0, voxels.vacuum)
    may_have_gas = lattice_types not in (None, all_types)
    if voxels.has_flown or may_have_gas:
        material = _mark_flown(material, all_types, ranks)
    atoms, vacuum = fitted_to_material(material.atoms, voxels.vacuum, _extent_of(material, voxels, ranks), given)
    return material._replace(atoms=atoms, vacuum=vacuum)


def _look_for_gaps(positions: np.ndarray, box: Box, total: int, ranks: Ranks) -> tuple[Sample | None, Box]:
    """Return a sample, or None if it is empty, and the box with the gaps that the sample shows opened. Collective.

    ``positions`` (N, 3), in Å, are the lattice atoms that this rank has drawn from the box's ``total`` atoms.
    """
    drawn = ranks.total(len(positions))
    if not drawn:
        return None, box
    sample = Sample(positions, box, total, total * min(drawn / min(total, SAMPLE_ATOMS), 1))
    return sample, _open_gaps(box, sample, (box.volume / sample.lattice_atoms) ** (1 / 3), ranks)


def _open_gaps(box: Box, sample: Sample, atom_size: float, ranks: Ranks) -> Box:
    """Open the axes that vacuum crosses, given the ``atom_size`` in Å. Return the same box if none is. Collective."""
    if not any(box.periodic):
        return box
    return open_vacuum(box, sample.positions, sample.total, SLICE_THICKNESS * atom_size, ranks)


def _mark_flown(material: Material, all_types: tuple[int, ...], ranks: Ranks) -> Material:
    """Count the atoms in the vacuum, and give them the type 0 so that later stages skip them. Collective."""
    assert material.vacuum
    atoms = material.atoms
    rows = np.flatnonzero(material.vacuum.classify(atoms.positions) != IN_MATERIAL)
    if not (flown := ranks.total(len(rows))):
        return material
    types = np.ones(len(atoms.positions), np.int32) if atoms.types is None else atoms.types.copy()
    types[rows] = 0
    return Material(replace(atoms, types=types), material.lattice_types or all_types, flown, material.vacuum)


def _extent_of(material: Material, voxels: MaterialMap, ranks: Ranks) -> np.ndarray:
    """Return (2, 3) the least and greatest coordinates, in voxels, of the lattice atoms that stay. Collective."""
    if not voxels.has_flown:
        return voxels.extent
    atoms = material.atoms
    own = filled_voxels(atoms.positions, *type_filter(atoms, material.lattice_types), voxels.vacuum.grid)
    return joined_extent(ranks.all_gather(own.extent))
