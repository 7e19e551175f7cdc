"""This module finds where the grains meet.

Between the middles of two neighbouring voxels of different grains lies a *crossing*, at which their two lattices
reflect equally well. A voxel's *depth* is its distance from the nearest crossing. The crossings between two grains in a
small cube of voxels are summed up into one flat *facet*, and only these sums go to the root.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import Matrix, as_matrix, minus, squared, turned
from lmp_savib.core.groups import group_sum
from lmp_savib.core.lattice import unit

from .growth import Growth
from .nuclei import Crystallite
from .thresholds import FACET_ROUGHNESS, FACET_VOXELS, LEAST_LEAD, SKIN, THICKEST_SKIN
from .voxels import HALO, NONE, Voxels

_STEPS = 1024  # into which a voxel's edge is divided, so that sums are whole numbers
FACET = np.dtype(
    [
        ("grains", "i4", 2),
        ("centre", "f8", 3),  # Å
        ("normal", "f8", 3),  # a unit vector, from the first grain to the second
        ("area", "f8"),  # Å²
    ]
)
_CROSSING = np.dtype(
    [
        ("voxel", "i8"),  # the entry of the voxel before it
        ("axis", "i8"),  # along which the next voxel lies
        ("step", "i8"),  # how far towards that one it lies, out of _STEPS
    ]
)
_FACET_SUM = np.dtype(
    [
        ("cube", "i8"),  # the number of the cube of voxels
        ("pair", "i8"),  # the two grains, packed
        ("count", "i8"),  # of the crossings
        ("offsets", "i8", 3),  # the sum of their offsets from the middle of the cube's first voxel, in steps
        ("squares", "i8", (3, 3)),  # the sum of the outer products of those
        ("faces", "i8", 3),  # the crossed faces of voxels along each axis, counted from the lower grain to the higher
    ]
)


class Boundaries(NamedTuple):
    """These are the boundaries between all grains."""

    depths: np.ndarray  # (V,) Å from the middle of each voxel to the nearest boundary, up to ``deepest``
    deepest: float  # Å; the halo is too thin to tell greater depths
    facets: np.ndarray  # FACET rows on the root, with the lower of their grains first


def find_boundaries(grains: np.ndarray, growth: Growth, is_sparse: np.ndarray, voxels: Voxels) -> Boundaries:
    """Find the boundaries in the filled field ``grains``. There are no facets where ``is_sparse`` (V,). Collective."""
    crossings = _crossings(grains, growth.lead, voxels.shape)
    deepest = float(HALO * (voxels.box.widths / voxels.bins).min())
    depths = _depths(crossings, voxels.shape, as_matrix(voxels.edges), deepest)
    voxels.refresh(depths)
    crossings = crossings[voxels.is_own[crossings["voxel"]]]
    beyond = crossings["voxel"] + voxels.strides[crossings["axis"]]
    crossings = crossings[~(is_sparse[crossings["voxel"]] | is_sparse[beyond])]
    return Boundaries(depths, deepest, _facets(crossings, grains, voxels))


def touching_pairs(facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs (P, 2) of grains that FACET rows (F,) lie between, lower first, and (F,) each facet's pair."""
    lower, higher = np.sort(facets["grains"], axis=1).astype(np.int64).T
    packed, pair_of_facet = np.unique(_packed(lower, higher), return_inverse=True)
    return _unpacked(packed), pair_of_facet


def skins_of(crystallites: list[Crystallite], boundaries: Boundaries) -> np.ndarray:
    """Return (G,) the thickness of each grain's skin in Å. Beside a metal with far smaller atoms, voxels limit it."""
    spacings = np.linalg.norm([each.vectors[:2] for each in crystallites], axis=2).mean(axis=1)
    return np.minimum(SKIN * spacings, THICKEST_SKIN * boundaries.deepest)


def _packed(lower: np.ndarray, higher: np.ndarray) -> np.ndarray:
    """Pack each two int64 grains (P,) into one number, which sorts faster than a row does."""
    return lower << 32 | higher


def _unpacked(packed: np.ndarray) -> np.ndarray:
    """Return the pairs (P, 2) of grains that have been packed into these numbers (P,)."""
    return np.column_stack([packed >> 32, packed & 0xFFFFFFFF])


@kernel
def _crossings(grains: np.ndarray, lead: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Return a _CROSSING row for each face between two grains, in fields of this ``shape`` (3,).

    The crossing divides the way between the two voxels in the ratio of their leads in order.
    """
    found, used, voxel = np.empty(1024, _CROSSING), 0, 0
    strides = shape[1] * shape[2], shape[2], 1
    for i in range(shape[0]):
        for j in range(shape[1]):
            if used + 3 * shape[2] > len(found):
                found = np.concatenate((found, np.empty(len(found) + 3 * shape[2], _CROSSING)))
            for k in range(shape[2]):
                has_next = i + 1 < shape[0], j + 1 < shape[1], k + 1 < shape[2]
                for axis in range(3):
                    other = voxel + strides[axis] * has_next[axis]
                    if grains[other] != grains[voxel] and min(grains[other], grains[voxel]) != NONE:
                        here, there = lead[voxel] + LEAST_LEAD, lead[other] + LEAST_LEAD
                        found[used].voxel, found[used].axis = voxel, axis
                        found[used].step = np.rint(_STEPS * here / (here + there))
                        used += 1
                voxel += 1
    return found[:used]


@kernel
def _depths(crossings: np.ndarray, shape: np.ndarray, edges: Matrix, deepest: float) -> np.ndarray:
    """Return a field of the distance in Å from each voxel's middle to the nearest crossing, up to ``deepest``."""
    squares = np.full(shape.prod(), deepest**2, np.float32)
    for crossing in crossings:
        row, k = divmod(crossing.voxel, shape[2])
        i, j = divmod(row, shape[1])
        along, axis = crossing.step / _STEPS, crossing.axis
        point = along * (axis == 0), along * (axis == 1), along * (axis == 2)
        # These loops visit the voxels of the field that are less than HALO from the crossing along each axis.
        for a in range(max(1 - HALO, -i), min(HALO + (axis == 0), shape[0] - i)):
            for b in range(max(1 - HALO, -j), min(HALO + (axis == 1), shape[1] - j)):
                for c in range(max(1 - HALO, -k), min(HALO + (axis == 2), shape[2] - k)):
                    other = np.uint64(crossing.voxel + (a * shape[1] + b) * shape[2] + c)
                    square = squared(turned(minus((float(a), float(b), float(c)), point), edges))
                    squares[other] = min(squares[other], np.float32(square))
    return np.sqrt(squares)


def _facets(crossings: np.ndarray, grains: np.ndarray, voxels: Voxels) -> np.ndarray:
    """Return on the root the FACET rows that all ranks' ``crossings`` add up to. Collective."""
    sums = _added_up(_terms_of(crossings, grains, voxels))
    if voxels.ranks.size > 1:
        sums = _added_up(voxels.ranks.gather(sums))
    return _fit_facets(sums[sums["faces"].any(axis=1)], voxels)


def _terms_of(crossings: np.ndarray, grains: np.ndarray, voxels: Voxels) -> np.ndarray:
    """Return a _FACET_SUM row for each crossing, with what it adds to its facet."""
    indices, along = voxels.indices(crossings["voxel"]), np.eye(3, dtype=np.int64)[crossings["axis"]]
    here, there = grains[crossings["voxel"]].astype(np.int64), grains[crossings["voxel"] + along @ voxels.strides]
    offsets = _STEPS * (indices % FACET_VOXELS) + along * crossings["step"][:, None]
    terms = np.empty(len(crossings), _FACET_SUM)
    terms["cube"] = np.ravel_multi_index(tuple(indices.T // FACET_VOXELS), tuple(voxels.bins))
    terms["pair"] = _packed(np.minimum(here, there), np.maximum(here, there))
    terms["count"] = 1
    terms["offsets"], terms["squares"] = offsets, offsets[:, :, None] * offsets[:, None]
    terms["faces"] = along * np.sign(there - here)[:, None]
    return terms


def _added_up(terms: np.ndarray) -> np.ndarray:
    """Add up _FACET_SUM rows, so that one is left for each cube and pair of grains."""
    terms = terms.take(np.lexsort([terms["cube"], terms["pair"]]))
    is_first = np.ones(len(terms), bool)
    is_first[1:] = (np.diff(terms["cube"]) != 0) | (np.diff(terms["pair"]) != 0)
    sums, groups = terms[is_first], np.cumsum(is_first) - 1
    for name in ("count", "offsets", "squares", "faces"):
        sums[name] = group_sum(terms[name], groups, len(sums))
    return sums


def _fit_facets(sums: np.ndarray, voxels: Voxels) -> np.ndarray:
    """Return a FACET row for each _FACET_SUM row.

    The faces of the voxels are added as vectors, so that a slanting boundary does not get the area of a staircase. The
    normal is that vector, less what lies along the plane in which the crossings spread.
    """
    edges, counts = voxels.edges, sums["count"][:, None]
    means = sums["offsets"] / (_STEPS * counts)
    covariances = sums["squares"] / (_STEPS**2 * counts[..., None]) - means[:, :, None] * means[:, None]
    spreads = edges.T @ (covariances + FACET_ROUGHNESS**2 * np.eye(3)) @ edges  # Å²
    faces = sums["faces"] @ np.linalg.inv(edges).T * abs(np.linalg.det(edges))  # Å²
    normals = unit(np.linalg.solve(spreads, faces[..., None])[..., 0])
    corners = FACET_VOXELS * np.column_stack(np.unravel_index(sums["cube"], tuple(voxels.bins)))
    facets = np.zeros(len(sums), FACET)
    facets["grains"] = _unpacked(sums["pair"])
    facets["centre"] = voxels.box.wrap(voxels.box.origin + (corners + means + 0.5) @ edges)
    facets["normal"], facets["area"] = normals, (faces * normals).sum(axis=1)
    return facets
