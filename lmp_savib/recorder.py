"""Gives each frame its place in the run (index, time, dose, loop ids) and stores it."""

import math
import shlex
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from .errors import SavibWarning, StoreError
from .frame import STAGES, Frame
from .history.clock import Hints
from .history.dose import check_dose_options, number
from .history.identity import crystal_difference
from .history.rewind import frames_that_stand, may_have_started_over
from .history.timeline import Timeline
from .options import Options
from .store.outbox import Outbox
from .store.reader import Run
from .store.undo import note_superseded
from .store.writer import describe_job


class Recorder:
    """Opens or creates the run file at once; with no path it keeps the history only.

    An existing file is replaced if ``options.overwrite``, continued if ``resume``, and otherwise refused.
    """

    def __init__(self, path: str | Path | None, options: Options, provenance: dict[str, str], *, resume: bool) -> None:
        self._options = options
        self._job = describe_job(options, provenance)
        self._outbox = None
        if path is not None:
            self._outbox = Outbox(Path(path), self._job, resume=resume, overwrite=options.overwrite)
        self._first_index = self._index = self._outbox.first_index if self._outbox else 0
        self._timeline = Timeline()
        self._failed_before_check: list[tuple[Frame, Options, Hints]] = []
        self._closed = False

    @property
    def write_error(self) -> str | None:
        """Why frames are not reaching the file at present."""
        return self._outbox.error if self._outbox else None

    @property
    def frames_before(self) -> int:
        """How many frames earlier jobs had put in the file."""
        return self._first_index

    def record(
        self,
        frame: Frame,
        options: Options,
        *,
        began: int | None = None,
        restarted: bool = False,
        keeps_time: bool | None = None,
    ) -> Frame:
        """Complete the frame and store it. ``options`` has its variables resolved; Hints explains the keywords."""
        if self._closed:
            raise StoreError("The run file has been closed; no more frames can be added to it.")
        started = time.perf_counter()
        hints = Hints(began, restarted, keeps_time)
        frame = replace(frame, job=self._outbox.job_index if self._outbox else 0, superseded=False)
        resuming = 0 < self._first_index == self._index
        if frame.status == "failed":
            if resuming:  # it cannot show that this is the file's crystal, so it waits for a frame that can
                self._failed_before_check.append((frame, options, hints))
                return replace(frame, index=self._index + len(self._failed_before_check) - 1)
            return self._append(frame, options, hints, started)
        check_dose_options(options)
        superseded = self._rejoin(frame, options, hints, resuming) if resuming or restarted else None
        for failed, its_options, its_hints in self._failed_before_check:
            self._append(failed, its_options, replace(its_hints, restarted=resuming), started, superseded)
            resuming, superseded = False, None
        self._failed_before_check.clear()
        return self._append(frame, options, replace(hints, restarted=restarted or resuming), started, superseded)

    def close(self) -> None:
        self._closed = True
        if self._outbox:
            self._outbox.close()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type and self._outbox and self._outbox.created and not self._index and not self._closed:
            self._outbox.path.unlink(missing_ok=True)  # an empty file would only be in the way of the next try
        self.close()

    def _append(
        self, frame: Frame, options: Options, hints: Hints, started: float, superseded: np.ndarray | None = None
    ) -> Frame:
        frame = self._timeline.extend(frame, options, hints)
        every = 1 if isinstance(options.sites_every, str) else options.sites_every
        frame = replace(
            frame,
            index=self._index,
            wall_time=time.time() if math.isnan(frame.wall_time) else frame.wall_time,
            seconds=frame.seconds.copy(),
            sites=frame.sites if every and not self._index % every else frame.sites[:0].copy(),
        )
        finished = time.perf_counter()
        frame.seconds[STAGES.index("history")] = finished - started
        if self._outbox:
            job = self._describe_job(options, superseded) if self._index == self._first_index else None
            # A row cannot hold the time that its own writing takes, so it holds that of the frame before.
            frame.seconds[STAGES.index("write")] = self._outbox.seconds
            self._outbox.send(frame, job, superseded)
            frame = replace(frame, seconds=np.append(frame.seconds[:-1], np.float32(self._outbox.seconds)))
        self._index += 1
        return frame

    def _describe_job(self, resolved: Options, superseded: np.ndarray | None) -> tuple[str, str]:
        """The counters keep their variables' names, since each frame holds their values."""
        options = replace(resolved, cascades=self._options.cascades, dose=self._options.dose)
        return describe_job(options, {})[0], note_superseded(self._job[1], superseded)

    def _rejoin(self, frame: Frame, options: Options, hints: Hints, new_job: bool) -> np.ndarray | None:
        """Take up the file's history where ``frame`` follows on it. Returns the indices of the frames after that."""
        if self._outbox is None or self._outbox.error or not self._index:
            return None
        frame = replace(frame, source_cascades=number(options.cascades), source_dose=number(options.dose))
        with Run(self._outbox.path) as run:
            past = run.frames
            if new_job:
                _check_crystal(run, frame, options)
            standing = frames_that_stand(past, run.__getitem__, frame, hints, new_job=new_job)
            if new_job or standing < len(past):
                self._timeline = Timeline.after(past[:standing], run.__getitem__, int(past["next_loop_id"].max()))
            if news := _rejoining_news(run, frame, standing, new_job):
                warnings.warn(news, SavibWarning, stacklevel=3)
        return past["index"][standing:] if standing < len(past) else None


def _rejoining_news(run: Run, frame: Frame, standing: int, new_job: bool) -> str | None:
    """What the user must know if ``frame`` does not plainly follow on the end of the run."""
    past, name = run.frames, run.path.name
    undo = f"lmp-savib repair {shlex.quote(str(run.path))} --before-job {frame.job}"
    if new_job and not standing:
        return (
            f"This job starts over, so all {len(past)} frames of {name} are marked as superseded. They are kept: "
            f"'{undo}' copies them to a file of their own. Give each trial its own file."
        )
    if standing < len(past):
        return (
            f"Step {frame.step} follows from an earlier state than the end of {name}. Its last {len(past) - standing} "
            f"frames, from frame {past['index'][standing]} at step {past['step'][standing]}, are kept but marked as "
            "superseded."
        )
    if new_job and may_have_started_over(past, run.__getitem__, frame):
        return (
            f"Dose and time go on from the end of {name}, but step {frame.step} does not show the vacancies that it "
            "ended with. If this job began with a new crystal, its dose is too high: run it with another file name, "
            f"and '{undo}' copies out the earlier run."
        )
    return None


def _check_crystal(run: Run, frame: Frame, options: Options) -> None:
    known = np.flatnonzero(run.frames["status"] != "failed")
    if not len(known):
        return
    # A crystal that was strained during the run may come back from a checkpoint in an earlier shape.
    samples = np.unique(known[np.linspace(0, len(known) - 1, 8).astype(int)])
    differences = [crystal_difference(run[int(place)], frame) for place in samples]
    difference = differences[-1] if all(differences) else None
    if options.element and run.options.element not in (None, options.element):
        difference = difference or f"it is {run.options.element} and this one is {options.element}"
    if difference:
        raise StoreError(
            f"{run.path} holds a run of another crystal: {difference}. It was left as it is; "
            "give another name, or the option overwrite to replace it."
        )
