"""The root's part of the line stage: from the ranks' survey to the frame's tables."""

from dataclasses import replace

import numpy as np

from ..crystal.lattice import Lattice, unit
from ..crystal.neighbours import periodic_pairs
from ..frame import Frame
from ..frame.line_tables import LINES, MOVED_SITES, POINTS
from . import thresholds
from .chunks import SIXTHS
from .graph import Lines
from .melts import find_melts
from .network import trace_lines
from .sheets import find_sheets, without_narrow_ribbons
from .survey import Survey


def find_lines(frame: Frame, found: Survey, lattice: Lattice) -> Frame:
    """The frame with its lines, which name no loop yet, its melts and its moved sites."""
    found = without_narrow_ribbons(found, lattice)
    melts, faults, moved = find_melts(found, frame.sites, lattice), find_sheets(found, lattice), found.defects
    frame = replace(frame, melts=melts, faults=faults, fault_area=float(found.faults[:, 4].sum()), open_vacancies=0)
    if len(found.pieces):
        lines, rings = trace_lines(found, melts, lattice)
        rings[:, :3] = lattice.box.wrap(rings[:, :3])
        moved = np.concatenate([moved, rings[rings[:, 3] > 0.5]])  # the moved lattice has made room for their atoms
        if len(lines):
            rows, points = _described(lines, melts, lattice)
            frame = replace(frame, dislocation_lines=rows, dislocation_points=points)
    excess = np.where(moved[:, 3] < 0, -1, moved[:, 3])  # still in order of clearance
    return replace(frame, moved_sites=MOVED_SITES.build(len(moved), position=moved[:, :3], excess=excess))


def _described(lines: Lines, melts: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    graph, count = lines.graph, len(lines)
    owners, offsets = _spaced_points(lines, thresholds.CORE_RADIUS * lattice.spacing)
    cells = graph.burgers[lines.starts[:-1]] / SIXTHS
    burgers = cells @ lattice.vectors
    signs = np.sign(burgers[np.arange(count), np.argmax(np.abs(burgers) > 0.05 * lattice.spacing, axis=1)]).astype(int)
    ends = np.where(signs[:, None] < 0, lines.ends[:, ::-1], lines.ends)
    offsets -= ((signs < 0)[:, None] * lines.spans)[owners]
    positions = lattice.box.wrap(graph.positions[ends[:, 0]])[owners] + offsets

    inner = owners[1:] == owners[:-1]
    steps, of_step = np.diff(offsets, axis=0)[inner], owners[1:][inner]
    pieces = np.linalg.norm(steps, axis=1)
    lengths = np.bincount(of_step, pieces, count)
    screw = np.bincount(of_step, pieces * (unit(steps) * unit(burgers)[of_step]).sum(axis=1) ** 2, count)
    kinds, which = np.unique(cells, axis=0, return_inverse=True)
    start, end, spans = _ends(lines, ends, melts, lattice)
    order = np.argsort(-lengths.round(3), kind="stable")
    rows = LINES.build(
        count,
        burgers_family=np.array([lattice.structure.family_of(tuple(kind)) for kind in kinds])[which.ravel()],
        burgers=burgers * signs[:, None] + 0.0,
        length=lengths,
        edge_fraction=1 - screw / lengths,
        loop=-1,
        partial=(cells % 1).any(axis=1),
        spans=spans,
        start=start,
        end=end,
        junctions=np.unique(ends, return_inverse=True)[1].reshape(-1, 2),
    )
    row_of_point = np.argsort(order)[owners]
    along = np.lexsort([np.arange(len(owners)) * signs[owners], row_of_point])
    return rows[order], POINTS.build(len(along), line=row_of_point[along], position=positions[along])


def _spaced_points(lines: Lines, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Each line's vertices about ``spacing`` apart, and both its ends: the line, and the way from its first."""
    pieces = np.linalg.norm(lines.graph.steps, axis=1)
    along = np.cumsum(pieces) - pieces
    stretches = np.maximum(np.ceil(lines.lengths / spacing), 3) / lines.lengths
    stretch = np.floor((along - along[lines.starts[:-1]][lines.of_edge]) * stretches[lines.of_edge])
    kept = (np.diff(stretch, prepend=-1) != 0) | (np.diff(lines.of_edge, prepend=-1) != 0)
    owners = np.append(lines.of_edge[kept], np.arange(len(lines)))
    order = np.argsort(owners, kind="stable")
    return owners[order], np.vstack([lines.tails[kept], lines.spans])[order]


def _ends(lines: Lines, ends: np.ndarray, melts: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, ...]:
    """What each line starts and ends on, and whether it spans."""
    graph = lines.graph
    degrees = np.bincount(ends.ravel(), minlength=len(graph.positions))
    sums = np.zeros((len(degrees), 3), np.int64)
    for side, sign in enumerate((1, -1)):
        np.add.at(sums, lines.ends[:, side], sign * graph.burgers[lines.starts[:-1]])
    kinds = np.where(sums.any(axis=1), "surface", np.where(degrees > 2, "junction", "closed"))
    free = np.flatnonzero(kinds == "surface")
    if len(melts) and len(free):
        places = lattice.box.wrap(graph.positions[free])
        near, _ = periodic_pairs(lattice.box, places, melts["centre"], 1.5 * thresholds.MELT_REACH * lattice.spacing)
        kinds[free[near]] = "melt"
    labels, _, wraps = graph.pieces()
    spanning = np.append(labels[graph.ends[wraps, 0]], labels[kinds == "surface"])
    return kinds[ends[:, 0]], kinds[ends[:, 1]], np.isin(labels[ends[:, 0]], spanning)
