"""``lmp-savib analyze --from-atoms``: the whole analysis afresh, on the atoms that a run has kept."""

from dataclasses import replace

import numpy as np

from .. import pipeline
from ..errors import NoCrystalError
from ..frame import Frame, failed_frame
from ..frame.atom_tables import ATOM_FIELDS
from ..frame.flags import flagged
from ..kept.decode import as_atoms
from ..options import Options
from ..store.reader import Run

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
        pipeline.compile_on_cores()

    def frame(self, place: int, stored: Frame) -> Frame:
        """Return ``source[place]`` as its atoms give it, with the history of the ``stored`` one."""
        if stored.trial != self._trial:
            self._trial, self._analysis = stored.trial, pipeline.Analysis(prepare=pipeline.compile_on_cores)
        try:
            frame = self._analysis.frame(as_atoms(self._source.atoms(place), stored), self._options)
        except NoCrystalError as error:
            frame = failed_frame(stored.step, stored.source_time, str(error))
        if stored.hot and frame.status == "ok":  # the job had the velocities to tell
            frame = flagged(replace(frame, status="hot"), "hot")
        if np.isfinite(stored.drift).all() and stored.status != "failed":  # the job followed it through all frames
            frame = replace(frame, drift=stored.drift)
        return replace(frame, **{name: getattr(stored, name) for name in _HISTORY})
