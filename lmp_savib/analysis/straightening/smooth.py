"""This module keeps the long waves of the nodes' displacement, and drops the short ones.

It is Whittaker's smoother, which finds the closest fit whose third differences are small. That passes long waves whole
and short ones hardly at all, follows a bend up to a free surface, and bridges voids and melts.
"""

from functools import cache

import numpy as np

from .operators import along_axes, difference_matrix
from .thresholds import SHORTEST_BEND, SMOOTHING_ERROR, SMOOTHING_ORDER, SMOOTHING_ROUNDS, STIFFNESS_DECIMALS


def smoothed(values: np.ndarray, weights: np.ndarray, spacings: np.ndarray, periodic: tuple[bool, ...]) -> np.ndarray:
    """Smooth ``values`` (X, Y, Z, 3), in NN, with ``weights`` (X, Y, Z) up to 1, on nodes ``spacings`` (3,) NN apart.

    If all weights were 1, one filter along each axis would give the fit. For other weights, the fit is found by
    conjugate gradients, with those filters as the preconditioner.
    """
    filters = list(map(_filter, weights.shape, periodic, _stiffnesses(spacings)))
    missing_weights = (1 - weights)[..., None]
    fit = along_axes(filters, values)
    residual = missing_weights * (fit - values)
    # The step is also kept as it is before filtering, which saves ever applying the filters' inverse.
    step, unfiltered_step, last_norm = np.zeros(fit.shape), np.zeros(fit.shape), np.inf
    for _ in range(SMOOTHING_ROUNDS):
        filtered = along_axes(filters, residual)
        if np.abs(filtered).max() < SMOOTHING_ERROR:
            break
        norm = (filtered * residual).sum()
        step = filtered + norm / last_norm * step
        unfiltered_step = residual + norm / last_norm * unfiltered_step
        effect = unfiltered_step - missing_weights * step  # of the step on the residual
        length = norm / max((step * effect).sum(), 1e-9 * norm)  # the floor keeps it finite
        fit, residual, last_norm = fit + length * step, residual - length * effect, norm
    return fit


def _stiffnesses(spacings: np.ndarray) -> list[float]:
    """Return for each axis the stiffness that halves a wave of SHORTEST_BEND, on nodes ``spacings`` (3,) NN apart."""
    frequencies = np.minimum(spacings / SHORTEST_BEND, 0.5)  # a wave needs at least two nodes
    return np.round((2 * np.sin(np.pi * frequencies)) ** (-2 * SMOOTHING_ORDER), STIFFNESS_DECIMALS).tolist()


@cache
def _filter(count: int, is_periodic: bool, stiffness: float) -> np.ndarray:
    """Return the matrix (count, count) that smooths a row of nodes whose weights are all 1."""
    return np.linalg.inv(np.eye(count) + stiffness * difference_matrix(count, is_periodic, SMOOTHING_ORDER))
