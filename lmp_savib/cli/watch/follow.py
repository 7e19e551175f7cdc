"""Reads the little that the live view needs from a run file.

It takes no lock, so the job is never held up. It reads again only when the file has changed, or may have.
"""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lmp_savib.errors import StoreError
from lmp_savib.io.run_file import reader
from lmp_savib.report.phrases import run_name

LARGEST_CPU_SHARE = 0.02  # of one core, since a login node is shared
RECENT_EVENTS = 100  # about so many are read, which is more than a screen shows
STALE_SECONDS = 60  # network file systems cache a file's size and time, so those alone cannot be trusted for long


@dataclass(frozen=True)
class RunState:
    """A run's state is all that the live view shows of it at one moment."""

    name: str  # of the run
    frames: np.ndarray  # the latest trial's rows of the frames table
    loops: np.ndarray  # the loops of its last frame that was neither hot nor failed
    events: np.ndarray  # its most recent events
    being_written: bool | None  # None if a job on another machine has the file, or was killed there
    ends: np.ndarray  # the last frame with the status ok of each trial that has the latest one's PKA energy
    counting_changes: list[int]  # the frames, of all trials, from which on defects are counted in a new way
    grains: np.ndarray  # the grains of the last frame that did not fail

    @property
    def fingerprint(self) -> tuple[int, bytes, bool | None]:
        """A value that changes whenever there is something new to show."""
        return len(self.frames), self.frames["wall_time"][-1:].tobytes(), self.being_written


def read_state(run: reader.Run) -> RunState:
    """Read the present state of an open run."""
    frames, changes = run.frames, run.counting_changes
    latest_first = frames[frames["status"] == "ok"][::-1]
    ends = latest_first[np.unique(latest_first["trial"], return_index=True)[1]]
    ends = ends[np.isclose(ends["pka_energy"], frames["pka_energy"][-1:].sum(), equal_nan=True)]
    if len(np.unique(frames["trial"])) > 1:
        run = reader.one_trial(run, int(frames["trial"][-1]))
        frames = run.frames
    ok_places = np.flatnonzero(frames["status"] == "ok")
    loops = run.table("loops", int(ok_places[-1]) if len(ok_places) else slice(0))
    events = np.cumsum(frames["events_count"])
    first = np.searchsorted(events, events.max(initial=0) - RECENT_EVENTS, side="right")
    recent = run.table("events", slice(first, None))
    analysed = np.flatnonzero(frames["status"] != "failed")
    grains = run.table("grains", int(analysed[-1]) if len(analysed) else slice(0))
    return RunState(run_name(run), frames, loops, recent, run.being_written, ends, changes, grains)


class Follower:
    """A follower holds the newest state of a run file that may be missing, half made or replaced at any moment."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.state: RunState | None = None
        self.problem = ""  # why the file cannot be read at present
        self.rest = 0.0  # seconds to wait before the next look, at least
        self._run: reader.Run | None = None
        self._stamp: tuple[int, int, int] | None = None  # the file's inode, size and time at the last look
        self._read_at = -np.inf

    def look(self) -> bool:
        """Bring ``state`` and ``problem`` up to date, and return whether either has changed.

        Raise a ``StoreError`` for a file that is no run file and is not becoming one.
        """
        before = self._fingerprint()
        started = time.process_time()
        try:
            self._read_if_changed()
        except FileNotFoundError:
            self.problem = f"Waiting for {self.path}, which is not there{'' if self.state else ' yet'}."
        except OSError as error:
            if self.state is None:
                raise StoreError(f"{self.path} cannot be read: {error.strerror}. Check the path.") from None
            self.problem = f"{self.path} cannot be read at present: {error.strerror}."
        self.rest = (time.process_time() - started) / LARGEST_CPU_SHARE
        return self._fingerprint() != before

    def close(self) -> None:
        """Close the run file, if it was opened."""
        if self._run is not None:
            self._run.close()

    def _fingerprint(self) -> object:
        """Return a value that changes whenever the state or the problem does."""
        return self.state and self.state.fingerprint, self.problem

    def _read_if_changed(self) -> None:
        """Read the state again, unless the file seems unchanged and was read a short while ago."""
        status = self.path.stat()
        stamp = status.st_ino, status.st_size, status.st_mtime_ns
        unchanged = stamp == self._stamp
        self._stamp = stamp
        fresh = unchanged and not self.problem and time.monotonic() < self._read_at + STALE_SECONDS
        if fresh and self.state and self._run is not None:
            self.state = replace(self.state, being_written=self._run.being_written)
            return
        try:
            if self._run is None:
                self._run = reader.open(self.path)
            else:
                self._run.refresh()
            self.state = read_state(self._run)
            self.problem = ""
            self._read_at = time.monotonic()
        except StoreError as error:
            if self.state is None and unchanged and status.st_size:  # it never was a run, and nothing is writing it
                raise
            self.problem = f"Waiting: {error}"
