"""A trial's starting state: the frame before any damage, from which yields, swelling and stored energy are measured.

The option ``start`` marks it. Without a mark, the trial's first frame serves if nothing speaks against it.
"""

import numpy as np

from lmp_savib.frame import Frame

from .clock import Hints
from .dose import TYPICAL_THRESHOLD, nrt_displacements

NO_START = -1
SPARE_PAIRS = 2  # that a cascade near the threshold may leave beyond NRT's count, which is otherwise well above MD's
UNKNOWN_WITHOUT = "swelling, lattice strain, planes gained and stored energy"
HOW_TO_MARK = {
    "input": "Give the option start=True, and put 'python savib invoke' before the first damage and any other frame.",
    "driver": "Call the Monitor with start=True before the first damage.",
    "files": "Name the undamaged crystal with lmp-savib analyze --start FILE.",
}


def has_pairs(frame: Frame | np.void) -> bool:
    """A void alone, or a loop alone, was built and not left by a cascade."""
    return min(_column(frame, "vacancies"), _column(frame, "interstitials")) > 0


def may_be_start(frame: Frame, hints: Hints) -> bool:
    """For a trial's first frame that has no mark, once it has its dose."""
    if frame.status != "ok" or _is_dosed(frame):
        return False
    if hints.in_run:  # a counter may be raised only after its cascade, so here a dose of 0 proves nothing
        return not has_pairs(frame) and not hints.has_recoil
    if 0 in (frame.cascades, frame.dpa) or not has_pairs(frame):
        return True
    # A script's first invoke is there for the starting state, unless MD has left just what a cascade leaves.
    return hints.is_live and (hints.began is not None or frame.vacancies != frame.interstitials)


def start_of(frames: np.ndarray) -> int:
    """The place of the starting state among one trial's rows that have not failed, or NO_START."""
    if len(marked := np.flatnonzero(frames["start"] == "marked")):
        return int(marked[0])
    if not len(frames) or frames[0]["status"] != "ok" or _is_dosed(frames[0]):
        return NO_START
    first = frames[0]
    if first["start"] == "untold":  # an earlier format does not say how the frame was taken
        return 0 if 0 in (first["cascades"], first["dpa"], first["step"]) or not has_pairs(first) else NO_START
    return 0 if first["start"] == "assumed" else NO_START


def fits_a_perfect_start(frame: Frame | np.void, fired: float, energy: float, threshold: float) -> bool:
    """Whether ``fired`` cascades could have left all of a frame's defects in a perfect crystal. Energies are in eV."""
    if np.isnan(energy):
        return False
    most = fired * (nrt_displacements(energy, TYPICAL_THRESHOLD if np.isnan(threshold) else threshold) + SPARE_PAIRS)
    survivors = _column(frame, "boundary_vacancies") + _column(frame, "bulk_vacancies")
    return _column(frame, "vacancies") == _column(frame, "interstitials") and survivors <= most


def missing_start_advice(first: Frame, source: str) -> tuple[str, bool]:
    """For a trial whose ``first`` frame is no starting state; and whether that costs its first cascade's yield."""
    is_perfect = fits_a_perfect_start(first, first.cascades, first.damage_energy, first.displacement_energy)
    loses_yield = first.cascades > 0 and not first.hot and not is_perfect
    advice = f"Step {first.step} is not known to come before any damage, so {UNKNOWN_WITHOUT} are unknown"
    if loses_yield:
        advice += ", as is the first cascade's yield"
    elif first.cascades > 0:
        advice += ", and a yield is given only if it fits a crystal that was perfect"
    return f"{advice}. {HOW_TO_MARK[source]}", loses_yield


def _is_dosed(frame: Frame | np.void) -> bool:
    return _column(frame, "cascades") > 0 or _column(frame, "dpa") > 0


def _column(frame: Frame | np.void, name: str) -> float:
    return getattr(frame, name) if isinstance(frame, Frame) else frame[name].item()
