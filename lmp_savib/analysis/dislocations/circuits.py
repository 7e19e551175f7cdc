"""Finds the *circuits*: the sets of joined lines that do not span the box.

Each circuit bounds a piece of plane that the crystal has gained or lost, and so tells how many defects it encloses.
"""

from dataclasses import dataclass

import numpy as np

from lmp_savib.analysis.straightening.turns import is_deformed, turned_vectors
from lmp_savib.core.components import components
from lmp_savib.core.groups import group_mean, group_sum
from lmp_savib.core.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Circuits:
    """These are the C circuits among L lines, with the P points of their lines.

    The points of one circuit follow each other, and those of one line are in order along it.
    """

    of_line: np.ndarray  # (L,) each line's circuit, or -1 if the line spans
    lines: np.ndarray  # (P,) each point's line
    owners: np.ndarray  # (P,) each point's circuit
    offsets: np.ndarray  # (P, 3) Å from that circuit's centre, as they would be in a straight crystal
    positions: np.ndarray  # (P, 3) Å, unwrapped about that centre
    centres: np.ndarray  # (C, 3) Å, inside the box
    radii: np.ndarray  # (C,) Å from the centre to the furthest point
    dipoles: np.ndarray  # (C, 3, 3) the sum of Burgers vector ⊗ directed area, in volumes of a site
    deformations: np.ndarray  # (C, 3, 3) what the bend does to the lattice there, as in LINES

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def contents(self) -> np.ndarray:
        """The number (C,) of extra atoms that each circuit encloses, or minus the number of vacancies."""
        return np.trace(self.dipoles, axis1=1, axis2=2)

    def hold(self, lines: np.ndarray) -> np.ndarray:
        """Return (C,) which circuits hold any of the lines that the bools ``lines`` (L,) choose."""
        return np.isin(np.arange(len(self)), self.of_line[lines])

    def are_closed(self, lines: np.ndarray) -> np.ndarray:
        """Return (C,) which circuits have no end on a surface, a melt or a boundary, given the LINES rows."""
        inside = ("closed", "junction")
        return ~self.hold(~np.isin(lines["start"], inside) | ~np.isin(lines["end"], inside))


def straight_burgers(lines: np.ndarray) -> np.ndarray:
    """Return (L, 3) the Burgers vectors of LINES rows in Å, as they are in the mean lattice without its bend."""
    burgers, rows = lines["burgers"].copy(), np.flatnonzero(is_deformed(lines["deformation"]))
    burgers[rows] = turned_vectors(burgers[rows], np.linalg.inv(lines["deformation"][rows].astype(float)))
    return burgers


def find_circuits(lines: np.ndarray, points: np.ndarray, lattice: Lattice) -> Circuits:
    """Join the LINES rows that do not span into circuits, and measure each from its POINTS rows."""
    box, points = lattice.box, points[~lines["spans"][points["line"]]]
    of_point, of_line = points["line"].astype(np.int64), np.full(len(lines), -1)
    if not len(points):
        vectors, matrices = np.zeros((0, 3)), np.zeros((0, 3, 3))
        return Circuits(of_line, of_point, of_point, vectors, vectors, vectors, np.zeros(0), matrices, matrices)

    tails = np.flatnonzero(np.diff(of_point) == 0)  # the points from which a step leads to the next
    links = np.column_stack([tails, tails + 1]), _links_at_junctions(lines, of_point)
    joined = components(box.fractions(points["position"].astype(float)), *links)
    owners, count = joined.labels, len(joined)
    of_line[of_point] = owners

    places = box.origin + joined.fractions @ box.cell
    steps = places[tails + 1] - places[tails]
    centres = group_mean(places[tails] + steps / 2, np.linalg.norm(steps, axis=1), owners[tails], count)
    real_offsets = places - centres[owners]
    radii = np.zeros(count)
    np.maximum.at(radii, owners, np.linalg.norm(real_offsets, axis=1))

    deformations = np.empty((count, 3, 3))
    deformations[owners] = lines["deformation"][of_point]  # lines that meet have the same
    offsets = np.einsum("ni,nij->nj", real_offsets, np.linalg.inv(deformations)[owners])
    areas = np.cross(offsets[tails], offsets[tails + 1]) / (2 * lattice.site_volume)
    dipoles = group_sum(straight_burgers(lines)[of_point[tails], :, None] * areas[:, None], owners[tails], count)

    order, centres = np.argsort(owners, kind="stable"), box.wrap(centres)
    positions = (centres[owners] + real_offsets)[order]
    return Circuits(
        of_line, of_point[order], owners[order], offsets[order], positions, centres, radii, dipoles, deformations
    )


def _links_at_junctions(lines: np.ndarray, of_point: np.ndarray) -> np.ndarray:
    """Return (E, 2) pairs of points that join the ends of lines which meet. ``of_point`` (P,) is each point's line."""
    rows = np.unique(of_point)
    ends = np.column_stack([np.searchsorted(of_point, rows), np.searchsorted(of_point, rows, "right") - 1]).ravel()
    _, first, junction = np.unique(lines["junctions"][rows].ravel(), return_index=True, return_inverse=True)
    return np.column_stack([ends[first[junction]], ends])
