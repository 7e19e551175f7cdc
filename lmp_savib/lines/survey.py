"""Each rank's part of the line stage. The root gets pieces of line, point defects and disordered cells, and no atom."""

from dataclasses import dataclass

import numpy as np

from ..crystal.box import Atoms
from ..crystal.lattice import Lattice
from ..defects.occupancy import Occupancy, subdomain_in
from ..ranks import Ranks
from . import thresholds
from .binning import box_temperature, cells_of, needed_atoms
from .chunks import PIECE, Chunks, Findings
from .mesh import Block, Mesh


@dataclass(frozen=True, eq=False)
class Survey:
    """On the root, in an order that depends on the positions alone."""

    mesh: Mesh
    pieces: np.ndarray  # PIECE rows
    defects: np.ndarray  # (N, 4) position in Å and excess, as ``kernels.point_defects`` gives them
    cells: np.ndarray  # (M, 6) those that are disordered or hot; their disorder, kelvin or NaN, and colliding atoms
    faults: np.ndarray  # (F, 5) for each plane in each cell: its middle in points, the plane, and the area in Å²
    kelvin: float  # of the box, or NaN


def survey(atoms: Atoms, occupancy: Occupancy, lattice_types: tuple[int, ...] | None, ranks: Ranks) -> Survey:
    """Collective."""
    lattice = occupancy.lattice
    mesh = Mesh.over(lattice)
    block = Block.of(mesh, lattice.box, subdomain_in(atoms, lattice), ranks)
    parts = [_marked_cells(sites, lattice, mesh) for sites in (occupancy.sites, occupancy.strained)]
    active = block.disturbed(np.concatenate(parts))
    del parts
    found: list[Findings] = [(np.zeros(0, PIECE), np.zeros((0, 4)), np.zeros((0, 6)), np.zeros((0, 5)))]
    if not ranks.sum(np.array([int(active.any())]))[0]:
        return Survey(mesh, *found[0], np.nan)

    rows = needed_atoms(atoms, lattice, lattice_types, block, block.needed(active))
    kelvin = box_temperature(atoms, ranks)
    chunks = Chunks(block, active, rows, lattice, kelvin)
    found += [chunks.examine(low, high) for low, high in chunks.bounds()]
    pieces, defects, cells, faults = (
        ranks.gather(np.concatenate(part, dtype=part[0].dtype)) for part in zip(*found, strict=True)
    )
    pieces = pieces.take(np.lexsort([pieces["is_split"], pieces["triangle"], *pieces["cube"].T]))
    defects[:, :3] = lattice.box.wrap(mesh.positions(defects[:, :3]))
    defects, faults = defects.round(4), faults[np.lexsort(faults.round(6).T)]
    return Survey(mesh, pieces, defects[np.lexsort(defects.T)], cells[np.lexsort(cells.T[:3])], faults, kelvin)


def _marked_cells(sites: np.ndarray, lattice: Lattice, mesh: Mesh) -> np.ndarray:
    """(N, 3) the cell of each atom among SITES rows, as often as it counts."""
    offsets, counts = sites["offset"].astype(float), (sites["type"] > 0).astype(int)
    if lattice.structure.faults:
        counts *= 1 + 2 * (np.einsum("ni,ni->n", offsets, offsets) > (thresholds.FAULT_OFFSET * lattice.spacing) ** 2)
    offsets += lattice.positions(sites["cell"], sites["basis"])
    return np.repeat(cells_of(offsets, mesh), counts, axis=0)
