"""Tests whether an alloy's types repeat along rows of sites. That shows any superlattice, also one without a name."""

import numpy as np

from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.analysis.occupancy.site_samples import sampled_cells, values_about

from .thresholds import LEAST_UNLIKE_PAIRS, LONGEST_ORDER_PERIOD, REPEAT_ROW_SITES, REPEAT_ROWS

_PERIODS = np.arange(1, LONGEST_ORDER_PERIOD + 1)
# (1, 3 * REPEAT_ROW_SITES, 3) the steps in cells to the sites of three rows, one along each primitive vector
_ALONG_ROWS = (np.eye(3, dtype=np.int64)[:, None] * np.arange(REPEAT_ROW_SITES)[:, None]).reshape(1, -1, 3)


def unlike_a_period_apart(kinds: np.ndarray, unlike_by_chance: float, occupancy: Occupancy) -> float:
    """Return the share of unlike pairs among atoms one period apart, or NaN if there is no period. Collective.

    A distance along a row is a period if atoms differ under half as often at that distance as at some shorter one,
    which rules out plain segregation. Of several periods, the one with the least share is taken. ``kinds`` (slots + 1,)
    come from ``count_grain``, and ``unlike_by_chance`` is the share in a random alloy.
    """
    pairs, unlike = _count_along_rows(kinds, occupancy)
    shares = unlike / np.maximum(pairs, 1)
    numbers = occupancy.grid.site_numbers(_ALONG_ROWS[0], 0).reshape(3, REPEAT_ROW_SITES)
    is_own_image = numbers[:, _PERIODS] == numbers[:, :1]  # in a thin box, a row comes back to its first site
    is_period = (2 * shares < np.maximum.accumulate(shares, axis=1)) & ~is_own_image
    is_period &= pairs * unlike_by_chance >= LEAST_UNLIKE_PAIRS
    return float(shares[is_period].min()) if is_period.any() else np.nan


def _count_along_rows(kinds: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return (2, 3, periods) all pairs and the unlike ones in sampled rows, by direction and distance. Collective."""
    cells = sampled_cells(occupancy, max(occupancy.atoms / REPEAT_ROWS, 3 * REPEAT_ROW_SITES))
    steps = _ALONG_ROWS, np.zeros(_ALONG_ROWS.shape[:2], np.int64)
    counts = np.zeros((2, 3, len(_PERIODS)), np.int64)
    for _, about in values_about(cells, np.zeros(len(cells), np.uint8), steps, kinds.take, occupancy):
        rows = about.reshape(-1, 3, REPEAT_ROW_SITES)
        for period in _PERIODS:
            these, those = rows[..., period:], rows[..., :-period]
            is_pair = (these > 0) & (those > 0)
            counts[:, :, period - 1] += is_pair.sum(axis=(0, 2)), (is_pair & (these != those)).sum(axis=(0, 2))
    return occupancy.ranks.sum(counts)
