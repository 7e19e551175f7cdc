"""The lock that allows each run file only one writer.

It is a file of its own beside the run file, so that no reader can ever be in a writer's way.
"""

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

# A holder on another machine counts as dead once its lock file has not been touched for this long.
SILENCE_SECONDS = 20.0
HEARTBEATS_IN_SILENCE = 4  # so many heartbeats fall into that time, so that one late beat does not cost the lock
LOOKS_IN_SILENCE = 40  # a waiting job looks for a heartbeat so often in that time, and so is refused soon after one
# Without flock, a job waits this long after it has signed the lock file, to see whether another has signed it too.
SIGNING_SECONDS = 0.2
_START_TIME_FIELD = 18  # in /proc/PID/stat, counted from 0 after the process's state


class WriterLock:
    """A writer lock is held by the one process that may write a run file.

    It uses flock where that works, and otherwise the holder's *signature* in the lock file: its host, process and start
    time. A holder on another machine cannot be asked whether it lives. It is given time to show a heartbeat, and should
    it wake after that, ``is_ours`` tells it that the file is no longer its own.
    """

    def __init__(self, run_path: Path) -> None:
        """Take the lock, or raise a StoreError that names the process which has it."""
        self._run_path = run_path
        self._path = _lock_path(run_path)
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "started": _start_time(os.getpid())}
        self._signature = json.dumps(holder | {"token": uuid.uuid4().hex}).encode()
        self._descriptor, has_flock = self._open()
        try:
            if self._holder_lives(has_flock):
                raise self._refusal()
            os.pwrite(self._descriptor, self._signature, 0)
            os.ftruncate(self._descriptor, len(self._signature))
            if not has_flock:  # of several that sign at once, the last one wins
                os.fsync(self._descriptor)
                time.sleep(SIGNING_SECONDS)
                if _read_signature(self._path) != self._signature:
                    raise self._refusal()
            self._heartbeat = Heartbeat(self._descriptor, SILENCE_SECONDS / HEARTBEATS_IN_SILENCE)
        except BaseException:
            if not _read_signature(self._path):
                self._path.unlink(missing_ok=True)
            os.close(self._descriptor)
            raise

    def is_ours(self) -> bool:
        """Return False if another writer has taken the file over. A lock file that is merely gone does not count."""
        return _read_signature(self._path) in (self._signature, b"")

    def release(self) -> None:
        """Give the lock up, and delete its file unless another writer has signed it."""
        self._heartbeat.stop()
        with contextlib.suppress(OSError):
            if _read_signature(self._path) == self._signature:
                self._path.unlink()
        os.close(self._descriptor)

    def _open(self) -> tuple[int, bool]:
        """Open and flock the lock file. Return its descriptor, and whether the file system has flock at all."""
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

    def _holder_lives(self, has_flock: bool) -> bool:
        """Return whether the lock file's last signer lives. On another machine, wait for its heartbeat.

        ``has_flock`` says that the system has granted us the lock, which proves that no process of this machine holds
        it.
        """
        holder = _read_holder(self._path)
        if not holder:
            return False
        if holder["host"] == socket.gethostname():
            return not has_flock and bool(holder_lives(self._run_path))
        # Even a lock that was granted proves nothing here: some mounts keep their locks to each machine.
        renewed = os.fstat(self._descriptor).st_mtime
        deadline = time.monotonic() + SILENCE_SECONDS  # however old it looks: the machines' clocks may differ
        while time.monotonic() < deadline:
            time.sleep(SILENCE_SECONDS / LOOKS_IN_SILENCE)
            _read_signature(self._path)  # NFS fetches a file's times when it is opened
            if os.fstat(self._descriptor).st_mtime != renewed:
                return True
        return False

    def _refusal(self) -> StoreError:
        """Return the error that says who is writing the file, and what the user can do."""
        holder = _read_holder(self._path)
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
    """Return whether a living process holds a run file's lock, without touching that lock.

    The answer is None if the holder is, or was, on another machine.
    """
    holder = _read_holder(_lock_path(run_path))
    if not holder:
        return False
    return _start_time(holder["pid"]) == holder["started"] if holder["host"] == socket.gethostname() else None


def _lock_path(run_path: Path) -> Path:
    """Return the path of a run file's lock file."""
    return run_path.with_name(run_path.name + ".lock")


def _read_signature(path: Path) -> bytes:
    """Return the bytes of a lock file, which are empty if it cannot be read."""
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _read_holder(path: Path) -> dict[str, Any]:
    """Return ``host``, ``pid`` and ``started`` from a lock file, or an empty dict if it has no valid signature."""
    try:
        holder = json.loads(_read_signature(path))
        return {"host": str(holder["host"]), "pid": int(holder["pid"]), "started": str(holder["started"])}
    except (ValueError, TypeError, KeyError):
        return {}


def _start_time(pid: int) -> str | None:
    """Return a process's start time, which tells it from a later one with its number, or None if it is dead.

    On a system without /proc, the result for a living process is an empty string.
    """
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return None if state == "Z" else fields[_START_TIME_FIELD]  # a zombie is dead
    except OSError:
        pass
    try:  # a system without /proc
        os.kill(pid, 0)
    except ProcessLookupError:
        return None
    except PermissionError:
        pass
    return ""
