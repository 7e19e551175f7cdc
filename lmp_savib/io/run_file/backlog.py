"""A job's hold on its run file, and the frames that wait while the disk is full."""

import contextlib
import json
import os
import time
import warnings
import weakref
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lmp_savib.core.packing import Chunk, Packed
from lmp_savib.errors import SavibWarning, StoreError
from lmp_savib.frame import TABLES, Frame, without_atoms, without_sites
from lmp_savib.frame.flags import flagged

from .lock import WriterLock
from .snapshot import Job, Snapshot, with_retries
from .upgrade import needs_upgrade, upgrade
from .writer import Writer, create

# While frames wait, new ones lose their sites above half of this, and all their tables above it.
BACKLOG_BYTES = 128 * 1024**2
_WAITING = " Frames wait in memory and are written once there is room."


@dataclass(frozen=True, eq=False)
class Amendment:
    """New values in some columns of frames that are stored already."""

    indices: np.ndarray
    values: dict[str, float]


class Outbox:
    """Opens or creates the file. ``send`` never raises for the disk's sake: it sets ``error`` and tries again later."""

    def __init__(self, path: Path, job: Job, *, resume: bool, overwrite: bool) -> None:
        self.path = Path(os.path.realpath(path))
        self.error: str | None = None
        self.seconds = 0.0  # that the last send took
        self._name = path
        self._waiting: deque[tuple[Frame, Job | None, list[Amendment]]] = deque()
        self._writer: Writer | None = None  # opened for the first frame, so that a file that is refused stays as it is
        self._waiting_bytes = 0
        self._uncommitted = 0
        try:
            if self.path.exists() and not self.path.is_file():
                raise StoreError(f"{path} is not a regular file; give a file name such as run.h5.")
            self._lock = WriterLock(self.path)
            self._unlock = weakref.finalize(self, self._lock.release)
            try:
                self.created = self._prepare(job, resume, overwrite)
                self.job_index, self.first_index, self.earlier_element = with_retries(self.path, self._look)
            except BaseException:
                self._unlock()
                raise
        except OSError as error:
            raise StoreError(
                f"Cannot write {path}: {error.strerror}. Give a path in a folder that exists, is writable and has room."
            ) from None

    def _look(self) -> tuple[int, int, str | None]:
        with contextlib.closing(Snapshot(self.path, "r+")) as snapshot:
            needs_upgrade(self.path, snapshot)
            jobs = snapshot.jobs()
            return len(jobs), snapshot.length, json.loads(jobs[-1][0]).get("element") if jobs else None

    def _prepare(self, job: Job, resume: bool, overwrite: bool) -> bool:
        if overwrite or not self.path.exists() or not self.path.stat().st_size:
            create(self.path, job)
            return True
        if not resume:
            raise StoreError(f"{self._name} exists already. Give another name, or the option overwrite to replace it.")
        return False

    def chunks_of(self, frame: Frame) -> list[Chunk]:
        """Return those that sending the frame would compress, as far as is known."""
        return self._writer.chunks_of(frame) if self._writer is not None and not self.error else []

    def send(self, frame: Frame, job: Job | None, amendments: list[Amendment], packed: Packed | None = None) -> None:
        """One commit adds ``frame``, its ``job`` if that is new or changed, and ``amendments`` to earlier frames."""
        started = time.perf_counter()
        if self._waiting_bytes > BACKLOG_BYTES:
            empty: dict[str, Any] = {table.name: table.empty() for table in TABLES}
            frame = flagged(
                replace(frame, status="failed", note="", flags=("failed",), kept_atoms=0, **empty), "tables_lost"
            )
        elif self._waiting_bytes > BACKLOG_BYTES / 2:
            frame = without_sites(flagged(without_atoms(frame), "atoms_lost") if frame.kept_atoms else frame)
        self._waiting.append((frame, job, amendments))
        self._waiting_bytes += _size(frame)
        self._flush(packed)
        self.seconds = time.perf_counter() - started

    def close(self) -> None:
        if not self._unlock.alive:
            return
        try:
            self._flush()
        finally:
            if self._writer is not None:
                self._writer.close()
            self._unlock()
        if self.loss:
            warnings.warn(self.loss, SavibWarning, 2)

    @property
    def loss(self) -> str:
        lost, cause = len(self._waiting) + self._uncommitted, (self.error or "").removesuffix(_WAITING)
        return f"The last {lost} frames never reached {self._name}. {cause}" if lost else ""

    def _flush(self, packed: Packed | None = None) -> None:
        try:
            while self._uncommitted or self._waiting:
                if not self._lock.is_ours():
                    raise StoreError(f"Another job has taken {self._name} over; was this job sent twice?")
                if self._writer is None:
                    if not self.path.exists():
                        raise StoreError(f"{self.path} was deleted while this job was writing it.")
                    upgrade(self.path)
                    self._writer = Writer(self.path)
                if not self._uncommitted:
                    self._stage(self._writer, *self._waiting.popleft(), packed)
                self._writer.commit()
                self._uncommitted = 0
            self.error = None
        except OSError as error:
            self.error = f"Cannot write to {self._name}: {error.strerror or error}.{_WAITING}"
        except StoreError as error:
            self.error = f"{error} No more frames are written to it."

    def _stage(
        self, writer: Writer, frame: Frame, job: Job | None, amendments: list[Amendment], packed: Packed | None
    ) -> None:
        self._waiting_bytes -= _size(frame)
        if job is not None:
            writer.put_job(self.job_index, job)
        for amendment in amendments:
            writer.amend(amendment.indices, amendment.values)
        writer.append(replace(frame, index=len(writer)), packed)
        self._uncommitted = 1


def _size(frame: Frame) -> int:
    return sum(getattr(frame, table.name).nbytes for table in TABLES)
