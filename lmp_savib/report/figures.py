"""This module lays the panels out as a matplotlib figure, and saves that as SVG, PNG or PDF."""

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
from .drawing import CURVE, GREY, INK, OTHER_DATA, shade_old_counts, show_message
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

ROUNDING = 1e-7  # in the units of a panel; a curve that stays within this of 0 shows nothing
HEADROOM = 1.06  # times the largest value, at which the vertical axis ends
BELOW_ZERO = 0.015  # of the vertical axis, so that a curve at 0 is not hidden by the frame
MOST_PANELS_IN_ROW = 3
SQUARE_LAYOUT = 4  # so many panels stand two by two, and not three and one

GROUP_STYLES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "v"))  # the dashes and marker of each group
PANEL_INCHES = (4.2, 3.3)
TITLE_INCHES = 0.3  # the height that a title adds
LEGEND_ROW = 12.5  # its height in points
LEGEND_LETTERS = 52  # that fit across a panel
HANDLE_LETTERS = 5  # the width of the sample before each label in a legend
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
    "svg.hashsalt": MAKER,  # or the ids in an SVG would be random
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
    """Draw the plots of ``lmp-savib report`` as one matplotlib figure.

    Whatever limits the plots, such as frames that are left out, is given as a ``SavibWarning``.

    Args:
        runs: A ``Run`` or the path of a run file, a list of them to average as trials, or a dict of such lists to
            compare as groups under their names.
        panels: The names of the panels, as a list or parted by commas. ``lmp-savib report --help`` lists them. By
            default all are drawn that suit the runs and have something to show.
        doses: The doses in dpa at which distributions are shown; by default up to four that are evenly spaced.
        element: The chemical symbol, for runs that do not name it. ``"W"`` adds the measurements on tungsten.
        include_hot: Whether to keep the frames in which a cascade has not settled.
        title: A title above all panels.
        axis: What to plot against: ``"dose"``, ``"fluence"``, ``"energy"``, ``"time"``, ``"step"``, ``"frame"``, or
            the name of a series or of one of the run's ``values``. By default it follows from the runs.

    Returns:
        The figure, with an Axes for each panel. Groups share a panel of curves, and get one each for a distribution.

    Raises:
        OptionError: No frame is usable, the runs are not of one material, or a panel, dose, element or axis does not
            suit them.
        StoreError: A run file cannot be read.
    """
    with ExitStack() as stack:
        named_runs = runs if isinstance(runs, Mapping) else {"": runs}
        groups = {name: _open_runs(sources, stack) for name, sources in named_runs.items()}
        all_trials = trials_of(groups, element, include_hot)
        usable = [trial for trial in all_trials if len(trial.rows)]
        if not usable:
            raise OptionError("No frame is usable, so there is nothing to plot.")
        trials = Trials(usable, sorted(doses), axis=axis or "")
        for note in caveats(all_trials, trials, include_hot):
            warnings.warn(note, SavibWarning, stacklevel=2)
        with _styled():
            return _figure(trials, panels_for(trials, panel_names(panels or ())), title, named=True)


def _open_runs(sources: Sources, stack: ExitStack) -> list[reader.Run]:
    """Return one or more runs or paths as a list of runs. The ``stack`` closes those that are opened here."""
    listed = [sources] if isinstance(sources, reader.Run | str | os.PathLike) else sources
    return [each if isinstance(each, reader.Run) else stack.enter_context(reader.open(each)) for each in listed]


def panels_for(trials: Trials, names: Sequence[str] | None = None) -> list[Panel]:
    """Return the panels of these ``names``, or else all that suit the trials and have something to show."""
    with _styled():
        return chosen_panels(
            trials, names, lambda panel: any(_shows_anything(panel, group) for group in trials.groups.values())
        )


def _shows_anything(panel: Panel, trials: Trials) -> bool:
    """Draw a panel on axes that are thrown away, and return whether it shows more than zeros."""
    from matplotlib.figure import Figure

    axes = Figure().add_subplot()
    panel.draw(axes, trials)
    if axes.texts:  # it says why it is empty
        return False
    curves = [line for line in axes.lines if line.get_gid() in (CURVE, OTHER_DATA)]
    if curves:
        return any(map(_leaves_zero, curves))
    return axes.has_data() and not panel.has_curves


def _leaves_zero(line: "Line2D") -> bool:
    """Return whether a drawn curve differs from 0 anywhere."""
    return bool((np.abs(np.nan_to_num(np.asarray(line.get_ydata(), float))) > ROUNDING).any())


def render(trials: Trials, panels: Sequence[Panel], form: str, title: str | None = None) -> bytes:
    """Return one figure of the panels as the content of a file, in the ``form`` "svg", "png" or "pdf".

    With a title, even a lone panel gets a letter and a heading.
    """
    with _styled():
        image = io.BytesIO()
        maker = {"Software" if form == "png" else "Creator": MAKER}
        _figure(trials, panels, title, named=bool(title)).savefig(image, format=form, dpi=150, metadata=maker)
    return image.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    """Use the report's matplotlib style within a ``with`` block, and do not warn of letters that the font lacks."""
    from matplotlib import style

    # The default style first: the user's own matplotlibrc might send titles through LaTeX.
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _figure(trials: Trials, panels: Sequence[Panel], title: str | None, *, named: bool) -> "Figure":
    """Draw the panels in a grid. Each gets a letter and a heading if ``named`` is set, or if there are several."""
    from matplotlib.figure import Figure

    cells = list(_grid_cells(trials, panels))
    columns = 2 if len(cells) == SQUARE_LAYOUT else min(len(cells), MOST_PANELS_IN_ROW)
    rows = math.ceil(len(cells) / columns)
    named = named or len(cells) > 1
    height = (PANEL_INCHES[1] + TITLE_INCHES * named) * rows + TITLE_INCHES * bool(title)
    figure = Figure((PANEL_INCHES[0] * columns, height), layout="constrained")
    axes_of_panel: dict[Panel, list[Axes]] = {}
    for n, (panel, part, heading) in enumerate(cells):
        axes = figure.add_subplot(rows, columns, n + 1)
        _draw_panel(axes, panel, part)
        axes_of_panel.setdefault(panel, []).append(axes)
        legend_rows = _add_legend(axes)
        if named:
            letter = ascii_lowercase[n % 26] * (n // 26 + 1)  # "aa" follows "z"
            pad = 4 + LEGEND_ROW * max(legend_rows, 2)  # room for two rows keeps most headings level
            axes.set_title(f"({letter}) {heading}", loc="left", pad=pad, size=10, weight="bold", parse_math=False)
    for alike in axes_of_panel.values():
        _share_vertical_range(alike)
    if title:
        figure.suptitle(title, size=12, parse_math=False)
    return figure


def _grid_cells(trials: Trials, panels: Sequence[Panel]) -> Iterator[tuple[Panel, Trials, str]]:
    """Yield the panel, trials and heading of each cell. Groups share a panel of curves, and otherwise get one each."""
    for panel in panels:
        if panel.has_curves or len(trials.groups) == 1:
            yield panel, trials, panel.title
        else:
            for name, group in trials.groups.items():
                yield panel, group, f"{panel.title}: {name}" if name else panel.title


def _share_vertical_range(alike: "list[Axes]") -> None:
    """Give the groups' copies of one panel the same vertical range, so that they can be compared."""
    limits = [axes.get_ylim() for axes in alike if axes.has_data()]
    if len(limits) > 1:
        for axes in alike:
            axes.set_ylim(min(low for low, _ in limits), max(high for _, high in limits))


def _draw_panel(axes: "Axes", panel: Panel, trials: Trials) -> None:
    """Draw one panel, and add what all panels share: the note on interiors, the vertical range and the shading."""
    if panel.needs_loops and not trials.has_loops:
        show_message(axes, "No loops")
        return
    if len(trials.groups) == 1:
        panel.draw(axes, trials)
    else:
        _draw_groups(axes, panel, trials)
    if panel.of_interiors and trials.has_grains and axes.get_ylabel():
        axes.set_ylabel(f"{axes.get_ylabel()}\nin the grains' interiors")
    if axes.get_autoscaley_on() and np.isfinite(axes.dataLim.y0) and axes.get_yscale() == "linear":
        _start_at_zero(axes)
    if panel.has_curves and axes.get_xlabel() == trials.axis.label:
        shade_old_counts(axes, trials)


def _start_at_zero(axes: "Axes") -> None:
    """Make the vertical axis include 0. It goes well below only for a negative curve, and not for its band alone."""
    is_negative = any(np.any(np.asarray(line.get_ydata()) < 0) for line in axes.lines if line.get_gid() == CURVE)
    low = axes.dataLim.y0 * HEADROOM if is_negative else 0.0
    top = max(axes.dataLim.y1, 0) * HEADROOM
    if not top:  # nothing is positive
        top = -BELOW_ZERO * low or 1
    axes.set_ylim(min(low, -BELOW_ZERO * top), top)


def _draw_groups(axes: "Axes", panel: Panel, trials: Trials) -> None:
    """Draw all groups on the same axes. A colour still stands for a quantity, and each group gets its own dashes."""
    styles = list(zip(trials.groups.items(), cycle(GROUP_STYLES)))
    for (_, group), (line_style, marker) in styles:
        drawn_before = len(axes.lines)
        axes.set(xscale="linear", yscale="linear")  # as each panel expects its axes
        panel.draw(axes, group)
        for line in axes.lines[drawn_before:]:
            if line.get_gid() == CURVE:
                line.set(linestyle=line_style, marker=marker if line.get_marker() == "o" else "")
    if len(axes.lines) and len(axes.texts):  # one group has nothing to show, and has said so
        for text in list(axes.texts):
            text.remove()
        axes.set(xscale=axes.get_xscale(), yscale=axes.get_yscale())  # which brings the ticks back
    for (name, _), (line_style, _) in styles:  # empty curves put the groups in the legend
        axes.plot([], [], color=INK, linestyle=line_style, label=" " + name.replace("$", r"\$"))


def _add_legend(axes: "Axes") -> int:
    """Put the legend above the chart, where it can hide no data, and return the number of its rows."""
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels[::-1], handles[::-1], strict=True))  # groups repeat a label, so keep its first
    labels = list(dict.fromkeys(labels))
    widest = sorted((len(label) + HANDLE_LETTERS for label in labels), reverse=True)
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
