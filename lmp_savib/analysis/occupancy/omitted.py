"""Counts the sites deep in a large melt or cavity on their own ranks, and keeps them from the root.

Those sites say nothing that their number does not, and the root would need memory for the whole box to describe them.
It only gets their counts in each cube of a coarse grid.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.straightening.nodes import Nodes
from lmp_savib.core.components import label
from lmp_savib.core.groups import group_sum
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.frame.line_tables import OMITTED

from .occupants import Occupancy
from .seeds import vote
from .thresholds import CROWDED_CAVITY_CUBE, LARGE_CAVITY


def omit_sites(occupancy: Occupancy, melt_cubes: np.ndarray, reach: float) -> tuple[Occupancy, np.ndarray]:
    """Return the occupancy without the sites deep in large melts and cavities, and rows that count them. Collective.

    The rows are OMITTED rows, on the root. ``melt_cubes`` (N, 3) are the centres, in Å, of the cubes of large melts
    near this rank. The sites within ``reach`` Å of them are omitted.
    """
    lattice, ranks = occupancy.lattice, occupancy.ranks
    cubes = Nodes.over_box(lattice, lattice.origin)
    found = [OMITTED.empty()]
    may_be_hollow = not occupancy.interior and _has_crowded_cube(occupancy, cubes)
    has_melts, may_be_hollow = ranks.sum(np.array([len(melt_cubes), may_be_hollow]))
    if has_melts:
        occupancy, rows = _without_melts(occupancy, melt_cubes, reach, cubes)
        found.append(rows)
    if may_be_hollow:
        occupancy, rows = _without_cavities(occupancy, cubes)
        rows["region"] += len(found[-1])  # so that no cavity has the number of a melt
        found.append(rows)
    return occupancy, np.concatenate(found)


def _positions_of(slots: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return where the sites in some of this rank's ``slots`` lie, (N, 3) in Å."""
    return occupancy.lattice.positions(*occupancy.subgrid.sites(slots))


def _has_crowded_cube(occupancy: Occupancy, cubes: Nodes) -> bool:
    """Return whether some cube holds so many of this rank's empty sites that it may lie in a large cavity.

    Only a site that follows two other empty ones in its row is counted. Other damage has few of those.
    """
    empty = occupancy.empty
    in_runs = empty[2:][empty[2:] - empty[:-2] == 2]
    if len(in_runs) < CROWDED_CAVITY_CUBE:
        return False
    _, counts = np.unique(cubes.cells_of(_positions_of(in_runs, occupancy)), return_counts=True)
    return bool(counts.max() >= CROWDED_CAVITY_CUBE)


def _without_melts(
    occupancy: Occupancy, melt_cubes: np.ndarray, reach: float, cubes: Nodes
) -> tuple[Occupancy, np.ndarray]:
    """Omit the sites within ``reach`` Å of the ``melt_cubes``. Return the same as ``omit_sites``. Collective."""
    box, irregular = occupancy.lattice.box, occupancy.irregular.copy()
    of_empty, of_irregular = _positions_of(occupancy.empty, occupancy), _positions_of(irregular["slot"], occupancy)
    is_deep, is_molten = (nearest_within(box, places, melt_cubes, reach) >= 0 for places in (of_empty, of_irregular))
    is_extra = is_molten & (irregular["next"] < 0) & ~irregular["hidden"]
    irregular["hidden"] |= is_molten
    tallies = _count_by_cube(cubes.cells_of(of_empty[is_deep]), cubes.cells_of(of_irregular[is_extra]), occupancy)
    rows = _omitted_rows(tallies, cubes, occupancy)
    rows["molten"] = True
    return replace(occupancy, empty=occupancy.empty[~is_deep], irregular=irregular), rows


def _without_cavities(occupancy: Occupancy, cubes: Nodes) -> tuple[Occupancy, np.ndarray]:
    """Omit the sites deep in large cavities. Return the same as ``omit_sites``. Collective.

    A cavity keeps the empty sites of its wall. Sites are only omitted from cubes that they fill by over a half, since
    only such a cube is surely no part of another cavity.
    """
    lattice, empty = occupancy.lattice, occupancy.empty
    votes = np.zeros(occupancy.subgrid.slot_count + 1, np.uint8)
    vote(empty, votes, occupancy, occupancy.ranks)
    buried = np.flatnonzero(votes[empty] == ideal_of(lattice.structure).touching)  # all their neighbours are empty
    homes = cubes.cells_of(_positions_of(empty[buried], occupancy))
    tallies = _count_by_cube(homes, homes[:0], occupancy)
    is_half_empty = 2 * tallies[:, 1] * lattice.site_volume > abs(np.linalg.det(cubes.steps))
    tallies = tallies[is_half_empty]
    rows = _omitted_rows(tallies, cubes, occupancy)
    is_large = np.bincount(rows["region"], rows["vacancies"])[rows["region"]] >= LARGE_CAVITY
    is_omitted = np.isin(homes, occupancy.ranks.broadcast(tallies[is_large, 0]))
    return replace(occupancy, empty=np.delete(empty, buried[is_omitted])), rows[is_large]


def _count_by_cube(vacancies: np.ndarray, interstitials: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return on the root a row (N, 3) for each cube with defects: its number, vacancies and interstitials. Collective.

    The arguments hold the cube of each of this rank's defects.
    """

    def added_up(cubes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return each distinct cube, beside the sum of its rows of ``counts``."""
        numbers, which = np.unique(cubes, return_inverse=True)
        return np.column_stack([numbers, group_sum(counts, which, len(numbers))]).astype(np.int64)

    ones = np.repeat(np.eye(2), [len(vacancies), len(interstitials)], axis=0)
    tallies = occupancy.ranks.gather(added_up(np.append(vacancies, interstitials), ones))
    return added_up(tallies[:, 0], tallies[:, 1:])


def _omitted_rows(tallies: np.ndarray, cubes: Nodes, occupancy: Occupancy) -> np.ndarray:
    """Return OMITTED rows for the ``tallies`` of ``_count_by_cube``. Cubes that share a face get the same region."""
    if not len(tallies):
        return OMITTED.empty()
    numbers, vacancies, interstitials = tallies.T
    return OMITTED.build(
        len(numbers),
        region=label(len(numbers), cubes.sharing_faces(numbers)),
        centre=occupancy.lattice.box.wrap(occupancy.real(cubes.centres(numbers))),
        vacancies=vacancies,
        interstitials=interstitials,
    )
