"""Keep the long waves of the nodes' displacement.

This is Whittaker's smoother: the closest fit whose third differences are small. It passes long waves whole and short
ones hardly at all, follows a bend up to a free surface, and bridges voids and melts.
"""

from functools import cache

import numpy as np

from .thresholds import SHORTEST_BEND, SMOOTHING_ERROR, SMOOTHING_ROUNDS
from .unwrap import along_axes, difference_matrix


def smoothed(values: np.ndarray, weights: np.ndarray, spacings: np.ndarray, periodic: tuple[bool, ...]) -> np.ndarray:
    """Smooth ``values`` (X, Y, Z, 3) with ``weights`` (X, Y, Z) up to 1, on nodes ``spacings`` (3,) NN apart.

    With all weights 1 the filter is a product of three. That is the preconditioner of conjugate gradients.
    """
    stiffness = (2 * np.sin(np.pi * np.minimum(spacings / SHORTEST_BEND, 0.5))) ** -6
    filters = list(map(_filter, weights.shape, periodic, np.round(stiffness, 3).tolist()))
    lacking = (1 - weights)[..., None]
    fit = along_axes(filters, values)
    residual = lacking * (fit - values)
    step, unfiltered_step, last_size = np.zeros(fit.shape), np.zeros(fit.shape), np.inf
    for _ in range(SMOOTHING_ROUNDS):
        filtered = along_axes(filters, residual)
        if np.abs(filtered).max() < SMOOTHING_ERROR:
            break
        size = (filtered * residual).sum()
        step, unfiltered_step = filtered + size / last_size * step, residual + size / last_size * unfiltered_step
        effect = unfiltered_step - lacking * step
        length, last_size = size / max((step * effect).sum(), 1e-9 * size), size
        fit, residual = fit + length * step, residual - length * effect
    return fit


@cache
def _filter(count: int, is_periodic: bool, stiffness: float) -> np.ndarray:
    return np.linalg.inv(np.eye(count) + stiffness * difference_matrix(count, is_periodic, 3))
