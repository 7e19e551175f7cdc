"""Reads the frames of several files as one series."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from lmp_savib.core.box import Atoms
from lmp_savib.errors import SavibWarning

from .atom_types import AtomTypes
from .names import sort_numbered
from .periodicity import without_vast_vacuum
from .pieces import group_pieces, join_pieces
from .read import AnyPath, FileSettings, NoWholeFrame, Progress, with_periodic_axes
from .source import BadFrame


class _ByteCounter:
    """A byte counter adds up the bytes read from all files. The pieces of one frame are read at the same time."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress = progress
        self._of_finished_files = 0
        self._of_piece: dict[int, int] = {}

    def start_group(self) -> None:
        """Count the present pieces as finished."""
        self._of_finished_files += sum(self._of_piece.values())
        self._of_piece.clear()

    def update(self, piece: int, bytes_read: int) -> None:
        """Note how far one piece has been read, and report the total."""
        self._of_piece[piece] = bytes_read
        if self._progress:
            self._progress(self._of_finished_files + sum(self._of_piece.values()))


def read_series(
    paths: Iterable[AnyPath],
    progress: Progress | None = None,
    settings: FileSettings | None = None,
    on_bad_frame: Callable[[BadFrame], None] | None = None,
) -> Iterator[tuple[AnyPath, Atoms]]:
    """Yield each frame with its file, or with the first of its pieces.

    Numbered files go in order, named types keep their numbers from file to file, and a last file with no whole frame
    gives a warning. ``progress`` is told the bytes read of all files together. A bad frame raises its error, unless
    ``on_bad_frame`` is given. That is then called with the error, at the frame's place in the series.
    """
    settings = settings or FileSettings()
    groups = group_pieces(sort_numbered(paths), settings)
    type_names: tuple[str, ...] = ()
    counter = _ByteCounter(progress)
    for place, pieces in enumerate(groups):
        counter.start_group()
        atom_types = AtomTypes(type_names)
        readers = [piece.frames(partial(counter.update, number), atom_types) for number, piece in enumerate(pieces)]
        for frame in readers[0] if len(pieces) == 1 else join_pieces(pieces, readers):
            if isinstance(frame, NoWholeFrame) and 0 < place == len(groups) - 1:
                warnings.warn(f"{frame} It is left out.", SavibWarning, stacklevel=2)
            elif isinstance(frame, BadFrame):
                if on_bad_frame is None:
                    raise frame
                on_bad_frame(frame)
            else:
                type_names = atom_types.names_for_next_file
                yield pieces[0].path, without_vast_vacuum(with_periodic_axes(*frame, settings))
            del frame  # before the next frame takes its own memory
