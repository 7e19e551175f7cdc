"""This module holds the microscope's settings, and checks them as the user gives them."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lmp_savib.errors import OptionError
from lmp_savib.observables.thresholds import (
    PIXEL_RANGE,
    SHORTEST_EXTINCTION,
    STEEPEST_DEVIATION,
    VOLTAGE_RANGE,
    WEAK_BEAM_RANGE,
)
from lmp_savib.options import DIRECTION, REFLECTION, Kind, checked, number_kind

MODES = ("dark", "bright")
_KINDS = {
    "g": REFLECTION,
    "beam": DIRECTION,
    "deviation": number_kind(-STEEPEST_DEVIATION, STEEPEST_DEVIATION),
    "weak_beam": number_kind(*WEAK_BEAM_RANGE),
    "mode": Kind("'dark' or 'bright'", lambda mode: MODES[MODES.index(mode)]),
    "voltage": number_kind(*VOLTAGE_RANGE),
    "extinction": number_kind(SHORTEST_EXTINCTION),
    "pixel": number_kind(*PIXEL_RANGE),
    "grain": number_kind(0, whole=True),
}
_ALWAYS_NEEDED = ("g", "mode", "voltage", "pixel")


@dataclass(frozen=True, kw_only=True)
class Microscope:
    """A microscope holds the settings of one image. They are keywords of ``tem_image``, which explains them."""

    g: tuple[int, ...]  # Miller indices
    beam: tuple[float, ...] | None = None  # a direction in box axes
    deviation: float | None = None  # 1/Å
    weak_beam: float | None = None  # the n of a (g, ng) condition
    mode: str = "dark"  # one of MODES
    element: str | Sequence[str] | None = None  # a symbol, or one for each atom type
    voltage: float = 200.0  # kV
    extinction: float | None = None  # Å
    pixel: float = 0.8  # Å
    grain: int | None = None  # its id

    def __post_init__(self) -> None:
        """Check each setting, and replace it by its standard form."""
        for name, kind in _KINDS.items():
            value: Any = getattr(self, name)
            if value is not None or name in _ALWAYS_NEEDED:
                object.__setattr__(self, name, checked(name, value, kind))
        if self.deviation is not None and self.weak_beam is not None:
            raise OptionError("weak_beam sets the deviation. Give one of the two.")
        if isinstance(self.element, numbers.Number):
            raise OptionError(f"element is {self.element}; give a symbol such as 'W', or one for each atom type.")
