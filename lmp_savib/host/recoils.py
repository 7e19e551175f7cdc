"""Finds the recoils, which are the atoms that move faster than heat makes them.

They show that a cascade is under way, or that the option ``pka_energy`` is wrong.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.material.location import MaterialLocation
from lmp_savib.core.box import Atoms
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged

EV_AT_UNIT_SPEED = 5.18213e-5  # the kinetic energy of an atom of 1 u at 1 Å/ps
RECOIL_ENERGY = 5.0  # eV; 20 kT at 3000 K, so heat hardly gives it to any atom
HEAT_QUANTILE = 0.99  # the heat is measured by the kinetic energy that one atom in a hundred exceeds
OVER_HEAT = 8.0  # a recoil in flight has this many times that energy, which is 45 kT, or more where matter flows
ION_ENERGY = 100.0  # eV, from which an atom in the vacuum will start a cascade when it lands
SCATTERED_RATIO = 2  # knock-on atoms start with one energy, so recoils that differ by this factor have collided
PKA_MARGIN = 1.1  # an atom may exceed pka_energy by this factor: scripts round speeds, or add them to thermal ones
HEAVIEST_MASS = 1e6  # u; a mass that was never set can be any number, so it is cut off here
ATOMS_AT_ONCE = 1 << 15  # whose energies are worked out together, which bounds the memory
MOST_RECOILS = 256  # of a rank's fastest atoms, which the root looks at
HEAT_ATOMS = 1000  # about as many are taken from the whole box to measure its heat


class Recoils(NamedTuple):
    """Recoils are the fastest atoms of a frame, with a measure of its heat. Only the root's have contents."""

    rows: np.ndarray = np.zeros((0, 7))  # (N, 7): each one's kinetic energy in eV, position in Å and velocity
    heat: float = 0.0  # eV, the kinetic energy that one atom in a hundred exceeds

    @property
    def highest(self) -> float:
        """The greatest kinetic energy in eV, or 0 if heat accounts for all."""
        return float(self.rows[:, 0].max(initial=0))

    def are_in_flight(self, location: MaterialLocation | None, *, in_run: bool) -> bool:
        """Return whether a cascade is under way. ``location`` is that of the material, if it has vacuum about it.

        Between runs, a script may have set the velocities of knock-on atoms that have not yet hit anything. So recoils
        then count only if their energies differ.

        ``in_run`` says that the fix has taken this frame during a run.
        """
        energies, positions, velocities = self.rows[:, 0], self.rows[:, 1:4], self.rows[:, 4:]
        headings = location.headings(positions, velocities) if location else 0
        is_inside = headings == 0
        is_incoming_ion = (headings < 0) & (energies > ION_ENERGY)
        energies = energies[(energies > OVER_HEAT * self.heat) & (is_inside | is_incoming_ion)]
        if not len(energies):
            return False
        return in_run or bool(SCATTERED_RATIO * energies.min() < energies.max())


def find_recoils(atoms: Atoms, ranks: Ranks) -> Recoils:
    """Return on the root the fastest atoms of each rank. The other ranks get none. Collective."""
    rows, typical_energies = _own_recoils(atoms, ranks.size)
    if not ranks.sum(np.array([len(rows)]))[0]:
        return Recoils()
    rows = ranks.gather(rows)
    typical_energies = ranks.gather(typical_energies)
    if not ranks.is_root:
        return Recoils()
    return Recoils(rows, float(np.quantile(typical_energies, HEAT_QUANTILE, method="lower")))


def flag_fast_atom(frame: Frame, recoils: Recoils, pka_energy: float) -> Frame:
    """Return the frame, with a flag if an atom is faster than ``pka_energy`` allows. That is in eV, or NaN."""
    if recoils.highest > PKA_MARGIN * pka_energy + RECOIL_ENERGY:
        return flagged(frame, "fast_atom", round(recoils.highest), round(pka_energy))
    return frame


def _own_recoils(atoms: Atoms, rank_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return this rank's rows (N, 7) of ``Recoils``, and the kinetic energies in eV of some evenly spaced atoms."""
    found = [Recoils().rows]
    if atoms.velocities is None or atoms.types is None or not atoms.masses:
        return found[0], np.zeros(0)
    # For each atom type, the energy in eV at a speed of 1 in LAMMPS's unit
    factors = EV_AT_UNIT_SPEED * atoms.speed_unit**2 * np.nan_to_num([0, *atoms.masses]).clip(0, HEAVIEST_MASS)
    for start in range(0, len(atoms.types), ATOMS_AT_ONCE):
        part = slice(start, start + ATOMS_AT_ONCE)
        velocities = atoms.velocities[part]
        upper_bound = 3 * max(velocities.max(), -velocities.min()) ** 2 * factors.max()  # cheaper than the energies
        if upper_bound > RECOIL_ENERGY:
            energies = _energies(velocities, factors[atoms.types[part]])
            rows = np.column_stack([energies, atoms.positions[part], velocities])[energies > RECOIL_ENERGY]
            found.append(_fastest(rows))
    stride = (len(atoms.types) * rank_count // HEAT_ATOMS) | 1  # odd, and so never 0
    return _fastest(np.vstack(found)), _energies(atoms.velocities[::stride], factors[atoms.types[::stride]])


def _energies(velocities: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the kinetic energies (N,) in eV for ``velocities`` (N, 3), given each atom's energy at a speed of 1."""
    return factors * np.einsum("ni,ni->n", velocities, velocities)


def _fastest(rows: np.ndarray) -> np.ndarray:
    """Return at most MOST_RECOILS of some rows (N, 7) of ``Recoils``, those with the highest energy first."""
    return rows[np.argsort(-rows[:, 0])[:MOST_RECOILS]]
