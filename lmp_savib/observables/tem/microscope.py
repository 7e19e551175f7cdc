"""How the microscope is set, as the user gave it and checked."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lmp_savib.errors import OptionError
from lmp_savib.options import DIRECTION, REFLECTION, Kind, checked, number_kind

MODES = ("dark", "bright")
STEEPEST_DEVIATION = 0.2  # 1/Å; beyond that, a layer of the foil is a good part of a fringe
_KINDS = {
    "g": REFLECTION,
    "beam": DIRECTION,
    "deviation": number_kind(-STEEPEST_DEVIATION, STEEPEST_DEVIATION),
    "weak_beam": number_kind(-20, 20),
    "mode": Kind("'dark' or 'bright'", lambda mode: MODES[MODES.index(mode)]),
    "voltage": number_kind(10, 5000),
    "extinction": number_kind(10),
    "pixel": number_kind(0.1, 50),
    "grain": number_kind(0, whole=True),
}
_ALWAYS_NEEDED = ("g", "mode", "voltage", "pixel")


@dataclass(frozen=True, kw_only=True)
class Microscope:
    """The settings are the keywords of ``tem_image``."""

    g: tuple[int, ...]
    beam: tuple[float, ...] | None = None
    deviation: float | None = None
    weak_beam: float | None = None
    mode: str = "dark"
    element: str | Sequence[str] | None = None
    voltage: float = 200.0
    extinction: float | None = None
    pixel: float = 0.8
    grain: int | None = None

    def __post_init__(self) -> None:
        for name, kind in _KINDS.items():
            value: Any = getattr(self, name)
            if value is not None or name in _ALWAYS_NEEDED:
                object.__setattr__(self, name, checked(name, value, kind))
        if self.deviation is not None and self.weak_beam is not None:
            raise OptionError("weak_beam sets the deviation. Give one of the two.")
        if isinstance(self.element, numbers.Number):
            raise OptionError(f"element is {self.element}; give a symbol such as 'W', or one for each atom type.")
