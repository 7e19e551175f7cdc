"""Reads the frames of one atom file, one at a time. The format is told by the file's content, not by its name."""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from lmp_savib.core.box import Atoms, Box
from lmp_savib.errors import AtomFileError, SavibWarning

from . import FORMAT_NAMES, binary_dump, dump, xyz, yaml_dump
from .atom_types import AtomTypes
from .binary_dump import MAGIC, read_binary
from .cfg import read_cfg
from .data import read_data
from .dump import read_dump
from .foreign import describe_foreign_binary, describe_foreign_text, describe_lookalike
from .periodicity import GuessedBox, periodic_axes
from .poscar import is_poscar, read_poscar
from .source import BadFrame, CutOff, Heading, Source, quoted
from .xyz import read_xyz
from .yaml_dump import is_yaml_dump, read_yaml

AnyPath = str | os.PathLike[str]
Progress = Callable[[int], None]  # is called with the bytes on disk that have been read so far
Reader = Callable[[Source, AtomTypes], Iterator[Atoms]]
# Each frame comes as its atoms and whether the file lacks boundary flags, or as the error that it gave.
FramesOrErrors = Iterator[tuple[Atoms, bool] | BadFrame]

_HEAD_BYTES = 1 << 16  # from which the format is recognised
_DUMPS = (read_dump, read_binary, read_yaml)


class NoWholeFrame(BadFrame):
    """The file is empty, or ends inside its first frame."""


@dataclass(frozen=True)
class FileSettings:
    """The settings are what the user, or an earlier file of the series, says about how to read a file."""

    box: Box | None = None  # for files that have none
    periodic: tuple[bool, bool, bool] | None = None  # overrides what the files say
    position_columns: tuple[str, ...] = ()  # the names of a dump's three columns of positions
    units: str = "metal"  # the LAMMPS unit style of a dump that names none


def read_frames(path: AnyPath, progress: Progress | None = None, type_names: Sequence[str] = ()) -> Iterator[Atoms]:
    """Yield each frame of a file, in Å and ps.

    ``type_names`` are names that are to be types 1, 2, ... A last frame that is cut off gives a ``SavibWarning``, and
    any
    other fault an ``AtomFileError``.
    """
    for frame in frames_or_errors(path, progress, AtomTypes(type_names), FileSettings()):
        if isinstance(frame, BadFrame):
            raise frame
        yield with_periodic_axes(*frame, FileSettings())
        del frame  # before the next frame takes its own memory


def frames_or_errors(
    path: AnyPath, progress: Progress | None, atom_types: AtomTypes, settings: FileSettings
) -> FramesOrErrors:
    """Yield each frame of a file with whether it lacks boundary flags, or its error if the frame is bad.

    The frames after a bad one are still read. A fault of the whole file is raised.
    """
    with _opened(path, progress, settings) as source:
        try:
            reader = _choose_reader(source, settings)
            if settings.position_columns and reader not in _DUMPS:
                warnings.warn("--position-columns is used only for dumps.", SavibWarning, 1)
            for atoms in _read_past_bad_frames(reader, source, atom_types):
                if isinstance(atoms, Atoms) and settings.box and atoms.box is not settings.box:
                    warnings.warn("--box is not used for files that have a box of their own.", SavibWarning, 1)
                yield (atoms, source.lacks_boundaries) if isinstance(atoms, Atoms) else atoms
                source.frames += 1
                source.step = None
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


def _read_past_bad_frames(reader: Reader, source: Source, atom_types: AtomTypes) -> Iterator[Atoms | BadFrame]:
    """Yield a reader's frames. For a bad one, yield its error, and start the reader again at the next frame."""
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
        if source.broken or not _skip_to_next_frame(reader, source, first_line + 1):
            return


def _skip_to_next_frame(reader: Reader, source: Source, from_line: int) -> bool:
    """Go on to the next frame that starts at ``from_line`` or later. Return whether there is one."""
    if reader is read_binary:
        return source.skip_to_bytes(binary_dump.FRAME_START)
    starts: dict[object, re.Pattern[bytes]] = {
        read_dump: dump.FRAME_START,
        read_yaml: yaml_dump.FRAME_START,
        read_xyz: xyz.FRAME_START,
    }
    start = starts.get(getattr(reader, "func", reader))  # the reader of XYZ is wrapped in a partial
    return start is not None and source.skip_to(start, from_line)


def with_periodic_axes(atoms: Atoms, lacks_boundaries: bool, settings: FileSettings) -> Atoms:
    """Return the atoms with the periodic axes that the user gave, or else the file's, or else a guess.

    ``lacks_boundaries`` says that the file does not tell which axes are periodic.
    """
    if settings.periodic:
        return replace(atoms, box=replace(atoms.box, periodic=settings.periodic))
    if not lacks_boundaries:
        return atoms
    periodic = periodic_axes(atoms)
    if periodic != atoms.box.periodic:
        axes = " and ".join(axis for axis, closed in zip("xyz", periodic, strict=True) if not closed)
        message = f"There are no boundary flags, and the atoms end in surfaces along {axes}; --periodic overrides that."
        warnings.warn(message, SavibWarning, stacklevel=1)
    return replace(atoms, box=GuessedBox(atoms.box.cell, atoms.box.origin, periodic))


def first_heading(path: AnyPath, settings: FileSettings) -> Heading | None:
    """Return the step, box and units of a file's first frame, or None if the file cannot be a piece of a dump."""
    try:
        with _opened(path, None, settings) as source:
            source.heading_only = True
            if (reader := _choose_reader(source, settings)) in (*_DUMPS, read_cfg):
                next(reader(source, AtomTypes()), None)
    except Heading as heading:
        return heading.with_traceback(None)
    except (AtomFileError, CutOff):  # the user is told when the file is read in full
        pass
    return None


@contextmanager
def _opened(path: AnyPath, progress: Progress | None, settings: FileSettings) -> Iterator[Source]:
    """Open a file as a ``Source`` with these settings, and close it afterwards."""
    name = os.fspath(path)
    try:
        file = open(name, "rb", buffering=0)  # noqa: SIM115 (an OSError in the caller's code is not this file's)
    except OSError as error:
        raise AtomFileError(f"cannot read {name}: {error.strerror}.") from None
    with file:
        source = Source(file, name, progress)
        source.units, source.position_columns = settings.units, settings.position_columns
        yield source


def _choose_reader(source: Source, settings: FileSettings) -> Reader:
    """Return the reader for a file's format, or raise an error that says what the file is instead."""
    if re.match(MAGIC, source.head):
        return read_binary
    if what := describe_foreign_binary(source.head[:_HEAD_BYTES]):
        raise AtomFileError(f"{source.name} is {what}.")
    if not source.has_more():
        if source.cut:
            raise CutOff
        raise NoWholeFrame(f"{source.name} is empty.")
    lines = [line.strip("\ufeff \t\r") for line in source.block[:_HEAD_BYTES].decode(errors="replace").split("\n")]
    return _choose_text_reader(source, lines, settings)


def _choose_text_reader(source: Source, lines: list[str], settings: FileSettings) -> Reader:
    """Return the reader for a text file with these first lines. The surest marks of a format are tried first."""
    filled = [line for line in lines if line and not line.startswith("#")] or [""]
    if filled[0].startswith("ITEM:"):
        return read_dump
    if is_yaml_dump(filled):
        return read_yaml
    if re.match(r"(?i)number\s+of\s+particles\s*=", filled[0]):
        return read_cfg
    if any(line.split("#")[0].split()[-1:] in (["xhi"], ["avec"]) for line in filled):
        return read_data
    if what := describe_lookalike(lines):
        raise AtomFileError(f"{source.name} is {what}.")
    if is_poscar(lines):
        return read_poscar
    if filled[0].isdecimal():
        return partial(read_xyz, given_box=settings.box)
    if what := describe_foreign_text(lines):
        raise AtomFileError(f"{source.name} is {what}.")
    if any(re.match(r"\d+\s+atoms\b", line) for line in filled):
        return read_data
    raise source.error(
        f"found {quoted(filled[0])}, which starts no {FORMAT_NAMES} file.",
        lines.index(filled[0]) + 1 if filled[0] else 1,
        of_file=True,
    )
