"""Tiny crystals whose analysis reaches the kernels, so that one process can compile them for all."""

import numpy as np

from ..crystal.box import Atoms, Box
from ..crystal.ideal import ideal_lattice
from ..crystal.lattice import cell_block, unit
from ..crystal.structures import BCC, Structure

SPACING = 2.7  # Å


def undamaged() -> list[Atoms]:
    """A crystal with a Frenkel pair, as a job has it, and a wire of it, as a file does."""
    sites, cell = _crystal(BCC, 4)
    positions = np.vstack([sites[1:], sites[len(sites) // 2] + 1.0])
    types, velocities = np.ones(len(sites), np.int32), np.zeros_like(sites)
    wire = Box(cell * [[1], [1], [3]], periodic=(False, True, True))
    return [Atoms(positions, Box(cell), types, masses=(100.0,), velocities=velocities), Atoms(sites, wire)]


def damaged(structure: Structure) -> list[Atoms]:
    """A crystal that a wave has bent, with a loop, and with a fault if it can have one."""
    sites, cell = _crystal(structure, 12)
    burgers = SPACING * ideal_lattice(structure).vectors[0]
    steps = sites @ burgers / SPACING**2
    in_loop = np.linalg.norm(sites - np.outer(steps, burgers), axis=1) < 2.9 * SPACING
    core = sites[in_loop & (abs(steps - 0.1) < 0.5)] - 0.4 * burgers
    moved = sites + np.outer(in_loop * np.where(steps > -0.4, 0.4, -0.4) * np.exp(-abs(steps) / 2), burgers)
    for planes, glides in structure.faults[:1]:
        normal, shifts = ideal_lattice(structure).normals(planes)[0], ideal_lattice(structure).directions(glides)
        from_corner = Box(cell).shortest(sites - cell.sum(axis=0) / 2)
        slipped = np.clip(2 - np.linalg.norm(from_corner, axis=1) / (2.5 * SPACING), 0, 1) * (
            from_corner @ normal > 0.1
        )
        moved += SPACING * np.outer(slipped, shifts[np.argmin(abs(shifts @ normal))])
    positions = np.vstack([moved, core])
    wave = np.sin(2 * np.pi * positions @ np.linalg.inv(cell)[:, 1])
    return [Atoms(positions + np.outer(0.5 * SPACING * wave, unit(cell[2])), Box(cell))]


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
