"""Finds which sites of a list touch, by looking up each site's lattice neighbours in a hash table.

For sites, this is 1.75 times as fast as the search by distance in ``core/neighbours.py``, by
``python -m tests.benchmarks versions``.
"""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import plus, row_of
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.lattice import Lattice

from .grid import Grid

_HASH_FACTOR = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio, which scatters keys that lie close together
_SMALLEST_TABLE = 16  # entries


@dataclass(frozen=True, eq=False)
class Shell:
    """A shell holds the steps to the K neighbours that touch each of the B sites of a cell."""

    cells: np.ndarray  # (B, K, 3) int: the neighbour's cell from this one
    basis: np.ndarray  # (B, K) the neighbour's basis index
    vectors: np.ndarray  # (B, K, 3) Å from the site to the neighbour

    @classmethod
    def of(cls, lattice: Lattice) -> "Shell":
        """Return a lattice's shell: its nearest neighbours, and in BCC the second ones too."""
        ideal = ideal_of(lattice.structure)
        vectors = (ideal.steps @ ideal.to_cells @ lattice.vectors).reshape(ideal.step_cells.shape)
        return cls(*(each[:, 1 : ideal.touching].copy() for each in (ideal.step_cells, ideal.step_basis, vectors)))

    def neighbours(
        self, cells: np.ndarray, basis: np.ndarray, asked: int, grid: Grid, patches: np.ndarray | None = None
    ) -> np.ndarray:
        """Return (asked, K) where each neighbour stands in a list of sites, or -1 if it is not in the list.

        The list is given by ``cells`` (N, 3) and ``basis`` (N,), and only its first ``asked`` sites get a row. Sites of
        different ``patches`` (N,) are no neighbours.
        """
        places = (cells @ grid.to_bins + grid.offset) % grid.shape
        steps = (self.cells @ grid.to_bins % grid.shape).reshape(-1, 3)
        patches = np.zeros(len(cells), np.int64) if patches is None else patches.astype(np.int64)
        return _find_neighbours(
            places, basis.astype(np.int64), patches, asked, steps, self.basis, grid.shape.astype(float)
        )


@inner(forceinline=True)
def _site_key(place: tuple[float, float, float], basis: int, patch: int, shape: np.ndarray) -> int:
    """Return an integer that names a site on a patch, and is the same for its periodic images.

    ``place`` is in bins, and each of its coordinates may run from 0 to twice the grid's ``shape``.
    """
    key = 2 * patch + basis
    for axis in range(3):
        key = key * int(shape[axis]) + int(place[axis] - shape[axis] * (place[axis] >= shape[axis]))
    return key


@inner(forceinline=True)
def _table_entry(key: int, keys: np.ndarray) -> int:
    """Return the entry at which the hash table ``keys`` holds a key, or else the free one that would take it."""
    mask = np.uint64(len(keys) - 1)
    entry = ((np.uint64(key) * np.uint64(_HASH_FACTOR)) >> np.uint64(32)) & mask
    while keys[entry] != key and keys[entry] >= 0:
        entry = (entry + np.uint64(1)) & mask
    return entry  # type: ignore[return-value]


@kernel
def _find_neighbours(
    places: np.ndarray, basis: np.ndarray, patches: np.ndarray, asked: int, steps: np.ndarray, step_basis: np.ndarray,
    shape: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Enter all sites in a hash table, and look up the neighbours of the first ``asked``, as ``Shell.neighbours`` says.

    ``places`` (N, 3) and ``steps`` (B * K, 3) are in bins, and wrapped into the grid's ``shape``.
    """
    size = _SMALLEST_TABLE
    while size < 3 * len(places):  # a table that is mostly empty has few collisions
        size *= 2
    keys, sites = np.full(size, -1), np.full(size, -1, np.int32)
    for site in range(len(places)):
        key = _site_key(row_of(places, site), basis[site], patches[site], shape)
        entry = _table_entry(key, keys)
        keys[entry], sites[entry] = key, site
    count = step_basis.shape[1]
    found = np.empty((asked, count), np.int32)
    for site in range(asked):
        for k in range(count):
            place = plus(row_of(places, site), row_of(steps, basis[site] * count + k))
            found[site, k] = sites[
                _table_entry(_site_key(place, step_basis[basis[site], k], patches[site], shape), keys)
            ]
    return found
