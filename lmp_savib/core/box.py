"""The simulation box, and the atoms that one rank holds in it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Box:
    """``cell`` (3, 3) holds one box vector a row and ``origin`` (3,) is their common corner, in Å."""

    cell: np.ndarray
    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))
    periodic: tuple[bool, bool, bool] = (True, True, True)

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.inv(self.cell)

    @property
    def centre(self) -> np.ndarray:
        return self.origin + self.cell.sum(axis=0) / 2

    @cached_property
    def volume(self) -> float:
        return abs(float(np.linalg.det(self.cell)))

    @cached_property
    def widths(self) -> np.ndarray:
        """The distances between opposite faces."""
        return 1 / np.linalg.norm(self.inverse, axis=0)

    def fractions(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self.origin) @ self.inverse

    def wrap(self, positions: np.ndarray) -> np.ndarray:
        """The periodic images that lie inside the box."""
        return positions - (np.floor(self.fractions(positions)) * self.periodic) @ self.cell

    def shortest(self, vectors: np.ndarray) -> np.ndarray:
        """The minimum images of separations."""
        return vectors - (np.rint(vectors @ self.inverse) * self.periodic) @ self.cell

    def carry(self, points: np.ndarray, to: "Box") -> np.ndarray:
        """Where points of the crystal go when this box is strained or flipped into another.

        Along an open axis the box moves without the crystal.
        """
        flip = np.where(np.array(to.periodic)[:, None], np.rint(self.cell @ to.inverse), np.eye(3))
        cell = flip @ to.cell if round(abs(np.linalg.det(flip))) == 1 else self.cell  # else it was replicated
        moves = self.fractions(points) @ cell + to.origin - points
        return points + (moves @ to.inverse * to.periodic) @ to.cell


@dataclass(frozen=True, eq=False)
class Atoms:
    """One rank's atoms at one step. The arrays may be LAMMPS's own: they are never written to or kept."""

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
        """(8, 3) Å, the corners of the material's extent."""
        return self.box.origin + self.extent[np.indices((2, 2, 2)).reshape(3, -1).T, np.arange(3)] @ self.box.cell


def type_filter(atoms: Atoms, lattice_types: tuple[int, ...] | None) -> tuple[np.ndarray, np.ndarray]:
    """The types, or none if all count, and a table of those that count; its last entry stands for all higher types."""
    if lattice_types is None or atoms.types is None:
        return np.zeros(0, np.int32), np.ones(1, bool)
    return atoms.types, np.isin(np.arange(max(lattice_types) + 2), lattice_types)
