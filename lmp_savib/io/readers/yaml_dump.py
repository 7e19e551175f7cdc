"""Reads LAMMPS's ``dump yaml``.

No YAML parser is needed. Without its brackets and commas, the file is a line of words for each key and each atom.
"""

import re
from collections.abc import Iterator

from lmp_savib.core.box import Atoms

from .atom_types import AtomTypes
from .dump import bound_rows, dump_box, read_dump_atoms
from .geometry import UNITS, checked_time, unit_scales
from .rows import atom_count
from .source import Source

FRAME_START = re.compile(rb"creator:")
_PUNCTUATION = bytes.maketrans(b"[],'\"\1\2", b"     []")  # the last two stand in for brackets that are to stay
_COLUMNS = re.compile(rb"keywords:.*")
_INDEX = re.compile(rb"(?<=[\w\]])\[(\d+)\]")
_FIRST_KEYS = ("creator:", "timestep:", "time:", "units:", "natoms:")  # those that a frame starts with
_MOST_HEADER_LINES = 100  # before a frame's atoms, so that other YAML files are not read to their end


def is_yaml_dump(filled_lines: list[str]) -> bool:
    """Return whether a file is a YAML dump, from its first lines that are not blank. The last may be cut short."""
    first, *rest = filled_lines
    if any(line.startswith("natoms:") for line in rest[:_MOST_HEADER_LINES]):
        return first == "---"
    return first == "---" and all(any(key.startswith(line[: len(key)]) for key in _FIRST_KEYS) for line in rest)


def read_yaml(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    """Yield each frame of a YAML dump."""
    if source.rewrite is None:
        source.rewrite_with(_without_punctuation)
    angstroms, picoseconds = UNITS[source.units]
    while source.peek() is not None:
        keys = _read_keys(source)
        if "units" in keys:
            angstroms, picoseconds = unit_scales(source, "".join(keys["units"]))
        source.step = step = source.whole_number("".join(keys.get("timestep", "0")), "the step")
        flags = keys.get("boundary", [])
        source.lacks_boundaries = len(flags) != 6  # one for each face
        bounds = source.numbers(keys["box"], 9 if len(keys["box"]) > 6 else 6, "the bounds of the box")
        rows = bound_rows(bounds)
        lower_faces = (flags + ["p"] * 6)[:6:2]
        box = dump_box(source, rows, tuple(flag == "p" for flag in lower_faces), angstroms)
        time = None
        if "time" in keys:
            time = checked_time(source, source.numbers(keys["time"], 1, "the time")[0], picoseconds)
        count = atom_count(source, "".join(keys["natoms"]))
        yield read_dump_atoms(source, keys["keywords"], count, atom_types, box, angstroms, step, time)


def _without_punctuation(block: bytes) -> bytes:
    """Return a block of lines without YAML's brackets, commas, quotes and marks between documents."""
    if b"k" in block:  # few blocks have a header, and one byte is quickly searched for
        block = _COLUMNS.sub(lambda line: _INDEX.sub(b"\1\\1\2", line[0]), block)  # keeps those of c_stress[1]
    return block.replace(b"- [", b"").replace(b"---", b"").replace(b"...", b"").translate(_PUNCTUATION)


def _read_keys(source: Source) -> dict[str, list[str]]:
    """Read a frame's header, and return the words under each key.

    The keys within ``thermo`` start with a dash, so they are never taken for the frame's own.
    """
    keys: dict[str, list[str]] = {}
    words: list[str] = []
    for _ in range(_MOST_HEADER_LINES):
        if (line := source.filled_line()) == "data:":
            break
        key, colon, rest = line.rpartition(":")
        words = keys.setdefault(key, []) if colon else words
        words += rest.split()
    if missing := sorted({"natoms", "box", "keywords"} - keys.keys()):
        raise source.error(f"the frame has no '{missing[0]}:' before its atoms. Give a file of LAMMPS's dump yaml.")
    return keys
