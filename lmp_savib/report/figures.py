"""The panels as matplotlib figures, and as SVG, PNG and PDF."""

import io
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import cycle
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any

import numpy as np

from lmp_savib.errors import OptionError, SavibWarning
from lmp_savib.io.run_file import reader

from .choice import chosen_panels, panel_names
from .drawing import CURVE, GREY, INK, OTHER_DATA, say, shade_old_counts
from .notes import caveats
from .output import MAKER
from .panels import Panel
from .trials import Trials, trials_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

Source = reader.Run | str | os.PathLike[str]
Sources = Source | Sequence[Source]

ROUNDING = 1e-7  # in the units of a panel
GROUP_STYLES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "v"))
PANEL_INCHES = (4.2, 3.3)
LEGEND_LINE, LEGEND_LETTERS = 12.5, 52  # its height in points, and what fits across a panel
STYLE: dict[str, Any] = {
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebee",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.6,
    "lines.markersize": 3.5,
    "figure.constrained_layout.hspace": 0.06,
    "figure.constrained_layout.wspace": 0.05,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.7,
    "legend.handletextpad": 0.5,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.hashsalt": MAKER,
}


def plot(
    runs: Sources | Mapping[str, Sources],
    panels: str | Sequence[str] | None = None,
    *,
    doses: Sequence[float] = (),
    element: str | None = None,
    include_hot: bool = False,
    title: str | None = None,
    axis: str | None = None,
) -> "Figure":
    """The report's plots as one matplotlib figure, with an Axes for each panel.

    ``runs`` is a Run or a path, a list of them as trials, or a dict of such lists as groups to compare. The other
    arguments are those of ``lmp-savib report``. Whatever limits the plots comes as a SavibWarning.
    """
    with ExitStack() as stack:
        groups = {
            name: [
                each if isinstance(each, reader.Run) else stack.enter_context(reader.open(each))
                for each in ([sources] if isinstance(sources, reader.Run | str | os.PathLike) else sources)
            ]
            for name, sources in (runs if isinstance(runs, Mapping) else {"": runs}).items()
        }
        everyone = trials_of(groups, element, include_hot)
        if not (usable := [trial for trial in everyone if len(trial.rows)]):
            raise OptionError("No frame is usable, so there is nothing to plot.")
        trials = Trials(usable, sorted(doses), axis=axis or "")
        for note in caveats(everyone, trials, include_hot):
            warnings.warn(note, SavibWarning, stacklevel=2)
        with _styled():
            return _figure(trials, panels_for(trials, panel_names(panels or ())), title, named=True)


def panels_for(trials: Trials, names: Sequence[str] | None = None) -> list[Panel]:
    """Return the panels of these ``names``, or else all that suit the trials and have something to show."""
    from matplotlib.figure import Figure

    def shows_anything(panel: Panel, group: Trials) -> bool:
        axes = Figure().add_subplot()
        panel.draw(axes, group)
        if axes.texts:  # it says why it is empty
            return False
        curves = [line for line in axes.lines if line.get_gid() in (CURVE, OTHER_DATA)]
        return not curves and axes.has_data() and not panel.has_curves or any(map(_leaves_zero, curves))

    with _styled():
        return chosen_panels(
            trials, names, lambda panel: any(shows_anything(panel, each) for each in trials.groups.values())
        )


def _leaves_zero(line: "Line2D") -> bool:
    return bool((np.abs(np.nan_to_num(np.asarray(line.get_ydata(), float))) > ROUNDING).any())


def render(trials: Trials, panels: Sequence[Panel], form: str, title: str | None = None) -> bytes:
    """One figure of the panels. With a title, the panels are named and lettered too."""
    with _styled():
        image, maker = io.BytesIO(), {"Software" if form == "png" else "Creator": MAKER}
        _figure(trials, panels, title, named=bool(title)).savefig(image, format=form, dpi=150, metadata=maker)
    return image.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    from matplotlib import style

    # The default style first: the user's own matplotlibrc might send titles through LaTeX.
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _figure(trials: Trials, panels: Sequence[Panel], title: str | None, *, named: bool) -> "Figure":
    from matplotlib.figure import Figure

    # Groups share a panel of curves, and otherwise get one each.
    cells = [
        (panel, part, f"{panel.title}: {name}" if name else panel.title)
        for panel in panels
        for name, part in ({"": trials} if panel.has_curves or len(trials.groups) == 1 else trials.groups).items()
    ]
    columns = min(len(cells), 2 if len(cells) == 4 else 3)
    rows, named = math.ceil(len(cells) / columns), named or len(cells) > 1
    height = (PANEL_INCHES[1] + 0.3 * named) * rows + 0.3 * bool(title)
    figure = Figure((PANEL_INCHES[0] * columns, height), layout="constrained")
    drawn: dict[Panel, list[Axes]] = {}
    for n, (panel, part, heading) in enumerate(cells):
        axes = figure.add_subplot(rows, columns, n + 1)
        _draw(axes, panel, part)
        drawn.setdefault(panel, []).append(axes)
        pad = 4 + LEGEND_LINE * max(_add_legend(axes), 2)
        if named:
            letter = ascii_lowercase[n % 26] * (n // 26 + 1)
            axes.set_title(f"({letter}) {heading}", loc="left", pad=pad, size=10, weight="bold", parse_math=False)
    for alike in drawn.values():
        limits = [axes.get_ylim() for axes in alike if axes.has_data()]
        for axes in alike if len(limits) > 1 else ():
            axes.set_ylim(min(low for low, _ in limits), max(high for _, high in limits))
    if title:
        figure.suptitle(title, size=12, parse_math=False)
    return figure


def _draw(axes: "Axes", panel: Panel, trials: Trials) -> None:
    if panel.needs_loops and not trials.has_loops:
        say(axes, "No loops")
        return
    if len(trials.groups) == 1:
        panel.draw(axes, trials)
    else:
        _draw_groups(axes, panel, trials)
    if panel.of_interiors and trials.has_grains and axes.get_ylabel():
        axes.set_ylabel(f"{axes.get_ylabel()}\nin the grains' interiors")
    if axes.get_autoscaley_on() and np.isfinite(axes.dataLim.y0) and axes.get_yscale() == "linear":
        falls = any(np.any(np.asarray(line.get_ydata()) < 0) for line in axes.lines if line.get_gid() == CURVE)
        low, top = falls * axes.dataLim.y0 * 1.06, max(axes.dataLim.y1, 0) * 1.06  # a band alone may dip below zero
        top = top or -0.015 * low or 1
        axes.set_ylim(min(low, -0.015 * top), top)
    if panel.has_curves and axes.get_xlabel() == trials.axis.label:
        shade_old_counts(axes, trials)


def _draw_groups(axes: "Axes", panel: Panel, trials: Trials) -> None:
    """A colour stays a quantity, and each group gets a style of line."""
    styles = list(zip(trials.groups.items(), cycle(GROUP_STYLES)))
    for (_, group), (line_style, marker) in styles:
        known = len(axes.lines)
        axes.set(xscale="linear", yscale="linear")  # as each panel expects its axes
        panel.draw(axes, group)
        for line in (line for line in axes.lines[known:] if line.get_gid() == CURVE):
            line.set(linestyle=line_style, marker=marker if line.get_marker() == "o" else "")
    if len(axes.lines) and len(axes.texts):  # one group has nothing to show, and has said so
        for text in list(axes.texts):
            text.remove()
        axes.set(xscale=axes.get_xscale(), yscale=axes.get_yscale())  # which brings the ticks back
    for (name, _), (line_style, _) in styles:
        axes.plot([], [], color=INK, linestyle=line_style, label=" " + name.replace("$", r"\$"))


def _add_legend(axes: "Axes") -> int:
    """Above the chart, where it can hide no data. Returns the number of its lines."""
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels[::-1], handles[::-1], strict=True))  # groups repeat them
    labels = list(dict.fromkeys(labels))
    widest = sorted((len(label) + 5 for label in labels), reverse=True)  # in letters, with the handle
    columns = max([n for n in (3, 4) if sum(widest[:n]) <= LEGEND_LETTERS], default=2)
    if labels:
        axes.legend(
            [entries[label] for label in labels],
            labels,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            borderaxespad=0,
        )
    return math.ceil(len(labels) / columns)
