"""Runs the pair kernel on the CPU, compiled by numba. It releases the GIL, so plain threads share the points."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel

from ..thresholds import POINTS_A_THREAD
from .problem import COLLINEAR, EDGES_A_POINT, NEAR, PARALLEL, RING, Edges, Problem

SPARE_EDGES = 1024  # room beyond the first guess, so that a few crowded points need no second pass


def edges(problem: Problem, cores: int = 1) -> Edges:
    """Return the edges of a problem, with up to ``cores`` threads."""
    count = len(problem.bins)
    threads = max(1, min(cores, count // POINTS_A_THREAD))
    bounds = np.linspace(0, count, threads + 1).astype(int).tolist()
    if threads == 1:
        found = _search_range(problem, 0, count)
    else:
        with ThreadPoolExecutor(threads - 1) as pool:
            others = pool.map(_search_range, [problem] * threads, bounds[1:-1], bounds[2:])
            found = _search_range(problem, 0, bounds[1]) + [part for parts in others for part in parts]
    return Edges(*(found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))))


def _search_range(problem: Problem, first: int, end: int) -> list[tuple[np.ndarray, ...]]:
    """Find the edges from the points ``first`` up to ``end``. Return their pairs, kinds and gaps, in parts."""
    found: list[tuple[np.ndarray, ...]] = []
    room = EDGES_A_POINT * (end - first) + SPARE_EDGES
    while first < end or not found:
        arrays = np.empty((room, 2), np.int32), np.empty(room, np.uint8), np.empty(room)
        reached, used = _find_edges(*problem.arrays(), first, end, *arrays)
        found.append(tuple(array[:used] for array in arrays))
        if reached == first:  # the edges of one point did not fit
            room *= 2
        first = reached
    return found


@inner(inline="always")
def _adjacent_bin(place: int, step: int, size: int) -> int:
    """Return, along a periodic axis of ``size`` bins, the same bin (step 0), the next (1), or the one before (2)."""
    if step == 2:
        return (place if place else size) - 1
    return place + step if place + step < size else 0


@kernel
def _find_edges(
    fractions: np.ndarray,
    axes: np.ndarray,
    groups: np.ndarray,
    bins: np.ndarray,
    starts: np.ndarray,
    shape: np.ndarray,
    period: np.ndarray,
    rule: np.ndarray,
    first: int,
    end: int,
    pairs: np.ndarray,
    kinds: np.ndarray,
    gaps: np.ndarray,
) -> tuple[int, int]:
    """Fill ``pairs``, ``kinds`` and ``gaps`` with the edges from the points ``first`` up to ``end`` to later points.

    The first eight arrays are those of a ``Problem``. Return the point at which the room ran out, or ``end``, and the
    number of edges before that point. This is a hot loop, and is kept whole for speed.
    """
    near2, ring2, ring_cosine = rule[0] * rule[0], rule[1] * rule[1], rule[2]
    axial, across2, merge2 = rule[3], rule[4] * rule[4], rule[5] * rule[5]
    nx, ny, nz = shape[0], shape[1], shape[2]
    mask = len(starts) - 2  # takes a bin to its bucket
    used = 0
    around, count = np.empty(27, np.int64), 0
    for i in range(first, end):
        # List the bins around this point's whose buckets hold later points. The list serves all points of a bin.
        if i == first or bins[i] != bins[i - 1]:
            row, count = bins[i] // nx, 0
            bx, by, bz = bins[i] - row * nx, row % ny, row // ny
            for sz in range(min(nz, 3)):
                for sy in range(min(ny, 3)):
                    row = (_adjacent_bin(bz, sz, nz) * ny + _adjacent_bin(by, sy, ny)) * nx
                    for sx in range(min(nx, 3)):
                        other = row + _adjacent_bin(bx, sx, nx)
                        around[count] = other
                        count += starts[(other & mask) + 1] > max(starts[other & mask], i + 1)

        # Test the later points in those bins.
        before = used
        for k in range(count):
            other = around[k]
            for j in range(max(starts[other & mask], i + 1), starts[(other & mask) + 1]):
                if bins[j] != other or groups[j] != groups[i]:
                    continue
                u, v = fractions[j, 0] - fractions[i, 0], fractions[j, 1] - fractions[i, 1]
                w = fractions[j, 2] - fractions[i, 2]
                u, v, w = u - np.rint(u), v - np.rint(v), w - np.rint(w)
                x = u * period[0, 0] + v * period[1, 0] + w * period[2, 0]
                y = u * period[0, 1] + v * period[1, 1] + w * period[2, 1]
                z = u * period[0, 2] + v * period[1, 2] + w * period[2, 2]
                gap = x * x + y * y + z * z
                if groups[i] >= 0:
                    along = x * axes[i, 0] + y * axes[i, 1] + z * axes[i, 2]
                    gap -= along * along
                    kind = (COLLINEAR if gap < merge2 else PARALLEL) * ((abs(along) < axial) & (gap < across2))
                else:
                    cosine = axes[i, 0] * axes[j, 0] + axes[i, 1] * axes[j, 1] + axes[i, 2] * axes[j, 2]
                    kind = NEAR * (gap < near2) + RING * ((gap < ring2) & (abs(cosine) < ring_cosine))
                if used == len(kinds):
                    return i, before
                pairs[used, 0], pairs[used, 1], kinds[used], gaps[used] = i, j, kind, gap
                used += kind != 0  # a pair that is no edge is overwritten, which spares a branch
    return end, used
