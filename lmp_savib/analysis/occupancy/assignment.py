"""Makes one rank's fast pass over its own atoms, and finds the nearest sites of any points.

Nearly all atoms sit alone and close to a site of their own rank, and this pass settles those. It lists the others,
which ``irregular.py`` then places.
"""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.box import Atoms, type_filter
from lmp_savib.core.lattice import Lattice
from lmp_savib.errors import NoCrystalError

from .grid import Grid, Subgrid
from .kernels import BATCH, CLOSE_COUNT, OTHER_COUNT, assign_atoms, nearest_sites
from .thresholds import LOST_ATOM_DISTANCE, SINGLE_PRECISION_ERROR

LOST_ATOM = "An atom's position is not finite, or is absurdly far away. Check the time step."

_SLOT_LIMIT = 2**31  # slots are 32-bit integers
_ATOMS_PER_BUFFER_ROW = 64  # sizes the buffer of unassigned atoms; the kernel is called again if it fills


@dataclass(frozen=True, eq=False)
class Assignment:
    """An assignment is the result of one rank's pass over its atoms."""

    occupants: np.ndarray  # (slots,) int32: 1 + the row of the site's atom, or 0 if it has none
    unassigned: np.ndarray  # the rows of the lattice atoms that have no site yet
    far: np.ndarray  # the rows of those among them that are not close to any site
    offset_sum: np.ndarray  # (3,) Å, the summed offsets of the atoms that are close to a site
    close_count: int  # the number of those atoms
    other_count: int  # the number of atoms that are not of a lattice type


def assign(
    atoms: Atoms, lattice: Lattice, subgrid: Subgrid, radius: float, lattice_types: tuple[int, ...] | None
) -> Assignment:
    """Give each atom that lies within ``radius`` Å of a free site of the ``subgrid`` to that site. List the rest."""
    if subgrid.slot_count >= _SLOT_LIMIT:
        raise NoCrystalError(f"One rank's part of the box has {subgrid.slot_count} sites, over 2^31. Use more ranks.")
    occupants = np.zeros(subgrid.slot_count, np.int32)
    sums = np.zeros(OTHER_COUNT + 1)
    centre = lattice.box.centre
    plan = assignment_plan(lattice, subgrid, radius)
    working_plan = plan.astype(np.float32 if _is_single_precision_enough(subgrid.grid) else float)
    types, is_lattice_type = type_filter(atoms, lattice_types)
    buffer = np.empty(len(atoms.positions) // _ATOMS_PER_BUFFER_ROW + 8 * BATCH, np.int32)
    found = [buffer[:0]]
    row = 0
    while row < len(atoms.positions):
        x = atoms.positions[row:].reshape(-1)
        done, used = assign_atoms(x, centre, row, types, is_lattice_type, working_plan, occupants, buffer, sums)
        found.append(buffer[:used].copy())
        row += done
    rows = np.concatenate(found)
    far = ~rows[rows < 0]
    unassigned = np.concatenate([rows[rows >= 0], far])
    to_cells, centre_in_cell = plan[:3], plan[3]  # the kernel leaves the latter out of the offsets that it sums
    offset_sum = (sums[:3] + sums[CLOSE_COUNT] * centre_in_cell) @ np.linalg.inv(to_cells)
    return Assignment(occupants, unassigned, far, offset_sum, int(sums[CLOSE_COUNT]), int(sums[OTHER_COUNT]))


def assignment_plan(lattice: Lattice, subgrid: Subgrid, radius: float) -> np.ndarray:
    """Return the constants (15, 3) that ``kernels._find_slots`` needs, in the order in which it unpacks them.

    The comments give the letters that they have there. Along the third lattice vector the kernel counts layers of sites
    and not cells, so that one rounding finds both the cell and the site within it.
    """
    grid, layers = subgrid.grid, len(lattice.structure.basis)
    stretch = np.array([1, 1, layers])
    to_cells = lattice.inverse * stretch
    per_step = lattice.vectors / stretch[:, None]
    centre = (lattice.box.centre - lattice.origin) @ lattice.inverse
    central_cell = np.rint(centre)
    return np.vstack(
        [
            to_cells,  # f: from Å to cells
            (centre - central_cell) * stretch,  # o: the box's centre, from the origin of the central cell
            np.linalg.cholesky(per_step @ per_step.T).T,  # c: gives an offset's length in Å in six products
            grid.to_bins / grid.shape,  # t: from cells to fractions of the grid
            # s: the central cell in those fractions, from the subgrid's corner
            (central_cell @ grid.to_bins + grid.offset - subgrid.low) / grid.shape % 1,
            grid.shape,  # m
            subgrid.shape,  # w
            [*lattice.structure.basis[-1][:2], layers],  # b: where a cell's last site lies within its layer
            [radius**2, _trusted_reach(grid) ** 2, 0],
        ]
    )


def _trusted_reach(grid: Grid) -> float:
    """Return how many cells from the box's centre the fast pass reaches. Unwrapped atoms beyond become irregular."""
    return 2.0 * np.abs(grid.supercell).sum()


def _is_single_precision_enough(grid: Grid) -> bool:
    """Return whether rounding errors in single precision stay far from the edges of the bins.

    The pass is then faster, since twice as many atoms fit a vector register.
    """
    error = 4 * np.finfo(np.float32).eps * _trusted_reach(grid) * np.abs(grid.to_bins).sum(axis=0)
    return bool(np.all(error < np.minimum(0.5 / grid.subdivisions, SINGLE_PRECISION_ERROR)))


def locate(positions: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sites nearest to ``positions`` (N, 3), as cells (N, 3), basis indices (N,) and offsets (N, 3) in Å.

    Raise ``NoCrystalError`` if a position is not finite, or is absurdly far away.
    """
    if not -LOST_ATOM_DISTANCE < positions.min(initial=0) <= positions.max(initial=0) < LOST_ATOM_DISTANCE:
        raise NoCrystalError(LOST_ATOM)
    basis = np.array(lattice.structure.basis, float)
    return nearest_sites(positions, lattice.origin, lattice.inverse, lattice.vectors, basis, lattice.near_steps)
