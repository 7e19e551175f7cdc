"""How well atoms lie on a lattice, and where: the amplitudes and phases of its strong Bragg reflections.

The order is the weakest amplitude of the strongest family, over that of a perfect crystal at rest. Three members would
fix the lattice, but would miss a shuffle of its planes, such as turns BCC into HCP.
"""

from functools import cache

import numpy as np

from lmp_savib.core.ideal import ideal_vectors
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.structures import Structure
from lmp_savib.core.waves import plane_waves, structure_factors

GOOD_ORDER = 0.7  # no other count of planes can fit better
LEAST_ORDER = 0.15  # below this, most atoms are off the lattice, and not just shaken by a pressure wave
ORIGIN_STEPS = 12  # along each primitive vector; finer than any peak of the shortest reflections


def placed(lattice: Lattice, sample: np.ndarray, count: int, ranks: Ranks) -> tuple[Lattice, float]:
    """Collective. The lattice moved into phase with ``count`` atoms, of which this rank has some, and their order."""
    amplitudes = ranks.sum(_amplitudes(lattice, sample, _strongest_family(lattice.structure))) / count
    return lattice.in_phase_with(amplitudes[:3]), float(np.abs(amplitudes).min())


def on_most_atoms(lattice: Lattice, sample: np.ndarray) -> Lattice:
    """The lattice moved to where its sites meet most atoms, even if the parts of the crystal are out of step.

    All the shortest reflections together give the density of the atoms, folded into one cell. Its highest point is
    sought on a grid, and then on finer ones about the best so far.
    """
    reflections, weights, grids = _folding(lattice.structure)
    amplitudes, best = _amplitudes(lattice, sample, reflections) * weights, np.zeros(3)
    for points, folded in grids:
        best += points[np.argmax((folded @ (amplitudes * plane_waves(-reflections @ best))).real)]
    return lattice.shifted(best @ lattice.vectors)


def thermal_order(lattice: Lattice, scatter: float) -> float:
    """Debye and Waller's: that of a perfect crystal whose atoms lie ``scatter`` Å rms from their sites."""
    planes_a_length = np.linalg.norm(lattice.inverse @ np.array(lattice.structure.reflections).T, axis=0).max()
    return float(np.exp(-((2 * np.pi * planes_a_length * scatter) ** 2) / 6))


def count_on_sites(lattice: Lattice, positions: np.ndarray) -> int:
    """The atoms within a fifth of NN of a site."""
    cells = (positions - lattice.origin) @ lattice.inverse - np.array(lattice.structure.basis)[:, None]
    offsets = np.square((cells - np.rint(cells)) @ lattice.vectors) @ np.ones(3)
    return int(np.count_nonzero(offsets.min(axis=0) < (0.2 * lattice.spacing) ** 2))


def _amplitudes(lattice: Lattice, positions: np.ndarray, reflections: np.ndarray) -> np.ndarray:
    """(R,) the sum of the atoms' waves in each reflection, scaled so that an atom of a perfect crystal adds 1."""
    turns = (lattice.inverse @ reflections.T).T @ (positions - lattice.origin).T
    return plane_waves(turns).sum(axis=1) / structure_factors(lattice.structure, reflections)


@cache
def _folding(structure: Structure) -> tuple[np.ndarray, np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """The shortest reflections (R, 3), their strengths (R,), and each grid's points (G, 3) and waves (G, R)."""
    reflections = structure.shortest_reflections
    grid = np.indices((ORIGIN_STEPS,) * 3).reshape(3, -1).T / ORIGIN_STEPS - 0.5
    grids = [(grid / finer, np.exp(-2j * np.pi * (grid / finer @ reflections.T))) for finer in (1, 6, 36)]
    return reflections, np.square(np.abs(structure_factors(structure, reflections))), grids


@cache
def _strongest_family(structure: Structure) -> np.ndarray:
    """(R, 3) the structure's three ``reflections``, and then the others that are as long."""
    reflections = structure.shortest_reflections
    lengths = np.linalg.norm(np.linalg.inv(ideal_vectors(structure)) @ reflections.T, axis=0)
    return reflections[np.isclose(lengths, lengths[0])]
