"""Which trial of a run file a new frame belongs to, and which stored frames a restart has undone.

The options ``trial`` and ``resume_frames`` decide where they are given. Otherwise the rules of ``tracking/restarts.py``
make a guess. Undone frames stay in the file, marked as *superseded*.

Throughout, ``rows`` is the whole frames table, and ``past`` holds those of its rows that one trial goes on from.
"""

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

from .backlog import Amendment, Backlog
from .layout import frame_row
from .reader import Run

Load = Callable[[np.void], Frame]  # returns the whole frame of a row of the frames table
Resumed = set[tuple[int | None, float]]  # the pairs of the options trial and resume_frames that have been acted on

# A new crystal is compared with up to this many frames, spread over the run. More would take longer to load.
FRAMES_COMPARED = 8


class Placement:
    """A placement knows where the next frame goes: its index, its trial, and that trial's timeline."""

    def __init__(self, backlog: Backlog | None, resumed: Resumed, *, one_cascade_each: bool) -> None:
        """Start at the end of the file. ``one_cascade_each`` says that the option ``cascades`` is a plain 1."""
        self._backlog = backlog
        self._resumed = resumed
        self._one_cascade_each = one_cascade_each
        self.first_index = backlog.first_index if backlog else 0  # how many frames earlier jobs have stored
        self.index = self.first_index  # of the next frame
        self.trial = 0
        self.timeline = Timeline()  # of that trial
        self.amendments: list[Amendment] = []  # changes to stored frames, which go to the file with the next one

    def go_to(self, trial: int) -> None:
        """Switch to a trial, to go on after its last stored frame."""
        if trial != self.trial:
            with self._stored_frames() as (rows, load):
                self._continue_trial(trial, rows[rows["trial"] == trial], rows, load)

    def place(self, frame: Frame, options: Options, hints: Hints, *, new_process: bool) -> Frame:
        """Switch to the trial that a frame belongs to, and return the frame with flags for what was guessed.

        ``new_process`` says that this is the first frame that this process adds to an existing file. A StoreError is
        then raised if the file holds another crystal.
        """
        named_trial = None if math.isnan(number(options.trial)) else int(number(options.trial))
        if not self.index:
            self.trial = named_trial or 0
            self._resumed.add((named_trial, number(options.resume_frames)))
            return frame
        starts = hints.restarted or self.index == self.first_index
        if not starts and named_trial in (None, self.trial):
            return self._place_without_restart(frame, hints, named_trial)
        with self._stored_frames() as (rows, load):
            # The frame has no dose yet, but the rules for restarts go by the readings of its counters.
            counted = replace(
                frame,
                source_cascades=number(options.cascades),
                source_dose=number(options.dose),
                pka_energy=number(options.pka_energy),
            )
            placed = self._rejoin(counted, options, hints, named_trial, new_process, rows, load)
            return replace(placed, source_dose=math.nan)

    def _place_without_restart(self, frame: Frame, hints: Hints, named_trial: int | None) -> Frame:
        """Keep a frame in the present trial, unless the script has rebuilt the crystal and names no trial."""
        last = self.timeline.last
        rebuilt = last is not None and frame.status != "failed" and was_rebuilt(last, frame)  # None means perhaps
        if named_trial is None and (rebuilt or (rebuilt is None and self._one_cascade_each)):
            with self._stored_frames() as (rows, _):
                return self._begin_trial(frame, None, rows)
        # Only a live job is flagged. In files, steps often repeat while a high dose replaces all vacancies.
        return flagged(frame, "damage_vanished") if rebuilt is not False and hints.timestep > 0 else frame

    def _rejoin(
        self,
        frame: Frame,
        options: Options,
        hints: Hints,
        named_trial: int | None,
        new_process: bool,
        rows: np.ndarray,
        load: Load,
    ) -> Frame:
        """Place a frame among the stored ``rows`` after a restart, at a job's start, or when it names another trial.

        ``new_process`` says that another process wrote those rows. Only then is another crystal refused.
        """
        valid = rows[~rows["superseded"]]
        undone = self._undone_by_option(options, named_trial, rows)
        kept = valid if undone is None else valid[~np.isin(valid["index"], undone)]
        trial = named_trial
        if trial is None:
            trial = int(kept["trial"][-1]) if len(kept) else 0
        past = kept[kept["trial"] == trial]

        element = self._backlog.earlier_element if self._backlog else None
        difference = _crystal_difference(past if len(past) else valid, load, frame, options, element)
        if difference and new_process and (named_trial is None or len(past)):
            raise StoreError(
                f"{self._backlog and self._backlog.path} holds a run of another crystal: {difference}. It was left as "
                "it is; give another name, a new number as the option trial to add to it, or overwrite to replace it."
            )

        if len(past) and hints.restarted:
            is_guess = undone is None  # the script has not said where its checkpoint is
            restart = Restart(past, load, frame, hints)
            can_supersede = self._backlog and not self._backlog.error
            leading_up = restart.count_leading_up() if is_guess and can_supersede else len(past)
            looks_fresh = bool(difference) or restart.looks_fresh(leading_up, by_step=is_guess)
            if looks_fresh and named_trial is None and (difference or not restart.surely_goes_on):
                trial = None  # a new trial, which undoes nothing of the old one
            else:
                is_doubtful = is_guess and named_trial is None and restart.may_be_fresh
                frame = _flag_continued(frame, looks_fresh=looks_fresh, is_doubtful=is_doubtful)
                undone = past["index"][leading_up:] if is_guess else undone
                past = past[:leading_up]

        if undone is not None and len(undone):
            self._supersede(frame, undone, rows)
        if trial is None or not len(past):
            return self._begin_trial(frame, trial, rows)
        self._continue_trial(trial, past, rows, load)
        return frame

    def _undone_by_option(self, options: Options, named_trial: int | None, rows: np.ndarray) -> np.ndarray | None:
        """Return the indices of the frames that ``resume_frames`` says were taken after the checkpoint.

        The result is None if that option is not given or has been acted on, or if no file is being written.
        """
        count = number(options.resume_frames)
        if not count >= 0 or (named_trial, count) in self._resumed or not self._backlog or self._backlog.error:
            return None
        self._resumed.add((named_trial, count))
        if count > len(rows):
            warnings.warn(
                f"resume_frames is {count:g}, but {self._backlog.path.name} has only {len(rows)} frames. "
                "The job goes on from its end.",
                SavibWarning,
                stacklevel=1,
            )
        elif count and rows["superseded"][int(count) - 1]:
            raise StoreError(
                f"resume_frames is {count:g}, but a later job has superseded the frames of that checkpoint. Use "
                f"a newer one, or go on in the copy that 'lmp-savib repair {self._backlog.path} --before-job N' makes."
            )
        later = (rows["index"] >= count) & ~rows["superseded"]
        return rows["index"][later if named_trial is None else later & (rows["trial"] == named_trial)]

    def _supersede(self, frame: Frame, undone: np.ndarray, rows: np.ndarray) -> None:
        """Have the frames with the indices ``undone`` marked as superseded, and warn the user."""
        assert self._backlog
        self.amendments.append(Amendment(undone, {"superseded": True}))
        name = self._backlog.path.name
        first = rows[undone[0]]
        message = (
            f"Step {frame.step} follows from an earlier state than the end of {name}. {len(undone)} frames, "
            f"from frame {first['index']} at step {first['step']}, are kept but marked as superseded."
        )
        if self.index == self.first_index:
            undo = f"lmp-savib repair {shlex.quote(str(self._backlog.path))} --before-job {self._backlog.job_index}"
            message += f" If that is wrong, '{undo}' copies out the run as it was."
        warnings.warn(message, SavibWarning, stacklevel=1)

    def _begin_trial(self, frame: Frame, trial: int | None, rows: np.ndarray) -> Frame:
        """Begin a trial with ``frame``, and return that frame without the flags that compare it with the one before.

        If ``trial`` is None, the crystal is only taken to be fresh. It gets the next number, and the frame a flag.
        """
        self.trial = int(rows["trial"].max()) + 1 if trial is None else trial
        valid = rows[~rows["superseded"] & (rows["trial"] != self.trial)]
        self.timeline = Timeline(_next_loop_id(rows, self.trial), last_known(valid["source_cascades"]))
        frame = unflagged(frame, "structure_changed", "sites_changed")
        return flagged(frame, "fresh_crystal") if trial is None else frame

    def _continue_trial(self, trial: int, past: np.ndarray, rows: np.ndarray, load: Load) -> None:
        """Go on in a trial after its rows ``past``. Rebuild its timeline from them, unless it is up to date."""
        last = self.timeline.last
        is_up_to_date = trial == self.trial and last and len(past) and past["index"][-1] == self.index - 1
        if not is_up_to_date:
            self.timeline = Timeline.after(past, load, _next_loop_id(rows, trial))
            self.trial = trial

    @contextmanager
    def _stored_frames(self) -> Iterator[tuple[np.ndarray, Load]]:
        """Yield the rows of all frames, and a function that loads the frame of a row.

        Without a file to read, the present trial's first and last frames stand for all.
        """
        if self._backlog and not self._backlog.error:
            with Run(self._backlog.path, superseded=True) as run:
                yield run.frames, lambda row: run[int(row["index"])]
        else:
            known = {each.index: each for each in (self.timeline.first, self.timeline.last) if each}
            # A blank frame gives the dtype if there is no other, and is cut off again.
            rows = np.concatenate([frame_row(each, {}) for each in known.values() or [Frame()]])[: len(known)]
            yield rows, lambda row: known[row["index"]]


def _flag_continued(frame: Frame, *, looks_fresh: bool, is_doubtful: bool) -> Frame:
    """Flag a frame that stays in its trial after a restart, if it ``looks_fresh`` or the choice ``is_doubtful``."""
    if looks_fresh:
        return frame if frame.hot else flagged(frame, "damage_vanished")  # a melt may hide the old vacancies
    return flagged(frame, "same_crystal") if is_doubtful else frame


def _next_loop_id(rows: np.ndarray, trial: int) -> int:
    """Return the lowest loop id that no frame of a trial has used, superseded ones included."""
    return int(rows["next_loop_id"][rows["trial"] == trial].max(initial=0))


def _crystal_difference(
    past: np.ndarray, load: Load, frame: Frame, options: Options, element: str | None
) -> str | None:
    """Return a clause that says how the crystal of ``frame`` differs from that of the rows ``past``, or None.

    ``element`` is that of the job before. The crystal counts as the same if it fits any of the frames that are
    compared.
    """
    known = past[past["status"] != "failed"]
    if not len(known):
        return None
    if options.element and element not in (None, options.element):
        return f"it is {element} and this one is {options.element}"
    # A crystal that was strained during the run may come back from a checkpoint in an earlier shape.
    places = np.unique(np.linspace(0, len(known) - 1, FRAMES_COMPARED).astype(int))[::-1]
    differences = (crystal_difference(load(known[place]), frame) for place in places)
    latest = next(differences)
    return latest if latest and all(differences) else None
