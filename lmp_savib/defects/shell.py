"""Which marked sites touch, by looking up each site's lattice neighbours."""

from dataclasses import dataclass

import numpy as np

from ..compiling.hints import count_ones
from ..compiling.kernels import inner, kernel
from ..crystal.lattice import Lattice
from .grid import Grid

TOUCH = 1.28  # NN; takes in BCC's second shell at 1.15, and leaves out FCC's at 1.41


@dataclass(frozen=True, eq=False)
class Shell:
    """The neighbours that touch each basis site."""

    steps: np.ndarray  # (B, K, 4) int: the neighbour's cell from this one, and its basis index
    vectors: np.ndarray  # (B, K, 3) Å

    @classmethod
    def of(cls, lattice: Lattice) -> "Shell":
        basis = np.array(lattice.structure.basis)
        count = np.count_nonzero(np.linalg.norm(lattice.near_steps[0, :, 3:], axis=1) < TOUCH * lattice.spacing)
        steps = lattice.near_steps[:, :count, :3]
        reached = steps + basis[:, None]
        kinds = np.rint(reached[..., 2] * len(basis)).astype(int) % len(basis)
        cells = np.rint(reached - basis[kinds]).astype(int)
        return cls(np.dstack([cells, kinds]), steps @ lattice.vectors)

    def half(self) -> "Shell":
        """One of each two opposite steps, which is enough to find every touching pair once."""
        forward = np.argsort(self.vectors @ [0.53, 0.21, 0.82], axis=1)[:, self.steps.shape[1] // 2 :, None]
        return Shell(np.take_along_axis(self.steps, forward, axis=1), np.take_along_axis(self.vectors, forward, axis=1))

    def neighbours(self, cells: np.ndarray, basis: np.ndarray, asked: int, grid: Grid) -> np.ndarray:
        """(asked, K) int32: for the first of a list of distinct sites, each neighbour's place in the list, or -1."""
        steps = np.dstack([self.steps[..., :3] @ grid.to_bricks % grid.shape, self.steps[..., 3]])
        places = cells @ grid.to_bricks
        return _look_up(places, basis.astype(np.int64), asked, steps, grid.offset, grid.shape.astype(float))


@inner(forceinline=True)
def _brick(place: float, size: float, low: float) -> float:
    """From ``low``, for a coordinate from 0 to twice ``size``. Doubles count exactly this far, and do so fastest."""
    return np.floor(place - size if place >= size else place) - low


@kernel
def _look_up(
    places: np.ndarray, basis: np.ndarray, asked: int, steps: np.ndarray, offset: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Each site of the block that holds them all has a bit, so no lookup leaves the cache. Overwrites ``places``."""
    low, high = shape.copy(), np.zeros(3)
    for site in range(len(places)):
        for k in range(3):
            places[site, k] += offset[k] - np.floor((places[site, k] + offset[k]) / shape[k]) * shape[k]
            brick = _brick(places[site, k], shape[k], 0.0)
            low[k], high[k] = min(low[k], brick), max(high[k], brick + 1)
    (m0, m1, m2), (l0, l1, l2), (n0, n1, n2), kinds = shape, low, np.maximum(high - low, 0), len(steps)
    bits, numbers = np.zeros(int(n0 * n1 * n2 * kinds) // 64 + 1, np.int64), np.empty(len(places), np.int64)
    for site in range(len(places)):
        i, j, k = _brick(places[site, 0], m0, l0), _brick(places[site, 1], m1, l1), _brick(places[site, 2], m2, l2)
        numbers[site] = number = int((k * n1 + j) * n0 + i) * kinds + basis[site]
        bits[number >> 6] |= 1 << (number & 63)
    before, listed = np.zeros(len(bits), np.int32), np.full(len(places) + 1, -1, np.int32)
    for word in range(1, len(bits)):
        before[word] = before[word - 1] + count_ones(bits[word - 1])
    for site, number in enumerate(numbers):
        listed[before[number >> 6] + count_ones(bits[number >> 6] & ~(-1 << (number & 63)))] = site
    found = np.full((asked, steps.shape[1]), -1, np.int32)
    for site in range(asked):
        u, v, w, own = places[site, 0], places[site, 1], places[site, 2], np.uint64(basis[site])
        for n in range(steps.shape[1]):
            i, j = _brick(u + steps[own, n, 0], m0, l0), _brick(v + steps[own, n, 1], m1, l1)
            k = _brick(w + steps[own, n, 2], m2, l2)
            if (min(i, j, k) >= 0) & (i < n0) & (j < n1) & (k < n2):
                number = int(((k * n1 + j) * n0 + i) * kinds + steps[own, n, 3])
                at, bit = np.uint64(number >> 6), number & 63
                rank = np.uint64(before[at] + count_ones(bits[at] & ~(-1 << bit)))
                found[site, n] = listed[rank] | ((bits[at] >> bit & 1) - 1)
    return found
