"""A periodic box that no line spans has a fixed number of sites, so its net count is the same on any lattice."""

import numpy as np

from lmp_savib.analysis.occupancy.positions import share_next_site
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.ranks import Ranks


def lost_defects(sites: np.ndarray, moved_sites: np.ndarray, occupancy: Occupancy, ranks: Ranks) -> int:
    """Collective. Return on the root by how many defects the stored ``sites`` and ``moved_sites`` miss that count."""
    rigid_vacancies, rigid_interstitials = ranks.sum(
        np.array([len(occupancy.empty), np.count_nonzero(occupancy.irregular["next"] < 0)])
    )
    excess = moved_sites["excess"].astype(np.int64)
    vacancies = np.count_nonzero(sites["type"] == 0) - excess[excess < 0].sum()
    interstitials = np.count_nonzero(share_next_site(sites)) + excess[excess > 0].sum()
    return int(abs((rigid_vacancies - rigid_interstitials) - (vacancies - interstitials)))
