"""A run file as it is at one moment. It takes no lock, and a writer may go on meanwhile."""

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
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_TRIES = 50
_PAUSE_SECONDS = 0.005


class ForeignFileError(StoreError):
    @classmethod
    def at(cls, path: Path) -> "ForeignFileError":
        return cls(f"{path} is not a run file of lmp-savib. It was left as it is; give another name.")


class DamagedFileError(StoreError):
    pass


class Snapshot:
    def __init__(self, path: Path, mode: str = "r", file_object: type[JournalledFile] = JournalledFile) -> None:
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
            self.length = len(self._datasets["frames"])
        except BaseException:
            self.close()
            raise

    def dataset(self, name: str) -> h5py.Dataset | None:
        if name not in self._datasets:
            self._datasets[name] = self.file[name] if name in self.file else None  # noqa: SIM401 (get hides errors)
        return self._datasets[name]

    def rows(self, name: str, start: int, stop: int) -> np.ndarray:
        dataset = self.dataset(name) if stop > start else None
        if dataset is None:
            return blank_rows(STORED[name], max(stop - start, 0))
        if not 0 <= start <= stop <= len(dataset):
            raise ValueError(f"{name} has {len(dataset)} rows, not {stop}")
        return decode(STORED[name], dataset[start:stop], dataset.dtype)

    def frame(self, row: np.void) -> Frame:
        return frame_of(row, self.rows)

    def jobs(self) -> list[Job]:
        return [self.job(place) for place in range(len(self.jobs_dataset))]

    def job(self, place: int) -> Job:
        row = self.jobs_dataset[place]
        return row["options"].decode(), row["provenance"].decode()

    def creator(self) -> Job:
        """The job that made the file, which need not have stored a frame."""
        return self.file.attrs["options"], self.file.attrs["provenance"]


def frame_of(row: np.void, read_rows: Callable[[str, int, int], np.ndarray], *, with_atoms: bool = True) -> Frame:
    """Return the frame of a row of the frames table. The bytes of its atoms can be many, and are seldom needed."""
    values = {c.name: row[c.name].copy() if c.shape else row[c.name].item() for c in FRAMES.columns}
    values["flags"] = tuple(values["flags"].split())
    for table in TABLES:
        start, count = int(row[f"{table.name}_start"]), int(row[f"{table.name}_count"])
        values[table.name] = read_rows(table.name, start, start + count * (with_atoms or table is not ATOM_BYTES))
    return Frame(**values)


def with_retries(path: Path, read: Callable[[], T]) -> T:
    """Try ``read`` again for as long as a busy writer can explain its failure."""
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
    if str(file.attrs.get("format")) != FORMAT:
        raise ForeignFileError.at(path)
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} has format version {version}, and this lmp-savib reads versions up to {FORMAT_VERSION}. "
            "Upgrade lmp-savib."
        )


def _close(file: h5py.File, disk: JournalledFile) -> None:
    try:
        file.close()
    finally:
        disk.close()
