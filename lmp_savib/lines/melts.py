"""Where the box holds no crystal. A core or a tangle is thin, whereas a melt has sites with disorder all about."""

import numpy as np

from ..compiling.kernels import kernel
from ..compiling.vectors import minus, row_of, squared
from ..crystal.groups import components, group_mean
from ..crystal.ideal import Ideal
from ..crystal.neighbours import periodic_pairs
from ..defects.blocks import Block
from ..defects.near import basis_of, list_atoms
from ..defects.occupancy import Occupancy
from ..defects.shell import Shell
from ..frame.line_tables import MELTS
from . import thresholds
from .field import HEIGHT, KELVIN, KELVIN_STEP, WEIGHT
from .thresholds import COLLISION, MOLTEN_AMPLITUDE, SEED_REACH, SPIKE_KELVIN

DISORDERED, HOT, COLLIDING = range(3)
SIGN = np.dtype([("site", "i8"), ("kelvin", "f4"), ("kind", "u1")], align=True)  # the kelvin is NaN if it is not known


@kernel
def signs_of_melting(
    block: Block, sums: np.ndarray, amplitudes: np.ndarray, away: np.ndarray, ideal: Ideal, box_kelvin: float
) -> np.ndarray:
    """SIGN rows. ``away`` counts the steps from the block's seeds, and ``box_kelvin`` is NaN without velocities."""
    found, used, ways = np.zeros(256, SIGN), 0, np.empty((256, 3))
    has_velocities, half_full = np.isfinite(box_kelvin), HEIGHT * ideal.touching**2 / 2
    for site in np.flatnonzero(away <= (SEED_REACH if has_velocities else 0)):
        kelvin = sums[site, KELVIN] * KELVIN_STEP * HEIGHT / max(sums[site, WEIGHT], half_full)
        is_disordered, colliding = away[site] == 0 and sums[site, WEIGHT] > half_full, 0
        for step in range(ideal.touching if is_disordered else 0):
            if amplitudes[site + block.deltas[basis_of(site, block), step]] >= MOLTEN_AMPLITUDE:
                is_disordered = False
                break
        # A loop that was built and not relaxed has close atoms too, but leaves no empty sites.
        if not has_velocities and block.starts[site + 1] > block.starts[site] + 1:
            count = list_atoms(site, 1, block, ideal, ways)
            for one in range(count):
                for other in range(one):
                    colliding += squared(minus(row_of(ways, one), row_of(ways, other))) < COLLISION**2
            empty = 0
            for delta in block.deltas[basis_of(site, block)]:
                empty += block.starts[site + delta] == block.starts[site + delta + 1]
            colliding *= empty
        for kind, holds in enumerate((is_disordered, kelvin > 2 * box_kelvin + SPIKE_KELVIN, colliding > 0)):
            if holds:
                found = np.concatenate((found, found)) if used == len(found) else found
                found[used].site, found[used].kind = site, kind
                found[used].kelvin = kelvin if has_velocities else np.nan
                used += 1
    return found[:used].copy()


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
