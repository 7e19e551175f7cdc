"""Where the box holds no crystal. A core or a tangle is thin, whereas a melt has sites with disorder all about."""

import numpy as np

from ..compiling.kernels import inner, kernel
from ..compiling.vectors import minus, squared
from ..crystal.groups import components, group_mean
from ..crystal.ideal import Ideal
from ..crystal.lattice import Lattice
from ..crystal.neighbours import periodic_pairs
from ..crystal.waves import HEIGHT, KELVIN, WEIGHT
from ..defects.blocks import Block
from ..defects.near import basis_of, offset_of
from ..defects.occupancy import Occupancy
from ..defects.shell import Shell
from ..frame.line_tables import MELTS
from . import thresholds
from .field import KELVIN_STEP
from .thresholds import COLLISION, SPIKE_KELVIN, SPIKE_REACH
from .traits import LOST

DISORDERED, HOT, COLLIDING = range(3)
SIGN = np.dtype([("site", "i8"), ("kelvin", "f4"), ("kind", "u1")], align=True)  # the kelvin is NaN if it is not known


@kernel
def signs_of_melting(
    block: Block, sums: np.ndarray, traits: np.ndarray, planes: np.ndarray, away: np.ndarray, ideal: Ideal,
    box_kelvin: float,
) -> np.ndarray:  # fmt: skip
    """SIGN rows. ``away`` counts the steps from the block's seeds, and ``box_kelvin`` is NaN without velocities."""
    found, used = np.zeros(len(away), np.uint8), 0
    rows = np.zeros(_read_signs(block, sums, traits, planes, away, ideal, box_kelvin, found), SIGN)
    for site in range(len(found) if len(rows) else 0):
        for kind in range(3 if found[site] else 0):
            if found[site] >> kind & 1:
                rows[used].site, rows[used].kind = site, kind
                rows[used].kelvin = _kelvin(sums, site, ideal) if np.isfinite(box_kelvin) else np.nan
                used += 1
    return rows


@inner(_nrt=False, forceinline=True)
def _kelvin(sums: np.ndarray, site: int, ideal: Ideal) -> float:
    return sums[site, KELVIN] * KELVIN_STEP * HEIGHT / max(sums[site, WEIGHT], HEIGHT * ideal.touching**2 / 2)


@inner(_nrt=False)
def _read_signs(
    block: Block, sums: np.ndarray, traits: np.ndarray, planes: np.ndarray, away: np.ndarray, ideal: Ideal,
    box_kelvin: float, found: np.ndarray,
) -> int:  # fmt: skip
    """Sets a bit in ``found`` for each kind of sign at a site, and returns their number."""
    has_velocities, half_full, count = np.isfinite(box_kelvin), HEIGHT * ideal.touching**2 / 2, 0
    for site in range(len(away)):
        if away[np.uint64(site)] > (SPIKE_REACH if has_velocities else 0):
            continue
        is_disordered = traits[site] & LOST > 0 and away[site] == 0 and sums[site, WEIGHT] > half_full
        for step in range(ideal.touching if is_disordered else 0):
            near = site + block.deltas[basis_of(site, block), step]
            is_disordered &= traits[near] & LOST > 0 and planes[near] < 0  # a twin is no disorder
        is_hot = has_velocities and _kelvin(sums, site, ideal) > 2 * box_kelvin + SPIKE_KELVIN
        is_colliding = not has_velocities and _is_colliding(site, block)
        found[site] = is_disordered << DISORDERED | is_hot << HOT | is_colliding << COLLIDING
        count += is_disordered + is_hot + is_colliding
    return count


@inner(_nrt=False, forceinline=True)
def _is_colliding(site: int, block: Block) -> bool:
    """A loop that was built and not relaxed has close atoms too, but leaves no empty site near them."""
    is_close = has_hole = False
    for one in range(block.starts[site] + 1, block.starts[site + 1]):
        for other in range(block.starts[site], one):
            is_close |= squared(minus(offset_of(block.atoms[one]), offset_of(block.atoms[other]))) < COLLISION**2
    for step in range(block.deltas.shape[1] if is_close else 0):
        near = site + block.deltas[basis_of(site, block), step]
        has_hole |= block.starts[near] == block.starts[near + 1]
    return has_hole


def find_melts(signs: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """MELTS rows. Without velocities, all that is disordered is taken to be hot."""
    lattice, grid = occupancy.lattice, occupancy.grid
    box, cube = lattice.box, thresholds.MELT_CUBE * lattice.spacing
    least = np.array([thresholds.LEAST_MELT, thresholds.LEAST_SPIKE, thresholds.LEAST_COLLIDING / 2])
    if not (np.bincount(signs["kind"], minlength=len(least)) >= least).any():
        return MELTS.empty()
    (cells, basis), places = grid.numbered_sites(signs["site"]), occupancy.positions(signs["site"])
    around = Shell.of(lattice).neighbours(cells, basis, len(signs), grid, signs["kind"])
    colliding = np.flatnonzero(signs["kind"] == COLLIDING)
    links = (
        np.column_stack([np.nonzero(around >= 0)[0], around[around >= 0]]),
        colliding[np.column_stack(periodic_pairs(box, places[colliding], places[colliding], cube))],
    )
    pieces = components(box.fractions(places), *links)
    kept = np.bincount(pieces.labels)[pieces.labels] >= least[signs["kind"]]
    if not kept.any():
        return MELTS.empty()

    # Cubes are laid from the middle of each piece, so that they move with the crystal.
    places, piece, ones = pieces.fractions[kept] @ box.cell + box.origin, pieces.labels[kept], np.ones(kept.sum())
    cubes = np.floor((places - group_mean(places, ones, piece, len(pieces))[piece]) / cube + 0.4637)
    cube_of = np.unique(np.column_stack([piece, cubes]), axis=0, return_inverse=True)[1].ravel()
    centres = box.wrap(group_mean(places, ones, cube_of, cube_of.max() + 1))
    touching = np.column_stack(periodic_pairs(box, centres, centres, 2 * cube))
    melt = components(box.fractions(centres), touching).labels
    kelvin = np.bincount(melt[cube_of], signs["kelvin"][kept]) / np.bincount(melt[cube_of])
    return MELTS.build(len(centres), melt=melt, centre=centres, frozen=kelvin[melt] < thresholds.FROZEN_KELVIN)


def melt_balls(melts: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and the radius in Å of a ball about each melt and the crystal that it has disturbed."""
    cubes = melts["centre"].astype(float)
    _, first, melt = np.unique(melts["melt"], return_index=True, return_inverse=True)
    offsets = lattice.box.shortest(cubes - cubes[first[melt]])
    middles, radii = group_mean(offsets, np.ones(len(melt)), melt, len(first)), np.zeros(len(first))
    np.maximum.at(radii, melt, np.linalg.norm(offsets - middles[melt], axis=1))
    return cubes[first] + middles, radii + thresholds.MELT_REACH * lattice.spacing


def shock_balls(melts: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return a ball about each hot melt, as far out as its shock wave pushes rows of atoms as a loop does."""
    centres, radii = melt_balls(melts[~melts["frozen"]], lattice)
    return centres, thresholds.SHOCK_REACH * radii
