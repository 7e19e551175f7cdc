"""Adds all of LAMMPS's atoms to the frames that are to keep them, as ``keep_atoms`` and ``atoms_every`` ask."""

from pathlib import Path
from typing import TYPE_CHECKING

from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged
from lmp_savib.io.kept_atoms.choice import KeptFrames
from lmp_savib.io.kept_atoms.encode import with_atoms
from lmp_savib.options import Options

from . import process
from .engine import Engine
from .user_warnings import Warnings

if TYPE_CHECKING:
    from lmp_savib.io.run_file.recorder import Recorder


class AtomKeeper:
    """A keeper lets the root decide which frames keep their atoms, and then collects those from all ranks."""

    def __init__(self, ranks: Ranks, given: Options, warnings: Warnings) -> None:
        self._ranks = ranks
        self._warnings = warnings
        self._kept_frames = KeptFrames(given)

    def is_on(self, options: Options) -> bool:
        """Return whether any frame may keep its atoms under these options."""
        return self._kept_frames.is_on(options)

    def require_file(self, path: Path | None, options: Options) -> None:
        """Raise an error if atoms may be kept, but there is no run file to keep them in."""
        if path is None and self.is_on(options):
            raise OptionError("Atoms are kept in the run file, and this Monitor has none. Give it a path.")

    def with_atoms_if_due(self, engine: Engine, frame: Frame, options: Options, recorder: "Recorder | None") -> Frame:
        """Return the frame with its atoms if it is to keep them. Only the root has a ``recorder``. Collective.

        Should keeping them fail, the user is warned, and the frame is returned without them and with a flag.
        """
        ranks = self._ranks
        try:
            with ranks.together():
                is_due = recorder and self._kept_frames.wants(frame, recorder.next_index, options)
                return with_atoms(frame, engine.atoms(), ranks) if ranks.broadcast(bool(is_due)) else frame
        except Exception as error:
            self._warnings.give(f"Step {engine.step} keeps no atoms: {process.describe(error)}", about="keeping")
            return flagged(frame, "atoms_lost")
