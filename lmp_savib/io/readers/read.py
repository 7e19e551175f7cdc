"""Frames from one file of atoms, one at a time. The content tells the format, not the name."""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from lmp_savib.core.box import Atoms, Box
from lmp_savib.errors import AtomFileError, SavibWarning

from . import binary_dump, dump, xyz, yaml_dump
from .atom_types import AtomTypes
from .binary_dump import MAGIC, read_binary
from .cfg import read_cfg
from .data import read_data
from .dump import read_dump
from .foreign import foreign_binary, foreign_text, lookalike
from .periodicity import GuessedBox, periodic_axes
from .poscar import is_poscar, read_poscar
from .source import BadFrame, CutOff, Heading, Source, quoted
from .xyz import read_xyz
from .yaml_dump import is_yaml_dump, read_yaml

AnyPath = str | os.PathLike[str]
Progress = Callable[[int], None]
Reader = Callable[[Source, AtomTypes], Iterator[Atoms]]

_HEAD_BYTES = 1 << 16
_DUMPS = (read_dump, read_binary, read_yaml)


class NoWholeFrame(BadFrame):
    """The file is empty or ends inside its first frame."""


@dataclass(frozen=True)
class Given:
    """What the user, or an earlier file of the series, says of a file."""

    box: Box | None = None  # for files that have none
    periodic: tuple[bool, bool, bool] | None = None  # in place of what the files say
    position_columns: tuple[str, ...] = ()  # of a dump
    units: str = "metal"  # for a dump that names none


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
    for frame in frames_or_faults(path, progress, atom_types, given):
        if isinstance(frame, BadFrame):
            raise frame
        yield frame
        del frame


def frames_or_faults(
    path: AnyPath, progress: Progress | None, atom_types: AtomTypes, given: Given
) -> Iterator[tuple[Atoms, bool] | BadFrame]:
    """The same, but a bad frame is handed over as its fault, and those after it are still read."""
    with _opened(path, progress, given) as source:
        try:
            reader = _reader(source, given)
            if given.position_columns and reader not in _DUMPS:
                warnings.warn("--position-columns is used only for dumps.", SavibWarning, 1)
            for atoms in _past_faults(reader, source, atom_types):
                if isinstance(atoms, Atoms) and given.box and atoms.box is not given.box:
                    warnings.warn("--box is not used for files that have a box of their own.", SavibWarning, 1)
                yield (atoms, source.lacks_boundaries) if isinstance(atoms, Atoms) else atoms
                source.frames, source.step = source.frames + 1, None
                del atoms
            if source.cut:
                raise CutOff
        except CutOff as where:
            if not source.frames:
                raise NoWholeFrame(
                    f"{source.name}, line {max(source.line_number, 1)}: the file is cut off before its first frame is "
                    f"complete{where}. Is it still being written or copied?",
                    source.step,
                ) from None
            source.warn(f"the file is cut off after frame {source.frames}; the incomplete rest is left out.")


def _past_faults(reader: Reader, source: Source, atom_types: AtomTypes) -> Iterator[Atoms | BadFrame]:
    while True:
        first_line = source.line_number + 1
        try:
            yield from reader(source, atom_types)
            return
        except BadFrame as error:
            if source.frames and (source.broken or reader in (read_data, read_poscar)):  # more than a frame is lost
                raise AtomFileError(str(error)) from None
            fault = BadFrame(str(error), error.step)  # without the traceback, which holds the frame's arrays
        yield fault
        atom_types.forget_words()
        if source.broken or not _skip_to_frame(reader, source, first_line + 1):
            return


def _skip_to_frame(reader: Reader, source: Source, from_line: int) -> bool:
    if reader is read_binary:
        return source.skip_to_bytes(binary_dump.FRAME_START)
    starts: dict[object, re.Pattern[bytes]] = {
        read_dump: dump.FRAME_START,
        read_yaml: yaml_dump.FRAME_START,
        read_xyz: xyz.FRAME_START,
    }
    start = starts.get(getattr(reader, "func", reader))
    return start is not None and source.skip_to(start, from_line)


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


def first_heading(path: AnyPath, given: Given) -> Heading | None:
    """The step, box and units of a file's first frame. None for a file that cannot be a piece of a dump."""
    try:
        with _opened(path, None, given) as source:
            source.heading_only = True
            if (reader := _reader(source, given)) in (*_DUMPS, read_cfg):
                next(reader(source, AtomTypes()), None)
    except Heading as heading:
        return heading.with_traceback(None)
    except (AtomFileError, CutOff):  # told when its turn comes
        pass
    return None


@contextmanager
def _opened(path: AnyPath, progress: Progress | None, given: Given) -> Iterator[Source]:
    name = os.fspath(path)
    try:
        file = open(name, "rb", buffering=0)  # noqa: SIM115 (the caller's own errors must pass)
    except OSError as error:
        raise AtomFileError(f"cannot read {name}: {error.strerror}.") from None
    with file:
        source = Source(file, name, progress)
        source.units, source.position_columns = given.units, given.position_columns
        yield source


def _reader(source: Source, given: Given) -> Reader:
    if re.match(MAGIC, source.head):
        return read_binary
    if what := foreign_binary(source.head[:_HEAD_BYTES]):
        raise AtomFileError(f"{source.name} is {what}.")
    if not source.has_more():
        if source.cut:
            raise CutOff
        raise NoWholeFrame(f"{source.name} is empty.")
    lines = [line.strip("\ufeff \t\r") for line in source.block[:_HEAD_BYTES].decode(errors="replace").split("\n")]
    filled = [line for line in lines if line and not line.startswith("#")] or [""]
    if filled[0].startswith("ITEM:"):
        return read_dump
    if is_yaml_dump(filled):
        return read_yaml
    if re.match(r"(?i)number\s+of\s+particles\s*=", filled[0]):
        return read_cfg
    if any(line.split("#")[0].split()[-1:] in (["xhi"], ["avec"]) for line in filled):
        return read_data
    if what := lookalike(lines):
        raise AtomFileError(f"{source.name} is {what}.")
    if is_poscar(lines):
        return read_poscar
    if filled[0].isdecimal():
        return partial(read_xyz, given_box=given.box)
    if what := foreign_text(lines):
        raise AtomFileError(f"{source.name} is {what}.")
    if any(re.match(r"\d+\s+atoms\b", line) for line in filled):
        return read_data
    raise source.error(
        f"found {quoted(filled[0])}, which starts no LAMMPS dump or data file, and no XYZ, CFG or POSCAR file.",
        lines.index(filled[0]) + 1 if filled[0] else 1,
        of_file=True,
    )
