"""The values, at one frame, of the options that are LAMMPS variables or Python functions."""

import math
from collections.abc import Callable, Mapping

from lmp_savib.errors import HostError
from lmp_savib.options import Options

from . import computes, process, variables
from .energy import own_energy
from .engine import Engine, LammpsError
from .formulas import evaluate, formula_of
from .screen import Warnings


class VariableError(HostError):
    """LAMMPS failed to evaluate a variable in a run, after which its own state is no longer fit to go on."""


class Readings:
    def __init__(self, options: Options, functions: Mapping[str, Callable[[], float]], warnings: Warnings) -> None:
        self.options = self.resolved = options
        self._functions, self._warnings = functions, warnings
        self._values: dict[str, float | str] = {}
        self._foresight = computes.Foresight()
        self._missed = False  # a variable had no value at this frame
        uses = options.variables()
        needed = {name for option, name in uses.items() if not option.startswith(("values[", "potential_energy"))}
        self._optional = set(uses.values()) - needed  # no frame is lost for want of these
        self._energy = uses.get("potential_energy")

    def take(self, engine: Engine) -> None:
        """Collective."""
        self._missed = False
        values = self._read(engine)
        formulas = [name for name, value in values.items() if isinstance(value, float) and name not in self._functions]
        if formulas and engine.is_running and not engine.offers("clearstep_compute"):
            values = self._current(engine, values, formulas)
        elif self._missed and engine.is_running:  # LAMMPS would prepare only the computes that have just been used
            self._foresight.look_ahead(engine, of_all=True)
        if values != self._values:
            self.resolved = self.options.resolved(values.__getitem__)
            self._values = values

    def keeps_atoms(self, engine: Engine) -> bool:
        """Collective. Read that option's variable again, since it may depend on the frame's results."""
        name = self.options.variables()["keep_atoms"]
        return bool(Options(keep_atoms=self._variable(engine, name)).keep_atoms)  # type: ignore[arg-type]

    @property
    def has_keeping_variable(self) -> bool:
        return self.options.variables().get("keep_atoms") not in (None, *self._functions)

    @property
    def has_energy_variable(self) -> bool:
        return self._energy is not None and self._energy not in self._functions

    def _current(self, engine: Engine, values: dict[str, float | str], formulas: list[str]) -> dict[str, float | str]:
        if self._foresight.foresaw(engine):
            computes.forget(engine)
            stale, values = values, values | {name: self._variable(engine, name) for name in formulas}
            for name in formulas:
                if abs(float(stale[name]) - float(values[name])) > 0:
                    self._warnings.give(
                        f"The variable {name} uses a compute. A LAMMPS from before 2025 gives an earlier step's value "
                        "for it at the first frame, and at the first after reset_timestep; all others are current."
                    )
        self._foresight.look_ahead(engine, of_all=self._missed)
        return values

    def _read(self, engine: Engine) -> dict[str, float | str]:
        names = self.options.variables().values()
        return {
            name: self._functions[name]() if name in self._functions else self._variable(engine, name) for name in names
        }

    def _variable(self, engine: Engine, name: str) -> float | str:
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
                return self._unknown(name, f"{message} LAMMPS said: {str(error).splitlines()[0]}")
        if name == self._energy and name in self._optional:
            if engine.has_energy is False:  # an older LAMMPS would not survive the question
                return self._unknown(name, message)
            own_energy(engine)  # which it would otherwise take from an earlier step, or call not current
        process.leave_last_words("error", message * process.is_first())  # a LAMMPS without exceptions just exits
        try:
            return variables.read(engine, name)
        except LammpsError as error:
            kind = VariableError if running else HostError
            raise kind(f"{message} LAMMPS said: {' '.join(str(error).split())}") from None
        finally:
            process.leave_last_words("error", "")

    def _unknown(self, name: str, why: str) -> float:
        self._missed = True
        self._warnings.give(f"Frames have NaN for v_{name} where it has no value. {why}", about=f"unknown {name}")
        return math.nan
