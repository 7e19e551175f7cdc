"""These panels follow the paper's observables along the dose, or along whatever axis stands in for it."""

from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.frame.loop_tables import MOBILITIES
from lmp_savib.observables import measurements
from lmp_savib.observables.by_frame import key
from lmp_savib.observables.diffraction import name_of_reflection

from .axis import DOSE
from .drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    VERMILION,
    draw_curve,
    draw_measurements,
    family_colours,
    show_message,
)
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASUREMENT_REACH = 3.5  # times the run's dose, up to which measurements are shown; that is about their spacing
MOST_FAMILIES = 6  # in one panel; junctions make short pieces of many families, which would crowd the legend


def _are_comparable(trials: Trials, doses: np.ndarray) -> np.ndarray:
    """Return which of the measured ``doses`` to show: those up to MEASUREMENT_REACH times the run's last dose.

    None are shown unless the run is of tungsten, and is plotted against dose.
    """
    return (
        (doses <= MEASUREMENT_REACH * trials.end)
        & (trials.shown_axis == DOSE)
        & (trials.element == measurements.MEASURED_ELEMENT)
    )


def concentration(axes: "Axes", trials: Trials) -> None:
    """Draw the defect concentration that TGS senses and the paper's two, with the measurements for tungsten."""
    draw_curve(axes, trials, "tgs_concentration", "for TGS", GREEN, 1e3)
    draw_curve(axes, trials, "defect_concentration", "total", BLUE, 1e3, "--")
    draw_curve(axes, trials, "boundary_concentration", "boundary", VERMILION, 1e3, "--")
    near = _are_comparable(trials, measurements.TGS_DOSE)
    draw_measurements(
        axes, measurements.TGS_DOSE[near], measurements.TGS_CONCENTRATION[near] * 1e3, measurements.TGS_SOURCE, "s"
    )
    if near.any() and trials.end > measurements.PAS_SATURATION[0]:
        limits = axes.get_xlim()
        axes.axvspan(*measurements.PAS_SATURATION, color=GREY, alpha=0.12, linewidth=0, label="PAS saturation")
        axes.set_xlim(limits)
    axes.set_ylabel("Defects per atom (10⁻³)")


def diffusivity(axes: "Axes", trials: Trials) -> None:
    """Draw the thermal diffusivity that is predicted for tungsten, with the measured one."""
    draw_curve(axes, trials, "tgs_diffusivity", "from rims and lone ones", GREEN, 1e5)
    draw_curve(axes, trials, "diffusivity", "from the boundary count", VERMILION, 1e5, "--")
    axes.axhline(measurements.PRISTINE_DIFFUSIVITY * 1e5, color=GREY, linestyle=":", linewidth=1, label="undamaged")
    if trials.shown_axis == DOSE:
        draw_measurements(axes, measurements.TGS_DOSE, measurements.TGS_DIFFUSIVITY * 1e5, measurements.TGS_SOURCE, "s")
        axes.set_xscale("log", nonpositive="mask")
    axes.set_ylabel("Thermal diffusivity (10⁻⁵ m²/s)")


def tem_density(axes: "Axes", trials: Trials) -> None:
    """Draw the areal density of the loops that a TEM would show, with the measurements for tungsten."""
    options = trials.members[0].options
    label = f"loops of {options.tem_diameter / 10:g} nm and more"
    label += f", with g = {name_of_reflection(options.tem_g)}" if options.tem_g else ""
    draw_curve(axes, trials, "tem_areal_density", label, BLUE, 1e-15)
    near = _are_comparable(trials, measurements.TEM_DOSE)
    draw_measurements(
        axes, measurements.TEM_DOSE[near], measurements.TEM_AREAL_DENSITY[near] * 1e-15, measurements.TEM_SOURCE, "D"
    )
    axes.set_ylabel("Areal density (10¹⁵ m⁻²)")


def burgers(axes: "Axes", trials: Trials) -> None:
    """Draw the share of each Burgers family among the loops, with the measurement for tungsten."""
    for family in trials.classes("burgers_fraction"):
        draw_curve(axes, trials, key("burgers_fraction", family), family, family_colours(trials)[family], 100)
    near = _are_comparable(trials, measurements.TEM_DOSE) & np.isfinite(measurements.TEM_SHARE_111)
    draw_measurements(
        axes,
        measurements.TEM_DOSE[near],
        measurements.TEM_SHARE_111[near] * 100,
        f"1/2<111> by {measurements.TEM_SOURCE}",
        "D",
    )
    axes.set(ylabel="Share of loops (%)", ylim=(-3, 103))


def mobility(axes: "Axes", trials: Trials, family: str = "") -> None:
    """Draw the shares of glissile, obstructed and pinned loops, in one Burgers ``family`` or among all loops."""
    if family and family not in trials.classes("burgers_fraction"):
        show_message(axes, f"No {family} loops")
        return
    for word, colour in zip(MOBILITIES, (BLUE, ORANGE, VERMILION), strict=True):
        classes = (family, word) if family else (word,)
        draw_curve(axes, trials, key("mobility_fraction", *classes), word, colour, 100)
    axes.set(ylabel=f"Share of {family or 'all'} loops (%)", ylim=(-3, 103))


def loop_count(axes: "Axes", trials: Trials) -> None:
    """Draw the number of loops, in all and by Burgers family."""
    _draw_total_and_families(axes, trials, "loops", "all", 1)
    axes.set_ylabel("Loops")
    axes.locator_params("y", integer=True)


def line_density(axes: "Axes", trials: Trials) -> None:
    """Draw the loops' perimeters over the volume, in all and by Burgers family."""
    _draw_total_and_families(axes, trials, "line_density", "all", 1e-15)
    axes.set_ylabel("Line density (10¹⁵ m⁻²)")


def dislocation_density(axes: "Axes", trials: Trials) -> None:
    """Draw the density of all dislocation lines, and that of each of the largest Burgers families."""
    if not trials.has_lines:
        show_message(axes, "No lines")
        return
    _draw_total_and_families(axes, trials, "dislocation_density", "all", 1e-15)
    axes.set_ylabel("Dislocation density (10¹⁵ m⁻²)")


def network(axes: "Axes", trials: Trials) -> None:
    """Draw the dislocation density and its two parts, the loops' rims and the network."""
    if not trials.has_lines:
        show_message(axes, "No lines")
        return
    parts = {"dislocation": ("all", INK), "rim": ("rims of loops", BLUE), "network": ("network", VERMILION)}
    for name, (label, colour) in parts.items():
        draw_curve(axes, trials, f"{name}_density", label, colour, 1e-15)
    axes.set_ylabel("Dislocation density (10¹⁵ m⁻²)")


def fault_density(axes: "Axes", trials: Trials) -> None:
    """Draw the area of the stacking faults over the volume."""
    draw_curve(axes, trials, "fault_density", "measured from the atoms", BLUE, 1e-6)
    axes.set_ylabel("Fault area per volume (10⁶ m⁻¹)")


def resolved_density(axes: "Axes", trials: Trials) -> None:
    """Draw the areal density of sub-loops, in all and by Burgers family, beside that of whole loops."""
    draw_curve(axes, trials, "areal_density", "perfect-Burgers loops", INK, 1e-15, "--")
    _draw_total_and_families(axes, trials, "resolved_areal_density", "all sub-loops, by bands", 1e-15)
    axes.set_ylabel("Areal density (10¹⁵ m⁻²)")


def _draw_total_and_families(axes: "Axes", trials: Trials, name: str, label: str, scale: float) -> None:
    """Draw the series ``name``, and its parts for the Burgers families that have most of it."""
    draw_curve(axes, trials, name, label, INK, scale)
    weights = {family: np.nansum(trials.curve(key(name, family)).mean) for family in trials.classes(name)}
    largest = sorted(weights, key=weights.__getitem__)[-MOST_FAMILIES:]
    for family in sorted(largest):
        draw_curve(axes, trials, key(name, family), family, family_colours(trials)[family], scale)


def other_clusters(axes: "Axes", trials: Trials) -> None:
    """Draw the numbers of stacking-fault tetrahedra, voids and rings."""
    shapes = {"sft": ("stacking-fault", GREEN), "void": ("voids", BLUE), "ring": ("rings", ORANGE)}
    for morphology, (label, colour) in shapes.items():
        draw_curve(axes, trials, key("clusters", morphology), label, colour)
    axes.set_ylabel("Clusters")
    axes.locator_params("y", integer=True)
