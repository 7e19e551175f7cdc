"""A trial's starting state: the frame before any damage, from which yields, swelling and stored energy are measured.

The option ``start`` marks it. Without a mark, the trial's first frame serves if nothing speaks against it.
"""

import numpy as np

from lmp_savib.frame import Frame

from .clock import Hints
from .dose import nrt_displacements
from .thresholds import SPARE_FRENKEL_PAIRS, TYPICAL_DISPLACEMENT_ENERGY

NO_START = -1  # in place of the row of a starting state, for a trial that has none
UNKNOWN_WITHOUT = "swelling, lattice strain, planes gained and stored energy"  # these need a starting state
# The advice for frames from a LAMMPS input, from a Python driver and from atom files.
HOW_TO_MARK = {
    "input": "Give the option start=True, and put 'python savib invoke' before the first damage and any other frame.",
    "driver": "Call the Monitor with start=True before the first damage.",
    "files": "Name the undamaged crystal with lmp-savib analyze --start FILE.",
}


def has_pairs(frame: Frame | np.void) -> bool:
    """Return whether a frame, or its row, has both vacancies and interstitials, as a cascade leaves them.

    A void alone, or a loop alone, was built by the user.
    """
    return min(_column(frame, "vacancies"), _column(frame, "interstitials")) > 0


def may_be_start(frame: Frame, hints: Hints) -> bool:
    """Return whether a trial's first frame, which has its dose but no mark, may be taken for the starting state."""
    if frame.status != "ok" or _is_dosed(frame):
        return False
    if hints.in_run:  # a counter may be raised only after its cascade, so here a dose of 0 proves nothing
        return not has_pairs(frame) and not hints.has_recoil
    if 0 in (frame.cascades, frame.dpa) or not has_pairs(frame):
        return True
    # A script's first invoke is there for the starting state, unless MD has left just what a cascade leaves.
    return hints.is_live and (hints.began is not None or frame.vacancies != frame.interstitials)


def start_of(frames: np.ndarray) -> int:
    """Return the place of the starting state among one trial's rows that have not failed, or NO_START."""
    if len(marked := np.flatnonzero(frames["start"] == "marked")):
        return int(marked[0])
    if not len(frames) or frames[0]["status"] != "ok" or _is_dosed(frames[0]):
        return NO_START
    first = frames[0]
    if first["start"] == "untold":  # an earlier format does not say how the frame was taken
        return 0 if 0 in (first["cascades"], first["dpa"], first["step"]) or not has_pairs(first) else NO_START
    return 0 if first["start"] == "assumed" else NO_START


def fits_a_perfect_start(frame: Frame | np.void, fired: float, energy: float, threshold: float) -> bool:
    """Return whether ``fired`` cascades could have left all of a frame's defects in a perfect crystal.

    ``energy`` is their damage energy and ``threshold`` the displacement energy, both in eV.
    """
    if np.isnan(energy):
        return False
    if np.isnan(threshold):
        threshold = TYPICAL_DISPLACEMENT_ENERGY
    most = fired * (nrt_displacements(energy, threshold) + SPARE_FRENKEL_PAIRS)
    survivors = _column(frame, "boundary_vacancies") + _column(frame, "bulk_vacancies")
    return _column(frame, "vacancies") == _column(frame, "interstitials") and survivors <= most


def missing_start_advice(first: Frame, source: str) -> tuple[str, bool]:
    """Return advice for a trial whose ``first`` frame is no starting state, and whether its first yield is lost.

    ``source`` is a key of HOW_TO_MARK.
    """
    is_perfect = fits_a_perfect_start(first, first.cascades, first.damage_energy, first.displacement_energy)
    loses_yield = first.cascades > 0 and not first.hot and not is_perfect
    advice = f"Step {first.step} is not known to come before any damage, so {UNKNOWN_WITHOUT} are unknown"
    if loses_yield:
        advice += ", as is the first cascade's yield"
    elif first.cascades > 0:
        advice += ", and a yield is given only if it fits a crystal that was perfect"
    return f"{advice}. {HOW_TO_MARK[source]}", loses_yield


def _is_dosed(frame: Frame | np.void) -> bool:
    """Return whether a frame, or its row, is known to come after some dose."""
    return _column(frame, "cascades") > 0 or _column(frame, "dpa") > 0


def _column(frame: Frame | np.void, name: str) -> float:
    """Return one number of a Frame or of a row of the frames table."""
    return getattr(frame, name) if isinstance(frame, Frame) else frame[name].item()
