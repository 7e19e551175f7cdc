"""Reading a run, while it is being written or afterwards."""

import copy
import json
import operator
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from lmp_savib.errors import OptionError, SavibWarning, StoreError
from lmp_savib.frame import FRAMES, Frame
from lmp_savib.frame.counting import counting_changes, counting_note
from lmp_savib.io.kept_atoms.decode import KeptAtoms, decoded
from lmp_savib.options import Options

from .layout import STORED, STORED_FRAMES
from .lock import holder_lives
from .rows import flat_columns, side_by_side
from .snapshot import HDF5_ERRORS, ForeignFileError, Job, Snapshot, frame_of, with_retries

if TYPE_CHECKING:
    import pandas

T = TypeVar("T")

ROWS_AHEAD = 4096  # of a table, that the trials of a run read at once


def open(path: str | os.PathLike[str], *, superseded: bool = False, trial: int | None = None) -> "Run":
    """Open a run file for reading: all its trials, or the one named.

    Frames that a restart has undone are hidden unless ``superseded`` is true.
    """
    return Run(path, superseded=superseded, trial=trial)


def is_run_file(path: str | os.PathLike[str]) -> bool:
    """True also for a run file that is damaged or too new, so that opening it gives the right error."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    try:
        Snapshot(Path(path)).close()
    except ForeignFileError:
        return False
    except (StoreError, *HDF5_ERRORS):
        pass
    return True


@dataclass(frozen=True, eq=False)
class Life:
    """One loop's rows of the tables ``loops`` and ``events``, each with its frame's step, time, dpa and status.

    ``path`` (N, 3) is its unwrapped centre in Å for each row of ``loops``. ``diffusion`` is its coefficient along the
    Burgers vector in m²/s, with a standard error. Where that is NaN or doubtful, ``note`` says why.
    """

    id: int
    loops: np.ndarray
    events: np.ndarray
    path: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    diffusion: float = np.nan
    diffusion_error: float = np.nan
    note: str = ""


class Run:
    """A sequence of Frames, and their tables over the whole run. ``refresh`` takes in frames written since."""

    def __init__(self, path: str | os.PathLike[str], *, superseded: bool = False, trial: int | None = None) -> None:
        self.path = Path(path)
        self._location = self.path.absolute()
        self._show_superseded = superseded
        self._stored = STORED_FRAMES.empty()
        self._snapshot: Snapshot | None = None
        self._ahead: dict[str, tuple[int, np.ndarray]] = {}  # by table, a first row and those from there on
        self._closed = False
        self._trial = trial
        self._whole: Run | None = None  # of which this is one trial, and whose open file it shares
        self.refresh()
        if trial is not None and len(self._stored) and trial not in self._stored["trial"]:
            self.close()
            known = ", ".join(map(str, np.unique(self._stored["trial"])[:20]))
            raise OptionError(f"{self.path} has no trial {trial}. Its trials are {known}.")

    def refresh(self) -> int:
        """Look at the file again, and return how many frames have been added to it."""
        before = len(self._stored)
        self._owner._drop_snapshot()
        self._stored, self._jobs = self._read(self._read_index)
        shown = self._show_superseded | ~self._stored["superseded"]
        self._shown = self._stored[shown if self._trial is None else shown & (self._stored["trial"] == self._trial)]
        return max(len(self._stored) - before, 0)

    def trials(self) -> dict[int, "Run"]:
        """Each trial as a Run of its own, by its number. They last as long as this one is open."""
        return {number: one_trial(self, number) for number in np.unique(self._shown["trial"]).tolist()}

    def close(self) -> None:
        self._drop_snapshot()
        self._closed = True

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        changes = "".join(f", counted in a new way from frame {index}" for index in self.counting_changes)
        return f"<Run {str(self.path)!r}: {len(self)} frames{changes}>"

    def __len__(self) -> int:
        return len(self._shown)

    def __iter__(self) -> Iterator[Frame]:
        return map(self._frame, self._shown)

    @overload
    def __getitem__(self, place: int) -> Frame: ...
    @overload
    def __getitem__(self, place: slice) -> list[Frame]: ...
    def __getitem__(self, place: int | slice) -> Frame | list[Frame]:
        if isinstance(place, slice):
            return [self._frame(row) for row in self._shown[place]]
        if not -len(self) <= operator.index(place) < len(self):
            raise IndexError(f"There is no frame {place}: {self.path} has {len(self)}.")
        return self._frame(self._shown[place])

    @property
    def jobs(self) -> list[dict[str, Any]]:
        """The ``options`` and ``provenance`` of each job that wrote to the file; a frame's ``job`` is its place."""
        return [{"options": _options(options), "provenance": json.loads(origin)} for options, origin in self._jobs]

    @property
    def options(self) -> Options:
        """Those of the latest job."""
        return _options(self._latest_job[0])

    @property
    def provenance(self) -> dict[str, str]:
        """That of the latest job."""
        return json.loads(self._latest_job[1])

    @property
    def _owner(self) -> "Run":
        return self if self._whole is None else self._whole

    @property
    def _latest_job(self) -> Job:
        return self._jobs[self._shown["job"][-1] if self._trial is not None and len(self._shown) else -1]

    @property
    def being_written(self) -> bool | None:
        """Whether a job has the file open; None if one on another machine has it or was killed there."""
        return holder_lives(Path(os.path.realpath(self._location)))

    @property
    def counting_changes(self) -> list[int]:
        """The Frame.index of each frame from which on defects are counted in a new way, as ``counting`` says."""
        return counting_changes(self._shown)

    @property
    def frames(self) -> np.ndarray:
        return self.table("frames")

    @property
    def loops(self) -> np.ndarray:
        return self.table("loops")

    def table(self, name: str, frames: int | slice = slice(None)) -> np.ndarray:
        """A table's rows in all frames, or in ``run[frames]``. The column ``frame`` holds each row's Frame.index."""
        if name not in STORED:
            raise OptionError(f"There is no table {name!r}. The tables are {', '.join(STORED)}.")
        chosen = np.atleast_1d(self._shown[frames])
        if name == FRAMES.name:
            kept = [column.name for column in STORED_FRAMES.columns if not column.name.endswith("_start")]
            return side_by_side(chosen["index"].astype([("frame", "i8")]), chosen[kept])
        starts, counts = chosen[f"{name}_start"], chosen[f"{name}_count"]
        rows = np.empty(counts.sum(), [("frame", "i8"), *STORED[name].dtype.descr])
        rows["frame"] = np.repeat(chosen["index"], counts)
        filled, columns = 0, list(STORED[name].dtype.names or ())
        for start, stop in _stretches(starts, counts):
            rows[columns][filled : filled + stop - start] = self._rows(name, start, stop)
            filled += stop - start
        return rows

    def atoms(self, place: int) -> KeptAtoms:
        """Return the atoms that ``run[place]`` has kept, with their ``positions``, ``types`` and box."""
        frame = self[place]
        if not frame.kept_atoms:
            raise OptionError(f"Frame {frame.index} of {self.path} has kept no atoms. {where_atoms_are(self)}")
        try:
            return decoded(whole_frame(self, place))
        except ValueError as error:
            message = (
                f"The atoms of frame {frame.index} in {self.path} are damaged: {error}. Use another frame or copy."
            )
        except MemoryError:
            message = (
                f"There is no memory for the {frame.kept_atoms:,} atoms that frame {frame.index} of {self.path} "
                "says it has. They need 30 bytes each; if the job had fewer, the file is damaged."
            )
        raise StoreError(message)

    def counts(self, name: str) -> np.ndarray:
        """How many rows each frame has in a table, without reading it."""
        return self._shown[f"{name}_count"].copy()

    def dataframe(self, name: str) -> "pandas.DataFrame":
        """``table(name)`` for pandas. A vector becomes the columns ``name_x``, ``name_y`` and ``name_z``."""
        try:
            import pandas
        except ImportError:
            raise ImportError("dataframe() needs pandas: pip install pandas, or use table().") from None
        return pandas.DataFrame(flat_columns(self.table(name)))

    def life(self, id: int) -> Life:
        """One loop's row in each frame that has it, with step, time and dose, and the events that involve it."""
        if len(np.unique(self._shown["trial"])) > 1:
            raise OptionError(f"Each trial of {self.path} has its own loop ids; use run.trials()[N].life({id}).")
        loops = self.loops
        if id not in loops["id"]:
            raise OptionError(f"{self.path} has no loop with id {id}; run.loops['id'] lists them.")
        return life_of(int(id), loops, self.table("events"), self._shown)

    def observables(self, include_hot: bool = False) -> dict[str, np.ndarray]:
        """The time series that docs/observables.md lists, one value a frame."""
        from lmp_savib.observables.series import observables

        if note := counting_note(self.counting_changes):
            warnings.warn(f"{self.path}: {note}", SavibWarning, stacklevel=2)
        return observables(self.table, self.options, include_hot)

    def cascades(self) -> np.ndarray:
        """A structured array with a row for each cascade or trial; docs/cascades.md lists its columns."""
        from lmp_savib.observables.cascades import cascades

        return cascades(self.table, self.options)

    def _frame(self, row: np.void) -> Frame:
        return frame_of(row, self._rows, with_atoms=False)

    def _rows(self, name: str, start: int, stop: int) -> np.ndarray:
        if self._whole is not None and 0 < stop - start < ROWS_AHEAD and not self._closed:
            with suppress(StoreError):  # which may be about later rows
                return self._whole._rows_with_later_ones(name, start, stop)
        return self._read(lambda snapshot: snapshot.rows(name, start, stop))

    def _rows_with_later_ones(self, name: str, start: int, stop: int) -> np.ndarray:
        """A run may have thousands of small trials, and HDF5 takes as long for a few rows as for many."""
        first, rows = self._ahead.get(name, (0, np.zeros(0)))
        if not first <= start < stop <= first + len(rows):
            end = int(self._stored[f"{name}_start"][-1] + self._stored[f"{name}_count"][-1])
            first, rows = self._ahead[name] = start, self._rows(name, start, max(stop, min(start + ROWS_AHEAD, end)))
        return rows[start - first : stop - first].copy()

    def _read_index(self, snapshot: Snapshot) -> tuple[np.ndarray, list[Job]]:
        """The frames table and the jobs. Known rows are kept if the last one still stands as it was."""
        known, jobs = self._stored, snapshot.jobs() or [snapshot.creator()]
        if not 0 < len(known) <= snapshot.length:
            return snapshot.rows("frames", 0, snapshot.length), jobs
        rows = snapshot.rows("frames", len(known) - 1, snapshot.length)
        if rows[0].tobytes() != known[-1].tobytes() or known[-1]["superseded"]:
            return snapshot.rows("frames", 0, snapshot.length), jobs
        return np.concatenate([known, rows[1:]]) if len(rows) > 1 else known, jobs

    def _read(self, read: Callable[[Snapshot], T]) -> T:
        def attempt() -> T:
            if self._snapshot is None:
                self._snapshot = Snapshot(self._location)
            try:
                return read(self._snapshot)
            except HDF5_ERRORS:
                self._drop_snapshot()
                raise

        if self._closed:
            raise StoreError(f"{self.path} has been closed; open it again.")
        return with_retries(self.path, attempt) if self._whole is None else self._whole._read(read)

    def _drop_snapshot(self) -> None:
        self._ahead = {}
        if self._snapshot is not None:
            self._snapshot.close()
            self._snapshot = None


def life_of(id: int, loops: np.ndarray, events: np.ndarray, frames: np.ndarray) -> Life:
    """Return one loop's life from the whole tables of a trial."""
    from lmp_savib.observables.paths import diffusion_of, path_of

    loops, events = loops[loops["id"] == id], events[(events["id"] == id) | (events["other"] == id)]
    own, when = frames[np.searchsorted(frames["index"], loops["frame"])], frames[["step", "time", "dpa", "status"]]
    path = path_of(loops, own)
    tables = (side_by_side(rows, when[np.searchsorted(frames["index"], rows["frame"])]) for rows in (loops, events))
    return Life(id, next(tables), next(tables), path, *diffusion_of(path, loops, own))


def _options(text: str) -> Options:
    known = {option.name for option in fields(Options)}
    return Options(**{name: value for name, value in json.loads(text).items() if name in known})


def _stretches(starts: np.ndarray, counts: np.ndarray, longest: int = 1 << 18) -> Iterator[tuple[int, int]]:
    """The frames' row ranges, joined where they touch and cut into pieces that take little memory."""
    if not len(starts):
        return
    stops = starts + counts
    gaps = np.flatnonzero(starts[1:] != stops[:-1])
    for start, stop in zip(starts[np.r_[0, gaps + 1]].tolist(), stops[np.r_[gaps, -1]].tolist(), strict=True):
        for first in range(start, stop, longest):
            yield first, min(first + longest, stop)


def whole_frame(run: Run, place: int) -> Frame:
    """Return ``run[place]`` with the bytes of its kept atoms."""
    return frame_of(run._shown[place], run._rows)


def where_atoms_are(run: Run) -> str:
    """Return a sentence on which frames have kept their atoms."""
    indices = run._shown["index"][run._shown["kept_atoms"] > 0].tolist()
    if not indices:
        return "No frame has; run the job with the option atoms_every or keep_atoms."
    listed = indices if len(indices) <= 8 else [*indices[:5], "...", *indices[-2:]]
    return f"These frames have: {', '.join(map(str, listed))}."


def one_trial(run: Run, number: int) -> Run:
    view = copy.copy(run)
    view._trial, view._shown = number, run._shown[run._shown["trial"] == number]
    view._whole, view._snapshot = run._owner, None
    return view
