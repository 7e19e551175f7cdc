"""The waves exp(i g·x) of a crystal's shortest reflections, and the displacement that their phases give.

Lengths are in NN. Waves are held as whole numbers, so that their sums do not depend on the order of atoms.
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from .compiling.kernels import inner, kernel
from .compiling.vectors import Vector, beyond_whole, dot, inverse, plus, reduced, row_of, scaled, set_row, times, turned
from .ideal import Ideal, ideal_of
from .structures import Structure

TURN = 1024  # steps of phase
HEIGHT = 64  # of an atom's wave and weight; the sum over two rounds of neighbours fits 16 bits
WEIGHT, KELVIN = -1, -2  # the last lanes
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


def plane_waves(turns: np.ndarray) -> np.ndarray:
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)  # numpy's single-precision sine is vectorised
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def structure_factors(structure: Structure, reflections: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * (np.array(structure.basis) @ reflections.T)).mean(axis=0)


def wave_table(height: int) -> np.ndarray:
    """Return (TURN, 2) the cosine and sine of each step of phase, times ``height`` and rounded."""
    angles = 2 * np.pi * np.arange(TURN) / TURN
    return np.rint(height * np.column_stack([np.cos(angles), np.sin(angles)]))


@cache
def waves_of(structure: Structure) -> Waves:
    ideal, indices = ideal_of(structure), structure.shortest_reflections.astype(float)
    perfect = np.exp(2j * np.pi * np.array(structure.basis) @ indices.T).mean(axis=0)
    triples = np.array(list(itertools.combinations(range(len(indices)), 3)))
    triples = triples[np.rint(abs(np.linalg.det(indices[triples]))) == 1]
    return Waves(
        indices,
        (TURN * indices @ ideal.to_cells.T).astype(np.float32),
        (-TURN * np.angle(perfect) / (2 * np.pi)).astype(np.float32),
        ideal.basis,
        abs(perfect),
        triples,
        np.ascontiguousarray(np.rint(np.linalg.inv(indices[triples])).transpose(0, 2, 1)),
        wave_table(HEIGHT).astype(np.int16).view(np.int32).ravel(),
        -(-(2 * len(indices) + 2) // 8) * 8,
        float(HEIGHT * ideal.touching**2),
    )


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
