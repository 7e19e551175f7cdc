"""Reads XYZ files: the extended kind that OVITO, ASE and LAMMPS's ``dump extxyz`` write, PARCAS's, and plain ones."""

import re
from collections.abc import Iterator

import numpy as np

from lmp_savib.core.box import Atoms, Box

from .atom_types import AtomTypes
from .geometry import checked_box
from .rows import Layout, atom_count, read_rows
from .source import Source, quoted

# key=value in the comment line, where the value may stand in quotes, braces or brackets
_PAIR = re.compile(r"""(?<!\S)"?(\w+)"?\s*=\s*("(?:[^"\\]|\\.)*"|'[^']*'|\{[^}=]*}|\[\s*\[[^=]*?]\s*]|\[[^]=]*]|\S+)""")
_PROPERTY = re.compile(r"(?<![^:])([^:]+):[srilSRIL]:([1-9]\d{0,3})(?::|$)")  # name:kind:columns
FRAME_START = re.compile(rb"(?m)^[ \t]*\d+[ \t\r]*$")
_TRUTH = {"t": True, "true": True, "1": True, "f": False, "false": False, "0": False}


def read_xyz(source: Source, atom_types: AtomTypes, given_box: Box | None = None) -> Iterator[Atoms]:
    """Yield each frame of an XYZ file. ``given_box`` is used for frames that have no box of their own."""
    while source.peek() is not None:
        yield _read_frame(source, atom_types, source.frames, given_box)


def _read_frame(source: Source, atom_types: AtomTypes, place: int, given_box: Box | None) -> Atoms:
    """Read one frame. Its ``place`` in the file, from 0, is taken for its step if it names none."""
    count = atom_count(source, source.line())
    comment = source.line()
    keys = {key.lower(): re.sub(r"""["'{}\[\],]""", " ", value).split() for key, value in _PAIR.findall(comment)}
    source.lacks_boundaries = "pbc" not in keys
    box = _extended_box(source, keys) if "lattice" in keys else _parcas_box(source, comment) or given_box
    if box is None:
        message = 'plain XYZ has no box. Give it as --box LX LY LZ, or add Lattice="..." to this line.'
        raise source.error(message, of_file=not place)
    steps = keys.get("timestep", keys.get("step", re.findall(r"(?:Timestep:|Frame number)\s*(\d+)", comment)))
    # Some programs put the length of a step under these keys, so only a whole number is taken for the step.
    step = source.whole_number(steps[0], "the step") if steps and steps[0].isdecimal() else place
    source.step = step
    femtoseconds = re.search(r"(?<!\S)(\S+)\s+fs\s+boxsize", comment)
    time = source.numbers([femtoseconds[1]], 1, "the time")[0] / 1000 if femtoseconds else None
    layout = _extended_layout(source, "".join(keys["properties"])) if "properties" in keys else _plain_layout(source)
    positions, types = read_rows(source, count, layout, atom_types)
    return Atoms(positions, box, types, step, time, atom_types.names, atom_types.masses)


def _parcas_box(source: Source, comment: str) -> Box | None:
    """Return the box in a comment line of PARCAS, which is centred on the origin, or None if there is none."""
    if "boxsize" not in comment:
        return None
    lengths = np.abs(source.numbers(comment.partition("boxsize")[2].split()[:3], 3, "three numbers after boxsize"))
    return checked_box(source, np.diag(lengths), -lengths / 2, (True, True, True))


def _plain_layout(source: Source) -> Layout:
    """Return the columns of plain XYZ: a name or type, three coordinates and any others, or just the coordinates."""
    words = (source.peek() or "").split("#")[0].split()
    if len(words) == 3 and not words[0][0].isalpha():
        return Layout(3, (0, 1, 2))
    return Layout(max(len(words), 4), (1, 2, 3), 0)


def _extended_box(source: Source, keys: dict[str, list[str]]) -> Box:
    """Return the box that the keys Lattice, Origin and pbc of a comment line give."""
    cell = np.reshape(source.numbers(keys["lattice"], 9, "nine numbers in Lattice"), (3, 3))
    origin = np.array(source.numbers(keys.get("origin", ["0"] * 3), 3, "three numbers in Origin"))
    flags = [word.lower() for word in keys.get("pbc", ["t"])]
    if len(flags) not in (1, 3) or not set(flags) <= set(_TRUTH):
        raise source.error(f'expected pbc such as "T T F", found {quoted(" ".join(flags))}.')
    return checked_box(source, cell, origin, tuple(_TRUTH[flag] for flag in (flags * 3)[:3]))


def _extended_layout(source: Source, properties: str) -> Layout:
    """Return the columns that the key Properties of a comment line describes."""
    if _PROPERTY.sub("", properties):
        raise source.error(f"expected Properties such as species:S:1:pos:R:3, found {quoted(properties)}.")
    starts, columns = {}, 0
    for name, width in _PROPERTY.findall(properties):
        starts[name.lower(), int(width)] = columns
        columns += int(width)

    def column_of(width: int, *names: str) -> int | None:
        """Return where the first of these properties starts that the file has with so many columns."""
        return next((starts[name, width] for name in names if (name, width) in starts), None)

    x = column_of(3, "pos", "positions", "position")
    if x is None:
        raise source.error(f"the Properties {quoted(properties)} hold no positions. Write pos:R:3.")
    names = ("species", "element")
    type_column = column_of(1, "type", *names, "z")
    return Layout(
        columns, (x, x + 1, x + 2), type_column, element=column_of(1, *names), mass=column_of(1, "mass", "masses")
    )
