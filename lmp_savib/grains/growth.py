"""Grains grow from their nuclei, a voxel at a time, for as long as the atoms reflect best on their lattice.

All ranks take each step together and sum in whole numbers, so the result is the same on any number of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compiling.kernels import inner, kernel
from ..compiling.vectors import Vector, dot, row_of
from ..crystal.reflections import structure_factors
from .binning import Contents
from .nuclei import NONE, Crystallite
from .thresholds import CLAIMED
from .voxels import Voxels

TURN = 1024  # steps of phase
HEIGHT = 256  # of an atom's wave
KEPT = 3  # grains whose waves a voxel remembers
WEIGHT = 6  # the lane after the three waves
FULL = 64  # the sum of the weights over a voxel and its neighbours
_ANGLES = 2 * np.pi * np.arange(TURN) / TURN
WAVES = np.rint(HEIGHT * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])).astype(np.int32)
_WEIGHTS = np.einsum("i,j,k", *[[1, 2, 1]] * 3).ravel().astype(np.int32)


class Claims(NamedTuple):
    """Fields."""

    grains: np.ndarray  # int32: each voxel's, or NONE
    order: np.ndarray  # float32: on that grain's lattice
    lead: np.ndarray  # float32: over the next best
    waves: np.ndarray  # (V, 8) int32: the cosines and sines of its three reflections, and the weight of the atoms


class _Rivals(NamedTuple):
    turns: np.ndarray  # (G, 3, 3) of each reflection, along each edge of a voxel
    heights: np.ndarray  # (G,) of a reflection in the perfect crystal
    steps: np.ndarray  # (27,) to a voxel and its neighbours
    corner: np.ndarray
    shape: np.ndarray
    remembered: np.ndarray  # (V, KEPT) the grains whose waves are known in each voxel
    sums: np.ndarray  # (V * KEPT, 8) int32: and those waves, of its own atoms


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
        np.full((count, KEPT), NONE, np.int32),
        np.empty((count * KEPT, 8), np.int32),
    )
    claims = Claims(
        grains.copy(), np.zeros(count, np.float32), np.zeros(count, np.float32), np.zeros((count, 8), np.int32)
    )
    _spread(claims.grains, voxels.own, lambda active: _contest(active, claims, rivals, contents), voxels)
    for field in claims[1:]:
        voxels.refresh(field)
    return claims


def fill(grains: np.ndarray, voxels: Voxels) -> None:
    """Collective. What no lattice claims, such as a melt or a void, goes to the nearest grain."""
    steps = voxels.steps(1)
    _spread(grains, voxels.own[grains[voxels.own] == NONE], lambda active: _vote(active, grains, steps), voxels)


def _spread(grains: np.ndarray, active: np.ndarray, decide: Callable[[np.ndarray], np.ndarray], voxels: Voxels) -> None:
    """Collective. Decide on the ``active`` voxels at once, and then on the neighbours of those that have changed."""
    while voxels.ranks.sum(np.array([len(active)]))[0]:
        before = grains.copy()
        grains[active] = decide(active)
        voxels.refresh(grains)
        active = _beside(np.flatnonzero(grains != before), voxels.steps(1), voxels.is_own)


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
    count, last = 0, NONE
    for step in steps:
        grain = grains[np.uint64(voxel + step)]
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


@kernel
def _contest(active: np.ndarray, claims: Claims, rivals: _Rivals, contents: Contents) -> np.ndarray:
    """The best of the grains at and beside each voxel. Fills in the other fields of the claims."""
    chosen, neighbours = np.empty(len(active), np.int32), np.empty(len(rivals.steps) + 1, np.int32)
    _decide(active, claims, rivals, contents, neighbours, chosen)
    return chosen


@inner(_nrt=False)
def _decide(
    active: np.ndarray, claims: Claims, rivals: _Rivals, contents: Contents, neighbours: np.ndarray, chosen: np.ndarray
) -> None:
    for n in range(len(active)):
        voxel, best, highest, second = active[n], NONE, 0.0, 0.0
        for m in range(_list_neighbours(voxel, claims.grains, rivals.steps, neighbours)):
            grain = neighbours[m]
            waves = _averaged(voxel, grain, rivals, contents)
            weakest = min(_power(waves[0], waves[1]), _power(waves[2], waves[3]), _power(waves[4], waves[5]))
            order = np.sqrt(weakest) / (rivals.heights[grain] * max(waves[WEIGHT], FULL))  # a stray atom has no order
            second = max(second, min(order, highest))
            if order > highest:
                best, highest = grain, order
                for lane in range(WEIGHT + 1):
                    claims.waves[voxel, lane] = waves[lane]
        is_claimed = highest >= CLAIMED
        chosen[n] = best if is_claimed else NONE
        claims.order[voxel], claims.lead[voxel] = highest * is_claimed, (highest - second) * is_claimed


@inner(forceinline=True)
def _power(cosine: int, sine: int) -> float:
    return float(cosine) ** 2 + float(sine) ** 2


@inner(forceinline=True, _nrt=False)
def _averaged(voxel: int, grain: int, rivals: _Rivals, contents: Contents) -> tuple[int, ...]:
    """A grain's waves over a voxel and its neighbours."""
    a = b = c = d = e = f = weight = 0
    sums, remembered = rivals.sums, rivals.remembered
    for s in range(27):
        other, slot = np.uint64(voxel + rivals.steps[s]), 0
        while slot < KEPT - 1 and remembered[other, slot] != grain and remembered[other, slot] != NONE:
            slot += 1
        row, w = np.uint64(np.int64(other) * KEPT + slot), _WEIGHTS[s]
        if remembered[other, slot] != grain:
            remembered[other, slot] = grain
            _sum_atoms(np.int64(other), grain, rivals, contents, row)
        a, b, c = a + w * sums[row, 0], b + w * sums[row, 1], c + w * sums[row, 2]
        d, e, f = d + w * sums[row, 3], e + w * sums[row, 4], f + w * sums[row, 5]
        weight += w * sums[row, WEIGHT]
    return a, b, c, d, e, f, weight


@inner(_nrt=False)
def _sum_atoms(voxel: int, grain: int, rivals: _Rivals, contents: Contents, row: int) -> None:
    line, k = divmod(np.uint32(voxel), np.uint32(rivals.shape[2]))
    i, j = divmod(np.uint32(line), np.uint32(rivals.shape[1]))
    corner = float(i + rivals.corner[0]), float(j + rivals.corner[1]), float(k + rivals.corner[2])
    first, count = contents.first[voxel], contents.counts[voxel]
    for reflection in range(3):
        turns: Vector = row_of(rivals.turns[grain], reflection)
        start, cosine, sine = dot(corner, turns), 0, 0
        for atom in range(np.uint64(first), np.uint64(first + count)):
            phase = phase_of(start + dot(row_of(contents.within, atom), turns))
            cosine, sine = cosine + WAVES[phase, 0], sine + WAVES[phase, 1]
        rivals.sums[row, 2 * reflection], rivals.sums[row, 2 * reflection + 1] = cosine, sine
    rivals.sums[row, WEIGHT] = count


@inner(forceinline=True)
def phase_of(turns: float) -> int:
    """Its row of WAVES."""
    return np.uint64(np.int64(np.rint(turns * TURN)) & (TURN - 1))  # type: ignore[return-value]
