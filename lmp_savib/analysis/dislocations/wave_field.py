"""The atoms' waves on a block of sites, averaged over a core radius. Lengths are in NN.

Two blocks must agree on each site that they share, to the last bit. So sums over atoms are in whole numbers, and no
kernel here lets the compiler reorder its arithmetic.
"""

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of, offset_of
from lmp_savib.core.compiling.hints import add_eight, use_widest_vectors
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import dot, plus, row_of, scaled, squared
from lmp_savib.core.ideal import Ideal
from lmp_savib.core.waves import HEIGHT, KELVIN, TURN, WEIGHT, Waves

from .thresholds import HOTTEST_ATOM

KELVIN_STEP = 256.0
BATCH = 128  # atoms whose waves are worked out together
LEANING = 0.25  # the offset from which an atom starts to count at its own place, as it does in full at twice this


@kernel
def summed_waves(block: Block, away: np.ndarray, halo: int, waves: Waves, ideal: Ideal) -> np.ndarray:
    """(sites, lanes) the atoms' waves, summed twice over each site and those that touch it.

    That averages over a core radius. The sums hold at the sites that are ``away`` by up to ``halo - 2`` steps.
    """
    sums, once = np.zeros((len(away), waves.lanes), np.int16), np.zeros((len(away), waves.lanes), np.int16)
    own, work = np.zeros((BATCH, waves.lanes), np.int16), np.empty((3, BATCH), np.float32)
    phases, steps = np.empty(BATCH, np.int32), ideal.steps[: ideal.touching]
    lever = 3 * len(steps) / np.square(steps).sum()
    for start in range(0, len(block.atoms), BATCH):
        atoms = block.atoms[start : start + BATCH]
        _waves_of_atoms(atoms, block, waves, work, phases, own)
        _deposit(atoms, own, lever, block, ideal, sums, once)
    _add_touching(sums.reshape(-1), away, halo - 1, block, ideal.touching, once.reshape(-1))
    sums[:] = 0
    _add_touching(once.reshape(-1), away, halo - 2, block, ideal.touching, sums.reshape(-1))
    return sums


@inner(_nrt=False)
def _waves_of_atoms(
    atoms: np.ndarray, block: Block, waves: Waves, work: np.ndarray, phases: np.ndarray, own: np.ndarray
) -> None:
    """Fills in a row of ``own`` for each."""
    use_widest_vectors()
    x, y, z, real, count = work[0], work[1], work[2], np.float32, np.uint64(len(atoms))
    pairs, table = own.view(np.int32), waves.table
    for n in range(count):
        x[n], y[n], z[n] = plus(offset_of(atoms[n]), row_of(waves.basis, basis_of(atoms[n].site, block)))
        own[n, KELVIN], own[n, WEIGHT] = (
            min(atoms[n].kelvin, real(HOTTEST_ATOM)) * real(1 / KELVIN_STEP) + real(0.5),
            HEIGHT,
        )
    for g in range(np.uint64(len(waves.vectors))):
        a, b, c, shift = waves.vectors[g, 0], waves.vectors[g, 1], waves.vectors[g, 2], waves.shifts[g]
        for n in range(count):
            phases[n] = np.int32(np.rint(a * x[n] + b * y[n] + c * z[n] + shift)) & np.int32(TURN - 1)
        for n in range(count):
            pairs[n, g] = table[np.uint32(phases[n])]


@inner(_nrt=False)
def _deposit(
    atoms: np.ndarray, own: np.ndarray, lever: float, block: Block, ideal: Ideal, sums: np.ndarray, once: np.ndarray
) -> None:
    """An atom far from its site counts for more on that side. Otherwise a missing plane would shrink its loop."""
    lanes = own.shape[1]
    for n in range(len(atoms)):
        site, offset = atoms[n].site, offset_of(atoms[n])
        for lane in range(0, lanes, 8):
            add_eight(sums, site * lanes + lane, own, n * lanes + lane, 64)
        if squared(offset) > LEANING**2:
            b, lean = (
                basis_of(site, block),
                scaled(offset, 64 * lever * min(np.sqrt(squared(offset)) / LEANING - 1, 1.0)),
            )
            for s in range(1, ideal.touching):
                share = np.int16(np.rint(dot(lean, row_of(ideal.steps, np.uint64(b * block.deltas.shape[1] + s)))))
                other = min(max(site + block.deltas[np.uint64(b), np.uint64(s)], 0), len(once) - 1)
                for lane in range(0, lanes, 8):
                    add_eight(once, other * lanes + lane, own, n * lanes + lane, share)


@inner(_nrt=False)
def _add_touching(
    source: np.ndarray, away: np.ndarray, most: int, block: Block, touching: int, target: np.ndarray
) -> None:
    """In each row of sites, from the first to the last that is ``away`` by up to ``most``."""
    use_widest_vectors()
    lanes, length = len(source) // len(away), block.shape[2]
    for first in range(0, len(away), length):
        start, stop = first, first + length
        while start < stop and away[np.uint64(start)] > most:
            start += 1
        while start < stop and away[np.uint64(stop - 1)] > most:
            stop -= 1
        if start == stop:
            continue
        out, deltas = target[start * lanes : stop * lanes], block.deltas[basis_of(first, block)]
        own = source[start * lanes :]
        for n in range(len(out)):
            out[n] += own[n]
        for s in range(1, touching, 2):
            one, other = source[(start + deltas[s]) * lanes :], source[(start + deltas[s + 1]) * lanes :]
            for n in range(len(out)):
                out[n] += one[n] + other[n]
