"""This module checks whether a box that was taken for a single crystal holds another grain.

Such a grain shows as a region whose atoms are off their sites, or as a melt. A few points are picked there, a local
lattice is fitted at each, and these are compared with the crystal's. That costs far less than a search for grains.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.lattice.environments import gather_environments
from lmp_savib.analysis.lattice.local import KINDS, NO_CRYSTAL, each_lattice
from lmp_savib.analysis.occupancy.seeds import Seeds
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.orientations import misorientations, rotations_of, scales_of
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.thresholds import GRAIN_ANGLE

from .thresholds import (
    DEEP_SEED_SHARE,
    EXAMINED_ATOM_VOLUME,
    LEAST_DEEP_SEEDS,
    LEAST_FOREIGN,
    LEAST_RESPACED,
    MOST_EXAMINED_POINTS,
    SAME_SPACING,
)

_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


class Examined(NamedTuple):
    """This is what the P environments at some points show, on the root. Points in vacuum or at a surface have none."""

    points: np.ndarray  # (P,) the row of the point that each is for
    is_foreign: np.ndarray  # (P,) whether it is crystal of another structure, or at a high angle
    scales: np.ndarray  # the logarithm of the cell's size, only for those that have the lattice's own structure


def deep_seeds(seeds: Seeds, occupancy: Occupancy, ranks: Ranks) -> np.ndarray:
    """Return a few points (N, 3) in Å amid atoms that are off their sites, or none if such are rare. Collective."""
    least = max(LEAST_DEEP_SEEDS, DEEP_SEED_SHARE * occupancy.atoms)
    if seeds.total < least or ranks.total(len(seeds.deep)) < least:
        return np.zeros((0, 3))
    own = _pick_by_hash(occupancy.grid.site_numbers(*occupancy.subgrid.sites(seeds.deep)))
    return occupancy.positions(_pick_by_hash(np.concatenate(ranks.all_gather(own))))


def middles_of(melts: np.ndarray, ranks: Ranks) -> np.ndarray:
    """Return a few points (N, 3) in Å in the root's melts, since a small grain may look like a melt. Collective."""
    return ranks.broadcast(melts["centre"][_pick_by_hash(np.arange(len(melts)))].astype(float))


def examine_points(points: np.ndarray, occupancy: Occupancy, lattice_types: tuple[int, ...] | None) -> Examined:
    """Fit a lattice at each of up to 128 ``points`` (N, 3) of the straightened crystal, in Å. Collective."""
    lattice = occupancy.lattice
    atom_volume = EXAMINED_ATOM_VOLUME * lattice.site_volume
    environments = gather_environments(
        occupancy.real_atoms, occupancy.real(points), atom_volume, lattice_types, occupancy.ranks
    )
    kinds, vectors = each_lattice(environments.bonds, None)
    is_ours, is_foreign = kinds == KINDS.index(lattice.structure), kinds != NO_CRYSTAL
    reference, rotations = (rotations_of(each, lattice.structure) for each in (lattice.vectors, vectors[is_ours]))
    is_foreign[is_ours] = misorientations(reference, rotations, lattice.structure) > GRAIN_ANGLE
    return Examined(environments.points, is_foreign, scales_of(vectors[is_ours]))


def hold_other_grain(
    points: np.ndarray, occupancy: Occupancy, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> bool:
    """Return whether the ``points`` (N, 3) hold crystal of another structure, metal or orientation. Collective."""
    if not len(points):
        return False
    _, is_foreign, scales = examine_points(points, occupancy, lattice_types)
    own = scales_of(occupancy.lattice.vectors)
    # The crystal's own lattice may be the mean of two metals, so the fits are compared with each other too.
    is_other_metal = abs(scales - np.median(np.append(scales, own))) > SAME_SPACING
    is_other_metal |= abs(scales - own) > SAME_SPACING
    return ranks.broadcast(bool(is_foreign.sum() >= LEAST_FOREIGN or is_other_metal.sum() >= LEAST_RESPACED))


def _pick_by_hash(numbers: np.ndarray) -> np.ndarray:
    """Pick up to MOST_EXAMINED_POINTS of the ``numbers`` by a hash, so that their order has no effect. Sort them."""
    if len(numbers) > MOST_EXAMINED_POINTS:
        hashes = numbers.astype(np.uint64) * _HASH_FACTOR
        numbers = numbers[np.argpartition(hashes, MOST_EXAMINED_POINTS)[:MOST_EXAMINED_POINTS]]
    return np.sort(numbers)
