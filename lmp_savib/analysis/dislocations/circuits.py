"""Circuits: the sets of joined lines that do not span. Each bounds a piece of plane that was gained or lost."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.analysis.straightening.turns import is_deformed, turned_vectors
from lmp_savib.core.components import components
from lmp_savib.core.groups import group_mean, group_sum
from lmp_savib.core.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Circuits:
    """C circuits, with the P points of their lines."""

    of_line: np.ndarray  # (lines,) -1 for one that spans
    lines: np.ndarray  # (P,) each point's line. The points of a circuit are adjacent, and those of a line in order
    owners: np.ndarray  # (P,) its circuit
    offsets: np.ndarray  # (P, 3) Å from that one's centre, as they would be in a straight crystal
    positions: np.ndarray  # (P, 3) Å
    centres: np.ndarray  # (C, 3) Å, inside the box
    radii: np.ndarray  # (C,) Å to the furthest point
    dipoles: np.ndarray  # (C, 3, 3) the sum of Burgers vector ⊗ directed area, in volumes of a site
    deformations: np.ndarray  # (C, 3, 3) as in LINES

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def contents(self) -> np.ndarray:
        """(C,) the extra atoms that each encloses, or minus the vacancies."""
        return np.trace(self.dipoles, axis1=1, axis2=2)

    def hold(self, lines: np.ndarray) -> np.ndarray:
        """Return (C,) which have any of some lines, given as a bool for each line."""
        return np.isin(np.arange(len(self)), self.of_line[lines])

    def are_closed(self, lines: np.ndarray) -> np.ndarray:
        """Return (C,) which have none of these LINES rows that ends on a surface, a melt or a boundary."""
        inside = ("closed", "junction")
        return ~self.hold(~np.isin(lines["start"], inside) | ~np.isin(lines["end"], inside))


def straight_burgers(lines: np.ndarray) -> np.ndarray:
    """Return (L, 3) the Burgers vectors of LINES rows in the axes of the mean lattice."""
    burgers, rows = lines["burgers"].copy(), np.flatnonzero(is_deformed(lines["deformation"]))
    burgers[rows] = turned_vectors(burgers[rows], np.linalg.inv(lines["deformation"][rows].astype(float)))
    return burgers


def find_circuits(lines: np.ndarray, points: np.ndarray, lattice: Lattice) -> Circuits:
    """From LINES and POINTS rows."""
    box, points = lattice.box, points[~lines["spans"][points["line"]]]
    of_point, of_line = points["line"].astype(np.int64), np.full(len(lines), -1)
    if not len(points):
        nowhere, none = np.zeros((0, 3)), np.zeros((0, 3, 3))
        return Circuits(of_line, of_point, of_point, nowhere, nowhere, nowhere, np.zeros(0), none, none)
    tails, closed = np.flatnonzero(np.diff(of_point) == 0), np.unique(of_point)
    ends = np.column_stack([np.searchsorted(of_point, closed), np.searchsorted(of_point, closed, "right") - 1]).ravel()
    _, first, junction = np.unique(lines["junctions"][closed].ravel(), return_index=True, return_inverse=True)
    links = np.column_stack([tails, tails + 1]), np.column_stack([ends[first[junction]], ends])
    joined = components(box.fractions(points["position"].astype(float)), *links)
    owners, places, count = joined.labels, box.origin + joined.fractions @ box.cell, len(joined)

    steps = places[tails + 1] - places[tails]
    centres = group_mean(places[tails] + steps / 2, np.linalg.norm(steps, axis=1), owners[tails], count)
    real, radii, deformations = places - centres[owners], np.zeros(count), np.empty((count, 3, 3))
    np.maximum.at(radii, owners, np.linalg.norm(real, axis=1))
    deformations[owners] = lines["deformation"][of_point]
    offsets = np.einsum("ni,nij->nj", real, np.linalg.inv(deformations)[owners])
    areas = np.cross(offsets[tails], offsets[tails + 1]) / (2 * lattice.site_volume)
    dipoles = group_sum(straight_burgers(lines)[of_point[tails], :, None] * areas[:, None], owners[tails], count)
    of_line[of_point], order, centres = owners, np.argsort(owners, kind="stable"), box.wrap(centres)
    positions = (centres[owners] + real)[order]
    return Circuits(
        of_line, of_point[order], owners[order], offsets[order], positions, centres, radii, dipoles, deformations
    )
