"""This module makes a map of the grains, from nuclei or from an earlier map.

A grain may have several nuclei, and a defect may have one of its own. So after the growth, touching grains with one
lattice are merged, and grains that are too small are dropped. The rest are grown again, until all of them stay.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.components import label
from lmp_savib.core.orientations import angles_between, scales_of
from lmp_savib.core.thresholds import LINK_ANGLE

from .binning import Binned
from .boundaries import Boundaries, find_boundaries, skins_of, touching_pairs
from .growth import Growth, fill, grow
from .nuclei import Crystallite
from .shapes import GrainSums, refined, sum_grains
from .thresholds import LEAST_CORE, LEAST_OTHER_METAL, SAME_SPACING, SOLID_ORDER
from .voxels import NONE, Voxels


class GrainMap(NamedTuple):
    """A map gives every voxel in the box to a grain. A grain's *label* is its index in ``crystallites``."""

    grains: np.ndarray  # (V,) each voxel's label, also where no lattice fits; NONE only beyond an open face
    crystallites: list[Crystallite]  # the grains' refined lattices
    growth: Growth
    sums: GrainSums
    boundaries: Boundaries


def map_grains(
    starts: np.ndarray, crystallites: list[Crystallite], binned: Binned, voxels: Voxels, *, pinned: bool
) -> GrainMap | None:
    """Grow a map from the field ``starts``, or return None if fewer than two grains are left. Collective.

    If ``pinned``, a voxel keeps the grain that it starts with even where that is bent too far to reflect.
    """
    while len(crystallites) > 1:
        found = _grow_once(starts, crystallites, binned, voxels, pinned)
        cores = _core_sizes(found, voxels)
        targets = voxels.ranks.broadcast(_merge_targets(found.crystallites, cores, found.boundaries.facets))
        kept = np.flatnonzero(targets == np.arange(len(targets)))
        if len(kept) == len(targets):
            return found
        new_labels = np.where(targets == NONE, NONE, np.searchsorted(kept, targets))
        starts, crystallites = relabelled(starts, new_labels), [found.crystallites[grain] for grain in kept]
    return None


def relabelled(grains: np.ndarray, new_labels: np.ndarray) -> np.ndarray:
    """Return the field ``grains`` with each label replaced by its entry in ``new_labels`` (G,). NONE stays NONE."""
    return np.append(new_labels, NONE).astype(np.int32)[grains]


def _grow_once(
    starts: np.ndarray, crystallites: list[Crystallite], binned: Binned, voxels: Voxels, pinned: bool
) -> GrainMap:
    """Grow the grains until they fill the box, refine their lattices, and find their boundaries. Collective.

    The arguments are those of ``map_grains``.
    """
    growth = grow(starts, crystallites, binned.contents, voxels)
    grains = np.where(pinned & (growth.grains == NONE), starts, growth.grains)
    fill(grains, voxels)
    sums = sum_grains(grains, growth, binned.contents.counts, len(crystallites), voxels)
    crystallites = refined(crystallites, sums, voxels)
    return GrainMap(grains, crystallites, growth, sums, find_boundaries(grains, growth, binned.is_sparse, voxels))


def _core_sizes(found: GrainMap, voxels: Voxels) -> np.ndarray:
    """Return (G,) the number of solid voxels under each grain's skin. Collective."""
    skins = skins_of(found.crystallites, found.boundaries)
    in_core = voxels.is_own & (found.growth.order >= SOLID_ORDER) & (found.boundaries.depths > skins[found.grains])
    return voxels.ranks.sum(np.bincount(found.grains[in_core], minlength=len(skins)))


def _merge_targets(crystallites: list[Crystallite], cores: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Return (G,) the grain that each one is merged into: itself if it stays, and NONE if it is dropped.

    Touching grains with nearly one lattice merge into the one with the largest of the ``cores`` (G,). Only the root
    has the ``facets``, and so only its result is valid.
    """
    pairs, _ = touching_pairs(facets)
    vectors, structures = np.array([each.vectors for each in crystallites]), [each.structure for each in crystallites]
    is_parallel = angles_between(structures, vectors, pairs) < LINK_ANGLE
    is_alike = is_parallel & (np.ptp(scales_of(vectors)[pairs], axis=1) < SAME_SPACING)
    by_size = np.argsort(-cores, kind="stable")
    size_order = np.argsort(by_size)  # 0 for the largest, so that it is the first node of its component
    first_of_group = label(len(cores), size_order[pairs[is_alike]])
    targets = by_size[first_of_group[size_order]]
    if is_alike.any():  # the parts of a grain share out its voxels, so sizes are judged only once it is whole
        return targets
    least = np.full(len(cores), LEAST_CORE)
    smaller_of_parallel = by_size[size_order[pairs[is_parallel]].max(axis=1)]
    least[smaller_of_parallel] = LEAST_OTHER_METAL
    return np.where(cores >= least, targets, NONE)
