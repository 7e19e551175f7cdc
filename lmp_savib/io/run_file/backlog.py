"""A job's hold on its run file, and the frames that wait in memory while the disk is full.

A full disk must not end a simulation. So a frame that cannot be written waits, and is tried again with the next one.
"""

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

# The memory that waiting frames may take. Above half of it new frames lose their sites and atoms, and above all of it
# every table, so that a full disk does not also use up the job's memory.
BACKLOG_BYTES = 128 * 1024**2
_WAITING_NOTE = " Frames wait in memory and are written once there is room."


@dataclass(frozen=True, eq=False)
class Amendment:
    """An amendment gives new values to some columns of frames that are stored already."""

    indices: np.ndarray  # (N,) the Frame.index of each
    values: dict[str, float]  # by column; all these frames get the same


class Backlog:
    """A backlog holds the lock on a run file, and queues the frames on their way into it.

    Attributes:
        path: The file, with links resolved.
        created: Whether this job has made the file.
        job_index: This job's row among the file's jobs.
        first_index: How many frames the file held before this job.
        earlier_element: The element of the file's last job before this one, if it is known.
    """

    def __init__(self, path: Path, job: Job, *, resume: bool, overwrite: bool) -> None:
        """Lock the file, and create it or check that it can be continued. Raise a StoreError if that fails."""
        self.path = Path(os.path.realpath(path))
        self.error: str | None = None  # why frames are not reaching the file at present
        self.seconds = 0.0  # how long the last ``send`` took
        self._name = path  # as the user gave it, for messages
        self._waiting: deque[tuple[Frame, Job | None, list[Amendment]]] = deque()
        self._writer: Writer | None = None  # opened for the first frame, so that a file that is refused stays as it is
        self._waiting_bytes = 0
        self._uncommitted = 0  # 1 while the writer holds a frame that the disk has not taken
        try:
            if self.path.exists() and not self.path.is_file():
                raise StoreError(f"{path} is not a regular file; give a file name such as run.h5.")
            self._lock = WriterLock(self.path)
            self._unlock = weakref.finalize(self, self._lock.release)
            try:
                self.created = self._create_if_needed(job, resume, overwrite)
                self.job_index, self.first_index, self.earlier_element = with_retries(self.path, self._read_end_of_file)
            except BaseException:
                self._unlock()
                raise
        except OSError as error:
            raise StoreError(
                f"Cannot write {path}: {error.strerror}. Give a path in a folder that exists, is writable and has room."
            ) from None

    def _read_end_of_file(self) -> tuple[int, int, str | None]:
        """Return how many jobs and frames the file holds, and the element of its last job."""
        with contextlib.closing(Snapshot(self.path, "r+")) as snapshot:
            needs_upgrade(self.path, snapshot)  # only for its error, so that such a file is refused at once
            jobs = snapshot.jobs()
            element = json.loads(jobs[-1][0]).get("element") if jobs else None
            return len(jobs), snapshot.length, element

    def _create_if_needed(self, job: Job, resume: bool, overwrite: bool) -> bool:
        """Create the file unless it is to be continued, and return whether it was created."""
        if overwrite or not self.path.exists() or not self.path.stat().st_size:
            create(self.path, job)
            return True
        if not resume:
            raise StoreError(f"{self._name} exists already. Give another name, or the option overwrite to replace it.")
        return False

    def chunks_of(self, frame: Frame) -> list[Chunk]:
        """Return the chunks that sending the frame would compress. There are none until the file is being written."""
        return self._writer.chunks_of(frame) if self._writer is not None and not self.error else []

    def send(self, frame: Frame, job: Job | None, amendments: list[Amendment], packed: Packed | None = None) -> None:
        """Store a frame in one commit, with its ``job`` if that is new or changed, and ``amendments`` to earlier ones.

        If the disk refuses, this does not raise. It sets ``error``, and the frame waits for the next call. ``packed``
        may hold some of the frame's chunks, compressed already.
        """
        started = time.perf_counter()
        frame = self._cut_to_fit(frame)
        self._waiting.append((frame, job, amendments))
        self._waiting_bytes += _table_bytes(frame)
        self._flush(packed)
        self.seconds = time.perf_counter() - started

    def close(self) -> None:
        """Try once more to write the waiting frames, release the file, and warn of any that are lost."""
        if not self._unlock.alive:
            return
        try:
            self._flush()
        finally:
            if self._writer is not None:
                self._writer.close()
            self._unlock()
        if self.loss:
            warnings.warn(self.loss, SavibWarning, stacklevel=2)

    @property
    def loss(self) -> str:
        """A sentence on the frames that have not reached the file. It is empty if all have."""
        lost = len(self._waiting) + self._uncommitted
        cause = (self.error or "").removesuffix(_WAITING_NOTE)
        return f"The last {lost} frames never reached {self._name}. {cause}" if lost else ""

    def _cut_to_fit(self, frame: Frame) -> Frame:
        """Return the frame without the tables for which the waiting frames have left no memory."""
        if self._waiting_bytes > BACKLOG_BYTES:
            empty: dict[str, Any] = {table.name: table.empty() for table in TABLES}
            failed = replace(frame, status="failed", note="", flags=("failed",), kept_atoms=0, **empty)
            return flagged(failed, "tables_lost")
        if self._waiting_bytes > BACKLOG_BYTES / 2:
            return without_sites(flagged(without_atoms(frame), "atoms_lost") if frame.kept_atoms else frame)
        return frame

    def _flush(self, packed: Packed | None = None) -> None:
        """Commit the waiting frames one by one. At the first failure, stop and say why in ``error``."""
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
            self.error = f"Cannot write to {self._name}: {error.strerror or error}.{_WAITING_NOTE}"
        except StoreError as error:
            self.error = f"{error} No more frames are written to it."

    def _stage(
        self, writer: Writer, frame: Frame, job: Job | None, amendments: list[Amendment], packed: Packed | None
    ) -> None:
        """Hand a frame that has left the queue to the writer, which holds it in memory until a commit succeeds."""
        self._waiting_bytes -= _table_bytes(frame)
        if job is not None:
            writer.put_job(self.job_index, job)
        for amendment in amendments:
            writer.amend(amendment.indices, amendment.values)
        writer.append(replace(frame, index=len(writer)), packed)
        self._uncommitted = 1


def _table_bytes(frame: Frame) -> int:
    """Return how many bytes of memory a frame's tables take."""
    return sum(getattr(frame, table.name).nbytes for table in TABLES)
