"""A clock that never goes back, from a source whose step and time do."""

import math
from dataclasses import dataclass

LONGER_CASCADE = 1.4  # with an adaptive step, one cascade takes up to this many times the steps of the one before
ROUNDING = 1e-9


@dataclass(frozen=True)
class Hints:
    """What the host knows of LAMMPS beyond a frame's step and time. Files give none of it."""

    began: int | None = None  # the step at which the present `run` began; the present step if there has been none
    restarted: bool = False  # LAMMPS was started anew or cleared since the last frame
    between_runs: bool = False
    halted: bool = False  # LAMMPS skips its runs, as after `fix halt`
    timestep: float = math.nan  # ps
    # Builds before 2022 keep the time through reset_timestep and lose it in a restart file; later ones the reverse.
    keeps_time: bool | None = None
    own_time: bool = False  # the time is the user's, so only a fall in it means that it has started again
    in_run: bool = False  # a fix took the frame, at a step that the script did not choose
    has_recoil: bool = False  # an atom is faster than heat would make it
    has_recoils_in_flight: bool = False  # such atoms have begun a cascade, which may have melted nothing yet

    @property
    def is_live(self) -> bool:
        return not math.isnan(self.timestep)


NO_HINTS = Hints()


@dataclass
class Clock:
    """The fields describe the last reading that had a time. Times are in ps."""

    time: float = math.nan
    step: int = 0
    source_time: float = math.nan
    cascades: float = math.nan
    timestep: float = math.nan  # mean over the last interval
    _zeroed_by_reset: bool = False
    _resets_each_cascade: bool = False
    _brought_cascade: bool = True

    def advance(self, step: int, source_time: float, hints: Hints = NO_HINTS, cascades: float = math.nan) -> float:
        """The continuous time of a new reading; NaN if the source gives no time."""
        if math.isnan(source_time):
            return math.nan
        if math.isnan(self.time):
            self.time, self.timestep = source_time, source_time / step if step else math.nan
        else:
            elapsed = max(self._elapsed(step, source_time, hints, cascades > self.cascades), 0.0)
            self.time += elapsed
            if step > self.step and elapsed:
                self.timestep = elapsed / (step - self.step)
        self.step, self.source_time, self.cascades = step, source_time, cascades
        return self.time

    def _elapsed(self, step: int, source_time: float, hints: Hints, new_cascade: bool) -> float:
        difference = source_time - self.source_time
        if hints.own_time:
            return source_time if difference < 0 else difference
        if hints.restarted and hints.keeps_time:
            return source_time + self._lost_in_restart(step, source_time, hints)
        went_on = hints.restarted and hints.began is not None and self.step <= hints.began and self.step < step
        if went_on and difference <= ROUNDING * source_time and not math.isnan(self.timestep):
            return (step - self.step) * self.timestep  # a restart file from within a run has the time of its start
        # Cascades of one length with a frame each all end at the same step and time.
        repeats = new_cascade and self._brought_cascade and not hints.halted
        self._brought_cascade = new_cascade
        reset = step < self.step or (step == self.step and (difference != 0 or repeats))
        if reset and difference < 0 and not hints.restarted:
            self._zeroed_by_reset = True
        # A reset can hide behind a longer run. But no run that is new can have begun before the last reading.
        overlaps = step < LONGER_CASCADE * self.step if hints.began is None else hints.began < self.step
        reset |= overlaps and (
            (hints.restarted and hints.began is not None) or (new_cascade and self._resets_each_cascade)
        )
        if new_cascade:
            self._resets_each_cascade = reset
        zeroes = self._zeroed_by_reset if hints.keeps_time is None else not hints.keeps_time
        # "reset_timestep 0 time T" keeps the time, which shows as more of it than the steps since can hold.
        longest = max((dt for dt in (self.timestep, hints.timestep) if dt > 0), default=math.inf)
        kept = source_time > LONGER_CASCADE * step * longest if step else True
        return source_time if difference < 0 or (reset and zeroes and not kept) else difference

    def _lost_in_restart(self, step: int, source_time: float, hints: Hints) -> float:
        """An estimate of the time from the last reading to the checkpoint, where the source began again at zero."""
        if hints.began is None or hints.began <= self.step or math.isnan(self.timestep):
            return 0.0
        unaccounted = (step - self.step) * self.timestep - source_time
        return max(min((hints.began - self.step) * self.timestep, unaccounted), 0.0)
