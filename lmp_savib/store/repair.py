"""Mending a run file for programs other than ours, and bringing one to this release's layout."""

import os
from pathlib import Path

from ..errors import StoreError
from .appender import can_append
from .layout import STORED
from .lock import WriterLock
from .reader import Run
from .snapshot import Snapshot, patiently
from .writer import Writer, create


def repair(path: Path) -> str:
    """Returns what was done, in words. Like any write, it is safe against a kill and refused while a job writes."""
    patiently(path, lambda: Snapshot(path)).close()  # a file that is not ours gets no lock file beside it
    real = Path(os.path.realpath(path))
    try:
        lock = WriterLock(real)
        try:
            return _mend(real)
        finally:
            lock.release()
    except OSError as error:
        raise StoreError(f"Cannot repair {path}: {error.strerror}. Copy it to a writable folder with room.") from None


def _mend(path: Path) -> str:
    snapshot = patiently(path, lambda: Snapshot(path, "r+"))
    try:
        done = "A write that was cut short is now finished." if snapshot.disk.interrupted else "Nothing was wrong."
        snapshot.disk.finish(sync=True)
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
        _rewrite(path, snapshot)
        return "It now has this release's layout."
    finally:
        snapshot.close()


def _rewrite(path: Path, snapshot: Snapshot) -> None:
    draft = path.with_name(path.name + ".new")
    create(draft, snapshot.creator())
    try:
        writer = Writer(draft)
        try:
            for job in snapshot.jobs():
                writer.add_job(job)
            with Run(path, superseded=True) as run:
                for frame in run:
                    writer.append(frame)
                    writer.commit()
            writer.commit(sync=True)
        finally:
            writer.close()
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
