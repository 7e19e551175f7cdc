"""The way into a run file: each analysed frame gets its trial, index, time, dose and ids here, and is stored."""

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

from .backlog import Amendment, Backlog
from .placement import Placement, Resumed
from .reader import Run
from .undo import note_superseded
from .writer import describe_job

# A job's row keeps these options as the names of their LAMMPS variables, since each frame holds their values.
KEPT_BY_NAME = ("cascades", "dose", "trial", "start", "keep_atoms", "step", "time", "values", "potential_energy")


class Recorder:
    """A recorder takes the frames of one job in turn, completes them from the run's history, and stores them."""

    def __init__(
        self,
        path: str | Path | None,
        options: Options,
        provenance: dict[str, str],
        *,
        resume: bool,
        resumed: Resumed | None = None,
    ) -> None:
        """Open or create the run file at once. With no ``path``, frames are completed but not stored.

        An existing file is replaced if ``options.overwrite``, continued if ``resume``, and otherwise refused.
        ``resumed`` collects each trial's ``resume_frames`` that has been acted on, so that no later Recorder of this
        job does so again.
        """
        self._options = options  # as they were given, with the names of their variables
        self._job = describe_job(options, provenance)
        self._backlog = None
        if path is not None:
            self._backlog = Backlog(Path(path), self._job, resume=resume, overwrite=options.overwrite)
        resumed = set() if resumed is None else resumed
        self._placement = Placement(self._backlog, resumed, one_cascade_each=options.cascades == 1)
        self._unplaced: list[tuple[Frame, Options, Hints]] = []  # failed frames that wait to learn their trial
        self._closed = False
        self._is_checked = False
        self.packed: Packed = {}  # chunks of the next frame that other ranks have compressed
        self._first_options: Options | None = None  # as the job's row has them

    @property
    def write_error(self) -> str | None:
        """Why frames are not reaching the file at present, or None if they are."""
        return self._backlog.error if self._backlog else None

    @property
    def loss(self) -> str:
        """A sentence on what would be lost if the job ended now. It is empty if all frames are stored."""
        return self._backlog.loss if self._backlog else ""

    @property
    def frames_before(self) -> int:
        """How many frames earlier jobs had put in the file."""
        return self._placement.first_index

    @property
    def next_index(self) -> int:
        """The index that the next frame will get."""
        return self._placement.index + len(self._unplaced)

    @property
    def timeline(self) -> Timeline:
        """The timeline of the last frame's trial."""
        return self._placement.timeline

    def counting_changes(self) -> list[int]:
        """Return the file's ``Run.counting_changes``, or an empty list while frames are not reaching it."""
        if self._backlog is None or self._backlog.error:
            return []
        with Run(self._backlog.path) as run:
            return run.counting_changes

    def chunks_of(self, frame: Frame, options: Options) -> list[Chunk]:
        """Return the chunks that recording the frame would compress, so that other ranks can do that first."""
        return self._backlog.chunks_of(self._without_unwanted_sites(frame, options)) if self._backlog else []

    def record(self, frame: Frame, options: Options, *, same_process: bool = False, **known: Any) -> Frame:
        """Give a frame its trial, index, time, dose and ids, store it, and return it so completed.

        ``options`` have the present values of their LAMMPS variables, and ``known`` are the fields of ``Hints``.
        ``same_process`` says that this process has written the file's last frames itself, so that opening the file
        again is no restart.
        """
        started = time.perf_counter()
        hints = Hints(**known)
        self._check_once(frame, options)
        resuming = 0 < self._placement.first_index == self._placement.index
        new_process = resuming and not same_process
        hints = replace(hints, restarted=hints.restarted or new_process)
        trial_is_unknown = resuming or (self._placement.index and (hints.restarted or self._unplaced))
        if frame.status == "failed" and trial_is_unknown:  # it cannot show which crystal this is, so it waits
            self._unplaced.append((frame, options, hints))
            return replace(frame, index=self.next_index - 1)
        waiting, self._unplaced = self._unplaced, []
        if frame.status != "failed" and not hints.is_live:  # a live job may learn its element later
            check_dose_options(options)
        restarted = hints.restarted or any(its_hints.restarted for _, _, its_hints in waiting)
        placed = self._placement.place(frame, options, replace(hints, restarted=restarted), new_process=new_process)
        # The frames that have waited go first into the same trial, so the restart comes before the first of them.
        for frame, its_options, its_hints in [*waiting, (placed, options, hints)]:
            frame = self._extend(frame, its_options, replace(its_hints, restarted=restarted))
            frame = self._store(frame, its_options, started)
            restarted = False
        return frame

    def copy(self, frame: Frame, options: Options) -> Frame:
        """Store and return a frame of another run file, with its own trial, time and dose, but with ids given anew."""
        started = time.perf_counter()
        self._check_once(frame, options)
        self._placement.go_to(frame.trial)
        return self._store(self._placement.timeline.follow(replace(frame, job=0)), options, started)

    def close(self) -> None:
        """Write what is still waiting for the disk, and release the file."""
        self._closed = True
        if self._backlog:
            self._backlog.close()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        """Close the file. After an error, delete it if this job has made it and stored no frame."""
        is_unused = not self._placement.index and not self._closed
        if error_type and self._backlog and self._backlog.created and is_unused:
            self._backlog.path.unlink(missing_ok=True)  # an empty file would only be in the way of the next try
        self.close()

    def _check_once(self, frame: Frame, options: Options) -> None:
        """Refuse options that do not suit the crystal, at the first frame only. Later that would only lose frames."""
        if not self._is_checked:
            self._is_checked = True
            check_reflection(frame, options)

    def _extend(self, frame: Frame, options: Options, hints: Hints) -> Frame:
        """Return a frame as the next of the present trial, with the user's values and its time, dose and ids."""
        if self._closed:
            raise StoreError("The run file has been closed; no more frames can be added to it.")
        job = self._backlog.job_index if self._backlog else 0
        frame = replace(frame, index=self._placement.index, job=job, trial=self._placement.trial, superseded=False)
        values = [] if frame.status == "failed" else [(name, number(value)) for name, value in options.values]
        user_values = np.array(values, USER_VALUES.dtype)
        frame = replace(frame, user_values=user_values, potential_energy=number(options.potential_energy))
        before = self._placement.timeline.last
        frame, too_early = self._placement.timeline.extend(frame, options, hints, given=self._options)
        if too_early and before:
            self._placement.amendments.append(_take_back_dose(before, options))
        if self._placement.timeline.skips_runs:
            message = "The counter of cascades goes on while LAMMPS runs no steps, as after fix halt. They add no dose."
            warnings.warn(message, SavibWarning, stacklevel=1)
        return frame

    def _without_unwanted_sites(self, frame: Frame, options: Options) -> Frame:
        """Return the next frame without its sites, unless ``sites_every`` asks for them or it keeps its atoms."""
        every = 1 if isinstance(options.sites_every, str) else options.sites_every
        is_due = every and not self._placement.index % every
        return frame if frame.kept_atoms or is_due else without_sites(frame)

    def _store(self, frame: Frame, options: Options, started: float) -> Frame:
        """Send a completed frame to the file, and return it with its index and timings.

        ``started`` is the ``time.perf_counter()`` at which recording it began.
        """
        frame = replace(
            self._without_unwanted_sites(frame, options),
            index=self._placement.index,
            wall_time=time.time() if math.isnan(frame.wall_time) else frame.wall_time,
            seconds=frame.seconds.copy(),
        )
        frame.seconds[STAGES.index("history")] = time.perf_counter() - started
        amendments, self._placement.amendments = self._placement.amendments, []
        if self._backlog:
            job = self._job_row(options, amendments)
            # A row cannot hold the time that its own writing takes, so it holds that of the frame before.
            frame.seconds[STAGES.index("write")] = self._backlog.seconds
            packed, self.packed = self.packed, {}
            self._backlog.send(frame, job, amendments, packed)
            frame = replace(frame, seconds=np.append(frame.seconds[:-1], np.float32(self._backlog.seconds)))
        self._placement.index += 1
        return frame

    def _job_row(self, resolved: Options, amendments: list[Amendment]) -> tuple[str, str] | None:
        """Return this job's row for the file if it must be written, and otherwise None.

        It is written with the job's first frame, and again if the element has become known since.
        """
        if self._first_options is None:
            self._first_options = replace(resolved, **{name: getattr(self._options, name) for name in KEPT_BY_NAME})
            superseded = next((each.indices for each in amendments if "superseded" in each.values), None)
            self._job = self._job[0], note_superseded(self._job[1], superseded)
        elif resolved.element not in (None, self._first_options.element):
            self._first_options = replace(self._first_options, element=resolved.element)
        else:
            return None
        return describe_job(self._first_options, {})[0], self._job[1]


def _take_back_dose(frame: Frame, options: Options) -> Amendment:
    """Return the amendment for a stored frame that has turned out to come before its cascade.

    The frame becomes the assumed starting state, unless the dose is the user's own. What was not known stays NaN.
    """
    values = {"cascades": 0 * frame.cascades, "arc_dpa": 0 * frame.arc_dpa}
    if options.dose is None:
        values |= {"dpa": 0 * frame.dpa, "start": STARTS.index("assumed")}
    return Amendment(np.array([frame.index]), values)
