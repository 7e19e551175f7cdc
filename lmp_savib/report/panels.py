"""This module lists all panels of the report under the names that users give, with their titles and captions.

To add a panel, write a function that draws it, list it here, and put its name in one of the lists in ``choice.py``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from . import cascades, evolution, grains, lives, populations, studies, surfaces
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Panel:
    """A panel is one plot of the report, with the function that draws it."""

    title: str
    draw: Callable[["Axes", Trials], None]
    caption: str
    needs_loops: bool = True  # whether it is empty if the runs have no loop
    has_curves: bool = True  # whether groups can share its axes, which they cannot for a distribution or a map
    of_interiors: bool = False  # whether it shows a density, which in a polycrystal is that of the grains' interiors


# Several captions share these sentences.
_BOXES = "Boxes give the median and quartiles."
_BINS = "Each bin is twice as wide as the one before, and its count is divided by that width. "
_BINS += "The dashed line is the power law that fits the last milestone best."
_SHARE = "Each atom type's share there, over its share in the matrix."
_OF_CASCADES = "The mean of all cascades of each energy, and its standard error."
_BANDS = "This is the paper's band partition, which does not measure faults."
_LAYERS = "In layers of 0.5 nm, over the later half of the run. Layers with very little volume are joined."
_MOBILITIES = "Glissile: alone. Obstructed: entangled with a ring. Pinned: joined to another bundle, or faulted."
PANELS = {
    "concentration": Panel(
        "Defect concentration",
        evolution.concentration,
        "TGS senses lone interstitials and the rim of every dislocation. The paper counts all interstitials (total), "
        "and those that are not deep in a loop (boundary). Without loops the two are equal. Both lose what a network "
        "absorbs, so they hold only before one forms.",
        needs_loops=False,
        of_interiors=True,
    ),
    "tem": Panel(
        "TEM-visible loops",
        evolution.tem_density,
        "Loops above the TEM limit that are in contrast, by g·b or as a fixed share, over the area across the beam.",
        needs_loops=False,
        of_interiors=True,
    ),
    "diffusivity": Panel(
        "Thermal diffusivity",
        evolution.diffusivity,
        "Predicted by the model of Reza et al. 2020, for tungsten at room temperature.",
        needs_loops=False,
        of_interiors=True,
    ),
    "diameter": Panel(
        "Loop diameter", populations.diameters, f"Of the circle with the contour's area. {_BOXES}", has_curves=False
    ),
    "burgers": Panel("Burgers vectors", evolution.burgers, "Shares by number, in the perfect-Burgers view."),
    "burgers-bars": Panel(
        "Burgers populations", populations.burgers_shares, "Shares by number, at a few milestones.", has_curves=False
    ),
    "sizes": Panel(
        "Size distribution", populations.size_distribution, "Kernel density estimates of unit area.", has_curves=False
    ),
    "mobility-111": Panel(
        "Mobility of 1/2<111> loops",
        partial(evolution.mobility, family="1/2<111>"),
        _MOBILITIES,
    ),
    "mobility": Panel("Mobility", evolution.mobility, _MOBILITIES),
    "habit": Panel(
        "Habit planes", populations.habits, "The nearest low-index plane, coloured by Burgers vector.", has_curves=False
    ),
    "kind": Panel("Interstitial and vacancy loops", populations.kinds, "Coloured by Burgers vector.", has_curves=False),
    "edge": Panel(
        "Edge character",
        populations.edge_character,
        f"Weighted by length along each contour. {_BOXES}",
        has_curves=False,
    ),
    "loops": Panel("Number of loops", evolution.loop_count, "Of every size, in the perfect-Burgers view."),
    "dislocations": Panel(
        "Dislocation density",
        evolution.dislocation_density,
        "The length of all lines, loops included, over the crystal's volume.",
        needs_loops=False,
        of_interiors=True,
    ),
    "network": Panel(
        "Loops and network",
        evolution.network,
        "A line is a loop's rim, or else counts as network.",
        needs_loops=False,
        of_interiors=True,
    ),
    "lines": Panel(
        "Loop perimeters", evolution.line_density, "The loops' perimeters over the crystal's volume.", of_interiors=True
    ),
    "resolved": Panel(
        "Sub-loops, inferred from bands",
        evolution.resolved_density,
        f"Of every size. In the partial-resolved view, a dissociated loop gives way to its partials. {_BANDS}",
        of_interiors=True,
    ),
    "resolved-diameter": Panel(
        "Sub-loop diameter, from bands",
        populations.resolved_diameters,
        f"Stair-rods have no diameter and are left out. {_BOXES} {_BANDS}",
        has_curves=False,
    ),
    "transformation": Panel(
        "Dissociation, from bands",
        populations.transformation,
        f"The sub-loops of each perfect Burgers vector. {_BANDS}",
        has_curves=False,
    ),
    "split": Panel(
        "Splitting, as measured",
        populations.split_widths,
        "Each loop's partials, from the stacking of the atoms.",
        has_curves=False,
    ),
    "faults": Panel(
        "Stacking faults",
        evolution.fault_density,
        "Their area over the crystal's volume.",
        needs_loops=False,
        of_interiors=True,
    ),
    "dumbbells": Panel(
        "Dumbbell orientations",
        populations.dumbbells,
        "Solid: isolated. Hatched: in clusters.",
        needs_loops=False,
        has_curves=False,
    ),
    "clusters": Panel(
        "Other clusters",
        evolution.other_clusters,
        "Stacking-fault tetrahedra or pyramids, voids, and C15-like rings.",
        needs_loops=False,
    ),
    "vacancies": Panel(
        "Open vacancies",
        studies.open_vacancies,
        "Holes that an atom would fit into, per atom.",
        needs_loops=False,
        of_interiors=True,
    ),
    "voids": Panel(
        "Void sizes",
        partial(studies.size_distribution, kind="void"),
        f"With single vacancies. {_BINS}",
        needs_loops=False,
        has_curves=False,
    ),
    "cluster-sizes": Panel(
        "Interstitial cluster sizes",
        partial(studies.size_distribution, kind="interstitial_cluster"),
        f"With loops and single interstitials. {_BINS}",
        needs_loops=False,
        has_curves=False,
    ),
    "swelling": Panel(
        "Swelling",
        studies.swelling,
        "The volume of the box, and of a unit cell, over the starting state's.",
        needs_loops=False,
    ),
    "planes": Panel("New planes", studies.planes, "That the interstitials have completed.", needs_loops=False),
    "stored-energy": Panel(
        "Stored energy", studies.stored_energy, "The potential energy over the starting state's.", needs_loops=False
    ),
    "bubbles": Panel(
        "Gas in bubbles",
        studies.bubbles,
        "Each point stands for one bubble, or several alike.",
        needs_loops=False,
        has_curves=False,
    ),
    **{
        f"solutes-{place}": Panel(
            f"Solutes at {words}", partial(studies.enrichment, place=place), _SHARE, needs_loops=False
        )
        for place, words in (("loops", "loops"), ("network", "the network"), ("voids", "voids"))
    },
    "depth": Panel(
        "Depth profile", studies.depth, "From the surface that the open box vector points to.", needs_loops=False
    ),
    "denuded-zone": Panel(
        "Defects beside grain boundaries",
        grains.denuded_zone,
        f"The interstitials include those in loops. {_LAYERS}",
        needs_loops=False,
    ),
    "denuded-loops": Panel("Loops beside grain boundaries", grains.denuded_loops, f"By their centres. {_LAYERS}"),
    "absorption": Panel(
        "Absorption by grain boundaries",
        grains.absorption,
        "The net is the gain of vacancies over interstitials in the grains; surfaces and dislocations take their part "
        "too. The estimates sum its rises and its falls, so they miss pairs and count hops in and out of sight.",
        needs_loops=False,
    ),
    "grain-sizes": Panel(
        "Grain sizes", grains.grain_sizes, "Of the sphere that holds a grain's atoms.", needs_loops=False
    ),
    "antisites": Panel("Antisites", grains.antisites, "Atoms on another type's sublattice.", needs_loops=False),
    "long-range-order": Panel(
        "Long-range order",
        grains.long_range_order,
        "Bragg and Williams's parameter. A random alloy has 0.",
        needs_loops=False,
    ),
    "ordered-share": Panel(
        "Ordered share",
        grains.ordered_share,
        "Atoms with a long-range order of 0.5 or more about them.",
        needs_loops=False,
    ),
    "short-range-order": Panel(
        "Short-range order",
        grains.short_range_order,
        "Below 0, two types are neighbours more often than by chance. Of many pairs, the eight furthest from 0.",
        needs_loops=False,
    ),
    "pairs": Panel("Pairs against energy", cascades.pairs, _OF_CASCADES, needs_loops=False),
    "clustered": Panel("Clustering against energy", cascades.clustered, _OF_CASCADES, needs_loops=False),
    **{
        name: Panel(
            title,
            partial(cascades.one_column, column=column, label=label, scale=scale),
            _OF_CASCADES,
            needs_loops=False,
        )
        for name, title, column, label, scale in (
            ("loops-made", "Loops against energy", "loops_made", "Loops of a cascade", 1),
            ("melt-volume", "The melt's volume", "melt_volume", "Peak volume (nm³)", 1e-3),
            ("melt-lifetime", "The melt's lifetime", "melt_lifetime", "Lifetime (ps)", 1),
            ("subcascades", "Subcascades", "subcascades", "Separate melts at the peak", 1),
            ("extent", "Extent of a cascade", "extent", "Across all that was hot (nm)", 0.1),
            ("sputtered", "Sputtering against energy", "sputtered_atoms", "Atoms lost for each ion", 1),
        )
    },
    "surface": Panel(
        "Surface damage", surfaces.counts, "Sputtered atoms are net of the ions that stay.", needs_loops=False
    ),
    "sputtering": Panel("Sputtering yield", surfaces.yields, "The mean over all ions so far.", needs_loops=False),
    "relief": Panel(
        "Recession and roughness", surfaces.relief, "Roughness is the heights' standard deviation.", needs_loops=False
    ),
    "crater": Panel("Crater", surfaces.crater, "The largest group of surface vacancies.", needs_loops=False),
    "height-map": Panel(
        "Height map",
        surfaces.height_map,
        "From the face's mean, without elastic bends.",
        needs_loops=False,
        has_curves=False,
    ),
    "implanted": Panel(
        "Implanted atoms", surfaces.implanted, "Of types that the starting state lacks.", needs_loops=False
    ),
    "fates": Panel("What became of the loops", lives.fates, "Of all that have vanished or merged.", has_curves=False),
    "paths": Panel(
        "Paths of the loops", lives.paths, "Of those that live longest, without the crystal's drift.", has_curves=False
    ),
}
