"""VASP's POSCAR, CONTCAR and XDATCAR."""

import re
from collections.abc import Iterator

import numpy as np

from ..crystal.box import Atoms
from .atom_types import AtomTypes
from .geometry import checked_box
from .rows import Layout, atom_count, read_rows
from .scanner import unscale
from .source import Source, quoted

_NUMBER = r"[-+]?[.\d][-+.\deEdD]*"


def is_poscar(lines: list[str]) -> bool:
    shapes = (rf"{_NUMBER}(\s+{_NUMBER}\s+{_NUMBER})?", *[rf"{_NUMBER}\s+{_NUMBER}\s+{_NUMBER}"] * 3)
    return len(lines) > 7 and all(re.fullmatch(s, _content(line)) for s, line in zip(shapes, lines[1:5], strict=True))


def read_poscar(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    yield from _frames(source, atom_types)
    while source.rewrite is None and source.peek() is not None:  # an XDATCAR whose box changes
        yield from _frames(source, atom_types)


def _frames(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    source.line()
    words = _words(source)
    scale = np.array(source.numbers(words, len(words), "the scale"))
    cell = np.array([source.numbers(_words(source), 3, "a box vector") for _ in range(3)])
    if scale[0] < 0:  # the volume
        scale = np.cbrt(-scale[:1] / max(abs(np.linalg.det(cell)), 1e-300))
    box = checked_box(source, cell * scale, np.zeros(3), (True, True, True))
    words, names = _words(source), []
    if not "".join(words).isdecimal():
        names, words = [re.split("[_/]", word)[0] for word in words], _words(source)  # as in W_sv
    counts = [atom_count(source, word) for word in words]
    if not counts or len(names) not in (0, len(counts)):
        raise source.error(f"expected a count of atoms for each element, found {quoted(' '.join(words))}.")
    kind = source.line().lower()
    kind = source.line().lower() if kind.startswith("s") else kind  # after "Selective dynamics"
    elements = list(dict.fromkeys(names))  # one may come in several runs
    numbers = np.array([elements.index(name) + 1 for name in names] or range(1, len(counts) + 1), np.int32)
    layout = Layout(max(len((source.peek() or "").split("#")[0].split()), 3), (0, 1, 2))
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


def _words(source: Source) -> list[str]:
    return _content(source.line()).split()


def _content(line: str) -> str:
    return re.split("[#!]", line)[0].strip()
