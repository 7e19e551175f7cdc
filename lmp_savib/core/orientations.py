"""This module measures how crystals are turned, and how far two are turned against each other.

A rotation is a matrix (3, 3) that takes a row vector in the crystal's own axes to the box's. Rotations that differ by a
symmetry of the crystal describe the same lattice.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from .ideal import ideal_vectors
from .structures import Structure

# Prefers the crystal axes nearest to x, y and z; the uneven weights settle ties such as a turn by 45°.
AXIS_PREFERENCE = np.diag([1.3, 1.1, 1.0]) + np.array([[0, 0.031, 0.017], [0.011, 0, 0.023], [0.007, 0.003, 0]])


def nearest_rotations(deformations: np.ndarray) -> np.ndarray:
    """Return the rotation that is nearest to each of ``deformations`` (..., 3, 3), which leaves out its stretch."""
    left, _, right = np.linalg.svd(deformations)
    return left @ right


def rotations_of(vectors: np.ndarray, structure: Structure) -> np.ndarray:
    """Return the rotations of lattices with these primitive ``vectors`` (..., 3, 3)."""
    return nearest_rotations(np.linalg.inv(ideal_vectors(structure)) @ vectors)


@cache
def symmetries_of(structure: Structure) -> np.ndarray:
    """Return the rotations (S, 3, 3) that leave a structure as it is, in the crystal's own Cartesian axes."""
    axes = structure.conventional(1, 1)
    return np.linalg.inv(axes) @ structure.symmetries @ axes


def traces_with(turns: np.ndarray, references: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """Return (P, T) how near each of ``turns`` (T, 3, 3) brings each of ``rotations`` (P, 3, 3) to its reference.

    The measure is 1 + 2 cos θ, where θ is the angle that is left, so 3 is a perfect match.
    """
    return (references @ rotations.transpose(0, 2, 1)).reshape(-1, 9) @ turns.reshape(-1, 9).T


def indexed_like(references: np.ndarray, vectors: np.ndarray, structure: Structure) -> np.ndarray:
    """Replace each set of primitive ``vectors`` (P, 3, 3) by the equivalent set that is nearest to its reference."""
    ideal, symmetries = ideal_vectors(structure), symmetries_of(structure)
    best = traces_with(symmetries, references, rotations_of(vectors, structure)).argmax(axis=1)
    return (ideal @ symmetries @ np.linalg.inv(ideal))[best] @ vectors


def misorientations(these: np.ndarray, those: np.ndarray, structure: Structure) -> np.ndarray:
    """Return (P,) the least angle in degrees between each two rotations (P, 3, 3), over the crystal's symmetries."""
    traces = traces_with(symmetries_of(structure), these, those).max(axis=1)
    return np.degrees(np.arccos(np.clip((traces - 1) / 2, -1, 1)))


def scales_of(vectors: np.ndarray) -> np.ndarray:
    """Return the logarithm of the linear size of primitive cells (..., 3, 3).

    The difference of two is the share by which their spacings differ.
    """
    return np.log(abs(np.linalg.det(vectors))) / 3


def angles_between(structures: Sequence[Structure], vectors: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the misorientation in degrees for ``pairs`` (P, 2) of the lattices with these ``vectors`` (N, 3, 3).

    It is NaN for a pair of different structures.
    """
    angles = np.full(len(pairs), np.nan)
    for structure in set(structures):
        rows = np.flatnonzero(np.array([each is structure for each in structures])[pairs].all(axis=1))
        rotations = rotations_of(vectors, structure)
        angles[rows] = misorientations(rotations[pairs[rows, 0]], rotations[pairs[rows, 1]], structure)
    return angles
