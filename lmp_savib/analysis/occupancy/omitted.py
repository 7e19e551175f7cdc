"""The sites deep in a large melt or cavity are counted on their ranks, and go no further.

They say nothing that their number does not, and the root would need memory for the whole box to describe them.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.straightening.nodes import Nodes
from lmp_savib.core.components import label
from lmp_savib.core.groups import group_sum
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.frame.line_tables import OMITTED

from .seeds import vote
from .thresholds import LARGE_CAVITY
from .wigner_seitz import Occupancy

_CROWDED_CUBE = 16  # empty sites on one rank, which some cube of any large cavity has


def omit_sites(occupancy: Occupancy, melt_cubes: np.ndarray, reach: float) -> tuple[Occupancy, np.ndarray]:
    """Collective. Return the occupancy without those sites, and on the root the OMITTED rows that count them.

    ``melt_cubes`` (N, 3) are those of large melts near this rank. They take the sites within ``reach`` Å.
    """
    lattice, ranks = occupancy.lattice, occupancy.ranks
    cubes, found = Nodes.over_box(lattice, lattice.origin), [OMITTED.empty()]
    may_be_hollow = not occupancy.interior and _has_crowded_cube(occupancy, cubes)
    has_melts, may_be_hollow = ranks.sum(np.array([len(melt_cubes), may_be_hollow]))
    if has_melts:
        occupancy, rows = _without_melts(occupancy, melt_cubes, reach, cubes)
        found.append(rows)
    if may_be_hollow:
        occupancy, rows = _without_cavities(occupancy, cubes)
        rows["region"] += len(found[-1])
        found.append(rows)
    return occupancy, np.concatenate(found)


def _places(slots: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    return occupancy.lattice.positions(*occupancy.subgrid.sites(slots))


def _has_crowded_cube(occupancy: Occupancy, cubes: Nodes) -> bool:
    in_runs = occupancy.empty[2:][occupancy.empty[2:] - occupancy.empty[:-2] == 2]  # these are few in other damage
    if len(in_runs) < _CROWDED_CUBE:
        return False
    return bool(np.unique(cubes.cells_of(_places(in_runs, occupancy)), return_counts=True)[1].max() >= _CROWDED_CUBE)


def _without_melts(
    occupancy: Occupancy, melt_cubes: np.ndarray, reach: float, cubes: Nodes
) -> tuple[Occupancy, np.ndarray]:
    """Collective."""
    box, irregular = occupancy.lattice.box, occupancy.irregular.copy()
    of_empty, of_irregular = _places(occupancy.empty, occupancy), _places(irregular["slot"], occupancy)
    is_deep, is_molten = (nearest_within(box, places, melt_cubes, reach) >= 0 for places in (of_empty, of_irregular))
    is_extra = is_molten & (irregular["next"] < 0) & ~irregular["hidden"]
    irregular["hidden"] |= is_molten
    tallies = _tallied(cubes.cells_of(of_empty[is_deep]), cubes.cells_of(of_irregular[is_extra]), occupancy)
    rows = _rows(tallies, cubes, occupancy)
    rows["molten"] = True
    return replace(occupancy, empty=occupancy.empty[~is_deep], irregular=irregular), rows


def _without_cavities(occupancy: Occupancy, cubes: Nodes) -> tuple[Occupancy, np.ndarray]:
    """Collective. A cavity keeps its wall, and only a cube that it half fills is surely no part of another."""
    lattice, empty, votes = occupancy.lattice, occupancy.empty, np.zeros(occupancy.subgrid.slot_count + 1, np.uint8)
    vote(empty, votes, occupancy, occupancy.ranks)
    buried = np.flatnonzero(votes[empty] == ideal_of(lattice.structure).touching)
    homes = cubes.cells_of(_places(empty[buried], occupancy))
    tallies = _tallied(homes, homes[:0], occupancy)
    tallies = tallies[2 * tallies[:, 1] * lattice.site_volume > abs(np.linalg.det(cubes.steps))]
    rows = _rows(tallies, cubes, occupancy)
    is_large = np.bincount(rows["region"], rows["vacancies"])[rows["region"]] >= LARGE_CAVITY
    is_omitted = np.isin(homes, occupancy.ranks.broadcast(tallies[is_large, 0]))
    return replace(occupancy, empty=np.delete(empty, buried[is_omitted])), rows[is_large]


def _tallied(vacancies: np.ndarray, interstitials: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Collective. From the cube of each defect, return on the root (N, 3) each cube with its counts of both."""

    def added_up(cubes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        numbers, which = np.unique(cubes, return_inverse=True)
        return np.column_stack([numbers, group_sum(counts, which, len(numbers))]).astype(np.int64)

    ones = np.repeat(np.eye(2), [len(vacancies), len(interstitials)], axis=0)
    tallies = occupancy.ranks.gather(added_up(np.append(vacancies, interstitials), ones))
    return added_up(tallies[:, 0], tallies[:, 1:])


def _rows(tallies: np.ndarray, cubes: Nodes, occupancy: Occupancy) -> np.ndarray:
    if not len(tallies):
        return OMITTED.empty()
    numbers, vacancies, interstitials = tallies.T
    return OMITTED.build(
        len(numbers),
        region=label(len(numbers), cubes.sharing_faces(numbers)),
        centre=occupancy.lattice.box.wrap(occupancy.real(cubes.middles(numbers))),
        vacancies=vacancies,
        interstitials=interstitials,
    )
