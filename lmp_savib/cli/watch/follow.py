"""Reads the little that the live view needs. It takes no lock, and reads only after the file has changed."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lmp_savib.errors import StoreError
from lmp_savib.io.run_file import reader
from lmp_savib.report.phrases import run_name

LARGEST_CPU_SHARE = 0.02  # of one core of a login node
RECENT_EVENTS = 100
STALE_SECONDS = 60  # network file systems cache a file's size and time, so those alone cannot be trusted for long


@dataclass(frozen=True)
class RunState:
    name: str
    frames: np.ndarray  # of the latest trial
    loops: np.ndarray  # of the last frame that was neither hot nor failed
    events: np.ndarray  # the most recent ones
    being_written: bool | None  # None: a job on another machine has the file, or was killed there
    ends: np.ndarray  # the last cold frame of every trial with the latest one's PKA energy
    counting_changes: list[int]  # of all trials
    grains: np.ndarray  # of the last frame that did not fail

    @property
    def mark(self) -> tuple[int, bytes, bool | None]:
        """Differs whenever there is something new to show."""
        return len(self.frames), self.frames["wall_time"][-1:].tobytes(), self.being_written


def read_state(run: reader.Run) -> RunState:
    frames, changes = run.frames, run.counting_changes
    calm = frames[frames["status"] == "ok"][::-1]
    ends = calm[np.unique(calm["trial"], return_index=True)[1]]
    ends = ends[np.isclose(ends["pka_energy"], frames["pka_energy"][-1:].sum(), equal_nan=True)]
    if len(np.unique(frames["trial"])) > 1:
        run = reader.one_trial(run, int(frames["trial"][-1]))
        frames = run.frames
    cold = np.flatnonzero(frames["status"] == "ok")
    loops = run.table("loops", int(cold[-1]) if len(cold) else slice(0))
    events = np.cumsum(frames["events_count"])
    first = np.searchsorted(events, events.max(initial=0) - RECENT_EVENTS, side="right")
    recent = run.table("events", slice(first, None))
    analysed = np.flatnonzero(frames["status"] != "failed")
    grains = run.table("grains", int(analysed[-1]) if len(analysed) else slice(0))
    return RunState(run_name(run), frames, loops, recent, run.being_written, ends, changes, grains)


class Follower:
    """The newest state of a file that may be missing, half made or replaced at any moment."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.state: RunState | None = None
        self.problem = ""
        self.rest = 0.0  # seconds to wait before the next look, at least
        self._run: reader.Run | None = None
        self._stamp: tuple[int, int, int] | None = None
        self._read_at = -np.inf

    def look(self) -> bool:
        """Whether anything changed. Raises StoreError for a file that is no run and is not becoming one."""
        before, started = self._state(), time.process_time()
        try:
            self._read_if_changed()
        except FileNotFoundError:
            self.problem = f"Waiting for {self.path}, which is not there{'' if self.state else ' yet'}."
        except OSError as error:
            if self.state is None:
                raise StoreError(f"{self.path} cannot be read: {error.strerror}. Check the path.") from None
            self.problem = f"{self.path} cannot be read at present: {error.strerror}."
        self.rest = (time.process_time() - started) / LARGEST_CPU_SHARE
        return self._state() != before

    def close(self) -> None:
        if self._run is not None:
            self._run.close()

    def _state(self) -> object:
        return self.state and self.state.mark, self.problem

    def _read_if_changed(self) -> None:
        status = self.path.stat()
        stamp = status.st_ino, status.st_size, status.st_mtime_ns
        unchanged, self._stamp = stamp == self._stamp, stamp
        fresh = unchanged and not self.problem and time.monotonic() < self._read_at + STALE_SECONDS
        if fresh and self.state and self._run is not None:
            self.state = replace(self.state, being_written=self._run.being_written)
            return
        try:
            if self._run is None:
                self._run = reader.open(self.path)
            else:
                self._run.refresh()
            self.state, self.problem, self._read_at = read_state(self._run), "", time.monotonic()
        except StoreError as error:
            if self.state is None and unchanged and status.st_size:
                raise
            self.problem = f"Waiting: {error}"
