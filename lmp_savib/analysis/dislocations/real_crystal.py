"""Lines, faults and melts are found in the straightened crystal. Here they go back to where they really are."""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.straightening.bend import Bend
from lmp_savib.analysis.straightening.turns import differ, turned_normals, turned_vectors
from lmp_savib.core.box import Box
from lmp_savib.core.components import label
from lmp_savib.core.groups import group_sum

from .find import Traced, measured


def bent_back(traced: Traced, bend: Bend, box: Box) -> Traced:
    """Return the tables that are stored, in the real crystal."""
    faults, melts = traced.faults.copy(), traced.melts.copy()
    for rows in filter(len, (faults, melts)):
        rows["centre"] = box.wrap(bend.real(rows["centre"]))
    if len(faults):
        normals = turned_normals(faults["normal"], bend.deformations(faults["centre"]))
        faults["normal"] = np.where(differ(normals, faults["normal"])[:, None], normals, faults["normal"])
    lines, points = (
        _real_lines(traced.lines, traced.points, bend, box) if len(traced.lines) else (traced.lines, traced.points)
    )
    return replace(traced, lines=lines, points=points, faults=faults, melts=melts)


def _real_lines(lines: np.ndarray, points: np.ndarray, bend: Bend, box: Box) -> tuple[np.ndarray, np.ndarray]:
    lines, points, of_point = lines.copy(), points.copy(), points["line"]
    positions = bend.real(points["position"])
    firsts = positions[np.searchsorted(of_point, np.arange(len(lines)))]
    points["position"] = positions + (box.wrap(firsts) - firsts)[of_point]

    # Lines that meet share one deformation, so that their Burgers vectors still add up.
    count = int(lines["junctions"].max()) + 1
    joined = label(count, lines["junctions"])[lines["junctions"][:, 0]]
    sums = group_sum(bend.deformations(positions), joined[of_point], count)[joined]
    deformations = sums / np.bincount(joined[of_point])[joined, None, None]
    burgers = turned_vectors(lines["burgers"], deformations)
    is_turned = np.isin(joined, joined[differ(burgers, lines["burgers"])])
    lines["burgers"][is_turned], lines["deformation"][is_turned] = burgers[is_turned], deformations[is_turned]

    lines["length"], lines["edge_fraction"] = measured(positions, of_point, lines["burgers"])
    order = np.argsort(-lines["length"].round(3), kind="stable")
    points["line"] = np.argsort(order)[of_point]
    return lines[order], points[np.argsort(points["line"], kind="stable")]
