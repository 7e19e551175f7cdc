"""What each cascade did, from the frames before, during and after it."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..frame.columns import Column, Table
from ..options import Options
from .by_frame import ratio
from .dose import Cascade, number
from .start import NO_START, fits_a_perfect_start, start_of

CASCADES = Table(
    "cascades",
    "A row for each cascade; or for several, if no frame lies between them; or for each trial, if none are counted",
    (
        Column("trial", "i8", "That it belongs to"),
        Column("frame", "i8", "Its last frame that is neither hot nor failed, or -1"),
        Column("cascades", "f8", "So far, this one included"),
        Column("fired", "f8", "Since the last frame that was not hot; the counts below are for each of them"),
        Column("pka_energy", "f8", "Of the knock-on atom", "eV"),
        Column("nrt_pairs", "f8", "That NRT predicts"),
        Column("arc_pairs", "f8", "That arc-dpa predicts"),
        Column("peak_pairs", "f8", "The most vacancies that it added; NaN without a frame during it"),
        Column("surviving_pairs", "f8", "The surviving vacancies that it added"),
        Column("clustered_interstitials", "f8", "The share, afterwards, that is in clusters of two or more"),
        Column("clustered_vacancies", "f8", "The same for vacancies"),
        Column("loops_made", "f8", "Loops that were born"),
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
        counts = np.nan_to_num(frames["cascades"][places])
        if np.isnan(frames["cascades"][places]).all() and "user" not in frames["dose_model"][places]:
            counts[int(origin != NO_START) :] = 1  # with no counter and no dose, all that follows the start is one
        before, counted, loops = None, 0.0, 0  # at the last frame that was not hot
        for start, stop in pairwise([*np.flatnonzero(np.diff(counts, prepend=np.nan)), len(places)]):
            own = frames[places[start:stop]]
            calm, loops = places[start:stop][own["status"] == "ok"], loops + born[own["index"]].sum()
            if counts[start] > counted:
                clusters = table("clusters", int(calm[-1])) if len(calm) else None
                rows.append(_row(own, before, counts[start] - counted, clusters, loops, options))
            if len(calm):
                before, counted, loops = frames[calm[-1]], counts[start], 0
    return np.array(rows, CASCADES.dtype)


def _row(
    own: np.ndarray, before: np.void | None, fired: float, clusters: np.ndarray | None, born: int, options: Options
) -> tuple[float, ...]:
    first, calm = own[0], own[own["status"] == "ok"]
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
