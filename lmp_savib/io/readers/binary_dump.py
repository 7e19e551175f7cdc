"""LAMMPS's binary dumps, ``*.bin``, in the layout that names its columns: that of 2020 and later."""

import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from lmp_savib.core.box import Atoms

from .atom_types import MAX_TYPES, AtomTypes
from .dump import bound_rows, dump_box, dump_layout
from .geometry import UNITS, checked_time, unit_scales
from .rows import MAX_ATOMS, Layout, cut_off, empty_rows
from .scanner import MAX_COORDINATE, unscale
from .source import BadFrame, CutOff, Source

MAGIC = rb"(?s).{8}DUMP(ATOM|CUSTOM)"
FRAME_START = re.compile(rb"[\xf6\xf8]\xff{7}DUMP(ATOM|CUSTOM)")  # after minus the length of that word
_LONGEST_TEXT = 1 << 16
_ROWS_AT_ONCE = 1 << 14


def read_binary(source: Source, atom_types: AtomTypes) -> Iterator[Atoms]:
    angstroms, picoseconds = UNITS[source.units]
    while first := source.read_bytes(8):
        if len(first) < 8:
            raise CutOff
        _text(source, -int.from_bytes(first, "little", signed=True))
        byte_order, revision, step, count, shape, *faces = _take(source, "iiqqi6i")
        _check(source, byte_order == 1 and revision >= 2 and shape in (0, 1, 2))
        _check(source, step >= 0, f"has the step {step}")
        source.step = step
        _check(source, 0 <= count <= MAX_ATOMS, f"claims {count:,} atoms, beyond the limits of 0 and {MAX_ATOMS:,}")
        rows = bound_rows(_take(source, f"{6 + 3 * shape}d"))
        (width,) = _take(source, "i")
        if units := _text(source, *_take(source, "i")):
            angstroms, picoseconds = unit_scales(source, units)
        time = checked_time(source, _take(source, "d")[0], picoseconds) if _take(source, "?")[0] else None
        columns = _text(source, *_take(source, "i")).split()
        _check(source, width == len(columns) and bool(np.isfinite(rows).all()))
        box = dump_box(source, rows, tuple(face == 0 for face in faces[::2]), angstroms)
        source.announce(step, box)
        layout, scaled = dump_layout(source, columns)
        positions, types = _rows(source, count, layout, atom_types)
        if scaled:
            unscale(positions, box.cell, box.origin)
        else:
            positions *= angstroms
        yield Atoms(positions, box, types, step, time, masses=atom_types.masses)


def _rows(source: Source, count: int, layout: Layout, atom_types: AtomTypes) -> tuple[np.ndarray, np.ndarray]:
    (positions, types), done = empty_rows(source, count, with_types=True), 0
    for _ in range(*_take(source, "i")):  # a part for each rank
        left, rest = divmod(_take(source, "i")[0], layout.columns)
        _check(source, not rest and 0 <= left <= count - done)
        while size := min(left, _ROWS_AT_ONCE):
            data = source.read_bytes(8 * size * layout.columns)
            if len(data) < 8 * size * layout.columns:
                raise cut_off(done + len(data) // (8 * layout.columns), count)
            values = np.frombuffer(data, "<f8").reshape(size, -1)
            positions[done : done + size] = found = values[:, layout.position]
            if not np.abs(found).max() <= MAX_COORDINATE:
                message = f"{source.name} has a coordinate that is not finite. The simulation had blown up."
                raise BadFrame(message, source.step)
            if layout.type is not None:
                _check(source, bool(((values[:, layout.type] >= 1) & (values[:, layout.type] <= MAX_TYPES)).all()))
            types[done : done + size] = 1 if layout.type is None else values[:, layout.type]
            for row in np.unique(types[done : done + size], return_index=True)[1] if layout.mass is not None else ():
                atom_types.weigh(int(types[done + row]), str(values[row, layout.mass]))
            done, left = done + size, left - size
    _check(source, done == count, f"claims {count:,} atoms and holds {done:,}")
    return positions, types


def _take(source: Source, codes: str) -> tuple[Any, ...]:
    return struct.unpack(f"<{codes}", _bytes(source, struct.calcsize(f"<{codes}")))


def _text(source: Source, length: int) -> str:
    _check(source, 0 <= length <= _LONGEST_TEXT)
    return _bytes(source, length).decode(errors="replace")


def _bytes(source: Source, count: int) -> bytes:
    data = source.read_bytes(count)
    if len(data) < count:
        raise CutOff
    return data


def _check(source: Source, holds: bool, fault: str = "") -> None:
    if not holds:
        what = f"damaged: a frame {fault}" if fault else "damaged, or from a machine of another byte order"
        remedy = "Copy it again, or convert it where it was written, with LAMMPS's tool binary2txt."
        raise BadFrame(f"{source.name} is a binary dump that is {what}. {remedy}", source.step)
