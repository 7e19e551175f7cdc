"""``lmp-savib analyze --from-atoms``: the whole analysis afresh, on the atoms that a run has kept."""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis import warm_up
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.errors import NoCrystalError
from lmp_savib.frame import Frame, failed_frame
from lmp_savib.frame.atom_tables import ATOM_FIELDS
from lmp_savib.frame.flags import flagged
from lmp_savib.io.kept_atoms.decode import as_atoms
from lmp_savib.io.run_file.reader import Run
from lmp_savib.options import Options

# What the atoms cannot tell again
_HISTORY = (
    "trial", "step", "source_time", "time", "wall_time", "start", "source_cascades", "source_dose", "cascades",
    "dose_model", "pka_energy", "damage_energy", "displacement_energy", "arc_b", "arc_c", "dpa", "arc_dpa",
    "potential_energy", "user_values", *ATOM_FIELDS,
)  # fmt: skip


class Afresh:
    """Analyses the kept frames of one run in turn."""

    def __init__(self, source: Run, options: Options) -> None:
        self._source, self._options, self._trial = source, options, -1
        warm_up.compile_on_cores()

    def frame(self, place: int, stored: Frame) -> Frame:
        """Return ``source[place]`` as its atoms give it, with the history of the ``stored`` one."""
        if stored.trial != self._trial:
            self._trial, self._analysis = stored.trial, Analysis(prepare=warm_up.compile_on_cores)
        try:
            frame = self._analysis.frame(as_atoms(self._source.atoms(place), stored), self._options)
        except NoCrystalError as error:
            frame = failed_frame(stored.step, stored.source_time, str(error))
        if stored.hot and frame.status == "ok":  # the job had the velocities to tell
            frame = flagged(replace(frame, status="hot"), "hot")
        if np.isfinite(stored.drift).all() and stored.status != "failed":  # the job followed it through all frames
            frame = replace(frame, drift=stored.drift)
        return replace(frame, **{name: getattr(stored, name) for name in _HISTORY})
