"""This module holds the linear operators on the grid of nodes.

Each is a product of three small matrices, one for each axis. So no matrix over all nodes is ever needed.
"""

from functools import cache

import numpy as np


def along_axes(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply one of three square ``matrices`` along each of the first three axes of ``values`` (X, Y, Z, 3)."""
    shape = values.shape
    for matrix in matrices:  # each product takes the first axis to the end, so that none needs a copy
        values = values.reshape(len(matrix), -1).T @ matrix.T
    return np.ascontiguousarray(values.reshape(3, -1).T).reshape(shape)


@cache
def difference_matrix(count: int, is_periodic: bool, order: int) -> np.ndarray:
    """Return DᵀD (count, count), where D takes the differences of this ``order`` along a row of ``count`` nodes."""
    rows = np.eye(count)
    for _ in range(order):
        rows = np.roll(rows, -1, axis=0) - rows if is_periodic else np.diff(rows, axis=0)
    return rows.T @ rows


@cache
def laplacian_modes(count: int, is_periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising eigenvalues (count,) and the eigenvectors (count, count) of minus the Laplacian on a row."""
    return np.linalg.eigh(difference_matrix(count, is_periodic, 1))
