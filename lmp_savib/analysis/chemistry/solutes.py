"""Each atom type's enrichment at loops, lines and voids. The root tells the ranks where those are, and they count."""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.gas.detect import count_types
from lmp_savib.analysis.loops.census import Vacancies
from lmp_savib.analysis.occupancy.blocks import OwnAtoms, own_atoms
from lmp_savib.analysis.occupancy.numbering import Numbering, slot_of
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import (
    Matrix,
    Vector,
    as_matrix,
    beyond_whole,
    minus,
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

BESIDE = 1.25  # NN; takes in the first shell of atoms, and in BCC the second
CELLS = 2  # about a place, on whose sites those atoms lie
FROM_SITE = 0.8  # NN; no atom is further from its nearest site
_CLOSEST = 16383  # fits 14 bits
PLACE = np.dtype([("position", "f8", 3), ("kind", "i8")])  # in Å, and its index in PLACES


class _Search(NamedTuple):
    """The steps from a cell to the sites about it, and the box."""

    cells: np.ndarray  # (S, 3)
    basis: np.ndarray  # (S,)
    ways: np.ndarray  # (S, 3) Å
    near_steps: np.ndarray  # (S + 1,) room for the steps to the sites near one place
    near_entries: np.ndarray  # (S,) and for those sites' ``occupants``
    to_periods: Matrix  # from Å to box lengths, or to 0 along an open axis
    cell: Matrix
    spacing: float


def places_of(frame: Frame, vacancies: Vacancies, lattice: Lattice) -> np.ndarray:
    """PLACE rows on the rims, other lines and voids."""
    lines, points, contours = frame.dislocation_lines, frame.dislocation_points, frame.contours
    unlined = ~np.isin(frame.loops["id"], lines["loop"])[contours["loop"]]  # too small for a line
    in_void = np.append(frame.clusters["morphology"] == "void", False)[vacancies.clusters]
    parts = (
        (points["position"], np.where(lines["loop"] >= 0, 1, 2)[points["line"]]),
        (contours["start"][unlined], 1),
        (vacancies.positions[in_void], 3),
    )
    places = np.zeros(sum(len(positions) for positions, _ in parts), PLACE)
    places["position"] = lattice.box.wrap(np.vstack([positions for positions, _ in parts]))
    places["kind"] = np.concatenate([np.broadcast_to(kind, len(positions)) for positions, kind in parts])
    return places


def find_enrichment(
    occupancies: list[Occupancy], types: tuple[int, ...], places: list[np.ndarray], ranks: Ranks, team: Ranks
) -> np.ndarray:
    """Collective. Return ENRICHMENT rows for those of ``types`` that have atoms, if several do.

    The ``occupancies`` are the grains of this rank and its ``team``. Any of a grain's ranks may have its ``places``.
    """
    sources = [occupancy.source for occupancy in occupancies]
    own = max((int(atoms.types.max(initial=0)) for atoms in sources if atoms.types is not None), default=0)
    highest = max(ranks.all_gather(own))
    totals = count_types(sources, highest, ranks)
    present = np.intersect1d(types, np.flatnonzero(totals))
    if len(present) < 2:
        return ENRICHMENT.empty()
    counts = np.zeros((len(PLACES), highest + 1), np.int64)
    with ranks.apart(team):
        for occupancy, its_places in zip(occupancies, places, strict=True):
            if len(nearby := _on_nearby_ranks(its_places, occupancy)):
                _count_beside(nearby, occupancy, counts)
    counts = ranks.sum(counts)[:, present]
    counts[0] = totals[present] - counts[1:].sum(axis=0)
    shares = ratio(counts, counts.sum(axis=1, keepdims=True))
    return ENRICHMENT.build(
        counts.size,
        place=np.repeat(PLACES, len(present)),
        type=np.tile(present, len(PLACES)),
        atoms=counts.ravel(),
        enrichment=ratio(shares, shares[0]).ravel(),
    )


def _on_nearby_ranks(places: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Collective. Return the PLACE rows that lie near this rank's sites, in the straightened crystal."""
    if occupancy.bend:
        places = places.copy()
        places["position"] = occupancy.bend.straightened(places["position"])
    return occupancy.nearby(places, places["position"], CELLS)


def _count_beside(places: np.ndarray, occupancy: Occupancy, counts: np.ndarray) -> None:
    """Add the atoms on this rank's sites to ``counts``, by the kind of the nearest place and by their type."""
    atoms, lattice = occupancy.source, occupancy.lattice
    cells = (places["position"] - lattice.origin) @ lattice.inverse
    homes, kinds = np.rint(cells), occupancy.grid.basis_count
    step_cells = np.repeat(cell_block(CELLS), kinds, axis=0)
    step_basis = np.resize(np.arange(kinds), len(step_cells))
    search = _Search(
        step_cells.astype(float),
        step_basis,
        lattice.positions(step_cells, step_basis) - lattice.origin,
        np.empty(len(step_cells) + 1, np.int64),
        np.empty(len(step_cells), np.int64),
        as_matrix(atoms.box.inverse * atoms.box.periodic),
        as_matrix(atoms.box.cell),
        lattice.spacing,
    )
    # Untouched pages of zeros take no memory.
    nearest = np.zeros(len(atoms.positions) + len(occupancy.irregular), np.uint16)
    own, slots = own_atoms(occupancy), occupancy.subgrid.numbering
    _count_nearest(places, homes, (homes - cells) @ lattice.vectors, search, slots, own, nearest, counts)


@kernel(_nrt=False)
def _count_nearest(
    places: np.ndarray, homes: np.ndarray, to_homes: np.ndarray, search: _Search, slots: Numbering, own: OwnAtoms,
    nearest: np.ndarray, counts: np.ndarray,
) -> None:  # fmt: skip
    reach, positions, types, irregular = BESIDE * search.spacing, own.positions, own.types, own.irregular
    for n in range(len(places)):
        place, to_home = vector_of(places[n].position), row_of(to_homes, n)
        for k in range(_list_sites(row_of(homes, n), to_home, search, slots, own.occupants)):
            step, entry = search.near_steps[k], search.near_entries[k]
            while entry:
                if entry > 0:
                    row, atom_type, entry = np.uint64(entry - 1), types[np.uint64(entry - 1)], 0
                    way = minus(row_of(positions, row), place)
                    turns = turned(way, search.to_periods)
                    way = minus(way, turned(minus(turns, beyond_whole(turns)), search.cell))
                else:
                    atom = irregular[np.uint64(~entry)]
                    row, atom_type, entry = np.uint64(len(positions) + ~entry), atom.type, atom.next
                    way = plus(plus(to_home, row_of(search.ways, step)), vector_of(atom.offset))
                if squared(way) < reach**2:
                    _offer(row, atom_type, 1 - squared(way) / reach**2, places[n].kind, nearest, counts)


@inner(forceinline=True, _nrt=False)
def _list_sites(home: Vector, to_home: Vector, search: _Search, slots: Numbering, occupants: np.ndarray) -> int:
    """List in ``search`` the sites whose atoms may be beside a place. Returns their number."""
    used, reach = np.uint64(0), (BESIDE + FROM_SITE) * search.spacing
    for step in range(np.uint64(len(search.ways))):
        search.near_steps[used] = step
        used += np.uint64(squared(plus(to_home, row_of(search.ways, step))) < reach**2)
    for k in range(used):
        step = search.near_steps[k]
        slot = int(slot_of(plus(home, row_of(search.cells, step)), search.basis[step], slots))
        search.near_entries[k] = occupants[slot] if slot >= 0 else 0
    return int(used)


@inner(forceinline=True, _nrt=False)
def _offer(row: int, atom_type: int, closeness: float, kind: int, nearest: np.ndarray, counts: np.ndarray) -> None:
    """``nearest`` has each atom's greatest closeness so far, with that place's kind in the last two bits.

    An atom that no place has had yet is of kind 0, the matrix, so the counts of that kind only fall.
    """
    offered = int(closeness * _CLOSEST) << 2 | kind
    if offered > nearest[row]:
        counts[nearest[row] & 3, atom_type] -= 1
        counts[kind, atom_type] += 1
        nearest[row] = offered
