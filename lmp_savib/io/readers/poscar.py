"""Reads VASP's files POSCAR, CONTCAR and XDATCAR."""

import re
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from lmp_savib.core.box import Atoms, Box

from .atom_types import MAX_TYPES, AtomTypes
from .geometry import checked_box, without_overflow
from .rows import Layout, atom_count, read_rows
from .scanner import unscale
from .source import Source, quoted

_NUMBER = r"[-+]?[.\d][-+.\deEdD]*"
_FEWEST_LINES = 8  # a title, the scale, three vectors, the counts, the kind of coordinates, and one atom


def is_poscar(lines: list[str]) -> bool:
    """Return whether a file's first lines hold a title, a scale and three box vectors, as VASP's files do."""
    counts = [len(_leading_numbers(line)) for line in lines[1:7]]
    if len(lines) < _FEWEST_LINES or not 1 <= counts[0] <= 3 or counts[1:4] != [3, 3, 3]:
        return False
    return not lines[0].isdecimal() or counts[4] != 3  # else these are the atoms of an XYZ file


def read_poscar(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    """Yield the one frame of a POSCAR or CONTCAR, or each frame of an XDATCAR."""
    yield from _read_frames_of_one_box(source, atom_types)
    # An XDATCAR whose box changes repeats its header. The other files have one frame, and set a rewrite to end it.
    while source.rewrite is None and source.peek() is not None:
        yield from _read_frames_of_one_box(source, atom_types)


def _read_frames_of_one_box(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    """Read a header, and yield the frames that follow it."""
    source.line()  # the title
    box, scale = _read_box(source)
    names, counts = _read_elements(source)
    mode = source.line().lower()  # "direct" or "cartesian"; in an XDATCAR it goes on with "configuration= 1"
    if mode.startswith("s"):  # "selective dynamics" stands before it
        mode = source.line().lower()

    elements = list(dict.fromkeys(names))  # one may come in several runs
    numbers = np.array([elements.index(name) + 1 for name in names] or range(1, len(counts) + 1), np.int32)
    layout = Layout(3, (0, 1, 2), open_ended=True)
    source.lacks_boundaries = True
    while True:
        if not (step := re.search(r"configuration\s*=\s*(\d{1,18})", mode)):
            source.rewrite_with(_EndAfterAtoms(sum(counts)))
        positions, _ = read_rows(source, atom_count(source, str(sum(counts))), layout, atom_types)
        if mode.startswith(("c", "k")):  # Cartesian
            positions *= scale
        else:
            unscale(positions, box.cell, box.origin)
        yield Atoms(positions, box, np.repeat(numbers, counts), int(step[1]) if step else 0, type_names=tuple(elements))
        if not step or "configuration" not in (source.peek() or ""):
            return
        mode = source.line().lower()


def _read_box(source: Source) -> tuple[Box, np.ndarray]:
    """Read the scale and the three box vectors. Return the box, and the scale (1,) or (3,) of Cartesian positions."""
    line = source.line()
    words = _leading_numbers(line)
    scale = without_overflow(np.array(source.numbers(words, len(words), "the scale")))
    if not ((len(scale) == 1 and scale[0] != 0) or (len(scale) == 3 and scale.min() > 0)):
        raise source.error(f"expected one scale, or three above 0, found {quoted(line)}. Mend that line.")
    cell = np.array([source.numbers(_leading_numbers(source.line()), 3, "a box vector") for _ in range(3)])
    cell = without_overflow(cell)
    if scale[0] < 0:  # a negative scale gives the volume of the box
        scale = np.cbrt(-scale[:1] / max(abs(np.linalg.det(cell)), 1e-200))
    return checked_box(source, cell * scale, np.zeros(3), (True, True, True)), scale


def _read_elements(source: Source) -> tuple[list[str], list[int]]:
    """Read the element and the count of each run of like atoms. The elements are empty if the file names none."""
    names = []
    line = source.line()
    if not _leading_numbers(line):
        names = [re.split("[_/]", word)[0] for word in _words(line)]  # without the potential's suffix, as in W_sv
        line = source.line()
    counts = [atom_count(source, word) for word in _leading_numbers(line)]
    if not counts or len(names) not in (0, len(counts)):
        raise source.error(f"expected a count of atoms for each element, found {quoted(line)}.")
    if len(counts) > MAX_TYPES:
        raise source.error(f"there are more than {MAX_TYPES:,} elements. Check that line.")
    return names, counts


class _EndAfterAtoms:
    """This filter ends a file at the blank line after its atoms, since a CONTCAR's velocities look like more atoms."""

    def __init__(self, lines: int) -> None:
        self._left = lines  # the lines of atoms that are still to come

    def __call__(self, block: bytes) -> bytes:
        """Return the next block of lines, with the word "end" in place of the blank line and all that follows."""
        ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
        left = self._left
        self._left -= len(ends)
        if not 0 <= left < len(ends):  # the line after the atoms is in a later block, or was in an earlier one
            return block if left > 0 else b"end\n"
        cut = ends[left - 1] + 1 if left else 0
        next_line = block[cut : ends[left]]
        return block if next_line.strip() else block[:cut] + b"end\n"


def _words(line: str) -> list[str]:
    """Return the words of a line before any comment."""
    return re.split("[#!]", line)[0].split()


def _leading_numbers(line: str) -> list[str]:
    """Return the numbers that a line starts with. VASP reads only those that it needs, so any remark may follow."""
    return list(takewhile(re.compile(_NUMBER).fullmatch, _words(line)))
