"""Where a frame belongs once LAMMPS has been started or cleared, if the script does not say.

docs/dose-and-histories.md has the three rules: a fresh crystal, a checkpoint, or the end of the trial.
"""

from collections.abc import Callable

import numpy as np

from lmp_savib.frame import Frame

from .clock import Hints
from .damage import is_undamaged, keeps_vacancies, same_damage
from .drift import FEWEST_VOTES

STEP_SCATTER = 0.1  # between the last steps of like cascades, under an adaptive time step


class Restart:
    """``past`` holds one trial's rows of the frames table, and ``load`` gives one of them in full."""

    def __init__(self, past: np.ndarray, load: Callable[[np.void], Frame], frame: Frame, hints: Hints) -> None:
        self._past, self._load, self._frame = past, load, frame
        name = "source_dose" if np.isnan(frame.source_cascades) else "source_cascades"
        self._counter, self._counters, self._steps = getattr(frame, name), past[name], past["step"]
        self._checkpoint_step = frame.step - 1 if hints.began is None else min(hints.began, frame.step)  # at the latest
        gaps, moved_on = np.diff(self._steps), (np.diff(self._counters) > 0) | (abs(np.diff(past["source_time"])) > 0)
        self._resets = np.r_[0, 1 + np.flatnonzero((gaps < 0) | ((gaps == 0) & moved_on))]
        self._leeway = 1 + STEP_SCATTER * (hints.began is None)
        self._at_first_step = frame.step <= self._leeway * self._steps[0]
        # A counter that has had several values in this trial counts its cascades, and not the trials.
        counts = np.unique(self._counters[self._counters > 0])
        self._mid_campaign = len(counts) > 1 and self._counter > counts[0]

    def leading_up(self) -> int:
        """How many of the frames lead up to the new one."""
        cut = self._by_step_or_counter()
        end = self._settled(len(self._past))
        if cut == len(self._past) or end is None:
            return cut
        # A replayed trajectory makes the same damage again, but not before its time.
        reached = (self._steps[cut:] >= self._frame.step) & ~(self._counters[cut:] < self._counter)
        twin = self._settled(cut + 1 + int(np.argmax(np.r_[reached, True])))
        return len(self._past) if twin and keeps_vacancies(self._frame, end, twin, FEWEST_VOTES) else cut

    def looks_fresh(self, leading_up: int, *, by_step: bool = True) -> bool:
        """Whether the crystal is not the one that the first ``leading_up`` frames left."""
        last = self._past[leading_up - 1]
        if (
            self._counter <= self._counters[leading_up - 1] == 1
            and abs(self._frame.pka_energy - last["pka_energy"]) > 0
        ):
            return True  # one cascade cannot have two energies
        first, left = self._load(self._past[0]), self._settled(leading_up)
        if left is None:
            return by_step and self._at_first_step
        if self._frame.step == first.step and _replays(self._frame, first) and not _replays(self._frame, left):
            return True
        undosed = first.status == "ok" and (first.start == "marked" or 0 in (first.step, first.cascades, first.dpa))
        kept = keeps_vacancies(self._frame, left, first if undosed else None)  # trials may share a void to begin with
        if kept is None:
            return by_step and self._at_first_step and not self._mid_campaign and not _replays(self._frame, left)
        return not kept

    @property
    def may_be_fresh(self) -> bool:
        return self._at_first_step and not self._mid_campaign

    @property
    def surely_goes_on(self) -> bool:
        """Whether step and counter outweigh the vacancies, which a melt can hide and a high dose replace."""
        return not self._at_first_step and (self._mid_campaign or self._frame.hot)

    def _by_step_or_counter(self) -> int:
        counters, length = self._counters, len(self._past)
        start, stop = int(self._resets[-1]), length
        if self._mid_campaign and self._counter <= counters[-1]:
            began = int(np.r_[0, 1 + np.flatnonzero(~(np.diff(counters) >= 0))][-1])  # where the counter last did
            start, stop = (began + int(np.searchsorted(counters[began:], self._counter, s)) for s in ("left", "right"))
            start = int(self._resets[self._resets <= start][-1])
            if not self._frame.step:  # the checkpoint's step was reset, so only the counter tells
                return stop
            if not start and not self._checkpoint_step:
                return length
        else:
            counter_went_on = self._counter > counters[-1] and not (self._mid_campaign and len(self._resets) == 1)
            past_the_start = (
                self._checkpoint_step >= max(self._steps[start], 1)
                and self._frame.step > self._leeway * self._steps[start]
            )
            if counter_went_on or not past_the_start:
                return length
        return start + int(np.argmax(np.r_[self._steps[start:stop] > self._checkpoint_step, True]))

    def _settled(self, count: int) -> Frame | None:
        """The last of the first frames that is neither hot nor failed."""
        places = np.flatnonzero(self._past["status"][:count] == "ok")
        return self._load(self._past[places[-1]]) if len(places) else None


def was_rebuilt(last: Frame, frame: Frame) -> bool | None:
    """Without a restart: whether the crystal has been made anew since ``last``. None if it may have been."""
    if frame.step > last.step or "hot" in (last.status, frame.status):
        return False
    if keeps_vacancies(frame, last, least=FEWEST_VOTES) is not False:
        return False
    return is_undamaged(frame) or None


def _replays(frame: Frame, stored: Frame) -> bool:
    """Whether every marked atom lies where it did, as when the same input is run again."""
    return len(frame.sites) == len(stored.sites) and bool(frame.sites["offset"].any()) and same_damage(frame, stored)
