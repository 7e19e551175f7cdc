"""Reads, at each frame, the options that were given as LAMMPS variables or Python functions.

LAMMPS cannot go on with a run after a variable has failed. So a variable that the analysis does not need, such as the
energy or one of ``values``, is evaluated in a way that cannot harm the run wherever LAMMPS allows that.
"""

import math
from collections.abc import Callable, Mapping

from lmp_savib.errors import HostError
from lmp_savib.options import Options

from . import computes, process, variables
from .energy import own_energy
from .engine import Engine, LammpsError
from .formulas import evaluate, formula_of
from .user_warnings import Warnings


class VariableError(HostError):
    """LAMMPS failed to evaluate a variable in a run, after which its own state is no longer fit to go on."""


class Readings:
    """This holds one session's options with the latest values of their variables."""

    def __init__(self, options: Options, functions: Mapping[str, Callable[[], float]], warnings: Warnings) -> None:
        """``functions`` are called in place of the LAMMPS variables of the same names."""
        self.options = options  # as they were given
        self.resolved = options  # with the values of the last update in place of the variables
        self._functions = functions
        self._warnings = warnings
        self._values: dict[str, float | str] = {}  # at the last update, by the variable's name
        self._requests = computes.EnergyRequests()
        self._lacks_value = False  # whether a variable had no value at this frame
        uses = options.variables()
        needed = {name for option, name in uses.items() if not option.startswith(("values[", "potential_energy"))}
        self._optional = set(uses.values()) - needed  # these become NaN if they fail, and cost no frame
        self._energy_variable = uses.get("potential_energy")

    def update(self, engine: Engine) -> None:
        """Read every variable and call every function, and put their values into ``resolved``. Collective."""
        self._lacks_value = False
        values = self._read_all(engine)
        formulas = [name for name, value in values.items() if isinstance(value, float) and name not in self._functions]
        if formulas and engine.is_running and not engine.offers("clearstep_compute"):
            values = self._refresh_computes(engine, values, formulas)
        elif self._lacks_value and engine.is_running:  # LAMMPS would prepare only the computes that have just been used
            self._requests.request_next(engine, of_all=True)
        if values != self._values:
            self.resolved = self.options.resolved(values.__getitem__)
            self._values = values

    def read_keep_atoms(self, engine: Engine) -> bool:
        """Read the variable of ``keep_atoms`` again, since it may depend on the frame's results. Collective."""
        name = self.options.variables()["keep_atoms"]
        return bool(Options(keep_atoms=self._read_variable(engine, name)).keep_atoms)  # type: ignore[arg-type]

    @property
    def has_keep_atoms_variable(self) -> bool:
        """Whether the option ``keep_atoms`` is a LAMMPS variable, rather than a constant or a function."""
        return self.options.variables().get("keep_atoms") not in (None, *self._functions)

    @property
    def has_energy_variable(self) -> bool:
        """Whether the option ``potential_energy`` is a LAMMPS variable, rather than a constant or a function."""
        return self._energy_variable is not None and self._energy_variable not in self._functions

    def _refresh_computes(
        self, engine: Engine, values: dict[str, float | str], formulas: list[str]
    ) -> dict[str, float | str]:
        """Return ``values`` with the variables named in ``formulas`` read again from fresh computes, if that is safe.

        A LAMMPS from before 2025 otherwise gives a compute's value of an earlier step. Collective.
        """
        if self._requests.covers_this_step(engine):
            computes.clear_values(engine)
            stale = values
            values = stale | {name: self._read_variable(engine, name) for name in formulas}
            for name in formulas:
                if abs(float(stale[name]) - float(values[name])) > 0:
                    self._warnings.give(
                        f"The variable {name} uses a compute. A LAMMPS from before 2025 gives an earlier step's value "
                        "for it at the first frame, and at the first after reset_timestep; all others are current."
                    )
        self._requests.request_next(engine, of_all=self._lacks_value)
        return values

    def _read_all(self, engine: Engine) -> dict[str, float | str]:
        """Return the value of each variable or function among the options, by its name. Collective."""
        names = self.options.variables().values()
        return {
            name: self._functions[name]() if name in self._functions else self._read_variable(engine, name)
            for name in names
        }

    def _read_variable(self, engine: Engine, name: str) -> float | str:
        """Return the value of one LAMMPS variable, or NaN for an optional one that has none now. Collective."""
        if name in self._values and not engine.has_variable(name):  # "next" deletes a loop's variable at its end
            self._warnings.give(f"The variable {name} is gone, so its last value, {self._values[name]}, is used.")
            return self._values[name]
        running = engine.is_running
        remedy = "have 'thermo' print on the fix's steps" if running else "put 'run 0' before 'python savib invoke'"
        message = f"LAMMPS cannot evaluate v_{name}. If it uses an energy, put it in thermo_style and {remedy}."
        if name in self._optional and (formula := formula_of(engine, name)):
            try:
                return evaluate(engine, formula)
            except LammpsError as error:
                return self._warn_and_give_nan(name, f"{message} LAMMPS said: {str(error).splitlines()[0]}")
        if name == self._energy_variable and name in self._optional:
            if engine.has_energy is False:  # an older LAMMPS would not survive the question
                return self._warn_and_give_nan(name, message)
            own_energy(engine)  # or the variable would get an earlier step's energy, or fail as not current
        return _read_or_explain(engine, name, message, VariableError if running else HostError)

    def _warn_and_give_nan(self, name: str, why: str) -> float:
        """Warn that an optional variable has no value, and return NaN in its place."""
        self._lacks_value = True
        self._warnings.give(f"Frames have NaN for v_{name} where it has no value. {why}", about=f"unknown {name}")
        return math.nan


def _read_or_explain(engine: Engine, name: str, message: str, error_kind: type[HostError]) -> float | str:
    """Return a variable's value, and see to it that the user gets ``message`` if LAMMPS fails at it. Collective."""
    process.set_exit_message("error", message if process.is_first() else "")  # a LAMMPS without exceptions just exits
    try:
        return variables.read(engine, name)
    except LammpsError as error:
        raise error_kind(f"{message} LAMMPS said: {' '.join(str(error).split())}") from None
    finally:
        process.set_exit_message("error", "")
