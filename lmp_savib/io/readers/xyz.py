"""XYZ: extended, as OVITO, ASE and LAMMPS's ``dump extxyz`` write it; PARCAS's; and plain."""

import re
from collections.abc import Iterator

import numpy as np

from lmp_savib.core.box import Atoms, Box

from .atom_types import AtomTypes
from .geometry import checked_box
from .rows import Layout, atom_count, read_rows
from .source import Source, quoted

_PAIR = re.compile(r"""(?<!\S)"?(\w+)"?\s*=\s*("(?:[^"\\]|\\.)*"|'[^']*'|\{[^}=]*}|\[\s*\[[^=]*?]\s*]|\[[^]=]*]|\S+)""")
_PROPERTY = re.compile(r"(?<![^:])([^:]+):[srilSRIL]:([1-9]\d{0,3})(?::|$)")
FRAME_START = re.compile(rb"(?m)^[ \t]*\d+[ \t\r]*$")
_TRUTH = {"t": True, "true": True, "1": True, "f": False, "false": False, "0": False}


def read_xyz(source: Source, atom_types: AtomTypes, given_box: Box | None = None) -> Iterator[Atoms]:
    while source.peek() is not None:
        yield _frame(source, atom_types, source.frames, given_box)


def _frame(source: Source, atom_types: AtomTypes, place: int, given_box: Box | None) -> Atoms:
    atoms, comment = atom_count(source, source.line()), source.line()
    keys = {key.lower(): re.sub(r"""["'{}\[\],]""", " ", value).split() for key, value in _PAIR.findall(comment)}
    source.lacks_boundaries = "pbc" not in keys
    box = _box(source, keys) if "lattice" in keys else _parcas_box(source, comment) or given_box
    if box is None:
        message = 'plain XYZ has no box. Give it as --box LX LY LZ, or add Lattice="..." to this line.'
        raise source.error(message, of_file=not place)
    steps = keys.get("timestep", keys.get("step", re.findall(r"(?:Timestep:|Frame number)\s*(\d+)", comment)))
    # Some programs put the length of a step under these keys.
    step = source.whole_number(steps[0], "the step") if steps and steps[0].isdecimal() else place
    source.step = step
    femtoseconds = re.search(r"(?<!\S)(\S+)\s+fs\s+boxsize", comment)
    time = source.numbers([femtoseconds[1]], 1, "the time")[0] / 1000 if femtoseconds else None
    layout = _layout(source, "".join(keys["properties"])) if "properties" in keys else _plain_layout(source)
    positions, types = read_rows(source, atoms, layout, atom_types)
    return Atoms(positions, box, types, step, time, atom_types.names, atom_types.masses)


def _parcas_box(source: Source, comment: str) -> Box | None:
    """PARCAS centres its box on the origin."""
    if "boxsize" not in comment:
        return None
    lengths = np.abs(source.numbers(comment.partition("boxsize")[2].split()[:3], 3, "three numbers after boxsize"))
    return checked_box(source, np.diag(lengths), -lengths / 2, (True, True, True))


def _plain_layout(source: Source) -> Layout:
    """A name or type and three coordinates, which anything may follow."""
    words = (source.peek() or "").split("#")[0].split()
    if len(words) == 3 and not words[0][0].isalpha():
        return Layout(3, (0, 1, 2))
    return Layout(max(len(words), 4), (1, 2, 3), 0)


def _box(source: Source, keys: dict[str, list[str]]) -> Box:
    cell = np.reshape(source.numbers(keys["lattice"], 9, "nine numbers in Lattice"), (3, 3))
    origin = np.array(source.numbers(keys.get("origin", ["0"] * 3), 3, "three numbers in Origin"))
    flags = [word.lower() for word in keys.get("pbc", ["t"])]
    if len(flags) not in (1, 3) or not set(flags) <= set(_TRUTH):
        raise source.error(f'expected pbc such as "T T F", found {quoted(" ".join(flags))}.')
    return checked_box(source, cell, origin, tuple(_TRUTH[flag] for flag in (flags * 3)[:3]))


def _layout(source: Source, properties: str) -> Layout:
    if _PROPERTY.sub("", properties):
        raise source.error(f"expected Properties such as species:S:1:pos:R:3, found {quoted(properties)}.")
    starts, columns = {}, 0
    for name, width in _PROPERTY.findall(properties):
        starts[name.lower(), int(width)] = columns
        columns += int(width)

    def first(width: int, *names: str) -> int | None:
        return next((starts[name, width] for name in names if (name, width) in starts), None)

    x = first(3, "pos", "positions", "position")
    if x is None:
        raise source.error(f"the Properties {quoted(properties)} hold no positions. Write pos:R:3.")
    names = ("species", "element")
    return Layout(
        columns, (x, x + 1, x + 2), first(1, "type", *names, "z"), first(1, *names), first(1, "mass", "masses")
    )
