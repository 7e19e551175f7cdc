"""LAMMPS's ``dump yaml``. Without its brackets and commas, it is a line of words for each key and each atom."""

import re
from collections.abc import Iterator

from lmp_savib.core.box import Atoms

from .atom_types import AtomTypes
from .dump import bound_rows, dump_box, dumped_atoms
from .geometry import UNITS, checked_time, unit_scales
from .rows import atom_count
from .source import Source

FRAME_START = re.compile(rb"creator:")
_PUNCTUATION = bytes.maketrans(b"[],'\"\1\2", b"     []")  # the last two stand in for brackets that are to stay
_COLUMNS = re.compile(rb"keywords:.*")
_INDEX = re.compile(rb"(?<=[\w\]])\[(\d+)\]")
_KEYS = ("creator:", "timestep:", "time:", "units:", "natoms:")  # those that come first
_MOST_HEADER_LINES = 100


def is_yaml_dump(filled_lines: list[str]) -> bool:
    """From a file's first lines, of which the last may be cut short."""
    first, *rest = filled_lines
    if any(line.startswith("natoms:") for line in rest[:_MOST_HEADER_LINES]):
        return first == "---"
    return first == "---" and all(any(key.startswith(line[: len(key)]) for key in _KEYS) for line in rest)


def read_yaml(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    if source.rewrite is None:
        source.rewrite_with(_plain)
    angstroms, picoseconds = UNITS[source.units]
    while source.peek() is not None:
        keys = _keys(source)
        if "units" in keys:
            angstroms, picoseconds = unit_scales(source, "".join(keys["units"]))
        source.step = step = source.whole_number("".join(keys.get("timestep", "0")), "the step")
        flags = keys.get("boundary", [])
        source.lacks_boundaries = len(flags) != 6
        bounds = source.numbers(keys["box"], 9 if len(keys["box"]) > 6 else 6, "the bounds of the box")
        rows = bound_rows(bounds)
        box = dump_box(source, rows, tuple(flag == "p" for flag in (flags + ["p"] * 6)[:6:2]), angstroms)
        time = None
        if "time" in keys:
            time = checked_time(source, source.numbers(keys["time"], 1, "the time")[0], picoseconds)
        count = atom_count(source, "".join(keys["natoms"]))
        yield dumped_atoms(source, keys["keywords"], count, atom_types, box, angstroms, step, time)


def _plain(block: bytes) -> bytes:
    if b"k" in block:  # few blocks have a header, and one byte is quickly searched for
        block = _COLUMNS.sub(lambda line: _INDEX.sub(b"\1\\1\2", line[0]), block)  # as in c_stress[1]
    return block.replace(b"- [", b"").replace(b"---", b"").replace(b"...", b"").translate(_PUNCTUATION)


def _keys(source: Source) -> dict[str, list[str]]:
    """The words under each key before the atoms. Those of ``thermo`` begin with a dash, and are passed over."""
    keys: dict[str, list[str]] = {}
    words: list[str] = []
    for _ in range(_MOST_HEADER_LINES):
        if (line := source.filled_line()) == "data:":
            break
        key, colon, rest = line.rpartition(":")
        words = keys.setdefault(key, []) if colon else words
        words += rest.split()
    for key in sorted({"natoms", "box", "keywords"} - keys.keys()):
        raise source.error(f"the frame has no '{key}:' before its atoms. Give a file of LAMMPS's dump yaml.")
    return keys
