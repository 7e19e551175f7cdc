"""What the displacement ``u`` of a chunk shows: where it winds, and the point defects against the lattice it moves.

Lengths are in NN, and places in points of the mesh from MARGIN before the chunk's first.
"""

import numpy as np

from ..compiling.hints import use_widest_vectors
from ..compiling.kernels import kernel
from ..crystal.structures import Rows
from .field import MARGIN, NO_ATOMS
from .mesh import CELL
from .waves import TURN, Crystal

SMOOTH = 0.22  # a cube whose displacements all lie this near to its first corner's has no edge that rounds otherwise
CLEARLY_OCCUPIED = 0.6
ON_SITE = 0.28  # half a dumbbell is 0.39 long
MOVED = 0.1  # up to this displacement, the rigid lattice's empty sites are the holes
FULL, ORDERED = 0.985, 0.8  # density and order above which a cube has no hole; a vacancy takes 6 to 9% of the density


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


@kernel(_nrt=False)
def _reduced_at_faults(
    x: float, y: float, z: float, one: int, other: int, shifts: np.ndarray, counts: np.ndarray, vectors: Rows,
    to_cells: Rows, faces: np.ndarray,
) -> tuple[float, float, float]:  # fmt: skip
    """As ``_reduced``, where the vector may also have crossed a fault on either of two planes."""
    p, q, r = np.inf, 0.0, 0.0
    one, other = max(one, other), min(one, other)
    a0, b0, c0 = _times(x, y, z, to_cells)
    for m in range(counts[one]):  # mostly, plain rounding finds a shift that leaves next to nothing
        a, b, c = a0 - shifts[one, m, 0], b0 - shifts[one, m, 1], c0 - shifts[one, m, 2]
        a, b, c = _times(a - np.rint(a), b - np.rint(b), c - np.rint(c), vectors)
        if a * a + b * b + c * c < (1 / 36 if 0 <= other < one else 1 / 18):  # half the way to another shift
            return a, b, c
    for m in range(counts[one]):
        for n in range(counts[other] if 0 <= other < one else 1):
            a = shifts[one, m, 0] + shifts[max(other, 0), n, 0]
            b = shifts[one, m, 1] + shifts[max(other, 0), n, 1]
            c = shifts[one, m, 2] + shifts[max(other, 0), n, 2]
            a, b, c = _times(a, b, c, vectors)
            a, b, c = _reduced(x - a, y - b, z - c, vectors, to_cells, faces)
            if a * a + b * b + c * c < p * p + q * q + r * r:
                p, q, r = a, b, c
    return p, q, r


@kernel
def _widest_steps(u: np.ndarray) -> np.ndarray:
    """For each cube, flat, the largest square of a difference between its first corner's ``u`` and another's."""
    use_widest_vectors()
    x, y, z, row = u[0].reshape(-1), u[1].reshape(-1), u[2].reshape(-1), u.shape[3]
    widest = np.zeros(len(x), np.float32)
    for n in range(1, 8):
        step = (n & 1) * u.shape[2] * row + (n >> 1 & 1) * row + (n >> 2)
        p, q, r = x[step:], y[step:], z[step:]
        for at in range(len(p)):
            a, b, c = p[at] - x[at], q[at] - y[at], r[at] - z[at]
            widest[at] = max(widest[at], a * a + b * b + c * c)
    return widest


@kernel
def pierce(
    u: np.ndarray, planes: np.ndarray, triangles: np.ndarray, shifts: np.ndarray, counts: np.ndarray, crystal: Crystal
) -> np.ndarray:
    """The triangles around which ``u`` winds: the cube (3), the triangle, the winding in cells (3), and the density.

    ``planes``, ``shifts`` and ``counts`` say where, and by what, ``u`` may also jump across a fault.
    """
    vectors, to_cells, faces = crystal.vectors, crystal.to_cells, crystal.faces
    widest, flat, tags = _widest_steps(u), u.reshape(5, -1), planes.reshape(-1)
    (n0, n1, n2), bounds = planes.shape, np.array(faces)
    corners = np.array([(n & 1) * n1 * n2 + (n >> 1 & 1) * n2 + (n >> 2) for n in range(8)], np.uint64)
    found, used = np.empty((1024, 8), np.float32), 0
    at, beside, edges = np.empty((8, 3)), np.empty(8, np.int64), np.empty((8, 8, 3))
    for i in range(n0 - 1):
        for j in range(n1 - 1):
            if used + len(triangles) * n2 > len(found):
                found = np.concatenate((found, found))
            for k in range(n2 - 1):
                cube, plane, alike = np.uint64((i * n1 + j) * n2 + k), -1, True
                for n in range(8 if len(counts) else 0):
                    plane = max(plane, tags[cube + corners[n]])
                if widest[cube] < SMOOTH**2 and plane < 0:
                    continue
                for n in range(8):
                    beside[n] = tags[cube + corners[n]]
                    alike &= beside[n] == plane
                    for axis in range(3):
                        at[n, axis] = flat[axis, cube + corners[n]]
                spread = 0.0
                for number in range(19):  # first those from corner 0, which mostly show that nothing winds
                    tail, head = (0, number + 1) if number < 7 else (triangles[number - 7, 0], triangles[number - 7, 1])
                    x, y, z = at[head, 0] - at[tail, 0], at[head, 1] - at[tail, 1], at[head, 2] - at[tail, 2]
                    if max(beside[tail], beside[head]) < 0:
                        x, y, z = _reduced(x, y, z, vectors, to_cells, faces)
                    else:
                        x, y, z = _reduced_at_faults(
                            x, y, z, beside[tail], beside[head], shifts, counts, vectors, to_cells, bounds
                        )
                    edges[tail, head, 0], edges[tail, head, 1], edges[tail, head, 2] = x, y, z
                    spread = max(spread, x * x + y * y + z * z)
                    if number == 6 and alike and spread < (SMOOTH if plane < 0 else SMOOTH / 2) ** 2:
                        break
                else:
                    for t in range(len(triangles)):
                        b, c = triangles[t, 0], triangles[t, 1]
                        x = edges[0, b, 0] + edges[b, c, 0] - edges[0, c, 0]
                        y = edges[0, b, 1] + edges[b, c, 1] - edges[0, c, 1]
                        z = edges[0, b, 2] + edges[b, c, 2] - edges[0, c, 2]
                        if x * x + y * y + z * z > 1e-3:
                            found[used, 0], found[used, 1], found[used, 2], found[used, 3] = i, j, k, t
                            found[used, 4], found[used, 5], found[used, 6] = _times(x, y, z, to_cells)
                            found[used, 7] = min(flat[4, cube], flat[4, cube + corners[b]], flat[4, cube + corners[c]])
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
    u: np.ndarray, planes: np.ndarray, active: np.ndarray, places: np.ndarray, phases: np.ndarray, spots: np.ndarray,
    first: np.ndarray, crystal: Crystal, radius: float,
) -> np.ndarray:  # fmt: skip
    """Against the lattice moved by ``u``: a place (3) and an excess. That of a hole is minus its clearance.

    The n atoms on one site each have an excess of (n - 1) / n. A hole may be found more than once. Beside a fault no
    lattice fits, so holes are tried at ``spots`` too, and no atom counts as extra.
    """
    steps, to_points, basis = crystal.steps, crystal.to_points, crystal.basis
    vectors, to_cells, faces = crystal.vectors, crystal.to_cells, crystal.faces
    x0, y0, z0 = _times(first[0] - MARGIN, first[1] - MARGIN, first[2] - MARGIN, steps)
    x0, y0, z0 = x0 + crystal.corner[0], y0 + crystal.corner[1], z0 + crystal.corner[2]
    n0, n1, n2 = u.shape[1] - 1, u.shape[2] - 1, u.shape[3] - 1
    heads = np.full((n0 + 2 * MARGIN, n1 + 2 * MARGIN, n2 + 2 * MARGIN), -1, np.int32)
    links, word = np.empty(len(places), np.int32), np.uint32
    for row in range(len(places)):
        cube = word(places[row, 0]), word(places[row, 1]), word(places[row, 2])
        links[row], heads[cube] = heads[cube], row
    found, used = np.empty((len(spots) + len(places) // 4 + 4 * n1 * n2, 4)), 0
    for spot in spots:
        found[used, :3] = spot
        found[used, 3] = -_clearance(found[used], heads, links, places, steps, to_points, radius)
        used += found[used, 3] <= -radius
    for i in range(word(n0)):
        if used + 2 * n1 * n2 > len(found):
            found = np.concatenate((found, found))
        for j in range(word(n1)):
            for k in range(word(n2)):
                ux, uy, uz, density = u[0, i, j, k], u[1, i, j, k], u[2, i, j, k], u[4, i, j, k]
                if ux * ux + uy * uy + uz * uz < MOVED**2:
                    continue
                ahead = u[4, i + word(1), j + word(1), k + word(1)]
                # Every site lies within half a spacing of a point, or of a cube's centre.
                for half in range(2):
                    if min(density, ahead if half else 1.0) > FULL and u[3, i, j, k] > ORDERED:
                        continue
                    a, b, c = i + MARGIN + half / 2, j + MARGIN + half / 2, k + MARGIN + half / 2
                    x, y, z = _times(a, b, c, steps)
                    x, y, z = _from_site(x + x0 - ux, y + y0 - uy, z + z0 - uz, basis, vectors, to_cells, faces)
                    if x * x + y * y + z * z > 0.25:
                        continue
                    x, y, z = _times(x, y, z, to_points)
                    a, b, c = a - x, b - y, c - z
                    x, y, z = _nearest_atom(a, b, c, 0.4, CLEARLY_OCCUPIED, heads, links, places, steps)
                    if x * x + y * y + z * z > CLEARLY_OCCUPIED**2:
                        found[used, 0], found[used, 1], found[used, 2] = a, b, c
                        found[used, 3] = -_clearance(found[used], heads, links, places, steps, to_points, radius)
                        used += found[used, 3] <= -radius
    for row in range(len(places)):
        a, b, c = places[row, 0] - MARGIN, places[row, 1] - MARGIN, places[row, 2] - MARGIN
        if min(a, b, c) < 0 or a >= n0 or b >= n1 or c >= n2:
            continue
        p, q, r = word(a + 0.5), word(b + 0.5), word(c + 0.5)
        ux, uy, uz = u[0, p, q, r], u[1, p, q, r], u[2, p, q, r]
        x, y, z = _times(phases[row, 0] / TURN, phases[row, 1] / TURN, phases[row, 2] / TURN, vectors)
        x, y, z = _from_site(x - ux, y - uy, z - uz, basis, vectors, to_cells, faces)
        if x * x + y * y + z * z < ON_SITE**2 or planes[p, q, r] >= 0 or u[4, p, q, r] < NO_ATOMS:
            continue
        if active[int(a) // CELL + 1, int(b) // CELL + 1, int(c) // CELL + 1]:
            if used == len(found):
                found = np.concatenate((found, found))
            x, y, z = _times(x, y, z, to_points)
            a, b, c = a + MARGIN, b + MARGIN, c + MARGIN
            sharing = _atoms_on(a - x, b - y, c - z, x0 - ux, y0 - uy, z0 - uz, heads, links, places, crystal)
            found[used, 0], found[used, 1], found[used, 2], found[used, 3] = a, b, c, 1 - 1 / max(sharing, 1)
            used += sharing > 1
    return found[:used].copy()


@kernel
def shorten(u: np.ndarray, crystal: Crystal) -> None:
    """Take the nearest lattice vector off each displacement."""
    x, y, z = u[0].reshape(-1), u[1].reshape(-1), u[2].reshape(-1)
    for at in range(len(x)):
        if x[at] * x[at] + y[at] * y[at] + z[at] * z[at] > 0.2:
            x[at], y[at], z[at] = _reduced(x[at], y[at], z[at], crystal.vectors, crystal.to_cells, crystal.faces)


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
