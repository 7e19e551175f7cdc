"""Whether a box that was taken for a single crystal holds another grain. That shows as a region off the lattice."""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.lattice.environments import gather_environments
from lmp_savib.analysis.lattice.local import KINDS, NO_CRYSTAL, each_lattice
from lmp_savib.analysis.occupancy.seeds import Seeds
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.orientations import misorientations, rotations_of, scales_of
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.thresholds import GRAIN_ANGLE

from .thresholds import LEAST_FOREIGN, LEAST_RESPACED, LEAST_SUSPECTS, SAME_SPACING, SUSPECT_SHARE, SUSPECTS_PROBED

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


def deep_seeds(seeds: Seeds, occupancy: Occupancy, ranks: Ranks) -> np.ndarray:
    """Collective. (N, 3) a few points amid atoms that are off their sites, if there are many such."""
    least = max(LEAST_SUSPECTS, SUSPECT_SHARE * occupancy.atoms)
    if seeds.total < least or ranks.total(len(seeds.deep)) < least:
        return np.zeros((0, 3))
    own = _drawn(occupancy.grid.site_numbers(*occupancy.subgrid.sites(seeds.deep)))
    return occupancy.positions(_drawn(np.concatenate(ranks.all_gather(own))))


def middles_of(melts: np.ndarray, ranks: Ranks) -> np.ndarray:
    """Collective. (N, 3) a few points in the root's melts. To the rigid lattice a small grain looks like one."""
    return ranks.broadcast(melts["centre"][_drawn(np.arange(len(melts)))].astype(float))


class Probed(NamedTuple):
    """What the probes about some points show, on the root. Points in vacuum or at a surface have none."""

    points: np.ndarray  # (P,) the point that each is for
    is_foreign: np.ndarray  # (P,) it is crystal of another structure, or at a high angle
    scales: np.ndarray  # of those that have the lattice's own structure


def examine_points(points: np.ndarray, occupancy: Occupancy, lattice_types: tuple[int, ...] | None) -> Probed:
    """Collective. Fit a lattice about each of up to 128 points of the straightened crystal."""
    lattice = occupancy.lattice
    probes = gather_environments(
        occupancy.real_atoms, occupancy.real(points), 1.5 * lattice.site_volume, lattice_types, occupancy.ranks
    )
    kinds, vectors = each_lattice(probes.bonds, None)
    is_ours, is_foreign = kinds == KINDS.index(lattice.structure), kinds != NO_CRYSTAL
    reference, rotations = (rotations_of(each, lattice.structure) for each in (lattice.vectors, vectors[is_ours]))
    is_foreign[is_ours] = misorientations(reference, rotations, lattice.structure) > GRAIN_ANGLE
    return Probed(probes.points, is_foreign, scales_of(vectors[is_ours]))


def hold_other_grain(
    points: np.ndarray, occupancy: Occupancy, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> bool:
    """Collective. Whether there is crystal of another structure or metal, or at a high angle, at some points."""
    if not len(points):
        return False
    _, is_foreign, scales = examine_points(points, occupancy, lattice_types)
    own = scales_of(occupancy.lattice.vectors)  # it may be the mean of two metals
    is_other_metal = abs(scales - np.median(np.append(scales, own))) > SAME_SPACING
    is_other_metal |= abs(scales - own) > SAME_SPACING
    return ranks.broadcast(bool(is_foreign.sum() >= LEAST_FOREIGN or is_other_metal.sum() >= LEAST_RESPACED))


def _drawn(numbers: np.ndarray) -> np.ndarray:
    """Some, by their values alone."""
    keys = numbers.astype(np.uint64) * _SCRAMBLE
    few = np.argpartition(keys, SUSPECTS_PROBED)[:SUSPECTS_PROBED] if len(keys) > SUSPECTS_PROBED else slice(None)
    return np.sort(numbers[few])
