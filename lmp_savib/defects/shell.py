"""Which marked sites touch, by looking up each site's lattice neighbours."""

from dataclasses import dataclass

import numpy as np

from ..compiled import kernel
from ..crystal.lattice import Lattice, site_steps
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
        steps = site_steps(lattice.structure, 1)
        lengths = np.linalg.norm(steps @ lattice.vectors, axis=2)
        count = np.count_nonzero(lengths[0] < TOUCH * lattice.spacing)
        steps = np.take_along_axis(steps, np.argsort(lengths, axis=1)[:, :count, None], axis=1)
        reached = steps + basis[:, None]
        kinds = np.rint(reached[..., 2] * len(basis)).astype(int) % len(basis)
        cells = np.rint(reached - basis[kinds]).astype(int)
        return cls(np.dstack([cells, kinds]), steps @ lattice.vectors)

    def neighbours(self, cells: np.ndarray, basis: np.ndarray, asked: np.ndarray, grid: Grid) -> np.ndarray:
        """(len(asked), K) int32: for some of a list of distinct sites, each neighbour's place in the list, or -1."""
        places = cells @ grid.to_bricks + grid.offset
        steps = np.dstack([self.steps[..., :3] @ grid.to_bricks, self.steps[..., 3]])
        table = np.full(4 << len(cells).bit_length(), -1, np.int32)
        return _look_up(places, basis.astype(np.int64), asked, steps, grid.shape.astype(float), table)


@kernel(inline="always")
def _number(u: float, v: float, w: float, basis: int, shape: np.ndarray) -> int:
    i = np.floor(u - np.floor(u / shape[0]) * shape[0])
    j = np.floor(v - np.floor(v / shape[1]) * shape[1])
    k = np.floor(w - np.floor(w / shape[2]) * shape[2])
    return int((k * shape[1] + j) * shape[0] + i) * 2 + basis


@kernel
def _look_up(
    places: np.ndarray, basis: np.ndarray, asked: np.ndarray, steps: np.ndarray, shape: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """``table`` is an empty hash table whose size is a power of two."""
    mask, scatter = len(table) - 1, 0x4F1BBCDCBFA53E0B
    numbers = np.empty(len(places), np.int64)
    for site in range(len(places)):
        numbers[site] = _number(places[site, 0], places[site, 1], places[site, 2], basis[site], shape)
        slot = (numbers[site] * scatter >> 32) & mask
        while table[slot] >= 0:
            slot = (slot + 1) & mask
        table[slot] = site
    found = np.empty((len(asked), steps.shape[1]), np.int32)
    for row in range(len(asked)):
        site = asked[row]
        u, v, w, b = places[site, 0], places[site, 1], places[site, 2], basis[site]
        for k in range(steps.shape[1]):
            wanted = _number(u + steps[b, k, 0], v + steps[b, k, 1], w + steps[b, k, 2], int(steps[b, k, 3]), shape)
            slot = (wanted * scatter >> 32) & mask
            while table[slot] >= 0 and numbers[table[slot]] != wanted:
                slot = (slot + 1) & mask
            found[row, k] = table[slot]
    return found
