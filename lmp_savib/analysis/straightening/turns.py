"""This module turns the directions that are found in the straight crystal into those of the real one.

A deformation F (3, 3) takes a vector v of the straight crystal to ``v @ F``.

A defect's own field deforms the crystal too, but it neither turns the Burgers vector nor tilts the defect's plane. So
Burgers vectors keep their length, and a deformation that turns nothing by much is left out.
"""

import numpy as np

from lmp_savib.core.lattice import unit

from .thresholds import LEAST_TURN


def turned_vectors(vectors: np.ndarray, deformations: np.ndarray) -> np.ndarray:
    """Turn each of the ``vectors`` (N, 3) as its deformation (N, 3, 3) does, but keep its length."""
    return unit(np.einsum("ni,nij->nj", vectors, deformations)) * np.linalg.norm(vectors, axis=1, keepdims=True)


def turned_normals(normals: np.ndarray, deformations: np.ndarray) -> np.ndarray:
    """Return the unit normals (N, 3) that planes with these ``normals`` have after their deformations (N, 3, 3)."""
    return unit(np.linalg.solve(deformations, normals[..., None])[..., 0])


def directions_differ(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """Return (N,) whether each pair of directions (N, 3) lies further apart than thermal motion would put them."""
    return (unit(these) * unit(those)).sum(axis=1) < np.cos(np.radians(LEAST_TURN))


def is_deformed(deformations: np.ndarray) -> np.ndarray:
    """Return (N,) whether each of the ``deformations`` (N, 3, 3) differs from the identity at all."""
    return (deformations != np.eye(3)).any(axis=(1, 2))
