"""Extended XYZ, as OVITO, ASE and LAMMPS's ``dump extxyz`` write it."""

import re
from collections.abc import Iterator
from itertools import count

import numpy as np

from ..crystal.box import Atoms, Box
from .atom_types import AtomTypes
from .geometry import checked_box
from .rows import Layout, atom_count, read_rows
from .source import Source, quoted

_PAIR = re.compile(r"""(?<!\S)"?(\w+)"?\s*=\s*("(?:[^"\\]|\\.)*"|'[^']*'|\{[^}]*\}|\[\s*\[.*?\]\s*\]|\[[^]]*\]|\S+)""")
_PROPERTY = re.compile(r"([^:]+):[srilSRIL]:([1-9]\d{0,3})(?::|$)")
_TRUTH = {"t": True, "true": True, "1": True, "f": False, "false": False, "0": False}


def read_xyz(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    for place in count():
        if source.peek() is None:
            return
        yield _frame(source, atom_types, place)


def _frame(source: Source, atom_types: AtomTypes, place: int) -> Atoms:
    atoms = atom_count(source, source.line())
    keys = {key.lower(): re.sub(r"""["'{}\[\],]""", " ", value).split() for key, value in _PAIR.findall(source.line())}
    box = _box(source, keys)
    steps = keys.get("timestep", keys.get("step", [""]))
    # Some programs put the length of a step under these keys.
    step = source.whole_number(steps[0], "the step") if steps and steps[0].isdecimal() else place
    layout = _layout(source, "".join(keys.get("properties", ["species:S:1:pos:R:3"])))
    positions, types = read_rows(source, atoms, layout, atom_types)
    return Atoms(positions, box, types, step, None, atom_types.names)


def _box(source: Source, keys: dict[str, list[str]]) -> Box:
    if "lattice" not in keys:
        raise source.error(
            'plain XYZ has no box. Add Lattice="ax ay az bx by bz cx cy cz" to this line, or use a dump.'
        )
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
    return Layout(columns, (x, x + 1, x + 2), first(1, "type", *names, "z"), first(1, *names))
