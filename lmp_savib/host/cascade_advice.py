"""Tells the user, once, if the cascades need more time or a larger box."""

from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.frame import Frame
from lmp_savib.observables.spikes import meets_image

from .screen import Warnings


class CascadeAdvice:
    def __init__(self, warnings: Warnings) -> None:
        self._warnings = warnings
        self._unfinished: tuple[int, float] | None = None  # the trial and cascade of a run that has just ended hot
        self._has_met_image = False

    def after(self, frame: Frame, *, in_run: bool) -> None:
        """Look at a frame that has been recorded."""
        if frame.status == "failed":
            return
        if self._unfinished and (frame.trial != self._unfinished[0] or frame.cascades > self._unfinished[1]):
            self._warnings.give(
                f"Cascade {self._unfinished[1]:g} was still hot at its last frame, so what it left is not known by "
                "itself. The cascades need longer to cool.",
                about="unfinished",
            )
        is_cascade = frame.hot and frame.cascades > 0
        self._unfinished = (frame.trial, frame.cascades) if is_cascade and not in_run else None
        if is_cascade and len(frame.melts) and not self._has_met_image:
            lattice, cubes = lattice_of(frame), frame.melts["centre"][~frame.melts["frozen"]].astype(float)
            if meets_image(cubes, lattice.box, lattice.spacing):
                self._has_met_image = True
                self._warnings.give(
                    f"At step {frame.step} a cascade meets its own periodic image, which changes the damage that it "
                    "leaves. Use a larger box.",
                    about="meets_image",
                )
