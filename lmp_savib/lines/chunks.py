"""A rank's disturbed cells, a box of them at a time."""

import numpy as np

from ..compiling.kernels import kernel
from ..crystal.lattice import Lattice
from . import field, kernels, thresholds
from .binning import sort_into_cells
from .faults import NO_SHIFTS, Faults, find_faults
from .graph import summed
from .mesh import CELL, Block
from .stacking import planes_of, stacking_on
from .tetrahedra import TRIANGLES
from .waves import TAPS, crystal_on, waves_of

CHUNK = 8  # cells along the edge of what is worked on at once, which then stays in the cache
# With is_split, a piece is what a fault on a plane that is not close-packed would add. The root decides on those.
PIECE = np.dtype([("cube", "i4", 3), ("triangle", "u1"), ("winding", "i1", 3), ("is_empty", "?"), ("is_split", "?")])
SIXTHS = 6  # of a primitive cell, in which every Burgers vector is whole
Findings = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def is_spike(kelvin: np.ndarray, of_box: float) -> np.ndarray:
    return kelvin > 2 * of_box + thresholds.SPIKE_KELVIN


class Chunks:
    def __init__(self, block: Block, active: np.ndarray, atoms: np.ndarray, lattice: Lattice, kelvin: float) -> None:
        self._block, self._active, self._lattice, self._kelvin = block, active, lattice, kelvin
        self._crystal, self._waves = crystal_on(block.mesh, lattice), waves_of(lattice.structure)
        self._stacking = stacking_on(lattice, block.mesh.steps) if lattice.structure.faults else None
        self._binned = atoms, *sort_into_cells(atoms, block.mesh.cells, block.low, block.shape)
        # Kept, since fresh memory costs as much as the work
        self._room = np.empty((CELL * CHUNK + 2 * TAPS + 3) ** 3 * self._waves.lanes, np.int32)

    def bounds(self) -> np.ndarray:
        """(N, 2, 3) the boxes of own cells that hold a cube with an active corner."""
        block, (first, last) = self._block, self._block.own
        rows = ((np.arange(first[k], last[k] + 1) - block.low[k]) % block.mesh.cells[k] for k in range(3))
        busy = self._active[np.ix_(*rows)]
        busy = busy[:-1] | busy[1:]
        busy = busy[:, :-1] | busy[:, 1:]
        return first + tight_boxes(busy[:, :, :-1] | busy[:, :, 1:], CHUNK)

    def examine(self, low: np.ndarray, high: np.ndarray) -> Findings:
        block, crystal = self._block, self._crystal
        places, phases, kelvin, firsts, active = field.collect(
            *self._binned, self._active, low - block.low, high - low, block.mesh.cells, crystal
        )
        u = field.displacement(places, phases, active, crystal, self._waves, self._room)
        kernels.shorten(u, crystal)
        faults = find_faults(places, phases, u[3], crystal, self._stacking)
        defects = np.concatenate(
            kernels.point_defects(
                u, faults.planes, active, places, phases, faults.holes, CELL * low, crystal, thresholds.HOLE_RADIUS
            )
        )
        defects[:, :3] += CELL * low - field.MARGIN
        pieces = self._with_partials(u, faults, low)
        if len(faults.u):
            u[3, faults.planes >= 0] = 1  # a fault is no disorder
        has_velocities = np.isfinite(self._kelvin)
        cells = field.disorder_by_cell(
            u,
            places,
            kelvin,
            firsts,
            crystal,
            thresholds.LEAST_DISORDER,
            0.0 if has_velocities else thresholds.COLLISION,
        )
        cells[1] += 0 if has_velocities else np.nan
        found = (cells[0] > thresholds.LEAST_DISORDER) | (active[1:-1, 1:-1, 1:-1] & is_spike(cells[1], self._kelvin))
        return (
            pieces,
            defects,
            np.hstack([np.argwhere(found) + low, cells[:, found].T]),
            self._by_cell(faults.atoms, low),
        )

    def _with_partials(self, u: np.ndarray, faults: Faults, low: np.ndarray) -> np.ndarray:
        if not len(faults.u):
            return self._pieces(u, faults.planes, low)
        sharp, shallow = u.copy(), np.array([*(not p.is_close_packed for p in planes_of(self._lattice.structure)), 0])
        sharp[:3, faults.planes >= 0] = faults.u.T
        pieces, undecided = self._pieces(sharp, faults.planes, low), shallow[faults.planes] > 0
        if not undecided.any():
            return pieces
        sharp[:, undecided] = u[:, undecided]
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


@kernel
def tight_boxes(busy: np.ndarray, most: int) -> np.ndarray:
    """(N, 2, 3) corners of boxes, at most ``most`` long, that cover the busy cells.

    Each box has a halo to pay for, so they are cut apart in the gaps between defects, or where the fewest are.
    """
    boxes, done, count = np.zeros((np.count_nonzero(busy) + 1, 2, 3), np.int32), 0, int(busy.any())
    boxes[0, 1, 0], boxes[0, 1, 1], boxes[0, 1, 2] = busy.shape
    layers = np.empty((3, max(busy.shape)), np.int64)
    while done < count:
        low, high = boxes[done, 0], boxes[done, 1]
        layers[:] = 0
        for i in range(low[0], high[0]):
            for j in range(low[1], high[1]):
                for k in range(low[2], high[2]):
                    if busy[i, j, k]:
                        layers[0, i], layers[1, j], layers[2, k] = layers[0, i] + 1, layers[1, j] + 1, layers[2, k] + 1
        least, across, cut = np.inf, -1, 0
        for axis in range(3):
            while not layers[axis, low[axis]]:
                low[axis] += 1
            while not layers[axis, high[axis] - 1]:
                high[axis] -= 1
            for layer in range(low[axis] + 1, high[axis]):
                before, after = layer - low[axis], high[axis] - layer
                # The two sides need no more boxes of the longest kind than the whole does.
                adds_no_box = -before // most + -after // most == -(before + after) // most
                cost = layers[axis, layer] + 1 / min(before, after)  # among equals, the one nearest the middle
                if (adds_no_box or not layers[axis, layer]) and cost < least:
                    least, across, cut = cost, axis, layer
        if across < 0:
            done += 1
            continue
        for axis in range(3):
            boxes[count, 0, axis], boxes[count, 1, axis] = low[axis], high[axis]
        high[across] = boxes[count, 0, across] = cut
        count += 1
    return boxes[:count].astype(np.int64)
