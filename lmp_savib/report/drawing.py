"""The few kinds of chart that the panels are made of, and the colours of each class."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .trials import MOST_POINTS, OLD_COUNT, Curve, Trials, spaced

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
CURVE = "curve"  # the id of the lines that take their group's style
OTHER_DATA = "data"  # and of the other lines and points that show results
FEW_POINTS = 25  # up to which each one is marked


def family_colours(trials: Trials) -> dict[str, str]:
    """One colour for each Burgers family, the same in every panel and in the 3D view."""
    names = ("burgers_fraction", "resolved_fraction", "dislocation_density")
    families = list(dict.fromkeys(family for name in names for family in trials.whole.classes(name)))
    colours = {family: colour for family, colour in BURGERS_COLOURS.items() if family in families}
    spare = [colour for colour in PALETTE if colour not in colours.values()]
    others = [family for family in families if family not in colours]
    return colours | {family: spare[n % len(spare)] for n, family in enumerate(others)}


def curve(
    axes: "Axes", trials: Trials, key: str, label: str, colour: str, scale: float = 1.0, linestyle: str = "-"
) -> None:
    """The mean with a band of ±1σ; where trials go beyond the mean's range, each as a thin line."""
    found, grid, shown = trials.curve(key), trials.grid, trials.shown_axis
    x = grid if shown == trials.axis else trials.curve(shown.column).mean
    mean_with_band(axes, x, Curve(found.mean * scale, found.sigma * scale), label, colour, linestyle)
    for (places, y), (_, x) in zip(trials.lines(key), trials.lines(shown.column), strict=True):
        if not len(grid) or places[0] < grid[0] or places[-1] > grid[-1]:
            rows, marker = spaced(len(x), MOST_POINTS // 4), "." if len(x) == 1 else ""
            axes.plot(x[rows], y[rows] * scale, color=colour, lw=0.6, alpha=0.5, marker=marker, gid=OTHER_DATA)
    label_axis(axes, trials)


def mean_with_band(axes: "Axes", x: np.ndarray, values: Curve, label: str, colour: str, linestyle: str = "-") -> None:
    mean, sigma = values.mean, values.sigma
    marker = "o" if np.isfinite(mean).sum() <= FEW_POINTS else ""
    if marker and np.isfinite(sigma).any():
        axes.errorbar(x, mean, sigma, fmt="none", ecolor=colour, elinewidth=0.8, capsize=2)
    axes.fill_between(x, mean - sigma, mean + sigma, color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, mean, color=colour, label=label, linestyle=linestyle, marker=marker, gid=CURVE)


def label_axis(axes: "Axes", trials: Trials) -> None:
    axes.set_xlabel(trials.shown_axis.label)
    if trials.shown_axis == trials.axis and all(x[0] == trials.end for x, _ in trials.points):
        axes.set_xticks([trials.end])
    else:
        axes.locator_params("x", nbins=5, integer=trials.shown_axis.is_whole)


def shade_old_counts(axes: "Axes", trials: Trials) -> None:
    """Behind curves against the trials' axis. A line marks where each earlier counting ends."""
    if not (ranges := trials.old_ranges()):
        return
    left, right = axes.get_xlim()
    for start, end in ranges:
        axes.axvspan(max(start, left), max(end, left), color=SAND, zorder=0, label=OLD_COUNT)  # a log axis has no 0
        axes.axvline(max(end, left), color=ORANGE, linewidth=1, zorder=1)
    axes.set_xlim(left, right)


def measured(axes: "Axes", x: np.ndarray, y: np.ndarray, label: str, marker: str) -> None:
    if len(x):
        axes.plot(x, y, marker, color=INK, markerfacecolor="white", markersize=6, label=label, zorder=5)


def stacked_bars(axes: "Axes", columns: Sequence[str], parts: dict[str, np.ndarray], colours: dict[str, str]) -> None:
    floor = np.zeros(len(columns))
    for name, heights in parts.items():
        if np.any(heights > 0):
            axes.bar(range(len(columns)), heights, 0.6, bottom=floor, color=colours[name], label=name)
            floor = floor + heights
    name_columns(axes, columns)


def boxes(axes: "Axes", samples: dict[str, np.ndarray], colours: Sequence[str]) -> None:
    """Median, quartiles and outliers; small samples show every loop too."""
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
        outlying = np.abs(sample - (low + high) / 2) > 2 * (high - low)
        dots = sample if len(sample) <= FEW_POINTS else np.sort(sample[outlying])
        dots = dots[spaced(len(dots), 200)]
        axes.plot(np.full(len(dots), place), dots, "o", color=colour, markersize=2.5, alpha=0.7)
    name_columns(axes, [f"{name}\nn = {len(sample):,}" for name, sample in samples.items()])


def name_columns(axes: "Axes", names: Sequence[str]) -> None:
    axes.set_xticks(range(len(names)), names, fontsize=8 if len(names) < 6 else 6.5)
    margin = 0.6 + 0.25 * max(3 - len(names), 0)
    axes.set_xlim(-margin, len(names) - 1 + margin)
    axes.grid(False, axis="x")


def say(axes: "Axes", words: str) -> None:
    """Words in place of a chart that would be empty."""
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set(xticks=[], yticks=[])
