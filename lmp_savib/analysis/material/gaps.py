"""This module finds the gaps of vacuum that cross a periodic box. Such an axis is open, whatever the box says.

A sample of the atoms is counted in slices along each axis, and the box is cut in the longest run of empty slices.
"""

import numpy as np

from lmp_savib.analysis.lattice.thresholds import SAMPLE_ATOMS
from lmp_savib.core.box import Box
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Vector, dot, row_of, squared, vector_of
from lmp_savib.core.ranks import Ranks

from .thresholds import LEAST_SLICE_ATOMS, SLICE_OFFSET, VACUUM_SHARE


def open_vacuum(box: Box, sample: np.ndarray, total: int, spacing: float, ranks: Ranks) -> Box:
    """Return the box with each axis that vacuum crosses made open, and cut in the middle of that vacuum. Collective.

    ``sample`` (N, 3) is this rank's part of a sample from ``total`` atoms, in Å. A slice is at least ``spacing`` Å
    thick, so that it holds a plane of atoms. The same box is returned if there is no gap.
    """
    cut, periodic = np.zeros(3), list(box.periodic)
    for axis, counts in enumerate(_count_in_slices(box, sample, total, spacing, ranks)):
        # A full slice is the one that the average atom lies in, since vacuum would lower the mean over slices.
        is_empty = counts < VACUUM_SHARE * (counts @ counts) / counts.sum()
        if periodic[axis] and is_empty.any():
            periodic[axis] = False
            cut[axis] = (middle_of_longest_run(is_empty) - SLICE_OFFSET) / len(counts)
    if tuple(periodic) == tuple(box.periodic):
        return box
    cut -= np.rint(cut)
    return Box(box.cell, box.origin + cut @ box.cell, (periodic[0], periodic[1], periodic[2]))


def _count_in_slices(box: Box, sample: np.ndarray, total: int, spacing: float, ranks: Ranks) -> list[np.ndarray]:
    """Return for each axis the number of all ranks' sampled atoms in each of its slices. Collective."""
    # Chance has no say in a sample of all the atoms, so a cell one period thick shows the gaps that a thick one does.
    sampled = ranks.total(len(sample)) if total > SAMPLE_ATOMS else SAMPLE_ATOMS
    slices = np.maximum(1, np.minimum(box.widths // spacing, sampled // LEAST_SLICE_ATOMS)).astype(int)
    starts = np.cumsum(slices) - slices  # the three axes share one array, so that one message sums them all
    with np.errstate(invalid="ignore"):  # a later stage reports an atom whose position is not finite
        fractions = np.nan_to_num(box.fractions(sample) % 1)
        numbers = np.floor(fractions * slices + SLICE_OFFSET).astype(int) % slices + starts
    return np.split(ranks.sum(np.bincount(numbers.ravel(), minlength=slices.sum())), starts[1:])


def middle_of_longest_run(is_empty: np.ndarray) -> float:
    """Return the middle of the longest run of empty slices along a periodic axis, in slices from the axis's start.

    At least one entry of ``is_empty`` (S,) must be False. The result may exceed S if the run wraps round.
    """
    full = np.flatnonzero(~is_empty)
    gaps = np.diff(full, append=full[0] + len(is_empty))
    return float(full[gaps.argmax()] + 0.5 + gaps.max() / 2)


def unsplit(positions: np.ndarray, box: Box, opened: Box) -> np.ndarray:
    """Wrap ``positions`` (N, 3), in Å, into the ``opened`` box along the axes that were periodic in ``box``.

    Only axes that are now open are wrapped. That joins the two halves of a slab which lay across a periodic face.
    Mostly no atom has to move, and then the same array is returned.
    """
    was_opened = np.array(box.periodic) & ~np.array(opened.periodic)
    if not was_opened.any():
        return positions
    to_fractions = np.ascontiguousarray(opened.inverse * was_opened)
    flat, origin = np.ascontiguousarray(positions).reshape(-1), np.array(opened.origin)
    if not _any_outside(flat, origin, to_fractions):
        return positions
    return _wrapped(flat, origin, to_fractions, np.array(box.cell, order="C"))


@inner(forceinline=True)
def _image_of(x: np.ndarray, atom: int, to_fraction: Vector, start: float) -> float:
    """Return by how many whole box lengths an atom of the flat positions ``x`` (3N,) lies outside the box on one axis.

    ``to_fraction`` leads from Å to box lengths along that axis, on which the box begins at ``start``.
    """
    return np.floor(dot((x[3 * atom], x[3 * atom + 1], x[3 * atom + 2]), to_fraction) - start)


@kernel
def _any_outside(x: np.ndarray, origin: np.ndarray, to_fractions: np.ndarray) -> bool:
    """Return whether ``_wrapped`` would move any of the flat positions ``x`` (3N,)."""
    outside = 0
    for axis in range(3):
        to_fraction = vector_of(to_fractions[:, axis])
        start = dot(vector_of(origin), to_fraction)
        for atom in range(len(x) // 3 if squared(to_fraction) else 0):
            outside += _image_of(x, atom, to_fraction, start) != 0
    return outside > 0


@kernel
def _wrapped(x: np.ndarray, origin: np.ndarray, to_fractions: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Return (N, 3) the flat positions ``x`` (3N,), wrapped along each axis whose column of ``to_fractions`` is set."""
    moved = x.copy()
    for axis in range(3):
        to_fraction, edge = vector_of(to_fractions[:, axis]), row_of(cell, axis)
        start = dot(vector_of(origin), to_fraction)
        for atom in range(len(x) // 3 if squared(to_fraction) else 0):
            image = _image_of(x, atom, to_fraction, start)
            if image:
                moved[3 * atom] -= image * edge[0]
                moved[3 * atom + 1] -= image * edge[1]
                moved[3 * atom + 2] -= image * edge[2]
    return moved.reshape(-1, 3)
