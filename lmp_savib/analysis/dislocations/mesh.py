"""Treats the lattice as a mesh of triangles of touching sites, and finds the triangles that a line pierces.

Along each edge, the change in displacement is made as small as possible by adding a lattice vector, or beside a fault
one of its shifts. That vector is the edge's *jump*. Around a triangle the jumps add up to its *winding*, which is the
Burgers vector of the line through it, up to a sign. The triangles are the faces of the Delaunay cells, so a line
enters and leaves each cell through them. Lengths are in NN.
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Vector, minus, offset_from_whole, plus, reduced, row_of, squared, times
from lmp_savib.core.ideal import Ideal, ideal_of
from lmp_savib.core.structures import Structure
from lmp_savib.core.thresholds import TOUCH

from .block_fields import FAR_AWAY
from .site_flags import EMPTY, IN_CORE
from .thresholds import FAULT_JUMP_SQUARED, NO_JUMP_SQUARED, ONE_FAULT_JUMP_SQUARED

SIXTHS = 6  # every Burgers vector is a whole number of sixths of a primitive cell

# A seeming fault on a prism plane may be just a wide core, which only the root can decide. So a pierced triangle holds
# always, only if the core is split into partials, or only if it is whole.
ALWAYS, IF_SPLIT, IF_WHOLE = 0, 1, 2

# A triangle that a line pierces
PIERCED = np.dtype(
    [
        ("site", "i8"),  # its corner 0
        ("triangle", "u1"),  # its row in ``Mesh.triangles``
        ("winding", "i1", 3),  # in sixths of a primitive cell
        ("is_empty", "?"),  # one of its corners lies in vacuum or deep in a void
        ("holds", "u1"),  # ALWAYS, IF_SPLIT or IF_WHOLE
    ],
    align=True,
)

_CENTRE_GRID = 24  # the centre of every Delaunay cell lies on a whole number of 24ths of a primitive cell
_IN_PLANE = 1e-6  # NN³; a site that spans less volume with a triangle lies in its plane
_BYTE_BITS = 8  # a jump is packed into one integer, with a byte for each axis, so that one addition adds all three
_BYTE = 1 << _BYTE_BITS
_SPARE_ROWS = 64  # more than a site has triangles


class Mesh(NamedTuple):
    """A mesh holds the edges and the T triangles of a primitive cell, whose B sites have up to E edges each.

    Each edge and triangle belongs to the corner that has the lowest number in a block, which is its corner 0.
    """

    edge_steps: np.ndarray  # (B, E) the step of the ideal crystal along each of a site's edges, or 0 for none
    triangles: np.ndarray  # (T, 4) corner 0's basis index, and the edges from corner 0 to 1, 0 to 2, and 1 to 2
    centres: np.ndarray  # (T, 2, 3) NN from corner 0 to the centres of the Delaunay cells behind and before it
    centre_cells: np.ndarray  # (T, 2, 3) int, the primitive cells that those centres lie in
    centre_kinds: np.ndarray  # (T, 2) int, which of its primitive cell's centres each is
    crossings: float  # the triangles that a line pierces in an NN, on average over its directions


@cache
def mesh_of(structure: Structure) -> Mesh:
    """Work out the edges and triangles of a structure, and the Delaunay cells on both sides of each triangle."""
    ideal = ideal_of(structure)
    steps = ideal.steps.reshape(ideal.step_cells.shape)
    edges = [_forward_steps(b, ideal) for b in range(len(steps))]
    triangles, centres, area = [], [], 0.0
    for b, own in enumerate(edges):
        for (first, one), (second, other) in itertools.combinations(enumerate(steps[b, own]), 2):
            if np.linalg.norm(other - one) < TOUCH:
                middle = ideal.step_basis[b, own[first]]  # the basis index of corner 1
                third = np.linalg.norm(steps[middle, edges[middle]] - (other - one), axis=1).argmin()
                triangles.append((b, first, second, third))
                centres.append(_delaunay_centres(one, other, steps[b]))
                area += float(np.linalg.norm(np.cross(one, other))) / 2
    corners = ideal.basis[np.array(triangles)[:, :1]]
    places = np.rint(_CENTRE_GRID * (centres + corners) @ ideal.to_cells).astype(np.int64)
    return Mesh(
        edge_steps=np.array([np.pad(own, (0, len(edges[0]) - len(own))) for own in edges]),
        triangles=np.array(triangles),
        centres=np.array(centres),
        centre_cells=places // _CENTRE_GRID,
        centre_kinds=np.unique(places.reshape(-1, 3) % _CENTRE_GRID, axis=0, return_inverse=True)[1].reshape(-1, 2),
        crossings=area / (2 * abs(float(np.linalg.det(ideal.vectors)))),
    )


def _forward_steps(b: int, ideal: Ideal) -> list[int]:
    """Return the steps from the basis site ``b`` to the touching sites with higher numbers in a block, lowest first."""
    ends = [(ideal.step_basis[b, s], *ideal.step_cells[b, s]) for s in range(ideal.touching)]
    return sorted((s for s, end in enumerate(ends) if end > ends[0]), key=ends.__getitem__)


def _delaunay_centres(one: np.ndarray, other: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Return (2, 3) the centres of the Delaunay cells behind and before the triangle of the origin and two sites.

    Each is the centre of an empty sphere through the three corners and one more of the ``sites`` (N, 3).
    """
    normal = np.cross(one, other)
    circumcentre = np.linalg.solve([one, other, normal], [one @ one / 2, other @ other / 2, 0])
    heights = sites @ normal
    # How far along the normal the centre of a sphere through the corners must move for the sphere to meet each site
    lifts = np.square(sites).sum(axis=1) / 2 - sites @ circumcentre
    lifts = lifts / np.where(abs(heights) > _IN_PLANE, heights, np.nan)
    return circumcentre + np.outer([lifts[heights < -_IN_PLANE].max(), lifts[heights > _IN_PLANE].min()], normal)


@kernel
def pierce(
    sites: np.ndarray, flags: np.ndarray, u: np.ndarray, planes: np.ndarray, shifts: np.ndarray, counts: np.ndarray,
    block: Block, mesh: Mesh, ideal: Ideal,
) -> np.ndarray:  # fmt: skip
    """Return PIERCED rows for the triangles that have a winding, and a corner with the flag IN_CORE.

    ``sites`` (N,) hold all corners of such triangles, and the displacement ``u`` (all sites, 3) is known there.
    ``planes`` (all sites,) is the plane of the fault beside each site, or -1. ``shifts`` and ``counts`` are those of
    ``Stacking``, and say by what ``u`` may jump across each plane.
    """
    row_of_site = np.full(len(u), -1, np.int32)
    jumps = np.zeros((len(sites) + 1, mesh.edge_steps.shape[1]), np.int32)  # the last row serves all other sites
    for n, site in enumerate(sites):
        row_of_site[site] = n
    _find_jumps(sites, row_of_site, u, planes, shifts, counts, block, mesh, ideal, jumps)
    found, used = np.zeros(len(sites) + _SPARE_ROWS, PIERCED), 0
    for n, site in enumerate(sites):
        if used + len(mesh.triangles) > len(found):
            found = np.concatenate((found, found))
        used = _add_windings(site, n, row_of_site, jumps, flags, block, mesh, found, used)
    return found[:used].copy()


@inner(_nrt=False)
def _find_jumps(
    sites: np.ndarray, row_of_site: np.ndarray, u: np.ndarray, planes: np.ndarray, shifts: np.ndarray,
    counts: np.ndarray, block: Block, mesh: Mesh, ideal: Ideal, jumps: np.ndarray,
) -> None:  # fmt: skip
    """Fill in ``jumps`` (N, E) for the edges between the ``sites``, in sixths of a cell and a byte for each axis."""
    for n in range(np.uint64(len(sites))):
        site, b = np.uint64(sites[n]), np.uint64(basis_of(sites[n], block))
        for edge in range(np.uint64(jumps.shape[1])):
            other = np.uint64(sites[n] + block.deltas[b, np.uint64(mesh.edge_steps[b, edge])])
            change = minus(row_of(u, other), row_of(u, site))
            at_fault = max(planes[site], planes[other]) >= 0
            if (row_of_site[other] < 0) | (squared(change) < (FAULT_JUMP_SQUARED if at_fault else NO_JUMP_SQUARED)):
                continue
            if at_fault:
                rest = _reduce_across_faults(change, planes[site], planes[other], shifts, counts, ideal)
            else:
                rest = reduced(change, ideal.vectors, ideal.to_cells, ideal.faces)
            x, y, z = times(minus(rest, change), ideal.to_cells)
            jumps[n, edge] = (np.rint(SIXTHS * x) * _BYTE + np.rint(SIXTHS * y)) * _BYTE + np.rint(SIXTHS * z)


@inner(forceinline=True, _nrt=False)
def _reduce_across_faults(
    change: Vector, one: int, other: int, shifts: np.ndarray, counts: np.ndarray, ideal: Ideal
) -> Vector:
    """Return the least that is left of a change in displacement, once lattice vectors and faults' shifts are taken off.

    ``one`` and ``other`` are the planes of the faults at the two ends of an edge. One of them may be -1, for none.
    """
    one, other = max(one, other), min(one, other)
    has_two_planes = 0 <= other < one
    least = FAR_AWAY
    for m in range(counts[one]):  # mostly, plain rounding finds a shift that leaves next to nothing
        rest = times(offset_from_whole(times(minus(change, row_of(shifts[one], m)), ideal.to_cells)), ideal.vectors)
        if squared(rest) < (FAULT_JUMP_SQUARED if has_two_planes else ONE_FAULT_JUMP_SQUARED):
            return rest
    for m in range(counts[one]):
        for n in range(counts[other] if has_two_planes else 1):  # a plane's first shift is zero
            shift = plus(row_of(shifts[one], m), row_of(shifts[max(other, 0)], n))
            rest = reduced(minus(change, shift), ideal.vectors, ideal.to_cells, ideal.faces)
            least = rest if squared(rest) < squared(least) else least
    return least


@inner(forceinline=True, _nrt=False)
def _add_windings(
    site: int, row: int, row_of_site: np.ndarray, jumps: np.ndarray, flags: np.ndarray, block: Block, mesh: Mesh,
    found: np.ndarray, used: int,
) -> int:  # fmt: skip
    """Add to ``found`` the pierced triangles of a site, whose ``row`` in ``jumps`` is given. Return the rows used."""
    triangles, b, word = mesh.triangles, np.uint64(basis_of(site, block)), np.uint64
    for t in range(word(len(triangles))):
        first, second, third = word(triangles[t, 1]), word(triangles[t, 2]), word(triangles[t, 3])
        if triangles[t, 0] != b:
            continue
        corner = word(site + block.deltas[b, word(mesh.edge_steps[b, first])])
        winding = jumps[word(row), first] + jumps[row_of_site[corner], third] - jumps[word(row), second]
        if not winding:
            continue
        corner_flags = flags[site] | flags[corner] | flags[site + block.deltas[b, mesh.edge_steps[b, second]]]
        if corner_flags & IN_CORE:
            found[used].site, found[used].triangle, found[used].is_empty = site, t, corner_flags & EMPTY
            for axis in range(2, -1, -1):  # unpack the signed bytes
                found[used].winding[axis] = np.int8(winding)
                winding = (winding - np.int8(winding)) >> _BYTE_BITS
            used += 1
    return used
