"""The lattice about single atoms: its structure, and its vectors there.

A structure's first shell is laid on two of an atom's bonds in every way that differs. The way that meets most other
bonds names the sites of the neighbours, and least squares then gives the vectors.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Vector, cross, dot, row_of, scaled
from lmp_savib.core.ideal import ideal_vectors
from lmp_savib.core.lattice import site_steps, unit
from lmp_savib.core.structures import STRUCTURES, Structure

from .samples import Environments

SHELL = 12  # bonds that fix the orientation
SHELL_REACH = 1.2  # NN; holds both near shells of BCC, which heat mixes
ON_SITE = 0.25  # NN; holds nine atoms in ten at the melting point
REACHES = (0.45, 0.35, ON_SITE)  # NN from a site, within which an atom counts in each round of the fit
CRYSTAL_SHARE = 0.85  # of an atom's neighbours on sites; a fault or a core beside it leaves fewer
GRAIN_SHARE = 0.93  # the same in a grain; the three layers of an extrinsic fault pass for a twin with up to 0.9
SHAPE_TOLERANCE = 0.17  # on the cell's scaled dot products; a strain of 8% passes, and BCC and FCC differ by 0.33
GRAIN_SHAPE = 0.1  # the same in a grain, so that BCC which a loop has stretched is not FCC as well
VOTERS = 16  # probes on which the structures are compared first
KINDS = tuple(STRUCTURES.values())
NO_CRYSTAL = -1


@dataclass(frozen=True, eq=False)
class LocalLattices:
    """Of those probes that are crystal."""

    structure: Structure
    vectors: np.ndarray  # (P, 3, 3) primitive vectors, Å; indexed in any of the ways that symmetry allows
    scatter: np.ndarray  # (P,) rms offset of the neighbours from their sites, NN
    points: np.ndarray  # (P,) int: the point that each is for
    crystal_share: float  # of all probes


def local_lattices(probes: Environments, name: str | None) -> LocalLattices | None:
    """With the structure that fits best, or the one named."""
    spacing = spacing_of(probes)
    if not spacing > 0:
        return None
    candidates = [STRUCTURES[name]] if name else list(STRUCTURES.values())
    voters = probes.where(np.s_[:: -(-len(probes.points) // VOTERS)])
    poll = max((fit_environments(voters, each, spacing) for each in candidates), key=_merit)
    if poll.crystal_share > 0.5:
        candidates = [poll.structure]
    found = max((fit_environments(probes, each, spacing) for each in candidates), key=_merit)
    return found if found.crystal_share else None


def spacing_of(probes: Environments) -> float:
    """NN in Å, or 0 without a probe."""
    return float(np.median(_spacings(probes.bonds))) if len(probes.points) else 0.0


def fit_environments(probes: Environments, structure: Structure, spacing: float) -> LocalLattices:
    """``spacing`` is NN in Å, to within a tenth."""
    is_crystal, vectors, scatter = _fit(probes.bonds / spacing, structure, CRYSTAL_SHARE, SHAPE_TOLERANCE)
    share = len(scatter) / max(len(is_crystal), 1)
    return LocalLattices(structure, vectors * spacing, scatter, probes.points[is_crystal], share)


def each_lattice(bonds: np.ndarray, name: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Each probe's index in KINDS or NO_CRYSTAL, and its vectors (P, 3, 3). They may be of different metals."""
    kinds, vectors, least = np.full(len(bonds), NO_CRYSTAL), np.zeros((len(bonds), 3, 3)), np.full(len(bonds), np.inf)
    spacings = np.maximum(_spacings(bonds), 1e-9)[:, None, None]
    bonds = bonds / spacings
    for structure in [STRUCTURES[name]] if name else KINDS:
        is_crystal, own, scatter = _fit(bonds, structure, GRAIN_SHARE, GRAIN_SHAPE)
        is_better = scatter < least[is_crystal]
        rows = np.flatnonzero(is_crystal)[is_better]
        kinds[rows], vectors[rows], least[rows] = KINDS.index(structure), own[is_better], scatter[is_better]
    return kinds, vectors * spacings


def _spacings(bonds: np.ndarray) -> np.ndarray:
    return np.linalg.norm(bonds[:, :8], axis=2).mean(axis=1)


def _fit(
    bonds: np.ndarray, structure: Structure, least: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which probes have the ``least`` share on sites, and the vectors and scatter of those. Lengths are in NN."""
    vectors = _oriented(bonds, *_ways_to_lay(structure))
    on_sites, squares = _fit_vectors(bonds, vectors, np.array(structure.basis, float))
    is_crystal = (on_sites >= least * bonds.shape[1]) & has_shape(vectors, structure, tolerance)
    return is_crystal, vectors[is_crystal], np.sqrt(squares[is_crystal] / on_sites[is_crystal])


def has_shape(vectors: np.ndarray, structure: Structure, tolerance: float = SHAPE_TOLERANCE) -> np.ndarray:
    """(P,) bool: whether primitive cells (P, 3, 3) have about the structure's shape, whatever their size."""
    dots = vectors @ vectors.transpose(0, 2, 1)
    sides = np.sqrt(dots.diagonal(axis1=1, axis2=2))
    a, (flattest, tallest) = (sides[:, 0] + sides[:, 1]) / 2, structure.c_over_a
    sides[:, 0], sides[:, 1], sides[:, 2] = a, a, np.minimum(np.maximum(sides[:, 2], flattest * a), tallest * a)
    wanted = unit(ideal_vectors(structure))
    return np.abs(dots / (sides[:, None] * sides[..., None]) - wanted @ wanted.T).max(axis=(1, 2)) < tolerance


def _merit(found: LocalLattices) -> float:
    """Scatter counts too, since HCP passes for BCC whose planes are shuffled."""
    return float(np.sum(ON_SITE - found.scatter))


@cache
def _ways_to_lay(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """In the frame of each kind of pair of bonds: the primitive vectors (W, 3, 3) and the first shell (W, K, 3)."""
    vectors = ideal_vectors(structure)
    shell = site_steps(structure, 1)[0] @ vectors
    shell = shell[np.linalg.norm(shell, axis=1) < SHELL_REACH]
    first, second = np.nonzero(np.abs(unit(shell) @ unit(shell).T) < 0.7)
    along, across = unit(shell[first]), unit(np.cross(shell[first], shell[second]))
    to_frames = np.stack([along, np.cross(across, along), across], axis=2)
    laid = shell @ to_frames
    fingerprints = np.cos(laid @ [1, np.e, np.pi] + 1).sum(axis=1).round(6)
    differing = np.unique(fingerprints, return_index=True)[1]
    return vectors @ to_frames[differing], laid[differing]


@inner
def _unit(v: Vector) -> Vector:
    return scaled(v, 1 / np.sqrt(dot(v, v)))


@kernel
def _oriented(probes: np.ndarray, ways: np.ndarray, shells: np.ndarray) -> np.ndarray:
    """(P, 3, 3) the ideal primitive vectors, turned onto each probe's first shell."""
    vectors = np.empty((len(probes), 3, 3))
    for p in range(len(probes)):
        bonds = probes[p]
        along, second = _unit(row_of(bonds, 0)), 1
        for n in range(2, SHELL // 2):
            if abs(dot(along, row_of(bonds, n))) < abs(dot(along, row_of(bonds, second))):
                second = n
        across = _unit(cross(along, row_of(bonds, second)))
        towards, best, least = cross(across, along), 0, np.inf
        for way in range(len(ways)):
            misfit = 0.0
            for n in range(SHELL):
                bond, nearest = row_of(bonds, n), REACHES[0] ** 2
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
def _fit_vectors(probes: np.ndarray, vectors: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Improve ``vectors`` in place. Returns each probe's atoms on sites, and the sum of their squared offsets."""
    on_sites, squares, system = np.empty(len(probes)), np.empty(len(probes)), np.empty((4, 7))
    for p in range(len(probes)):
        origin, count = (0.0, 0.0, 0.0), SHELL
        for reach in REACHES:
            squares[p] = _normal_equations(probes[p, :count], vectors[p], origin, basis, reach, system)
            on_sites[p], count = system[3, 3], probes.shape[1]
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
    """Fill ``system`` (4, 7) for the offsets within ``reach`` as a linear function of (site, 1). Sums their squares."""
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
    """By Gauss and Jordan, leaving the answer in the last three columns."""
    for i in range(4):
        scale = 1 / (system[i, i] + 1e-9)  # a probe may have no atom on a site
        for k in range(7):
            system[i, k] *= scale
        for other in range(4):
            factor = system[other, i] if other != i else 0.0
            for k in range(7):
                system[other, k] -= factor * system[i, k]
