"""Tells the user, once, if a job has no starting state or one that had to be assumed.

The starting state is the frame before any damage, and the option ``start`` marks it (see ``tracking/start.py``).
"""

from lmp_savib.frame import Frame
from lmp_savib.options import Options
from lmp_savib.tracking.start import HOW_TO_MARK, has_pairs, missing_start_advice
from lmp_savib.tracking.timeline import Timeline

from . import process
from .user_warnings import Warnings


class StartAdvice:
    """This watches one session's frames for a starting state that is missing, assumed or wrongly marked."""

    def __init__(self, warnings: Warnings, given: Options) -> None:
        self._warnings = warnings
        self._given = given
        self._source = "input" if process.reads_input() else "driver"
        # Whether the option start was true at the last frame. One that is true from the outset counts as no new mark,
        # since it may belong to a job that is being resumed.
        self._was_true = True

    def after(self, frame: Frame, options: Options, timeline: Timeline, frames_before: int) -> None:
        """Give any advice that a frame calls for, once it has been recorded.

        ``options`` are the frame's, with their variables read. Earlier jobs have stored ``frames_before`` frames.
        """
        is_new_mark = options.start is True and not self._was_true
        self._was_true = options.start is True
        first = timeline.first
        if first is None or frame.status == "failed" or timeline.dose_is_open or frame.start == "marked":
            return
        if is_new_mark:
            why = "it is molten" if frame.hot else "its trial has had a mark; for a new one give the option trial"
            self._warnings.give(f"Step {frame.step} cannot be the starting state: {why}.", about="mark")
        elif frame.start == "assumed" and has_pairs(frame) and 0 not in (frame.cascades, frame.dpa, frame.step):
            self._warnings.note(
                f"Step {frame.step} is taken as the state before any damage, though it has defects. "
                f"{HOW_TO_MARK[self._source]}",
                about="start",
            )
        elif first.index >= frames_before and not timeline.has_start and not self._awaits_mark(frame, timeline):
            advice, loses_yield = missing_start_advice(first, self._source)
            is_wanted = loses_yield or self._given.start or options.potential_energy is not None
            self._warnings.give(advice, about="start", kind="warning" if is_wanted else "note")

    def _awaits_mark(self, frame: Frame, timeline: Timeline) -> bool:
        """Return whether a variable may still mark the starting state, because there has been no dose yet."""
        return isinstance(self._given.start, str) and timeline.takes_mark and not (frame.cascades > 0 or frame.dpa > 0)
