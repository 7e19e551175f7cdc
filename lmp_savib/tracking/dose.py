"""The dose in displacements per atom (dpa), from the count of cascades or from the user's own variable.

NRT is the standard model of Norgett, Robinson and Torrens, and arc-dpa corrects it for athermal recombination. A
``Counter`` turns the script's counter into cascades that were really fired, a ``Cascade`` says how many atoms each
displaces, and a ``Dose`` adds them up. docs/dose-and-histories.md gives the formulae.
"""

import math
from dataclasses import dataclass, replace

from lmp_savib.errors import OptionError
from lmp_savib.options import Number, Options

from .elements import ARC, NUMBER_AND_MASS
from .thresholds import DOSE_RESTART_SHARE, TYPICAL_DISPLACEMENT_ENERGY

NRT_EFFICIENCY = 0.8  # the displacement efficiency, which is part of the NRT standard's definition
EV_PER_KEV = 1000


def lindhard_damage_energy(energy: float, element: str) -> float:
    """Return the part of a self-ion's ``energy`` that goes to nuclei and not to electrons, both in eV.

    The coefficients are those of Robinson's fit to Lindhard's theory, as the NRT standard has it.
    """
    charge, mass = NUMBER_AND_MASS[element]
    reduced = energy / (86.931 * charge ** (7 / 3))
    losses = 3.4008 * reduced ** (1 / 6) + 0.40244 * reduced**0.75 + reduced
    return energy / (1 + 0.1337 * charge ** (2 / 3) / math.sqrt(mass) * losses)


def nrt_displacements(energy: float, threshold: float) -> float:
    """Return how many atoms a cascade displaces by NRT, from its damage ``energy`` and the ``threshold``, in eV."""
    return 0.0 if energy < threshold else max(NRT_EFFICIENCY * energy / (2 * threshold), 1.0)


def nrt_energy(displacements: float, threshold: float) -> float:
    """Return the damage energy in eV that gives these NRT ``displacements``, which must be more than one."""
    return displacements * 2 * threshold / NRT_EFFICIENCY


def arc_efficiency(energy: float, threshold: float, b: float, c: float) -> float:
    """Return the ratio of the arc-dpa to the NRT dose, for a damage ``energy`` and a ``threshold`` in eV."""
    return (1 - c) * max(nrt_displacements(energy, threshold), 1.0) ** b + c


def check_dose_options(options: Options) -> None:
    """Raise an OptionError if the options ask for a dose model but lack the element or a constant that it needs."""
    if options.damage_energy == "lindhard" and options.element not in NUMBER_AND_MASS:
        found = "needs the element" if options.element is None else f"does not know the element {options.element!r}"
        raise OptionError(f"damage_energy='lindhard' {found}; give element as one of {', '.join(NUMBER_AND_MASS)}.")
    if (options.arc_b is None) != (options.arc_c is None) and options.element not in ARC:
        raise OptionError("arc-dpa needs both arc_b and arc_c; give the other one too.")


def missing_dose_advice(options: Options, *, live: bool = True) -> str:
    """Return advice on which options to add for a dose: to the Monitor if ``live``, and otherwise to ``analyze``."""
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
    """Return a warning for each reason why the options will give no dose, or probably a wrong one.

    A running job must be told at once, since it would otherwise learn of it weeks later. The wording is for the Monitor
    if ``live``, and otherwise for ``analyze``.
    """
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
        if not live and not options.element:
            remedy += ", or --element"
        doubts.append(f"There is no dose without a threshold energy, and {why}. Add {remedy}.")
    if cascade.pka_energy < 2 * _known_or(cascade.displacement_energy, TYPICAL_DISPLACEMENT_ENERGY):
        doubts.append(
            f"pka_energy is {cascade.pka_energy:g} eV, which displaces one atom or none. "
            f"If you meant keV, give {EV_PER_KEV * cascade.pka_energy:g}."
        )
    return doubts


@dataclass(frozen=True)
class Cascade:
    """A cascade holds the numbers that its dose comes from, named as Frame's columns. NaN means not known."""

    pka_energy: float = math.nan  # eV, of the primary knock-on atom
    damage_energy: float = math.nan  # eV, the part of that which counts for the dose
    displacement_energy: float = math.nan  # eV, the threshold for displacing an atom
    arc_b: float = math.nan  # the exponent of the arc-dpa efficiency
    arc_c: float = math.nan  # that efficiency's limit at high energies

    @classmethod
    def of(cls, options: Options) -> "Cascade":
        """Return the cascade that the options describe. The element supplies the constants that they leave open."""
        of_element = ARC.get(options.element or "", (math.nan,) * 3)
        given = (options.displacement_energy, options.arc_b, options.arc_c)
        constants = (_known_or(number(value), default) for value, default in zip(given, of_element, strict=True))
        energy = damage = number(options.pka_energy)
        if options.damage_energy == "lindhard":
            element = options.element
            damage = lindhard_damage_energy(energy, element) if element in NUMBER_AND_MASS else math.nan
        return cls(energy, damage, *constants)

    @property
    def displacements(self) -> tuple[float, float]:
        """The numbers of atoms that it displaces, by NRT and by arc-dpa."""
        if math.isnan(self.damage_energy + self.displacement_energy):
            return math.nan, math.nan
        nrt = nrt_displacements(self.damage_energy, self.displacement_energy)
        return nrt, nrt * arc_efficiency(self.damage_energy, self.displacement_energy, self.arc_b, self.arc_c)


@dataclass(frozen=True)
class Dose:
    """A dose holds what a trial has received so far, named as Frame's columns. NaN means not known."""

    source_dose: float = math.nan  # dpa, the last reading of the option dose
    cascades: float = math.nan  # how many have been fired
    dose_model: str = "none"  # one of DOSE_MODELS, which says where ``dpa`` comes from
    dpa: float = math.nan  # by NRT, or as the user gave it
    arc_dpa: float = math.nan  # corrected for athermal recombination

    def advanced(self, fired: float, cascade: Cascade, options: Options, atoms: float) -> "Dose":
        """Return the dose after ``fired`` more cascades in a box of so many ``atoms``.

        A dose of the user's own in ``options`` takes the place of NRT's. Whatever is not given stays as it is.
        """
        dose = self
        if not math.isnan(fired):
            dose = replace(dose, cascades=_known_or(self.cascades, 0) + fired)
            nrt, arc = (count / atoms for count in cascade.displacements)
            # If the dose was unknown until now, all cascades so far count with the present energies.
            if not math.isnan(arc):
                dose = replace(dose, arc_dpa=_known_or(self.arc_dpa + fired * arc, dose.cascades * arc))
            if not math.isnan(nrt) and options.dose is None:
                model = "nrt_lindhard" if options.damage_energy == "lindhard" else "nrt"
                dose = replace(dose, dose_model=model, dpa=_known_or(self.dpa + fired * nrt, dose.cascades * nrt))
        if not math.isnan(given := number(options.dose)):
            last = _known_or(self.source_dose, self.dpa)
            # This is the dose from before the user's variable last started again.
            earlier = self.dpa - last if given >= DOSE_RESTART_SHARE * last else self.dpa
            dose = replace(dose, source_dose=given, dose_model="user", dpa=_known_or(earlier, 0) + given)
        return dose

    def shown(self, options: Options) -> "Dose":
        """Return the dose as a frame shows it, without what is only remembered from a job that had other options."""
        from_cascades = options.cascades is not None and not math.isnan(Cascade.of(options).displacements[0])
        known = options.dose is not None or from_cascades or options.variables()
        dose = self if known else replace(self, dose_model="none", dpa=math.nan)
        if options.cascades is None:
            dose = replace(dose, cascades=math.nan, arc_dpa=math.nan)
        return dose if options.dose is not None else replace(dose, source_dose=math.nan)


@dataclass
class Counter:
    """A counter turns the readings of the option ``cascades`` into cascades that were really fired."""

    reading: float = math.nan  # the option's last value
    counted: float = 0.0  # the value up to which cascades have been added to the dose, or skipped
    skips: bool = False  # the option has risen twice while LAMMPS ran no steps

    @property
    def is_ahead(self) -> bool:
        """Whether the option has counted cascades that LAMMPS has not run."""
        return self.skips or self.counted < self.reading

    def fired(self, reading: float, idle: bool) -> float:
        """Take in a new reading, and return how many cascades have been fired since the last.

        ``idle`` says that LAMMPS has run no steps meanwhile, so that the latest cascade is still to come, or was
        skipped.
        """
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
    """Return an option as a float. It is NaN if the option is not given, or if its variable could not be read."""
    return math.nan if option is None or isinstance(option, str) else float(option)


def _known_or(value: float, otherwise: float) -> float:
    """Return ``value``, or ``otherwise`` if that is NaN."""
    return otherwise if math.isnan(value) else value
