"""Polycrystals whose grains are known: Voronoi cells, layers and balls."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from tests.support import crystals

GROUPS = {"bcc": "O", "fcc": "O", "hcp": "D6"}
OVERLAP = 0.72  # NN; of two atoms closer than this across a boundary, one goes


@dataclass(frozen=True)
class Built:
    positions: np.ndarray
    cell: np.ndarray  # orthogonal
    owners: np.ndarray  # each atom's grain
    seeds: np.ndarray
    turns: Rotation
    structure: str
    a: float

    @property
    def spacing(self):
        return self.a * crystals.NEIGHBOUR[self.structure]

    @property
    def shares(self):
        return np.bincount(self.owners) / len(self.owners)

    def depths(self, points):
        """The distance of points from the nearest face of their Voronoi cell."""
        images = (self.seeds + ((np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ self.cell)[:, None]).reshape(-1, 3)
        distances, rows = KDTree(images).query(points % self.cell.diagonal(), 16)
        gaps = np.linalg.norm(images[rows[:, 1:]] - images[rows[:, :1]], axis=2)
        return ((distances[:, 1:] ** 2 - distances[:, :1] ** 2) / (2 * gaps)).min(axis=1)

    def deep_rows(self, count, depth, apart=12.0, seed=0):
        """Atoms that are at least ``depth`` Å inside their grains, and apart from one another."""
        rows = np.random.default_rng(seed).permutation(len(self.positions))[: 60 * count]
        rows = rows[self.depths(self.positions[rows]) > depth]
        pairs = KDTree(self.positions[rows] % self.cell.diagonal(), boxsize=self.cell.diagonal()).query_pairs(apart)
        kept = np.ones(len(rows), bool)
        for first, second in sorted(pairs):
            kept[second] &= not kept[first]
        return rows[kept][:count]

    def without(self, rows):
        return replace(self, positions=np.delete(self.positions, rows, axis=0), owners=np.delete(self.owners, rows))

    def turn_to(self, grain, vectors):
        """Degrees between a built grain and a lattice with these primitive vectors."""
        return angle(self.structure, self.turns[grain], orientation(self.structure, vectors))


def orientation(structure, vectors):
    """Of the conventional axes, from primitive vectors as the manual gives them."""
    to_axes = {"bcc": 1 - np.eye(3), "fcc": 1 - 2 * np.eye(3), "hcp": np.array([[1, 0, 0], [1, 2, 0], [0, 0, 1]])}
    axes = to_axes[structure] @ vectors
    return Rotation.from_matrix((axes / np.linalg.norm(axes, axis=1, keepdims=True)).T)


def angle(structure, one, other):
    return np.degrees((one.inv() * other * Rotation.create_group(GROUPS[structure])).magnitude().min())


def random_turns(structure, count, least, random):
    """Of which any two differ by ``least`` degrees."""
    turns = []
    while len(turns) < count:
        turn = Rotation.random(random_state=random)
        turns += [turn] * (not least or all(angle(structure, turn, other) > least for other in turns))
    return Rotation.concatenate(turns)


def spread_seeds(sides, count, random):
    """At random, but not close together."""
    seeds, least = random.random((1, 3)), 0.7 * (np.prod(sides) / count) ** (1 / 3)
    while len(seeds) < count:
        seed = random.random(3)
        if np.linalg.norm((seeds - seed - np.rint(seeds - seed)) * sides, axis=1).min() > least:
            seeds = np.vstack([seeds, seed])
    return seeds * sides


def voronoi(structure, side, count, seed=0, a=None, c_over_a=1.6, least_angle=20, seeds=None, turns=None):
    """A periodic box of ``side`` Å (one number or three). It needs relaxing, and its boundaries are a little porous."""
    random, sides, a = np.random.default_rng(seed), np.broadcast_to(side, 3) * 1.0, a or crystals.PARAMETERS[structure]
    seeds = spread_seeds(sides, count, random) if seeds is None else np.array(seeds, float)
    turns = random_turns(structure, count, least_angle, random) if turns is None else turns
    shifts = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) * sides
    tree = KDTree((seeds + shifts[:, None]).reshape(-1, 3))
    reach = tree.query(random.random((20000 + 200 * count, 3)) * sides)[0].max() + 8
    block, cell = crystals.perfect(structure, int(2 * reach / a) + 1, a, c_over_a)
    block -= block[crystals.nearest(block, 9 * cell, cell.diagonal() / 2)]
    block = block[np.linalg.norm(block, axis=1) < reach]
    parts = []
    for grain in range(count):
        points = turns[grain].apply(block) + seeds[grain]
        parts.append(points[tree.query(points)[1] == 13 * count + grain])
    positions, owners = np.vstack(parts) % sides % sides, np.repeat(np.arange(count), list(map(len, parts)))
    built = Built(positions, np.diag(sides), owners, seeds, turns, structure, a)
    return built.without(overlapping(positions, built.cell, OVERLAP * built.spacing))


def overlapping(positions, cell, distance):
    tree = KDTree(positions % cell.diagonal() % cell.diagonal(), boxsize=cell.diagonal())
    return np.unique(tree.query_pairs(distance, output_type="ndarray")[:, 1])


def with_ball(structure, cells, radius, turn, centre=(0.5, 0.5, 0.5)):
    """A crystal in which a ball is turned by the rotation vector ``turn``, in degrees."""
    positions, cell = crystals.perfect(structure, cells)
    middle = np.array(centre) @ cell
    relative = crystals.shortest(positions - middle, cell)
    inside = np.linalg.norm(relative, axis=1) < radius
    positions[inside] = middle + Rotation.from_rotvec(turn, degrees=True).apply(relative[inside])
    spacing = crystals.PARAMETERS[structure] * crystals.NEIGHBOUR[structure]
    return np.delete(positions, overlapping(positions, cell, OVERLAP * spacing), axis=0), cell


def sigma5(structure, periods=(12, 4), depth=12, edges=(0.0, 0.5)):
    """Two cubic grains that are turned by 36.87° about z and meet at two fractions of x; and the second's atoms."""
    a = crystals.PARAMETERS[structure]
    x, y = periods
    parts = []
    for sign in (1, -1):
        positions, cell = crystals.oriented(structure, [(3 * x, sign * x, 0), (-sign * y, 3 * y, 0), (0, 0, depth)])
        is_first = (positions[:, 0] / cell[0, 0] - edges[0] + 1e-9) % 1 < edges[1] - edges[0]
        parts.append(positions[is_first == (sign > 0)])
    cell, positions = np.diag(cell.diagonal()), np.vstack(parts)
    close = overlapping(positions, cell, OVERLAP * a * crystals.NEIGHBOUR[structure])
    return np.delete(positions, close, axis=0), cell, np.delete(np.arange(len(positions)) >= len(parts[0]), close)
