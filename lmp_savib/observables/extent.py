"""This module measures the volume and area of the crystal in each frame, by which counts become densities."""

from collections.abc import Mapping

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.core.structures import STRUCTURES

from .by_frame import ByFrame
from .grains_and_order import interior_atoms, is_polycrystal

_SITES_PER_CELL = {name: len(structure.basis) for name, structure in STRUCTURES.items()}


def crystal_extent(frames: np.ndarray, grains: ByFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return (frames,) the crystal's volume in Å³ and its area in Å², both without vacuum.

    A slab is seen face on, and anything else along z.
    """
    cell, periodic = frames["cell"], frames["periodic"]
    box_volume = _volumes(cell)
    unit_cells = frames["lattice_sites"] / by_structure(_SITES_PER_CELL, frames["structure"])
    of_lattice = unit_cells * _volumes(frames["lattice_vectors"])
    # Grains of two metals have no site volume in common.
    per_atom = ratio(grains.total(np.pi / 6 * grains["diameter"] ** 3), grains.total(grains["atoms"]))
    of_grains = frames["lattice_sites"] * per_atom
    volume = np.select([periodic.all(axis=1), is_polycrystal(frames)], [box_volume, of_grains], of_lattice)

    face = np.linalg.norm(np.cross(cell[:, 0], cell[:, 1]), axis=1)
    along_z = np.where(periodic[:, 2], face * ratio(volume, box_volume), face)
    return volume, np.where(periodic.sum(axis=1) == 2, face_areas(frames), along_z)


def face_areas(frames: np.ndarray) -> np.ndarray:
    """Return (frames,) the area in Å² of one face of each frame's slab, or NaN where the crystal is no slab."""
    cell, periodic = frames["cell"], frames["periodic"]
    faces = np.linalg.norm(np.cross(np.roll(cell, 1, axis=1), np.roll(cell, 2, axis=1)), axis=2)
    return np.where(periodic.sum(axis=1) == 2, (faces * ~periodic).sum(axis=1), np.nan)


def interior_share_of_volume(frames: np.ndarray, grains: ByFrame) -> np.ndarray:
    """Return (frames,) the share of the crystal's volume that lies in the grains' interiors, where defects are seen."""
    cubes = grains["diameter"] ** 3
    interiors = grains.total(cubes * ratio(grains["interior_atoms"], grains["atoms"]))
    return np.where(interior_atoms(frames) < frames["atoms"], ratio(interiors, grains.total(cubes)), 1.0)


def by_structure(values: Mapping[str, float], structures: np.ndarray) -> np.ndarray:
    """Look up each of the names ``structures`` (N,) in ``values``. A structure that is not listed gets 1."""
    return np.select([structures == name for name in values], list(values.values()), 1.0)


def _volumes(cells: np.ndarray) -> np.ndarray:
    """Return (N,) the volumes that the rows of ``cells`` (N, 3, 3) span."""
    return np.abs((np.cross(cells[:, 0], cells[:, 1]) * cells[:, 2]).sum(axis=1))
