"""Picks out the single vacancies and dumbbells that lie alone, so that they can skip the graph stages.

Most defects are of this kind. A rank knows the sites about its own, so it can tell that no stage would relate one to
another defect. Only the first root knows the lines, so it takes back the few that lie beside those.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.grid import Grid
from lmp_savib.analysis.occupancy.positions import lattices_of, positions_of
from lmp_savib.analysis.occupancy.seeds import Seeds
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy, is_beyond
from lmp_savib.core.lattice import unit
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.frame.loop_tables import CLUSTERS, COMPOSITION, CONTOURS, LOOPS, PARTIALS
from lmp_savib.options import Options

from .census import Vacancies
from .damage import Damage
from .families import Families
from .find import LoopFindings
from .morphology import count_dumbbells
from .regions import Portion, Reaches, are_beside_other_rows
from .thresholds import CORE_OFFSET

NO_SITES = np.zeros(0, np.int64)  # an empty list of sites or rows


class SetAside(NamedTuple):
    """This is some damage, parted into its lone defects and the rest."""

    rest: Portion  # what the graph stages must still sort
    lone: Portion  # its site_rows are the first row of each lone defect
    findings: LoopFindings  # of the lone defects


def find_lone_defects(occupancy: Occupancy, seeds: Seeds, options: Options) -> np.ndarray:
    """Return on the root the sites of all lone defects, by their numbers on the anchored lattice. Collective."""
    lattice, grid = occupancy.lattice, occupancy.grid
    reaches = Reaches.of(lattice, options)
    cores = _cores_in_reach(occupancy, reaches.edge)
    candidates = seeds.plain[np.abs(seeds.plain["excess"]) == 1]
    # Sites that follow each other mostly touch. Leaving them to the root spares a search among all sites of a void.
    follows = np.diff(candidates["site"]) == 1
    is_in_row = np.append(follows, False) | np.append(False, follows)
    candidates = candidates[~is_in_row[: len(candidates)]]
    cells, basis = grid.numbered_sites(candidates["site"])
    is_alone = _are_alone(lattice.positions(cells, basis), candidates["excess"] > 0, cores, reaches, occupancy)
    return occupancy.ranks.gather(grid.site_numbers(cells[is_alone] - lattice.cells_to_corner(), basis[is_alone]))


def _cores_in_reach(occupancy: Occupancy, reach: float) -> np.ndarray:
    """Return (M, 4) the defects and core atoms of this rank, and of a halo ``reach`` Å wide. Collective.

    Each row holds the position of a site in Å, and then 1 for a defect or 0 for a core atom.
    """
    lattice, irregular = occupancy.lattice, occupancy.irregular
    is_core = irregular["shared"] | is_beyond(irregular, CORE_OFFSET * lattice.spacing)
    is_core &= irregular["next"] == 0  # one atom for each site
    slots = np.append(occupancy.empty, irregular["slot"][is_core])
    is_defect = np.append(np.ones(len(occupancy.empty), bool), irregular["shared"][is_core])
    rows = np.column_stack([lattice.positions(*occupancy.subgrid.sites(slots)), is_defect])
    if occupancy.ranks.size == 1:
        return rows
    halo_cells = int(np.ceil(reach * np.linalg.norm(lattice.inverse, axis=0).max())) + 1
    return occupancy.nearby(rows, rows[:, :3], halo_cells)


def _are_alone(
    places: np.ndarray, is_dumbbell: np.ndarray, cores: np.ndarray, reaches: Reaches, occupancy: Occupancy
) -> np.ndarray:
    """Return (N,) which of the defects at ``places`` (N, 3) have no other defect within reach.

    ``cores`` (M, 4) are the rows of ``_cores_in_reach``. A chain of core atoms can lead to another defect from afar,
    so none may lie in the outer shell of a dumbbell's reach.
    """
    box = occupancy.lattice.box
    positions, is_defect = cores[:, :3], cores[:, 3]
    own, other = periodic_pairs(box, places, positions, np.where(is_dumbbell, reaches.edge, reaches.contact))
    is_alone = np.bincount(own, is_defect[other], len(places)) == 1  # it finds itself
    to_core_atoms = np.flatnonzero(is_dumbbell[own] & (is_defect[other] == 0))
    dumbbell, core_atom = own[to_core_atoms], other[to_core_atoms]
    distances = np.linalg.norm(box.shortest(places[dumbbell] - positions[core_atom]), axis=1)
    is_alone[dumbbell[distances > reaches.edge - reaches.touch]] = False
    return is_alone


def set_aside(damage: Damage, lone_sites: np.ndarray, options: Options) -> SetAside:
    """Take the defects at the ``lone_sites`` out of the damage, except those beside a line, fault or melt."""
    sites, lattice = damage.sites, damage.lattice
    firsts = _first_rows_of(lone_sites, damage)
    own = sites.take(firsts)
    positions, is_dumbbell = positions_of(own, damage.patches, lattice), own["type"] > 0
    is_free = ~are_beside_other_rows(damage, positions, is_dumbbell, options)
    firsts, positions, is_dumbbell = firsts[is_free], positions[is_free], is_dumbbell[is_free]

    dumbbells = firsts[is_dumbbell]  # each has two rows
    is_left = np.ones(len(sites), bool)
    is_left[firsts] = is_left[dumbbells + 1] = False
    rest, all_lines = np.flatnonzero(is_left), np.arange(len(damage.lines))
    axes = unit(sites["offset"][dumbbells + 1].astype(float) - sites["offset"][dumbbells])
    families = Families.of(lattice, options.add_families, options.remove_families)
    return SetAside(
        rest=Portion(damage._replace(sites=sites.take(rest)), rest, all_lines),
        lone=Portion(damage, firsts, all_lines[:0]),
        findings=_describe_lone_defects(positions, is_dumbbell, axes, families),
    )


def _first_rows_of(site_numbers: np.ndarray, damage: Damage) -> np.ndarray:
    """Return the first row in SITES of each of some numbered sites, without those that a local patch has counted."""
    sites = damage.sites
    on_lattice = sites[: np.searchsorted(lattices_of(sites, damage.patches), 1)]  # these come first, and are sorted
    stored = Grid.over(damage.lattice).site_numbers(on_lattice["cell"], on_lattice["basis"])
    site_numbers = np.sort(site_numbers)
    rows = np.searchsorted(stored, site_numbers)
    return rows[np.append(stored, -1)[rows] == site_numbers]


def _describe_lone_defects(
    positions: np.ndarray, is_dumbbell: np.ndarray, axes: np.ndarray, families: Families
) -> LoopFindings:
    """Return what the loop stages would make of lone defects at ``positions`` (N, 3), of which each is a cluster.

    ``axes`` has a row for each of the dumbbells among them.
    """
    count, vacant = len(positions), np.flatnonzero(~is_dumbbell)
    clusters = CLUSTERS.build(
        count, size=2 * is_dumbbell - 1, vacancies=~is_dumbbell, morphology="point", centre=positions, diameter=np.nan
    )
    totals = dict.fromkeys(("vacancies", "boundary_vacancies", "open_vacancies"), len(vacant))
    totals |= dict.fromkeys(("interstitials", "boundary_interstitials", "lone_interstitials", "tgs_defects"), len(axes))
    return LoopFindings(
        clusters=clusters,
        loops=LOOPS.empty(),
        contours=CONTOURS.empty(),
        partials=PARTIALS.empty(),
        composition=COMPOSITION.empty(),
        dumbbells=count_dumbbells(axes, np.ones(len(axes), bool), families),
        line_loops=NO_SITES,
        vacancies=Vacancies.single(positions[vacant], vacant),
        totals=totals | {"defect_rows": count + len(axes)},
        has_open_void=False,
        first_sites=np.arange(count),
        first_lines=NO_SITES,
    )
