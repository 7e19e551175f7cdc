"""Defines the input of the loop stages: the damage of a crystal, or of some regions of it."""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.core.lattice import Lattice
from lmp_savib.frame import Frame


class Damage(NamedTuple):
    """The damage is those tables of a ``Frame`` that the loop stages read. It is lighter to send to another rank."""

    lattice: Lattice
    sites: np.ndarray  # SITES rows: the marked sites
    patches: np.ndarray  # PATCHES rows: the rigid lattices that those lie on
    moved_sites: np.ndarray  # MOVED_SITES rows: the defects beside slip that lie on no patch
    lines: np.ndarray  # LINES rows: the dislocation lines
    points: np.ndarray  # POINTS rows: the points of those lines
    faults: np.ndarray  # FAULTS rows
    melts: np.ndarray  # MELTS rows
    omitted: np.ndarray  # OMITTED rows: the cubes deep in large melts and cavities
    has_lines: bool  # whether lines and melts were looked for; they were not in format 1
    is_hot: bool  # whether the frame's status is "hot"

    @classmethod
    def of(cls, frame: Frame) -> "Damage":
        """Return all the damage of a single crystal's frame, or of one grain's part of a frame."""
        return cls(
            lattice=lattice_of(frame),
            sites=frame.sites,
            patches=frame.patches,
            moved_sites=frame.moved_sites,
            lines=frame.dislocation_lines,
            points=frame.dislocation_points,
            faults=frame.faults,
            melts=frame.melts,
            omitted=frame.omitted,
            has_lines=has_lines(frame),
            is_hot=frame.hot,
        )


def has_lines(frame: Frame) -> bool:
    """Return whether dislocation lines were looked for in a frame. A frame of format 1 has only its sites."""
    return frame.counting > 1
