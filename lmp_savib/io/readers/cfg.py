"""Reads AtomEye's extended CFG format, as LAMMPS's ``dump cfg``, ASE and Atomsk write it.

A line with a mass and one with an element stand before each atom, or before each run of like atoms. They are moved
onto the atoms' own lines, so that the scanner can read those as it reads a dump.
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

# For unwrapped atoms, LAMMPS enlarges the box by this factor, and shrinks their fractions by it about the middle.
_UNWRAPPED_SCALE = 10
_UNWRAPPED_SPREAD = 0.05  # in box fractions; half of such atoms then lie within this of the middle
# A line with a mass, and then one with an element
_SPECIES = re.compile(rb"^[ \t]*([-+.\deE]+)[ \t\r]*\n[ \t]*([A-Za-z]\w*)[ \t\r]*\n", re.MULTILINE)
_LINE_OF_AN_ATOM = re.compile(rb"^(?=[ \t]*[-+.\d]\S*[ \t]+\S)", re.MULTILINE)


class _SpeciesPrefixer:
    """A prefixer rewrites blocks of lines, so that each atom's own line starts with its mass and its element.

    The lines that held those are left blank, which keeps the line numbers in messages right.
    """

    def __init__(self) -> None:
        self._prefix = b""  # the mass and element that apply at the end of the last block
        self._pending_mass = b""  # the last block's last line, if that was a mass, whose element is yet to come

    def __call__(self, block: bytes) -> bytes:
        """Return the next block of lines, rewritten."""
        counted_line_ends = 1 if self._pending_mass else 0  # the last block has given that line's end already
        block = self._pending_mass + block
        self._pending_mass = b""
        last_line = block.rfind(b"\n", 0, -1) + 1
        if re.fullmatch(rb"\s*[-+.\d]\S*\s*", block[last_line:]):
            self._pending_mass = block[last_line:]
            block = block[:last_line] + b"\n"
        parts = _SPECIES.split(block)
        runs_of_atoms, masses, elements = parts[::3], parts[1::3], parts[2::3]
        prefixes = [self._prefix, *map(b"%s %s ".__mod__, zip(masses, elements, strict=True))]
        self._prefix = prefixes[-1]
        return b"\n\n".join(map(_LINE_OF_AN_ATOM.sub, prefixes, runs_of_atoms))[counted_line_ends:]


def read_cfg(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    """Yield the one frame of a CFG file."""
    source.rewrite_with(_SpeciesPrefixer())
    keys = _read_header(source)
    (scale,) = source.numbers(keys.get("a", ["1"]), 1, "the length A")
    if scale <= 0:
        raise source.error(f"the length A is {scale:g}, and must be above 0. Write A = 1 Angstrom.")
    cell = _cell(source, keys)
    box = checked_box(source, cell, np.zeros(3), (True, True, True), scale)
    source.lacks_boundaries = True
    source.announce(0, box)

    layout = _layout(source, keys)
    count = atom_count(source, "".join(keys.get("numberofparticles", [])))
    positions, types = read_rows(source, count, layout, atom_types)
    if scale == _UNWRAPPED_SCALE and count and np.median(np.abs(positions - 0.5), axis=0).max() < _UNWRAPPED_SPREAD:
        positions = (positions - 0.5) * scale + 0.5
        box = checked_box(source, cell, np.zeros(3), box.periodic)
    unscale(positions, box.cell, box.origin)
    names = () if atom_types.names == (UNNAMED,) else atom_types.names
    yield Atoms(positions, box, types, 0, None, names, atom_types.masses)


def _read_header(source: Source) -> dict[str, list[str]]:
    """Read the lines ``key = value``. Return each value's first word, under its key in lower case without spaces."""
    keys: dict[str, list[str]] = {}
    while re.match(r"[A-Za-z]|\.NO_VELOCITY", source.peek() or ""):
        key, _, value = source.line().partition("=")
        keys["".join(key.lower().split())] = value.split()[:1]
    if "entry_count" not in keys:
        raise source.error("the CFG file has no entry_count. Write the extended kind, as LAMMPS's dump cfg does.")
    return keys


def _layout(source: Source, keys: dict[str, list[str]]) -> Layout:
    """Return the columns of a rewritten line: mass, element, coordinates, any velocities, and auxiliary values."""
    entries = source.whole_number("".join(keys["entry_count"]), "entry_count")
    extras = [name for key, value in keys.items() if key.startswith("auxiliary") for name in value]
    if not 3 + len(extras) <= entries <= MAX_COLUMNS:
        raise source.error(
            f"entry_count is {entries:,}, but an atom has 3 coordinates and {len(extras)} auxiliary values. "
            "Set it to the count of numbers on an atom's line."
        )
    columns = 2 + entries
    type_column = columns - len(extras) + extras.index("type") if "type" in extras else 1
    return Layout(columns, position=(2, 3, 4), type=type_column, element=1, mass=0)


def _cell(source: Source, keys: dict[str, list[str]]) -> np.ndarray:
    """Return the box vectors (3, 3) in units of A: H0 · Transform · √(1 + 2 eta), where eta is a Lagrangian strain."""
    cell = _matrix(source, keys, "H0", None) @ _matrix(source, keys, "Transform", np.eye(3))
    strain = _matrix(source, keys, "eta", np.zeros((3, 3)))
    if not strain.any():
        return cell
    squares, axes = np.linalg.eigh(np.eye(3) + strain + strain.T)
    if squares.min() <= 0:
        raise source.error("the strain eta(i,j) leaves the box no volume. Check its numbers.")
    return cell @ (axes * np.sqrt(squares)) @ axes.T


def _matrix(source: Source, keys: dict[str, list[str]], name: str, default: np.ndarray | None) -> np.ndarray:
    """Return the (3, 3) matrix that the header gives as ``name(i,j)``. Missing entries come from ``default``."""
    words = []
    for row, column in np.ndindex(3, 3):
        word = keys.get(f"{name.lower()}({row + 1},{column + 1})")
        if word is None and name == "eta":  # it is symmetric, and one half is written
            word = keys.get(f"eta({column + 1},{row + 1})")
        words += word or ([] if default is None else [str(default[row, column])])
    return without_overflow(np.reshape(source.numbers(words, 9, f"nine numbers {name}(i,j)"), (3, 3)))
