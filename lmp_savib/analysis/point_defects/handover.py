"""Which defects are counted on the straightened lattice, and which beside the slip.

A cluster goes one way as a whole, and so does a closed line with all the clusters that it touches.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.circuits import Circuits
from lmp_savib.analysis.occupancy.shell import Shell
from lmp_savib.analysis.occupancy.thresholds import VACANCY_REACH
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy, is_beyond
from lmp_savib.core.components import label, links_within
from lmp_savib.core.neighbours import nearest_within

from .candidates import Troubles
from .thresholds import PATCH_CORE
from .zone import Zone


class Handover(NamedTuple):
    groups: np.ndarray  # for each SITES row the cluster whose defect or core it is, or -1
    is_kept: np.ndarray  # for each SITES row, whether it stays on the straightened lattice
    is_local: np.ndarray  # for each trouble, whether it is counted beside the slip


def hand_over(sites: np.ndarray, zone: Zone, troubles: Troubles, circuits: Circuits, occupancy: Occupancy) -> Handover:
    """``sites`` are the SITES rows outside the zone."""
    lattice, grid = occupancy.lattice, occupancy.grid
    numbers = grid.site_numbers(sites["cell"], sites["basis"])
    _, first, site_of, rows = np.unique(numbers, return_index=True, return_inverse=True, return_counts=True)
    is_core = (rows > 1) | (sites["type"][first] == 0) | is_beyond(sites, PATCH_CORE * lattice.spacing)[first]
    cores, count = sites.take(first[is_core]), int(is_core.sum())
    places = lattice.positions(sites["cell"], sites["basis"])
    is_beside = zone.touches(places)

    # The nodes of a graph: the cores, the troubles, and last the zone itself.
    around = Shell.of(lattice).neighbours(cores["cell"], cores["basis"], count, grid)
    hosts = nearest_within(lattice.box, troubles.positions, places[first[is_core]], VACANCY_REACH * lattice.spacing)
    is_in_zone = np.where(hosts < 0, zone.touches(troubles.positions), zone.holds(troubles.positions))
    slipped, the_zone = np.flatnonzero(np.append(is_beside[first[is_core]], is_in_zone)), count + len(hosts)
    links = (
        np.column_stack([np.nonzero(around >= 0)[0], around[around >= 0]]),
        np.column_stack([count + np.arange(len(hosts)), hosts])[hosts >= 0],
        count + links_within(circuits.owners),
        np.column_stack([slipped, np.full(len(slipped), the_zone)]),
    )
    groups = label(the_zone + 1, np.vstack(links))
    of_site = np.full(len(first), -1)
    of_site[is_core] = groups[:count]
    is_kept = (of_site[site_of] != groups[the_zone]) & ~is_beside
    return Handover(of_site[site_of], is_kept, groups[count:the_zone] == groups[the_zone])
