"""Which frames show damage that has settled, so that they may stand for the end of a cascade or for a dose."""

import numpy as np

BALLISTIC_PHASE = 0.5  # ps after a knock-on, by which a cascade has melted if it ever does


def are_settled(frames: np.ndarray) -> np.ndarray:
    """Return (N,) for rows of the frames table whether each is neither failed, nor hot, nor about to become so.

    A running job knows recoils by their speed, and calls those frames hot. Dumps and older files show a cascade only
    once it melts, so the frames from its knock-on until then are found by their times.
    """
    is_ok, is_hot, counts = frames["status"] == "ok", frames["status"] == "hot", frames["cascades"]
    if not (is_hot & (counts > 0)).any():
        return is_ok
    places, is_first = np.arange(len(frames)), np.ones(len(frames), bool)
    is_first[1:] = (np.diff(counts) != 0) | (np.diff(frames["trial"]) != 0)
    cascade, firsts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    first_hot = np.minimum.reduceat(np.where(is_hot, places, len(frames)), firsts)[cascade]
    last_calm = np.append(-1, np.maximum.accumulate(np.where(is_ok, places, -1)))[firsts][cascade]
    # A script that counts a cascade only after it shows the next one's melt under the same count, but much later.
    has_calm = (last_calm >= 0) & (frames["trial"][last_calm] == frames["trial"])
    is_late = has_calm & (frames["time"] - frames["time"][last_calm] > BALLISTIC_PHASE)
    return is_ok & ~((counts > 0) & (places < first_hot) & (first_hot < len(frames)) & ~is_late)


def are_ends(frames: np.ndarray) -> np.ndarray:
    """Return (N,) for one trial's rows whether each is the last settled frame of its cascade.

    Where no cascades are counted, every settled frame is.
    """
    settled, is_end = np.flatnonzero(are_settled(frames)), np.zeros(len(frames), bool)
    is_end[settled[np.diff(frames["cascades"][settled], append=np.nan) != 0]] = True
    return is_end
