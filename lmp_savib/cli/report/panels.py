"""The panels, and which of them a run gets."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...errors import OptionError
from ...history.measurements import MEASURED_ELEMENT
from . import evolution, grains, populations, studies
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Panel:
    title: str
    draw: Callable[["Axes", Trials], None]
    caption: str
    needs_loops: bool = True
    has_curves: bool = True  # so groups can share its axes
    of_interiors: bool = False  # in a polycrystal, its density leaves out the skin of the boundaries


_BOXES = "Boxes give the median and quartiles."
_BINS = "Each bin reaches up to the next."
_SHARE = "Each atom type's share there, over its share in the matrix."
_OF_CASCADES = "The mean and ±1σ of all cascades of each energy."
_BANDS = "This is the paper's band partition, which does not measure faults."
_LAYERS = "In layers of 0.5 nm, over the later half of the run. Layers with very little volume are joined."
_MOBILITIES = "Glissile: alone. Obstructed: entangled with a ring. Pinned: joined to another bundle, or faulted."
PANELS = {
    "concentration": Panel(
        "Defect concentration",
        evolution.concentration,
        "TGS senses lone interstitials and the rim of every dislocation. The paper's total and boundary counts of "
        "interstitials lose what a network absorbs, so they hold only before one forms.",
        needs_loops=False,
    ),
    "tem": Panel(
        "TEM-visible loops",
        evolution.tem_density,
        "Loops above the TEM limit that are in contrast, by g·b or as a fixed share, over the area across the beam.",
        needs_loops=False,
    ),
    "diffusivity": Panel(
        "Thermal diffusivity",
        evolution.diffusivity,
        "Predicted by the model of Reza et al. 2020, for tungsten at room temperature.",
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
    "vacancies": Panel("Open vacancies", studies.open_vacancies, "Holes that an atom would fit into, per atom.", False),
    "voids": Panel(
        "Void sizes", partial(studies.size_distribution, kind="void"), f"With single vacancies. {_BINS}", False
    ),
    "cluster-sizes": Panel(
        "Interstitial cluster sizes",
        partial(studies.size_distribution, kind="interstitial_cluster"),
        f"With loops and single interstitials. {_BINS}",
        False,
    ),
    "swelling": Panel(
        "Swelling", studies.swelling, "The volume of the box, and of a unit cell, over the starting state's.", False
    ),
    "planes": Panel("New planes", studies.planes, "That the interstitials have completed.", False),
    "stored-energy": Panel(
        "Stored energy", studies.stored_energy, "The potential energy over the starting state's.", False
    ),
    "bubbles": Panel("Gas in bubbles", studies.bubbles, "Each point stands for one bubble, or several alike.", False),
    **{
        f"solutes-{place}": Panel(f"Solutes at {words}", partial(studies.enrichment, place=place), _SHARE, False)
        for place, words in (("loops", "loops"), ("network", "the network"), ("voids", "voids"))
    },
    "depth": Panel("Depth profile", studies.depth, "From the surface that the open box vector points to.", False),
    "denuded-zone": Panel(
        "Defects beside grain boundaries",
        grains.denuded_zone,
        f"The interstitials include those in loops. {_LAYERS}",
        False,
    ),
    "denuded-loops": Panel("Loops beside grain boundaries", grains.denuded_loops, f"By their centres. {_LAYERS}"),
    "absorption": Panel(
        "Absorption by grain boundaries",
        grains.absorption,
        "The net is the gain of vacancies over interstitials in the grains; surfaces and dislocations take their part "
        "too. The estimates sum its rises and its falls, so they miss pairs and count hops in and out of sight.",
        False,
    ),
    "grain-sizes": Panel("Grain sizes", grains.grain_sizes, "Of the sphere that holds a grain's atoms.", False),
    "antisites": Panel("Antisites", grains.antisites, "Atoms on another type's sublattice.", False),
    "long-range-order": Panel(
        "Long-range order", grains.long_range_order, "Bragg and Williams's parameter. A random alloy has 0.", False
    ),
    "short-range-order": Panel(
        "Short-range order",
        grains.short_range_order,
        "Below 0, two types are neighbours more often than by chance. Of many pairs, the eight furthest from 0.",
        False,
    ),
    "pairs": Panel("Pairs against energy", studies.pairs, _OF_CASCADES, False),
    "clustered": Panel("Clustering against energy", studies.clustered, _OF_CASCADES, False),
    "loops-made": Panel("Loops against energy", studies.loops_made, _OF_CASCADES, False),
}
_DISTRIBUTIONS = """diameter burgers-bars sizes habit kind edge resolved-diameter transformation split dumbbells voids
cluster-sizes bubbles"""
PANELS |= {name: replace(PANELS[name], has_curves=False) for name in _DISTRIBUTIONS.split()}
_DENSITIES = "concentration tem diffusivity dislocations network lines resolved faults vacancies"
PANELS |= {name: replace(PANELS[name], of_interiors=True) for name in _DENSITIES.split()}

# Each starts with the panels of the paper's figures for that structure, in the paper's order.
LAYOUTS = {
    "bcc": "concentration tem diameter burgers sizes mobility-111 burgers-bars habit kind edge "
    "diffusivity loops dislocations network lines dumbbells clusters",
    "hcp": "burgers-bars habit kind diameter edge concentration loops dislocations network lines tem sizes "
    "split faults dumbbells clusters",
    "fcc": "resolved resolved-diameter transformation dumbbells split faults concentration burgers dislocations "
    "network lines tem habit kind edge clusters",
}

_HIGH_DOSE = "vacancies voids cluster-sizes swelling planes stored-energy"
_OF_GRAINS = "denuded-zone denuded-loops absorption grain-sizes"
_OF_ORDER = "antisites long-range-order short-range-order"
_WHERE_KNOWN = "bubbles solutes-loops solutes-network solutes-voids depth pairs clustered loops-made"
# A panel that is not asked for is shown only if this observable is ever known and not zero.
_NEEDS = dict.fromkeys(("dislocations", "network", "split", "faults"), "dislocation_density") | {
    "vacancies": "open_vacancies",
    "voids": "clusters[void]",
    "cluster-sizes": "interstitials",
    "swelling": "swelling",
    "planes": "planes_gained",
    "stored-energy": "stored_energy",
    "bubbles": "bubbles",
}


def panel_names(text: str | Sequence[str]) -> list[str]:
    names = list(dict.fromkeys(name.strip() for name in (text.split(",") if isinstance(text, str) else text)))
    for name in names:
        if name not in PANELS and not re.fullmatch(r"value\[.+\]", name):
            raise OptionError(f"there is no panel {name!r}; the panels are {', '.join(PANELS)} and value[NAME]")
    return names


def chosen_panels(trials: Trials, names: Sequence[str] | None = None) -> list[Panel]:
    if names and "diffusivity" in names and trials.element != MEASURED_ELEMENT:
        raise OptionError("The diffusivity panel is for tungsten only. If the runs are of tungsten, add --element W.")
    own = {
        f"value[{name}]": Panel(name, partial(studies.user_value, name=name), "From the option values.", False)
        for name in trials.classes("value")
    }
    if not names:
        layouts = [LAYOUTS[structure] for structure in trials.structures]
        listed = dict.fromkeys(" ".join([*layouts, _HIGH_DOSE, _OF_GRAINS, _OF_ORDER, _WHERE_KNOWN]).split())
        names = [name for name in listed if _applies(name, trials)] + list(own)
    if missing := [name for name in names if name not in PANELS | own]:
        raise OptionError(f"The runs have no {missing[0]}. They have {', '.join(own) or 'no values of your own'}.")
    return [(PANELS | own)[name] for name in names]


def _applies(name: str, trials: Trials) -> bool:
    if name == "diffusivity":
        return trials.element == MEASURED_ELEMENT
    if name in _NEEDS and not trials.ever(_NEEDS[name]):
        return False
    if name.startswith("solutes-"):
        start = f"enrichment[{name.removeprefix('solutes-')}"
        return any(key.startswith(start) and trials.ever(key) for trial in trials.members for key in trial.values)
    if name in _OF_GRAINS.split() and not trials.has_grains:
        return False
    if name == "absorption":
        return trials.has_absorption
    if name in ("antisites", "long-range-order"):
        return trials.has_order
    if name == "short-range-order":
        return any(trial.frames["short_range_order_count"][trial.rows].any() for trial in trials.members)
    if name == "depth":
        return any(trial.frames["depth_profile_count"].any() for trial in trials.members)
    if name in ("pairs", "clustered", "loops-made"):
        counted = (np.isfinite(t.frames["cascades"]).any() or t.single_cascade for t in trials.members if t.energy > 0)
        return any(counted) and (trials.has_loops or name != "loops-made")
    return trials.has_loops or not PANELS[name].needs_loops
