"""A crystal structure, placed in a box."""

import copy
import itertools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, cached_property, wraps
from typing import NamedTuple, TypeVar

import numpy as np

from .box import Box
from .structures import Structure

# Not one half, so that a crystal built on simple fractions of a cell never sits on the edge between two anchors.
_ANCHOR_ROUNDING = 0.4637
T = TypeVar("T")

KEPT_SHAPES = 128  # so that the stages find those of all grains on a rank
_NEAR_SITES = 18  # enough for the faces of a site's Wigner-Seitz cell, with room for strain


class LocalFit(NamedTuple):
    """What later frames need to know of the frame in which a lattice was last found from single atoms."""

    reference_point: np.ndarray  # (3,) fractions of the box
    order: float
    steepness: float  # as in MeanLattice


@dataclass(frozen=True, eq=False)
class Lattice:
    """Site (n, b) lies at ``origin + (n + structure.basis[b]) @ vectors``."""

    structure: Structure
    vectors: np.ndarray  # (3, 3) primitive vectors, one a row, Å
    origin: np.ndarray  # (3,) Å
    box: Box  # periodic only where the crystal is: vacuum opens an axis
    fits_throughout: bool = (
        True  # whether the atoms keep close to the sites throughout; if not, this is their mean lattice
    )
    local_fit: LocalFit | None = None

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.inv(self.vectors)

    @cached_property
    def conventional(self) -> np.ndarray:
        """(3, 3) the conventional cell in box axes, Å."""
        return np.linalg.solve(np.array(self.structure.primitive), self.vectors)

    @cached_property
    def parameters(self) -> tuple[float, float]:
        """(a, c) in Å, averaged over any strain."""
        lengths = np.linalg.norm(self.conventional, axis=1)
        if self.structure.c_over_a == (1, 1):
            return float(lengths.mean()), float(lengths.mean())
        return float(lengths[:2].mean()), float(lengths[2])

    @cached_property
    def site_volume(self) -> float:
        return abs(float(np.linalg.det(self.vectors))) / len(self.structure.basis)

    @cached_property
    def spacing(self) -> float:
        """The nearest-neighbour distance NN of the unstrained crystal, Å."""
        unstrained = np.array(self.structure.primitive) @ self.structure.conventional(*self.parameters)
        lengths = np.linalg.norm(site_steps(self.structure, 1)[0] @ unstrained, axis=1)
        return float(lengths.min())

    @cached_property
    def supercell(self) -> np.ndarray:
        """(3, 3) int: the box vectors in primitive cells; exact along periodic axes."""
        return np.rint(self.box.cell @ self.inverse).astype(np.int64)

    @cached_property
    def near_steps(self) -> np.ndarray:
        """(B, K, 6) from each basis site to its nearest sites, nearest first, in primitive cells and in Å."""
        steps = site_steps(self.structure, 1)
        order = np.argsort(np.linalg.norm(steps @ self.vectors, axis=2), axis=1)[:, :_NEAR_SITES, None]
        steps = np.take_along_axis(steps, order, axis=1)
        return np.concatenate([steps, steps @ self.vectors], axis=2)

    def positions(self, cells: np.ndarray, basis: np.ndarray) -> np.ndarray:
        positions = np.ascontiguousarray(cells, float) @ self.vectors
        positions += (self.origin + np.array(self.structure.basis) @ self.vectors).take(basis, axis=0)
        return positions

    def directions(self, family: str) -> np.ndarray:
        """(V, 3) a direction or Burgers family's members in box axes, Å."""
        return self.structure.variants(family) @ self.conventional

    def normals(self, family: str) -> np.ndarray:
        """(V, 3) a plane family's unit normals in box axes."""
        return unit(self.structure.variants(family) @ np.linalg.inv(self.conventional).T)

    def shifted(self, shift: np.ndarray) -> "Lattice":
        moved = copy.copy(self)  # keeps the cached properties, none of which depends on the origin
        object.__setattr__(moved, "origin", self.origin + shift)
        return moved

    def in_phase_with(self, amplitudes: np.ndarray) -> "Lattice":
        """Return the lattice moved so that the complex ``amplitudes`` (3,) of its three reflections have no phase."""
        cells = np.linalg.solve(self.structure.reflections, np.angle(amplitudes) / (2 * np.pi))
        return self.shifted(cells @ self.vectors)

    def cells_to_corner(self) -> np.ndarray:
        """(3,) int: from the origin to the equivalent site by the box's corner, which every analysis counts from."""
        return np.floor((self.box.origin - self.origin) @ self.inverse + _ANCHOR_ROUNDING).astype(np.int64)

    def anchored(self) -> "Lattice":
        return self.shifted(self.cells_to_corner() @ self.vectors)

    def shortest_shift(self, shift: np.ndarray) -> np.ndarray:
        """The shortest vector that moves the lattice as ``shift`` does."""
        images = shift - (np.rint(shift @ self.inverse) + cell_block(1)) @ self.vectors
        return images[np.argmin(np.linalg.norm(images, axis=1))]


def vectors_for_planes(cells: np.ndarray, box: Box) -> np.ndarray:
    """Return the primitive vectors (3, 3) in Å with which each box vector measures a row of ``cells`` (3, 3)."""
    return np.linalg.solve(cells, box.cell)


@cache
def cell_block(reach: int) -> np.ndarray:
    """All integer triples up to ``reach`` in size."""
    return np.array(list(itertools.product(range(-reach, reach + 1), repeat=3)))


@cache
def site_steps(structure: Structure, reach: int) -> np.ndarray:
    """(B, K, 3) from each basis site to the other sites of the surrounding cells, in primitive cells."""
    basis = np.array(structure.basis)
    sites = (cell_block(reach)[:, None] + basis).reshape(-1, 3)
    return np.array([(sites - site)[np.any(sites != site, axis=1)] for site in basis])


def unit(vectors: np.ndarray) -> np.ndarray:
    """Unit vectors along the last axis; a zero vector stays zero."""
    lengths = np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]
    return vectors / np.maximum(lengths, 1e-300)


def kept_by_shape(function: Callable[..., T]) -> Callable[..., T]:
    """Keep the last results of a function of a lattice, for which no origin matters. They must not be changed."""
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
