"""Where the lines meet the loops and clusters, so that nothing is counted twice."""

import numpy as np

from ..crystal.lattice import Lattice, unit
from ..crystal.neighbours import periodic_pairs
from ..frame import Frame
from ..lines.thresholds import CORE_RADIUS
from . import thresholds
from .describe import TRIANGULAR_STEP


def line_points(frame: Frame, lattice: Lattice) -> np.ndarray:
    return lattice.box.wrap(frame.dislocation_points["position"].astype(float))


def name_loops(
    frame: Frame, lattice: Lattice, loops: np.ndarray, members: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """The frame's lines, each with the loop of its Burgers vector along whose defects most of it runs.

    ``members`` are the positions of the loops' defects, and ``owners`` their rows of ``loops``.
    """
    lines, of_point = frame.dislocation_lines.copy(), frame.dislocation_points["line"].astype(np.int64)
    lines["loop"] = -1
    if not (len(lines) and len(loops)):
        return lines
    point, member = periodic_pairs(
        lattice.box, line_points(frame, lattice), members, thresholds.RIM_REACH * lattice.spacing
    )
    point, loop = np.divmod(np.unique(point * len(loops) + owners[member]), len(loops))
    codes, votes = np.unique(of_point[point] * len(loops) + loop, return_counts=True)
    line, loop = np.divmod(codes, len(loops))
    alike = _parallel(lines["burgers"][line], loops["burgers"][loop])
    winners = np.flatnonzero(alike & (2 * votes > np.bincount(of_point)[line]))
    winners = winners[np.argsort(votes[winners], kind="stable")]  # the last to be written stays
    lines["loop"][line[winners]] = loops["id"][loop[winners]]
    return lines


def has_rim(frame: Frame, lattice: Lattice, loops: np.ndarray, contours: np.ndarray) -> np.ndarray:
    """Whether each loop has about as much line of its Burgers vector beside it as it has contour."""
    corners, reach = lattice.box.wrap(contours["start"].astype(float)), thresholds.RIM_REACH * lattice.spacing
    corner, point = periodic_pairs(lattice.box, corners, line_points(frame, lattice), reach)
    theirs = frame.dislocation_lines["burgers"][frame.dislocation_points["line"][point]]
    owners, count = contours["loop"][corner].astype(np.int64), len(frame.dislocation_points)
    beside = np.unique((owners * count + point)[_parallel(theirs, loops["burgers"][owners])]) // max(count, 1)
    lengths = np.bincount(beside, minlength=len(loops)) * CORE_RADIUS * lattice.spacing  # the points' spacing
    return lengths > thresholds.RIM_COVER * loops["perimeter"]


def _parallel(vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs((unit(vectors) * unit(others)).sum(axis=1)) > 0.99


def rim_defects(frame: Frame, lattice: Lattice) -> float:
    """The atomic strings along the Burgers vector that end on the lines: for a loop, its boundary defects."""
    points = frame.dislocation_points
    inner = points["line"][1:] == points["line"][:-1]
    steps = np.diff(points["position"].astype(float), axis=0)[inner]
    burgers = frame.dislocation_lines["burgers"][points["line"][1:][inner]]
    spacings = TRIANGULAR_STEP * np.sqrt(lattice.site_volume / np.linalg.norm(burgers, axis=1))
    return float((np.linalg.norm(np.cross(steps, unit(burgers)), axis=1) / spacings).sum())
