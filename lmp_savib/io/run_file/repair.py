"""Finishing a write that a kill cut short, updating an old layout, and saving what is left of a damaged file."""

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


def repair(path: Path) -> str:
    """Returns what was found and done, in words. It is safe against a kill, and refused while a job writes."""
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
    with contextlib.closing(with_retries(path, lambda: Snapshot(path, "r+"))) as snapshot:
        done = "A write that was cut short is now finished." if snapshot.disk.interrupted else "Nothing was wrong."
        snapshot.disk.finish()
    return "It now has this release's layout." if upgrade(path) else done


class _CutFile(JournalledFile):
    """Claims to be long enough for HDF5 to open it, and fails only where bytes are missing."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor)
        self.truncate(1 << 60)

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        if self.tell() + len(buffer) > self.size_on_disk:
            raise OSError("the file ends here")
        return super().readinto(buffer)


def _salvage(path: Path) -> str:
    """Rows never move and only point backwards, so a file's beginning holds its first frames in full."""
    target = path.with_name(f"{path.stem}.salvaged{path.suffix}")
    if target.exists():
        raise StoreError(f"{path} is damaged, and {target}, where its whole frames would go, exists. Move that away.")
    snapshot = _open_cut(path)
    try:
        jobs = _while_whole(snapshot.job, len(snapshot.jobs_dataset))
        frames = _while_whole(lambda i: snapshot.frame(snapshot.rows("frames", i, i + 1)[0]), snapshot.length)
        saved = rewrite(target, snapshot.creator(), jobs, frames)
    finally:
        snapshot.close()
    return (
        f"{path} is damaged, and was left as it is. {target} holds the first {saved} of its {snapshot.length} frames."
    )


def _open_cut(path: Path) -> Snapshot:
    try:
        snapshot = Snapshot(path, "r", _CutFile)
        snapshot.creator()
    except HDF5_ERRORS:
        raise StoreError(f"{path} is damaged at its very beginning, so no frame can be saved. Copy it again.") from None
    return snapshot


def _while_whole(read: Callable[[int], T], count: int) -> Iterator[T]:
    with contextlib.suppress(*HDF5_ERRORS):
        yield from map(read, range(count))
