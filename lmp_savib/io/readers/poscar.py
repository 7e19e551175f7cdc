"""VASP's POSCAR, CONTCAR and XDATCAR."""

import re
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from lmp_savib.core.box import Atoms

from .atom_types import MAX_TYPES, AtomTypes
from .geometry import checked_box, without_overflow
from .rows import Layout, atom_count, read_rows
from .scanner import unscale
from .source import Source, quoted

_NUMBER = r"[-+]?[.\d][-+.\deEdD]*"


def is_poscar(lines: list[str]) -> bool:
    counts = [len(_leading_numbers(line)) for line in lines[1:7]]
    if len(lines) < 8 or not 1 <= counts[0] <= 3 or counts[1:4] != [3, 3, 3]:
        return False
    return not lines[0].isdecimal() or counts[4] != 3  # else these are the atoms of an XYZ file


def read_poscar(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    yield from _frames(source, atom_types)
    while source.rewrite is None and source.peek() is not None:  # an XDATCAR whose box changes
        yield from _frames(source, atom_types)


def _frames(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    source.line()
    words = _leading_numbers(line := source.line())
    scale = without_overflow(np.array(source.numbers(words, len(words), "the scale")))
    if not (len(scale) == 1 and scale[0] != 0 or len(scale) == 3 and scale.min() > 0):
        raise source.error(f"expected one scale, or three above 0, found {quoted(line)}. Mend that line.")
    cell = np.array([source.numbers(_leading_numbers(source.line()), 3, "a box vector") for _ in range(3)])
    cell = without_overflow(cell)
    if scale[0] < 0:  # the volume
        scale = np.cbrt(-scale[:1] / max(abs(np.linalg.det(cell)), 1e-200))
    box = checked_box(source, cell * scale, np.zeros(3), (True, True, True))
    line, names = source.line(), []
    if not _leading_numbers(line):
        names, line = [re.split("[_/]", word)[0] for word in _words(line)], source.line()  # as in W_sv
    counts = [atom_count(source, word) for word in _leading_numbers(line)]
    if not counts or len(names) not in (0, len(counts)):
        raise source.error(f"expected a count of atoms for each element, found {quoted(line)}.")
    if len(counts) > MAX_TYPES:
        raise source.error(f"there are more than {MAX_TYPES:,} elements. Check that line.")
    kind = source.line().lower()
    kind = source.line().lower() if kind.startswith("s") else kind  # after "Selective dynamics"
    elements = list(dict.fromkeys(names))  # one may come in several runs
    numbers = np.array([elements.index(name) + 1 for name in names] or range(1, len(counts) + 1), np.int32)
    layout = Layout(3, (0, 1, 2), open_ended=True)
    source.lacks_boundaries = True
    while True:
        if not (step := re.search(r"configuration\s*=\s*(\d{1,18})", kind)):
            source.rewrite_with(_Ender(sum(counts)))
        positions, _ = read_rows(source, atom_count(source, str(sum(counts))), layout, atom_types)
        if kind.startswith(("c", "k")):
            positions *= scale
        else:
            unscale(positions, box.cell, box.origin)
        yield Atoms(positions, box, np.repeat(numbers, counts), int(step[1]) if step else 0, type_names=tuple(elements))
        if not step or "configuration" not in (source.peek() or ""):
            return
        kind = source.line().lower()


class _Ender:
    """Ends the atoms at the blank line after them, since a CONTCAR's velocities look like more atoms."""

    def __init__(self, lines: int) -> None:
        self._left = lines

    def __call__(self, block: bytes) -> bytes:
        ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
        left, self._left = self._left, self._left - len(ends)
        if not 0 <= left < len(ends):
            return block if left > 0 else b"end\n"
        cut = ends[left - 1] + 1 if left else 0
        return block if block[cut : ends[left]].strip() else block[:cut] + b"end\n"


def _words(line: str) -> list[str]:
    return re.split("[#!]", line)[0].split()


def _leading_numbers(line: str) -> list[str]:
    """VASP reads the numbers that it needs, so any remark may follow them."""
    return list(takewhile(re.compile(_NUMBER).fullmatch, _words(line)))
