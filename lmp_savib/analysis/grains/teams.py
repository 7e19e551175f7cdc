"""This module plans which ranks analyse which grain, so that all grains pass the stages side by side.

A grain that is larger than a rank's share of the atoms gets a team of ranks, each with a block of its box. A smaller
one goes whole to one rank, which needs no messages for it. A rank is in at most one team.
"""

import heapq
from typing import NamedTuple

import numpy as np

from .voxels import Tiling


class Teams(NamedTuple):
    """Each grain is analysed by a run of consecutive ranks."""

    firsts: np.ndarray  # (G,) the first of those ranks
    sizes: np.ndarray  # (G,) their number


def plan_teams(atoms: np.ndarray, rank_count: int) -> Teams:
    """Share out grains of so many ``atoms`` (G,), which are largest first. No rank gets over twice its share."""
    shares = atoms / atoms.sum() * rank_count
    sizes = _team_sizes(shares, rank_count)
    large = np.flatnonzero(sizes)
    firsts, loads = np.cumsum(sizes) - sizes, np.zeros(rank_count)
    loads[: sizes.sum()] = np.repeat(shares[large] / sizes[large], sizes[large])
    least_loaded = sorted(zip(loads.tolist(), range(rank_count), strict=True))  # a sorted list is a heap
    for grain in np.flatnonzero(sizes == 0):
        load, rank = least_loaded[0]
        firsts[grain] = rank
        heapq.heapreplace(least_loaded, (load + shares[grain], rank))
    return Teams(firsts, np.maximum(sizes, 1))


def _team_sizes(shares: np.ndarray, rank_count: int) -> np.ndarray:
    """Return (G,) the number of ranks for each grain, or 0 for one whose share of the ranks is less than one.

    The ``shares`` (G,) are rounded down. Ranks that the small grains do not need then join the busiest teams.
    """
    sizes = np.floor(shares).astype(np.int64)
    large = np.flatnonzero(sizes)
    spare = rank_count - sizes.sum() - round(shares[sizes == 0].sum())
    for _ in range(spare if len(large) else 0):
        sizes[np.argmax(shares[large] / sizes[large])] += 1
    return sizes


def tile_grain(atoms_in_layers: list[np.ndarray], count: int) -> Tiling:
    """Cut a grain's box into ``count`` blocks of about as many atoms, by its atoms in the layers along each axis."""
    atoms_before = [np.append(0, np.cumsum(atoms)) for atoms in atoms_in_layers]

    def bisect(low: np.ndarray, high: np.ndarray, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the corners of ``count`` blocks between two corners (3,), by cutting the longest axis in turn."""
        if count == 1:
            return [(low, high)]
        axis, count_below = int(np.argmax(high - low)), count // 2
        sums = atoms_before[axis][low[axis] : high[axis] + 1]
        middle = low[axis] + np.argmin(abs(sums - sums[0] - (sums[-1] - sums[0]) * count_below / count))
        is_cut = np.arange(3) == axis
        below, above = (low, np.where(is_cut, middle, high)), (np.where(is_cut, middle, low), high)
        return bisect(*below, count_below) + bisect(*above, count - count_below)

    return Tiling.of(bisect(np.zeros(3, np.int64), np.array([len(atoms) for atoms in atoms_in_layers]), count))
