"""This module defines a lattice: a crystal structure with a size, an orientation and an origin in a box."""

import copy
import itertools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, cached_property, wraps
from typing import NamedTuple, TypeVar

import numpy as np

from .box import Box
from .structures import Structure
from .thresholds import ANCHOR_ROUNDING, WIGNER_SEITZ_NEIGHBOURS

T = TypeVar("T")

KEPT_SHAPES = 128  # results that ``kept_by_shape`` holds; enough for all the grains of one rank


class LocalFit(NamedTuple):
    """A local fit records the frame in which a lattice was last found from the environments of single atoms.

    Later frames compare themselves with it, to learn whether they can keep that lattice.
    """

    reference_point: np.ndarray  # (3,) in fractions of the box; the samples of atoms were laid out from it
    order: float  # the strength of the reflections, which is 1 in a perfect crystal at rest
    steepness: float  # how fast the crystal's displacement changes with position, as in ``MeanLattice``


@dataclass(frozen=True, eq=False)
class Lattice:
    """A lattice has site b of cell n at ``origin + (n + structure.basis[b]) @ vectors``, where n is three integers."""

    structure: Structure
    vectors: np.ndarray  # (3, 3) primitive vectors, one a row, Å
    origin: np.ndarray  # (3,) Å
    box: Box  # periodic only where the crystal is: vacuum opens an axis
    fits_throughout: bool = True  # whether all atoms keep close to its sites; if not, it is their mean lattice
    local_fit: LocalFit | None = None

    @cached_property
    def inverse(self) -> np.ndarray:
        """The inverse of ``vectors``, which takes a vector in Å to primitive cells."""
        return np.linalg.inv(self.vectors)

    @cached_property
    def conventional(self) -> np.ndarray:
        """The edges (3, 3) of the conventional cell, in Å along the box's axes."""
        return np.linalg.solve(np.array(self.structure.primitive), self.vectors)

    @cached_property
    def parameters(self) -> tuple[float, float]:
        """The lattice parameters (a, c) in Å, averaged over any strain."""
        lengths = np.linalg.norm(self.conventional, axis=1)
        if self.structure.c_over_a == (1, 1):
            return float(lengths.mean()), float(lengths.mean())
        return float(lengths[:2].mean()), float(lengths[2])

    @cached_property
    def site_volume(self) -> float:
        """The volume for each site, in Å³."""
        return abs(float(np.linalg.det(self.vectors))) / len(self.structure.basis)

    @cached_property
    def spacing(self) -> float:
        """The nearest-neighbour distance NN of the unstrained crystal, in Å."""
        unstrained = np.array(self.structure.primitive) @ self.structure.conventional(*self.parameters)
        lengths = np.linalg.norm(site_steps(self.structure, 1)[0] @ unstrained, axis=1)
        return float(lengths.min())

    @cached_property
    def supercell(self) -> np.ndarray:
        """The box vectors (3, 3) in whole primitive cells. They are exact only along periodic axes."""
        return np.rint(self.box.cell @ self.inverse).astype(np.int64)

    @cached_property
    def near_steps(self) -> np.ndarray:
        """The steps (B, K, 6) from each basis site to the sites about it, nearest first, in cells and then in Å."""
        steps = site_steps(self.structure, 1)
        order = np.argsort(np.linalg.norm(steps @ self.vectors, axis=2), axis=1)[:, :WIGNER_SEITZ_NEIGHBOURS, None]
        steps = np.take_along_axis(steps, order, axis=1)
        return np.concatenate([steps, steps @ self.vectors], axis=2)

    def positions(self, cells: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Return (N, 3) in Å where the sites with these ``cells`` (N, 3) and ``basis`` indices (N,) lie."""
        positions = np.ascontiguousarray(cells, float) @ self.vectors
        positions += (self.origin + np.array(self.structure.basis) @ self.vectors).take(basis, axis=0)
        return positions

    def directions(self, family: str) -> np.ndarray:
        """Return the vectors (V, 3) of a family such as "1/2<111>", in Å along the box's axes."""
        return self.structure.variants(family) @ self.conventional

    def normals(self, family: str) -> np.ndarray:
        """Return the unit normals (V, 3) of a family of planes such as "{110}", along the box's axes."""
        return unit(self.structure.variants(family) @ np.linalg.inv(self.conventional).T)

    def shifted(self, shift: np.ndarray) -> "Lattice":
        """Return the lattice with its origin moved by ``shift`` (3,), in Å."""
        moved = copy.copy(self)  # keeps the cached properties, none of which depends on the origin
        object.__setattr__(moved, "origin", self.origin + shift)
        return moved

    def in_phase_with(self, amplitudes: np.ndarray) -> "Lattice":
        """Return the lattice moved so that the complex ``amplitudes`` (3,) of its three reflections have no phase."""
        cells = np.linalg.solve(self.structure.reflections, np.angle(amplitudes) / (2 * np.pi))
        return self.shifted(cells @ self.vectors)

    def cells_to_corner(self) -> np.ndarray:
        """Return the whole cells (3,) from the origin to the site by the box's corner, where stored cells start."""
        return np.floor((self.box.origin - self.origin) @ self.inverse + ANCHOR_ROUNDING).astype(np.int64)

    def anchored(self) -> "Lattice":
        """Return the same lattice with its origin on the site by the box's corner."""
        return self.shifted(self.cells_to_corner() @ self.vectors)

    def shortest_shift(self, shift: np.ndarray) -> np.ndarray:
        """Return the shortest vector (3,) that moves the lattice onto the same sites as ``shift`` does."""
        images = shift - (np.rint(shift @ self.inverse) + cell_block(1)) @ self.vectors
        return images[np.argmin(np.linalg.norm(images, axis=1))]


def vectors_for_planes(cells: np.ndarray, box: Box) -> np.ndarray:
    """Return the primitive vectors (3, 3) in Å with which each box vector measures a row of ``cells`` (3, 3)."""
    return np.linalg.solve(cells, box.cell)


@cache
def cell_block(reach: int) -> np.ndarray:
    """Return (N, 3) all triples of integers from ``-reach`` to ``reach``."""
    return np.array(list(itertools.product(range(-reach, reach + 1), repeat=3)))


@cache
def site_steps(structure: Structure, reach: int) -> np.ndarray:
    """Return (B, K, 3) the steps, in cells, from each basis site to all other sites up to ``reach`` cells away."""
    basis = np.array(structure.basis)
    sites = (cell_block(reach)[:, None] + basis).reshape(-1, 3)
    return np.array([(sites - site)[np.any(sites != site, axis=1)] for site in basis])


def unit(vectors: np.ndarray) -> np.ndarray:
    """Return ``vectors`` (..., 3) scaled to a length of 1. A zero vector stays zero."""
    lengths = np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]
    return vectors / np.maximum(lengths, 1e-300)


def kept_by_shape(function: Callable[..., T]) -> Callable[..., T]:
    """Cache a function of a lattice whose result does not depend on the origin. Callers must not change the results."""
    kept: dict[Hashable, T] = {}

    @wraps(function)
    def remembering(lattice: Lattice, *more: Hashable) -> T:
        key = lattice.structure.name, lattice.vectors.tobytes(), lattice.box.cell.tobytes(), lattice.box.periodic, more
        if (found := kept.get(key)) is None:
            if len(kept) >= KEPT_SHAPES:
                kept.clear()
            found = kept[key] = function(lattice, *more)
        return found

    return remembering
