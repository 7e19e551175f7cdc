"""Each rank's part of the line stage. The root gets pieces of line, point defects and disordered cells, and no atom."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..crystal.box import Atoms
from ..crystal.lattice import Lattice
from ..crystal.probes import scattered_rows
from ..crystal.vacuum import unsplit
from ..defects.occupancy import Occupancy, subdomain_in
from ..ranks import Ranks
from . import kernels, thresholds
from .fault_kernels import MARGIN
from .faults import NO_SHIFTS, Faults, find_faults
from .graph import summed
from .mesh import CELL, Block, Mesh
from .stacking import planes_of, stacking_on
from .tetrahedra import TRIANGLES
from .waves import crystal_on, waves_of

CHUNK = 7  # cells along the edge of what is worked on at once, which then stays in the cache
ATOMS_AT_ONCE = 1 << 16
KELVIN = 0.40091  # of an atom of 1 u at 1 Å/ps
# With is_split, a piece is what a fault on a plane that is not close-packed would add. The root decides on those.
PIECE = np.dtype([("cube", "i4", 3), ("triangle", "u1"), ("winding", "i1", 3), ("is_empty", "?"), ("is_split", "?")])
SIXTHS = 6  # of a primitive cell, in which every Burgers vector is whole
Findings = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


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
    lattice, marked = (
        occupancy.lattice,
        np.concatenate([occupancy.sites[occupancy.sites["type"] > 0], occupancy.strained]),
    )
    mesh = Mesh.over(lattice)
    block = Block.of(mesh, lattice.box, subdomain_in(atoms, lattice), ranks)
    positions = lattice.positions(marked["cell"], marked["basis"]) + marked["offset"]
    if lattice.structure.faults:
        is_far = np.linalg.norm(marked["offset"], axis=1) > thresholds.FAULT_OFFSET * lattice.spacing
        positions = np.repeat(positions, 1 + 2 * is_far, axis=0)
    active = block.disturbed(mesh.cells_of(mesh.places(positions)))
    found: list[Findings] = [(np.zeros(0, PIECE), np.zeros((0, 4)), np.zeros((0, 6)), np.zeros((0, 5)))]
    if not ranks.sum(np.array([int(active.any())]))[0]:
        return Survey(mesh, *found[0], np.nan)

    rows = _needed_atoms(atoms, lattice, lattice_types, block, block.needed(active))
    rows = block.spread(rows, mesh.cells_of(rows[:, :3]), 1) if ranks.size > 1 else rows
    kelvin = _box_temperature(atoms, ranks)
    chunks = _Chunks(block, active, rows, lattice, kelvin)
    del rows
    found += [chunks.examine(low, high) for low, high in chunks.bounds()]
    pieces, defects, cells, faults = (ranks.gather(np.concatenate(part)) for part in zip(*found, strict=True))
    pieces = pieces.take(np.lexsort([pieces["is_split"], pieces["triangle"], *pieces["cube"].T]))
    defects[:, :3] = lattice.box.wrap(mesh.positions(defects[:, :3]))
    defects, faults = defects.round(4), faults[np.lexsort(faults.round(6).T)]
    return Survey(mesh, pieces, defects[np.lexsort(defects.T)], cells[np.lexsort(cells.T[:3])], faults, kelvin)


def is_spike(kelvin: np.ndarray, of_box: float) -> np.ndarray:
    return kelvin > 2 * of_box + thresholds.SPIKE_KELVIN


def _needed_atoms(
    atoms: Atoms, lattice: Lattice, lattice_types: tuple[int, ...] | None, block: Block, needed: np.ndarray
) -> np.ndarray:
    """(N, 4) their places on the mesh, and their kinetic temperature."""
    mesh, parts = block.mesh, [np.zeros((0, 4))]
    for start in range(0, len(atoms.positions), ATOMS_AT_ONCE):
        positions = unsplit(atoms.positions[start : start + ATOMS_AT_ONCE], atoms.box, lattice.box)
        picked = kernels.pick_atoms(positions, mesh.box.origin, mesh.box.inverse, mesh.cells, block.low, needed)
        rows = np.flatnonzero(picked)
        if lattice_types is not None and atoms.types is not None:
            rows = rows[np.isin(atoms.types[start + rows], lattice_types)]
        parts.append(np.column_stack([mesh.places(positions.take(rows, axis=0)), _kelvin(atoms, start + rows)]))
    return np.concatenate(parts)


def _kelvin(atoms: Atoms, rows: np.ndarray) -> np.ndarray:
    if atoms.velocities is None or atoms.types is None or not atoms.masses:
        return np.full(len(rows), np.nan)
    velocities = atoms.velocities.take(rows, axis=0) * atoms.speed_unit
    return np.rint(
        KELVIN * np.array([0, *atoms.masses])[atoms.types[rows]] * np.einsum("ni,ni->n", velocities, velocities)
    )


def _box_temperature(atoms: Atoms, ranks: Ranks) -> float:
    """Roughly, and by a median that a cascade does not move. NaN if the atoms have no velocities."""
    sample = _kelvin(atoms, scattered_rows(len(atoms.positions), min(len(atoms.positions), 2048)))
    own = np.median(sample) / 0.7887 if len(sample) else 0.0  # Maxwell's median, over its mean
    total, count = ranks.sum(np.array([own * len(atoms.positions), len(atoms.positions)]))
    return total / count if total > 0 else np.nan


class _Chunks:
    def __init__(self, block: Block, active: np.ndarray, atoms: np.ndarray, lattice: Lattice, kelvin: float) -> None:
        self._block, self._active, self._lattice, self._kelvin = block, active, lattice, kelvin
        self._crystal, self._waves = crystal_on(block.mesh, lattice), waves_of(lattice.structure)
        self._stacking = stacking_on(lattice, block.mesh.steps) if lattice.structure.faults else None
        self._atoms, self._starts = kernels.sort_into_cells(atoms, block.mesh.cells, block.low, block.shape)
        self._lanes = -(-(2 * len(self._waves.indices) + 1) // 8) * 8
        self._room = np.zeros((2, 0), np.float32)

    def bounds(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The boxes of own cells that hold a cube with an active corner."""
        first, last = self._block.own
        busy = self._active[self._window(first, last + 1)]
        busy = busy[:-1] | busy[1:]
        busy = busy[:, :-1] | busy[:, 1:]
        cells = np.argwhere(busy[:, :, :-1] | busy[:, :, 1:])
        keys = np.asarray(np.ravel_multi_index(tuple((cells // CHUNK).T), (last - first) // CHUNK + 1))
        order = np.argsort(keys, kind="stable")
        for start, stop in itertools.pairwise([*np.flatnonzero(np.diff(keys[order], prepend=-1)), len(keys)]):
            members = cells[order[start:stop]]
            yield first + members.min(axis=0), first + members.max(axis=0) + 1

    def examine(self, low: np.ndarray, high: np.ndarray) -> Findings:
        crystal, size = self._crystal, CELL * (high - low)
        shape = size + 2 * kernels.BELOW + 1
        homes = np.ravel_multi_index(self._window(low - 1, high + 1), self._block.shape)
        places, phases, kelvin = kernels.collect(self._atoms, self._starts, homes, shape, kernels.BELOW, crystal)
        if len(self._room[0]) < shape.prod() * self._lanes:  # kept, since fresh memory costs as much as the work
            self._room = np.zeros((2, shape.prod() * self._lanes), np.float32)
        field, spare = self._room[:, : shape.prod() * self._lanes]
        sums = spare.view(np.int32).reshape(*shape, self._lanes)
        sums[:] = 0
        kernels.deposit(places, phases, self._waves, sums)
        strides = np.array(sums.strides[:3]) // 4
        for axis, (source, target) in enumerate([(sums.reshape(-1), field), (field, spare), (spare, field)]):
            kernels.blur(source, strides[axis], crystal.blur[axis], target)
        active, u = self._active[self._window(low, high + 1)], np.empty((*size + 1, 5), np.float32)
        kernels.fit(field.reshape(sums.shape), active, crystal, self._waves, u)

        faults = self._faults(u, homes)
        spots = faults.holes + kernels.BELOW
        defects = kernels.point_defects(
            u, faults.planes, active, places, spots, CELL * low, crystal, thresholds.HOLE_RADIUS
        )
        defects[:, :3] += CELL * low - kernels.BELOW
        pieces = self._with_partials(u, faults, low)
        u[faults.planes >= 0, 3] = 1  # a fault is no disorder
        cells = self._disordered(u[:-1, :-1, :-1], active[:-1, :-1, :-1], places - kernels.BELOW, kelvin)
        cells[:, :3] += low
        return pieces, defects, cells, self._by_cell(faults.atoms, low)

    def _faults(self, u: np.ndarray, homes: np.ndarray) -> Faults:
        doubtful = u[..., 3] < thresholds.FAULTED_ORDER
        if self._stacking is None or not doubtful.any():
            return Faults(np.full(doubtful.shape, -1, np.int8), np.zeros((0, 3)), np.zeros((0, 5)), np.zeros((0, 3)))
        shape = np.array(doubtful.shape) + 2 * MARGIN
        places, phases, _ = kernels.collect(self._atoms, self._starts, homes, shape, MARGIN, self._crystal)
        return find_faults(places, phases, doubtful, self._crystal, self._stacking)

    def _with_partials(self, u: np.ndarray, faults: Faults, low: np.ndarray) -> np.ndarray:
        if not len(faults.u):
            return self._pieces(u, faults.planes, low)
        sharp, shallow = u.copy(), np.array([*(not p.is_close_packed for p in planes_of(self._lattice.structure)), 0])
        sharp[faults.planes >= 0, :3] = faults.u
        pieces, undecided = self._pieces(sharp, faults.planes, low), shallow[faults.planes] > 0
        if not undecided.any():
            return pieces
        sharp[undecided] = u[undecided]
        whole = self._pieces(sharp, np.where(undecided, np.int8(-1), faults.planes), low)
        undone, added = (one[~np.isin(one, other)] for one, other in ((whole, pieces), (pieces, whole)))
        undone["winding"] *= -1
        undone["is_split"] = added["is_split"] = True
        return np.concatenate([whole, undone, added])

    def _pieces(self, u: np.ndarray, planes: np.ndarray, low: np.ndarray) -> np.ndarray:
        shifts = (self._stacking.shifts, self._stacking.counts) if self._stacking else NO_SHIFTS
        pierced = kernels.pierce(u, planes, TRIANGLES, *shifts, self._crystal)
        pieces = np.zeros(len(pierced), PIECE)
        pieces["cube"], pieces["triangle"] = pierced[:, :3] + CELL * low, pierced[:, 3]
        pieces["winding"] = np.rint(SIXTHS * pierced[:, 4:7])
        pieces["is_empty"] = pierced[:, 7] < thresholds.EMPTY_DENSITY
        return pieces

    def _by_cell(self, atoms: np.ndarray, low: np.ndarray) -> np.ndarray:
        """The rows of ``Survey.faults``, from those of ``Faults.atoms``."""
        if not len(atoms):
            return atoms
        keys = (atoms[:, :4] // (CELL, CELL, CELL, 1)) @ (CHUNK + 1) ** np.arange(4)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        middles = summed(atoms[:, :3], which, len(first)) / np.bincount(which)[:, None]
        areas = np.bincount(which, atoms[:, 4]) * self._lattice.site_volume / self._lattice.spacing
        return np.column_stack([middles + CELL * low, atoms[first, 3], areas])

    def _disordered(self, u: np.ndarray, active: np.ndarray, places: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
        i, j, k = active.shape
        lost = ((1 - u[..., 3]) * u[..., 4]).reshape(i, CELL, j, CELL, k, CELL)
        disorder = lost.sum(axis=1, dtype=float).sum(axis=2).sum(axis=3) / CELL**3
        found, heat, colliding = disorder > thresholds.LEAST_DISORDER, *np.zeros((2, *active.shape))
        if found.any() or np.isfinite(self._kelvin):
            homes = np.ravel_multi_index(tuple(np.floor(places.T / CELL).astype(int) + 1), (i + 2, j + 2, k + 2))

            def in_cells(weights: np.ndarray | None, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
                sums = np.bincount(homes[rows], weights, (i + 2) * (j + 2) * (k + 2))
                return sums.reshape(i + 2, j + 2, k + 2)[1:-1, 1:-1, 1:-1]

            heat = in_cells(np.minimum(kelvin, thresholds.HOTTEST_ATOM)) / np.maximum(in_cells(None), CELL**3 / 2)
            if np.isfinite(self._kelvin):
                found |= active & is_spike(heat, self._kelvin)
            else:
                rows = np.flatnonzero(np.pad(found, 1).ravel()[homes])
                colliding = in_cells(
                    kernels.collisions(places[rows], homes[rows], self._crystal, thresholds.COLLISION), rows
                )
                heat[:] = np.nan
        return np.column_stack([np.argwhere(found), disorder[found], heat[found], colliding[found]])

    def _window(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        """The index of a box of cells in the window's arrays."""
        block = self._block
        return np.ix_(*((np.arange(low[k], high[k]) - block.low[k]) % block.mesh.cells[k] for k in range(3)))
