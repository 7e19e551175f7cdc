"""The dose of a stored run, worked out again with other energies or counts.

Whatever is not given anew stays as each frame had it.
"""

import math
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lmp_savib.errors import SavibWarning
from lmp_savib.options import Options

from .dose import Cascade, Dose, nrt_energy, number
from .thresholds import STORED_DOSE_ROUNDING

DOSE_OPTIONS = ("cascades", "dose", "pka_energy", "displacement_energy", "damage_energy", "arc_b", "arc_c", "element")
_STORED_CONSTANTS = (
    "pka_energy",
    "displacement_energy",
    "arc_b",
    "arc_c",
)  # options that each frame also has as columns


def redosed(
    frames: np.ndarray,
    jobs: Sequence[Options],
    options: Options,
    given: Collection[str],
    listed: Mapping[str, Sequence[float]],
) -> Iterator[dict[str, Any]]:
    """Yield for each row of the table ``frames`` the new values of its dose columns, or {} if they stay.

    ``jobs`` are the options that each job ran with. Of the new ``options``, only those named in ``given`` apply.
    ``listed`` holds the options that have a value for each row.
    """
    changes = {name: getattr(options, name) for name in DOSE_OPTIONS if name in given}
    doses: dict[int, Dose] = {}  # each trial's new dose so far
    before: dict[int, np.void] = {}  # the row that it was last advanced by
    for place, row in enumerate(frames):
        changes |= {name: values[place] for name, values in listed.items()}
        if not changes or row["atoms"] <= 0 or ("dose" not in changes and not _has_cascade_count(row, changes)):
            yield {}
            continue
        trial = int(row["trial"])
        chosen = _options_of_row(row, jobs[row["job"]], changes)
        dose = doses.get(trial, Dose())
        fired = number(chosen.cascades) - (dose.cascades if dose.cascades > 0 else 0)
        if row["start"] == "marked":
            dose = Dose()
            fired = 0 * fired  # an unknown count stays NaN
        cascade = Cascade.of(chosen)
        if math.isnan(row["pka_energy"]) and fired > 0 and not changes.keys() & {"pka_energy", "cascades", "dose"}:
            cascade = _cascade_of_format_1(cascade, chosen, jobs[row["job"]], row, before.get(trial), fired)
        doses[trial] = dose.advanced(fired, cascade, chosen, row["atoms"])
        before[trial] = row
        values = vars(doses[trial]) | vars(cascade)
        if math.isnan(values["dpa"]) or (row["dose_model"] == "user" and changes.keys() == {"element"}):
            values |= {name: row[name].item() for name in ("dpa", "dose_model", "source_dose")}
        yield values


def _has_cascade_count(row: np.void, changes: dict[str, Any]) -> bool:
    """Return whether a frame's count of cascades is known, from its row or from the new options."""
    return "cascades" in changes or not math.isnan(row["cascades"])


def _options_of_row(row: np.void, job: Options, changes: dict[str, Any]) -> Options:
    """Return the options of a frame's ``job``, with the frame's own energies and count, and then the ``changes``."""
    constants: dict[str, Any] = {name: float(row[name]) for name in _STORED_CONSTANTS if not math.isnan(row[name])}
    stored = replace(job, cascades=None, dose=None, **constants)
    count: dict[str, Any] = {"cascades": row["cascades"] if row["cascades"] >= 0 else None}
    return replace(stored, **count | changes)


def _cascade_of_format_1(
    cascade: Cascade, chosen: Options, job: Options, row: np.void, before: np.void | None, fired: float
) -> Cascade:
    """Return the ``cascade`` with the energy that a frame of format 1 was really dosed with.

    That format stores only each job's first energy. But the dose that ``row`` has gained since the row ``before``, in
    ``fired`` cascades, tells its own. Where it does not, the cascade stays as it is, with a warning.
    """
    first = Cascade.of(job)
    gained = row["dpa"] - (0 if before is None else before["dpa"])
    displacements = gained * row["atoms"] / fired
    if math.isclose(displacements, first.displacements[0], rel_tol=STORED_DOSE_ROUNDING):
        return cascade
    energy = nrt_energy(displacements, first.displacement_energy)
    tells_energy = displacements > 1 + STORED_DOSE_ROUNDING  # a whole range of energies makes just one displacement
    if row["dose_model"] == "nrt" and tells_energy:
        return Cascade.of(replace(chosen, pka_energy=energy))
    if row["dose_model"] == "nrt_lindhard" == f"nrt_{chosen.damage_energy}" and tells_energy:
        return replace(cascade, pka_energy=math.nan, damage_energy=energy)
    message = "This file holds only the first pka_energy of each job. If it varied, the new dose is wrong."
    warnings.warn(message, SavibWarning, stacklevel=1)
    return cascade
