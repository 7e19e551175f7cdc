"""This module gathers *environments*: the atom that is nearest to a given point, with the bonds to its neighbours.

There are at most 128 points, so each has a bit in a table of the box's slices. One pass over the atoms then finds those
near any point, without sorting them into bins. That is over twice as fast as the general search in
``core/neighbours.py``, by ``python -m tests.benchmarks versions``.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.core.compiling.hints import count_ones, use_widest_vectors
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.ranks import Ranks

from .samples import CHUNK, SLANT, fractions_matrix, on_lattice, slice_of
from .thresholds import (
    BALL_ATOMS,
    COMPACT_RANK,
    MOST_BALL_IMAGES,
    NEIGHBOURS,
    SURROUNDED,
)

# Korobov's points (127, 3) in a unit cube. Like a grid they average long waves exactly, but no two share a plane.
SPREAD = (np.outer(np.arange(127), [1, 21, 47]) % 127 + 0.5) / 127
_SLICES = 512  # along each axis of the box, in the table of the points that an atom may be near


class Environments(NamedTuple):
    """These are the environments at P points."""

    bonds: np.ndarray  # (P, NEIGHBOURS, 3) Å from each atom to its neighbours, nearest first
    points: np.ndarray  # (P,) int: the point that each environment lies at

    def where(self, rows: np.ndarray | slice) -> "Environments":
        """Return only the environments in these ``rows``."""
        return Environments(self.bonds[rows], self.points[rows])


def gather_environments(
    atoms: Atoms, points: np.ndarray, atom_volume: float, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> Environments:
    """Return on the root the environments at up to 128 ``points`` (P, 3). Collective.

    Points in vacuum or at a surface get none. ``atom_volume``, in Å³, may be too large, which only costs time.
    """
    box, radius = atoms.box, (BALL_ATOMS * atom_volume * 3 / (4 * np.pi)) ** (1 / 3)
    reach = (
        np.minimum(radius / box.widths + 0.5, MOST_BALL_IMAGES).astype(int) * box.periodic
    )  # a thin box needs its images
    images = (np.indices(2 * reach + 1).reshape(3, -1).T - reach) @ box.cell
    places, to_fractions = box.fractions(points), fractions_matrix(box, box.origin)
    pairs = _near_points(atoms.positions.reshape(-1), to_fractions, _points_near_slices(places, radius / box.widths))
    if lattice_types is not None:
        pairs = pairs[on_lattice(atoms, pairs[:, 0], lattice_types)]
    cell, wraps = np.array(box.cell, float, order="C"), np.array(box.periodic, float)
    balls = ranks.gather(_balls(atoms.positions, pairs, to_fractions, cell, wraps, places, images, radius))
    owners = balls[:, 3].astype(np.uint8)
    sizes = np.bincount(owners)
    bonds = bonds_in_balls(balls, np.argsort(owners, kind="stable"), sizes)
    environments = Environments(bonds, np.flatnonzero(sizes > NEIGHBOURS))
    if not len(bonds):
        return environments
    reaches = np.linalg.norm(bonds[:, -1], axis=1)
    return environments.where(reaches <= SURROUNDED * np.sort(reaches)[len(reaches) // COMPACT_RANK])


@inner(fastmath={"contract"})
def _find_slices(x: np.ndarray, to_fractions: np.ndarray, u: np.ndarray, v: np.ndarray, w: np.ndarray) -> None:
    """Fill ``u``, ``v`` and ``w`` with the slice that each atom lies in along the three axes."""
    use_widest_vectors()
    m00, m01, m02, m03, m10, m11, m12, m13, m20, m21, m22, m23 = to_fractions.ravel()
    for i in range(len(x) // 3):
        x0, x1, x2 = x[3 * i], x[3 * i + 1], x[3 * i + 2]
        u[i] = slice_of(x0 * m00 + x1 * m01 + x2 * m02 + m03, _SLICES)
        v[i] = slice_of(x0 * m10 + x1 * m11 + x2 * m12 + m13, _SLICES)
        w[i] = slice_of(x0 * m20 + x1 * m21 + x2 * m22 + m23, _SLICES)


@kernel
def _near_points(x: np.ndarray, to_fractions: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return pairs (N, 2) of an atom's row and a point whose ball reaches into all three of the atom's slices."""
    pairs, used = np.empty((CHUNK * 128, 2), np.int32), 0
    u, v, w = np.empty(CHUNK, np.uint32), np.empty(CHUNK, np.uint32), np.empty(CHUNK, np.uint32)
    for start in range(0, len(x) // 3, CHUNK):
        if used + CHUNK * 128 > len(pairs):
            pairs = np.concatenate((pairs, pairs))
        chunk = x[3 * start : 3 * (start + CHUNK)]
        _find_slices(chunk, to_fractions, u, v, w)
        used = _add_pairs(start, u[: len(chunk) // 3], v, w, table, pairs, used)
    return pairs[:used]


@inner
def _add_pairs(
    start: int, u: np.ndarray, v: np.ndarray, w: np.ndarray, table: np.ndarray, pairs: np.ndarray, used: int
) -> int:
    """Append those pairs for a chunk of atoms that begins at row ``start``, and return how many there now are."""
    for i in range(len(u)):
        for word in range(2):
            bits = table[u[i], word] & table[v[i], 2 + word] & table[w[i], 4 + word]
            while bits:
                pairs[used, 0], pairs[used, 1] = start + i, 64 * word + count_ones(~bits & (bits - 1))  # the lowest
                bits, used = bits & (bits - 1), used + 1
    return used


@kernel
def _balls(
    x: np.ndarray, pairs: np.ndarray, to_fractions: np.ndarray, cell: np.ndarray, wraps: np.ndarray, places: np.ndarray,
    images: np.ndarray, radius: float,
) -> np.ndarray:  # fmt: skip
    """Return (N, 4) the offset and the point, for each pair's atom or image that is within ``radius`` of its point."""
    found, used = np.empty((len(pairs) * len(images), 4)), 0
    for pair in range(len(pairs)):
        row, point = pairs[pair, 0], pairs[pair, 1]
        a = b = c = 0.0
        for k in range(3):
            gap = (
                x[row, 0] * to_fractions[k, 0]
                + x[row, 1] * to_fractions[k, 1]
                + x[row, 2] * to_fractions[k, 2]
                + to_fractions[k, 3]
                - places[point, k]
            )
            gap -= np.rint(gap) * wraps[k]
            a, b, c = a + gap * cell[k, 0], b + gap * cell[k, 1], c + gap * cell[k, 2]
        for n in range(len(images)):
            d, e, f = a + images[n, 0], b + images[n, 1], c + images[n, 2]
            found[used, 0], found[used, 1], found[used, 2], found[used, 3] = d, e, f, point
            used += d * d + e * e + f * f < radius * radius
    return found[:used]


@kernel
def _points_near_slices(places: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return a table (slices, 6) with a bit for each point whose ball reaches into a slice, in two words an axis."""
    table = np.zeros((_SLICES, 6), np.int64)
    for point in range(len(places)):
        for k in range(3):
            first = slice_of(places[point, k] - reach[k], _SLICES)
            for step in range(min(int(2 * reach[k] * _SLICES) + 2, _SLICES)):
                table[(first + step) % _SLICES, 2 * k + point // 64] |= 1 << point % 64
    return table


@kernel
def bonds_in_balls(balls: np.ndarray, rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the bonds (P, NEIGHBOURS, 3) of the most central atom in each ball that has atoms enough.

    ``balls`` (N, 4) hold the atoms' offsets from the middles. ``rows`` lists them ball by ball, with these ``sizes``.
    """
    bonds, count, end = np.empty((len(sizes), NEIGHBOURS, 3)), 0, 0
    nearest, squares = np.empty(NEIGHBOURS + 2, np.int64), np.empty(NEIGHBOURS + 2)
    for size in sizes:
        end += size
        if size > NEIGHBOURS:
            ball = rows[end - size : end]
            _find_nearest(balls, ball, (0.0, 0.0, 0.0), nearest[:2], squares)
            centre = balls[nearest[0], 0], balls[nearest[0], 1], balls[nearest[0], 2]
            _find_nearest(balls, ball, centre, nearest, squares)
            for n in range(NEIGHBOURS):
                for k in range(3):
                    bonds[count, n, k] = balls[nearest[n + 1], k] - centre[k]
            count += 1
    return bonds[:count]


@inner
def _find_nearest(
    points: np.ndarray, rows: np.ndarray, centre: tuple[float, float, float], nearest: np.ndarray, squares: np.ndarray
) -> None:
    """Fill ``nearest`` with the ``rows`` that lie nearest to ``centre``, in order. Its last entry is scratch space."""
    kept = 0
    for row in rows:
        square = 0.0
        for k in range(3):  # skewed a trifle, so that the order of atoms settles no ties
            square += (points[row, k] - centre[k] + 1e-6 * SLANT[k]) ** 2
        place = kept
        while place and squares[place - 1] > square:
            nearest[place], squares[place] = nearest[place - 1], squares[place - 1]
            place -= 1
        nearest[place], squares[place], kept = row, square, min(kept + 1, len(nearest) - 1)
