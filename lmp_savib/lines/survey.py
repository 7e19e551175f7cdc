"""Each rank's part of the line stage: what the displacement shows about its seeds. The root gets no atom."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..crystal.ideal import ideal_of
from ..defects.blocks import Block, Blocks
from ..defects.moved import MOVED, moved_defects
from ..defects.occupancy import Occupancy
from ..defects.seeds import Plain, cover, find_seeds, steps_from
from ..defects.speeds import box_temperature
from ..defects.thresholds import ASTRAY
from ..ranks import Ranks
from . import thresholds
from .faults import FAULTED, faulted_atoms, match_patterns, missing_neighbours, nearest_matches
from .field import WEIGHT, Order, displacement_at, order_at, summed_waves, waves_of
from .melts import SIGN, signs_of_melting
from .mesh import IF_SPLIT, IF_WHOLE, PIECE, mesh_of, pierce
from .stacking import planes_of, stacking_of

_SITE = np.dtype([("site", "i8")])


class Findings(NamedTuple):
    """Each row has a ``site``: in a block its number there, and afterwards that on the grid."""

    pieces: np.ndarray = np.zeros(0, PIECE)
    faulted: np.ndarray = np.zeros(0, FAULTED)
    signs: np.ndarray = np.zeros(0, SIGN)
    moved: np.ndarray = np.zeros(0, MOVED)
    astray: np.ndarray = np.zeros(0, _SITE)  # sound crystal that the rigid lattice does not fit


@dataclass(frozen=True, eq=False)
class Survey:
    """The first three are on the root, in the order of their sites. The last two are each rank's own."""

    pieces: np.ndarray
    faulted: np.ndarray
    signs: np.ndarray
    moved: np.ndarray
    astray: np.ndarray


class _Faults(NamedTuple):
    planes: np.ndarray  # int8 for each site: the plane of the fault beside it, or -1
    u: np.ndarray = np.zeros((0, 3))  # at the sites that have one
    atoms: np.ndarray = np.zeros(0, FAULTED)
    spots: np.ndarray = np.zeros(0, MOVED)  # where those lack a neighbour


def survey(occupancy: Occupancy, ranks: Ranks) -> Survey:
    """Collective."""
    cells, basis, plain = find_seeds(occupancy, ranks)
    found = [Findings(moved=_as_they_stand(plain))]
    if ranks.sum(np.array([len(cells)]))[0]:
        kelvin = box_temperature(occupancy.source, ranks)
        boxes, order, bounds = cover(cells, _halo(occupancy))
        blocks = Blocks(occupancy, boxes, ranks)
        for number, own in enumerate(np.split(order, bounds[1:])[:-1]):
            found.append(_examine(blocks, number, cells.take(own, axis=0), basis[own], occupancy, kelvin))
    pieces, faulted, signs, moved, astray = map(_joined, zip(*found, strict=True))
    return Survey(
        _each_once(ranks.gather(pieces), "triangle", "holds"),
        _each_once(ranks.gather(faulted), "nth"),
        _each_once(ranks.gather(signs), "kind"),
        moved,
        astray["site"],
    )


def _halo(occupancy: Occupancy) -> int:
    """Steps about the seeds. A triangle reaches one beyond a line, the average two more, and a fault another."""
    return thresholds.SEED_REACH + 3 + bool(occupancy.lattice.structure.faults)


def _examine(
    blocks: Blocks, number: int, cells: np.ndarray, basis: np.ndarray, occupancy: Occupancy, kelvin: float
) -> Findings:
    """About the seeds of one block."""
    structure, block, halo = occupancy.lattice.structure, blocks.bare(number), _halo(occupancy)
    ideal, waves, reach = ideal_of(structure), waves_of(structure), thresholds.SEED_REACH
    away = steps_from(block.numbers(cells, basis), block, ideal.touching, halo)
    block, seeds = blocks.filled(number, block, away <= halo), np.flatnonzero(away == 0)
    sums = summed_waves(block, away, halo, waves, ideal)
    order = order_at(sums, np.flatnonzero(away <= reach + 2 * bool(structure.faults)), waves)
    faults = _find_faults(block, order, away, occupancy)
    at_fault = faults.planes >= 0

    is_core = ((order.weakest < thresholds.CORE_AMPLITUDE) | at_fault) & (away <= reach)
    is_corner = steps_from(np.flatnonzero(is_core), block, ideal.touching, 1) <= 1
    u = displacement_at(sums, np.flatnonzero(is_corner | (away == 0)), waves, ideal)
    weights = sums[:, WEIGHT].copy()
    is_empty = weights < int(thresholds.EMPTY_DENSITY * waves.full)
    is_exposed = weights < int(thresholds.SURFACE_DENSITY * waves.full)
    shifts, amplitudes = u.take(seeds, axis=0), order.mean[seeds]
    is_shifted = (amplitudes > thresholds.CORE_AMPLITUDE) & (np.einsum("ni,ni->n", shifts, shifts) > ASTRAY**2)
    in_twin = at_fault[seeds] & (amplitudes < thresholds.TWIN_AMPLITUDE)
    found = Findings(
        _pieces(block, np.flatnonzero(is_corner), is_core, is_empty, u, faults, occupancy),
        faults.atoms,
        signs_of_melting(block, sums, (order.mean < thresholds.MOLTEN_AMPLITUDE) & ~at_fault, away, ideal, kelvin),
        moved_defects(seeds, u, at_fault, is_exposed, faults.spots, block, ideal),
        seeds[is_shifted | in_twin].view(_SITE),
    )
    for rows in filter(len, found):
        rows["site"] = occupancy.grid.site_numbers(*block.sites(rows["site"]))
    return found


def _find_faults(block: Block, order: Order, away: np.ndarray, occupancy: Occupancy) -> _Faults:
    structure = occupancy.lattice.structure
    if not structure.faults:
        return _Faults(np.full(len(away), -1, np.int8))
    ideal, stacking = ideal_of(structure), stacking_of(structure)
    is_doubtful = order.weakest < np.maximum(thresholds.FAULT_CONTRAST * order.strongest, thresholds.CORE_AMPLITUDE)
    matches = match_patterns(np.flatnonzero(is_doubtful), block, stacking, ideal)
    nearest = nearest_matches(matches.rows, is_doubtful, block, ideal)
    return _Faults(
        np.append(stacking.planes[matches.patterns], -1).astype(np.int8)[nearest],
        matches.u[nearest[nearest >= 0]],
        faulted_atoms(matches, away <= 1, block, stacking, ideal),
        missing_neighbours(matches, away == 0, block, stacking),
    )


def _pieces(
    block: Block, corners: np.ndarray, is_core: np.ndarray, is_empty: np.ndarray, u: np.ndarray, faults: _Faults,
    occupancy: Occupancy,
) -> np.ndarray:  # fmt: skip
    """A fault on a plane that is not close-packed may be just a wide core, so the lines are given both ways."""
    structure = occupancy.lattice.structure
    stacking = stacking_of(structure) if structure.faults else None
    shifts = (stacking.shifts, stacking.counts) if stacking else (np.zeros((0, 0, 3)), np.zeros(0, np.int64))

    def pierced(u: np.ndarray, planes: np.ndarray) -> np.ndarray:
        return pierce(corners, is_core, u, planes, *shifts, is_empty, block, mesh_of(structure), ideal_of(structure))

    if not len(faults.u):
        return pierced(u, faults.planes)
    sharp, is_shallow = u.copy(), np.array([*(not plane.is_close_packed for plane in planes_of(structure)), False])
    sharp[faults.planes >= 0] = faults.u
    split, undecided = pierced(sharp, faults.planes), is_shallow[faults.planes]
    if not undecided.any():
        return split
    sharp[undecided] = u[undecided]
    whole = pierced(sharp, np.where(undecided, np.int8(-1), faults.planes))
    only_split, only_whole = ~np.isin(split, whole), whole[~np.isin(whole, split)]
    split["holds"][only_split], only_whole["holds"] = IF_SPLIT, IF_WHOLE
    return _joined((split, only_whole))


def _as_they_stand(defects: Plain) -> np.ndarray:
    rows = np.zeros(len(defects.sites), MOVED)
    rows["site"], rows["excess"], rows["clearance"] = defects.sites, defects.excess, defects.excess < 0
    return rows


def _joined(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)  # faster than by fields


def _each_once(rows: np.ndarray, *names: str) -> np.ndarray:
    """Blocks overlap. A row is told by its site and some fields of a byte."""
    keys = rows["site"]
    for name in names:
        keys = keys << 8 | rows[name]
    return rows.take(np.unique(keys, return_index=True)[1])
