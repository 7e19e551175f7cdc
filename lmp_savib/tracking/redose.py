"""A stored run's dose with other energies. Whatever is not given anew stays as each frame had it."""

import math
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lmp_savib.errors import SavibWarning
from lmp_savib.options import Options

from .dose import Cascade, Dose, nrt_energy, number

DOSE_OPTIONS = ("cascades", "dose", "pka_energy", "displacement_energy", "damage_energy", "arc_b", "arc_c", "element")
_NUMBERS = ("pka_energy", "displacement_energy", "arc_b", "arc_c")


def redosed(
    frames: np.ndarray,
    jobs: Sequence[Options],
    options: Options,
    given: Collection[str],
    listed: Mapping[str, Sequence[float]],
) -> Iterator[dict[str, Any]]:
    """For each row of the frames table, the columns that change under the ``given`` ones of ``options``.

    ``listed`` holds options that have a value for each row.
    """
    changes = {name: getattr(options, name) for name in DOSE_OPTIONS if name in given}
    doses: dict[int, Dose] = {}
    before: dict[int, np.void] = {}
    for place, row in enumerate(frames):
        changes |= {name: values[place] for name, values in listed.items()}
        trial = int(row["trial"])
        chosen = replace(jobs[row["job"]], cascades=None, dose=None, **_energies(row)) if changes else None
        if chosen is None or row["atoms"] <= 0 or ("dose" not in changes and not _counts(row, changes)):
            yield {}
            continue
        chosen = replace(chosen, **{"cascades": row["cascades"] if row["cascades"] >= 0 else None} | changes)
        dose = doses.get(trial, Dose())
        fired = number(chosen.cascades) - (dose.cascades if dose.cascades > 0 else 0)
        if row["start"] == "marked":
            dose, fired = Dose(), 0 * fired
        cascade = Cascade.of(chosen)
        if math.isnan(row["pka_energy"]) and fired > 0 and not changes.keys() & {"pka_energy", "cascades", "dose"}:
            cascade = _of_format_1(cascade, chosen, jobs[row["job"]], row, before.get(trial), fired)
        doses[trial], before[trial] = dose.advanced(fired, cascade, chosen, row["atoms"]), row
        values = vars(doses[trial]) | vars(cascade)
        if math.isnan(values["dpa"]) or (row["dose_model"] == "user" and changes.keys() == {"element"}):
            values |= {name: row[name].item() for name in ("dpa", "dose_model", "source_dose")}
        yield values


def _counts(row: np.void, changes: dict[str, Any]) -> bool:
    return "cascades" in changes or not math.isnan(row["cascades"])


def _energies(row: np.void) -> dict[str, Any]:
    return {name: float(row[name]) for name in _NUMBERS if not math.isnan(row[name])}


def _of_format_1(
    cascade: Cascade, chosen: Options, job: Options, row: np.void, before: np.void | None, fired: float
) -> Cascade:
    """Format 1 has only each job's first energy, but the dose that a frame gained tells its own."""
    first = Cascade.of(job)
    gained = row["dpa"] - (0 if before is None else before["dpa"])
    displacements = gained * row["atoms"] / fired
    if math.isclose(displacements, first.displacements[0], rel_tol=1e-6):
        return cascade
    energy = nrt_energy(displacements, first.displacement_energy)
    if row["dose_model"] == "nrt" and displacements > 1 + 1e-6:
        return Cascade.of(replace(chosen, pka_energy=energy))
    if row["dose_model"] == "nrt_lindhard" == f"nrt_{chosen.damage_energy}" and displacements > 1 + 1e-6:
        return replace(cascade, pka_energy=math.nan, damage_energy=energy)
    message = "This file holds only the first pka_energy of each job. If it varied, the new dose is wrong."
    warnings.warn(message, SavibWarning, stacklevel=1)
    return cascade
