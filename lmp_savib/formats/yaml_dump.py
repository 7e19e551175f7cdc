"""LAMMPS's ``dump yaml``. Without its brackets and commas, it is a line of words for each key and each atom."""

from collections.abc import Iterator

from ..crystal.box import Atoms
from .atom_types import AtomTypes
from .dump import bound_rows, dump_box, dumped_atoms
from .geometry import UNITS, unit_scales
from .rows import atom_count
from .source import Source

_PUNCTUATION = bytes.maketrans(b"[],'\"", b"     ")


def read_yaml(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    source.rewrite_with(_plain)
    angstroms, picoseconds = UNITS["metal"]
    while source.peek() is not None:
        keys = _keys(source)
        if "units" in keys:
            angstroms, picoseconds = unit_scales(source, "".join(keys["units"]))
        flags = keys.get("boundary", [])
        source.lacks_boundaries = len(flags) != 6
        bounds = source.numbers(keys["box"], 9 if len(keys["box"]) > 6 else 6, "the bounds of the box")
        rows = bound_rows(bounds)
        box = dump_box(source, rows, tuple(flag == "p" for flag in (flags + ["p"] * 6)[:6:2]), angstroms)
        step = source.whole_number("".join(keys.get("timestep", "0")), "the step")
        time = source.numbers(keys["time"], 1, "the time")[0] * picoseconds if "time" in keys else None
        count = atom_count(source, "".join(keys["natoms"]))
        yield dumped_atoms(source, keys["keywords"], count, atom_types, box, angstroms, step, time)


def _plain(block: bytes) -> bytes:
    return block.replace(b"- [", b"").replace(b"---", b"").replace(b"...", b"").translate(_PUNCTUATION)


def _keys(source: Source) -> dict[str, list[str]]:
    """The words under each key before the atoms. Those of ``thermo`` begin with a dash, and are passed over."""
    keys: dict[str, list[str]] = {}
    words: list[str] = []
    while (line := source.filled_line()) != "data:":
        key, colon, rest = line.rpartition(":")
        words = keys.setdefault(key, []) if colon else words
        words += rest.split()
    for key in {"natoms", "box", "keywords"} - keys.keys():
        raise source.error(f"the frame has no '{key}:' before its atoms. Give a file of LAMMPS's dump yaml.")
    return keys
