"""Directions in a bent crystal. A deformation F (3, 3) takes a vector v of the straight crystal to ``v @ F``.

A defect's own field deforms the crystal too, but it neither turns the Burgers vector nor tilts the defect's plane. So
Burgers vectors keep their length, and a deformation that turns nothing by much is left out.
"""

import numpy as np

from lmp_savib.core.lattice import unit

from .thresholds import LEAST_TURN


def turned_vectors(vectors: np.ndarray, deformations: np.ndarray) -> np.ndarray:
    """Give each vector (N, 3) the direction that its deformation (N, 3, 3) takes it to."""
    return unit(np.einsum("ni,nij->nj", vectors, deformations)) * np.linalg.norm(vectors, axis=1, keepdims=True)


def turned_normals(normals: np.ndarray, deformations: np.ndarray) -> np.ndarray:
    """Return the unit normals (N, 3) that planes have after their deformations (N, 3, 3)."""
    return unit(np.linalg.solve(deformations, normals[..., None])[..., 0])


def differ(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """Return (N,) whether two sets of directions (N, 3) lie further apart than thermal motion would put them."""
    return (unit(these) * unit(those)).sum(axis=1) < np.cos(np.radians(LEAST_TURN))


def is_deformed(deformations: np.ndarray) -> np.ndarray:
    """Return (N,) which deformations are not the identity."""
    return (deformations != np.eye(3)).any(axis=(1, 2))
