"""Defines ``--start FILE``, which names the crystal before any damage for a series of atom files."""

import argparse
import os
from collections.abc import Callable, Iterator
from itertools import islice

from lmp_savib.core.box import Atoms
from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame
from lmp_savib.io.readers.read import AnyPath, FileSettings, Progress
from lmp_savib.io.readers.series import read_series
from lmp_savib.io.readers.source import BadFrame

LOST_ATOMS = 0.02  # the share that sputtering or implantation may change; more means another box


def add_start_flag(parser: argparse.ArgumentParser) -> None:
    """Add ``--start`` to a parser."""
    parser.add_argument(
        "--start",
        dest="reference",
        metavar="FILE",
        help="its first frame is the state before any damage; it may be one of the files",
    )


class StartingState:
    """The starting state is the first frame of the file ``path``, which may be one of the series' ``files``.

    If ``path`` is None, no frame is taken for it.
    """

    def __init__(self, path: str | None, files: list[str]) -> None:
        self._path = path
        self.is_extra = path is not None and not any(map(self._is_start_file, files))  # it is not one of the series
        self._frame: Frame | None = None
        self._compared = False  # with the number of atoms in a frame of the series

    def read_frames(
        self, files: list[str], settings: FileSettings, progress: Progress, on_bad_frame: Callable[[BadFrame], None]
    ) -> Iterator[tuple[AnyPath, Atoms]]:
        """Yield the frames of ``files``, after the starting state if that is not among them."""
        if self._path and self.is_extra:
            yield from islice(read_series([self._path], None, settings), 1)
        yield from read_series(files, progress, settings, on_bad_frame)

    def recognise(self, path: AnyPath, frame: Frame) -> bool:
        """Return whether an analysed frame is the starting state. Call this for each frame in turn.

        Raise an error if the starting state is molten or no crystal, or is of another box than the series.
        """
        if self._frame is None and self._is_start_file(path):
            if frame.status != "ok":
                raise OptionError(f"{path} is molten or no crystal, so it is no starting state. Give --start another.")
            self._frame = frame
            return True
        if self._frame is not None and self.is_extra and not self._compared and frame.status != "failed":
            self._compared = True
            start = self._frame
            if abs(frame.atoms - start.atoms) > LOST_ATOMS * start.atoms:
                raise OptionError(
                    f"{self._path} has {start.atoms:,} atoms, but {path} has {frame.atoms:,}. "
                    "Give --start the same box as it was before any damage."
                )
        return False

    def _is_start_file(self, path: AnyPath) -> bool:
        """Return whether a path leads to the file that ``--start`` names."""
        return self._path is not None and os.path.realpath(path) == os.path.realpath(self._path)
