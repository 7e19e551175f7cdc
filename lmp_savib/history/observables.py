"""The observables of the paper's results, one value a frame. docs/observables.md gives each formula and unit."""

from collections.abc import Callable, Mapping
from itertools import pairwise, starmap

import numpy as np

from ..crystal.structures import STRUCTURES
from ..errors import OptionError
from ..frame import UNKNOWN
from ..loops.tables import DISSOCIATIONS, KINDS, MOBILITIES, MORPHOLOGIES, PARTIAL_KINDS
from ..options import Options
from .by_frame import ByFrame, ratio
from .measurements import MEASURED_ELEMENT, tungsten_diffusivity

Series = dict[str, np.ndarray]

PER_SQUARE_METRE = 1e20  # from 1/Å²
DIAMETER_BINS = (0, 5, 10, 15, 20, 30, 40, 60, 100, np.inf)  # Å
IN_CONTRAST = {"bcc": 2 / 3}  # share of loops that the two standard g-vectors show; 1 where the paper gives none
_SITES_PER_CELL = {name: len(structure.basis) for name, structure in STRUCTURES.items()}
_DISSOCIATING = [structure.dissociation[0] for structure in STRUCTURES.values() if structure.dissociation]
ROWS_AT_ONCE = 200_000  # a long run's tables do not fit in memory whole
_TABLES = ("loops", "partials", "dumbbells", "clusters", "dislocation_lines")
# What a fraction is a share of, where that is not the loops. An edge fraction is a mean and has no whole.
_WHOLES = {"resolved_fraction": "resolved_loops", "dumbbell_fraction": "dumbbells", "edge_fraction": ""}
_COPIED = ("trial", "step", "time", "cascades", "dpa", "arc_dpa", "atoms", "vacancies", "interstitials")
_SURVIVORS = ("boundary_interstitials", "bulk_interstitials", "boundary_vacancies", "bulk_vacancies")
_BY_LINES = ("open_vacancies", "lone_interstitials", "tgs_defects")


def observables(table: Callable[..., np.ndarray], options: Options, include_hot: bool = False) -> Series:
    """Arrays of one length, with a value for each frame that is neither failed nor, by default, hot.

    ``table`` is ``Run.table``. A share is NaN in a frame that has nothing to share out.
    """
    frames = table("frames")
    rows = np.cumsum(sum(frames[f"{name}_count"] for name in _TABLES))
    cuts = [0, *(np.flatnonzero(np.diff(rows // ROWS_AT_ONCE)) + 1), len(frames)]
    parts = []
    for span in starmap(slice, pairwise(cuts)):
        status = frames["status"][span]
        usable = frames[span][(status == "ok") | (include_hot & (status == "hot"))]
        parts.append(_observe(usable, options, *(ByFrame(table(name, span), usable["index"]) for name in _TABLES)))
    names = dict.fromkeys(name for part in parts for name in part)
    series = {name: np.concatenate([lookup(part, name) for part in parts]) for name in names}
    return series | _since_first_frame(frames, series["frame"])


def key(name: str, *classes: str) -> str:
    """The name of an observable for one class, such as ``mobility_fraction[1/2<111>, pinned]``."""
    return f"{name}[{', '.join(classes)}]"


def lookup(series: Series, name: str) -> np.ndarray:
    """An observable, also for a family that does not occur in these frames."""
    if name in series:
        return series[name]
    stem, _, classes = name.partition("[")
    nothing = np.zeros(len(series["frame"]), int)
    if stem == "dislocation_density" and stem in series:
        return 0 * series[stem]  # which is not known in a frame of format 1
    if not stem.endswith("_fraction"):
        return nothing if stem == "loops" else nothing.astype(float)
    family, within, _ = classes.partition(", ")
    whole = _WHOLES.get(stem, key("loops", family) if within else "loops")
    return ratio(nothing, series.get(whole, nothing))


def _observe(
    frames: np.ndarray,
    options: Options,
    loops: ByFrame,
    partials: ByFrame,
    dumbbells: ByFrame,
    clusters: ByFrame,
    lines: ByFrame,
) -> Series:
    volume, area = _crystal_extent(frames)
    return {
        "frame": frames["index"].copy(),
        **{name: frames[name].copy() for name in _COPIED + _SURVIVORS},
        **{name: _known(frames[name]) for name in _BY_LINES},
        **_concentrations(frames, options),
        **_densities(loops, volume, area),
        **_dislocations(lines, frames, volume),
        **_faults(loops, frames, volume),
        **_seen_by_tem(loops, area, frames["structure"], options),
        **_sizes(loops),
        **_loop_shares(loops),
        **_partial_resolved(loops, partials, area),
        **_dumbbell_shares(dumbbells),
        **{key("clusters", word): clusters.count(clusters.holding("morphology", word)) for word in MORPHOLOGIES},
    }


def _crystal_extent(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The crystal's volume in Å³ and its area in Å² as seen along z, both without any vacuum."""
    cell, periodic = frames["cell"], frames["periodic"]
    face = np.linalg.norm(np.cross(cell[:, 0], cell[:, 1]), axis=1)
    box_volume = _volumes(cell)
    cells = frames["lattice_sites"] / _by_structure(_SITES_PER_CELL, frames["structure"])
    volume = np.where(periodic.all(axis=1), box_volume, cells * _volumes(frames["lattice_vectors"]))
    return volume, np.where(periodic[:, 2], face * ratio(volume, box_volume), face)


def _volumes(cells: np.ndarray) -> np.ndarray:
    return np.abs((np.cross(cells[:, 0], cells[:, 1]) * cells[:, 2]).sum(axis=1))


def _by_structure(values: Mapping[str, float], structures: np.ndarray) -> np.ndarray:
    return np.select([structures == name for name in values], list(values.values()), 1.0)


def _concentrations(frames: np.ndarray, options: Options) -> Series:
    counts = {
        "defect_concentration": frames["boundary_interstitials"] + frames["bulk_interstitials"],
        "boundary_concentration": frames["boundary_interstitials"],
        "boundary_vacancy_concentration": frames["boundary_vacancies"],
        "interstitial_concentration": frames["interstitials"],
        "vacancy_concentration": frames["vacancies"],
        "open_vacancy_concentration": _known(frames["open_vacancies"]),
        "tgs_concentration": _known(frames["tgs_defects"]),
    }
    series = {name: ratio(count, frames["atoms"]) for name, count in counts.items()}
    series["boundary_fraction"] = ratio(counts["boundary_concentration"], counts["defect_concentration"])
    if options.element == MEASURED_ELEMENT:
        series["diffusivity"] = tungsten_diffusivity(series["boundary_concentration"])
        series["tgs_diffusivity"] = tungsten_diffusivity(series["tgs_concentration"])
    return series


def _densities(loops: ByFrame, volume: np.ndarray, area: np.ndarray) -> Series:
    length = loops.total(loops["perimeter"])
    series = {
        "loops": loops.count(),
        "number_density": ratio(loops.count(), volume) * 1e30,
        "areal_density": ratio(loops.count(), area) * PER_SQUARE_METRE,
        "line_length": length,
        "line_density": ratio(length, volume) * PER_SQUARE_METRE,
    }
    for family, members in loops.classes("burgers_family").items():
        series[key("loops", family)] = loops.count(members)
        series[key("line_length", family)] = length = loops.total(loops["perimeter"], members)
        series[key("line_density", family)] = ratio(length, volume) * PER_SQUARE_METRE
    return series


def _known(counts: np.ndarray) -> np.ndarray:
    return np.where(counts == UNKNOWN, np.nan, counts)


def _dislocations(lines: ByFrame, frames: np.ndarray, volume: np.ndarray) -> Series:
    per_length = np.where(frames["open_vacancies"] == UNKNOWN, np.nan, ratio(PER_SQUARE_METRE, volume))
    series = {
        "dislocation_density": lines.total(lines["length"]) * per_length,
        "rim_density": lines.total(lines["length"], lines["loop"] >= 0) * per_length,
        "network_density": lines.total(lines["length"], lines["loop"] < 0) * per_length,
        "screw_density": lines.total(lines["length"] * (1 - lines["edge_fraction"])) * per_length,
    }
    for family, members in lines.classes("burgers_family").items():
        series[key("dislocation_density", family)] = lines.total(lines["length"], members) * per_length
    return series


def _faults(loops: ByFrame, frames: np.ndarray, volume: np.ndarray) -> Series:
    rims = np.where(np.isfinite(loops["split_fraction"]), loops["perimeter"], np.nan)
    return {
        "fault_area": frames["fault_area"].copy(),
        "fault_density": ratio(frames["fault_area"], volume) * 1e10,
        "split_rim_share": ratio(loops.total(rims * loops["split_fraction"]), loops.total(rims)),
        "split_width_mean": loops.mean(loops["split_width"], loops["split_fraction"] > 0),
    }


def _since_first_frame(frames: np.ndarray, shown: np.ndarray) -> Series:
    """A line's extra half plane is crystal, so the sites are the atoms and holes, less the lone interstitials."""
    frames = frames[frames["status"] != "failed"]
    _, first, trial = np.unique(frames["trial"], return_index=True, return_inverse=True)
    sites = frames["atoms"] + _known(frames["open_vacancies"]) - frames["lone_interstitials"]
    volume = _crystal_extent(frames)[0]
    # In a slab, the rigid lattice is fitted freely along the open axis.
    site_volume = volume / np.where(frames["periodic"].all(axis=1), sites, frames["lattice_sites"])
    rows = np.searchsorted(frames["index"], shown)
    sizes = {"swelling": volume, "lattice_strain": site_volume}
    return {name: (size / size[first][trial] - 1)[rows] for name, size in sizes.items()}


def _seen_by_tem(loops: ByFrame, area: np.ndarray, structures: np.ndarray, options: Options) -> Series:
    for name in ("tem_diameter", "tem_visible_fraction"):
        if isinstance(value := getattr(options, name), str):
            raise OptionError(f"{name} is {value!r}, a variable that only LAMMPS knows; give a number.")
    in_contrast = options.tem_visible_fraction or _by_structure(IN_CONTRAST, structures)
    large = loops["diameter"] >= options.tem_diameter
    return {
        "tem_loops": loops.count(large),
        "tem_areal_density": ratio(loops.count(large) * in_contrast, area) * PER_SQUARE_METRE,
        "tem_diameter_mean": loops.mean(loops["diameter"], large),
    }


def _sizes(loops: ByFrame) -> Series:
    diameters = np.ascontiguousarray(loops["diameter"])
    levels = {"diameter_q1": 0.25, "diameter_median": 0.5, "diameter_q3": 0.75, "diameter_max": 1.0}
    series = {
        "size_mean": loops.mean(loops["size"]),
        "content_diameter_mean": loops.mean(loops["content_diameter"]),
        "diameter_mean": loops.mean(diameters),
        "diameter_std": loops.deviation(diameters),
        **dict(zip(levels, loops.quantiles(diameters, list(levels.values())), strict=True)),
    }
    for low, high in pairwise(DIAMETER_BINS):
        series[key("diameter_count", f"{low}-{high}")] = loops.count((diameters >= low) & (diameters < high))
    return series


def _loop_shares(loops: ByFrame) -> Series:
    """The perfect-Burgers view: shares of all loops, then of the loops of each Burgers family."""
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


def _shares(name: str, rows: ByFrame, classes: dict[str, np.ndarray], among: np.ndarray, *group: str) -> Series:
    whole = rows.count(among)
    return {key(name, *group, word): ratio(rows.count(among & mask), whole) for word, mask in classes.items()}


def _partial_resolved(loops: ByFrame, partials: ByFrame, area: np.ndarray) -> Series:
    """Each dissociated loop gives way to its partials; every other loop passes through unchanged."""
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


def _dumbbell_shares(dumbbells: ByFrame) -> Series:
    total = dumbbells.total(dumbbells["isolated"] + dumbbells["clustered"])
    series = {"dumbbells": total.astype(int)}
    for family, rows in dumbbells.classes("family").items():
        shares = {state: ratio(dumbbells.total(dumbbells[state], rows), total) for state in ("isolated", "clustered")}
        series[key("dumbbell_fraction", family)] = shares["isolated"] + shares["clustered"]
        series |= {key("dumbbell_fraction", family, state): share for state, share in shares.items()}
    return series
