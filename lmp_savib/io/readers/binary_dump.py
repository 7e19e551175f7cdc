"""Reads LAMMPS's binary dumps, ``*.bin``, in the layout of 2020 and later, which names its columns."""

import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from lmp_savib.core.box import Atoms

from .atom_types import MAX_TYPES, AtomTypes
from .dump import bound_rows, dump_box, dump_layout
from .geometry import checked_time, unit_scales
from .rows import MAX_ATOMS, Layout, cut_off, empty_rows
from .scanner import MAX_COORDINATE, unscale
from .source import BadFrame, CutOff, Source

MAGIC = rb"(?s).{8}DUMP(ATOM|CUSTOM)"  # matches the start of the file
FRAME_START = re.compile(rb"[\xf6\xf8]\xff{7}DUMP(ATOM|CUSTOM)")  # the word follows minus its length, in 64 bits
_NUMBER_BYTES = 8  # of a double or a 64-bit integer
_LONGEST_TEXT = 1 << 16  # bytes; a greater length is taken for damage
_ROWS_AT_ONCE = 1 << 14  # bounds the memory for reading


def read_binary(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    """Yield each frame of a binary dump."""
    while first := source.read_bytes(_NUMBER_BYTES):
        if len(first) < _NUMBER_BYTES:
            raise CutOff
        _read_text(source, -int.from_bytes(first, "little", signed=True))  # DUMPATOM or DUMPCUSTOM
        yield _read_frame(source, atom_types)


def _read_frame(source: Source, atom_types: AtomTypes) -> Atoms:
    """Read one frame, from just after the word that opens it."""
    # The box's shape is 0 if it is orthogonal, 1 if it is tilted, and 2 if it is given by three vectors.
    byte_order, revision, step, count, shape, *faces = _unpack(source, "iiqqi6i")
    _require(source, byte_order == 1 and revision >= 2 and shape in (0, 1, 2))
    _require(source, step >= 0, f"has the step {step}")
    source.step = step
    _require(source, 0 <= count <= MAX_ATOMS, f"claims {count:,} atoms, beyond the limits of 0 and {MAX_ATOMS:,}")
    rows = bound_rows(_unpack(source, f"{6 + 3 * shape}d"))
    (column_count,) = _unpack(source, "i")
    units = _read_text(source, *_unpack(source, "i"))
    angstroms, picoseconds = unit_scales(source, units or source.units)
    (has_time,) = _unpack(source, "?")
    time = checked_time(source, _unpack(source, "d")[0], picoseconds) if has_time else None
    columns = _read_text(source, *_unpack(source, "i")).split()
    _require(source, column_count == len(columns) and bool(np.isfinite(rows).all()))
    box = dump_box(source, rows, tuple(face == 0 for face in faces[::2]), angstroms)
    source.announce(step, box)

    layout, scaled = dump_layout(source, columns)
    positions, types = _read_atoms(source, count, layout, atom_types)
    if scaled:
        unscale(positions, box.cell, box.origin)
    else:
        positions *= angstroms
    return Atoms(positions, box, types, step, time, masses=atom_types.masses)


def _read_atoms(source: Source, count: int, layout: Layout, atom_types: AtomTypes) -> tuple[np.ndarray, np.ndarray]:
    """Read a frame's atoms, and return their coordinates (count, 3) as written and their types (count,)."""
    positions, types = empty_rows(source, count, with_types=True)
    row_bytes = _NUMBER_BYTES * layout.columns
    done = 0
    (part_count,) = _unpack(source, "i")  # a part for each rank that wrote
    for _ in range(part_count):
        rows_left, remainder = divmod(_unpack(source, "i")[0], layout.columns)
        _require(source, not remainder and 0 <= rows_left <= count - done)
        while size := min(rows_left, _ROWS_AT_ONCE):
            data = source.read_bytes(size * row_bytes)
            if len(data) < size * row_bytes:
                raise cut_off(done + len(data) // row_bytes, count)
            values = np.frombuffer(data, "<f8").reshape(size, -1)
            _fill_rows(source, values, layout, positions[done : done + size], types[done : done + size], atom_types)
            done += size
            rows_left -= size
    _require(source, done == count, f"claims {count:,} atoms and holds {done:,}")
    return positions, types


def _fill_rows(
    source: Source, values: np.ndarray, layout: Layout, positions: np.ndarray, types: np.ndarray, atom_types: AtomTypes
) -> None:
    """Check ``values`` (N, columns), copy them into ``positions`` (N, 3) and ``types`` (N,), and record the masses."""
    positions[:] = values[:, layout.position]
    if not np.abs(positions).max() <= MAX_COORDINATE:
        message = f"{source.name} has a coordinate that is not finite. The simulation had blown up."
        raise BadFrame(message, source.step)
    if layout.type is None:
        types[:] = 1
    else:
        written = values[:, layout.type]
        _require(source, bool(((written >= 1) & (written <= MAX_TYPES)).all()))
        types[:] = written
    if layout.mass is not None:
        for row in np.unique(types, return_index=True)[1]:
            atom_types.record_mass(int(types[row]), str(values[row, layout.mass]))


def _unpack(source: Source, codes: str) -> tuple[Any, ...]:
    """Read the little-endian values that these format ``codes`` of the module ``struct`` describe."""
    return struct.unpack(f"<{codes}", _read_exactly(source, struct.calcsize(f"<{codes}")))


def _read_text(source: Source, length: int) -> str:
    """Read a text of ``length`` bytes."""
    _require(source, 0 <= length <= _LONGEST_TEXT)
    return _read_exactly(source, length).decode(errors="replace")


def _read_exactly(source: Source, count: int) -> bytes:
    """Read ``count`` bytes, or raise ``CutOff`` if the file ends first."""
    data = source.read_bytes(count)
    if len(data) < count:
        raise CutOff
    return data


def _require(source: Source, condition: bool, fault: str = "") -> None:
    """Raise ``BadFrame`` unless a condition holds. ``fault`` ends the sentence "a frame ..." in its message."""
    if not condition:
        what = f"damaged: a frame {fault}" if fault else "damaged, or from a machine of another byte order"
        remedy = "Copy it again, or convert it where it was written, with LAMMPS's tool binary2txt."
        raise BadFrame(f"{source.name} is a binary dump that is {what}. {remedy}", source.step)
