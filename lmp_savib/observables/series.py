"""The observables of the paper's results, one value a frame. docs/observables.md gives each formula and unit."""

from collections.abc import Callable, Mapping
from itertools import pairwise, starmap

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.errors import OptionError
from lmp_savib.frame import ATOM_CLASSES
from lmp_savib.frame.loop_tables import DISSOCIATIONS, KINDS, MOBILITIES, MORPHOLOGIES, PARTIAL_KINDS
from lmp_savib.options import Options

from . import grains_and_order, high_dose
from .by_frame import PER_SQUARE_METRE, ByFrame, Series, key, known
from .grains_and_order import UNKNOWN_IF_ABSENT, interior_atoms, is_polycrystal
from .measurements import MEASURED_ELEMENT, tungsten_diffusivity
from .settled import are_settled
from .surface_damage import OF_SURFACES, face_areas, surface_damage
from .visibility import areas_seen, in_contrast

DIAMETER_BINS = (0, 5, 10, 15, 20, 30, 40, 60, 100, np.inf)  # Å
IN_CONTRAST = {"bcc": 2 / 3}  # share of loops that the two standard g-vectors show; 1 where the paper gives none
_SITES_PER_CELL = {name: len(structure.basis) for name, structure in STRUCTURES.items()}
_DISSOCIATING = [structure.dissociation[0] for structure in STRUCTURES.values() if structure.dissociation]
ROWS_AT_ONCE = 200_000  # a long run's tables do not fit in memory whole
_TABLES = (
    *("loops", "partials", "dumbbells", "clusters", "dislocation_lines", "bubbles", "enrichment", "user_values"),
    *("grains", "grain_boundaries", "grain_boundary_profile", "sublattices", "short_range_order"),
)
# What a fraction is a share of, where that is not the loops. An edge fraction is a mean and has no whole.
_WHOLES = {"resolved_fraction": "resolved_loops", "dumbbell_fraction": "dumbbells", "edge_fraction": ""}
_COPIED = ("trial", "step", "time", "cascades", "dpa", "arc_dpa", "counting", "atoms", "vacancies", "interstitials")
_SURVIVORS = ("boundary_interstitials", "bulk_interstitials", "boundary_vacancies", "bulk_vacancies")
_BY_LINES = ("open_vacancies", "lone_interstitials", "tgs_defects")


def observables(table: Callable[..., np.ndarray], options: Options, include_hot: bool = False) -> Series:
    """Arrays of one length, with a value for each settled frame, or for each that has not failed.

    ``table`` is ``Run.table``. A share is NaN in a frame that has nothing to share out.
    """
    frames = table("frames")
    rows = np.cumsum(sum(frames[f"{name}_count"] for name in _TABLES))
    cuts = [0, *(np.flatnonzero(np.diff(rows // ROWS_AT_ONCE)) + 1), len(frames)]
    parts, volumes = [], []
    is_usable = frames["status"] != "failed" if include_hot else are_settled(frames)
    for span in starmap(slice, pairwise(cuts)):
        status = frames["status"][span]
        usable = frames[span][is_usable[span]]
        tables = {name: ByFrame(table(name, span), usable["index"]) for name in _TABLES}
        parts.append(_observe(usable, options, tables))
        analysed = frames[span][status != "failed"]
        volumes.append(_crystal_extent(analysed, ByFrame(tables["grains"].rows, analysed["index"]))[0])
    names = dict.fromkeys(name for part in parts for name in part)
    series = {name: np.concatenate([lookup(part, name) for part in parts]) for name in names}
    frames = frames[frames["status"] != "failed"]
    shown = np.searchsorted(frames["index"], series["frame"])
    changes = high_dose.since_start(frames, np.concatenate(volumes)) | grains_and_order.absorption(frames)
    changes |= surface_damage(frames, table) | grains_and_order.added_antisites(frames)
    return series | {name: values[shown] for name, values in changes.items()}


def lookup(series: Series, name: str) -> np.ndarray:
    """An observable, also for a family that does not occur in these frames."""
    if name in series:
        return series[name]
    stem, _, classes = name.partition("[")
    nothing = np.zeros(len(series["frame"]), int)
    if stem in ("value", "enrichment", "gas_per_vacancy", *UNKNOWN_IF_ABSENT, *OF_SURFACES):
        return nothing + np.nan
    if stem in ("dislocation_density", "rim_density", "network_density") and stem in series:
        return 0 * series[stem]  # which is not known in a frame of format 1
    if not stem.endswith("_fraction"):
        return nothing if stem == "loops" else nothing.astype(float)
    family, within, _ = classes.partition(", ")
    whole = _WHOLES.get(stem, key("loops", family) if within else "loops")
    return ratio(nothing, series.get(whole, nothing))


def _observe(frames: np.ndarray, options: Options, tables: dict[str, ByFrame]) -> Series:
    loops, clusters, grains = tables["loops"], tables["clusters"], tables["grains"]
    whole_volume, whole_area = _crystal_extent(frames, grains)
    seen = _interior_share_of_volume(frames, grains)
    volume, area = seen * whole_volume, seen * whole_area
    tem_area = seen * areas_seen(frames, whole_volume, options) if options.tem_g or options.tem_beam else area
    return {
        "frame": frames["index"].copy(),
        **{name: frames[name].copy() for name in _COPIED + _SURVIVORS},
        **{name: known(frames[name]) for name in _BY_LINES},
        "unexplained_atoms": known(frames["atom_classes"][:, ATOM_CLASSES.index("unexplained")]),
        **_concentrations(frames, options),
        **_densities(loops, volume, area),
        **high_dose.dislocations(tables["dislocation_lines"], frames, volume),
        **high_dose.faults(loops, frames, volume),
        **high_dose.cluster_sizes(clusters, volume),
        **high_dose.gas_and_solutes(tables["bubbles"], tables["enrichment"]),
        **high_dose.user_values(tables["user_values"]),
        **grains_and_order.grain_sizes(grains, tables["grain_boundaries"], frames, whole_volume),
        **grains_and_order.profile(tables["grain_boundary_profile"], frames),
        **grains_and_order.long_range_order(tables["sublattices"], grains, frames),
        **grains_and_order.short_range_order(tables["short_range_order"]),
        **_seen_by_tem(loops, grains, frames, tem_area, options),
        **_sizes(loops),
        **_loop_shares(loops),
        **_partial_resolved(loops, tables["partials"], area),
        **_dumbbell_shares(tables["dumbbells"]),
        **{key("clusters", word): clusters.count(clusters.holding("morphology", word)) for word in MORPHOLOGIES},
    }


def _crystal_extent(frames: np.ndarray, grains: ByFrame) -> tuple[np.ndarray, np.ndarray]:
    """The crystal's volume in Å³ and its area in Å², without vacuum. A slab is seen face on, all else along z."""
    cell, periodic = frames["cell"], frames["periodic"]
    face = np.linalg.norm(np.cross(cell[:, 0], cell[:, 1]), axis=1)
    box_volume = _volumes(cell)
    cells = frames["lattice_sites"] / _by_structure(_SITES_PER_CELL, frames["structure"])
    # Grains of two metals have no site volume in common.
    per_atom = ratio(grains.total(np.pi / 6 * grains["diameter"] ** 3), grains.total(grains["atoms"]))
    of_grains, of_lattice = frames["lattice_sites"] * per_atom, cells * _volumes(frames["lattice_vectors"])
    volume = np.select([periodic.all(axis=1), is_polycrystal(frames)], [box_volume, of_grains], of_lattice)
    along_z = np.where(periodic[:, 2], face * ratio(volume, box_volume), face)
    return volume, np.where(periodic.sum(axis=1) == 2, face_areas(frames), along_z)


def _interior_share_of_volume(frames: np.ndarray, grains: ByFrame) -> np.ndarray:
    cubes = grains["diameter"] ** 3
    interiors = grains.total(cubes * ratio(grains["interior_atoms"], grains["atoms"]))
    return np.where(interior_atoms(frames) < frames["atoms"], ratio(interiors, grains.total(cubes)), 1.0)


def _lattices_about(loops: ByFrame, grains: ByFrame, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each loop its grain's structure and primitive vectors, or its frame's if that has no grains."""
    structures = np.append(frames["structure"], "")[loops.slots]
    vectors = np.concatenate([frames["lattice_vectors"], [np.eye(3)]])[loops.slots]
    # Both numbers are below 2³², so one integer can hold the pair.
    homes, wanted = (grains["frame"] << 32) + grains["id"], (loops["frame"] << 32) + loops["grain"]
    order, has_grain = np.argsort(homes), np.isin(wanted, homes)
    rows = order[np.searchsorted(homes, wanted[has_grain], sorter=order)]
    structures[has_grain], vectors[has_grain] = grains["structure"][rows], grains["lattice_vectors"][rows]
    return structures, vectors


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
        "open_vacancy_concentration": known(frames["open_vacancies"]),
        "tgs_concentration": known(frames["tgs_defects"]),
    }
    series = {name: ratio(count, interior_atoms(frames)) for name, count in counts.items()}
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


def _seen_by_tem(loops: ByFrame, grains: ByFrame, frames: np.ndarray, area: np.ndarray, options: Options) -> Series:
    for name in ("tem_diameter", "tem_visible_fraction"):
        if isinstance(value := getattr(options, name), str):
            raise OptionError(f"{name} is {value!r}, a variable that only LAMMPS knows; give a number.")
    structures, vectors = _lattices_about(loops, grains, frames)
    is_seen, share = loops["diameter"] >= options.tem_diameter, np.ones(len(structures))
    if options.tem_g:
        is_seen &= in_contrast(loops, structures, vectors, options.tem_g)
    else:
        share *= options.tem_visible_fraction or _by_structure(IN_CONTRAST, structures)
    series = {
        "tem_loops": loops.count(is_seen),
        "tem_areal_density": ratio(loops.total(is_seen * share), area) * PER_SQUARE_METRE,
        "tem_diameter_mean": loops.mean(loops["diameter"], is_seen),
    }
    is_unfit = np.isnan(area) & bool(options.tem_g)
    return {name: np.where(is_unfit, np.nan, each) for name, each in series.items()} if is_unfit.any() else series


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
