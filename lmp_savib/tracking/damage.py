"""Whether one frame has the damage of another."""

import numpy as np

from lmp_savib.frame import Frame

from .drift import Landmarks

# Of a frame's vacancy clusters. Chance leaves about their concentration in place, and the next cascade most of them.
KEPT_SHARE = 1 / 3
SAME_OFFSET = 0.01  # Å; the rounding of a data file stays below it, and thermal motion does not


def is_undamaged(frame: Frame) -> bool:
    return frame.vacancies == frame.interstitials == 0


def same_damage(one: Frame, other: Frame) -> bool:
    """Whether the counts agree and, as far as the frames have their sites, every marked atom has its offset."""
    if any(getattr(one, name) != getattr(other, name) for name in ("vacancies", "interstitials", "displaced")):
        return False
    ours, theirs = (np.sort(each.sites["offset"], axis=0) for each in (one, other))
    return ours.shape != theirs.shape or np.allclose(ours, theirs, 0, SAME_OFFSET)


def keeps_vacancies(frame: Frame, of: Frame, gained_since: Frame | None = None, least: int = 1) -> bool | None:
    """Whether ``frame`` has the vacancy clusters of another. None if there are under ``least`` to go by."""
    landmarks = Landmarks.of(of)
    witnesses = landmarks.sizes < 0
    if gained_since is not None:
        witnesses &= ~_present(landmarks, gained_since)
    if witnesses.sum() < least:
        return None
    return bool(_present(landmarks, frame)[witnesses].mean() >= KEPT_SHARE)


def _present(landmarks: Landmarks, frame: Frame) -> np.ndarray:
    others = Landmarks.of(frame)
    shift, sure = landmarks.shift_to(others, np.zeros(3))
    return landmarks.found_in(others, shift if sure else np.zeros(3))
