"""How many lattice planes a box holds. Each function gives the box vectors (3, 3) in primitive cells."""

import itertools

import numpy as np

from .box import Box
from .grains import MeanLattice
from .lattice import Lattice, cell_block
from .probes import scattered_rows
from .reflections import structure_factors, waves
from .structures import Structure

SEARCH_ATOMS = 768
PROBE_BIAS = 0.003  # the strain of the good crystal, which alone is probed, against a box whose loops hold extra planes
UNDECIDED = 0.6  # NN by which a count may be further from the mean than the nearest, and still be in question
RIVALS = 4  # counts in question along each axis, at most
TELLING_FIT = 0.5  # of a perfect crystal's reflections; weaker ones are side bands of a bend or a pressure wave
ABOUT_AS_WELL = 0.85  # of the best fit
SAME_NUMBER = 0.05  # of a plane, by which the sites and the atoms may differ


def planes_in_step(mean: MeanLattice, sample: np.ndarray, box: Box) -> np.ndarray:
    """Where three reflections peak near the mean lattice's. If the atoms keep in step with any lattice, it is this."""
    reflections, periodic = np.array(mean.structure.reflections), np.array(box.periodic)
    few = box.fractions(sample[scattered_rows(len(sample), min(len(sample), SEARCH_ATOMS))])
    planes_a_length = np.linalg.norm(mean.reciprocal @ reflections.T, axis=0).max()
    reach = 0.5 + (3 * mean.error + PROBE_BIAS) * np.linalg.norm(box.cell, axis=1) * planes_a_length
    peaks = [_peak(guess, reach, few, periodic) for guess in reflections @ _mean_cells(mean, box).T]
    return np.transpose(peaks) @ np.rint(np.linalg.inv(reflections.T))


def mean_planes(
    mean: MeanLattice, peak: np.ndarray, sample: np.ndarray, box: Box, atoms: int, previous: Lattice | None
) -> np.ndarray:
    """The mean lattice's, rounded along periodic axes. ``peak`` is from ``planes_in_step``.

    Dislocations can leave the mean between two whole numbers, and a melt squeezes the crystal around it. Of the counts
    that fit about as well, the last frame's stays. Otherwise that with as many sites as ``atoms`` wins.
    """
    cells, lengths = _mean_cells(mean, box), np.linalg.norm(box.cell, axis=1) / mean.spacing
    doubts = (UNDECIDED + 2 * mean.error * lengths) * mean.spacing
    rivals = [
        _roundings(cells[k], peak[k], mean.vectors, doubts[k]) if box.periodic[k] else cells[k, None] for k in range(3)
    ]
    choices = np.array(list(itertools.product(*rivals)))
    if len(choices) == 1:
        return choices[0]
    fits = _fits(rivals, mean.structure, box.fractions(sample[:: -(-len(sample) // (2 * SEARCH_ATOMS))]))
    surplus = np.abs(np.abs(np.linalg.det(choices)) * len(mean.structure.basis) - atoms).round() * all(box.periodic)
    distances = np.square((choices - cells) @ mean.vectors).sum(axis=(1, 2))
    is_new = np.zeros(len(choices), bool)
    if previous is not None:
        is_new = np.any((choices != previous.supercell)[:, np.array(box.periodic)], axis=(1, 2))
    if fits.max() >= TELLING_FIT:
        ranking = [fits < ABOUT_AS_WELL * fits.max(), is_new, surplus, -fits.round(4)]
    else:
        ranking = [is_new, surplus > SAME_NUMBER * atoms / lengths.max(), distances.round(6)]
    return choices[np.lexsort(ranking[::-1])[0]]


def _mean_cells(mean: MeanLattice, box: Box) -> np.ndarray:
    """Around a periodic axis the planes are counted. Along an open one that would take a bend for a stretch."""
    return np.where(np.array(box.periodic)[:, None], box.cell @ mean.reciprocal, box.cell @ np.linalg.inv(mean.vectors))


def _roundings(cells: np.ndarray, peak: np.ndarray, vectors: np.ndarray, doubt: float) -> np.ndarray:
    """(K, 3) ``peak``, and the lattice vectors that are up to ``doubt`` Å further from ``cells`` than the nearest."""
    whole = np.rint(cells) + cell_block(1)
    distances = np.linalg.norm((whole - cells) @ vectors, axis=1)
    near = np.argsort(distances, kind="stable")[: min(RIVALS, np.count_nonzero(distances <= distances.min() + doubt))]
    return np.array(sorted({*map(tuple, whole[near].tolist()), tuple(peak.tolist())}))


def _fits(rivals: list[np.ndarray], structure: Structure, fractions: np.ndarray) -> np.ndarray:
    """For each choice of one rival (K, 3) an axis: its shortest reflections, over those of a perfect crystal."""
    reflections = np.array(structure.reflections + structure.other_reflections)
    x, y, z = (waves((reflections @ rivals[k].T)[..., None] * fractions[:, k]) for k in range(3))
    amplitudes = (x[:, :, None] * y[:, None]).reshape(len(reflections), -1, len(fractions)) @ z.transpose(0, 2, 1)
    perfect = len(fractions) * np.abs(structure_factors(structure, reflections)).sum()
    return np.abs(amplitudes).sum(axis=0).ravel() / perfect


def _peak(guess: np.ndarray, reach: np.ndarray, fractions: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """(3,) the plane counts at which one reflection is strongest. Open axes are searched in ever finer steps."""
    best = guess
    for step in (1,) if periodic.all() else (1 / 3, 1 / 12, 1 / 48):
        trials = [
            np.arange(np.ceil(best[k] - reach[k]), best[k] + reach[k] + 1e-9)
            if periodic[k]
            else best[k] + np.arange(-(n := int(reach[k] / step)), n + 1) * step
            for k in range(3)
        ]
        x, y, z = (waves(np.outer(trials[k], fractions[:, k])) for k in range(3))
        amplitudes = np.abs([(wave * y) @ z.T for wave in x])
        strongest = np.unravel_index(amplitudes.argmax(), amplitudes.shape)
        best, reach = np.array([trials[k][strongest[k]] for k in range(3)]), np.where(periodic, 0, step)
    return best
