"""Panels of a high-dose study, and of gas, solutes, depth and single cascades."""

from itertools import cycle, pairwise
from typing import TYPE_CHECKING

import numpy as np

from ...history.by_frame import key
from ...history.high_dose import SIZE_BINS, cluster_kinds
from .drawing import BLUE, CURVE, GREEN, GREY, INK, PALETTE, VERMILION, curve, name_columns, say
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
    bins, shown = np.array(SIZE_BINS), False
    for stage, colour in zip(trials.stages, cycle(PALETTE)):
        clusters = stage.pooled("clusters")
        counts = np.histogram(abs(clusters["size"][cluster_kinds(clusters)[kind]]), bins)[0] / len(stage.frames)
        if counts.any():
            axes.plot(np.where(counts > 0, counts, np.nan), "o-", color=colour, label=stage.place)
            shown = True
    if not shown:
        say(axes, "None at these stages")
        return
    name_columns(axes, [f"{low}" if high == low + 1 else f"≥{low}" for low, high in pairwise(SIZE_BINS)])
    axes.set(xlabel="Defects in a cluster", ylabel="Clusters in a box", yscale="log")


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


def _by_energy(axes: "Axes", trials: Trials, column: str, label: str, colour: str, scale: float = 1.0) -> None:
    """The mean of the cascades of each energy, and ±1σ."""
    rows = np.concatenate([trial.cascades for trial in trials.members])
    rows = rows[np.isfinite(rows["pka_energy"] + rows[column])]
    energies, which, counts = np.unique(rows["pka_energy"], return_inverse=True, return_counts=True)
    means = np.bincount(which, rows[column]) / counts * scale
    sigmas = np.sqrt(np.bincount(which, (rows[column] * scale - means[which]) ** 2) / np.maximum(counts - 1, 1))
    if len(rows):
        is_model = column in ("nrt_pairs", "arc_pairs")
        axes.errorbar(
            energies / 1e3, means, sigmas, fmt="none", ecolor=colour, elinewidth=0.8, capsize=2 * (not is_model)
        )
        style = {"marker": "_", "markersize": 12, "linewidth": 1} if is_model else {"marker": "o", "gid": CURVE}
        axes.plot(energies / 1e3, means, color=colour, label=label, **style)  # type: ignore[arg-type]
    axes.set_xlabel("PKA energy (keV)")


def pairs(axes: "Axes", trials: Trials) -> None:
    lines = (
        ("peak", "peak", VERMILION),
        ("surviving", "surviving", BLUE),
        ("nrt", "NRT", GREY),
        ("arc", "arc-dpa", GREEN),
    )
    for name, label, colour in lines:
        _by_energy(axes, trials, f"{name}_pairs", label, colour)
    axes.set_ylabel("Frenkel pairs of a cascade")
    if axes.has_data() and axes.dataLim.y1 > 0:
        axes.set_yscale("log", nonpositive="clip")


def clustered(axes: "Axes", trials: Trials) -> None:
    _by_energy(axes, trials, "clustered_interstitials", "interstitials", VERMILION, 100)
    _by_energy(axes, trials, "clustered_vacancies", "vacancies", BLUE, 100)
    axes.set(ylabel="Share in clusters (%)", ylim=(-3, 103))


def loops_made(axes: "Axes", trials: Trials) -> None:
    _by_energy(axes, trials, "loops_made", "loops made", INK)
    axes.set_ylabel("Loops of a cascade")
