"""Averages the atoms' waves exp(i g·x) over a core radius, on the sites of a block. Lengths are in NN.

Each site has a row of int16 *lanes*: a cosine and a sine for each wave, then a temperature and a weight. An atom adds
its own row to its site, and the rows are then summed twice over each site and those that touch it.

Two blocks must agree to the last bit on each site that they share. So sums over atoms are in whole numbers, and no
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

from .thresholds import HOTTEST_ATOM, LEANING_OFFSET

KELVIN_STEP = 256.0  # K in one unit of the lane of temperatures
AVERAGING_STEPS = 2  # each of the two sums reaches one step further
_BATCH = 128  # atoms whose waves are worked out together
_LANES_AT_ONCE = 8  # that ``add_eight`` adds
_IN_FULL = 64  # the factor with which ``add_eight`` adds a row once


@kernel
def summed_waves(block: Block, seed_steps: np.ndarray, halo: int, waves: Waves, ideal: Ideal) -> np.ndarray:
    """Return (sites, lanes) the atoms' waves, summed twice over each site and those that touch it.

    ``seed_steps`` (sites,) counts the steps from each site to the nearest seed. The block has atoms up to ``halo``
    steps from its seeds, so the sums are valid up to two steps less.
    """
    sums = np.zeros((len(seed_steps), waves.lanes), np.int16)
    summed_once = np.zeros((len(seed_steps), waves.lanes), np.int16)
    atom_rows = np.zeros((_BATCH, waves.lanes), np.int16)
    coordinates, phases = np.empty((3, _BATCH), np.float32), np.empty(_BATCH, np.int32)
    steps = ideal.steps[: ideal.touching]
    lever = 3 * len(steps) / np.square(steps).sum()
    for start in range(0, len(block.atoms), _BATCH):
        atoms = block.atoms[start : start + _BATCH]
        _fill_atom_rows(atoms, block, waves, coordinates, phases, atom_rows)
        _add_to_sites(atoms, atom_rows, lever, block, ideal, sums, summed_once)
    _add_touching(sums.reshape(-1), seed_steps, halo - 1, block, ideal.touching, summed_once.reshape(-1))
    sums[:] = 0
    _add_touching(summed_once.reshape(-1), seed_steps, halo - AVERAGING_STEPS, block, ideal.touching, sums.reshape(-1))
    return sums


@inner(_nrt=False)
def _fill_atom_rows(
    atoms: np.ndarray, block: Block, waves: Waves, coordinates: np.ndarray, phases: np.ndarray, atom_rows: np.ndarray
) -> None:
    """Write each atom's waves, temperature and weight into its row of ``atom_rows`` (N, lanes).

    ``coordinates`` (3, N) and ``phases`` (N,) are scratch space.
    """
    use_widest_vectors()
    real, count, table = np.float32, np.uint64(len(atoms)), waves.table
    x, y, z = coordinates[0], coordinates[1], coordinates[2]
    pairs = atom_rows.view(np.int32)  # a cosine and a sine in each entry, as in the table
    for n in range(count):
        x[n], y[n], z[n] = plus(offset_of(atoms[n]), row_of(waves.basis, basis_of(atoms[n].site, block)))
        atom_rows[n, KELVIN] = min(atoms[n].kelvin, real(HOTTEST_ATOM)) * real(1 / KELVIN_STEP) + real(0.5)
        atom_rows[n, WEIGHT] = HEIGHT
    for g in range(np.uint64(len(waves.vectors))):
        a, b, c, shift = waves.vectors[g, 0], waves.vectors[g, 1], waves.vectors[g, 2], waves.shifts[g]
        for n in range(count):
            phases[n] = np.int32(np.rint(a * x[n] + b * y[n] + c * z[n] + shift)) & np.int32(TURN - 1)
        for n in range(count):
            pairs[n, g] = table[np.uint32(phases[n])]


@inner(_nrt=False)
def _add_to_sites(
    atoms: np.ndarray, atom_rows: np.ndarray, lever: float, block: Block, ideal: Ideal, sums: np.ndarray,
    summed_once: np.ndarray,
) -> None:  # fmt: skip
    """Add each atom's row to its site in ``sums``, and lean the first sum towards an atom that is far from its site.

    Such an atom counts for more at the touching sites on its side, and for less on the other. Otherwise a missing
    plane would shrink its loop. ``lever``, in 1/NN², scales those shares so that their centre is the atom.
    """
    lanes = atom_rows.shape[1]
    for n in range(len(atoms)):
        site, offset = atoms[n].site, offset_of(atoms[n])
        for lane in range(0, lanes, _LANES_AT_ONCE):
            add_eight(sums, site * lanes + lane, atom_rows, n * lanes + lane, _IN_FULL)
        if squared(offset) > LEANING_OFFSET**2:
            b = basis_of(site, block)
            lean = scaled(offset, _IN_FULL * lever * min(np.sqrt(squared(offset)) / LEANING_OFFSET - 1, 1.0))
            for s in range(1, ideal.touching):
                share = np.int16(np.rint(dot(lean, row_of(ideal.steps, np.uint64(b * block.deltas.shape[1] + s)))))
                other = min(max(site + block.deltas[np.uint64(b), np.uint64(s)], 0), len(summed_once) - 1)
                for lane in range(0, lanes, _LANES_AT_ONCE):
                    add_eight(summed_once, other * lanes + lane, atom_rows, n * lanes + lane, share)


@inner(_nrt=False)
def _add_touching(
    source: np.ndarray, seed_steps: np.ndarray, most_steps: int, block: Block, touching: int, target: np.ndarray
) -> None:
    """Add to each site of ``target`` the lanes in ``source`` of that site and those that touch it. Both are flat.

    Each row of sites is done in one run, from its first to its last site within ``most_steps`` of a seed.
    """
    use_widest_vectors()
    lanes, row_length = len(source) // len(seed_steps), block.shape[2]
    for first in range(0, len(seed_steps), row_length):
        start, stop = first, first + row_length
        while start < stop and seed_steps[np.uint64(start)] > most_steps:
            start += 1
        while start < stop and seed_steps[np.uint64(stop - 1)] > most_steps:
            stop -= 1
        if start == stop:
            continue
        out, own = target[start * lanes : stop * lanes], source[start * lanes :]
        deltas = block.deltas[basis_of(first, block)]
        for n in range(len(out)):
            out[n] += own[n]
        for s in range(1, touching, 2):  # two neighbours in each pass over the row
            one, other = source[(start + deltas[s]) * lanes :], source[(start + deltas[s + 1]) * lanes :]
            for n in range(len(out)):
                out[n] += one[n] + other[n]
