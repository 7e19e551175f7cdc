"""Gives back the atoms that a frame keeps; ``encode`` explains how they are stored.

The file may be damaged, so every size and count in it is checked before it is used.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.frame import Frame
from lmp_savib.frame.parts import box_of

BLOCK_ATOMS = 1 << 20  # the most in a block, which bounds the memory for reading one
GRID_BITS = 62  # a block's grid points are numbered in so many bits, which safely fit a signed 64-bit integer
_MOST_GAP_BYTES, _MOST_TYPE_BYTES = 8, 4  # those of an int64 and an int32


@dataclass(frozen=True, eq=False)
class KeptAtoms:
    """Kept atoms are all atoms of a frame, in no particular order. Each coordinate is within 0.05 Å of the true one."""

    positions: np.ndarray  # (N, 3) Å; NaN for an atom whose position was no finite number
    types: np.ndarray  # (N,) from 1
    cell: np.ndarray  # (3, 3) box vectors, one a row, Å
    origin: np.ndarray  # (3,) the box's corner, Å
    periodic: np.ndarray  # (3,) bool
    masses: tuple[float, ...] = ()  # of types 1, 2, ..., in u; NaN for one that is not known
    type_names: tuple[str, ...] = ()  # of types 1, 2, ..., if a file named them


def as_atoms(kept: KeptAtoms, frame: Frame) -> Atoms:
    """Return kept atoms in the form that the analysis takes, with the step and time of their frame."""
    box = box_of(kept.cell, kept.origin, kept.periodic)
    return Atoms(kept.positions, box, kept.types, frame.step, frame.source_time, kept.type_names, kept.masses)


def decode_atoms(frame: Frame) -> KeptAtoms:
    """Return the atoms that a frame keeps. If its tables are damaged, raise a ``ValueError`` that says how."""
    blocks, data, types = frame.atom_blocks, frame.atom_bytes["byte"], frame.atom_types
    _check_blocks(blocks, len(data), frame.kept_atoms)
    first, masses, names = blocks[0], types["mass"], types["name"]
    kept = KeptAtoms(
        np.empty((frame.kept_atoms, 3)),
        np.empty(frame.kept_atoms, np.int32),
        first["cell"].copy(),
        first["origin"].copy(),
        first["periodic"].copy(),
        masses=tuple(masses.tolist()) if np.isfinite(masses).any() else (),
        type_names=tuple(names.tolist()) if (names != "").any() else (),
    )
    atom_stops, byte_stops = (np.cumsum(blocks[name], dtype=np.int64) for name in ("atoms", "bytes"))
    for block, atom_stop, byte_stop in zip(blocks, atom_stops, byte_stops, strict=True):
        rows = slice(atom_stop - block["atoms"], atom_stop)
        kept.positions[rows], kept.types[rows] = _decode_block(block, data[byte_stop - block["bytes"] : byte_stop])
    return kept


def _check_blocks(blocks: np.ndarray, byte_count: int, atom_count: int) -> None:
    """Raise a ``ValueError`` unless the ATOM_BLOCKS rows are valid, and add up to the frame's bytes and atoms."""
    atoms, sizes = blocks["atoms"].astype(np.int64), blocks["bytes"].astype(np.int64)
    shapes = blocks["shape"]
    if not len(blocks) or atoms.sum() != atom_count or sizes.sum() != byte_count:
        raise ValueError("the blocks do not add up to the frame's atoms and bytes")
    is_valid = (atoms > 0) & (atoms <= BLOCK_ATOMS) & (sizes > 0)
    is_valid &= ~(blocks["step"] <= 0) & ~np.isinf(blocks["step"])  # NaN is allowed, for atoms that have no position
    is_valid &= (blocks["gap_bytes"] <= _MOST_GAP_BYTES) & (blocks["type_bytes"] <= _MOST_TYPE_BYTES)
    is_valid &= (shapes > 0).all(axis=1) & (shapes.astype(float).prod(axis=1) < 2.0**GRID_BITS)
    is_valid &= np.isfinite(blocks["cell"]).all(axis=(1, 2)) & np.isfinite(blocks["origin"]).all(axis=1)
    if not is_valid.all():
        raise ValueError(f"block {is_valid.argmin()} has impossible sizes")


def _decode_block(block: np.void, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions (N, 3) in Å and the types (N,) of one ATOM_BLOCKS row, from its compressed bytes."""
    count, gap_bytes, type_bytes = (int(block[name]) for name in ("atoms", "gap_bytes", "type_bytes"))
    size = count * (gap_bytes + type_bytes)
    inflater = zlib.decompressobj()
    try:
        raw = inflater.decompress(data.tobytes(), size + 1)  # the limit keeps damaged data from filling the memory
    except zlib.error as error:
        raise ValueError(f"a block cannot be unpacked: {error}") from None
    if len(raw) != size or not inflater.eof:
        raise ValueError("a block holds other atoms than its row says")
    planes = np.frombuffer(raw, np.uint8).reshape(-1, count)
    numbers = block["first"] + np.cumsum(_from_byte_planes(planes[:gap_bytes]))
    types = 1 + _from_byte_planes(planes[gap_bytes:])
    if numbers.min() < 0 or numbers.max() >= block["shape"].prod() or types.max() > np.iinfo(np.int32).max:
        raise ValueError("a block has atoms outside its grid")
    points = np.column_stack(np.unravel_index(numbers, block["shape"], order="F"))
    return (points + block["corner"]) * block["step"], types


def _from_byte_planes(planes: np.ndarray) -> np.ndarray:
    """Return the integers (N,) whose bytes are the rows of ``planes`` (bytes, N), with the lowest byte first."""
    columns = np.zeros((planes.shape[1], 8), np.uint8)
    columns[:, : len(planes)] = planes.T
    return columns.view("<i8")[:, 0]
