"""This module decides how many lattice planes a box holds.

A *count* is a matrix (3, 3) whose rows are the box vectors in primitive cells. Along a periodic axis it must be whole
numbers, but the mean lattice gives it only roughly. The candidates near the mean are compared by their reflections.
"""

import itertools

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.lattice import Lattice, cell_block
from lmp_savib.core.structures import Structure
from lmp_savib.core.waves import plane_waves, structure_factors

from .mean import MeanLattice
from .samples import scattered_rows
from .thresholds import (
    ABOUT_AS_WELL,
    COMPARED_COUNTS,
    FIT_ATOMS,
    MELT_SHEAR,
    MELT_STRAIN,
    MOST_ROUNDINGS,
    OPEN_AXIS_STEPS,
    PLANE_SEARCH,
    SAME_NUMBER,
    SEARCH_ATOMS,
    SECOND_PEAK,
    SOLID_SHARE,
    STANDARD_ERRORS,
    TELLING_FIT,
    TIE_BREAK,
    UNDECIDED,
)


def peak_planes(mean: MeanLattice, sample: np.ndarray, box: Box) -> np.ndarray:
    """Return the counts (K, 3, 3) near the mean at which the three main reflections of the ``sample`` (N, 3) peak.

    The first has the highest peaks, and is the only one that can fit throughout the box.
    """
    reflections, periodic = np.array(mean.structure.reflections), np.array(box.periodic)
    few = box.fractions(sample[scattered_rows(len(sample), min(len(sample), SEARCH_ATOMS))])
    planes_a_length = np.linalg.norm(mean.reciprocal @ reflections.T, axis=0).max()
    uncertainties = STANDARD_ERRORS * mean.error + PLANE_SEARCH * periodic
    reach = 0.5 + uncertainties * np.linalg.norm(box.cell, axis=1) * planes_a_length * ~_is_surely_whole(mean, box)
    peaks = [_peaks(guess, reach, few, periodic) for guess in reflections @ _mean_cells(mean, box).T]
    return np.array(list(itertools.product(*peaks))).transpose(0, 2, 1) @ np.rint(np.linalg.inv(reflections.T))


def mean_planes(
    mean: MeanLattice, peaks: np.ndarray, sample: np.ndarray, box: Box, atoms: int, previous: Lattice | None
) -> np.ndarray:
    """Return the count of the mean lattice, rounded along periodic axes. ``peaks`` are from ``peak_planes``.

    Dislocations can leave the mean between two whole numbers, and a melt hides how many planes cross it. Of the counts
    that are then in question, the last frame's stays. Otherwise the number of ``atoms`` chooses among those that
    reflect well. If none does, the nearest wins, unless undoing a melt's squeeze gives as many sites as atoms.
    """
    if not any(box.periodic):
        return _mean_cells(mean, box)
    uncertainties = UNDECIDED * mean.spacing + STANDARD_ERRORS * mean.error * np.linalg.norm(box.cell, axis=1)
    reflecting = _reflecting_well(mean, peaks, sample, box, uncertainties)
    squeeze = MELT_STRAIN if mean.crystal_share < SOLID_SHARE else 0.0
    if previous is not None:
        in_question = reflecting if len(reflecting) else _combinations(_roundings(mean, box, uncertainties, squeeze))
        is_kept = np.all((in_question == previous.supercell)[:, np.array(box.periodic)], axis=(1, 2))
        if is_kept.any():
            return in_question[is_kept.argmax()]
    if len(reflecting):
        return reflecting[np.abs(_surplus_planes(reflecting, mean, box, atoms) - TIE_BREAK).argmin()]
    choices = _combinations(_roundings(mean, box, np.full(3, MELT_SHEAR * mean.spacing), squeeze))
    distances = np.square((choices - _mean_cells(mean, box)) @ mean.vectors).sum(axis=(1, 2))
    differs = np.abs(_surplus_planes(choices, mean, box, atoms)) > SAME_NUMBER
    return choices[np.lexsort([distances.round(6), differs])[0]]


def _surplus_planes(choices: np.ndarray, mean: MeanLattice, box: Box, atoms: int) -> np.ndarray:
    """Return (K,) how many more sites than atoms each count gives, in planes across the box's longest edge.

    It is 0 in a box with vacuum, where the number of atoms says nothing.
    """
    sites = np.abs(np.linalg.det(choices)).round() * len(mean.structure.basis)
    return (sites / atoms - 1) * np.linalg.norm(box.cell, axis=1).max() / mean.spacing * all(box.periodic)


def _reflecting_well(
    mean: MeanLattice, peaks: np.ndarray, sample: np.ndarray, box: Box, uncertainties: np.ndarray
) -> np.ndarray:
    """Return the counts (K, 3, 3) that reflect about as well as any, best first, or none if all reflect poorly."""
    candidates = _roundings(mean, box, uncertainties * ~_is_surely_whole(mean, box))
    for axis in np.flatnonzero(box.periodic):
        candidates[axis] = np.array(
            sorted({*map(tuple, candidates[axis][:COMPARED_COUNTS]), *map(tuple, peaks[:, axis])})
        )
    fits = _reflection_strengths(candidates, mean.structure, box.fractions(sample[:: -(-len(sample) // FIT_ATOMS)]))
    good = np.count_nonzero(fits >= ABOUT_AS_WELL * fits.max()) if fits.max() >= TELLING_FIT else 0
    return _combinations(candidates)[np.argsort(-fits.round(4), kind="stable")[:good]]


def _combinations(candidates: list[np.ndarray]) -> np.ndarray:
    """Return the counts (K, 3, 3) that take one row from the ``candidates`` of each axis, in every combination."""
    x, y, z = candidates
    return np.stack(np.broadcast_arrays(x[:, None, None], y[:, None], z), axis=3).reshape(-1, 3, 3)


def _is_surely_whole(mean: MeanLattice, box: Box) -> np.ndarray:
    """Return (3,) the periodic axes along which the mean is surely a whole number of planes.

    Any stronger peak beside it is then a side band, of a wave or of evenly spaced faults.
    """
    cells = _mean_cells(mean, box)
    off = np.linalg.norm((cells - np.rint(cells)) @ mean.vectors, axis=1)
    return (off + STANDARD_ERRORS * mean.error * np.linalg.norm(box.cell, axis=1) < mean.spacing / 2) & box.periodic


def _mean_cells(mean: MeanLattice, box: Box) -> np.ndarray:
    """Return the unrounded count (3, 3) of the mean lattice.

    Around a periodic axis it is the number of planes crossed. Along an open one that would take a bend for a stretch,
    so the mean vectors are used.
    """
    return np.where(np.array(box.periodic)[:, None], box.cell @ mean.reciprocal, box.cell @ np.linalg.inv(mean.vectors))


def _roundings(mean: MeanLattice, box: Box, uncertainties: np.ndarray, squeeze: float = 0.0) -> list[np.ndarray]:
    """Return for each axis the rows (K, 3) of whole cells that are near the mean, nearest first.

    They may lie ``uncertainties`` (3,) Å further off than the nearest. The mean may be too high by a share of up to
    ``squeeze``.
    """
    roundings = []
    for cells, edge, uncertainty, is_periodic in zip(
        _mean_cells(mean, box), box.cell, uncertainties, box.periodic, strict=True
    ):
        whole = np.rint(cells) + cell_block(2) if is_periodic else cells[None]
        gaps = (whole - cells) @ mean.vectors
        squeezes = np.clip(-gaps @ edge / (edge @ edge), 0, squeeze)
        distances = np.linalg.norm(gaps + squeezes[:, None] * edge, axis=1)
        near = np.flatnonzero(distances <= distances.min() + uncertainty)
        roundings.append(whole[near[np.argsort(np.square(gaps[near]).sum(axis=1), kind="stable")[:MOST_ROUNDINGS]]])
    return roundings


def _reflection_strengths(candidates: list[np.ndarray], structure: Structure, fractions: np.ndarray) -> np.ndarray:
    """Return for each combination of ``candidates`` the strength of its reflections, which is 1 in a perfect crystal.

    ``fractions`` (N, 3) are sampled atoms, in fractions of the box.
    """
    reflections = structure.shortest_reflections
    x, y, z = (plane_waves((reflections @ candidates[k].T)[..., None] * fractions[:, k]) for k in range(3))
    amplitudes = (x[:, :, None] * y[:, None]).reshape(len(reflections), -1, len(fractions)) @ z.transpose(0, 2, 1)
    perfect = len(fractions) * np.abs(structure_factors(structure, reflections)).sum()
    return np.abs(amplitudes).sum(axis=0).ravel() / perfect


def _peaks(guess: np.ndarray, reach: np.ndarray, fractions: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """Return (K, 3) the planes along each axis at one reflection's highest peak, and at its next if that is high too.

    The search covers ``reach`` (3,) planes about the ``guess`` (3,). Along open axes it is repeated in finer steps.
    """
    best = guess
    for step in (1,) if periodic.all() else OPEN_AXIS_STEPS:
        trials = [_trial_counts(best[k], reach[k], step, periodic[k]) for k in range(3)]
        x, y, z = (plane_waves(np.outer(trials[k], fractions[:, k])) for k in range(3))
        amplitudes = np.abs([(wave * y) @ z.T for wave in x])
        highest = np.argsort(-amplitudes, axis=None, kind="stable")[: 2 if periodic.all() else 1]
        highest = highest[amplitudes.flat[highest] >= SECOND_PEAK * amplitudes.max()]
        peaks = np.column_stack(
            [each[rows] for each, rows in zip(trials, np.unravel_index(highest, amplitudes.shape), strict=True)]
        )
        best, reach = peaks[0], np.where(periodic, 0, step)
    return peaks


def _trial_counts(middle: float, reach: float, step: float, is_periodic: bool) -> np.ndarray:
    """Return the counts of planes to try along one axis: whole numbers if it is periodic, or else steps of ``step``."""
    if is_periodic:
        return np.arange(np.ceil(middle - reach), middle + reach + 1e-9)
    steps = int(reach / step)
    return middle + np.arange(-steps, steps + 1) * step
