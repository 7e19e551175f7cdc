"""Gives each site of a block a byte of flags, from the strength of its averaged waves and the density about it."""

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.waves import WEIGHT, Waves

from .thresholds import CORE_AMPLITUDE, EMPTY_DENSITY, FAULT_CONTRAST, MOLTEN_AMPLITUDE, SURFACE_DENSITY, TWIN_AMPLITUDE

WEAK = 1  # one wave is weak, so a line may pass the site
MAYBE_FAULT = 2  # one wave is weak, or weaker than the others, so a fault may pass it
UNRELIABLE = 4  # the waves are weak on average, so its displacement says little
TWIN_LIKE = 8  # they are as weak as in a twin
NO_ORDER = 16  # they show no more order than those of a liquid
EXPOSED = 32  # the density is as low as on a surface
EMPTY = 64  # it is as low as in vacuum, or deep in a void
IN_CORE = 128  # the triangles about the site are tested for a line; ``mark_cores`` sets this


@kernel
def flag_sites(sums: np.ndarray, seed_steps: np.ndarray, most_steps: int, waves: Waves) -> np.ndarray:
    """Return (sites,) the flags that the summed waves give. Sites over ``most_steps`` from a seed get none."""
    real = np.float32
    flags, amplitudes = np.zeros(len(sums), np.uint8), waves.amplitudes.astype(np.float32)
    per_amplitude, per_total = real(1) / amplitudes, real(1) / amplitudes.sum()
    for site in range(np.uint64(len(sums))):
        if seed_steps[site] > most_steps:
            continue
        weight = max(sums[site, WEIGHT], 1)
        weakest, strongest, total = real(np.inf), real(0), real(0)
        for g in range(np.uint64(len(amplitudes))):
            x, y = real(sums[site, g + g]), real(sums[site, g + g + np.uint64(1)])
            height = np.sqrt(x * x + y * y)
            weakest, strongest = min(weakest, height * per_amplitude[g]), max(strongest, height * per_amplitude[g])
            total += height
        mean = total * per_total
        is_weak = weakest < CORE_AMPLITUDE * weight
        flags[site] = (
            WEAK * is_weak
            + MAYBE_FAULT * (is_weak | (weakest < FAULT_CONTRAST * strongest))
            + UNRELIABLE * (mean < CORE_AMPLITUDE * weight)
            + TWIN_LIKE * (mean < TWIN_AMPLITUDE * weight)
            + NO_ORDER * (mean < MOLTEN_AMPLITUDE * weight)
            + EXPOSED * (weight < SURFACE_DENSITY * waves.full)
            + EMPTY * (weight < EMPTY_DENSITY * waves.full)
        )
    return flags


@kernel
def mark_cores(flags: np.ndarray, planes: np.ndarray, is_near: np.ndarray, block: Block, touching: int) -> np.ndarray:
    """Set IN_CORE at the sites that are near a seed, and weak or beside a fault. Return the corners to be tested.

    The corners are those sites and all that touch them. ``planes`` (sites,) is the plane of the fault beside each
    site, or -1, and ``is_near`` (sites,) tells which sites are near a seed.
    """
    is_corner = np.zeros(len(flags), np.bool_)
    _mark_cores(flags, planes, is_near, block, touching, is_corner)
    return np.flatnonzero(is_corner)


@inner(_nrt=False)
def _mark_cores(
    flags: np.ndarray, planes: np.ndarray, is_near: np.ndarray, block: Block, touching: int, is_corner: np.ndarray
) -> None:
    """Run the loop of ``mark_cores``, which fills in ``is_corner``. Here numba counts no references to the arrays."""
    for site in range(len(flags)):
        if ((flags[site] & WEAK) | (planes[site] >= 0)) & is_near[site]:
            flags[site] |= IN_CORE
            for step in range(touching):
                is_corner[np.uint64(site + block.deltas[basis_of(site, block), step])] = True
