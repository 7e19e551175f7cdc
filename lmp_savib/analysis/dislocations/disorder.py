"""Signs that a site lies in no crystal. A core or a tangle is thin, whereas a melt has disorder all about a site."""

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of, offset_of
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import minus, squared
from lmp_savib.core.ideal import Ideal
from lmp_savib.core.waves import HEIGHT, KELVIN, WEIGHT

from .site_flags import EMPTY, LOST
from .thresholds import COLLISION, FOREIGN_SHARE, SPIKE_KELVIN, SPIKE_REACH
from .wave_field import KELVIN_STEP

# FOREIGN is a weaker DISORDERED, which a sliver of another grain or phase shows too.
DISORDERED, HOT, COLLIDING, FOREIGN = range(4)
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
        for kind in range(4 if found[site] else 0):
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
        without_order = 0
        for step in range(ideal.touching if is_disordered else 0):
            near = site + block.deltas[basis_of(site, block), step]
            is_disordered &= traits[near] & LOST > 0 and planes[near] < 0  # a twin is no disorder
            without_order += traits[near] & (LOST | EMPTY) > 0 and planes[near] < 0
        is_foreign = without_order >= FOREIGN_SHARE * ideal.touching
        is_hot = has_velocities and _kelvin(sums, site, ideal) > 2 * box_kelvin + SPIKE_KELVIN
        is_colliding = not has_velocities and _is_colliding(site, block)
        found[site] = is_disordered << DISORDERED | is_hot << HOT | is_colliding << COLLIDING | is_foreign << FOREIGN
        count += is_disordered + is_hot + is_colliding + is_foreign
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
