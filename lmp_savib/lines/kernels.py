"""The compiled loops of the line stage. Lengths are in NN, and places in points of the mesh.

A chunk is a box of points. ``field`` holds for each a wave of each reflection and the atoms' weight, and ``u`` the
displacement that fits those waves best.
"""

import numpy as np

from ..compiled import kernel
from ..crystal.structures import Rows
from ..hints import use_widest_vectors
from .waves import HEIGHT, TAPS, TURN, WEIGHT, Crystal, Waves

CELL = 4  # as in mesh.py; numba's cache would not notice a change there
BELOW = TAPS + 1  # points of a chunk before its first own one
NO_ATOMS = 0.02  # of the crystal's density
SMOOTH = 0.25  # a cube whose displacements all lie this near to its first corner's has no edge that rounds otherwise
CLEARLY_OCCUPIED = 0.6
ON_SITE = 0.28  # half a dumbbell is 0.39 long
MOVED = 0.1  # up to this displacement, the rigid lattice's empty sites are the holes


@kernel(forceinline=True)
def _times(x: float, y: float, z: float, m: Rows) -> tuple[float, float, float]:
    return (
        x * m[0][0] + y * m[1][0] + z * m[2][0],
        x * m[0][1] + y * m[1][1] + z * m[2][1],
        x * m[0][2] + y * m[1][2] + z * m[2][2],
    )


@kernel(forceinline=True)
def _reduced(x: float, y: float, z: float, vectors: Rows, to_cells: Rows, faces: Rows) -> tuple[float, float, float]:
    """What is left of a vector when the nearest lattice vector is taken off."""
    if x * x + y * y + z * z > 0.2:
        a, b, c = _times(x, y, z, to_cells)
        x, y, z = _times(a - np.rint(a), b - np.rint(b), c - np.rint(c), vectors)
    while x * x + y * y + z * z > 0.2:
        least, best = x * x + y * y + z * z - 1e-9, -1
        for k in range(len(faces)):
            distance = (x - faces[k][0]) ** 2 + (y - faces[k][1]) ** 2 + (z - faces[k][2]) ** 2
            if distance < least:
                least, best = distance, k
        if best < 0:
            break
        x, y, z = x - faces[best][0], y - faces[best][1], z - faces[best][2]
    return x, y, z


@kernel(forceinline=True)
def _from_site(
    x: float, y: float, z: float, basis: Rows, vectors: Rows, to_cells: Rows, faces: Rows
) -> tuple[float, float, float]:
    """A point's offset from the nearest site."""
    p, q, r = np.inf, 0.0, 0.0
    for k in range(1 + (basis[0] != basis[1])):
        a, b, c = _reduced(x - basis[k][0], y - basis[k][1], z - basis[k][2], vectors, to_cells, faces)
        if a * a + b * b + c * c < p * p + q * q + r * r:
            p, q, r = a, b, c
    return p, q, r


@kernel(forceinline=True)
def _turns(real: float, imaginary: float) -> float:
    """The phase, to a thousandth of a turn."""
    low, high = min(abs(real), abs(imaginary)), max(abs(real), abs(imaginary))
    ratio = low / (high + 1e-30)
    turns = ratio * (0.125 + 0.0435 * (1 - ratio))
    turns = 0.25 - turns if abs(imaginary) > abs(real) else turns
    turns = 0.5 - turns if real < 0 else turns
    return -turns if imaginary < 0 else turns


@kernel
def pick_atoms(
    x: np.ndarray, origin: np.ndarray, inverse: np.ndarray, cells: np.ndarray, low: np.ndarray, needed: np.ndarray
) -> np.ndarray:
    """Which atoms lie in a needed cell of the window that starts at ``low``, or outside it."""
    picked = np.empty(len(x), np.bool_)
    m0, m1, m2, (s0, s1, s2) = float(cells[0]), float(cells[1]), float(cells[2]), needed.shape
    l0, l1, l2 = low[0] / m0, low[1] / m1, low[2] / m2
    for row in range(len(x)):
        a, b, c = _times(x[row, 0] - origin[0], x[row, 1] - origin[1], x[row, 2] - origin[2], inverse)
        a, b, c = a - l0, b - l1, c - l2
        i, j, k = (
            np.uint32((a - np.floor(a)) * m0),
            np.uint32((b - np.floor(b)) * m1),
            np.uint32((c - np.floor(c)) * m2),
        )
        picked[row] = i >= s0 or j >= s1 or k >= s2 or needed[i, j, k]
    return picked


@kernel
def sort_into_cells(
    atoms: np.ndarray, cells: np.ndarray, low: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``atoms`` in the order of their cells of the window, and where each cell's begin."""
    starts, homes = np.zeros(shape[0] * shape[1] * shape[2] + 1, np.int32), np.empty(len(atoms), np.int32)
    for row in range(len(atoms)):
        home = 0
        for axis in range(3):
            home = home * shape[axis] + (int(atoms[row, axis]) // CELL - low[axis]) % cells[axis]
        homes[row] = home
        starts[home] += 1
    starts, ordered = np.cumsum(starts).astype(np.int32), np.empty_like(atoms)
    for row in range(len(atoms)):
        starts[homes[row]] -= 1
        for column in range(4):
            ordered[starts[homes[row]], column] = atoms[row, column]
    return ordered, starts


@kernel
def collect(
    atoms: np.ndarray,
    starts: np.ndarray,
    homes: np.ndarray,
    shape: np.ndarray,
    below: int,
    crystal: Crystal,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A chunk's atoms: their places in it, their positions in the lattice in steps of phase, and their last column.

    ``homes`` holds the cell of the window for each cell of the chunk and one more on each side.
    """
    total = 0
    for home in homes.ravel():
        total += starts[home + 1] - starts[home]
    places, phases, last, used = np.empty((total, 3)), np.empty((total, 3), np.int64), np.empty(total), 0
    steps, corner, to_cells = crystal.steps, crystal.corner, crystal.to_cells
    for (i, j, k), home in np.ndenumerate(homes):
        for row in range(starts[home], starts[home + 1]):
            a, b, c = atoms[row, 0], atoms[row, 1], atoms[row, 2]
            x = a - (int(a) // CELL - i + 1) * CELL + below
            y = b - (int(b) // CELL - j + 1) * CELL + below
            z = c - (int(c) // CELL - k + 1) * CELL + below
            if 0 <= x < shape[0] - 1 and 0 <= y < shape[1] - 1 and 0 <= z < shape[2] - 1:
                places[used, 0], places[used, 1], places[used, 2], last[used] = x, y, z, atoms[row, 3]
                x, y, z = _times(a, b, c, steps)
                x, y, z = _times(x + corner[0], y + corner[1], z + corner[2], to_cells)
                phases[used, 0], phases[used, 1], phases[used, 2] = (
                    np.rint(x * TURN),
                    np.rint(y * TURN),
                    np.rint(z * TURN),
                )
                used += 1
    return places[:used], phases[:used], last[:used]


@kernel
def deposit(places: np.ndarray, phases: np.ndarray, waves: Waves, field: np.ndarray) -> None:
    """Share each atom's waves, and its weight in the last lane, among the eight points about it."""
    lanes, flat = field.shape[3], field.reshape(-1)
    own, indices, shifts, table = np.zeros(lanes, np.int32), waves.indices, waves.shifts, waves.table
    own[-1] = HEIGHT
    for row in range(len(places)):
        for g in range(len(indices)):
            phase = indices[g, 0] * phases[row, 0] + indices[g, 1] * phases[row, 1] + indices[g, 2] * phases[row, 2]
            step = (phase - shifts[g]) & (TURN - 1)
            own[2 * g], own[2 * g + 1] = table[step, 0], table[step, 1]
        i, j, k = int(places[row, 0]), int(places[row, 1]), int(places[row, 2])
        x, y, z = places[row, 0] - i, places[row, 1] - j, places[row, 2] - k
        for corner in range(4):
            share = WEIGHT * (x if corner & 1 else 1 - x) * (y if corner & 2 else 1 - y)
            near, far = np.int32(share * (1 - z) + 0.5), np.int32(share * z + 0.5)
            start = np.uint64((((i + (corner & 1)) * field.shape[1] + j + (corner >> 1)) * field.shape[2] + k) * lanes)
            for lane in range(np.uint64(lanes)):
                flat[start + lane] += np.int32(near * own[lane])
                flat[start + np.uint64(lanes) + lane] += np.int32(far * own[lane])


@kernel
def blur(source: np.ndarray, stride: int, weights: np.ndarray, target: np.ndarray) -> None:
    """Along the axis of that stride, in flat arrays. What wraps around lands in a chunk's margin."""
    use_widest_vectors()
    count, (w0, w1, w2) = len(source) - 4 * stride, weights
    a, b, c, d, e = source, source[stride:], source[2 * stride :], source[3 * stride :], source[4 * stride :]
    out, real = target[2 * stride :], np.float32
    for i in range(count):
        out[i] = w0 * real(c[i]) + w1 * (real(b[i]) + real(d[i])) + w2 * (real(a[i]) + real(e[i]))


@kernel(fastmath={"contract", "arcp"})
def fit(field: np.ndarray, active: np.ndarray, crystal: Crystal, waves: Waves, u: np.ndarray) -> None:
    """Fill ``u`` with the displacement, the order that it leaves and the density, at the points of active cells.

    The three strongest reflections that fix it give a first value, and all then correct that by their strength.
    """
    indices, factors, triples, solutions = waves.indices, waves.factors, waves.triples, waves.solutions
    vectors, to_cells, faces, count = crystal.vectors, crystal.to_cells, crystal.faces, len(waves.indices)
    turns, power, cosines = np.empty(count), np.empty(count), waves.table[:, 0]
    full = crystal.full
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            for k in range(u.shape[2]):
                x, y, z, last = i + BELOW, j + BELOW, k + BELOW, field.shape[3] - 1
                u[i, j, k, 0] = u[i, j, k, 1] = u[i, j, k, 2] = 0
                u[i, j, k, 3] = u[i, j, k, 4] = 1
                if not active[i // CELL, j // CELL, k // CELL]:
                    continue
                u[i, j, k, 4] = field[x, y, z, last] / full
                if u[i, j, k, 4] < NO_ATOMS:
                    continue
                scale = 1 / np.float64(field[x, y, z, last])
                for g in range(count):
                    real, imaginary = field[x, y, z, 2 * g] * scale, field[x, y, z, 2 * g + 1] * scale
                    turns[g], power[g] = _turns(real, imaginary), real * real + imaginary * imaginary + 1e-9
                best, strongest = 0, power[0] * power[1] * power[2]
                for t in range(len(triples) if strongest < 0.1 else 0):
                    strength = power[triples[t, 0]] * power[triples[t, 1]] * power[triples[t, 2]]
                    if strength > strongest:
                        best, strongest = t, strength
                p, q, r = turns[triples[best, 0]], turns[triples[best, 1]], turns[triples[best, 2]]
                a = solutions[best, 0, 0] * p + solutions[best, 0, 1] * q + solutions[best, 0, 2] * r
                b = solutions[best, 1, 0] * p + solutions[best, 1, 1] * q + solutions[best, 1, 2] * r
                c = solutions[best, 2, 0] * p + solutions[best, 2, 1] * q + solutions[best, 2, 2] * r
                m00 = m01 = m02 = m11 = m12 = m22 = r0 = r1 = r2 = 0.0
                for g in range(count):
                    h0, h1, h2, w = indices[g, 0], indices[g, 1], indices[g, 2], power[g]
                    miss = turns[g] - (h0 * a + h1 * b + h2 * c)
                    miss = w * (miss - np.rint(miss))
                    m00, m01, m02 = m00 + w * h0 * h0, m01 + w * h0 * h1, m02 + w * h0 * h2
                    m11, m12, m22 = m11 + w * h1 * h1, m12 + w * h1 * h2, m22 + w * h2 * h2
                    r0, r1, r2 = r0 + miss * h0, r1 + miss * h1, r2 + miss * h2
                c00, c01, c02 = m11 * m22 - m12 * m12, m02 * m12 - m01 * m22, m01 * m12 - m02 * m11
                c11, c12, c22 = m00 * m22 - m02 * m02, m01 * m02 - m00 * m12, m00 * m11 - m01 * m01
                over = 1 / (m00 * c00 + m01 * c01 + m02 * c02)
                a += (c00 * r0 + c01 * r1 + c02 * r2) * over
                b += (c01 * r0 + c11 * r1 + c12 * r2) * over
                c += (c02 * r0 + c12 * r1 + c22 * r2) * over
                order = perfect = 0.0
                for g in range(count):
                    miss = turns[g] - (indices[g, 0] * a + indices[g, 1] * b + indices[g, 2] * c)
                    order += factors[g] * np.sqrt(power[g]) * cosines[np.int64(miss * TURN) & (TURN - 1)]
                    perfect += factors[g] ** 2 * HEIGHT
                a, b, c = _times(a, b, c, vectors)
                u[i, j, k, 0], u[i, j, k, 1], u[i, j, k, 2] = _reduced(a, b, c, vectors, to_cells, faces)
                u[i, j, k, 3] = order / perfect


@kernel(_nrt=False)
def _reduced_at_faults(
    x: float, y: float, z: float, one: int, other: int, shifts: np.ndarray, counts: np.ndarray, crystal: Crystal
) -> tuple[float, float, float]:
    """As ``_reduced``, where the vector may also have crossed a fault on either of two planes."""
    p, q, r = np.inf, 0.0, 0.0
    one, other = max(one, other), min(one, other)
    for m in range(counts[one]):
        for n in range(counts[other] if 0 <= other < one else 1):
            a = shifts[one, m, 0] + shifts[max(other, 0), n, 0]
            b = shifts[one, m, 1] + shifts[max(other, 0), n, 1]
            c = shifts[one, m, 2] + shifts[max(other, 0), n, 2]
            a, b, c = _times(a, b, c, crystal.vectors)
            a, b, c = _reduced(x - a, y - b, z - c, crystal.vectors, crystal.to_cells, crystal.faces)
            if a * a + b * b + c * c < p * p + q * q + r * r:
                p, q, r = a, b, c
            if p * p + q * q + r * r < 1 / 36:  # no two shifts are within a third of each other
                return p, q, r
    return p, q, r


@kernel
def pierce(
    u: np.ndarray, planes: np.ndarray, triangles: np.ndarray, shifts: np.ndarray, counts: np.ndarray, crystal: Crystal
) -> np.ndarray:
    """The triangles around which ``u`` winds: the cube (3), the triangle, the winding in cells (3), and the density.

    ``planes``, ``shifts`` and ``counts`` say where, and by what, ``u`` may also jump across a fault.
    """
    vectors, to_cells, faces = crystal.vectors, crystal.to_cells, crystal.faces
    found, used = np.empty((256, 8), np.float32), 0
    at, beside, edges = np.empty((8, 3)), np.empty(8, np.int64), np.empty((8, 8, 3))
    for i in range(u.shape[0] - 1):
        for j in range(u.shape[1] - 1):
            if used + len(triangles) * u.shape[2] > len(found):
                found = np.concatenate((found, np.empty((len(found) + len(triangles) * u.shape[2], 8), np.float32)))
            for k in range(u.shape[2] - 1):
                widest, x0, y0, z0 = 0.0, u[i, j, k, 0], u[i, j, k, 1], u[i, j, k, 2]
                plane = planes[i, j, k]
                for n in range(1, 8):
                    p, q, r = i + (n & 1), j + (n >> 1 & 1), k + (n >> 2)
                    x, y, z = u[p, q, r, 0] - x0, u[p, q, r, 1] - y0, u[p, q, r, 2] - z0
                    x, y, z = _reduced(x, y, z, vectors, to_cells, faces)
                    widest, plane = max(widest, x * x + y * y + z * z), max(plane, planes[p, q, r])
                if widest < 0.8 * SMOOTH**2 and plane < 0:  # with room for a strained lattice
                    continue
                for n in range(8):
                    beside[n] = planes[i + (n & 1), j + (n >> 1 & 1), k + (n >> 2)]
                    for axis in range(3):
                        at[n, axis] = u[i + (n & 1), j + (n >> 1 & 1), k + (n >> 2), axis]
                for head in range(1, 8):
                    for tail in range(head):
                        if tail & head != tail:
                            continue
                        x, y, z = at[head, 0] - at[tail, 0], at[head, 1] - at[tail, 1], at[head, 2] - at[tail, 2]
                        if max(beside[tail], beside[head]) < 0:
                            x, y, z = _reduced(x, y, z, vectors, to_cells, faces)
                        else:
                            x, y, z = _reduced_at_faults(x, y, z, beside[tail], beside[head], shifts, counts, crystal)
                        edges[tail, head, 0], edges[tail, head, 1], edges[tail, head, 2] = x, y, z
                for t in range(len(triangles)):
                    b, c = triangles[t, 0], triangles[t, 1]
                    x = edges[0, b, 0] + edges[b, c, 0] - edges[0, c, 0]
                    y = edges[0, b, 1] + edges[b, c, 1] - edges[0, c, 1]
                    z = edges[0, b, 2] + edges[b, c, 2] - edges[0, c, 2]
                    if x * x + y * y + z * z > 1e-3:
                        found[used, 0], found[used, 1], found[used, 2], found[used, 3] = i, j, k, t
                        found[used, 4], found[used, 5], found[used, 6] = _times(x, y, z, to_cells)
                        found[used, 7] = min(
                            u[i, j, k, 4],
                            u[i + (b & 1), j + (b >> 1 & 1), k + (b >> 2), 4],
                            u[i + (c & 1), j + (c >> 1 & 1), k + (c >> 2), 4],
                        )
                        used += 1
    return found[:used]


@kernel(_nrt=False, forceinline=True)
def _nearest_atom(
    a: float, b: float, c: float, reach: float, enough: float, heads: np.ndarray, links: np.ndarray,
    places: np.ndarray, steps: Rows,
) -> tuple[float, float, float]:  # fmt: skip
    """From the nearest atom within ``reach`` points to a place, or from the first that is within ``enough``."""
    p, q, r = 9.0, 0.0, 0.0
    for i in range(max(int(a - reach), 0), min(int(a + reach) + 1, heads.shape[0])):
        for j in range(max(int(b - reach), 0), min(int(b + reach) + 1, heads.shape[1])):
            for k in range(max(int(c - reach), 0), min(int(c + reach) + 1, heads.shape[2])):
                row = heads[i, j, k]
                while row >= 0:
                    x, y, z = _times(a - places[row, 0], b - places[row, 1], c - places[row, 2], steps)
                    if x * x + y * y + z * z < p * p + q * q + r * r:
                        p, q, r = x, y, z
                    row = links[row]
                if p * p + q * q + r * r < enough * enough:
                    return p, q, r
    return p, q, r


@kernel(_nrt=False)
def _clearance(
    place: np.ndarray, heads: np.ndarray, links: np.ndarray, places: np.ndarray, steps: Rows,
    to_points: Rows, radius: float,
) -> float:  # fmt: skip
    """The radius of the empty sphere about ``place``, which is nudged away from the atoms until that suffices."""
    reach, clearance, stride = 0.0, 0.0, 0.1
    for axis in range(3):
        reach = max(reach, np.sqrt(to_points[0][axis] ** 2 + to_points[1][axis] ** 2 + to_points[2][axis] ** 2))
    for _ in range(20):
        x, y, z = _nearest_atom(place[0], place[1], place[2], reach, 0.0, heads, links, places, steps)
        clearance = min(np.sqrt(x * x + y * y + z * z), 1.0)
        if clearance >= radius or clearance < max(CLEARLY_OCCUPIED, radius - 3 * stride):
            break
        for axis, step in enumerate(_times(x, y, z, to_points)):
            place[axis] += step / clearance * stride
        stride *= 0.85
    return clearance


@kernel
def point_defects(
    u: np.ndarray, planes: np.ndarray, active: np.ndarray, places: np.ndarray, spots: np.ndarray, first: np.ndarray,
    crystal: Crystal, radius: float,
) -> np.ndarray:  # fmt: skip
    """Against the lattice moved by ``u``: a place (3) and an excess. That of a hole is minus its clearance.

    The n atoms on one site each have an excess of (n - 1) / n. A hole may be found more than once. Beside a fault no
    lattice fits, so holes are tried at ``spots`` too, and no atom counts as extra.
    """
    steps, to_points, basis = crystal.steps, crystal.to_points, crystal.basis
    vectors, to_cells, faces = crystal.vectors, crystal.to_cells, crystal.faces
    x0, y0, z0 = _times(first[0] - BELOW, first[1] - BELOW, first[2] - BELOW, steps)
    x0, y0, z0 = x0 + crystal.corner[0], y0 + crystal.corner[1], z0 + crystal.corner[2]
    n0, n1, n2 = u.shape[0] - 1, u.shape[1] - 1, u.shape[2] - 1
    heads, links = (
        np.full((n0 + 2 * BELOW, n1 + 2 * BELOW, n2 + 2 * BELOW), -1, np.int32),
        np.empty(len(places), np.int32),
    )
    for row in range(len(places)):
        i, j, k = int(places[row, 0]), int(places[row, 1]), int(places[row, 2])
        links[row], heads[i, j, k] = heads[i, j, k], row
    found, used, place = np.empty((2 * n0 * n1 * n2 + len(places) + len(spots) + 1, 4)), 0, np.empty(3)
    for spot in spots:
        found[used, :3] = spot
        found[used, 3] = -_clearance(found[used], heads, links, places, steps, to_points, radius)
        used += found[used, 3] <= -radius
    for i in range(n0):
        for j in range(n1):
            for k in range(n2):
                if not active[i // CELL, j // CELL, k // CELL] or u[i, j, k, 4] < NO_ATOMS:
                    continue
                ux, uy, uz = u[i, j, k, 0], u[i, j, k, 1], u[i, j, k, 2]
                # Every site lies within half a spacing of a point, or of a cube's centre.
                for half in range(2 if ux * ux + uy * uy + uz * uz > MOVED**2 else 0):
                    a, b, c = i + BELOW + half / 2, j + BELOW + half / 2, k + BELOW + half / 2
                    x, y, z = _times(a, b, c, steps)
                    x, y, z = _from_site(x + x0 - ux, y + y0 - uy, z + z0 - uz, basis, vectors, to_cells, faces)
                    if x * x + y * y + z * z > 0.25:
                        continue
                    x, y, z = _times(x, y, z, to_points)
                    a, b, c = a - x, b - y, c - z
                    x, y, z = _nearest_atom(a, b, c, 0.4, CLEARLY_OCCUPIED, heads, links, places, steps)
                    if x * x + y * y + z * z > CLEARLY_OCCUPIED**2:
                        place[0], place[1], place[2] = a, b, c
                        clearance = _clearance(place, heads, links, places, steps, to_points, radius)
                        found[used, 0], found[used, 1], found[used, 2] = place[0], place[1], place[2]
                        found[used, 3] = -clearance
                        used += clearance >= radius
                row = heads[i + BELOW, j + BELOW, k + BELOW]
                while row >= 0:
                    a, b, c = places[row, 0], places[row, 1], places[row, 2]
                    row = links[row]
                    p, q, r = int(a + 0.5) - BELOW, int(b + 0.5) - BELOW, int(c + 0.5) - BELOW
                    at = u[p, q, r, 0], u[p, q, r, 1], u[p, q, r, 2]
                    x, y, z = _times(a, b, c, steps)
                    x, y, z = _from_site(
                        x + x0 - at[0], y + y0 - at[1], z + z0 - at[2], basis, vectors, to_cells, faces
                    )
                    if x * x + y * y + z * z > ON_SITE**2 and planes[p, q, r] < 0:
                        x, y, z = _times(x, y, z, to_points)
                        sharing = _atoms_on(
                            a - x, b - y, c - z, x0 - at[0], y0 - at[1], z0 - at[2], heads, links, places, crystal
                        )
                        found[used, 0], found[used, 1], found[used, 2] = a, b, c
                        found[used, 3] = 1 - 1 / max(sharing, 1)
                        used += sharing > 1
    return found[:used].copy()


@kernel(_nrt=False)
def _atoms_on(
    a: float, b: float, c: float, x0: float, y0: float, z0: float, heads: np.ndarray, links: np.ndarray,
    places: np.ndarray, crystal: Crystal,
) -> int:  # fmt: skip
    """How many atoms have the site at a place as their nearest."""
    count, steps = 0, crystal.steps
    for i in range(max(int(a) - 1, 0), min(int(a) + 2, heads.shape[0])):
        for j in range(max(int(b) - 1, 0), min(int(b) + 2, heads.shape[1])):
            for k in range(max(int(c) - 1, 0), min(int(c) + 2, heads.shape[2])):
                row = heads[i, j, k]
                while row >= 0:
                    x, y, z = _times(places[row, 0] - a, places[row, 1] - b, places[row, 2] - c, steps)
                    if x * x + y * y + z * z < 0.55:
                        p, q, r = _times(places[row, 0], places[row, 1], places[row, 2], steps)
                        p, q, r = _from_site(
                            p + x0, q + y0, r + z0, crystal.basis, crystal.vectors, crystal.to_cells, crystal.faces
                        )
                        count += (p - x) ** 2 + (q - y) ** 2 + (r - z) ** 2 < 0.01
                    row = links[row]
    return count


@kernel
def collisions(places: np.ndarray, homes: np.ndarray, crystal: Crystal, distance: float) -> np.ndarray:
    """For each atom, whether another of its cell lies within ``distance``. The atoms of a cell are adjacent."""
    colliding, steps = np.zeros(len(places), np.bool_), crystal.steps
    for one in range(len(places)):
        for other in range(one + 1, len(places)):
            if homes[other] != homes[one]:
                break
            a, b, c = (
                places[other, 0] - places[one, 0],
                places[other, 1] - places[one, 1],
                places[other, 2] - places[one, 2],
            )
            x, y, z = _times(a, b, c, steps)
            if x * x + y * y + z * z < distance * distance:
                colliding[one] = colliding[other] = True
    return colliding
