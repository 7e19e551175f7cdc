"""Which trial of a run file a new frame belongs to, and which stored frames a restart has undone."""

import math
import shlex
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from lmp_savib.errors import SavibWarning, StoreError
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged, unflagged
from lmp_savib.options import Options
from lmp_savib.tracking.clock import Hints
from lmp_savib.tracking.dose import number
from lmp_savib.tracking.identity import crystal_difference
from lmp_savib.tracking.restarts import Restart, was_rebuilt
from lmp_savib.tracking.timeline import Timeline, last_known

from .backlog import Amendment, Outbox
from .layout import frame_row
from .reader import Run

Load = Callable[[np.void], Frame]
Resumed = set[tuple[int | None, float]]  # each trial's resume_frames that has been acted on


class Placement:
    """Where the next frame goes: its index, its trial and that trial's timeline, and what it amends."""

    def __init__(self, outbox: Outbox | None, resumed: Resumed, *, one_cascade_each: bool) -> None:
        self._outbox, self._resumed, self._one_cascade_each = outbox, resumed, one_cascade_each
        self.first_index = self.index = outbox.first_index if outbox else 0
        self.trial = 0
        self.timeline = Timeline()
        self.amendments: list[Amendment] = []

    def go_to(self, trial: int) -> None:
        if trial != self.trial:
            with self._past() as (rows, load):
                self._take_up(trial, rows[rows["trial"] == trial], rows, load)

    def place(self, frame: Frame, options: Options, hints: Hints, *, stranger: bool) -> Frame:
        """Take up the trial that ``frame`` belongs to, at the point that it follows on."""
        named = None if math.isnan(number(options.trial)) else int(number(options.trial))
        last = self.timeline.last
        if not self.index:
            self.trial = named or 0
            self._resumed.add((named, number(options.resume_frames)))
            return frame
        starts = hints.restarted or self.index == self.first_index
        if not starts and named in (None, self.trial):
            rebuilt = last is not None and frame.status != "failed" and was_rebuilt(last, frame)
            if named is None and (rebuilt or (rebuilt is None and self._one_cascade_each)):
                with self._past() as (rows, _):
                    return self._begin_trial(frame, None, rows)
            # In files, steps often repeat while a high dose replaces all vacancies.
            return flagged(frame, "damage_vanished") if rebuilt is not False and hints.timestep > 0 else frame
        with self._past() as (rows, load):
            counted = replace(
                frame,
                source_cascades=number(options.cascades),
                source_dose=number(options.dose),
                pka_energy=number(options.pka_energy),
            )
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
        trial: int | None = named if named is not None else int(kept["trial"][-1]) if len(kept) else 0
        past = kept[kept["trial"] == trial]
        element = self._outbox.earlier_element if self._outbox else None
        other = _crystal_difference(past if len(past) else valid, load, frame, options, element)
        if other and stranger and (named is None or len(past)):
            raise StoreError(
                f"{self._outbox and self._outbox.path} holds a run of another crystal: {other}. It was left as it is; "
                "give another name, a new number as the option trial to add to it, or overwrite to replace it."
            )
        if len(past) and hints.restarted:
            restart, guessing = Restart(past, load, frame, hints), undone is None
            leading_up = restart.leading_up() if guessing and self._outbox and not self._outbox.error else len(past)
            if other or restart.looks_fresh(leading_up, by_step=guessing):
                if named is None and (other or not restart.surely_goes_on):
                    trial, leading_up = None, len(past)
                elif not frame.hot:
                    frame = flagged(frame, "damage_vanished")
            elif guessing and named is None and restart.may_be_fresh:
                frame = flagged(frame, "same_crystal")
            past, undone = past[:leading_up], past["index"][leading_up:] if guessing else undone
        if undone is not None and len(undone):
            self._supersede(frame, undone, rows)
        if trial is None or not len(past):
            return self._begin_trial(frame, trial, rows)
        self._take_up(trial, past, rows, load)
        return frame

    def _undone_by_option(self, options: Options, named: int | None, rows: np.ndarray) -> np.ndarray | None:
        """The frames that ``resume_frames`` says were taken after the checkpoint; None if it says nothing new."""
        count = number(options.resume_frames)
        if not count >= 0 or (named, count) in self._resumed or not self._outbox or self._outbox.error:
            return None
        self._resumed.add((named, count))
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
        self.amendments.append(Amendment(undone, {"superseded": True}))
        name, first = self._outbox.path.name, rows[undone[0]]
        news = (
            f"Step {frame.step} follows from an earlier state than the end of {name}. {len(undone)} frames, "
            f"from frame {first['index']} at step {first['step']}, are kept but marked as superseded."
        )
        if self.index == self.first_index:
            undo = f"lmp-savib repair {shlex.quote(str(self._outbox.path))} --before-job {self._outbox.job_index}"
            news += f" If that is wrong, '{undo}' copies out the run as it was."
        warnings.warn(news, SavibWarning, stacklevel=1)

    def _begin_trial(self, frame: Frame, trial: int | None, rows: np.ndarray) -> Frame:
        """With no number, the crystal is only taken to be fresh, and the frame says so."""
        self.trial = int(rows["trial"].max()) + 1 if trial is None else trial
        valid = rows[~rows["superseded"] & (rows["trial"] != self.trial)]
        self.timeline = Timeline(_next_loop_id(rows, self.trial), last_known(valid["source_cascades"]))
        frame = unflagged(frame, "structure_changed", "sites_changed")
        return flagged(frame, "fresh_crystal") if trial is None else frame

    def _take_up(self, trial: int, past: np.ndarray, rows: np.ndarray, load: Load) -> None:
        last = self.timeline.last
        if not (trial == self.trial and last and len(past) and past["index"][-1] == self.index - 1):
            self.trial, self.timeline = trial, Timeline.after(past, load, _next_loop_id(rows, trial))

    @contextmanager
    def _past(self) -> Iterator[tuple[np.ndarray, Load]]:
        """The rows of all frames, and a way to load one. Without a file to read, the trial's first and last serve."""
        if self._outbox and not self._outbox.error:
            with Run(self._outbox.path, superseded=True) as run:
                yield run.frames, lambda row: run[int(row["index"])]
        else:
            known = {each.index: each for each in (self.timeline.first, self.timeline.last) if each}
            rows = np.concatenate([frame_row(each, {}) for each in known.values() or [Frame()]])[: len(known)]
            yield rows, lambda row: known[row["index"]]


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
