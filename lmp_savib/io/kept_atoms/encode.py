"""Compresses the atoms of a frame. Each rank compresses its own.

The atoms are rounded to a grid and sorted by the number of their grid point. The gaps between those numbers repeat in
a crystal, and are small in anything else. No lattice is needed, so this serves melts and failed frames too.
"""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows
from lmp_savib.frame import Frame
from lmp_savib.frame.atom_tables import ATOM_BLOCKS, ATOM_BYTES, ATOM_TYPES
from lmp_savib.frame.parts import box_columns

from .decode import BLOCK_ATOMS, GRID_BITS

STEP = 51 / 512  # Å between grid points; it is exact in binary, and half of it is safely under 0.05
FURTHEST = 1e12  # Å; a double is too coarse for the grid not far beyond, so such an atom has no position
_AT_ONCE = 1 << 14  # atoms whose temporary arrays stay in the processor's cache
_ATOMS_IN_A_WIDE_ROW = 256  # see _bounds

Block = tuple[np.ndarray, bytes]  # an ATOM_BLOCKS row and its bytes


def with_atoms(frame: Frame, atoms: Atoms, ranks: Ranks) -> Frame:
    """Return the frame, which on the root now keeps the atoms of all ranks. Collective."""
    types = np.ones(len(atoms.positions), np.int32) if atoms.types is None else atoms.types
    blocks = list(_encode(atoms.positions, types))
    rows = joined_rows((row for row, _ in blocks), ATOM_BLOCKS.dtype)
    for name, value in box_columns(atoms.box).items():
        rows[name] = value
    rows = ranks.gather(rows)
    data = ranks.gather(np.frombuffer(b"".join(data for _, data in blocks), np.uint8))
    known = list(zip_longest(atoms.masses, atoms.type_names))
    described = np.array([(np.nan if mass is None else mass, name or "") for mass, name in known], ATOM_TYPES.dtype)
    return replace(
        frame,
        kept_atoms=int(rows["atoms"].sum()),
        atom_blocks=rows,
        atom_bytes=data.view(ATOM_BYTES.dtype),
        atom_types=described,
    )


def _encode(positions: np.ndarray, types: np.ndarray) -> Iterator[Block]:
    """Yield compressed blocks for ``positions`` (N, 3) in Å and ``types`` (N,).

    Atoms without a usable position get blocks of their own. The others are halved until one grid can hold them.
    """
    if not len(positions):
        return
    low, high = _bounds(positions)
    if not np.abs([low, high]).max() < FURTHEST:
        is_lost = ~(np.abs(positions) < FURTHEST).all(axis=1)
        for row, data in _encode(np.zeros((is_lost.sum(), 3)), types[is_lost]):
            row["step"] = np.nan
            yield row, data
        yield from _encode(positions[~is_lost], types[~is_lost])
        return
    type_bits = int(types.max() - 1).bit_length()
    corner = np.rint(low / STEP)
    shape = np.rint(high / STEP) - corner + 1
    if shape.prod() < 2.0 ** (GRID_BITS - type_bits):
        yield from _encode_on_grid(positions, types, corner, shape.astype(np.int64), type_bits)
    else:  # atoms have flown so far that the grid points cannot be numbered
        axis = shape.argmax()
        is_below = positions[:, axis] < (low[axis] + high[axis]) / 2
        yield from _encode(positions[is_below], types[is_below])
        yield from _encode(positions[~is_below], types[~is_below])


def _bounds(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest (3,) and highest (3,) coordinates of ``positions`` (N, 3).

    Many atoms are put into each row first, since numpy reduces wide rows many times faster than rows of three.
    """
    whole = len(positions) - len(positions) % _ATOMS_IN_A_WIDE_ROW
    wide, rest = positions[:whole].reshape(-1, 3 * _ATOMS_IN_A_WIDE_ROW), positions[whole:]
    lows, highs = wide.min(axis=0, initial=np.inf).reshape(-1, 3), wide.max(axis=0, initial=-np.inf).reshape(-1, 3)
    return np.vstack([lows, rest]).min(axis=0), np.vstack([highs, rest]).max(axis=0)


def _encode_on_grid(
    positions: np.ndarray, types: np.ndarray, corner: np.ndarray, shape: np.ndarray, type_bits: int
) -> Iterator[Block]:
    """Yield compressed blocks for atoms that fit one grid of ``shape`` (3,) points.

    The grid starts at ``corner`` (3,), in steps from 0. ``type_bits`` bits are enough for any type less 1.
    """
    keys = np.empty(len(positions), np.int64)  # the type lies in the lowest bits, so that one sort serves both
    for start in range(0, len(keys), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        x, y, z = (np.rint(positions[part].T / STEP, order="C") - corner[:, None]).astype(np.int64)
        keys[part] = (((z * shape[1] + y) * shape[0] + x) << type_bits) + types[part] - 1
    keys.sort()
    for start in range(0, len(keys), BLOCK_ATOMS):
        own = keys[start : start + BLOCK_ATOMS]
        numbers = own >> type_bits
        gap_planes = _byte_planes(np.diff(numbers, prepend=numbers[0]))
        type_planes = _byte_planes(own & ((1 << type_bits) - 1))
        deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)  # there is nothing but runs to find
        data = b"".join(deflater.compress(plane) + deflater.flush(zlib.Z_BLOCK) for plane in gap_planes + type_planes)
        data += deflater.flush()
        row = ATOM_BLOCKS.build(1, atoms=len(own), bytes=len(data), step=STEP, corner=corner, shape=shape)
        row["first"], row["gap_bytes"], row["type_bytes"] = numbers[0], len(gap_planes), len(type_planes)
        yield row, data


def _byte_planes(values: np.ndarray) -> list[bytes]:
    """Return the lowest byte of all values, then the next, for as many as any value needs."""
    columns = values.astype("<i8", copy=False).view(np.uint8).reshape(-1, 8)
    needed = (int(values.max()).bit_length() + 7) // 8
    return [columns[:, byte].tobytes() for byte in range(needed)]
