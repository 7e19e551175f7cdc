"""What a trial carries from frame to frame: its clock, its dose and its loops."""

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
    def __init__(self, next_loop_id: int = 0, earlier_count: float = math.nan) -> None:
        """``earlier_count`` is where the trial before left the option ``cascades``, which may run on from there."""
        self.first: Frame | None = None
        self.last: Frame | None = None  # that has not failed
        self._clock = Clock()
        self._counter = Counter()
        self._dose = Dose()
        self._tracker = Tracker(next_loop_id)
        self._grains = GrainTracker()
        self._earlier_count = earlier_count
        self.dose_is_open = False  # the last frame may have come before its cascade, which the next one tells
        self.has_start = False
        self._start: Frame | None = None  # that surface damage is measured from
        self.takes_mark = True  # only the first one counts, so that a resumed job cannot mark its checkpoint

    @classmethod
    def after(cls, past: np.ndarray, load: Callable[[np.void], Frame], next_loop_id: int) -> "Timeline":
        """As it was after the rows ``past`` of the frames table; ``load`` gives one of those frames in full."""
        timeline = cls(next_loop_id)
        timed = past[~np.isnan(past["time"])]
        if len(timed):
            last = timed[-1]
            steps, times = np.diff(timed["step"]), np.diff(timed["time"])
            timesteps = np.r_[last["source_time"] / max(last["step"], 1), times[steps > 0] / steps[steps > 0]]
            values = (last[name].item() for name in ("time", "step", "source_time", "source_cascades"))
            timeline._clock = Clock(*values, timestep=float(timesteps[-1]))  # type: ignore[misc]
        numbers: dict[str, Any] = {f.name: last_known(past[f.name]) for f in fields(Dose) if f.type is float}
        timeline._dose = Dose(**numbers)
        if not math.isnan(reading := last_known(past["source_cascades"])):
            timeline._counter = Counter(reading, reading - ("not_fired" in past["flags"][-1]))
        settled, hot = (np.flatnonzero(past["status"] == status)[-1:] for status in ("ok", "hot"))
        for place in sorted([*settled, *hot]):
            timeline.last = load(past[place])
            timeline._tracker.remember(timeline.last)
            timeline._grains.remember(timeline.last)
        timeline.first = load(past[0]) if len(past) else None
        analysed = past[past["status"] != "failed"]
        timeline.has_start = (start := start_of(analysed)) != NO_START
        timeline._start = (
            load(analysed[start]) if timeline.has_start and not analysed[start]["periodic"].all() else None
        )
        timeline.takes_mark = "marked" not in past["start"]
        return timeline

    @property
    def skips_runs(self) -> bool:
        return self._counter.skips

    def extend(self, frame: Frame, options: Options, hints: Hints, *, given: Options) -> tuple[Frame, bool]:
        """The frame with its time, dose, loop ids and events, and whether the frame before turns out to have no dose.

        ``given`` are the job's options before their variables were read.
        """
        counts = isinstance(given.cascades, str)  # a script may raise a counter before it fires
        reading, before = number(options.cascades), self._clock.time
        unmoved = hints.between_runs and self.last is not None and same_damage(self.last, frame)
        if unmoved and frame.sites["offset"].any():
            hints = replace(hints, halted=True)
        time = self._clock.advance(frame.step, frame.source_time, hints, reading)
        frame, is_first = replace(frame, time=time, start="no"), self.last is None
        was_open, self.dose_is_open, too_early = self.dose_is_open, False, False
        if self._is_marked(frame, options, hints, for_every_frame=given.start is True):
            frame = self._as_start(frame, options, counts)
        elif self.first is None:
            frame = self._with_dose(frame, options, self._begin(frame, reading, hints, counts, given.cascades == 1))
        else:
            idle = unmoved and time == before
            too_early = was_open and reading == self._counter.reading and not idle and frame.status != "failed"
            frame = self._with_dose(frame, options, counts and idle)
        if is_first and frame.start == "no" and may_be_start(frame, hints):
            frame = replace(frame, start="assumed")
        if too_early and options.dose is None:
            self.has_start, self._start = True, self._start or self.last
        self.has_start |= frame.start != "no"
        if hints.has_recoils_in_flight and frame.status == "ok" and frame.start == "no":
            frame = flagged(replace(frame, status="hot"), "recoils")
        # Causes need the surface damage, and that needs the grains' ids.
        return self._with_loop_ids(self._since_start(self._grains.follow(frame))), too_early

    def _since_start(self, frame: Frame) -> Frame:
        """Add the surface damage. The outline stays only in a frame that later ones may be compared with."""
        if frame.start != "no":
            self._start = frame
        frame = with_erosion(frame, self._start) if self._start else frame
        return frame if frame.start != "no" or self.dose_is_open else replace(frame, outline=OUTLINE.empty())

    def follow(self, frame: Frame) -> Frame:
        """The frame, whose time and dose stay as they are, with its ids and events."""
        return self._with_loop_ids(self._grains.follow(frame))

    def _with_loop_ids(self, frame: Frame) -> Frame:
        frame = self._tracker.follow(frame)
        self.first = self.first or frame
        self.last = self.last if frame.status == "failed" else frame
        return frame

    def _is_marked(self, frame: Frame, options: Options, hints: Hints, *, for_every_frame: bool) -> bool:
        if options.start is not True or not self.takes_mark or (for_every_frame and self.first is not None):
            return False
        self.takes_mark = False
        # Whoever gives start=True and forgets the invoke would mark whatever the fix happens to see first.
        return frame.status == "ok" and not (for_every_frame and hints.in_run)

    def _as_start(self, frame: Frame, options: Options, counts: bool) -> Frame:
        """No cascade has been fired, whatever the counter says."""
        reading = number(options.cascades)
        had_dose, self._dose = self._dose.cascades > 0, Dose()
        self._start_counting(reading if counts else math.nan, before_firing=True)
        if had_dose or (counts and reading > self._counter.counted + 1):
            message = (
                f"Step {frame.step} is marked as the state before any damage, so the cascades counted until then are "
                "dropped. Keep the counter at 0 before the mark, or leave the mark out if they were fired."
            )
            warnings.warn(message, SavibWarning, stacklevel=1)
        frame = self._with_dose(replace(frame, start="marked"), options, idle=True)
        if not counts:  # all of a fixed number are still to come
            self._counter.counted = 0.0
        return frame

    def _begin(self, frame: Frame, reading: float, hints: Hints, counts: bool, one_cascade: bool) -> bool:
        """Start counting at a first frame that has no mark. Returns whether its cascade is surely still to come."""
        before_md = hints.between_runs and hints.began is not None
        idle = counts and before_md and not has_pairs(frame)
        undamaged = hints.between_runs and is_undamaged(frame)
        self._start_counting(reading if counts else math.nan, counts and (idle or undamaged))
        # After MD a cascade may have left nothing, and before MD the damage may be older. The next frame tells.
        unsure = before_md or undamaged or (hints.between_runs and frame.step == 0 and not has_pairs(frame))
        is_next = (counts or one_cascade) and reading == self._counter.counted + 1
        self.dose_is_open = unsure and is_next and not idle and frame.status == "ok"
        return idle

    def _start_counting(self, reading: float, before_firing: bool) -> None:
        runs_on = reading == self._earlier_count + 1 or (before_firing and reading == self._earlier_count > 1)
        if reading > 1 and not runs_on and not math.isnan(self._earlier_count) and reading != self._earlier_count:
            message = (
                f"A new trial begins with {reading:g} cascades. If that counter numbers the trials, give cascades=1."
            )
            warnings.warn(message, SavibWarning, stacklevel=1)
        self._counter = Counter(counted=self._earlier_count if runs_on else 0.0)

    def _with_dose(self, frame: Frame, options: Options, idle: bool) -> Frame:
        cascade, reading = Cascade.of(options), number(options.cascades)
        # In a failed frame a variable may be unread. The next frame makes up for it.
        if not any(isinstance(value, str) for value in (options.pka_energy, options.displacement_energy)):
            atoms = frame.atoms if frame.atoms > 0 else self.last.atoms if self.last else math.nan
            self._dose = self._dose.advanced(self._counter.fired(reading, idle), cascade, options, atoms)
        source = math.nan if options.cascades is None else self._counter.reading
        frame = replace(frame, source_cascades=source, **vars(self._dose.shown(options)), **vars(cascade))
        return flagged(frame, "not_fired") if self._counter.is_ahead and idle else frame


def last_known(values: np.ndarray) -> float:
    return float(np.r_[np.nan, values[~np.isnan(values)]][-1])
