"""These panels show what single cascades do, against the energy of the primary knock-on atom (PKA)."""

from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.observables.units import EV_PER_KEV

from .drawing import BLUE, CURVE, GREEN, GREY, INK, VERMILION
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ENERGY_TICKS = 8  # up to which each energy is a tick; more labels would overlap


def _draw_means(axes: "Axes", trials: Trials, column: str, label: str, colour: str, scale: float = 1.0) -> None:
    """Draw the mean of a ``column`` of the cascades for each energy, with its standard error."""
    rows = trials.statistics.means
    rows = rows[np.isfinite(rows["pka_energy"] + rows[column])]
    if len(rows):
        energies = rows["pka_energy"] / EV_PER_KEV
        means = rows[column] * scale
        errors = rows[f"{column}_error"] * scale
        axes.errorbar(energies, means, np.nan_to_num(errors), fmt="none", ecolor=colour, elinewidth=0.8, capsize=2)
        axes.plot(energies, means, color=colour, label=label, marker="o", gid=CURVE)
    axes.set_xlabel("PKA energy (keV)")


def pairs(axes: "Axes", trials: Trials) -> None:
    """Draw the peak and surviving Frenkel pairs, with what NRT and arc-dpa predict and the fitted power law."""
    _draw_means(axes, trials, "peak_pairs", "peak", VERMILION)
    _draw_means(axes, trials, "surviving_pairs", "surviving", BLUE)
    rows = trials.cascades[np.isfinite(trials.cascades["pka_energy"])]
    energies, first = np.unique(rows["pka_energy"] / EV_PER_KEV, return_index=True)
    for name, label, colour in (("nrt_pairs", "NRT", GREY), ("arc_pairs", "arc-dpa", GREEN)):
        if np.isfinite(rows[name]).any():
            axes.plot(energies, rows[name][first], color=colour, label=label, marker="_", markersize=12, linewidth=1)
    prefactor, exponent = trials.statistics.pairs_prefactor.value, trials.statistics.pairs_exponent.value
    if np.isfinite(exponent):
        label = f"{prefactor:.3g} E$^{{{exponent:.2f}}}$"
        axes.plot(energies, prefactor * energies**exponent, color=INK, linestyle="--", linewidth=1, label=label)
        _use_log_energies(axes, energies)
    axes.set_ylabel("Frenkel pairs of a cascade")
    if any(0 in np.asarray(line.get_ydata()) for line in axes.lines if line.get_gid() == CURVE):
        axes.set_yscale("symlog", linthresh=1)  # near the threshold energy no pair may survive, which a log axis hides
        axes.set_ylim(-0.1, 2 * max(axes.dataLim.y1, 1))  # with room for the markers at both ends
    elif axes.has_data() and axes.dataLim.y1 > 0:
        axes.set_yscale("log", nonpositive="clip")


def _use_log_energies(axes: "Axes", energies: np.ndarray) -> None:
    """Make the horizontal axis logarithmic, so that a power law is straight. ``energies`` rise, and are in keV."""
    axes.set_xscale("log")
    axes.set_xticks(energies if len(energies) <= MOST_ENERGY_TICKS else axes.get_xticks(), minor=False)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xticks([], minor=True)
    axes.set_xlim(energies[0] / 1.2, energies[-1] * 1.2)


def clustered(axes: "Axes", trials: Trials) -> None:
    """Draw the shares of the interstitials and of the vacancies that are in clusters."""
    _draw_means(axes, trials, "clustered_interstitials", "interstitials", VERMILION, 100)
    _draw_means(axes, trials, "clustered_vacancies", "vacancies", BLUE, 100)
    axes.set(ylabel="Share in clusters (%)", ylim=(-3, 103))


def one_column(axes: "Axes", trials: Trials, column: str, label: str, scale: float = 1.0) -> None:
    """Draw any one ``column`` of the cascades. ``scale`` converts it to the unit in the ``label``."""
    _draw_means(axes, trials, column, "_", INK, scale)
    axes.set_ylabel(label)
