"""Finds the disordered sites of a block: those that seem to lie in a melt, a cascade or another crystal.

The core of a line and a tangle of lines are thin, whereas a melt has disorder all about a site.
"""

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of, offset_of
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import minus, squared
from lmp_savib.core.ideal import Ideal
from lmp_savib.core.waves import HEIGHT, KELVIN, WEIGHT

from .site_flags import EMPTY, NO_ORDER
from .thresholds import COLLISION, FOREIGN_SHARE, LEAST_MELT_DENSITY, SPIKE_BOX_FACTOR, SPIKE_KELVIN, SPIKE_REACH
from .wave_field import KELVIN_STEP

# The kinds of disorder. A site has a row for each kind that it shows.
MOLTEN = 0  # neither the site nor any that touches it has order
HOT = 1  # its atoms are far hotter than the box
COLLIDING = 2  # two of its atoms are very close, near an empty site; this stands in for HOT without velocities
FOREIGN = 3  # a weaker MOLTEN, which a sliver of another grain or phase shows too
KINDS = 4

DISORDERED_SITE = np.dtype([("site", "i8"), ("kelvin", "f4"), ("kind", "u1")], align=True)  # kelvin is NaN if unknown


@kernel
def find_disordered_sites(
    block: Block, sums: np.ndarray, flags: np.ndarray, planes: np.ndarray, seed_steps: np.ndarray, ideal: Ideal,
    box_kelvin: float,
) -> np.ndarray:  # fmt: skip
    """Return a DISORDERED_SITE row for each kind of disorder at each site on or near a block's seeds.

    ``sums``, ``flags`` and ``planes`` are as in ``BlockFields``. ``seed_steps`` (sites,) counts the steps to the
    nearest seed. ``box_kelvin`` is the box's temperature, or NaN without velocities.
    """
    kinds, used = np.zeros(len(seed_steps), np.uint8), 0
    count = _classify_sites(block, sums, flags, planes, seed_steps, ideal, box_kelvin, kinds)
    rows = np.zeros(count, DISORDERED_SITE)
    for site in range(len(kinds) if len(rows) else 0):
        for kind in range(KINDS if kinds[site] else 0):
            if kinds[site] >> kind & 1:
                rows[used].site, rows[used].kind = site, kind
                rows[used].kelvin = _local_kelvin(sums, site, ideal) if np.isfinite(box_kelvin) else np.nan
                used += 1
    return rows


@inner(_nrt=False)
def _classify_sites(
    block: Block, sums: np.ndarray, flags: np.ndarray, planes: np.ndarray, seed_steps: np.ndarray, ideal: Ideal,
    box_kelvin: float, kinds: np.ndarray,
) -> int:  # fmt: skip
    """Set a bit in ``kinds`` (sites,) for each kind of disorder at each site, and return the number of bits set."""
    has_velocities, count = np.isfinite(box_kelvin), 0
    least_weight = HEIGHT * ideal.touching**2 * LEAST_MELT_DENSITY
    for site in range(len(seed_steps)):
        if seed_steps[np.uint64(site)] > (SPIKE_REACH if has_velocities else 0):
            continue
        is_molten = flags[site] & NO_ORDER > 0 and seed_steps[site] == 0 and sums[site, WEIGHT] > least_weight
        without_order = 0
        for step in range(ideal.touching if is_molten else 0):
            near = site + block.deltas[basis_of(site, block), step]
            is_molten &= flags[near] & NO_ORDER > 0 and planes[near] < 0  # a twin is no disorder
            without_order += flags[near] & (NO_ORDER | EMPTY) > 0 and planes[near] < 0
        is_foreign = without_order >= FOREIGN_SHARE * ideal.touching
        is_hot = has_velocities and _local_kelvin(sums, site, ideal) > SPIKE_BOX_FACTOR * box_kelvin + SPIKE_KELVIN
        is_colliding = not has_velocities and _is_colliding(site, block)
        kinds[site] = is_molten << MOLTEN | is_hot << HOT | is_colliding << COLLIDING | is_foreign << FOREIGN
        count += is_molten + is_hot + is_colliding + is_foreign
    return count


@inner(_nrt=False, forceinline=True)
def _local_kelvin(sums: np.ndarray, site: int, ideal: Ideal) -> float:
    """Return the mean temperature of the atoms about a site. It is scaled down where there are few, as in vacuum."""
    least_weight = HEIGHT * ideal.touching**2 * LEAST_MELT_DENSITY
    return sums[site, KELVIN] * KELVIN_STEP * HEIGHT / max(sums[site, WEIGHT], least_weight)


@inner(_nrt=False, forceinline=True)
def _is_colliding(site: int, block: Block) -> bool:
    """Return whether two atoms of a site are closer than in any dumbbell, and a site nearby is empty.

    A loop that was built and not relaxed has close atoms too, but leaves no empty site near them.
    """
    is_close = has_empty_site = False
    for one in range(block.starts[site] + 1, block.starts[site + 1]):
        for other in range(block.starts[site], one):
            is_close |= squared(minus(offset_of(block.atoms[one]), offset_of(block.atoms[other]))) < COLLISION**2
    for step in range(block.deltas.shape[1] if is_close else 0):
        near = site + block.deltas[basis_of(site, block), step]
        has_empty_site |= block.starts[near] == block.starts[near + 1]
    return has_empty_site
