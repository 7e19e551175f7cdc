"""Grains grow from their nuclei, a voxel at a time, for as long as the atoms reflect best on their lattice.

All ranks take each step together and sum in whole numbers, so the result is the same on any number of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import dot, plus, row_of
from lmp_savib.core.waves import TURN, structure_factors, wave_table

from .binning import Contents, place_on_grid
from .nuclei import NONE, Crystallite
from .thresholds import CLAIMED
from .voxels import Voxels

HEIGHT = 256  # of an atom's wave
KEPT = 3  # grains whose waves a voxel remembers
WEIGHT = 3  # the column after the three waves
FULL = 64  # the sum of the weights over a voxel and its neighbours
# A wave is one number, its cosine plus 2³² times its sine, so that one addition serves both.
WAVES = wave_table(HEIGHT).astype(np.int64) @ (1, 1 << 32)
_WEIGHTS = np.einsum("i,j,k", *[[1, 2, 1]] * 3).ravel()


class Claims(NamedTuple):
    """Fields."""

    grains: np.ndarray  # int32: each voxel's, or NONE
    order: np.ndarray  # float32: on that grain's lattice
    lead: np.ndarray  # float32: over the next best
    waves: np.ndarray  # (V, 3) int64: of its three reflections


class _Rivals(NamedTuple):
    turns: np.ndarray  # (G, 3, 3) of each reflection, along each edge of a voxel
    heights: np.ndarray  # (G,) of a reflection in the perfect crystal
    steps: np.ndarray  # (27,) to a voxel and its neighbours
    corner: np.ndarray
    shape: np.ndarray
    remembered: np.ndarray  # (KEPT * V,) the grains whose waves are known in each voxel
    sums: np.ndarray  # (KEPT * V, 4) int64: and those waves of its own atoms, and their number


def turns_of(crystallites: list[Crystallite], voxels: Voxels) -> np.ndarray:
    """(G, 3, 3) by grain, reflection and edge of a voxel."""
    return np.array(
        [each.structure.reflections @ (voxels.edges @ np.linalg.inv(each.vectors)).T for each in crystallites]
    )


def grow(grains: np.ndarray, crystallites: list[Crystallite], contents: Contents, voxels: Voxels) -> Claims:
    """Collective. ``grains`` is a field of nuclei, or of the last frame's grains."""
    count = voxels.count
    heights = [abs(structure_factors(each.structure, np.array(each.structure.reflections))[0]) for each in crystallites]
    rivals = _Rivals(
        turns_of(crystallites, voxels),
        HEIGHT * np.array(heights),
        voxels.steps(1),
        voxels.corner,
        voxels.shape,
        np.full(KEPT * count, NONE, np.int32),
        np.empty((KEPT * count, 4), np.int64),
    )
    claims = Claims(
        grains.copy(), np.zeros(count, np.float32), np.zeros(count, np.float32), np.zeros((count, 3), np.int64)
    )
    neighbours = np.empty(len(rivals.steps) + 1, np.int32)

    def contest(active: np.ndarray) -> np.ndarray:
        chosen = np.empty(len(active), np.int32)
        _contest(active, claims, rivals, contents, neighbours, chosen)
        return chosen

    _spread(claims.grains, voxels.own, contest, voxels)
    for field in claims[1:]:
        voxels.refresh(field)
    return claims


def fill(grains: np.ndarray, voxels: Voxels) -> None:
    """Collective. What no lattice claims, such as a melt or a void, goes to the nearest grain."""
    steps = voxels.steps(1)
    _spread(grains, voxels.own[grains[voxels.own] == NONE], lambda active: _vote(active, grains, steps), voxels)


def _spread(grains: np.ndarray, active: np.ndarray, decide: Callable[[np.ndarray], np.ndarray], voxels: Voxels) -> None:
    """Collective. Decide on the ``active`` voxels at once, and then on the neighbours of those that have changed."""
    while True:
        before = grains.copy()
        grains[active] = decide(active)
        voxels.refresh(grains)
        active = _beside(np.flatnonzero(grains != before), voxels.steps(1), voxels.is_own)
        if not voxels.ranks.total(len(active)):
            return


@kernel
def _beside(changed: np.ndarray, steps: np.ndarray, is_own: np.ndarray) -> np.ndarray:
    is_beside = np.zeros(len(is_own), np.bool_)
    for voxel in changed:
        for step in steps:
            is_beside[min(max(voxel + step, 0), len(is_own) - 1)] = True
    return np.flatnonzero(is_beside & is_own)


@inner(forceinline=True, _nrt=False)
def _list_neighbours(voxel: int, grains: np.ndarray, steps: np.ndarray, found: np.ndarray) -> int:
    """Fill ``found`` with the grains at a voxel and beside it, each once. Returns their number."""
    count, last, differences = 0, NONE, 0
    for s in range(27):
        differences |= grains[np.uint64(voxel + steps[s])] ^ grains[np.uint64(voxel)]
    for s in range(27 if differences else 1):  # mostly all are alike, which is quickly told
        grain = grains[np.uint64(voxel + steps[s])]
        if grain != last and grain != NONE:
            found[count], last, n = grain, grain, 0
            while found[n] != grain:
                n += 1
            count += n == count
    return count


@kernel
def _vote(active: np.ndarray, grains: np.ndarray, steps: np.ndarray) -> np.ndarray:
    chosen, neighbours = grains[active], np.empty(len(steps) + 1, np.int32)
    for n, voxel in enumerate(active):
        most = 0
        for grain in neighbours[: _list_neighbours(voxel, grains, steps, neighbours) if chosen[n] == NONE else 0]:
            votes = 0
            for s in range(len(steps)):
                votes += _WEIGHTS[s] * (grains[voxel + steps[s]] == grain)
            if votes > most or (votes == most and grain < chosen[n]):
                chosen[n], most = grain, votes
    return chosen


@kernel(_nrt=False)
def _contest(
    active: np.ndarray, claims: Claims, rivals: _Rivals, contents: Contents, neighbours: np.ndarray, chosen: np.ndarray
) -> None:
    """Choose the best of the grains at and beside each voxel, and fill in the other fields of the claims."""
    for n in range(len(active)):
        voxel, best, highest, second = active[n], NONE, 0.0, 0.0
        for m in range(_list_neighbours(voxel, claims.grains, rivals.steps, neighbours)):
            grain = neighbours[m]
            waves = _averaged(voxel, grain, rivals, contents)
            order = _order(waves, rivals.heights[grain])
            second = max(second, min(order, highest))
            if order > highest or (order == highest and grain < best):  # so that a tie cannot go round for ever
                best, highest = grain, order
                claims.waves[voxel, 0], claims.waves[voxel, 1], claims.waves[voxel, 2] = waves[:WEIGHT]
        is_claimed = highest >= CLAIMED
        chosen[n] = best if is_claimed else NONE
        claims.order[voxel], claims.lead[voxel] = highest * is_claimed, (highest - second) * is_claimed


@inner(forceinline=True)
def _order(waves: tuple[int, int, int, int], height: float) -> float:
    weakest = min(_power(waves[0]), _power(waves[1]), _power(waves[2]))
    return np.sqrt(weakest) / (height * max(waves[WEIGHT], FULL))  # a stray atom has no order


@inner(forceinline=True)
def parts_of(wave: int) -> tuple[int, int]:
    """Its cosine and sine."""
    cosine = np.int64(np.int32(wave))
    return cosine, (wave - cosine) >> 32  # type: ignore[return-value]


@inner(forceinline=True)
def _power(wave: int) -> float:
    cosine, sine = parts_of(wave)
    return float(cosine * cosine + sine * sine)


@inner(forceinline=True, _nrt=False)
def _averaged(voxel: int, grain: int, rivals: _Rivals, contents: Contents) -> tuple[int, int, int, int]:
    """A grain's waves over a voxel and its neighbours, and the weight of their atoms."""
    a = b = c = weight = 0
    sums, remembered, count = rivals.sums, rivals.remembered, np.uint64(len(contents.counts))
    for s in range(27):
        row, share = np.uint64(voxel + rivals.steps[s]), _WEIGHTS[s]
        if remembered[row] != grain:
            while remembered[row] != grain and remembered[row] != NONE and row + count < len(remembered):
                row += count
            if remembered[row] != grain:
                remembered[row] = grain
                _sum_atoms(voxel + rivals.steps[s], grain, rivals, contents, row)
        a, b, c = a + share * sums[row, 0], b + share * sums[row, 1], c + share * sums[row, 2]
        weight += share * sums[row, WEIGHT]
    return a, b, c, weight


@inner(forceinline=True, _nrt=False)
def _sum_atoms(voxel: int, grain: int, rivals: _Rivals, contents: Contents, row: int) -> None:
    corner, turns = place_on_grid(voxel, rivals.corner, rivals.shape), rivals.turns[grain]
    g, h, k = row_of(turns, 0), row_of(turns, 1), row_of(turns, 2)
    first, count, a, b, c = contents.first[np.uint64(voxel)], contents.counts[np.uint64(voxel)], 0, 0, 0
    for atom in range(np.uint64(first), np.uint64(first + count)):
        place = plus(corner, row_of(contents.within, atom))
        a += WAVES[phase_of(dot(place, g))]
        b += WAVES[phase_of(dot(place, h))]
        c += WAVES[phase_of(dot(place, k))]
    rivals.sums[row, 0], rivals.sums[row, 1], rivals.sums[row, 2], rivals.sums[row, WEIGHT] = a, b, c, count


@inner(forceinline=True)
def phase_of(turns: float) -> int:
    """Its row of WAVES."""
    return np.uint64(np.int64(np.rint(turns * TURN)) & (TURN - 1))  # type: ignore[return-value]
