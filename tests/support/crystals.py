"""Crystals and defects built from geometry alone, without the package."""

import itertools

import numpy as np
from scipy.spatial import KDTree

PARAMETERS = {"bcc": 3.165, "fcc": 3.6, "hcp": 3.23}
NEIGHBOUR = {"bcc": 3**0.5 / 2, "fcc": 0.5**0.5, "hcp": 1.0}  # over a
_BASES = {
    "bcc": [[0, 0, 0], [0.5, 0.5, 0.5]],
    "fcc": [[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]],
    "hcp": [[0, 0, 0], [0.5, 0.5, 0], [0.5, 5 / 6, 0.5], [0, 1 / 3, 0.5]],  # LAMMPS's orthogonal cell
}


def unit(vector):
    return np.asarray(vector, float) / np.linalg.norm(vector)


def perfect(structure, cells, a=None, c_over_a=1.6):
    """Positions and the box of ``cells`` (one number or three) conventional cells."""
    a = a or PARAMETERS[structure]
    sides = a * np.array([1, 3**0.5, c_over_a] if structure == "hcp" else [1, 1, 1])
    cells = np.broadcast_to(cells, 3)
    corners = np.indices(cells[::-1]).reshape(3, -1)[::-1].T
    return ((corners[:, None] + np.array(_BASES[structure])) * sides).reshape(-1, 3), np.diag(cells * sides)


def oriented(structure, edges, a=None):
    """A cubic crystal whose box vectors are the given lattice vectors, turned as LAMMPS wants a box."""
    edges = np.array(edges, float)
    reach = int(np.abs(edges).sum(axis=0).max()) + 1
    positions = perfect(structure, 2 * reach, a=1.0)[0] - reach
    fractions = positions @ np.linalg.inv(edges)
    cell = np.linalg.cholesky(edges @ edges.T) * (a or PARAMETERS[structure])
    return fractions[np.all((fractions > -1e-9) & (fractions < 1 - 1e-9), axis=1)] @ cell, cell


def shortest(vectors, cell):
    return vectors - np.rint(vectors @ np.linalg.inv(cell)) @ cell


def nearest(positions, cell, point):
    return int(np.argmin(np.square(shortest(positions - point, cell)).sum(axis=1)))


def shaken(positions, sigma=0.06, seed=0):
    return positions + np.random.default_rng(seed).normal(0, sigma, positions.shape)


def melted(positions, cell, place, seed=0, radius=12.0):
    """Return the positions with a ball of ``radius`` Å shaken into a melt, about a ``place`` in box fractions."""
    inside = np.linalg.norm(shortest(positions - place @ cell, cell), axis=1) < radius
    return np.where(inside[:, None], shaken(positions, 0.8, seed), positions)


def disc(radius):
    return lambda points: np.linalg.norm(points, axis=1) < radius


def with_loop(positions, cell, burgers, shape, *, centre=None, normal=None, vacancy=False, extra=1, decay=2.5):
    """Add a perfect prismatic loop, and return the positions and its number of strings.

    Each string along ``burgers`` (Å) that crosses the plane inside ``shape``, a radius or a test of points on the
    plane, gains ``extra`` atoms or loses one. Its other atoms give way over ``decay`` Burgers vectors.
    """
    burgers = np.asarray(burgers, float)
    normal = unit(burgers if normal is None else normal)
    centre = positions[nearest(positions, cell, cell.sum(axis=0) / 2 if centre is None else centre)]
    relative = shortest(positions - centre, cell)
    heights = relative @ normal / (burgers @ normal)
    near = np.flatnonzero(np.abs(heights) < 3 * decay + 1)
    near = near[(shape if callable(shape) else disc(shape))(relative[near] - heights[near, None] * burgers)]
    steps = np.floor(heights[near] + 0.5001)
    core = near[steps == 0]
    positions = positions.copy()
    falloff = np.sign(steps) * 0.45 * np.exp(-(np.abs(steps) - vacancy) / decay)
    positions[near] += np.outer(-falloff if vacancy else falloff, burgers)
    if vacancy:
        return np.delete(positions, core, axis=0), len(core)
    spread = np.linspace(-0.42, 0.42, extra + 1)
    added = [positions[core] + share * burgers for share in spread[1:]]
    positions[core] += spread[0] * burgers
    return np.vstack([positions, *added]), len(core)


def with_faulted_loop(positions, cell, normal, layer, radius, *, slip=(0, 0, 0), hollow=None):
    """Take a disc out of a close-packed layer or, given the in-plane shift to a ``hollow``, put one in above it.

    ``layer`` is the spacing along ``normal``, and the upper side also moves by ``slip``. Needs relaxing by MD.
    """
    normal = unit(normal)
    relative = shortest(positions - positions[nearest(positions, cell, cell.sum(axis=0) / 2)], cell)
    heights = relative @ normal / layer
    inside = np.linalg.norm(relative - np.outer(heights * layer, normal), axis=1) < radius
    core = inside & (np.abs(heights) < 0.5)
    heights -= 0 if hollow is None else 0.5
    burgers = layer * normal * (-1 if hollow is None else 1) + np.asarray(slip)
    share = _solid_angle(np.linalg.norm(np.cross(relative, normal), axis=1), heights * layer, radius) / (4 * np.pi)
    moved = positions + np.outer(share, burgers)
    if hollow is None:
        return moved[~core], int(core.sum())
    return np.vstack([moved, positions[core] + layer / 2 * normal + hollow - np.asarray(slip) / 2]), int(core.sum())


def _solid_angle(across, height, radius):
    """Of a disc, signed by the side: a loop's displacement field is this share of its Burgers vector."""
    total = 0
    for angle in (np.arange(180) + 0.5) * 2 * np.pi / 180:
        squared = across**2 + radius**2 - 2 * across * radius * np.cos(angle)
        turn = radius * (radius - across * np.cos(angle)) / squared * 2 * np.pi / 180
        total += turn * (np.sign(height) - height / np.sqrt(squared + height**2))
    return total


def with_dumbbells(positions, rows, axes, length=2.2):
    """Split the atoms of ``rows`` along ``axes``."""
    half = np.asarray(axes, float) / np.linalg.norm(axes, axis=-1, keepdims=True) * length / 2
    positions = positions.copy()
    added = positions[rows] + half
    positions[rows] -= half
    return np.vstack([positions, added])


def with_c15(positions, cell, a, corner):
    """The smallest C15 cage in BCC: four empty sites on a tetrahedron, and six <110> dumbbells about them."""
    centre = positions[nearest(positions, cell, corner)]
    signs = [s for s in itertools.product((1, -1), repeat=3) if np.prod(s) > 0]
    empty = [nearest(positions, cell, centre + a / 2 * np.array(s)) for s in signs]
    rows, axes = [], []
    for axis, side in itertools.product(range(3), (1, -1)):
        rows.append(nearest(positions, cell, centre + side * a * np.eye(3)[axis]))
        axes.append(np.roll([0, 1, side], axis))
    return np.delete(with_dumbbells(positions, rows, axes), empty, axis=0)


def without(positions, cell, centre, radius):
    """A void."""
    return positions[np.linalg.norm(shortest(positions - centre, cell), axis=1) > radius]


def write_dump(path, positions, cell, step=0, mode="w"):
    """An orthogonal box from 0."""
    with open(path, mode) as file:
        file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(positions)}\nITEM: BOX BOUNDS pp pp pp\n")
        file.write("".join(f"0 {side!r}\n" for side in np.diag(cell).tolist()) + "ITEM: ATOMS id type x y z\n")
        np.savetxt(file, np.column_stack([np.arange(len(positions)) + 1, positions]), fmt="%d 1 %.6f %.6f %.6f")
    return path


def with_dipole(positions, cell, burgers, first=0.25, last=0.75, lift=0.0):
    """Two opposite dislocations along z, at two shares of x and half of y. Any y of ``burgers`` is cut out."""
    x, y = (positions[:, 0] / cell[0, 0] - 0.0031), (positions[:, 1] - 0.5043 * cell[1, 1] - lift) / cell[0, 0]
    kept = (x < first) | (x > last) | (abs(y) * cell[0, 0] > burgers[1] / 2)

    def angles(height):
        return np.angle(np.sin(np.pi * (x - first + 1j * height)) / np.sin(np.pi * (x - last + 1j * height)))

    turns = (angles(y) - angles(3) * 2 * y * cell[0, 0] / cell[1, 1]) / (2 * np.pi)
    return (positions + np.outer(turns, burgers))[kept]


def with_screws(positions, cell, burgers):
    return with_dipole(positions, cell, (0, 0, burgers))


def stacked(sequence, spacing, cells=(10, 6)):
    """Close-packed layers along z, such as "ABCABC", of touching spheres."""
    flat = (np.indices(cells).reshape(2, -1, 1).T + [[[0, 0]], [[0.5, 0.5]]]).reshape(-1, 2) * (1, 3**0.5)
    layers = [
        np.column_stack([flat + (0, "ABC".index(place) / 3**0.5), np.full(len(flat), height * (2 / 3) ** 0.5)])
        for height, place in enumerate(sequence)
    ]
    return np.vstack(layers) * spacing, np.diag([cells[0], cells[1] * 3**0.5, len(sequence) * (2 / 3) ** 0.5]) * spacing


def with_edges(positions, cell, burgers, share=0.5):
    """Two opposite edge dislocations along z: a strip one Burgers vector thick, across ``share`` of y, is closed."""
    strip = np.abs(positions[:, 1] / cell[1, 1] - 0.503) < share / 2
    along = (positions[:, 0] + 0.01) % cell[0, 0]
    positions = positions.copy()
    positions[strip, 0] += burgers * (along[strip] / (cell[0, 0] - burgers) - 0.5)
    middle = cell[0, 0] - burgers
    return positions[~(strip & (along > middle))]


def tilt_walls(n, width, periods=1, depth=5):
    """Two BCC grains that are turned about z by ±atan(1/n), and the two walls between them. Needs relaxing."""
    a = PARAMETERS["bcc"]
    cell = np.diag([width, periods * a * np.hypot(n, 1), depth * a])
    reach = int(cell.sum() / a)
    lattice, grains = perfect("bcc", (2 * reach, 2 * reach, depth))[0] - (reach * a, reach * a, 0), []
    for sign in (1, -1):
        cosine, sine = np.array([n, sign]) / np.hypot(n, 1)
        turned = lattice @ np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
        inside = (sign * turned[:, 0] > 0.2 * sign) & (sign * turned[:, 0] < width / 2 + 0.2 * sign)
        grains.append(turned[inside & (turned[:, 1] > -0.01) & (turned[:, 1] < cell[1, 1] - 0.01)])
    positions = np.vstack(grains) % cell.diagonal() % cell.diagonal()
    close = KDTree(positions, boxsize=cell.diagonal()).query_pairs(0.55 * a, output_type="ndarray")
    positions[close[:, 0]] += shortest(positions[close[:, 1]] - positions[close[:, 0]], cell) / 2
    return np.delete(positions, close[:, 1], axis=0), cell
