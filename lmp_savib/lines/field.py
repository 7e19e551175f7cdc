"""The displacement of the crystal on a block of sites, from the phases of its reflections. Lengths are in NN.

Two blocks must agree on each site that they share, to the last bit. So sums over atoms are in whole numbers, and no
kernel here lets the compiler reorder its arithmetic.
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from ..compiling.hints import add_eight, use_widest_vectors
from ..compiling.kernels import inner, kernel
from ..compiling.vectors import (
    Vector,
    beyond_whole,
    dot,
    inverse,
    plus,
    reduced,
    row_of,
    scaled,
    set_row,
    squared,
    times,
    turned,
)
from ..crystal.ideal import Ideal, ideal_of
from ..crystal.structures import Structure
from ..defects.blocks import Block
from ..defects.near import basis_of, offset_of
from .thresholds import HOTTEST_ATOM

TURN = 1024  # steps of phase
HEIGHT = 64  # of an atom's wave and weight; the sum over two rounds of neighbours fits 16 bits
KELVIN_STEP = 256.0
BATCH = 128  # atoms whose waves are worked out together
WEIGHT, KELVIN = -1, -2  # the last lanes
LEANING = 0.25  # the offset from which an atom starts to count at its own place, as it does in full at twice this
STRONG = 0.15  # the power of every wave, from which any three of them give the same displacement


class Waves(NamedTuple):
    """The G shortest reflections."""

    indices: np.ndarray  # (G, 3) in primitive cells
    vectors: np.ndarray  # (G, 3) float32 steps of phase in an NN
    shifts: np.ndarray  # (G,) float32: minus the phase of the perfect crystal
    basis: np.ndarray  # (B, 3)
    amplitudes: np.ndarray  # (G,) in the perfect crystal
    triples: np.ndarray  # (T, 3) sets of reflections that fix a displacement, up to a lattice vector
    solutions: np.ndarray  # (T, 3, 3) from their phases to it, in cells
    table: np.ndarray  # (TURN,) an int16 cosine and sine in each int32
    lanes: int  # numbers at a site: two for each wave, then padding, kelvin and weight
    full: float  # the weight in a perfect crystal


@cache
def waves_of(structure: Structure) -> Waves:
    ideal, indices = ideal_of(structure), np.array(structure.reflections + structure.other_reflections, float)
    perfect = np.exp(2j * np.pi * np.array(structure.basis) @ indices.T).mean(axis=0)
    triples = np.array(list(itertools.combinations(range(len(indices)), 3)))
    triples = triples[np.rint(abs(np.linalg.det(indices[triples]))) == 1]
    angles = 2 * np.pi * np.arange(TURN) / TURN
    return Waves(
        indices,
        (TURN * indices @ ideal.to_cells.T).astype(np.float32),
        (-TURN * np.angle(perfect) / (2 * np.pi)).astype(np.float32),
        ideal.basis,
        abs(perfect),
        triples,
        np.ascontiguousarray(np.rint(np.linalg.inv(indices[triples])).transpose(0, 2, 1)),
        np.rint(HEIGHT * np.column_stack([np.cos(angles), np.sin(angles)])).astype(np.int16).view(np.int32).ravel(),
        -(-(2 * len(indices) + 2) // 8) * 8,
        float(HEIGHT * ideal.touching**2),
    )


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


@inner(forceinline=True, _nrt=False)
def _turns(sums: np.ndarray, site: int, g: int) -> float:
    """The phase of a wave, to a thousandth of a turn."""
    x, y = float(sums[site, np.uint64(2 * np.int64(g))]), float(sums[site, np.uint64(2 * np.int64(g) + 1)])
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-30)
    turns = 0.125 + np.copysign(0.125 - ratio * (0.125 + 0.0435 * (1 - ratio)), abs(y) - abs(x))
    return np.copysign(0.25 - np.copysign(0.25 - turns, x), y)


@kernel
def displacement_at(sums: np.ndarray, sites: np.ndarray, waves: Waves, ideal: Ideal) -> np.ndarray:
    """(all sites, 3) with the rows of ``sites`` set."""
    u, work = np.empty((len(sums), 3), np.float32), np.empty((2, len(waves.indices)))
    for site in sites:
        set_row(u, site, displacement(sums, site, True, waves, ideal, work))
    return u


@inner(forceinline=True, _nrt=False)
def displacement(sums: np.ndarray, site: int, in_full: bool, waves: Waves, ideal: Ideal, work: np.ndarray) -> Vector:
    """The shortest shift of the lattice that fits the phases. Far from any line, three reflections are enough."""
    if in_full:
        cells = _fit(sums, np.uint64(site), waves, work[0], work[1])
    else:
        cells = times((_turns(sums, site, 0), _turns(sums, site, 1), _turns(sums, site, 2)), waves.solutions[0])
    return reduced(times(beyond_whole(cells), ideal.vectors), ideal.vectors, ideal.to_cells, ideal.faces)


@inner(forceinline=True, _nrt=False)
def _fit(sums: np.ndarray, site: int, waves: Waves, turns: np.ndarray, powers: np.ndarray) -> Vector:
    """In cells. The three strongest reflections that fix it give a first value, and all correct that by their power."""
    indices, triples, word = waves.indices, waves.triples, np.uint64
    scale, weakest, best, strongest = 1 / max(sums[site, WEIGHT], 1) ** 2, 1.0, 0, 0.0
    for g in range(word(len(indices))):
        turns[g] = _turns(sums, site, g)
        powers[g] = (float(sums[site, g + g]) ** 2 + float(sums[site, g + g + word(1)]) ** 2) * scale + 1e-6
        weakest = min(weakest, powers[g])
    for t in range(len(triples) if weakest < STRONG else 0):
        strength = powers[word(triples[t, 0])] * powers[word(triples[t, 1])] * powers[word(triples[t, 2])]
        best, strongest = (t, strength) if strength > strongest else (best, strongest)
    phases = turns[word(triples[best, 0])], turns[word(triples[best, 1])], turns[word(triples[best, 2])]
    first = times(phases, waves.solutions[best])
    m0 = m1 = m2 = pull = (0.0, 0.0, 0.0)
    for g in range(word(len(indices))):
        h = row_of(indices, g)
        miss, weighted = turns[g] - dot(h, first), scaled(h, powers[g])
        pull = plus(pull, scaled(weighted, miss - np.rint(miss)))
        m0, m1, m2 = (
            plus(m0, scaled(weighted, h[0])),
            plus(m1, scaled(weighted, h[1])),
            plus(m2, scaled(weighted, h[2])),
        )
    return plus(first, turned(pull, inverse((m0, m1, m2))))
