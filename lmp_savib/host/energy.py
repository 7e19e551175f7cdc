"""Turns the option ``potential_energy`` into the box's present energy in eV, by comparing it with LAMMPS's own."""

import math
from ctypes import c_double

import numpy as np

from lmp_savib.core.ranks import Ranks

from .engine import Engine
from .screen import Warnings

EV_PER_ENERGY_UNIT = {"metal": 1.0, "real": 1 / 23.060549}
SAME_SCALE = 1.5  # the units are a factor of 23 or more apart, whereas heat or a fixed border changes the energy less
GLOBAL = SCALAR = 0  # of lammps_extract_compute
MOST_LISTS = 64


def own_energy(engine: Engine) -> float:
    """Collective. In LAMMPS's units, and NaN if it has computed none for this step."""
    if not (engine.has_energy and engine.call("has_id", "compute", "thermo_pe")):
        return math.nan
    address = engine.call("extract_compute", "thermo_pe", GLOBAL, SCALAR)
    if engine.call("has_error"):  # as before a compute's first run
        engine.forget_error()
        return math.nan
    return c_double.from_address(address).value if address else math.nan


class Energy:
    def __init__(self, ranks: Ranks, warnings: Warnings) -> None:
        self._ranks, self._warnings = ranks, warnings
        self._last: tuple[int, float, tuple[int, int]] | None = None  # step, LAMMPS's energy, and the atoms' census

    def of_box(self, given: float, engine: Engine, *, is_variable: bool) -> float:
        """Collective. ``is_variable`` says that LAMMPS gave the number, and no Python program."""
        own = own_energy(engine)
        atoms = engine.atoms()
        assert atoms.types is not None
        count, type_sum = self._ranks.sum(np.array([len(atoms.types), atoms.types.sum(dtype=np.int64)])).tolist()
        unit = EV_PER_ENERGY_UNIT[engine.units]
        # Under thermo_modify norm it is for one atom, and a script may have converted it already.
        factors = [each for each in (unit, unit * count, 1.0, count) if _is_near(given * each, own * unit)]
        if not factors and unit != 1 and math.isfinite(given):
            self._warnings.give(
                "potential_energy is not near LAMMPS's own energy of the box, so it is taken to be in eV. "
                "If it is in kcal/mol, divide it by 23.0605."
            )
        if math.isnan(own + given) or not (factors or is_variable):
            return given
        retyped = self._last is not None and self._last[:2] == (engine.step, own) and self._last[2] != (count, type_sum)
        if not engine.is_running and (retyped or self._atoms_changed(engine, count, any(atoms.box.periodic))):
            self._warnings.give(
                f"The atoms have changed since LAMMPS computed their energy, so that of step {engine.step} is unknown. "
                "Put 'run 0' before the frame.",
                about="stale_energy",
            )
            return math.nan
        self._last = (engine.step, own, (count, type_sum))
        return given * factors[0] if factors else given

    def _atoms_changed(self, engine: Engine, count: int, has_ghosts: bool) -> bool:
        """Commands that move or add atoms drop the ghosts, and deleted atoms stay in the neighbour lists."""
        listed = 0
        for index in range(MOST_LISTS):
            if (length := engine.call("neighlist_num_elements", index)) < 0:
                break
            listed = max(listed, length)
        ghosts, listed = self._ranks.sum(np.array([engine.setting("nghost"), listed])).tolist()
        return (has_ghosts and not ghosts) or listed > count


def _is_near(one: float, other: float) -> bool:
    return other != 0 and 1 / SAME_SCALE < one / other < SAME_SCALE
