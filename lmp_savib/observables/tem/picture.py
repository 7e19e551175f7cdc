"""Draws an image with a scale bar, the arrow of g, and the outlines of the loops."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from lmp_savib.observables.diffraction import name_of_direction, name_of_reflection

if TYPE_CHECKING:
    from .image import TemImage

KIND_COLOURS = {"interstitial": "#ff9f1c", "vacancy": "#4cc9f0"}
MOST_NAMED_LOOPS = 30  # more ids would cover the image
_OUTLINED = [withStroke(linewidth=2.2, foreground="black")]  # shows on any grey


def figure_of(
    image: "TemImage", with_loops: bool, title: str = "", limits: tuple[float, float] | None = None
) -> Figure:
    """``limits`` are the intensities of black and white; by default the image's own."""
    width, height = image.pixel * image.intensity.shape
    with style.context("default"):
        figure = Figure(figsize=(6.2, 0.9 + 5 * np.clip(height / width, 0.3, 1.6)), layout="constrained")
        axes, (left, bottom) = figure.subplots(), image.corner
        extent, (black, white) = (left, left + width, bottom, bottom + height), limits or limits_of([image])
        shown = axes.imshow(image.intensity.T, "gray", origin="lower", extent=extent, vmin=black, vmax=white)
        figure.colorbar(shown, cax=axes.inset_axes((1.02, 0, 0.035, 1)), label="Share of the beam")
        _draw_scale_and_g(axes, image)
        if with_loops:
            _draw_loops(axes, image)
        axes.set(xlim=extent[:2], ylim=extent[2:], xticks=[], yticks=[])
        axes.set_title(title, fontsize=11)
        axes.set_xlabel(conditions_of(image), fontsize=9)
    return figure


def limits_of(images: "list[TemImage]") -> tuple[float, float]:
    """Return the intensities of black and white. They are never so near that thermal noise would fill the range."""
    low, high = min(each.intensity.min() for each in images), max(each.intensity.max() for each in images)
    lacking = max(0.5 * min(high, 1 - low) - (high - low), 1e-6) / 2
    return float(max(low - lacking, 0)), float(min(high + lacking, 1))


def conditions_of(image: "TemImage") -> str:
    beam = name_of_direction(image.beam)
    return (
        f"{image.mode.capitalize()} field, g = {name_of_reflection(image.indices)}, beam {beam}, "
        f"s = {image.deviation:.3g} / Å, ξ = {image.extinction:.0f} Å"
    )


def _draw_scale_and_g(axes: Axes, image: "TemImage") -> None:
    sides = image.pixel * image.intensity.shape
    margin, words = 0.05 * sides.min(), {"color": "white", "path_effects": _OUTLINED, "ha": "center", "fontsize": 11}
    lengths = np.outer(10.0 ** np.arange(6), (1, 2, 5)).ravel()
    length, (x, y) = lengths[lengths <= max(0.3 * sides[0], 1)][-1], image.corner + margin
    bar = {"color": "white", "lw": 4, "solid_capstyle": "butt"}
    axes.plot([x, x + length], [y, y], **bar, path_effects=[withStroke(linewidth=6, foreground="black")])  # type: ignore[arg-type]
    axes.annotate(f"{length / 10:g} nm", (x + length / 2, y), (0, 6), textcoords="offset points", **words)  # type: ignore[arg-type]

    along = image.axes @ image.g / np.linalg.norm(image.axes @ image.g)
    half = min(0.075 * sides.max(), 0.4 * sides.min())
    middle, arrow = image.corner + sides - half - margin, {"fc": "white", "ec": "black", "width": 2.5, "headwidth": 9}
    axes.annotate("", middle + half * along, middle - half * along, arrowprops=arrow)
    aside = 12 * np.array([along[1], -along[0]])
    axes.annotate("g", middle, aside, textcoords="offset points", va="center", weight="bold", **words)  # type: ignore[arg-type]


def _draw_loops(axes: Axes, image: "TemImage") -> None:
    for place, (loop, outline) in enumerate(zip(image.loops, image.outlines, strict=True)):
        colour = KIND_COLOURS[loop["kind"]]
        for shift in image.periods:
            axes.plot(*(np.vstack([outline, outline[:1]]) + shift).T, color=colour, lw=1.1)
        if place < MOST_NAMED_LOOPS:
            name, centre = f"{loop['id']}: {loop['burgers_family']}", outline.mean(axis=0)
            axes.text(
                *centre, name, color=colour, ha="center", va="center", fontsize=8, path_effects=_OUTLINED, clip_on=True
            )  # type: ignore[call-arg]
    if kinds := [kind for kind in KIND_COLOURS if kind in image.loops["kind"]]:
        handles = [Line2D([], [], color=KIND_COLOURS[kind], label=f"{kind} loop") for kind in kinds]
        axes.legend(
            handles=handles, loc="upper left", fontsize=8, facecolor="black", labelcolor="white", framealpha=0.6
        )
