"""Which marked sites touch, by looking up each site's lattice neighbours."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import plus, row_of
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.lattice import Lattice

from .grid import Grid


@dataclass(frozen=True, eq=False)
class Shell:
    """The K neighbours that touch each basis site."""

    cells: np.ndarray  # (B, K, 3) int: the neighbour's cell from this one
    basis: np.ndarray  # (B, K) its basis index
    vectors: np.ndarray  # (B, K, 3) Å

    @classmethod
    def of(cls, lattice: Lattice) -> "Shell":
        ideal = ideal_of(lattice.structure)
        vectors = (ideal.steps @ ideal.to_cells @ lattice.vectors).reshape(ideal.step_cells.shape)
        return cls(*(each[:, 1 : ideal.touching].copy() for each in (ideal.step_cells, ideal.step_basis, vectors)))

    def neighbours(
        self, cells: np.ndarray, basis: np.ndarray, asked: int, grid: Grid, patches: np.ndarray | None = None
    ) -> np.ndarray:
        """(asked, K) int32: for the first of a list of sites, each neighbour's place in the list, or -1.

        Sites of different ``patches`` are no neighbours.
        """
        places = (cells @ grid.to_bins + grid.offset) % grid.shape
        steps = (self.cells @ grid.to_bins % grid.shape).reshape(-1, 3)
        patches = np.zeros(len(cells), np.int64) if patches is None else patches.astype(np.int64)
        return _look_up(places, basis.astype(np.int64), patches, asked, steps, self.basis, grid.shape.astype(float))


@inner(forceinline=True)
def _key(place: tuple[float, float, float], basis: int, patch: int, shape: np.ndarray) -> int:
    """Each coordinate runs from 0 to twice the grid's shape."""
    key = 2 * patch + basis
    for axis in range(3):
        key = key * int(shape[axis]) + int(place[axis] - shape[axis] * (place[axis] >= shape[axis]))
    return key


@inner(forceinline=True)
def _entry(key: int, keys: np.ndarray) -> int:
    """Where a hash table has the key, or would put it."""
    mask = np.uint64(len(keys) - 1)
    entry = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32) & mask
    while keys[entry] != key and keys[entry] >= 0:
        entry = (entry + np.uint64(1)) & mask
    return entry  # type: ignore[return-value]


@kernel
def _look_up(
    places: np.ndarray, basis: np.ndarray, patches: np.ndarray, asked: int, steps: np.ndarray, step_basis: np.ndarray,
    shape: np.ndarray,
) -> np.ndarray:  # fmt: skip
    size, count = 16, step_basis.shape[1]
    while size < 3 * len(places):
        size *= 2
    keys, sites = np.full(size, -1), np.full(size, -1, np.int32)
    for site in range(len(places)):
        key = _key(row_of(places, site), basis[site], patches[site], shape)
        entry = _entry(key, keys)
        keys[entry], sites[entry] = key, site
    found = np.empty((asked, count), np.int32)
    for site in range(asked):
        for k in range(count):
            place = plus(row_of(places, site), row_of(steps, basis[site] * count + k))
            found[site, k] = sites[_entry(_key(place, step_basis[basis[site], k], patches[site], shape), keys)]
    return found
