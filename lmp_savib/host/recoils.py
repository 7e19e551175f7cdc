"""The atoms that are faster than heat makes them. They show a cascade that is under way, and a wrong ``pka_energy``."""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.material.place import Place
from lmp_savib.core.box import Atoms
from lmp_savib.core.ranks import Ranks

EV_AT_UNIT_SPEED = 5.18213e-5  # of an atom of 1 u at 1 Å/ps
RECOIL_ENERGY = 5.0  # eV; 20 kT at 3000 K, so heat hardly gives it to any atom
OVER_HEAT = 8.0  # times the energy that one atom in a hundred has. That is 45 kT, or more where matter flows
ION_ENERGY = 100.0  # eV, from which an atom in the vacuum will start a cascade when it lands
PKA_MARGIN = 1.1  # scripts round their speeds, or add them to the thermal ones
ATOMS_AT_ONCE = 1 << 15
MOST_RECOILS = 256  # of a rank's fastest atoms, which the root looks at
SAMPLE_ATOMS = 1000


class Recoils(NamedTuple):
    """On the root."""

    rows: np.ndarray = np.zeros((0, 7))  # the kinetic energy in eV, position and velocity of each
    heat: float = 0.0  # eV, the energy that one atom in a hundred has

    @property
    def highest(self) -> float:
        """The greatest kinetic energy in eV, or 0 if heat accounts for all."""
        return float(self.rows[:, 0].max(initial=0))

    def are_in_flight(self, place: Place | None, *, in_run: bool) -> bool:
        """Whether a cascade is under way.

        Between runs, a script may have set the velocities of knock-on atoms that have not yet hit anything.
        """
        energies, ways = self.rows[:, 0], place.headings(self.rows[:, 1:4], self.rows[:, 4:]) if place else 0
        counts = (energies > OVER_HEAT * self.heat) & ((ways == 0) | ((ways < 0) & (energies > ION_ENERGY)))
        energies = energies[counts]
        return bool(len(energies)) and (in_run or bool(2 * energies.min() < energies.max()))


def find_recoils(atoms: Atoms, ranks: Ranks) -> Recoils:
    """Collective."""
    found, sample = [Recoils().rows], np.zeros(0)
    if atoms.velocities is not None and atoms.types is not None and atoms.masses:
        factors = EV_AT_UNIT_SPEED * atoms.speed_unit**2 * np.nan_to_num([0, *atoms.masses]).clip(0, 1e6)
        for start in range(0, len(atoms.types), ATOMS_AT_ONCE):
            part = slice(start, start + ATOMS_AT_ONCE)
            velocities = atoms.velocities[part]
            if 3 * max(velocities.max(), -velocities.min()) ** 2 * factors.max() > RECOIL_ENERGY:  # cheap to ask
                energies = _energies(velocities, factors[atoms.types[part]])
                rows = np.column_stack([energies, atoms.positions[part], velocities])[energies > RECOIL_ENERGY]
                found.append(_fastest(rows))
        part = slice(None, None, len(atoms.types) * ranks.size // SAMPLE_ATOMS | 1)
        sample = _energies(atoms.velocities[part], factors[atoms.types[part]])
    rows = _fastest(np.vstack(found))
    if not ranks.sum(np.array([len(rows)]))[0]:
        return Recoils()
    rows, sample = ranks.gather(rows), ranks.gather(sample)
    return Recoils(rows, float(np.quantile(sample, 0.99, method="lower"))) if ranks.is_root else Recoils()


def _energies(velocities: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return factors * np.einsum("ni,ni->n", velocities, velocities)


def _fastest(rows: np.ndarray) -> np.ndarray:
    return rows[np.argsort(-rows[:, 0])[:MOST_RECOILS]]
