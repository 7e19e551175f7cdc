"""This module finds the frames whose damage has settled, which may stand for the end of a cascade or for a dose."""

import numpy as np

from .thresholds import BALLISTIC_PHASE


def are_settled(frames: np.ndarray) -> np.ndarray:
    """Return (N,) for rows of the frames table whether each is neither failed, nor hot, nor about to become hot."""
    is_ok = frames["status"] == "ok"
    is_hot = frames["status"] == "hot"
    if not (is_hot & (frames["cascades"] > 0)).any():
        return is_ok
    return is_ok & ~_are_ballistic(frames, is_ok, is_hot)


def _are_ballistic(frames: np.ndarray, is_ok: np.ndarray, is_hot: np.ndarray) -> np.ndarray:
    """Return (N,) whether each frame lies between a cascade's knock-on and its first hot frame.

    A running job knows recoils by their speed, and calls those frames hot. Dumps and older files show a cascade only
    once it melts, so the frames from its knock-on until then are found by their times.
    """
    counter = frames["cascades"]
    rows = np.arange(len(frames))
    is_first = np.ones(len(frames), bool)  # of its cascade's frames
    is_first[1:] = (np.diff(counter) != 0) | (np.diff(frames["trial"]) != 0)
    firsts = np.flatnonzero(is_first)
    cascade = np.cumsum(is_first) - 1
    first_hot = np.minimum.reduceat(np.where(is_hot, rows, len(frames)), firsts)[cascade]
    is_before_melt = (counter > 0) & (rows < first_hot) & (first_hot < len(frames))

    # A script that counts a cascade only after it shows the next one's melt under the same count, but much later.
    ok_before_cascade = np.append(-1, np.maximum.accumulate(np.where(is_ok, rows, -1)))[firsts][cascade]
    has_ok_before = (ok_before_cascade >= 0) & (frames["trial"][ok_before_cascade] == frames["trial"])
    is_late = has_ok_before & (frames["time"] - frames["time"][ok_before_cascade] > BALLISTIC_PHASE)
    return is_before_melt & ~is_late


def are_cascade_ends(frames: np.ndarray) -> np.ndarray:
    """Return (N,) for one trial's rows whether each is the last settled frame of its cascade.

    Where no cascades are counted, every settled frame is.
    """
    settled = np.flatnonzero(are_settled(frames))
    is_end = np.zeros(len(frames), bool)
    is_end[settled[np.diff(frames["cascades"][settled], append=np.nan) != 0]] = True
    return is_end
