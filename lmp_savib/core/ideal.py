"""This module gives each structure as an unstrained crystal of touching spheres, with lengths in NN.

NN is the nearest-neighbour distance. Kernels work in this *ideal crystal*, so that a strained box breaks no symmetry
and one threshold serves every metal.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .box import Box
from .lattice import Lattice, cell_block, site_steps
from .structures import Structure
from .thresholds import NEARBY, TOUCH

IDEAL_C_OVER_A = (8 / 3) ** 0.5  # of close-packed spheres


class Ideal(NamedTuple):
    """An ideal crystal has B sites in a cell, and a list of S steps from each of them to the sites nearby.

    The first step leads to the site itself, and the others follow in order of length.
    """

    vectors: np.ndarray  # (3, 3) the primitive vectors, one a row
    to_cells: np.ndarray  # (3, 3) their inverse, which takes a point to primitive cells
    faces: np.ndarray  # (F, 3) the lattice vectors that bound the Wigner-Seitz cell, one of each opposite pair
    basis: np.ndarray  # (B, 3) where each site lies in its cell
    steps: np.ndarray  # (B * S, 3) the steps as vectors
    step_cells: np.ndarray  # (B, S, 3) int: the cell that a step ends in, from the cell that it starts in
    step_basis: np.ndarray  # (B, S) int: the site of its cell that a step ends on
    touching: int  # how many of the first steps lead to the site itself and to those that touch it


@cache
def ideal_lattice(structure: Structure) -> Lattice:
    """Return a structure's lattice in its own axes, with NN = 1 and the ideal c/a."""
    c_over_a = 1 if structure.c_over_a == (1, 1) else IDEAL_C_OVER_A
    vectors = np.array(structure.primitive) @ structure.conventional(1, c_over_a)
    return Lattice(structure, vectors / np.linalg.norm(vectors, axis=1).min(), np.zeros(3), Box(np.eye(3)))


@cache
def ideal_of(structure: Structure) -> Ideal:
    """Return the tables by which kernels move about in a structure's ideal crystal."""
    lattice, basis = ideal_lattice(structure), np.array(structure.basis, float)
    steps = np.pad(site_steps(structure, 2), ((0, 0), (1, 0), (0, 0)))
    lengths = np.linalg.norm(steps @ lattice.vectors, axis=2).round(6)
    nearby = np.argsort(lengths, axis=1, kind="stable")[:, : np.count_nonzero(lengths[0] < NEARBY)]
    steps = np.take_along_axis(steps, nearby[..., None], axis=1)
    reached = steps + basis[:, None]
    step_basis = np.rint(reached[..., 2] * len(basis)).astype(np.int64) % len(basis)
    return Ideal(
        lattice.vectors,
        np.ascontiguousarray(lattice.inverse),
        _wigner_seitz_faces(lattice.vectors),
        basis @ lattice.vectors,
        steps.reshape(-1, 3) @ lattice.vectors,
        np.rint(reached - basis[step_basis]).astype(np.int64),
        step_basis,
        int(np.count_nonzero(lengths[0] < TOUCH)),
    )


def to_ideal(lattice: Lattice) -> np.ndarray:
    """Return the matrix (3, 3) that takes a row vector in Å, in the box's axes, to the ideal crystal."""
    return lattice.inverse @ ideal_lattice(lattice.structure).vectors


def _wigner_seitz_faces(vectors: np.ndarray) -> np.ndarray:
    """Return the lattice vectors (F, 3) that bound the Wigner-Seitz cell, one of each opposite pair.

    A vector bounds the cell if no site is as near to its middle as its own two ends are.
    """
    translations = cell_block(1) @ vectors
    halves = translations[: len(translations) // 2] / 2
    is_as_near = np.linalg.norm(halves[:, None] - translations, axis=2) < np.linalg.norm(halves, axis=1)[:, None] + 1e-9
    return 2 * halves[is_as_near.sum(axis=1) == 2]


@cache
def ideal_vectors(structure: Structure) -> np.ndarray:
    """Return the primitive vectors (3, 3) in the crystal's own axes and in NN, with the most ideal c/a allowed."""
    c_over_a = float(np.clip(IDEAL_C_OVER_A, *structure.c_over_a))
    vectors = np.array(structure.primitive) @ structure.conventional(1, c_over_a)
    return vectors / np.linalg.norm(site_steps(structure, 1)[0] @ vectors, axis=1).min()
