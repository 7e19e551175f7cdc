"""Counts the false Frenkel pairs that the pressure of a thermal spike makes on a rigid lattice.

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
    """Return the root's MELTS rows with ``strain_pairs`` filled in, in the first row of each hot melt. Collective.

    That is how many more pairs the atoms about the melt make where they really are than they do when straightened.
    """
    bend = occupancy.bend
    if not bend or not ranks.broadcast(not melts["frozen"].all()):
        return melts
    melt_of_cell, shifts = ranks.broadcast(_shocked_cells(melts, occupancy) if ranks.is_root else (np.zeros(0),) * 2)

    atoms, straight = occupancy.real_atoms, occupancy.source.positions
    melt_of_atom = melt_of_cell[bend.nodes.cells_of(straight)]
    rows = np.flatnonzero(melt_of_atom >= 0)
    rows = rows[on_lattice(atoms, rows, occupancy.lattice_types)]
    melt, real = melt_of_atom[rows], atoms.positions.take(rows, axis=0)
    rigid_pairs = _count_extra_atoms(real - shifts[melt], melt, len(shifts), occupancy, ranks)
    straight_pairs = _count_extra_atoms(straight.take(rows, axis=0), melt, len(shifts), occupancy, ranks)

    hot = np.flatnonzero(~melts["frozen"])
    first_rows = hot[np.unique(melts["melt"][hot], return_index=True)[1]]
    melts = melts.copy()
    melts["strain_pairs"][first_rows] = np.maximum(rigid_pairs - straight_pairs, 0)[: len(first_rows)]
    return melts


def _shocked_cells(melts: np.ndarray, occupancy: Occupancy) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each cell between the bend's nodes, the hot melt whose shock reaches it, or -1.

    Also return (M, 3) the bend's mean displacement in Å over each hot melt's cells. A rigid lattice about the melt is
    taken to have moved by that much.
    """
    assert occupancy.bend
    nodes = occupancy.bend.nodes
    centres, radii = shock_balls(melts, occupancy.lattice)
    cells = nodes.all_cells()
    middles = nodes.centres(cells)
    melt, cell = periodic_pairs(occupancy.lattice.box, centres, middles, radii)
    melt_of_cell = np.full(cells[-1] + 1, -1, np.int32)
    melt_of_cell[cells[cell]] = melt
    reached = np.flatnonzero(melt_of_cell[cells] >= 0)
    u = middles[reached] - occupancy.bend.straightened(middles[reached])
    return melt_of_cell, group_mean(u, np.ones(len(u)), melt_of_cell[cells[reached]], len(centres))


def _count_extra_atoms(
    positions: np.ndarray, melt: np.ndarray, melt_count: int, occupancy: Occupancy, ranks: Ranks
) -> np.ndarray:
    """Count, for each melt, the atoms that find their nearest site taken by another of its atoms. Collective.

    ``positions`` (N, 3) in Å are this rank's atoms about the melts, and ``melt`` (N,) is the melt of each.
    """
    cells, basis, _ = locate(positions, occupancy.lattice)
    keys = occupancy.grid.site_numbers(cells, basis) * melt_count + melt
    if ranks.size > 1:
        keys = ranks.exchange(keys, np.maximum(occupancy.subgrids.owners(cells), 0))
    keys = np.sort(keys)
    repeated = keys[1:][np.diff(keys) == 0]
    return ranks.sum(np.bincount(repeated % melt_count, minlength=melt_count))
