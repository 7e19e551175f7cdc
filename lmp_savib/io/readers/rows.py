"""The lines of atoms, which all text formats share: one atom a line, one value a column."""

import math
from dataclasses import dataclass, replace

import numpy as np

from . import scanner
from .atom_types import UNNAMED, AtomTypes, name_by_mass
from .source import CutOff, Source, quoted

MAX_ATOMS = 2_000_000_000
MAX_COLUMNS = 100_000
_LINES_TO_COMPARE = 50


@dataclass(frozen=True)
class Layout:
    """How many columns a line has, and which of them, counted from 0, hold what."""

    columns: int
    position: tuple[int, ...]
    type: int | None = None  # numbers or names
    element: int | None = None  # names of numbered types
    mass: int | None = None
    open_ended: bool = False  # a line may go on with anything


def atom_count(source: Source, text: str) -> int:
    count = source.whole_number(text, f"the number of atoms, at most {MAX_ATOMS:,}")
    if count > MAX_ATOMS:
        raise source.error(f"the header claims {count:,} atoms, and the limit is {MAX_ATOMS:,}. Check that number.")
    return count


def empty_rows(source: Source, count: int, with_types: bool) -> tuple[np.ndarray, np.ndarray]:
    """For positions and types. They take memory only as they are filled, so a false count costs none."""
    try:
        return np.empty((count, 3)), np.empty(count * with_types, np.int32)
    except MemoryError:
        message = f"the header claims {count:,} atoms, too many for this machine's memory. Check that number."
        raise source.error(message) from None


def cut_off(found: int, count: int) -> CutOff:
    return CutOff(f", after {found:,} of the {count:,} atoms that its header claims")


def read_rows(
    source: Source, count: int, layout: Layout, atom_types: AtomTypes
) -> tuple[np.ndarray, np.ndarray | None]:
    """The positions (count, 3) float64 and the types (count,) int32, if there are any, of the next lines."""
    if layout.columns > MAX_COLUMNS:
        message = f"the header claims {layout.columns:,} columns, and the limit is {MAX_COLUMNS:,}. Check that number."
        raise source.error(message)
    layout = _typed_by_mass(source, layout) if count else layout
    positions, types = empty_rows(source, count, layout.type is not None)
    roles = np.full(layout.columns, scanner.UNUSED, np.uint8)
    roles[list(layout.position)] = 0, 1, 2
    if layout.type is not None:
        roles[layout.type] = scanner.TYPE

    row = 0
    earlier = b""
    while row < count:
        if source.offset == len(source.block):
            earlier = source.block
        if not source.has_more():
            raise cut_off(row, count)
        text = np.frombuffer(source.block, np.uint8)
        table = atom_types.word_hashes, atom_types.word_types
        stop, source.offset, row, lines, which = scanner.scan(
            text, source.offset, roles, *table, positions, types, row, layout.open_ended
        )
        source.line_number += lines
        if stop == scanner.DONE:
            continue
        offset, line = source.offset, source.line()
        words = _checked_words(source, line, layout, row, count)
        if stop != scanner.NEW_WORD or layout.type is None:
            raise source.error(_bad_number(words[which]) if stop == scanner.BAD_NUMBER else _unreadable(line))
        element, mass = (None if column is None else words[column] for column in (layout.element, layout.mass))
        word = name_by_mass(element, words[layout.type]) if layout.type == layout.mass else words[layout.type]
        atom_types.learn(source, which, word, element, mass)
        source.offset, source.line_number = offset, source.line_number - 1

    if count and source.on_unended_line and layout.columns - 1 in (*layout.position, layout.type):
        _check_last_number(source, earlier)
    _refuse_surplus(source, layout, count)
    return positions, None if layout.type is None else atom_types.settled(types)


def _typed_by_mass(source: Source, layout: Layout) -> Layout:
    """Masses tell the types apart where nothing else does, as when LAMMPS gives every element its default name."""
    if layout.mass is None or layout.type not in (None, layout.element):
        return layout
    words = (source.peek() or "").split()
    has_names = layout.element is not None and words[layout.element : layout.element + 1] != [UNNAMED]
    return layout if has_names else replace(layout, type=layout.mass)


def _checked_words(source: Source, line: str, layout: Layout, row: int, count: int) -> list[str]:
    words = line.split("#")[0].split()
    if "ITEM:" in line or (len(words) == 1 and words[0].isalnum()):
        raise source.error(
            f"found {quoted(line)} after {row:,} of the {count:,} atoms that the header claims. "
            "Mend that number, or delete the incomplete frame."
        )
    if len(words) < layout.columns or (len(words) > layout.columns and not layout.open_ended):
        raise source.error(f"expected an atom with {layout.columns} columns, found {len(words)}: {quoted(line)}.")
    return words


def _unreadable(line: str) -> str:
    return f"the line holds characters that are not plain text: {quoted(line)}."


def _bad_number(word: str) -> str:
    try:
        value = float(word)
    except ValueError:
        remedy = " Write numbers with a decimal point and no commas." if "," in word else ""
        return f"expected a coordinate, found {quoted(word)}.{remedy}"
    if math.isfinite(value) and abs(value) <= scanner.MAX_COORDINATE:
        return _unreadable(word)
    return f"a coordinate is {quoted(word)}. The simulation had probably blown up."


def _refuse_surplus(source: Source, layout: Layout, count: int) -> None:
    words = (source.peek() or "").split("#")[0].split()
    fits = len(words) == layout.columns or (len(words) > layout.columns and layout.open_ended)
    if fits and all(words[column][0] in "0123456789.+-" for column in layout.position):
        message = f"there are more atoms than the {count:,} that the header claims. Mend that number."
        raise source.error(message, source.line_number + 1)


def _check_last_number(source: Source, earlier: bytes) -> None:
    """A file with no last line end was either saved so or cut inside a number. The lines before tell which."""

    def decimals(line: bytes) -> int:
        return len(b"".join(line.split()[-1].partition(b".")[1:]))

    words = len(source.block.split())
    lines = earlier.rsplit(b"\n", _LINES_TO_COMPARE + 1)[1:]
    usual = [decimals(line) for line in lines if len(line.split()) == words]
    if b"#" in source.block or not usual:
        return
    if decimals(source.block) < min(usual) and len(usual) == _LINES_TO_COMPARE:
        raise CutOff
    if decimals(source.block) < np.median(usual):
        source.warn("the file has no last line end, so its last number may be cut short. It is used as it is.")
