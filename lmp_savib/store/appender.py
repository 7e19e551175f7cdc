"""One growing table. Rows that are on the disk never move, so a reader or a copy is safe at any moment."""

import json
import zlib

import h5py
import numpy as np

from ..frame import FRAMES
from ..frame.columns import Table
from ..frame.site_tables import SITES
from .layout import Encoder, disk_dtype

# Small, since the chunk that two frames share stays uncompressed.
CHUNK_BYTES = 6 * 1024
SITES_CHUNK_BYTES = 32 * 1024
ROWS_FOR_OWN_CODE = 1000  # in a chunk, from which each byte of a row repays a Huffman code of its own
_SKIP_FILTERS = 0b11


def create_table(file: h5py.File, table: Table) -> None:
    dtype = disk_dtype(table)
    compressed = table.name != FRAMES.name  # frames are marked as superseded in place
    dataset = file.create_dataset(
        table.name,
        shape=(0,),
        maxshape=(None,),
        dtype=dtype,
        chunks=(max((SITES_CHUNK_BYTES if table is SITES else CHUNK_BYTES) // dtype.itemsize, 1),),
        shuffle=compressed,
        compression="gzip" if compressed else None,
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

    def append(self, data: np.ndarray, *, compress: bool) -> None:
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
                self._id.write_direct_chunk(corner, self._compress(piece))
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

    def _compress(self, chunk: np.ndarray) -> bytes:
        """HDF5's shuffle and deflate. After the shuffle, runs are all there is to find."""
        shuffled = np.ascontiguousarray(chunk.reshape(self._chunk_rows, -1).T)
        deflater = zlib.compressobj(1, wbits=13, memLevel=7, strategy=zlib.Z_RLE)
        if self._chunk_rows < ROWS_FOR_OWN_CODE:
            return deflater.compress(shuffled.data) + deflater.flush()
        return b"".join(deflater.compress(part) + deflater.flush(zlib.Z_BLOCK) for part in shuffled) + deflater.flush()
