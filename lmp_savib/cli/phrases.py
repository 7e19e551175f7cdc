"""Small pieces of wording that the commands share."""

from collections.abc import Sequence

import numpy as np

from ..store.reader import Run
from .text import printable

SIMULATED_TIME = (("ps", 1.0), ("ns", 1e3), ("us", 1e6))
WALL_TIME = (("ms", 1e-3), ("s", 1.0), ("min", 60.0), ("h", 3600.0), ("days", 86400.0))


def run_name(run: Run) -> str:
    return printable(run.options.title).strip() or printable(run.path.name)


def counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def in_best_unit(value: float, units: Sequence[tuple[str, float]]) -> str:
    """``units`` are names and sizes, smallest first."""
    name, size = next((unit for unit in reversed(units) if value >= 2 * unit[1]), units[0])
    return f"{value / size:,.0f} {name}" if value >= 10 * size else f"{value / size:.2g} {name}"


def progress(frame: np.void) -> list[str]:
    """How far the run had come at a row of its frames, as far as that is known."""
    known = {
        "step": f"step {frame['step']:,}",
        "time": in_best_unit(frame["time"], SIMULATED_TIME),
        "cascades": counted(frame["cascades"], "cascade"),
        "dpa": f"{frame['dpa']:.4g} dpa",
    }
    return [phrase for column, phrase in known.items() if np.isfinite(frame[column])]
