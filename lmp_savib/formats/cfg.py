"""AtomEye's extended CFG, as LAMMPS's ``dump cfg``, ASE and Atomsk write it.

A line with a mass and one with an element stand before each atom, or before each run of like atoms.
"""

import re
from collections.abc import Iterator

import numpy as np

from ..crystal.box import Atoms
from .atom_types import AtomTypes
from .geometry import checked_box
from .rows import Layout, atom_count, read_rows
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
    words = [word for row in "123" for column in "123" for word in keys.get(f"h0({row},{column})", [])]
    cell = np.reshape(source.numbers(words, 9, "nine numbers H0(i,j)"), (3, 3))
    box = checked_box(source, cell, np.zeros(3), (True, True, True), scale)
    source.lacks_boundaries = True
    source.announce(0, box)

    columns = 2 + source.whole_number("".join(keys["entry_count"]), "entry_count")
    extras = [name for key, value in keys.items() if key.startswith("auxiliary") for name in value]
    numbered = columns - len(extras) + extras.index("type") if "type" in extras else 1
    count = atom_count(source, "".join(keys["numberofparticles"]))
    positions, types = read_rows(source, count, Layout(columns, (2, 3, 4), numbered, 1, 0), atom_types)
    if scale == _UNWRAPPED_SCALE and count and np.abs(np.median(np.abs(positions - 0.5), axis=0)).max() < 0.05:
        positions, box = (positions - 0.5) * scale + 0.5, checked_box(source, cell, np.zeros(3), box.periodic)
    unscale(positions, box.cell, box.origin)
    names = () if atom_types.names == ("C",) else atom_types.names  # LAMMPS's element until dump_modify names it
    yield Atoms(positions, box, types, 0, None, names, atom_types.masses)
