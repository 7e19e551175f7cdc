"""Panels of single cascades against their energy."""

from typing import TYPE_CHECKING

import numpy as np

from .drawing import BLUE, CURVE, GREEN, GREY, INK, VERMILION
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def by_energy(axes: "Axes", trials: Trials, column: str, label: str, colour: str, scale: float = 1.0) -> None:
    """Draw the mean of the cascades of each energy, with its standard error."""
    rows = trials.statistics.means
    rows = rows[np.isfinite(rows["pka_energy"] + rows[column])]
    if len(rows):
        energies, means, errors = rows["pka_energy"] / 1e3, rows[column] * scale, rows[f"{column}_error"] * scale
        axes.errorbar(energies, means, np.nan_to_num(errors), fmt="none", ecolor=colour, elinewidth=0.8, capsize=2)
        axes.plot(energies, means, color=colour, label=label, marker="o", gid=CURVE)
    axes.set_xlabel("PKA energy (keV)")


def pairs(axes: "Axes", trials: Trials) -> None:
    by_energy(axes, trials, "peak_pairs", "peak", VERMILION)
    by_energy(axes, trials, "surviving_pairs", "surviving", BLUE)
    rows = trials.cascades[np.isfinite(trials.cascades["pka_energy"])]
    energies, first = np.unique(rows["pka_energy"] / 1e3, return_index=True)
    for name, label, colour in (("nrt_pairs", "NRT", GREY), ("arc_pairs", "arc-dpa", GREEN)):
        if np.isfinite(rows[name]).any():
            axes.plot(energies, rows[name][first], color=colour, label=label, marker="_", markersize=12, linewidth=1)
    prefactor, exponent = trials.statistics.pairs_prefactor.value, trials.statistics.pairs_exponent.value
    if np.isfinite(exponent):
        label = f"{prefactor:.3g} E$^{{{exponent:.2f}}}$"
        axes.plot(energies, prefactor * energies**exponent, color=INK, linestyle="--", linewidth=1, label=label)
        axes.set_xscale("log")
        axes.set_xticks(energies if len(energies) < 9 else axes.get_xticks(), minor=False)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xticks([], minor=True)
        axes.set_xlim(energies[0] / 1.2, energies[-1] * 1.2)
    axes.set_ylabel("Frenkel pairs of a cascade")
    if axes.has_data() and axes.dataLim.y1 > 0:
        axes.set_yscale("log", nonpositive="clip")


def clustered(axes: "Axes", trials: Trials) -> None:
    by_energy(axes, trials, "clustered_interstitials", "interstitials", VERMILION, 100)
    by_energy(axes, trials, "clustered_vacancies", "vacancies", BLUE, 100)
    axes.set(ylabel="Share in clusters (%)", ylim=(-3, 103))


def one_column(axes: "Axes", trials: Trials, column: str, label: str, scale: float = 1.0) -> None:
    by_energy(axes, trials, column, "_", INK, scale)
    axes.set_ylabel(label)
