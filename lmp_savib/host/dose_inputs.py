"""Finds the element of a running job from its atoms' masses, and checks the options from which the dose follows.

Both have to wait for the masses, since a potential may set them only after the first frame.
"""

import warnings
from dataclasses import replace

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import SavibWarning
from lmp_savib.options import Options
from lmp_savib.tracking.dose import check_dose_options, dose_doubts
from lmp_savib.tracking.metal import element_of

from .engine import Engine

LIGHTEST, HEAVIEST = 1.5, 300.0  # u; any other mass is a placeholder, or was never set


class DoseInputs:
    """This remembers the element that a session has found, and whether it has checked the dose's options."""

    def __init__(self, ranks: Ranks, given: Options) -> None:
        self._ranks = ranks
        self._is_element_given = given.element is not None
        self._element: str | None = None  # as found from the atoms
        self._masses: bytes | None = None  # from which it was found
        self._is_checked = False

    def with_element(self, atoms: Atoms, options: Options) -> Options:
        """Return a frame's options with the element, which is found anew whenever the masses change. Collective."""
        # Masses that were never set may be NaN, and may differ between ranks. So all ranks compare their own bytes.
        masses = np.array(atoms.masses).tobytes()
        if not self._is_element_given and any(self._ranks.all_gather(masses != self._masses)):
            self._element = self._ranks.broadcast(element_of(atoms, options, self._ranks))
            self._masses = masses
        return replace(options, element=self._element) if self._element else options

    def check_once(self, engine: Engine, atoms: Atoms, options: Options, *, is_first_frame: bool) -> None:
        """Check the dose's options, as soon as the element or a mass is known or a run has begun. Collective.

        Doubtful options give a warning. Impossible ones raise an error, but only at the first frame.
        """
        if self._is_checked:
            return
        has_masses = any(LIGHTEST < mass < HEAVIEST for mass in atoms.masses)
        has_run = engine.is_running or engine.run_began is None
        self._is_checked = self._ranks.broadcast(bool(options.element) or has_masses or has_run)
        if not self._is_checked:
            return
        if is_first_frame:
            check_dose_options(options)
        if self._ranks.is_root:
            for doubt in dose_doubts(options):
                warnings.warn(doubt, SavibWarning, stacklevel=1)
