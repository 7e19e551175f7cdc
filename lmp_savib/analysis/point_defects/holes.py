"""Which empty sites are open: the ranks have found an empty sphere there that an atom would fit into."""

import numpy as np

from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within

from .thresholds import OWN_HOLE


def match_holes(holes: np.ndarray, empty_sites: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Give each hole to the nearest empty site, and each site only one. Both are (N, 3) Å.

    Return which sites have a hole, and which holes have no site.
    """
    site = nearest_within(lattice.box, holes, empty_sites, OWN_HOLE * lattice.spacing)
    near = np.flatnonzero(site >= 0)
    gaps = np.square(lattice.box.shortest(holes[near] - empty_sites[site[near]])).sum(axis=1)
    near = near[np.argsort(gaps.round(6), kind="stable")]
    taken, first = np.unique(site[near], return_index=True)
    has_hole, is_left = np.zeros(len(empty_sites), bool), np.ones(len(holes), bool)
    has_hole[taken], is_left[near[first]] = True, False
    return has_hole, is_left
