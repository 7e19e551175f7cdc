"""The atoms on a block of sites, whichever ranks own them.

A block is a box of primitive cells. It may reach across the box's faces, or hold the box several times over.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compiling.kernels import inner, kernel
from ..compiling.vectors import beyond_whole, minus, row_of, squared, times, vector_of
from ..crystal.ideal import Ideal, ideal_of, to_ideal
from ..ranks import Ranks
from .occupancy import Occupancy
from .speeds import kelvin_factors

# x, y and z lead from the site to the atom, in the ideal crystal.
ATOM = np.dtype([("site", "i4"), ("x", "f4"), ("y", "f4"), ("z", "f4"), ("kelvin", "f4"), ("type", "i4")], align=True)
_ASKED = np.dtype([("rank", "i4"), ("box", "i4"), ("corners", "i8", (2, 3))])
_SENT = np.dtype([("box", "i4"), ("count", "i4")])


class Block(NamedTuple):
    """Site (i, j, k, b) has the number ``((b * shape[0] + i) * shape[1] + j) * shape[2] + k``."""

    low: np.ndarray  # (3,) its first cell
    shape: np.ndarray  # (3,) cells
    atoms: np.ndarray  # ATOM rows, in the order of their sites
    starts: np.ndarray  # (sites + 1,) each site's first atom
    deltas: np.ndarray  # (B, S) what each of the ideal crystal's steps adds to a site's number

    def numbers(self, cells: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index((basis, *(cells - self.low).T), (len(self.deltas), *self.shape))

    def sites(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their cells (N, 3) and basis indices."""
        basis, *cells = np.unravel_index(numbers, (len(self.deltas), *self.shape))
        return np.column_stack(cells) + self.low, basis


class _Slots(NamedTuple):
    """Window.slots for a kernel."""

    to_bricks: np.ndarray
    start: np.ndarray  # (3,) the brick of the lattice's origin, from the window's first
    period: np.ndarray  # (3,) bricks of the grid
    shape: np.ndarray  # (3,) and of the window


class _Own(NamedTuple):
    """What a rank knows of the atoms on its sites."""

    occupants: np.ndarray
    loose: np.ndarray
    positions: np.ndarray
    types: np.ndarray  # empty if all are 1
    velocities: np.ndarray  # empty if there are none
    kelvin_factors: np.ndarray
    origin: np.ndarray
    inverse: np.ndarray
    cut_origin: np.ndarray  # this and the next two bring a slab that lies across a face into one piece
    to_cut: np.ndarray
    cell: np.ndarray
    basis: np.ndarray
    vectors: np.ndarray
    to_ideal: np.ndarray


def blocks_of(occupancy: Occupancy, boxes: np.ndarray, ranks: Ranks) -> Iterator[Block]:
    """Collective. This rank's ``boxes`` (N, 2, 3) hold each block's first cell, and the one past its last."""
    own, slots = _own_atoms(occupancy), _slots_of(occupancy)
    foreign = _foreign_atoms(occupancy, own, boxes, ranks) if ranks.size > 1 else {}
    ideal = ideal_of(occupancy.lattice.structure)
    return (_block(_collect(box, slots, own), foreign.pop(n, []), box, ideal) for n, box in enumerate(boxes))


def slots_about(
    occupancy: Occupancy, cells: np.ndarray, basis: np.ndarray, step_cells: np.ndarray, step_basis: np.ndarray
) -> np.ndarray:
    """(N, S) the slots that steps, as in ``Ideal``, lead to from N sites; -1 for one that is not this rank's."""
    arrays = (np.ascontiguousarray(each, np.int64) for each in (cells, basis, step_cells, step_basis))
    return _step_to_slots(*arrays, _slots_of(occupancy))


def _slots_of(occupancy: Occupancy) -> _Slots:
    window, grid = occupancy.window, occupancy.window.grid
    return _Slots(np.ascontiguousarray(grid.to_bricks), grid.offset - window.low, grid.shape * 1.0, window.shape * 1.0)


def _block(atoms: np.ndarray, foreign: list[np.ndarray], box: np.ndarray, ideal: Ideal) -> Block:
    if foreign:
        atoms = np.concatenate([part.view(np.uint8) for part in (atoms, *foreign)]).view(ATOM)
        atoms = atoms.take(np.argsort(atoms["site"], kind="stable"))
    shape = box[1] - box[0]
    return Block(box[0], shape, atoms, *_index(atoms, shape, ideal.step_cells, ideal.step_basis))


def _foreign_atoms(occupancy: Occupancy, own: _Own, boxes: np.ndarray, ranks: Ranks) -> dict[int, list[np.ndarray]]:
    """Collective. For each box that other ranks own a part of, their atoms in it."""
    box, holder = occupancy.windows.meeting(boxes)
    box, holder = box[holder != ranks.rank], holder[holder != ranks.rank]
    asked = np.empty(len(box), _ASKED)
    asked["rank"], asked["box"], asked["corners"] = ranks.rank, box, boxes[box]
    asked, slots = ranks.exchange(asked, holder), _slots_of(occupancy)
    answers = [_collect(np.ascontiguousarray(corners), slots, own) for corners in asked["corners"]]
    labels = np.zeros(len(asked), _SENT)
    labels["box"], labels["count"] = asked["box"], list(map(len, answers))
    atoms = np.concatenate([np.zeros(0, np.uint8), *(answer.view(np.uint8) for answer in answers)]).view(ATOM)
    del answers
    atoms = ranks.deliver(atoms, np.bincount(asked["rank"], labels["count"], ranks.size).astype(np.int64))
    labels = ranks.exchange(labels, asked["rank"])
    found: dict[int, list[np.ndarray]] = {}
    for number, part in zip(labels["box"].tolist(), np.split(atoms, np.cumsum(labels["count"])), strict=False):
        found.setdefault(number, []).append(part)
    return found


def _own_atoms(occupancy: Occupancy) -> _Own:
    atoms, lattice, factors = occupancy.source, occupancy.lattice, kelvin_factors(occupancy.source)
    is_cut = np.array(atoms.box.periodic) & ~np.array(lattice.box.periodic)
    arrays = (
        atoms.positions,
        np.zeros(0, np.int32) if atoms.types is None else atoms.types,
        atoms.velocities if len(factors) else np.zeros((0, 3)),
        factors,
        lattice.origin,
        lattice.inverse,
        lattice.box.origin,
        lattice.box.inverse * is_cut,
        atoms.box.cell,
        np.array(lattice.structure.basis, float),
        lattice.vectors,
        to_ideal(lattice),
    )
    return _Own(occupancy.occupants, occupancy.loose, *map(_as_read_only, arrays))


def _as_read_only(array: np.ndarray | None) -> np.ndarray:
    """numba would compile once for arrays that can be written to, and again for those that cannot."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@inner(forceinline=True)
def _brick(place: float, period: float) -> float:
    return np.floor(place - np.floor(place / period) * period)


@inner(forceinline=True)
def _first_slot(i: float, j: float, k: float, slots: _Slots) -> int:
    """Of a cell, in cells of the window; -1 if it is another rank's."""
    u, v, w = times((i, j, k), slots.to_bricks)
    u, v = _brick(u + slots.start[0], slots.period[0]), _brick(v + slots.start[1], slots.period[1])
    w = _brick(w + slots.start[2], slots.period[2])
    is_own = (u < slots.shape[0]) & (v < slots.shape[1]) & (w < slots.shape[2])
    return np.int32((w * slots.shape[1] + v) * slots.shape[0] + u if is_own else -1.0)  # type: ignore[return-value]


@kernel
def _collect(box: np.ndarray, slots: _Slots, own: _Own) -> np.ndarray:
    """ATOM rows of this rank's sites in a box."""
    n0, n1, n2, kinds = box[1, 0] - box[0, 0], box[1, 1] - box[0, 1], box[1, 2] - box[0, 2], len(own.basis)
    occupants, loose, positions, types, velocities = own.occupants, own.loose, own.positions, own.types, own.velocities
    entries, count = np.empty(kinds * n0 * n1 * n2, np.int32), 0
    firsts = np.empty(n2, np.int32)
    for i in range(n0):
        for j in range(n1):
            for k in range(n2):
                firsts[k] = _first_slot(float(box[0, 0] + i), float(box[0, 1] + j), float(box[0, 2] + k), slots)
            for b in range(kinds):
                for k in range(n2):
                    entry = occupants[np.uint32(firsts[k] * kinds + b)] if firsts[k] >= 0 else 0
                    entries[np.uint32(((b * n0 + i) * n1 + j) * n2 + k)] = entry
                    count += entry > 0
                    while entry < 0:
                        count, entry = count + 1, loose[np.uint32(~entry)].next

    found, used, is_cut = np.empty(count, ATOM), np.uint64(0), own.to_cut.any()
    origin, cut_origin, inverse, vectors = vector_of(own.origin), vector_of(own.cut_origin), own.inverse, own.vectors
    for b in range(kinds):
        basis = row_of(own.basis, b)
        for site in range(b * n0 * n1 * n2, (b + 1) * n0 * n1 * n2):
            entry = entries[np.uint64(site)]
            if entry > 0:
                row, atom = np.uint32(entry - 1), found[used]
                position = row_of(positions, row)
                if is_cut:
                    u, v, w = times(minus(position, cut_origin), own.to_cut)
                    position = minus(position, times((np.floor(u), np.floor(v), np.floor(w)), own.cell))
                x, y, z = times(beyond_whole(minus(times(minus(position, origin), inverse), basis)), vectors)
                # Rounded as a loose atom's is, since which atoms are loose depends on the ranks
                atom.x, atom.y, atom.z = times((np.float32(x), np.float32(y), np.float32(z)), own.to_ideal)
                atom.site, atom.type, atom.kelvin = site, types[row] if len(types) else 1, 0
                if len(velocities):
                    factor = own.kelvin_factors[min(types[row], len(own.kelvin_factors) - 1)]
                    atom.kelvin = factor * squared(row_of(velocities, row))
                used += np.uint64(1)
            while entry < 0:
                other, atom = loose[np.uint32(~entry)], found[used]
                atom.x, atom.y, atom.z = times(vector_of(other.offset), own.to_ideal)
                atom.site, atom.type, atom.kelvin = site, other.type, other.kelvin
                used, entry = used + np.uint64(1), other.next
    return found


@kernel
def _index(
    atoms: np.ndarray, shape: np.ndarray, step_cells: np.ndarray, step_basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    starts = np.zeros(len(step_basis) * shape[0] * shape[1] * shape[2] + 1, np.uint32)
    for row in range(len(atoms)):
        starts[np.uint32(atoms[row].site + 1)] = row + 1
    reached = np.uint32(0)
    for site in range(len(starts)):
        reached = max(reached, starts[site])
        starts[site] = reached
    deltas = np.empty(step_basis.shape, np.int64)
    for b in range(len(deltas)):
        for s in range(deltas.shape[1]):
            deltas[b, s] = step_basis[b, s] - b
            for axis in range(3):
                deltas[b, s] = deltas[b, s] * shape[axis] + step_cells[b, s, axis]
    return starts, deltas


@kernel
def _step_to_slots(
    cells: np.ndarray, basis: np.ndarray, step_cells: np.ndarray, step_basis: np.ndarray, slots: _Slots
) -> np.ndarray:
    found, kinds = np.empty((len(cells), step_basis.shape[1]), np.int32), len(step_basis)
    for n in range(len(cells)):
        (i, j, k), b = row_of(cells, n), basis[n]
        for s in range(step_basis.shape[1]):
            first = _first_slot(i + step_cells[b, s, 0], j + step_cells[b, s, 1], k + step_cells[b, s, 2], slots)
            found[n, s] = first * kinds + step_basis[b, s] if first >= 0 else -1
    return found
