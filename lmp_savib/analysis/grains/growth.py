"""This module grows the grains from their nuclei, by one layer of voxels in each round.

A voxel chooses among the grains at and beside it, and joins the one on whose lattice its atoms have the highest order.
The next round looks only beside the voxels that have changed. All ranks take each round together and sum in whole
numbers, so the result is the same on any number of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import dot, plus, row_of
from lmp_savib.core.waves import structure_factors

from .binning import VoxelContents, indices_at
from .nuclei import Crystallite
from .thresholds import LEAST_GRAIN_ORDER
from .voxels import NONE, SMOOTHING_WEIGHTS, TOTAL_WEIGHT, Voxels
from .waves import HEIGHT, packed_wave, power_of, turns_of

_NEIGHBOURHOOD = 27  # a voxel and its neighbours
_CACHED_GRAINS = 3  # whose sums are kept for each voxel; any further grain takes the place of the last
_ATOMS = 3  # the column of a sum that counts its atoms, after those of the three waves


class Growth(NamedTuple):
    """These fields say which lattice fits each voxel best, and how well."""

    grains: np.ndarray  # (V,) int32: the voxel's grain, or NONE if no lattice fits
    order: np.ndarray  # (V,) float32: the order on that grain's lattice, or 0
    lead: np.ndarray  # (V,) float32: by how much that exceeds the order on the next best lattice, or 0
    waves: np.ndarray  # (V, 3) int64: that grain's packed waves, summed over the voxel and its neighbours


class _WaveTables(NamedTuple):
    """These are the tables that kernels need to sum any grain's waves at any voxel, and a cache of those sums."""

    turns: np.ndarray  # (G, 3, 3) of each reflection's phase, along each edge of a voxel
    heights: np.ndarray  # (G,) the amplitude that an atom of the perfect crystal adds to a reflection
    steps: np.ndarray  # (27,) from an entry to itself and its neighbours
    corner: np.ndarray  # (3,) as in Voxels
    shape: np.ndarray  # (3,) as in Voxels
    cached_grains: np.ndarray  # _CACHED_GRAINS fields, end to end: the grain of each row of ``cached_sums``, or NONE
    cached_sums: np.ndarray  # (_CACHED_GRAINS * V, 4) int64: the three waves of one voxel's atoms, and their number


def grow(grains: np.ndarray, crystallites: list[Crystallite], contents: VoxelContents, voxels: Voxels) -> Growth:
    """Grow the field ``grains``, which holds nuclei or an earlier map, until no voxel changes. Collective."""
    count, tables = voxels.count, _wave_tables(crystallites, voxels)
    growth = Growth(
        grains.copy(), np.zeros(count, np.float32), np.zeros(count, np.float32), np.zeros((count, 3), np.int64)
    )
    scratch = np.empty(_NEIGHBOURHOOD + 1, np.int32)

    def best_grains(active: np.ndarray) -> np.ndarray:
        """Return (A,) the grain that fits each of the ``active`` (A,) entries best."""
        chosen = np.empty(len(active), np.int32)
        _choose_by_order(active, growth, tables, contents, scratch, chosen)
        return chosen

    _spread(growth.grains, voxels.own, best_grains, voxels)
    for field in (growth.order, growth.lead, growth.waves):
        voxels.refresh(field)
    return growth


def fill(grains: np.ndarray, voxels: Voxels) -> None:
    """Give the nearest grain to each voxel that has none in the field ``grains``, as in a melt or void. Collective."""
    steps, unfilled = voxels.steps(1), voxels.own[grains[voxels.own] == NONE]
    _spread(grains, unfilled, lambda active: _choose_by_vote(active, grains, steps), voxels)


def _wave_tables(crystallites: list[Crystallite], voxels: Voxels) -> _WaveTables:
    """Return the tables for these grains, with an empty cache."""
    factors = [abs(structure_factors(each.structure, np.array(each.structure.reflections))[0]) for each in crystallites]
    return _WaveTables(
        turns=turns_of(crystallites, voxels),
        heights=HEIGHT * np.array(factors),
        steps=voxels.steps(1),
        corner=voxels.corner,
        shape=voxels.shape,
        cached_grains=np.full(_CACHED_GRAINS * voxels.count, NONE, np.int32),
        cached_sums=np.empty((_CACHED_GRAINS * voxels.count, 4), np.int64),
    )


def _spread(grains: np.ndarray, active: np.ndarray, choose: Callable[[np.ndarray], np.ndarray], voxels: Voxels) -> None:
    """Update the field ``grains`` in rounds, until it stays the same on all ranks. Collective.

    ``choose`` returns the new grain for each of some entries. It first gets the ``active`` ones, and then those at and
    beside the voxels that have changed.
    """
    while True:
        before = grains.copy()
        grains[active] = choose(active)
        voxels.refresh(grains)
        active = _own_beside(np.flatnonzero(grains != before), voxels.steps(1), voxels.is_own)
        if not voxels.ranks.total(len(active)):
            return


@kernel
def _own_beside(changed: np.ndarray, steps: np.ndarray, is_own: np.ndarray) -> np.ndarray:
    """Return the entries of the block that one of the ``steps`` (27,) leads to from the ``changed`` entries."""
    is_beside = np.zeros(len(is_own), np.bool_)
    for voxel in changed:
        for step in steps:
            is_beside[min(max(voxel + step, 0), len(is_own) - 1)] = True
    return np.flatnonzero(is_beside & is_own)


@inner(forceinline=True, _nrt=False)
def _list_grains_about(voxel: int, grains: np.ndarray, steps: np.ndarray, found: np.ndarray) -> int:
    """Write the grains at and beside a voxel into ``found`` (28,), each once, and return their number."""
    count, last, differences = 0, NONE, 0
    for s in range(_NEIGHBOURHOOD):
        differences |= grains[np.uint64(voxel + steps[s])] ^ grains[np.uint64(voxel)]
    for s in range(_NEIGHBOURHOOD if differences else 1):  # mostly all are alike, which is quickly told
        grain = grains[np.uint64(voxel + steps[s])]
        if grain != last and grain != NONE:
            found[count] = grain  # ends the search below, and is kept only if the search gets that far
            last, n = grain, 0
            while found[n] != grain:
                n += 1
            count += n == count
    return count


@kernel
def _choose_by_vote(active: np.ndarray, grains: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return (A,) a grain for each ``active`` entry: its own, or else the one with most weight among its neighbours."""
    chosen, nearby = grains[active], np.empty(len(steps) + 1, np.int32)
    for n, voxel in enumerate(active):
        if chosen[n] != NONE:
            continue
        most = 0
        for grain in nearby[: _list_grains_about(voxel, grains, steps, nearby)]:
            votes = 0
            for s in range(len(steps)):
                votes += SMOOTHING_WEIGHTS[s] * (grains[voxel + steps[s]] == grain)
            if votes > most or (votes == most and grain < chosen[n]):
                chosen[n], most = grain, votes
    return chosen


@kernel(_nrt=False)
def _choose_by_order(
    active: np.ndarray,
    growth: Growth,
    tables: _WaveTables,
    contents: VoxelContents,
    nearby: np.ndarray,
    chosen: np.ndarray,
) -> None:
    """Set ``chosen`` (A,) to the best of the grains at and beside each ``active`` entry, or to NONE if none fits.

    Its order, lead and waves go into ``growth``, whose grains are left as they are. ``nearby`` (28,) is scratch space.
    """
    for n in range(len(active)):
        voxel, best, highest, second = active[n], NONE, 0.0, 0.0
        for m in range(_list_grains_about(voxel, growth.grains, tables.steps, nearby)):
            grain = nearby[m]
            sums = _smoothed_waves(voxel, grain, tables, contents)
            order = _order(sums, tables.heights[grain])
            second = max(second, min(order, highest))
            if order > highest or (order == highest and grain < best):  # so that a tie cannot go round for ever
                best, highest = grain, order
                growth.waves[voxel, 0], growth.waves[voxel, 1], growth.waves[voxel, 2] = sums[:_ATOMS]
        fits = highest >= LEAST_GRAIN_ORDER
        chosen[n] = best if fits else NONE
        growth.order[voxel], growth.lead[voxel] = highest * fits, (highest - second) * fits


@inner(forceinline=True)
def _order(sums: tuple[int, int, int, int], height: float) -> float:
    """Return the weakest of the three waves in ``sums``, over what as many atoms of a perfect crystal would give."""
    a, b, c, atoms = sums
    weakest = min(power_of(a), power_of(b), power_of(c))
    return np.sqrt(weakest) / (height * max(atoms, TOTAL_WEIGHT))  # or a stray atom would have perfect order


@inner(forceinline=True, _nrt=False)
def _smoothed_waves(voxel: int, grain: int, tables: _WaveTables, contents: VoxelContents) -> tuple[int, int, int, int]:
    """Return a grain's three packed waves and the number of atoms, as weighted sums over a voxel and its neighbours."""
    a = b = c = atoms = 0
    sums, cached, field_length = tables.cached_sums, tables.cached_grains, np.uint64(len(contents.counts))
    for s in range(_NEIGHBOURHOOD):
        row, weight = np.uint64(voxel + tables.steps[s]), SMOOTHING_WEIGHTS[s]
        if cached[row] != grain:
            # Go on to the neighbour's row that has this grain, or else to its first free row, or else to its last.
            while cached[row] != grain and cached[row] != NONE and row + field_length < len(cached):
                row += field_length
            if cached[row] != grain:
                cached[row] = grain
                _cache_waves(voxel + tables.steps[s], grain, tables, contents, row)
        a, b, c = a + weight * sums[row, 0], b + weight * sums[row, 1], c + weight * sums[row, 2]
        atoms += weight * sums[row, _ATOMS]
    return a, b, c, atoms


@inner(forceinline=True, _nrt=False)
def _cache_waves(voxel: int, grain: int, tables: _WaveTables, contents: VoxelContents, row: int) -> None:
    """Sum a grain's three waves over the atoms of one voxel, and store them in this ``row`` of the cache."""
    indices, turns = indices_at(voxel, tables.corner, tables.shape), tables.turns[grain]
    g, h, k = row_of(turns, 0), row_of(turns, 1), row_of(turns, 2)
    first, count = contents.first[np.uint64(voxel)], contents.counts[np.uint64(voxel)]
    a = b = c = 0
    for atom in range(np.uint64(first), np.uint64(first + count)):
        point = plus(indices, row_of(contents.offsets, atom))
        a += packed_wave(dot(point, g))
        b += packed_wave(dot(point, h))
        c += packed_wave(dot(point, k))
    sums = tables.cached_sums
    sums[row, 0], sums[row, 1], sums[row, 2], sums[row, _ATOMS] = a, b, c, count
