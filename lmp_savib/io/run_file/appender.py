"""One growing table. Rows that are on the disk never move, so a reader or a copy is safe at any moment."""

import json

import h5py
import numpy as np

from lmp_savib.core.packing import Chunk, Packed, compressed
from lmp_savib.frame import FRAMES
from lmp_savib.frame.atom_tables import ATOM_BYTES
from lmp_savib.frame.columns import Table
from lmp_savib.frame.site_tables import SITES

from .layout import Encoder, disk_dtype

# Small, since the chunk that two frames share stays uncompressed.
CHUNK_BYTES = 6 * 1024
LARGE_CHUNK_BYTES = 32 * 1024
_SKIP_FILTERS = 0b11


def create_table(file: h5py.File, table: Table) -> None:
    dtype = disk_dtype(table)
    # Frames are marked as superseded in place, and atoms come compressed.
    is_compressed = table.name not in (FRAMES.name, ATOM_BYTES.name)
    dataset = file.create_dataset(
        table.name,
        shape=(0,),
        maxshape=(None,),
        dtype=dtype,
        chunks=(max((LARGE_CHUNK_BYTES if table in (SITES, ATOM_BYTES) else CHUNK_BYTES) // dtype.itemsize, 1),),
        shuffle=is_compressed,
        compression="gzip" if is_compressed else None,
        track_times=False,
    )
    dataset.attrs["description"] = table.meaning
    dataset.attrs["units"] = json.dumps({column.name: column.unit for column in table.columns if column.unit})


def can_append(dataset: h5py.Dataset | None, table: Table) -> bool:
    """Whether ``dataset`` is laid out as create_table does it."""
    if dataset is None or dataset.maxshape != (None,):
        return False
    filters = dataset.id.get_create_plist()
    codes = [filters.get_filter(i)[0] for i in range(filters.get_nfilters())]
    same_type = dataset.id.get_type() == h5py.h5t.py_create(disk_dtype(table), logical=True)
    return same_type and codes in ([], [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE])


class Appender:
    """Writes whole chunks itself, which is several times faster than HDF5's selections and filters."""

    def __init__(self, dataset: h5py.Dataset, table: Table, length: int) -> None:
        """Goes on after the first ``length`` rows."""
        self.length = length
        self._encode = Encoder(table)
        self._dtype = self._encode.dtype
        self._id = dataset.id
        self._raw = _SKIP_FILTERS if dataset.compression else 0
        self._chunk_rows: int = dataset.chunks[0]
        self._open_chunk = np.zeros(self._chunk_rows * self._dtype.itemsize, "u1")
        held = dataset[length - length % self._chunk_rows : length].view("u1")
        self._open_chunk[: len(held)] = held

    def encode(self, rows: np.ndarray) -> np.ndarray:
        """The rows' bytes on the disk."""
        return self._encode(rows).view("u1")

    def whole_chunks(self, data: np.ndarray) -> list[Chunk]:
        """Return the chunks that ``append`` would compress of these bytes."""
        size, first = len(self._open_chunk), -self.length % self._chunk_rows * self._dtype.itemsize
        return [
            Chunk(data[at : at + size].tobytes(), self._chunk_rows) for at in range(first, len(data) - size + 1, size)
        ]

    def append(self, data: np.ndarray, packed: Packed, *, compress: bool) -> None:
        """``packed`` may hold some of the chunks, compressed already."""
        size, row_size = len(self._open_chunk), self._dtype.itemsize
        self._id.set_extent((self.length + len(data) // row_size,))
        while len(data):
            held = self.length % self._chunk_rows
            corner, filled = (self.length - held,), held * row_size
            piece, data = data[: size - filled], data[size - filled :]
            self.length += len(piece) // row_size
            if len(piece) < size:  # a chunk that is written twice must keep its size, or HDF5 would move it
                self._open_chunk[filled : filled + len(piece)] = piece
                self._open_chunk[filled + len(piece) :] = 0
                self._id.write_direct_chunk(corner, self._open_chunk, self._raw)
            elif compress and self._raw:
                chunk = Chunk(piece.tobytes(), self._chunk_rows)
                self._id.write_direct_chunk(corner, packed.get(chunk) or compressed(chunk))
            else:
                self._id.write_direct_chunk(corner, piece, self._raw)

    def amend(self, rows: np.ndarray, values: dict[str, float]) -> None:
        """Set numbers in some rows of an uncompressed table."""
        chunks, places = np.divmod(rows, self._chunk_rows)
        for chunk in np.unique(chunks):
            corner = (int(chunk) * self._chunk_rows,)
            stored = np.frombuffer(bytearray(self._id.read_direct_chunk(corner)[1]), self._dtype)
            for column, value in values.items():
                stored[column][places[chunks == chunk]] = value
            self._id.write_direct_chunk(corner, stored.tobytes())
            if chunk == self.length // self._chunk_rows:
                self._open_chunk = stored.view("u1")
