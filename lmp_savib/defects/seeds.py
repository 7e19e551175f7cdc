"""Where the crystal may have moved off its sites, and the boxes of cells that cover those places."""

from typing import NamedTuple

import numpy as np

from ..compiling.kernels import inner, kernel
from ..crystal.ideal import ideal_of
from ..ranks import Ranks
from .blocks import slots_about
from .occupancy import Occupancy
from .thresholds import LEAST_MARKED

LONGEST_BOX = 40  # cells; bounds the memory of a block
BOX_OVERHEAD = 3000  # cells that take as long as starting on a block does


class Plain(NamedTuple):
    sites: np.ndarray  # their numbers on the grid
    excess: np.ndarray  # atoms minus one


def find_seeds(occupancy: Occupancy, ranks: Ranks) -> tuple[np.ndarray, np.ndarray, Plain]:
    """Collective. The cells and basis indices of this rank's seeds, and its defects that are no seeds.

    A seed is a site amid marked ones. Every line and fault bounds a sheet of seeds, and elsewhere the rigid lattice
    is right as it stands.
    """
    loose, empty, window = occupancy.loose, occupancy.empty, occupancy.window
    votes = np.zeros(window.slot_count + 1, np.uint8)  # the last entry takes those for other ranks
    _vote(loose.take(np.flatnonzero(loose["marked"] & (loose["next"] == 0))), votes, occupancy, ranks)
    holes = _slots(empty["cell"], empty["basis"], occupancy)
    _vote(empty[votes[holes] > 0], votes, occupancy, ranks)  # not those of a void or the vacuum
    bricks, basis = window.sites(np.flatnonzero(votes[:-1] >= LEAST_MARKED))

    extra = loose.take(np.flatnonzero(loose["next"] < 0))
    shared, excess = np.unique(_slots(extra["cell"], extra["basis"], occupancy), return_counts=True)
    slots, excess = np.append(shared, holes), np.append(excess, np.full(len(holes), -1))
    is_plain = votes[slots] < LEAST_MARKED
    return window.grid.cells(bricks), basis, Plain(window.grid.numbers(*window.sites(slots[is_plain])), excess[is_plain])


def _vote(sites: np.ndarray, votes: np.ndarray, occupancy: Occupancy, ranks: Ranks) -> None:
    """Collective. Each site gives a vote to itself and to those that touch it."""
    ideal = ideal_of(occupancy.lattice.structure)
    step_cells, step_basis = ideal.step_cells[:, : ideal.touching], ideal.step_basis[:, : ideal.touching]
    touched = slots_about(occupancy, sites["cell"], sites["basis"], step_cells, step_basis)
    np.add.at(votes, touched.ravel(), np.uint8(1))
    if ranks.size > 1:
        site, step = np.nonzero(touched < 0)
        basis = sites["basis"][site]
        foreign = np.column_stack([sites["cell"][site] + step_cells[basis, step], step_basis[basis, step]])
        owners = occupancy.windows.owners(occupancy.grid.bricks(foreign[:, :3]))
        foreign = ranks.exchange(foreign[owners >= 0].astype(np.int16), owners[owners >= 0])
        np.add.at(votes, _slots(foreign[:, :3], foreign[:, 3], occupancy), np.uint8(1))


def _slots(cells: np.ndarray, basis: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    ideal = ideal_of(occupancy.lattice.structure)
    return slots_about(occupancy, cells, basis, ideal.step_cells[:, :1], ideal.step_basis[:, :1])[:, 0]


@inner(forceinline=True)
def _volume(low: np.ndarray, high: np.ndarray, halo: int) -> int:
    return (high[0] - low[0] + 2 * halo) * (high[1] - low[1] + 2 * halo) * (high[2] - low[2] + 2 * halo)


@inner(_nrt=False)
def _widen(box: np.ndarray, low: np.ndarray, high: np.ndarray, beyond: int) -> None:
    for axis in range(3):
        box[0, axis], box[1, axis] = min(box[0, axis], low[axis]), max(box[1, axis], high[axis] + beyond)


@inner
def _no_boxes(count: int) -> np.ndarray:
    boxes = np.full((count, 2, 3), 1 << 20)
    boxes[:, 1] = -(1 << 20)
    return boxes


@inner
def _cheapest_cut(cells: np.ndarray, box: np.ndarray, halo: int) -> tuple[int, int]:
    """The axis and the first cell beyond the cut. The axis is -1 if the box is best left whole."""
    is_long = (box[1] - box[0]).max() > LONGEST_BOX
    least, across, cut = np.inf if is_long else float(_volume(box[0], box[1], halo) - BOX_OVERHEAD), -1, 0
    for axis in range(3):
        length = box[1, axis] - box[0, axis]
        before, after = _no_boxes(length), _no_boxes(length)
        for n in range(len(cells)):
            _widen(before[cells[n, axis] - box[0, axis]], cells[n], cells[n], 1)
        for layer in range(length - 1, -1, -1):
            _widen(after[layer], before[layer, 0], before[layer, 1], 0)
            _widen(after[max(layer - 1, 0)], after[layer, 0], after[layer, 1], 0)
        for layer in range(1, length):
            _widen(before[layer], before[layer - 1, 0], before[layer - 1, 1], 0)
            cost = _volume(before[layer - 1, 0], before[layer - 1, 1], halo)
            cost += _volume(after[layer, 0], after[layer, 1], halo)
            halves = length > LONGEST_BOX and length // 3 <= layer <= length - length // 3
            if cost < least and (halves or not is_long):
                least, across, cut = cost, axis, box[0, axis] + layer
    return across, cut


@kernel
def cover(cells: np.ndarray, halo: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Boxes (B, 2, 3) that hold the cells with a halo about them, and little else.

    Also an order of the cells, and the range (B, 2) of it that belongs to each box.
    """
    cells, order = cells.copy(), np.arange(len(cells))
    ranges, boxes, done = [(0, len(cells))], [_no_boxes(1)[0]], 0
    while done < len(ranges) and len(cells):
        (start, stop), box = ranges[done], _no_boxes(1)[0]
        for n in range(start, stop):
            _widen(box, cells[n], cells[n], 1)
        axis, cut = _cheapest_cut(cells[start:stop], box, halo)
        if axis < 0:
            boxes[done], done = box, done + 1
            continue
        middle = start
        for n in range(start, stop):
            if cells[n, axis] < cut:
                order[n], order[middle] = order[middle], order[n]
                for k in range(3):
                    cells[n, k], cells[middle, k] = cells[middle, k], cells[n, k]
                middle += 1
        ranges[done] = start, middle
        ranges.append((middle, stop))
        boxes.append(box)
    corners, spans = np.empty((done, 2, 3), np.int64), np.empty((done, 2), np.int64)
    for n in range(done):
        spans[n, 0], spans[n, 1] = ranges[n]
        for k in range(3):
            corners[n, 0, k], corners[n, 1, k] = boxes[n][0, k] - halo, boxes[n][1, k] + halo
    return corners, order, spans


@kernel
def steps_from(sites: np.ndarray, deltas: np.ndarray, touching: int, count: int, most: int) -> np.ndarray:
    """For each of a block's ``count`` sites, the steps between touching sites that lead to it from the nearest of
    ``sites``, or ``most + 1``. The block must reach that far."""
    away, layer = np.full(count, most + 1, np.uint8), count // len(deltas)
    for site in sites:
        away[site] = 0
    for _ in range(most):
        further = away + np.uint8(1)
        for b in range(len(deltas)):
            for s in range(1, touching):
                start, stop = max(b * layer, -deltas[b, s]), min((b + 1) * layer, count - deltas[b, s])
                own, other = away[start:stop], further[start + deltas[b, s] : stop + deltas[b, s]]
                for n in range(len(own)):
                    own[n] = min(own[n], other[n])
    return away
