"""Finds the atoms of stacking faults in a chunk. Places are in mesh points, from MARGIN before the chunk's first.

Two chunks must agree on each point that they share, to the last bit. So places are multiples of a power of two, whose
sums are exact, and nothing is looked at that lies further from a point than MARGIN.
"""

import numpy as np

from ..compiling.hints import count_ones
from ..compiling.kernels import inner, kernel
from .field import MARGIN
from .stacking import BINS, HALF_TABLE, Stacking
from .waves import TURN, Crystal

TO_ATOM, TO_NEIGHBOUR = 1.5, 2.4  # the most points along an axis, which only a very coarse or tilted mesh reaches


@inner(forceinline=True)
def _turned(x: float, y: float, z: float, m: np.ndarray) -> tuple[float, float, float]:
    return (
        x * m[0][0] + y * m[1][0] + z * m[2][0],
        x * m[0][1] + y * m[1][1] + z * m[2][1],
        x * m[0][2] + y * m[1][2] + z * m[2][2],
    )


@kernel
def sort_into_cubes(places: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of the atoms by cube, and where each cube's begin."""
    starts, homes = np.zeros(shape[0] * shape[1] * shape[2] + 1, np.int32), np.empty(len(places), np.int32)
    for row in range(len(places)):
        homes[row] = (int(places[row, 0]) * shape[1] + int(places[row, 1])) * shape[2] + int(places[row, 2])
        starts[homes[row]] += 1
    starts, order = np.cumsum(starts).astype(np.int32), np.empty(len(places), np.int32)
    for row in range(len(places)):
        starts[homes[row]] -= 1
        order[starts[homes[row]]] = row
    return order, starts


@kernel
def within_reach(places: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
    """The atoms that may be the nearest to a doubtful point."""
    n0, n1, n2 = doubtful.shape
    rows, used = np.empty(len(places), np.int64), 0
    for row in range(len(places)):
        a, b, c, is_near = places[row, 0] - MARGIN, places[row, 1] - MARGIN, places[row, 2] - MARGIN, False
        for i in range(max(int(np.ceil(a - TO_ATOM)), 0), min(int(a + TO_ATOM + 1), n0)):
            for j in range(max(int(np.ceil(b - TO_ATOM)), 0), 0 if is_near else min(int(b + TO_ATOM + 1), n1)):
                for k in range(max(int(np.ceil(c - TO_ATOM)), 0), 0 if is_near else min(int(c + TO_ATOM + 1), n2)):
                    is_near |= doubtful[np.uint64(i), np.uint64(j), np.uint64(k)]
        rows[used] = row
        used += is_near
    return rows[:used]


@kernel
def match_patterns(
    places: np.ndarray, starts: np.ndarray, shape: np.ndarray, suspects: np.ndarray, reach: np.ndarray,
    stacking: Stacking, misfits: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """Each suspect's pattern or -1, the bonds of it that it has, and the sum of the ways to those neighbours."""
    found, had, sums = np.full(len(suspects), -1), np.zeros(len(suspects), np.int64), np.zeros((len(suspects), 3))
    to_ideal, table, patterns = stacking.to_ideal, stacking.table, stacking.patterns
    near, bonds, limit = np.empty(256, np.uint32), np.empty(256, np.int64), ((HALF_TABLE - 1) / BINS) ** 2
    ideal, word, real = np.empty((3, len(places)), np.float32), np.uint64, np.float32
    for row in range(len(places)):
        ideal[0, row], ideal[1, row], ideal[2, row] = _turned(places[row, 0], places[row, 1], places[row, 2], to_ideal)
    xs, ys, zs = ideal[0], ideal[1], ideal[2]
    for n, row in enumerate(suspects):
        a, b, c, count, bits = places[row, 0], places[row, 1], places[row, 2], word(0), 0
        low, high = max(int(c - reach[2]), 0), min(int(c + reach[2]) + 1, shape[2])
        x0, y0, z0 = xs[row], ys[row], zs[row]
        for i in range(max(int(a - reach[0]), 0), min(int(a + reach[0]) + 1, shape[0])):
            for j in range(max(int(b - reach[1]), 0), min(int(b + reach[1]) + 1, shape[1])):
                column = (i * shape[1] + j) * shape[2]
                for other in range(word(starts[word(column + low)]), word(starts[word(column + high)])):
                    dx, dy, dz = xs[other] - x0, ys[other] - y0, zs[other] - z0
                    near[count & word(255)] = other
                    count += word(dx * dx + dy * dy + dz * dz < real(limit + 0.01))  # which is then asked exactly
        count = min(count, word(256))
        crowd = 0
        for k in range(count):
            p, q, r = places[near[k], 0] - a, places[near[k], 1] - b, places[near[k], 2] - c
            x, y, z = _turned(p, q, r, to_ideal)
            squared, bonds[k] = x * x + y * y + z * z, -1
            if near[k] != row and squared < limit and max(abs(p), abs(q), abs(r)) < TO_NEIGHBOUR:
                bonds[k] = table[word(x * BINS + HALF_TABLE), word(y * BINS + HALF_TABLE), word(z * BINS + HALF_TABLE)]
                bits |= int(bonds[k] >= 0) << (bonds[k] & 63)
                crowd += (bonds[k] < 0) & (squared < 1.0)
        fewest = misfits + 1
        for pattern in range(len(patterns)):
            wrong = crowd + count_ones(patterns[pattern] & ~bits)
            if wrong < fewest:
                found[n], fewest = pattern, wrong
        if found[n] >= 0:
            had[n] = bits & patterns[found[n]]
            for k in range(count):
                if bonds[k] >= 0 and had[n] >> bonds[k] & 1:
                    for axis in range(3):
                        sums[n, axis] += places[near[k], axis] - places[row, axis]
    return found, had, sums


@kernel
def are_occupied(
    spots: np.ndarray, places: np.ndarray, starts: np.ndarray, shape: np.ndarray, stacking: Stacking, radius: float
) -> np.ndarray:
    """Whether an atom lies within ``radius`` NN, which is under a point, of each spot."""
    occupied = np.zeros(len(spots), np.bool_)
    for n in range(len(spots)):
        a, b, c = spots[n, 0], spots[n, 1], spots[n, 2]
        low, high = min(max(int(c - 0.5), 0), shape[2]), max(min(int(c + 0.5) + 1, shape[2]), 0)
        for i in range(max(int(a - 0.5), 0), min(int(a + 0.5) + 1, shape[0])):
            for j in range(max(int(b - 0.5), 0), min(int(b + 0.5) + 1, shape[1])):
                column = (i * shape[1] + j) * shape[2]
                for row in range(starts[column + low], starts[column + high]):
                    x, y, z = _turned(places[row, 0] - a, places[row, 1] - b, places[row, 2] - c, stacking.to_ideal)
                    occupied[n] |= x * x + y * y + z * z < radius * radius
    return occupied


@kernel
def displacements(
    phases: np.ndarray, patterns: np.ndarray, had: np.ndarray, sums: np.ndarray, crystal: Crystal, stacking: Stacking
) -> np.ndarray:
    """Of the atoms of faults, in NN and up to a lattice vector. Their neighbours average the thermal motion out."""
    u = np.empty((len(patterns), 3))
    for n in range(len(u)):
        x, y, z = _turned(sums[n, 0], sums[n, 1], sums[n, 2], crystal.steps)
        x, y, z = _turned(x, y, z, crystal.to_cells)
        for bond in range(len(stacking.bonds)):
            if had[n] >> bond & 1:
                x, y, z = x - stacking.bonds[bond, 0], y - stacking.bonds[bond, 1], z - stacking.bonds[bond, 2]
        for axis, total in enumerate((x, y, z)):
            u[n, axis] = phases[n, axis] / TURN - stacking.sites[patterns[n], axis] + total / 13
        u[n, 0], u[n, 1], u[n, 2] = _turned(u[n, 0], u[n, 1], u[n, 2], crystal.vectors)
    return u


@kernel
def nearest_atoms(places: np.ndarray, doubtful: np.ndarray, crystal: Crystal, reach: float) -> np.ndarray:
    """For each doubtful point of the chunk, the nearest of these atoms within ``reach`` NN; otherwise -1."""
    nearest, least = np.full(doubtful.shape, -1, np.int32), np.full(doubtful.shape, reach * reach)
    for row in range(len(places)):
        a, b, c = places[row, 0] - MARGIN, places[row, 1] - MARGIN, places[row, 2] - MARGIN
        for i in range(max(int(np.ceil(a - TO_ATOM)), 0), min(int(a + TO_ATOM + 1), doubtful.shape[0])):
            for j in range(max(int(np.ceil(b - TO_ATOM)), 0), min(int(b + TO_ATOM + 1), doubtful.shape[1])):
                for k in range(max(int(np.ceil(c - TO_ATOM)), 0), min(int(c + TO_ATOM + 1), doubtful.shape[2])):
                    x, y, z = _turned(a - i, b - j, c - k, crystal.steps)
                    squared = x * x + y * y + z * z + 1e-6 * (x + np.e * y + np.pi * z)  # no two are equally near
                    if doubtful[i, j, k] and squared < least[i, j, k]:
                        nearest[i, j, k], least[i, j, k] = row, squared
    return nearest
