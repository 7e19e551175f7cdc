"""Crystals with a region of another structure, and twins."""

import numpy as np

from tests.support import crystals, polycrystals

IRON = 2.86


def with_shuffled_ball(kind, radius, cells=20):
    """BCC iron with a ball at its centre in which planes are shuffled. Also which atoms lie in the ball."""
    corners = np.indices((cells,) * 3).reshape(3, -1).T
    sites = np.vstack([corners, corners + 0.5])
    inside = np.linalg.norm(sites - cells / 2, axis=1) * IRON < radius
    if kind == "omega":  # two in three {111} planes collapse into one
        moves = np.outer(np.array([0, 1, -1])[np.rint(2 * sites.sum(axis=1)).astype(int) % 3], (1, 1, 1))
    else:  # Burgers's path to HCP
        moves = np.outer(np.where(np.rint(sites[:, 0] + sites[:, 1]) % 2, 1, -1), (1, -1, 0))
    return IRON * (sites + inside[:, None] * moves / 12), np.eye(3) * cells * IRON, inside


def repeated(basis, a, width):
    """Positions and types of a cubic crystal, from rows of a type and a place in its cell."""
    count = int(width / a) + 1
    corners = np.indices((count,) * 3).reshape(3, -1).T
    basis = np.array(basis, float)
    return a * (corners[:, None] + basis[:, 1:]).reshape(-1, 3), np.tile(basis[:, 0].astype(int), len(corners))


def _on_fcc(motif):
    centres = ((0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0))
    return [(kind, *(np.add(place, centre) % 1)) for kind, place in motif for centre in centres]


LAVES = _on_fcc(
    [(2, (0, 0, 0)), (2, (0.25, 0.25, 0.25))]
    + [(1, np.array(place) / 8) for place in ((5, 5, 5), (5, 7, 7), (7, 5, 7), (7, 7, 5))]
)
ROCK_SALT = _on_fcc([(2, (0, 0, 0)), (3, (0.5, 0, 0))])


def with_particle(other, other_types, is_inside, cells=20):
    """BCC tungsten in which the atoms of another phase take the place that ``is_inside`` selects."""
    host, cell = crystals.perfect("bcc", cells)
    own, theirs = ~is_inside(host, 0.8), is_inside(other, -0.8) & ((other >= 0) & (other < cell[0, 0] - 1)).all(axis=1)
    return np.vstack([host[own], other[theirs]]), cell, np.append(np.ones(own.sum(), int), other_types[theirs])


def glass(width, spacing, seed=0):
    """Atoms at random in a cube, pushed apart to about a metal's spacing."""
    from scipy.spatial import KDTree

    points = np.random.default_rng(seed).uniform(0, width, (int(1.3 * (width / spacing) ** 3), 3))
    for _ in range(60):
        one, other = KDTree(points % width, boxsize=width).query_pairs(spacing, output_type="ndarray").T
        ways = (points[other] - points[one] + width / 2) % width - width / 2
        pushes = 0.3 * ways * (spacing / np.linalg.norm(ways, axis=1, keepdims=True) - 1)
        np.add.at(points, other, pushes)
        np.add.at(points, one, -pushes)
    return points % width


def with_sliver(thickness):
    """A slab of tungsten with a disc of another grain in its top face."""
    from scipy.spatial.transform import Rotation

    host, cell = crystals.perfect("bcc", (20, 20, 14))
    other = Rotation.from_rotvec([0.3, 0.4, 0.2]).apply(crystals.perfect("bcc", 40)[0] - 63) + 30
    top, cell = host[:, 2].max(), cell + np.diag([0, 0, 30])

    def in_disc(points):
        return (np.linalg.norm(points[:, :2] - 30, axis=1) < 18) & (
            abs(points[:, 2] - top + thickness / 2) < thickness / 2 + 0.05
        )

    positions = np.vstack([host[~in_disc(host)], other[in_disc(other)]])
    return np.delete(positions, polycrystals.overlapping(positions, cell, 2.0), axis=0), cell


def lamellae(layers):
    """Copper whose twins have these numbers of close-packed layers across z."""
    scale = 3.615 / 2**0.5 * np.array([1, 3**0.5, (2 / 3) ** 0.5])
    corners = np.indices((16, 9, 1)).reshape(3, -1).T
    plane = np.vstack([corners, corners + np.array([0.5, 0.5, 0])])
    shifts = np.cumsum(np.where(np.repeat(np.arange(len(layers)), layers) % 2, 1, -1))
    positions = np.vstack([plane + np.array([0, shift / 3, layer]) for layer, shift in enumerate(shifts)])
    return positions * scale, np.diag(scale * [16, 9, len(shifts)])


def five_fold_wire(shells, periods=16):
    """Of silver, along z."""
    spacing, angles = 2.89, 2 * np.pi * np.arange(6) / 5
    spokes = 0.866 * spacing * np.column_stack([np.cos(angles), np.sin(angles)])
    columns = [(0, 0, 0)] + [
        (*(i * spokes[k] + j * spokes[k + 1]), (i + j) % 2 * spacing / 2)
        for k in range(5)
        for i in range(1, shells + 1)
        for j in range(shells + 1 - i)
    ]
    positions = np.vstack([np.add(columns, [45, 45, period * spacing]) for period in range(periods)])
    return positions, np.diag([90, 90, periods * spacing])
