"""This module works out what each cascade did, from the frames before, during and after it.

A cascade's frames are those that share one value of the cascade counter. What it left behind is the difference between
its last settled frame and the last settled frame before it.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.frame.columns import Column, Table
from lmp_savib.options import Options
from lmp_savib.tracking.dose import Cascade, number
from lmp_savib.tracking.start import NO_START, fits_a_perfect_start, start_of

from .settled import are_settled
from .spikes import Spike, describe_spike
from .thresholds import LARGEST_CASCADE_STRAIN

AT_SURFACE = ("sputtered_atoms", "adatoms", "surface_vacancies")

CASCADES = Table(
    "cascades",
    "A row for each cascade; or for several, if no frame lies between them; or for each trial, if none are counted",
    (
        Column("trial", "i8", "That it belongs to"),
        Column("frame", "i8", "Its last settled frame, or -1"),
        Column("cascades", "f8", "So far, this one included"),
        Column("fired", "f8", "Since the last settled frame; the counts below are for each of them"),
        Column("pka_energy", "f8", "Of the knock-on atom", "eV"),
        Column("nrt_pairs", "f8", "That NRT predicts"),
        Column("arc_pairs", "f8", "That arc-dpa predicts"),
        Column("peak_pairs", "f8", "The most vacancies that it added; NaN without a frame during it"),
        Column("surviving_pairs", "f8", "The surviving vacancies that it added"),
        Column("clustered_interstitials", "f8", "The share, afterwards, that is in clusters of two or more"),
        Column("clustered_vacancies", "f8", "The same for vacancies"),
        Column("loops_made", "f8", "Loops that were born"),
        Column("melt_volume", "f8", "The most liquid in a frame; this and the next four need frames during it", "Å³"),
        Column("melt_lifetime", "f8", "For which there was liquid", "ps"),
        Column("subcascades", "f8", "Separate melts in the frame with the most liquid"),
        Column("extent", "f8", "The greatest distance across all that was molten or hot", "Å"),
        Column("meets_image", "?", "That region reaches around the periodic box"),
        Column("sputtered_atoms", "f8", "That it added; NaN without a surface"),
        Column("adatoms", "f8", "The same"),
        Column("surface_vacancies", "f8", "The same"),
    ),
)


def cascades(table: Callable[..., np.ndarray], options: Options) -> np.ndarray:
    """Return the CASCADES rows of a run. ``table`` is ``Run.table``."""
    frames, events = table("frames"), table("events")
    born = np.bincount(events["frame"][events["event"] == "born"], minlength=frames["index"].max(initial=0) + 1)
    rows: list[tuple[float, ...]] = []
    for trial in np.unique(frames["trial"]):
        rows += _cascades_of_trial(table, frames, trial, born, options)
    return np.array(rows, CASCADES.dtype)


def _cascades_of_trial(
    table: Callable[..., np.ndarray], frames: np.ndarray, trial: int, born: np.ndarray, options: Options
) -> Iterator[tuple[float, ...]]:
    """Yield the CASCADES rows of one trial. ``born`` is the number of new loops in each frame, by its index."""
    places = np.flatnonzero((frames["trial"] == trial) & (frames["status"] != "failed"))  # row numbers in frames
    origin = start_of(frames[places])
    places = places[max(origin, 0) :]
    counted_frames = _with_cascade_counts(frames[places], origin != NO_START, options)
    counter = np.nan_to_num(counted_frames["cascades"])
    is_settled = are_settled(counted_frames)
    firsts = np.flatnonzero(np.diff(counter, prepend=np.nan))  # where the counter changes

    before = None  # the last settled frame so far
    counter_before = 0.0
    loops_since = 0
    for start, stop in pairwise([*firsts, len(places)]):
        own = frames[places[start:stop]]
        settled_places = places[start:stop][is_settled[start:stop]]
        settled = frames[settled_places]
        loops_since += born[own["index"]].sum()
        if (fired := counter[start] - counter_before) > 0:
            clusters = table("clusters", int(settled_places[-1])) if len(settled) else None
            counts = _count_columns(own, settled, before, fired, clusters, loops_since, options)
            spike = _spike_columns(table, frames, places, start, stop) if own["melts_count"].any() else Spike()
            yield (*counts, *spike, *_surface_columns(settled, before, fired))
        if len(settled):
            before = settled[-1]
            counter_before = counter[start]
            loops_since = 0


def _with_cascade_counts(frames: np.ndarray, has_start: bool, options: Options) -> np.ndarray:
    """Return one trial's frames, with a cascade counter filled in if they have neither a counter nor a dose.

    All that follows the starting state is then taken for one cascade. That is not done if nothing speaks of a cascade
    and the trial is plainly something else: a deformation, the life of a network, or an anneal.
    """
    if not len(frames) or not np.isnan(frames["cascades"]).all() or "user" in frames["dose_model"]:
        return frames
    first, last = frames[0], frames[-1]
    is_announced = number(options.pka_energy) > 0 or (frames["pka_energy"] > 0).any() or "hot" in frames["status"]
    has_network = first["network_length"] > 0 and last["network_length"] > 0
    is_annealed = _surviving_vacancies(last) < _surviving_vacancies(first)
    frames = frames.copy()
    if is_announced or not (box_changes_shape(frames) or has_network or is_annealed):
        frames["cascades"] = np.arange(len(frames)) >= has_start
    return frames


def box_changes_shape(frames: np.ndarray) -> bool:
    """Return whether the box changes its shape during these frames, along the axes that are periodic in all of them.

    In a fully periodic box an equal stretch of all three axes is swelling, and does not count.
    """
    edges = frames["cell"][:, frames["periodic"].all(axis=0)]
    if not (edges.size and np.isfinite(edges).all()):
        return False
    metrics = edges @ edges.transpose(0, 2, 1)
    stretches = np.sqrt(np.linalg.eigvals(np.linalg.solve(metrics[0], metrics)).real)
    changes = np.ptp(stretches, axis=1) if edges.shape[1] == 3 else np.abs(stretches - 1)
    return bool(changes.max() > LARGEST_CASCADE_STRAIN)


def _spike_columns(
    table: Callable[..., np.ndarray], frames: np.ndarray, places: np.ndarray, start: int, stop: int
) -> Spike:
    """Describe the thermal spike of the cascade whose rows in ``frames`` are ``places[start:stop]``."""
    melts = table("melts", slice(int(places[start]), int(places[stop - 1]) + 1))
    own = frames[places[start:stop]]
    before = frames[places[[max(start - 1, 0)]]]  # a copy; a trial's first frame stands in for the one before it
    before["index"] = own["index"][0] - 1
    return describe_spike(np.concatenate([before, own]), melts)


def _surface_columns(settled: np.ndarray, before: np.void | None, fired: float) -> list[float]:
    """Return the columns AT_SURFACE: what each cascade added between ``before`` and the last ``settled`` frame."""
    if before is None or not len(settled):
        return [np.nan] * len(AT_SURFACE)
    return [(settled[-1][name] - before[name]) / fired for name in AT_SURFACE]


def _count_columns(
    own: np.ndarray,
    settled: np.ndarray,
    before: np.void | None,
    fired: float,
    clusters: np.ndarray | None,
    born: int,
    options: Options,
) -> tuple[float, ...]:
    """Return the columns up to ``loops_made``, from a cascade's ``own`` frames and the ``settled`` ones among them.

    ``before`` is the last settled frame of earlier cascades. Since then, ``fired`` cascades have run and ``born``
    loops have appeared. ``clusters`` are those of the cascade's last settled frame.
    """
    first = own[0]
    cascade = Cascade(*(float(first[name]) for name in vars(Cascade())))
    if np.isnan(cascade.pka_energy) and number(options.pka_energy) > 0:  # format 1 has it only among the options
        cascade = Cascade.of(options)
    if before is None:
        # The crystal was not seen before the cascade. It is taken to have been perfect if the defects allow that.
        vacancies = survivors = 0
        energies = cascade.damage_energy, cascade.displacement_energy
        is_comparable = len(settled) > 0 and fits_a_perfect_start(settled[-1], fired, *energies)
    else:
        vacancies, survivors = before["vacancies"], _surviving_vacancies(before)
        # A difference between frames that were counted in two ways is not the cascade's doing.
        is_comparable = (own["counting"] == before["counting"]).all()
    has_yield = len(settled) > 0 and is_comparable
    has_peak = _shows_peak(own) and is_comparable and fired == 1
    sizes = np.zeros(0) if clusters is None else clusters["size"][clusters["morphology"] != "network"]
    return (
        first["trial"],
        settled["index"][-1] if len(settled) else -1,
        first["cascades"],
        fired,
        cascade.pka_energy,
        *cascade.displacements,
        own["vacancies"].max() - vacancies if has_peak else np.nan,
        (_surviving_vacancies(settled[-1]) - survivors) / fired if has_yield else np.nan,
        _clustered_share(sizes),
        _clustered_share(-sizes),
        born / fired if has_yield else np.nan,
    )


def _shows_peak(frames: np.ndarray) -> bool:
    """Return whether a cascade's frames catch its peak of damage, and do not merely follow its relaxation."""
    is_hot = (frames["status"] == "hot").any()
    return bool(is_hot or (len(frames) > 2 and 0 < frames["vacancies"].argmax() < len(frames) - 1))


def _clustered_share(sizes: np.ndarray) -> float:
    """Return the share of defects that are in clusters of two or more. Only positive ``sizes`` (N,) count."""
    return float(ratio(sizes[sizes > 1].sum(), sizes[sizes > 0].sum()))


def _surviving_vacancies(frame: np.void) -> int:
    """Return the vacancies of a frame's row that are left when the two kinds of defect in each cluster cancel."""
    return int(frame["boundary_vacancies"] + frame["bulk_vacancies"])
