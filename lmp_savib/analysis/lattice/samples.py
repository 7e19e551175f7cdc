"""This module draws small samples of the atoms, so that finding a lattice costs the same in any box.

A *scattered* sample is quick, and depends on the order of atoms. A *fixed* one picks atoms by a hash of where they lie
from a reference point that moves with the crystal. So it depends on neither the box's corner, nor the ranks, nor the
order of atoms, and every decision rests on one of those.
"""

import numpy as np

from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.compiling.hints import count_ones, use_widest_vectors
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.ranks import Ranks

from .thresholds import FARTHEST_ATOM, NO_DENSITY_WAVE, SAMPLE_ATOMS

SLANT = np.array([1, np.e, np.pi]) / 7  # no two lattice sites lie equally far along this direction
CHUNK = 256  # atoms that are handled at a time


def reference_point(atoms: Atoms, total: int, ranks: Ranks) -> np.ndarray:
    """Return a point (3,) in Å that moves with the atoms. ``total`` is their number on all ranks. Collective.

    It is the crest of the longest density wave along each axis, which in a particle is its centre.
    """
    box = atoms.box
    sums = ranks.sum(_longest_waves(atoms.positions.reshape(-1), fractions_matrix(box, box.origin)))
    amplitudes = sums[:3] + 1j * sums[3:]
    # A crystal that repeats exactly has no such wave, and the sum's rounding errors must not stand in for one.
    crests = np.angle(amplitudes) / (2 * np.pi) * (np.abs(amplitudes) > NO_DENSITY_WAVE * total)
    return box.origin + np.round(crests % 1, 9) @ box.cell


def on_lattice(atoms: Atoms, rows: np.ndarray, lattice_types: tuple[int, ...] | None) -> np.ndarray:
    """Return (N,) which of these ``rows`` of the atoms have a type that sits on the lattice."""
    if lattice_types is None:
        return np.ones(len(rows), bool)
    return np.isin(np.ones(len(rows)) if atoms.types is None else atoms.types[rows], lattice_types)


def scattered_rows(length: int, count: int, seed: int = 0) -> np.ndarray:
    """Pick a random row from each of ``count`` equal parts of an array. A fixed stride could follow the lattice."""
    jitter = np.random.default_rng(seed).random(count)
    return ((np.arange(count) + jitter) * (length / max(count, 1))).astype(np.int64)


def scattered_sample(atoms: Atoms, total: int, lattice_types: tuple[int, ...] | None, rank: int) -> np.ndarray:
    """Return the positions (N, 3) of this rank's share of a random sample of the box's ``total`` atoms.

    Each rank has its own seed. Ranks often hold like atoms in like order, and if they drew the same rows, the gaps
    between those would pass for vacuum.
    """
    local = len(atoms.positions)
    count = min(local, -(-local * SAMPLE_ATOMS // max(total, 1)))
    return _lattice_atoms(atoms, scattered_rows(local, count, rank), lattice_types)


def fixed_sample(
    atoms: Atoms, total: int, reference: np.ndarray, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> np.ndarray:
    """Return on the root the positions (N, 3) of a fixed sample, in a fixed order. Collective."""
    positions = ranks.gather(drawn_atoms(atoms, SAMPLE_ATOMS / max(total, 1), reference, lattice_types))
    from_reference = atoms.box.shortest(positions - reference)
    return reference + in_fixed_order(from_reference)


def drawn_atoms(atoms: Atoms, share: float, reference: np.ndarray, lattice_types: tuple[int, ...] | None) -> np.ndarray:
    """Return the positions (N, 3) of this rank's part of a fixed sample that takes about a ``share`` of all atoms."""
    limit, slices = np.uint32(min(share, 1) * (2**32 - 1)), np.ceil(atoms.box.widths)
    rows, positions = _draw(atoms.positions.reshape(-1), fractions_matrix(atoms.box, reference), slices, limit)
    return positions if lattice_types is None else positions.compress(on_lattice(atoms, rows, lattice_types), axis=0)


def in_fixed_order(positions: np.ndarray) -> np.ndarray:
    """Sort ``positions`` (N, 3) along a slanting direction, so that the order in which they came no longer matters."""
    return positions.take(np.argsort(positions @ SLANT), axis=0)


def _lattice_atoms(atoms: Atoms, rows: np.ndarray, lattice_types: tuple[int, ...] | None) -> np.ndarray:
    """Return the positions of those ``rows`` that are of a lattice type and have not been lost."""
    positions = atoms.positions.take(rows[on_lattice(atoms, rows, lattice_types)], axis=0)
    return positions[np.all(np.abs(positions) < FARTHEST_ATOM, axis=1)]


def fractions_matrix(box: Box, corner: np.ndarray) -> np.ndarray:
    """Return a matrix (3, 4) whose row k, times (x, y, z, 1), is the k-th fraction of the box from ``corner``."""
    return np.ascontiguousarray(np.column_stack([box.inverse.T, -corner @ box.inverse]))


@inner(inline="always")
def _cosine_and_sine(turns: float) -> tuple[float, float]:
    """Return the cosine and sine of an angle in turns, to 1e-10.

    This series vectorises, which makes a pass over all atoms 10 times as fast as ``plane_waves`` does, by ``python -m
    tests.benchmarks versions``.
    """
    x = (turns - np.rint(turns)) * (np.pi / 4)
    x = x if abs(x) < 1 else 0.0  # a lost atom's NaN
    q = x * x
    sine = x * (1 + q * (-1 / 6 + q * (1 / 120 + q * (-1 / 5040 + q * (1 / 362880 - q * (1 / 39916800))))))
    cosine = 1 + q * (-1 / 2 + q * (1 / 24 + q * (-1 / 720 + q * (1 / 40320 - q * (1 / 3628800)))))
    cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine  # three doublings of the angle
    cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine
    return 1 - 2 * sine * sine, 2 * sine * cosine


@kernel(fastmath={"reassoc", "contract"})
def _longest_waves(x: np.ndarray, to_fractions: np.ndarray) -> np.ndarray:
    """Return (6,) the sums of the cosines, and then of the sines, of the atoms' three fractions of the box.

    ``x`` holds x, y and z of each atom in turn.
    """
    use_widest_vectors()
    m00, m01, m02, m03, m10, m11, m12, m13, m20, m21, m22, m23 = to_fractions.ravel()
    c0 = c1 = c2 = s0 = s1 = s2 = 0.0
    for i in range(len(x) // 3):
        x0, x1, x2 = x[3 * i], x[3 * i + 1], x[3 * i + 2]
        u = _cosine_and_sine(x0 * m00 + x1 * m01 + x2 * m02 + m03)
        v = _cosine_and_sine(x0 * m10 + x1 * m11 + x2 * m12 + m13)
        w = _cosine_and_sine(x0 * m20 + x1 * m21 + x2 * m22 + m23)
        c0, c1, c2, s0, s1, s2 = c0 + u[0], c1 + v[0], c2 + w[0], s0 + u[1], s1 + v[1], s2 + w[1]
    return np.array([c0, c1, c2, s0, s1, s2])


@inner
def slice_of(fraction: float, slices: float) -> np.uint32:
    """Return the slice that a fraction of the box lies in, if the box is cut into so many equal ``slices``.

    The slices begin a little off the corner, where no plane of a built crystal lies.
    """
    fraction += 1e-4 * np.e
    within = fraction - np.floor(fraction)
    return np.uint32(np.int32(within * slices if within < 1 else 0.0))


@kernel
def _draw(
    x: np.ndarray, to_fractions: np.ndarray, slices: np.ndarray, limit: np.uint32
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and positions of the atoms whose hash is at most ``limit``, but for any that are lost."""
    room = int(1.2 * len(x) / 3 * (limit / 2**32)) + 2 * CHUNK
    rows, positions, used, drawn = np.empty(room, np.int64), np.empty((room, 3)), 0, np.zeros(CHUNK, np.bool_)
    for start in range(0, len(x) // 3, CHUNK):
        if used + CHUNK > len(rows):
            rows, positions = np.concatenate((rows, rows)), np.concatenate((positions, positions))
        chunk = x[3 * start : 3 * (start + CHUNK)]
        _mark_drawn(chunk, to_fractions, slices, limit, drawn[: len(chunk) // 3])
        drawn[len(chunk) // 3 :] = False
        for word, bits in enumerate(drawn.view(np.int64)):  # most words of eight have none
            while bits:
                i, bits = 8 * word + count_ones(~bits & (bits - 1)) // 8, bits & (bits - 1)
                positions[used, 0], positions[used, 1] = chunk[3 * i], chunk[3 * i + 1]
                rows[used], positions[used, 2] = start + i, chunk[3 * i + 2]
                used += abs(chunk[3 * i]) + abs(chunk[3 * i + 1]) + abs(chunk[3 * i + 2]) < FARTHEST_ATOM
    return rows[:used], positions[:used]


@inner(fastmath={"contract"})
def _mark_drawn(
    x: np.ndarray, to_fractions: np.ndarray, slices: np.ndarray, limit: np.uint32, drawn: np.ndarray
) -> None:
    """Set ``drawn`` for each atom whose hash is at most ``limit``.

    The hash is of the atom's three slices. They are about 1 Å thick, so that a dump's rounding hardly changes the
    sample.
    """
    use_widest_vectors()
    m00, m01, m02, m03, m10, m11, m12, m13, m20, m21, m22, m23 = to_fractions.ravel()
    word, (n0, n1, n2) = np.uint32, slices
    for i in range(len(drawn)):
        x0, x1, x2 = x[3 * i], x[3 * i + 1], x[3 * i + 2]
        u = slice_of(x0 * m00 + x1 * m01 + x2 * m02 + m03, n0)
        v = slice_of(x0 * m10 + x1 * m11 + x2 * m12 + m13, n1)
        w = slice_of(x0 * m20 + x1 * m21 + x2 * m22 + m23, n2)
        mixed = word(u * word(0x8DA6B343) + v * word(0xD8163841) + w * word(0xCB1AB31F))
        mixed = word(word(mixed ^ word(mixed >> word(15))) * word(0x2C1B3C6D))
        drawn[i] = word(word(mixed ^ word(mixed >> word(13))) * word(0x297A2D39)) <= limit
