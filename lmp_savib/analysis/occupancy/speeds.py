"""Expresses the kinetic energy of single atoms as a temperature."""

import numpy as np

from lmp_savib.core.box import Atoms

KELVIN = 0.40091  # K; m v² / 3k for an atom of 1 u at 1 Å/ps


def kelvin_factors(atoms: Atoms) -> np.ndarray:
    """Return for each atom type, from 0, the factor that turns a squared speed into K.

    The array is empty if the atoms have no velocities, types or masses. A type of unknown mass has the factor 0.
    """
    if atoms.velocities is None or atoms.types is None or not atoms.masses:
        return np.zeros(0)
    return KELVIN * atoms.speed_unit**2 * np.nan_to_num([0, *atoms.masses])


def kelvin_of(atoms: Atoms, rows: np.ndarray) -> np.ndarray:
    """Return the kinetic energies in K of the atoms in ``rows`` (N,), or 0 where they are not known."""
    factors = kelvin_factors(atoms)
    if atoms.velocities is None or atoms.types is None or not len(factors):
        return np.zeros(len(rows))
    velocities = atoms.velocities.take(rows, axis=0)
    return factors.take(atoms.types[rows], mode="clip") * np.einsum("ni,ni->n", velocities, velocities)
