"""What each cascade did, from the frames before, during and after it."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.frame.columns import Column, Table
from lmp_savib.options import Options
from lmp_savib.tracking.dose import Cascade, number
from lmp_savib.tracking.start import NO_START, fits_a_perfect_start, start_of

from .settled import are_settled
from .spikes import Spike, describe_spike

LARGEST_STRAIN = 0.01  # of the box, other than swelling, in a trial that may pass for a cascade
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
    """CASCADES rows. ``table`` is ``Run.table``."""
    frames, events = table("frames"), table("events")
    born = np.bincount(events["frame"][events["event"] == "born"], minlength=frames["index"].max(initial=0) + 1)
    rows = []
    for trial in np.unique(frames["trial"]):
        places = np.flatnonzero((frames["trial"] == trial) & (frames["status"] != "failed"))
        origin = start_of(frames[places])
        places = places[max(origin, 0) :]
        counted_frames = _with_counts(frames[places], origin != NO_START, options)
        counts, is_settled = np.nan_to_num(counted_frames["cascades"]), are_settled(counted_frames)
        before, counted, loops = None, 0.0, 0  # at the last settled frame
        for start, stop in pairwise([*np.flatnonzero(np.diff(counts, prepend=np.nan)), len(places)]):
            own, calm = frames[places[start:stop]], places[start:stop][is_settled[start:stop]]
            loops += born[own["index"]].sum()
            if (fired := counts[start] - counted) > 0:
                clusters = table("clusters", int(calm[-1])) if len(calm) else None
                counts_of = _counts(own, frames[calm], before, fired, clusters, loops, options)
                spike = _spike(table, frames, places, start, stop) if own["melts_count"].any() else Spike()
                rows.append((*counts_of, *spike, *_at_surface(frames[calm], before, fired)))
            if len(calm):
                before, counted, loops = frames[calm[-1]], counts[start], 0
    return np.array(rows, CASCADES.dtype)


def _with_counts(frames: np.ndarray, has_start: bool, options: Options) -> np.ndarray:
    """With no counter and no dose, all that follows the start is one cascade, unless the trial is plainly none."""
    if not len(frames) or not np.isnan(frames["cascades"]).all() or "user" in frames["dose_model"]:
        return frames
    first, last, frames = frames[0], frames[-1], frames.copy()
    is_announced = number(options.pka_energy) > 0 or (frames["pka_energy"] > 0).any() or "hot" in frames["status"]
    has_network = first["network_length"] > 0 and last["network_length"] > 0
    if is_announced or not (is_deformed(frames) or has_network or _survivors(last) < _survivors(first)):
        frames["cascades"] = np.arange(len(frames)) >= has_start
    return frames


def is_deformed(frames: np.ndarray) -> bool:
    """Whether the box changes its shape among these rows, along the axes that the crystal fills."""
    edges = frames["cell"][:, frames["periodic"].all(axis=0)]
    if not (edges.size and np.isfinite(edges).all()):
        return False
    metrics = edges @ edges.transpose(0, 2, 1)
    stretches = np.sqrt(np.linalg.eigvals(np.linalg.solve(metrics[0], metrics)).real)
    changes = np.ptp(stretches, axis=1) if edges.shape[1] == 3 else np.abs(stretches - 1)
    return bool(changes.max() > LARGEST_STRAIN)


def _spike(table: Callable[..., np.ndarray], frames: np.ndarray, places: np.ndarray, start: int, stop: int) -> Spike:
    """Describe the melts of the frames ``places[start:stop]``."""
    melts, rows = table("melts", slice(int(places[start]), int(places[stop - 1]) + 1)), frames[places[start:stop]]
    before = frames[places[[max(start - 1, 0)]]]
    before["index"] = rows["index"][0] - 1
    return describe_spike(np.concatenate([before, rows]), melts)


def _at_surface(calm: np.ndarray, before: np.void | None, fired: float) -> list[float]:
    if before is None or not len(calm):
        return [np.nan] * len(AT_SURFACE)
    return [(calm[-1][name] - before[name]) / fired for name in AT_SURFACE]


def _counts(
    own: np.ndarray, calm: np.ndarray, before: np.void | None, fired: float, clusters: np.ndarray | None, born: int,
    options: Options,
) -> tuple[float, ...]:  # fmt: skip
    """Return the columns up to loops_made, from a cascade's ``own`` frames and the ``calm`` ones among them."""
    first = own[0]
    cascade = Cascade(*(float(first[name]) for name in vars(Cascade())))
    if np.isnan(cascade.pka_energy) and number(options.pka_energy) > 0:  # format 1 has it only among the options
        cascade = Cascade.of(options)
    vacancies, survivors = (0, 0) if before is None else (before["vacancies"], _survivors(before))
    # A difference between frames that were counted in two ways is not the cascade's doing.
    comparable = before is None or (own["counting"] == before["counting"]).all()
    if before is None:  # the crystal was not seen before the cascade, so only its own defects can vouch for it
        energies = cascade.damage_energy, cascade.displacement_energy
        comparable = len(calm) > 0 and fits_a_perfect_start(calm[-1], fired, *energies)
    settled = len(calm) and comparable
    # The frames that follow a cascade's relaxation have seen no peak.
    followed = (own["status"] == "hot").any() or (len(own) > 2 and 0 < own["vacancies"].argmax() < len(own) - 1)
    sizes = np.zeros(0) if clusters is None else clusters["size"][clusters["morphology"] != "network"]
    return (
        first["trial"],
        calm["index"][-1] if len(calm) else -1,
        first["cascades"],
        fired,
        cascade.pka_energy,
        *cascade.displacements,
        own["vacancies"].max() - vacancies if followed and comparable and fired == 1 else np.nan,
        (_survivors(calm[-1]) - survivors) / fired if settled else np.nan,
        *(float(ratio(part[part > 1].sum(), part[part > 0].sum())) for part in (sizes, -sizes)),
        born / fired if settled else np.nan,
    )


def _survivors(frame: np.void) -> int:
    return int(frame["boundary_vacancies"] + frame["bulk_vacancies"])
