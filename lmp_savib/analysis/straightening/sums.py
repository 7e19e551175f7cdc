"""This module sums the atoms' waves on the nodes.

Each rank sums only on the block of nodes about its own atoms, and the root adds the blocks up. The sums are whole
numbers, so they do not depend on the order of atoms. Their columns, or *lanes*, are those of ``core/waves.py``.
"""

from collections.abc import Iterable

import numpy as np

from lmp_savib.core.groups import group_sum
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.waves import TURN, WEIGHT, waves_of

from .kernels import VECTOR_LANES, add_waves
from .nodes import CellBlock, Nodes

_CACHE_LINE = 64  # bytes


def summed_on_nodes(
    nodes: Nodes, block: CellBlock, chunks: Iterable[tuple[np.ndarray, np.ndarray]], lattice: Lattice, ranks: Ranks
) -> np.ndarray | None:
    """Return the sums (nodes, lanes) over all atoms on the root, and None on the other ranks. Collective.

    Each chunk has the real and the straightened positions (N, 3), in Å, of some atoms in this rank's ``block``.
    """
    own_sums = _summed_on_block(nodes, block, chunks, lattice)
    is_used = own_sums[..., WEIGHT] > 0
    numbers, rows = ranks.gather(_node_numbers(nodes, block)[is_used]), ranks.gather(own_sums[is_used])
    return group_sum(rows, numbers, int(np.prod(nodes.shape))) if ranks.is_root else None


def _summed_on_block(
    nodes: Nodes, block: CellBlock, chunks: Iterable[tuple[np.ndarray, np.ndarray]], lattice: Lattice
) -> np.ndarray:
    """Return the sums (I, J, K, lanes) of this rank's atoms, on the nodes at the corners of the block's cells."""
    waves, layout = waves_of(lattice.structure), nodes.layout_of(block)
    to_phases = np.ascontiguousarray(TURN * waves.indices @ lattice.inverse.T)
    shifts = waves.shifts - to_phases @ lattice.origin
    padded_lanes = -(-waves.lanes // VECTOR_LANES) * VECTOR_LANES
    sums = _aligned_zeros((*(block.cells + 1), padded_lanes))
    for real, straight in chunks:
        add_waves(real.ravel(), straight.ravel(), layout, to_phases, shifts, waves, sums)
    return sums[..., : waves.lanes]


def _node_numbers(nodes: Nodes, block: CellBlock) -> np.ndarray:
    """Return (I, J, K) the flat index in the whole grid of each node of a block."""
    i, j, k = ((block.first[axis] + np.arange(block.cells[axis] + 1)) % nodes.shape[axis] for axis in range(3))
    return (i[:, None, None] * nodes.shape[1] + j[:, None]) * nodes.shape[2] + k


def _aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Return int32 zeros that start on a cache line. Each node's sums then do so too, which makes adding faster."""
    size, item_bytes = np.prod(shape), np.dtype(np.int32).itemsize
    room = np.zeros(size + _CACHE_LINE // item_bytes, np.int32)
    start = -room.ctypes.data % _CACHE_LINE // item_bytes
    return room[start : start + size].reshape(shape)
