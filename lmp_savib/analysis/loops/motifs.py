"""Reads the line primitives: each dumbbell or vacancy, with the displaced atoms that point away from it or into it.

This is the paper's defect identification. A primitive's direction is kept as a tensor, the sum of d ⊗ d over its
displacements d. Unlike vectors, tensors can be added up over a neighbourhood or a bundle although an axis has no sense.
The share of a tensor that lies along a direction is its *alignment* with that direction.
"""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import dot, row_of, squared
from lmp_savib.core.groups import chosen

from . import thresholds
from .marks import Marks


@dataclass(frozen=True, eq=False)
class Motifs:
    """The motifs are the D defects, each with the direction in which the atoms at and around it are displaced."""

    excess: np.ndarray  # (D,) atoms minus one
    axes: np.ndarray  # (D, 3) unit axis of the dumbbell; zero for a vacancy
    tensors: np.ndarray  # (D, 9) the sum of d ⊗ d, scaled to a trace of 1; zero for a vacancy that has not closed
    is_open: np.ndarray  # (D,) bool: an empty site that an atom would fit into
    links: np.ndarray  # (E, 2) touching defects and core atoms that belong to one cluster
    opposites: np.ndarray  # (E, 2) touching defects of opposite sign

    @classmethod
    def of(cls, marks: Marks) -> "Motifs":
        """Read each defect's direction, first from its own atoms and then from those of its neighbours."""
        count = marks.defect_count
        axes, tensors = np.zeros((count, 3)), np.zeros((count, 9))
        _read_dumbbells(marks.excess, marks.first_atom, marks.offsets, axes, tensors)
        links = _add_neighbours(marks, tensors)
        tensors /= np.maximum(_traces(tensors), 1e-12)[:, None]
        opposites = chosen(links, marks.excess[links[:, 0]] * marks.excess[links[:, 1]] < 0)
        return cls(marks.excess[:count], axes, tensors, marks.is_open[:count], links, opposites)

    @property
    def has_axis(self) -> np.ndarray:
        """Whether each defect has a direction (D,), as a dumbbell or a closed vacancy does."""
        return have_direction(self.tensors)


def have_direction(tensors: np.ndarray) -> np.ndarray:
    """Return (N,) which ``tensors`` (N, 9) are not zero. Each is a sum of tensors whose trace is 0 or 1."""
    return _traces(tensors) > 0.5


def alignments(tensors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return (N, V) how much of each of the ``tensors`` (N, 9) lies along each of the unit ``directions`` (V, 3)."""
    return tensors @ (directions[:, :, None] * directions[:, None]).reshape(-1, 9).T


def best_alignment(tensors: np.ndarray) -> np.ndarray:
    """Return (N,) the share of each of the ``tensors`` (N, 9) that lies along its own main axis."""
    values = np.linalg.eigvalsh(tensors.reshape(-1, 3, 3))
    return values[:, 2] / np.maximum(values.sum(axis=1), 1e-12)


def _traces(tensors: np.ndarray) -> np.ndarray:
    """Return (N,) the traces of 3 × 3 tensors that are stored as rows (N, 9)."""
    return tensors[:, 0] + tensors[:, 4] + tensors[:, 8]


def _add_neighbours(marks: Marks, tensors: np.ndarray) -> np.ndarray:
    """Add the displaced neighbours to the defects' ``tensors`` (D, 9). Return (E, 2) the cores that belong together."""
    links = np.empty((marks.neighbours.size, 2), np.int32)
    link_count = _read_neighbours(
        marks.excess,
        marks.first_atom,
        marks.offsets,
        marks.basis,
        marks.neighbours,
        marks.shell.vectors / marks.lattice.spacing,
        thresholds.POINTING,
        thresholds.COLLAPSE,
        thresholds.FAULT_OFFSET,
        tensors,
        links,
    )
    return links[:link_count].copy()


@inner(inline="always")
def _add_outer_product(tensors: np.ndarray, row: int, x: float, y: float, z: float) -> None:
    """Add d ⊗ d to one row of ``tensors``, for the displacement d = (x, y, z)."""
    for i, value in enumerate((x, y, z)):
        tensors[row, 3 * i] += value * x
        tensors[row, 3 * i + 1] += value * y
        tensors[row, 3 * i + 2] += value * z


@kernel
def _read_dumbbells(
    excess: np.ndarray, first_atom: np.ndarray, offsets: np.ndarray, axes: np.ndarray, tensors: np.ndarray
) -> None:
    """Fill in the ``axes`` and ``tensors`` of the shared sites from their own atoms.

    Each pair of atoms on a site adds to its tensor, and the pair that is furthest apart gives its axis.
    """
    for site in range(len(axes)):
        longest = 0.0
        end = first_atom[site] + excess[site] + 1
        for i in range(first_atom[site], end):
            for j in range(i + 1, end):
                x, y, z = offsets[j, 0] - offsets[i, 0], offsets[j, 1] - offsets[i, 1], offsets[j, 2] - offsets[i, 2]
                _add_outer_product(tensors, site, x, y, z)
                length = np.sqrt(x * x + y * y + z * z)
                if length > longest:
                    longest = length
                    axes[site, 0], axes[site, 1], axes[site, 2] = x / length, y / length, z / length


@inner(inline="always")
def _is_moved_by_defect(defect_excess: int, neighbour_excess: int, outward: float) -> bool:
    """Return whether a neighbour's atom, which is displaced ``outward`` from a defect, moves as that would make it.

    A vacancy draws any atom in. A dumbbell pushes atoms away, but the atoms of another dumbbell do not count.
    """
    if defect_excess < 0:
        return outward < 0
    return outward > 0 and neighbour_excess == 0


@kernel
def _read_neighbours(
    excess: np.ndarray,
    first_atom: np.ndarray,
    offsets: np.ndarray,
    basis: np.ndarray,
    neighbours: np.ndarray,
    steps: np.ndarray,
    pointing: float,
    collapse: float,
    fault_offset: float,
    tensors: np.ndarray,
    links: np.ndarray,
) -> int:
    """Add to each defect's tensor the atoms that it has displaced. Fill in the ``links``, and return their number.

    The first five arrays are those of ``Marks``. ``steps`` (basis sites, K, 3) lead from a site to its neighbours, in
    NN, and the three numbers are the thresholds of those names.

    Touching cores are linked, with one exception: a vacancy that merely lies beside a loop's core is not part of it.
    So a vacancy is linked to a core atom only if that moves into it, or lies in a stacking fault.
    """
    core_count, defect_count = len(neighbours), len(tensors)
    link_count = 0
    for site in range(core_count):
        approach = 0.0  # how far the neighbours have moved towards the site, in sum
        for k in range(neighbours.shape[1]):
            other = neighbours[site, k]
            if other < 0:
                continue
            is_linked = excess[site] >= 0 or other < defect_count
            if site < defect_count:
                for atom in range(first_atom[other], first_atom[other] + excess[other] + 1):
                    x, y, z = offsets[atom, 0], offsets[atom, 1], offsets[atom, 2]
                    step = row_of(steps[basis[site]], k)
                    outward = dot((x, y, z), step) / np.sqrt(squared(step))
                    length = np.sqrt(x * x + y * y + z * z)
                    is_linked |= length > fault_offset
                    if abs(outward) > pointing * length:  # it moves straight towards the defect, or away from it
                        approach -= outward
                        if _is_moved_by_defect(excess[site], excess[other], outward):
                            _add_outer_product(tensors, site, x, y, z)
                            is_linked = True
            if is_linked and site < other < core_count:  # each pair of cores once
                links[link_count, 0], links[link_count, 1] = site, other
                link_count += 1
        if excess[site] < 0 and approach < collapse:  # a vacancy that has not closed has no direction
            for i in range(9):
                tensors[site, i] = 0.0
    return link_count
