"""This module adds up and averages the rows of an array by group, such as the sites of each cluster."""

import numpy as np

from .compiling.kernels import kernel


def group_sum(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Return (count, ...) the sum of the rows of ``values`` (N, ...) in each group. ``groups`` (N,) count from 0."""
    if values.ndim == 1:
        return np.bincount(groups, values, count).astype(float if values.dtype.kind == "f" else np.int64)
    rows = np.ascontiguousarray(values, float).reshape(len(values), np.prod(values.shape[1:]))
    return _add_rows(rows, np.arange(len(rows)), groups.astype(np.int64), count).reshape(count, *values.shape[1:])


def group_mean(values: np.ndarray, weights: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Return (count, K) the weighted mean of the rows of ``values`` (N, K) in each group, or zero without weight."""
    totals = np.maximum(group_sum(weights, groups, count), 1e-300)
    return group_sum(values * weights[:, None], groups, count) / totals[:, None]


def group_covariance(offsets: np.ndarray, weights: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Return (count, 3, 3) each group's weighted covariance, from the ``offsets`` (N, 3) from the groups' means."""
    products = (offsets[:, :, None] * offsets[:, None]).reshape(-1, 9)
    return group_mean(products, weights, groups, count).reshape(-1, 3, 3)


def neighbour_sum(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return for each node the sum of its neighbours' rows of ``values`` (N, K), given the ``edges`` (E, 2)."""
    sources, targets = both_ways(edges).astype(np.int64, order="C")
    return _add_rows(np.ascontiguousarray(values, float), sources, targets, len(values))


def both_ways(edges: np.ndarray) -> np.ndarray:
    """Return (2, 2E) the first and second ends of the ``edges`` (E, 2), followed by those of the reversed edges."""
    return np.concatenate([edges.T, edges.T[::-1]], axis=1)


def chosen(rows: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Return ``rows[keep]`` for a boolean ``keep``. It is several times as fast if the rows have several columns."""
    return rows.take(np.flatnonzero(keep), axis=0)


@kernel
def _add_rows(rows: np.ndarray, sources: np.ndarray, targets: np.ndarray, count: int) -> np.ndarray:
    """Return ``count`` sums, to which each row in ``sources`` has been added at its place in ``targets``."""
    sums = np.zeros((count, rows.shape[1]))
    for i in range(len(sources)):
        for k in range(rows.shape[1]):
            sums[targets[i], k] += rows[sources[i], k]
    return sums
