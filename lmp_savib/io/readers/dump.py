"""Reads LAMMPS's text dumps, of the styles ``atom`` and ``custom``.

The readers of binary and YAML dumps share its functions for the box and the columns.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from lmp_savib.core.box import Atoms, Box

from .atom_types import AtomTypes
from .geometry import UNITS, checked_box, checked_time, tilted_cell, unit_scales, without_overflow
from .rows import Layout, atom_count, read_rows
from .scanner import unscale
from .source import Source, quoted

_SUFFIXES = {False: ("", "u"), True: ("s", "su")}  # of x, y and z, by whether they are box fractions
_NAME_COLUMNS = ("element", "typelabel")  # the columns that hold the name of a type
FRAME_START = re.compile(rb"ITEM:[ \t]*(UNITS|TIME|TIMESTEP)\s")
_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")
# LAMMPS wraps atoms when it builds neighbour lists, so a few may lie outside a periodic box by half the skin.
_OUTSIDE_REACH = 1.5  # Å
_MOST_OUTSIDE = 0.02  # the share of the atoms that may lie further out than that before a warning is given
_SAMPLE_ATOMS = 500  # the most atoms from which that share is estimated


def read_dump(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    """Yield each frame of a text dump. Unknown items are skipped."""
    angstroms, picoseconds = UNITS[source.units]
    while source.peek() is not None:
        step, time, count, box = 0, None, None, None
        while not (item := _read_item(source)).startswith("ATOMS"):
            if item == "TIMESTEP":
                source.step = step = source.whole_number(source.filled_line(), "the step")
            elif item == "TIME":
                (time,) = source.numbers(source.filled_line().split(), 1, "the time")
            elif item == "UNITS":
                angstroms, picoseconds = unit_scales(source, source.filled_line())
            elif item == "NUMBER OF ATOMS" and count is None:
                count = atom_count(source, source.filled_line())
            elif item.startswith("BOX BOUNDS"):
                box = _read_box(source, item.split()[2:], angstroms)
            elif item.startswith("NUMBER OF"):
                message = f"did not expect {quoted(item)}. Give whole frames of dump atom or dump custom."
                raise source.error(message, of_file=item != "NUMBER OF ATOMS")
            else:
                _skip_item(source)
        if count is None or box is None:
            missing = "NUMBER OF ATOMS" if count is None else "BOX BOUNDS"
            raise source.error(f"the frame has no 'ITEM: {missing}' before its atoms.")
        time = None if time is None else checked_time(source, time, picoseconds)
        yield read_dump_atoms(source, item.split()[1:], count, atom_types, box, angstroms, step, time)
        _skip_remarks(source)


def _skip_remarks(source: Source) -> None:
    """Pass over words that a script has printed after a frame. A line of numbers may be an atom too many."""
    while (line := source.peek()) and _is_remark(line):
        source.line()
        source.warn("text follows the last atom of a frame, and is ignored.")


def _is_remark(line: str) -> bool:
    """Return whether a line is plain words, and neither an atom nor a part of the next frame."""
    words = line.split()
    numbers = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    is_of_frame = "ITEM:" in line or "ITEM:".startswith(line)  # a frame's first line may be cut short
    return line[0].isalpha() and line.isprintable() and numbers < 3 and not is_of_frame


def read_dump_atoms(
    source: Source,
    columns: list[str],
    count: int,
    atom_types: AtomTypes,
    box: Box,
    angstroms: float,
    step: int,
    time: float | None,
) -> Atoms:
    """Read the ``count`` lines of atoms after a frame's header, and return the frame.

    ``columns`` are the names of the dump's columns, ``angstroms`` is its unit of length in Å, and ``time`` is in ps.
    """
    source.announce(step, box)
    layout, scaled = dump_layout(source, columns)
    positions, types = read_rows(source, count, layout, atom_types)
    if scaled:
        unscale(positions, box.cell, box.origin)
    elif angstroms != 1:
        positions *= angstroms
    if source.tilted and columns[layout.position[0]] == "x" and _share_outside(positions, box) > _MOST_OUTSIDE:
        source.warn(
            "many atoms lie outside the periodic box. With dump_modify triclinic/general, LAMMPS's compressed and YAML "
            "styles write a box that does not belong to the positions, and the defects found are then false. "
            "Dump xs ys zs, or use dump custom, or leave that keyword out."
        )
    return Atoms(positions, box, types, step, time, atom_types.names, atom_types.masses)


def _share_outside(positions: np.ndarray, box: Box) -> float:
    """Estimate the share of the ``positions`` (N, 3) that lie well outside the periodic faces of the box."""
    sample = positions[:: len(positions) // _SAMPLE_ATOMS + 1]
    beyond_faces = (np.abs(box.fractions(sample) - 0.5) - 0.5) * box.widths * box.periodic
    return np.count_nonzero(beyond_faces.max(axis=1) > _OUTSIDE_REACH) / max(len(sample), 1)


def _read_item(source: Source) -> str:
    """Read a line "ITEM: ...", and return what follows the colon."""
    line = source.filled_line()
    if not line.startswith("ITEM:"):
        raise source.error(f"expected a line that starts with 'ITEM:', found {quoted(line)}.")
    return " ".join(line[len("ITEM:") :].split())


def _skip_item(source: Source) -> None:
    """Pass over the lines of an item, up to the next one."""
    while not (source.peek() or "").startswith("ITEM:"):
        source.line()


def _read_box(source: Source, words: list[str], angstroms: float) -> Box:
    """Read the three lines of a box. ``words`` are those that follow "ITEM: BOX BOUNDS"."""
    flags = [word for word in words if word not in ("xy", "xz", "yz", "abc", "origin")]
    source.lacks_boundaries = not flags
    flags = flags or ["pp"] * 3
    if len(flags) != 3 or not all(re.fullmatch("pp|[fsm]{2}", flag) for flag in flags):
        raise source.error(f"expected three boundary flags such as 'pp pp fs', found {quoted(' '.join(words))}.")
    width = 4 if "abc" in words else 3 if "xy" in words else 2
    what = f"{width} numbers of the box"
    rows = np.array([source.numbers(source.filled_line().split(), width, what) for _ in range(3)])
    return dump_box(source, rows, tuple(flag == "pp" for flag in flags), angstroms)


def bound_rows(numbers: Sequence[float]) -> np.ndarray:
    """Arrange one list of numbers as the three rows of BOX BOUNDS.

    The list holds six bounds and any three tilts, or else three vectors and an origin.
    """
    split = 9 if len(numbers) == 12 else 6  # where the origin or the tilts begin
    return np.column_stack([np.reshape(part, (3, -1)) for part in (numbers[:split], numbers[split:])])


def dump_box(source: Source, rows: np.ndarray, periodic: tuple[bool, ...], angstroms: float) -> Box:
    """Return the box in Å that the three ``rows`` of BOX BOUNDS give.

    A row holds two bounds, or two bounds and a tilt, or a box vector and a coordinate of the origin.
    """
    source.tilted = rows.shape[1] == 3
    rows = without_overflow(rows)
    if rows.shape[1] == 4:
        cell, origin = rows[:, :3], rows[:, 3]
    else:
        xy, xz, yz = rows[:, 2] if source.tilted else (0.0, 0.0, 0.0)
        # The bounds enclose the tilted box.
        origin = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
        lengths = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0] - origin
        cell = tilted_cell(np.maximum(lengths, 0), xy, xz, yz)
    return checked_box(source, cell, origin, periodic, angstroms)


def dump_layout(source: Source, columns: list[str]) -> tuple[Layout, bool]:
    """Return the layout of a dump with these column names, and whether its coordinates are box fractions."""
    columns = [column.lower() for column in columns]

    def column_of(*names: str) -> int | None:
        """Return the column of the first of these names that the dump has."""
        return next((columns.index(name) for name in names if name in columns), None)

    chosen = [name.lower() for name in source.position_columns]
    for scaled, suffixes in _SUFFIXES.items():
        found = [column_of(*(axis + suffix for suffix in suffixes)) for axis in "xyz"]
        if chosen:
            found = [column_of(name) for name in chosen]
            scaled = chosen[0] in ("xs", "xsu")
        position = tuple(column for column in found if column is not None)
        if len(position) == 3:
            return Layout(
                len(columns), position, column_of("type", *_NAME_COLUMNS), column_of(*_NAME_COLUMNS), column_of("mass")
            ), scaled
    if chosen:
        fault = f"do not hold {' '.join(source.position_columns)}. Give --position-columns three of them"
    else:
        fault = (
            "hold no positions. Dump x y z, xu yu zu, xs ys zs or xsu ysu zsu, or name others with --position-columns"
        )
    raise source.error(f"the columns {quoted(' '.join(columns))} {fault}.", of_file=True)
