"""LAMMPS text dumps: ``dump atom`` and ``dump custom``."""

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
_NAMES = ("element", "typelabel")
FRAME_START = re.compile(rb"ITEM:[ \t]*(UNITS|TIME|TIMESTEP)\s")
_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")
# LAMMPS wraps atoms when it builds neighbour lists, so a few may lie outside a periodic box by half the skin.
_OUTSIDE = 1.5  # Å
_MOST_OUTSIDE = 0.02  # of the atoms
_SAMPLE_ATOMS = 500


def read_dump(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    angstroms, picoseconds = UNITS[source.units]
    while source.peek() is not None:
        step, time, count, box = 0, None, None, None
        while not (item := _item(source)).startswith("ATOMS"):
            if item == "TIMESTEP":
                source.step = step = source.whole_number(source.filled_line(), "the step")
            elif item == "TIME":
                (time,) = source.numbers(source.filled_line().split(), 1, "the time")
            elif item == "UNITS":
                angstroms, picoseconds = unit_scales(source, source.filled_line())
            elif item == "NUMBER OF ATOMS" and count is None:
                count = atom_count(source, source.filled_line())
            elif item.startswith("BOX BOUNDS"):
                box = _box(source, item.split()[2:], angstroms)
            elif item.startswith("NUMBER OF"):
                message = f"did not expect {quoted(item)}. Give whole frames of dump atom or dump custom."
                raise source.error(message, of_file=item != "NUMBER OF ATOMS")
            else:
                _skip_item(source)
        if count is None or box is None:
            missing = "NUMBER OF ATOMS" if count is None else "BOX BOUNDS"
            raise source.error(f"the frame has no 'ITEM: {missing}' before its atoms.")
        time = None if time is None else checked_time(source, time, picoseconds)
        yield dumped_atoms(source, item.split()[1:], count, atom_types, box, angstroms, step, time)
        _skip_remarks(source)


def _skip_remarks(source: Source) -> None:
    """Pass over words that a script has printed after a frame. A line of numbers may be an atom too many."""
    while (line := source.peek()) and _is_remark(line):
        source.line()
        source.warn("text follows the last atom of a frame, and is ignored.")


def _is_remark(line: str) -> bool:
    words = line.split()
    numbers = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    is_of_frame = "ITEM:" in line or "ITEM:".startswith(line)
    return line[0].isalpha() and line.isprintable() and numbers < 3 and not is_of_frame


def dumped_atoms(
    source: Source,
    columns: list[str],
    count: int,
    atom_types: AtomTypes,
    box: Box,
    angstroms: float,
    step: int,
    time: float | None,
) -> Atoms:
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
    sample = positions[:: len(positions) // _SAMPLE_ATOMS + 1]
    beyond_faces = (np.abs(box.fractions(sample) - 0.5) - 0.5) * box.widths * box.periodic
    return np.count_nonzero(beyond_faces.max(axis=1) > _OUTSIDE) / max(len(sample), 1)


def _item(source: Source) -> str:
    line = source.filled_line()
    if not line.startswith("ITEM:"):
        raise source.error(f"expected a line that starts with 'ITEM:', found {quoted(line)}.")
    return " ".join(line[len("ITEM:") :].split())


def _skip_item(source: Source) -> None:
    while not (source.peek() or "").startswith("ITEM:"):
        source.line()


def _box(source: Source, words: list[str], angstroms: float) -> Box:
    flags = [word for word in words if word not in ("xy", "xz", "yz", "abc", "origin")]
    source.lacks_boundaries, flags = not flags, flags or ["pp"] * 3
    if len(flags) != 3 or not all(re.fullmatch("pp|[fsm]{2}", flag) for flag in flags):
        raise source.error(f"expected three boundary flags such as 'pp pp fs', found {quoted(' '.join(words))}.")
    width = 4 if "abc" in words else 3 if "xy" in words else 2
    what = f"{width} numbers of the box"
    rows = np.array([source.numbers(source.filled_line().split(), width, what) for _ in range(3)])
    return dump_box(source, rows, tuple(flag == "pp" for flag in flags), angstroms)


def bound_rows(numbers: Sequence[float]) -> np.ndarray:
    """The rows of BOX BOUNDS from one list: six bounds and any tilts, or three vectors and an origin."""
    first = 9 if len(numbers) == 12 else 6
    return np.column_stack([np.reshape(part, (3, -1)) for part in (numbers[:first], numbers[first:])])


def dump_box(source: Source, rows: np.ndarray, periodic: tuple[bool, ...], angstroms: float) -> Box:
    """From the three rows of BOX BOUNDS: two bounds, two bounds and a tilt, or a vector and an origin."""
    source.tilted, rows = rows.shape[1] == 3, without_overflow(rows)
    if rows.shape[1] == 4:
        cell, origin = rows[:, :3], rows[:, 3]
    else:
        xy, xz, yz = rows[:, 2] if rows.shape[1] == 3 else (0.0, 0.0, 0.0)
        # The bounds enclose the tilted box.
        origin = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
        lengths = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0] - origin
        cell = tilted_cell(np.maximum(lengths, 0), xy, xz, yz)
    return checked_box(source, cell, origin, periodic, angstroms)


def dump_layout(source: Source, columns: list[str]) -> tuple[Layout, bool]:
    """Where the columns are, and whether the coordinates are box fractions."""
    columns = [column.lower() for column in columns]

    def first(*names: str) -> int | None:
        return next((columns.index(name) for name in names if name in columns), None)

    others = first("type", *_NAMES), first(*_NAMES), first("mass")
    chosen = [name.lower() for name in source.position_columns]
    for scaled, suffixes in _SUFFIXES.items():
        found = [first(*(axis + suffix for suffix in suffixes)) for axis in "xyz"]
        if chosen:
            found, scaled = [first(name) for name in chosen], chosen[0] in ("xs", "xsu")
        position = tuple(column for column in found if column is not None)
        if len(position) == 3:
            return Layout(len(columns), position, *others), scaled
    if chosen:
        fault = f"do not hold {' '.join(source.position_columns)}. Give --position-columns three of them"
    else:
        fault = (
            "hold no positions. Dump x y z, xu yu zu, xs ys zs or xsu ysu zsu, or name others with --position-columns"
        )
    raise source.error(f"the columns {quoted(' '.join(columns))} {fault}.", of_file=True)
