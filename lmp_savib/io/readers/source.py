"""A text file as blocks of whole lines, whatever its compression, encoding and line ends."""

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
_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class CutOff(Exception):
    """The file ends inside a frame. Any argument tells where."""


class BadFrame(AtomFileError):
    """A fault that may be one frame's alone."""

    def __init__(self, message: str, step: int | None = None) -> None:
        super().__init__(message)
        self.step = step


class Heading(Exception):
    """Ends the reading of a file of which only the first frame's step and box are wanted."""

    def __init__(self, step: int, box: Box, units: str) -> None:
        self.key = step, box.cell.tobytes(), box.origin.tobytes()
        self.units = units


class _Counted(io.RawIOBase):
    """Counts the bytes that are read, since a pipe cannot tell its position."""

    def __init__(self, file: io.RawIOBase) -> None:
        self._file = file
        self.consumed = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(buffer) or 0
        self.consumed += count
        return count


class Source:
    """``block[offset:]`` holds the next whole lines, and ``line_number`` counts those already taken."""

    def __init__(self, file: io.RawIOBase, name: str, progress: Callable[[int], None] | None = None) -> None:
        self.name = name
        self.block = b""
        self.offset = 0
        self.line_number = 0
        self.cut = False  # the compressed stream stops short, or the file ends in the zeros that a crash leaves
        self.unended = False  # the block's last line is the file's, and had no line end
        self._file = _Counted(file)
        self._progress = progress
        self.broken = False  # nothing more can be read
        self.heading_only = False
        self.units = "metal"  # LAMMPS names them once, if at all
        self.position_columns: tuple[str, ...] = ()  # as the user names them
        self.frames = 0  # before the present one, bad ones too
        self.step: int | None = None  # of the present frame, once it is read
        self._warned: set[str] = set()
        self.lacks_boundaries = False  # the last frame does not say which axes are periodic
        self.tilted = False  # the last frame's box is given by bounds and tilts
        self.rewrite: Callable[[bytes], bytes] | None = None  # of each block, keeping its line ends
        chunks = self._decompressed()
        self.head = next(chunks, b"")
        self._chunks, self._spare = itertools.chain([self.head], chunks), memoryview(b"")
        self._blocks = self._whole_lines(self._utf8(self._chunks))

    def announce(self, step: int, box: Box) -> None:
        """Called before a frame's atoms, by the formats that LAMMPS can write in pieces."""
        if self.heading_only:
            raise Heading(step, box, self.units)

    def read_bytes(self, count: int) -> bytes:
        """For a binary file, in place of all that deals in lines. Fewer only at its end."""
        parts = []
        while count:
            if not self._spare:
                self._spare = memoryview(next(self._chunks, b""))
                if self._progress:
                    self._progress(self._file.consumed)
                if not self._spare:
                    break
            parts.append(self._spare[:count])
            self._spare, count = self._spare[count:], count - len(parts[-1])
        return b"".join(parts)

    def skip_to_bytes(self, start: re.Pattern[bytes]) -> bool:
        """In a binary file, go on to where a short pattern next matches. False if it never does."""
        window = b""
        while more := self.read_bytes(BLOCK_BYTES):
            window = window[-64:] + more
            if found := start.search(window):
                self._spare = memoryview(window[found.start() :] + self._spare)
                return True
        return False

    def skip_to(self, start: re.Pattern[bytes], from_line: int) -> bool:
        """Go on to where a pattern next matches. False if it never does.

        The line last taken counts unless it is before ``from_line``: a job that follows a killed one starts inside it.
        """
        if self.offset and self.line_number >= from_line:
            self.offset, self.line_number = self.block.rfind(b"\n", 0, self.offset - 1) + 1, self.line_number - 1
        while self.has_more():
            found = start.search(self.block, self.offset)
            end = found.start() if found else len(self.block)
            self.offset, self.line_number = end, self.line_number + self.block.count(b"\n", self.offset, end)
            if found:
                return True
        return False

    def rewrite_with(self, rewrite: Callable[[bytes], bytes]) -> None:
        """Pass all lines from here on through a function that keeps their line ends."""
        self.block, self.offset, self.rewrite = rewrite(self.block[self.offset :]), 0, rewrite

    def has_more(self) -> bool:
        """Whether a line is left. Loads the next block when this one is used up."""
        if self.offset == len(self.block):
            block = next(self._blocks, None)
            if self._progress:
                self._progress(self._file.consumed)
            if block is None:
                return False
            self.block, self.offset = self.rewrite(block) if self.rewrite else block, 0
        return True

    @property
    def on_unended_line(self) -> bool:
        """Whether the line last taken is the file's last and had no line end."""
        return self.unended and self.offset == len(self.block)

    def line(self) -> str:
        """The next line, stripped."""
        if not self.has_more():
            raise CutOff
        start, self.offset = self.offset, self.block.index(b"\n", self.offset) + 1
        self.line_number += 1
        return _text(self.block[start : self.offset])

    def peek(self) -> str | None:
        """Skip blank and comment lines, and show the next one without taking it. None at the end."""
        while self.has_more():
            start = self.offset
            line = self.line()
            if line and not line.startswith("#"):
                self.offset, self.line_number = start, self.line_number - 1
                return line
        return None

    def filled_line(self) -> str:
        """The next line that is neither blank nor a comment."""
        self.peek()
        return self.line()

    def numbers(self, words: list[str], count: int, what: str) -> list[float]:
        """``count`` finite numbers from words of the line last taken."""
        try:
            values = [float(word.lower().replace("d", "e")) for word in words]
        except ValueError:
            values = []
        if len(values) != count or not all(map(math.isfinite, values)):
            raise self.error(f"expected {what}, found {quoted(' '.join(words))}.")
        return values

    def whole_number(self, text: str, what: str) -> int:
        (value,) = self.numbers(text.split(), 1, what)
        number = (
            int(text) if text.isdecimal() and len(text) < 20 else int(value)
        )  # a double drops digits of a long step
        if value % 1 or not 0 <= number < 2**63:
            raise self.error(f"expected {what}, found {quoted(text)}.")
        return number

    def error(self, message: str, line: int | None = None, *, of_file: bool = False) -> Exception:
        """What to raise for a fault in the line last taken. A broken line that the file ends on was cut off.

        A fault ``of_file`` would be that of every frame.
        """
        if line is None and self.on_unended_line:
            return CutOff()
        line = self.line_number if line is None else line
        located = (
            f"{self.name}, line {line}: {message}" if line else f"{self.name}: {message}"
        )  # a binary file has none
        return AtomFileError(located) if of_file else BadFrame(located, self.step)

    def warn(self, message: str) -> None:
        """Once for a file, not for each frame."""
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(f"{self.name}, line {self.line_number}: {message}", SavibWarning, stacklevel=2)

    def _decompressed(self) -> Iterator[bytes]:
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
    def _utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
        """The same text in UTF-8, with a line feed at each line end."""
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

    def _whole_lines(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        rest = b""
        for chunk in chunks:
            end = chunk.rfind(b"\n") + 1
            if end:
                block, rest = b"".join((rest, memoryview(chunk)[:end])), chunk[end:]
                yield block
            else:
                rest += chunk
            if rest.endswith(b"\0"):
                rest = rest.rstrip(b"\0") + b"\0"
            if len(rest) > BLOCK_BYTES:
                self.broken = True
                message = f"the line is longer than {BLOCK_BYTES:,} bytes, so this is no text file of atoms."
                raise self.error(message, self.line_number + 1)
        self.cut |= rest.endswith(b"\0")
        if _text(rest) and not self.cut:
            self.unended = True
            yield rest + b"\n"


def _text(line: bytes) -> str:
    return line.decode(errors="replace").strip("\ufeff\x1a \t\r\n")  # joined files have byte-order marks inside


def quoted(text: str) -> str:
    """A file's text for a message: short, and with no control characters for the terminal."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
