"""What the strength of the waves says of each site of a block: a bit for each trait."""

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.waves import WEIGHT, Waves

from .thresholds import CORE_AMPLITUDE, EMPTY_DENSITY, FAULT_CONTRAST, MOLTEN_AMPLITUDE, SURFACE_DENSITY, TWIN_AMPLITUDE

WEAK = 1  # a line may pass it
DOUBTFUL = 2  # or a fault
UNSOUND = 4  # its displacement says little
TWIN_LIKE = 8
LOST = 16  # it has no more order than a liquid
EXPOSED = 32  # it lies on a surface
EMPTY = 64
IN_CORE = 128  # the triangles about it are looked at


@kernel
def traits_of(sums: np.ndarray, away: np.ndarray, furthest: int, waves: Waves) -> np.ndarray:
    """uint8 for each site that is ``away`` from the seeds by up to ``furthest`` steps, and 0 for the others."""
    traits, amplitudes, real = np.zeros(len(sums), np.uint8), waves.amplitudes.astype(np.float32), np.float32
    per_amplitude, per_total = real(1) / amplitudes, real(1) / amplitudes.sum()
    for site in range(np.uint64(len(sums))):
        if away[site] > furthest:
            continue
        weight, weakest, strongest, total = max(sums[site, WEIGHT], 1), real(np.inf), real(0), real(0)
        for g in range(np.uint64(len(amplitudes))):
            x, y = real(sums[site, g + g]), real(sums[site, g + g + np.uint64(1)])
            height = np.sqrt(x * x + y * y)
            weakest, strongest = min(weakest, height * per_amplitude[g]), max(strongest, height * per_amplitude[g])
            total += height
        mean, is_weak = total * per_total, weakest < CORE_AMPLITUDE * weight
        traits[site] = (
            WEAK * is_weak
            + DOUBTFUL * (is_weak | (weakest < FAULT_CONTRAST * strongest))
            + UNSOUND * (mean < CORE_AMPLITUDE * weight)
            + TWIN_LIKE * (mean < TWIN_AMPLITUDE * weight)
            + LOST * (mean < MOLTEN_AMPLITUDE * weight)
            + EXPOSED * (weight < SURFACE_DENSITY * waves.full)
            + EMPTY * (weight < EMPTY_DENSITY * waves.full)
        )
    return traits


@kernel
def mark_cores(traits: np.ndarray, planes: np.ndarray, is_near: np.ndarray, block: Block, touching: int) -> np.ndarray:
    """Set IN_CORE at the sites near the seeds that are weak or beside a fault. Returns all that touch those."""
    is_corner = np.zeros(len(traits), np.bool_)
    _mark_cores(traits, planes, is_near, block, touching, is_corner)
    return np.flatnonzero(is_corner)


@inner(_nrt=False)
def _mark_cores(
    traits: np.ndarray, planes: np.ndarray, is_near: np.ndarray, block: Block, touching: int, is_corner: np.ndarray
) -> None:
    for site in range(len(traits)):
        if ((traits[site] & WEAK) | (planes[site] >= 0)) & is_near[site]:
            traits[site] |= IN_CORE
            for step in range(touching):
                is_corner[np.uint64(site + block.deltas[basis_of(site, block), step])] = True
