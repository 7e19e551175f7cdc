"""Panels of a high-dose study, and of gas, solutes and depth."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.observables.by_frame import key
from lmp_savib.observables.high_dose import cluster_kinds
from lmp_savib.observables.statistics import fit_size_exponent

from .drawing import BLUE, CURVE, GREEN, GREY, INK, PALETTE, VERMILION, curve, say
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def swelling(axes: "Axes", trials: Trials) -> None:
    curve(axes, trials, "swelling", "swelling", VERMILION, 100)
    if not trials.has_grains or trials.ever("lattice_strain"):
        curve(axes, trials, "lattice_strain", "lattice strain", BLUE, 100)
    axes.set_ylabel("Change of volume (%)")


def planes(axes: "Axes", trials: Trials) -> None:
    curve(axes, trials, "planes_gained", "planes gained", INK)
    axes.set_ylabel("Lattice planes")
    axes.locator_params("y", integer=True)


def open_vacancies(axes: "Axes", trials: Trials) -> None:
    curve(axes, trials, "open_vacancy_concentration", "open vacancies", BLUE, 1e3)
    axes.set_ylabel("Concentration (10⁻³ per atom)")


def stored_energy(axes: "Axes", trials: Trials) -> None:
    curve(axes, trials, "stored_energy", "stored energy", VERMILION, 1e3)
    axes.set_ylabel("Stored energy (meV per atom)")


def size_distribution(axes: "Axes", trials: Trials, kind: str) -> None:
    """Bins double in width, so counts are for each unit of size. Only then is the slope that of the power law."""
    sizes = np.zeros(0, int)
    for stage, colour in zip(trials.stages, cycle(PALETTE)):
        clusters = stage.pooled("clusters")
        if len(own := abs(clusters["size"][cluster_kinds(clusters)[kind]])):
            sizes, counts = own, np.bincount(np.log2(own).astype(int)) / len(stage.frames)
            widths = 2 ** np.arange(len(counts))
            middles = np.sqrt(widths * (2 * widths - 1))
            axes.plot(
                middles[counts > 0], (counts / widths)[counts > 0], "o-", color=colour, label=stage.place, gid=CURVE
            )
            share = len(own) / len(stage.frames)
    if not len(sizes):
        say(axes, "None at these stages")
        return
    exponent, error, _ = fit_size_exponent(sizes)
    if np.isfinite(exponent):
        ends, whole = np.array([1.0, sizes.max()]), np.sum(np.arange(1.0, sizes.max() + 1) ** -exponent)
        label = f"slope {-exponent:.2f} ± {error:.2f}".replace("-", "−")
        axes.plot(ends, share * ends**-exponent / whole, color=INK, linestyle="--", linewidth=1, label=label)
    axes.set(xlabel="Defects in a cluster", ylabel="Clusters in a box, for each size", yscale="log")
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("{x:g}" if np.log10(axes.dataLim.y1 / axes.dataLim.y0) < 1 else "")


def bubbles(axes: "Axes", trials: Trials) -> None:
    rows = trials.final.pooled("bubbles")
    for number, colour in zip(np.unique(rows["type"]), cycle(PALETTE)):
        points = np.unique(rows[rows["type"] == number][["vacancies", "gas_per_vacancy"]])
        axes.plot(points["vacancies"], points["gas_per_vacancy"], "o", color=colour, label=f"type {number}")
    axes.set(xlabel=f"Vacancies in a bubble, at {trials.final.place}", ylabel="Gas atoms for each vacancy")


def enrichment(axes: "Axes", trials: Trials, place: str) -> None:
    start = key("enrichment", place, "")[:-1]
    types = {int(name[len(start) : -1]) for trial in trials.members for name in trial.values if name.startswith(start)}
    for number, colour in zip(sorted(types), cycle(PALETTE)):
        curve(axes, trials, key("enrichment", place, str(number)), f"type {number}", colour)
    axes.axhline(1, color=GREY, linestyle=":", linewidth=1, label="as in the matrix")
    axes.set_ylabel(f"Enrichment at {'the ' * (place == 'network')}{place}")


def depth(axes: "Axes", trials: Trials) -> None:
    rows = trials.final.pooled("depth_profile")
    if not len(rows):
        say(axes, "No slab")
        return
    layers = np.concatenate([np.arange(len(frame.depth_profile)) for frame in trials.final.frames])
    depths, sites = np.bincount(layers, rows["depth"]) / np.bincount(layers), np.bincount(layers, rows["sites"])
    for name, colour in (("open_vacancies", BLUE), ("interstitials", VERMILION), ("gas_atoms", GREEN)):
        if rows[name].any() or name != "gas_atoms":
            counts, label = np.bincount(layers, rows[name]), name.replace("_", " ")
            axes.plot(depths / 10, 1e3 * counts / sites, marker="o", color=colour, label=label, gid=CURVE)
    axes.set(xlabel=f"Depth (nm), at {trials.final.place}", ylabel="Concentration (10⁻³ per site)")


def user_value(axes: "Axes", trials: Trials, name: str) -> None:
    curve(axes, trials, key("value", name), "_", BLUE)
    axes.set_ylabel(name, parse_math=False)
