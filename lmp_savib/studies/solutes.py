"""Each atom type's enrichment at loops, lines and voids. The root tells the ranks where those are, and they count."""

import numpy as np

from ..crystal.box import Atoms
from ..crystal.lattice import Lattice
from ..crystal.neighbours import nearest_within
from ..defects.gas import count_types
from ..defects.occupancy import subdomain_in
from ..frame import Frame
from ..frame.study_tables import ENRICHMENT, PLACES
from ..history.by_frame import ratio
from ..lines.binning import atoms_in_cells
from ..lines.mesh import Block, Mesh
from ..loops.bent import Vacancies
from ..loops.rims import line_points
from ..ranks import Ranks

BESIDE = 1.25  # NN; takes in the first shell of atoms, and in BCC the second


def places_of(frame: Frame, vacancies: Vacancies, lattice: Lattice) -> np.ndarray:
    """(N, 4) points in Å on the rims, other lines and voids, and their index in PLACES."""
    lines, contours = frame.dislocation_lines, frame.contours
    unlined = ~np.isin(frame.loops["id"], lines["loop"])[contours["loop"]]  # too small for a line
    in_void = np.append(frame.clusters["morphology"] == "void", False)[vacancies.clusters]
    parts = (
        (line_points(frame, lattice), np.where(lines["loop"] >= 0, 1, 2)[frame.dislocation_points["line"]]),
        (lattice.box.wrap(contours["start"][unlined].astype(float)), 1),
        (vacancies.positions[in_void], 3),
    )
    return np.vstack([np.column_stack([points, np.broadcast_to(kind, len(points))]) for points, kind in parts])


def find_enrichment(
    atoms: Atoms, types: tuple[int, ...], places: np.ndarray, lattice: Lattice, ranks: Ranks
) -> np.ndarray:
    """Collective. ENRICHMENT rows for those of ``types`` that have atoms, if several do. ``places`` are the root's."""
    highest = max(ranks.all_gather(0 if atoms.types is None else int(atoms.types.max(initial=0))))
    totals = count_types(atoms, highest, ranks)
    present = np.intersect1d(types, np.flatnonzero(totals))
    if len(present) < 2:
        return ENRICHMENT.empty()
    mesh = Mesh.over(lattice)
    block = Block.of(mesh, lattice.box, subdomain_in(atoms, lattice), ranks)
    places = block.spread(places, mesh.cells_of(mesh.places(places[:, :3])), 2)
    counts = np.zeros((len(PLACES), highest + 1), np.int64)
    for rows, positions in atoms_in_cells(atoms, lattice, block, block.around(places[:, :3])) if len(places) else ():
        assert atoms.types is not None
        nearest = nearest_within(lattice.box, positions, places[:, :3], BESIDE * lattice.spacing)
        np.add.at(counts, (places[nearest[nearest >= 0], 3].astype(int), atoms.types[rows[nearest >= 0]]), 1)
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
