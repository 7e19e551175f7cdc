"""This module holds one trial of a report, with the series that the panels draw."""

from functools import cached_property

import numpy as np

from lmp_savib.frame.counting import STAND_INS
from lmp_savib.io.run_file.reader import Run
from lmp_savib.observables.series import lookup, observables
from lmp_savib.observables.units import EV_PER_KEV
from lmp_savib.options import Options
from lmp_savib.tracking.dose import number
from lmp_savib.tracking.timeline import last_known

from .axis import DOSE, ENERGY, FLUENCE, Axis

# Frames of format 1 lack some series, so others are plotted in their place. frame/counting.py does that for counts.
STAND_IN_SERIES = STAND_INS | {
    "open_vacancy_concentration": "boundary_vacancy_concentration",
    "tgs_concentration": "boundary_concentration",
    "tgs_diffusivity": "diffusivity",
}
PER_SQUARE_NANOMETRE = 1e-18  # from 1/m²


class Trial:
    """A trial is one independent crystal, with the series of its usable frames.

    A frame is usable if it has settled or, with ``include_hot``, if it has not failed.
    """

    def __init__(self, run: Run, name: str, options: Options, include_hot: bool = False, group: str = "") -> None:
        self.run = run  # of this trial alone
        self.name = name
        self.options = options  # the run's, with those that the user gave for the report
        self.group = group  # the name of the trials that it is averaged with
        self.values = observables(run.table, options, include_hot)  # the series, with a value for each usable frame
        for series, stand_in in STAND_IN_SERIES.items():
            if series in self.values:
                own = self.values[series]
                self.values[series] = np.where(np.isnan(own), self.values[stand_in], own)
        self.frames = run.frames  # the whole frames table
        self.rows = np.flatnonzero(np.isin(self.frames["index"], self.values["frame"]))  # the usable ones in it
        energy = last_known(self.frames["pka_energy"])  # format 1 has it only among the options
        self.energy = (number(options.pka_energy) if np.isnan(energy) else energy) / EV_PER_KEV  # of the PKA, keV
        self.values[ENERGY.column] = np.full(len(self.rows), self.energy)
        self.values[FLUENCE.column] = lookup(self.values, "fluence") * PER_SQUARE_NANOMETRE

    @cached_property
    def cascades(self) -> np.ndarray:
        """The trial's table of cascades."""
        return self.run.cascades()

    @cached_property
    def structures(self) -> list[str]:
        """The structures of the grains in the first usable frame, sorted by name since the largest grain may change."""
        first = int(self.rows[0])
        return sorted({str(self.frames["structure"][first]), *self.run.table("grains", first)["structure"].tolist()})

    @property
    def is_single_cascade(self) -> bool:
        """Whether the trial seems to be one cascade: it counts no second one, and its dose takes at most one step."""
        return len(self.points(DOSE)[0]) <= 2 and not (self.values["cascades"] > 1).any()

    def points(self, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
        """Return the trial's distinct values on an axis, rising, and for each its place in the series.

        Where several frames share a value, the last one stands for it, since it is the most relaxed.
        """
        backwards = self.values[axis.column][::-1].astype(float)
        x, first = np.unique(backwards, return_index=True)
        return x[np.isfinite(x)], (len(backwards) - 1 - first)[np.isfinite(x)]
