"""Tests of whether one frame has the defects of another, which tell a resumed crystal from a fresh one."""

import numpy as np

from lmp_savib.frame import Frame

from .drift import Markers
from .thresholds import KEPT_VACANCY_SHARE, SAME_ATOM_OFFSET


def is_undamaged(frame: Frame) -> bool:
    """Return whether a frame has neither vacancies nor interstitials."""
    return frame.vacancies == frame.interstitials == 0


def same_damage(one: Frame, other: Frame) -> bool:
    """Return whether two frames have the same counts of defects, and their marked atoms the same offsets.

    The offsets are compared only if both frames hold the same number of sites, since one may have dropped its own.
    """
    if any(getattr(one, name) != getattr(other, name) for name in ("vacancies", "interstitials", "displaced")):
        return False
    ours, theirs = (np.sort(each.sites["offset"], axis=0) for each in (one, other))
    return ours.shape != theirs.shape or np.allclose(ours, theirs, rtol=0, atol=SAME_ATOM_OFFSET)


def keeps_vacancies(frame: Frame, of: Frame, gained_since: Frame | None = None, least: int = 1) -> bool | None:
    """Return whether ``frame`` has enough of the vacancy clusters of the frame ``of`` to descend from it.

    Clusters that the frame ``gained_since`` has too are ignored. The answer is None if fewer than ``least`` are left.
    """
    markers = Markers.of(of)
    is_evidence = markers.sizes < 0
    if gained_since is not None:
        is_evidence &= ~_are_present(markers, gained_since)
    if is_evidence.sum() < least:
        return None
    return bool(_are_present(markers, frame)[is_evidence].mean() >= KEPT_VACANCY_SHARE)


def _are_present(markers: Markers, frame: Frame) -> np.ndarray:
    """Return for each marker whether ``frame`` has it, allowing for a shift of the whole crystal."""
    others = Markers.of(frame)
    shift, is_sure = markers.shift_to(others, np.zeros(3))
    return markers.found_in(others, shift if is_sure else np.zeros(3))
