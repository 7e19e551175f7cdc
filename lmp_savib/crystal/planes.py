"""How many lattice planes a box holds. Each function gives the box vectors (3, 3) in primitive cells."""

import itertools

import numpy as np

from .box import Box
from .grains import MeanLattice
from .lattice import Lattice, cell_block
from .probes import scattered_rows
from .reflections import waves

SEARCH_ATOMS = 768
PROBE_BIAS = 0.003  # the strain of the good crystal, which alone is probed, against a box whose loops hold extra planes
UNDECIDED = 0.4  # NN by which a count may be further from the mean than the nearest, and still be as likely
MELT_STRAIN = 0.1  # that a melt causes in the crystal around it, over its share of the box


def planes_in_step(mean: MeanLattice, sample: np.ndarray, box: Box) -> np.ndarray:
    """Where three reflections peak near the mean lattice's. If the atoms keep in step with any lattice, it is this."""
    reflections, periodic = np.array(mean.structure.reflections), np.array(box.periodic)
    few = box.fractions(sample[scattered_rows(len(sample), min(len(sample), SEARCH_ATOMS))])
    planes_a_length = np.linalg.norm(mean.reciprocal @ reflections.T, axis=0).max()
    reach = 0.5 + (3 * mean.error + PROBE_BIAS) * np.linalg.norm(box.cell, axis=1) * planes_a_length
    peaks = [_peak(guess, reach, few, periodic) for guess in reflections @ _mean_cells(mean, box).T]
    return np.transpose(peaks) @ np.rint(np.linalg.inv(reflections.T))


def mean_planes(mean: MeanLattice, box: Box, atoms: int, previous: Lattice | None) -> np.ndarray:
    """The mean lattice's, rounded along periodic axes.

    Dislocations can leave it between two whole numbers, and a melt squeezes the crystal around it. Of the counts that
    are then as likely, the last frame's stays. Otherwise that with as many sites as ``atoms`` wins.
    """
    cells, spacing = _mean_cells(mean, box), Lattice(mean.structure, mean.vectors, box.origin, box).spacing
    lengths = np.linalg.norm(box.cell, axis=1) / spacing
    doubts = UNDECIDED + (2 * mean.error + MELT_STRAIN * mean.molten_share) * lengths
    likely = [
        _roundings(cells[axis], mean.vectors / spacing, doubts[axis]) if box.periodic[axis] else cells[axis, None]
        for axis in range(3)
    ]
    choices = np.array(list(itertools.product(*likely)))
    if previous is not None:
        is_kept = np.all((choices == previous.supercell)[:, np.array(box.periodic)], axis=(1, 2))
        choices = choices[is_kept] if is_kept.any() else choices
    distances = np.square((choices - cells) @ mean.vectors).sum(axis=(1, 2))
    # In whole planes, so that no shear is taken to make up for a few vacancies
    surplus = np.abs(np.linalg.det(choices)) * len(mean.structure.basis) - atoms
    surplus_planes = np.rint(np.abs(surplus) / atoms * lengths.max()) * all(box.periodic)
    return choices[np.lexsort([distances.round(6), surplus_planes])[0]]


def _mean_cells(mean: MeanLattice, box: Box) -> np.ndarray:
    """Around a periodic axis the planes are counted. Along an open one that would take a bend for a stretch."""
    return np.where(np.array(box.periodic)[:, None], box.cell @ mean.reciprocal, box.cell @ np.linalg.inv(mean.vectors))


def _roundings(cells: np.ndarray, vectors: np.ndarray, doubt: float) -> np.ndarray:
    """(K, 3) the nearest lattice vectors to ``cells`` (3,), up to ``doubt`` further off than the very nearest."""
    whole = np.rint(cells) + cell_block(1)
    distances = np.linalg.norm((whole - cells) @ vectors, axis=1)
    return whole[distances <= distances.min() + doubt]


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
