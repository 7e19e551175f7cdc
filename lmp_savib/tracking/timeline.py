"""What a trial carries from frame to frame: its clock, its dose, its starting state, and its loops and grains.

Most of the care goes into the first frames. A script may raise its counter of cascades before or after it fires one, so
a frame with the count 1 can lie on either side of that cascade. Its dose is then left *open* until the next frame
tells.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from lmp_savib.analysis.surfaces.erosion import with_erosion
from lmp_savib.errors import SavibWarning
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged
from lmp_savib.frame.surface_tables import OUTLINE
from lmp_savib.options import Options

from .clock import Clock, Hints
from .damage import is_undamaged, same_damage
from .dose import Cascade, Counter, Dose, number
from .grain_ids import GrainTracker
from .loop_ids import Tracker
from .start import NO_START, has_pairs, may_be_start, start_of


class Timeline:
    """A timeline takes the frames of one trial in turn, and gives each its time, dose, ids and events."""

    def __init__(self, next_loop_id: int = 0, earlier_count: float = math.nan) -> None:
        """Begin a trial that has no frames yet.

        ``earlier_count`` is where the trial before left the option ``cascades``, which may run on from there.
        """
        self.first: Frame | None = None  # the trial's first frame
        self.last: Frame | None = None  # its latest frame that has not failed
        self.dose_is_open = False  # the last frame may have come before its cascade, which the next one tells
        self.has_start = False  # a frame is known or assumed to be the starting state
        self.takes_mark = True  # only the first mark counts, so that a resumed job cannot mark its checkpoint
        self._start: Frame | None = None  # the frame that surface damage is measured from
        self._clock = Clock()
        self._counter = Counter()
        self._dose = Dose()
        self._loops = Tracker(next_loop_id)
        self._grains = GrainTracker()
        self._earlier_count = earlier_count

    @classmethod
    def after(cls, past: np.ndarray, load: Callable[[np.void], Frame], next_loop_id: int) -> "Timeline":
        """Return the timeline as it was after a trial's rows ``past`` of the frames table.

        ``load`` returns the whole frame of such a row.
        """
        timeline = cls(next_loop_id)
        timeline._clock = _clock_after(past)
        numbers: dict[str, Any] = {f.name: last_known(past[f.name]) for f in fields(Dose) if f.type is float}
        timeline._dose = Dose(**numbers)
        if not math.isnan(reading := last_known(past["source_cascades"])):
            timeline._counter = Counter(reading, reading - ("not_fired" in past["flags"][-1]))
        settled, hot = (np.flatnonzero(past["status"] == status)[-1:] for status in ("ok", "hot"))
        for place in sorted([*settled, *hot]):
            timeline.last = load(past[place])
            timeline._loops.remember(timeline.last)
            timeline._grains.remember(timeline.last)
        timeline.first = load(past[0]) if len(past) else None
        analysed = past[past["status"] != "failed"]
        start = start_of(analysed)
        timeline.has_start = start != NO_START
        if timeline.has_start and not analysed[start]["periodic"].all():  # only a surface needs the frame itself
            timeline._start = load(analysed[start])
        timeline.takes_mark = "marked" not in past["start"]
        return timeline

    @property
    def skips_runs(self) -> bool:
        """Whether the counter of cascades keeps rising while LAMMPS runs no steps, as after ``fix halt``."""
        return self._counter.skips

    def extend(self, frame: Frame, options: Options, hints: Hints, *, given: Options) -> tuple[Frame, bool]:
        """Return the next frame with its time, dose, ids and events, and whether the frame before was dosed too early.

        If so, that frame came ahead of its cascade, and the caller must take back its stored dose. ``options`` have the
        present values of their LAMMPS variables, and ``given`` are the same options before those were read.
        """
        is_first = self.last is None
        frame, too_early = self._with_time_and_dose(frame, options, hints, given)
        if is_first and frame.start == "no" and may_be_start(frame, hints):
            frame = replace(frame, start="assumed")
        if too_early and options.dose is None:
            self.has_start = True
            self._start = self._start or self.last
        self.has_start |= frame.start != "no"
        if hints.has_recoils_in_flight and frame.status == "ok" and frame.start == "no":
            frame = flagged(replace(frame, status="hot"), "recoils")
        # The causes of vanished loops need the surface damage, and that needs the grains' ids.
        return self._with_loop_ids(self._with_surface_damage(self._grains.follow(frame))), too_early

    def _with_time_and_dose(self, frame: Frame, options: Options, hints: Hints, given: Options) -> tuple[Frame, bool]:
        """Advance the clock and the dose, and mark the starting state. Arguments and results are as for ``extend``."""
        has_counter = isinstance(given.cascades, str)  # a variable, which a script may raise before it fires
        reading = number(options.cascades)
        unmoved = hints.between_runs and self.last is not None and same_damage(self.last, frame)
        if unmoved and frame.sites["offset"].any():  # even thermal motion has stood still
            hints = replace(hints, halted=True)
        time_before = self._clock.time
        time = self._clock.advance(frame.step, frame.source_time, hints, reading)
        frame = replace(frame, time=time, start="no")

        was_open = self.dose_is_open
        self.dose_is_open = False
        if self._is_marked(frame, options, hints, for_every_frame=given.start is True):
            return self._as_starting_state(frame, options, has_counter), False
        if self.first is None:
            idle = self._begin_unmarked(frame, reading, hints, has_counter, one_cascade=given.cascades == 1)
            return self._with_dose(frame, options, idle), False
        idle = unmoved and time == time_before
        # If LAMMPS has run on under the same count, the frame before came ahead of that cascade.
        too_early = was_open and reading == self._counter.reading and not idle and frame.status != "failed"
        return self._with_dose(frame, options, has_counter and idle), too_early

    def _with_surface_damage(self, frame: Frame) -> Frame:
        """Return the frame with its surface damage since the starting state.

        The outline of the surface stays only in a frame that later ones may be compared with.
        """
        if frame.start != "no":
            self._start = frame
        frame = with_erosion(frame, self._start) if self._start else frame
        return frame if frame.start != "no" or self.dose_is_open else replace(frame, outline=OUTLINE.empty())

    def follow(self, frame: Frame) -> Frame:
        """Return the next frame with its ids and events, but with the time and dose that it has already."""
        return self._with_loop_ids(self._grains.follow(frame))

    def _with_loop_ids(self, frame: Frame) -> Frame:
        """Return the frame with its loop ids and events, and keep it as the trial's latest."""
        frame = self._loops.follow(frame)
        self.first = self.first or frame
        self.last = self.last if frame.status == "failed" else frame
        return frame

    def _is_marked(self, frame: Frame, options: Options, hints: Hints, *, for_every_frame: bool) -> bool:
        """Return whether the option ``start`` marks this frame as the starting state, and use up the trial's mark.

        ``for_every_frame`` says that the option is a plain True and no variable, so that it can mean only the first
        frame.
        """
        if options.start is not True or not self.takes_mark or (for_every_frame and self.first is not None):
            return False
        self.takes_mark = False
        # Whoever gives start=True and forgets the invoke would mark whatever the fix happens to see first.
        return frame.status == "ok" and not (for_every_frame and hints.in_run)

    def _as_starting_state(self, frame: Frame, options: Options, has_counter: bool) -> Frame:
        """Return the frame marked as the starting state. It has no cascades, whatever the counter says."""
        reading = number(options.cascades)
        had_dose = self._dose.cascades > 0
        self._dose = Dose()
        self._start_counting(reading if has_counter else math.nan, before_firing=True)
        if had_dose or (has_counter and reading > self._counter.counted + 1):
            message = (
                f"Step {frame.step} is marked as the state before any damage, so the cascades counted until then are "
                "dropped. Keep the counter at 0 before the mark, or leave the mark out if they were fired."
            )
            warnings.warn(message, SavibWarning, stacklevel=1)
        frame = self._with_dose(replace(frame, start="marked"), options, idle=True)
        if not has_counter:  # all of a fixed number are still to come
            self._counter.counted = 0.0
        return frame

    def _begin_unmarked(self, frame: Frame, reading: float, hints: Hints, has_counter: bool, one_cascade: bool) -> bool:
        """Start counting at a first frame that has no mark, and return whether its cascade is surely still to come.

        ``has_counter`` says that the option ``cascades`` is a variable, and ``one_cascade`` that it is a plain 1.
        """
        before_md = hints.between_runs and hints.began is not None
        idle = has_counter and before_md and not has_pairs(frame)
        undamaged = hints.between_runs and is_undamaged(frame)
        self._start_counting(reading if has_counter else math.nan, has_counter and (idle or undamaged))
        # After MD a cascade may have left nothing, and before MD the damage may be older. The next frame tells.
        unsure = before_md or undamaged or (hints.between_runs and frame.step == 0 and not has_pairs(frame))
        is_next = (has_counter or one_cascade) and reading == self._counter.counted + 1
        self.dose_is_open = unsure and is_next and not idle and frame.status == "ok"
        return idle

    def _start_counting(self, reading: float, before_firing: bool) -> None:
        """Set up the trial's counter for its first ``reading``, to count from zero or on from the trial before.

        ``before_firing`` says that the reading was taken before the trial's first cascade.
        """
        runs_on = reading == self._earlier_count + 1 or (before_firing and reading == self._earlier_count > 1)
        if reading > 1 and not runs_on and not math.isnan(self._earlier_count) and reading != self._earlier_count:
            message = (
                f"A new trial begins with {reading:g} cascades. If that counter numbers the trials, give cascades=1."
            )
            warnings.warn(message, SavibWarning, stacklevel=1)
        self._counter = Counter(counted=self._earlier_count if runs_on else 0.0)

    def _with_dose(self, frame: Frame, options: Options, idle: bool) -> Frame:
        """Advance the dose, and return the frame with it. ``idle`` says that the latest cascade has not been run."""
        cascade = Cascade.of(options)
        reading = number(options.cascades)
        # In a failed frame a variable may be unread. The next frame makes up for it.
        if not any(isinstance(value, str) for value in (options.pka_energy, options.displacement_energy)):
            atoms = frame.atoms if frame.atoms > 0 else self.last.atoms if self.last else math.nan
            self._dose = self._dose.advanced(self._counter.fired(reading, idle), cascade, options, atoms)
        source = math.nan if options.cascades is None else self._counter.reading
        frame = replace(frame, source_cascades=source, **vars(self._dose.shown(options)), **vars(cascade))
        return flagged(frame, "not_fired") if self._counter.is_ahead and idle else frame


def _clock_after(past: np.ndarray) -> Clock:
    """Return the clock as it stood after a trial's rows ``past`` of the frames table."""
    timed = past[~np.isnan(past["time"])]
    if not len(timed):
        return Clock()
    last = timed[-1]
    steps, times = np.diff(timed["step"]), np.diff(timed["time"])
    # The time step is that of the last interval in which the step rose, or else the mean since step 0.
    timesteps = np.r_[last["source_time"] / max(last["step"], 1), times[steps > 0] / steps[steps > 0]]
    return Clock(
        time=last["time"].item(),
        step=last["step"].item(),
        source_time=last["source_time"].item(),
        cascades=last["source_cascades"].item(),
        timestep=float(timesteps[-1]),
    )


def last_known(values: np.ndarray) -> float:
    """Return the last of the ``values`` that is not NaN, or NaN if there is none."""
    return float(np.r_[np.nan, values[~np.isnan(values)]][-1])
