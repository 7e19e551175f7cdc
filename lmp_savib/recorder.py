"""Gives each frame its place in the run (trial, index, time, dose, loop ids) and stores it."""

import math
import shlex
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .errors import SavibWarning, StoreError
from .flags import flagged, unflagged
from .frame import STAGES, Frame
from .history.clock import Hints
from .history.dose import check_dose_options, number
from .history.identity import crystal_difference
from .history.restarts import Restart, was_rebuilt
from .history.timeline import Timeline, last_known
from .options import Options
from .store.layout import frame_row
from .store.outbox import Amendment, Outbox
from .store.reader import Run
from .store.undo import note_superseded
from .store.writer import describe_job

Load = Callable[[np.void], Frame]
KEPT_BY_NAME = ("cascades", "dose", "trial", "step", "time")  # of the variables: each frame holds their values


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
        self._trial = 0
        self._timeline = Timeline()
        self._resumed: set[tuple[float | None, int]] = set()  # each trial's resume_frames is acted on once
        self._amendments: list[Amendment] = []
        self._unplaced: list[tuple[Frame, Options, Hints]] = []
        self._closed = False

    @property
    def write_error(self) -> str | None:
        """Why frames are not reaching the file at present."""
        return self._outbox.error if self._outbox else None

    @property
    def frames_before(self) -> int:
        """How many frames earlier jobs had put in the file."""
        return self._first_index

    def record(self, frame: Frame, options: Options, *, same_process: bool = False, **known: Any) -> Frame:
        """Complete the frame and store it. ``options`` has its variables resolved, and ``known`` are Hints.

        ``same_process`` says that the file's last frames are this process's own, so it is no stranger's file.
        """
        started, hints = time.perf_counter(), Hints(**known)
        resuming = 0 < self._first_index == self._index
        hints = replace(hints, restarted=hints.restarted or (resuming and not same_process))
        if frame.status == "failed" and (resuming or (self._index and (hints.restarted or self._unplaced))):
            self._unplaced.append((frame, options, hints))  # it cannot show which crystal this is, so it waits
            return replace(frame, index=self._index + len(self._unplaced) - 1)
        calls, self._unplaced = [*self._unplaced, (frame, options, hints)], []
        if frame.status != "failed":
            check_dose_options(options)
        hints = replace(hints, restarted=any(each.restarted for _, _, each in calls))
        frame = self._place(frame, options, hints, stranger=resuming and not same_process)
        calls[-1] = frame, options, calls[-1][2]
        for place, (frame, options, its_hints) in enumerate(calls):
            frame = self._extend(frame, options, replace(its_hints, restarted=hints.restarted and not place))
            frame = self._store(frame, options, started)
        return frame

    def copy(self, frame: Frame, options: Options) -> Frame:
        """Store a frame of another run file with its own trial, time and dose. Only the loop ids are given anew."""
        started = time.perf_counter()
        if frame.trial != self._trial:
            with self._past() as (rows, load):
                self._take_up(frame.trial, rows[rows["trial"] == frame.trial], rows, load)
        return self._store(self._timeline.follow(replace(frame, job=0)), options, started)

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

    def _place(self, frame: Frame, options: Options, hints: Hints, *, stranger: bool) -> Frame:
        """Take up the trial that ``frame`` belongs to, at the point that it follows on."""
        named = None if math.isnan(number(options.trial)) else int(number(options.trial))
        last = self._timeline.last
        if not self._index:
            self._trial = named or 0
            return frame
        starts = hints.restarted or self._index == self._first_index
        if not starts and named in (None, self._trial):
            rebuilt = last is not None and frame.status != "failed" and was_rebuilt(last, frame)
            if rebuilt and named is None:
                with self._past() as (rows, _):
                    return self._begin_trial(frame, None, rows)
            # In files, steps often repeat while a high dose replaces all vacancies.
            return flagged(frame, "damage_vanished") if rebuilt is not False and hints.timestep > 0 else frame
        with self._past() as (rows, load):
            counted = replace(frame, source_cascades=number(options.cascades), source_dose=number(options.dose))
            return replace(self._rejoin(counted, options, hints, named, stranger, rows, load), source_dose=math.nan)

    def _rejoin(
        self,
        frame: Frame,
        options: Options,
        hints: Hints,
        named: int | None,
        stranger: bool,
        rows: np.ndarray,
        load: Load,
    ) -> Frame:
        valid = rows[~rows["superseded"]]
        undone = self._undone_by_option(options, named, rows)
        kept = valid if undone is None else valid[~np.isin(valid["index"], undone)]
        trial = named if named is not None else int(kept["trial"][-1]) if len(kept) else 0
        past = kept[kept["trial"] == trial]
        other = _crystal_difference(past if len(past) else valid, load, frame, options, self._stored_element())
        if other and stranger and (named is None or len(past)):
            raise StoreError(
                f"{self._outbox and self._outbox.path} holds a run of another crystal: {other}. It was left as it is; "
                "give another name, a new number as the option trial to add to it, or overwrite to replace it."
            )
        if undone is None and len(past) and hints.restarted:
            restart = Restart(past, load, frame, hints)
            standing = restart.standing() if self._outbox and not self.write_error else len(past)
            if other or restart.looks_fresh(standing):
                if named is None and (other or not restart.surely_goes_on):
                    return self._begin_trial(frame, None, rows)
                frame = frame if frame.hot else flagged(frame, "damage_vanished")
            past, undone = past[:standing], past["index"][standing:]
        if undone is not None and len(undone):
            self._supersede(frame, undone, rows)
        if not len(past):
            return self._begin_trial(frame, trial, rows)
        self._take_up(trial, past, rows, load)
        return frame

    def _undone_by_option(self, options: Options, named: int | None, rows: np.ndarray) -> np.ndarray | None:
        """The frames that ``resume_frames`` says were taken after the checkpoint; None if it says nothing new."""
        count = number(options.resume_frames)
        if not count >= 0 or (named, int(count)) in self._resumed or not self._outbox or self.write_error:
            return None
        self._resumed.add((named, int(count)))
        if count > len(rows):
            warnings.warn(
                f"resume_frames is {count:g}, but {self._outbox.path.name} has only {len(rows)} frames. "
                "The job goes on from its end.",
                SavibWarning,
                stacklevel=1,
            )
        elif count and rows["superseded"][int(count) - 1]:
            raise StoreError(
                f"resume_frames is {count:g}, but a later job has superseded the frames of that checkpoint. Use "
                f"a newer one, or go on in the copy that 'lmp-savib repair {self._outbox.path} --before-job N' makes."
            )
        later = (rows["index"] >= count) & ~rows["superseded"]
        return rows["index"][later if named is None else later & (rows["trial"] == named)]

    def _supersede(self, frame: Frame, undone: np.ndarray, rows: np.ndarray) -> None:
        assert self._outbox
        self._amendments.append(Amendment(undone, {"superseded": True}))
        name, first = self._outbox.path.name, rows[undone[0]]
        news = (
            f"Step {frame.step} follows from an earlier state than the end of {name}. {len(undone)} frames, "
            f"from frame {first['index']} at step {first['step']}, are kept but marked as superseded."
        )
        if self._index == self._first_index:
            undo = f"lmp-savib repair {shlex.quote(str(self._outbox.path))} --before-job {self._outbox.job_index}"
            news += f" If that is wrong, '{undo}' copies out the run as it was."
        warnings.warn(news, SavibWarning, stacklevel=1)

    def _begin_trial(self, frame: Frame, trial: int | None, rows: np.ndarray) -> Frame:
        """With no number, the crystal is only taken to be fresh, and the frame says so."""
        self._trial = int(rows["trial"].max()) + 1 if trial is None else trial
        valid = rows[~rows["superseded"] & (rows["trial"] != self._trial)]
        self._timeline = Timeline(_next_loop_id(rows, self._trial), last_known(valid["source_cascades"]))
        frame = unflagged(frame, "structure_changed", "sites_changed")
        return flagged(frame, "fresh_crystal") if trial is None else frame

    def _take_up(self, trial: int, past: np.ndarray, rows: np.ndarray, load: Load) -> None:
        last = self._timeline.last
        if not (trial == self._trial and last and len(past) and past["index"][-1] == self._index - 1):
            self._trial, self._timeline = trial, Timeline.after(past, load, _next_loop_id(rows, trial))

    @contextmanager
    def _past(self) -> Iterator[tuple[np.ndarray, Load]]:
        """The rows of all frames, and a way to load one. Without a file to read, the trial's first and last serve."""
        if self._outbox and not self.write_error:
            with Run(self._outbox.path, superseded=True) as run:
                yield run.frames, lambda row: run[int(row["index"])]
        else:
            known = {each.index: each for each in (self._timeline.first, self._timeline.last) if each}
            rows = np.concatenate([frame_row(each, {}) for each in known.values() or [Frame()]])[: len(known)]
            yield rows, lambda row: known[row["index"]]

    def _stored_element(self) -> str | None:
        return self._outbox.earlier_element if self._outbox else None

    def _extend(self, frame: Frame, options: Options, hints: Hints) -> Frame:
        if self._closed:
            raise StoreError("The run file has been closed; no more frames can be added to it.")
        job = self._outbox.job_index if self._outbox else 0
        frame = replace(frame, index=self._index, job=job, trial=self._trial, superseded=False)
        before = self._timeline.last
        frame, too_early = self._timeline.extend(frame, options, hints, counts="cascades" in self._options.variables())
        if too_early and before:
            undosed = {name: 0 * getattr(before, name) for name in ("cascades", "arc_dpa")}
            undosed |= {"dpa": 0 * before.dpa} if options.dose is None else {}
            self._amendments.append(Amendment(np.array([before.index]), undosed))
        if self._timeline.skips_runs:
            message = "The counter of cascades goes on while LAMMPS runs no steps, as after fix halt. They add no dose."
            warnings.warn(message, SavibWarning, stacklevel=1)
        return frame

    def _store(self, frame: Frame, options: Options, started: float) -> Frame:
        every = 1 if isinstance(options.sites_every, str) else options.sites_every
        frame = replace(
            frame,
            index=self._index,
            wall_time=time.time() if math.isnan(frame.wall_time) else frame.wall_time,
            seconds=frame.seconds.copy(),
            sites=frame.sites if every and not self._index % every else frame.sites[:0].copy(),
        )
        frame.seconds[STAGES.index("history")] = time.perf_counter() - started
        amendments, self._amendments = self._amendments, []
        if self._outbox:
            job = self._describe_job(options, amendments) if self._index == self._first_index else None
            # A row cannot hold the time that its own writing takes, so it holds that of the frame before.
            frame.seconds[STAGES.index("write")] = self._outbox.seconds
            self._outbox.send(frame, job, amendments)
            frame = replace(frame, seconds=np.append(frame.seconds[:-1], np.float32(self._outbox.seconds)))
        self._index += 1
        return frame

    def _describe_job(self, resolved: Options, amendments: list[Amendment]) -> tuple[str, str]:
        options = replace(resolved, **{name: getattr(self._options, name) for name in KEPT_BY_NAME})
        superseded = next((each.indices for each in amendments if "superseded" in each.values), None)
        return describe_job(options, {})[0], note_superseded(self._job[1], superseded)


def _next_loop_id(rows: np.ndarray, trial: int) -> int:
    return int(rows["next_loop_id"][rows["trial"] == trial].max(initial=0))


def _crystal_difference(
    past: np.ndarray, load: Load, frame: Frame, options: Options, element: str | None
) -> str | None:
    known = past[past["status"] != "failed"]
    if not len(known):
        return None
    if options.element and element not in (None, options.element):
        return f"it is {element} and this one is {options.element}"
    # A crystal that was strained during the run may come back from a checkpoint in an earlier shape.
    samples = np.unique(np.linspace(0, len(known) - 1, 8).astype(int))[::-1]
    differences = (crystal_difference(load(known[place]), frame) for place in samples)
    latest = next(differences)
    return latest if latest and all(differences) else None
