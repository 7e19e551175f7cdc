"""Where a frame belongs once LAMMPS has been started or cleared, if the script does not say.

The frame may be of a fresh crystal, go on from a checkpoint inside the trial, or go on from the trial's end. The
evidence is its step, the script's counter of cascades or dose, and whether it has the trial's vacancies.
docs/dose-and-histories.md gives the three rules.
"""

from collections.abc import Callable

import numpy as np

from lmp_savib.frame import Frame

from .clock import Hints
from .damage import is_undamaged, keeps_vacancies, same_damage
from .thresholds import LEAST_MARKER_VOTES, STEP_SCATTER


class Restart:
    """A restart weighs the first frame after LAMMPS has been started or cleared against a trial's stored frames."""

    def __init__(self, past: np.ndarray, load: Callable[[np.void], Frame], frame: Frame, hints: Hints) -> None:
        """Prepare to place ``frame`` among ``past``, which holds the trial's rows of the frames table.

        ``load`` returns the whole frame of such a row.
        """
        self._past = past
        self._load = load
        self._frame = frame
        counter_name = "source_dose" if np.isnan(frame.source_cascades) else "source_cascades"
        self._counter = getattr(frame, counter_name)
        self._counters = past[counter_name]
        self._steps = past["step"]
        self._resets = _rows_after_resets(self._steps, self._counters, past["source_time"])
        # The latest step at which the checkpoint can have been written.
        self._checkpoint_step = frame.step - 1 if hints.began is None else min(hints.began, frame.step)
        self._step_leeway = 1 + STEP_SCATTER * (hints.began is None)
        self._at_first_step = frame.step <= self._step_leeway * self._steps[0]
        # A counter that has had several values in this trial counts its cascades, and not the trials.
        counts = np.unique(self._counters[self._counters > 0])
        self._is_mid_series = len(counts) > 1 and self._counter > counts[0]

    def count_leading_up(self) -> int:
        """Return how many of the trial's frames lead up to the new one. The restart has undone the others."""
        cut = self._count_by_step_and_counter()
        end = self._last_settled(len(self._past))
        if cut == len(self._past) or end is None:
            return cut
        # A replayed trajectory makes the same damage again, but not before its time. So if the frame has vacancies that
        # the trial gained only after this step and counter, it goes on from the trial's end after all.
        reached = (self._steps[cut:] >= self._frame.step) & ~(self._counters[cut:] < self._counter)
        counterpart = self._last_settled(cut + 1 + _first_true(reached))
        if counterpart and keeps_vacancies(self._frame, end, gained_since=counterpart, least=LEAST_MARKER_VOTES):
            return len(self._past)
        return cut

    def looks_fresh(self, leading_up: int, *, by_step: bool = True) -> bool:
        """Return whether the crystal is another than the one that the trial's first ``leading_up`` frames left.

        With ``by_step``, a step that is back at the trial's first decides where there are no vacancies to go by.
        """
        has_other_energy = abs(self._frame.pka_energy - self._past["pka_energy"][leading_up - 1]) > 0
        if self._counter <= self._counters[leading_up - 1] == 1 and has_other_energy:
            return True  # one cascade cannot have two energies
        first = self._load(self._past[0])
        last = self._last_settled(leading_up)
        if last is None:
            return by_step and self._at_first_step
        if self._frame.step == first.step and _replays(self._frame, first) and not _replays(self._frame, last):
            return True
        undosed = first.status == "ok" and (first.start == "marked" or 0 in (first.step, first.cascades, first.dpa))
        # Trials may share a void to begin with, so only the vacancies that this one has gained count.
        kept = keeps_vacancies(self._frame, last, gained_since=first if undosed else None)
        if kept is None:
            return by_step and self.may_be_fresh and not _replays(self._frame, last)
        return not kept

    @property
    def may_be_fresh(self) -> bool:
        """Whether the step and the counter are those that a new trial would have."""
        return self._at_first_step and not self._is_mid_series

    @property
    def surely_goes_on(self) -> bool:
        """Whether the step and the counter outweigh the vacancies, which a melt can hide and a high dose replace."""
        return not self._at_first_step and (self._is_mid_series or self._frame.hot)

    def _count_by_step_and_counter(self) -> int:
        """Return how many of the trial's frames come before the checkpoint, judged by step and counter alone."""
        length = len(self._past)
        if self._is_mid_series and self._counter <= self._counters[-1]:
            start, stop = self._rows_of_counter()
            if not self._frame.step:  # the checkpoint's step was reset, so only the counter tells
                return stop
            if not start and not self._checkpoint_step:
                return length
        else:
            start, stop = int(self._resets[-1]), length
            counter_went_on = self._counter > self._counters[-1] and not (
                self._is_mid_series and len(self._resets) == 1
            )
            past_the_start = (
                self._checkpoint_step >= max(self._steps[start], 1)
                and self._frame.step > self._step_leeway * self._steps[start]
            )
            if counter_went_on or not past_the_start:
                return length
        return start + _first_true(self._steps[start:stop] > self._checkpoint_step)

    def _rows_of_counter(self) -> tuple[int, int]:
        """Return the start and stop of the rows among which a checkpoint with the new frame's counter must lie.

        They reach from the last reset of the step before the counter had that value, to the last row that has it.
        """
        restarts = 1 + np.flatnonzero(~(np.diff(self._counters) >= 0))  # where the counter fell, or was unknown
        began = int(np.r_[0, restarts][-1])
        first = began + int(np.searchsorted(self._counters[began:], self._counter, "left"))
        stop = began + int(np.searchsorted(self._counters[began:], self._counter, "right"))
        return int(self._resets[self._resets <= first][-1]), stop

    def _last_settled(self, count: int) -> Frame | None:
        """Load the last of the trial's first ``count`` frames that is neither hot nor failed, if there is one."""
        places = np.flatnonzero(self._past["status"][:count] == "ok")
        return self._load(self._past[places[-1]]) if len(places) else None


def was_rebuilt(last: Frame, frame: Frame) -> bool | None:
    """Return whether the script has made the crystal anew since the frame ``last``, without restarting LAMMPS.

    It has if the step has not gone on and all defects are gone. The answer is None if the old vacancies are gone, but
    there are other defects.
    """
    if frame.step > last.step or "hot" in (last.status, frame.status):
        return False
    if keeps_vacancies(frame, last, least=LEAST_MARKER_VOTES) is not False:
        return False
    return True if is_undamaged(frame) else None


def _rows_after_resets(steps: np.ndarray, counters: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return 0, and each row at which the step fell, or stood still although the counter or the time moved on."""
    gaps = np.diff(steps)
    moved_on = (np.diff(counters) > 0) | (abs(np.diff(times)) > 0)
    return np.r_[0, 1 + np.flatnonzero((gaps < 0) | ((gaps == 0) & moved_on))]


def _first_true(conditions: np.ndarray) -> int:
    """Return the index of the first true element, or the array's length if there is none."""
    return int(np.argmax(np.r_[conditions, True]))


def _replays(frame: Frame, stored: Frame) -> bool:
    """Return whether every marked atom lies where it did in a stored frame, as when the same input is run again."""
    return len(frame.sites) == len(stored.sites) and bool(frame.sites["offset"].any()) and same_damage(frame, stored)
