"""The Frenkel pairs that a melt's pressure makes on a rigid lattice.

Straightening takes the pressure wave out with every other bend. But the peak number of pairs that papers give for a
cascade is that of plain Wigner-Seitz analysis, and can be three times as high. So a melt's cluster keeps those pairs.
"""

import numpy as np

from lmp_savib.analysis.lattice.samples import on_lattice
from lmp_savib.analysis.occupancy.assignment import locate
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.groups import group_mean
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.core.ranks import Ranks

from .melts import shock_balls


def with_strain_pairs(melts: np.ndarray, occupancy: Occupancy, ranks: Ranks) -> np.ndarray:
    """Collective. Fill in ``strain_pairs`` of the root's MELTS rows."""
    bend = occupancy.bend
    if not bend or not ranks.broadcast(not melts["frozen"].all()):
        return melts
    melt_of_cell, shifts = ranks.broadcast(_surroundings(melts, occupancy) if ranks.is_root else (np.zeros(0),) * 2)
    atoms, straight = occupancy.real_atoms, occupancy.source.positions
    melt_of_atom = melt_of_cell[bend.nodes.cells_of(straight)]
    rows = np.flatnonzero(melt_of_atom >= 0)
    rows = rows[on_lattice(atoms, rows, occupancy.lattice_types)]
    melt, real = melt_of_atom[rows], atoms.positions.take(rows, axis=0)
    rigid, straightened = (
        _extra_atoms(positions, melt, len(shifts), occupancy, ranks)
        for positions in (real - shifts[melt], straight.take(rows, axis=0))
    )
    hot = np.flatnonzero(~melts["frozen"])
    firsts, melts = hot[np.unique(melts["melt"][hot], return_index=True)[1]], melts.copy()
    melts["strain_pairs"][firsts] = np.maximum(rigid - straightened, 0)[: len(firsts)]
    return melts


def _surroundings(melts: np.ndarray, occupancy: Occupancy) -> tuple[np.ndarray, np.ndarray]:
    """Return the hot melt whose shock reaches each cell of the nodes, or -1, and each melt's mean shift there."""
    assert occupancy.bend
    nodes, (centres, radii) = occupancy.bend.nodes, shock_balls(melts, occupancy.lattice)
    cells = nodes.all_cells()
    middles, melt_of_cell = nodes.middles(cells), np.full(cells[-1] + 1, -1, np.int32)
    melt, cell = periodic_pairs(occupancy.lattice.box, centres, middles, radii)
    melt_of_cell[cells[cell]] = melt
    reached = np.flatnonzero(melt_of_cell[cells] >= 0)
    u = middles[reached] - occupancy.bend.straightened(middles[reached])
    return melt_of_cell, group_mean(u, np.ones(len(u)), melt_of_cell[cells[reached]], len(centres))


def _extra_atoms(positions: np.ndarray, melt: np.ndarray, count: int, occupancy: Occupancy, ranks: Ranks) -> np.ndarray:
    """Collective. Count for each melt the atoms that find their nearest site taken."""
    cells, basis, _ = locate(positions, occupancy.lattice)
    keys = occupancy.grid.site_numbers(cells, basis) * count + melt
    keys = np.sort(ranks.exchange(keys, np.maximum(occupancy.subgrids.owners(cells), 0)) if ranks.size > 1 else keys)
    return ranks.sum(np.bincount(keys[1:][np.diff(keys) == 0] % count, minlength=count))
