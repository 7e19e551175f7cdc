"""Grains are shared out evenly among the ranks."""

import numpy as np
import pytest

from lmp_savib.analysis.grains.teams import plan_teams, tile_grain


@pytest.mark.parametrize("seed", range(40))
def test_no_rank_gets_over_twice_its_share_or_is_in_two_teams(seed):
    rng = np.random.default_rng(seed)
    atoms, ranks = -np.sort(-rng.lognormal(10, rng.uniform(0, 2), rng.integers(2, 60))), int(rng.integers(1, 100))
    loads, teams = np.zeros((2, ranks))
    for own, first, size in zip(atoms, *plan_teams(atoms, ranks), strict=True):
        assert first + size <= ranks
        loads[first : first + size] += own / size
        teams[first : first + size] += size > 1
    assert loads.max() <= 2 * atoms.sum() / ranks and teams.max() <= 1


@pytest.mark.parametrize("count", [1, 2, 7, 24])
def test_the_blocks_of_a_grain_cover_each_voxel_once(count):
    rng, covered = np.random.default_rng(count), np.zeros((9, 4, 13), int)
    tiling = tile_grain([rng.integers(0, 50, length) for length in covered.shape], count)
    for low, high in zip(tiling.lows, tiling.highs, strict=True):
        covered[tuple(map(slice, low, high))] += 1
    assert len(tiling.lows) == count and (covered == 1).all()
