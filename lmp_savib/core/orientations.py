"""How crystals are turned. A rotation (3, 3) takes rows in the crystal's own axes to the box's."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from .ideal import ideal_vectors
from .structures import Structure

GRAIN_ANGLE = 15.0  # degrees, where high-angle boundaries begin
LINK_ANGLE = 5.0  # degrees; heat turns a probe by about one, and a bent crystal leaves no wider gap between its probes
# Prefers the crystal axes nearest to x, y and z; the uneven weights settle ties such as a turn by 45°.
AXIS_PREFERENCE = np.diag([1.3, 1.1, 1.0]) + np.array([[0, 0.031, 0.017], [0.011, 0, 0.023], [0.007, 0.003, 0]])


def nearest_rotations(deformations: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(deformations)
    return left @ right


def rotations_of(vectors: np.ndarray, structure: Structure) -> np.ndarray:
    """Of lattices with these primitive vectors (..., 3, 3)."""
    return nearest_rotations(np.linalg.inv(ideal_vectors(structure)) @ vectors)


@cache
def symmetries_of(structure: Structure) -> np.ndarray:
    """(S, 3, 3) in the crystal's own axes."""
    axes = structure.conventional(1, 1)
    return np.linalg.inv(axes) @ structure.symmetries @ axes


def traces_with(turns: np.ndarray, references: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """(P, T) how near each turn brings each of ``rotations`` (P, 3, 3) to its reference: 1 + 2 cos of what is left."""
    return (references @ rotations.transpose(0, 2, 1)).reshape(-1, 9) @ turns.reshape(-1, 9).T


def indexed_like(references: np.ndarray, vectors: np.ndarray, structure: Structure) -> np.ndarray:
    """Of the equivalent sets of primitive ``vectors`` (P, 3, 3), those that are nearest to the reference rotations."""
    ideal, symmetries = ideal_vectors(structure), symmetries_of(structure)
    best = traces_with(symmetries, references, rotations_of(vectors, structure)).argmax(axis=1)
    return (ideal @ symmetries @ np.linalg.inv(ideal))[best] @ vectors


def misorientations(these: np.ndarray, those: np.ndarray, structure: Structure) -> np.ndarray:
    """(P,) the least angles between rotations (P, 3, 3), in degrees."""
    traces = traces_with(symmetries_of(structure), these, those).max(axis=1)
    return np.degrees(np.arccos(np.clip((traces - 1) / 2, -1, 1)))


def scales_of(vectors: np.ndarray) -> np.ndarray:
    """Of primitive cells (..., 3, 3). A difference of two is the share by which their spacings differ."""
    return np.log(abs(np.linalg.det(vectors))) / 3


def angles_between(structures: Sequence[Structure], vectors: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The misorientations of pairs (P, 2) of lattices with these ``vectors`` (N, 3, 3); NaN between structures."""
    angles = np.full(len(pairs), np.nan)
    for structure in set(structures):
        rows = np.flatnonzero(np.array([each is structure for each in structures])[pairs].all(axis=1))
        rotations = rotations_of(vectors, structure)
        angles[rows] = misorientations(rotations[pairs[rows, 0]], rotations[pairs[rows, 1]], structure)
    return angles
