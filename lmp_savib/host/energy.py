"""Turns the option ``potential_energy`` into the box's present energy in eV.

The user's number may be in kcal/mol, or for one atom, or left over from before the atoms changed. Comparing it with
LAMMPS's own energy tells which.
"""

import math
from ctypes import c_double

import numpy as np

from lmp_savib.core.ranks import Ranks

from .engine import Engine
from .user_warnings import Warnings

EV_PER_ENERGY_UNIT = {"metal": 1.0, "real": 1 / 23.060549}  # units real have kcal/mol
# Two energies within this factor are in the same unit. The units are a factor of 23 or more apart, whereas heat or a
# fixed border changes the energy by much less.
SAME_SCALE = 1.5
GLOBAL = SCALAR = 0  # the style and type that lammps_extract_compute takes
MOST_LISTS = 64  # neighbour lists that are looked at; a job has only a few


def own_energy(engine: Engine) -> float:
    """Return LAMMPS's potential energy in its own unit, or NaN if it has computed none for this step. Collective."""
    if not (engine.has_energy and engine.call("has_id", "compute", "thermo_pe")):
        return math.nan
    address = engine.call("extract_compute", "thermo_pe", GLOBAL, SCALAR)
    if engine.call("has_error"):  # as before a compute's first run
        engine.forget_error()
        return math.nan
    return c_double.from_address(address).value if address else math.nan


class Energy:
    """This converts the ``potential_energy`` of one session's frames, and notices when it is out of date."""

    def __init__(self, ranks: Ranks, warnings: Warnings) -> None:
        self._ranks = ranks
        self._warnings = warnings
        # At the last valid energy: the step, LAMMPS's energy, and the number of atoms with the sum of their types
        self._last: tuple[int, float, tuple[int, int]] | None = None

    def of_box(self, given: float, engine: Engine, *, is_variable: bool) -> float:
        """Return the ``given`` energy as that of the whole box in eV, or NaN if it is out of date. Collective.

        ``is_variable`` says that the number comes from a LAMMPS variable, and not from a Python program.
        """
        own = own_energy(engine)
        atoms = engine.atoms()
        assert atoms.types is not None
        count, type_sum = self._ranks.sum(np.array([len(atoms.types), atoms.types.sum(dtype=np.int64)])).tolist()
        factor = self._factor_to_ev(given, own, EV_PER_ENERGY_UNIT[engine.units], count)
        if math.isnan(own + given) or (factor is None and not is_variable):
            return given
        # An energy that stays the same while the atoms' number or types change is out of date.
        retyped = self._last is not None and self._last[:2] == (engine.step, own) and self._last[2] != (count, type_sum)
        if not engine.is_running and (retyped or self._atoms_changed(engine, count, any(atoms.box.periodic))):
            self._warnings.give(
                f"The atoms have changed since LAMMPS computed their energy, so that of step {engine.step} is unknown. "
                "Put 'run 0' before the frame.",
                about="stale_energy",
            )
            return math.nan
        self._last = (engine.step, own, (count, type_sum))
        return given if factor is None else given * factor

    def _factor_to_ev(self, given: float, own: float, unit: float, atom_count: int) -> float | None:
        """Return the factor that turns ``given`` into the box's energy in eV, or None if none brings it near ``own``.

        ``own`` is LAMMPS's energy of the box, in a unit that is worth ``unit`` eV.
        """
        # Under thermo_modify norm the number is for one atom, and a script may have converted it to eV already.
        for factor in (unit, unit * atom_count, 1.0, atom_count):
            if _is_near(given * factor, own * unit):
                return factor
        if unit != 1 and math.isfinite(given):
            self._warnings.give(
                "potential_energy is not near LAMMPS's own energy of the box, so it is taken to be in eV. "
                "If it is in kcal/mol, divide it by 23.0605."
            )
        return None

    def _atoms_changed(self, engine: Engine, count: int, is_periodic: bool) -> bool:
        """Return whether a command has moved, added or deleted atoms since the last run. Collective.

        Commands that move or add atoms drop the ghost atoms, which a periodic box otherwise has. Deleted atoms stay in
        the neighbour lists, which then hold more than the ``count`` of all atoms.
        """
        listed = 0
        for index in range(MOST_LISTS):
            if (length := engine.call("neighlist_num_elements", index)) < 0:
                break
            listed = max(listed, length)
        ghosts, listed = self._ranks.sum(np.array([engine.setting("nghost"), listed])).tolist()
        return (is_periodic and not ghosts) or listed > count


def _is_near(one: float, other: float) -> bool:
    """Return whether two energies have the same sign, and differ too little to be in different units."""
    return other != 0 and 1 / SAME_SCALE < one / other < SAME_SCALE
