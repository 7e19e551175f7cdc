"""Dose from the count of cascades, or from the user's own variable."""

import math
from dataclasses import dataclass, replace

from lmp_savib.errors import OptionError
from lmp_savib.options import Number, Options

from .elements import ARC, NUMBER_AND_MASS

# A user's dose may wobble, as when it is divided by a volume. Below this share of its last value it has started again.
DOSE_RESTART_SHARE = 0.9
TYPICAL_THRESHOLD = 40.0  # eV
NRT_EFFICIENCY = 0.8


def lindhard_damage_energy(energy: float, element: str) -> float:
    """The part of a self-ion's ``energy`` (eV) that goes to nuclei, in Robinson's fit as the NRT standard has it."""
    charge, mass = NUMBER_AND_MASS[element]
    reduced = energy / (86.931 * charge ** (7 / 3))
    losses = 3.4008 * reduced ** (1 / 6) + 0.40244 * reduced**0.75 + reduced
    return energy / (1 + 0.1337 * charge ** (2 / 3) / math.sqrt(mass) * losses)


def nrt_displacements(energy: float, threshold: float) -> float:
    return 0.0 if energy < threshold else max(NRT_EFFICIENCY * energy / (2 * threshold), 1.0)


def nrt_energy(displacements: float, threshold: float) -> float:
    """The damage energy that makes more than one displacement."""
    return displacements * 2 * threshold / NRT_EFFICIENCY


def arc_efficiency(energy: float, threshold: float, b: float, c: float) -> float:
    return (1 - c) * max(nrt_displacements(energy, threshold), 1.0) ** b + c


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
            advice += " For a dose curve, give --counts or --doses, with a value for each frame."
        return advice
    advice = (
        f"For a dose, add {keywords} to the options, with your own variable and energies in eV; "
        'or give a dose of your own as dose="v_dpa".'
    )
    if "cascades" not in missing:
        advice += f" The cascades were counted, so lmp-savib analyze RUN.h5 {flags} -o NEW.h5 adds it afterwards."
    return advice


def dose_doubts(options: Options, *, live: bool = True) -> list[str]:
    """What a running job must be told at once, since it would otherwise learn it weeks later; or else ``analyze``."""
    cascade = Cascade.of(options)
    doubts: list[str] = []
    if options.dose is not None:
        return doubts
    if options.cascades is None or options.pka_energy is None:
        if not live and (options.cascades, options.pka_energy) != (None, None):
            lacks = "--pka-energy, in eV" if options.pka_energy is None else "--cascades or --counts"
            doubts.append(f"There is no dose without {lacks}.")
        return doubts
    if math.isnan(cascade.damage_energy):
        doubts.append("There is no dose, since Lindhard's energy needs one known metal. Add element.")
    if math.isnan(cascade.displacement_energy):
        why = f"{options.element} has no standard one" if options.element else "the atoms are not of one known metal"
        remedy = "displacement_energy, in eV" if live else "--displacement-energy, in eV"
        remedy += ", or --element" * (not live and not options.element)
        doubts.append(f"There is no dose without a threshold energy, and {why}. Add {remedy}.")
    if cascade.pka_energy < 2 * _or(cascade.displacement_energy, TYPICAL_THRESHOLD):
        doubts.append(
            f"pka_energy is {cascade.pka_energy:g} eV, which displaces one atom or none. "
            f"If you meant keV, give {1000 * cascade.pka_energy:g}."
        )
    return doubts


@dataclass(frozen=True)
class Cascade:
    """What the dose of one cascade comes from, under the names of Frame's columns. NaN is not known."""

    pka_energy: float = math.nan
    damage_energy: float = math.nan
    displacement_energy: float = math.nan
    arc_b: float = math.nan
    arc_c: float = math.nan

    @classmethod
    def of(cls, options: Options) -> "Cascade":
        known = ARC.get(options.element or "", (math.nan,) * 3)
        given = (options.displacement_energy, options.arc_b, options.arc_c)
        constants = (_or(number(value), default) for value, default in zip(given, known, strict=True))
        energy = damage = number(options.pka_energy)
        if options.damage_energy == "lindhard":
            element = options.element
            damage = lindhard_damage_energy(energy, element) if element in NUMBER_AND_MASS else math.nan
        return cls(energy, damage, *constants)

    @property
    def displacements(self) -> tuple[float, float]:
        """By NRT, and by arc-dpa."""
        if math.isnan(self.damage_energy + self.displacement_energy):
            return math.nan, math.nan
        nrt = nrt_displacements(self.damage_energy, self.displacement_energy)
        return nrt, nrt * arc_efficiency(self.damage_energy, self.displacement_energy, self.arc_b, self.arc_c)


@dataclass(frozen=True)
class Dose:
    """A trial's dose so far, under the names of Frame's columns. NaN is not known."""

    source_dose: float = math.nan
    cascades: float = math.nan
    dose_model: str = "none"
    dpa: float = math.nan
    arc_dpa: float = math.nan

    def advanced(self, fired: float, cascade: Cascade, options: Options, atoms: float) -> "Dose":
        """With ``fired`` more cascades, and the user's own dose. What is not given stays as it is."""
        dose = self
        if not math.isnan(fired):
            dose = replace(dose, cascades=_or(self.cascades, 0) + fired)
            nrt, arc = (count / atoms for count in cascade.displacements)
            if not math.isnan(arc):
                dose = replace(dose, arc_dpa=_or(self.arc_dpa + fired * arc, dose.cascades * arc))
            if not math.isnan(nrt) and options.dose is None:
                model = "nrt_lindhard" if options.damage_energy == "lindhard" else "nrt"
                dose = replace(dose, dose_model=model, dpa=_or(self.dpa + fired * nrt, dose.cascades * nrt))
        if not math.isnan(given := number(options.dose)):
            last = _or(self.source_dose, self.dpa)
            earlier = self.dpa - last if given >= DOSE_RESTART_SHARE * last else self.dpa
            dose = replace(dose, source_dose=given, dose_model="user", dpa=_or(earlier, 0) + given)
        return dose

    def shown(self, options: Options) -> "Dose":
        """Without what is only remembered from a job that had other options."""
        from_cascades = options.cascades is not None and not math.isnan(Cascade.of(options).displacements[0])
        known = options.dose is not None or from_cascades or options.variables()
        dose = self if known else replace(self, dose_model="none", dpa=math.nan)
        if options.cascades is None:
            dose = replace(dose, cascades=math.nan, arc_dpa=math.nan)
        return dose if options.dose is not None else replace(dose, source_dose=math.nan)


@dataclass
class Counter:
    """Turns the readings of the option ``cascades`` into cascades that were really fired."""

    reading: float = math.nan
    counted: float = 0.0  # up to this reading
    skips: bool = False  # it has gone on twice without LAMMPS

    @property
    def is_ahead(self) -> bool:
        return self.skips or self.counted < self.reading

    def fired(self, reading: float, idle: bool) -> float:
        """The cascades since the last reading. If LAMMPS was ``idle``, the latest is still to come, or was skipped."""
        if math.isnan(reading):
            return math.nan
        self.skips = idle and (self.skips or (self.is_ahead and reading > self.reading))
        if self.skips:
            self.counted = reading
        elif reading < self.reading:  # it has started again
            self.counted = 0.0
        fired = 0.0 if idle else reading - self.counted
        self.reading, self.counted = reading, max(self.counted, reading - idle)
        return fired


def number(option: Number) -> float:
    """NaN for an option that is not given, or whose variable could not be read."""
    return math.nan if option is None or isinstance(option, str) else float(option)


def _or(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value
