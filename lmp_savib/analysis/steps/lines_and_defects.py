"""The steps that need the atoms: find each grain's dislocation lines, faults, melts and point defects.

What they find can show that the box was misread. A seeming melt may be a small grain, seeming grains may be thin
twins, and a region may fit no known structure. The reading is then corrected, and the search is made once more.
"""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.find import Traced, find_lines
from lmp_savib.analysis.dislocations.spikes import with_strain_pairs
from lmp_savib.analysis.dislocations.survey import survey
from lmp_savib.analysis.grains.hidden import middles_of
from lmp_savib.analysis.occupancy.seeds import find_seeds
from lmp_savib.analysis.phases.twins import are_lamellae, holds_thin_twins
from lmp_savib.analysis.phases.unexplained import end_lines, find_unexplained, without_regions
from lmp_savib.analysis.point_defects.count import Defects, count_defects
from lmp_savib.analysis.state import BoxState
from lmp_savib.analysis.stopwatch import Stopwatch
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.options import Options

from .occupy import Crystal, Grain, with_grains_at, without_grains


class Findings(NamedTuple):
    """These are the lines and defects of one grain. Only the first rank of the grain's team has their contents."""

    traced: Traced
    defects: Defects
    foreign: np.ndarray  # the sites whose surroundings fit no known structure, as the survey gives them
    has_thin_twins: bool  # whether the grain holds twins that are too thin to be grains themselves
    unexplained: np.ndarray = np.zeros((0, 3))  # (N, 3) Å, points that fill the unexplained regions
    unexplained_atoms: int = 0


def find_lines_and_defects(state: BoxState, crystal: Crystal) -> list[Findings]:
    """Return the findings of each of this rank's grains, in the order of ``crystal.grains``."""
    _prepare_kernels(state, crystal)
    with state.ranks.apart(crystal.team):
        return [_search_grain(grain, state.stopwatch) for grain in crystal.grains]


def reconsider_grains(
    state: BoxState, crystal: Crystal, findings: list[Findings], options: Options
) -> tuple[Crystal, list[Findings]]:
    """Search again if a melt turns out to be a grain, or if the grains turn out to be the twins of one crystal."""
    first_reading = crystal.polycrystal
    if not crystal.is_mapped:
        crystal = with_grains_at(state, middles_of(findings[0].traced.melts, state.ranks), crystal, options)
    elif first_reading and are_lamellae(first_reading, any(each.has_thin_twins for each in findings), state.ranks):
        crystal = without_grains(state, crystal, options)
    return crystal, findings if crystal.polycrystal is first_reading else find_lines_and_defects(state, crystal)


def leave_out_unexplained(
    state: BoxState, crystal: Crystal, findings: list[Findings]
) -> tuple[Crystal, list[Findings]]:
    """Take out of each grain the regions that fit no known structure, and search the rest again."""
    with state.ranks.apart(crystal.team):
        rest = [_without_unexplained(*each, state.stopwatch) for each in zip(crystal.grains, findings, strict=True)]
    return crystal._replace(grains=tuple(grain for grain, _ in rest)), [found for _, found in rest]


def _prepare_kernels(state: BoxState, crystal: Crystal) -> None:
    """Have the kernels compiled for each structure that is damaged on any rank."""
    damaged = [grain.occupancy.lattice.structure.name for grain in crystal.grains if grain.seeds.total]
    is_damaged = np.isin(list(STRUCTURES), damaged).astype(int)
    if crystal.polycrystal:
        is_damaged = state.ranks.sum(is_damaged)
    for structure in compress(STRUCTURES.values(), is_damaged):
        state.prepare(structure)


def _search_grain(grain: Grain, stopwatch: Stopwatch) -> Findings:
    """Find the lines and defects of one grain. Collective on the grain's ranks."""
    occupancy, ranks = grain.occupancy, grain.occupancy.ranks
    surveyed = survey(grain.seeds, occupancy, ranks)
    stopwatch.lap("survey")
    traced = find_lines(surveyed, occupancy)
    stopwatch.lap("loops")
    defects = count_defects(occupancy, surveyed, traced, ranks, stopwatch.lap)
    traced = replace(traced, melts=with_strain_pairs(traced.melts, occupancy, ranks))
    stopwatch.lap("gather")
    return Findings(traced, defects, surveyed.foreign, holds_thin_twins(surveyed, occupancy, grain.interior_atoms))


def _without_unexplained(grain: Grain, found: Findings, stopwatch: Stopwatch) -> tuple[Grain, Findings]:
    """Return one grain and its findings without its unexplained regions. Collective on the grain's ranks."""
    points = find_unexplained(found.traced.melts, found.foreign, grain.occupancy)
    stopwatch.lap("survey")
    if not len(points):
        return grain, found
    occupancy, atoms = without_regions(grain.occupancy, points)
    seeds = find_seeds(occupancy, occupancy.ranks)
    grain = grain._replace(occupancy=occupancy, seeds=seeds, interior_atoms=max(grain.interior_atoms - atoms, 0))
    again = _search_grain(grain, stopwatch)
    end_lines(again.traced, points, occupancy.lattice)
    # A frozen melt is itself unexplained, so the second search cannot see it.
    frozen = found.traced.melts[found.traced.melts["frozen"]]
    frozen["melt"] += len(again.traced.melts)
    traced = replace(again.traced, melts=np.append(again.traced.melts, frozen))
    return grain, found._replace(traced=traced, defects=again.defects, unexplained=points, unexplained_atoms=atoms)
