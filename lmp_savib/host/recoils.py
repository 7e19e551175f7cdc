"""The most energetic atom, which shows a cascade that is under way and a wrong ``pka_energy``."""

import numpy as np

from ..crystal.box import Atoms
from ..ranks import Ranks

EV_AT_UNIT_SPEED = 5.18213e-5  # of an atom of 1 u at 1 Å/ps
RECOIL_ENERGY = 5.0  # eV; 20 kT at 3000 K, so heat hardly gives it to any atom
PKA_MARGIN = 1.1  # scripts round their speeds, or add them to the thermal ones
ATOMS_AT_ONCE = 1 << 16


def energy_above(least: float, atoms: Atoms, ranks: Ranks) -> float:
    """Collective. The highest kinetic energy in eV if it is above ``least``, and otherwise 0."""
    highest = 0.0
    if atoms.velocities is not None and atoms.types is not None and atoms.masses:
        factors = EV_AT_UNIT_SPEED * atoms.speed_unit**2 * np.nan_to_num([0, *atoms.masses]).clip(0, 1e6)
        for start in range(0, len(atoms.types), ATOMS_AT_ONCE):
            part = slice(start, start + ATOMS_AT_ONCE)
            velocities = atoms.velocities[part]
            if 3 * max(velocities.max(), -velocities.min()) ** 2 * factors.max() > least:  # rare, and cheap to ask
                energies = factors[atoms.types[part]] * np.einsum("ni,ni->n", velocities, velocities)
                highest = max(highest, float(energies.max()))
    highest = max(ranks.all_gather(highest))
    return highest if highest > least else 0.0
