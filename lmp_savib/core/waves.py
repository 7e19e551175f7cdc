"""This module reads a crystal's displacement from the waves exp(i g·x) of its shortest reflections g.

Summed over the atoms about a point, each wave is strong if they form a crystal, and its phase says how far that crystal
is shifted along g. Lengths are in NN. Waves are held as whole numbers, so that their sums do not depend on the order of
atoms. All stages take their table of waves from ``wave_table``.
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from .compiling.kernels import inner, kernel
from .compiling.vectors import (
    Vector,
    dot,
    inverse,
    offset_from_whole,
    plus,
    reduced,
    row_of,
    scaled,
    set_row,
    times,
    turned,
)
from .ideal import Ideal, ideal_of
from .structures import Structure
from .thresholds import STRONG_WAVE

TURN = 1024  # steps of phase in a full turn
HEIGHT = 64  # an atom's amplitude and weight; summed over two rounds of neighbours, they fit 16 bits
WEIGHT, KELVIN = -1, -2  # the last two columns of a site's sums hold its weight and its temperature


class Waves(NamedTuple):
    """These are the tables that kernels need for the G shortest reflections of a structure."""

    indices: np.ndarray  # (G, 3) the reflections' indices, in the primitive cell
    vectors: np.ndarray  # (G, 3) float32: the wave vectors, in steps of phase for each NN
    shifts: np.ndarray  # (G,) float32: minus the phase of the perfect crystal
    basis: np.ndarray  # (B, 3) where each site lies in its cell, in NN
    amplitudes: np.ndarray  # (G,) the size of each structure factor
    triples: np.ndarray  # (T, 3) sets of reflections that fix a displacement, up to a lattice vector
    solutions: np.ndarray  # (T, 3, 3) matrices from a triple's phases to the displacement, in cells
    table: np.ndarray  # (TURN,) an int16 cosine and sine in each int32
    lanes: int  # the columns of a site's sums: two for each wave, then padding, kelvin and weight
    full: float  # the weight of a site in a perfect crystal


def plane_waves(turns: np.ndarray) -> np.ndarray:
    """Return exp(2πi ``turns``) in single precision, for an array of any shape."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)  # numpy's single-precision sine is vectorised
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def structure_factors(structure: Structure, reflections: np.ndarray) -> np.ndarray:
    """Return (R,) the complex amplitude that each atom of a perfect crystal adds to ``reflections`` (R, 3)."""
    return np.exp(2j * np.pi * (np.array(structure.basis) @ reflections.T)).mean(axis=0)


def wave_table(height: int) -> np.ndarray:
    """Return (TURN, 2) the cosine and sine of each step of phase, times ``height`` and rounded."""
    angles = 2 * np.pi * np.arange(TURN) / TURN
    return np.rint(height * np.column_stack([np.cos(angles), np.sin(angles)]))


@cache
def waves_of(structure: Structure) -> Waves:
    """Return the tables for a structure's shortest reflections."""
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
def _phase(sums: np.ndarray, site: int, g: int) -> float:
    """Return the phase in turns, to a thousandth of one, of the summed wave ``g`` at a site."""
    x, y = float(sums[site, np.uint64(2 * np.int64(g))]), float(sums[site, np.uint64(2 * np.int64(g) + 1)])
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-30)
    # A parabola stands in for the arc tangent within one octant, and the signs then choose the octant.
    turns = 0.125 + np.copysign(0.125 - ratio * (0.125 + 0.0435 * (1 - ratio)), abs(y) - abs(x))
    return np.copysign(0.25 - np.copysign(0.25 - turns, x), y)


@kernel
def displacement_at(sums: np.ndarray, sites: np.ndarray, waves: Waves, ideal: Ideal) -> np.ndarray:
    """Return the displacement (N, 3) in NN for the ``sums`` (N, lanes). Only the rows of ``sites`` are set."""
    u, work = np.empty((len(sums), 3), np.float32), np.empty((2, len(waves.indices)))
    for site in sites:
        set_row(u, site, displacement(sums, site, True, waves, ideal, work))
    return u


@inner(forceinline=True, _nrt=False)
def displacement(sums: np.ndarray, site: int, in_full: bool, waves: Waves, ideal: Ideal, work: np.ndarray) -> Vector:
    """Return the shortest shift of the lattice, in NN, that fits the phases of the waves at a site.

    All reflections are used if ``in_full``, and otherwise three, which are enough far from any line. ``work`` (2, G) is
    scratch space.
    """
    if in_full:
        cells = _fit_all_phases(sums, np.uint64(site), waves, work[0], work[1])
    else:
        cells = times((_phase(sums, site, 0), _phase(sums, site, 1), _phase(sums, site, 2)), waves.solutions[0])
    return reduced(times(offset_from_whole(cells), ideal.vectors), ideal.vectors, ideal.to_cells, ideal.faces)


@inner(forceinline=True, _nrt=False)
def _fit_all_phases(sums: np.ndarray, site: int, waves: Waves, turns: np.ndarray, powers: np.ndarray) -> Vector:
    """Return the displacement, in primitive cells, that best fits the phases of all waves at a site.

    The strongest three reflections that fix a displacement give a first value. All then correct it, each weighted by
    its power. ``turns`` and ``powers`` are scratch space.
    """
    indices, triples, word = waves.indices, waves.triples, np.uint64
    scale, weakest, best, strongest = 1 / max(sums[site, WEIGHT], 1) ** 2, 1.0, 0, 0.0
    for g in range(word(len(indices))):
        turns[g] = _phase(sums, site, g)
        powers[g] = (float(sums[site, g + g]) ** 2 + float(sums[site, g + g + word(1)]) ** 2) * scale + 1e-6
        weakest = min(weakest, powers[g])
    for t in range(len(triples) if weakest < STRONG_WAVE else 0):
        strength = powers[word(triples[t, 0])] * powers[word(triples[t, 1])] * powers[word(triples[t, 2])]
        best, strongest = (t, strength) if strength > strongest else (best, strongest)
    phases = turns[word(triples[best, 0])], turns[word(triples[best, 1])], turns[word(triples[best, 2])]
    first = times(phases, waves.solutions[best])
    # Least squares, with m0 to m2 as the rows of the normal matrix
    m0 = m1 = m2 = correction = (0.0, 0.0, 0.0)
    for g in range(word(len(indices))):
        h = row_of(indices, g)
        miss, weighted = turns[g] - dot(h, first), scaled(h, powers[g])
        correction = plus(correction, scaled(weighted, miss - np.rint(miss)))
        m0, m1, m2 = (
            plus(m0, scaled(weighted, h[0])),
            plus(m1, scaled(weighted, h[1])),
            plus(m2, scaled(weighted, h[2])),
        )
    return plus(first, turned(correction, inverse((m0, m1, m2))))
