"""Each rank's part of the line stage: what the displacement shows about its seeds. The root gets no atom."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block, Blocks
from lmp_savib.analysis.occupancy.cover import cover, steps_from
from lmp_savib.analysis.occupancy.seeds import MOVED, Seeds
from lmp_savib.analysis.occupancy.temperature import box_temperature
from lmp_savib.analysis.occupancy.vacuum_sites import under_surface
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows
from lmp_savib.core.waves import displacement_at, waves_of
from lmp_savib.frame.line_tables import MELTS

from .disorder import SIGN, signs_of_melting
from .faults import FAULTED, faulted_atoms, match_patterns, missing_neighbours, nearest_matches
from .melts import find_melts
from .mesh import IF_SPLIT, IF_WHOLE, PIECE, mesh_of, pierce
from .moving_lattice import Bent, Scene, holes_in, moved_defects
from .site_flags import DOUBTFUL, EMPTY, EXPOSED, LOST, mark_cores, traits_of
from .stacking import planes_of, stacking_of
from .thresholds import LARGE_MELT, MELT_CUBE, PARTIAL_REACH, SEED_REACH
from .wave_field import summed_waves

# An exposed site lies on the wall of a cavity.
SLIPPED_SITE = np.dtype([("site", "i8"), ("is_exposed", "?"), ("in_twin", "?")])
_NO_SHIFTS = np.zeros((0, 0, 3)), np.zeros(0, np.int64)


class Findings(NamedTuple):
    """Each row has a ``site``: in a block its number there, and afterwards that on the grid."""

    pieces: np.ndarray = np.zeros(0, PIECE)
    faulted: np.ndarray = np.zeros(0, FAULTED)
    signs: np.ndarray = np.zeros(0, SIGN)
    moved: np.ndarray = np.zeros(0, MOVED)
    slipped: np.ndarray = np.zeros(0, SLIPPED_SITE)  # sound crystal that the rigid lattice does not fit


@dataclass(frozen=True, eq=False)
class Survey:
    """The first four are on the root, and the others are each rank's own. Nothing deep in a melt is among them."""

    pieces: np.ndarray
    faulted: np.ndarray
    melts: np.ndarray  # MELTS rows
    foreign: np.ndarray  # (N, 3) Å, the cubes in which the lattice is lost, be it only in a thin layer
    large_melts: np.ndarray  # (N, 3) Å, the cubes of those that lie near this rank
    moved: np.ndarray
    slipped: np.ndarray
    plain: np.ndarray  # MOVED rows of the defects that are no seeds
    open_slots: np.ndarray  # of the vacancies among those
    has_seeds: bool  # on any rank


class _Faults(NamedTuple):
    planes: np.ndarray  # int8 for each site: the plane of the fault beside it, or -1
    sites: np.ndarray = np.zeros(0, np.int64)  # those that have one
    u: np.ndarray = np.zeros((0, 3))  # their displacement
    atoms: np.ndarray = np.zeros(0, FAULTED)
    spots: np.ndarray = np.zeros(0, MOVED)  # where those lack a neighbour


def survey(seeds: Seeds, occupancy: Occupancy, ranks: Ranks) -> Survey:
    """Collective."""
    found = [Findings()]
    if seeds.total:
        kelvin, bent = box_temperature(occupancy, ranks), Bent.of(occupancy)
        halo, touching = _halo(occupancy), ideal_of(occupancy.lattice.structure).touching
        boxes, bounds = cover(seeds.own, halo)
        seeds_by_block = np.split(seeds.own, bounds[1:])[:-1]

        def in_halo(number: int, block: Block) -> np.ndarray:
            _, away = steps_from(seeds_by_block[number], block, touching, halo)
            return away <= halo

        blocks = Blocks(occupancy, boxes, in_halo, ranks)
        found += [_examine(blocks, number, own, occupancy, kelvin, bent) for number, own in enumerate(seeds_by_block)]
    joined = (joined_rows(parts, parts[0].dtype) for parts in zip(*found, strict=True))
    pieces, faulted, signs, moved, slipped = map(occupancy.seen, joined) if seeds.total else joined
    melts, foreign = find_melts(signs, occupancy) if seeds.total else (MELTS.empty(), np.zeros((0, 3)))
    cubes, is_large = _cubes_nearby(melts, occupancy) if seeds.total else (np.zeros((0, 3)), np.zeros(0, bool))
    if len(cubes):
        pieces, faulted, moved = (_outside(cubes, rows, occupancy) for rows in (pieces, faulted, moved))
    return Survey(
        _each_once(ranks.gather(_each_once(pieces, "triangle", "holds")), "triangle", "holds"),
        _each_once(ranks.gather(_each_once(faulted, "nth")), "nth"),
        melts,
        foreign,
        cubes[is_large],
        under_surface(moved, occupancy) if seeds.total else moved,
        slipped,
        seeds.plain,
        seeds.open_slots,
        bool(seeds.total),
    )


def _cubes_nearby(melts: np.ndarray, occupancy: Occupancy) -> tuple[np.ndarray, np.ndarray]:
    """Collective. Return (N, 3) the root's cubes that this rank's findings may lie in, and which are of large melts."""
    rows = np.column_stack([melts["centre"], np.bincount(melts["melt"])[melts["melt"]] >= LARGE_MELT]).astype(float)
    rows = occupancy.nearby(rows, rows[:, :3], 2 * _halo(occupancy))
    return rows[:, :3], rows[:, 3] > 0


def _outside(cubes: np.ndarray, rows: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """A liquid has windings, stacking and holes by chance, and they mean nothing."""
    box, reach = occupancy.lattice.box, MELT_CUBE * occupancy.lattice.spacing
    return rows[nearest_within(box, occupancy.positions(rows["site"]), cubes, reach) < 0]


def _halo(occupancy: Occupancy) -> int:
    """Steps about the seeds. A triangle reaches one beyond a line, the average two more, and a fault another."""
    return PARTIAL_REACH + 4 if occupancy.lattice.structure.faults else SEED_REACH + 3


def _examine(blocks: Blocks, number: int, own: np.ndarray, occupancy: Occupancy, kelvin: float, bent: Bent) -> Findings:
    """About one block's ``own`` seeds."""
    structure, block, halo = occupancy.lattice.structure, blocks.bare(number), _halo(occupancy)
    ideal, waves = ideal_of(structure), waves_of(structure)
    seeds, away = steps_from(own, block, ideal.touching, halo)
    block = blocks.filled(number, block, away <= halo)
    sums = summed_waves(block, away, halo, waves, ideal)
    traits = traits_of(sums, away, halo - 2, waves)
    faults = _find_faults(block, traits, away, occupancy)
    is_near = away <= (PARTIAL_REACH if structure.faults else SEED_REACH)
    corners = mark_cores(traits, faults.planes, is_near, block, ideal.touching)
    scene = Scene(block, sums, traits, faults.planes, waves, ideal)
    moved, gaps, slipped = moved_defects(seeds, faults.spots, scene)
    if len(gaps):
        moved = joined_rows((holes_in(gaps, bent, scene), moved), MOVED)
    found = Findings(
        pieces=_pieces(block, corners, traits, sums, faults, occupancy) if len(corners) else np.zeros(0, PIECE),
        faulted=faults.atoms,
        signs=signs_of_melting(block, sums, traits, faults.planes, away, ideal, kelvin),
        moved=moved,
        slipped=_slipped_rows(slipped, traits, block),
    )
    for rows in filter(len, found):
        rows["site"] = blocks.on_grid(rows["site"], block)
    return found


def _slipped_rows(sites: np.ndarray, traits: np.ndarray, block: Block) -> np.ndarray:
    """The plane that a vacancy loop lacks thins the crystal out as a surface does, but has no vacuum beside it."""
    rows, thin = np.zeros(len(sites), SLIPPED_SITE), np.flatnonzero(traits[sites] & EXPOSED)
    rows["site"], rows["in_twin"] = sites, traits[sites] & LOST > 0
    if len(thin):
        nearby = sites[thin, None] + block.deltas[sites[thin] // block.shape.prod()]
        rows["is_exposed"][thin] = (traits[nearby] & EMPTY).any(axis=1)
    return rows


def _find_faults(block: Block, traits: np.ndarray, away: np.ndarray, occupancy: Occupancy) -> _Faults:
    structure = occupancy.lattice.structure
    if structure.faults:
        ideal, stacking, is_doubtful = ideal_of(structure), stacking_of(structure), traits & DOUBTFUL > 0
        matches = match_patterns(is_doubtful, block, stacking, ideal)
        if len(matches.rows):
            planes, sites, u = nearest_matches(matches, is_doubtful, block, stacking, ideal)
            atoms = faulted_atoms(matches, away, block, stacking, ideal)
            return _Faults(planes, sites, u, atoms, missing_neighbours(matches, away, block, stacking))
    return _Faults(np.full(len(away), -1, np.int8))


def _pieces(
    block: Block, corners: np.ndarray, traits: np.ndarray, sums: np.ndarray, faults: _Faults, occupancy: Occupancy
) -> np.ndarray:
    """A fault on a plane that is not close-packed may be just a wide core, so the lines are given both ways."""
    structure = occupancy.lattice.structure
    u = displacement_at(sums, corners, waves_of(structure), ideal_of(structure))
    shifts = (stacking_of(structure).shifts, stacking_of(structure).counts) if structure.faults else _NO_SHIFTS

    def pierced(planes: np.ndarray) -> np.ndarray:
        return pierce(corners, traits, u, planes, *shifts, block, mesh_of(structure), ideal_of(structure))

    is_shallow = np.array([not plane.is_close_packed for plane in planes_of(structure)], bool)
    undecided = faults.sites[is_shallow[faults.planes[faults.sites]]]
    smooth, u[faults.sites] = u[undecided], faults.u
    split = pierced(faults.planes)
    if not len(undecided):
        return split
    planes, u[undecided] = faults.planes.copy(), smooth
    planes[undecided] = -1
    whole = pierced(planes)
    only_split, only_whole = ~np.isin(split, whole), whole[~np.isin(whole, split)]
    split["holds"][only_split], only_whole["holds"] = IF_SPLIT, IF_WHOLE
    return joined_rows((split, only_whole), PIECE)


def _each_once(rows: np.ndarray, *names: str) -> np.ndarray:
    """Blocks overlap. A row is told by its site and some fields of a byte."""
    keys = rows["site"]
    for name in names:
        keys = keys << 8 | rows[name]
    return rows.take(np.unique(keys, return_index=True)[1])
