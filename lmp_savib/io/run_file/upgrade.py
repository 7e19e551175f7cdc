"""The rewriting of a run file of an earlier release in this release's layout, so that a job can go on in it."""

import contextlib
import shutil
from collections.abc import Iterable
from pathlib import Path

from lmp_savib.errors import StoreError
from lmp_savib.frame import Frame

from .journal import put_in_place
from .layout import STORED
from .snapshot import Job, Snapshot, with_retries
from .writer import Writer, create, has_our_layout


def needs_upgrade(path: Path, snapshot: Snapshot) -> bool:
    """Return whether a file must be rewritten before frames are added. Raise a StoreError if that would lose data."""
    if has_our_layout(snapshot):
        return False
    unknown = [name for name in snapshot.file if name not in (*STORED, "jobs")]
    for name, table in STORED.items():
        if (dataset := snapshot.dataset(name)) is not None:
            unknown += [f"{name}.{c}" for c in dataset.dtype.names if c not in (table.dtype.names or ())]
    if unknown:
        raise StoreError(
            f"{path} holds {', '.join(unknown)}, which this lmp-savib does not know and would lose. "
            "Upgrade lmp-savib, or go on in a new file."
        )
    return True


def upgrade(path: Path) -> bool:
    """Rewrite a file in this release's layout if it has another, and return whether it had.

    The caller must hold the WriterLock.
    """
    with contextlib.closing(with_retries(path, lambda: Snapshot(path))) as snapshot:
        if not needs_upgrade(path, snapshot):
            return False
        frames = map(snapshot.frame, snapshot.rows("frames", 0, snapshot.length))
        rewrite(path, snapshot.creator(), snapshot.jobs(), frames)
        return True


def rewrite(path: Path, creator: Job, jobs: Iterable[Job], frames: Iterable[Frame]) -> int:
    """Write a whole run file, and return its number of frames.

    It takes the place of ``path`` in one step, so that a kill leaves the old file. ``creator`` is the job that made the
    original.
    """
    draft = path.with_name(path.name + ".new")
    create(draft, creator)
    try:
        with contextlib.closing(Writer(draft)) as writer:
            for job in jobs:
                writer.add_job(job)
            for frame in frames:
                writer.append(frame)
                writer.commit(sync=False)
            writer.commit(sync=False)
            writer.sync()
        if path.exists():
            shutil.copymode(path, draft)
        put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    return len(writer)
