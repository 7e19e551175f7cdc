"""This module fits a lattice to the environment of a single atom, and so finds its structure and vectors there.

A structure's first shell is laid on two of the atom's bonds in every way that differs. The way that meets most other
bonds says which site each neighbour is on, and least squares then gives the vectors.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Vector, cross, dot, row_of, scaled
from lmp_savib.core.ideal import ideal_vectors
from lmp_savib.core.lattice import site_steps, unit
from lmp_savib.core.structures import STRUCTURES, Structure

from .environments import Environments
from .thresholds import (
    CLEAR_MAJORITY,
    CRYSTAL_SHARE,
    FIRST_SHELL_BONDS,
    FIRST_SHELL_REACH,
    FIT_RADII,
    FIT_RADIUS,
    GRAIN_SHAPE,
    GRAIN_SHARE,
    MOST_BOND_COSINE,
    SHAPE_TOLERANCE,
    SPACING_BONDS,
    TRIAL_ENVIRONMENTS,
)

KINDS = tuple(STRUCTURES.values())
NO_CRYSTAL = -1  # in place of an index in KINDS


@dataclass(frozen=True, eq=False)
class LocalLattices:
    """These are the lattices of the P environments that are crystal of one structure."""

    structure: Structure
    vectors: np.ndarray  # (P, 3, 3) primitive vectors, Å; indexed in any of the ways that symmetry allows
    scatter: np.ndarray  # (P,) rms offset of the neighbours from their sites, NN
    points: np.ndarray  # (P,) int: the sampled point that each environment lies at
    crystal_share: float  # the share of all environments that these are


def local_lattices(environments: Environments, name: str | None) -> LocalLattices | None:
    """Fit the environments with the structure that is named, or else the best. Return None if none is crystal."""
    spacing = spacing_of(environments)
    if not spacing > 0:
        return None
    candidates = [STRUCTURES[name]] if name else list(STRUCTURES.values())
    few = environments.where(np.s_[:: -(-len(environments.points) // TRIAL_ENVIRONMENTS)])
    trial = max((fit_environments(few, each, spacing) for each in candidates), key=_merit)
    if trial.crystal_share > CLEAR_MAJORITY:
        candidates = [trial.structure]
    found = max((fit_environments(environments, each, spacing) for each in candidates), key=_merit)
    return found if found.crystal_share else None


def spacing_of(environments: Environments) -> float:
    """Return the median NN of the environments in Å, or 0 if there are none."""
    return float(np.median(_spacings(environments.bonds))) if len(environments.points) else 0.0


def fit_environments(environments: Environments, structure: Structure, spacing: float) -> LocalLattices:
    """Fit one structure to the environments. ``spacing`` is NN in Å, which need only be right to a tenth."""
    is_crystal, vectors, scatter = _fit_structure(
        environments.bonds / spacing, structure, CRYSTAL_SHARE, SHAPE_TOLERANCE
    )
    share = len(scatter) / max(len(is_crystal), 1)
    return LocalLattices(structure, vectors * spacing, scatter, environments.points[is_crystal], share)


def each_lattice(bonds: np.ndarray, name: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Fit each environment's ``bonds`` (P, NEIGHBOURS, 3) by itself, since they may be of different metals.

    Return (P,) each one's index in ``KINDS`` or ``NO_CRYSTAL``, and its primitive vectors (P, 3, 3) in Å.
    """
    kinds, vectors, least = np.full(len(bonds), NO_CRYSTAL), np.zeros((len(bonds), 3, 3)), np.full(len(bonds), np.inf)
    spacings = np.maximum(_spacings(bonds), 1e-9)[:, None, None]
    bonds = bonds / spacings
    for structure in [STRUCTURES[name]] if name else KINDS:
        is_crystal, own, scatter = _fit_structure(bonds, structure, GRAIN_SHARE, GRAIN_SHAPE)
        is_better = scatter < least[is_crystal]
        rows = np.flatnonzero(is_crystal)[is_better]
        kinds[rows], vectors[rows], least[rows] = KINDS.index(structure), own[is_better], scatter[is_better]
    return kinds, vectors * spacings


def _spacings(bonds: np.ndarray) -> np.ndarray:
    """Return (P,) each environment's NN, as the mean length of its shortest bonds."""
    return np.linalg.norm(bonds[:, :SPACING_BONDS], axis=2).mean(axis=1)


def _fit_structure(
    bonds: np.ndarray, structure: Structure, least: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (P,) which environments are crystal of a structure, and the vectors and scatter of those, in NN.

    Such a one has at ``least`` that share of its atoms on sites, and the cell's shape to within ``tolerance``.
    """
    vectors = _oriented(bonds, *_trial_orientations(structure))
    on_sites, squares = _fit_vectors(bonds, vectors, np.array(structure.basis, float))
    is_crystal = (on_sites >= least * bonds.shape[1]) & has_shape(vectors, structure, tolerance)
    return is_crystal, vectors[is_crystal], np.sqrt(squares[is_crystal] / on_sites[is_crystal])


def has_shape(vectors: np.ndarray, structure: Structure, tolerance: float = SHAPE_TOLERANCE) -> np.ndarray:
    """Return (P,) whether primitive cells (P, 3, 3) have about the structure's shape, whatever their size."""
    dots = vectors @ vectors.transpose(0, 2, 1)
    sides = np.sqrt(dots.diagonal(axis1=1, axis2=2))
    a, (flattest, tallest) = (sides[:, 0] + sides[:, 1]) / 2, structure.c_over_a
    sides[:, 0], sides[:, 1], sides[:, 2] = a, a, np.minimum(np.maximum(sides[:, 2], flattest * a), tallest * a)
    wanted = unit(ideal_vectors(structure))
    return np.abs(dots / (sides[:, None] * sides[..., None]) - wanted @ wanted.T).max(axis=(1, 2)) < tolerance


def _merit(found: LocalLattices) -> float:
    """Return a score for a fit, which grows with its number of environments and falls with their scatter.

    The number alone would not do, since HCP passes for BCC whose planes are shuffled.
    """
    return float(np.sum(FIT_RADIUS - found.scatter))


@cache
def _trial_orientations(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Return the W different ways to lay a structure on two bonds: the vectors (W, 3, 3) and first shell (W, K, 3).

    Both are in the frame that the two bonds span, in NN.
    """
    vectors = ideal_vectors(structure)
    shell = site_steps(structure, 1)[0] @ vectors
    shell = shell[np.linalg.norm(shell, axis=1) < FIRST_SHELL_REACH]
    first, second = np.nonzero(np.abs(unit(shell) @ unit(shell).T) < MOST_BOND_COSINE)
    along, across = unit(shell[first]), unit(np.cross(shell[first], shell[second]))
    to_frames = np.stack([along, np.cross(across, along), across], axis=2)
    laid = shell @ to_frames
    # Two pairs that are alike by symmetry give the same set of points, and so the same sum.
    fingerprints = np.cos(laid @ [1, np.e, np.pi] + 1).sum(axis=1).round(6)
    differing = np.unique(fingerprints, return_index=True)[1]
    return vectors @ to_frames[differing], laid[differing]


@inner
def _unit(v: Vector) -> Vector:
    """Return the vector scaled to a length of 1."""
    return scaled(v, 1 / np.sqrt(dot(v, v)))


@kernel
def _oriented(environments: np.ndarray, ways: np.ndarray, shells: np.ndarray) -> np.ndarray:
    """Return (P, 3, 3) the ideal primitive vectors, turned so that they best meet each environment's first shell."""
    vectors = np.empty((len(environments), 3, 3))
    for p in range(len(environments)):
        bonds = environments[p]
        along, second = _unit(row_of(bonds, 0)), 1
        for n in range(2, FIRST_SHELL_BONDS // 2):
            if abs(dot(along, row_of(bonds, n))) < abs(dot(along, row_of(bonds, second))):
                second = n
        across = _unit(cross(along, row_of(bonds, second)))
        towards, best, least = cross(across, along), 0, np.inf
        for way in range(len(ways)):
            misfit = 0.0
            for n in range(FIRST_SHELL_BONDS):
                bond, nearest = row_of(bonds, n), FIT_RADII[0] ** 2
                x, y, z = dot(bond, along), dot(bond, towards), dot(bond, across)
                for k in range(shells.shape[1]):
                    gap = x - shells[way, k, 0], y - shells[way, k, 1], z - shells[way, k, 2]
                    nearest = min(nearest, dot(gap, gap))
                misfit += nearest
            if misfit < least - 1e-9:
                best, least = way, misfit
        for i in range(3):
            for k in range(3):
                vectors[p, i, k] = dot(row_of(ways[best], i), (along[k], towards[k], across[k]))
    return vectors


@kernel
def _fit_vectors(environments: np.ndarray, vectors: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Improve ``vectors`` in place. Return each environment's atoms on sites, and the sum of their squared offsets."""
    on_sites, squares, system = np.empty(len(environments)), np.empty(len(environments)), np.empty((4, 7))
    for p in range(len(environments)):
        origin, count = (0.0, 0.0, 0.0), FIRST_SHELL_BONDS
        for reach in FIT_RADII:
            squares[p] = _normal_equations(environments[p, :count], vectors[p], origin, basis, reach, system)
            on_sites[p], count = system[3, 3], environments.shape[1]
            _solve(system)
            origin = origin[0] + system[3, 4], origin[1] + system[3, 5], origin[2] + system[3, 6]
            for i in range(3):
                for k in range(3):
                    vectors[p, i, k] += system[i, 4 + k]
    return on_sites, squares


@inner
def _normal_equations(
    points: np.ndarray, vectors: np.ndarray, origin: Vector, basis: np.ndarray, reach: float, system: np.ndarray
) -> float:
    """Fill ``system`` (4, 7) with the normal equations for the atoms' offsets, as a linear function of their sites.

    Only atoms within ``reach`` of a site count. Return the sum of their squared offsets.
    """
    a, b, c = row_of(vectors, 0), row_of(vectors, 1), row_of(vectors, 2)
    across_a, across_b, across_c = cross(b, c), cross(c, a), cross(a, b)
    per_volume, layers, total = 1 / dot(a, across_a), len(basis), 0.0
    system.fill(0)
    for n in range(len(points)):
        point = points[n, 0] - origin[0], points[n, 1] - origin[1], points[n, 2] - origin[2]
        w = np.rint(dot(point, across_c) * per_volume * layers) / layers
        shift = row_of(basis, 0 if w == np.floor(w) else layers - 1)
        u = np.rint(dot(point, across_a) * per_volume - shift[0]) + shift[0]
        v = np.rint(dot(point, across_b) * per_volume - shift[1]) + shift[1]
        x = point[0] - u * a[0] - v * b[0] - w * c[0]
        y = point[1] - u * a[1] - v * b[1] - w * c[1]
        z = point[2] - u * a[2] - v * b[2] - w * c[2]
        square = x * x + y * y + z * z
        if square < reach * reach:
            terms, total = (u, v, w, 1.0, x, y, z), total + square
            for i in range(4):
                for k in range(7):
                    system[i, k] += terms[i] * terms[k]
    return total


@inner
def _solve(system: np.ndarray) -> None:
    """Solve a ``system`` (4, 7) by Gauss-Jordan elimination, which leaves the answer in its last three columns."""
    for i in range(4):
        scale = 1 / (system[i, i] + 1e-9)  # an environment may have no atom on a site
        for k in range(7):
            system[i, k] *= scale
        for other in range(4):
            factor = system[other, i] if other != i else 0.0
            for k in range(7):
                system[other, k] -= factor * system[i, k]
