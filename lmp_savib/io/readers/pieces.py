"""Recognises and joins the pieces that ``dump ... dump.%.*`` writes, one for each processor.

The names of the files are not trusted to tell pieces from whole frames. Files are pieces of one frame if they have the
same step and box, and their atoms fill different cells of a coarse grid. Whole frames overlap.
"""

import os
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.errors import SavibWarning

from .atom_types import AtomTypes
from .names import series_of
from .read import AnyPath, FileSettings, FramesOrErrors, Progress, first_heading, frames_or_errors
from .source import BadFrame

CELL_WIDTH = 4.0  # Å; such a cell of a metal is seldom empty
MOST_CELLS = 48  # along an axis, which bounds the memory of the grid
LEAST_DENSITY = 1.3  # atoms in each cell that a piece touches; fewer are scattered atoms, such as a dump of defects
MOST_SPUTTERED = 50  # scattered atoms in the piece of a rank that holds only vacuum
FULL_SHARE = 0.95  # of the cells, or of those that are usually filled; files that fill more lack no piece
MOST_OVERLAP = 0.75  # of the smaller one's cells; two pieces share only the cells on their border
FEWEST_COLLAPSED = 10  # atoms at one point that make a bad frame


class AtomFile(NamedTuple):
    """An atom file is one file of a series. It holds whole frames, or one piece of each."""

    path: AnyPath
    settings: FileSettings  # with the units that an earlier file of the series named

    def frames(self, progress: Progress | None, atom_types: AtomTypes) -> FramesOrErrors:
        """Yield each frame or its error. A file that fails at its very start counts as one bad frame."""
        try:
            for frame in frames_or_errors(self.path, progress, atom_types, self.settings):
                yield frame if isinstance(frame, BadFrame) else _collapse_error(self.path, frame[0]) or frame
                del frame
        except BadFrame as error:
            yield error.with_traceback(None)


def group_pieces(paths: Sequence[AnyPath], settings: FileSettings) -> list[list[AtomFile]]:
    """Group the files that are pieces of one frame or trajectory. The groups are in the order of their first files."""
    places_by_heading: dict[object, list[int]] = {}
    files = []
    units: dict[str, str] = {}  # LAMMPS's compressed styles name them in the first file of a series only
    for place, path in enumerate(paths):
        files.append(AtomFile(path, replace(settings, units=units.get(series_of(path), settings.units))))
        heading = first_heading(*files[-1]) if len(paths) > 1 and os.path.isfile(path) else None
        if heading:
            units[series_of(path)] = heading.units
        places_by_heading.setdefault(heading.key if heading else place, []).append(place)
    groups = sorted(group for places in places_by_heading.values() for group in _group_side_by_side(files, places))
    return list(_without_incomplete([[files[place] for place in group] for group in groups]))


def join_pieces(pieces: Sequence[AtomFile], readers: list[FramesOrErrors]) -> FramesOrErrors:
    """Yield whole frames from one reader for each piece. A frame is bad if any of its pieces is."""
    for frames in zip_longest(*readers):
        if errors := [frame for frame in frames if isinstance(frame, BadFrame)]:
            yield errors[0]
            continue
        present = [frame for frame in frames if isinstance(frame, tuple)]
        if len(present) < len(pieces) or len({atoms.step for atoms, _ in present}) > 1:
            message = f"The pieces beside {os.fspath(pieces[0].path)} end at different steps; the rest is left out."
            warnings.warn(message, SavibWarning, stacklevel=1)
            return
        parts = [atoms for atoms, _ in present]
        lacks_boundaries = present[0][1]
        types = None if parts[0].types is None else np.concatenate([part.types for part in parts])
        # The last piece knows the names and masses of all types.
        yield (
            replace(parts[-1], positions=np.concatenate([part.positions for part in parts]), types=types),
            lacks_boundaries,
        )


def _collapse_error(path: AnyPath, atoms: Atoms) -> BadFrame | None:
    """Return an error if all atoms of a frame lie at one point, and otherwise None."""
    positions = atoms.positions
    if len(positions) < FEWEST_COLLAPSED or (positions[-1] != positions[0]).any() or np.ptp(positions, axis=0).any():
        return None
    message = "all atoms lie at one point, as fix ave/atom writes them before it has its first average."
    return BadFrame(f"{os.fspath(path)}, step {atoms.step}: {message}", atoms.step)


def _without_incomplete(groups: list[list[AtomFile]]) -> Iterator[list[AtomFile]]:
    """Yield the groups, but warn of and leave out any that has fewer pieces than usual and fills less of the box."""
    sizes = Counter(map(len, groups))
    usual = max(groups, key=lambda group: (sizes[len(group)], len(group)), default=[])
    usually_filled = _filled_cells(usual).mean() if min(sizes, default=0) < len(usual) else 0.0
    for group in groups:
        if len(group) < len(usual) and _filled_cells(group).mean() < FULL_SHARE * usually_filled:
            message = f"{os.fspath(group[0].path)} has {len(group)} of {len(usual)} pieces, so that frame is left out."
            warnings.warn(message, SavibWarning, stacklevel=1)
        else:
            yield group


def _group_side_by_side(files: Sequence[AtomFile], places: list[int]) -> list[list[int]]:
    """Split the ``places`` of files with one step and box into groups whose files fill different parts of the box."""
    each_alone = [[place] for place in places]
    if len(places) == 1 or _filled_cells([files[places[0]]]).mean() > FULL_SHARE:
        return each_alone
    groups: list[tuple[list[int], np.ndarray]] = []  # the members, and the cells that they fill
    empty, unreadable = [], []
    for place in places:
        filled = _filled_cells([files[place]])
        if not filled.ndim:
            unreadable.append([place])
        elif not filled.any():
            empty.append(place)
        elif group := next((group for group in groups if _lie_side_by_side(group[1], filled)), None):
            members, cells = group
            members.append(place)
            cells[filled] = True
        else:
            groups.append(([place], filled))
    if not groups:
        return each_alone
    for turn, place in enumerate(empty):  # from ranks that hold only vacuum
        groups[turn % len(groups)][0].append(place)
    return [members for members, _ in groups] + unreadable


def _lie_side_by_side(cells: np.ndarray, other_cells: np.ndarray) -> bool:
    """Return whether two sets of filled cells overlap little enough to be pieces of one frame."""
    return bool((cells & other_cells).sum() < min(cells.sum(), other_cells.sum()) * MOST_OVERLAP)


def _filled_cells(pieces: Sequence[AtomFile]) -> np.ndarray:
    """Return (cells,) whether each cell holds an atom in the first readable frame of any of these files.

    The result is a single False if no file has such a frame. Many scattered atoms are no piece, so they fill all cells.
    """
    filled = np.zeros((), bool)
    for piece in pieces:
        atoms = next((frame[0] for frame in piece.frames(None, AtomTypes()) if not isinstance(frame, BadFrame)), None)
        if atoms is None:
            continue
        shape = np.clip(atoms.box.widths // CELL_WIDTH, 1, MOST_CELLS).astype(int)
        cells = np.floor(atoms.box.fractions(atoms.positions) * shape).astype(int)
        counts = np.bincount(np.ravel_multi_index(tuple(cells.T), shape, "wrap"), minlength=shape.prod())
        is_solid = counts.sum() >= LEAST_DENSITY * np.count_nonzero(counts)
        is_scattered = not is_solid and len(cells) > MOST_SPUTTERED
        filled = filled | (counts > 0) | is_scattered
    return filled
