"""The handling of frames whose defects an earlier release has counted in another way."""

import numpy as np

from . import UNKNOWN, Frame

# Format 1 lacks the counts that hold at any dose, so its nearest ones stand in. None does for lone_interstitials.
STAND_INS = {"open_vacancies": "boundary_vacancies", "tgs_defects": "boundary_interstitials"}
STAND_IN_NOTE = "Frames of format 1 show boundary vacancies for open ones, and boundary interstitials for TGS."


def shown_counts(frames: Frame | np.ndarray, name: str) -> np.ndarray:
    """Return a count of one frame, or its column of the frames table, as floats to show to the user.

    Where the count is not known, its stand-in is given, or else NaN.
    """
    values = np.asarray(getattr(frames, name) if isinstance(frames, Frame) else frames[name], float)
    missing = shown_counts(frames, STAND_INS[name]) if name in STAND_INS else np.nan
    return np.where(values == UNKNOWN, missing, values)


def counting_changes(frames: np.ndarray) -> list[int]:
    """Return the index of each frame in the frames table that was counted in another way than the one before.

    Failed frames are skipped.
    """
    counted = frames["status"] != "failed"
    changed = np.diff(frames["counting"][counted]) != 0
    return list(frames["index"][counted][1:][changed].tolist())


def counting_note(changes: list[int]) -> str:
    """Return a sentence that warns of these ``counting_changes``. It is empty if there are none."""
    if not changes:
        return ""
    places = " and again ".join(f"from frame {index:,} on" for index in changes)
    return f"Defects are counted in a new way {places}, so counts may jump there."
