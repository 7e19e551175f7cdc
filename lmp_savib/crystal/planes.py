"""How many lattice planes a box holds, from where its reflections peak."""

import itertools

import numpy as np

from .box import Box
from .lattice import cell_block
from .probes import scattered_rows
from .reflections import waves
from .structures import Structure

PLANE_SEARCH = 0.015  # covers the error of the spacing that neighbour vectors give
BENT_SEARCH = 0.05  # and that in a crystal which a network has bent
SEARCH_ATOMS = 768
RIVALS = 3  # peaks of a reflection that are weighed against each other
SIDE_BANDS = 2  # on each side of a reflection, over which a pressure wave or a dislocation spreads it
SOLID_POWER = 0.7  # of a perfect crystal's, in all side bands. Dense damage has 0.77 and more, a large melt under 0.63
# Planes by which the centre may miss the right count beyond rounding, and the share of the best fit that it may have
SOLID_DOUBT, MOLTEN_DOUBT = (0.2, 0.85), (0.45, 0.5)


def count_planes(
    structure: Structure, rough: np.ndarray, positions: np.ndarray, box: Box, atoms: int, *, bent: bool = False
) -> np.ndarray:
    """(3, 3) the box vectors in primitive cells near ``rough``; whole numbers along periodic axes.

    A cascade's pressure wave can make a side band the highest peak. But the centre of a reflection and all its side
    bands stays at the mean number of planes. Dislocations can leave that between two whole numbers, and a melt hides
    how many planes pass through it. So of the counts that fit about as well, that with as many sites as ``atoms`` wins.
    In a ``bent`` crystal the search is wider, and the best fit wins.
    """
    reflections, periodic = np.array(structure.reflections), np.array(box.periodic)
    fractions = box.fractions(positions)
    few = fractions[scattered_rows(len(fractions), min(len(fractions), SEARCH_ATOMS))]
    lengths = np.linalg.norm(box.cell, axis=1) / np.linalg.norm(rough[0])  # in neighbour spacings
    doubt = np.minimum(
        (BENT_SEARCH if bent else PLANE_SEARCH) * lengths + 2, lengths / 4
    )  # further would find the next reflection
    guesses = reflections @ (box.cell @ np.linalg.inv(rough)).T
    peaks = [_peaks(guess, doubt, few, periodic) for guess in guesses]
    bands = np.minimum(SIDE_BANDS, lengths / 4) * periodic
    spread = np.array([_side_bands(highest, bands, fractions) for highest, *_ in peaks])
    perfect = np.square(np.abs(waves(np.array(structure.basis) @ reflections.T).mean(axis=0)))
    undecided, about_as_well = SOLID_DOUBT if np.mean(spread[:, 3] / perfect) > SOLID_POWER else MOLTEN_DOUBT
    for n, centre in enumerate(spread[:, :3]):
        roundings = np.where(periodic, np.rint([centre - undecided, centre + undecided]), peaks[n][0])
        peaks[n] = np.unique([*peaks[n], *itertools.product(*roundings.T)], axis=0)
    choices = np.array(list(itertools.product(*peaks)))
    choices = choices.transpose(0, 2, 1) @ np.rint(np.linalg.inv(reflections.T))
    if len(choices) == 1:
        return choices[0]
    more = cell_block(1)[:13].T  # one of each opposite pair
    fits = np.array([np.abs(waves(few @ (choice @ more)).sum(axis=0)).sum() for choice in choices])
    mismatch = np.abs(np.rint(np.linalg.det(choices)) * len(structure.basis) - atoms)
    return choices[fits.argmax() if bent else np.lexsort([-fits, mismatch, fits < about_as_well * fits.max()])[0]]


def _peaks(guess: np.ndarray, doubt: np.ndarray, fractions: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """(K, 3) plane counts at which one reflection peaks, highest first. Open axes are searched in ever finer steps."""
    best, reach = np.where(periodic, np.rint(guess), guess), doubt
    for step in (1,) if periodic.all() else (1 / 3, 1 / 12, 1 / 48):
        trials, power = _spectrum(best, reach, np.where(periodic, 1, step), fractions)
        best, reach = trials[power.argmax()], np.where(periodic, 0, step)
    highest = np.argsort(-power)[: RIVALS if periodic.all() else 1]
    return trials[highest[power[highest] >= power.max() / 4]]


def _side_bands(peak: np.ndarray, reach: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """(4,) their centre, and their power as a share of that of atoms which are all in step."""
    trials, power = _spectrum(peak, reach, np.ones(3), fractions)
    clear = np.maximum(power - 3 * len(fractions), 0)  # random atoms give their number, and seldom thrice that
    centre = clear @ trials / clear.sum() if clear.any() else peak
    return np.append(centre, (power - len(fractions)).sum() / len(fractions) ** 2)


def _spectrum(
    middle: np.ndarray, reach: np.ndarray, steps: np.ndarray, fractions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Plane counts (K, 3) on a grid about ``middle``, and the power (K,) that the atoms reflect at each."""
    trials = [middle[k] + np.arange(-(n := int(reach[k] / steps[k])), n + 1) * steps[k] for k in range(3)]
    x, y, z = (waves(np.outer(trials[k], fractions[:, k])) for k in range(3))
    power = np.square(np.abs([(wave * y) @ z.T for wave in x])).astype(float)
    return np.stack(np.meshgrid(*trials, indexing="ij"), axis=-1).reshape(-1, 3), power.ravel()
