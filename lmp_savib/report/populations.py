"""These panels describe the loops and dumbbells that are present at a few milestones of the run, pooled over trials."""

from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.frame.loop_tables import KINDS

from .drawing import (
    BLUE,
    GREY,
    INK,
    OTHER_DATA,
    PALETTE,
    draw_box_plots,
    draw_stacked_bars,
    family_colours,
    name_columns,
    show_message,
)
from .trials import Milestone, Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NARROWEST_KERNEL = 0.08  # nm; loops differ by whole atoms, so finer detail means nothing


def diameters(axes: "Axes", trials: Trials) -> None:
    """Draw a box plot of the loops' diameters at each milestone."""
    samples = {milestone.label: milestone.pooled("loops")["diameter"] / 10 for milestone in trials.milestones}
    draw_box_plots(axes, samples, [BLUE] * len(samples))
    _mark_tem_limit(axes, trials)
    axes.set(xlabel=trials.axis.label, ylabel="Diameter (nm)")


def _mark_tem_limit(axes: "Axes", trials: Trials, upright: bool = False) -> None:
    """Mark the smallest diameter that a TEM shows, on the vertical axis or, if ``upright``, on the horizontal one."""
    line = axes.axvline if upright else axes.axhline
    line(trials.members[0].options.tem_diameter / 10, color=GREY, linestyle="--", linewidth=1, label="TEM limit")


def size_distribution(axes: "Axes", trials: Trials) -> None:
    """Draw the smoothed distribution of the loops' diameters, at the first and the last milestone that have loops."""
    sizes = [(milestone.place, milestone.pooled("loops")["diameter"] / 10) for milestone in trials.milestones]
    sizes = [(place, sample[np.isfinite(sample)]) for place, sample in sizes if np.isfinite(sample).any()]
    samples = dict(sizes[:1] + sizes[-1:])
    if not samples:
        show_message(axes, "No loops at these milestones")
        return
    x = np.linspace(0, 1.3 * max(sample.max() for sample in samples.values()) + 0.5, 250)
    for (place, sample), colour in zip(samples.items(), PALETTE, strict=False):
        density = kernel_density(sample, x)
        axes.plot(x, density, color=colour, label=f"{place}, n = {len(sample):,}")
        axes.fill_between(x, density, color=colour, alpha=0.15, linewidth=0)
    _mark_tem_limit(axes, trials, upright=True)
    axes.set(xlabel="Diameter (nm)", ylabel="Probability density (1/nm)")


def kernel_density(sample: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the probability density of a ``sample`` of diameters at the points ``x``, all in nm.

    The kernel is a Gaussian with Scott's width. It is reflected at zero, so that the area over positive sizes is 1.
    """
    width = max(sample.std() * len(sample) ** -0.2, NARROWEST_KERNEL)
    bells = sum(np.exp(-0.5 * ((x[:, None] - side * sample) / width) ** 2).mean(axis=1) for side in (1, -1))
    return np.asarray(bells / (width * np.sqrt(2 * np.pi)))


def burgers_shares(axes: "Axes", trials: Trials) -> None:
    """Draw the share of each Burgers family among the loops, as a stacked bar for each milestone."""
    populations = [milestone.pooled("loops")["burgers_family"] for milestone in trials.milestones]
    colours = family_colours(trials)
    shares = {name: np.array([100 * (p == name).sum() / max(len(p), 1) for p in populations]) for name in colours}
    labels = [f"{milestone.label}\nn = {len(p):,}" for milestone, p in zip(trials.milestones, populations, strict=True)]
    draw_stacked_bars(axes, labels, shares, colours)
    axes.set(xlabel=trials.axis.label, ylabel="Share of loops (%)")


def _final_loops(axes: "Axes", trials: Trials) -> np.ndarray:
    """Return the loops of the last milestone. Name that milestone under the chart, and say so if it has no loops."""
    loops = trials.final.pooled("loops")
    axes.set_xlabel(f"At {trials.final.place}, n = {len(loops):,}")
    if not len(loops):
        show_message(axes, "No loops")
    return loops


def _shares_by_family(axes: "Axes", trials: Trials, column: str, words: tuple[str, ...] = ()) -> None:
    """Draw a bar for each word in a ``column`` of the final loops, or for these ``words``, split by Burgers family."""
    if len(loops := _final_loops(axes, trials)):
        names = list(words or np.unique(loops[column]))
        colours = family_colours(trials)
        member = loops[column] == np.array(names)[:, None]
        shares = {name: 100 * (member & (loops["burgers_family"] == name)).mean(axis=1) for name in colours}
        draw_stacked_bars(axes, names, shares, colours)
        axes.set_ylabel("Share of loops (%)")


def habits(axes: "Axes", trials: Trials) -> None:
    """Draw the share of the final loops on each family of habit planes."""
    _shares_by_family(axes, trials, "habit_family")


def kinds(axes: "Axes", trials: Trials) -> None:
    """Draw the shares of interstitial and vacancy loops among the final loops."""
    _shares_by_family(axes, trials, "kind", KINDS)


def _boxes_by_family(axes: "Axes", trials: Trials, families: np.ndarray, values: np.ndarray) -> None:
    """Draw a box plot of the ``values`` (N,) for each Burgers family among ``families`` (N,)."""
    colours = {name: colour for name, colour in family_colours(trials).items() if name in families}
    draw_box_plots(axes, {name: values[families == name] for name in colours}, list(colours.values()))


def edge_character(axes: "Axes", trials: Trials) -> None:
    """Draw a box plot of the final loops' edge fractions for each Burgers family."""
    if len(loops := _final_loops(axes, trials)):
        _boxes_by_family(axes, trials, loops["burgers_family"], loops["edge_fraction"])
        axes.axhline(0.5, color=GREY, linestyle="--", linewidth=1, label="edge above, screw below")
        axes.set(ylabel="Edge fraction", ylim=(0, 1.04))


def _sub_loops(milestone: Milestone) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each sub-loop's perfect Burgers family, its own family, and its diameter in Å.

    The sub-loops of the paper's partial-resolved view are the partials of dissociated loops, and all other loops.
    """
    loops, partials = milestone.pooled("loops"), milestone.pooled("partials")
    intact = loops[loops["dissociation"] == "none"]
    parents = [frame.loops["burgers_family"][frame.partials["loop"]] for frame in milestone.frames]
    return (
        np.concatenate([intact["burgers_family"], *parents]),
        np.concatenate([intact["burgers_family"], partials["burgers_family"]]),
        np.concatenate([intact["diameter"], partials["diameter"]]),
    )


def resolved_diameters(axes: "Axes", trials: Trials) -> None:
    """Draw a box plot of the final sub-loops' diameters for each Burgers family."""
    if len(_final_loops(axes, trials)):
        _, families, sizes = _sub_loops(trials.final)
        closed = np.isfinite(sizes)  # a stair-rod is a line and has no diameter
        _boxes_by_family(axes, trials, families[closed], sizes[closed] / 10)
        _mark_tem_limit(axes, trials)
        axes.set(xlabel=f"At {trials.final.place}", ylabel="Diameter (nm)")


def transformation(axes: "Axes", trials: Trials) -> None:
    """Draw a bar of the final sub-loops of each perfect Burgers vector, split by their own Burgers family."""
    if len(_final_loops(axes, trials)):
        parents, families, _ = _sub_loops(trials.final)
        names = np.unique(parents)
        colours = family_colours(trials)
        counts = {name: ((parents == names[:, None]) & (families == name)).sum(axis=1) for name in colours}
        draw_stacked_bars(axes, list(names), counts, colours)
        axes.set(xlabel=f"Perfect Burgers vector, at {trials.final.place}", ylabel="Sub-loops")
        axes.locator_params("y", integer=True)


def split_widths(axes: "Axes", trials: Trials) -> None:
    """Draw how widely each final loop is split into partials, against the share of its rim that is split."""
    if len(loops := _final_loops(axes, trials)):
        for family, colour in family_colours(trials).items():
            if len(ours := loops[loops["burgers_family"] == family]):
                axes.plot(
                    100 * ours["split_fraction"],
                    ours["split_width"] / 10,
                    "o",
                    color=colour,
                    label=family,
                    gid=OTHER_DATA,
                )
        axes.set(xlabel=f"Split share of the rim (%), at {trials.final.place}", ylabel="Width (nm)", xlim=(-4, 104))


def dumbbells(axes: "Axes", trials: Trials) -> None:
    """Draw the share of the dumbbells along each family of directions at each milestone. Hatch clustered ones."""
    tables = [milestone.pooled("dumbbells") for milestone in trials.milestones]
    counts = [table["isolated"] + table["clustered"] for table in tables]
    families = sorted({name for table, n in zip(tables, counts, strict=True) for name in table["family"][n > 0]})
    if not families:
        show_message(axes, "No dumbbells")
        return
    totals = np.maximum([n.sum() for n in counts], 1)
    width = 0.8 / len(families)  # the bars of one milestone stand side by side
    for n, family in enumerate(families):
        x = np.arange(len(tables)) - 0.4 + (n + 0.5) * width
        colour = PALETTE[n % len(PALETTE)]
        isolated, clustered = (
            100 * np.array([table[state][table["family"] == family].sum() for table in tables]) / totals
            for state in ("isolated", "clustered")
        )
        axes.bar(x, isolated, 0.9 * width, color=colour, label=family)
        axes.bar(x, clustered, 0.9 * width, isolated, facecolor="white", edgecolor=colour, hatch="/////", linewidth=0.6)
    axes.fill([], [], facecolor="white", edgecolor=INK, hatch="/////", linewidth=0.6, label="clustered")
    name_columns(axes, [milestone.label for milestone in trials.milestones])
    axes.set(xlabel=trials.axis.label, ylabel="Share of dumbbells (%)")
