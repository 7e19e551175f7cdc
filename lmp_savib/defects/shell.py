"""Which marked sites touch, by looking up each site's lattice neighbours."""

from dataclasses import dataclass

import numpy as np

from ..compiling.kernels import kernel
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
        table = np.full(4 << len(cells).bit_length(), -1, np.int32)
        places = cells @ grid.to_bricks
        return _look_up(places, basis.astype(np.int64), asked, steps, grid.offset, grid.shape.astype(float), table)


@kernel(inline="always")
def _number(u: float, v: float, w: float, basis: float, m0: float, m1: float, m2: float) -> float:
    """For brick coordinates from 0 to twice the grid's shape. Doubles count exactly this far, and do so fastest."""
    i, j, k = np.floor(u - m0 if u >= m0 else u), np.floor(v - m1 if v >= m1 else v), np.floor(w - m2 if w >= m2 else w)
    return ((k * m1 + j) * m0 + i) * 2 + basis


@kernel
def _look_up(
    places: np.ndarray,
    basis: np.ndarray,
    asked: int,
    steps: np.ndarray,
    offset: np.ndarray,
    shape: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    """``table`` is an empty hash table whose size is a power of two. ``places`` is overwritten."""
    mask, scatter, m0, m1, m2 = len(table) - 1, 0x4F1BBCDCBFA53E0B, shape[0], shape[1], shape[2]
    numbers = np.full(len(places) + 1, -1)  # an empty slot leads to the last entry, which matches nothing
    for site in range(len(places)):
        for k in range(3):
            places[site, k] += offset[k] - np.floor((places[site, k] + offset[k]) / shape[k]) * shape[k]
        numbers[site] = int(_number(places[site, 0], places[site, 1], places[site, 2], basis[site], m0, m1, m2))
        slot = (numbers[site] * scatter >> 32) & mask
        while table[slot] >= 0:
            slot = (slot + 1) & mask
        table[slot] = site
    found = np.empty((asked, steps.shape[1]), np.int32)
    for site in range(asked):
        u, v, w, b = places[site, 0], places[site, 1], places[site, 2], basis[site]
        for k in range(steps.shape[1]):
            wanted = int(
                _number(u + steps[b, k, 0], v + steps[b, k, 1], w + steps[b, k, 2], steps[b, k, 3], m0, m1, m2)
            )
            slot = (wanted * scatter >> 32) & mask
            while (numbers[table[slot]] != wanted) & (table[slot] >= 0):  # one branch, rarely taken
                slot = (slot + 1) & mask
            found[site, k] = table[slot]
    return found
