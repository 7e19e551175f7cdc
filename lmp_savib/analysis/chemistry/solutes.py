"""Measures each atom type's enrichment at loops, at other lines and at voids.

The root lists *places*, which are points on those defects, and sends each to the ranks near it. These count every atom
beside a place once, for the kind of its nearest place. All other atoms are the matrix.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.loops.census import Vacancies
from lmp_savib.analysis.occupancy.blocks import OwnAtoms, own_atoms
from lmp_savib.analysis.occupancy.numbering import Numbering, slot_of
from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import (
    Matrix,
    Vector,
    as_matrix,
    minus,
    offset_from_whole,
    plus,
    row_of,
    squared,
    turned,
    vector_of,
)
from lmp_savib.core.lattice import Lattice, cell_block
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import ratio
from lmp_savib.frame import Frame
from lmp_savib.frame.study_tables import ENRICHMENT, PLACES

from .present_types import present_types
from .thresholds import ENRICHMENT_CELLS, ENRICHMENT_REACH, LARGEST_SITE_OFFSET

PLACE = np.dtype([("position", "f8", 3), ("kind", "i8")])  # the position is in Å, and the kind is an index in PLACES
_MATRIX, _LOOPS, _NETWORK, _VOIDS = range(len(PLACES))

# An atom's nearest place so far is kept in 16 bits: its closeness in the upper 14, and its kind in the lowest 2.
_KIND_BITS = 2
_KIND_MASK = (1 << _KIND_BITS) - 1
_CLOSEST = (1 << 14) - 1


class _Search(NamedTuple):
    """A search holds the S steps from a cell to the sites about it, and what a kernel needs to know of the box."""

    cells: np.ndarray  # (S, 3) the cell that each step ends in
    basis: np.ndarray  # (S,) the site of that cell that it ends on
    ways: np.ndarray  # (S, 3) the steps in Å
    near_steps: np.ndarray  # (S + 1,) scratch space for the steps to the sites near one place
    near_entries: np.ndarray  # (S,) the same for those sites' entries in ``occupants``
    to_periods: Matrix  # from Å to box lengths, or to 0 along an open axis
    cell: Matrix  # the box vectors, Å
    spacing: float  # NN in Å


def places_of(frame: Frame, vacancies: Vacancies, lattice: Lattice) -> np.ndarray:
    """Return a PLACE row for each point of a grain's lines and small loops, and for each vacancy of its voids."""
    lines, points, contours = frame.dislocation_lines, frame.dislocation_points, frame.contours
    unlined = ~np.isin(frame.loops["id"], lines["loop"])[contours["loop"]]  # of loops that are too small for a line
    in_void = np.append(frame.clusters["morphology"] == "void", False)[vacancies.clusters]
    parts = (
        (points["position"], np.where(lines["loop"] >= 0, _LOOPS, _NETWORK)[points["line"]]),
        (contours["start"][unlined], _LOOPS),
        (vacancies.positions[in_void], _VOIDS),
    )
    places = np.zeros(sum(len(positions) for positions, _ in parts), PLACE)
    places["position"] = lattice.box.wrap(np.vstack([positions for positions, _ in parts]))
    places["kind"] = np.concatenate([np.broadcast_to(kind, len(positions)) for positions, kind in parts])
    return places


def find_enrichment(
    occupancies: list[Occupancy], types: tuple[int, ...], places: list[np.ndarray], ranks: Ranks, team: Ranks
) -> np.ndarray:
    """Return an ENRICHMENT row for each kind of place and each of the ``types`` that has atoms. Collective.

    There are no rows unless several types have atoms. The ``occupancies`` are the grains of this rank and its ``team``,
    and ``places`` holds PLACE rows for each. Any of a grain's ranks may give those.
    """
    present, totals = present_types(occupancies, types, ranks)
    if len(present) < 2:
        return ENRICHMENT.empty()
    counts = np.zeros((len(PLACES), present[-1] + 2), np.int64)  # the last column stands for all higher types
    with ranks.apart(team):
        for occupancy, its_places in zip(occupancies, places, strict=True):
            if len(nearby := _places_near_own_sites(its_places, occupancy)):
                _count_beside(nearby, occupancy, counts)
    counts = ranks.sum(counts)[:, present]
    counts[_MATRIX] = totals - counts[_LOOPS:].sum(axis=0)
    shares = ratio(counts, counts.sum(axis=1, keepdims=True))
    return ENRICHMENT.build(
        counts.size,
        place=np.repeat(PLACES, len(present)),
        type=np.tile(present, len(PLACES)),
        atoms=counts.ravel(),
        enrichment=ratio(shares, shares[_MATRIX]).ravel(),
    )


def _places_near_own_sites(places: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return all ranks' PLACE rows that lie near this rank's sites, moved into the straightened crystal. Collective."""
    if occupancy.bend:
        places = places.copy()
        places["position"] = occupancy.bend.straightened(places["position"])
    return occupancy.nearby(places, places["position"], ENRICHMENT_CELLS)


def _count_beside(places: np.ndarray, occupancy: Occupancy, counts: np.ndarray) -> None:
    """Add this rank's atoms beside the ``places`` to ``counts`` (kinds, types), by the kind of the nearest place."""
    atoms, lattice = occupancy.source, occupancy.lattice
    cells = (places["position"] - lattice.origin) @ lattice.inverse
    homes = np.rint(cells)
    basis_count = occupancy.grid.basis_count
    step_cells = np.repeat(cell_block(ENRICHMENT_CELLS), basis_count, axis=0)
    step_basis = np.resize(np.arange(basis_count), len(step_cells))
    search = _Search(
        cells=step_cells.astype(float),
        basis=step_basis,
        ways=lattice.positions(step_cells, step_basis) - lattice.origin,
        near_steps=np.empty(len(step_cells) + 1, np.int64),
        near_entries=np.empty(len(step_cells), np.int64),
        to_periods=as_matrix(atoms.box.inverse * atoms.box.periodic),
        cell=as_matrix(atoms.box.cell),
        spacing=lattice.spacing,
    )
    # Few entries of this are ever touched, and untouched pages of zeros take no memory.
    nearest = np.zeros(len(atoms.positions) + len(occupancy.irregular), np.uint16)
    own, slots = own_atoms(occupancy), occupancy.subgrid.numbering
    _count_nearest(places, homes, (homes - cells) @ lattice.vectors, search, slots, own, nearest, counts)


@kernel(_nrt=False)
def _count_nearest(
    places: np.ndarray, homes: np.ndarray, to_homes: np.ndarray, search: _Search, slots: Numbering, own: OwnAtoms,
    nearest: np.ndarray, counts: np.ndarray,
) -> None:  # fmt: skip
    """Visit the atoms within ENRICHMENT_REACH of each place, and count each for the nearest place that reaches it.

    ``homes`` (N, 3) are the places' nearest cells, and ``to_homes`` (N, 3) lead there in Å. ``nearest`` has a zero for
    each of this rank's atoms, and then for each of its irregular rows.
    """
    reach = ENRICHMENT_REACH * search.spacing
    positions, types, irregular = own.positions, own.types, own.irregular
    for n in range(len(places)):
        place, to_home = vector_of(places[n].position), row_of(to_homes, n)
        for k in range(_list_sites(row_of(homes, n), to_home, search, slots, own.occupants)):
            step, entry = search.near_steps[k], search.near_entries[k]
            while entry:
                if entry > 0:
                    row, atom_type, entry = np.uint64(entry - 1), types[np.uint64(entry - 1)], 0
                    way = minus(row_of(positions, row), place)
                    turns = turned(way, search.to_periods)
                    way = minus(way, turned(minus(turns, offset_from_whole(turns)), search.cell))
                else:
                    atom = irregular[np.uint64(~entry)]
                    row, atom_type, entry = np.uint64(len(positions) + ~entry), atom.type, atom.next
                    way = plus(plus(to_home, row_of(search.ways, step)), vector_of(atom.offset))
                if squared(way) < reach**2:
                    _keep_if_nearer(row, atom_type, 1 - squared(way) / reach**2, places[n].kind, nearest, counts)


@inner(forceinline=True, _nrt=False)
def _list_sites(home: Vector, to_home: Vector, search: _Search, slots: Numbering, occupants: np.ndarray) -> int:
    """List in ``search`` the sites whose atoms may be beside one place, and return their number."""
    reach = (ENRICHMENT_REACH + LARGEST_SITE_OFFSET) * search.spacing
    used = np.uint64(0)
    for step in range(np.uint64(len(search.ways))):
        search.near_steps[used] = step
        used += np.uint64(squared(plus(to_home, row_of(search.ways, step))) < reach**2)
    for k in range(used):
        step = search.near_steps[k]
        slot = int(slot_of(plus(home, row_of(search.cells, step)), search.basis[step], slots))
        search.near_entries[k] = occupants[slot] if slot >= 0 else 0
    return int(used)


@inner(forceinline=True, _nrt=False)
def _keep_if_nearer(
    row: int, atom_type: int, closeness: float, kind: int, nearest: np.ndarray, counts: np.ndarray
) -> None:
    """Move an atom's count to the ``kind`` of a place, if that is the nearest place so far.

    ``closeness`` runs from 0 at the edge of the reach to 1 at the place. An atom starts with kind 0, the matrix, so the
    counts of that kind only fall, and mean nothing.
    """
    offered = (int(closeness * _CLOSEST) << _KIND_BITS) | kind
    if offered > nearest[row]:
        column = min(atom_type, counts.shape[1] - 1)
        counts[nearest[row] & _KIND_MASK, column] -= 1
        counts[kind, column] += 1
        nearest[row] = offered
