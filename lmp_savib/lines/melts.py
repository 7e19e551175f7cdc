"""Which cells hold no crystal. A core or a tangle is thin, whereas a melt is disordered over a whole block of cells."""

import numpy as np

from ..crystal.lattice import Lattice
from ..frame.line_tables import MELTS
from . import thresholds
from .chunks import is_spike
from .mesh import CELL, touching_cells
from .survey import Survey
from .tetrahedra import CORNERS


def find_melts(found: Survey, sites: np.ndarray, lattice: Lattice) -> np.ndarray:
    """MELTS rows. Without velocities, all that is disordered is taken to be hot."""
    if not len(found.cells):
        return MELTS.empty()
    mesh, cells, (disorder, kelvin, colliding) = found.mesh, found.cells[:, :3].astype(int), found.cells[:, 3:].T

    def numbers(of: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(np.moveaxis(of, -1, 0)), mesh.cells, "wrap")

    blocks, which = np.unique(numbers(cells[:, None] - CORNERS), return_inverse=True)
    which = which.reshape(-1, len(CORNERS))
    means = np.bincount(which.ravel(), np.repeat(disorder, len(CORNERS))) / len(CORNERS)
    ballistic = np.bincount(which.ravel(), np.repeat(colliding, len(CORNERS))) >= thresholds.LEAST_COLLIDING
    ballistic &= np.bincount(which.ravel()) > 1
    if ballistic.any():  # a loop that was built and not relaxed has close atoms too, but leaves no empty sites
        empty = sites[sites["type"] == 0]
        homes = mesh.cells_of(mesh.places(lattice.positions(empty["cell"], empty["basis"])))
        holding, counts = np.unique(numbers(homes[:, None] - CORNERS), return_counts=True)
        ballistic &= np.isin(blocks, holding[counts >= thresholds.LEAST_COLLIDING])
    spikes = np.bincount(which.ravel(), np.repeat(is_spike(kelvin, found.kelvin), len(CORNERS)))
    lost = (ballistic | (means > thresholds.MOLTEN_DISORDER) | (spikes >= thresholds.LEAST_SPIKE))[which].any(axis=1)
    cells, kelvin = cells[lost], kelvin[lost]

    melt = touching_cells(mesh, cells)
    frozen = np.bincount(melt, kelvin) / np.bincount(melt) < thresholds.FROZEN_KELVIN
    centres = lattice.box.wrap(mesh.positions(CELL * cells + (CELL - 1) / 2))
    return MELTS.build(len(cells), melt=melt, centre=centres, frozen=frozen[melt])
