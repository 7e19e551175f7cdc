"""What a run carries from frame to frame: its clock, its dose and its loops."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..frame import Frame
from ..options import Options
from .clock import Clock, Hints
from .dose import Dose, gives_dose
from .tracking import Tracker


class Timeline:
    def __init__(self, next_loop_id: int = 0) -> None:
        self._clock = Clock()
        self._dose = Dose()
        self._tracker = Tracker(next_loop_id)
        self._atoms = math.nan
        self._time_offset = 0.0  # from the clock of a caller that keeps its own; NaN until it is known

    @classmethod
    def after(cls, past: np.ndarray, load: Callable[[int], Frame], next_loop_id: int) -> "Timeline":
        """As it was after the rows ``past`` of the frames table; ``load`` gives one of those frames in full."""
        timeline = cls(next_loop_id)
        timed = past[~np.isnan(past["time"])]
        if len(timed):
            last = timed[-1]
            steps, times = np.diff(timed["step"]), np.diff(timed["time"])
            timesteps = np.r_[last["source_time"] / max(last["step"], 1), times[steps > 0] / steps[steps > 0]]
            values = (last[name].item() for name in ("time", "step", "source_time", "source_cascades"))
            timeline._clock = Clock(*values, timestep=float(timesteps[-1]))  # type: ignore[misc]
            timeline._time_offset = math.nan
        numbers: dict[str, Any] = {f.name: _last_known(past[f.name]) for f in fields(Dose) if f.type is float}
        timeline._dose = Dose(**numbers)
        settled, hot = (np.flatnonzero(past["status"] == status)[-1:] for status in ("ok", "hot"))
        for place in sorted([*settled, *hot]):
            timeline._tracker.remember(load(int(place)))
            timeline._atoms = float(past["atoms"][place])
        return timeline

    def extend(self, frame: Frame, options: Options, hints: Hints) -> Frame:
        """The frame with its time, dose, loop ids and events."""
        frame = self._with_dose(frame, options)
        time = self._clock.advance(frame.step, frame.source_time, hints, frame.source_cascades)
        if not math.isnan(frame.time):
            if math.isnan(self._time_offset):
                self._time_offset = self._clock.time - frame.time
            time = self._clock.time = frame.time + self._time_offset
        return self._tracker.follow(replace(frame, time=time))

    def _with_dose(self, frame: Frame, options: Options) -> Frame:
        if frame.atoms > 0:
            self._atoms = frame.atoms
        if not (math.isnan(frame.cascades) and math.isnan(frame.dpa)):  # it comes from a run file
            lacks_dose = math.isnan(frame.dpa) and isinstance(options.cascades, str)
            if (options.cascades is None or lacks_dose) and not math.isnan(frame.cascades):
                options = replace(options, cascades=frame.cascades)
            if options.variables().keys() & {"cascades", "dose"} or not gives_dose(options):
                return frame
        self._dose = self._dose.advanced(options, self._atoms)
        return replace(frame, **vars(self._dose.shown(options)))


def _last_known(values: np.ndarray) -> float:
    return float(np.r_[np.nan, values[~np.isnan(values)]][-1])
