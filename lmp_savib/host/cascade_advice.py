"""Tells the user, once, if the cascades need more time or a larger box."""

from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.frame import Frame
from lmp_savib.observables.spikes import meets_image

from .user_warnings import Warnings


class CascadeAdvice:
    """This watches one session's frames for cascades that are cut short, or that meet their own image."""

    def __init__(self, warnings: Warnings) -> None:
        self._warnings = warnings
        self._unfinished: tuple[int, float] | None = None  # the trial and cascade of a run that has just ended hot
        self._has_met_image = False

    def after(self, frame: Frame, *, in_run: bool) -> None:
        """Give any advice that a frame calls for, once it has been recorded. ``in_run`` is False between runs."""
        if frame.status == "failed":
            return
        self._warn_if_cut_short(frame)
        is_cascade = frame.hot and frame.cascades > 0
        self._unfinished = (frame.trial, frame.cascades) if is_cascade and not in_run else None
        if is_cascade and len(frame.melts) and not self._has_met_image:
            self._warn_if_meets_image(frame)

    def _warn_if_cut_short(self, frame: Frame) -> None:
        """Warn if the last run ended with a hot cascade, and this frame already belongs to another one."""
        if self._unfinished is None:
            return
        trial, cascade = self._unfinished
        if frame.trial != trial or frame.cascades > cascade:
            self._warnings.give(
                f"Cascade {cascade:g} was still hot at its last frame, so what it left is not known by "
                "itself. The cascades need longer to cool.",
                about="unfinished",
            )

    def _warn_if_meets_image(self, frame: Frame) -> None:
        """Warn if the frame's molten region reaches across the box to its own periodic image."""
        lattice = lattice_of(frame)
        molten_centres = frame.melts["centre"][~frame.melts["frozen"]].astype(float)
        if meets_image(molten_centres, lattice.box, lattice.spacing):
            self._has_met_image = True
            self._warnings.give(
                f"At step {frame.step} a cascade meets its own periodic image, which changes the damage that it "
                "leaves. Use a larger box.",
                about="meets_image",
            )
