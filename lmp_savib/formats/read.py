"""Frames from a dump, data or extended XYZ file, one at a time. The content tells the format, not the name."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from ..crystal.box import Atoms
from ..errors import AtomFileError, SavibWarning
from .atom_types import AtomTypes
from .data import read_data
from .dump import read_dump
from .source import CutOff, Source, quoted
from .xyz import read_xyz

AnyPath = TypeVar("AnyPath", bound=str | os.PathLike[str])

_HEAD_BYTES = 1 << 16
_BINARY_FILES = {
    rb"\x89HDF": "an HDF5 file. For a run file, use lmp-savib summary",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it with unzstd",
    rb"PK\x03\x04": "a ZIP archive. Unpack it first",
    rb"(?s).{257}ustar": "a tar archive. Unpack it first",
    rb"LammpS RestartT": "a LAMMPS restart file. Convert it with lmp -restart2data",
    rb"(?s).{8}DUMP(ATOM|CUSTOM)": "a binary dump. Convert it with LAMMPS's tool binary2txt",
}


class _NoWholeFrame(AtomFileError):
    """The file is empty or ends inside its first frame."""


def read_frames(
    path: str | os.PathLike[str], progress: Callable[[int], None] | None = None, type_names: Sequence[str] = ()
) -> Iterator[Atoms]:
    """Each frame of a file, in Å and ps. ``progress`` is told how many of the bytes on disk have been read.

    ``type_names``, those of the frame before, keeps the numbers of named types the same over a series of files.
    A last frame that is cut off gives a SavibWarning, and any other fault an AtomFileError.
    """
    name = os.fspath(path)
    try:
        file = open(name, "rb", buffering=0)  # noqa: SIM115 (the caller's own errors must pass)
    except OSError as error:
        raise AtomFileError(f"cannot read {name}: {error.strerror}.") from None
    with file:
        source = Source(file, name, progress)
        frames = 0
        try:
            for atoms in _reader(source)(source, AtomTypes(type_names)):
                frames += 1
                yield atoms
                del atoms  # before the next frame takes its own memory
            if source.cut:
                raise CutOff
        except CutOff:
            if not frames:
                raise _NoWholeFrame(
                    f"{name}, line {max(source.line_number, 1)}: the file is cut off before its first frame is "
                    "complete. Is it still being written or copied?"
                ) from None
            source.warn(f"the file is cut off after frame {frames}; the incomplete rest is left out.")


def read_series(
    paths: Iterable[AnyPath], progress: Callable[[int], None] | None = None
) -> Iterator[tuple[AnyPath, Atoms]]:
    """Each frame of several files, with its file. ``progress`` is told the bytes read of all files together.

    Numbered files go in order, named types keep their numbers, and a last file with no whole frame gives a warning.
    """
    ordered = sort_numbered(paths)
    type_names: tuple[str, ...] = ()
    before = so_far = 0

    def count(consumed: int) -> None:
        nonlocal so_far
        so_far = before + consumed
        if progress:
            progress(so_far)

    for place, path in enumerate(ordered):
        before = so_far
        try:
            for atoms in read_frames(path, count, type_names):
                type_names = atoms.type_names
                yield path, atoms
                del atoms
        except _NoWholeFrame as error:
            if not 0 < place == len(ordered) - 1:
                raise
            warnings.warn(f"{error} It is left out.", SavibWarning, stacklevel=2)


def sort_numbered(paths: Iterable[AnyPath]) -> list[AnyPath]:
    """Names that differ only in numbers go by those: dump.200 before dump.1000. Others stay in the order given."""
    series: dict[str, int] = {}

    def key(path: str | os.PathLike[str]) -> list[int]:
        name = os.fspath(path)
        pattern = re.sub(r"\.(gz|bz2|xz)$", "", name)  # the newest file may not be compressed yet
        numbers = map(int, re.findall("[0-9]+", pattern))
        return [series.setdefault(re.sub("[0-9]+", "0", pattern), len(series)), *numbers]

    return sorted(paths, key=key)


def _reader(source: Source) -> Callable[[Source, AtomTypes], Iterator[Atoms]]:
    if not source.has_more():
        if source.cut:
            raise CutOff
        raise _NoWholeFrame(f"{source.name} is empty.")
    head = source.block[:_HEAD_BYTES]
    for magic, what in _BINARY_FILES.items():
        if re.match(magic, head):
            raise AtomFileError(f"{source.name} is {what}.")
    lines = [line.strip("\ufeff \t\r") for line in head.decode(errors="replace").split("\n")]
    filled = [line for line in lines if line and not line.startswith("#")] or [""]
    if filled[0].startswith("ITEM:"):
        return read_dump
    if any(line.split("#")[0].split()[-1:] in (["xhi"], ["avec"]) for line in filled):
        return read_data
    if filled[0].isdecimal():
        return read_xyz
    if any(re.match(r"\d+\s+atoms\b", line) for line in filled):
        return read_data
    raise source.error(
        f"found {quoted(filled[0])}, which starts no LAMMPS text dump, LAMMPS data file or extended XYZ file.",
        lines.index(filled[0]) + 1,
    )
