"""The gaps in a periodic box. An axis that vacuum crosses is open, whatever the box says."""

import numpy as np

from lmp_savib.analysis.lattice.thresholds import SAMPLE_ATOMS
from lmp_savib.core.box import Box
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.ranks import Ranks

from .thresholds import LEAST_SLICE_ATOMS, VACUUM_SHARE

_OFF_PLANES = 1e-3 * np.e  # of a slice; keeps rounding errors from sharing out a plane of a built crystal


def open_vacuum(box: Box, sample: np.ndarray, total: int, spacing: float, ranks: Ranks) -> Box:
    """Collective. Return the box with each vacuum axis made non-periodic and cut in the middle of its vacuum.

    ``sample`` is this rank's share of a sample of ``total`` atoms. A slice is at least ``spacing`` thick, so it
    holds a plane.
    """
    # Chance has no say in a sample of all the atoms, so a cell one period thick shows the gaps that a thick one does.
    count = ranks.total(len(sample)) if total > SAMPLE_ATOMS else SAMPLE_ATOMS
    slices = np.maximum(1, np.minimum(box.widths // spacing, count // LEAST_SLICE_ATOMS)).astype(int)
    starts = np.cumsum(slices) - slices
    with np.errstate(invalid="ignore"):  # a later stage tells of a lost atom
        rows = np.floor(np.nan_to_num(box.fractions(sample) % 1) * slices + _OFF_PLANES).astype(int) % slices + starts
    filled = ranks.sum(np.bincount(rows.ravel(), minlength=slices.sum()))
    cut, periodic = np.zeros(3), list(box.periodic)
    for axis, counts in enumerate(np.split(filled, starts[1:])):
        empty = counts < VACUUM_SHARE * (counts @ counts) / counts.sum()
        if periodic[axis] and empty.any():
            periodic[axis] = False
            cut[axis] = (middle_of_longest_run(empty) - _OFF_PLANES) / len(counts)
    if tuple(periodic) == tuple(box.periodic):
        return box
    cut -= np.rint(cut)
    return Box(box.cell, box.origin + cut @ box.cell, (periodic[0], periodic[1], periodic[2]))


def unsplit(positions: np.ndarray, box: Box, opened: Box) -> np.ndarray:
    """Positions with any part of the slab that lies across a periodic face brought back to the rest."""
    cut = np.array(box.periodic) & ~np.array(opened.periodic)
    if not cut.any():
        return positions
    to_cut = np.ascontiguousarray(opened.inverse * cut)
    return _brought_back(
        np.ascontiguousarray(positions).reshape(-1), np.array(opened.origin), to_cut, np.array(box.cell, order="C")
    )


@kernel
def _brought_back(x: np.ndarray, origin: np.ndarray, m: np.ndarray, cell: np.ndarray) -> np.ndarray:
    moved = x.copy()
    for axis in range(3):
        m0, m1, m2, c0, c1, c2 = m[0, axis], m[1, axis], m[2, axis], cell[axis, 0], cell[axis, 1], cell[axis, 2]
        start = origin[0] * m0 + origin[1] * m1 + origin[2] * m2
        for i in range(len(x) // 3 if m0 or m1 or m2 else 0):
            turns = np.floor(x[3 * i] * m0 + x[3 * i + 1] * m1 + x[3 * i + 2] * m2 - start)
            if turns:
                moved[3 * i] -= turns * c0
                moved[3 * i + 1] -= turns * c1
                moved[3 * i + 2] -= turns * c2
    return moved.reshape(-1, 3)


def middle_of_longest_run(empty: np.ndarray) -> float:
    """In a ring of slices, not all of which are empty."""
    full = np.flatnonzero(~empty)
    gaps = np.diff(full, append=full[0] + len(empty))
    return float(full[gaps.argmax()] + 0.5 + gaps.max() / 2)
