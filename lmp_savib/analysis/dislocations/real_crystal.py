"""Moves lines, faults and melts from the straightened crystal, where they are found, back to where they really are."""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.straightening.bend import Bend
from lmp_savib.analysis.straightening.turns import directions_differ, turned_normals, turned_vectors
from lmp_savib.core.box import Box
from lmp_savib.core.components import label
from lmp_savib.core.groups import group_sum

from .find import Traced
from .line_rows import largest_first, measure_lines


def bent_back(traced: Traced, bend: Bend, box: Box) -> Traced:
    """Return ``traced`` with its lines, points, faults and melts in the real crystal.

    Those are the tables that a frame stores. The circuits, rings and atoms of faults stay in the straightened crystal.
    """
    lines, points = traced.lines, traced.points
    faults, melts = traced.faults.copy(), traced.melts.copy()
    for rows in filter(len, (faults, melts)):
        rows["centre"] = box.wrap(bend.real(rows["centre"]))
    if len(faults):
        normals = turned_normals(faults["normal"], bend.deformations(faults["centre"]))
        faults["normal"] = np.where(directions_differ(normals, faults["normal"])[:, None], normals, faults["normal"])
    if len(lines):
        lines, points = _real_lines(lines, points, bend, box)
    return replace(traced, lines=lines, points=points, faults=faults, melts=melts)


def _real_lines(lines: np.ndarray, points: np.ndarray, bend: Bend, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """Return new LINES and POINTS rows in the real crystal, measured again and sorted by their new lengths."""
    lines, points, of_point = lines.copy(), points.copy(), points["line"]
    positions = bend.real(points["position"])
    firsts = positions[np.searchsorted(of_point, np.arange(len(lines)))]
    points["position"] = positions + (box.wrap(firsts) - firsts)[of_point]
    _turn_burgers_vectors(lines, of_point, bend.deformations(positions))
    lines["length"], lines["edge_fraction"] = measure_lines(positions, of_point, lines["burgers"])
    order = largest_first(lines["length"])
    points["line"] = np.argsort(order)[of_point]
    return lines[order], points[np.argsort(points["line"], kind="stable")]


def _turn_burgers_vectors(lines: np.ndarray, of_point: np.ndarray, at_points: np.ndarray) -> None:
    """Turn the Burgers vectors of LINES rows in place, by the mean of the deformations ``at_points`` (P, 3, 3).

    Lines that meet share one mean, so that their Burgers vectors still add up. If none of them turns noticeably, all
    stay as they are.
    """
    junction_count = int(lines["junctions"].max()) + 1
    group = label(junction_count, lines["junctions"])[lines["junctions"][:, 0]]
    sums = group_sum(at_points, group[of_point], junction_count)[group]
    deformations = sums / np.bincount(group[of_point])[group, None, None]
    burgers = turned_vectors(lines["burgers"], deformations)
    is_turned = np.isin(group, group[directions_differ(burgers, lines["burgers"])])
    lines["burgers"][is_turned], lines["deformation"][is_turned] = burgers[is_turned], deformations[is_turned]
