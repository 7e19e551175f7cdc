"""Tiny crystals whose analysis reaches the kernels, so that one process can compile them for all."""

import numpy as np

from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ideal import ideal_lattice
from lmp_savib.core.lattice import cell_block, unit
from lmp_savib.core.structures import BCC, Structure

SPACING = 2.7  # Å


def undamaged() -> list[Atoms]:
    """A crystal with a Frenkel pair, as a job has it, and a perfect one, as a file does."""
    sites, cell = _crystal(BCC, 4)
    positions = np.vstack([sites[1:], sites[len(sites) // 2] + 0.9])
    types, velocities = np.ones(len(sites), np.int32), np.zeros_like(sites)
    return [Atoms(positions, Box(cell), types, masses=(100.0,), velocities=velocities), Atoms(sites, Box(cell))]


def slab() -> list[Atoms]:
    """A slab of two atom types in periodic vacuum."""
    sites, cell = _crystal(BCC, 4)
    return [Atoms(sites, Box(cell * [[1], [1], [3]]), np.arange(len(sites), dtype=np.int32) % 2 + 1)]


def damaged(structure: Structure) -> list[Atoms]:
    """A crystal with a loop, a pair of lines that span with a void between them, and a fault if it can have one."""
    sites, cell = _crystal(structure, 12)
    burgers = SPACING * ideal_lattice(structure).vectors[0]
    steps = sites @ burgers / SPACING**2
    in_loop = np.linalg.norm(sites - np.outer(steps, burgers), axis=1) < 2.9 * SPACING
    core = sites[in_loop & (abs(steps - 0.1) < 0.5)] - 0.4 * burgers
    moved = sites + np.outer(in_loop * np.where(steps > -0.4, 0.4, -0.4) * np.exp(-abs(steps) / 2), burgers)
    for planes, glides in structure.faults[:1]:
        normal, shifts = ideal_lattice(structure).normals(planes)[0], ideal_lattice(structure).directions(glides)
        for sign, place in ((1, (0.5, 0.5, 0.5)), (-1, (0.5, 0, 0.5))):  # one of the two ways leads into a hollow
            ways = Box(cell).shortest(sites - place @ cell)
            slipped = np.clip(2 - np.linalg.norm(ways, axis=1) / (2.5 * SPACING), 0, 1) * (ways @ normal > 0.1)
            moved += sign * SPACING * np.outer(slipped, shifts[np.argmin(abs(shifts @ normal))])
    positions = np.vstack([moved[np.linalg.norm(sites - 0.4 * cell[1], axis=1) > 1.3 * SPACING], core])
    return [Atoms(positions + np.outer(_turns_about_two_lines(positions, cell), SPACING * unit(cell[2])), Box(cell))]


def _turns_about_two_lines(positions: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Return each position's share of the Burgers vector of a dipole that runs along the third box vector."""
    u, v, _ = (positions @ np.linalg.inv(cell) - (0, 0.42, 0)).T
    v -= np.rint(v)
    return np.angle(np.sin(np.pi * (u - 0.22 + 1j * v)) / np.sin(np.pi * (u + 0.22 + 1j * v))) / (2 * np.pi) - 0.44 * v


def bicrystal() -> list[Atoms]:
    """Two grains, one of which is a ball."""
    sites, cell = _crystal(BCC, 14)
    in_ball = np.linalg.norm(sites, axis=1) < 7 * SPACING
    turn = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
    positions, types = np.where(in_ball[:, None], sites @ turn, sites), np.ones(len(sites), np.int32)
    return [Atoms(positions, Box(cell), types)]


def _crystal(structure: Structure, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """About the origin."""
    vectors = SPACING * ideal_lattice(structure).vectors
    return (cell_block(reach)[:, None] + np.array(structure.basis)).reshape(-1, 3) @ vectors, (2 * reach + 1) * vectors
