"""A run file as it is at one moment.

A snapshot takes no lock, and a writer may go on meanwhile. A read that meets a commit half made can fail, so
``with_retries`` tries it again.
"""

import os
import stat
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np

from lmp_savib.errors import StoreError
from lmp_savib.frame import FRAMES, TABLES, Frame
from lmp_savib.frame.atom_tables import ATOM_BYTES

from .journal import JournalledFile
from .layout import FORMAT, FORMAT_VERSION, STORED, blank_rows, decode

T = TypeVar("T")
Job = tuple[str, str]  # options and provenance, as JSON

# What h5py raises for a damaged file, and for a block that a writer is changing at that instant.
HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError)
_SIGNATURE = b"\x89HDF\r\n\x1a\n"  # the first bytes of every HDF5 file
# A failed read is tried so often, with this pause, before the file counts as damaged, since a commit may be under way.
_TRIES = 50
_PAUSE_SECONDS = 0.005


class ForeignFileError(StoreError):
    """The file is not a run file of lmp-savib."""

    @classmethod
    def at(cls, path: Path) -> "ForeignFileError":
        """Return the error for the file at ``path``."""
        return cls(f"{path} is not a run file of lmp-savib. It was left as it is; give another name.")


class DamagedFileError(StoreError):
    """The file has stayed unreadable for longer than a busy writer can explain."""

    pass


class Snapshot:
    """A snapshot is an open run file, with the frames that it had at the moment of opening.

    Attributes:
        disk: The file's bytes, seen through its journal.
        file: The h5py file on top of those bytes.
        jobs_dataset: The dataset with a row for each job.
        length: How many frames the file has.
        close: The function that closes the file. It is also called when the snapshot is collected, and at exit.
    """

    def __init__(self, path: Path, mode: str = "r", file_object: type[JournalledFile] = JournalledFile) -> None:
        """Open the file with the ``mode`` "r" or "r+", and check that it is a run file that this release can read."""
        try:
            if not stat.S_ISREG(path.stat().st_mode):
                raise StoreError(f"{path} is not a regular file; give the name of a run file, such as run.h5.")
            self.disk = file_object(os.open(path, os.O_RDONLY if mode == "r" else os.O_RDWR))
        except OSError as error:
            raise StoreError(f"Cannot open {path}: {error.strerror}. Check the name and its permissions.") from None
        try:
            if self.disk.read(len(_SIGNATURE)) != _SIGNATURE:
                raise ForeignFileError.at(path)
            self.file = h5py.File(self.disk, mode, libver=None if mode == "r" else ("v110", "v110"), rdcc_nbytes=0)
        except BaseException:
            self.disk.close()
            raise
        # HDF5 must let go of a Python file object while there still is a Python.
        self.close = weakref.finalize(self, _close, self.file, self.disk)
        try:
            _check_format(self.file, path)
            # The frames first: whatever is read later is at least as new, and so holds all their rows.
            self._datasets = {"frames": self.file["frames"]}
            self.jobs_dataset = self.file["jobs"]
            self.length = len(self._datasets["frames"])  # in frames
        except BaseException:
            self.close()
            raise

    def dataset(self, name: str) -> h5py.Dataset | None:
        """Return the dataset of a table, or None if the file is of an earlier format that lacks it."""
        if name not in self._datasets:
            self._datasets[name] = self.file[name] if name in self.file else None  # noqa: SIM401 (get hides errors)
        return self._datasets[name]

    def rows(self, name: str, start: int, stop: int) -> np.ndarray:
        """Read the rows of a table from ``start`` to ``stop``. They are blank if the file lacks that table."""
        dataset = self.dataset(name) if stop > start else None
        if dataset is None:
            return blank_rows(STORED[name], max(stop - start, 0))
        if not 0 <= start <= stop <= len(dataset):
            raise ValueError(f"{name} has {len(dataset)} rows, not {stop}")
        return decode(STORED[name], dataset[start:stop], dataset.dtype)

    def frame(self, row: np.void) -> Frame:
        """Read the frame of a row of the frames table, with its kept atoms."""
        return frame_of(row, self.rows)

    def jobs(self) -> list[Job]:
        """Read all the jobs that have stored a frame."""
        return [self.job(place) for place in range(len(self.jobs_dataset))]

    def job(self, place: int) -> Job:
        """Read the options and the provenance of one job."""
        row = self.jobs_dataset[place]
        return row["options"].decode(), row["provenance"].decode()

    def creator(self) -> Job:
        """Read the job that made the file, which need not have stored a frame."""
        return self.file.attrs["options"], self.file.attrs["provenance"]


def frame_of(row: np.void, read_rows: Callable[[str, int, int], np.ndarray], *, with_atoms: bool = True) -> Frame:
    """Return the frame of a row of the frames table, whose other tables ``read_rows(name, start, stop)`` reads.

    The bytes of its kept atoms can be many and are seldom needed, so they are read only ``with_atoms``.
    """
    values = {c.name: row[c.name].copy() if c.shape else row[c.name].item() for c in FRAMES.columns}
    values["flags"] = tuple(values["flags"].split())
    for table in TABLES:
        start, count = int(row[f"{table.name}_start"]), int(row[f"{table.name}_count"])
        if table is ATOM_BYTES and not with_atoms:
            count = 0
        values[table.name] = read_rows(table.name, start, start + count)
    return Frame(**values)


def with_retries(path: Path, read: Callable[[], T]) -> T:
    """Return ``read()``, and try it again for as long as a busy writer can explain its failure.

    After that, a DamagedFileError is raised.
    """
    tries = 0
    while True:
        try:
            return read()
        except HDF5_ERRORS as error:
            tries += 1
            if tries == _TRIES:
                raise DamagedFileError(
                    f"{path} is damaged ({error}). If it is a copy, copy it again; if another machine is writing it, "
                    f"try again in a moment; otherwise 'lmp-savib repair {path}' saves the frames that are whole."
                ) from None
            time.sleep(_PAUSE_SECONDS)


def _check_format(file: h5py.File, path: Path) -> None:
    """Raise a StoreError unless the file is a run file of this format or an earlier one."""
    if str(file.attrs.get("format")) != FORMAT:
        raise ForeignFileError.at(path)
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} has format version {version}, and this lmp-savib reads versions up to {FORMAT_VERSION}. "
            "Upgrade lmp-savib."
        )


def _close(file: h5py.File, disk: JournalledFile) -> None:
    """Close the HDF5 file, and then the file under it even if that fails."""
    try:
        file.close()
    finally:
        disk.close()
