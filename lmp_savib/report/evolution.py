"""Panels that follow an observable along the dose, or whatever axis stands in for it."""

from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.frame.loop_tables import MOBILITIES
from lmp_savib.observables import measurements as data
from lmp_savib.observables.by_frame import key
from lmp_savib.observables.diffraction import name_of_reflection

from .axis import DOSE
from .drawing import BLUE, GREEN, GREY, INK, ORANGE, VERMILION, curve, family_colours, measured, say
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REACH = 3.5  # measurements are shown up to this many times the run's dose, which is about their spacing
MOST_FAMILIES = 6
TGS, TEM = "TGS, Reza et al. 2020", "TEM, Yi et al. 2016"


def _comparable(trials: Trials, doses: np.ndarray) -> np.ndarray:
    return (doses <= REACH * trials.end) & (trials.shown_axis == DOSE) & (trials.element == data.MEASURED_ELEMENT)


def concentration(axes: "Axes", trials: Trials) -> None:
    curve(axes, trials, "tgs_concentration", "for TGS", GREEN, 1e3)
    curve(axes, trials, "defect_concentration", "total", BLUE, 1e3, "--")
    curve(axes, trials, "boundary_concentration", "boundary", VERMILION, 1e3, "--")
    near = _comparable(trials, data.TGS_DOSE)
    measured(axes, data.TGS_DOSE[near], data.TGS_CONCENTRATION[near] * 1e3, TGS, "s")
    if near.any() and trials.end > data.PAS_SATURATION[0]:
        limits = axes.get_xlim()
        axes.axvspan(*data.PAS_SATURATION, color=GREY, alpha=0.12, linewidth=0, label="PAS saturation")
        axes.set_xlim(limits)
    axes.set_ylabel("Defects per atom (10⁻³)")


def diffusivity(axes: "Axes", trials: Trials) -> None:
    curve(axes, trials, "tgs_diffusivity", "from rims and lone ones", GREEN, 1e5)
    curve(axes, trials, "diffusivity", "from the boundary count", VERMILION, 1e5, "--")
    axes.axhline(data.PRISTINE_DIFFUSIVITY * 1e5, color=GREY, linestyle=":", linewidth=1, label="undamaged")
    if trials.shown_axis == DOSE:
        measured(axes, data.TGS_DOSE, data.TGS_DIFFUSIVITY * 1e5, TGS, "s")
        axes.set_xscale("log", nonpositive="mask")
    axes.set_ylabel("Thermal diffusivity (10⁻⁵ m²/s)")


def tem_density(axes: "Axes", trials: Trials) -> None:
    options = trials.members[0].options
    label = f"loops of {options.tem_diameter / 10:g} nm and more"
    label += f", with g = {name_of_reflection(options.tem_g)}" if options.tem_g else ""
    curve(axes, trials, "tem_areal_density", label, BLUE, 1e-15)
    near = _comparable(trials, data.TEM_DOSE)
    measured(axes, data.TEM_DOSE[near], data.TEM_AREAL_DENSITY[near] * 1e-15, TEM, "D")
    axes.set_ylabel("Areal density (10¹⁵ m⁻²)")


def burgers(axes: "Axes", trials: Trials) -> None:
    for family in trials.classes("burgers_fraction"):
        curve(axes, trials, key("burgers_fraction", family), family, family_colours(trials)[family], 100)
    near = _comparable(trials, data.TEM_DOSE) & np.isfinite(data.TEM_SHARE_111)
    measured(axes, data.TEM_DOSE[near], data.TEM_SHARE_111[near] * 100, f"1/2<111> by {TEM}", "D")
    axes.set(ylabel="Share of loops (%)", ylim=(-3, 103))


def mobility(axes: "Axes", trials: Trials, family: str = "") -> None:
    """Of the loops of one Burgers family, or of all."""
    if family and family not in trials.classes("burgers_fraction"):
        say(axes, f"No {family} loops")
        return
    for word, colour in zip(MOBILITIES, (BLUE, ORANGE, VERMILION), strict=True):
        curve(axes, trials, key("mobility_fraction", *filter(None, (family, word))), word, colour, 100)
    axes.set(ylabel=f"Share of {family or 'all'} loops (%)", ylim=(-3, 103))


def loop_count(axes: "Axes", trials: Trials) -> None:
    _total_and_families(axes, trials, "loops", "all", 1)
    axes.set_ylabel("Loops")
    axes.locator_params("y", integer=True)


def line_density(axes: "Axes", trials: Trials) -> None:
    _total_and_families(axes, trials, "line_density", "all", 1e-15)
    axes.set_ylabel("Line density (10¹⁵ m⁻²)")


def dislocation_density(axes: "Axes", trials: Trials) -> None:
    if not trials.has_lines:
        say(axes, "No lines")
        return
    _total_and_families(axes, trials, "dislocation_density", "all", 1e-15)
    axes.set_ylabel("Dislocation density (10¹⁵ m⁻²)")


def network(axes: "Axes", trials: Trials) -> None:
    if not trials.has_lines:
        say(axes, "No lines")
        return
    parts = {"dislocation": ("all", INK), "rim": ("rims of loops", BLUE), "network": ("network", VERMILION)}
    for name, (label, colour) in parts.items():
        curve(axes, trials, f"{name}_density", label, colour, 1e-15)
    axes.set_ylabel("Dislocation density (10¹⁵ m⁻²)")


def fault_density(axes: "Axes", trials: Trials) -> None:
    curve(axes, trials, "fault_density", "measured from the atoms", BLUE, 1e-6)
    axes.set_ylabel("Fault area per volume (10⁶ m⁻¹)")


def resolved_density(axes: "Axes", trials: Trials) -> None:
    curve(axes, trials, "areal_density", "perfect-Burgers loops", INK, 1e-15, "--")
    _total_and_families(axes, trials, "resolved_areal_density", "all sub-loops, by bands", 1e-15)
    axes.set_ylabel("Areal density (10¹⁵ m⁻²)")


def _total_and_families(axes: "Axes", trials: Trials, name: str, label: str, scale: float) -> None:
    curve(axes, trials, name, label, INK, scale)
    # Junctions make short pieces of many families, which would crowd the legend.
    weights = {family: np.nansum(trials.curve(key(name, family)).mean) for family in trials.classes(name)}
    for family in sorted(sorted(weights, key=weights.__getitem__)[-MOST_FAMILIES:]):
        curve(axes, trials, key(name, family), family, family_colours(trials)[family], scale)


def other_clusters(axes: "Axes", trials: Trials) -> None:
    shapes = {"sft": ("stacking-fault", GREEN), "void": ("voids", BLUE), "ring": ("rings", ORANGE)}
    for morphology, (label, colour) in shapes.items():
        curve(axes, trials, key("clusters", morphology), label, colour)
    axes.set_ylabel("Clusters")
    axes.locator_params("y", integer=True)
