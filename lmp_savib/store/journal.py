"""The bytes under HDF5: a file whose changes reach the disk all together or not at all.

HDF5 survives neither a kill between two of its writes nor a write that fails. So it writes to memory, and a commit
then puts the new bytes past the end of the file, a journal of the changes to old bytes after them, makes those
changes, and cuts the journal off. Whoever finds a whole journal reads the file through it.
"""

import contextlib
import io
import os
import struct
import zlib

Piece = tuple[int, bytes]  # an offset in the file, and the bytes there

_MAGIC = b"savibjnl"
_PIECE = struct.Struct("<QQ")  # offset, length
_TRAILER = struct.Struct("<QI8s")  # where the journal starts, its CRC-32, magic


class JournalledFile(io.RawIOBase):
    """A file object for h5py. It owns the descriptor, and only ``commit`` writes to the disk."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._position = 0
        self.size_on_disk = os.fstat(descriptor).st_size
        self._committed, self._unapplied = _find_journal(descriptor, self.size_on_disk)
        self._size = self._committed
        self._written: dict[int, bytes] = {}  # oldest first

    def fileno(self) -> int:
        return self._descriptor

    def close(self) -> None:
        if not self.closed:
            super().close()
            os.close(self._descriptor)

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        view = memoryview(buffer).cast("B")
        start, stop = self._position, self._position + len(view)
        view[:] = os.pread(self._descriptor, len(view), start).ljust(len(view), b"\0")
        for offset, data in (*self._unapplied, *self._written.items()):
            low, high = max(offset, start), min(offset + len(data), stop)
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position = stop
        return len(view)

    def write(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = bytes(buffer)
        self._written[self._position] = data + self._written.pop(self._position, b"")[len(data) :]
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    @property
    def interrupted(self) -> bool:
        """Whether a commit has its journal on the disk but is not finished."""
        return bool(self._unapplied)

    def commit(self, *, sync: bool = False) -> None:
        """After an OSError the file is whole and nothing is forgotten: call again.

        ``sync`` waits for the device, so that the commit also survives the machine.
        """
        try:
            self.finish()
            if self._written:
                self._write_journal(sync)
                self.finish(sync)
        finally:
            self.size_on_disk = os.fstat(self._descriptor).st_size

    def finish(self, sync: bool = False) -> None:
        """Make the changes that the journal on the disk lists, and remove it."""
        if not self._unapplied:
            return
        for offset, data in self._unapplied:
            _write_all(self._descriptor, data, offset)
        if sync:
            os.fsync(self._descriptor)
        os.ftruncate(self._descriptor, self._committed)
        self._unapplied = []

    def _write_journal(self, sync: bool) -> None:
        old_end = min(self._committed, self._size)
        new = bytearray(self._size - old_end)
        changes = []
        for offset, data in self._written.items():
            split = max(old_end - offset, 0)
            if split:
                changes.append((offset, data[:split]))
            rest = memoryview(data)[split : max(self._size - offset, 0)]
            new[offset + split - old_end : offset + split - old_end + len(rest)] = rest
        changes = _in_safe_order(changes)
        journal = b"".join(_PIECE.pack(offset, len(data)) + data for offset, data in changes)
        if changes:
            new += journal + _TRAILER.pack(self._size, zlib.crc32(journal), _MAGIC)
        try:
            if self.size_on_disk > old_end:  # what a killed commit left would hide the trailer
                os.ftruncate(self._descriptor, old_end)
            _write_all(self._descriptor, new, old_end)
            if sync:
                os.fsync(self._descriptor)
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, old_end)
            raise
        self._committed, self._unapplied, self._written = self._size, changes, {}


def _in_safe_order(changes: list[Piece]) -> list[Piece]:
    """An order in which the file makes sense after every single change, for readers that know no journal.

    The superblock, which holds the file's length, goes first. The others go from back to front, since rows and their
    indexes lie behind the table headers that announce them, and the header of the frames table is the foremost.
    """
    by_offset = sorted(changes)
    if any(offset + len(data) > after for (offset, data), (after, _) in zip(by_offset, by_offset[1:], strict=False)):
        return changes  # overlapping changes are right only in the order in which they were made
    return sorted(by_offset, key=lambda change: (change[0] > 0, -change[0]))


def _find_journal(descriptor: int, size: int) -> tuple[int, list[Piece]]:
    """The file's length without its journal, and the changes that the journal lists."""
    trailer = os.pread(descriptor, _TRAILER.size, max(size - _TRAILER.size, 0))
    if len(trailer) < _TRAILER.size or not trailer.endswith(_MAGIC):
        return size, []
    start, checksum, _ = _TRAILER.unpack(trailer)
    journal = os.pread(descriptor, size - _TRAILER.size - start, start) if start < size - _TRAILER.size else b""
    if not journal or zlib.crc32(journal) != checksum:
        return size, []
    changes, position = [], 0
    while position < len(journal):
        offset, length = _PIECE.unpack_from(journal, position)
        position += _PIECE.size + length
        changes.append((offset, journal[position - length : position]))
    return start, changes


def _write_all(descriptor: int, data: bytes | bytearray, offset: int) -> None:
    rest = memoryview(data)
    while rest:
        count = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[count:], offset + count
