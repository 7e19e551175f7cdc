"""Special orientations between two grains: coincidence site lattices, and twins."""

from functools import cache

import numpy as np

from lmp_savib.core.lattice import Lattice, cell_block, unit
from lmp_savib.core.orientations import misorientations, rotations_of
from lmp_savib.core.thresholds import GRAIN_ANGLE

HIGHEST_SIGMA = 19  # beyond it, Brandon's criterion takes in many boundaries that are nothing special
ON_PLANE = 20.0  # degrees from a mirror plane, within which a facet lies on it; a flat wall's scatter by about 10
TWIN_ANGLE = 5.0  # degrees off the mirror image; the twins of an icosahedron are strained by about 3


def sigma_of(turns: np.ndarray) -> np.ndarray:
    """Return (P,) the lowest Σ for rotations (P, 3, 3) between cubic crystals, in their own axes, or 0 for none.

    By Brandon's criterion, a rotation may be 15° / √Σ from the exact one.
    """
    exact, sigmas = _exact_turns()
    is_near = turns.reshape(-1, 9) @ exact.T > 1 + 2 * np.cos(np.radians(GRAIN_ANGLE) / np.sqrt(sigmas))
    return np.where(is_near.any(axis=1), sigmas[is_near.argmax(axis=1)], 0)


@cache
def _exact_turns() -> tuple[np.ndarray, np.ndarray]:
    """Return the rotations (T, 9) that have a low Σ, and those, lowest first.

    Each is a quaternion of whole numbers with no common factor, and its Σ is the odd part of their sum of squares.
    """
    reach = int((4 * HIGHEST_SIGMA) ** 0.5)
    axes = cell_block(reach).astype(np.int64)
    numbers = np.column_stack([np.repeat(np.arange(reach + 1), len(axes)), np.tile(axes, (reach + 1, 1))])
    numbers = numbers[np.gcd.reduce(numbers, axis=1) == 1]
    squares = np.square(numbers).sum(axis=1)
    sigmas = squares // np.gcd(squares, 4)
    rows = np.argsort(sigmas, kind="stable")[: np.count_nonzero(sigmas <= HIGHEST_SIGMA)]
    quaternions = numbers[rows] / np.sqrt(squares[rows, None])
    w, v = quaternions[:, :1, None], quaternions[:, 1:]
    turns = (2 * w**2 - 1) * np.eye(3) + 2 * v[:, :, None] * v[:, None] + 2 * w * np.cross(v[:, None], np.eye(3))
    return turns.reshape(-1, 9), sigmas[rows]


def mirror_planes(one: Lattice, other: Lattice) -> np.ndarray:
    """Return the unit normals (N, 3) of the twinning planes of one lattice in which it mirrors another."""
    structure = one.structure
    normals = unit(np.vstack([one.normals(family) for family in structure.twin_planes]))
    half_turns = 2 * normals[:, :, None] * normals[:, None] - np.eye(3)
    own, theirs = (rotations_of(each.vectors, structure) for each in (one, other))
    return normals[misorientations(theirs, own @ half_turns, structure) < TWIN_ANGLE]
