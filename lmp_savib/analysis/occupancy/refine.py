"""The exact lattice, from all atoms: their weighted mean offset is zero.

The weight falls smoothly with the offset, so the answer is one point whatever the sample that gave the first guess.
That makes it the same for any number of ranks and any order of atoms.

Atoms that are not in step with their mean lattice have no such one point, and the offsets of those that happen to lie
near sites say nothing of its spacing. That lattice stays as it was fitted.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.lattice.samples import drawn_atoms
from lmp_savib.core.box import Atoms
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import NoCrystalError

from .assignment import Assignment, locate

FULL_WEIGHT = 0.3  # NN; thermal motion stays within this
NO_WEIGHT = 0.4  # NN; a defect's core lies beyond this
ROUNDING = 6  # decimals of an Å that are kept, so that the order of a sum leaves no trace
REGRESSED_ATOMS = 16384  # place the faces of a slab to about 0.001 Å
_ITERATIONS = 40


def origin_shift(assignment: Assignment, far: np.ndarray, lattice: Lattice, ranks: Ranks) -> np.ndarray:
    """(3,) Å from the origin that the atoms were assigned with to the exact one. ``far`` (3, N) are offsets."""
    close = ranks.sum(np.append(assignment.offset_sum, assignment.close_count))
    if not close[3]:
        raise NoCrystalError("The box holds no crystal: no atom lies near a lattice site.")
    shift, weights = close[:3] / close[3], np.empty(far.shape[1])
    for _ in range(_ITERATIONS):
        total = close + ranks.sum(_weigh(far, shift, lattice.spacing, weights))
        previous, shift = shift, total[:3] / total[3]
        if np.abs(shift - previous).max() < 1e-9:
            break
    return np.round(lattice.origin + shift, ROUNDING) - lattice.origin


def fit_open_axes(atoms: Atoms, lattice: Lattice, lattice_types: tuple[int, ...] | None, ranks: Ranks) -> Lattice:
    """Collective. Along an open axis the box does not fix the spacing, so regress the offsets on the position."""
    if all(lattice.box.periodic) or not lattice.fits_throughout:
        return lattice
    total = ranks.total(len(atoms.positions))
    positions = drawn_atoms(atoms, REGRESSED_ATOMS / max(total, 1), atoms.box.origin, lattice_types)
    box, open_axes = lattice.box, ~np.array(lattice.box.periodic)
    unknowns, weights = 1 + open_axes.sum(), np.empty(len(positions))
    for _ in range(_ITERATIONS):
        offsets = locate(positions, lattice)[2]
        depths = (positions - offsets - lattice.origin) @ box.inverse[:, open_axes]
        terms = np.column_stack([np.ones(len(depths)), depths])
        _weigh(np.ascontiguousarray(offsets.T), np.zeros(3), lattice.spacing, weights)
        moments = ranks.sum((terms.T * weights) @ np.hstack([terms, offsets]))
        change = np.linalg.lstsq(moments[:, :unknowns], moments[:, unknowns:], rcond=None)[0]
        vectors = lattice.vectors + lattice.vectors @ box.inverse[:, open_axes] @ change[1:]
        lattice = replace(lattice, vectors=vectors, origin=lattice.origin + change[0])
        if np.abs(change).max() < 1e-5:
            break
    return lattice


@kernel(fastmath={"reassoc", "contract"})
def _weigh(offsets: np.ndarray, shift: np.ndarray, spacing: float, weights: np.ndarray) -> np.ndarray:
    """Fill in the weights of offsets (3, N) about ``shift``. Returns their weighted sum, and that of the weights."""
    x, y, z, (x0, y0, z0) = offsets[0], offsets[1], offsets[2], shift
    a = b = c = total = 0.0
    reach, slope = NO_WEIGHT * spacing, 1 / ((NO_WEIGHT - FULL_WEIGHT) * spacing)
    for i in range(len(weights)):
        length = np.sqrt((x[i] - x0) ** 2 + (y[i] - y0) ** 2 + (z[i] - z0) ** 2)
        weights[i] = weight = min(max((reach - length) * slope, 0.0), 1.0)
        a, b, c, total = a + weight * x[i], b + weight * y[i], c + weight * z[i], total + weight
    return np.array([a, b, c, total])
