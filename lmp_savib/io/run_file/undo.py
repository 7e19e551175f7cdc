"""A copy of a run as it stood before one of its jobs, with the frames that later jobs superseded shown again.

To make that possible, each job notes in its provenance which frames its start has undone.
"""

import contextlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from lmp_savib.errors import OptionError, StoreError

from .reader import Run, whole_frame
from .snapshot import Snapshot, with_retries
from .upgrade import rewrite

SUPERSEDED = "superseded"  # the key in a job's provenance for the frames that its start undid, as "3-7 12-15"


def note_superseded(provenance: str, indices: np.ndarray | None) -> str:
    """Return a job's JSON ``provenance`` with a note of the rising ``indices`` of the frames that it undid."""
    if indices is None:
        return provenance
    ranges = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    text = " ".join(f"{each[0]}-{each[-1]}" for each in ranges)
    return json.dumps(json.loads(provenance) | {SUPERSEDED: text})


def copy_before_job(path: Path, job: int) -> str:
    """Copy a run as it stood before the job with this number into a new file, and return in words what was done.

    The file at ``path`` is only read, so a job may be writing it.
    """
    target = path.with_name(f"{path.stem}.before-{job}{path.suffix}")
    with Run(path, superseded=True) as run:
        if not 0 < job < len(run.jobs):
            choice = f"Give a number from 1 to {len(run.jobs) - 1}" if run.jobs[1:] else "It has had only one"
            raise OptionError(f"{path} has no job {job} with frames before it. {choice}; jobs count from 0.")
        if target.exists():
            raise StoreError(f"{target}, where the copy would go, exists. Move that away.")
        superseded = _superseded_before_job(run, job)
        with contextlib.closing(with_retries(path, lambda: Snapshot(path))) as snapshot:
            creator, jobs = snapshot.creator(), snapshot.jobs()[:job]
        earlier = (replace(whole_frame(run, place), superseded=flag) for place, flag in enumerate(superseded.tolist()))
        try:
            rewrite(target, creator, jobs, earlier)
        except OSError as error:
            raise StoreError(f"Cannot write {target}: {error.strerror}. Copy {path} to a folder with room.") from None
    return f"{target} holds the run as it stood before job {job}. {path} was left as it is."


def _superseded_before_job(run: Run, job: int) -> np.ndarray:
    """Return for each frame of the jobs before ``job`` whether it was superseded before that job began."""
    frames = run.frames
    superseded = frames["superseded"][frames["job"] < job]
    for later in run.jobs[job:]:
        for text in later["provenance"].get(SUPERSEDED, "").split():
            first, last = map(int, text.split("-"))
            superseded[first : last + 1] = False
    return superseded
