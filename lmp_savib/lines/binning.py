"""The atoms that the line stage needs, as rows of four int32: a place on the mesh in FINE parts, and kelvin."""

from collections.abc import Iterator

import numpy as np

from ..compiling.hints import use_widest_vectors
from ..compiling.kernels import kernel
from ..crystal.box import Atoms
from ..crystal.lattice import Lattice
from ..crystal.probes import scattered_rows
from ..defects.assignment import type_filter, whole_chunks
from ..ranks import Ranks
from . import thresholds
from .mesh import CELL, FINE, Block, Mesh

KELVIN = 0.40091  # of an atom of 1 u at 1 Å/ps
BLOCK = 1024
MAXWELL_MEDIAN = 0.7887  # of the kinetic energy, over its mean


def needed_atoms(
    atoms: Atoms, lattice: Lattice, lattice_types: tuple[int, ...] | None, block: Block, needed: np.ndarray
) -> np.ndarray:
    """Collective. (N, 4) this rank's atoms in ``needed`` cells or outside its window, and the others' in its halo."""
    mesh, (types, is_lattice_type), found = block.mesh, type_filter(atoms, lattice_types), np.zeros((0, 4), np.int32)
    for rows, positions in atoms_in_cells(atoms, lattice, block, needed):
        kept = np.flatnonzero(is_lattice_type.take(types[rows], mode="clip")) if len(types) else np.arange(len(rows))
        placed = _place(positions, kept, mesh.box.origin, mesh.box.inverse, mesh.points)
        if (kelvin := _kelvin(atoms, rows[kept])) is not None:
            placed[:, 3] = np.fmin(kelvin, thresholds.HOTTEST_ATOM)
        _extend(found, placed)
    if block.ranks.size > 1:
        _extend(found, block.spread(found, found[:, :3] // (CELL * FINE), 1, to_itself=False))
    return found


def _extend(rows: np.ndarray, more: np.ndarray) -> None:
    """In place, since a second copy would be most of a frame's memory."""
    rows.resize((len(rows) + len(more), 4), refcheck=False)
    rows[len(rows) - len(more) :] = more


def atoms_in_cells(
    atoms: Atoms, lattice: Lattice, block: Block, cells: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows and positions, some at a time, of the atoms in the marked ``cells`` of the window, or outside it."""
    box = block.mesh.box
    for start, positions in whole_chunks(atoms, lattice, most=1 << 15):
        rows = _pick(positions.reshape(-1), box.origin, box.inverse, block.mesh.cells, block.low, cells)
        yield start + rows.astype(np.int64), positions.take(rows, axis=0)


def cells_of(positions: np.ndarray, mesh: Mesh) -> np.ndarray:
    """(N, 3) for positions in Å."""
    placed = _place(positions, np.arange(len(positions)), mesh.box.origin, mesh.box.inverse, mesh.points)
    return placed[:, :3] // (CELL * FINE)


def box_temperature(atoms: Atoms, ranks: Ranks) -> float:
    """Collective. Roughly, and by a median that a cascade does not move. NaN if the atoms have no velocities."""
    count = len(atoms.positions)
    sample = _kelvin(atoms, scattered_rows(count, min(count, 2048)))
    own = np.median(sample) / MAXWELL_MEDIAN if sample is not None and count else 0.0
    total, count = ranks.sum(np.array([own * count, count]))
    return total / count if total > 0 else np.nan


def _kelvin(atoms: Atoms, rows: np.ndarray) -> np.ndarray | None:
    if atoms.velocities is None or atoms.types is None or not atoms.masses:
        return None
    return _energies(atoms.velocities, atoms.types, rows, KELVIN * atoms.speed_unit**2 * np.array([0, *atoms.masses]))


@kernel
def _energies(velocities: np.ndarray, types: np.ndarray, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
    energies = np.empty(len(rows))
    for n, row in enumerate(rows):
        x, y, z = velocities[row, 0], velocities[row, 1], velocities[row, 2]
        energies[n] = np.rint(factors[min(types[row], len(factors) - 1)] * (x * x + y * y + z * z))
    return energies


@kernel(fastmath={"contract"})
def _pick(
    x: np.ndarray, origin: np.ndarray, m: np.ndarray, cells: np.ndarray, low: np.ndarray, needed: np.ndarray
) -> np.ndarray:
    use_widest_vectors()
    rows, homes, used, flat = np.empty(len(x) // 3 + 1, np.int32), np.empty(BLOCK, np.int32), 0, needed.reshape(-1)
    m00, m01, m02, m10, m11, m12 = m[0, 0], m[0, 1], m[0, 2], m[1, 0], m[1, 1], m[1, 2]
    m20, m21, m22, x0, y0, z0 = m[2, 0], m[2, 1], m[2, 2], origin[0], origin[1], origin[2]
    n0, n1, n2 = float(cells[0]), float(cells[1]), float(cells[2])
    s0, s1, s2 = float(needed.shape[0]), float(needed.shape[1]), float(needed.shape[2])
    l0, l1, l2 = low[0] / n0, low[1] / n1, low[2] / n2
    for start in range(0, len(x) // 3, BLOCK):
        part = x[3 * start : 3 * (start + BLOCK)]
        for i in range(len(part) // 3):
            p, q, r = part[3 * i] - x0, part[3 * i + 1] - y0, part[3 * i + 2] - z0
            a, b = p * m00 + q * m10 + r * m20 - l0, p * m01 + q * m11 + r * m21 - l1
            c = p * m02 + q * m12 + r * m22 - l2
            a, b = np.floor((a - np.floor(a)) * n0), np.floor((b - np.floor(b)) * n1)
            c = np.floor((c - np.floor(c)) * n2)
            homes[i] = np.int32((a * s1 + b) * s2 + c if (a < s0) & (b < s1) & (c < s2) else -1.0)
        for i in range(len(part) // 3):
            rows[used] = start + i
            used += homes[i] < 0 or flat[np.uint32(homes[i])]
    return rows[:used]


@kernel
def _place(x: np.ndarray, rows: np.ndarray, origin: np.ndarray, m: np.ndarray, points: np.ndarray) -> np.ndarray:
    placed = np.zeros((len(rows), 4), np.int32)
    for n in range(len(rows)):
        row = np.uint32(rows[n])
        p, q, r = x[row, 0] - origin[0], x[row, 1] - origin[1], x[row, 2] - origin[2]
        for axis in range(3):
            fraction, whole = p * m[0, axis] + q * m[1, axis] + r * m[2, axis], float(points[axis] * FINE)
            place = np.rint((fraction - np.floor(fraction)) * whole)
            placed[n, axis] = place if place < whole else 0.0
    return placed


@kernel
def sort_into_cells(
    atoms: np.ndarray, cells: np.ndarray, low: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of ``atoms`` by their cell of the window, and where each cell's begin. Those outside it come last."""
    outside, first = shape[0] * shape[1] * shape[2], low % cells
    starts, homes = np.zeros(outside + 1, np.int32), np.empty(len(atoms), np.uint32)
    for row in range(len(atoms)):
        home, is_inside = 0, True
        for axis in range(3):
            cell = np.int64(np.uint32(atoms[row, axis]) // np.uint32(CELL * FINE)) - first[axis]
            cell += cells[axis] * (cell < 0)
            home, is_inside = home * shape[axis] + cell, is_inside & (cell < shape[axis])
        homes[row] = home if is_inside else outside
        starts[homes[row]] += 1
    for home in range(outside):
        starts[home + 1] += starts[home]
    order = np.empty(len(atoms), np.uint32)
    for row in range(len(atoms)):
        starts[homes[row]] -= 1
        order[np.uint32(starts[homes[row]])] = row
    return order, starts
