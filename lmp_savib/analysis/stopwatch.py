"""Measures the wall time that each stage of a frame takes."""

import time
from typing import Any

import numpy as np

from lmp_savib.frame import STAGES


class Stopwatch:
    """A stopwatch adds up the seconds of each of the frame's ``STAGES``, and of the ranks' survey of the lines."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys((*STAGES, "survey"), 0.0)
        self._last = time.perf_counter()

    def lap(self, stage: str) -> None:
        """Add the time since the last lap to ``stage``."""
        now = time.perf_counter()
        self.seconds[stage], self._last = self.seconds[stage] + now - self._last, now

    def columns(self) -> dict[str, Any]:
        """Return the frame's columns of times. The run file counts the survey as a part of the stage "loops"."""
        seconds = self.seconds | {"loops": self.seconds["loops"] + self.seconds["survey"]}
        by_stage = np.array([seconds[stage] for stage in STAGES], np.float32)
        return {"seconds": by_stage, "line_seconds": float(np.float32(seconds["survey"]))}
