"""This module sorts the atoms into voxels.

An atom that has strayed from its rank's block is copied to the rank that owns its voxel. Each rank then gets the atoms
of its halo too. An atom is kept as its *offset*, which is the way from its voxel's corner to it, in edges of a voxel.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.assignment import LOST_ATOM
from lmp_savib.analysis.occupancy.thresholds import LOST_ATOM_DISTANCE
from lmp_savib.core.box import Atoms, Box, type_filter
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, as_matrix, minus, row_of, set_row, turned
from lmp_savib.errors import NoCrystalError

from .thresholds import SPARSE_SHARE
from .voxels import HALO, TOTAL_WEIGHT, Tiling, Voxels

# These stand for the entry of an atom that lies in another rank's block, is of no lattice type, or has been lost.
FOREIGN, OTHER_TYPE, LOST = -1, -2, -3
_CLOSE_PACKING = 2**0.5  # atoms in an NN³
_SENT_ATOM = np.dtype([("position", "f8", 3), ("velocity", "f8", 3), ("type", "i4")])


class VoxelMap(NamedTuple):
    """A voxel map holds what kernels need to find the voxel of a point, and its entry in one block's fields."""

    origin: Vector  # the box's corner, Å
    to_voxels: Matrix  # from Å to edges of a voxel
    bins: Vector  # the number of voxels along each axis of the box
    wraps: Vector  # 1 along a periodic axis, and 0 along an open one
    low: Vector  # the indices of the block's first voxel
    size: Vector  # the number of the block's voxels along each axis, without the halo

    @classmethod
    def of(cls, voxels: Voxels) -> "VoxelMap":
        """Describe this rank's block of the grid."""
        return cls.over(voxels.box, voxels.bins, voxels.low, voxels.high)

    @classmethod
    def over(cls, box: Box, bins: np.ndarray, low: np.ndarray, high: np.ndarray) -> "VoxelMap":
        """Describe the block from ``low`` (3,) up to ``high`` (3,), in a box of ``bins`` (3,) voxels."""
        origin, counts, wraps = as_matrix(np.array([box.origin, bins, box.periodic]))
        first, size, _ = as_matrix(np.array([low, high - low, bins]))
        return cls(origin, as_matrix(box.inverse * bins), counts, wraps, first, size)


class VoxelContents(NamedTuple):
    """These are the atoms in each voxel of a rank's block and halo."""

    first: np.ndarray  # (V,) each voxel's first row of ``offsets``
    counts: np.ndarray  # (V,) the number of its atoms
    offsets: np.ndarray  # (N, 3) float32, in voxels; the block's atoms come before the halo's


@dataclass(frozen=True, eq=False)
class Binned:
    """These are a rank's atoms, together with the voxels that they lie in."""

    atoms: Atoms  # the rank's own, and then those that have strayed into its block
    rows: np.ndarray  # (M,) the row in ``atoms`` of each of the first M offsets, which are those of the block
    contents: VoxelContents
    is_sparse: np.ndarray  # (V,) whether a voxel and its neighbours have too few atoms to show a lattice


def bin_atoms(atoms: Atoms, lattice_types: tuple[int, ...] | None, voxels: Voxels, spacing: float) -> Binned:
    """Sort the atoms of the lattice types into the voxels. ``spacing`` is NN in Å. Collective."""
    voxel_map = VoxelMap.of(voxels)
    entries, offsets = _locate_atoms(atoms.positions, *type_filter(atoms, lattice_types), voxel_map)
    if entries.min(initial=0) == LOST:
        raise NoCrystalError(LOST_ATOM)
    if voxels.ranks.size > 1:
        atoms = _with_arrivals(atoms, np.flatnonzero(entries == FOREIGN), voxels)
        arrived = atoms.positions[len(entries) :]
        new_entries, new_offsets = _locate_atoms(arrived, *type_filter(atoms, None), voxel_map)
        entries, offsets = np.append(entries, new_entries), np.vstack([offsets, new_offsets])
    first, counts, rows = sort_into_groups(entries, voxels.count)
    contents = _with_halo(first, counts, rows, offsets, voxels)
    return Binned(atoms, rows, contents, _are_sparse(contents.counts, voxels, spacing))


def owners_of_points(points: np.ndarray, voxel_map: VoxelMap, tiling: Tiling) -> np.ndarray:
    """Return (N,) the rank that owns the voxel of each of the ``points`` (N, 3), which are in Å."""
    return tiling.owners(indices_of(points, voxel_map))


def _with_arrivals(atoms: Atoms, leaving: np.ndarray, voxels: Voxels) -> Atoms:
    """Send the rows ``leaving`` to the owners of their voxels, and append the atoms that arrive here. Collective.

    The atoms that leave keep their rows, but lie in none of this rank's voxels.
    """
    sent = np.zeros(len(leaving), _SENT_ATOM)
    columns = {"position": atoms.positions, "velocity": atoms.velocities, "type": atoms.types}
    for name, values in columns.items():
        sent[name] = 0 if values is None else values[leaving]
    arrived = voxels.ranks.exchange(
        sent, owners_of_points(atoms.positions[leaving], VoxelMap.of(voxels), voxels.tiling)
    )
    positions, velocities, types = (
        None if values is None else np.concatenate([values, arrived[name]]) for name, values in columns.items()
    )
    return replace(atoms, positions=positions, velocities=velocities, types=types)  # type: ignore[arg-type]


def _with_halo(
    first: np.ndarray, counts: np.ndarray, rows: np.ndarray, offsets: np.ndarray, voxels: Voxels
) -> VoxelContents:
    """Exchange the atoms of the halos, and return the contents of all voxels. Collective.

    ``first`` (V,), ``counts`` (V,) and ``rows`` (M,) sort the ``offsets`` (N, 3) into the voxels of the block. The two
    fields are completed in place.
    """
    sizes = counts[voxels.asked]
    starts_in_message = np.cumsum(sizes) - sizes
    sent = np.repeat(first[voxels.asked] - starts_in_message, sizes) + np.arange(sizes.sum())
    halo_offsets = voxels.request.reply(offsets.take(rows[sent], axis=0), sizes)
    voxels.refresh(counts)
    first[voxels.halo] = len(rows) + np.cumsum(counts[voxels.halo]) - counts[voxels.halo]
    return VoxelContents(first, counts, _in_voxel_order(offsets, rows, halo_offsets))


def _are_sparse(counts: np.ndarray, voxels: Voxels, spacing: float) -> np.ndarray:
    """Return (V,) which voxels lie in a void or in vacuum, by the ``counts`` (V,) of atoms in and about them."""
    density = voxels.smoothed(counts) * spacing**3 / (TOTAL_WEIGHT * abs(np.linalg.det(voxels.edges)))
    return density < SPARSE_SHARE * _CLOSE_PACKING


@inner(forceinline=True)
def _locate_on_axis(coordinate: float, bins: float, wraps: float) -> tuple[float, float]:
    """Split a coordinate, in voxels, into an index and an offset. The ends of an open axis take what lies beyond."""
    index = np.floor(coordinate)
    if not 0 <= index < bins:
        if wraps:
            return index - np.floor(index / bins) * bins, coordinate - index
        index = min(max(index, 0.0), bins - 1)
    return index, coordinate - index


@inner(forceinline=True)
def voxel_and_offset(point: Vector, voxel_map: VoxelMap) -> tuple[Vector, Vector]:
    """Return the indices of the voxel that holds a point, given in Å, and the point's offset in that voxel."""
    x, y, z = turned(minus(point, voxel_map.origin), voxel_map.to_voxels)
    i, u = _locate_on_axis(x, voxel_map.bins[0], voxel_map.wraps[0])
    j, v = _locate_on_axis(y, voxel_map.bins[1], voxel_map.wraps[1])
    k, w = _locate_on_axis(z, voxel_map.bins[2], voxel_map.wraps[2])
    return (i, j, k), (u, v, w)


@inner(forceinline=True)
def entry_of(indices: Vector, voxel_map: VoxelMap) -> int:
    """Return the entry of the voxel with these indices, or FOREIGN if it lies outside the block."""
    (i, j, k), (n0, n1, n2) = minus(indices, voxel_map.low), voxel_map.size
    is_own = (i >= 0) & (i < n0) & (j >= 0) & (j < n1) & (k >= 0) & (k < n2)
    return int(((i + HALO) * (n1 + 2 * HALO) + j + HALO) * (n2 + 2 * HALO) + k + HALO) if is_own else FOREIGN


@inner(forceinline=True, _nrt=False)
def indices_at(entry: int, corner: np.ndarray, shape: np.ndarray) -> Vector:
    """Return the indices of the voxel at an entry. ``corner`` (3,) and ``shape`` (3,) are those of the ``Voxels``."""
    row, k = divmod(np.uint32(entry), np.uint32(shape[2]))
    i, j = divmod(np.uint32(row), np.uint32(shape[1]))
    return float(i + corner[0]), float(j + corner[1]), float(k + corner[2])


@kernel
def indices_of(points: np.ndarray, voxel_map: VoxelMap) -> np.ndarray:
    """Return the indices (N, 3) of the voxel that holds each of the ``points`` (N, 3), which are in Å."""
    indices = np.empty((len(points), 3), np.int64)
    for n in range(len(points)):
        set_row(indices, n, voxel_and_offset(row_of(points, n), voxel_map)[0])
    return indices


@kernel
def _locate_atoms(
    positions: np.ndarray, types: np.ndarray, is_lattice_type: np.ndarray, voxel_map: VoxelMap
) -> tuple[np.ndarray, np.ndarray]:
    """Return the entry (N,) of each atom's voxel, or FOREIGN, OTHER_TYPE or LOST, and the atom's offset (N, 3).

    ``positions`` (N, 3) are in Å, and the next two arrays are those of ``type_filter``.
    """
    entries, offsets = np.empty(len(positions), np.int32), np.empty((len(positions), 3), np.float32)
    for n in range(len(positions)):
        position = row_of(positions, n)
        if len(types) and not is_lattice_type[min(max(types[n], 0), len(is_lattice_type) - 1)]:
            entries[n] = OTHER_TYPE
        elif not abs(position[0]) + abs(position[1]) + abs(position[2]) < LOST_ATOM_DISTANCE:
            entries[n] = LOST
        else:
            indices, offset = voxel_and_offset(position, voxel_map)
            entries[n] = entry_of(indices, voxel_map)
            set_row(offsets, n, offset)
    return entries, offsets


@kernel
def _in_voxel_order(offsets: np.ndarray, rows: np.ndarray, halo_offsets: np.ndarray) -> np.ndarray:
    """Return (M + H, 3) these ``rows`` (M,) of the ``offsets``, and then the ``halo_offsets`` (H, 3)."""
    ordered = np.empty((len(rows) + len(halo_offsets), 3), np.float32)
    for n in range(len(ordered)):
        offset = row_of(offsets, np.uint32(rows[n])) if n < len(rows) else row_of(halo_offsets, n - len(rows))
        set_row(ordered, n, offset)
    return ordered


@kernel
def sort_into_groups(groups: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sort rows by their ``groups`` (N,) with a stable counting sort, and drop those whose group is negative.

    Return where each of the ``count`` groups begins in the sorted rows, how many rows it has, and the sorted rows.
    """
    first, counts, total = np.empty(count, np.int32), np.zeros(count, np.int32), 0
    for group in groups:
        if group >= 0:
            counts[group] += 1
    for group in range(count):
        total += counts[group]
        first[group] = total
    rows = np.empty(total, np.int32)
    for n in range(len(groups) - 1, -1, -1):  # each group is filled from its end, so ``first`` ends at its start
        if groups[n] >= 0:
            first[groups[n]] -= 1
            rows[first[groups[n]]] = n
    return first, counts, rows
