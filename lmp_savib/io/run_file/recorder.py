"""Gives each frame its place in the run (trial, index, time, dose, loop ids) and stores it."""

import math
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lmp_savib.core.packing import Chunk, Packed
from lmp_savib.errors import SavibWarning, StoreError
from lmp_savib.frame import STAGES, STARTS, Frame, without_sites
from lmp_savib.frame.study_tables import USER_VALUES
from lmp_savib.observables.visibility import check_reflection
from lmp_savib.options import Options
from lmp_savib.tracking.clock import Hints
from lmp_savib.tracking.dose import check_dose_options, number
from lmp_savib.tracking.timeline import Timeline

from .backlog import Amendment, Outbox
from .placement import Placement, Resumed
from .reader import Run
from .undo import note_superseded
from .writer import describe_job

KEPT_BY_NAME = (
    "cascades",
    "dose",
    "trial",
    "start",
    "keep_atoms",
    "step",
    "time",
    "values",
    "potential_energy",
)  # of the variables: each frame holds their values


class Recorder:
    """Opens or creates the run file at once; with no path it keeps the history only.

    An existing file is replaced if ``options.overwrite``, continued if ``resume``, and otherwise refused. ``resumed``
    collects each trial's ``resume_frames`` that has been acted on, so that no later Recorder of this job does so again.
    """

    def __init__(
        self,
        path: str | Path | None,
        options: Options,
        provenance: dict[str, str],
        *,
        resume: bool,
        resumed: Resumed | None = None,
    ) -> None:
        self._options = options
        self._job = describe_job(options, provenance)
        self._outbox = None
        if path is not None:
            self._outbox = Outbox(Path(path), self._job, resume=resume, overwrite=options.overwrite)
        resumed = set() if resumed is None else resumed
        self._at = Placement(self._outbox, resumed, one_cascade_each=options.cascades == 1)
        self._unplaced: list[tuple[Frame, Options, Hints]] = []
        self._closed = self._is_checked = False
        self.packed: Packed = {}  # chunks of the next frame that other ranks have compressed
        self._first_options: Options | None = None  # as the job's row has them

    @property
    def write_error(self) -> str | None:
        """Why frames are not reaching the file at present."""
        return self._outbox.error if self._outbox else None

    @property
    def loss(self) -> str:
        """What would be lost if the job ended now, as a sentence. Empty if all frames are stored."""
        return self._outbox.loss if self._outbox else ""

    @property
    def frames_before(self) -> int:
        """How many frames earlier jobs had put in the file."""
        return self._at.first_index

    @property
    def next_index(self) -> int:
        return self._at.index + len(self._unplaced)

    @property
    def timeline(self) -> Timeline:
        """That of the last frame's trial."""
        return self._at.timeline

    def counting_changes(self) -> list[int]:
        """Those of the file as it stands; none while frames are not reaching it."""
        if self._outbox is None or self._outbox.error:
            return []
        with Run(self._outbox.path) as run:
            return run.counting_changes

    def chunks_of(self, frame: Frame, options: Options) -> list[Chunk]:
        """Return those that recording the frame would compress, so that other ranks can do it first."""
        return self._outbox.chunks_of(self._thinned(frame, options)) if self._outbox else []

    def record(self, frame: Frame, options: Options, *, same_process: bool = False, **known: Any) -> Frame:
        """Complete the frame and store it. ``options`` has its variables resolved, and ``known`` are Hints.

        ``same_process`` says that the file's last frames are this process's own, so it is no stranger's file.
        """
        started, hints = time.perf_counter(), Hints(**known)
        self._check_once(frame, options)
        resuming = 0 < self._at.first_index == self._at.index
        hints = replace(hints, restarted=hints.restarted or (resuming and not same_process))
        if frame.status == "failed" and (resuming or (self._at.index and (hints.restarted or self._unplaced))):
            self._unplaced.append((frame, options, hints))  # it cannot show which crystal this is, so it waits
            return replace(frame, index=self._at.index + len(self._unplaced) - 1)
        calls, self._unplaced = [*self._unplaced, (frame, options, hints)], []
        if frame.status != "failed" and not hints.is_live:  # a job may learn its element later
            check_dose_options(options)
        hints = replace(hints, restarted=any(each.restarted for _, _, each in calls))
        frame = self._at.place(frame, options, hints, stranger=resuming and not same_process)
        calls[-1] = frame, options, calls[-1][2]
        for place, (frame, options, its_hints) in enumerate(calls):
            frame = self._extend(frame, options, replace(its_hints, restarted=hints.restarted and not place))
            frame = self._store(frame, options, started)
        return frame

    def copy(self, frame: Frame, options: Options) -> Frame:
        """Store a frame of another run file with its own trial, time and dose. Only the loop ids are given anew."""
        started = time.perf_counter()
        self._check_once(frame, options)
        self._at.go_to(frame.trial)
        return self._store(self._at.timeline.follow(replace(frame, job=0)), options, started)

    def close(self) -> None:
        self._closed = True
        if self._outbox:
            self._outbox.close()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type and self._outbox and self._outbox.created and not self._at.index and not self._closed:
            self._outbox.path.unlink(missing_ok=True)  # an empty file would only be in the way of the next try
        self.close()

    def _check_once(self, frame: Frame, options: Options) -> None:
        """Refuse at the first frame what does not suit the crystal. Later that would only lose frames."""
        if not self._is_checked:
            self._is_checked = True
            check_reflection(frame, options)

    def _extend(self, frame: Frame, options: Options, hints: Hints) -> Frame:
        if self._closed:
            raise StoreError("The run file has been closed; no more frames can be added to it.")
        job = self._outbox.job_index if self._outbox else 0
        frame = replace(frame, index=self._at.index, job=job, trial=self._at.trial, superseded=False)
        own = [(name, number(value)) for name, value in options.values if frame.status != "failed"]
        frame = replace(
            frame, user_values=np.array(own, USER_VALUES.dtype), potential_energy=number(options.potential_energy)
        )
        before = self._at.timeline.last
        frame, too_early = self._at.timeline.extend(frame, options, hints, given=self._options)
        if too_early and before:
            undosed = {name: 0 * getattr(before, name) for name in ("cascades", "arc_dpa")}
            undosed |= {"dpa": 0 * before.dpa, "start": STARTS.index("assumed")} if options.dose is None else {}
            self._at.amendments.append(Amendment(np.array([before.index]), undosed))
        if self._at.timeline.skips_runs:
            message = "The counter of cascades goes on while LAMMPS runs no steps, as after fix halt. They add no dose."
            warnings.warn(message, SavibWarning, stacklevel=1)
        return frame

    def _thinned(self, frame: Frame, options: Options) -> Frame:
        every = 1 if isinstance(options.sites_every, str) else options.sites_every
        return frame if frame.kept_atoms or (every and not self._at.index % every) else without_sites(frame)

    def _store(self, frame: Frame, options: Options, started: float) -> Frame:
        frame = replace(
            self._thinned(frame, options),
            index=self._at.index,
            wall_time=time.time() if math.isnan(frame.wall_time) else frame.wall_time,
            seconds=frame.seconds.copy(),
        )
        frame.seconds[STAGES.index("history")] = time.perf_counter() - started
        amendments, self._at.amendments = self._at.amendments, []
        if self._outbox:
            job = self._job_row(options, amendments)
            # A row cannot hold the time that its own writing takes, so it holds that of the frame before.
            frame.seconds[STAGES.index("write")] = self._outbox.seconds
            packed, self.packed = self.packed, {}
            self._outbox.send(frame, job, amendments, packed)
            frame = replace(frame, seconds=np.append(frame.seconds[:-1], np.float32(self._outbox.seconds)))
        self._at.index += 1
        return frame

    def _job_row(self, resolved: Options, amendments: list[Amendment]) -> tuple[str, str] | None:
        """At the job's first frame, and again if its element has become known since."""
        if self._first_options is None:
            self._first_options = replace(resolved, **{name: getattr(self._options, name) for name in KEPT_BY_NAME})
            superseded = next((each.indices for each in amendments if "superseded" in each.values), None)
            self._job = self._job[0], note_superseded(self._job[1], superseded)
        elif resolved.element not in (None, self._first_options.element):
            self._first_options = replace(self._first_options, element=resolved.element)
        else:
            return None
        return describe_job(self._first_options, {})[0], self._job[1]
