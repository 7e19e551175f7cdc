"""The sums of the atoms' waves on the nodes. A rank holds only the block about its own atoms."""

from collections.abc import Iterable

import numpy as np

from lmp_savib.core.groups import group_sum
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.waves import TURN, WEIGHT, waves_of

from .kernels import add_waves
from .nodes import Nodes


def summed_on_nodes(
    nodes: Nodes, block: tuple[np.ndarray, np.ndarray], chunks: Iterable[tuple[np.ndarray, np.ndarray]],
    lattice: Lattice, ranks: Ranks,
) -> np.ndarray | None:  # fmt: skip
    """Collective. Return on the root (nodes, lanes) the sums over all atoms.

    Each chunk has atoms (N, 3) of this rank's ``block`` where they are, and where they would be if straightened.
    """
    waves, (first, cells) = waves_of(lattice.structure), block
    to_phases = np.ascontiguousarray(TURN * waves.indices @ lattice.inverse.T)
    shifts, layout = waves.shifts - to_phases @ lattice.origin, nodes.layout_of(first, cells)
    sums = _aligned_zeros((*(cells + 1), -(-waves.lanes // 16) * 16))
    for positions, straightened in chunks:
        add_waves(positions.ravel(), straightened.ravel(), layout, to_phases, shifts, waves, sums)

    i, j, k = ((first[axis] + np.arange(cells[axis] + 1)) % nodes.shape[axis] for axis in range(3))
    numbers, rows = (i[:, None, None] * nodes.shape[1] + j[:, None]) * nodes.shape[2] + k, sums[..., : waves.lanes]
    is_used = rows[..., WEIGHT] > 0
    numbers, rows = ranks.gather(numbers[is_used]), ranks.gather(rows[is_used])
    return group_sum(rows, numbers, int(np.prod(nodes.shape))) if ranks.is_root else None


def _aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Each node starts a cache line, which makes the sums faster."""
    room = np.zeros(np.prod(shape) + 16, np.int32)
    return room[-room.ctypes.data % 64 // 4 :][: np.prod(shape)].reshape(shape)
