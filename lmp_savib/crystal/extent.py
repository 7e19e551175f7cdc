"""Fits the box to the material along its open axes.

One sputtered atom blows a shrink-wrapped box up without bound, and a file without an origin puts its box beside the
atoms. Every later stage costs as much as the box holds sites.
"""

from dataclasses import replace

import numpy as np

from ..ranks import Ranks
from .box import Atoms, Box
from .probes import finite, on_lattice

LEAST_LAYER = 12  # atoms; sputtered ones are fewer, and a thin tip has more
SLICE = 4.0  # Å; holds a plane of any metal
MOST_SLICES = 4096
CHUNK = 16384  # atoms


def around_material(atoms: Atoms, lattice_types: tuple[int, ...] | None, ranks: Ranks) -> tuple[Atoms, np.ndarray]:
    """Collective. The atoms in a box that holds the material and is not mostly vacuum, and the rows outside it."""
    outside = [np.zeros(0, np.int64)]
    for axis in np.flatnonzero(~np.array(atoms.box.periodic)).tolist():
        width, (low, high) = atoms.box.widths[axis], _material(atoms, axis, lattice_types, ranks)
        if low < -SLICE or high > width + SLICE or width > 2 * (high - low) + 10 * SLICE:
            atoms = _cut(atoms, axis, (low - SLICE) / width, (high + SLICE) / width)
        for rows in _chunks(atoms):
            depths = _depths(atoms.positions[rows], atoms.box, axis)
            beyond = (depths < -SLICE) | (depths > atoms.box.widths[axis] + SLICE)
            outside.append(rows.start + np.flatnonzero(beyond))
    return atoms, np.unique(np.concatenate(outside))


def _material(atoms: Atoms, axis: int, lattice_types: tuple[int, ...] | None, ranks: Ranks) -> tuple[float, float]:
    """The depths, in Å, between which slices hold a layer of atoms. A wide range is narrowed in several rounds."""

    def depths(rows: slice) -> np.ndarray:
        return _depths(finite(on_lattice(atoms, np.arange(rows.start, rows.stop), lattice_types)), atoms.box, axis)

    ends = [end for rows in _chunks(atoms) if len(found := depths(rows)) for end in (found.min(), found.max())]
    ends = [end for theirs in ranks.all_gather([min(ends), max(ends)] if ends else []) for end in theirs]
    if not ends:
        return 0.0, atoms.box.widths[axis]
    low, high = min(ends), max(ends)
    while True:
        count = int(min((high - low) // SLICE + 1, MOST_SLICES))
        filled = np.zeros(count, np.int64)
        for rows in _chunks(atoms):
            filled += np.histogram(depths(rows), count, (low, max(high, low + 1)))[0]
        filled = ranks.sum(filled)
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


def _depths(positions: np.ndarray, box: Box, axis: int) -> np.ndarray:
    normal = box.inverse[:, axis] * box.widths[axis]
    return positions @ normal - box.origin @ normal


def _chunks(atoms: Atoms) -> list[slice]:
    return [slice(row, min(row + CHUNK, len(atoms.positions))) for row in range(0, len(atoms.positions), CHUNK)]
