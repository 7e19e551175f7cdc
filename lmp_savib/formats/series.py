"""Frames from several files. The pieces that ``dump ... dump.%.*`` writes, one a processor, are put together."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ..crystal.box import Atoms
from ..errors import SavibWarning
from .atom_types import AtomTypes
from .names import sort_numbered
from .read import AnyPath, Given, NoWholeFrame, Progress, first_heading, frames_as_written, with_boundaries

CELL_WIDTH = 4.0  # Å; such a cell of a metal is seldom empty
MOST_CELLS = 48  # along an axis
LEAST_DENSITY = 1.3  # atoms in each cell that a piece touches
MOST_SPUTTERED = 50  # atoms in the piece of a rank that holds only vacuum


def read_series(
    paths: Iterable[AnyPath], progress: Progress | None = None, given: Given | None = None
) -> Iterator[tuple[AnyPath, Atoms]]:
    """Each frame, with its file or first piece. ``progress`` is told the bytes read of all files together.

    Numbered files go in order, named types keep their numbers, and a last file with no whole frame gives a warning.
    """
    given, groups = given or Given(), _grouped(sort_numbered(paths))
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
        readers = [frames_as_written(path, counter(k), atom_types, given) for k, path in enumerate(pieces)]
        try:
            for atoms, lacks_boundaries in readers[0] if len(pieces) == 1 else _joined(pieces, readers):
                type_names = atoms.type_names
                yield pieces[0], with_boundaries(atoms, lacks_boundaries, given)
                del atoms
        except NoWholeFrame as error:
            if not 0 < place == len(groups) - 1:
                raise
            warnings.warn(f"{error} It is left out.", SavibWarning, stacklevel=2)


def _joined(pieces: Sequence[AnyPath], readers: list[Iterator[tuple[Atoms, bool]]]) -> Iterator[tuple[Atoms, bool]]:
    for frames in zip_longest(*readers):
        if None in frames or len({atoms.step for atoms, _ in frames}) > 1:
            message = f"The pieces beside {os.fspath(pieces[0])} end at different steps; the rest is left out."
            warnings.warn(message, SavibWarning, stacklevel=1)
            return
        parts = [atoms for atoms, _ in frames]
        types = None if parts[0].types is None else np.concatenate([part.types for part in parts])
        yield (
            replace(parts[-1], positions=np.concatenate([part.positions for part in parts]), types=types),
            frames[0][1],
        )


def _grouped(paths: Sequence[AnyPath]) -> list[list[AnyPath]]:
    """The files of each frame or trajectory, in the order of their first."""
    alike: dict[object, list[int]] = {}
    for place, path in enumerate(paths):
        heading = first_heading(path) if len(paths) > 1 and os.path.isfile(path) else None
        alike.setdefault(heading or place, []).append(place)
    groups = sorted(group for places in alike.values() for group in _side_by_side(paths, places))
    return list(_complete([[paths[place] for place in group] for group in groups]))


def _complete(groups: list[list[AnyPath]]) -> Iterator[list[AnyPath]]:
    """Without those that have fewer pieces than usual and fill less of the box."""
    sizes = Counter(map(len, groups))
    usual = max(groups, key=lambda group: (sizes[len(group)], len(group)), default=[])
    usually_filled = _filled(usual).mean() if min(sizes, default=0) < len(usual) else 0.0
    for group in groups:
        if len(group) < len(usual) and _filled(group).mean() < 0.95 * usually_filled:
            message = f"{os.fspath(group[0])} has {len(group)} of {len(usual)} pieces, so that frame is left out."
            warnings.warn(message, SavibWarning, stacklevel=1)
        else:
            yield group


def _side_by_side(paths: Sequence[AnyPath], places: list[int]) -> list[list[int]]:
    """Of files with one step and box, pieces fill different parts of it, whereas whole frames overlap."""
    if len(places) == 1 or _filled([paths[places[0]]]).mean() > 0.95:
        return [[place] for place in places]
    groups: list[tuple[list[int], np.ndarray]] = []
    empty, cut_off = [], []
    for place in places:
        filled = _filled([paths[place]])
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


def _filled(pieces: Sequence[AnyPath]) -> np.ndarray:
    """Which cells of the box hold atoms in the first frames of these files; a single False if none is whole."""
    filled = np.zeros((), bool)
    for path in pieces:
        try:
            atoms, _ = next(frames_as_written(path, None, AtomTypes(), Given()))
        except NoWholeFrame:
            continue
        cells = np.clip(atoms.box.widths // CELL_WIDTH, 1, MOST_CELLS).astype(int)
        places = np.floor(atoms.box.fractions(atoms.positions) * cells).astype(int)
        counts = np.bincount(np.ravel_multi_index(tuple(places.T), cells, "wrap"), minlength=cells.prod())
        is_solid = counts.sum() >= LEAST_DENSITY * np.count_nonzero(counts)
        filled = filled | (counts > 0) | (not is_solid and len(places) > MOST_SPUTTERED)  # scattered atoms are no piece
    return filled
