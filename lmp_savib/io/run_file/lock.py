"""One writer for each run file. The lock is a file beside it, so that no reader can ever be in a writer's way."""

import contextlib
import errno
import fcntl
import json
import os
import socket
import time
import uuid
from pathlib import Path
from typing import Any

from lmp_savib.errors import StoreError

from .heartbeat import Heartbeat

# A holder on another machine counts as dead once it has missed four heartbeats.
SILENCE_SECONDS = 20.0
# Between the creation of a lock file and its owner's signature.
SIGNING_SECONDS = 0.2


class WriterLock:
    """Uses flock where that works, and otherwise the holder's signature in the file: host, process and start time.

    A holder on another machine cannot be asked whether it lives. It is given time to show itself, and should it wake
    after that, ``is_ours`` tells it that the file is no longer its own.
    """

    def __init__(self, run_path: Path) -> None:
        self._run_path = run_path
        self._path = _lock_path(run_path)
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "started": _start_time(os.getpid())}
        self._signature = json.dumps(holder | {"token": uuid.uuid4().hex}).encode()
        self._descriptor, locked = self._open()
        try:
            if self._holder_lives(locked):
                raise self._refusal()
            os.pwrite(self._descriptor, self._signature, 0)
            os.ftruncate(self._descriptor, len(self._signature))
            if not locked:  # of several that sign at once, the last one wins
                os.fsync(self._descriptor)
                time.sleep(SIGNING_SECONDS)
                if _read(self._path) != self._signature:
                    raise self._refusal()
            self._heartbeat = Heartbeat(self._descriptor, SILENCE_SECONDS / 4)
        except BaseException:
            if not _read(self._path):
                self._path.unlink(missing_ok=True)
            os.close(self._descriptor)
            raise

    def is_ours(self) -> bool:
        """False if another writer has taken the file over."""
        return _read(self._path) in (self._signature, b"")

    def release(self) -> None:
        self._heartbeat.stop()
        with contextlib.suppress(OSError):
            if _read(self._path) == self._signature:
                self._path.unlink()
        os.close(self._descriptor)

    def _open(self) -> tuple[int, bool]:
        """The lock file's descriptor, and whether the file system has locks."""
        while True:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    return descriptor, False
                os.close(descriptor)
                raise self._refusal() from None
            if os.fstat(descriptor).st_nlink:  # otherwise its holder has just released it
                return descriptor, True
            os.close(descriptor)

    def _holder_lives(self, locked: bool) -> bool:
        holder = _holder(self._path)
        if not holder:
            return False
        if holder["host"] == socket.gethostname():
            return not locked and bool(holder_lives(self._run_path))
        # Even a lock that was granted proves nothing here: some mounts keep their locks to each machine.
        renewed = os.fstat(self._descriptor).st_mtime
        deadline = time.monotonic() + SILENCE_SECONDS  # however old it looks: the machines' clocks may differ
        while time.monotonic() < deadline:
            time.sleep(SILENCE_SECONDS / 40)
            _read(self._path)  # NFS fetches a file's times when it is opened
            if os.fstat(self._descriptor).st_mtime != renewed:
                return True
        return False

    def _refusal(self) -> StoreError:
        holder = _holder(self._path)
        who = f"process {holder['pid']} on {holder['host']}" if holder else "another process"
        if holder.get("pid") == os.getpid() and holder["host"] == socket.gethostname():
            cause = "That is this very process: close the first Monitor, or give each its own file."
        else:
            cause = (
                "Either the job was sent twice, or mpirun belongs to another MPI than LAMMPS and has started "
                "separate serial runs. Stop the other job, use the matching mpirun, or give each run its own file."
            )
        return StoreError(f"{self._run_path} is already being written by {who}. {cause}")


def holder_lives(run_path: Path) -> bool | None:
    """Without touching the lock. None if the holder is on another machine."""
    holder = _holder(_lock_path(run_path))
    if not holder:
        return False
    return _start_time(holder["pid"]) == holder["started"] if holder["host"] == socket.gethostname() else None


def _lock_path(run_path: Path) -> Path:
    return run_path.with_name(run_path.name + ".lock")


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _holder(path: Path) -> dict[str, Any]:
    try:
        holder = json.loads(_read(path))
        return {"host": str(holder["host"]), "pid": int(holder["pid"]), "started": str(holder["started"])}
    except (ValueError, TypeError, KeyError):
        return {}


def _start_time(pid: int) -> str | None:
    """What tells a living process from a later one with its number; None for a dead one."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return None if state == "Z" else fields[18]
    except OSError:
        pass
    try:  # a system without /proc
        os.kill(pid, 0)
    except ProcessLookupError:
        return None
    except PermissionError:
        pass
    return ""
