"""Small, bounded samples of the atoms, from which the lattice is found.

Those that a verdict rests on are laid out from a landmark that the atoms carry with them. So they depend on neither
the box's corner, nor the ranks, nor the order of atoms.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.compiling.hints import count_ones, use_widest_vectors
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.ranks import Ranks

SAMPLE_ATOMS = 4096  # place the origin to about 0.003 Å, which the occupancy pass then makes exact
NEIGHBOURS = 58  # of a probe's atom; they reach the c vector of HCP up to c/a = 2
BALL_ATOMS = 140  # about a point, which hold the atom nearest to it and all those neighbours
SURROUNDED = 1.1  # an atom whose neighbours reach further out than the best ones' lies at a surface
# Korobov's points (127, 3) in a unit cube. Like a grid they average long waves exactly, but no two share a plane.
SPREAD = (np.outer(np.arange(127), [1, 21, 47]) % 127 + 0.5) / 127
_SLANT = np.array([1, np.e, np.pi]) / 7  # no two lattice sites lie equally far along it
_CHUNK = 256  # atoms whose slices are found at a time
_SLICES = 512  # of each axis, in the table of the points that an atom may be near


class Environments(NamedTuple):
    """The atoms nearest to some points, and their neighbours."""

    bonds: np.ndarray  # (P, NEIGHBOURS, 3) Å from each atom to its neighbours, nearest first
    points: np.ndarray  # (P,) int: the point that each is for

    def where(self, rows: np.ndarray | slice) -> "Environments":
        return Environments(self.bonds[rows], self.points[rows])


def reference_point(atoms: Atoms, total: int, ranks: Ranks) -> np.ndarray:
    """Collective. (3,) Å: the crest of the longest density wave along each axis. In a particle it is the centre."""
    box = atoms.box
    sums = ranks.sum(_longest_waves(atoms.positions.reshape(-1), _to_fractions(box, box.origin)))
    amplitudes = sums[:3] + 1j * sums[3:]
    # A crystal that repeats exactly has no such wave, and the sum's rounding errors must not stand in for one.
    crests = np.angle(amplitudes) / (2 * np.pi) * (np.abs(amplitudes) > 1e-9 * total)
    return box.origin + np.round(crests % 1, 9) @ box.cell


def on_lattice(atoms: Atoms, rows: np.ndarray, lattice_types: tuple[int, ...] | None) -> np.ndarray:
    """(N,) bool: which of these rows have a type that sits on the lattice."""
    if lattice_types is None:
        return np.ones(len(rows), bool)
    return np.isin(np.ones(len(rows)) if atoms.types is None else atoms.types[rows], lattice_types)


def scattered_rows(length: int, count: int, seed: int = 0) -> np.ndarray:
    """One row from each of ``count`` equal parts of an array. No fixed stride, which could follow the lattice."""
    jitter = np.random.default_rng(seed).random(count)
    return ((np.arange(count) + jitter) * (length / max(count, 1))).astype(np.int64)


def scattered_sample(atoms: Atoms, total: int, lattice_types: tuple[int, ...] | None, rank: int) -> np.ndarray:
    """This rank's share of a sample of the box's ``total`` atoms.

    Ranks often hold like atoms in like order. If they drew the same rows, the gaps between would pass for vacuum.
    """
    local = len(atoms.positions)
    count = min(local, -(-local * SAMPLE_ATOMS // max(total, 1)))
    return _lattice_atoms(atoms, scattered_rows(local, count, rank), lattice_types)


def fixed_sample(
    atoms: Atoms, total: int, mark: np.ndarray, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> np.ndarray:
    """Collective. On the root, (N, 3) positions that are drawn and ordered by where they lie from the landmark."""
    positions = ranks.gather(drawn_atoms(atoms, SAMPLE_ATOMS / max(total, 1), mark, lattice_types))
    from_mark = atoms.box.shortest(positions - mark)
    return mark + in_fixed_order(from_mark)


def drawn_atoms(atoms: Atoms, share: float, mark: np.ndarray, lattice_types: tuple[int, ...] | None) -> np.ndarray:
    """The positions of this rank's part of such a sample."""
    limit, slices = np.uint32(min(share, 1) * (2**32 - 1)), np.ceil(atoms.box.widths)
    rows, positions = _draw(atoms.positions.reshape(-1), _to_fractions(atoms.box, mark), slices, limit)
    return positions if lattice_types is None else positions.compress(on_lattice(atoms, rows, lattice_types), axis=0)


def in_fixed_order(positions: np.ndarray) -> np.ndarray:
    """So that the order of atoms has no say."""
    return positions.take(np.argsort(positions @ _SLANT), axis=0)


def gather_environments(
    atoms: Atoms, points: np.ndarray, atom_volume: float, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> Environments:
    """Collective. On the root, the probes for up to 128 ``points``, less those in vacuum or at a surface.

    ``atom_volume`` may be too large, which only costs time.
    """
    box, radius = atoms.box, (BALL_ATOMS * atom_volume * 3 / (4 * np.pi)) ** (1 / 3)
    reach = np.minimum(radius / box.widths + 0.5, 8).astype(int) * box.periodic  # a thin box needs its images
    images = (np.indices(2 * reach + 1).reshape(3, -1).T - reach) @ box.cell
    places, to_fractions = box.fractions(points), _to_fractions(box, box.origin)
    pairs = _near_points(atoms.positions.reshape(-1), to_fractions, _points_near_slices(places, radius / box.widths))
    if lattice_types is not None:
        pairs = pairs[on_lattice(atoms, pairs[:, 0], lattice_types)]
    cell, wraps = np.array(box.cell, float, order="C"), np.array(box.periodic, float)
    balls = ranks.gather(_balls(atoms.positions, pairs, to_fractions, cell, wraps, places, images, radius))
    owners = balls[:, 3].astype(np.uint8)
    sizes = np.bincount(owners)
    bonds = bonds_in_balls(balls, np.argsort(owners, kind="stable"), sizes)
    probes, reaches = Environments(bonds, np.flatnonzero(sizes > NEIGHBOURS)), np.linalg.norm(bonds[:, -1], axis=1)
    return probes.where(reaches <= SURROUNDED * np.sort(reaches)[len(reaches) // 5]) if len(bonds) else probes


def _lattice_atoms(atoms: Atoms, rows: np.ndarray, lattice_types: tuple[int, ...] | None) -> np.ndarray:
    positions = atoms.positions.take(rows[on_lattice(atoms, rows, lattice_types)], axis=0)
    return positions[np.all(np.abs(positions) < 1e9, axis=1)]


def _to_fractions(box: Box, corner: np.ndarray) -> np.ndarray:
    """(3, 4): row k times (x, y, z, 1) is the k-th fraction of the box, counted from ``corner``."""
    return np.ascontiguousarray(np.column_stack([box.inverse.T, -corner @ box.inverse]))


@inner(inline="always")
def _wave(turns: float) -> tuple[float, float]:
    """Cosine and sine to 1e-10. Unlike the library's, these vectorise."""
    x = (turns - np.rint(turns)) * (np.pi / 4)
    x = x if abs(x) < 1 else 0.0  # a lost atom's NaN
    q = x * x
    sine = x * (1 + q * (-1 / 6 + q * (1 / 120 + q * (-1 / 5040 + q * (1 / 362880 - q * (1 / 39916800))))))
    cosine = 1 + q * (-1 / 2 + q * (1 / 24 + q * (-1 / 720 + q * (1 / 40320 - q * (1 / 3628800)))))
    cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine  # three doublings of the angle
    cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine
    return 1 - 2 * sine * sine, 2 * sine * cosine


@kernel(fastmath={"reassoc", "contract"})
def _longest_waves(x: np.ndarray, m: np.ndarray) -> np.ndarray:
    """(6,) the sums of the cosines of the atoms' three fractions, and of the sines."""
    use_widest_vectors()
    m00, m01, m02, m03, m10, m11, m12, m13, m20, m21, m22, m23 = m.ravel()
    c0 = c1 = c2 = s0 = s1 = s2 = 0.0
    for i in range(len(x) // 3):
        x0, x1, x2 = x[3 * i], x[3 * i + 1], x[3 * i + 2]
        u = _wave(x0 * m00 + x1 * m01 + x2 * m02 + m03)
        v = _wave(x0 * m10 + x1 * m11 + x2 * m12 + m13)
        w = _wave(x0 * m20 + x1 * m21 + x2 * m22 + m23)
        c0, c1, c2, s0, s1, s2 = c0 + u[0], c1 + v[0], c2 + w[0], s0 + u[1], s1 + v[1], s2 + w[1]
    return np.array([c0, c1, c2, s0, s1, s2])


@inner
def _slice_of(fraction: float, slices: float) -> np.uint32:
    """The slices begin a little off the corner, where no plane of a built crystal lies."""
    fraction += 1e-4 * np.e
    within = fraction - np.floor(fraction)
    return np.uint32(np.int32(within * slices if within < 1 else 0.0))


@kernel
def _draw(x: np.ndarray, m: np.ndarray, slices: np.ndarray, limit: np.uint32) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and positions of the atoms that are drawn, but for any that are lost."""
    room = int(1.2 * len(x) / 3 * (limit / 2**32)) + 2 * _CHUNK
    rows, positions, used, drawn = np.empty(room, np.int64), np.empty((room, 3)), 0, np.zeros(_CHUNK, np.bool_)
    for start in range(0, len(x) // 3, _CHUNK):
        if used + _CHUNK > len(rows):
            rows, positions = np.concatenate((rows, rows)), np.concatenate((positions, positions))
        chunk = x[3 * start : 3 * (start + _CHUNK)]
        _mark_drawn(chunk, m, slices, limit, drawn[: len(chunk) // 3])
        drawn[len(chunk) // 3 :] = False
        for word, bits in enumerate(drawn.view(np.int64)):  # most words of eight have none
            while bits:
                i, bits = 8 * word + count_ones(~bits & (bits - 1)) // 8, bits & (bits - 1)
                positions[used, 0], positions[used, 1] = chunk[3 * i], chunk[3 * i + 1]
                rows[used], positions[used, 2] = start + i, chunk[3 * i + 2]
                used += abs(chunk[3 * i]) + abs(chunk[3 * i + 1]) + abs(chunk[3 * i + 2]) < 1e9
    return rows[:used], positions[:used]


@inner(fastmath={"contract"})
def _mark_drawn(x: np.ndarray, m: np.ndarray, slices: np.ndarray, limit: np.uint32, drawn: np.ndarray) -> None:
    """Slices of about 1 Å are hashed, so that a dump's rounding hardly changes the sample."""
    use_widest_vectors()
    m00, m01, m02, m03, m10, m11, m12, m13, m20, m21, m22, m23 = m.ravel()
    word, (n0, n1, n2) = np.uint32, slices
    for i in range(len(drawn)):
        x0, x1, x2 = x[3 * i], x[3 * i + 1], x[3 * i + 2]
        u = _slice_of(x0 * m00 + x1 * m01 + x2 * m02 + m03, n0)
        v = _slice_of(x0 * m10 + x1 * m11 + x2 * m12 + m13, n1)
        w = _slice_of(x0 * m20 + x1 * m21 + x2 * m22 + m23, n2)
        mixed = word(u * word(0x8DA6B343) + v * word(0xD8163841) + w * word(0xCB1AB31F))
        mixed = word(word(mixed ^ word(mixed >> word(15))) * word(0x2C1B3C6D))
        drawn[i] = word(word(mixed ^ word(mixed >> word(13))) * word(0x297A2D39)) <= limit


@inner(fastmath={"contract"})
def _find_slices(x: np.ndarray, m: np.ndarray, u: np.ndarray, v: np.ndarray, w: np.ndarray) -> None:
    use_widest_vectors()
    m00, m01, m02, m03, m10, m11, m12, m13, m20, m21, m22, m23 = m.ravel()
    for i in range(len(x) // 3):
        x0, x1, x2 = x[3 * i], x[3 * i + 1], x[3 * i + 2]
        u[i] = _slice_of(x0 * m00 + x1 * m01 + x2 * m02 + m03, _SLICES)
        v[i] = _slice_of(x0 * m10 + x1 * m11 + x2 * m12 + m13, _SLICES)
        w[i] = _slice_of(x0 * m20 + x1 * m21 + x2 * m22 + m23, _SLICES)


@kernel
def _near_points(x: np.ndarray, m: np.ndarray, table: np.ndarray) -> np.ndarray:
    """(N, 2) int: each atom's row with each point that reaches into all three of its slices."""
    pairs, used = np.empty((_CHUNK * 128, 2), np.int32), 0
    u, v, w = np.empty(_CHUNK, np.uint32), np.empty(_CHUNK, np.uint32), np.empty(_CHUNK, np.uint32)
    for start in range(0, len(x) // 3, _CHUNK):
        if used + _CHUNK * 128 > len(pairs):
            pairs = np.concatenate((pairs, pairs))
        chunk = x[3 * start : 3 * (start + _CHUNK)]
        _find_slices(chunk, m, u, v, w)
        used = _add_pairs(start, u[: len(chunk) // 3], v, w, table, pairs, used)
    return pairs[:used]


@inner
def _add_pairs(
    start: int, u: np.ndarray, v: np.ndarray, w: np.ndarray, table: np.ndarray, pairs: np.ndarray, used: int
) -> int:
    for i in range(len(u)):
        for word in range(2):
            bits = table[u[i], word] & table[v[i], 2 + word] & table[w[i], 4 + word]
            while bits:
                pairs[used, 0], pairs[used, 1] = start + i, 64 * word + count_ones(~bits & (bits - 1))  # the lowest
                bits, used = bits & (bits - 1), used + 1
    return used


@kernel
def _balls(
    x: np.ndarray, pairs: np.ndarray, m: np.ndarray, cell: np.ndarray, wraps: np.ndarray, places: np.ndarray,
    images: np.ndarray, radius: float,
) -> np.ndarray:  # fmt: skip
    """(N, 4) for each pair's atom or image that is within ``radius`` of its point: the offset, and the point."""
    found, used = np.empty((len(pairs) * len(images), 4)), 0
    for pair in range(len(pairs)):
        row, point = pairs[pair, 0], pairs[pair, 1]
        a = b = c = 0.0
        for k in range(3):
            gap = x[row, 0] * m[k, 0] + x[row, 1] * m[k, 1] + x[row, 2] * m[k, 2] + m[k, 3] - places[point, k]
            gap -= np.rint(gap) * wraps[k]
            a, b, c = a + gap * cell[k, 0], b + gap * cell[k, 1], c + gap * cell[k, 2]
        for n in range(len(images)):
            d, e, f = a + images[n, 0], b + images[n, 1], c + images[n, 2]
            found[used, 0], found[used, 1], found[used, 2], found[used, 3] = d, e, f, point
            used += d * d + e * e + f * f < radius * radius
    return found[:used]


@kernel
def _points_near_slices(places: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """(_SLICES, 6) int: two words for each axis, with a bit for each point that reaches into that slice of it."""
    table = np.zeros((_SLICES, 6), np.int64)
    for point in range(len(places)):
        for k in range(3):
            first = _slice_of(places[point, k] - reach[k], _SLICES)
            for step in range(min(int(2 * reach[k] * _SLICES) + 2, _SLICES)):
                table[(first + step) % _SLICES, 2 * k + point // 64] |= 1 << point % 64
    return table


@kernel
def bonds_in_balls(balls: np.ndarray, rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The bonds in the balls that have atoms enough. ``rows`` lists one ball after another, of these ``sizes``."""
    probes, count, end = np.empty((len(sizes), NEIGHBOURS, 3)), 0, 0
    nearest, squares = np.empty(NEIGHBOURS + 2, np.int64), np.empty(NEIGHBOURS + 2)
    for size in sizes:
        end += size
        if size > NEIGHBOURS:
            ball = rows[end - size : end]
            _find_nearest(balls, ball, (0.0, 0.0, 0.0), nearest[:2], squares)
            centre = balls[nearest[0], 0], balls[nearest[0], 1], balls[nearest[0], 2]
            _find_nearest(balls, ball, centre, nearest, squares)
            for n in range(NEIGHBOURS):
                for k in range(3):
                    probes[count, n, k] = balls[nearest[n + 1], k] - centre[k]
            count += 1
    return probes[:count]


@inner
def _find_nearest(
    points: np.ndarray, rows: np.ndarray, centre: tuple[float, float, float], nearest: np.ndarray, squares: np.ndarray
) -> None:
    """Sort the ``rows`` nearest to a centre into ``nearest``, whose last entry is spare."""
    kept = 0
    for row in rows:
        square = 0.0
        for k in range(3):  # skewed a trifle, so that the order of atoms settles no ties
            square += (points[row, k] - centre[k] + 1e-6 * _SLANT[k]) ** 2
        place = kept
        while place and squares[place - 1] > square:
            nearest[place], squares[place] = nearest[place - 1], squares[place - 1]
            place -= 1
        nearest[place], squares[place], kept = row, square, min(kept + 1, len(nearest) - 1)
