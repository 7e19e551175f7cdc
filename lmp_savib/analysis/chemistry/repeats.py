"""Whether an alloy's types repeat along rows of sites. This sees any superlattice, also one that we cannot name."""

import numpy as np

from lmp_savib.analysis.occupancy.site_samples import sampled_cells, values_about
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy

ROWS = 128  # along each primitive vector
ROW_SITES = 18
LONGEST_PERIOD = 6  # sites; Ni₄Mo has 5, and a longer one is more likely a random alloy's cell that was replicated
LEAST_UNLIKE = 150  # pairs that chance must give, for their absence to mean anything

_PERIODS = np.arange(1, LONGEST_PERIOD + 1)
_ALONG_ROWS = (np.eye(3, dtype=np.int64)[:, None] * np.arange(ROW_SITES)[:, None]).reshape(1, -1, 3)


def unlike_in_step(kinds: np.ndarray, unlike_by_chance: float, occupancy: Occupancy) -> float:
    """Collective. Return the least share of unlike atoms one period apart, or NaN if no row has a period.

    ``kinds`` (slots + 1,) are 0 for no atom. A row has a period if its atoms differ half as often that far apart as
    they do closer by, which excludes plain segregation.
    """
    cells = sampled_cells(occupancy, max(occupancy.atoms / ROWS, 3 * ROW_SITES))
    steps, counts = (_ALONG_ROWS, np.zeros(_ALONG_ROWS.shape[:2], np.int64)), np.zeros((2, 3, len(_PERIODS)), np.int64)
    for _, about in values_about(cells, np.zeros(len(cells), np.uint8), steps, kinds.take, occupancy):
        rows = about.reshape(-1, 3, ROW_SITES)
        for period in _PERIODS:
            these, those = rows[..., period:], rows[..., :-period]
            is_pair = (these > 0) & (those > 0)
            counts[:, :, period - 1] += is_pair.sum(axis=(0, 2)), (is_pair & (these != those)).sum(axis=(0, 2))
    pairs, unlike = occupancy.ranks.sum(counts)
    shares, grid = unlike / np.maximum(pairs, 1), occupancy.grid
    numbers = grid.site_numbers(_ALONG_ROWS[0], 0).reshape(3, ROW_SITES)
    is_own_image = numbers[:, _PERIODS] == numbers[:, :1]
    is_period = (2 * shares < np.maximum.accumulate(shares, axis=1)) & ~is_own_image
    is_period &= pairs * unlike_by_chance >= LEAST_UNLIKE
    return float(shares[is_period].min()) if is_period.any() else np.nan
