"""How many lattice planes a box holds, from where its reflections peak."""

import itertools

import numpy as np

from .box import Box
from .lattice import cell_block
from .probes import scattered_rows
from .reflections import waves
from .structures import Structure

PLANE_SEARCH = 0.015  # covers the error of the spacing that neighbour vectors give
SEARCH_ATOMS = 768
RIVALS, RIVAL_SHARE = 4, 0.4  # peaks that are weighed against a reflection's highest, and how high they must be
ABOUT_AS_WELL = 0.85


def count_planes(structure: Structure, rough: np.ndarray, positions: np.ndarray, box: Box, atoms: int) -> np.ndarray:
    """(3, 3) the box vectors in primitive cells near ``rough``; whole numbers along periodic axes.

    A cascade's pressure wave or a large loop can make a side peak the highest. So the rival peaks are judged by
    more reflections, and of those that fit about as well, the one with as many sites as ``atoms`` is taken.
    """
    reflections = np.array(structure.reflections)
    fractions = box.fractions(positions[scattered_rows(len(positions), min(len(positions), SEARCH_ATOMS))])
    lengths = np.linalg.norm(box.cell, axis=1) / np.linalg.norm(rough[0])  # in neighbour spacings
    doubt = np.minimum(PLANE_SEARCH * lengths + 2, lengths / 4)  # further would find the next reflection
    guesses = reflections @ (box.cell @ np.linalg.inv(rough)).T
    peaks = [_peaks(guess, doubt, fractions, np.array(box.periodic)) for guess in guesses]
    choices = np.array(list(itertools.product(*peaks))).transpose(0, 2, 1) @ np.rint(np.linalg.inv(reflections.T))
    if len(choices) == 1:
        return choices[0]
    more = cell_block(1)[:13].T  # one of each opposite pair
    fits = np.array([np.abs(waves(fractions @ (choice @ more)).sum(axis=0)).sum() for choice in choices])
    mismatch = np.abs(np.rint(np.linalg.det(choices)) * len(structure.basis) - atoms)
    return choices[np.lexsort([-fits, mismatch, fits < ABOUT_AS_WELL * fits.max()])[0]]


def _peaks(guess: np.ndarray, doubt: np.ndarray, fractions: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """(K, 3) plane counts at which one reflection peaks, highest first. Open axes are searched in ever finer steps."""
    best, reach = np.where(periodic, np.rint(guess), guess), doubt
    for step in (1,) if periodic.all() else (1 / 3, 1 / 12, 1 / 48):
        steps = np.where(periodic, 1, step)
        trials = [best[k] + np.arange(-(n := int(reach[k] / steps[k])), n + 1) * steps[k] for k in range(3)]
        x, y, z = (waves(np.outer(trials[k], fractions[:, k])) for k in range(3))
        strengths = np.abs([(wave * y) @ z.T for wave in x])
        highest = np.argsort(-strengths, axis=None)[: RIVALS if periodic.all() else 1]
        highest = highest[strengths.flat[highest] >= RIVAL_SHARE * strengths.max()]
        peaks = np.column_stack([trials[k][rows] for k, rows in enumerate(np.unravel_index(highest, strengths.shape))])
        best, reach = peaks[0], np.where(periodic, 0, step)
    return peaks
