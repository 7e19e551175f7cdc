"""Each atom type's enrichment at loops, lines and voids. The root tells the ranks where those are, and they count."""

import numpy as np

from ..crystal.lattice import Lattice, cell_block
from ..crystal.neighbours import nearest_within
from ..crystal.vacuum import unsplit
from ..defects.gas import count_types
from ..defects.occupancy import Occupancy
from ..frame import Frame
from ..frame.study_tables import ENRICHMENT, PLACES
from ..history.by_frame import ratio
from ..loops.census import Vacancies
from ..ranks import Ranks

BESIDE = 1.25  # NN; takes in the first shell of atoms, and in BCC the second
CELLS = 2  # about a place, on whose sites those atoms lie
PLACE = np.dtype([("position", "f8", 3), ("kind", "i8")])  # in Å, and its index in PLACES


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


def find_enrichment(occupancy: Occupancy, types: tuple[int, ...], places: np.ndarray, ranks: Ranks) -> np.ndarray:
    """Collective. ENRICHMENT rows for those of ``types`` that have atoms, if several do. ``places`` are the root's."""
    atoms, lattice = occupancy.source, occupancy.lattice
    highest = max(ranks.all_gather(0 if atoms.types is None else int(atoms.types.max(initial=0))))
    totals = count_types(atoms, highest, ranks)
    present = np.intersect1d(types, np.flatnonzero(totals))
    if len(present) < 2:
        return ENRICHMENT.empty()
    cells = np.rint((places["position"] - lattice.origin) @ lattice.inverse).astype(np.int64)
    place, rank = occupancy.windows.meeting(np.stack([cells - CELLS, cells + CELLS + 1], axis=1))
    places, counts = ranks.exchange(places[place], rank), np.zeros((len(PLACES), highest + 1), np.int64)
    if len(places):
        positions, own_types = _atoms_about(places["position"], occupancy)
        nearest = nearest_within(lattice.box, positions, places["position"], BESIDE * lattice.spacing)
        np.add.at(counts, (places["kind"][nearest[nearest >= 0]], own_types[nearest >= 0]), 1)
    counts = ranks.sum(counts)[:, present]
    counts[0] = totals[present] - counts.sum(axis=0)
    shares = ratio(counts, counts.sum(axis=1, keepdims=True))
    return ENRICHMENT.build(
        counts.size,
        place=np.repeat(PLACES, len(present)),
        type=np.tile(present, len(PLACES)),
        atoms=counts.ravel(),
        enrichment=ratio(shares, shares[0]).ravel(),
    )


def _atoms_about(points: np.ndarray, occupancy: Occupancy) -> tuple[np.ndarray, np.ndarray]:
    """The positions and types of the atoms on this rank's sites that may be beside some points."""
    atoms, lattice, loose, kinds = occupancy.source, occupancy.lattice, occupancy.loose, occupancy.grid.basis_count
    cells = np.rint((points - lattice.origin) @ lattice.inverse)
    steps = np.repeat(cell_block(CELLS), kinds, axis=0)
    step_basis = np.resize(np.arange(kinds), (kinds, len(steps)))
    is_near = np.zeros(len(occupancy.occupants) + 1, bool)  # the last entry stands for other ranks' sites
    is_near[occupancy.window.slots_about(cells, np.zeros(len(cells)), np.array([steps] * kinds), step_basis)] = True
    entries = occupancy.occupants[is_near[:-1]]
    rows = entries[entries > 0] - 1
    loose = loose.take(np.flatnonzero(is_near[loose["slot"]]))
    assert atoms.types is not None
    positions = unsplit(atoms.positions.take(rows, axis=0), atoms.box, lattice.box)
    loose_positions = lattice.positions(loose["cell"], loose["basis"]) + loose["offset"]
    return np.vstack([positions, loose_positions]), np.append(atoms.types[rows], loose["type"])
