"""This module recognises special orientations between two grains: coincidence site lattices, and twins.

Two lattices have the coincidence index Σ if one site in Σ belongs to both. A twin mirrors its parent in a plane.
"""

from functools import cache

import numpy as np

from lmp_savib.core.lattice import Lattice, cell_block, unit
from lmp_savib.core.orientations import misorientations, rotations_of
from lmp_savib.core.thresholds import GRAIN_ANGLE

from .thresholds import HIGHEST_SIGMA, TWIN_ANGLE


def sigma_of(rotations: np.ndarray) -> np.ndarray:
    """Return (P,) the lowest Σ for ``rotations`` (P, 3, 3) between cubic crystals, in their own axes, or 0 for none.

    By Brandon's criterion, a rotation may be 15° / √Σ from the exact one.
    """
    exact, sigmas = _exact_rotations()
    least_traces = 1 + 2 * np.cos(np.radians(GRAIN_ANGLE) / np.sqrt(sigmas))
    is_near = rotations.reshape(-1, 9) @ exact.T > least_traces
    return np.where(is_near.any(axis=1), sigmas[is_near.argmax(axis=1)], 0)


@cache
def _exact_rotations() -> tuple[np.ndarray, np.ndarray]:
    """Return all rotations (T, 9) with a Σ up to HIGHEST_SIGMA, and the Σ (T,) of each, lowest first.

    Each is a quaternion of whole numbers with no common factor, and its Σ is the odd part of their sum of squares.
    """
    reach = int((4 * HIGHEST_SIGMA) ** 0.5)  # since the even part of that sum is at most 4
    axes = cell_block(reach).astype(np.int64)
    numbers = np.column_stack([np.repeat(np.arange(reach + 1), len(axes)), np.tile(axes, (reach + 1, 1))])
    numbers = numbers[np.gcd.reduce(numbers, axis=1) == 1]
    squares = np.square(numbers).sum(axis=1)
    sigmas = squares // np.gcd(squares, 4)
    rows = np.argsort(sigmas, kind="stable")[: np.count_nonzero(sigmas <= HIGHEST_SIGMA)]
    return _as_matrices(numbers[rows] / np.sqrt(squares[rows, None])).reshape(-1, 9), sigmas[rows]


def _as_matrices(quaternions: np.ndarray) -> np.ndarray:
    """Return the rotation (T, 3, 3) for each of the unit ``quaternions`` (T, 4), whose scalar part comes first."""
    w, v = quaternions[:, :1, None], quaternions[:, 1:]
    return (2 * w**2 - 1) * np.eye(3) + 2 * v[:, :, None] * v[:, None] + 2 * w * np.cross(v[:, None], np.eye(3))


def mirror_planes(one: Lattice, other: Lattice) -> np.ndarray:
    """Return the unit normals (N, 3) of the twinning planes of one lattice in which it mirrors another."""
    structure = one.structure
    normals = unit(np.vstack([one.normals(family) for family in structure.twin_planes]))
    half_turns = 2 * normals[:, :, None] * normals[:, None] - np.eye(3)
    own, theirs = (rotations_of(each.vectors, structure) for each in (one, other))
    return normals[misorientations(theirs, own @ half_turns, structure) < TWIN_ANGLE]
