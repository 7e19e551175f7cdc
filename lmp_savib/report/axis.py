"""This module defines the horizontal axes that a report's curves can be drawn against."""

from dataclasses import dataclass

WHOLE_FROM = 1000  # from here on, three significant digits would need an exponent


@dataclass(frozen=True)
class Axis:
    """An axis is a series that others are plotted against."""

    column: str  # the name of its series
    name: str  # as a sentence would call it
    unit: str = ""
    is_whole: bool = False  # whether it counts something, so that its ticks are whole numbers

    @property
    def label(self) -> str:
        """The name and unit for a plot, such as "Dose (dpa)"."""
        name = self.name.replace("$", r"\$")  # or matplotlib would take it for a formula
        return name[0].upper() + name[1:] + (f" ({self.unit})" if self.unit else "")

    def place(self, value: float) -> str:
        """Return a place on the axis in words, such as "0.1 dpa" or "step 2,000"."""
        return f"{short_number(value)} {self.unit}" if self.unit else f"{self.name} {short_number(value)}"


DOSE = Axis("dpa", "dose", "dpa")
FLUENCE = Axis("ions_per_nm2", "fluence", "ions/nm²")
ENERGY = Axis("pka_energy", "PKA energy", "keV")
TIME = Axis("time", "time", "ps")
STEP = Axis("step", "step", is_whole=True)
FRAME = Axis("frame", "frame", is_whole=True)
# The words that the user may give for them
_NAMED = {"dose": DOSE, "dpa": DOSE, "fluence": FLUENCE, "energy": ENERGY, "pka_energy": ENERGY, "time": TIME}
_NAMED |= {"step": STEP, "frame": FRAME}


def axis_named(name: str, observables: set[str]) -> Axis:
    """Return the axis that the user means by ``name``. ``observables`` are the names of the trials' series.

    One of the user's own values goes before a standard axis of that name. Any other name is taken for a series.
    """
    own = name if name.startswith("value[") else f"value[{name}]"
    if own in observables:
        return Axis(own, own[len("value[") : -1])
    return _NAMED.get(name) or Axis(name, name.replace("_", " "))


def short_number(number: float) -> str:
    """Return a number to three significant digits, or whole if it is large."""
    return f"{number:,.0f}" if abs(number) >= WHOLE_FROM else f"{number:.3g}"
