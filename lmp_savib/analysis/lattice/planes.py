"""How many lattice planes a box holds. A count (3, 3) gives the box vectors in primitive cells."""

import itertools

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.lattice import Lattice, cell_block
from lmp_savib.core.structures import Structure
from lmp_savib.core.waves import plane_waves, structure_factors

from .mean import MeanLattice
from .samples import scattered_rows

SEARCH_ATOMS, FIT_ATOMS = 768, 1536  # that find a peak, and that give its height to a few percent
PLANE_SEARCH = 0.02  # covers the strain of the good crystal, which alone is probed, where loops hold extra planes
UNDECIDED = 0.6  # NN by which a count may be further from the mean than the nearest, and still be in question
RIVALS = 4  # counts along each axis whose reflections are compared, beside the peaks'
MOST_ROUNDINGS = 24  # along each axis; they reach a whole cell beyond the nearest
TELLING_FIT = 0.5  # of a perfect crystal's reflections; weaker ones are side bands of a bend or a pressure wave
ABOUT_AS_WELL = 0.85  # of the best fit
SOLID_SHARE = 0.8  # of the probes; dense damage leaves 0.87 and more, and a melt that hides the planes under 0.7
MELT_STRAIN = 0.1  # by which such a melt may squeeze the crystal
OFF_COURSE = 0.3  # NN; a melt squeezes the crystal, but shears it by less than this
TIE_BREAK = 0.1  # of a plane; so half a plane is always taken as missing, and never by chance as extra
SAME_NUMBER = 0.05  # of a plane, by which the sites and the atoms may differ


def peak_planes(mean: MeanLattice, sample: np.ndarray, box: Box) -> np.ndarray:
    """(K, 3, 3) the counts near the mean at which three reflections peak. Only the first can be in step."""
    reflections, periodic = np.array(mean.structure.reflections), np.array(box.periodic)
    few = box.fractions(sample[scattered_rows(len(sample), min(len(sample), SEARCH_ATOMS))])
    planes_a_length = np.linalg.norm(mean.reciprocal @ reflections.T, axis=0).max()
    doubts = 3 * mean.error + PLANE_SEARCH * periodic
    reach = 0.5 + doubts * np.linalg.norm(box.cell, axis=1) * planes_a_length * ~_is_settled(mean, box)
    peaks = [_peaks(guess, reach, few, periodic) for guess in reflections @ _mean_cells(mean, box).T]
    return np.array(list(itertools.product(*peaks))).transpose(0, 2, 1) @ np.rint(np.linalg.inv(reflections.T))


def mean_planes(
    mean: MeanLattice, peaks: np.ndarray, sample: np.ndarray, box: Box, atoms: int, previous: Lattice | None
) -> np.ndarray:
    """The mean lattice's, rounded along periodic axes. ``peaks`` are from ``peak_planes``.

    Dislocations can leave the mean between two whole numbers, and a melt hides how many planes cross it. Of the counts
    that are then in question, the last frame's stays. Otherwise the number of ``atoms`` chooses among those that
    reflect well. If none does, the nearest wins, unless undoing a melt's squeeze gives as many sites as atoms.
    """
    if not any(box.periodic):
        return _mean_cells(mean, box)
    doubts = UNDECIDED * mean.spacing + 3 * mean.error * np.linalg.norm(box.cell, axis=1)
    reflecting = _reflecting_well(mean, peaks, sample, box, doubts)
    squeeze = MELT_STRAIN if mean.crystal_share < SOLID_SHARE else 0.0
    if previous is not None:
        in_question = reflecting if len(reflecting) else _combinations(_roundings(mean, box, doubts, squeeze))
        is_kept = np.all((in_question == previous.supercell)[:, np.array(box.periodic)], axis=(1, 2))
        if is_kept.any():
            return in_question[is_kept.argmax()]
    if len(reflecting):
        return reflecting[np.abs(_surplus(reflecting, mean, box, atoms) - TIE_BREAK).argmin()]
    choices = _combinations(_roundings(mean, box, np.full(3, OFF_COURSE * mean.spacing), squeeze))
    distances = np.square((choices - _mean_cells(mean, box)) @ mean.vectors).sum(axis=(1, 2))
    differs = np.abs(_surplus(choices, mean, box, atoms)) > SAME_NUMBER
    return choices[np.lexsort([distances.round(6), differs])[0]]


def _surplus(choices: np.ndarray, mean: MeanLattice, box: Box, atoms: int) -> np.ndarray:
    """(K,) the sites beyond the atoms, in planes across the box's longest edge. Vacuum leaves no such hint."""
    sites = np.abs(np.linalg.det(choices)).round() * len(mean.structure.basis)
    return (sites / atoms - 1) * np.linalg.norm(box.cell, axis=1).max() / mean.spacing * all(box.periodic)


def _reflecting_well(
    mean: MeanLattice, peaks: np.ndarray, sample: np.ndarray, box: Box, doubts: np.ndarray
) -> np.ndarray:
    """(K, 3, 3) the counts that reflect about as well as any, best first. Empty if all reflect poorly."""
    rivals = _roundings(mean, box, doubts * ~_is_settled(mean, box))
    for axis in np.flatnonzero(box.periodic):
        rivals[axis] = np.array(sorted({*map(tuple, rivals[axis][:RIVALS]), *map(tuple, peaks[:, axis])}))
    fits = _fits(rivals, mean.structure, box.fractions(sample[:: -(-len(sample) // FIT_ATOMS)]))
    good = np.count_nonzero(fits >= ABOUT_AS_WELL * fits.max()) if fits.max() >= TELLING_FIT else 0
    return _combinations(rivals)[np.argsort(-fits.round(4), kind="stable")[:good]]


def _combinations(rivals: list[np.ndarray]) -> np.ndarray:
    """(K, 3, 3) each choice of one rival an axis."""
    x, y, z = rivals
    return np.stack(np.broadcast_arrays(x[:, None, None], y[:, None], z), axis=3).reshape(-1, 3, 3)


def _is_settled(mean: MeanLattice, box: Box) -> np.ndarray:
    """(3,) bool: the periodic axes along which the mean is surely a whole number of planes.

    Any stronger peak beside it is then a side band, of a wave or of evenly spaced faults.
    """
    cells = _mean_cells(mean, box)
    off = np.linalg.norm((cells - np.rint(cells)) @ mean.vectors, axis=1)
    return (off + 3 * mean.error * np.linalg.norm(box.cell, axis=1) < mean.spacing / 2) & box.periodic


def _mean_cells(mean: MeanLattice, box: Box) -> np.ndarray:
    """Around a periodic axis the planes are counted. Along an open one that would take a bend for a stretch."""
    return np.where(np.array(box.periodic)[:, None], box.cell @ mean.reciprocal, box.cell @ np.linalg.inv(mean.vectors))


def _roundings(mean: MeanLattice, box: Box, doubts: np.ndarray, squeeze: float = 0.0) -> list[np.ndarray]:
    """For each axis (K, 3) counts, nearest first, up to ``doubts`` (3,) Å further from the mean than the nearest.

    The mean may be too high by any share up to ``squeeze``.
    """
    roundings = []
    for cells, edge, doubt, is_periodic in zip(_mean_cells(mean, box), box.cell, doubts, box.periodic, strict=True):
        whole = np.rint(cells) + cell_block(2) if is_periodic else cells[None]
        gaps = (whole - cells) @ mean.vectors
        squeezes = np.clip(-gaps @ edge / (edge @ edge), 0, squeeze)
        distances = np.linalg.norm(gaps + squeezes[:, None] * edge, axis=1)
        near = np.flatnonzero(distances <= distances.min() + doubt)
        roundings.append(whole[near[np.argsort(np.square(gaps[near]).sum(axis=1), kind="stable")[:MOST_ROUNDINGS]]])
    return roundings


def _fits(rivals: list[np.ndarray], structure: Structure, fractions: np.ndarray) -> np.ndarray:
    """For each choice of one rival (K, 3) an axis: its shortest reflections, over those of a perfect crystal."""
    reflections = structure.shortest_reflections
    x, y, z = (plane_waves((reflections @ rivals[k].T)[..., None] * fractions[:, k]) for k in range(3))
    amplitudes = (x[:, :, None] * y[:, None]).reshape(len(reflections), -1, len(fractions)) @ z.transpose(0, 2, 1)
    perfect = len(fractions) * np.abs(structure_factors(structure, reflections)).sum()
    return np.abs(amplitudes).sum(axis=0).ravel() / perfect


def _peaks(guess: np.ndarray, reach: np.ndarray, fractions: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """(K, 3) the plane counts at one reflection's highest peak, and at its next if that is half as high.

    Open axes are searched in ever finer steps.
    """
    best = guess
    for step in (1,) if periodic.all() else (1 / 3, 1 / 12, 1 / 48):
        trials = [
            np.arange(np.ceil(best[k] - reach[k]), best[k] + reach[k] + 1e-9)
            if periodic[k]
            else best[k] + np.arange(-(n := int(reach[k] / step)), n + 1) * step
            for k in range(3)
        ]
        x, y, z = (plane_waves(np.outer(trials[k], fractions[:, k])) for k in range(3))
        amplitudes = np.abs([(wave * y) @ z.T for wave in x])
        highest = np.argsort(-amplitudes, axis=None, kind="stable")[: 2 if periodic.all() else 1]
        highest = highest[amplitudes.flat[highest] >= amplitudes.max() / 2]
        peaks = np.column_stack(
            [each[rows] for each, rows in zip(trials, np.unravel_index(highest, amplitudes.shape), strict=True)]
        )
        best, reach = peaks[0], np.where(periodic, 0, step)
    return peaks
