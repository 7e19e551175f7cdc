"""This module measures how well atoms lie on a lattice, and where, by its strong Bragg reflections.

The *order* is the weakest amplitude in the strongest family of reflections, over that of a perfect crystal at rest.
Three members would fix the lattice, but would miss a shuffle of its planes, such as turns BCC into HCP.
"""

from functools import cache

import numpy as np

from lmp_savib.core.ideal import ideal_vectors
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.structures import Structure
from lmp_savib.core.waves import plane_waves, structure_factors

from .thresholds import ORIGIN_STEPS, ORIGIN_ZOOMS, SITE_RADIUS


def placed(lattice: Lattice, sample: np.ndarray, count: int, ranks: Ranks) -> tuple[Lattice, float]:
    """Return the lattice moved into phase with a sample of atoms, and their order on it. Collective.

    Each rank gives its part of the ``sample`` (N, 3), and ``count`` is the size of the whole.
    """
    amplitudes = ranks.sum(_amplitudes(lattice, sample, _strongest_family(lattice.structure))) / count
    return lattice.in_phase_with(amplitudes[:3]), float(np.abs(amplitudes).min())


def on_most_atoms(lattice: Lattice, sample: np.ndarray) -> Lattice:
    """Return the lattice moved to where its sites meet most atoms, even if it does not fit throughout the crystal.

    All the shortest reflections together give the density of the atoms, folded into one cell. Its highest point is
    sought on a grid, and then on finer ones about the best so far.
    """
    reflections, weights, grids = _origin_grids(lattice.structure)
    amplitudes, best = _amplitudes(lattice, sample, reflections) * weights, np.zeros(3)
    for points, folded in grids:
        best += points[np.argmax((folded @ (amplitudes * plane_waves(-reflections @ best))).real)]
    return lattice.shifted(best @ lattice.vectors)


def thermal_order(lattice: Lattice, scatter: float) -> float:
    """Return the Debye-Waller factor: the order of a crystal whose atoms lie ``scatter`` Å rms from their sites."""
    planes_a_length = np.linalg.norm(lattice.inverse @ np.array(lattice.structure.reflections).T, axis=0).max()
    return float(np.exp(-((2 * np.pi * planes_a_length * scatter) ** 2) / 6))


def count_on_sites(lattice: Lattice, positions: np.ndarray) -> int:
    """Count the atoms at ``positions`` (N, 3) that lie within ``SITE_RADIUS`` of a site."""
    cells = (positions - lattice.origin) @ lattice.inverse - np.array(lattice.structure.basis)[:, None]
    offsets = np.square((cells - np.rint(cells)) @ lattice.vectors) @ np.ones(3)
    return int(np.count_nonzero(offsets.min(axis=0) < (SITE_RADIUS * lattice.spacing) ** 2))


def _amplitudes(lattice: Lattice, positions: np.ndarray, reflections: np.ndarray) -> np.ndarray:
    """Return (R,) the sum of the atoms' waves in each reflection, to which each atom of a perfect crystal adds 1."""
    turns = (lattice.inverse @ reflections.T).T @ (positions - lattice.origin).T
    return plane_waves(turns).sum(axis=1) / structure_factors(lattice.structure, reflections)


@cache
def _origin_grids(structure: Structure) -> tuple[np.ndarray, np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """Return what the search for an origin needs: the shortest reflections (R, 3), their weights (R,), and grids.

    Each grid has its points (G, 3) in primitive cells, and their waves (G, R).
    """
    reflections = structure.shortest_reflections
    grid = np.indices((ORIGIN_STEPS,) * 3).reshape(3, -1).T / ORIGIN_STEPS - 0.5
    grids = [(grid / finer, np.exp(-2j * np.pi * (grid / finer @ reflections.T))) for finer in ORIGIN_ZOOMS]
    return reflections, np.square(np.abs(structure_factors(structure, reflections))), grids


@cache
def _strongest_family(structure: Structure) -> np.ndarray:
    """Return (R, 3) the structure's three main reflections, and then the others of the same length."""
    reflections = structure.shortest_reflections
    lengths = np.linalg.norm(np.linalg.inv(ideal_vectors(structure)) @ reflections.T, axis=0)
    return reflections[np.isclose(lengths, lengths[0])]
