"""Collects the atoms on a block of sites, from whichever ranks own them.

A block is a box of primitive cells that is searched at once. It may reach across the faces of the periodic box, or hold
that several times over. A step to a neighbour always adds the same to a site's number in a block, so kernels need no
neighbour list.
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
    minus,
    offset_from_whole,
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
from .occupants import Occupancy
from .speeds import kelvin_factors

# An atom on a block's ``site``. Its offset x, y, z from there is in NN, in the ideal crystal.
ATOM = np.dtype([("site", "i4"), ("x", "f4"), ("y", "f4"), ("z", "f4"), ("kelvin", "f4"), ("type", "i4")], align=True)
_PREFETCH_AHEAD = 24  # sites; memory is asked for an atom this long before it is needed


class Block(NamedTuple):
    """A block holds the atoms on the sites of a box of cells.

    Site b of the block's cell (i, j, k) has the number ``((b * shape[0] + i) * shape[1] + j) * shape[2] + k``.
    """

    low: np.ndarray  # (3,) its first cell
    shape: np.ndarray  # (3,) its size in cells
    deltas: np.ndarray  # (B, S) what each of the ideal crystal's steps adds to a site's number
    atoms: np.ndarray  # ATOM rows, in the order of their sites
    starts: np.ndarray  # (sites + 1,) the row of each site's first atom; its last is before the next site's first


# Takes a block's number and the block without atoms, and returns for each site whether its atoms are needed
Wanted = Callable[[int, Block], np.ndarray]


class _Geometry(NamedTuple):
    """This holds what a kernel needs to turn an atom's position into its offset from its site."""

    origin: Vector  # of the lattice, Å
    inverse: Matrix  # from Å to cells
    vectors: Matrix  # from cells to Å
    to_ideal: Matrix  # from Å to NN in the ideal crystal
    # The rest bring a slab that lies across a periodic face into one piece.
    cut_origin: Vector  # Å, the corner of the lattice's box, which lies in the vacuum
    to_cut: Matrix  # from Å to box lengths along the periodic axes that vacuum has opened, and to 0 along the others
    cell: Matrix  # the box vectors, Å


class OwnAtoms(NamedTuple):
    """This holds what a rank knows of the atoms on its sites, in a form that kernels can take."""

    occupants: np.ndarray  # (slots,) as in Occupancy
    irregular: np.ndarray  # IRREGULAR rows
    positions: np.ndarray  # (N, 3) Å, straightened
    types: np.ndarray  # (N,); empty if all are 1
    velocities: np.ndarray  # (N, 3); empty if the velocities or the masses are not known
    kelvin_factors: np.ndarray  # for each type, from a squared speed to K
    basis: np.ndarray  # (B, 3) the sites of a cell, in cells


class Blocks:
    """This hands out one rank's blocks, each when it is needed. Making it is collective, and filling a block is not."""

    def __init__(self, occupancy: Occupancy, boxes: np.ndarray, wanted: Wanted, ranks: Ranks) -> None:
        """Fetch the atoms that other ranks have on the ``wanted`` sites of all blocks. Collective.

        ``boxes`` (N, 2, 3) hold each block's first cell, and the one past its last.
        """
        self._boxes = boxes
        self._ideal = ideal_of(occupancy.lattice.structure)
        self._source = occupancy.subgrid.numbering, _geometry_of(occupancy), own_atoms(occupancy)
        self._whole = occupancy.grid.whole.numbering
        self._foreign = self._fetch_foreign_atoms(occupancy, wanted, ranks) if ranks.size > 1 else {}

    def bare(self, number: int) -> Block:
        """Return the block of this ``number``, without any atoms."""
        low, high = self._boxes[number]
        step_basis = self._ideal.step_basis
        n0, n1, n2 = (high - low).tolist()
        deltas = self._ideal.step_cells @ (n1 * n2, n2, 1) + (step_basis - step_basis[:, :1]) * (n0 * n1 * n2)
        return Block(low, high - low, deltas, np.zeros(0, ATOM), np.zeros(0, np.uint32))

    def filled(self, number: int, bare: Block, wanted: np.ndarray) -> Block:
        """Return a ``bare`` block with the atoms of the sites for which ``wanted`` (sites,) is true.

        Each block can be filled only once, since the atoms from other ranks are then let go.
        """
        atoms = _collect_atoms(self._boxes[number], wanted, *self._source)
        if foreign := self._foreign.pop(number, None):
            atoms = joined_rows((atoms, *foreign), ATOM)
            atoms = atoms.take(np.argsort(atoms["site"], kind="stable"))
        return Block(bare.low, bare.shape, bare.deltas, atoms, _first_atoms(atoms, len(wanted)))

    def on_grid(self, sites: np.ndarray, block: Block) -> np.ndarray:
        """Return the numbers on the grid of ``sites`` (N,), which are given by their numbers in a ``block``."""
        return _on_grid(sites.astype(np.uint32), block.low, block.shape, self._whole)

    def _fetch_foreign_atoms(self, occupancy: Occupancy, wanted: Wanted, ranks: Ranks) -> dict[int, list[np.ndarray]]:
        """Return by each block's number the ATOM rows that other ranks have in it, an array from each. Collective."""
        request, masks = self._ask_other_ranks(occupancy, wanted, ranks)
        corners = request.received[:, 1:].reshape(-1, 2, 3).copy()
        answers = [_collect_atoms(box, mask, *self._source) for box, mask in zip(corners, masks, strict=True)]
        counts = np.array(list(map(len, answers)), np.int64)
        atoms = joined_rows(answers, ATOM)
        del answers  # frees their memory before the reply needs more
        atoms = request.reply(atoms, counts)
        numbers, counts = request.reply(np.column_stack([request.received[:, 0], counts])).T
        found: dict[int, list[np.ndarray]] = {}
        for number, part in zip(numbers.tolist(), np.split(atoms, np.cumsum(counts)), strict=False):
            found.setdefault(number, []).append(part)
        return found

    def _ask_other_ranks(
        self, occupancy: Occupancy, wanted: Wanted, ranks: Ranks
    ) -> tuple[Request, Iterator[np.ndarray]]:
        """Ask the other ranks for their parts of the blocks. Collective.

        A question holds a block's number and its two corners, and is followed by a bit for each site. Return the
        request, and for each question that this rank has received, which sites are wanted.
        """
        box, holder = occupancy.subgrids.meeting(self._boxes)
        box, holder = box[holder != ranks.rank], holder[holder != ranks.rank]
        request = Request(np.column_stack([box, self._boxes[box].reshape(-1, 6)]), holder, ranks)
        packed = {number: np.packbits(wanted(number, self.bare(number))) for number in np.unique(box).tolist()}
        masks = [packed[number] for number in box.tolist()]  # in the order of their holders
        lengths = np.bincount(holder, list(map(len, masks)), ranks.size).astype(np.int64)
        bits = ranks.deliver(joined_rows(masks, np.dtype(np.uint8)), lengths)

        corners = request.received[:, 1:].reshape(-1, 2, 3)
        site_counts = np.ptp(corners, axis=1).prod(axis=1) * occupancy.grid.basis_count
        byte_counts = (site_counts + 7) // 8
        parts = zip(np.split(bits, np.cumsum(byte_counts)), site_counts, strict=False)
        return request, (np.unpackbits(part, count=count).view(bool) for part, count in parts)


def _geometry_of(occupancy: Occupancy) -> _Geometry:
    """Return the lattice and the box of an occupancy as tuples, for kernels."""
    lattice, box = occupancy.lattice, occupancy.source.box
    to_cut = lattice.box.inverse * (np.array(box.periodic) & ~np.array(lattice.box.periodic))
    origin, cut_origin, _ = as_matrix(np.array([lattice.origin, lattice.box.origin, box.origin]))
    return _Geometry(
        origin=origin,
        inverse=as_matrix(lattice.inverse),
        vectors=as_matrix(lattice.vectors),
        to_ideal=as_matrix(to_ideal(lattice)),
        cut_origin=cut_origin,
        to_cut=as_matrix(to_cut),
        cell=as_matrix(box.cell),
    )


def own_atoms(occupancy: Occupancy) -> OwnAtoms:
    """Return the arrays that describe the atoms on this rank's sites, for kernels."""
    atoms, factors = occupancy.source, kelvin_factors(occupancy.source)
    types = np.zeros(0, np.int32) if atoms.types is None else atoms.types
    velocities = atoms.velocities if len(factors) else np.zeros((0, 3))
    arrays = atoms.positions, types, velocities, factors, np.array(occupancy.lattice.structure.basis, float)
    return OwnAtoms(occupancy.occupants, occupancy.irregular, *map(as_read_only, arrays))


def as_read_only(array: np.ndarray | None) -> np.ndarray:
    """Return a contiguous view of an array that cannot be written to.

    Otherwise numba would compile a kernel once for arrays that can be written to, and again for those that cannot.
    """
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@kernel
def _on_grid(sites: np.ndarray, low: np.ndarray, shape: np.ndarray, whole: Numbering) -> np.ndarray:
    """Return the numbers on the ``whole`` grid of ``sites`` (N,) of the block with this first cell and shape."""
    numbers = np.empty(len(sites), np.int64)
    n0, n1, n2 = np.uint32(shape[0]), np.uint32(shape[1]), np.uint32(shape[2])
    for n in range(len(sites)):
        row, k = divmod(sites[n], n2)
        plane, j = divmod(np.uint32(row), n1)
        basis, i = divmod(np.uint32(plane), n0)
        numbers[n] = slot_of((float(i + low[0]), float(j + low[1]), float(k + low[2])), basis, whole)
    return numbers


@kernel
def _collect_atoms(
    box: np.ndarray, wanted: np.ndarray, slots: Numbering, geometry: _Geometry, own: OwnAtoms
) -> np.ndarray:
    """Return ATOM rows for the atoms that this rank has on the ``wanted`` sites of a ``box`` (2, 3) of cells."""
    sites, entries = np.empty(len(wanted) + 1, np.int32), np.empty(len(wanted) + 1, np.int32)
    row = np.empty(box[1, 2] - box[0, 2], np.int32)
    used, count = _list_own_sites(box, wanted, slots, own, row, sites, entries)
    found = np.empty(count, ATOM)
    _write_atom_rows(sites[:used], entries, len(wanted) // len(own.basis), geometry, own, found)
    return found


@inner(_nrt=False)
def _list_own_sites(
    box: np.ndarray, wanted: np.ndarray, slots: Numbering, own: OwnAtoms, row: np.ndarray, sites: np.ndarray,
    entries: np.ndarray,
) -> tuple[int, int]:  # fmt: skip
    """List in ``sites`` the wanted sites of a box that this rank owns, and in ``entries`` their ``occupants``.

    Return the number of those sites, and that of their atoms. ``row`` is scratch space for the slots of one row of
    cells.
    """
    occupants, irregular = own.occupants, own.irregular
    word = np.uint64  # an unsigned index spares numba the test for a negative one
    used, first, count = word(0), word(0), 0
    lowest = float(box[0, 2])
    # Find the slots of the wanted sites, a row of cells at a time. ``first`` is the number of the row's first site.
    for b in range(len(own.basis)):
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
    # Replace each slot by its entry. The slots of a row lie far apart in memory, so they are fetched ahead.
    for n in range(used):
        prefetch(occupants, entries[min(n + word(_PREFETCH_AHEAD), used - word(1))])
        entries[n] = occupants[np.uint32(entries[n])]
    # Count the atoms, following each chain of irregular ones.
    for n in range(used):
        entry, count = entries[n], count + (entries[n] > 0)
        while entry < 0:
            entry, count = irregular[np.uint32(~entry)].next, count + 1
    return np.int64(used), count  # type: ignore[return-value]


@inner(_nrt=False)
def _write_atom_rows(
    sites: np.ndarray, entries: np.ndarray, cells: int, geometry: _Geometry, own: OwnAtoms, found: np.ndarray
) -> None:
    """Write into ``found`` an ATOM row for each atom on the ``sites``, whose ``entries`` are from ``occupants``.

    ``cells`` is the number of the block's cells, so a site from that number on is the second of its cell.
    """
    irregular, positions, types = own.irregular, own.positions, own.types
    velocities, factors = own.velocities, own.kelvin_factors
    last_basis = row_of(own.basis, len(own.basis) - 1)
    used = np.uint64(0)
    is_cut = squared(geometry.to_cut[0]) + squared(geometry.to_cut[1]) + squared(geometry.to_cut[2]) > 0
    for n in range(np.uint64(len(sites))):
        site, entry = sites[n], entries[n]
        coming = entries[min(n + np.uint64(_PREFETCH_AHEAD), np.uint64(len(sites) - 1))]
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
            x, y, z = turned(offset_from_whole(minus(place, last_basis) if site >= cells else place), geometry.vectors)
            # Round as an irregular atom's offset is rounded, since which atoms are irregular depends on the ranks.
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
    """Return (count + 1,) the row at which each of ``count`` sites starts in ``atoms``, which are sorted by site."""
    starts, reached = np.zeros(count + 1, np.uint32), np.uint32(0)
    for row in range(len(atoms)):
        starts[np.uint32(atoms[row].site + 1)] = row + 1
    for site in range(len(starts)):
        reached = max(reached, starts[site])
        starts[site] = reached
    return starts
