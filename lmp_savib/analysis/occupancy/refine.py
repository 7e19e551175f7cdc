"""Makes a fitted lattice exact, by shifting it until the weighted mean offset of all atoms is zero.

The weight falls smoothly with the offset, so the answer is one point whatever the sample that gave the first guess.
That makes it the same for any number of ranks and any order of atoms.

A mean lattice that does not fit the atoms throughout has no such point, and the offsets of those atoms that happen to
lie near sites say nothing of its spacing. Such a lattice stays as it was fitted.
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
from .thresholds import (
    DEFECT_CORE_OFFSET,
    MOST_REFINING_ROUNDS,
    OPEN_AXIS_TOLERANCE,
    ORIGIN_DECIMALS,
    ORIGIN_TOLERANCE,
    REGRESSED_ATOMS,
    THERMAL_OFFSET,
)


def origin_shift(assignment: Assignment, far: np.ndarray, lattice: Lattice, ranks: Ranks) -> np.ndarray:
    """Return the shift (3,) in Å from the origin that the atoms were assigned with to the exact one. Collective.

    The atoms that are close to a site have full weight, and the ``assignment`` has summed their offsets. ``far`` (3, N)
    holds the offsets of the others, in Å.
    """
    close = ranks.sum(np.append(assignment.offset_sum, assignment.close_count))
    if not close[3]:
        raise NoCrystalError("The box holds no crystal: no atom lies near a lattice site.")
    shift = close[:3] / close[3]
    weights = np.empty(far.shape[1])
    for _ in range(MOST_REFINING_ROUNDS):
        total = close + ranks.sum(_weigh_offsets(far, shift, lattice.spacing, weights))
        previous, shift = shift, total[:3] / total[3]
        if np.abs(shift - previous).max() < ORIGIN_TOLERANCE:
            break
    return np.round(lattice.origin + shift, ORIGIN_DECIMALS) - lattice.origin


def fit_open_axes(atoms: Atoms, lattice: Lattice, lattice_types: tuple[int, ...] | None, ranks: Ranks) -> Lattice:
    """Return the lattice with its spacing along the open axes fitted to a sample of the atoms. Collective.

    Along such an axis the box does not fix the spacing, so the atoms' offsets are regressed on their positions.
    """
    if all(lattice.box.periodic) or not lattice.fits_throughout:
        return lattice
    total = ranks.total(len(atoms.positions))
    positions = drawn_atoms(atoms, REGRESSED_ATOMS / max(total, 1), atoms.box.origin, lattice_types)
    box, open_axes = lattice.box, ~np.array(lattice.box.periodic)
    unknowns = 1 + open_axes.sum()  # a shift of the origin, and a strain for each open axis
    weights = np.empty(len(positions))
    for _ in range(MOST_REFINING_ROUNDS):
        offsets = locate(positions, lattice)[2]
        depths = (positions - offsets - lattice.origin) @ box.inverse[:, open_axes]
        terms = np.column_stack([np.ones(len(depths)), depths])
        _weigh_offsets(np.ascontiguousarray(offsets.T), np.zeros(3), lattice.spacing, weights)
        moments = ranks.sum((terms.T * weights) @ np.hstack([terms, offsets]))
        change = np.linalg.lstsq(moments[:, :unknowns], moments[:, unknowns:], rcond=None)[0]
        vectors = lattice.vectors + lattice.vectors @ box.inverse[:, open_axes] @ change[1:]
        lattice = replace(lattice, vectors=vectors, origin=lattice.origin + change[0])
        if np.abs(change).max() < OPEN_AXIS_TOLERANCE:
            break
    return lattice


@kernel(fastmath={"reassoc", "contract"})
def _weigh_offsets(offsets: np.ndarray, shift: np.ndarray, spacing: float, weights: np.ndarray) -> np.ndarray:
    """Write into ``weights`` (N,) the weight of each of the ``offsets`` (3, N), by its distance from ``shift``.

    Return (4,) the weighted sum of the offsets, and then the sum of the weights. ``spacing`` is NN, and all are in Å.
    """
    x, y, z = offsets[0], offsets[1], offsets[2]
    x0, y0, z0 = shift
    a = b = c = total = 0.0
    reach, slope = DEFECT_CORE_OFFSET * spacing, 1 / ((DEFECT_CORE_OFFSET - THERMAL_OFFSET) * spacing)
    for i in range(len(weights)):
        length = np.sqrt((x[i] - x0) ** 2 + (y[i] - y0) ** 2 + (z[i] - z0) ** 2)
        weights[i] = weight = min(max((reach - length) * slope, 0.0), 1.0)
        a, b, c, total = a + weight * x[i], b + weight * y[i], c + weight * z[i], total + weight
    return np.array([a, b, c, total])
