"""The counts that users are shown, and where in a run the way of counting changes."""

import numpy as np

from . import UNKNOWN, Frame

# Format 1 lacks the counts that hold at any dose. These of its own come nearest, and nothing does for the lone ones.
STAND_INS = {"open_vacancies": "boundary_vacancies", "tgs_defects": "boundary_interstitials"}
STAND_IN_NOTE = "Frames of format 1 show boundary vacancies for open ones, and boundary interstitials for TGS."


def shown_counts(frames: Frame | np.ndarray, name: str) -> np.ndarray:
    """A column of one frame or of the frames table, as floats. Where it is not known: its stand-in, or else NaN."""
    values = np.asarray(getattr(frames, name) if isinstance(frames, Frame) else frames[name], float)
    missing = shown_counts(frames, STAND_INS[name]) if name in STAND_INS else np.nan
    return np.where(values == UNKNOWN, missing, values)


def counting_changes(frames: np.ndarray) -> list[int]:
    """The index of each row of the frames table that was counted in another way than the row before."""
    counted = frames["status"] != "failed"
    changed = np.diff(frames["counting"][counted]) != 0
    return list(frames["index"][counted][1:][changed].tolist())


def counting_note(changes: list[int]) -> str:
    """Empty if there are no changes."""
    if not changes:
        return ""
    places = " and again ".join(f"from frame {index:,} on" for index in changes)
    return f"Defects are counted in a new way {places}, so counts may jump there."
