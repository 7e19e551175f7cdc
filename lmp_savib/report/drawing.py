"""This module has the few kinds of chart that the panels are made of, and their colours.

A ``scale`` is the factor from a series' own unit to the one on the panel's label. The label "_" keeps a curve out of
the legend.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .curves import MOST_POINTS, Curve, evenly_spaced
from .trials import OLD_COUNT, Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
INK, GREY, SAND = "#1f2933", "#7b8794", "#fbf1d9"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY, INK)
BURGERS_COLOURS = {
    "1/2<111>": GREEN,
    "<100>": PURPLE,
    "1/2<110>": BLUE,
    "1/3<111>": ORANGE,
    "1/6<112>": GREEN,
    "1/6<110>": VERMILION,
    "1/3<100>": SKY,
    "1/3<10-10>": VERMILION,
    "1/3<11-20>": GREEN,
    "1/3<11-23>": ORANGE,
    "1/2<0001>": BLUE,
    "1/6<20-23>": PURPLE,
}
# What shows results carries one of these matplotlib ids, which tells it from guides and measurements.
CURVE = "curve"  # a curve that takes its group's style
OTHER_DATA = "data"  # any other curve or points

FEW_POINTS = 25  # up to which each one is marked; more markers would run together
MOST_THIN_POINTS = MOST_POINTS // 4  # on the thin curve of one trial, of which a panel may hold many
OUTLIER_REACH = 2  # interquartile ranges from the middle of a box, which is the usual 1.5 from its edge
MOST_OUTLIERS = 200  # that are drawn for one box; more would only make the file larger
CROWDED_COLUMNS = 6  # from which their labels need smaller letters


def family_colours(trials: Trials) -> dict[str, str]:
    """Return one colour for each Burgers family, which is the same in every panel and in the 3D view."""
    names = ("burgers_fraction", "resolved_fraction", "dislocation_density")
    families = list(dict.fromkeys(family for name in names for family in trials.whole.classes(name)))
    colours = {family: colour for family, colour in BURGERS_COLOURS.items() if family in families}
    spare = [colour for colour in PALETTE if colour not in colours.values()]
    others = [family for family in families if family not in colours]
    return colours | {family: spare[n % len(spare)] for n, family in enumerate(others)}


def draw_curve(
    axes: "Axes", trials: Trials, key: str, label: str, colour: str, scale: float = 1.0, linestyle: str = "-"
) -> None:
    """Draw the trials' mean of the series ``key``, with a band of ±1σ, and label the horizontal axis.

    A trial that goes beyond the range which all share is also drawn by itself, as a thin curve.
    """
    found = trials.curve(key)
    grid, shown = trials.grid, trials.shown_axis
    x = grid if shown == trials.axis else trials.curve(shown.column).mean
    draw_mean_with_band(axes, x, Curve(found.mean * scale, found.sigma * scale), label, colour, linestyle)
    for (places, y), (_, x) in zip(trials.own_curves(key), trials.own_curves(shown.column), strict=True):
        if not len(grid) or places[0] < grid[0] or places[-1] > grid[-1]:
            rows = evenly_spaced(len(x), MOST_THIN_POINTS)
            marker = "." if len(x) == 1 else ""
            axes.plot(x[rows], y[rows] * scale, color=colour, lw=0.6, alpha=0.5, marker=marker, gid=OTHER_DATA)
    label_axis(axes, trials)


def draw_mean_with_band(
    axes: "Axes", x: np.ndarray, values: Curve, label: str, colour: str, linestyle: str = "-"
) -> None:
    """Draw a curve with a band of ±1σ. If it has few points, give them markers and error bars."""
    mean, sigma = values.mean, values.sigma
    marker = "o" if np.isfinite(mean).sum() <= FEW_POINTS else ""
    if marker and np.isfinite(sigma).any():
        axes.errorbar(x, mean, sigma, fmt="none", ecolor=colour, elinewidth=0.8, capsize=2)
    axes.fill_between(x, mean - sigma, mean + sigma, color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, mean, color=colour, label=label, linestyle=linestyle, marker=marker, gid=CURVE)


def label_axis(axes: "Axes", trials: Trials) -> None:
    """Give the horizontal axis its label and ticks. If all trials lie at one place, that is the only tick."""
    axes.set_xlabel(trials.shown_axis.label)
    if trials.shown_axis == trials.axis and all(x[0] == trials.end for x, _ in trials.points):
        axes.set_xticks([trials.end])
    else:
        axes.locator_params("x", nbins=5, integer=trials.shown_axis.is_whole)


def shade_old_counts(axes: "Axes", trials: Trials) -> None:
    """Shade the ranges of the axis in which defects were counted in an earlier way, and mark where each ends."""
    if not (ranges := trials.old_ranges()):
        return
    left, right = axes.get_xlim()
    for start, end in ranges:
        axes.axvspan(max(start, left), max(end, left), color=SAND, zorder=0, label=OLD_COUNT)  # a log axis has no 0
        axes.axvline(max(end, left), color=ORANGE, linewidth=1, zorder=1)
    axes.set_xlim(left, right)


def draw_measurements(axes: "Axes", x: np.ndarray, y: np.ndarray, label: str, marker: str) -> None:
    """Draw published measurements as hollow markers, above the curves."""
    if len(x):
        axes.plot(x, y, marker, color=INK, markerfacecolor="white", markersize=6, label=label, zorder=5)


def draw_stacked_bars(
    axes: "Axes", columns: Sequence[str], parts: dict[str, np.ndarray], colours: dict[str, str]
) -> None:
    """Draw a bar for each of the ``columns``, stacked from ``parts``, each of which has a height for every column."""
    floor = np.zeros(len(columns))
    for name, heights in parts.items():
        if np.any(heights > 0):
            axes.bar(range(len(columns)), heights, 0.6, bottom=floor, color=colours[name], label=name)
            floor = floor + heights
    name_columns(axes, columns)


def draw_box_plots(axes: "Axes", samples: dict[str, np.ndarray], colours: Sequence[str]) -> None:
    """Draw a box with the median, quartiles and outliers of each sample. A small sample shows all its values."""
    for place, (sample, colour) in enumerate(zip(samples.values(), colours, strict=True)):
        sample = sample[np.isfinite(sample)]
        if not len(sample):
            continue
        look: dict[str, Any] = {
            "boxprops": {"facecolor": f"{colour}44", "edgecolor": colour},
            "medianprops": {"color": colour, "linewidth": 2},
            "whiskerprops": {"color": colour},
            "capprops": {"color": colour},
        }
        axes.boxplot(sample, positions=[place], widths=0.5, patch_artist=True, showfliers=False, **look)
        low, high = np.quantile(sample, [0.25, 0.75])
        outlying = np.abs(sample - (low + high) / 2) > OUTLIER_REACH * (high - low)
        dots = sample if len(sample) <= FEW_POINTS else np.sort(sample[outlying])
        dots = dots[evenly_spaced(len(dots), MOST_OUTLIERS)]
        axes.plot(np.full(len(dots), place), dots, "o", color=colour, markersize=2.5, alpha=0.7)
    name_columns(axes, [f"{name}\nn = {len(sample):,}" for name, sample in samples.items()])


def name_columns(axes: "Axes", names: Sequence[str]) -> None:
    """Label the columns of a bar or box chart, which stand at 0, 1, 2 and so on."""
    axes.set_xticks(range(len(names)), names, fontsize=8 if len(names) < CROWDED_COLUMNS else 6.5)
    margin = 0.6 + 0.25 * max(3 - len(names), 0)  # or one or two columns would be very wide
    axes.set_xlim(-margin, len(names) - 1 + margin)
    axes.grid(False, axis="x")


def show_message(axes: "Axes", words: str) -> None:
    """Show some words in place of a chart that would be empty."""
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set(xticks=[], yticks=[])
