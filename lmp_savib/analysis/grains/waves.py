"""This module holds the waves exp(i g·x) by which atoms are compared with a grain's lattice, for three reflections g.

A wave is *packed* into one whole number, its cosine plus 2³² times its sine. One addition then serves both, and a sum
does not depend on the order of the atoms.
"""

import numpy as np

from lmp_savib.core.compiling.kernels import inner
from lmp_savib.core.waves import TURN, wave_table

from .nuclei import Crystallite
from .voxels import Voxels

HEIGHT = 256  # the amplitude of one atom's wave
_PACKED_WAVES = wave_table(HEIGHT).astype(np.int64) @ (1, 1 << 32)  # (TURN,) one for each step of phase


def turns_of(crystallites: list[Crystallite], voxels: Voxels) -> np.ndarray:
    """Return (G, 3, 3) the turns of phase for each grain and each of its reflections, along each edge of a voxel."""
    return np.array(
        [each.structure.reflections @ (voxels.edges @ np.linalg.inv(each.vectors)).T for each in crystallites]
    )


@inner(forceinline=True, _nrt=False)
def packed_wave(turns: float) -> int:
    """Return the packed wave of an atom whose phase is so many ``turns``."""
    return _PACKED_WAVES[np.uint64(np.int64(np.rint(turns * TURN)) & (TURN - 1))]


@inner(forceinline=True)
def cosine_and_sine(wave: int) -> tuple[int, int]:
    """Return the two parts of a packed wave, or of a sum of them."""
    cosine = np.int64(np.int32(wave))
    return cosine, (wave - cosine) >> 32  # type: ignore[return-value]


@inner(forceinline=True)
def power_of(wave: int) -> float:
    """Return the squared amplitude of a packed wave."""
    cosine, sine = cosine_and_sine(wave)
    return float(cosine * cosine + sine * sine)
