"""One growing table of the run file.

HDF5 stores a table in *chunks* of a fixed number of rows. Here a chunk that is on the disk never moves, so the file can
be read or copied at any moment.
"""

import json

import h5py
import numpy as np

from lmp_savib.core.packing import Chunk, Packed, compressed
from lmp_savib.frame import FRAMES
from lmp_savib.frame.atom_tables import ATOM_BYTES
from lmp_savib.frame.columns import Table
from lmp_savib.frame.site_tables import SITES

from .layout import Encoder, disk_dtype

CHUNK_BYTES = 6 * 1024  # small, since a chunk that two frames share stays uncompressed
LARGE_CHUNK_BYTES = 32 * 1024  # for the sites and the kept atoms, of which one frame fills many chunks
_SKIP_FILTERS = 0b11  # HDF5's filter mask for a chunk that is neither shuffled nor deflated


def create_table(file: h5py.File, table: Table) -> None:
    """Add an empty dataset for a table to the file, with its description and units."""
    dtype = disk_dtype(table)
    # The frames table is amended in place, which needs chunks of a fixed size. Kept atoms are compressed already.
    is_compressed = table.name not in (FRAMES.name, ATOM_BYTES.name)
    chunk_bytes = LARGE_CHUNK_BYTES if table in (SITES, ATOM_BYTES) else CHUNK_BYTES
    dataset = file.create_dataset(
        table.name,
        shape=(0,),
        maxshape=(None,),
        dtype=dtype,
        chunks=(max(chunk_bytes // dtype.itemsize, 1),),
        shuffle=is_compressed,
        compression="gzip" if is_compressed else None,
        track_times=False,
    )
    dataset.attrs["description"] = table.meaning
    dataset.attrs["units"] = json.dumps({column.name: column.unit for column in table.columns if column.unit})


def can_append(dataset: h5py.Dataset | None, table: Table) -> bool:
    """Return whether ``dataset`` is laid out as ``create_table`` does it, so that an Appender can go on in it."""
    if dataset is None or dataset.maxshape != (None,):
        return False
    filters = dataset.id.get_create_plist()
    codes = [filters.get_filter(i)[0] for i in range(filters.get_nfilters())]
    same_type = dataset.id.get_type() == h5py.h5t.py_create(disk_dtype(table), logical=True)
    return same_type and codes in ([], [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE])


class Appender:
    """An appender adds rows to one dataset.

    It writes whole chunks itself, which is several times faster than HDF5's selections and filters.
    """

    def __init__(self, dataset: h5py.Dataset, table: Table, length: int) -> None:
        """Prepare to go on after the dataset's first ``length`` rows."""
        self.length = length  # in rows
        self._encode = Encoder(table)
        self._dtype = self._encode.dtype
        self._id = dataset.id
        self._uncompressed_mask = _SKIP_FILTERS if dataset.compression else 0
        self._chunk_rows: int = dataset.chunks[0]
        # The bytes of the last chunk, which is only partly filled and is written again with each new row.
        self._open_chunk = np.zeros(self._chunk_rows * self._dtype.itemsize, "u1")
        held = dataset[length - length % self._chunk_rows : length].view("u1")
        self._open_chunk[: len(held)] = held

    def encode(self, rows: np.ndarray) -> np.ndarray:
        """Return the bytes that some rows of the table have on the disk, before any compression."""
        return self._encode(rows).view("u1")

    def whole_chunks(self, data: np.ndarray) -> list[Chunk]:
        """Return the chunks that ``append`` would compress, if it were given these encoded rows next."""
        size = len(self._open_chunk)
        rows_to_fill_open_chunk = -self.length % self._chunk_rows
        starts = range(rows_to_fill_open_chunk * self._dtype.itemsize, len(data) - size + 1, size)
        return [Chunk(data[start : start + size].tobytes(), self._chunk_rows) for start in starts]

    def append(self, data: np.ndarray, packed: Packed, *, compress: bool) -> None:
        """Add the encoded rows ``data`` to the dataset.

        With ``compress``, each chunk that they fill from start to end is compressed. ``packed`` may hold some of those
        chunks, compressed already.
        """
        size, row_size = len(self._open_chunk), self._dtype.itemsize
        self._id.set_extent((self.length + len(data) // row_size,))
        while len(data):
            held_rows = self.length % self._chunk_rows
            chunk_start = (self.length - held_rows,)
            filled = held_rows * row_size
            piece, data = data[: size - filled], data[size - filled :]
            self.length += len(piece) // row_size
            if len(piece) < size:  # a chunk that is written twice must keep its size, or HDF5 would move it
                self._open_chunk[filled : filled + len(piece)] = piece
                self._open_chunk[filled + len(piece) :] = 0
                self._id.write_direct_chunk(chunk_start, self._open_chunk, self._uncompressed_mask)
            elif compress and self._uncompressed_mask:
                chunk = Chunk(piece.tobytes(), self._chunk_rows)
                self._id.write_direct_chunk(chunk_start, packed.get(chunk) or compressed(chunk))
            else:
                self._id.write_direct_chunk(chunk_start, piece, self._uncompressed_mask)

    def amend(self, rows: np.ndarray, values: dict[str, float]) -> None:
        """Set the columns named in ``values`` in the ``rows`` with these numbers. The table must be uncompressed."""
        chunks, places = np.divmod(rows, self._chunk_rows)
        for chunk in np.unique(chunks):
            chunk_start = (int(chunk) * self._chunk_rows,)
            stored = np.frombuffer(bytearray(self._id.read_direct_chunk(chunk_start)[1]), self._dtype)
            for column, value in values.items():
                stored[column][places[chunks == chunk]] = value
            self._id.write_direct_chunk(chunk_start, stored.tobytes())
            if chunk == self.length // self._chunk_rows:
                self._open_chunk = stored.view("u1")
