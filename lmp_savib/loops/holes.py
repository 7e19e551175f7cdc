"""Open vacancies: empty spheres that an atom would fit into, on the rigid lattice or on the one that has moved."""

from dataclasses import dataclass

import numpy as np

from ..compiling.kernels import kernel
from ..crystal.lattice import Lattice
from ..crystal.neighbours import nearest_within, periodic_pairs
from ..frame import Frame
from ..lines.thresholds import HOLE_RADIUS
from . import thresholds
from .motifs import Marks
from .rims import line_points


@dataclass(frozen=True, eq=False)
class Holes:
    positions: np.ndarray  # (H, 3) Å, inside the box
    sites: np.ndarray  # (H,) the nearest empty site among the marks, or -1 where slip has filled it

    @classmethod
    def of(cls, marks: Marks, moved_sites: np.ndarray) -> "Holes":
        box, reach = marks.lattice.box, HOLE_RADIUS * marks.lattice.spacing
        empty = np.flatnonzero(marks.excess[: marks.defect_count] < 0)
        is_open = _is_open(
            empty,
            marks.neighbours,
            marks.basis,
            marks.shell.vectors / marks.lattice.spacing,
            marks.excess,
            marks.first_atom,
            marks.offsets,
            HOLE_RADIUS,
        )
        places, moved = marks.positions(empty), moved_sites["position"][moved_sites["excess"] < 0].astype(float)
        if not len(moved):
            return cls(places[is_open], empty[is_open])
        nearest = np.append(empty, -1)[nearest_within(box, moved, places, marks.lattice.spacing)]
        if not all(box.periodic):  # the vacuum is full of holes, but has no empty sites
            moved, nearest = moved[nearest >= 0], nearest[nearest >= 0]
        positions, sites = np.vstack([moved, places[is_open]]), np.append(nearest, empty[is_open])
        first, second = periodic_pairs(box, positions, positions, reach * HOLE_RADIUS)
        kept = _apart(len(positions), np.ascontiguousarray(first), np.ascontiguousarray(second))
        return cls(positions[kept], sites[kept])

    def outside_cores(self, frame: Frame, lattice: Lattice) -> "Holes":
        """A long Burgers vector makes a hollow core. That is no void, unless it reaches away from the line."""
        wide = np.linalg.norm(frame.dislocation_lines["burgers"], axis=1) > thresholds.HOLLOW_CORE * lattice.spacing
        if not wide.any():
            return self
        box, points = lattice.box, line_points(frame, lattice)[wide[frame.dislocation_points["line"]]]
        inside = np.flatnonzero(
            nearest_within(box, self.positions, points, thresholds.RIM_REACH * lattice.spacing) >= 0
        )
        outside = np.delete(self.positions, inside, axis=0)
        in_void = periodic_pairs(box, self.positions[inside], outside, thresholds.RIM_REACH * lattice.spacing)[0]
        hollow = np.delete(inside, in_void)
        return Holes(np.delete(self.positions, hollow, axis=0), np.delete(self.sites, hollow))


@kernel
def _is_open(
    empty: np.ndarray,
    neighbours: np.ndarray,
    basis: np.ndarray,
    vectors: np.ndarray,
    excess: np.ndarray,
    first_atom: np.ndarray,
    offsets: np.ndarray,
    radius: float,
) -> np.ndarray:
    """Whether no marked atom lies within ``radius`` of each empty site."""
    is_open = np.ones(len(empty), np.bool_)
    for n, site in enumerate(empty):
        for k in range(neighbours.shape[1]):
            other = neighbours[site, k]
            for atom in range(first_atom[other], first_atom[other] + excess[other] + 1 if other >= 0 else 0):
                squared = 0.0
                for axis in range(3):
                    squared += (vectors[basis[site], k, axis] + offsets[atom, axis]) ** 2
                is_open[n] &= squared >= radius * radius
    return is_open


@kernel
def _apart(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of points that are paired, the earlier is kept. The pairs are in order of ``first``."""
    kept = np.ones(count, np.bool_)
    for pair in range(len(first)):
        if kept[first[pair]] and second[pair] > first[pair]:
            kept[second[pair]] = False
    return kept
