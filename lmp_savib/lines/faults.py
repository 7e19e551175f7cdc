"""A chunk's stacking faults. Beside one, the displacement is read from its atoms, and only up to the fault's shift."""

from typing import NamedTuple

import numpy as np

from . import fault_kernels, thresholds
from .fault_kernels import TO_NEIGHBOUR
from .field import MARGIN
from .stacking import Stacking
from .waves import Crystal

NO_SHIFTS = np.zeros((0, 0, 3)), np.zeros(0, np.int64)


class Faults(NamedTuple):
    planes: np.ndarray  # int8 for each point of the chunk: the plane of the fault beside it, or -1
    u: np.ndarray  # (N, 3) at the points that have one
    atoms: np.ndarray  # (A, 5) of the chunk's own: place (3), plane, and area over volume in 1 / NN
    holes: np.ndarray  # (H, 3) the places where those lack a neighbour


def find_faults(
    places: np.ndarray, phases: np.ndarray, order: np.ndarray, crystal: Crystal, stacking: Stacking | None
) -> Faults:
    """``places`` and ``phases`` are from ``field.collect``, and ``order`` is that of the crystal at each point."""
    if stacking is None or not (doubtful := order < thresholds.FAULTED_ORDER).any():
        return Faults(np.full(order.shape, -1, np.int8), np.zeros((0, 3)), np.zeros((0, 5)), np.zeros((0, 3)))
    shape = np.array(doubtful.shape) + 2 * MARGIN
    by_cube, starts = fault_kernels.sort_into_cubes(places, shape)
    places = places.take(by_cube, axis=0)
    suspects = fault_kernels.within_reach(places, doubtful)
    reach = np.minimum(1.25 * np.linalg.norm(np.linalg.inv(stacking.to_ideal), axis=0), TO_NEIGHBOUR)
    found = fault_kernels.match_patterns(places, starts, shape, suspects, reach, stacking, thresholds.MISFITS)
    rows, patterns, had, sums = (each[found[0] >= 0] for each in (suspects, *found))
    u = fault_kernels.displacements(phases[by_cube[rows]], patterns, had, sums, crystal, stacking)
    nearest = fault_kernels.nearest_atoms(places[rows], doubtful, crystal, thresholds.FAULT_REACH)
    planes = np.append(stacking.planes[patterns], -1).astype(np.int8)[nearest]

    own = np.flatnonzero(np.all((places[rows] >= MARGIN) & (places[rows] < shape - MARGIN - 1), axis=1))
    own = own[doubtful[tuple((places[rows[own]] - MARGIN + 0.5).astype(int).T)]]
    at, patterns, to_points = places[rows[own]], patterns[own], np.array(crystal.vectors) @ crystal.to_points
    probes = (at[:, None] + stacking.probes[patterns] @ to_points).reshape(-1, 3)
    occupied = fault_kernels.are_occupied(probes, places, starts, shape, stacking, thresholds.BOND_TOLERANCE)
    shares = stacking.shares[patterns]
    areas = shares[:, 0] + (shares[:, 1:] * occupied.reshape(-1, 2)).sum(axis=1)
    lacking = stacking.patterns[patterns] & ~had[own]
    holes = at[lacking > 0] + stacking.bonds[np.log2(lacking[lacking > 0]).astype(int)] @ to_points
    atoms = np.column_stack([at - MARGIN, stacking.planes[patterns], areas])
    return Faults(planes, u[nearest[nearest >= 0]], atoms[areas > 1e-6], holes)
