"""This module defines the simulation box, and the atoms that one rank holds in it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Box:
    """A box has ``cell`` (3, 3), with one box vector a row, and their common corner ``origin`` (3,), both in Å."""

    cell: np.ndarray
    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))
    periodic: tuple[bool, bool, bool] = (True, True, True)

    @cached_property
    def inverse(self) -> np.ndarray:
        """The inverse of ``cell``, which takes a vector in Å to fractions of the box."""
        return np.linalg.inv(self.cell)

    @property
    def centre(self) -> np.ndarray:
        """The middle of the box (3,), in Å."""
        return self.origin + self.cell.sum(axis=0) / 2

    @cached_property
    def volume(self) -> float:
        """The volume of the box, in Å³."""
        return abs(float(np.linalg.det(self.cell)))

    @cached_property
    def widths(self) -> np.ndarray:
        """The distances (3,) between opposite faces, in Å."""
        return 1 / np.linalg.norm(self.inverse, axis=0)

    def fractions(self, positions: np.ndarray) -> np.ndarray:
        """Return ``positions`` (N, 3) in fractions of the box vectors, counted from the box's corner."""
        return (positions - self.origin) @ self.inverse

    def wrap(self, positions: np.ndarray) -> np.ndarray:
        """Return the periodic images of ``positions`` (N, 3) that lie inside the box."""
        return positions - (np.floor(self.fractions(positions)) * self.periodic) @ self.cell

    def shortest(self, vectors: np.ndarray) -> np.ndarray:
        """Return the shortest periodic image of each of ``vectors`` (N, 3)."""
        return vectors - (np.rint(vectors @ self.inverse) * self.periodic) @ self.cell

    def carry(self, points: np.ndarray, to: "Box") -> np.ndarray:
        """Return where ``points`` (N, 3) of the crystal go when this box is strained or flipped into the box ``to``.

        Along an open axis the box moves without the crystal.
        """
        flip = np.where(np.array(to.periodic)[:, None], np.rint(self.cell @ to.inverse), np.eye(3))
        cell = flip @ to.cell if round(abs(np.linalg.det(flip))) == 1 else self.cell  # else it was replicated
        moves = self.fractions(points) @ cell + to.origin - points
        return points + (moves @ to.inverse * to.periodic) @ to.cell


@dataclass(frozen=True, eq=False)
class Atoms:
    """These are one rank's atoms at one step. The arrays may be LAMMPS's own, so they are never written to or kept."""

    positions: np.ndarray  # (N, 3) float64, C order, Å; may lie outside the box
    box: Box
    types: np.ndarray | None = None  # (N,) int32, from 1; None means that all are of type 1
    step: int = 0
    time: float | None = None  # ps, as the source counts it
    type_names: tuple[str, ...] = ()  # of types 1, 2, ..., where the source names them
    masses: tuple[float, ...] = ()  # the same, in u; NaN for one that is not known
    velocities: np.ndarray | None = None  # (N, 3) float64, in a running job
    speed_unit: float = 1.0  # Å/ps
    # (2, 3) lower and upper corner of this rank's subdomain, in box fractions; the ranks' subdomains tile the box
    subdomain: np.ndarray = field(default_factory=lambda: np.array([[0.0] * 3, [1.0] * 3]))
    # (2, 3) the fractions of the box between which the material lies, on all ranks
    extent: np.ndarray = field(default_factory=lambda: np.array([[0.0] * 3, [1.0] * 3]))

    @property
    def corners(self) -> np.ndarray:
        """The corners (8, 3) of the part of the box that holds the material, in Å."""
        return self.box.origin + self.extent[np.indices((2, 2, 2)).reshape(3, -1).T, np.arange(3)] @ self.box.cell


def type_filter(atoms: Atoms, lattice_types: tuple[int, ...] | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the two arrays by which a kernel picks out the atoms of the ``lattice_types``.

    The first holds the atoms' types, and is empty if all atoms count. The second says for each type whether it counts,
    and its last entry stands for all higher types.
    """
    if lattice_types is None or atoms.types is None:
        return np.zeros(0, np.int32), np.ones(1, bool)
    return atoms.types, np.isin(np.arange(max(lattice_types) + 2), lattice_types)
