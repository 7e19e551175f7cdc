"""This module averages curves over trials, and thins them to as many points as a panel can show."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.rows import ratio

MOST_POINTS = 600  # on a curve; a panel could not show more


@dataclass(frozen=True)
class Curve:
    """A curve is a quantity's mean and spread over the trials, at each of some points."""

    mean: np.ndarray  # (points,)
    sigma: np.ndarray  # (points,) the sample standard deviation, which is NaN for a lone trial


def mean_of(samples: np.ndarray) -> Curve:
    """Return the mean and spread of ``samples`` (trials, points). A value that is not known does not count."""
    count = np.isfinite(samples).sum(axis=0)
    mean = ratio(np.nansum(samples, axis=0), count)
    return Curve(mean, np.sqrt(ratio(np.nansum((samples - mean) ** 2, axis=0), count - 1)))


def evenly_spaced(length: int, most: int) -> np.ndarray:
    """Return at most ``most`` evenly spaced row numbers below ``length``. The last row is always among them."""
    return np.rint(np.linspace(length - 1, 0, min(length, most))).astype(int)[::-1]
