"""The boxes of cells that cover a rank's seeds, and how far each site of one lies from those."""

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel

from .blocks import Block

LONGEST_BOX = 48  # cells; bounds the memory of a block
BOX_OVERHEAD = 3000  # cells that take as long as starting on a block does

Corners = tuple[int, int, int, int, int, int]  # a box's first cell, and the one past its last
NO_BOX = (1 << 20, 1 << 20, 1 << 20, -1 << 20, -1 << 20, -1 << 20)


@inner(forceinline=True)
def _volume(box: Corners, halo: int) -> int:
    return (box[3] - box[0] + 2 * halo) * (box[4] - box[1] + 2 * halo) * (box[5] - box[2] + 2 * halo)


@inner(forceinline=True)
def _both(a: Corners, b: Corners) -> Corners:
    return min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2]), max(a[3], b[3]), max(a[4], b[4]), max(a[5], b[5])


@inner(forceinline=True, _nrt=False)
def _about(cells: np.ndarray, n: int) -> Corners:
    i, j, k = np.int64(cells[n, 0]), np.int64(cells[n, 1]), np.int64(cells[n, 2])
    return i, j, k, i + 1, j + 1, k + 1  # type: ignore[return-value]


@inner
def _cheapest_cut(cells: np.ndarray, box: Corners, halo: int) -> tuple[int, int]:
    """The axis and the first cell beyond the cut. The axis is -1 if the box is best left whole."""
    longest = max(box[3] - box[0], box[4] - box[1], box[5] - box[2])
    least, across, cut = np.inf if longest > LONGEST_BOX else float(_volume(box, halo) - BOX_OVERHEAD), -1, 0
    for axis in range(3):
        low, length = box[axis], box[3 + axis] - box[axis]
        if longest > LONGEST_BOX and length < longest:
            continue
        if longest > 4 * LONGEST_BOX or (longest > LONGEST_BOX and 20 * len(cells) > _volume(box, 0)):
            return axis, low + length // 2  # any cut will be cut again, or is as good
        layers, after, before = [NO_BOX] * length, [NO_BOX] * (length + 1), NO_BOX
        for n in range(len(cells)):
            layers[cells[n, axis] - low] = _both(layers[cells[n, axis] - low], _about(cells, n))
        for layer in range(length - 1, 0, -1):
            after[layer] = _both(after[layer + 1], layers[layer])
        for layer in range(1, length):
            before = _both(before, layers[layer - 1])
            cost = _volume(before, halo) + _volume(after[layer], halo)
            if cost < least and (longest <= LONGEST_BOX or length // 3 <= layer <= length - length // 3):
                least, across, cut = cost, axis, low + layer
    return across, cut


@kernel
def cover(cells: np.ndarray, halo: int) -> tuple[np.ndarray, np.ndarray]:
    """Boxes (B, 2, 3) that hold the seeds ``cells`` with a halo about them, and little else.

    Puts the seeds in the order of their boxes, and gives the bounds (B + 1,) of each one's.
    """
    waiting, boxes, bounds = [(0, len(cells))][: len(cells)], [NO_BOX], [0]
    while waiting:
        (start, stop), box = waiting.pop(), NO_BOX
        for n in range(start, stop):
            box = _both(box, _about(cells, n))
        (axis, cut), middle = _cheapest_cut(cells[start:stop], box, halo), start
        if axis < 0:
            boxes.append((box[0] - halo, box[1] - halo, box[2] - halo, box[3] + halo, box[4] + halo, box[5] + halo))
            bounds.append(stop)
            continue
        for n in range(start, stop):
            if cells[n, axis] < cut:
                for k in range(4):
                    cells[n, k], cells[middle, k] = cells[middle, k], cells[n, k]
                middle += 1
        waiting += [(middle, stop), (start, middle)]
    return np.array(boxes)[1:].reshape(-1, 2, 3), np.array(bounds)


@kernel
def steps_from(seeds: np.ndarray, block: Block, touching: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The seeds' numbers in a block; and for each site the steps between touching ones to a seed, or ``most + 1``."""
    deltas, layer, (n0, n1, n2), (i, j, k) = block.deltas, block.shape.prod(), block.shape, block.low
    count = layer * len(deltas)
    away = np.full(count, most + 1, np.uint8)
    for n in range(len(seeds)):
        away[((seeds[n, 3] * n0 + seeds[n, 0] - i) * n1 + seeds[n, 1] - j) * n2 + seeds[n, 2] - k] = 0
    sites = np.flatnonzero(away == 0)
    for _ in range(most):
        further = away + np.uint8(1)
        for b in range(len(deltas)):
            for s in range(1, touching):
                start, stop = max(b * layer, -deltas[b, s]), min((b + 1) * layer, count - deltas[b, s])
                own, other = away[start:stop], further[start + deltas[b, s] : stop + deltas[b, s]]
                for n in range(len(own)):
                    own[n] = min(own[n], other[n])
    return sites, away
