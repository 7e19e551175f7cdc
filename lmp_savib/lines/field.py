"""The displacement of the crystal on a block of sites, from the phases of its reflections. Lengths are in NN.

Two blocks must agree on each site that they share, to the last bit. So sums over atoms are in whole numbers, and no
kernel here lets the compiler reorder its arithmetic.
"""

import itertools
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..compiling.hints import use_widest_vectors
from ..compiling.kernels import inner, kernel
from ..compiling.vectors import Vector, beyond_whole, dot, plus, reduced, row_of, scaled, set_row, squared, times
from ..crystal.ideal import Ideal, ideal_of
from ..crystal.structures import Structure
from ..defects.blocks import Block
from ..defects.near import basis_of, offset_of
from .thresholds import HOTTEST_ATOM

TURN = 1024  # steps of phase
HEIGHT = 64  # of an atom's wave and weight; the sum over two rounds of neighbours fits 16 bits
KELVIN_STEP = 256.0
WEIGHT, KELVIN = -1, -2  # the last lanes
LEANING = 0.25  # the offset from which an atom starts to count at its own place, as it does in full at twice this
WEAK_TRIPLE = 0.1  # product of the first three reflections' powers, below which others may fix the displacement better


class Waves(NamedTuple):
    """The G shortest reflections."""

    indices: np.ndarray  # (G, 3) in primitive cells
    vectors: np.ndarray  # (G, 3) steps of phase in an NN
    shifts: np.ndarray  # (B, G) the phase of each basis site, from that of the perfect crystal
    amplitudes: np.ndarray  # (G,) in the perfect crystal
    triples: np.ndarray  # (T, 3) sets of reflections that fix a displacement, up to a lattice vector
    solutions: np.ndarray  # (T, 3, 3) from their phases to it, in cells
    table: np.ndarray  # (TURN, 2) int16 cosine and sine
    lanes: int  # numbers at a site: two for each wave, then padding, kelvin and weight
    full: float  # the weight in a perfect crystal


class Order(NamedTuple):
    """For each site, the waves' amplitudes over those of a perfect crystal at rest."""

    weakest: np.ndarray
    strongest: np.ndarray
    mean: np.ndarray


@cache
def waves_of(structure: Structure) -> Waves:
    ideal, indices = ideal_of(structure), np.array(structure.reflections + structure.other_reflections, float)
    turns = np.array(structure.basis) @ indices.T
    perfect = np.exp(2j * np.pi * turns).mean(axis=0)
    triples = np.array(list(itertools.combinations(range(len(indices)), 3)))
    triples = triples[np.rint(abs(np.linalg.det(indices[triples]))) == 1]
    angles = 2 * np.pi * np.arange(TURN) / TURN
    return Waves(
        indices,
        TURN * indices @ ideal.to_cells.T,
        TURN * (turns - np.angle(perfect) / (2 * np.pi)),
        abs(perfect),
        triples,
        np.ascontiguousarray(np.rint(np.linalg.inv(indices[triples])).transpose(0, 2, 1)),
        np.rint(HEIGHT * np.column_stack([np.cos(angles), np.sin(angles)])).astype(np.int16),
        -(-(2 * len(indices) + 2) // 8) * 8,
        float(HEIGHT * ideal.touching**2),
    )


@kernel
def summed_waves(block: Block, waves: Waves, ideal: Ideal) -> np.ndarray:
    """(sites, lanes) the atoms' waves, summed twice over each site and those that touch it.

    That averages over a core radius. The outer two cells of the block get no true sum.
    """
    sums, atoms = np.zeros((len(block.starts) - 1, waves.lanes), np.int16), block.atoms
    once, own = np.zeros_like(sums), np.zeros(waves.lanes, np.int16)
    for row in range(len(atoms)):
        _add_waves(atoms[row], basis_of(atoms[row].site, block), waves, sums[np.uint32(atoms[row].site)])
    _sum_touching(sums.reshape(-1), block, ideal.touching, waves.lanes, once.reshape(-1))

    # An atom far from its site counts for more on that side. Otherwise a missing plane would shrink its loop.
    lever = 3 * ideal.touching / np.square(ideal.steps[: ideal.touching]).sum()
    for row in range(len(atoms)):
        atom, offset = atoms[row], offset_of(atoms[row])
        if squared(offset) > LEANING**2:
            b, own[:] = basis_of(atom.site, block), 0
            lean = scaled(offset, HEIGHT * lever * min(np.sqrt(squared(offset)) / LEANING - 1, 1.0))
            _add_waves(atom, b, waves, own)
            for s in range(1, ideal.touching):
                share = np.int16(np.rint(dot(lean, row_of(ideal.steps, b * block.deltas.shape[1] + s))))
                lanes = once[min(max(atom.site + block.deltas[b, s], 0), len(once) - 1)]
                for lane in range(np.uint64(len(own))):
                    lanes[lane] += np.int16(own[lane] * share + HEIGHT // 2) >> 6
    _sum_touching(once.reshape(-1), block, ideal.touching, waves.lanes, sums.reshape(-1))
    return sums


@inner(_nrt=False, forceinline=True)
def _add_waves(atom: Any, basis: int, waves: Waves, lanes: np.ndarray) -> None:
    offset, vectors, shifts, table = offset_of(atom), waves.vectors, waves.shifts, waves.table
    for g in range(np.uint64(len(vectors))):
        phase = np.uint32(np.int32(np.rint(dot(offset, row_of(vectors, g)) + shifts[basis, g])) & (TURN - 1))
        lanes[g + g] += table[phase, 0]
        lanes[g + g + np.uint64(1)] += table[phase, 1]
    lanes[KELVIN] += np.int16(min(atom.kelvin, HOTTEST_ATOM) / KELVIN_STEP + 0.5)
    lanes[WEIGHT] += HEIGHT


@inner(_nrt=False)
def _sum_touching(source: np.ndarray, block: Block, touching: int, lanes: int, target: np.ndarray) -> None:
    """A stretch at a time, which stays in the first cache."""
    use_widest_vectors()
    layer, edge = len(source) // len(block.deltas), (block.shape[1] * block.shape[2] + block.shape[2] + 1) * lanes
    for b in range(len(block.deltas)):
        for start in range(b * layer + edge, (b + 1) * layer - edge, 2048):
            out, deltas = target[start : min(start + 2048, (b + 1) * layer - edge)], block.deltas[b]
            own = source[start:]
            for n in range(len(out)):
                out[n] = own[n]
            for s in range(1, touching, 2):
                one, other = source[start + deltas[s] * lanes :], source[start + deltas[s + 1] * lanes :]
                for n in range(len(out)):
                    out[n] += one[n] + other[n]


@kernel
def order_at(sums: np.ndarray, sites: np.ndarray, waves: Waves) -> Order:
    """The other sites get that of a perfect crystal."""
    weakest, strongest = np.ones(len(sums), np.float32), np.ones(len(sums), np.float32)
    mean, amplitudes = np.ones(len(sums), np.float32), waves.amplitudes.astype(np.float32)
    per_amplitude, per_total = np.float32(1) / amplitudes, np.float32(1) / amplitudes.sum()
    for site in sites:
        lanes, least, most, total = sums[np.uint64(site)], np.float32(np.inf), np.float32(0), np.float32(0)
        for g in range(np.uint64(len(amplitudes))):
            x, y = np.float32(lanes[g + g]), np.float32(lanes[g + g + np.uint64(1)])
            height = np.sqrt(x * x + y * y)
            least, most = min(least, height * per_amplitude[g]), max(most, height * per_amplitude[g])
            total += height
        scale = np.float32(1) / np.float32(max(lanes[WEIGHT], 1))
        weakest[site], strongest[site], mean[site] = least * scale, most * scale, total * scale * per_total
    return Order(weakest, strongest, mean)


@inner(forceinline=True)
def _turns(x: float, y: float) -> float:
    """The phase of x + iy, to a thousandth of a turn."""
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-30)
    turns = ratio * (0.125 + 0.0435 * (1 - ratio))
    turns = 0.25 - turns if abs(y) > abs(x) else turns
    turns = 0.5 - turns if x < 0 else turns
    return -turns if y < 0 else turns


@inner(forceinline=True)
def _cross(v: Vector, w: Vector) -> Vector:
    return v[1] * w[2] - v[2] * w[1], v[2] * w[0] - v[0] * w[2], v[0] * w[1] - v[1] * w[0]


@kernel
def displacement_at(sums: np.ndarray, sites: np.ndarray, waves: Waves, ideal: Ideal) -> np.ndarray:
    """(all sites, 3) the shortest shift of the lattice that fits the phases; only the rows of ``sites`` are set.

    The three strongest reflections that fix it give a first value, and all then correct that by their strength.
    """
    u, indices, triples = np.empty((len(sums), 3), np.float32), waves.indices, waves.triples
    turns, powers = np.empty(len(indices)), np.empty(len(indices))
    for site in sites:
        lanes = sums[site]
        scale = 1 / max(lanes[WEIGHT], 1)
        for g in range(len(indices)):
            x, y = lanes[2 * g] * scale, lanes[2 * g + 1] * scale
            turns[g], powers[g] = _turns(x, y), x * x + y * y + 1e-6
        best, strongest = 0, powers[0] * powers[1] * powers[2]
        for t in range(len(triples) if strongest < WEAK_TRIPLE else 0):
            strength = powers[np.uint64(triples[t, 0])] * powers[np.uint64(triples[t, 1])]
            strength *= powers[np.uint64(triples[t, 2])]
            best, strongest = (t, strength) if strength > strongest else (best, strongest)
        first = times((turns[triples[best, 0]], turns[triples[best, 1]], turns[triples[best, 2]]), waves.solutions[best])
        m0 = m1 = m2 = pull = (0.0, 0.0, 0.0)
        for g in range(len(indices)):
            h = row_of(indices, g)
            miss, weighted = turns[g] - dot(h, first), scaled(h, powers[g])
            pull = plus(pull, scaled(weighted, miss - np.rint(miss)))
            m0, m1 = plus(m0, scaled(weighted, h[0])), plus(m1, scaled(weighted, h[1]))
            m2 = plus(m2, scaled(weighted, h[2]))
        change = dot(_cross(m1, m2), pull), dot(_cross(m2, m0), pull), dot(_cross(m0, m1), pull)
        cells = beyond_whole(plus(first, scaled(change, 1 / dot(_cross(m1, m2), m0))))
        set_row(u, site, reduced(times(cells, ideal.vectors), ideal.vectors, ideal.to_cells, ideal.faces))
    return u
