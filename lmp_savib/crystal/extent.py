"""Fits the box to the material along its open axes.

One sputtered atom blows a shrink-wrapped box up without bound, and a file without an origin puts its box beside the
atoms. Every later stage costs as much as the box holds sites.
"""

from dataclasses import replace

import numpy as np

from ..compiling.kernels import kernel
from ..ranks import Ranks
from .box import Atoms, Box

LEAST_LAYER = 12  # atoms; sputtered ones are fewer, and a thin tip has more
SLICE = 4.0  # Å; holds a plane of any metal
MOST_SLICES = 4096


def around_material(atoms: Atoms, lattice_types: tuple[int, ...] | None, ranks: Ranks) -> tuple[Atoms, np.ndarray]:
    """Collective. The atoms in a box that holds the material and is not mostly vacuum, and the rows outside it."""
    outside = [np.zeros(0, np.int64)]
    for axis in np.flatnonzero(~np.array(atoms.box.periodic)).tolist():
        width, (low, high) = atoms.box.widths[axis], _material(atoms, axis, lattice_types, ranks)
        if low < -SLICE or high > width + SLICE or width > 2 * (high - low) + 10 * SLICE:
            atoms = _cut(atoms, axis, (low - SLICE) / width, (high + SLICE) / width)
        limits = np.array([-SLICE, atoms.box.widths[axis] + SLICE])
        outside.append(_beyond(atoms.positions, _plane(atoms.box, axis), limits))
    return atoms, np.unique(np.concatenate(outside))


def _material(atoms: Atoms, axis: int, lattice_types: tuple[int, ...] | None, ranks: Ranks) -> tuple[float, float]:
    """The depths, in Å, between which slices hold a layer of atoms. A wide range is narrowed in several rounds."""
    counted = np.zeros(0, bool) if lattice_types is None or atoms.types is None else np.isin(atoms.types, lattice_types)
    plane = _plane(atoms.box, axis)
    ends = np.array(ranks.all_gather(_slices(atoms.positions, counted, plane, 0.0, 1.0, 0)[1]))
    low, high = ends[:, 0].min(), ends[:, 1].max()
    if low > high:
        return 0.0, atoms.box.widths[axis]
    while True:
        count = int(min((high - low) // SLICE + 1, MOST_SLICES))
        filled = ranks.sum(_slices(atoms.positions, counted, plane, low, max(high, low + 1), count)[0])
        first, last = np.flatnonzero(filled >= min(LEAST_LAYER, filled.max()))[[0, -1]]
        low, high = low + (high - low) * np.array([first, last + 1]) / count
        if count < MOST_SLICES or last - first > count / 2:
            return low, high


def _cut(atoms: Atoms, axis: int, low: float, high: float) -> Atoms:
    """The same atoms in the part of the box between two of its fractions."""
    box, subdomain, cell = atoms.box, atoms.subdomain.copy(), atoms.box.cell.copy()
    cell[axis] *= high - low
    edges = subdomain[:, axis]
    subdomain[:, axis] = np.where(abs(edges - 0.5) > 0.5 - 1e-9, edges, np.clip((edges - low) / (high - low), 0, 1))
    return replace(atoms, box=Box(cell, box.origin + low * box.cell[axis], box.periodic), subdomain=subdomain)


def _plane(box: Box, axis: int) -> tuple[float, float, float, float]:
    """The unit normal of a face, and the face's depth along it."""
    x, y, z = normal = box.inverse[:, axis] * box.widths[axis]
    return x, y, z, float(box.origin @ normal)


@kernel
def _slices(
    x: np.ndarray, counted: np.ndarray, plane: tuple[float, float, float, float], low: float, high: float, count: int
) -> tuple[np.ndarray, tuple[float, float]]:
    """The atoms in each of ``count`` slices, and the least and greatest depth. With no ``counted``, all count."""
    filled, least, most, scale = np.zeros(count, np.int64), np.inf, -np.inf, count / (high - low)
    for i in range(len(x)):
        depth = x[i, 0] * plane[0] + x[i, 1] * plane[1] + x[i, 2] * plane[2] - plane[3]
        if abs(depth) < 1e9 and (not len(counted) or counted[i]):
            least, most = min(least, depth), max(most, depth)
            if count and low <= depth <= high:
                filled[min(int((depth - low) * scale), count - 1)] += 1
    return filled, (least, most)


@kernel
def _beyond(x: np.ndarray, plane: tuple[float, float, float, float], limits: np.ndarray) -> np.ndarray:
    is_beyond, low, high = np.empty(len(x), np.bool_), limits[0], limits[1]
    for i in range(len(x)):
        depth = x[i, 0] * plane[0] + x[i, 1] * plane[1] + x[i, 2] * plane[2] - plane[3]
        is_beyond[i] = (depth < low) | (depth > high)
    return np.flatnonzero(is_beyond)
