"""Small pieces of wording that the commands share."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..history.grains_and_order import absorption
from ..store.reader import Run
from .text import printable

SIMULATED_TIME = (("ps", 1.0), ("ns", 1e3), ("us", 1e6))
WALL_TIME = (("ms", 1e-3), ("s", 1.0), ("min", 60.0), ("h", 3600.0), ("days", 86400.0))


def run_name(run: Run) -> str:
    return printable(run.options.title).strip() or printable(run.path.name)


def named_trials(runs: Sequence[Run]) -> list[tuple[str, Run]]:
    """Every trial of these files, under the shortest name that tells it from the others."""
    names, found = Counter(map(run_name, runs)), []
    for run in runs:
        name, trials = run_name(run) if names[run_name(run)] == 1 else printable(str(run.path)), run.trials()
        if len(trials) > 1:
            found += [(f"{name}, " * (len(runs) > 1) + f"trial {number}", each) for number, each in trials.items()]
        else:
            found.append((name, run))
    return found


def last_calm(frames: np.ndarray) -> np.ndarray:
    """The last of these rows that is neither hot nor failed, or no row."""
    return frames[np.flatnonzero(frames["status"] == "ok")[-1:]]


def absorbed(frames: np.ndarray) -> str:
    """What the grain boundaries had taken by the last of one trial's rows; empty where that is not known."""
    taken = absorption(frames[frames["status"] != "failed"])["absorbed_net_interstitials"][-1:]
    if not np.isfinite(taken).any():
        return ""
    more, fewer = ("interstitials", "vacancies") if taken[0] >= 0 else ("vacancies", "interstitials")
    return f"Since the start, grain boundaries took {abs(taken[0]):,.0f} more {more} than {fewer}."


def mean_and_spread(values: np.ndarray) -> str:
    """Of the finite values; ±1σ if they differ."""
    values = values[np.isfinite(values)]
    if not len(values):
        return ""
    spread = values.std(ddof=1) if np.ptp(values) > 1e-9 * abs(values).max() else 0
    return " ± ".join(
        f"{each:,.0f}" if each >= 100 else f"{each:.3g}" for each in (values.mean(), spread)[: 1 + bool(spread)]
    )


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
