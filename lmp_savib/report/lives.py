"""These panels show what became of the loops, and where they went."""

from collections import Counter
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.core.lattice import unit

from .curves import MOST_POINTS, evenly_spaced
from .drawing import BLUE, CURVE, PALETTE, name_columns, show_message
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEWEST_PATH_TIMES = 3  # distinct times of a loop whose path is drawn; two would give only a straight stroke
# The label for each cause of a loop's end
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
    """Draw a bar for each way in which loops have ended."""
    counts = Counter(fate for trial in trials.members for fate in fates_of(trial.run.table("events")).tolist())
    if not counts:
        show_message(axes, "No loop has vanished")
        return
    shown = [fate for fate in FATES if counts[fate]]
    axes.bar(range(len(shown)), [counts[fate] for fate in shown], 0.6, color=BLUE)
    name_columns(axes, [FATES[fate] for fate in shown])
    axes.set_ylabel("Loops")
    axes.locator_params("y", integer=True)


def paths(axes: "Axes", trials: Trials) -> None:
    """Draw how far each of the longest-lived loops has moved along its Burgers vector, against time."""
    timed = [life for _, life in trials.longest_lives if len(np.unique(life.loops["time"])) >= FEWEST_PATH_TIMES]
    if not timed:
        show_message(axes, "No loop lasts for three frames")
        return
    for life, colour in zip(timed, cycle(PALETTE)):
        rows = evenly_spaced(len(life.path), MOST_POINTS)
        glide = (life.path[rows] - life.path[0]) @ unit(life.loops["burgers"][-1]) / 10
        axes.plot(life.loops["time"][rows], glide, color=colour, linewidth=1, label=f"loop {life.id}", gid=CURVE)
    axes.set(xlabel="Time (ps)", ylabel="Along the Burgers vector (nm)")
