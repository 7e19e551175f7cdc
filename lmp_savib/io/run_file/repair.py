"""The work of ``lmp-savib repair``.

It finishes a write that a kill has cut short, updates an old layout, or saves what is left of a damaged file.
"""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from lmp_savib.errors import StoreError

from .journal import JournalledFile
from .lock import WriterLock
from .reader import Run, whole_frame
from .snapshot import HDF5_ERRORS, DamagedFileError, Snapshot, T, with_retries
from .upgrade import rewrite, upgrade

_ANY_LENGTH = 1 << 60  # bytes, more than the header of any run file can claim


def repair(path: Path) -> str:
    """Check every frame of a run file, mend what can be mended, and return in words what was found and done.

    A repair is safe against a kill, and is refused while a job writes the file.
    """
    with contextlib.suppress(*HDF5_ERRORS):
        Snapshot(path).close()  # a file that is not ours gets no lock file beside it
    real = Path(os.path.realpath(path))
    try:
        lock = WriterLock(real)
        try:
            with Run(real, superseded=True) as run:
                for place in range(len(run)):
                    whole_frame(run, place)  # reads every row
            return f"{path} holds {len(run)} frames. {_mend(real)}"
        except DamagedFileError:
            return _salvage(path)
        finally:
            lock.release()
    except OSError as error:
        raise StoreError(f"Cannot repair {path}: {error.strerror}. Copy it to a writable folder with room.") from None


def _mend(path: Path) -> str:
    """Finish a readable file's last commit, update its layout, and return a sentence on what was needed."""
    with contextlib.closing(with_retries(path, lambda: Snapshot(path, "r+"))) as snapshot:
        done = "A write that was cut short is now finished." if snapshot.disk.interrupted else "Nothing was wrong."
        snapshot.disk.finish()
    return "It now has this release's layout." if upgrade(path) else done


class _CutFile(JournalledFile):
    """A cut file claims to be long enough for HDF5 to open it, and fails only where bytes are really missing."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor)
        self.truncate(_ANY_LENGTH)

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        """Fill ``buffer``, or raise an OSError if the file ends before it is full."""
        if self.tell() + len(buffer) > self.size_on_disk:
            raise OSError("the file ends here")
        return super().readinto(buffer)


def _salvage(path: Path) -> str:
    """Copy the readable first frames of a damaged file into a new one, and return in words what was saved.

    Rows never move and only point backwards, so a file's beginning holds its first frames in full.
    """
    target = path.with_name(f"{path.stem}.salvaged{path.suffix}")
    if target.exists():
        raise StoreError(f"{path} is damaged, and {target}, where its whole frames would go, exists. Move that away.")
    snapshot = _open_cut(path)
    try:
        jobs = _while_readable(snapshot.job, len(snapshot.jobs_dataset))
        frames = _while_readable(lambda i: snapshot.frame(snapshot.rows("frames", i, i + 1)[0]), snapshot.length)
        saved = rewrite(target, snapshot.creator(), jobs, frames)
    finally:
        snapshot.close()
    return (
        f"{path} is damaged, and was left as it is. {target} holds the first {saved} of its {snapshot.length} frames."
    )


def _open_cut(path: Path) -> Snapshot:
    """Open a file whose end may be missing. Raise a StoreError if not even its headers can be read."""
    try:
        snapshot = Snapshot(path, "r", _CutFile)
        snapshot.creator()
    except HDF5_ERRORS:
        raise StoreError(f"{path} is damaged at its very beginning, so no frame can be saved. Copy it again.") from None
    return snapshot


def _while_readable(read: Callable[[int], T], count: int) -> Iterator[T]:
    """Yield ``read(0)``, ``read(1)`` and so on, ``count`` times or until HDF5 fails."""
    with contextlib.suppress(*HDF5_ERRORS):
        yield from map(read, range(count))
