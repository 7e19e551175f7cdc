"""The public reader of run files, which works while a job is writing as well as afterwards.

A ``Run`` keeps the frames table in memory, and reads the rows of other tables when they are asked for. A frame's
*index* counts all frames of the file, whereas its *place* counts only those that the ``Run`` shows.
"""

import copy
import json
import operator
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from lmp_savib.errors import OptionError, SavibWarning, StoreError
from lmp_savib.frame import FRAMES, Frame
from lmp_savib.frame.counting import counting_changes, counting_note
from lmp_savib.io.kept_atoms.decode import KeptAtoms, decode_atoms
from lmp_savib.options import Options

from .layout import STORED, STORED_FRAMES
from .life import Life, life_of
from .lock import holder_lives
from .rows import flat_columns, joined_ranges, side_by_side
from .snapshot import HDF5_ERRORS, ForeignFileError, Job, Snapshot, frame_of, with_retries

if TYPE_CHECKING:
    import pandas

T = TypeVar("T")

ROWS_AHEAD = 4096  # when a trial reads a few rows of a table, this many are read and kept for the trials after it
MOST_TRIALS_LISTED = 20  # in a message, so that it stays short
MOST_FRAMES_LISTED = 8  # in a message; of more, it gives only the first five and the last two


def open(path: str | os.PathLike[str], *, superseded: bool = False, trial: int | None = None) -> "Run":
    """Open a run file for reading. A job may be writing it meanwhile.

    Args:
        path: The run file.
        superseded: Whether to show the frames that a restart from an earlier checkpoint has undone.
        trial: The number of the one trial to show. By default, all are shown.

    Returns:
        The run. Close it, or use it in a ``with`` statement.

    Raises:
        SavibError: If the file cannot be opened, is no run file, is damaged, has a newer format, or has no such trial.
    """
    return Run(path, superseded=superseded, trial=trial)


def is_run_file(path: str | os.PathLike[str]) -> bool:
    """Return whether a path names a run file.

    A damaged HDF5 file and a run file of a newer format count too, so that opening them gives the right error.
    """
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    try:
        Snapshot(Path(path)).close()
    except ForeignFileError:
        return False
    except (StoreError, *HDF5_ERRORS):
        pass
    return True


class Run:
    """A run is the sequence of frames in a run file, with their tables over the whole run.

    ``len(run)``, ``run[i]``, ``run[i:j]`` and ``for frame in run`` work as for a list of ``Frame``. The run shows the
    file as it was when it was opened, until ``refresh`` takes in the frames written since. Any method that reads the
    file raises a ``SavibError`` if the file is damaged or the run has been closed.

    Args:
        path: The run file.
        superseded: Whether to show the frames that a restart from an earlier checkpoint has undone.
        trial: The number of the one trial to show. By default, all are shown.

    Attributes:
        path: The run file, as it was given.

    Raises:
        SavibError: If the file cannot be opened, is no run file, is damaged, has a newer format, or has no such trial.
    """

    def __init__(self, path: str | os.PathLike[str], *, superseded: bool = False, trial: int | None = None) -> None:
        self.path = Path(path)
        self._location = self.path.absolute()  # the working folder may change while the run is open
        self._show_superseded = superseded
        self._stored = STORED_FRAMES.empty()  # every frame's row; ``refresh`` picks those to show as ``_shown``
        self._snapshot: Snapshot | None = None
        self._read_ahead: dict[str, tuple[int, np.ndarray]] = {}  # by table: a row number, and the rows from there on
        self._closed = False
        self._trial = trial
        self._parent: Run | None = None  # the run of which this is one trial, and whose open file it shares
        self.refresh()
        if trial is not None and len(self._stored) and trial not in self._stored["trial"]:
            self.close()
            known = ", ".join(map(str, np.unique(self._stored["trial"])[:MOST_TRIALS_LISTED]))
            raise OptionError(f"{self.path} has no trial {trial}. Its trials are {known}.")

    def refresh(self) -> int:
        """Look at the file again, to take in what a job has written since.

        Returns:
            How many frames have been added to the file, in all its trials.
        """
        before = len(self._stored)
        self._owner._drop_snapshot()
        self._stored, self._jobs = self._read(self._read_index)
        shown = self._show_superseded | ~self._stored["superseded"]
        self._shown = self._stored[shown if self._trial is None else shown & (self._stored["trial"] == self._trial)]
        return max(len(self._stored) - before, 0)

    def trials(self) -> dict[int, "Run"]:
        """Split the run into its trials, which are its independent crystals.

        Returns:
            A ``Run`` for each trial, by the trial's number. They can be read as long as this run is open.
        """
        return {number: one_trial(self, number) for number in np.unique(self._shown["trial"]).tolist()}

    def close(self) -> None:
        """Close the file. Frames and tables that have been read stay valid."""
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
        return self._frame(self._row(place))

    @property
    def jobs(self) -> list[dict[str, Any]]:
        """A dict of the ``options`` and the ``provenance`` of each job that wrote to the file.

        A frame's ``job`` is its job's place in this list.
        """
        return [
            {"options": _parse_options(options), "provenance": json.loads(origin)} for options, origin in self._jobs
        ]

    @property
    def options(self) -> Options:
        """The options of the latest job. In a run of one trial, that is the job of the trial's last frame."""
        return _parse_options(self._latest_job[0])

    @property
    def provenance(self) -> dict[str, str]:
        """Where the latest job's frames came from: its release, start time, source of atoms and fixed thresholds."""
        return json.loads(self._latest_job[1])

    @property
    def _owner(self) -> "Run":
        """The run that holds the open file: this one, or the one that it is a trial of."""
        return self if self._parent is None else self._parent

    @property
    def _latest_job(self) -> Job:
        """The file's last job, or in a run of one trial the job of its last frame."""
        return self._jobs[self._shown["job"][-1] if self._trial is not None and len(self._shown) else -1]

    @property
    def being_written(self) -> bool | None:
        """Whether a job has the file open. It is None if a job on another machine has it, or was killed there."""
        return holder_lives(Path(os.path.realpath(self._location)))

    @property
    def counting_changes(self) -> list[int]:
        """The ``Frame.index`` of each frame from which on defects are counted in a new way.

        That happens where a later release has gone on in the file, and counts may jump there.
        """
        return counting_changes(self._shown)

    @property
    def frames(self) -> np.ndarray:
        """A structured array with a row for each frame, as ``table("frames")`` gives it."""
        return self.table("frames")

    @property
    def loops(self) -> np.ndarray:
        """A structured array with a row for each loop of each frame, as ``table("loops")`` gives it."""
        return self.table("loops")

    def table(self, name: str, frames: int | slice = slice(None)) -> np.ndarray:
        """Read one table's rows for many frames at once.

        Args:
            name: The table, such as ``"frames"``, ``"loops"`` or ``"clusters"``. docs/file-format.md lists them all.
            frames: The frames to read, chosen as in ``run[frames]``. By default, all are read.

        Returns:
            A structured array with the table's columns, after a column ``frame`` with each row's ``Frame.index``.

        Raises:
            SavibError: If there is no such table.
            IndexError: If there is no such frame.
        """
        if name not in STORED:
            raise OptionError(f"There is no table {name!r}. The tables are {', '.join(STORED)}.")
        chosen = np.atleast_1d(self._shown[frames])
        if name == FRAMES.name:
            kept = [column.name for column in STORED_FRAMES.columns if not column.name.endswith("_start")]
            return side_by_side(chosen["index"].astype([("frame", "i8")]), chosen[kept])
        starts, counts = chosen[f"{name}_start"], chosen[f"{name}_count"]
        rows = np.empty(counts.sum(), [("frame", "i8"), *STORED[name].dtype.descr])
        rows["frame"] = np.repeat(chosen["index"], counts)
        columns = list(STORED[name].dtype.names or ())
        filled = 0
        for start, stop in joined_ranges(starts, counts):
            rows[columns][filled : filled + stop - start] = self._rows(name, start, stop)
            filled += stop - start
        return rows

    def atoms(self, place: int) -> KeptAtoms:
        """Read all the atoms of a frame that has kept them, as the options ``atoms_every`` and ``keep_atoms`` ask.

        Args:
            place: The frame, chosen as in ``run[place]``.

        Returns:
            An object with the atoms' ``positions`` (N, 3) in Å and ``types`` (N,), and the box's ``cell``, ``origin``
                and ``periodic``. docs/kept-atoms.md describes it.

        Raises:
            SavibError: If the frame has kept no atoms, or if they are damaged or do not fit into memory.
            IndexError: If there is no such frame.
        """
        row = self._row(place)
        index, count = int(row["index"]), int(row["kept_atoms"])
        if not count:
            raise OptionError(f"Frame {index} of {self.path} has kept no atoms. {where_atoms_are(self)}")
        try:
            return decode_atoms(whole_frame(self, place))
        except ValueError as error:
            message = f"The atoms of frame {index} in {self.path} are damaged: {error}. Use another frame or copy."
        except MemoryError:
            message = (
                f"There is no memory for the {count:,} atoms that frame {index} of {self.path} "
                "says it has. They need 30 bytes each; if the job had fewer, the file is damaged."
            )
        raise StoreError(message)

    def counts(self, name: str) -> np.ndarray:
        """Count each frame's rows in a table, without reading that table.

        Args:
            name: Any table but ``"frames"``.

        Returns:
            An array with a count for each frame.

        Raises:
            ValueError: If there is no such table.
        """
        return self._shown[f"{name}_count"].copy()

    def dataframe(self, name: str) -> "pandas.DataFrame":
        """Read one table's rows for all frames, for pandas.

        Args:
            name: The table, as for ``table``.

        Returns:
            A DataFrame in which each vector is split into columns, such as ``centre_x``, ``centre_y`` and ``centre_z``.

        Raises:
            SavibError: If there is no such table.
            ImportError: If pandas is not installed.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("dataframe() needs pandas: pip install pandas, or use table().") from None
        return pandas.DataFrame(flat_columns(self.table(name)))

    def life(self, id: int) -> Life:
        """Follow one loop through the run.

        Args:
            id: The loop's id, from ``run.loops["id"]``.

        Returns:
            An object with the loop's rows of ``loops`` and ``events``, each with its step, time and dose, and with the
                loop's ``path`` and ``diffusion`` coefficient. docs/dose-and-histories.md describes it.

        Raises:
            SavibError: If no loop has this id, or if the run has several trials, since each has ids of its own.
        """
        if len(np.unique(self._shown["trial"])) > 1:
            raise OptionError(f"Each trial of {self.path} has its own loop ids; use run.trials()[N].life({id}).")
        loops = self.loops
        if id not in loops["id"]:
            raise OptionError(f"{self.path} has no loop with id {id}; run.loops['id'] lists them.")
        return life_of(int(id), loops, self.table("events"), self._shown)

    def observables(self, include_hot: bool = False) -> dict[str, np.ndarray]:
        """Work out the run's time series, such as loop densities and swelling.

        A ``SavibWarning`` is given if the way of counting defects changes within the run.

        Args:
            include_hot: Whether to include the frames in which a cascade has not settled. Failed frames are always left
                out.

        Returns:
            An array for each series, by name, with a value for each frame that is included. The series ``"frame"``
                holds their indices. docs/observables.md lists the others.
        """
        from lmp_savib.observables.series import observables

        if note := counting_note(self.counting_changes):
            warnings.warn(f"{self.path}: {note}", SavibWarning, stacklevel=2)
        return observables(self.table, self.options, include_hot)

    def cascades(self) -> np.ndarray:
        """Measure what each cascade has left behind.

        Returns:
            A structured array with a row for each cascade or trial. docs/cascades.md lists its columns.
        """
        from lmp_savib.observables.cascades import cascades

        return cascades(self.table, self.options)

    def _row(self, place: int) -> np.void:
        """Return the row of ``run[place]`` in the frames table, or raise an IndexError."""
        if not -len(self) <= operator.index(place) < len(self):
            raise IndexError(f"There is no frame {place}: {self.path} has {len(self)}.")
        return self._shown[place]

    def _frame(self, row: np.void) -> Frame:
        """Read the frame of a row of the frames table, without the bytes of its kept atoms."""
        return frame_of(row, self._rows, with_atoms=False)

    def _rows(self, name: str, start: int, stop: int) -> np.ndarray:
        """Read the rows of a table from ``start`` to ``stop``. A trial has its parent read ahead if they are few."""
        if self._parent is not None and 0 < stop - start < ROWS_AHEAD and not self._closed:
            with suppress(StoreError):  # the damage may lie in the later rows only
                return self._parent._rows_with_later_ones(name, start, stop)
        return self._read(lambda snapshot: snapshot.rows(name, start, stop))

    def _rows_with_later_ones(self, name: str, start: int, stop: int) -> np.ndarray:
        """Return some rows of a table, and keep those after them for the next call.

        A run may have thousands of small trials, and HDF5 takes as long for a few rows as for many.
        """
        first, rows = self._read_ahead.get(name, (0, np.zeros(0)))
        if not first <= start < stop <= first + len(rows):
            end = int(self._stored[f"{name}_start"][-1] + self._stored[f"{name}_count"][-1])
            first = start
            rows = self._rows(name, start, max(stop, min(start + ROWS_AHEAD, end)))
            self._read_ahead[name] = first, rows
        return rows[start - first : stop - first].copy()

    def _read_index(self, snapshot: Snapshot) -> tuple[np.ndarray, list[Job]]:
        """Return the file's frames table and its jobs.

        The rows that are known already are not read again if the last of them is unchanged, and is not superseded.
        """
        known = self._stored
        jobs = snapshot.jobs() or [snapshot.creator()]
        if not 0 < len(known) <= snapshot.length:
            return snapshot.rows("frames", 0, snapshot.length), jobs
        rows = snapshot.rows("frames", len(known) - 1, snapshot.length)
        if rows[0].tobytes() != known[-1].tobytes() or known[-1]["superseded"]:
            return snapshot.rows("frames", 0, snapshot.length), jobs
        return np.concatenate([known, rows[1:]]) if len(rows) > 1 else known, jobs

    def _read(self, read: Callable[[Snapshot], T]) -> T:
        """Return ``read(snapshot)``. If HDF5 fails, as it may during a commit, try again with a new snapshot."""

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
        return with_retries(self.path, attempt) if self._parent is None else self._parent._read(read)

    def _drop_snapshot(self) -> None:
        """Close the snapshot and forget the rows that were read ahead, so that the next read sees the file anew."""
        self._read_ahead = {}
        if self._snapshot is not None:
            self._snapshot.close()
            self._snapshot = None


def _parse_options(text: str) -> Options:
    """Return the options in a job's JSON text, without any that this release does not know."""
    known = {option.name for option in fields(Options)}
    return Options(**{name: value for name, value in json.loads(text).items() if name in known})


def whole_frame(run: Run, place: int) -> Frame:
    """Return ``run[place]`` with the bytes of its kept atoms, which indexing leaves out."""
    return frame_of(run._shown[place], run._rows)


def where_atoms_are(run: Run) -> str:
    """Return a sentence on which frames have kept their atoms, to follow one which says that a frame has not."""
    indices = run._shown["index"][run._shown["kept_atoms"] > 0].tolist()
    if not indices:
        return (
            "No frame has; run the job with the option atoms_every or keep_atoms, or analyze with --atoms-every 1. "
            "To add the atoms of a restart file, read it in LAMMPS and take one frame with keep_atoms=True."
        )
    listed = indices if len(indices) <= MOST_FRAMES_LISTED else [*indices[:5], "...", *indices[-2:]]
    return f"These frames have: {', '.join(map(str, listed))}."


def one_trial(run: Run, number: int) -> Run:
    """Return one trial of a run as a Run that shares its open file."""
    view = copy.copy(run)
    view._trial = number
    view._shown = run._shown[run._shown["trial"] == number]
    view._parent = run._owner
    view._snapshot = None
    return view
