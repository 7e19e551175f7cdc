"""Finishing a write that a kill cut short, updating an old layout, and saving what is left of a damaged file."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ..errors import StoreError
from ..frame import Frame
from .appender import can_append
from .journal import JournalledFile
from .layout import STORED
from .lock import WriterLock
from .reader import Run
from .snapshot import HDF5_ERRORS, DamagedFileError, Job, Snapshot, T, patiently
from .writer import Writer, create


def repair(path: Path) -> str:
    """Returns what was found and done, in words. It is safe against a kill, and refused while a job writes."""
    with contextlib.suppress(*HDF5_ERRORS):
        Snapshot(path).close()  # a file that is not ours gets no lock file beside it
    real = Path(os.path.realpath(path))
    try:
        lock = WriterLock(real)
        try:
            with Run(real, superseded=True) as run:
                frames = sum(1 for _ in run)  # reads every row
            return f"{path} holds {frames} frames. {_mend(real)}"
        except DamagedFileError:
            return _salvage(path)
        finally:
            lock.release()
    except OSError as error:
        raise StoreError(f"Cannot repair {path}: {error.strerror}. Copy it to a writable folder with room.") from None


def _mend(path: Path) -> str:
    snapshot = patiently(path, lambda: Snapshot(path, "r+"))
    try:
        done = "A write that was cut short is now finished." if snapshot.disk.interrupted else "Nothing was wrong."
        snapshot.disk.finish()
        if all(can_append(snapshot.dataset(name), table) for name, table in STORED.items()):
            return done
        unknown = [name for name in snapshot.file if name not in (*STORED, "jobs")]
        for name, table in STORED.items():
            if (dataset := snapshot.dataset(name)) is not None:
                unknown += [f"{name}.{c}" for c in dataset.dtype.names if c not in (table.dtype.names or ())]
        if unknown:
            raise StoreError(
                f"{path} holds {', '.join(unknown)}, which this lmp-savib does not know and would lose. "
                "Upgrade lmp-savib, or go on in a new file."
            )
        frames = map(snapshot.frame, snapshot.rows("frames", 0, snapshot.length))
        rewrite(path, snapshot.creator(), snapshot.jobs(), frames)
        return "It now has this release's layout."
    finally:
        snapshot.close()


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


def rewrite(path: Path, creator: Job, jobs: Iterable[Job], frames: Iterable[Frame]) -> int:
    """Put a whole run file in the place of ``path``, in one step. Returns its number of frames."""
    draft = path.with_name(path.name + ".new")
    create(draft, creator)
    try:
        with contextlib.closing(Writer(draft)) as writer:
            for job in jobs:
                writer.add_job(job)
            for frame in frames:
                writer.append(frame)
                writer.commit()
            writer.commit()
            writer.sync()
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return len(writer)
