"""Covers a rank's seeds with boxes of cells, and measures how far each site of such a block lies from them.

One box about all seeds is cut in two, again and again, for as long as it is too long or a cut saves enough cells.
"""

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel

from .blocks import Block
from .thresholds import BLOCK_OVERHEAD, HALVED_BLOCK_CELLS, HALVED_BLOCK_LENGTH, LONGEST_BLOCK

Corners = tuple[int, int, int, int, int, int]  # a box's first cell, and the one past its last
NO_BOX = (1 << 20, 1 << 20, 1 << 20, -1 << 20, -1 << 20, -1 << 20)  # inside out, so that it adds nothing to another


@inner(forceinline=True)
def _volume(box: Corners, halo: int) -> int:
    """Return the number of cells in a box with a ``halo`` of so many cells on each side."""
    return (box[3] - box[0] + 2 * halo) * (box[4] - box[1] + 2 * halo) * (box[5] - box[2] + 2 * halo)


@inner(forceinline=True)
def _box_about_both(a: Corners, b: Corners) -> Corners:
    """Return the smallest box that holds two others."""
    return min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2]), max(a[3], b[3]), max(a[4], b[4]), max(a[5], b[5])


@inner(forceinline=True, _nrt=False)
def _box_about_cell(cells: np.ndarray, n: int) -> Corners:
    """Return the box that holds only the cell in row ``n`` of ``cells``."""
    i, j, k = np.int64(cells[n, 0]), np.int64(cells[n, 1]), np.int64(cells[n, 2])
    return i, j, k, i + 1, j + 1, k + 1  # type: ignore[return-value]


@inner
def _cheapest_cut(cells: np.ndarray, box: Corners, halo: int) -> tuple[int, int]:
    """Return the cut through a ``box`` of seeds that leaves the fewest cells to search.

    It is given as its axis, and the first cell beyond it. The axis is -1 if the box is best left whole. A box that is
    too long is always cut, in the middle third of a longest edge.
    """
    longest = max(box[3] - box[0], box[4] - box[1], box[5] - box[2])
    is_too_long = longest > LONGEST_BLOCK
    least = np.inf if is_too_long else float(_volume(box, halo) - BLOCK_OVERHEAD)
    across, cut = -1, 0
    for axis in range(3):
        low, length = box[axis], box[3 + axis] - box[axis]
        if is_too_long and length < longest:
            continue
        is_dense = HALVED_BLOCK_CELLS * len(cells) > _volume(box, 0)
        if longest > HALVED_BLOCK_LENGTH * LONGEST_BLOCK or (is_too_long and is_dense):
            return axis, low + length // 2
        # The boxes about the seeds of each layer, about those from each layer on, and about those before the cut
        layers, after, before = [NO_BOX] * length, [NO_BOX] * (length + 1), NO_BOX
        for n in range(len(cells)):
            layers[cells[n, axis] - low] = _box_about_both(layers[cells[n, axis] - low], _box_about_cell(cells, n))
        for layer in range(length - 1, 0, -1):
            after[layer] = _box_about_both(after[layer + 1], layers[layer])
        for layer in range(1, length):
            before = _box_about_both(before, layers[layer - 1])
            cost = _volume(before, halo) + _volume(after[layer], halo)
            if cost < least and (not is_too_long or length // 3 <= layer <= length - length // 3):
                least, across, cut = cost, axis, low + layer
    return across, cut


@kernel
def cover(cells: np.ndarray, halo: int) -> tuple[np.ndarray, np.ndarray]:
    """Return boxes (B, 2, 3) that hold the seeds with a ``halo`` of so many cells about them, and little else.

    ``cells`` (N, 4) holds each seed's cell and basis index, and is put into the order of the boxes. Also return the
    bounds (B + 1,) of each box's rows in it.
    """
    waiting = [(0, len(cells))][: len(cells)]  # ranges of seeds that have no box yet; none if there are no seeds
    boxes, bounds = [NO_BOX], [0]  # the first box only tells numba the list's type
    while waiting:
        start, stop = waiting.pop()
        box = NO_BOX
        for n in range(start, stop):
            box = _box_about_both(box, _box_about_cell(cells, n))
        axis, cut = _cheapest_cut(cells[start:stop], box, halo)
        if axis < 0:
            boxes.append((box[0] - halo, box[1] - halo, box[2] - halo, box[3] + halo, box[4] + halo, box[5] + halo))
            bounds.append(stop)
            continue
        middle = start  # the seeds before the cut are swapped to the front
        for n in range(start, stop):
            if cells[n, axis] < cut:
                for k in range(4):
                    cells[n, k], cells[middle, k] = cells[middle, k], cells[n, k]
                middle += 1
        waiting += [(middle, stop), (start, middle)]
    return np.array(boxes)[1:].reshape(-1, 2, 3), np.array(bounds)


@kernel
def steps_from(seeds: np.ndarray, block: Block, touching: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of ``seeds`` (N, 4) in a block, and for each of its sites the steps to the nearest seed.

    A step leads between sites that touch, and ``touching`` is as in ``Ideal``. A site that is over ``most`` steps from
    any seed gets ``most + 1``.
    """
    deltas = block.deltas
    n0, n1, n2 = block.shape
    i, j, k = block.low
    cells = block.shape.prod()
    count = cells * len(deltas)
    away = np.full(count, most + 1, np.uint8)
    for n in range(len(seeds)):
        away[((seeds[n, 3] * n0 + seeds[n, 0] - i) * n1 + seeds[n, 1] - j) * n2 + seeds[n, 2] - k] = 0
    sites = np.flatnonzero(away == 0)
    for _ in range(most):
        further = away + np.uint8(1)
        for b in range(len(deltas)):
            for s in range(1, touching):
                start, stop = max(b * cells, -deltas[b, s]), min((b + 1) * cells, count - deltas[b, s])
                own, other = away[start:stop], further[start + deltas[b, s] : stop + deltas[b, s]]
                for n in range(len(own)):
                    own[n] = min(own[n], other[n])
    return sites, away
