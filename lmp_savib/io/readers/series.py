"""Frames from several files. The pieces that ``dump ... dump.%.*`` writes, one a processor, are put together."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.errors import SavibWarning

from .atom_types import AtomTypes
from .names import series_of, sort_numbered
from .periodicity import without_vast_vacuum
from .read import AnyPath, Given, NoWholeFrame, Progress, first_heading, frames_or_faults, with_boundaries
from .source import BadFrame

CELL_WIDTH = 4.0  # Å; such a cell of a metal is seldom empty
MOST_CELLS = 48  # along an axis
LEAST_DENSITY = 1.3  # atoms in each cell that a piece touches
MOST_SPUTTERED = 50  # atoms in the piece of a rank that holds only vacuum
FEWEST_COLLAPSED = 10  # atoms at one point that make a bad frame


_Frames = Iterator[tuple[Atoms, bool] | BadFrame]


class _File(NamedTuple):
    path: AnyPath
    given: Given


def read_series(
    paths: Iterable[AnyPath],
    progress: Progress | None = None,
    given: Given | None = None,
    on_bad_frame: Callable[[BadFrame], None] | None = None,
) -> Iterator[tuple[AnyPath, Atoms]]:
    """Each frame, with its file or first piece. ``progress`` is told the bytes read of all files together.

    Numbered files go in order, named types keep their numbers, and a last file with no whole frame gives a warning.
    A bad frame raises its fault, unless there is ``on_bad_frame`` to be told in its turn.
    """
    given = given or Given()
    groups = _grouped(sort_numbered(paths), given)
    type_names: tuple[str, ...] = ()
    consumed: dict[int, int] = {}  # of each piece
    before = 0

    def counter(piece: int) -> Progress:
        def count(so_far: int) -> None:
            consumed[piece] = so_far
            if progress:
                progress(before + sum(consumed.values()))

        return count

    for place, pieces in enumerate(groups):
        before, atom_types = before + sum(consumed.values()), AtomTypes(type_names)
        consumed.clear()
        readers = [_frames(piece, counter(k), atom_types) for k, piece in enumerate(pieces)]
        for frame in readers[0] if len(pieces) == 1 else _joined(pieces, readers):
            if isinstance(frame, NoWholeFrame) and 0 < place == len(groups) - 1:
                warnings.warn(f"{frame} It is left out.", SavibWarning, stacklevel=2)
            elif isinstance(frame, BadFrame):
                if on_bad_frame is None:
                    raise frame
                on_bad_frame(frame)
            else:
                type_names = atom_types.for_next_file
                yield pieces[0].path, without_vast_vacuum(with_boundaries(*frame, given))
            del frame


def _frames(file: _File, progress: Progress | None, atom_types: AtomTypes) -> _Frames:
    """A file that fails at its very start is one more bad frame of the series."""
    try:
        for frame in frames_or_faults(file.path, progress, atom_types, file.given):
            yield frame if isinstance(frame, BadFrame) else _collapse(file, frame[0]) or frame
            del frame
    except BadFrame as fault:
        yield fault.with_traceback(None)


def _collapse(file: _File, atoms: Atoms) -> BadFrame | None:
    positions = atoms.positions
    if len(positions) < FEWEST_COLLAPSED or (positions[-1] != positions[0]).any() or np.ptp(positions, axis=0).any():
        return None
    message = "all atoms lie at one point, as fix ave/atom writes them before it has its first average."
    return BadFrame(f"{os.fspath(file.path)}, step {atoms.step}: {message}", atoms.step)


def _joined(pieces: Sequence[_File], readers: list[_Frames]) -> _Frames:
    for frames in zip_longest(*readers):
        if faults := [frame for frame in frames if isinstance(frame, BadFrame)]:
            yield faults[0]
            continue
        sound = [frame for frame in frames if isinstance(frame, tuple)]
        if len(sound) < len(pieces) or len({atoms.step for atoms, _ in sound}) > 1:
            message = f"The pieces beside {os.fspath(pieces[0].path)} end at different steps; the rest is left out."
            warnings.warn(message, SavibWarning, stacklevel=1)
            return
        parts = [atoms for atoms, _ in sound]
        types = None if parts[0].types is None else np.concatenate([part.types for part in parts])
        yield (
            replace(parts[-1], positions=np.concatenate([part.positions for part in parts]), types=types),
            sound[0][1],
        )


def _grouped(paths: Sequence[AnyPath], given: Given) -> list[list[_File]]:
    """The files of each frame or trajectory, in the order of their first."""
    alike: dict[object, list[int]] = {}
    files = []
    units: dict[str, str] = {}  # LAMMPS's compressed styles name them in the first file of a series only
    for place, path in enumerate(paths):
        files.append(_File(path, replace(given, units=units.get(series_of(path), given.units))))
        heading = first_heading(*files[-1]) if len(paths) > 1 and os.path.isfile(path) else None
        if heading:
            units[series_of(path)] = heading.units
        alike.setdefault(heading.key if heading else place, []).append(place)
    groups = sorted(group for places in alike.values() for group in _side_by_side(files, places))
    return list(_complete([[files[place] for place in group] for group in groups]))


def _complete(groups: list[list[_File]]) -> Iterator[list[_File]]:
    """Without those that have fewer pieces than usual and fill less of the box."""
    sizes = Counter(map(len, groups))
    usual = max(groups, key=lambda group: (sizes[len(group)], len(group)), default=[])
    usually_filled = _filled(usual).mean() if min(sizes, default=0) < len(usual) else 0.0
    for group in groups:
        if len(group) < len(usual) and _filled(group).mean() < 0.95 * usually_filled:
            message = f"{os.fspath(group[0].path)} has {len(group)} of {len(usual)} pieces, so that frame is left out."
            warnings.warn(message, SavibWarning, stacklevel=1)
        else:
            yield group


def _side_by_side(files: Sequence[_File], places: list[int]) -> list[list[int]]:
    """Of files with one step and box, pieces fill different parts of it, whereas whole frames overlap."""
    if len(places) == 1 or _filled([files[places[0]]]).mean() > 0.95:
        return [[place] for place in places]
    groups: list[tuple[list[int], np.ndarray]] = []
    empty, cut_off = [], []
    for place in places:
        filled = _filled([files[place]])
        beside = (group for group in groups if (group[1] & filled).sum() < min(filled.sum(), group[1].sum()) * 0.75)
        if not filled.ndim:
            cut_off.append([place])
        elif not filled.any():
            empty.append(place)
        elif group := next(beside, None):
            group[0].append(place)
            group[1][filled] = True
        else:
            groups.append(([place], filled))
    for turn, place in enumerate(empty if groups else ()):  # ranks that hold only vacuum
        groups[turn % len(groups)][0].append(place)
    return [members for members, _ in groups] + cut_off if groups else [[place] for place in places]


def _filled(pieces: Sequence[_File]) -> np.ndarray:
    """Which cells of the box hold atoms in the first sound frames of these files; a single False if they have none."""
    filled = np.zeros((), bool)
    for piece in pieces:
        atoms = next((frame[0] for frame in _frames(piece, None, AtomTypes()) if not isinstance(frame, BadFrame)), None)
        if atoms is None:
            continue
        cells = np.clip(atoms.box.widths // CELL_WIDTH, 1, MOST_CELLS).astype(int)
        places = np.floor(atoms.box.fractions(atoms.positions) * cells).astype(int)
        counts = np.bincount(np.ravel_multi_index(tuple(places.T), cells, "wrap"), minlength=cells.prod())
        is_solid = counts.sum() >= LEAST_DENSITY * np.count_nonzero(counts)
        filled = filled | (counts > 0) | (not is_solid and len(places) > MOST_SPUTTERED)  # scattered atoms are no piece
    return filled
