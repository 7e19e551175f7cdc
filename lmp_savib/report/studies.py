"""These panels belong to a high-dose study, or show gas, solutes, depth profiles and the user's own values."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.observables.by_frame import key
from lmp_savib.observables.high_dose import cluster_kinds
from lmp_savib.observables.statistics import fit_size_exponent

from .drawing import BLUE, CURVE, GREEN, GREY, INK, PALETTE, VERMILION, draw_curve, show_message
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def swelling(axes: "Axes", trials: Trials) -> None:
    """Draw the change in the volume of the box, and in that of a unit cell."""
    draw_curve(axes, trials, "swelling", "swelling", VERMILION, 100)
    if not trials.has_grains or trials.is_ever_nonzero("lattice_strain"):
        draw_curve(axes, trials, "lattice_strain", "lattice strain", BLUE, 100)
    axes.set_ylabel("Change of volume (%)")


def planes(axes: "Axes", trials: Trials) -> None:
    """Draw the number of lattice planes that the crystal has gained."""
    draw_curve(axes, trials, "planes_gained", "planes gained", INK)
    axes.set_ylabel("Lattice planes")
    axes.locator_params("y", integer=True)


def open_vacancies(axes: "Axes", trials: Trials) -> None:
    """Draw the concentration of open vacancies."""
    draw_curve(axes, trials, "open_vacancy_concentration", "open vacancies", BLUE, 1e3)
    axes.set_ylabel("Concentration (10⁻³ per atom)")


def stored_energy(axes: "Axes", trials: Trials) -> None:
    """Draw the potential energy per atom above that of the starting state."""
    draw_curve(axes, trials, "stored_energy", "stored energy", VERMILION, 1e3)
    axes.set_ylabel("Stored energy (meV per atom)")


def size_distribution(axes: "Axes", trials: Trials, kind: str) -> None:
    """Draw a log-log histogram of cluster sizes at each milestone, and the power law that fits the last one.

    ``kind`` is a key of ``cluster_kinds``. The bins double in width, so each count is divided by its bin's width.
    Only then is the slope that of the power law.
    """
    last = None  # the sizes and the number of boxes, at the last milestone that has such clusters
    for milestone, colour in zip(trials.milestones, cycle(PALETTE)):
        clusters = milestone.pooled("clusters")
        sizes = abs(clusters["size"][cluster_kinds(clusters)[kind]])
        if not len(sizes):
            continue
        last = sizes, len(milestone.frames)
        counts = np.bincount(np.log2(sizes).astype(int)) / len(milestone.frames)
        widths = 2 ** np.arange(len(counts))
        middles = np.sqrt(widths * (2 * widths - 1))  # the geometric mean of a bin's smallest and largest size
        is_filled = counts > 0
        axes.plot(
            middles[is_filled], (counts / widths)[is_filled], "o-", color=colour, label=milestone.place, gid=CURVE
        )
    if last is None:
        show_message(axes, "None at these milestones")
        return
    _draw_power_law(axes, *last)
    axes.set(xlabel="Defects in a cluster", ylabel="Clusters in a box, for each size", yscale="log")
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    is_under_a_decade = np.log10(axes.dataLim.y1 / axes.dataLim.y0) < 1
    axes.yaxis.set_minor_formatter("{x:g}" if is_under_a_decade else "")


def _draw_power_law(axes: "Axes", sizes: np.ndarray, boxes: int) -> None:
    """Draw the power law that fits the cluster ``sizes`` of so many ``boxes``, if there are enough for a fit."""
    exponent, error, _ = fit_size_exponent(sizes)
    if not np.isfinite(exponent):
        return
    ends = np.array([1.0, sizes.max()])
    total = np.sum(np.arange(1.0, sizes.max() + 1) ** -exponent)
    label = f"slope {-exponent:.2f} ± {error:.2f}".replace("-", "−")
    axes.plot(ends, len(sizes) / boxes * ends**-exponent / total, color=INK, linestyle="--", linewidth=1, label=label)


def bubbles(axes: "Axes", trials: Trials) -> None:
    """Draw each bubble's gas atoms per vacancy against its vacancies, at the last milestone."""
    rows = trials.final.pooled("bubbles")
    for number, colour in zip(np.unique(rows["type"]), cycle(PALETTE)):
        points = np.unique(rows[rows["type"] == number][["vacancies", "gas_per_vacancy"]])
        axes.plot(points["vacancies"], points["gas_per_vacancy"], "o", color=colour, label=f"type {number}")
    axes.set(xlabel=f"Vacancies in a bubble, at {trials.final.place}", ylabel="Gas atoms for each vacancy")


def enrichment(axes: "Axes", trials: Trials, place: str) -> None:
    """Draw each atom type's enrichment at a ``place``, which is "loops", "network" or "voids"."""
    start = key("enrichment", place, "")[:-1]  # of the series' names, up to the atom type
    types = {int(name[len(start) : -1]) for trial in trials.members for name in trial.values if name.startswith(start)}
    for number, colour in zip(sorted(types), cycle(PALETTE)):
        draw_curve(axes, trials, key("enrichment", place, str(number)), f"type {number}", colour)
    axes.axhline(1, color=GREY, linestyle=":", linewidth=1, label="as in the matrix")
    axes.set_ylabel("Enrichment at the network" if place == "network" else f"Enrichment at {place}")


def depth(axes: "Axes", trials: Trials) -> None:
    """Draw the concentrations of defects and gas against the depth in a slab, at the last milestone."""
    rows = trials.final.pooled("depth_profile")
    if not len(rows):
        show_message(axes, "No slab")
        return
    layers = np.concatenate([np.arange(len(frame.depth_profile)) for frame in trials.final.frames])
    depths = np.bincount(layers, rows["depth"]) / np.bincount(layers)
    sites = np.bincount(layers, rows["sites"])
    for name, colour in (("open_vacancies", BLUE), ("interstitials", VERMILION), ("gas_atoms", GREEN)):
        if rows[name].any() or name != "gas_atoms":
            counts = np.bincount(layers, rows[name])
            label = name.replace("_", " ")
            axes.plot(depths / 10, 1e3 * counts / sites, marker="o", color=colour, label=label, gid=CURVE)
    axes.set(xlabel=f"Depth (nm), at {trials.final.place}", ylabel="Concentration (10⁻³ per site)")


def user_value(axes: "Axes", trials: Trials, name: str) -> None:
    """Draw the entry of the option ``values`` that has this ``name``."""
    draw_curve(axes, trials, key("value", name), "_", BLUE)
    axes.set_ylabel(name, parse_math=False)
