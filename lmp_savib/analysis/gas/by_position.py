"""Tells gas atoms and compounds by where the atoms lie, for when names and masses do not tell."""

import numpy as np

from lmp_savib.analysis.occupancy.gather import gather_sites
from lmp_savib.analysis.occupancy.grid import Grid
from lmp_savib.analysis.occupancy.irregular import is_beyond
from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.analysis.occupancy.shell import Shell
from lmp_savib.core.lattice import Lattice

from .thresholds import ATOMS_COMPARED_ON_SITE, CLOSEST_METAL, ORDERED_HOLES


def types_sharing_sites(occupancy: Occupancy) -> np.ndarray:
    """Return the type of each atom that shares one of this rank's sites with another."""
    return occupancy.irregular["type"][occupancy.irregular["shared"]]


def types_off_sites(occupancy: Occupancy) -> np.ndarray:
    """Return the type of each atom that shares one of this rank's sites, or is displaced from it."""
    irregular = occupancy.irregular
    return irregular["type"][irregular["shared"] | _are_displaced(irregular, occupancy)]


def types_between_sites(occupancy: Occupancy, candidates: list[int]) -> np.ndarray:
    """Return on the crystal's root the type of each atom that lies as gas does. Collective on the crystal's ranks.

    Such an atom is displaced, and is closer to another atom of its site than two metal atoms can be. Yet no metal atom
    on that site or a neighbouring one is displaced. Here all types but the ``candidates`` count as metal. Other ranks
    get an empty array.
    """
    sites = gather_sites(occupancy, occupancy.ranks)
    if not len(sites):
        return sites["type"]
    lattice = occupancy.lattice
    distinct, site_of_row = np.unique(np.column_stack([sites["cell"], sites["basis"]]), axis=0, return_inverse=True)
    site_of_row = site_of_row.ravel()
    is_displaced = _are_displaced(sites, occupancy)

    has_pushed_metal = np.zeros(len(distinct) + 1, bool)  # the last entry stands for a site that is not marked
    has_pushed_metal[site_of_row[is_displaced & ~np.isin(sites["type"], candidates)]] = True
    around = Shell.of(lattice).neighbours(distinct[:, :3], distinct[:, 3], len(distinct), Grid.over(lattice))
    is_near_pushed_metal = (has_pushed_metal[:-1] | has_pushed_metal[around].any(axis=1))[site_of_row]
    return sites["type"][is_displaced & ~is_near_pushed_metal & _are_crowded(sites, site_of_row, lattice)]


def has_ordered_holes(occupancy: Occupancy) -> bool:
    """Return whether very many sites are empty, with no other empty one beside them. Collective.

    That shows a compound such as UO2 or CaF2, which fits a metal's lattice with part of the sites empty.
    """
    ranks, lattice = occupancy.ranks, occupancy.lattice
    if ranks.total(len(occupancy.empty)) <= ORDERED_HOLES * occupancy.atoms:
        return False
    sites = gather_sites(occupancy, ranks)
    lone = 0
    if len(holes := sites[sites["type"] == 0]):
        around = Shell.of(lattice).neighbours(holes["cell"], holes["basis"], len(holes), Grid.over(lattice))
        lone = int(np.count_nonzero((around < 0).all(axis=1)))
    return ranks.broadcast(lone) > ORDERED_HOLES * occupancy.atoms


def _are_displaced(rows: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return whether the atom of each IRREGULAR or SITES row is further from its site than the user's threshold."""
    return is_beyond(rows, occupancy.threshold * occupancy.lattice.spacing)


def _are_crowded(sites: np.ndarray, site_of_row: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return whether the atom of each stored SITES row is within CLOSEST_METAL of another on the same site."""
    is_crowded = np.zeros(len(sites), bool)
    for apart in range(1, ATOMS_COMPARED_ON_SITE + 1):  # the rows of one site are adjacent
        gaps = np.linalg.norm(sites["offset"][apart:] - sites["offset"][:-apart], axis=1)
        is_close = (site_of_row[apart:] == site_of_row[:-apart]) & (gaps < CLOSEST_METAL * lattice.spacing)
        is_crowded[apart:] |= is_close
        is_crowded[:-apart] |= is_close
    return is_crowded
