"""Single vacancies and dumbbells that lie alone are finished on their ranks, and skip the graph stages.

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
from .find import Findings
from .morphology import count_dumbbells
from .regions import Reaches, Share, are_beside_other_rows
from .thresholds import CORE_OFFSET

NO_SITES = np.zeros(0, np.int64)


class SetAside(NamedTuple):
    """Some damage, parted into its lone defects and the rest."""

    rest: Share
    lone: Share
    findings: Findings  # of the lone ones


def find_lone_defects(occupancy: Occupancy, seeds: Seeds, options: Options) -> np.ndarray:
    """Collective. Return on the root the sites of all lone defects, by their numbers on the anchored lattice."""
    lattice, grid, irregular = occupancy.lattice, occupancy.grid, occupancy.irregular
    reaches = Reaches.of(lattice, options)
    is_core = (irregular["shared"] | is_beyond(irregular, CORE_OFFSET * lattice.spacing)) & (irregular["next"] == 0)
    slots = np.append(occupancy.empty, irregular["slot"][is_core])
    is_defect = np.append(np.ones(len(occupancy.empty), bool), irregular["shared"][is_core])
    rows = np.column_stack([lattice.positions(*occupancy.subgrid.sites(slots)), is_defect])
    if occupancy.ranks.size > 1:
        halo = int(np.ceil(reaches.edge * np.linalg.norm(lattice.inverse, axis=0).max())) + 1
        rows = occupancy.nearby(rows, rows[:, :3], halo)

    candidates = seeds.plain[np.abs(seeds.plain["excess"]) == 1]
    # Sites that follow each other mostly touch. Leaving them to the root spares a search among all sites of a void.
    follows = np.diff(candidates["site"]) == 1
    candidates = candidates[~(np.append(follows, False) | np.append(False, follows))[: len(candidates)]]
    cells, basis = grid.numbered_sites(candidates["site"])
    is_alone = _are_alone(lattice.positions(cells, basis), candidates["excess"] > 0, rows, reaches, occupancy)
    return occupancy.ranks.gather(grid.site_numbers(cells[is_alone] - lattice.cells_to_corner(), basis[is_alone]))


def _are_alone(
    places: np.ndarray, is_dumbbell: np.ndarray, others: np.ndarray, reaches: Reaches, occupancy: Occupancy
) -> np.ndarray:
    """Return (N,) which of the defects at ``places`` (N, 3) have no other within reach.

    ``others`` (M, 4) are the positions of defects and core atoms, each with a 1 if it is a defect. A chain of core
    atoms can lead to another defect from afar, so none may cross the outer shell of a dumbbell's reach.
    """
    box = occupancy.lattice.box
    own, other = periodic_pairs(box, places, others[:, :3], np.where(is_dumbbell, reaches.edge, reaches.contact))
    defects = np.bincount(own, others[other, 3], len(places))
    at_cores = np.flatnonzero(is_dumbbell[own] & (others[other, 3] == 0))
    gaps = np.linalg.norm(box.shortest(places[own[at_cores]] - others[other[at_cores], :3]), axis=1)
    is_alone = defects == 1  # it finds itself
    is_alone[own[at_cores[gaps > reaches.edge - reaches.touch]]] = False
    return is_alone


def set_aside(damage: Damage, lone_sites: np.ndarray, options: Options) -> SetAside:
    """Take the defects that the ranks found to be alone out of the ``damage``, but for those beside a line or melt."""
    sites, lattice = damage.sites, damage.lattice
    on_lattice = sites[: np.searchsorted(lattices_of(sites, damage.patches), 1)]  # these come first, and are sorted
    numbers = Grid.over(lattice).site_numbers(on_lattice["cell"], on_lattice["basis"])
    lone_sites = np.sort(lone_sites)
    firsts = np.searchsorted(numbers, lone_sites)
    firsts = firsts[np.append(numbers, -1)[firsts] == lone_sites]  # the others were counted on a patch
    own = sites.take(firsts)
    positions, is_dumbbell = positions_of(own, damage.patches, lattice), own["type"] > 0
    is_free = ~are_beside_other_rows(damage, positions, is_dumbbell, options)
    firsts, positions, is_dumbbell = firsts[is_free], positions[is_free], is_dumbbell[is_free]

    is_left, all_lines = np.ones(len(sites), bool), np.arange(len(damage.lines))
    is_left[firsts] = is_left[firsts[is_dumbbell] + 1] = False
    rest = np.flatnonzero(is_left)
    axes = unit(sites["offset"][firsts[is_dumbbell] + 1].astype(float) - sites["offset"][firsts[is_dumbbell]])
    findings = _findings(
        positions, is_dumbbell, axes, Families.of(lattice, options.add_families, options.remove_families)
    )
    return SetAside(
        Share(damage._replace(sites=sites.take(rest)), rest, all_lines), Share(damage, firsts, all_lines[:0]), findings
    )


def _findings(positions: np.ndarray, is_dumbbell: np.ndarray, axes: np.ndarray, families: Families) -> Findings:
    """Return what the loop stages would make of lone defects. The dumbbells among them have ``axes`` (D, 3)."""
    count, vacant = len(positions), np.flatnonzero(~is_dumbbell)
    clusters = CLUSTERS.build(
        count, size=2 * is_dumbbell - 1, vacancies=~is_dumbbell, morphology="point", centre=positions, diameter=np.nan
    )
    totals = dict.fromkeys(("vacancies", "boundary_vacancies", "open_vacancies"), len(vacant))
    totals |= dict.fromkeys(("interstitials", "boundary_interstitials", "lone_interstitials", "tgs_defects"), len(axes))
    return Findings(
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
