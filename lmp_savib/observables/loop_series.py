"""This module computes the paper's series about loops: their densities, sizes and classes, and what a TEM sees.

Each function takes the rows of a table, grouped by frame, and returns arrays with one value a frame. A ``volume`` is in
Å³ and an ``area`` in Å², with one value a frame too.
"""

from itertools import pairwise

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.errors import OptionError
from lmp_savib.frame.loop_tables import DISSOCIATIONS, KINDS, MOBILITIES, PARTIAL_KINDS
from lmp_savib.options import Options

from .by_frame import ByFrame, Series, key
from .extent import by_structure
from .thresholds import BCC_VISIBLE_SHARE
from .units import PER_CUBIC_METRE, PER_SQUARE_METRE
from .visibility import in_contrast

DIAMETER_BINS = (0, 5, 10, 15, 20, 30, 40, 60, 100, np.inf)  # Å; these edges are part of the series' names
_DIAMETER_QUANTILES = {"diameter_q1": 0.25, "diameter_median": 0.5, "diameter_q3": 0.75, "diameter_max": 1.0}
# The Burgers families that can split into partials
_DISSOCIATING = [structure.dissociation[0] for structure in STRUCTURES.values() if structure.dissociation]
_ID_BITS = 32  # a frame's index and a grain's id each fit in so many, so one integer can hold the pair


def densities(loops: ByFrame, volume: np.ndarray, area: np.ndarray) -> Series:
    """Return the number and the total perimeter of the loops, and their densities, for all and by Burgers family."""
    length = loops.total(loops["perimeter"])
    series = {
        "loops": loops.count(),
        "number_density": ratio(loops.count(), volume) * PER_CUBIC_METRE,
        "areal_density": ratio(loops.count(), area) * PER_SQUARE_METRE,
        "line_length": length,
        "line_density": ratio(length, volume) * PER_SQUARE_METRE,
    }
    for family, members in loops.classes("burgers_family").items():
        series[key("loops", family)] = loops.count(members)
        series[key("line_length", family)] = length = loops.total(loops["perimeter"], members)
        series[key("line_density", family)] = ratio(length, volume) * PER_SQUARE_METRE
    return series


def seen_by_tem(loops: ByFrame, grains: ByFrame, frames: np.ndarray, area: np.ndarray, options: Options) -> Series:
    """Return the number, areal density and mean diameter of the loops that a TEM would show.

    A loop must be large enough. With the option ``tem_g`` it must also be in contrast, and without it a fixed share of
    the loops is taken to be. ``area`` is NaN in a frame that ``tem_g`` does not suit, and so are the results.
    """
    for name in ("tem_diameter", "tem_visible_fraction"):
        if isinstance(value := getattr(options, name), str):
            raise OptionError(f"{name} is {value!r}, a variable that only LAMMPS knows; give a number.")
    structures, vectors = _lattices_about(loops, grains, frames)
    is_seen = loops["diameter"] >= options.tem_diameter
    share = np.ones(len(structures))  # how much each loop counts
    if options.tem_g:
        is_seen &= in_contrast(loops, structures, vectors, options.tem_g)
    else:
        share *= options.tem_visible_fraction or by_structure({"bcc": BCC_VISIBLE_SHARE}, structures)
    series = {
        "tem_loops": loops.count(is_seen),
        "tem_areal_density": ratio(loops.total(is_seen * share), area) * PER_SQUARE_METRE,
        "tem_diameter_mean": loops.mean(loops["diameter"], is_seen),
    }
    lacks_reflection = np.isnan(area) & bool(options.tem_g)
    if not lacks_reflection.any():
        return series  # whose counts stay integers
    return {name: np.where(lacks_reflection, np.nan, values) for name, values in series.items()}


def _lattices_about(loops: ByFrame, grains: ByFrame, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the structure (N,) and primitive vectors (N, 3, 3) of each loop's grain, or else of its frame."""
    structures = np.append(frames["structure"], "")[loops.slots]
    vectors = np.concatenate([frames["lattice_vectors"], [np.eye(3)]])[loops.slots]
    grain_keys = (grains["frame"] << _ID_BITS) + grains["id"]
    loop_keys = (loops["frame"] << _ID_BITS) + loops["grain"]
    order = np.argsort(grain_keys)
    has_grain = np.isin(loop_keys, grain_keys)
    rows = order[np.searchsorted(grain_keys, loop_keys[has_grain], sorter=order)]
    structures[has_grain] = grains["structure"][rows]
    vectors[has_grain] = grains["lattice_vectors"][rows]
    return structures, vectors


def sizes(loops: ByFrame) -> Series:
    """Return the means, the quantiles and the histogram of the loops' sizes."""
    diameters = np.ascontiguousarray(loops["diameter"])
    quantiles = loops.quantiles(diameters, list(_DIAMETER_QUANTILES.values()))
    series = {
        "size_mean": loops.mean(loops["size"]),
        "content_diameter_mean": loops.mean(loops["content_diameter"]),
        "diameter_mean": loops.mean(diameters),
        "diameter_std": loops.deviation(diameters),
        **dict(zip(_DIAMETER_QUANTILES, quantiles, strict=True)),
    }
    for low, high in pairwise(DIAMETER_BINS):
        series[key("diameter_count", f"{low}-{high}")] = loops.count((diameters >= low) & (diameters < high))
    return series


def loop_shares(loops: ByFrame) -> Series:
    """Return the share of each class among all loops, and then among the loops of each Burgers family.

    This is the paper's perfect-Burgers view, in which a dissociated loop counts once.
    """
    groups = {(): loops.kept} | {(family,): members for family, members in loops.classes("burgers_family").items()}
    splits = {
        "habit_fraction": loops.classes("habit_family"),
        "kind_fraction": {word: loops.holding("kind", word) for word in KINDS},
        "mobility_fraction": {word: loops.holding("mobility", word) for word in MOBILITIES},
    }
    series = _shares("burgers_fraction", loops, loops.classes("burgers_family"), loops.kept)
    for group, members in groups.items():
        for name, classes in splits.items():
            series |= _shares(name, loops, classes, members, *group)
        series[key("edge_fraction", *group) if group else "edge_fraction"] = loops.mean(loops["edge_fraction"], members)
    return series


def partial_resolved(loops: ByFrame, partials: ByFrame, area: np.ndarray) -> Series:
    """Return the series of the paper's partial-resolved view.

    In that view each dissociated loop is replaced by its partials, and every other loop stays as it is.
    """
    intact = loops.holding("dissociation", "none")
    total = loops.count(intact) + partials.count()
    series = {"resolved_loops": total, "resolved_areal_density": ratio(total, area) * PER_SQUARE_METRE}
    for family in sorted(loops.classes("burgers_family") | partials.classes("burgers_family")):
        count = loops.count(intact & loops.holding("burgers_family", family))
        count += partials.count(partials.holding("burgers_family", family))
        series[key("resolved_fraction", family)] = ratio(count, total)
        series[key("resolved_areal_density", family)] = ratio(count, area) * PER_SQUARE_METRE

    perfect = np.any([loops.holding("burgers_family", family) for family in _DISSOCIATING], axis=0)
    candidates = ~intact | (perfect & loops.holding("kind", "interstitial"))
    ways = {word: loops.holding("dissociation", word) for word in DISSOCIATIONS}
    kinds = {word: partials.holding("kind", word) for word in PARTIAL_KINDS}
    series |= _shares("dissociation_fraction", loops, ways, candidates)
    return series | _shares("partial_fraction", partials, kinds, partials.kept)


def dumbbell_shares(dumbbells: ByFrame) -> Series:
    """Return the number of dumbbells, and the share that points along each family, isolated or in clusters."""
    total = dumbbells.total(dumbbells["isolated"] + dumbbells["clustered"])
    series = {"dumbbells": total.astype(int)}
    for family, rows in dumbbells.classes("family").items():
        shares = {state: ratio(dumbbells.total(dumbbells[state], rows), total) for state in ("isolated", "clustered")}
        series[key("dumbbell_fraction", family)] = shares["isolated"] + shares["clustered"]
        series |= {key("dumbbell_fraction", family, state): share for state, share in shares.items()}
    return series


def _shares(name: str, rows: ByFrame, classes: dict[str, np.ndarray], among: np.ndarray, *group: str) -> Series:
    """Return the series ``name[group, class]``: the share of each class in the rows that the mask ``among`` selects."""
    whole = rows.count(among)
    return {key(name, *group, word): ratio(rows.count(among & mask), whole) for word, mask in classes.items()}
