"""The bytes under HDF5: a file whose changes reach the disk all together or not at all.

HDF5 survives neither a kill between two of its writes nor a write that fails. So it writes to memory, and a *commit*
then does four things:

1. It puts the new bytes past the end of the file.
2. After them it puts a *journal*, which lists the changes to old bytes.
3. It makes those changes.
4. It cuts the journal off.

It waits for the device before step 3 and again before step 4, so that not even a machine that goes down leaves the
changes half made. Whoever finds a whole journal reads the file as if its changes had been made.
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

_MAGIC = b"savibjn2"  # the last bytes of a file that ends in a journal
_EARLIER_MAGIC = b"savibjnl"  # up to format 3, whose checksum took in the journal alone
_PARTS_A_CALL = 512  # buffers in one call of pwritev, which is under every system's IOV_MAX
_READ_BYTES = 1 << 24  # are read at a time for a checksum, so that a large commit takes little memory

# A journal is a _PIECE and its bytes for each change, then a _START, and then a _TRAILER.
_PIECE = struct.Struct("<QQ")  # a change's offset and length
_START = struct.Struct("<Q")  # where the commit's new bytes start; the checksum runs from there up to the trailer
_TRAILER = struct.Struct("<QI8s")  # where the journal starts, the CRC-32 checksum, and _MAGIC


class JournalledFile(io.RawIOBase):
    """A journalled file is a file object for h5py that keeps what is written in memory until ``commit``.

    It owns the ``descriptor``, and closes it.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._position = 0
        self.size_on_disk = os.fstat(descriptor).st_size
        # The file's length without its journal, and that journal's changes, which may not all have been made yet.
        self._committed, self._unapplied = _find_journal(descriptor, self.size_on_disk)
        self._size = self._committed  # the length as HDF5 sees it
        self._is_journal_synced = False  # that of a job which was killed may not have reached the device
        self._written: dict[int, bytes] = {}  # by offset, what HDF5 has written since the last commit
        self._offsets: list[int] = []  # those offsets, in rising order
        self._highest = 0  # where the last of those pieces ends

    def fileno(self) -> int:
        """Return the descriptor of the file on the disk."""
        return self._descriptor

    def close(self) -> None:
        """Close the file, and forget what has not been committed."""
        if not self.closed:
            super().close()
            os.close(self._descriptor)

    def tell(self) -> int:
        """Return the position of the next read or write."""
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """Move the position as any file object does, and return it."""
        origins = (0, self._position, self._size)  # for SEEK_SET, SEEK_CUR and SEEK_END
        self._position = offset + origins[whence]
        return self._position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        """Fill ``buffer`` with the disk's bytes, overlaid with the journal's changes and with uncommitted writes.

        Bytes past the end of the file read as zeros.
        """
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
        """Keep the bytes in memory for the next commit, and return their number."""
        data, start = bytes(buffer), self._position
        stop = self._position = start + len(data)
        if not data:
            return 0
        if start < self._highest:
            self._make_room(start, stop)
        else:
            self._offsets.append(start)
        self._written[start] = data
        self._highest = max(self._highest, stop)
        self._size = max(self._size, stop)
        return len(data)

    def _make_room(self, start: int, stop: int) -> None:
        """Cut the bytes from ``start`` to ``stop`` out of the written pieces, and enter ``start`` among their offsets.

        Pieces that never overlap can go to the disk in any order.
        """
        first = max(bisect.bisect_left(self._offsets, start) - 1, 0)
        last = bisect.bisect_left(self._offsets, stop)
        kept = {}
        for offset in self._offsets[first:last]:
            old = self._written.pop(offset)
            if offset < start:
                kept[offset] = old[: start - offset]
            if offset + len(old) > stop:
                kept[stop] = old[stop - offset :]
        self._written |= kept
        self._offsets[first:last] = sorted([start, *kept])

    def truncate(self, size: int | None = None) -> int:
        """Set the length that the file will have after the next commit, and return it."""
        self._size = self._position if size is None else size
        return self._size

    @property
    def interrupted(self) -> bool:
        """Whether a commit has its journal on the disk but is not finished."""
        return bool(self._unapplied)

    def commit(self, *, sync: bool = True) -> None:
        """Put all that has been written on the disk.

        After an OSError the file is whole and nothing is forgotten, so the call can be repeated. With ``sync``, the
        device takes all new bytes before an old one changes. Only then does NFS report a full quota.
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
        """Append the new bytes and the journal to the file on the disk. If that fails, cut them off again and raise."""
        old_end = min(self._committed, self._size)
        changes = _in_safe_order([(at, data[: old_end - at]) for at, data in self._written.items() if at < old_end])
        parts = self._new_bytes(old_end)
        if changes:
            parts += [part for offset, data in changes for part in (_PIECE.pack(offset, len(data)), data)]
            # The journal may reach the device before the new bytes that it points to, so its checksum covers those too.
            parts.append(_START.pack(old_end))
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
        self._committed = self._size
        self._unapplied = changes
        self._written, self._offsets, self._highest = {}, [], 0
        self._is_journal_synced = sync

    def _new_bytes(self, old_end: int) -> list[bytes]:
        """Return, in parts, the bytes from ``old_end`` to the file's new end.

        Gaps are filled with zeros, so that a later change in them never needs room on the disk.
        """
        parts: list[bytes] = []
        end = old_end
        for offset, data in sorted(self._written.items()):
            start = max(offset, old_end)
            if data := data[start - offset : max(self._size - offset, 0)]:
                parts += [bytes(start - end), data]
                end = start + len(data)
        parts.append(bytes(self._size - end))
        return parts


def put_in_place(draft: Path, path: Path) -> None:
    """Rename ``draft``, whose bytes are on the device, to ``path``, and wait until the new name is there too."""
    draft.replace(path)
    with contextlib.suppress(OSError):  # not every file system can do that for a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _in_safe_order(changes: list[Piece]) -> list[Piece]:
    """Sort changes so that the file makes sense after every single one, for readers that know of no journal.

    The superblock, which holds the file's length, goes first. The others go from back to front, since rows and their
    indexes lie behind the table headers that announce them, and the header of the frames lies before the others.
    """
    return sorted(changes, key=lambda change: (change[0] > 0, -change[0]))


def _find_journal(descriptor: int, size: int) -> tuple[int, list[Piece]]:
    """Return the length of a file of ``size`` bytes without its journal, and the changes that the journal lists.

    A journal that is cut short or fails its checksum counts as none, since none of its changes has been made.
    """
    end = size - _TRAILER.size
    if end < _START.size:
        return size, []
    start, checksum, magic = _TRAILER.unpack(os.pread(descriptor, _TRAILER.size, end).ljust(_TRAILER.size))
    checked_from, journal_end = start, end
    if magic == _MAGIC:
        journal_end = end - _START.size
        (checked_from,) = _START.unpack(os.pread(descriptor, _START.size, journal_end).ljust(_START.size))
    if magic not in (_MAGIC, _EARLIER_MAGIC) or not checked_from <= start < journal_end:
        return size, []
    journal = os.pread(descriptor, journal_end - start, start)
    pieces = (os.pread(descriptor, min(_READ_BYTES, end - at), at) for at in range(checked_from, end, _READ_BYTES))
    if _checksum(pieces) != checksum or len(journal) < journal_end - start:
        return size, []
    return start, _parse_journal(journal)


def _parse_journal(journal: bytes) -> list[Piece]:
    """Return the changes that the bytes of a journal list."""
    changes, position = [], 0
    while position < len(journal):
        offset, length = _PIECE.unpack_from(journal, position)
        position += _PIECE.size + length
        changes.append((offset, journal[position - length : position]))
    return changes


def _checksum(parts: Iterable[bytes]) -> int:
    """Return the CRC-32 of the parts, taken end to end."""
    return functools.reduce(lambda so_far, part: zlib.crc32(part, so_far), parts, 0)


def _write_all(descriptor: int, parts: list[bytes], offset: int) -> None:
    """Write the parts end to end from ``offset`` on, in as few system calls as possible."""
    for first in range(0, len(parts), _PARTS_A_CALL):
        batch = parts[first : first + _PARTS_A_CALL]
        end = offset + sum(map(len, batch))
        offset += os.pwritev(descriptor, batch, offset)
        while offset < end:  # the disk is about to be full, and the next call will say so
            offset += os.pwrite(descriptor, b"".join(batch)[offset - end :], offset)
