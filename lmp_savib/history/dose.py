"""Dose from the count of cascades, or from the user's own variable."""

import math
from dataclasses import dataclass, replace

from ..errors import OptionError
from ..options import Number, Options
from .elements import ARC, NUMBER_AND_MASS

# A user's dose may wobble, as when it is divided by a volume. Below this share of its last value it has started again.
DOSE_RESTART_SHARE = 0.9


def lindhard_damage_energy(energy: float, element: str) -> float:
    """The part of a self-ion's ``energy`` (eV) that goes to nuclei, in Robinson's fit as the NRT standard has it."""
    charge, mass = NUMBER_AND_MASS[element]
    reduced = energy / (86.931 * charge ** (7 / 3))
    losses = 3.4008 * reduced ** (1 / 6) + 0.40244 * reduced**0.75 + reduced
    return energy / (1 + 0.1337 * charge ** (2 / 3) / math.sqrt(mass) * losses)


def nrt_displacements(energy: float, threshold: float) -> float:
    return 0.0 if energy < threshold else max(0.8 * energy / (2 * threshold), 1.0)


def arc_efficiency(energy: float, threshold: float, b: float, c: float) -> float:
    return (1 - c) * max(0.8 * energy / (2 * threshold), 1.0) ** b + c


def check_dose_options(options: Options) -> None:
    if options.damage_energy == "lindhard" and options.element not in NUMBER_AND_MASS:
        found = "needs the element" if options.element is None else f"does not know the element {options.element!r}"
        raise OptionError(f"damage_energy='lindhard' {found}; give element as one of {', '.join(NUMBER_AND_MASS)}.")
    if (options.arc_b is None) != (options.arc_c is None) and options.element not in ARC:
        raise OptionError("arc-dpa needs both arc_b and arc_c; give the other one too.")


def missing_dose_advice(options: Options, *, live: bool = True) -> str:
    """Which options to add for a dose: to the Monitor if the run was ``live``, and otherwise to ``analyze``."""
    examples = {"cascades": '"v_n"' if live else "100", "pka_energy": "50e3", "displacement_energy": "70"}
    if options.element in ARC:
        del examples["displacement_energy"]
    missing = {name: example for name, example in examples.items() if getattr(options, name) is None}
    if not missing or options.dose is not None:
        return "The options give a dose, but no frame has one yet."
    keywords = ", ".join(f"{name}={example}" for name, example in missing.items())
    flags = " ".join(f"--{name.replace('_', '-')} {example}" for name, example in missing.items())
    if not live:
        advice = f"For a dose, add {flags} to lmp-savib analyze, with your own numbers and energies in eV."
        if "cascades" in missing:
            advice += " That is one dose for all frames; a dose curve needs a Monitor in the LAMMPS run."
        return advice
    advice = (
        f"For a dose, add {keywords} to the options, with your own variable and energies in eV; "
        'or give a dose of your own as dose="v_dpa".'
    )
    if "cascades" not in missing:
        advice += f" The cascades were counted, so lmp-savib analyze RUN.h5 {flags} -o NEW.h5 adds it afterwards."
    return advice


def gives_dose(options: Options) -> bool:
    return options.dose is not None or (options.cascades is not None and not math.isnan(_displacements(options)[0]))


@dataclass(frozen=True)
class Dose:
    """The dose so far, under the names of Frame's columns. NaN is not known."""

    source_cascades: float = math.nan
    source_dose: float = math.nan
    cascades: float = math.nan
    dose_model: str = "none"
    dpa: float = math.nan
    arc_dpa: float = math.nan

    def advanced(self, options: Options, atoms: float) -> "Dose":
        """Adds the cascades since the last frame at the present energy. What the options do not give stays as it is."""
        dose, counter = self, number(options.cascades)
        if any(isinstance(value, str) for value in (options.pka_energy, options.displacement_energy)):
            return self  # a failed frame; the next one makes up for it
        if not math.isnan(counter):
            # A counter that falls has started again from zero.
            new = counter - self.source_cascades if counter >= self.source_cascades else counter
            dose = replace(dose, source_cascades=counter, cascades=_or(self.cascades, 0) + new)
            nrt, arc = (count / atoms for count in _displacements(options))
            if not math.isnan(arc):
                dose = replace(dose, arc_dpa=_or(self.arc_dpa + new * arc, dose.cascades * arc))
            if not math.isnan(nrt) and options.dose is None:
                model = "nrt_lindhard" if options.damage_energy == "lindhard" else "nrt"
                dose = replace(dose, dose_model=model, dpa=_or(self.dpa + new * nrt, dose.cascades * nrt))
        if not math.isnan(given := number(options.dose)):
            last = _or(self.source_dose, self.dpa)
            earlier = self.dpa - last if given >= DOSE_RESTART_SHARE * last else self.dpa
            dose = replace(dose, source_dose=given, dose_model="user", dpa=_or(earlier, 0) + given)
        return dose

    def shown(self, options: Options) -> "Dose":
        """Without what is only remembered from a job that had other options."""
        dose = self if gives_dose(options) or options.variables() else replace(self, dose_model="none", dpa=math.nan)
        if options.cascades is None:
            dose = replace(dose, source_cascades=math.nan, cascades=math.nan, arc_dpa=math.nan)
        return dose if options.dose is not None else replace(dose, source_dose=math.nan)


def _displacements(options: Options) -> tuple[float, float]:
    """NRT and arc displacements of one cascade."""
    known = ARC.get(options.element or "", (math.nan,) * 3)
    given = (options.displacement_energy, options.arc_b, options.arc_c)
    threshold, b, c = (_or(number(value), default) for value, default in zip(given, known, strict=True))
    energy = number(options.pka_energy)
    if options.damage_energy == "lindhard":
        energy = lindhard_damage_energy(energy, options.element) if options.element in NUMBER_AND_MASS else math.nan
    if math.isnan(energy + threshold):
        return math.nan, math.nan
    nrt = nrt_displacements(energy, threshold)
    return nrt, nrt * arc_efficiency(energy, threshold, b, c)


def number(option: Number) -> float:
    """NaN for an option that is not given, or whose variable could not be read."""
    return math.nan if option is None or isinstance(option, str) else float(option)


def _or(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value
