"""This module puts together the time series of a run, with one value a frame.

Most series need only a frame's own rows, so the tables are read and summed a batch of frames at a time. The series that
compare a frame with its trial's starting state are added at the end. ``docs/observables.md`` gives each formula and
unit.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise, starmap

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.frame import ATOM_CLASSES
from lmp_savib.frame.loop_tables import MORPHOLOGIES
from lmp_savib.options import Options

from . import grains_and_order, high_dose, loop_series
from .by_frame import ByFrame, Series, key, known
from .extent import crystal_extent, interior_share_of_volume
from .grains_and_order import UNKNOWN_IF_ABSENT, interior_atoms
from .measurements import MEASURED_ELEMENT, tungsten_diffusivity
from .settled import are_settled
from .surface_damage import OF_SURFACES, surface_damage
from .visibility import areas_seen

ROWS_AT_ONCE = 200_000  # a long run's tables do not fit in memory whole
_TABLES = (
    *("loops", "partials", "dumbbells", "clusters", "dislocation_lines", "bubbles", "enrichment", "user_values"),
    *("grains", "grain_boundaries", "grain_boundary_profile", "sublattices", "short_range_order"),
)
# What a fraction is a share of, where that is not the loops. An edge fraction is a mean and has no whole.
_WHOLES = {"resolved_fraction": "resolved_loops", "dumbbell_fraction": "dumbbells", "edge_fraction": ""}
# These columns of the frames table are series as they stand.
_COPIED = ("trial", "step", "time", "cascades", "dpa", "arc_dpa", "counting", "atoms", "vacancies", "interstitials")
_SURVIVORS = ("boundary_interstitials", "bulk_interstitials", "boundary_vacancies", "bulk_vacancies")
# These counts need the dislocation lines, and so are unknown in frames of format 1.
_BY_LINES = ("open_vacancies", "lone_interstitials", "tgs_defects")


def observables(table: Callable[..., np.ndarray], options: Options, include_hot: bool = False) -> Series:
    """Return all series of a run by name, as arrays with a value for each settled frame.

    ``table`` is ``Run.table``. With ``include_hot``, every frame that has not failed has a value. A share is NaN in a
    frame that has nothing to take it of.
    """
    frames = table("frames")
    is_analysed = frames["status"] != "failed"
    is_usable = is_analysed if include_hot else are_settled(frames)
    parts, volumes = [], []
    for batch in _batches(frames):
        usable = frames[batch][is_usable[batch]]
        tables = {name: ByFrame(table(name, batch), usable["index"]) for name in _TABLES}
        parts.append(_series_of_batch(usable, options, tables))
        analysed = frames[batch][is_analysed[batch]]
        volume, _ = crystal_extent(analysed, ByFrame(tables["grains"].rows, analysed["index"]))
        volumes.append(volume)
    names = dict.fromkeys(name for part in parts for name in part)
    series = {name: np.concatenate([lookup(part, name) for part in parts]) for name in names}

    frames = frames[is_analysed]
    changes = _changes_since_start(frames, np.concatenate(volumes), table)
    usable_rows = np.searchsorted(frames["index"], series["frame"])
    return series | {name: values[usable_rows] for name, values in changes.items()}


def lookup(series: Series, name: str) -> np.ndarray:
    """Return the series of this ``name``, also if its class, such as a Burgers family, does not occur in the frames.

    A missing count or density is 0. A missing share is 0 where there is anything to take it of, and otherwise NaN. What
    cannot be measured without the class is NaN.
    """
    if name in series:
        return series[name]
    stem, _, classes = name.partition("[")
    zeros = np.zeros(len(series["frame"]), int)
    if stem in ("value", "enrichment", "gas_per_vacancy", *UNKNOWN_IF_ABSENT, *OF_SURFACES):
        return zeros + np.nan
    if stem in ("dislocation_density", "rim_density", "network_density") and stem in series:
        return 0 * series[stem]  # which is not known in a frame of format 1
    if not stem.endswith("_fraction"):
        return zeros if stem == "loops" else zeros.astype(float)
    family, within, _ = classes.partition(", ")
    whole = _WHOLES.get(stem, key("loops", family) if within else "loops")
    return ratio(zeros, series.get(whole, zeros))


def _batches(frames: np.ndarray) -> Iterator[slice]:
    """Split the frames into batches whose tables hold about ROWS_AT_ONCE rows together."""
    rows = np.cumsum(sum(frames[f"{name}_count"] for name in _TABLES))
    cuts = [0, *(np.flatnonzero(np.diff(rows // ROWS_AT_ONCE)) + 1), len(frames)]
    return starmap(slice, pairwise(cuts))


def _changes_since_start(frames: np.ndarray, volume: np.ndarray, table: Callable[..., np.ndarray]) -> Series:
    """Return the series that need a trial's starting state, for all ``frames`` that have not failed."""
    return {
        **high_dose.since_start(frames, volume),
        **grains_and_order.absorption(frames),
        **surface_damage(frames, table),
        **grains_and_order.added_antisites(frames),
    }


def _series_of_batch(frames: np.ndarray, options: Options, tables: dict[str, ByFrame]) -> Series:
    """Return the series that need only each frame's own rows. ``tables`` holds those of these ``frames``, by name."""
    loops, clusters, grains = tables["loops"], tables["clusters"], tables["grains"]
    whole_volume, whole_area = crystal_extent(frames, grains)
    interior = interior_share_of_volume(frames, grains)
    volume, area = interior * whole_volume, interior * whole_area
    tem_area = interior * areas_seen(frames, whole_volume, options) if options.tem_g or options.tem_beam else area
    return {
        "frame": frames["index"].copy(),
        **{name: frames[name].copy() for name in _COPIED + _SURVIVORS},
        **{name: known(frames[name]) for name in _BY_LINES},
        "unexplained_atoms": known(frames["atom_classes"][:, ATOM_CLASSES.index("unexplained")]),
        **_concentrations(frames, options),
        **loop_series.densities(loops, volume, area),
        **high_dose.dislocations(tables["dislocation_lines"], frames, volume),
        **high_dose.faults(loops, frames, volume),
        **high_dose.cluster_sizes(clusters, volume),
        **high_dose.gas_and_solutes(tables["bubbles"], tables["enrichment"]),
        **high_dose.user_values(tables["user_values"]),
        **grains_and_order.grain_sizes(grains, tables["grain_boundaries"], frames, whole_volume),
        **grains_and_order.profile(tables["grain_boundary_profile"], frames),
        **grains_and_order.long_range_order(tables["sublattices"], grains, frames),
        **grains_and_order.short_range_order(tables["short_range_order"]),
        **loop_series.seen_by_tem(loops, grains, frames, tem_area, options),
        **loop_series.sizes(loops),
        **loop_series.loop_shares(loops),
        **loop_series.partial_resolved(loops, tables["partials"], area),
        **loop_series.dumbbell_shares(tables["dumbbells"]),
        **{key("clusters", word): clusters.count(clusters.holding("morphology", word)) for word in MORPHOLOGIES},
    }


def _concentrations(frames: np.ndarray, options: Options) -> Series:
    """Return the defects per interior atom and, for tungsten, the thermal diffusivity that they predict."""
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
