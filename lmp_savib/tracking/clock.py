"""A clock that never goes back, although the step and the time of LAMMPS or of a dump do.

``reset_timestep``, ``clear`` and restart files can each set the source's time back. At each frame the clock decides
whether that has happened since the last one, and so whether the time that has passed is the difference of the two
readings or the whole of the new one.
"""

import math
from dataclasses import dataclass

from .thresholds import LONGER_CASCADE, TIME_ROUNDING


@dataclass(frozen=True)
class Hints:
    """Hints are what the host knows of LAMMPS beyond a frame's step and time. Frames from files come without any."""

    began: int | None = None  # the step at which the present `run` began; the present step if there has been none
    restarted: bool = False  # LAMMPS was started anew or cleared since the last frame
    between_runs: bool = False  # the frame was taken outside any `run`, and has LAMMPS's own step
    halted: bool = False  # LAMMPS skips its runs, as after `fix halt`
    timestep: float = math.nan  # ps
    # Builds before 2022 keep the time through reset_timestep and lose it in a restart file (True). Later ones do the
    # reverse (False). None means that the build is not known.
    keeps_time: bool | None = None
    own_time: bool = False  # the time is the user's, so only a fall in it means that it has started again
    in_run: bool = False  # a fix took the frame, at a step that the script did not choose
    has_recoil: bool = False  # an atom is faster than heat would make it
    has_recoils_in_flight: bool = False  # such atoms have begun a cascade, which may have melted nothing yet

    @property
    def is_live(self) -> bool:
        """Whether the frame comes from a running LAMMPS, and not from a file."""
        return not math.isnan(self.timestep)


NO_HINTS = Hints()


@dataclass
class Clock:
    """A clock adds up the simulated time of a trial. Its fields describe the last reading that had a time."""

    time: float = math.nan  # ps, on this clock
    step: int = 0  # as the source gave it
    source_time: float = math.nan  # ps, as the source gave it
    cascades: float = math.nan  # the script's counter of cascades
    timestep: float = math.nan  # ps, the mean over the last interval
    _zeroed_by_reset: bool = False  # the source's time has been seen to fall when its step was reset
    _resets_each_cascade: bool = False  # the step was reset with the last cascade, and so may be with the next
    _brought_cascade: bool = True  # the counter of cascades rose at the last reading

    def advance(self, step: int, source_time: float, hints: Hints = NO_HINTS, cascades: float = math.nan) -> float:
        """Take in a new reading, and return its time on this clock in ps. It is NaN if the source gives no time."""
        if math.isnan(source_time):
            return math.nan
        if math.isnan(self.time):
            self.time = source_time
            self.timestep = source_time / step if step else math.nan
        else:
            elapsed = max(self._elapsed(step, source_time, hints, cascades > self.cascades), 0.0)
            self.time += elapsed
            if step > self.step and elapsed:
                self.timestep = elapsed / (step - self.step)
        self.step, self.source_time, self.cascades = step, source_time, cascades
        return self.time

    def _elapsed(self, step: int, source_time: float, hints: Hints, new_cascade: bool) -> float:
        """Return the time in ps since the last reading. ``new_cascade`` says that the counter of cascades rose."""
        difference = source_time - self.source_time
        if hints.own_time:
            return source_time if difference < 0 else difference
        if hints.restarted and hints.keeps_time:
            return source_time + self._lost_in_restart(step, source_time, hints)
        went_on = hints.restarted and hints.began is not None and self.step <= hints.began and self.step < step
        if went_on and difference <= TIME_ROUNDING * source_time and not math.isnan(self.timestep):
            # A restart file from within a run holds the time of that run's start, so only the steps tell.
            return (step - self.step) * self.timestep
        was_reset = self._detect_reset(step, difference, hints, new_cascade)
        if difference < 0 or (was_reset and self._was_time_zeroed(step, source_time, hints)):
            return source_time
        return difference

    def _detect_reset(self, step: int, difference: float, hints: Hints, new_cascade: bool) -> bool:
        """Return whether the step was reset since the last reading, and note what that shows of the script's habits.

        ``difference`` is the change of the source's time, in ps.
        """
        # Cascades of one length with a frame each all end at the same step and time.
        repeats = new_cascade and self._brought_cascade and not hints.halted
        self._brought_cascade = new_cascade
        was_reset = step < self.step or (step == self.step and (difference != 0 or repeats))
        if was_reset and difference < 0 and not hints.restarted:
            self._zeroed_by_reset = True
        # A reset can hide behind a longer run. But no run that is new can have begun before the last reading.
        overlaps = step < LONGER_CASCADE * self.step if hints.began is None else hints.began < self.step
        is_expected = (hints.restarted and hints.began is not None) or (new_cascade and self._resets_each_cascade)
        was_reset |= overlaps and is_expected
        if new_cascade:
            self._resets_each_cascade = was_reset
        return was_reset

    def _was_time_zeroed(self, step: int, source_time: float, hints: Hints) -> bool:
        """Guess whether a reset of the step has also set the source's time back to zero.

        It has if this source is known to do that, and ``source_time`` is not much more than ``step`` steps can take.
        """
        source_zeroes = self._zeroed_by_reset if hints.keeps_time is None else not hints.keeps_time
        # "reset_timestep 0 time T" keeps the time, which shows as more of it than the steps since can hold.
        longest_timestep = max((dt for dt in (self.timestep, hints.timestep) if dt > 0), default=math.inf)
        was_kept = source_time > LONGER_CASCADE * step * longest_timestep if step else True
        return source_zeroes and not was_kept

    def _lost_in_restart(self, step: int, source_time: float, hints: Hints) -> float:
        """Estimate the time in ps from the last reading to the checkpoint, where the source began again at zero."""
        if hints.began is None or hints.began <= self.step or math.isnan(self.timestep):
            return 0.0
        unaccounted = (step - self.step) * self.timestep - source_time
        return max(min((hints.began - self.step) * self.timestep, unaccounted), 0.0)
