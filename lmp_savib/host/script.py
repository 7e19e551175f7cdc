"""The syntax of a LAMMPS input: its lines, quotes, comments and ``$`` references."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

_QUOTED = r'""".*?"""|"[^"]*"|\'[^\']*\''
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^#])*", re.DOTALL)
_WORD = re.compile(rf"({_QUOTED})|\S+", re.DOTALL)
_QUOTE_OR_REFERENCE = re.compile(rf"{_QUOTED}|\$", re.DOTALL)


@dataclass(frozen=True)
class Line:
    """One command, which may span several lines of its file."""

    file: str
    number: int
    text: str

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.number}"


def lines(file: str, source: str) -> Iterator[Line]:
    """Join the lines that ``&`` or an open triple quote continues."""
    text, first = "", 0
    for number, part in enumerate(source.split("\n"), 1):
        text, first = text + part.rstrip(), first or number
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
    match = _BEFORE_COMMENT.match(text)
    return match.group() if match else text


def words(text: str) -> list[str]:
    """The words of a command, without their quotes."""
    found = []
    for match in _WORD.finditer(without_comment(text)):
        quotes = 0 if match[1] is None else 3 if match[0].startswith('"""') else 1
        found.append(match[0][quotes : len(match[0]) - quotes])
    return found


def quoted(word: str) -> str:
    """The inverse of ``words`` for one word."""
    quote = next((quote for quote in ('"', "'") if quote not in word), '"""')
    return f"{quote}{word}{quote}"


def expand(text: str, value_of: Callable[[str], str]) -> str:
    """Replace each ``$x``, ``${name}`` and ``$(formula)`` outside quotes, as well as those in their values."""
    text, position = without_comment(text), 0
    while match := _QUOTE_OR_REFERENCE.search(text, position):
        if match[0] == "$":
            position = match.start()
            end = _reference_end(text, position)
            text = text[:position] + value_of(text[position:end]) + text[end:]
        else:
            position = match.end()
    return text


def _reference_end(text: str, start: int) -> int:
    """An unclosed reference runs to the end of the line, for LAMMPS to refuse."""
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
