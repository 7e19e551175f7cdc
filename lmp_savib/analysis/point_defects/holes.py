"""Tells which empty sites are open, by matching them with the empty spheres that the ranks have found."""

import numpy as np

from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within

from .thresholds import OWN_HOLE


def match_holes(holes: np.ndarray, empty_sites: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Give each hole to the nearest empty site in reach. A site that gets several keeps only the nearest.

    ``holes`` (H, 3) and ``empty_sites`` (S, 3) are in Å. Return (S,) which sites have a hole, and (H,) which holes have
    no site.
    """
    site_of_hole = nearest_within(lattice.box, holes, empty_sites, OWN_HOLE * lattice.spacing)
    near = np.flatnonzero(site_of_hole >= 0)
    squared_gaps = np.square(lattice.box.shortest(holes[near] - empty_sites[site_of_hole[near]])).sum(axis=1)
    near = near[np.argsort(squared_gaps.round(6), kind="stable")]  # rounded, so that noise does not break a tie
    taken, nearest = np.unique(site_of_hole[near], return_index=True)
    has_hole, has_no_site = np.zeros(len(empty_sites), bool), np.ones(len(holes), bool)
    has_hole[taken] = True
    has_no_site[near[nearest]] = False
    return has_hole, has_no_site
