"""Where the lines meet the loops and clusters, so that nothing is counted twice."""

import numpy as np

from ..compiling.kernels import kernel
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
    reach = np.where(lines["partial"][of_point], 2, 1) * thresholds.RIM_REACH  # partials glide off to either side
    point, member = periodic_pairs(lattice.box, line_points(frame, lattice), members, reach * lattice.spacing)
    point, loop = np.divmod(np.unique(point * len(loops) + owners[member]), len(loops))
    codes, votes = np.unique(of_point[point] * len(loops) + loop, return_counts=True)
    line, loop = np.divmod(codes, len(loops))
    alike = lines["partial"][line] | (_share(lines[line], loops["burgers"][loop]) > 0)
    winners = np.flatnonzero(alike & (2 * votes > np.bincount(of_point)[line]))
    winners = winners[np.argsort(votes[winners], kind="stable")]  # the last to be written stays
    lines["loop"][line[winners]] = loops["id"][loop[winners]]
    return lines


def has_rim(frame: Frame, lattice: Lattice, loops: np.ndarray, contours: np.ndarray) -> np.ndarray:
    """Whether each loop has about as much line of its Burgers vector beside it as it has contour."""
    corners, reach = lattice.box.wrap(contours["start"].astype(float)), thresholds.RIM_REACH * lattice.spacing
    corner, point = periodic_pairs(lattice.box, corners, line_points(frame, lattice), reach)
    count = max(len(frame.dislocation_points), 1)
    owners, point = np.divmod(np.unique(contours["loop"][corner].astype(np.int64) * count + point), count)
    shares = _share(frame.dislocation_lines[frame.dislocation_points["line"][point]], loops["burgers"][owners])
    lengths = np.bincount(owners, shares, len(loops)) * CORE_RADIUS * lattice.spacing  # the points' spacing
    return lengths > thresholds.RIM_COVER * loops["perimeter"]


def _share(lines: np.ndarray, burgers: np.ndarray) -> np.ndarray:
    """How much of a loop's Burgers vector a line can carry: all if it is parallel, and a partial its projection."""
    along = np.abs((lines["burgers"] * unit(burgers)).sum(axis=1))
    projected = np.minimum(along / np.linalg.norm(burgers, axis=1), 1)
    return np.where(lines["partial"], projected, along > 0.99 * np.linalg.norm(lines["burgers"], axis=1))


def measure_splits(frame: Frame, lattice: Lattice, loops: np.ndarray) -> None:
    """Fill in each loop's ``split_fraction`` and ``split_width``, from the partials that name it."""
    lines, of_point = frame.dislocation_lines, frame.dislocation_points["line"]
    loops["split_fraction"] = loops["split_width"] = 0
    if not lines["partial"].any():
        return
    named = np.flatnonzero(lines["loop"] >= 0)
    owners, shares = np.full(len(lines), -1), np.zeros(len(lines))
    owners[named] = np.argsort(loops["id"])[np.searchsorted(np.sort(loops["id"]), lines["loop"][named])]
    shares[named] = _share(lines[named], loops["burgers"][owners[named]])
    is_half = lines["partial"] & (owners >= 0) & (shares < thresholds.WHOLE_RIM)
    rim, split = (np.bincount(owners[named], (shares * lines["length"] * w)[named], len(loops)) for w in (1, is_half))
    loops["split_fraction"] = split / np.maximum(rim, 1e-9)
    halves = np.flatnonzero(is_half[of_point])
    if not len(halves):
        return
    halves = halves[np.argsort(owners[of_point[halves]], kind="stable")]
    line, box = of_point[halves], lattice.box
    fractions = box.fractions(frame.dislocation_points["position"][halves].astype(float))
    widths = _across(
        fractions,
        _tangents(frame)[halves],
        line,
        owners[line],
        np.array(box.cell, order="C"),
        np.array(box.periodic),
        CORE_RADIUS * lattice.spacing,
    )
    known = widths < thresholds.WIDEST_RIBBON * lattice.spacing
    counts = np.bincount(owners[line[known]], minlength=len(loops))
    means = np.bincount(owners[line[known]], widths[known], len(loops)) / np.maximum(counts, 1)
    loops["split_width"] = np.where((counts == 0) & (split > 0), np.nan, means)


@kernel
def _across(
    fractions: np.ndarray, tangents: np.ndarray, lines: np.ndarray, owners: np.ndarray, cell: np.ndarray,
    periodic: np.ndarray, spacing: float,
) -> np.ndarray:  # fmt: skip
    """From each point, straight across its line, to the nearest other line of its owner. Owners are in order."""
    widths, first, step = np.full(len(lines), np.inf), 0, np.empty(3)
    for one in range(len(lines)):
        first = first if owners[first] == owners[one] else one
        for other in range(first, len(lines)):
            if owners[other] != owners[one]:
                break
            if lines[other] == lines[one]:
                continue
            for axis in range(3):
                step[axis] = fractions[other, axis] - fractions[one, axis]
                step[axis] -= np.rint(step[axis]) * periodic[axis]
            along = squared = 0.0
            for axis in range(3):
                part = step[0] * cell[0, axis] + step[1] * cell[1, axis] + step[2] * cell[2, axis]
                along, squared = along + part * tangents[one, axis], squared + part * part
            if abs(along) < spacing and 1e-6 < squared < widths[one] ** 2:
                widths[one] = np.sqrt(squared)
    return widths


def _tangents(frame: Frame) -> np.ndarray:
    points = frame.dislocation_points
    steps = np.diff(points["position"].astype(float), axis=0) * (np.diff(points["line"]) == 0)[:, None]
    return unit(np.pad(steps, ((1, 0), (0, 0))) + np.pad(steps, ((0, 1), (0, 0))))


def rim_defects(frame: Frame, lattice: Lattice) -> float:
    """The atomic strings along the Burgers vector that end on the lines: for a loop, its boundary defects."""
    points = frame.dislocation_points
    if not len(points):
        return 0.0
    inner = points["line"][1:] == points["line"][:-1]
    steps = np.diff(points["position"].astype(float), axis=0)[inner]
    burgers = frame.dislocation_lines["burgers"][points["line"][1:][inner]]
    whole = np.maximum(np.linalg.norm(burgers, axis=1), lattice.spacing)  # partials share the strings of their sum
    spacings = TRIANGULAR_STEP * np.sqrt(lattice.site_volume / whole)
    return float((np.linalg.norm(np.cross(steps, burgers), axis=1) / whole / spacings).sum())
