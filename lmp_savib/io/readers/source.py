"""Hands a file to a reader as blocks of whole lines, whatever its compression, encoding and line ends.

It also defines the exceptions by which a reader stops.
"""

import codecs
import io
import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from lmp_savib.core.box import Box
from lmp_savib.errors import AtomFileError, SavibWarning

from .compression import decompressed

BLOCK_BYTES = 1 << 20  # also the longest line
_LONGEST_MATCH = 64  # bytes that are searched again, in case a match lies across two blocks
_LONGEST_STEP = 19  # digits that a 64-bit integer can have
_LONGEST_QUOTE = 60  # characters of a file's text in a message
_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class CutOff(Exception):
    """The file ends inside a frame. The argument, if any, is a clause for the message that says where."""


class BadFrame(AtomFileError):
    """A frame cannot be read, though the file's other frames may be readable."""

    def __init__(self, message: str, step: int | None = None) -> None:
        super().__init__(message)
        self.step = step  # None if it had not been read


class Heading(Exception):
    """A heading holds the step, box and units of a file's first frame. It is raised to stop before the atoms."""

    def __init__(self, step: int, box: Box, units: str) -> None:
        self.key = step, box.cell.tobytes(), box.origin.tobytes()  # the same for all pieces of one frame
        self.units = units


class _CountedFile(io.RawIOBase):
    """A counted file keeps count of the bytes that are read from it, since a pipe cannot tell its position."""

    def __init__(self, file: io.RawIOBase) -> None:
        self._file = file
        self.consumed = 0

    def readable(self) -> bool:
        """Return True, as ``io.BufferedReader`` requires."""
        return True

    def readinto(self, buffer: Any) -> int:
        """Read into a buffer, and return the number of bytes read."""
        count = self._file.readinto(buffer) or 0
        self.consumed += count
        return count


class Source:
    """A source is an open atom file. It gives a reader lines or bytes, and puts the file and line into its errors.

    The scanner reads ``block`` directly, and its caller moves ``offset`` and ``line_number`` on.
    """

    def __init__(self, file: io.RawIOBase, name: str, progress: Callable[[int], None] | None = None) -> None:
        self.name = name
        self._file = _CountedFile(file)
        self._progress = progress
        self._warned: set[str] = set()

        # Where the reading stands
        self.block = b""  # whole lines, of which those from the offset on have not been taken
        self.offset = 0
        self.line_number = 0  # of the line last taken
        self.cut = False  # the compressed stream stops short, or the file ends in the zeros that a crash leaves
        self.unended = False  # the block's last line is the file's last, and had no line end
        self.broken = False  # nothing more can be read
        self.rewrite: Callable[[bytes], bytes] | None = None  # is applied to each block; see rewrite_with

        # What the caller asks for
        self.heading_only = False  # stop at the first frame's atoms; see announce
        self.position_columns: tuple[str, ...] = ()  # as the user names them

        # What the readers have found
        self.units = "metal"  # the unit style; LAMMPS names it once, if at all
        self.frames = 0  # the frames before the present one, bad ones too
        self.step: int | None = None  # of the present frame, once it is read
        self.lacks_boundaries = False  # the last frame does not say which axes are periodic
        self.tilted = False  # the last frame's box is given by bounds and tilts

        chunks = self._decompressed_chunks()
        self.head = next(chunks, b"")  # the first bytes, which show the format
        self._chunks = itertools.chain([self.head], chunks)
        self._spare = memoryview(b"")  # the rest of the chunk that read_bytes has begun
        self._blocks = self._blocks_of_lines(self._as_utf8(self._chunks))

    def announce(self, step: int, box: Box) -> None:
        """Raise a ``Heading`` if only that is wanted.

        The readers of formats that LAMMPS can write in pieces call this before a frame's atoms.
        """
        if self.heading_only:
            raise Heading(step, box, self.units)

    def read_bytes(self, count: int) -> bytes:
        """Return the next ``count`` bytes of a binary file, or fewer at its end. Do not mix this with reading lines."""
        parts = []
        while count:
            if not self._spare:
                self._spare = memoryview(next(self._chunks, b""))
                if self._progress:
                    self._progress(self._file.consumed)
                if not self._spare:
                    break
            parts.append(self._spare[:count])
            self._spare = self._spare[count:]
            count -= len(parts[-1])
        return b"".join(parts)

    def skip_to_bytes(self, start: re.Pattern[bytes]) -> bool:
        """In a binary file, go on to where a short pattern next matches. Return False if it never does."""
        searched = b""
        while more := self.read_bytes(BLOCK_BYTES):
            searched = searched[-_LONGEST_MATCH:] + more
            if found := start.search(searched):
                self._spare = memoryview(searched[found.start() :] + self._spare)
                return True
        return False

    def skip_to(self, start: re.Pattern[bytes], from_line: int) -> bool:
        """In a text file, go on to where a pattern next matches. Return False if it never does.

        The line last taken is searched too, unless it is before ``from_line``. That is because a job which follows a
        killed one writes its first frame into the middle of that job's last line.
        """
        if self.offset and self.line_number >= from_line:
            self.offset = self.block.rfind(b"\n", 0, self.offset - 1) + 1
            self.line_number -= 1
        while self.has_more():
            found = start.search(self.block, self.offset)
            end = found.start() if found else len(self.block)
            self.line_number += self.block.count(b"\n", self.offset, end)
            self.offset = end
            if found:
                return True
        return False

    def rewrite_with(self, rewrite: Callable[[bytes], bytes]) -> None:
        """Pass all lines from here on through a function that keeps their line ends."""
        self.block = rewrite(self.block[self.offset :])
        self.offset = 0
        self.rewrite = rewrite

    def has_more(self) -> bool:
        """Return whether a line is left. Load the next block if this one is used up."""
        if self.offset == len(self.block):
            block = next(self._blocks, None)
            if self._progress:
                self._progress(self._file.consumed)
            if block is None:
                return False
            self.block = self.rewrite(block) if self.rewrite else block
            self.offset = 0
        return True

    @property
    def on_unended_line(self) -> bool:
        """True if the line last taken is the file's last and had no line end."""
        return self.unended and self.offset == len(self.block)

    def line(self) -> str:
        """Take the next line, and return it stripped. Raise ``CutOff`` if there is none."""
        if not self.has_more():
            raise CutOff
        start, self.offset = self.offset, self.block.index(b"\n", self.offset) + 1
        self.line_number += 1
        return _decode_line(self.block[start : self.offset])

    def peek(self) -> str | None:
        """Skip blank and comment lines, and return the next line without taking it. Return None at the end."""
        while self.has_more():
            start = self.offset
            line = self.line()
            if line and not line.startswith("#"):
                self.offset = start
                self.line_number -= 1
                return line
        return None

    def filled_line(self) -> str:
        """Take and return the next line that is neither blank nor a comment."""
        self.peek()
        return self.line()

    def numbers(self, words: list[str], count: int, what: str) -> list[float]:
        """Return ``words`` of the line last taken as ``count`` finite numbers. ``what`` names them in the error."""
        try:
            values = [float(word.lower().replace("d", "e")) for word in words]
        except ValueError:
            values = []
        if len(values) != count or not all(map(math.isfinite, values)):
            raise self.error(f"expected {what}, found {quoted(' '.join(words))}.")
        return values

    def whole_number(self, text: str, what: str) -> int:
        """Return ``text`` as a whole number from 0 that fits 64 bits. ``what`` names it in the error."""
        (value,) = self.numbers(text.split(), 1, what)
        # A double would drop digits of a long step.
        number = int(text) if text.isdecimal() and len(text) <= _LONGEST_STEP else int(value)
        if value % 1 or not 0 <= number < 2**63:
            raise self.error(f"expected {what}, found {quoted(text)}.")
        return number

    def error(self, message: str, line: int | None = None, *, of_file: bool = False) -> Exception:
        """Return the exception to raise for a fault in the line last taken, or in the given ``line``.

        It is a ``BadFrame``, or with ``of_file`` an ``AtomFileError``, for a fault that every frame would have. If the
        file
        ends in the line last taken, without a line end, it is a ``CutOff``.
        """
        if line is None and self.on_unended_line:
            return CutOff()
        line = self.line_number if line is None else line
        place = f"{self.name}, line {line}" if line else self.name  # a binary file has no lines
        located = f"{place}: {message}"
        return AtomFileError(located) if of_file else BadFrame(located, self.step)

    def warn(self, message: str) -> None:
        """Warn about the line last taken. Each message is given once for a file, not for each frame."""
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(f"{self.name}, line {self.line_number}: {message}", SavibWarning, stacklevel=2)

    def _decompressed_chunks(self) -> Iterator[bytes]:
        """Yield the file's unpacked bytes in chunks. Of a damaged file, yield all that can be read before the error."""
        parts: list[bytes] = []
        size = 0
        failure = None
        try:
            stream = decompressed(io.BufferedReader(self._file), self.name)
            while part := stream.read1(BLOCK_BYTES - size):  # read() would drop what it had when the stream stops short
                parts.append(part)
                size += len(part)
                if size == BLOCK_BYTES:
                    yield b"".join(parts)
                    parts, size = [], 0
        except EOFError:
            self.cut = True
        except AtomFileError:
            raise
        except Exception as error:  # each module has errors of its own
            failure = str(error) or type(error).__name__
        if parts:
            yield b"".join(parts)
        if failure:
            self.broken = True
            message = f"the file is damaged and cannot be read further ({failure}). Copy or compress it again."
            raise self.error(message, self.line_number + 1)

    @staticmethod
    def _as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Yield the chunks of a text in UTF-8, with a line feed at each line end."""
        chunk = next(chunks, b"")
        encoding = next((name for mark, name in _WIDE_ENCODINGS.items() if chunk.startswith(mark)), None)
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        returns_only = None
        while chunk:
            text = decoder.decode(chunk).encode() if decoder else chunk
            if returns_only is None:
                returns_only = b"\r" in text and b"\n" not in text
            yield text.replace(b"\r", b"\n") if returns_only else text
            chunk = next(chunks, b"")

    def _blocks_of_lines(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Cut the chunks anew, so that each block ends at a line end. A last line without one gets its own block."""
        rest = b""
        for chunk in chunks:
            end = chunk.rfind(b"\n") + 1
            if end:
                block, rest = b"".join((rest, memoryview(chunk)[:end])), chunk[end:]
                yield block
            else:
                rest += chunk
            if rest.endswith(b"\0"):  # a crash may leave any number of zeros, and one is enough to show it
                rest = rest.rstrip(b"\0") + b"\0"
            if len(rest) > BLOCK_BYTES:
                self.broken = True
                message = f"the line is longer than {BLOCK_BYTES:,} bytes, so this is no text file of atoms."
                raise self.error(message, self.line_number + 1)
        self.cut |= rest.endswith(b"\0")
        if _decode_line(rest) and not self.cut:
            self.unended = True
            yield rest + b"\n"


def _decode_line(line: bytes) -> str:
    """Return a line as text, without blanks, byte-order marks or a DOS end-of-file mark at its ends."""
    return line.decode(errors="replace").strip("\ufeff\x1a \t\r\n")  # joined files have byte-order marks inside


def quoted(text: str) -> str:
    """Return a file's text as a quote for a message: short, and with no control characters for the terminal."""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}...")
