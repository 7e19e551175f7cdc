"""A job's hold on its run file, and the frames that wait while the disk is full."""

import os
import time
import warnings
import weakref
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SavibWarning, StoreError
from ..frame import TABLES, Frame
from .lock import WriterLock
from .snapshot import Job
from .writer import Writer, create

# While frames wait, new ones lose their sites above half of this, and all their tables above it.
BACKLOG_BYTES = 128 * 1024**2


class Outbox:
    """Opens or creates the file. ``send`` never raises for the disk's sake: it sets ``error`` and tries again later."""

    def __init__(self, path: Path, job: Job, *, resume: bool, overwrite: bool) -> None:
        self.path = Path(os.path.realpath(path))
        self.error: str | None = None
        self.seconds = 0.0  # that the last send took
        self._name = path
        self._waiting: deque[tuple[Frame, Job | None, np.ndarray | None]] = deque()
        self._waiting_bytes = 0
        self._uncommitted = 0
        try:
            if self.path.exists() and not self.path.is_file():
                raise StoreError(f"{path} is not a regular file; give a file name such as run.h5.")
            self._lock = WriterLock(self.path)
            self._unlock = weakref.finalize(self, self._lock.release)
            try:
                self.created = self._prepare(job, resume, overwrite)
                self._writer = Writer(self.path)
            except BaseException:
                self._unlock()
                raise
        except OSError as error:
            raise StoreError(
                f"Cannot write {path}: {error.strerror}. Give a path in a folder that exists, is writable and has room."
            ) from None
        self.job_index = self._writer.jobs
        self.first_index = len(self._writer)

    def _prepare(self, job: Job, resume: bool, overwrite: bool) -> bool:
        if overwrite or not self.path.exists() or not self.path.stat().st_size:
            create(self.path, job)
            return True
        if not resume:
            raise StoreError(f"{self._name} exists already. Give another name, or the option overwrite to replace it.")
        return False

    def send(self, frame: Frame, job: Job | None, supersedes: np.ndarray | None) -> None:
        """One commit adds ``frame``, its ``job`` if that is new, and marks on the frames that it ``supersedes``."""
        started = time.perf_counter()
        if self._waiting_bytes > BACKLOG_BYTES:
            empty: dict[str, Any] = {table.name: table.empty() for table in TABLES}
            frame = replace(frame, status="failed", note="Its tables were lost while the disk was full.", **empty)
        elif self._waiting_bytes > BACKLOG_BYTES / 2:
            frame = replace(frame, sites=frame.sites[:0].copy())
        self._waiting.append((frame, job, supersedes))
        self._waiting_bytes += _size(frame)
        self._flush()
        self.seconds = time.perf_counter() - started

    def close(self) -> None:
        if not self._unlock.alive:
            return
        try:
            self._flush()
        finally:
            self._writer.close()
            self._unlock()
        if lost := len(self._waiting) + self._uncommitted:
            warnings.warn(f"The last {lost} frames never reached {self._name}. {self.error}", SavibWarning, 2)

    def _flush(self) -> None:
        try:
            while self._uncommitted or self._waiting:
                if not self._lock.renew():
                    raise StoreError(f"Another job has taken {self._name} over; was this job sent twice?")
                if not self._uncommitted:
                    self._stage(*self._waiting.popleft())
                self._writer.commit()
                self._uncommitted = 0
            self.error = None
        except OSError as error:
            self.error = (
                f"Cannot write to {self._name}: {error.strerror or error}. "
                "Frames wait in memory and are written once there is room."
            )
        except StoreError as error:
            self.error = f"{error} No more frames are written to it."

    def _stage(self, frame: Frame, job: Job | None, supersedes: np.ndarray | None) -> None:
        self._waiting_bytes -= _size(frame)
        if job is not None:
            self._writer.add_job(job)
        if supersedes is not None:
            self._writer.supersede(supersedes)
        self._writer.append(replace(frame, index=len(self._writer)))
        self._uncommitted = 1


def _size(frame: Frame) -> int:
    return sum(getattr(frame, table.name).nbytes for table in TABLES)
