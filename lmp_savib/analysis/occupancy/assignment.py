"""One rank's pass over its own atoms. Nearly all sit alone, close to a site of this rank, and need no more thought."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.box import Atoms, type_filter
from lmp_savib.core.lattice import Lattice
from lmp_savib.errors import NoCrystalError

from .grid import Grid, Subgrid
from .kernels import BLOCK, assign_atoms, nearest_sites

CHUNK = 16384  # atoms that are copied at a time
LOST_ATOM = "An atom's position is not finite, or is absurdly far away. Check the time step."


@dataclass(frozen=True, eq=False)
class Assignment:
    occupants: np.ndarray  # (slots,) int32: row + 1 of its atom, or 0
    unassigned: np.ndarray  # rows of the other lattice atoms
    far: np.ndarray  # those of them that are not close to any site
    offset_sum: np.ndarray  # (3,) Å, over the atoms that are close to a site
    close_count: int
    other_count: int  # atoms that are not of a lattice type


def assign(
    atoms: Atoms, lattice: Lattice, subgrid: Subgrid, radius: float, lattice_types: tuple[int, ...] | None
) -> Assignment:
    """Give each atom that lies within ``radius`` Å of a free site in the window to that site."""
    if subgrid.slot_count >= 2**31:
        raise NoCrystalError(f"One rank's part of the box has {subgrid.slot_count} sites, over 2^31. Use more ranks.")
    occupants, sums = np.zeros(subgrid.slot_count, np.int32), np.zeros(5)
    centre = lattice.box.centre
    plan = assignment_plan(lattice, subgrid, radius)
    working_plan = plan.astype(np.float32 if _single_precision_serves(subgrid.grid) else float)
    types, is_lattice_type = type_filter(atoms, lattice_types)
    buffer = np.empty(len(atoms.positions) // 64 + 8 * BLOCK, np.int32)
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
    offset_sum = (sums[:3] + sums[3] * plan[3]) @ np.linalg.inv(plan[:3])
    return Assignment(occupants, unassigned, far, offset_sum, int(sums[3]), int(sums[4]))


def assignment_plan(lattice: Lattice, subgrid: Subgrid, radius: float) -> np.ndarray:
    """(15, 3) the constants of the assignment kernel, in the order that it unpacks them."""
    grid, layers = subgrid.grid, len(lattice.structure.basis)
    stretch = np.array([1, 1, layers])
    to_cells = lattice.inverse * stretch
    per_step = lattice.vectors / stretch[:, None]
    centre = (lattice.box.centre - lattice.origin) @ lattice.inverse
    central_cell = np.rint(centre)
    return np.vstack(
        [
            to_cells,
            (centre - central_cell) * stretch,
            np.linalg.cholesky(per_step @ per_step.T).T,  # gives an offset's length in six products
            grid.to_bins / grid.shape,
            (central_cell @ grid.to_bins + grid.offset - subgrid.low) / grid.shape % 1,
            grid.shape,
            subgrid.shape,
            [*lattice.structure.basis[-1][:2], layers],
            [radius**2, _farthest(grid) ** 2, 0],
        ]
    )


def _farthest(grid: Grid) -> float:
    """Cells from the box's centre within which the kernel is trusted; unwrapped atoms beyond take the slow path."""
    return 2.0 * np.abs(grid.supercell).sum()


def _single_precision_serves(grid: Grid) -> bool:
    """Twice as many atoms fit a vector register then. Rounding errors must stay far from the bricks' edges."""
    error = 4 * np.finfo(np.float32).eps * _farthest(grid) * np.abs(grid.to_bins).sum(axis=0)
    return bool(np.all(error < np.minimum(0.5 / grid.subdivisions, 0.02)))


def locate(positions: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cells (N, 3), basis indices (N,) and offsets (N, 3) of the sites nearest to positions: Wigner-Seitz's rule."""
    if not -1e9 < positions.min(initial=0) <= positions.max(initial=0) < 1e9:
        raise NoCrystalError(LOST_ATOM)
    basis = np.array(lattice.structure.basis, float)
    return nearest_sites(positions, lattice.origin, lattice.inverse, lattice.vectors, basis, lattice.near_steps)
