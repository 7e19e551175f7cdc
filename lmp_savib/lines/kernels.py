"""What the displacement ``u`` of a chunk shows: where it winds, and the point defects against the lattice it moves.

Lengths are in NN, and places in points of the mesh from MARGIN before the chunk's first.
"""

import numpy as np

from ..compiling.hints import use_widest_vectors
from ..compiling.kernels import inner, kernel
from ..crystal.structures import Rows
from .field import MARGIN, NO_ATOMS
from .mesh import CELL
from .waves import TURN, Crystal

Vector = tuple[float, float, float]

SMOOTH = 0.22  # a cube whose displacements all lie this near to its first corner's has no edge that rounds otherwise
CLEARLY_OCCUPIED = 0.6
ON_SITE = 0.28  # half a dumbbell is 0.39 long
MOVED = 0.1  # up to this displacement, the rigid lattice's empty sites are the holes
FULL, ORDERED = 0.985, 0.8  # density and order above which a cube has no hole; a vacancy takes 6 to 9% of the density


@inner(forceinline=True)
def _times(x: float, y: float, z: float, m: Rows) -> tuple[float, float, float]:
    return (
        x * m[0][0] + y * m[1][0] + z * m[2][0],
        x * m[0][1] + y * m[1][1] + z * m[2][1],
        x * m[0][2] + y * m[1][2] + z * m[2][2],
    )


@inner(forceinline=True)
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


@inner(forceinline=True)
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


@inner(_nrt=False)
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


@inner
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


@inner(_nrt=False, forceinline=True)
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


@inner(_nrt=False)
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
) -> list[np.ndarray]:  # fmt: skip
    """Against the lattice moved by ``u``: rows of a place (3) and an excess. That of a hole is minus its clearance.

    The n atoms on one site each have an excess of (n - 1) / n. A hole may be found more than once. Beside a fault no
    lattice fits, so holes are tried at ``spots`` too, and no atom counts as extra.
    """
    x, y, z = _times(first[0] - MARGIN, first[1] - MARGIN, first[2] - MARGIN, crystal.steps)
    corner = x + crystal.corner[0], y + crystal.corner[1], z + crystal.corner[2]
    n0, n1, n2 = planes.shape
    heads = np.full((n0 + 2 * MARGIN - 1, n1 + 2 * MARGIN - 1, n2 + 2 * MARGIN - 1), -1, np.int32)
    links, word = np.empty(len(places), np.int32), np.uint32
    for row in range(len(places)):
        cube = word(places[row, 0]), word(places[row, 1]), word(places[row, 2])
        links[row], heads[cube] = heads[cube], row
    taken, extra = np.zeros((n0, n1, n2, 2), np.bool_), np.empty((len(places), 4))
    extra_count = _extra_atoms(u, planes, active, phases, corner, heads, links, places, crystal, taken, extra)
    found, tried = [extra[:extra_count].copy()], np.empty((max(len(spots), 2 * n1 * n2), 4))
    tried[: len(spots), :3] = spots
    for i in range(-1, n0 - 1):  # the spots, then plane by plane
        count = len(spots) if i < 0 else _empty_sites(u, i, taken, corner, heads, links, places, crystal, tried)
        for row in range(count):
            tried[row, 3] = -_clearance(tried[row], heads, links, places, crystal.steps, crystal.to_points, radius)
        found.append(tried[:count][tried[:count, 3] <= -radius])
    return found


@inner(_nrt=False)
def _extra_atoms(
    u: np.ndarray, planes: np.ndarray, active: np.ndarray, phases: np.ndarray, corner: Vector, heads: np.ndarray,
    links: np.ndarray, places: np.ndarray, crystal: Crystal, taken: np.ndarray, found: np.ndarray,
) -> int:  # fmt: skip
    """Fills in ``found``, and returns their number. Marks the points and cubes whose site is plainly ``taken``."""
    basis, vectors, to_cells, faces = crystal.basis, crystal.vectors, crystal.to_cells, crystal.faces
    (n0, n1, n2), used, word = planes.shape, 0, np.uint32
    for row in range(len(places)):
        a, b, c = places[row, 0] - MARGIN, places[row, 1] - MARGIN, places[row, 2] - MARGIN
        if min(a, b, c) < 0 or a >= n0 - 1 or b >= n1 - 1 or c >= n2 - 1:
            continue
        i, j, k, p, q, r = word(a), word(b), word(c), word(a + 0.5), word(b + 0.5), word(c + 0.5)
        if not active[i // CELL + 1, j // CELL + 1, k // CELL + 1]:
            continue
        ux, uy, uz = u[0, p, q, r], u[1, p, q, r], u[2, p, q, r]
        x, y, z = _times(phases[row, 0] / TURN, phases[row, 1] / TURN, phases[row, 2] / TURN, vectors)
        x, y, z = _from_site(x - ux, y - uy, z - uz, basis, vectors, to_cells, faces)
        if x * x + y * y + z * z < ON_SITE**2:
            taken[p, q, r, 0] |= _is_near(a - p, b - q, c - r, x, y, z, crystal.steps)
            moved = abs(u[0, i, j, k] - ux) + abs(u[1, i, j, k] - uy) + abs(u[2, i, j, k] - uz)
            taken[i, j, k, 1] |= (moved < MOVED) & _is_near(
                a - i - 0.5, b - j - 0.5, c - k - 0.5, x, y, z, crystal.steps
            )
        elif planes[p, q, r] < 0 and u[4, p, q, r] >= NO_ATOMS:
            x, y, z = _times(x, y, z, crystal.to_points)
            a, b, c, x0, y0, z0 = a + MARGIN, b + MARGIN, c + MARGIN, corner[0] - ux, corner[1] - uy, corner[2] - uz
            sharing = _atoms_on(a - x, b - y, c - z, x0, y0, z0, heads, links, places, crystal)
            found[used, 0], found[used, 1], found[used, 2], found[used, 3] = a, b, c, 1 - 1 / max(sharing, 1)
            used += sharing > 1
    return used


@inner(forceinline=True)
def _is_near(a: float, b: float, c: float, x: float, y: float, z: float, steps: Rows) -> bool:
    """Whether no other site is within half a spacing of a place, from its atom's way there and offset from its own."""
    a, b, c = _times(a, b, c, steps)
    return (a - x) ** 2 + (b - y) ** 2 + (c - z) ** 2 < (0.5 - MOVED) ** 2


@inner(_nrt=False)
def _empty_sites(
    u: np.ndarray, plane: int, taken: np.ndarray, corner: Vector, heads: np.ndarray, links: np.ndarray,
    places: np.ndarray, crystal: Crystal, found: np.ndarray,
) -> int:  # fmt: skip
    """Fills in the places of the moved sites by a plane of points that have no atom near, and returns their number."""
    basis, vectors, to_cells, faces = crystal.basis, crystal.vectors, crystal.to_cells, crystal.faces
    steps, used, word, i = crystal.steps, 0, np.uint32, np.uint32(plane)
    for j in range(word(u.shape[2] - 1)):
        for k in range(word(u.shape[3] - 1)):
            ux, uy, uz, density = u[0, i, j, k], u[1, i, j, k], u[2, i, j, k], u[4, i, j, k]
            if ux * ux + uy * uy + uz * uz < MOVED**2:
                continue
            ahead, is_ordered = u[4, i + word(1), j + word(1), k + word(1)], u[3, i, j, k] > ORDERED
            # Every site lies within half a spacing of a point, or of a cube's centre.
            for half in range(2):
                if taken[i, j, k, half] | ((min(density, ahead if half else 1.0) > FULL) & is_ordered):
                    continue
                a, b, c = i + MARGIN + half / 2, j + MARGIN + half / 2, k + MARGIN + half / 2
                x, y, z = _times(a, b, c, steps)
                x, y, z = x + corner[0] - ux, y + corner[1] - uy, z + corner[2] - uz
                x, y, z = _from_site(x, y, z, basis, vectors, to_cells, faces)
                if x * x + y * y + z * z > 0.25:
                    continue
                x, y, z = _times(x, y, z, crystal.to_points)
                found[used, 0], found[used, 1], found[used, 2] = a, b, c = a - x, b - y, c - z
                x, y, z = _nearest_atom(a, b, c, 0.4, CLEARLY_OCCUPIED, heads, links, places, steps)
                used += x * x + y * y + z * z > CLEARLY_OCCUPIED**2
    return used


@kernel
def shorten(u: np.ndarray, crystal: Crystal) -> None:
    """Take the nearest lattice vector off each displacement."""
    x, y, z = u[0].reshape(-1), u[1].reshape(-1), u[2].reshape(-1)
    for at in range(len(x)):
        if x[at] * x[at] + y[at] * y[at] + z[at] * z[at] > 0.2:
            x[at], y[at], z[at] = _reduced(x[at], y[at], z[at], crystal.vectors, crystal.to_cells, crystal.faces)


@inner(_nrt=False)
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
