"""This module builds the tiny crystals that ``warm_up.py`` analyses, so that one process compiles the kernels for all.

They need not be realistic. Their numbers are only chosen so that the analysis reaches each kernel, with each type of
argument, and they decide no result. Each public function returns the boxes for one set of kernels.
"""

import numpy as np

from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ideal import ideal_lattice
from lmp_savib.core.lattice import cell_block, unit
from lmp_savib.core.structures import BCC, Structure

SPACING = 2.7  # NN, in Å


def undamaged() -> list[Atoms]:
    """Return a crystal with a Frenkel pair and the arrays of a running job, and a perfect one with positions only."""
    sites, cell = _perfect_crystal(BCC, 4)
    interstitial = sites[len(sites) // 2] + 0.9
    positions = np.vstack([sites[1:], interstitial])
    types, velocities = np.ones(len(sites), np.int32), np.zeros_like(sites)
    return [Atoms(positions, Box(cell), types, masses=(100.0,), velocities=velocities), Atoms(sites, Box(cell))]


def slab() -> list[Atoms]:
    """Return a slab of two atom types, in a periodic box that is three times as high."""
    sites, cell = _perfect_crystal(BCC, 4)
    return [Atoms(sites, Box(cell * [[1], [1], [3]]), np.arange(len(sites), dtype=np.int32) % 2 + 1)]


def damaged(structure: Structure) -> list[Atoms]:
    """Return a crystal with a loop, two screws that span with a void between them, and a fault if it can have one."""
    sites, cell = _perfect_crystal(structure, 12)
    moved, interstitials = _with_loop(sites, structure)
    if structure.faults:
        moved = _with_faults(moved, sites, cell, structure)
    is_outside_void = np.linalg.norm(sites - 0.4 * cell[1], axis=1) > 1.3 * SPACING
    positions = np.vstack([moved[is_outside_void], interstitials])
    burgers = SPACING * unit(cell[2])
    return [Atoms(positions + np.outer(_screw_dipole(positions, cell), burgers), Box(cell))]


def bicrystal() -> list[Atoms]:
    """Return a crystal of two grains, one of which is a ball that is turned by 37°."""
    sites, cell = _perfect_crystal(BCC, 14)
    in_ball = np.linalg.norm(sites, axis=1) < 7 * SPACING
    turn = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
    positions, types = np.where(in_ball[:, None], sites @ turn, sites), np.ones(len(sites), np.int32)
    return [Atoms(positions, Box(cell), types)]


def _perfect_crystal(structure: Structure, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sites (N, 3) up to ``reach`` primitive cells from the origin, and their box vectors (3, 3), in Å."""
    vectors = SPACING * ideal_lattice(structure).vectors
    return (cell_block(reach)[:, None] + np.array(structure.basis)).reshape(-1, 3) @ vectors, (2 * reach + 1) * vectors


def _with_loop(sites: np.ndarray, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Return the atoms of the ``sites`` (N, 3), pushed aside by a loop at the origin, and its extra atoms, in Å."""
    burgers = SPACING * ideal_lattice(structure).vectors[0]
    heights = sites @ burgers / SPACING**2  # above the loop's plane, in Burgers vectors
    in_cylinder = np.linalg.norm(sites - np.outer(heights, burgers), axis=1) < 2.9 * SPACING
    interstitials = sites[in_cylinder & (abs(heights - 0.1) < 0.5)] - 0.4 * burgers
    pushes = in_cylinder * np.where(heights > -0.4, 0.4, -0.4) * np.exp(-abs(heights) / 2)
    return sites + np.outer(pushes, burgers), interstitials


def _with_faults(positions: np.ndarray, sites: np.ndarray, cell: np.ndarray, structure: Structure) -> np.ndarray:
    """Return the ``positions`` (N, 3) of the atoms of the ``sites``, in Å, after two discs of a plane have slipped.

    The discs slip in opposite directions, since only one of the two takes the atoms into the hollows of a fault.
    """
    (planes, glides), ideal = structure.faults[0], ideal_lattice(structure)
    normal, shifts = ideal.normals(planes)[0], ideal.directions(glides)
    shift_in_plane = shifts[np.argmin(abs(shifts @ normal))]
    for sign, centre in ((1, (0.5, 0.5, 0.5)), (-1, (0.5, 0, 0.5))):
        offsets = Box(cell).shortest(sites - centre @ cell)
        slip = np.clip(2 - np.linalg.norm(offsets, axis=1) / (2.5 * SPACING), 0, 1) * (offsets @ normal > 0.1)
        positions = positions + sign * SPACING * np.outer(slip, shift_in_plane)
    return positions


def _screw_dipole(positions: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Return (N,) the displacement, in Burgers vectors, that two opposite screws along the third box vector cause."""
    half_distance = 0.22  # between the two, as a fraction of the first box vector
    u, v, _ = (positions @ np.linalg.inv(cell) - (0, 0.42, 0)).T
    v -= np.rint(v)
    first, second = np.sin(np.pi * (u - half_distance + 1j * v)), np.sin(np.pi * (u + half_distance + 1j * v))
    return np.angle(first / second) / (2 * np.pi) - 2 * half_distance * v  # the last term makes it periodic in v
