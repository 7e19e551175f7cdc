"""Checks the local counts against the net number of defects.

A periodic box that no line spans has a fixed number of sites, so its vacancies minus its interstitials must be the same
on any lattice.
"""

import numpy as np

from lmp_savib.analysis.occupancy.positions import share_next_site
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.ranks import Ranks


def lost_defects(sites: np.ndarray, moved_sites: np.ndarray, occupancy: Occupancy, ranks: Ranks) -> int:
    """Return on the root by how much the stored SITES and MOVED_SITES rows miss the rigid net count. Collective."""
    own_counts = np.array([len(occupancy.empty), np.count_nonzero(occupancy.irregular["next"] < 0)])
    rigid_vacancies, rigid_interstitials = ranks.sum(own_counts)
    excess = moved_sites["excess"].astype(np.int64)
    vacancies = np.count_nonzero(sites["type"] == 0) - excess[excess < 0].sum()
    interstitials = np.count_nonzero(share_next_site(sites)) + excess[excess > 0].sum()
    return int(abs((rigid_vacancies - rigid_interstitials) - (vacancies - interstitials)))
