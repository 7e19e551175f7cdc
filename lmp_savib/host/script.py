"""Parses a LAMMPS input as LAMMPS does: its lines, quotes, comments and ``$`` references."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

_QUOTED = r'""".*?"""|"[^"]*"|\'[^\']*\''
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^#])*", re.DOTALL)
_WORD = re.compile(rf"({_QUOTED})|\S+", re.DOTALL)
_QUOTE_OR_REFERENCE = re.compile(rf"{_QUOTED}|\$", re.DOTALL)


@dataclass(frozen=True)
class Line:
    """A line is one command of an input. It may span several lines of its file."""

    file: str
    number: int  # of its first line, counted from 1
    text: str

    @property
    def place(self) -> str:
        """The file and the line number, as an error gives them."""
        return f"{self.file}, line {self.number}"


def lines(file: str, source: str) -> Iterator[Line]:
    """Yield the commands in the text ``source`` of a file. Lines that ``&`` or a triple quote continues are joined."""
    text, first = "", 0
    for number, part in enumerate(source.split("\n"), 1):
        text += part.rstrip()
        first = first or number
        if text.endswith("&"):
            text = text[:-1]
        elif text.count('"""') % 2:
            text += "\n"
        else:
            yield Line(file, first, text)
            text, first = "", 0
    if text:
        yield Line(file, first, text)


def without_comment(text: str) -> str:
    """Return a command up to its first ``#`` that is outside quotes."""
    match = _BEFORE_COMMENT.match(text)
    return match.group() if match else text


def words(text: str) -> list[str]:
    """Return the words of a command, without their quotes and without its comment."""
    found = []
    for match in _WORD.finditer(without_comment(text)):
        word = match[0]
        if match[1] is not None:  # it is quoted
            quotes = 3 if word.startswith('"""') else 1
            word = word[quotes : len(word) - quotes]
        found.append(word)
    return found


def quoted(word: str) -> str:
    """Return a word in quotes that it does not hold itself, so that ``words`` gives it back whole."""
    quote = next((quote for quote in ('"', "'") if quote not in word), '"""')
    return f"{quote}{word}{quote}"


def expand(text: str, value_of: Callable[[str], str]) -> str:
    """Replace each ``$x``, ``${name}`` and ``$(formula)`` outside quotes, as well as those in their values."""
    text = without_comment(text)
    position = 0
    while match := _QUOTE_OR_REFERENCE.search(text, position):
        if match[0] == "$":
            position = match.start()
            end = _reference_end(text, position)
            text = text[:position] + value_of(text[position:end]) + text[end:]
        else:
            position = match.end()
    return text


def _reference_end(text: str, start: int) -> int:
    """Return the index just after the reference whose ``$`` is at ``start``.

    An unclosed reference runs to the end of the line, for LAMMPS to refuse.
    """
    opening = text[start + 1 : start + 2]
    closing = {"{": "}", "(": ")"}.get(opening)
    if closing is None:
        return start + 2
    depth = 0
    for position in range(start + 1, len(text)):
        depth += (text[position] == opening) - (text[position] == closing)
        if depth == 0:
            return position + 1
    return len(text)
