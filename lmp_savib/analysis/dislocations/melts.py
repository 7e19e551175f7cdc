"""Turns the disordered sites into melts, and describes each melt by the cubes that it fills.

A melt may fill the box, so its sites stay on the ranks. The root gets only a row for each region and each cube.
"""

import numpy as np

from lmp_savib.analysis.occupancy.seeds import vote
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.components import Components, components
from lmp_savib.core.groups import group_mean
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame.line_tables import MELTS

from . import thresholds
from .disorder import COLLIDING, FOREIGN, KINDS, MOLTEN
from .melt_regions import LEAST_SITES_OF_KIND, cube_centres, cubes_of_regions, keys_of, owners_of_sites, touching_links


def find_melts(sites: np.ndarray, occupancy: Occupancy) -> tuple[np.ndarray, np.ndarray]:
    """Join all ranks' DISORDERED_SITE rows into melts. Collective.

    Return on the root the MELTS rows, and the centres (N, 3) in Å of the cubes that FOREIGN regions fill. Without
    velocities no melt counts as frozen.
    """
    ranks, lattice = occupancy.ranks, occupancy.lattice
    counts = ranks.sum(np.bincount(sites["kind"], minlength=KINDS))
    if not (counts >= LEAST_SITES_OF_KIND).any():
        return MELTS.empty(), np.zeros((0, 3))
    if counts.sum() < thresholds.FEW_DISORDERED_SITES:
        sites, ranks = ranks.gather(sites), Ranks()
    elif ranks.size > 1:
        sites = ranks.exchange(sites, owners_of_sites(sites["site"], occupancy))
    sites = sites.take(np.unique(keys_of(sites), return_index=True)[1])  # blocks overlap, so some were found twice

    colliding, others = sites[sites["kind"] == COLLIDING], sites[sites["kind"] != COLLIDING]
    cubes, in_regions = cubes_of_regions(others, touching_links(others, occupancy), occupancy, ranks)
    is_foreign = cubes["region"] % KINDS == FOREIGN
    foreign = cube_centres(cubes[is_foreign], lattice.box)
    in_melts = in_regions[in_regions["kind"] != FOREIGN]
    liquid_sites = _count_liquid_sites(in_melts["site"][in_melts["kind"] == MOLTEN], occupancy)

    colliding = ranks.gather(colliding[~np.isin(colliding["site"], in_melts["site"])])
    cubes = np.append(cubes[~is_foreign], _cubes_of_collisions(colliding, occupancy))
    return _melt_rows(cubes, liquid_sites, lattice) if len(cubes) else MELTS.empty(), foreign


def _count_liquid_sites(molten: np.ndarray, occupancy: Occupancy) -> int:
    """Count the ``molten`` sites (N,) of all ranks, together with those that touch them. Collective.

    A site is MOLTEN only if all that touch it have no order either, so the liquid reaches one step further.
    """
    ranks, subgrid = occupancy.ranks, occupancy.subgrid
    own = ranks.exchange(molten, owners_of_sites(molten, occupancy))
    slots = subgrid.slots(*occupancy.grid.numbered_sites(own))
    votes = np.zeros(subgrid.slot_count + 1, np.uint8)  # the last entry takes those for other ranks
    vote(slots[slots >= 0], votes, occupancy, ranks)
    return ranks.total(np.count_nonzero(votes[:-1]))


def _cubes_of_collisions(colliding: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return the cubes of the regions that COLLIDING sites form. These need not touch, but may be a cube apart."""
    places, reach = occupancy.positions(colliding["site"]), thresholds.MELT_CUBE * occupancy.lattice.spacing
    links = np.column_stack(periodic_pairs(occupancy.lattice.box, places, places, reach))
    return cubes_of_regions(colliding, links, occupancy, Ranks())[0]


def _melt_rows(cubes: np.ndarray, liquid_sites: int, lattice: Lattice) -> np.ndarray:
    """Return a MELTS row for each cube. Cubes that touch are one melt, and all share the volume of the liquid."""
    centres = cube_centres(cubes, lattice.box)
    melt = join_cubes(centres, lattice).labels
    kelvin = np.bincount(melt, cubes["kelvin"]) / np.bincount(melt, cubes["sites"])
    volumes = cubes["molten"] / max(cubes["molten"].sum(), 1) * liquid_sites * lattice.site_volume
    is_frozen = kelvin[melt] < thresholds.FROZEN_KELVIN  # False where the temperature is NaN
    return MELTS.build(len(centres), melt=melt, centre=centres, frozen=is_frozen, volume=volumes)


def join_cubes(centres: np.ndarray, lattice: Lattice) -> Components:
    """Return the melts that touching cubes form, given the cubes' ``centres`` (N, 3) in Å."""
    edge = thresholds.MELT_CUBE * lattice.spacing
    touching = np.column_stack(periodic_pairs(lattice.box, centres, centres, thresholds.MELT_CUBE_LINK * edge))
    return components(lattice.box.fractions(centres), touching)


def melt_balls(melts: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres (M, 3) and radii (M,), in Å, of a ball about each melt and the crystal that it disturbs."""
    cubes = melts["centre"].astype(float)
    _, first, melt = np.unique(melts["melt"], return_index=True, return_inverse=True)
    offsets = lattice.box.shortest(cubes - cubes[first[melt]])
    middles = group_mean(offsets, np.ones(len(melt)), melt, len(first))
    radii = np.zeros(len(first))
    np.maximum.at(radii, melt, np.linalg.norm(offsets - middles[melt], axis=1))
    return cubes[first] + middles, radii + thresholds.MELT_REACH * lattice.spacing


def shock_balls(melts: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return a ball about each hot melt, as far out as its shock wave pushes rows of atoms as a loop does.

    The centres (M, 3) and the radii (M,) are in Å.
    """
    centres, radii = melt_balls(melts[~melts["frozen"]], lattice)
    return centres, thresholds.SHOCK_REACH * radii
