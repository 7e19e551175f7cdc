"""Reads LAMMPS data files, as ``write_data`` writes them and ``read_data`` accepts them."""

import re
from collections.abc import Iterator

import numpy as np

from lmp_savib.core.box import Atoms, Box

from .atom_types import MAX_TYPES, AtomTypes
from .geometry import checked_box, tilted_cell, unit_scales
from .rows import Layout, atom_count, read_rows
from .source import CutOff, Source, quoted

_BOUNDS = ("xlo xhi", "ylo yhi", "zlo zhi")
_VECTORS = ("avec", "bvec", "cvec")
# How many numbers stand before each keyword of the box
_BOX_NUMBERS = dict.fromkeys(_BOUNDS, 2) | dict.fromkeys((*_VECTORS, "abc origin", "xy xz yz"), 3)

# For each atom style: its number of columns without image flags, the column of the type, and the column of x
_STYLES = {
    "atomic": (5, 1, 2),
    "charge": (6, 1, 3),
    "molecular": (6, 2, 3),
    "full": (7, 2, 4),
    "sphere": (7, 1, 4),
    "spin": (9, 1, 2),
    "dipole": (9, 1, 3),
    "electron": (8, 1, 5),
    "angle": (6, 2, 3),
    "bond": (6, 2, 3),
    "body": (7, 1, 4),
    "dpd": (6, 1, 3),
    "edpd": (7, 1, 4),
    "ellipsoid": (7, 1, 4),
    "line": (8, 2, 5),
    "mdpd": (6, 1, 3),
    "peri": (7, 1, 4),
    "sph": (8, 1, 5),
    "tri": (8, 2, 5),
}
_GUESSED_STYLES = ("atomic", "charge", "molecular", "full", "sphere")  # where the file names none
_SAMPLE_LINES = 1000  # the lines of atoms from which the style is guessed


def read_data(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    """Yield the one frame of a data file."""
    step, angstroms = _read_title(source)
    count, box = _read_header(source, atom_types, angstroms)
    layout = _layout(source, _read_sections_before_atoms(source, atom_types), atom_types.highest)
    positions, types = read_rows(source, count, layout, atom_types)
    positions *= angstroms
    source.lacks_boundaries = True
    yield Atoms(positions, box, types, step, None, atom_types.names, atom_types.masses)
    _skip_rest(source)


def _skip_rest(source: Source) -> None:
    """Read to the end of the file, where a compressed one has its checksum. Warn if a second frame follows."""
    while source.has_more():
        if re.search(rb"\nAtoms\b", b"\n" + source.block[source.offset :]):
            source.warn("a second Atoms section follows and is left out. A data file holds one frame.")
            return
        source.offset = len(source.block)


def _read_title(source: Source) -> tuple[int, float]:
    """Read the title, and return the step and the unit of length in Å that ``write_data`` puts there, or 0 and 1."""
    if re.match(rb"[^\n\w#]*\d+[ \t]+atoms\s*[\n#]", source.block):  # the title is missing
        return 0, 1.0
    title = source.line()
    while not re.match(r"[-+.\d]|Atoms\b", source.peek() or ""):
        title += " " + source.line()
    title = " ".join(title.split())
    step, units = re.search(r"timestep = (\d{1,18})\b", title), re.search(r"\bunits = (\w+)", title)
    # Only write_data names a LAMMPS unit style here. Other programs write, for instance, "units = Angstrom".
    lammps_units = units[1] if units and "write_data" in title else "metal"
    return int(step[1]) if step else 0, unit_scales(source, lammps_units)[0]


def _read_header(source: Source, atom_types: AtomTypes, angstroms: float) -> tuple[int, Box]:
    """Read the header, and return the number of atoms and the box. ``angstroms`` is the file's unit of length in Å."""
    count = None
    found: dict[str, list[float]] = {}
    while not (source.peek() or "")[:1].isalpha():
        words = source.filled_line().split("#")[0].split()
        text = " ".join(words)
        if words[1:] == ["atoms"]:
            count = atom_count(source, words[0])
        elif words[1:] == ["atom", "types"]:
            atom_types.highest = min(source.whole_number(words[0], "the number of atom types"), MAX_TYPES)
        elif keyword := next((keyword for keyword in _BOX_NUMBERS if text.endswith(keyword)), None):
            numbers = _BOX_NUMBERS[keyword]
            found[keyword] = source.numbers(text[: -len(keyword)].split(), numbers, f"{numbers} numbers of the box")
        elif not re.fullmatch(r"\d+ [a-z ]+", text):  # counts of bonds and the like
            raise source.error(f"expected a header line such as '2000 atoms', found {quoted(text)}.")

    has_vectors = any(keyword in found for keyword in _VECTORS)
    missing = [keyword for keyword in (_VECTORS if has_vectors else _BOUNDS) if keyword not in found]
    if count is None or missing:
        message = f"the header ends here and has no {(missing or ['atoms'])[0]!r} line."
        raise source.error(message, source.line_number + 1)
    if has_vectors:
        cell = np.array([found[keyword] for keyword in _VECTORS])
        origin = np.array(found.get("abc origin", [0.0] * 3))
    else:
        origin, high = np.array([found[keyword] for keyword in _BOUNDS]).T
        cell = tilted_cell(np.maximum(high - origin, 0), *found.get("xy xz yz", [0.0] * 3))
    return count, checked_box(source, cell, origin, (True, True, True), angstroms)


def _read_sections_before_atoms(source: Source, atom_types: AtomTypes) -> str:
    """Read up to the line "Atoms", and return the atom style in its comment. Note type names and masses on the way."""
    section = ""
    while True:
        content, _, comment = source.filled_line().partition("#")
        words, remark = content.split(), comment.split()
        if words == ["Atoms"]:
            return remark[0].split("/")[0] if remark else ""  # without a suffix such as /kk
        if all(word.isalpha() for word in words):
            section = " ".join(words)
        elif section == "Atom Type Labels" and len(words) == 2:
            atom_types.define_label(atom_types.parse_number(source, words[0]), words[1])
        elif section == "Masses" and len(words) == 2:
            atom_type = atom_types.parse_number(source, words[0]) if words[0].isdecimal() else words[0]
            atom_types.record_mass(atom_type, words[1])
            if isinstance(atom_type, int) and remark and re.fullmatch("[A-Z][a-z]?", remark[0]):
                atom_types.suggest_name(atom_type, remark[0])


def _layout(source: Source, style: str, highest_type: int) -> Layout:
    """Return the columns of the atom ``style``. If it is not known, guess it from the first lines of atoms."""
    if source.peek() is None:
        raise CutOff
    lines = source.block[source.offset :].split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    rows = [line.split(b"#")[0].split() for line in lines]
    columns = len(rows[0])
    if style == "hybrid" and columns >= _STYLES["atomic"][0]:  # it starts with the columns of atomic
        return Layout(columns, (2, 3, 4), 1)
    rows = [row for row in rows if len(row) == columns]

    def has_right_width(name: str) -> bool:
        """Return whether the lines have as many columns as a style, with or without image flags."""
        plain = _STYLES[name][0]
        return columns == plain or (columns == plain + 3 and all(word.lstrip(b"+-").isdigit() for word in rows[0][-3:]))

    def has_types(name: str) -> bool:
        """Return whether a style's type column holds only labels and possible type numbers."""
        words = {row[_STYLES[name][1]] for row in rows}
        return all(word[:1].isalpha() or (word.isdigit() and 1 <= float(word) <= highest_type) for word in words)

    styles = [name for name in ((style,) if style in _STYLES else _GUESSED_STYLES) if has_right_width(name)]
    if not styles:
        source.line()
        named = f"atom style {style}" if style in _STYLES else "a common atom style"
        raise source.error(f"{columns} columns do not fit {named}. Name the right style, as in 'Atoms # charge'.")
    styles = [name for name in styles if has_types(name)] or styles[:1]
    if len(styles) > 1 and any(row[1] != row[2] for row in rows):
        source.warn(f"the atom style could be {' or '.join(styles)}. It is read as 'Atoms # {styles[0]}'.")
    _, type_column, x = _STYLES[styles[0]]
    return Layout(columns, (x, x + 1, x + 2), type_column)
