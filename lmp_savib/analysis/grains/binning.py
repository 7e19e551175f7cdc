"""The atoms in order of their voxels, each on the rank that owns its voxel."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.assignment import LOST_ATOM
from lmp_savib.core.box import Atoms, Box, type_filter
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, as_matrix, minus, row_of, set_row, turned
from lmp_savib.errors import NoCrystalError

from .voxels import HALO, Tiling, Voxels

FOREIGN, OTHER_TYPE, LOST = -1, -2, -3  # in place of a voxel
_MOVING = np.dtype([("position", "f8", 3), ("velocity", "f8", 3), ("type", "i4")])


class VoxelMap(NamedTuple):
    """From Å to the voxels of a rank's fields."""

    origin: Vector
    to_voxels: Matrix
    bins: Vector
    wraps: Vector  # 1 along a periodic axis
    low: Vector
    size: Vector  # of the block

    @classmethod
    def of(cls, voxels: Voxels) -> "VoxelMap":
        return cls.over(voxels.box, voxels.bins, voxels.low, voxels.high)

    @classmethod
    def over(cls, box: Box, bins: np.ndarray, low: np.ndarray, high: np.ndarray) -> "VoxelMap":
        """Describe the block from ``low`` up to ``high``, in a box of so many ``bins``."""
        origin, counts, wraps = as_matrix(np.array([box.origin, bins, box.periodic]))
        first, size, _ = as_matrix(np.array([low, high - low, bins]))
        return cls(origin, as_matrix(box.inverse * bins), counts, wraps, first, size)


class Contents(NamedTuple):
    """Of the voxels, those of the halo too."""

    first: np.ndarray  # a field: each voxel's first row of ``within``
    counts: np.ndarray  # a field
    within: np.ndarray  # (N, 3) float32: from the voxel's corner to the atom, in voxels


@dataclass(frozen=True, eq=False)
class Binned:
    atoms: Atoms
    rows: np.ndarray  # of those, for each of the rank's own rows of ``within``
    contents: Contents


def bin_atoms(atoms: Atoms, lattice_types: tuple[int, ...] | None, voxels: Voxels) -> Binned:
    """Collective. Only atoms of the lattice types are in voxels."""
    voxel_map, ranks = VoxelMap.of(voxels), voxels.ranks
    homes, within = _homes(atoms.positions, *type_filter(atoms, lattice_types), voxel_map)
    if homes.min(initial=0) == LOST:
        raise NoCrystalError(LOST_ATOM)
    if ranks.size > 1:
        leaving = np.flatnonzero(homes == FOREIGN)
        atoms = _with_arrivals(atoms, leaving, voxels)
        arrived = _homes(atoms.positions[len(homes) :], *type_filter(atoms, None), voxel_map)
        homes, within = np.append(homes, arrived[0]), np.vstack([within, arrived[1]])
    first, counts, rows = sorted_by_home(homes, voxels.count)

    # The atoms of the voxels that lie in some rank's halo go there as ghosts, one voxel after another.
    sizes = counts[voxels.asked]
    starts_in_message = np.cumsum(sizes) - sizes
    wanted = np.repeat(first[voxels.asked] - starts_in_message, sizes) + np.arange(sizes.sum())
    ghosts = voxels.request.reply(within.take(rows[wanted], axis=0), sizes)
    voxels.refresh(counts)
    first[voxels.halo] = len(rows) + np.cumsum(counts[voxels.halo]) - counts[voxels.halo]
    return Binned(atoms, rows, Contents(first, counts, _in_order(within, rows, ghosts)))


def owners_of(points: np.ndarray, voxel_map: VoxelMap, tiling: Tiling) -> np.ndarray:
    """The rank that owns the voxel of each point (N, 3)."""
    return tiling.owners(places_of(points, voxel_map))


def _with_arrivals(atoms: Atoms, leaving: np.ndarray, voxels: Voxels) -> Atoms:
    """Collective. Those that leave keep their rows here, but lie in no voxel."""
    moving = np.zeros(len(leaving), _MOVING)
    columns = {"position": atoms.positions, "velocity": atoms.velocities, "type": atoms.types}
    for name, values in columns.items():
        moving[name] = 0 if values is None else values[leaving]
    arrived = voxels.ranks.exchange(moving, owners_of(atoms.positions[leaving], VoxelMap.of(voxels), voxels.tiling))
    positions, velocities, types = (
        None if values is None else np.concatenate([values, arrived[name]]) for name, values in columns.items()
    )
    return replace(atoms, positions=positions, velocities=velocities, types=types)  # type: ignore[arg-type]


@inner(forceinline=True)
def _along(place: float, bins: float, wraps: float) -> tuple[float, float]:
    """The voxel, and the place within it. The outermost ones of an open axis take what lies beyond."""
    whole = np.floor(place)
    if not 0 <= whole < bins:
        if wraps:
            return whole - np.floor(whole / bins) * bins, place - whole
        whole = min(max(whole, 0.0), bins - 1)
    return whole, place - whole


@inner(forceinline=True)
def place_of(point: Vector, voxel_map: VoxelMap) -> tuple[Vector, Vector]:
    """A point's voxel on the whole grid, and its place within that."""
    x, y, z = turned(minus(point, voxel_map.origin), voxel_map.to_voxels)
    i, u = _along(x, voxel_map.bins[0], voxel_map.wraps[0])
    j, v = _along(y, voxel_map.bins[1], voxel_map.wraps[1])
    k, w = _along(z, voxel_map.bins[2], voxel_map.wraps[2])
    return (i, j, k), (u, v, w)


@inner(forceinline=True)
def entry_of(place: Vector, voxel_map: VoxelMap) -> int:
    """A voxel's entry in this rank's fields, or FOREIGN."""
    (i, j, k), (n0, n1, n2) = minus(place, voxel_map.low), voxel_map.size
    is_own = (i >= 0) & (i < n0) & (j >= 0) & (j < n1) & (k >= 0) & (k < n2)
    return int(((i + HALO) * (n1 + 2 * HALO) + j + HALO) * (n2 + 2 * HALO) + k + HALO) if is_own else FOREIGN


@inner(forceinline=True, _nrt=False)
def place_on_grid(voxel: int, corner: np.ndarray, shape: np.ndarray) -> Vector:
    """The reverse of that."""
    line, k = divmod(np.uint32(voxel), np.uint32(shape[2]))
    i, j = divmod(np.uint32(line), np.uint32(shape[1]))
    return float(i + corner[0]), float(j + corner[1]), float(k + corner[2])


@kernel
def places_of(points: np.ndarray, voxel_map: VoxelMap) -> np.ndarray:
    """Return (N, 3) the voxel of each point, on the whole grid."""
    places = np.empty((len(points), 3), np.int64)
    for n in range(len(points)):
        set_row(places, n, place_of(row_of(points, n), voxel_map)[0])
    return places


@kernel
def _homes(
    positions: np.ndarray, types: np.ndarray, is_lattice_type: np.ndarray, voxel_map: VoxelMap
) -> tuple[np.ndarray, np.ndarray]:
    homes, within = np.empty(len(positions), np.int32), np.empty((len(positions), 3), np.float32)
    for n in range(len(positions)):
        position = row_of(positions, n)
        if len(types) and not is_lattice_type[min(max(types[n], 0), len(is_lattice_type) - 1)]:
            homes[n] = OTHER_TYPE
        elif not abs(position[0]) + abs(position[1]) + abs(position[2]) < 1e9:
            homes[n] = LOST
        else:
            place, rest = place_of(position, voxel_map)
            homes[n] = entry_of(place, voxel_map)
            set_row(within, n, rest)
    return homes, within


@kernel
def _in_order(within: np.ndarray, rows: np.ndarray, ghosts: np.ndarray) -> np.ndarray:
    ordered = np.empty((len(rows) + len(ghosts), 3), np.float32)
    for n in range(len(ordered)):
        set_row(ordered, n, row_of(within, np.uint32(rows[n])) if n < len(rows) else row_of(ghosts, n - len(rows)))
    return ordered


@kernel
def sorted_by_home(homes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each of ``count`` homes' first row and number of rows, and the rows. Those without a home are dropped."""
    first, counts, total = np.empty(count, np.int32), np.zeros(count, np.int32), 0
    for home in homes:
        if home >= 0:
            counts[home] += 1
    for home in range(count):
        total += counts[home]
        first[home] = total
    rows = np.empty(total, np.int32)
    for n in range(len(homes) - 1, -1, -1):
        if homes[n] >= 0:
            first[homes[n]] -= 1
            rows[first[homes[n]]] = n
    return first, counts, rows
