"""Which ranks analyse which grain, so that all grains pass the stages side by side.

A grain that is larger than a rank's share of the atoms gets a team of ranks, each with a block of its box. A smaller
one goes whole to one rank, which needs no messages for it. A rank is in at most one team.
"""

import heapq
from typing import NamedTuple

import numpy as np

from .voxels import Tiling


class Teams(NamedTuple):
    """Grain g is analysed by ``sizes[g]`` consecutive ranks, from ``firsts[g]`` on."""

    firsts: np.ndarray  # (G,)
    sizes: np.ndarray  # (G,)


def plan_teams(atoms: np.ndarray, rank_count: int) -> Teams:
    """Share out grains of so many ``atoms`` (G,), which are largest first. No rank gets over twice its share."""
    shares = atoms / atoms.sum() * rank_count
    sizes = np.floor(shares).astype(np.int64)
    large = np.flatnonzero(sizes)
    spare = rank_count - sizes.sum() - round(shares[sizes == 0].sum())
    for _ in range(spare if len(large) else 0):
        sizes[np.argmax(shares[large] / sizes[large])] += 1
    firsts, loads = np.cumsum(sizes) - sizes, np.zeros(rank_count)
    loads[: sizes.sum()] = np.repeat(shares[large] / sizes[large], sizes[large])
    least_loaded = sorted(zip(loads.tolist(), range(rank_count), strict=True))
    for grain in np.flatnonzero(sizes == 0):
        load, firsts[grain] = least_loaded[0]
        heapq.heapreplace(least_loaded, (load + shares[grain], int(firsts[grain])))
    return Teams(firsts, np.maximum(sizes, 1))


def tile_grain(layers: list[np.ndarray], count: int) -> Tiling:
    """Cut a grain's box into ``count`` blocks of about as many atoms. ``layers`` are its atoms along each axis."""
    before = [np.append(0, np.cumsum(atoms)) for atoms in layers]

    def halved(low: np.ndarray, high: np.ndarray, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
        if count == 1:
            return [(low, high)]
        axis, lower = int(np.argmax(high - low)), count // 2
        sums = before[axis][low[axis] : high[axis] + 1]
        middle = low[axis] + np.argmin(abs(sums - sums[0] - (sums[-1] - sums[0]) * lower / count))
        is_cut = np.arange(3) == axis
        below, above = (low, np.where(is_cut, middle, high)), (np.where(is_cut, middle, low), high)
        return halved(*below, lower) + halved(*above, count - lower)

    return Tiling(*np.array(halved(np.zeros(3, np.int64), np.array(list(map(len, layers))), count)).transpose(1, 0, 2))
