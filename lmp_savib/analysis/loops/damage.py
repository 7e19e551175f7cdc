"""What the loop stages are given: the damage of a crystal, or of some regions of it."""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.core.lattice import Lattice
from lmp_savib.frame import Frame


class Damage(NamedTuple):
    """The tables are those of a ``Frame``. This is lighter to send to another rank."""

    lattice: Lattice
    sites: np.ndarray
    patches: np.ndarray
    moved_sites: np.ndarray
    lines: np.ndarray
    points: np.ndarray
    faults: np.ndarray
    melts: np.ndarray
    omitted: np.ndarray
    has_lines: bool
    is_hot: bool

    @classmethod
    def of(cls, frame: Frame) -> "Damage":
        """Return all the damage of a single crystal's frame, or of one grain's part of a frame."""
        return cls(
            lattice_of(frame),
            frame.sites,
            frame.patches,
            frame.moved_sites,
            frame.dislocation_lines,
            frame.dislocation_points,
            frame.faults,
            frame.melts,
            frame.omitted,
            has_lines(frame),
            frame.hot,
        )


def has_lines(frame: Frame) -> bool:
    """A frame of format 1 has only its sites."""
    return frame.counting > 1
