"""Which cells hold no crystal. A core or a tangle is thin, whereas a melt is disordered over a whole block of cells."""

import numpy as np

from ..crystal.lattice import Lattice, cell_block
from . import thresholds
from .graph import Graph
from .mesh import CELL
from .survey import Survey, is_spike
from .tables import MELTS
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

    own = numbers(cells)
    order = np.argsort(own)
    around = numbers(cells[:, None] + cell_block(1))
    first, step = np.nonzero(np.isin(around, own))
    ends = np.column_stack([first, order[np.searchsorted(own[order], around[first, step])]])
    labels = Graph(cells, ends, np.zeros((len(ends), 3)), ends).pieces()[0]
    melt = np.unique(labels, return_inverse=True)[1]
    frozen = np.bincount(melt, kelvin) / np.bincount(melt) < thresholds.FROZEN_KELVIN
    centres = lattice.box.wrap(mesh.positions(CELL * cells + (CELL - 1) / 2))
    return MELTS.build(len(cells), melt=melt, centre=centres, frozen=frozen[melt])
