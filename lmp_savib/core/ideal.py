"""A structure as touching spheres, with lengths in NN. Kernels work in it, so that strain breaks no symmetry."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .box import Box
from .lattice import Lattice, cell_block, site_steps
from .structures import Structure

TOUCH = 1.28  # NN; takes in BCC's second shell at 1.15, and leaves out FCC's at 1.41
NEARBY = 2.05  # NN between the sites of two atoms that touch, however the crystal has moved; two cells at most


class Ideal(NamedTuple):
    """B sites in a cell, and S steps from each to those nearby: first to itself, then in order of length."""

    vectors: np.ndarray  # (3, 3) primitive
    to_cells: np.ndarray  # its inverse
    faces: np.ndarray  # (F, 3) the lattice vectors that bound the Wigner-Seitz cell, one of each opposite pair
    basis: np.ndarray  # (B, 3)
    steps: np.ndarray  # (B * S, 3)
    step_cells: np.ndarray  # (B, S, 3) int
    step_basis: np.ndarray  # (B, S) int: the site of its cell that a step ends on
    touching: int  # the steps before this one lead to the site itself and those that touch it


@cache
def ideal_lattice(structure: Structure) -> Lattice:
    c_over_a = 1 if structure.c_over_a == (1, 1) else (8 / 3) ** 0.5
    vectors = np.array(structure.primitive) @ structure.conventional(1, c_over_a)
    return Lattice(structure, vectors / np.linalg.norm(vectors, axis=1).min(), np.zeros(3), Box(np.eye(3)))


@cache
def ideal_of(structure: Structure) -> Ideal:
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
        _faces(lattice.vectors),
        basis @ lattice.vectors,
        steps.reshape(-1, 3) @ lattice.vectors,
        np.rint(reached - basis[step_basis]).astype(np.int64),
        step_basis,
        int(np.count_nonzero(lengths[0] < TOUCH)),
    )


def to_ideal(lattice: Lattice) -> np.ndarray:
    """(3, 3) from Å in the box."""
    return lattice.inverse @ ideal_lattice(lattice.structure).vectors


def _faces(vectors: np.ndarray) -> np.ndarray:
    """A vector bounds the cell if only its own ends are nearest to its middle."""
    translations = cell_block(1) @ vectors
    halves = translations[: len(translations) // 2] / 2
    rivals = np.linalg.norm(halves[:, None] - translations, axis=2) < np.linalg.norm(halves, axis=1)[:, None] + 1e-9
    return 2 * halves[rivals.sum(axis=1) == 2]


@cache
def ideal_vectors(structure: Structure) -> np.ndarray:
    """(3, 3) primitive vectors in the crystal's own axes, in NN, with the c/a nearest to that of touching spheres."""
    c_over_a = float(np.clip((8 / 3) ** 0.5, *structure.c_over_a))
    vectors = np.array(structure.primitive) @ structure.conventional(1, c_over_a)
    return vectors / np.linalg.norm(site_steps(structure, 1)[0] @ vectors, axis=1).min()
