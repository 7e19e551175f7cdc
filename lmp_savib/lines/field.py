"""The displacement of the crystal on a chunk of the mesh, from the phases of its reflections.

Two chunks must agree on each point that they share, to the last bit. So sums over atoms are in whole numbers, and no
kernel here lets the compiler reorder its arithmetic.
"""

import numpy as np

from ..compiling.hints import add_eight, prefetch, use_widest_vectors
from ..compiling.kernels import inner, kernel
from ..crystal.structures import Rows
from .mesh import CELL, FINE
from .waves import HEIGHT, TAPS, TURN, WEIGHT, Crystal, Waves

MARGIN = CELL  # points before a chunk's first and after its last, whose atoms are collected
NO_ATOMS = 0.02  # of the crystal's density
WEAK = 0.1  # product of the first three reflections' powers, below which others may fix the displacement better
AHEAD = 32  # atoms, which are fetched from memory meanwhile
real = np.float32


@inner(forceinline=True)
def _home(i: int, j: int, k: int, cells: np.ndarray, shape: np.ndarray) -> int:
    return ((i % cells[0]) * shape[1] + j % cells[1]) * shape[2] + k % cells[2]


@kernel
def collect(
    atoms: np.ndarray, order: np.ndarray, starts: np.ndarray, active: np.ndarray, low: np.ndarray, size: np.ndarray,
    cells: np.ndarray, crystal: Crystal,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """The atoms of ``size`` cells from ``low`` of the window, and of one more on each side, cell by cell.

    Returns their places from the corner of those, their positions in the lattice in steps of phase, their kelvin,
    where each cell's begin, and which of the cells are active.
    """
    shape, wide = np.array(active.shape), (size[0] + 2, size[1] + 2, size[2] + 2)
    homes, own = np.empty(wide, np.int64), np.empty(wide, np.bool_)
    firsts = np.zeros(homes.size + 1, np.int64)
    for n, (i, j, k) in enumerate(np.ndindex(wide)):
        homes[i, j, k] = home = _home(low[0] + i - 1, low[1] + j - 1, low[2] + k - 1, cells, shape)
        own[i, j, k], firsts[n + 1] = active.flat[home], firsts[n] + starts[home + 1] - starts[home]
    places, phases, kelvin = (
        np.empty((firsts[-1], 3), real),
        np.empty((firsts[-1], 3), np.int16),
        np.empty(firsts[-1], real),
    )
    m, corner, used = crystal.to_phase, crystal.first_phase, np.uint64(0)
    rows, flat = np.zeros(firsts[-1] + AHEAD, np.uint32), atoms.reshape(-1)
    for n, home in enumerate(homes.flat):
        for place in range(np.uint64(starts[home + 1] - starts[home])):
            rows[np.uint64(firsts[n]) + place] = order[np.uint64(starts[home]) + place]
    for n, (i, j, k) in enumerate(np.ndindex(wide)):
        for _ in range(firsts[n + 1] - firsts[n]):
            prefetch(flat, 4 * np.int64(rows[used + np.uint64(AHEAD)]))
            row = rows[used]
            a, b, c = atoms[row, 0], atoms[row, 1], atoms[row, 2]
            places[used, 0] = (a & (CELL * FINE - 1)) / FINE + CELL * i
            places[used, 1] = (b & (CELL * FINE - 1)) / FINE + CELL * j
            places[used, 2] = (c & (CELL * FINE - 1)) / FINE + CELL * k
            for axis in range(3):
                phase = np.int64(np.rint(a * m[0][axis] + b * m[1][axis] + c * m[2][axis] + corner[axis]))
                phases[used, axis] = phase & (TURN - 1)
            kelvin[used] = atoms[row, 3]
            used += np.uint64(1)
    return places, phases, kelvin, firsts, own


@inner
def _deposit(
    places: np.ndarray, phases: np.ndarray, waves: Waves, low: np.ndarray, shape: tuple[int, int, int], sums: np.ndarray
) -> None:
    """Share each atom's waves, and its weight in the last lane, among the eight points about it."""
    lanes, indices, shifts, table = waves.lanes, waves.indices, waves.shifts, waves.table.view(np.int64).reshape(-1)
    own = np.zeros((64, lanes), np.int32)  # many at a time, since a wide load waits long for narrow stores
    own[:, -1] = HEIGHT
    pairs, flat, (x0, y0, z0) = own.view(np.int64), own.reshape(-1), (low + MARGIN - TAPS - 1).astype(real)
    for first in range(0, len(places), len(own)):
        count = min(len(own), len(places) - first)
        for g in range(len(indices)):
            h0, h1, h2, shift = indices[g, 0], indices[g, 1], indices[g, 2], shifts[g]
            for n in range(np.uint64(count)):
                row = np.uint64(first) + n
                pairs[n, g] = table[
                    (h0 * phases[row, 0] + h1 * phases[row, 1] + h2 * phases[row, 2] - shift) & (TURN - 1)
                ]
        for n in range(count):
            row = np.uint64(first + n)
            x, y, z = places[row, 0] - x0, places[row, 1] - y0, places[row, 2] - z0
            i, j, k = int(x), int(y), int(z)
            if min(x, y, z) < 0 or i > shape[0] - 2 or j > shape[1] - 2 or k > shape[2] - 2:
                continue
            x, y, z = x - real(i), y - real(j), z - real(k)
            for corner in range(4):
                share = real(WEIGHT) * (x if corner & 1 else real(1) - x) * (y if corner & 2 else real(1) - y)
                near, far = np.int32(share * (real(1) - z) + real(0.5)), np.int32(share * z + real(0.5))
                start = (((i + (corner & 1)) * shape[1] + j + (corner >> 1)) * shape[2] + k) * lanes
                for lane in range(0, lanes, 8):
                    add_eight(sums, start + lane, flat, n * lanes + lane, near)
                    add_eight(sums, start + lanes + lane, flat, n * lanes + lane, far)


@inner(_nrt=False)
def _blur(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, e: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    use_widest_vectors()
    w0, w1, w2 = weights
    for i in range(len(out)):
        out[i] = w0 * real(c[i]) + w1 * (real(b[i]) + real(d[i])) + w2 * (real(a[i]) + real(e[i]))


@inner(_nrt=False)
def _phases(wave: np.ndarray, other: np.ndarray, weight: np.ndarray) -> None:
    """Turn a wave's two parts into its phase, to a thousandth of a turn, and its power."""
    use_widest_vectors()
    for p in range(len(wave)):
        x, y = wave[p] / (weight[p] + real(1)), other[p] / (weight[p] + real(1))
        ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + real(1e-30))
        turns = ratio * (real(0.125) + real(0.0435) * (real(1) - ratio))
        turns = real(0.25) - turns if abs(y) > abs(x) else turns
        turns = real(0.5) - turns if x < 0 else turns
        wave[p], other[p] = -turns if y < 0 else turns, x * x + y * y + real(1e-6)


@inner(_nrt=False)
def _misses(turns: np.ndarray, h: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, out: np.ndarray) -> None:
    use_widest_vectors()
    h0, h1, h2 = real(h[0]), real(h[1]), real(h[2])
    for p in range(len(out)):
        miss = turns[p] - (h0 * a[p] + h1 * b[p] + h2 * c[p])
        out[p] = miss - np.rint(miss)


@inner(_nrt=False)
def _add(source: np.ndarray, factor: float, out: np.ndarray) -> None:
    use_widest_vectors()
    for p in range(len(out) if factor else 0):
        out[p] += real(factor) * source[p]


@inner(_nrt=False)
def _solve(m: np.ndarray, r: np.ndarray, out: np.ndarray, axis: int) -> None:
    """Add one component of the solution of each symmetric system. ``m`` holds 00, 11, 22, 12, 20 and 01."""
    use_widest_vectors()
    i, j, k = axis, (axis + 1) % 3, (axis + 2) % 3
    ii, jj, kk, jk, ki, ij, ri, rj, rk = m[i], m[j], m[k], m[3 + i], m[3 + j], m[3 + k], r[i], r[j], r[k]
    for p in range(len(out)):
        x, y, z = jj[p] * kk[p] - jk[p] * jk[p], ki[p] * jk[p] - ij[p] * kk[p], ij[p] * jk[p] - ki[p] * jj[p]
        out[p] += (x * ri[p] + y * rj[p] + z * rk[p]) / max(ii[p] * x + ij[p] * y + ki[p] * z, real(1e-12))


@inner(_nrt=False)
def _fit(field: np.ndarray, waves: Waves, work: np.ndarray) -> None:
    """From the lanes (L, P) of a plane of points, the displacement in cells and the order in ``work[:4]``.

    The three strongest reflections that fix it give a first value, and all then correct that by their strength.
    """
    use_widest_vectors()
    indices, triples, solutions, count = waves.indices, waves.triples, waves.solutions, len(waves.indices)
    a, b, c, order, miss, m, r = work[0], work[1], work[2], work[3], work[4], work[5:11], work[11:14]
    work[:] = 0
    for g in range(count):
        _phases(field[2 * g], field[2 * g + 1], field[-1])
    for g in range(3):
        for axis in range(3):
            _add(field[2 * g], solutions[0, axis, g], work[axis])
    for p in range(len(a)):
        best, strongest = 0, field[1, p] * field[3, p] * field[5, p]
        if strongest < WEAK and field[-1, p] > 0:
            for t in range(len(triples)):
                strength = (
                    field[2 * triples[t, 0] + 1, p] * field[2 * triples[t, 1] + 1, p] * field[2 * triples[t, 2] + 1, p]
                )
                if strength > strongest:
                    best, strongest = t, strength
            x, y, z = field[2 * triples[best, 0], p], field[2 * triples[best, 1], p], field[2 * triples[best, 2], p]
            for axis in range(3):
                work[axis, p] = (
                    solutions[best, axis, 0] * x + solutions[best, axis, 1] * y + solutions[best, axis, 2] * z
                )
    for g in range(count):
        h, power = indices[g], field[2 * g + 1]
        _misses(field[2 * g], h, a, b, c, miss)
        for p in range(len(a)):
            miss[p] *= power[p]
        for axis in range(3):
            _add(miss, float(h[axis]), r[axis])
            _add(power, float(h[axis] * h[axis]), m[axis])
            _add(power, float(h[(axis + 1) % 3] * h[(axis + 2) % 3]), m[3 + axis])
    for axis in range(3):
        _solve(m, r, work[axis], axis)
    for g in range(count):
        _misses(field[2 * g], indices[g], a, b, c, miss)
        power, factor = field[2 * g + 1], real(waves.factors[g])
        for p in range(len(a)):
            square = miss[p] * miss[p]  # the cosine, to a percent
            cosine = real(1) + square * (real(-19.58) + square * (real(60.87) - real(58.3) * square))
            order[p] += factor * np.sqrt(power[p]) * cosine


@inner(_nrt=False)
def _blur_across(sums: np.ndarray, lanes: int, blur: np.ndarray, rows: np.ndarray, plane: np.ndarray) -> None:
    """One plane of sums, along its two axes."""
    for y in range(len(rows)):
        s = sums[y + 1, lanes:]
        _blur(s, s[lanes:], s[2 * lanes :], s[3 * lanes :], s[4 * lanes :], blur[2], rows[y])
    for y in range(len(plane)):
        _blur(rows[y], rows[y + 1], rows[y + 2], rows[y + 3], rows[y + 4], blur[1], plane[y])


@inner(_nrt=False)
def _active_runs(active: np.ndarray, low: np.ndarray, n1: int, n2: int, runs: np.ndarray) -> int:
    """Fills in the row, start, length and place among them of each run of a plane's active points. Returns how many."""
    count = points = 0
    for j in range(n1):
        row, was_active = active[(low[1] + j) // CELL + 1], False
        for k in range(0, n2, CELL):
            is_active = row[(low[2] + k) // CELL + 1]
            if is_active and not was_active:
                runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3] = j, k, 0, points
                count += 1
            if is_active:
                runs[count - 1, 2] += min(CELL, n2 - k)
                points += min(CELL, n2 - k)
            was_active = is_active
    return count


@inner(_nrt=False)
def _blur_along(
    planes: np.ndarray, i: int, runs: np.ndarray, lanes: int, blur: np.ndarray, line: np.ndarray, field: np.ndarray
) -> None:
    """Those runs of the last five planes, of which the first is number ``i``, into a row of ``field`` for each lane."""
    word, a, b, c = np.uint64, planes[i % 5], planes[(i + 1) % 5], planes[(i + 2) % 5]
    d, e = planes[(i + 3) % 5], planes[(i + 4) % 5]
    for n in range(len(runs)):
        y, z, out = runs[n, 0], runs[n, 1] * lanes, line[runs[n, 3] * lanes : (runs[n, 3] + runs[n, 2]) * lanes]
        _blur(a[y, z:], b[y, z:], c[y, z:], d[y, z:], e[y, z:], blur[0], out)
    for first in range(0, field.shape[1], 64):  # which stay in the first cache
        for lane in range(len(field)):
            source, target = line[first * lanes + (lane if lane < len(field) - 1 else lanes - 1) :], field[lane, first:]
            for z in range(word(min(64, len(target)))):
                target[z] = source[z * word(lanes)]


@inner(_nrt=False)
def _finish(work: np.ndarray, weights: np.ndarray, v: Rows, full: float) -> None:
    """Turn what ``_fit`` left in ``work`` into the five parts of the displacement."""
    use_widest_vectors()
    x, y, z, order, density = work[0], work[1], work[2], work[3], work[4]
    for p in range(len(x)):
        density[p] = weights[p] / real(full)
    for p in range(len(x)):
        has_atoms = real(density[p] >= NO_ATOMS)
        x[p], y[p] = (x[p] - np.rint(x[p])) * has_atoms, (y[p] - np.rint(y[p])) * has_atoms
        z[p], order[p] = (z[p] - np.rint(z[p])) * has_atoms, order[p] if has_atoms else real(1)
    for p in range(len(x)):
        a, b, c = x[p], y[p], z[p]
        x[p] = a * real(v[0][0]) + b * real(v[1][0]) + c * real(v[2][0])
        y[p] = a * real(v[0][1]) + b * real(v[1][1]) + c * real(v[2][1])
        z[p] = a * real(v[0][2]) + b * real(v[1][2]) + c * real(v[2][2])


@kernel
def displacement(
    places: np.ndarray, phases: np.ndarray, active: np.ndarray, crystal: Crystal, waves: Waves, room: np.ndarray
) -> np.ndarray:
    """(5, ...) at each point of a chunk: the displacement in NN (3), the order that it leaves, and the density.

    The arguments are from ``collect``. It goes plane by plane, so that its work stays in the cache.
    """
    whole = CELL * (np.array(active.shape) - 2) + 1
    u, low, high = np.zeros((5, whole[0], whole[1], whole[2]), real), whole.copy(), np.zeros(3, np.int64)
    u[3:] = 1
    for cell, is_active in np.ndenumerate(active[1:, 1:, 1:]):
        for axis in range(3 * is_active):
            low[axis], high[axis] = min(low[axis], CELL * cell[axis]), max(high[axis], CELL * (cell[axis] + 1))
    (n0, n1, n2), lanes, word = np.minimum(high, whole) - low, waves.lanes, np.uint64
    shape = (n0 + 2 * TAPS + 2, n1 + 2 * TAPS + 2, n2 + 2 * TAPS + 2)
    sums = room[: shape[0] * shape[1] * shape[2] * lanes]
    sums[:] = 0
    _deposit(places, phases, waves, low, shape, sums)
    rows, planes = np.empty((n1 + 2 * TAPS, n2 * lanes), real), np.empty((5, n1, n2 * lanes), real)
    line, height = np.empty(n1 * n2 * lanes, real), 2 * len(waves.indices) + 1
    for_field, for_work = np.empty(height * n1 * n2, real), np.empty(14 * n1 * n2, real)
    runs, count, by_plane = np.empty((n1 * n2, 4), np.int64), 0, sums.reshape(shape[0], shape[1], -1)
    for x in range(n0 + 2 * TAPS):
        _blur_across(by_plane[x + 1], lanes, crystal.blur, rows, planes[x % 5])
        i = x - 2 * TAPS
        if i >= 0 and i % CELL == 0:
            count = _active_runs(active[(low[0] + i) // CELL + 1], low, n1, n2, runs)
        if not count:
            continue
        points = runs[count - 1, 2] + runs[count - 1, 3]
        field, work = for_field[: height * points].reshape(height, points), for_work[: 14 * points].reshape(14, points)
        _blur_along(planes, i, runs[:count], lanes, crystal.blur, line, field)
        _fit(field, waves, work)
        _finish(work, field[-1], crystal.vectors, crystal.full)
        for part in range(5):
            for n in range(count):
                j, start, place = word(low[1] + runs[n, 0]), word(low[2] + runs[n, 1]), word(runs[n, 3])
                for k in range(word(runs[n, 2])):
                    u[part, word(low[0] + i), j, start + k] = work[part, place + k]
    return u


@kernel
def disorder_by_cell(
    u: np.ndarray, places: np.ndarray, kelvin: np.ndarray, firsts: np.ndarray, crystal: Crystal, least: float,
    collision: float,
) -> np.ndarray:  # fmt: skip
    """(3, ...) for each of a chunk's cells: its disorder, its mean kelvin, and its atoms that are within ``collision``.

    Those are counted only where the disorder is above ``least``.
    """
    n0, n1, n2 = u.shape[1] // CELL, u.shape[2] // CELL, u.shape[3] // CELL
    found, m = np.zeros((3, n0, n1, n2)), crystal.steps
    for i in range(np.uint64(CELL * n0)):
        for j in range(np.uint64(CELL * n1)):
            order, density, lost = u[3, i, j], u[4, i, j], found[0, i // np.uint64(CELL), j // np.uint64(CELL)]
            for k in range(np.uint64(CELL * n2)):
                lost[k // np.uint64(CELL)] += (real(1) - order[k]) * density[k] * real(1 / CELL**3)
    for i, j, k in np.ndindex(n0, n1, n2):
        cell = ((i + 1) * (n1 + 2) + j + 1) * (n2 + 2) + k + 1
        start, stop = firsts[cell], firsts[cell + 1]
        found[1, i, j, k] = kelvin[start:stop].sum() / max(stop - start, CELL**3 / 2)
        for one in range(start, stop if collision > 0 and found[0, i, j, k] > least else start):
            for other in range(start, stop):
                a, b = places[other, 0] - places[one, 0], places[other, 1] - places[one, 1]
                c, squared = places[other, 2] - places[one, 2], 0.0
                for axis in range(3):
                    squared += (a * m[0][axis] + b * m[1][axis] + c * m[2][axis]) ** 2
                if squared < collision * collision and other != one:
                    found[2, i, j, k] += 1
                    break
    return found
