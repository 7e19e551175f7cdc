"""Decides which defects are counted on the straightened lattice, and which on local lattices beside the slip.

A cluster goes one way as a whole, and so does a closed line with all the clusters that it touches. To that end the
cluster cores, the candidates and the zone of slip are the nodes of one graph. What is joined to the zone goes local.
A *cluster core* is a site that is empty or shared, or whose atom is far off it.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.circuits import Circuits
from lmp_savib.analysis.occupancy.shell import Shell
from lmp_savib.analysis.occupancy.thresholds import VACANCY_REACH
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy, is_beyond
from lmp_savib.core.components import label, links_within
from lmp_savib.core.neighbours import nearest_within

from .candidates import Candidates
from .thresholds import PATCH_CORE
from .zone import Zone


class Handover(NamedTuple):
    """A handover says on which lattice each of S marked sites and N candidates is counted."""

    groups: np.ndarray  # (S,) the cluster of each SITES row that is on a cluster core, and -1 for the others
    is_kept: np.ndarray  # (S,) the row stays on the straightened lattice
    is_local: np.ndarray  # (N,) the candidate is counted on a local lattice


def hand_over(
    sites: np.ndarray, zone: Zone, candidates: Candidates, circuits: Circuits, occupancy: Occupancy
) -> Handover:
    """Divide the candidates, and the SITES rows that lie outside the zone, between the two ways of counting."""
    lattice = occupancy.lattice
    numbers = occupancy.grid.site_numbers(sites["cell"], sites["basis"])
    _, first_rows, site_of_row, counts = np.unique(numbers, return_index=True, return_inverse=True, return_counts=True)
    is_far_off = is_beyond(sites, PATCH_CORE * lattice.spacing)
    is_core = (counts > 1) | (sites["type"][first_rows] == 0) | is_far_off[first_rows]
    cores = first_rows[is_core]
    places = lattice.positions(sites["cell"], sites["basis"])
    is_beside_zone = zone.touches(places)

    # A candidate with a cluster core near it is that cluster seen again. It touches the zone only by lying inside it.
    points = candidates.positions
    nearest_core = nearest_within(lattice.box, points, places[cores], VACANCY_REACH * lattice.spacing)
    is_at_zone = np.where(nearest_core < 0, zone.touches(points), zone.holds(points))

    # The nodes are numbered: first the cluster cores, then the candidates, and last the zone.
    first_candidate, zone_node = len(cores), len(cores) + len(points)
    at_zone = np.flatnonzero(np.append(is_beside_zone[cores], is_at_zone))
    links = (
        _touching_sites(sites.take(cores), occupancy),
        np.column_stack([first_candidate + np.arange(len(points)), nearest_core])[nearest_core >= 0],
        first_candidate + links_within(circuits.owners),
        np.column_stack([at_zone, np.full(len(at_zone), zone_node)]),
    )
    labels = label(zone_node + 1, np.vstack(links))

    group_of_site = np.full(len(first_rows), -1)
    group_of_site[is_core] = labels[:first_candidate]
    groups = group_of_site[site_of_row]
    is_kept = (groups != labels[zone_node]) & ~is_beside_zone
    return Handover(groups, is_kept, labels[first_candidate:zone_node] == labels[zone_node])


def _touching_sites(sites: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return (E, 2) the pairs of SITES rows that are neighbours. Each row must be on a site of its own."""
    around = Shell.of(occupancy.lattice).neighbours(sites["cell"], sites["basis"], len(sites), occupancy.grid)
    return np.column_stack([np.nonzero(around >= 0)[0], around[around >= 0]])
