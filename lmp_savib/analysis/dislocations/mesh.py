"""The lattice as a mesh: the triangles of sites that touch, and those around which the displacement winds.

The triangles are the faces of the Delaunay cells, so a line enters and leaves each cell through them.
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Vector, beyond_whole, minus, plus, reduced, row_of, squared, times
from lmp_savib.core.ideal import Ideal, ideal_of
from lmp_savib.core.structures import Structure
from lmp_savib.core.thresholds import TOUCH

from .site_flags import EMPTY, IN_CORE

SIXTHS = 6  # of a primitive cell, in which every Burgers vector is whole
ALWAYS, IF_SPLIT, IF_WHOLE = 0, 1, 2  # whether a piece depends on the root's verdict on a ribbon
PIECE = np.dtype(
    [("site", "i8"), ("triangle", "u1"), ("winding", "i1", 3), ("is_empty", "?"), ("holds", "u1")], align=True
)


class Mesh(NamedTuple):
    """E edges and T triangles in a cell. Each belongs to the corner with the lowest number in a block."""

    edge_steps: np.ndarray  # (B, E) the step along each of a site's edges, or 0
    triangles: np.ndarray  # (T, 4) the basis index, and the edges from corner 0 to 1, from 0 to 2, and from 1 to 2
    centres: np.ndarray  # (T, 2, 3) NN from corner 0 to the centres of the cells behind and before it
    centre_cells: np.ndarray  # (T, 2, 3) int: the primitive cells that those lie in
    centre_kinds: np.ndarray  # (T, 2) int: their places in these
    crossings: float  # triangles that a line pierces in an NN, on average over its directions


@cache
def mesh_of(structure: Structure) -> Mesh:
    ideal = ideal_of(structure)
    steps = ideal.steps.reshape(ideal.step_cells.shape)

    def order(b: int, s: int) -> tuple[int, ...]:
        return ideal.step_basis[b, s], *ideal.step_cells[b, s]

    forward = [
        sorted((s for s in range(ideal.touching) if order(b, s) > order(b, 0)), key=lambda s: order(b, s))
        for b in range(len(steps))
    ]
    triangles, centres, area = [], [], 0.0
    for b, own in enumerate(forward):
        for (first, one), (second, other) in itertools.combinations(enumerate(steps[b, own]), 2):
            if np.linalg.norm(other - one) < TOUCH:
                middle = ideal.step_basis[b, own[first]]
                third = np.linalg.norm(steps[middle, forward[middle]] - (other - one), axis=1).argmin()
                triangles.append((b, first, second, third))
                centres.append(_cell_centres(one, other, steps[b]))
                area += float(np.linalg.norm(np.cross(one, other))) / 2
    places = np.rint(24 * (centres + ideal.basis[np.array(triangles)[:, :1]]) @ ideal.to_cells).astype(np.int64)
    return Mesh(
        np.array([np.pad(own, (0, len(forward[0]) - len(own))) for own in forward]),
        np.array(triangles),
        np.array(centres),
        places // 24,
        np.unique(places.reshape(-1, 3) % 24, axis=0, return_inverse=True)[1].reshape(-1, 2),
        area / (2 * abs(float(np.linalg.det(ideal.vectors)))),
    )


def _cell_centres(one: np.ndarray, other: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Of the empty spheres through the origin, two sites, and a further site on either side."""
    normal = np.cross(one, other)
    circle = np.linalg.solve([one, other, normal], [one @ one / 2, other @ other / 2, 0])
    heights = sites @ normal
    reached = (np.square(sites).sum(axis=1) / 2 - sites @ circle) / np.where(abs(heights) > 1e-6, heights, np.nan)
    return circle + np.outer([reached[heights < -1e-6].max(), reached[heights > 1e-6].min()], normal)


@inner(forceinline=True, _nrt=False)
def _across_faults(
    change: Vector, one: int, other: int, shifts: np.ndarray, counts: np.ndarray, ideal: Ideal
) -> Vector:
    """What is left of a change in displacement that may also have crossed a fault on either of two planes."""
    one, other = max(one, other), min(one, other)
    both, least = 0 <= other < one, (9.0, 0.0, 0.0)
    for m in range(counts[one]):  # mostly, plain rounding finds a shift that leaves next to nothing
        left = times(beyond_whole(times(minus(change, row_of(shifts[one], m)), ideal.to_cells)), ideal.vectors)
        if squared(left) < (1 / 36 if both else 1 / 18):  # half the way to another shift
            return left
    for m in range(counts[one]):
        for n in range(counts[other] if both else 1):
            shift = plus(row_of(shifts[one], m), row_of(shifts[max(other, 0)], n))
            left = reduced(minus(change, shift), ideal.vectors, ideal.to_cells, ideal.faces)
            least = left if squared(left) < squared(least) else least
    return least


@kernel
def pierce(
    sites: np.ndarray, traits: np.ndarray, u: np.ndarray, planes: np.ndarray, shifts: np.ndarray, counts: np.ndarray,
    block: Block, mesh: Mesh, ideal: Ideal,
) -> np.ndarray:  # fmt: skip
    """PIECE rows of the triangles that have a corner in a core. ``u`` is known at ``sites``, which hold all corners.

    ``planes``, ``shifts`` and ``counts`` say where, and by what, ``u`` may also jump across a fault.
    """
    rows, jumps = np.full(len(u), -1, np.int32), np.zeros((len(sites) + 1, mesh.edge_steps.shape[1]), np.int32)
    for n, site in enumerate(sites):
        rows[site] = n
    _find_jumps(sites, rows, u, planes, shifts, counts, block, mesh, ideal, jumps)
    found, used = np.zeros(len(sites) + 64, PIECE), 0
    for n, site in enumerate(sites):
        if used + len(mesh.triangles) > len(found):
            found = np.concatenate((found, found))
        used = _add_windings(site, n, rows, jumps, traits, block, mesh, found, used)
    return found[:used].copy()


@inner(_nrt=False)
def _find_jumps(
    sites: np.ndarray, rows: np.ndarray, u: np.ndarray, planes: np.ndarray, shifts: np.ndarray, counts: np.ndarray,
    block: Block, mesh: Mesh, ideal: Ideal, jumps: np.ndarray,
) -> None:  # fmt: skip
    """Along each edge, the vector that is taken off the change in ``u``: in sixths of a cell, a byte for each axis."""
    for n in range(np.uint64(len(sites))):
        site, b = np.uint64(sites[n]), np.uint64(basis_of(sites[n], block))
        for edge in range(np.uint64(jumps.shape[1])):
            other = np.uint64(sites[n] + block.deltas[b, np.uint64(mesh.edge_steps[b, edge])])
            change, at_fault = minus(row_of(u, other), row_of(u, site)), max(planes[site], planes[other]) >= 0
            if (rows[other] < 0) | (squared(change) < (1 / 36 if at_fault else 0.25)):
                continue
            if at_fault:
                left = _across_faults(change, planes[site], planes[other], shifts, counts, ideal)
            else:
                left = reduced(change, ideal.vectors, ideal.to_cells, ideal.faces)
            x, y, z = times(minus(left, change), ideal.to_cells)
            jumps[n, edge] = (np.rint(SIXTHS * x) * 256 + np.rint(SIXTHS * y)) * 256 + np.rint(SIXTHS * z)


@inner(forceinline=True, _nrt=False)
def _add_windings(
    site: int, row: int, rows: np.ndarray, jumps: np.ndarray, traits: np.ndarray, block: Block, mesh: Mesh,
    found: np.ndarray, used: int,
) -> int:  # fmt: skip
    """Those of one site's triangles."""
    triangles, b, word = mesh.triangles, np.uint64(basis_of(site, block)), np.uint64
    for t in range(word(len(triangles))):
        first, second, third = word(triangles[t, 1]), word(triangles[t, 2]), word(triangles[t, 3])
        if triangles[t, 0] != b:
            continue
        one = word(site + block.deltas[b, word(mesh.edge_steps[b, first])])
        winding = jumps[word(row), first] + jumps[rows[one], third] - jumps[word(row), second]
        if not winding:
            continue
        together = traits[site] | traits[one] | traits[site + block.deltas[b, mesh.edge_steps[b, second]]]
        if together & IN_CORE:
            found[used].site, found[used].triangle, found[used].is_empty = site, t, together & EMPTY
            for axis in range(2, -1, -1):
                found[used].winding[axis] = np.int8(winding)
                winding = (winding - np.int8(winding)) >> 8
            used += 1
    return used
