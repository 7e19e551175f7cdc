"""Where the crystal may have moved off its sites, and the boxes of cells that cover those places."""

from typing import NamedTuple

import numpy as np

from ..compiling.kernels import inner, kernel
from ..crystal.ideal import ideal_of
from ..ranks import Ranks
from .blocks import Block, slots_about
from .occupancy import Occupancy
from .thresholds import LEAST_MARKED

LONGEST_BOX = 56  # cells; bounds the memory of a block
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
    return (
        window.grid.cells(bricks),
        basis,
        Plain(window.grid.numbers(*window.sites(slots[is_plain])), excess[is_plain]),
    )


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
    return cells[n, 0], cells[n, 1], cells[n, 2], cells[n, 0] + 1, cells[n, 1] + 1, cells[n, 2] + 1


@inner
def _cheapest_cut(cells: np.ndarray, box: Corners, halo: int) -> tuple[int, int]:
    """The axis and the first cell beyond the cut. The axis is -1 if the box is best left whole."""
    longest = max(box[3] - box[0], box[4] - box[1], box[5] - box[2])
    least, across, cut = np.inf if longest > LONGEST_BOX else float(_volume(box, halo) - BOX_OVERHEAD), -1, 0
    for axis in range(3):
        low, length = box[axis], box[3 + axis] - box[axis]
        if longest > LONGEST_BOX and length < longest:
            continue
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
def cover(cells: np.ndarray, halo: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Boxes (B, 2, 3) that hold the cells with a halo about them, and little else.

    Also an order of the cells, and the bounds (B + 1,) of each box's part of it.
    """
    cells, order = cells.copy(), np.arange(len(cells))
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
                order[n], order[middle] = order[middle], order[n]
                for k in range(3):
                    cells[n, k], cells[middle, k] = cells[middle, k], cells[n, k]
                middle += 1
        waiting += [(middle, stop), (start, middle)]
    return np.array(boxes)[1:].reshape(-1, 2, 3), order, np.array(bounds)


@kernel
def steps_from(sites: np.ndarray, block: Block, touching: int, most: int) -> np.ndarray:
    """For each site of a block, the steps between touching sites from the nearest of ``sites``, or ``most + 1``."""
    deltas, layer = block.deltas, block.shape.prod()
    count = layer * len(deltas)
    away = np.full(count, most + 1, np.uint8)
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
