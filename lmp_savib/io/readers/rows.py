"""Reads the lines of atoms, which are alike in all text formats: one atom a line, and one value a column.

The compiled ``scanner`` does the work. It stops at a new atom type or a bad line, and this module deals with those.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from . import scanner
from .atom_types import UNNAMED, AtomTypes, name_by_mass
from .source import CutOff, Source, quoted

MAX_ATOMS = 2_000_000_000  # in a frame, so that 32 bits can number them
MAX_COLUMNS = 100_000  # a header that claims more is taken as damaged
_LINES_TO_COMPARE = 50  # with the file's last line, to tell whether its last number is cut short


@dataclass(frozen=True)
class Layout:
    """A layout says how many columns a line has, and which of them, counted from 0, hold what."""

    columns: int  # how many there are
    position: tuple[int, ...]  # the columns of x, y and z
    type: int | None = None  # it holds numbers or names
    element: int | None = None  # it holds the names of numbered types
    mass: int | None = None
    open_ended: bool = False  # whether anything may follow the last column


def atom_count(source: Source, text: str) -> int:
    """Return the number of atoms that a header gives as ``text``, or raise an error if it is impossible."""
    count = source.whole_number(text, f"the number of atoms, at most {MAX_ATOMS:,}")
    if count > MAX_ATOMS:
        raise source.error(f"the header claims {count:,} atoms, and the limit is {MAX_ATOMS:,}. Check that number.")
    return count


def empty_rows(source: Source, count: int, with_types: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return unfilled arrays for the positions (count, 3) and the types, which are (count,) or else (0,).

    They take memory only as they are filled, so a false count costs none.
    """
    try:
        return np.empty((count, 3)), np.empty(count * with_types, np.int32)
    except MemoryError:
        message = f"the header claims {count:,} atoms, too many for this machine's memory. Check that number."
        raise source.error(message) from None


def cut_off(found: int, count: int) -> CutOff:
    """Return the error for a file that ends after ``found`` of a frame's ``count`` atoms."""
    return CutOff(f", after {found:,} of the {count:,} atoms that its header claims")


def read_rows(
    source: Source, count: int, layout: Layout, atom_types: AtomTypes
) -> tuple[np.ndarray, np.ndarray | None]:
    """Read ``count`` atoms. Return their coordinates (count, 3) as written, and their types (count,) or None."""
    if layout.columns > MAX_COLUMNS:
        message = f"the header claims {layout.columns:,} columns, and the limit is {MAX_COLUMNS:,}. Check that number."
        raise source.error(message)
    layout = _typed_by_mass(source, layout) if count else layout
    positions, types = empty_rows(source, count, layout.type is not None)
    roles = _column_roles(layout)

    row = 0
    earlier = b""  # the block before the present one
    while row < count:
        if source.offset == len(source.block):
            earlier = source.block
        if not source.has_more():
            raise cut_off(row, count)
        text = np.frombuffer(source.block, np.uint8)
        table = atom_types.word_hashes, atom_types.word_types
        stop, source.offset, row, lines, slot_or_column = scanner.scan(
            text, source.offset, roles, *table, positions, types, row, layout.open_ended
        )
        source.line_number += lines
        if stop != scanner.DONE:
            _learn_type_or_raise(source, stop, slot_or_column, layout, atom_types, row, count)

    if count and source.on_unended_line and layout.columns - 1 in (*layout.position, layout.type):
        _check_last_number(source, earlier)
    _refuse_surplus_atoms(source, layout, count)
    return positions, None if layout.type is None else atom_types.sort_new_names(types)


def _column_roles(layout: Layout) -> np.ndarray:
    """Return (columns,) the scanner's code for what each column holds."""
    roles = np.full(layout.columns, scanner.UNUSED, np.uint8)
    roles[list(layout.position)] = 0, 1, 2
    if layout.type is not None:
        roles[layout.type] = scanner.TYPE
    return roles


def _learn_type_or_raise(
    source: Source, stop: int, slot_or_column: int, layout: Layout, atom_types: AtomTypes, row: int, count: int
) -> None:
    """Deal with the line at which the scanner stopped, for the reason ``stop``, after ``row`` of ``count`` atoms.

    A new word in the type column is given a type, and the line is put back to be scanned again. All else is an error.
    """
    line_start = source.offset
    line = source.line()
    words = _checked_words(source, line, layout, row, count)
    if stop == scanner.BAD_NUMBER:
        raise source.error(_bad_number_message(words[slot_or_column]))
    if stop != scanner.NEW_WORD or layout.type is None:
        raise source.error(_unreadable_message(line))
    element, mass = (None if column is None else words[column] for column in (layout.element, layout.mass))
    word = name_by_mass(element, words[layout.type]) if layout.type == layout.mass else words[layout.type]
    atom_types.learn_word(source, slot_or_column, word, element, mass)
    source.offset = line_start
    source.line_number -= 1


def _typed_by_mass(source: Source, layout: Layout) -> Layout:
    """Return the layout, with the mass column as the type column if nothing else tells the types apart.

    That is so if there is no type column, or if LAMMPS has given every element its default name.
    """
    if layout.mass is None or layout.type not in (None, layout.element):
        return layout
    words = (source.peek() or "").split()
    has_names = layout.element is not None and words[layout.element : layout.element + 1] != [UNNAMED]
    return layout if has_names else replace(layout, type=layout.mass)


def _checked_words(source: Source, line: str, layout: Layout, row: int, count: int) -> list[str]:
    """Return the words of an atom's line. Raise an error if the frame has ended early, or the columns do not fit."""
    words = line.split("#")[0].split()
    if "ITEM:" in line or (len(words) == 1 and words[0].isalnum()):
        raise source.error(
            f"found {quoted(line)} after {row:,} of the {count:,} atoms that the header claims. "
            "Mend that number, or delete the incomplete frame."
        )
    if len(words) < layout.columns or (len(words) > layout.columns and not layout.open_ended):
        raise source.error(f"expected an atom with {layout.columns} columns, found {len(words)}: {quoted(line)}.")
    return words


def _unreadable_message(line: str) -> str:
    """Return the message for a line that holds control characters or the like."""
    return f"the line holds characters that are not plain text: {quoted(line)}."


def _bad_number_message(word: str) -> str:
    """Return the message that says why the scanner refused a word as a coordinate."""
    try:
        value = float(word)
    except ValueError:
        remedy = " Write numbers with a decimal point and no commas." if "," in word else ""
        return f"expected a coordinate, found {quoted(word)}.{remedy}"
    if math.isfinite(value) and abs(value) <= scanner.MAX_COORDINATE:
        return _unreadable_message(word)
    return f"a coordinate is {quoted(word)}. The simulation had probably blown up."


def _refuse_surplus_atoms(source: Source, layout: Layout, count: int) -> None:
    """Raise an error if the line after a frame's last atom looks like one more atom."""
    words = (source.peek() or "").split("#")[0].split()
    fits = len(words) == layout.columns or (len(words) > layout.columns and layout.open_ended)
    if fits and all(words[column][0] in "0123456789.+-" for column in layout.position):
        message = f"there are more atoms than the {count:,} that the header claims. Mend that number."
        raise source.error(message, source.line_number + 1)


def _check_last_number(source: Source, earlier: bytes) -> None:
    """Check whether a file that lacks its last line end was saved so, or was cut inside a number.

    The block ``earlier`` holds the lines before the last. Raise ``CutOff`` if the last number has fewer decimals than
    in
    all of the lines compared, and warn if it has fewer than in most.
    """

    def decimals(line: bytes) -> int:
        """Return how many characters the last word has from its decimal point on."""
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
