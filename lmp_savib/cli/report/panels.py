"""Which panels each crystal structure gets, and their rendering to SVG, PNG and PDF."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any

from ...errors import OptionError
from ...history.measurements import MEASURED_ELEMENT
from . import evolution, populations
from .drawing import GREY, INK, say
from .output import MAKER
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Panel:
    title: str
    draw: Callable[["Axes", Trials], None]
    caption: str
    needs_loops: bool = True


_BOXES = "Boxes give the median and quartiles."
_BANDS = "This is the paper's band partition, which does not measure faults."
_MOBILITIES = "Glissile: alone. Obstructed: entangled with a ring. Pinned: joined to another bundle, or faulted."
PANELS = {
    "concentration": Panel(
        "Defect concentration",
        evolution.concentration,
        "Surviving interstitials per atom. The boundary count leaves out the bulk of loops; it is what TGS senses. "
        "By lines, it has the rim of every dislocation, and stays smooth where loops join into a network.",
        needs_loops=False,
    ),
    "tem": Panel(
        "TEM-visible loops",
        evolution.tem_density,
        "Loops above the TEM limit, times the share that is in contrast, over the area seen along z.",
        needs_loops=False,
    ),
    "diffusivity": Panel(
        "Thermal diffusivity",
        evolution.diffusivity,
        "Predicted from the boundary count by the model of Reza et al. 2020, for tungsten at room temperature.",
        needs_loops=False,
    ),
    "diameter": Panel("Loop diameter", populations.diameters, f"Of the circle with the contour's area. {_BOXES}"),
    "burgers": Panel("Burgers vectors", evolution.burgers, "Shares by number, in the perfect-Burgers view."),
    "burgers-bars": Panel("Burgers populations", populations.burgers_shares, "Shares by number, at a few stages."),
    "sizes": Panel("Size distribution", populations.size_distribution, "Kernel density estimates of unit area."),
    "mobility-111": Panel(
        "Mobility of 1/2<111> loops",
        partial(evolution.mobility, family="1/2<111>"),
        _MOBILITIES,
    ),
    "mobility": Panel("Mobility", evolution.mobility, _MOBILITIES),
    "habit": Panel("Habit planes", populations.habits, "The nearest low-index plane, coloured by Burgers vector."),
    "kind": Panel("Interstitial and vacancy loops", populations.kinds, "Coloured by Burgers vector."),
    "edge": Panel("Edge character", populations.edge_character, f"Weighted by length along each contour. {_BOXES}"),
    "loops": Panel("Number of loops", evolution.loop_count, "Of every size, in the perfect-Burgers view."),
    "dislocations": Panel(
        "Dislocation density",
        evolution.dislocation_density,
        "The length of all lines, loops included, over the crystal's volume.",
        needs_loops=False,
    ),
    "network": Panel(
        "Loops and network", evolution.network, "A line is a loop's rim, or else counts as network.", needs_loops=False
    ),
    "lines": Panel("Loop perimeters", evolution.line_density, "The loops' perimeters over the crystal's volume."),
    "resolved": Panel(
        "Sub-loops, inferred from bands",
        evolution.resolved_density,
        f"Of every size. In the partial-resolved view, a dissociated loop gives way to its partials. {_BANDS}",
    ),
    "resolved-diameter": Panel(
        "Sub-loop diameter, from bands",
        populations.resolved_diameters,
        f"Stair-rods have no diameter and are left out. {_BOXES} {_BANDS}",
    ),
    "transformation": Panel(
        "Dissociation, from bands",
        populations.transformation,
        f"The sub-loops of each perfect Burgers vector. {_BANDS}",
    ),
    "split": Panel(
        "Splitting, as measured", populations.split_widths, "Each loop's partials, from the stacking of the atoms."
    ),
    "faults": Panel(
        "Stacking faults", evolution.fault_density, "Their area over the crystal's volume.", needs_loops=False
    ),
    "dumbbells": Panel(
        "Dumbbell orientations", populations.dumbbells, "Solid: isolated. Hatched: in clusters.", needs_loops=False
    ),
    "clusters": Panel(
        "Other clusters",
        evolution.other_clusters,
        "Stacking-fault tetrahedra or pyramids, voids, and C15-like rings.",
        needs_loops=False,
    ),
}

# Each starts with the panels of the paper's figures for that structure, in the paper's order.
LAYOUTS = {
    "bcc": "concentration tem diameter burgers sizes mobility-111 burgers-bars habit kind edge "
    "diffusivity loops dislocations network lines dumbbells clusters",
    "hcp": "burgers-bars habit kind diameter edge concentration loops dislocations network lines tem sizes "
    "split faults dumbbells clusters",
    "fcc": "resolved resolved-diameter transformation dumbbells split faults concentration burgers dislocations "
    "network lines tem habit kind edge clusters",
}

_OF_LINES = ("dislocations", "network", "split", "faults")
PANEL_INCHES = (4.2, 3.3)
LEGEND_LINE, LEGEND_LETTERS = 12.5, 52  # its height in points, and what fits across a panel
STYLE: dict[str, Any] = {
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebee",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.6,
    "lines.markersize": 3.5,
    "figure.constrained_layout.hspace": 0.06,
    "figure.constrained_layout.wspace": 0.05,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.7,
    "legend.handletextpad": 0.5,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.hashsalt": MAKER,
}


def chosen_panels(trials: Trials, names: Sequence[str] | None = None) -> list[Panel]:
    tungsten = trials.element == MEASURED_ELEMENT
    if names and "diffusivity" in names and not tungsten:
        raise OptionError("The diffusivity panel is for tungsten only. If the runs are of tungsten, add --element W.")
    if names:
        return [PANELS[name] for name in names]
    panels = [PANELS[name] for name in LAYOUTS[trials.structure].split() if tungsten or name != "diffusivity"]
    panels = [each for each in panels if trials.has_lines or each not in map(PANELS.get, _OF_LINES)]
    return [panel for panel in panels if trials.has_loops or not panel.needs_loops]


def render(trials: Trials, panels: Sequence[Panel], form: str, title: str | None = None) -> bytes:
    """One figure of the panels. With a title, the panels are named and lettered too."""
    from matplotlib import style
    from matplotlib.figure import Figure

    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    rows = math.ceil(len(panels) / columns)
    # The default style first: the user's own matplotlibrc might send titles through LaTeX.
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        height = (PANEL_INCHES[1] + 0.3 * bool(title)) * rows + 0.3 * bool(title)
        figure = Figure((PANEL_INCHES[0] * columns, height), layout="constrained")
        for n, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, n + 1)
            _draw(axes, panel, trials)
            pad = 4 + LEGEND_LINE * max(_add_legend(axes), 2)
            if title:
                axes.set_title(f"({ascii_lowercase[n]}) {panel.title}", loc="left", pad=pad, size=10, weight="bold")
        if title:
            figure.suptitle(title, size=12, parse_math=False)
        image = io.BytesIO()
        figure.savefig(image, format=form, dpi=150, metadata={"Software" if form == "png" else "Creator": MAKER})
    return image.getvalue()


def _draw(axes: "Axes", panel: Panel, trials: Trials) -> None:
    if panel.needs_loops and not trials.has_loops:
        say(axes, "No loops")
        return
    panel.draw(axes, trials)
    if axes.get_autoscaley_on() and axes.has_data():
        top = max(axes.dataLim.y1, 0) * 1.06 or 1
        axes.set_ylim(-0.015 * top, top)


def _add_legend(axes: "Axes") -> int:
    """Above the chart, where it can hide no data. Returns the number of its lines."""
    labels = axes.get_legend_handles_labels()[1]
    widest = sorted((len(label) + 5 for label in labels), reverse=True)  # in letters, with the handle
    columns = max([n for n in (3, 4) if sum(widest[:n]) <= LEGEND_LETTERS], default=2)
    if labels:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0)
    return math.ceil(len(labels) / columns)
