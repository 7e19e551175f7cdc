"""Runs each rank's part of the search for lines: it surveys the crystal about its own seeds, a block at a time.

The root gets the pierced triangles, the atoms of faults and the melts. All other atoms stay on their ranks.
"""

from dataclasses import dataclass

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block, Blocks
from lmp_savib.analysis.occupancy.cover import cover, steps_from
from lmp_savib.analysis.occupancy.seeds import Seeds
from lmp_savib.analysis.occupancy.temperature import box_temperature
from lmp_savib.analysis.occupancy.vacuum_sites import under_surface
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows
from lmp_savib.frame.line_tables import MELTS

from .block_survey import BlockFindings, halo_steps, survey_block
from .empty_spheres import BendMap
from .melts import find_melts
from .thresholds import LARGE_MELT, MELT_CUBE

_BYTE_BITS = 8


@dataclass(frozen=True, eq=False)
class Survey:
    """A survey holds what the ranks have found about their seeds, but for what lies deep in a melt."""

    # On the root
    pierced: np.ndarray  # PIERCED rows, the triangles that lines pierce
    faulted: np.ndarray  # FAULTED rows, the atoms of stacking faults
    melts: np.ndarray  # MELTS rows
    foreign: np.ndarray  # (N, 3) Å, the cubes in which the lattice is lost, even if only in a thin layer

    # Each rank's own
    large_melts: np.ndarray  # (N, 3) Å, the cubes of large melts that lie near this rank
    moved: np.ndarray  # MOVED rows of the defects on the moving lattice
    slipped: np.ndarray  # SLIPPED_SITE rows
    plain: np.ndarray  # MOVED rows of the defects that are no seeds, and so lie on the rigid lattice
    open_slots: np.ndarray  # (N,) the slots in the subgrid of the vacancies among those

    has_seeds: bool  # whether any rank has a seed


def survey(seeds: Seeds, occupancy: Occupancy, ranks: Ranks) -> Survey:
    """Search the crystal about all seeds, and bring what the lines need to the root. Collective."""
    if seeds.total:
        found = _survey_blocks(seeds.own, occupancy, ranks)
        melts, foreign = find_melts(found.disordered, occupancy)
        cubes, is_large = _melt_cubes_nearby(melts, occupancy)
        if len(cubes):
            found = _outside_melts(found, cubes, occupancy)
        large_melts, moved = cubes[is_large], under_surface(found.moved, occupancy)
    else:
        found, melts, foreign = BlockFindings(), MELTS.empty(), np.zeros((0, 3))
        large_melts, moved = np.zeros((0, 3)), found.moved
    return Survey(
        pierced=_gather_distinct(found.pierced, ("triangle", "holds"), ranks),
        faulted=_gather_distinct(found.faulted, ("nth",), ranks),
        melts=melts,
        foreign=foreign,
        large_melts=large_melts,
        moved=moved,
        slipped=found.slipped,
        plain=seeds.plain,
        open_slots=seeds.open_slots,
        has_seeds=bool(seeds.total),
    )


def _survey_blocks(seed_cells: np.ndarray, occupancy: Occupancy, ranks: Ranks) -> BlockFindings:
    """Cover this rank's seeds (N, 4) with blocks, and return their findings in the grain's interior. Collective."""
    structure = occupancy.lattice.structure
    box_kelvin, bend = box_temperature(occupancy, ranks), BendMap.of(occupancy)
    halo, touching = halo_steps(structure), ideal_of(structure).touching
    boxes, bounds = cover(seed_cells, halo)
    seeds_by_block = np.split(seed_cells, bounds[1:])[:-1]

    def sites_in_halo(number: int, block: Block) -> np.ndarray:
        """Return which of a block's sites need their atoms."""
        _, seed_steps = steps_from(seeds_by_block[number], block, touching, halo)
        return seed_steps <= halo

    blocks = Blocks(occupancy, boxes, sites_in_halo, ranks)
    found = [survey_block(blocks, n, own, structure, box_kelvin, bend) for n, own in enumerate(seeds_by_block)]
    tables = zip(BlockFindings(), *found, strict=True)  # the empty findings give the types if there is no block
    return BlockFindings(*(occupancy.seen(joined_rows(parts, parts[0].dtype)) for parts in tables))


def _melt_cubes_nearby(melts: np.ndarray, occupancy: Occupancy) -> tuple[np.ndarray, np.ndarray]:
    """Send each rank those cubes of the root's ``melts`` that its findings may lie in. Collective.

    Return their centres (N, 3) in Å, and (N,) which of them belong to large melts.
    """
    is_large = np.bincount(melts["melt"])[melts["melt"]] >= LARGE_MELT
    rows = np.column_stack([melts["centre"], is_large]).astype(float)
    rows = occupancy.nearby(rows, rows[:, :3], 2 * halo_steps(occupancy.lattice.structure))
    return rows[:, :3], rows[:, 3] > 0


def _outside_melts(found: BlockFindings, cubes: np.ndarray, occupancy: Occupancy) -> BlockFindings:
    """Drop the windings, faults and point defects in the ``cubes`` (N, 3) of melts. A liquid has those by chance."""
    box, reach = occupancy.lattice.box, MELT_CUBE * occupancy.lattice.spacing
    pierced, faulted, moved = (
        rows[nearest_within(box, occupancy.positions(rows["site"]), cubes, reach) < 0]
        for rows in (found.pierced, found.faulted, found.moved)
    )
    return found._replace(pierced=pierced, faulted=faulted, moved=moved)


def _gather_distinct(rows: np.ndarray, names: tuple[str, ...], ranks: Ranks) -> np.ndarray:
    """Return all ranks' rows on the root, each only once although blocks overlap. Collective."""
    return _distinct(ranks.gather(_distinct(rows, names)), names)


def _distinct(rows: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    """Return the rows that differ in their site or in the one-byte fields with these ``names``, sorted by those."""
    keys = rows["site"]
    for name in names:
        keys = keys << _BYTE_BITS | rows[name]
    return rows.take(np.unique(keys, return_index=True)[1])
