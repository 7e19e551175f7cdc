"""This module draws a simulated image with a scale bar, the arrow of g, and the outlines of the loops."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from lmp_savib.observables.diffraction import direction_as_text, name_of_reflection
from lmp_savib.observables.thresholds import FLAT_GREY_RANGE, LEAST_GREY_RANGE, MOST_NAMED_LOOPS

if TYPE_CHECKING:
    from .image import TemImage

KIND_COLOURS = {"interstitial": "#ff9f1c", "vacancy": "#4cc9f0"}
_OUTLINED = [withStroke(linewidth=2.2, foreground="black")]  # shows on any grey
_ON_TOP = 4  # a zorder that draws the scale bar and the arrow over the loops' outlines and labels
_LETTERING: dict[str, Any] = {
    "color": "white",
    "path_effects": _OUTLINED,
    "ha": "center",
    "fontsize": 11,
    "zorder": _ON_TOP,
}
_MARGIN = 0.05  # of the image's shorter side, between its edge and the scale bar or the arrow


def figure_of(
    image: "TemImage", with_loops: bool, title: str = "", limits: tuple[float, float] | None = None
) -> Figure:
    """Return a figure of an image. ``limits`` are the intensities of black and white, by default the image's own."""
    width, height = image.pixel * image.intensity.shape
    with style.context("default"):
        figure = Figure(figsize=(6.2, 0.9 + 5 * np.clip(height / width, 0.3, 1.6)), layout="constrained")
        axes = figure.subplots()
        left, bottom = image.corner
        extent = (left, left + width, bottom, bottom + height)
        black, white = limits or limits_of([image])
        shown = axes.imshow(image.intensity.T, "gray", origin="lower", extent=extent, vmin=black, vmax=white)
        figure.colorbar(shown, cax=axes.inset_axes((1.02, 0, 0.035, 1)), label="Share of the beam")
        _draw_scale_bar(axes, image)
        _draw_g_arrow(axes, image)
        if with_loops:
            _draw_loops(axes, image)
        axes.set(xlim=extent[:2], ylim=extent[2:], xticks=[], yticks=[])
        axes.set_title(title, fontsize=11)
        axes.set_xlabel(conditions_of(image), fontsize=9)
    return figure


def limits_of(images: "list[TemImage]") -> tuple[float, float]:
    """Return the intensities of black and white for some images, far enough apart that thermal noise stays faint."""
    low, high = min(each.intensity.min() for each in images), max(each.intensity.max() for each in images)
    lacking = max(LEAST_GREY_RANGE * min(high, 1 - low) - (high - low), FLAT_GREY_RANGE) / 2
    return float(max(low - lacking, 0)), float(min(high + lacking, 1))


def conditions_of(image: "TemImage") -> str:
    """Return a caption that gives an image's mode, reflection, beam, deviation and extinction distance."""
    beam = direction_as_text(image.beam)
    return (
        f"{image.mode.capitalize()} field, g = {name_of_reflection(image.indices)}, beam {beam}, "
        f"s = {image.deviation:.3g} / Å, ξ = {image.extinction:.0f} Å"
    )


def _draw_scale_bar(axes: Axes, image: "TemImage") -> None:
    """Draw at the lower left a bar of a round length, which is at most 30% of the image's width."""
    sides = image.pixel * image.intensity.shape
    round_lengths = np.outer(10.0 ** np.arange(6), (1, 2, 5)).ravel()  # Å
    length = round_lengths[round_lengths <= max(0.3 * sides[0], 1)][-1]
    x, y = image.corner + _MARGIN * sides.min()
    outline = [withStroke(linewidth=6, foreground="black")]
    axes.plot([x, x + length], [y, y], color="white", lw=4, solid_capstyle="butt", path_effects=outline, zorder=_ON_TOP)
    axes.annotate(f"{length / 10:g} nm", (x + length / 2, y), (0, 6), textcoords="offset points", **_LETTERING)


def _draw_g_arrow(axes: Axes, image: "TemImage") -> None:
    """Draw at the upper right an arrow along g, with the letter beside it."""
    sides = image.pixel * image.intensity.shape
    along = image.axes @ image.g / np.linalg.norm(image.axes @ image.g)
    half = min(0.075 * sides.max(), 0.4 * sides.min())  # of the arrow's length
    middle = image.corner + sides - half - _MARGIN * sides.min()
    arrow = {"fc": "white", "ec": "black", "width": 2.5, "headwidth": 9}
    axes.annotate("", middle + half * along, middle - half * along, arrowprops=arrow, zorder=_ON_TOP)
    aside = 12 * np.array([along[1], -along[0]])
    axes.annotate("g", middle, aside, textcoords="offset points", va="center", weight="bold", **_LETTERING)  # type: ignore[arg-type]


def _draw_loops(axes: Axes, image: "TemImage") -> None:
    """Outline the loops and their periodic images, label the first few, and add a legend of their kinds."""
    for place, (loop, outline) in enumerate(zip(image.loops, image.outlines, strict=True)):
        colour = KIND_COLOURS[loop["kind"]]
        for shift in image.periods:
            axes.plot(*(np.vstack([outline, outline[:1]]) + shift).T, color=colour, lw=1.1)
        if place < MOST_NAMED_LOOPS:
            name = f"{loop['id']}: {loop['burgers_family']}"
            centre = outline.mean(axis=0)
            axes.text(
                *centre, name, color=colour, ha="center", va="center", fontsize=8, path_effects=_OUTLINED, clip_on=True
            )  # type: ignore[call-arg]
    if kinds := [kind for kind in KIND_COLOURS if kind in image.loops["kind"]]:
        handles = [Line2D([], [], color=KIND_COLOURS[kind], label=f"{kind} loop") for kind in kinds]
        axes.legend(
            handles=handles, loc="upper left", fontsize=8, facecolor="black", labelcolor="white", framealpha=0.6
        )
