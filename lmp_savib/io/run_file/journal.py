"""The bytes under HDF5: a file whose changes reach the disk all together or not at all.

HDF5 survives neither a kill between two of its writes nor a write that fails. So it writes to memory, and a commit
then puts the new bytes past the end of the file, a journal of the changes to old bytes after them, makes those
changes, and cuts the journal off. It waits for the device before the changes and again before the cut, so that not
even a machine that goes down leaves them half made. Whoever finds a whole journal reads the file through it.
"""

import bisect
import contextlib
import functools
import io
import os
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path

Piece = tuple[int, bytes]  # an offset in the file, and the bytes there

_MAGIC = b"savibjn2"
_EARLIER_MAGIC = b"savibjnl"  # up to format 3, whose checksum took in the journal alone
_PARTS_A_CALL = 512  # under every system's IOV_MAX
_READ_BYTES = 1 << 24
_PIECE = struct.Struct("<QQ")  # offset, length
_TRAILER = struct.Struct("<QI8s")  # where the journal starts, a CRC-32, magic
_START = struct.Struct("<Q")  # just before that: where the commit's new bytes start, from which on the CRC runs


class JournalledFile(io.RawIOBase):
    """A file object for h5py. It owns the descriptor, and only ``commit`` writes to the disk."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._position = 0
        self.size_on_disk = os.fstat(descriptor).st_size
        self._committed, self._unapplied = _find_journal(descriptor, self.size_on_disk)
        self._size = self._committed
        self._is_journal_synced = False  # that of a job which was killed may not have reached the device
        self._written: dict[int, bytes] = {}
        self._offsets: list[int] = []  # its keys, in rising order
        self._highest = 0  # the end of the last of them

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
        data, start = bytes(buffer), self._position
        stop = self._position = start + len(data)
        if not data:
            return 0
        if start < self._highest:  # keep the pieces apart, so that they can be written in any order
            first, last = max(bisect.bisect_left(self._offsets, start) - 1, 0), bisect.bisect_left(self._offsets, stop)
            kept = {}
            for offset in self._offsets[first:last]:
                old = self._written.pop(offset)
                if offset < start:
                    kept[offset] = old[: start - offset]
                if offset + len(old) > stop:
                    kept[stop] = old[stop - offset :]
            self._written |= kept
            self._offsets[first:last] = sorted([start, *kept])
        else:
            self._offsets.append(start)
        self._written[start] = data
        self._highest = max(self._highest, stop)
        self._size = max(self._size, stop)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    @property
    def interrupted(self) -> bool:
        """Whether a commit has its journal on the disk but is not finished."""
        return bool(self._unapplied)

    def commit(self, *, sync: bool = True) -> None:
        """After an OSError the file is whole and nothing is forgotten: call again.

        ``sync`` has the device take all new bytes before an old one changes. Only then does NFS tell of a quota.
        """
        try:
            self.finish()
            if self._written:
                self._write_journal(sync)
                self.finish(sync=sync)
        finally:
            self.size_on_disk = os.fstat(self._descriptor).st_size

    def finish(self, *, sync: bool = True) -> None:
        """Make the changes that the journal on the disk lists, and remove it."""
        if not self._unapplied:
            return
        if sync and not self._is_journal_synced:
            os.fsync(self._descriptor)
        for offset, data in self._unapplied:
            _write_all(self._descriptor, [data], offset)
        if sync:
            os.fsync(self._descriptor)
        os.ftruncate(self._descriptor, self._committed)
        self._unapplied = []

    def _write_journal(self, sync: bool) -> None:
        old_end = min(self._committed, self._size)
        changes = _in_safe_order([(at, data[: old_end - at]) for at, data in self._written.items() if at < old_end])
        journal = [part for offset, data in changes for part in (_PIECE.pack(offset, len(data)), data)]
        parts, end = [], old_end  # gaps are filled, so that a later change never needs room
        for offset, data in sorted(self._written.items()):
            start = max(offset, old_end)
            if data := data[start - offset : max(self._size - offset, 0)]:
                parts += [bytes(start - end), data]
                end = start + len(data)
        parts.append(bytes(self._size - end))
        if changes:
            # The journal may reach the device before the new bytes that it points to, so it vouches for those too.
            parts += [*journal, _START.pack(old_end)]
            parts.append(_TRAILER.pack(self._size, _checksum(parts), _MAGIC))
        try:
            if self.size_on_disk > old_end:  # what a killed commit left would hide the trailer
                os.ftruncate(self._descriptor, old_end)
            _write_all(self._descriptor, list(filter(None, parts)), old_end)
            if sync:
                os.fsync(self._descriptor)
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, old_end)
            raise
        self._committed, self._unapplied, self._written, self._highest = self._size, changes, {}, 0
        self._offsets, self._is_journal_synced = [], sync


def put_in_place(draft: Path, path: Path) -> None:
    """Rename a file whose bytes are on the device, and wait until its new name is there too."""
    draft.replace(path)
    with contextlib.suppress(OSError):  # not every file system can do that for a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _in_safe_order(changes: list[Piece]) -> list[Piece]:
    """An order in which the file makes sense after every single change, for readers that know no journal.

    The superblock, which holds the file's length, goes first. The others go from back to front, since rows and their
    indexes lie behind the table headers that announce them, and the header of the frames lies before the others.
    """
    return sorted(changes, key=lambda change: (change[0] > 0, -change[0]))


def _find_journal(descriptor: int, size: int) -> tuple[int, list[Piece]]:
    """The file's length without its journal, and the changes that the journal lists."""
    end = size - _TRAILER.size
    if end < _START.size:
        return size, []
    start, checksum, magic = _TRAILER.unpack(os.pread(descriptor, _TRAILER.size, end).ljust(_TRAILER.size))
    first, journal_end = start, end
    if magic == _MAGIC:
        journal_end = end - _START.size
        (first,) = _START.unpack(os.pread(descriptor, _START.size, journal_end).ljust(_START.size))
    if magic not in (_MAGIC, _EARLIER_MAGIC) or not first <= start < journal_end:
        return size, []
    journal = os.pread(descriptor, journal_end - start, start)
    pieces = (os.pread(descriptor, min(_READ_BYTES, end - at), at) for at in range(first, end, _READ_BYTES))
    if _checksum(pieces) != checksum or len(journal) < journal_end - start:
        return size, []
    changes, position = [], 0
    while position < len(journal):
        offset, length = _PIECE.unpack_from(journal, position)
        position += _PIECE.size + length
        changes.append((offset, journal[position - length : position]))
    return start, changes


def _checksum(parts: Iterable[bytes]) -> int:
    return functools.reduce(lambda so_far, part: zlib.crc32(part, so_far), parts, 0)


def _write_all(descriptor: int, parts: list[bytes], offset: int) -> None:
    for first in range(0, len(parts), _PARTS_A_CALL):
        batch = parts[first : first + _PARTS_A_CALL]
        end = offset + sum(map(len, batch))
        offset += os.pwritev(descriptor, batch, offset)
        while offset < end:  # the disk is about to be full, and the next call will say so
            offset += os.pwrite(descriptor, b"".join(batch)[offset - end :], offset)
