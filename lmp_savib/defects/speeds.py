"""How fast atoms move, as a temperature."""

import numpy as np

from ..crystal.box import Atoms
from ..crystal.probes import scattered_rows
from ..ranks import Ranks

KELVIN = 0.40091  # of an atom of 1 u at 1 Å/ps
MAXWELL_MEDIAN = 0.7887  # of the kinetic energy, over its mean
SAMPLE_ATOMS = 2048


def kelvin_factors(atoms: Atoms) -> np.ndarray:
    """For each type from 0, the kelvin at unit speed. Empty if the atoms have no velocities or masses."""
    if atoms.velocities is None or atoms.types is None or not atoms.masses:
        return np.zeros(0)
    return KELVIN * atoms.speed_unit**2 * np.nan_to_num([0, *atoms.masses])


def kelvin_of(atoms: Atoms, rows: np.ndarray) -> np.ndarray:
    """Zero where it is not known."""
    factors = kelvin_factors(atoms)
    if atoms.velocities is None or atoms.types is None or not len(factors):
        return np.zeros(len(rows))
    velocities = atoms.velocities.take(rows, axis=0)
    return factors.take(atoms.types[rows], mode="clip") * np.einsum("ni,ni->n", velocities, velocities)


def box_temperature(atoms: Atoms, ranks: Ranks) -> float:
    """Collective. Roughly, and by a median that a cascade does not move. NaN if the atoms have no velocities."""
    count = len(atoms.positions)
    sample = kelvin_of(atoms, scattered_rows(count, min(count, SAMPLE_ATOMS)))
    own = np.median(sample) / MAXWELL_MEDIAN if sample.any() else 0.0
    total, count = ranks.sum(np.array([own * count, count]))
    return total / count if total > 0 else np.nan
