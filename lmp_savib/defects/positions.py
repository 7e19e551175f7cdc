"""Where a frame's marked sites lie."""

import numpy as np

from ..crystal.box import Box
from ..crystal.lattice import Lattice
from ..crystal.structures import STRUCTURES
from ..frame import Frame


def lattice_of(frame: Frame) -> Lattice:
    x, y, z = map(bool, frame.periodic)
    box = Box(np.array(frame.cell), np.array(frame.origin), (x, y, z))
    return Lattice(STRUCTURES[frame.structure], np.array(frame.lattice_vectors), np.array(frame.lattice_origin), box)


def site_positions(frame: Frame) -> np.ndarray:
    """(N, 3) Å: the site of each row of ``frame.sites``, inside the box. The atom lies ``offset`` from there."""
    if not len(frame.sites):
        return np.zeros((0, 3))
    lattice = lattice_of(frame)
    return lattice.box.wrap(lattice.positions(frame.sites["cell"], frame.sites["basis"]))
