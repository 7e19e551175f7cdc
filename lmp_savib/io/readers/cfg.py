"""AtomEye's extended CFG, as LAMMPS's ``dump cfg``, ASE and Atomsk write it.

A line with a mass and one with an element stand before each atom, or before each run of like atoms.
"""

import re
from collections.abc import Iterator

import numpy as np

from lmp_savib.core.box import Atoms

from .atom_types import UNNAMED, AtomTypes
from .geometry import checked_box, without_overflow
from .rows import MAX_COLUMNS, Layout, atom_count, read_rows
from .scanner import unscale
from .source import Source

_UNWRAPPED_SCALE = 10  # LAMMPS shrinks unwrapped atoms by this about the middle of a box that is as much larger
_SPECIES = re.compile(rb"^[ \t]*([-+.\deE]+)[ \t\r]*\n[ \t]*([A-Za-z]\w*)[ \t\r]*\n", re.MULTILINE)
_LINE_OF_AN_ATOM = re.compile(rb"^(?=[ \t]*[-+.\d]\S*[ \t]+\S)", re.MULTILINE)


class _Prefixer:
    """Puts the mass and the element at the start of each atom's own line, and leaves their lines blank."""

    def __init__(self) -> None:
        self._prefix = b""
        self._mass = b""  # that ended the block before

    def __call__(self, block: bytes) -> bytes:
        owed = len(self._mass) and 1
        block, self._mass = self._mass + block, b""
        start = block.rfind(b"\n", 0, -1) + 1
        if re.fullmatch(rb"\s*[-+.\d]\S*\s*", block[start:]):
            block, self._mass = block[:start] + b"\n", block[start:]
        before, *rest = _SPECIES.split(block)
        prefixes = [self._prefix, *map(b"%s %s ".__mod__, zip(rest[::3], rest[1::3], strict=True))]
        self._prefix = prefixes[-1]
        return b"\n\n".join(map(_LINE_OF_AN_ATOM.sub, prefixes, [before, *rest[2::3]]))[owed:]


def read_cfg(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    source.rewrite_with(_Prefixer())
    keys: dict[str, list[str]] = {}
    while re.match(r"[A-Za-z]|\.NO_VELOCITY", source.peek() or ""):
        key, _, value = source.line().partition("=")
        keys["".join(key.lower().split())] = value.split()[:1]
    if "entry_count" not in keys:
        raise source.error("the CFG file has no entry_count. Write the extended kind, as LAMMPS's dump cfg does.")
    (scale,) = source.numbers(keys.get("a", ["1"]), 1, "the length A")
    if scale <= 0:
        raise source.error(f"the length A is {scale:g}, and must be above 0. Write A = 1 Angstrom.")
    cell = _cell(source, keys)
    box = checked_box(source, cell, np.zeros(3), (True, True, True), scale)
    source.lacks_boundaries = True
    source.announce(0, box)

    entries = source.whole_number("".join(keys["entry_count"]), "entry_count")
    extras = [name for key, value in keys.items() if key.startswith("auxiliary") for name in value]
    if not 3 + len(extras) <= entries <= MAX_COLUMNS:
        raise source.error(
            f"entry_count is {entries:,}, but an atom has 3 coordinates and {len(extras)} auxiliary values. "
            "Set it to the count of numbers on an atom's line."
        )
    columns = 2 + entries
    numbered = columns - len(extras) + extras.index("type") if "type" in extras else 1
    count = atom_count(source, "".join(keys.get("numberofparticles", [])))
    positions, types = read_rows(source, count, Layout(columns, (2, 3, 4), numbered, 1, 0), atom_types)
    if scale == _UNWRAPPED_SCALE and count and np.abs(np.median(np.abs(positions - 0.5), axis=0)).max() < 0.05:
        positions, box = (positions - 0.5) * scale + 0.5, checked_box(source, cell, np.zeros(3), box.periodic)
    unscale(positions, box.cell, box.origin)
    names = () if atom_types.names == (UNNAMED,) else atom_types.names
    yield Atoms(positions, box, types, 0, None, names, atom_types.masses)


def _cell(source: Source, keys: dict[str, list[str]]) -> np.ndarray:
    """AtomEye's H0 · Transform · √(1 + 2 eta), where eta is a Lagrangian strain."""

    def matrix(name: str, default: np.ndarray | None) -> np.ndarray:
        words = []
        for row, column in np.ndindex(3, 3):
            word = keys.get(f"{name.lower()}({row + 1},{column + 1})")
            if word is None and name == "eta":  # it is symmetric, and one half is written
                word = keys.get(f"eta({column + 1},{row + 1})")
            words += word or ([] if default is None else [str(default[row, column])])
        return without_overflow(np.reshape(source.numbers(words, 9, f"nine numbers {name}(i,j)"), (3, 3)))

    cell, strain = matrix("H0", None) @ matrix("Transform", np.eye(3)), matrix("eta", np.zeros((3, 3)))
    if not strain.any():
        return cell
    squares, axes = np.linalg.eigh(np.eye(3) + strain + strain.T)
    if squares.min() <= 0:
        raise source.error("the strain eta(i,j) leaves the box no volume. Check its numbers.")
    return cell @ (axes * np.sqrt(squares)) @ axes.T
