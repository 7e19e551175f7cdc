"""The making of a new run file, and the appending of frames to one."""

import io
import json
import os
import time
from pathlib import Path

import h5py
import numpy as np

from lmp_savib._version import __version__
from lmp_savib.core.packing import Chunk, Packed
from lmp_savib.errors import StoreError
from lmp_savib.frame import TABLES, Frame, is_crowded
from lmp_savib.options import Options

from .appender import Appender, can_append, create_table
from .journal import put_in_place
from .layout import FORMAT, FORMAT_VERSION, JOBS, STORED, frame_row
from .snapshot import Job, Snapshot, with_retries
from .thresholds import all_thresholds

# HDF5 would let its cache of index blocks grow to 32 MB, and walks through it at each flush.
METADATA_CACHE_BYTES = 128 * 1024
_JOBS_A_CHUNK = 16
# Other ranks may compress the chunks of these tables, which can have many rows in one frame.
_LARGE_TABLES = ("sites", "patches", "moved_sites", "clusters", "contours", "dislocation_points", "facets")


def describe_job(options: Options, provenance: dict[str, str]) -> Job:
    """Return a job's options and provenance as JSON. The latter gains the release, the time and the thresholds."""
    started = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    ours = {
        "lmp_savib": __version__,
        "started": started,
        "thresholds": _compact_json(all_thresholds()),
    }
    return _compact_json(options.to_dict()), _compact_json(ours | provenance)


def _compact_json(value: object) -> str:
    """Return a value as JSON without spaces."""
    return json.dumps(value, separators=(",", ":"))


def create(path: Path, job: Job) -> None:
    """Put a run file without frames in the place of ``path``, in one step. ``job`` is noted as its creator."""
    image = io.BytesIO()
    # The oldest kind of superblock has no mark for "open for writing", which a kill would leave set.
    h5py.File(image, "w", libver=("earliest", "v110")).close()
    # The chunk index of HDF5 1.10 has checksums and never moves an entry.
    with h5py.File(image, "r+", libver=("v110", "v110")) as file:
        # Commits change the file from back to front, so what is made first here is announced last.
        file.create_dataset(
            "jobs", shape=(0,), dtype=JOBS, maxshape=(None,), chunks=(_JOBS_A_CHUNK,), track_times=False
        )
        for table in STORED.values():
            create_table(file, table)
        file.attrs["format"] = FORMAT
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["options"], file.attrs["provenance"] = job
    draft = path.with_name(path.name + ".part")
    try:
        with draft.open("wb") as stream:
            stream.write(image.getvalue())
            stream.flush()
            os.fsync(stream.fileno())
        put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def has_our_layout(snapshot: Snapshot) -> bool:
    """Return whether a file has every table just as this release writes it."""
    return all(can_append(snapshot.dataset(name), table) for name, table in STORED.items())


def _is_worth_compressing(frame: Frame) -> bool:
    """Return whether compressing a frame's tables would save enough room to repay the time.

    Unrounded sites are mostly thermal noise, which does not compress. In an unbent crystal, which has no
    ``moved_sites``, the other tables are under a tenth of the bytes.
    """
    return is_crowded(frame) or not len(frame.sites) or bool(len(frame.moved_sites))


class Writer:
    """A writer appends jobs and frames to a run file that has this release's layout.

    Nothing on the disk changes before ``commit``. The caller must hold the WriterLock.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._snapshot = snapshot = with_retries(path, lambda: Snapshot(path, "r+"))
        try:
            self._tables = with_retries(path, self._open_appenders)
        except BaseException:
            snapshot.close()
            raise
        config = snapshot.file.id.get_mdc_config()
        config.set_initial_size = True
        config.initial_size = config.min_size = config.max_size = METADATA_CACHE_BYTES
        snapshot.file.id.set_mdc_config(config)

    def __len__(self) -> int:
        """Return the number of frames, including those that are not yet committed."""
        return self._tables["frames"].length

    def add_job(self, job: Job) -> None:
        """Add a row to the file's jobs."""
        jobs = self._snapshot.jobs_dataset
        jobs.resize((len(jobs) + 1,))
        jobs[-1] = job

    def put_job(self, index: int, job: Job) -> None:
        """Replace the job at ``index``, or add it if the file has no such row yet."""
        if index < len(self._snapshot.jobs_dataset):
            self._snapshot.jobs_dataset[index] = job
        else:
            self.add_job(job)

    def chunks_of(self, frame: Frame) -> list[Chunk]:
        """Return the chunks that ``append`` would compress, if the frame came next and stayed as it is."""
        chunks: list[Chunk] = []
        if _is_worth_compressing(frame):
            for name in _LARGE_TABLES:
                appender = self._tables[name]
                chunks += appender.whole_chunks(appender.encode(getattr(frame, name)))
        return chunks

    def append(self, frame: Frame, packed: Packed | None = None) -> None:
        """Add a frame's rows to all tables. ``packed`` may hold some of their chunks, compressed already."""
        rows = {table.name: getattr(frame, table.name) for table in TABLES}
        rows["frames"] = frame_row(frame, {name: self._tables[name].length for name in rows})
        # All tables are encoded before any is appended, so that bad rows in one leave the others as they were.
        encoded = {name: self._tables[name].encode(values) for name, values in rows.items() if len(values)}
        compress = _is_worth_compressing(frame)
        for name, data in encoded.items():
            self._tables[name].append(data, packed or {}, compress=compress)

    def amend(self, indices: np.ndarray, values: dict[str, float]) -> None:
        """Set the columns named in ``values`` in the stored frames with these ``indices``."""
        self._tables["frames"].amend(indices, values)

    def commit(self, *, sync: bool = True) -> None:
        """Put all changes on the disk, together or not at all. With ``sync``, wait until the device has them.

        If the disk refuses, an OSError is raised. The file is then whole, and a later commit makes up for this one. A
        StoreError means that something else has deleted or changed the file.
        """
        disk = self._snapshot.disk
        found = os.fstat(disk.fileno())
        if not found.st_nlink:
            raise StoreError(f"{self._path} was deleted or replaced while this job was writing it.")
        if found.st_size != disk.size_on_disk:
            raise StoreError(f"Another program has changed {self._path} while this job was writing it.")
        self._snapshot.file.flush()
        disk.commit(sync=sync)

    def sync(self) -> None:
        """Wait until the device has all that was committed."""
        os.fsync(self._snapshot.disk.fileno())

    def close(self) -> None:
        """Close the file, and forget what has not been committed."""
        self._snapshot.close()

    def _open_appenders(self) -> dict[str, Appender]:
        """Return an appender for each table, by name, which goes on after the last frame's rows."""
        snapshot = self._snapshot
        last = snapshot.rows("frames", max(snapshot.length - 1, 0), snapshot.length)
        lengths = {t.name: int((last[f"{t.name}_start"] + last[f"{t.name}_count"]).sum()) for t in TABLES}
        lengths["frames"] = snapshot.length
        return {name: Appender(snapshot.dataset(name), STORED[name], length) for name, length in lengths.items()}
