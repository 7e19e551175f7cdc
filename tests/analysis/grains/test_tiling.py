"""A tiling finds the rank that owns a voxel."""

import tracemalloc

import numpy as np

from lmp_savib.analysis.grains.voxels import Tiling
from tests.support import split_box


def tiling(ranks, voxels):
    """Return uneven blocks for so many ranks, in a cube with so many voxels along its edge."""
    corners = np.rint(np.array([split_box.subdomain(rank, ranks, uneven=True) for rank in range(ranks)]) * voxels)
    return Tiling(*corners.astype(np.int64).transpose(1, 0, 2))


def test_each_voxel_goes_to_the_block_that_holds_it():
    blocks, indices = tiling(23, 40), np.random.default_rng(0).integers(0, 40, (500, 3))
    owners = blocks.owners(indices)
    assert np.all((blocks.lows[owners] <= indices) & (indices < blocks.highs[owners]))
    assert not len(blocks.owners(indices[:0]))


def test_a_rank_needs_no_table_of_the_whole_grid():
    blocks, indices = tiling(1024, 400), np.indices((12, 12, 12)).reshape(3, -1).T + 200
    tracemalloc.start()
    blocks.owners(indices)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * np.prod([len(edges) for edges in blocks.edges]) / 20
