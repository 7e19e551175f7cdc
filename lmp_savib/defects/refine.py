"""The exact lattice, from all atoms: their weighted mean offset is zero.

The weight falls smoothly with the offset, so the answer is one point whatever the sample that gave the first guess.
That makes it the same for any number of ranks and any order of atoms.
"""

from dataclasses import replace

import numpy as np

from ..crystal.box import Atoms
from ..crystal.lattice import Lattice
from ..crystal.probes import drawn_atoms
from ..crystal.vacuum import unsplit
from ..errors import NoCrystalError
from ..ranks import Ranks
from .assignment import Assignment, locate

FULL_WEIGHT = 0.3  # NN; thermal motion stays within this
NO_WEIGHT = 0.4  # NN; a defect's core lies beyond this
ROUNDING = 6  # decimals of an Å that are kept, so that the order of a sum leaves no trace
REGRESSED_ATOMS = 16384  # place the faces of a slab to about 0.001 Å
_ITERATIONS = 40


def origin_shift(assignment: Assignment, far_offsets: np.ndarray, lattice: Lattice, ranks: Ranks) -> np.ndarray:
    """(3,) Å from the origin that the atoms were assigned with to the exact one. Only the far atoms are visited."""
    close = ranks.sum(np.append(assignment.offset_sum, assignment.close_count))
    if not close[3]:
        raise NoCrystalError("The box holds no crystal: no atom lies near a lattice site.")
    far = np.ascontiguousarray(far_offsets.T)
    shift = close[:3] / close[3]
    for _ in range(_ITERATIONS):
        weights = _weights(far - shift[:, None], lattice)
        total = close + ranks.sum(np.append(far @ weights, weights.sum()))
        previous, shift = shift, total[:3] / total[3]
        if np.abs(shift - previous).max() < 1e-9:
            break
    return np.round(lattice.origin + shift, ROUNDING) - lattice.origin


def fit_open_axes(atoms: Atoms, lattice: Lattice, lattice_types: tuple[int, ...] | None, ranks: Ranks) -> Lattice:
    """Along an open axis the box does not fix the spacing, so regress the offsets on the position along it."""
    box, open_axes = lattice.box, ~np.array(lattice.box.periodic)
    total = ranks.sum(np.array([len(atoms.positions)]))[0]
    positions = unsplit(drawn_atoms(atoms, REGRESSED_ATOMS / max(total, 1), lattice_types), atoms.box, box)
    unknowns = 1 + open_axes.sum()
    for _ in range(_ITERATIONS):
        offsets = locate(positions, lattice)[2]
        depths = (positions - offsets - lattice.origin) @ box.inverse[:, open_axes]
        terms = np.column_stack([np.ones(len(depths)), depths])
        moments = ranks.sum((terms.T * _weights(offsets.T, lattice)) @ np.hstack([terms, offsets]))
        change = np.linalg.lstsq(moments[:, :unknowns], moments[:, unknowns:], rcond=None)[0]
        vectors = lattice.vectors + lattice.vectors @ box.inverse[:, open_axes] @ change[1:]
        lattice = replace(lattice, vectors=vectors, origin=lattice.origin + change[0])
        if np.abs(change).max() < 1e-5:
            break
    return lattice


def _weights(offsets: np.ndarray, lattice: Lattice) -> np.ndarray:
    """For offsets (3, N)."""
    lengths = np.sqrt(np.einsum("in,in->n", offsets, offsets)) / lattice.spacing
    return np.clip((NO_WEIGHT - lengths) / (NO_WEIGHT - FULL_WEIGHT), 0, 1)
