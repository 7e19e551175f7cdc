"""This module computes the series of polycrystals and alloys: grain sizes, denuded zones, absorption and order.

``frames`` are always rows of the frames table, and each series has a value for each of them.
"""

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.frame import UNKNOWN
from lmp_savib.frame.grain_tables import LAYER

from .by_frame import ByFrame, Series, key, known, rows_from_start
from .settled import are_cascade_ends
from .units import PER_CUBIC_METRE, PER_METRE, PER_SQUARE_METRE

# These have no value, rather than 0, in a frame that lacks the layer, the atom type or the pair.
UNKNOWN_IF_ABSENT = (
    *("profile_vacancy_concentration", "profile_interstitial_concentration"),
    *("profile_loop_density", "profile_dislocation_density"),
    *("antisites", "short_range_order", "second_shell_order"),
)


def is_polycrystal(frames: np.ndarray) -> np.ndarray:
    """Return whether each of the frames has more than one grain."""
    return np.asarray(frames["grains_count"] > 1)


def interior_atoms(frames: np.ndarray) -> np.ndarray:
    """Return the number of atoms among which defects can be seen, which are those away from grain boundaries.

    Earlier releases did not store it. They took only single crystals, in which all atoms are interior.
    """
    return np.where(frames["interior_atoms"] == UNKNOWN, frames["atoms"], frames["interior_atoms"])


def grain_sizes(grains: ByFrame, boundaries: ByFrame, frames: np.ndarray, volume: np.ndarray) -> Series:
    """Return the number and diameters of the grains, and the area of their boundaries. ``volume`` is in Å³."""
    diameters = np.ascontiguousarray(grains["diameter"])
    area = boundaries.total(boundaries["area"])
    smallest, largest = grains.quantiles(diameters, [0, 1])
    return {
        "grains": np.maximum(grains.count(), 1),
        "grain_diameter_mean": grains.mean(diameters),
        "grain_diameter_weighted": ratio(grains.total(diameters * grains["atoms"]), grains.total(grains["atoms"])),
        "grain_diameter_max": largest,
        "grain_diameter_min": smallest,
        "grain_boundary_area": area,
        "grain_boundary_density": ratio(area, volume) * PER_METRE,
        "interior_atoms": interior_atoms(frames),
        "interior_share": ratio(interior_atoms(frames), frames["atoms"]),
    }


def profile(layers: ByFrame, frames: np.ndarray) -> Series:
    """Return the densities of defects in layers at each distance from the nearest grain boundary."""
    atoms_per_volume = ratio(interior_atoms(frames), layers.total(layers["volume"]))
    places = (layers["distance"] // LAYER).astype(int)
    series: Series = {}
    for place in np.unique(places[layers.kept]):
        columns = ("volume", "open_vacancies", "interstitials", "loops", "dislocation_length")
        volume, vacancies, interstitials, loops, length = (layers.total(layers[c], places == place) for c in columns)
        in_layer = {
            "profile_volume": volume,
            "profile_vacancy_concentration": ratio(vacancies, volume * atoms_per_volume),
            "profile_interstitial_concentration": ratio(interstitials, volume * atoms_per_volume),
            "profile_loop_density": ratio(loops, volume) * PER_CUBIC_METRE,
            "profile_dislocation_density": ratio(length, volume) * PER_SQUARE_METRE,
        }
        edges = f"{place * LAYER:g}-{(place + 1) * LAYER:g}"
        series |= {key(name, edges): values for name, values in in_layer.items()}
    return series


def long_range_order(sublattices: ByFrame, grains: ByFrame, frames: np.ndarray) -> Series:
    """Return the long-range order and the antisites of an ordered alloy, in all and for each atom type."""
    antisites = known(frames["antisites"])
    ordered_atoms = grains.total(grains["interior_atoms"], grains["ordering"] != "")
    series = {
        "antisites": antisites,
        "antisite_concentration": ratio(antisites, ordered_atoms),
        "long_range_order": frames["long_range_order"].copy(),
        "ordered_share": frames["ordered_share"].copy(),
    }
    for number in np.unique(sublattices["type"][sublattices.kept]):
        rows = sublattices["type"] == number
        count = sublattices.total(sublattices["antisites"], rows)
        series[key("antisites", str(number))] = np.where(sublattices.count(rows) > 0, count, np.nan)
    return series


def short_range_order(pairs: ByFrame) -> Series:
    """Return Warren and Cowley's α for each pair of atom types, in the first and in the second shell."""
    series = {}
    for a in np.unique(pairs["type_a"][pairs.kept]):
        about_a = pairs["type_a"] == a
        for b in np.unique(pairs["type_b"][pairs.kept & about_a]):
            for name, column in (("short_range_order", "alpha"), ("second_shell_order", "second_alpha")):
                series[key(name, str(a), str(b))] = pairs.mean(pairs[column], about_a & (pairs["type_b"] == b))
    return series


def added_antisites(frames: np.ndarray) -> Series:
    """Return the change in antisites since each trial's starting state. None of the ``frames`` may have failed."""
    antisites = known(frames["antisites"])
    added = np.full(len(frames), np.nan)
    for rows in rows_from_start(frames):
        added[rows] = antisites[rows] - antisites[rows[0]]
    return {"added_antisites": added}


def absorption(frames: np.ndarray) -> Series:
    """Return the defects that grain boundaries have taken since each trial's starting state.

    Pairs are made and recombine without changing the interiors' vacancies less interstitials. So that balance moves
    only if a sink takes more of one kind, or if atoms come or go. A frame during a cascade repeats the one before. None
    of the ``frames`` may have failed.
    """
    # An atom that is added is an interstitial, and one that is lost leaves a vacancy.
    balance = frames["vacancies"] - frames["interstitials"] + frames["atoms"]
    rises, falls = np.full((2, len(frames)), np.nan)
    for places in rows_from_start(frames):
        if frames["status"][places[0]] != "ok":
            continue
        ends = np.union1d(places[0], places[are_cascade_ends(frames[places])])
        steps = np.diff(balance[ends], prepend=balance[ends[0]])
        last_end = np.searchsorted(ends, places, side="right") - 1
        rises[places] = np.cumsum(np.maximum(steps, 0))[last_end]
        falls[places] = np.cumsum(np.maximum(-steps, 0))[last_end]
    taken = {"absorbed_net_interstitials": rises - falls, "absorbed_interstitials": rises, "absorbed_vacancies": falls}
    return {name: np.where(is_polycrystal(frames), values, np.nan) for name, values in taken.items()}
