"""One growing table. Rows that are on the disk never move, so a reader or a copy is safe at any moment."""

import json
import zlib

import h5py
import numpy as np

from ..columns import Table
from ..defects.tables import SITES
from ..frame import FRAMES
from .layout import disk_dtype, encode

# Small, since the chunk that two frames share stays uncompressed.
CHUNK_BYTES = 6 * 1024
# Sites are many and mostly thermal noise: compression would cost more than all the rest of a frame's write.
SITES_CHUNK_BYTES = 32 * 1024
_NO_FILTERS = 0b11


def create_table(file: h5py.File, table: Table) -> None:
    dtype = disk_dtype(table)
    compressed = table.name not in (SITES.name, FRAMES.name)  # frames are marked as superseded in place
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
        self._table = table
        self._dtype = disk_dtype(table)
        self._id = dataset.id
        self._compressed = dataset.compression is not None
        self._chunk_rows: int = dataset.chunks[0]
        self._open_chunk = dataset[length - length % self._chunk_rows : length].tobytes()

    def encode(self, rows: np.ndarray) -> bytes:
        return encode(self._table, rows, self._dtype).tobytes() if len(rows) else b""

    def append(self, encoded: bytes) -> None:
        if not encoded:
            return
        size = self._chunk_rows * self._dtype.itemsize
        row = self.length - self.length % self._chunk_rows
        data = self._open_chunk + encoded
        self.length += len(encoded) // self._dtype.itemsize
        self._id.set_extent((self.length,))
        for start in range(0, len(data), size):
            chunk = data[start : start + size]
            # A chunk that is written twice must keep its size, or HDF5 would move it.
            if self._compressed and len(chunk) == size and start >= len(self._open_chunk):
                self._id.write_direct_chunk((row,), self._compress(chunk))
            else:
                self._id.write_direct_chunk((row,), chunk.ljust(size, b"\0"), _NO_FILTERS if self._compressed else 0)
            row += self._chunk_rows
        self._open_chunk = data[len(data) - len(data) % size :]

    def set_flag(self, column: str, rows: np.ndarray) -> None:
        """Set a boolean column in some rows of an uncompressed table."""
        chunks, places = np.divmod(rows, self._chunk_rows)
        for chunk in np.unique(chunks):
            corner = (int(chunk) * self._chunk_rows,)
            stored = np.frombuffer(bytearray(self._id.read_direct_chunk(corner)[1]), self._dtype)
            stored[column][places[chunks == chunk]] = True
            self._id.write_direct_chunk(corner, stored.tobytes())
            if chunk == self.length // self._chunk_rows:
                self._open_chunk = stored.tobytes()[: len(self._open_chunk)]

    def _compress(self, chunk: bytes) -> bytes:
        """HDF5's shuffle and deflate. After the shuffle, runs are all there is to find."""
        shuffled = np.frombuffer(chunk, "u1").reshape(self._chunk_rows, -1).T.tobytes()
        deflater = zlib.compressobj(1, wbits=13, memLevel=5, strategy=zlib.Z_RLE)
        return deflater.compress(shuffled) + deflater.flush()
