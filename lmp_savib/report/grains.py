"""These panels show polycrystals and the order in alloys."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.frame.grain_tables import LAYER
from lmp_savib.observables.by_frame import key
from lmp_savib.observables.series import lookup

from .curves import MOST_POINTS, Curve, evenly_spaced, mean_of
from .drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    PALETTE,
    VERMILION,
    draw_curve,
    draw_mean_with_band,
    label_axis,
    show_message,
)
from .one_trial import Trial
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_LAYER = 0.1  # of the largest layer's volume; in a smaller one, a single defect would make a peak
FEW_GRAINS = 6  # up to which each has a curve of its own
LEAST_ORDER_RANGE = 1e-3  # of the long-range order's axis, which would have no height in a perfect alloy
UNSEEN = "#e4e8ec"  # the colour of the skin of the boundaries, in which no defect can be seen


def denuded_zone(axes: "Axes", trials: Trials) -> None:
    """Draw the concentrations of vacancies and interstitials against the distance to a grain boundary."""
    curves = {
        "profile_vacancy_concentration": ("open vacancies", BLUE),
        "profile_interstitial_concentration": ("interstitials", VERMILION),
    }
    _draw_against_distance(axes, trials, curves, 1e3, "Concentration (10⁻³ per atom)")


def denuded_loops(axes: "Axes", trials: Trials) -> None:
    """Draw the number density of loops against the distance to a grain boundary."""
    _draw_against_distance(axes, trials, {"profile_loop_density": ("loops", GREEN)}, 1e-24, "Number density (10²⁴ m⁻³)")


def _draw_against_distance(
    axes: "Axes", trials: Trials, curves: dict[str, tuple[str, str]], scale: float, quantity: str
) -> None:
    """Draw profiles against the distance to a grain boundary, averaged over the later half of the run.

    ``curves`` gives the label and colour for each series, and ``quantity`` labels the vertical axis.
    """
    layers = sorted(trials.classes("profile_volume"), key=_inner_edge)
    later = list(zip(trials.members, trials.later_rows, strict=True))
    volumes = np.array([_by_layer(trial, rows, "profile_volume", layers).sum(axis=1) for trial, rows in later])
    if not volumes.any():
        show_message(axes, "No grain boundaries")
        return
    volume = volumes.sum(axis=0)
    edges = np.array([_inner_edge(layer) for layer in layers])
    large = np.flatnonzero(volume >= LEAST_LAYER * volume.max())
    points = _points_of_layers(volume, large[0])
    distances = np.bincount(points, volume * (edges + LAYER / 2)) / np.bincount(points, volume) / 10
    for name, (label, colour) in curves.items():
        found = mean_of(np.array([_mean_at_points(trial, rows, name, layers, points) for trial, rows in later]))
        draw_mean_with_band(axes, distances, Curve(found.mean * scale, found.sigma * scale), label, colour)
    if large[0] > 0:
        axes.axvspan(0, edges[large[0]] / 10, color=UNSEEN, linewidth=0, zorder=0, label="not seen")
    axes.set_xlim(0, axes.dataLim.x1 + LAYER / 20)
    axes.set(xlabel=f"Distance to the nearest grain boundary (nm)\n{trials.later_place}", ylabel=quantity)


def _inner_edge(layer: str) -> float:
    """Return the distance in Å at which a layer begins, from its name such as "10-15"."""
    return float(layer.partition("-")[0])


def _points_of_layers(volumes: np.ndarray, first: int) -> np.ndarray:
    """Return for each layer the point of the curve that it counts for, from the layers' ``volumes``.

    Small layers are joined until they have enough volume. Those before the layer ``first`` join that one.
    """
    least = LEAST_LAYER * volumes.max()
    points = np.zeros(len(volumes), int)
    point, gathered = 0, 0.0
    for layer in range(first, len(volumes)):
        if gathered >= least and volumes[layer:].sum() >= least:
            point, gathered = point + 1, 0.0
        points[layer] = point
        gathered += volumes[layer]
    return points


def _by_layer(trial: Trial, rows: np.ndarray, name: str, layers: list[str]) -> np.ndarray:
    """Return (layers, rows) the series ``name[layer]`` of a trial, at some places in its series."""
    return np.reshape([lookup(trial.values, key(name, layer))[rows] for layer in layers], (len(layers), len(rows)))


def _mean_at_points(trial: Trial, rows: np.ndarray, name: str, layers: list[str], points: np.ndarray) -> np.ndarray:
    """Return a profile's mean for each point of the curve, over its layers and over frames, weighted by volume."""
    volumes, values = (_by_layer(trial, rows, each, layers) for each in ("profile_volume", name))
    return ratio(np.bincount(points, np.nansum(values * volumes, axis=1)), np.bincount(points, volumes.sum(axis=1)))


def absorption(axes: "Axes", trials: Trials) -> None:
    """Draw the defects that the grain boundaries have taken: the net number, and an estimate for each kind."""
    if not trials.has_absorption:
        show_message(axes, "No starting state" if trials.has_grains else "No grain boundaries")
        return
    draw_curve(axes, trials, "absorbed_net_interstitials", "net interstitials", INK)
    draw_curve(axes, trials, "absorbed_interstitials", "interstitials, estimate", VERMILION, linestyle="--")
    draw_curve(axes, trials, "absorbed_vacancies", "vacancies, estimate", BLUE, linestyle="--")
    axes.set_ylabel("Defects that boundaries took")
    axes.locator_params("y", integer=True)


def grain_sizes(axes: "Axes", trials: Trials) -> None:
    """Draw each grain's diameter if a lone trial has few grains, and otherwise the mean, largest and smallest."""
    # Ids mean nothing across trials.
    if len(trials.whole.members) > 1 or not _draw_each_grain(axes, trials):
        draw_curve(axes, trials, "grain_diameter_max", "largest", VERMILION, 0.1, "--")
        draw_curve(axes, trials, "grain_diameter_weighted", "mean by atoms", GREEN, 0.1)
        draw_curve(axes, trials, "grain_diameter_mean", "mean", INK, 0.1)
        draw_curve(axes, trials, "grain_diameter_min", "smallest", BLUE, 0.1, "--")
    axes.set_ylabel("Grain diameter (nm)")


def _draw_each_grain(axes: "Axes", trials: Trials) -> bool:
    """Draw the diameter of each grain of a lone trial, and return True. If there are too many, only return False."""
    trial = trials.members[0]
    x, rows = trials.points[0]
    if trial.values["grains"].max() > FEW_GRAINS:
        return False
    shown = evenly_spaced(len(x), MOST_POINTS)
    x = x[shown]
    frames = trial.values["frame"][rows[shown]]
    grains = trial.run.table("grains")
    ids = np.unique(grains["id"][np.isin(grains["frame"], frames)])
    if not 0 < len(ids) <= FEW_GRAINS:
        return False
    for number, colour in zip(ids, PALETTE, strict=False):
        diameters = dict(grains[grains["id"] == number][["frame", "diameter"]].tolist())
        own = np.array([diameters.get(frame, np.nan) for frame in frames]) / 10
        draw_mean_with_band(axes, x, Curve(own, np.full(len(x), np.nan)), f"grain {number}", colour)
    label_axis(axes, trials)
    return True


def antisites(axes: "Axes", trials: Trials) -> None:
    """Draw the number of antisites, in all and for each atom type."""
    if not trials.has_order:
        show_message(axes, "No ordered grain")
        return
    draw_curve(axes, trials, "antisites", "all", INK)
    for number, colour in zip(sorted(trials.classes("antisites"), key=int), cycle(PALETTE)):
        draw_curve(axes, trials, key("antisites", number), f"of type {number}", colour, linestyle="--")
    if any(trial.values["antisites"][0] > 0 for trial in trials.members):
        draw_curve(axes, trials, "added_antisites", "since the start", GREY)
    axes.set_ylabel("Antisites")
    axes.locator_params("y", integer=True)


def long_range_order(axes: "Axes", trials: Trials) -> None:
    """Draw Bragg and Williams's long-range order parameter."""
    if not trials.has_order:
        show_message(axes, "No ordered grain")
        return
    draw_curve(axes, trials, "long_range_order", "measured", GREEN)
    axes.axhline(1, color=GREY, linestyle=":", linewidth=1, label="perfect order")
    # An axis from 0 would hide the little that a few cascades do.
    lost = max(1 - axes.dataLim.y0, LEAST_ORDER_RANGE)
    axes.set(ylabel="Long-range order S", ylim=(1 - 1.06 * lost, 1 + 0.06 * lost))


def ordered_share(axes: "Axes", trials: Trials) -> None:
    """Draw the share of the atoms that lie in ordered crystal."""
    if not trials.has_order:
        show_message(axes, "No ordered grain")
        return
    draw_curve(axes, trials, "ordered_share", "measured", GREEN)
    axes.set_ylabel("Ordered share of the atoms")


def short_range_order(axes: "Axes", trials: Trials) -> None:
    """Draw Warren and Cowley's α in the first shell, for as many of the most ordered pairs as there are colours."""
    strengths: dict[tuple[int, int], float] = {}  # each pair's largest |α|, in all groups so that it has one colour
    for trial in trials.whole.members:
        for name, alphas in trial.values.items():
            if name.startswith("short_range_order["):
                a, b = sorted(map(int, name.removeprefix("short_range_order[")[:-1].split(", ")))
                strengths[a, b] = max(strengths.get((a, b), 0.0), np.abs(np.nan_to_num(alphas)).max())
    if not strengths:
        show_message(axes, "No alloy")
        return
    strongest = sorted(strengths, key=strengths.__getitem__)[-len(PALETTE) :]
    for (a, b), colour in zip(sorted(strongest), PALETTE, strict=False):
        name = key("short_range_order", str(a), str(b))
        draw_curve(axes, trials, name, f"types {a}–{b}", colour, linestyle="--" if a == b else "-")
    axes.axhline(0, color=GREY, linestyle=":", linewidth=1, label="random")
    axes.set_ylabel("Warren-Cowley α, first shell")
