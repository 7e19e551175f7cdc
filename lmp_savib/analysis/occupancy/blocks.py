"""The atoms on a block of sites, whichever ranks own them.

A block is a box of primitive cells. It may reach across the box's faces, or hold the box several times over.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.hints import prefetch
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import (
    Matrix,
    Vector,
    as_matrix,
    beyond_whole,
    minus,
    row_of,
    squared,
    turned,
    vector_of,
)
from lmp_savib.core.halo import Request
from lmp_savib.core.ideal import ideal_of, to_ideal
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows

from .numbering import Numbering, slot_of
from .speeds import kelvin_factors
from .wigner_seitz import Occupancy

# x, y and z lead from the site to the atom, in the ideal crystal.
ATOM = np.dtype([("site", "i4"), ("x", "f4"), ("y", "f4"), ("z", "f4"), ("kelvin", "f4"), ("type", "i4")], align=True)
AHEAD = 24  # sites whose atoms are fetched from memory meanwhile


class Block(NamedTuple):
    """Site (i, j, k, b) has the number ``((b * shape[0] + i) * shape[1] + j) * shape[2] + k``."""

    low: np.ndarray  # (3,) its first cell
    shape: np.ndarray  # (3,) cells
    deltas: np.ndarray  # (B, S) what each of the ideal crystal's steps adds to a site's number
    atoms: np.ndarray  # ATOM rows, in the order of their sites
    starts: np.ndarray  # (sites + 1,) each site's first atom


Wanted = Callable[[int, Block], np.ndarray]  # from a block's number and the bare block: a bool for each site


class _Geometry(NamedTuple):
    origin: Vector
    inverse: Matrix
    vectors: Matrix
    to_ideal: Matrix
    cut_origin: Vector  # this and the next two bring a slab that lies across a face into one piece
    to_cut: Matrix
    cell: Matrix


class OwnAtoms(NamedTuple):
    """What a rank knows of the atoms on its sites."""

    occupants: np.ndarray
    irregular: np.ndarray
    positions: np.ndarray
    types: np.ndarray  # empty if all are 1
    velocities: np.ndarray  # empty if there are none
    kelvin_factors: np.ndarray
    basis: np.ndarray


class Blocks:
    """This rank's blocks. Making them is collective, and filling them is not."""

    def __init__(self, occupancy: Occupancy, boxes: np.ndarray, wanted: Wanted, ranks: Ranks) -> None:
        """``boxes`` (N, 2, 3) hold each block's first cell, and the one past its last.

        Other ranks send the atoms of its ``wanted`` sites.
        """
        self._boxes, self._ideal = boxes, ideal_of(occupancy.lattice.structure)
        self._source = occupancy.subgrid.numbering, _geometry_of(occupancy), own_atoms(occupancy)
        self._whole = occupancy.grid.whole.numbering
        self._foreign = self._fetch(occupancy, wanted, ranks) if ranks.size > 1 else {}

    def bare(self, number: int) -> Block:
        """Without its atoms."""
        (low, high), step_basis = self._boxes[number], self._ideal.step_basis
        n0, n1, n2 = (high - low).tolist()
        deltas = self._ideal.step_cells @ (n1 * n2, n2, 1) + (step_basis - step_basis[:, :1]) * (n0 * n1 * n2)
        return Block(low, high - low, deltas, np.zeros(0, ATOM), np.zeros(0, np.uint32))

    def filled(self, number: int, bare: Block, wanted: np.ndarray) -> Block:
        """With the atoms of the ``wanted`` sites."""
        atoms = _collect(self._boxes[number], wanted, *self._source)
        if foreign := self._foreign.pop(number, None):
            atoms = joined_rows((atoms, *foreign), ATOM)
            atoms = atoms.take(np.argsort(atoms["site"], kind="stable"))
        return Block(bare.low, bare.shape, bare.deltas, atoms, _first_atoms(atoms, len(wanted)))

    def on_grid(self, sites: np.ndarray, block: Block) -> np.ndarray:
        """The numbers on the grid of some of a block's sites."""
        return _on_grid(sites.astype(np.uint32), block.low, block.shape, self._whole)

    def _fetch(self, occupancy: Occupancy, wanted: Wanted, ranks: Ranks) -> dict[int, list[np.ndarray]]:
        """For each box that other ranks own a part of, their atoms in it."""
        request, masks = self._ask(occupancy, wanted, ranks)
        corners = request.received[:, 1:].reshape(-1, 2, 3).copy()
        answers = [_collect(box, mask, *self._source) for box, mask in zip(corners, masks, strict=True)]
        counts, atoms = np.array(list(map(len, answers)), np.int64), joined_rows(answers, ATOM)
        del answers
        atoms = request.reply(atoms, counts)
        numbers, counts = request.reply(np.column_stack([request.received[:, 0], counts])).T
        found: dict[int, list[np.ndarray]] = {}
        for number, part in zip(numbers.tolist(), np.split(atoms, np.cumsum(counts)), strict=False):
            found.setdefault(number, []).append(part)
        return found

    def _ask(self, occupancy: Occupancy, wanted: Wanted, ranks: Ranks) -> tuple[Request, Iterator[np.ndarray]]:
        """Ask the other ranks for their parts of the boxes. Also return the sites that they want of this rank.

        A question holds a box's number and its two corners.
        """
        box, holder = occupancy.subgrids.meeting(self._boxes)
        box, holder = box[holder != ranks.rank], holder[holder != ranks.rank]
        request = Request(np.column_stack([box, self._boxes[box].reshape(-1, 6)]), holder, ranks)
        packed = {number: np.packbits(wanted(number, self.bare(number))) for number in np.unique(box).tolist()}
        masks = [packed[number] for number in box.tolist()]  # in the order of their holders
        lengths = np.bincount(holder, list(map(len, masks)), ranks.size).astype(np.int64)
        bits = ranks.deliver(joined_rows(masks, np.dtype(np.uint8)), lengths)
        counts = np.ptp(request.received[:, 1:].reshape(-1, 2, 3), axis=1).prod(axis=1) * occupancy.grid.basis_count
        parts = zip(np.split(bits, np.cumsum(-(-counts // 8))), counts, strict=False)
        return request, (np.unpackbits(part, count=count).view(bool) for part, count in parts)


def _geometry_of(occupancy: Occupancy) -> _Geometry:
    lattice, box = occupancy.lattice, occupancy.source.box
    to_cut = lattice.box.inverse * (np.array(box.periodic) & ~np.array(lattice.box.periodic))
    origin, cut_origin, _ = as_matrix(np.array([lattice.origin, lattice.box.origin, box.origin]))
    matrices = map(as_matrix, (lattice.inverse, lattice.vectors, to_ideal(lattice), to_cut, box.cell))
    inverse, vectors, ideal, cut, cell = matrices
    return _Geometry(origin, inverse, vectors, ideal, cut_origin, cut, cell)


def own_atoms(occupancy: Occupancy) -> OwnAtoms:
    atoms, factors = occupancy.source, kelvin_factors(occupancy.source)
    types = np.zeros(0, np.int32) if atoms.types is None else atoms.types
    velocities = atoms.velocities if len(factors) else np.zeros((0, 3))
    arrays = atoms.positions, types, velocities, factors, np.array(occupancy.lattice.structure.basis, float)
    return OwnAtoms(occupancy.occupants, occupancy.irregular, *map(as_read_only, arrays))


def as_read_only(array: np.ndarray | None) -> np.ndarray:
    """numba would compile once for arrays that can be written to, and again for those that cannot."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@kernel
def _on_grid(sites: np.ndarray, low: np.ndarray, shape: np.ndarray, whole: Numbering) -> np.ndarray:
    numbers, n0, n1, n2 = np.empty(len(sites), np.int64), np.uint32(shape[0]), np.uint32(shape[1]), np.uint32(shape[2])
    for n in range(len(sites)):
        row, k = divmod(sites[n], n2)
        plane, j = divmod(np.uint32(row), n1)
        basis, i = divmod(np.uint32(plane), n0)
        numbers[n] = slot_of((float(i + low[0]), float(j + low[1]), float(k + low[2])), basis, whole)
    return numbers


@kernel
def _collect(box: np.ndarray, wanted: np.ndarray, slots: Numbering, geometry: _Geometry, own: OwnAtoms) -> np.ndarray:
    """ATOM rows of this rank's ``wanted`` sites in a box."""
    sites, entries = np.empty(len(wanted) + 1, np.int32), np.empty(len(wanted) + 1, np.int32)
    used, count = _look_up(box, wanted, slots, own, np.empty(box[1, 2] - box[0, 2], np.int32), sites, entries)
    found = np.empty(count, ATOM)
    _describe(sites[:used], entries, len(wanted) // len(own.basis), geometry, own, found)
    return found


@inner(_nrt=False)
def _look_up(
    box: np.ndarray, wanted: np.ndarray, slots: Numbering, own: OwnAtoms, row: np.ndarray, sites: np.ndarray,
    entries: np.ndarray,
) -> tuple[int, int]:  # fmt: skip
    """Fills in this rank's sites, and their ``occupants``. Returns their number, and that of their atoms."""
    occupants, irregular, kinds, word = own.occupants, own.irregular, len(own.basis), np.uint64
    used, first, count, lowest = word(0), word(0), 0, float(box[0, 2])
    for b in range(kinds):
        for i in range(box[0, 0], box[1, 0]):
            for j in range(box[0, 1], box[1, 1]):
                start, stop = word(0), word(len(row))
                while start < stop and not wanted[first + start]:
                    start += word(1)
                while start < stop and not wanted[first + stop - word(1)]:
                    stop -= word(1)
                for k in range(start, stop):
                    row[k] = np.int32(slot_of((float(i), float(j), lowest + np.int32(k)), float(b), slots))
                for k in range(start, stop):
                    sites[used], entries[used] = first + k, row[k]
                    used += word(wanted[first + k] & (row[k] >= 0))
                first += word(len(row))
    for n in range(used):  # a row of sites strides across the memory
        prefetch(occupants, entries[min(n + word(AHEAD), used - word(1))])
        entries[n] = occupants[np.uint32(entries[n])]
    for n in range(used):
        entry, count = entries[n], count + (entries[n] > 0)
        while entry < 0:
            entry, count = irregular[np.uint32(~entry)].next, count + 1
    return np.int64(used), count  # type: ignore[return-value]


@inner(_nrt=False)
def _describe(
    sites: np.ndarray, entries: np.ndarray, cells: int, geometry: _Geometry, own: OwnAtoms, found: np.ndarray
) -> None:
    irregular, positions, types, velocities, factors = (
        own.irregular,
        own.positions,
        own.types,
        own.velocities,
        own.kelvin_factors,
    )
    used, last_basis = np.uint64(0), row_of(own.basis, len(own.basis) - 1)
    is_cut = squared(geometry.to_cut[0]) + squared(geometry.to_cut[1]) + squared(geometry.to_cut[2]) > 0
    for n in range(np.uint64(len(sites))):
        site, entry, coming = sites[n], entries[n], entries[min(n + np.uint64(AHEAD), np.uint64(len(sites) - 1))]
        prefetch(positions, 3 * (coming - 1))
        prefetch(types, coming - 1)
        prefetch(velocities, 3 * (coming - 1) * (len(velocities) > 0))
        if entry > 0:
            row, atom = np.uint32(entry - 1), found[used]
            position = row_of(positions, row)
            if is_cut:
                u, v, w = turned(minus(position, geometry.cut_origin), geometry.to_cut)
                position = minus(position, turned((np.floor(u), np.floor(v), np.floor(w)), geometry.cell))
            place = turned(minus(position, geometry.origin), geometry.inverse)
            x, y, z = turned(beyond_whole(minus(place, last_basis) if site >= cells else place), geometry.vectors)
            # Rounded as a loose atom's is, since which atoms are loose depends on the ranks
            atom.x, atom.y, atom.z = turned((np.float32(x), np.float32(y), np.float32(z)), geometry.to_ideal)
            atom.site, atom.type, atom.kelvin = site, types[row] if len(types) else 1, 0
            if len(velocities):
                atom.kelvin = factors[min(types[row], len(factors) - 1)] * squared(row_of(velocities, row))
            used += np.uint64(1)
        while entry < 0:
            other, atom = irregular[np.uint32(~entry)], found[used]
            atom.x, atom.y, atom.z = turned(vector_of(other.offset), geometry.to_ideal)
            atom.site, atom.type, atom.kelvin = site, other.type, other.kelvin
            used, entry = used + np.uint64(1), other.next


@kernel
def _first_atoms(atoms: np.ndarray, count: int) -> np.ndarray:
    starts, reached = np.zeros(count + 1, np.uint32), np.uint32(0)
    for row in range(len(atoms)):
        starts[np.uint32(atoms[row].site + 1)] = row + 1
    for site in range(len(starts)):
        reached = max(reached, starts[site])
        starts[site] = reached
    return starts
