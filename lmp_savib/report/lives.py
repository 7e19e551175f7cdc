"""Panels of what became of the loops, and of where they went."""

from collections import Counter
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.core.lattice import unit

from .drawing import BLUE, CURVE, PALETTE, name_columns, say
from .trials import MOST_POINTS, Trials, spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FATES = {
    "surface": "left by a\nsurface",
    "line": "joined a\nline",
    "boundary": "joined a\nboundary",
    "merged": "joined a\nloop",
    "cascade": "hit by a\ncascade",
    "shrank": "shrank",
    "": "not\nknown",
}


def fates_of(events: np.ndarray) -> np.ndarray:
    """Return a key of FATES for each of the events that end a loop."""
    ends = events[np.isin(events["event"], ("vanished", "merged"))]
    return np.where(ends["event"] == "merged", "merged", ends["cause"])


def fates(axes: "Axes", trials: Trials) -> None:
    counts = Counter(fate for trial in trials.members for fate in fates_of(trial.run.table("events")).tolist())
    if not counts:
        say(axes, "No loop has vanished")
        return
    shown = [fate for fate in FATES if counts[fate]]
    axes.bar(range(len(shown)), [counts[fate] for fate in shown], 0.6, color=BLUE)
    name_columns(axes, [FATES[fate] for fate in shown])
    axes.set_ylabel("Loops")
    axes.locator_params("y", integer=True)


def paths(axes: "Axes", trials: Trials) -> None:
    timed = [life for _, life in trials.longest_lives if len(np.unique(life.loops["time"])) > 2]
    if not timed:
        say(axes, "No loop lasts for three frames")
        return
    for life, colour in zip(timed, cycle(PALETTE)):
        rows = spaced(len(life.path), MOST_POINTS)
        glide = (life.path[rows] - life.path[0]) @ unit(life.loops["burgers"][-1]) / 10
        axes.plot(life.loops["time"][rows], glide, color=colour, linewidth=1, label=f"loop {life.id}", gid=CURVE)
    axes.set(xlabel="Time (ps)", ylabel="Along the Burgers vector (nm)")
