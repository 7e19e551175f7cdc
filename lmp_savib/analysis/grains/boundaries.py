"""Where the grains meet. A boundary crosses the way between two voxels where their lattices reflect equally well."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import Matrix, as_matrix, minus, squared, turned
from lmp_savib.core.groups import group_sum
from lmp_savib.core.lattice import unit

from . import thresholds
from .growth import Claims
from .nuclei import NONE, Crystallite
from .voxels import HALO, Voxels

STEPS = 1024  # into which the way between two voxels is divided, so that sums are whole numbers
LEAST_LEAD = 0.02  # so that a boundary passes halfway between two voxels that no lattice claims
ROUGHNESS = 0.15  # voxels by which crossings scatter about a flat boundary
FACET = np.dtype([("grains", "i4", 2), ("centre", "f8", 3), ("normal", "f8", 3), ("area", "f8")])
_CROSSING = np.dtype([("voxel", "i8"), ("axis", "i8"), ("step", "i8")])  # towards the next voxel along that axis
_TALLY = np.dtype(
    [
        ("cell", "i8"),
        ("pair", "i8"),
        ("count", "i8"),
        ("places", "i8", 3),
        ("squares", "i8", (3, 3)),
        ("faces", "i8", 3),
    ]
)


class Boundaries(NamedTuple):
    depths: np.ndarray  # a field: Å from the middle of a voxel to the nearest boundary, up to ``deepest``
    deepest: float
    facets: np.ndarray  # FACET rows on the root, with the lower of their grains first


def find_boundaries(grains: np.ndarray, claims: Claims, is_sparse: np.ndarray, voxels: Voxels) -> Boundaries:
    """Collective. ``grains`` is the field of the claims, filled."""
    crossings = _crossings(grains, claims.lead, voxels.shape)
    deepest = float(HALO * (voxels.box.widths / voxels.bins).min())
    depths = _depths(crossings, voxels.shape, as_matrix(voxels.edges), deepest)
    voxels.refresh(depths)
    crossings = crossings[voxels.is_own[crossings["voxel"]]]
    beyond = crossings["voxel"] + voxels.strides[crossings["axis"]]
    crossings = crossings[~(is_sparse[crossings["voxel"]] | is_sparse[beyond])]
    return Boundaries(depths, deepest, _facets(crossings, grains, voxels))


def touching_pairs(facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (P, 2) of grains that FACET rows lie between, with the lower first; and each facet's pair."""
    lower, higher = np.sort(facets["grains"], axis=1).astype(np.int64).T
    codes, pair_of_facet = np.unique(lower << 32 | higher, return_inverse=True)
    return _unpacked(codes), pair_of_facet


def _unpacked(codes: np.ndarray) -> np.ndarray:
    """Two grains are packed into one number, which sorts faster than a row does."""
    return np.column_stack([codes >> 32, codes & 0xFFFFFFFF])


def skins_of(crystallites: list[Crystallite], boundaries: Boundaries) -> np.ndarray:
    """(G,) Å. Beside a metal with far smaller atoms, the voxels set the limit."""
    spacings = np.linalg.norm([each.vectors[:2] for each in crystallites], axis=2).mean(axis=1)
    return np.minimum(thresholds.SKIN * spacings, 0.9 * boundaries.deepest)


@kernel
def _crossings(grains: np.ndarray, lead: np.ndarray, shape: np.ndarray) -> np.ndarray:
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
                        found[used].step, used = np.rint(STEPS * here / (here + there)), used + 1
                voxel += 1
    return found[:used]


@kernel
def _depths(crossings: np.ndarray, shape: np.ndarray, edges: Matrix, deepest: float) -> np.ndarray:
    squares = np.full(shape.prod(), deepest**2, np.float32)
    for crossing in crossings:
        line, k = divmod(crossing.voxel, shape[2])
        i, j = divmod(line, shape[1])
        along, axis = crossing.step / STEPS, crossing.axis
        point = along * (axis == 0), along * (axis == 1), along * (axis == 2)
        for a in range(max(1 - HALO, -i), min(HALO + (axis == 0), shape[0] - i)):
            for b in range(max(1 - HALO, -j), min(HALO + (axis == 1), shape[1] - j)):
                for c in range(max(1 - HALO, -k), min(HALO + (axis == 2), shape[2] - k)):
                    other = np.uint64(crossing.voxel + (a * shape[1] + b) * shape[2] + c)
                    square = squared(turned(minus((float(a), float(b), float(c)), point), edges))
                    squares[other] = min(squares[other], np.float32(square))
    return np.sqrt(squares)


def _facets(crossings: np.ndarray, grains: np.ndarray, voxels: Voxels) -> np.ndarray:
    """Collective. The faces of the voxels are added as vectors, so that a slanting boundary is no staircase."""
    places, along = voxels.places(crossings["voxel"]), np.eye(3, dtype=np.int64)[crossings["axis"]]
    here, there = grains[crossings["voxel"]].astype(np.int64), grains[crossings["voxel"] + along @ voxels.strides]
    tallies = np.ones(len(crossings), _TALLY)
    tallies["cell"] = np.ravel_multi_index(tuple(places.T // thresholds.FACET_VOXELS), tuple(voxels.bins))
    tallies["pair"] = np.minimum(here, there) << 32 | np.maximum(here, there)
    within = STEPS * (places % thresholds.FACET_VOXELS) + along * crossings["step"][:, None]
    tallies["places"], tallies["squares"] = within, within[:, :, None] * within[:, None]
    tallies["faces"] = along * np.sign(there - here)[:, None]
    tallies = _added_up(tallies)
    if voxels.ranks.size > 1:
        tallies = _added_up(voxels.ranks.gather(tallies))
    return _flat(tallies[tallies["faces"].any(axis=1)], voxels)


def _flat(tallies: np.ndarray, voxels: Voxels) -> np.ndarray:
    """FACET rows. The normal is that of the faces, less what lies along the plane of the crossings."""
    edges, counts = voxels.edges, tallies["count"][:, None]
    middles = tallies["places"] / (STEPS * counts)
    spreads = tallies["squares"] / (STEPS**2 * counts[..., None]) - middles[:, :, None] * middles[:, None]
    faces = tallies["faces"] @ np.linalg.inv(edges).T * abs(np.linalg.det(edges))
    normals = unit(np.linalg.solve(edges.T @ (spreads + ROUGHNESS**2 * np.eye(3)) @ edges, faces[..., None])[..., 0])
    corners = thresholds.FACET_VOXELS * np.column_stack(np.unravel_index(tallies["cell"], tuple(voxels.bins)))
    facets = np.zeros(len(tallies), FACET)
    facets["grains"] = _unpacked(tallies["pair"])
    facets["centre"] = voxels.box.wrap(voxels.box.origin + (corners + middles + 0.5) @ edges)
    facets["normal"], facets["area"] = normals, (faces * normals).sum(axis=1)
    return facets


def _added_up(tallies: np.ndarray) -> np.ndarray:
    """A row for each cell and pair of grains."""
    tallies = tallies.take(np.lexsort([tallies["cell"], tallies["pair"]]))
    is_first = np.ones(len(tallies), bool)
    is_first[1:] = (np.diff(tallies["cell"]) != 0) | (np.diff(tallies["pair"]) != 0)
    sums, groups = tallies[is_first], np.cumsum(is_first) - 1
    for name in ("count", "places", "squares", "faces"):
        sums[name] = group_sum(tallies[name], groups, len(sums))
    return sums
