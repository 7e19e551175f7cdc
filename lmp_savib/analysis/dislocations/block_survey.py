"""Searches one block for pierced triangles, stacking faults, disorder and point defects. No other rank takes part."""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block, Blocks
from lmp_savib.analysis.occupancy.cover import steps_from
from lmp_savib.analysis.occupancy.seeds import MOVED
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.rows import joined_rows
from lmp_savib.core.structures import Structure
from lmp_savib.core.waves import displacement_at, waves_of

from .block_fields import BlockFields
from .disorder import DISORDERED_SITE, find_disordered_sites
from .empty_spheres import BendMap, holes_in
from .faults import FAULTED, faulted_atoms, match_patterns, missing_neighbours, nearest_matches
from .mesh import IF_SPLIT, IF_WHOLE, PIERCED, mesh_of, pierce
from .moving_lattice import moved_defects
from .site_flags import EMPTY, EXPOSED, MAYBE_FAULT, NO_ORDER, flag_sites, mark_cores
from .stacking import not_close_packed, stacking_of
from .thresholds import PARTIAL_REACH, SEED_REACH
from .wave_field import AVERAGING_STEPS, summed_waves

# A seed in undamaged crystal that the rigid lattice does not fit. An exposed one lies on the wall of a cavity.
SLIPPED_SITE = np.dtype([("site", "i8"), ("is_exposed", "?"), ("in_twin", "?")])
_NO_SHIFTS = np.zeros((0, 0, 3)), np.zeros(0, np.int64)  # the shifts and counts of a structure without faults


class BlockFindings(NamedTuple):
    """The findings of one or more blocks are five tables, in which each row has a ``site``."""

    pierced: np.ndarray = np.zeros(0, PIERCED)  # the triangles that lines pierce
    faulted: np.ndarray = np.zeros(0, FAULTED)  # the atoms of stacking faults
    disordered: np.ndarray = np.zeros(0, DISORDERED_SITE)
    moved: np.ndarray = np.zeros(0, MOVED)  # the empty and the shared sites of the moving lattice
    slipped: np.ndarray = np.zeros(0, SLIPPED_SITE)


class _Faults(NamedTuple):
    """These are the stacking faults of one block, and the N sites beside them."""

    planes: np.ndarray  # (all sites,) int8, the plane of the fault beside each site, or -1
    sites: np.ndarray = np.zeros(0, np.int64)  # (N,) the sites that have a plane
    u: np.ndarray = np.zeros((0, 3))  # (N, 3) NN, their displacement
    atoms: np.ndarray = np.zeros(0, FAULTED)  # the faults' atoms
    missing: np.ndarray = np.zeros(0, MOVED)  # the places where those lack a neighbour


def halo_steps(structure: Structure) -> int:
    """Return how many steps about its seeds a block needs atoms.

    A triangle reaches one step beyond the sites that a line may pass, the average two more, and a fault another.
    """
    return _line_steps(structure) + 1 + AVERAGING_STEPS + bool(structure.faults)


def survey_block(
    blocks: Blocks, number: int, seed_cells: np.ndarray, structure: Structure, box_kelvin: float, bend: BendMap
) -> BlockFindings:
    """Search the block with this ``number``, and return its findings with their sites numbered as on the grid.

    ``seed_cells`` (N, 4) has the cell and the basis index of each of its seeds. ``box_kelvin`` is the box's
    temperature, or NaN without velocities.
    """
    ideal, waves, halo = ideal_of(structure), waves_of(structure), halo_steps(structure)
    block = blocks.bare(number)
    seeds, seed_steps = steps_from(seed_cells, block, ideal.touching, halo)
    block = blocks.filled(number, block, seed_steps <= halo)

    sums = summed_waves(block, seed_steps, halo, waves, ideal)
    flags = flag_sites(sums, seed_steps, halo - AVERAGING_STEPS, waves)
    faults = _find_faults(block, flags, seed_steps, structure)
    corners = mark_cores(flags, faults.planes, seed_steps <= _line_steps(structure), block, ideal.touching)
    fields = BlockFields(block, sums, flags, faults.planes, waves, ideal)

    moved, gaps, slipped = moved_defects(seeds, faults.missing, fields)
    if len(gaps):
        moved = joined_rows((holes_in(gaps, bend, fields), moved), MOVED)
    found = BlockFindings(
        pierced=_pierced_triangles(corners, fields, faults, structure) if len(corners) else np.zeros(0, PIERCED),
        faulted=faults.atoms,
        disordered=find_disordered_sites(block, sums, flags, faults.planes, seed_steps, ideal, box_kelvin),
        moved=moved,
        slipped=_slipped_rows(slipped, flags, block),
    )
    for rows in filter(len, found):
        rows["site"] = blocks.on_grid(rows["site"], block)
    return found


def _line_steps(structure: Structure) -> int:
    """Return how many steps from a seed a line may lie."""
    return PARTIAL_REACH if structure.faults else SEED_REACH


def _find_faults(block: Block, flags: np.ndarray, seed_steps: np.ndarray, structure: Structure) -> _Faults:
    """Match the atoms of the sites with the flag MAYBE_FAULT, and return the faults that they show."""
    if structure.faults:
        ideal, stacking = ideal_of(structure), stacking_of(structure)
        may_be_fault = flags & MAYBE_FAULT > 0
        matches = match_patterns(may_be_fault, block, stacking, ideal)
        if len(matches.rows):
            planes, sites, u = nearest_matches(matches, may_be_fault, block, stacking, ideal)
            atoms = faulted_atoms(matches, seed_steps, block, stacking, ideal)
            return _Faults(planes, sites, u, atoms, missing_neighbours(matches, seed_steps, block, stacking))
    return _Faults(np.full(len(seed_steps), -1, np.int8))


def _pierced_triangles(corners: np.ndarray, fields: BlockFields, faults: _Faults, structure: Structure) -> np.ndarray:
    """Return PIERCED rows for the triangles between some ``corners`` (N,) that a line pierces.

    A fault on a plane that is not close-packed may be just a wide core. The triangles are then found both with and
    without such faults, and those that differ say in ``holds`` which reading they belong to.
    """
    u = displacement_at(fields.sums, corners, fields.waves, fields.ideal)
    shifts = (stacking_of(structure).shifts, stacking_of(structure).counts) if structure.faults else _NO_SHIFTS
    geometry = *shifts, fields.block, mesh_of(structure), fields.ideal
    undecided = faults.sites[not_close_packed(structure)[faults.planes[faults.sites]]]
    u_of_waves = u[undecided]
    u[faults.sites] = faults.u
    split = pierce(corners, fields.flags, u, faults.planes, *geometry)
    if not len(undecided):
        return split

    planes = faults.planes.copy()
    planes[undecided], u[undecided] = -1, u_of_waves
    whole = pierce(corners, fields.flags, u, planes, *geometry)
    is_only_split, only_whole = ~np.isin(split, whole), whole[~np.isin(whole, split)]
    split["holds"][is_only_split], only_whole["holds"] = IF_SPLIT, IF_WHOLE
    return joined_rows((split, only_whole), PIERCED)


def _slipped_rows(sites: np.ndarray, flags: np.ndarray, block: Block) -> np.ndarray:
    """Return SLIPPED_SITE rows for the slipped ``sites`` (N,) of a block.

    The plane that a vacancy loop lacks thins the crystal out as a surface does. So a site counts as exposed only if
    there is also vacuum near it.
    """
    rows = np.zeros(len(sites), SLIPPED_SITE)
    rows["site"], rows["in_twin"] = sites, flags[sites] & NO_ORDER > 0
    thin = np.flatnonzero(flags[sites] & EXPOSED)
    if len(thin):
        nearby = sites[thin, None] + block.deltas[sites[thin] // block.shape.prod()]
        rows["is_exposed"][thin] = (flags[nearby] & EMPTY).any(axis=1)
    return rows
