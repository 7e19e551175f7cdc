"""Frames from one file of atoms, one at a time. The content tells the format, not the name."""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from ..crystal.box import Atoms, Box
from ..errors import AtomFileError, SavibWarning
from .atom_types import AtomTypes
from .binary_dump import MAGIC, read_binary
from .cfg import read_cfg
from .data import read_data
from .dump import read_dump
from .poscar import is_poscar, read_poscar
from .source import CutOff, Heading, Source, quoted
from .surfaces import GuessedBox, periodic_axes
from .xyz import read_xyz
from .yaml_dump import read_yaml

AnyPath = str | os.PathLike[str]
Progress = Callable[[int], None]

_HEAD_BYTES = 1 << 16
_BINARY_FILES = {
    rb"\x89HDF": "an HDF5 file. For a run file, use lmp-savib summary",
    rb"PK\x03\x04": "a ZIP archive. Unpack it first",
    rb"(?s).{257}ustar": "a tar archive. Unpack it first",
    rb"LammpS RestartT": "a LAMMPS restart file. Convert it with lmp -restart2data",
    rb"(?s).{5}\0{3}(?!\0{4}).{4}\0{4}[\0\1]\0{3}": "a binary dump from before 2020. Convert it with binary2txt",
}


class NoWholeFrame(AtomFileError):
    """The file is empty or ends inside its first frame."""


@dataclass(frozen=True)
class Given:
    """What the user says of the box."""

    box: Box | None = None  # for files that have none
    periodic: tuple[bool, bool, bool] | None = None  # in place of what the files say


def read_frames(path: AnyPath, progress: Progress | None = None, type_names: Sequence[str] = ()) -> Iterator[Atoms]:
    """Each frame of a file, in Å and ps. ``progress`` is told how many of the bytes on disk have been read.

    A last frame that is cut off gives a SavibWarning, and any other fault an AtomFileError.
    """
    for atoms, lacks_boundaries in frames_as_written(path, progress, AtomTypes(type_names), Given()):
        yield with_boundaries(atoms, lacks_boundaries, Given())
        del atoms  # before the next frame takes its own memory


def frames_as_written(
    path: AnyPath, progress: Progress | None, atom_types: AtomTypes, given: Given
) -> Iterator[tuple[Atoms, bool]]:
    """Each frame, and whether it lacks boundary flags."""
    with _opened(path, progress) as source:
        frames = 0
        try:
            for atoms in _reader(source, given)(source, atom_types):
                frames += 1
                if given.box and atoms.box is not given.box:
                    warnings.warn("--box is not used for files that have a box of their own.", SavibWarning, 1)
                yield atoms, source.lacks_boundaries
                del atoms
            if source.cut:
                raise CutOff
        except CutOff:
            if not frames:
                raise NoWholeFrame(
                    f"{source.name}, line {max(source.line_number, 1)}: the file is cut off before its first frame is "
                    "complete. Is it still being written or copied?"
                ) from None
            source.warn(f"the file is cut off after frame {frames}; the incomplete rest is left out.")


def with_boundaries(atoms: Atoms, lacks_boundaries: bool, given: Given) -> Atoms:
    if given.periodic:
        return replace(atoms, box=replace(atoms.box, periodic=given.periodic))
    if not lacks_boundaries:
        return atoms
    periodic = periodic_axes(atoms)
    if periodic != atoms.box.periodic:
        axes = " and ".join(axis for axis, closed in zip("xyz", periodic, strict=True) if not closed)
        message = f"There are no boundary flags, and the atoms end in surfaces along {axes}; --periodic overrides that."
        warnings.warn(message, SavibWarning, stacklevel=1)
    return replace(atoms, box=GuessedBox(atoms.box.cell, atoms.box.origin, periodic))


def first_heading(path: AnyPath) -> object | None:
    """What the pieces of one frame have in common: their step and box. None for a file that cannot be a piece."""
    try:
        with _opened(path, None) as source:
            source.heading_only = True
            if (reader := _reader(source, Given())) in (read_dump, read_binary, read_cfg, read_yaml):
                next(reader(source, AtomTypes()), None)
    except Heading as heading:
        return heading.key
    except (AtomFileError, CutOff):  # told when its turn comes
        pass
    return None


@contextmanager
def _opened(path: AnyPath, progress: Progress | None) -> Iterator[Source]:
    name = os.fspath(path)
    try:
        file = open(name, "rb", buffering=0)  # noqa: SIM115 (the caller's own errors must pass)
    except OSError as error:
        raise AtomFileError(f"cannot read {name}: {error.strerror}.") from None
    with file:
        yield Source(file, name, progress)


def _reader(source: Source, given: Given) -> Callable[[Source, AtomTypes], Iterator[Atoms]]:
    if re.match(MAGIC, source.head):
        return read_binary
    for magic, what in _BINARY_FILES.items():
        if re.match(magic, source.head[:_HEAD_BYTES]):
            raise AtomFileError(f"{source.name} is {what}.")
    if not source.has_more():
        if source.cut:
            raise CutOff
        raise NoWholeFrame(f"{source.name} is empty.")
    lines = [line.strip("\ufeff \t\r") for line in source.block[:_HEAD_BYTES].decode(errors="replace").split("\n")]
    filled = [line for line in lines if line and not line.startswith("#")] or [""]
    if filled[0].startswith("ITEM:"):
        return read_dump
    if filled[0] == "---":
        return read_yaml
    if re.match(r"(?i)number\s+of\s+particles\s*=", filled[0]):
        return read_cfg
    if any(line.split("#")[0].split()[-1:] in (["xhi"], ["avec"]) for line in filled):
        return read_data
    if is_poscar(lines) and (not filled[0].isdecimal() or len(lines[5].split()) != 3):
        return read_poscar
    if filled[0].isdecimal():
        return partial(read_xyz, given_box=given.box)
    if any(re.match(r"\d+\s+atoms\b", line) for line in filled):
        return read_data
    raise source.error(
        f"found {quoted(filled[0])}, which starts no LAMMPS dump or data file, and no XYZ, CFG or POSCAR file.",
        lines.index(filled[0]) + 1,
    )
