"""What the curves of a report run along."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    column: str  # among a trial's observables
    name: str
    unit: str = ""
    is_whole: bool = False  # it counts something

    @property
    def label(self) -> str:
        name = self.name.replace("$", r"\$")
        return name[0].upper() + name[1:] + (f" ({self.unit})" if self.unit else "")

    def place(self, value: float) -> str:
        return f"{short(value)} {self.unit}" if self.unit else f"{self.name} {short(value)}"


DOSE = Axis("dpa", "dose", "dpa")
FLUENCE = Axis("ions_per_nm2", "fluence", "ions/nm²")
ENERGY = Axis("pka_energy", "PKA energy", "keV")
TIME = Axis("time", "time", "ps")
STEP = Axis("step", "step", is_whole=True)
FRAME = Axis("frame", "frame", is_whole=True)
_NAMED = {"dose": DOSE, "dpa": DOSE, "fluence": FLUENCE, "energy": ENERGY, "pka_energy": ENERGY, "time": TIME}
_NAMED |= {"step": STEP, "frame": FRAME}


def axis_named(name: str, observables: set[str]) -> Axis:
    """Return the axis of an observable, or of one of the user's own values, which goes first."""
    own = name if name.startswith("value[") else f"value[{name}]"
    if own in observables:
        return Axis(own, own[len("value[") : -1])
    return _NAMED.get(name) or Axis(name, name.replace("_", " "))


def short(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.3g}"
