"""The root's part of the line stage: from the ranks' survey to tables of lines, faults and melts."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.groups import group_mean
from lmp_savib.core.lattice import Lattice, unit
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.frame.line_tables import LINES, POINTS

from . import thresholds
from .circuits import Circuits, find_circuits
from .graph import Lines
from .mesh import SIXTHS
from .network import RING, trace_lines
from .sheets import fault_atoms, find_sheets, without_narrow_ribbons
from .survey import Survey


@dataclass(frozen=True, eq=False)
class Traced:
    lines: np.ndarray  # LINES rows, which name no loop yet
    points: np.ndarray  # POINTS
    faults: np.ndarray  # FAULTS
    melts: np.ndarray  # MELTS
    fault_atoms: np.ndarray  # FAULT_ATOMS
    rings: np.ndarray  # RING
    circuits: Circuits
    spans: bool  # a line or a fault does


def find_lines(found: Survey, occupancy: Occupancy) -> Traced:
    lattice, melts = occupancy.lattice, found.melts
    pieces, atoms = without_narrow_ribbons(found.pieces, fault_atoms(found.faulted, occupancy), occupancy)
    rows, points, rings = LINES.empty(), POINTS.empty(), np.zeros(0, RING)
    if len(pieces):
        lines, rings = trace_lines(pieces, atoms, melts, occupancy)
        rows, points = _described(lines, melts, lattice) if len(lines) else (rows, points)
    sheets, circuits = find_sheets(atoms, lattice), find_circuits(rows, points, lattice)
    if (is_unresolved := _unresolved(rows, circuits, lattice)).any():
        more = np.zeros(len(circuits), RING)
        more["centre"], more["content"] = circuits.centres, circuits.contents
        rings = np.append(rings, more[is_unresolved])
        rows, points = _only(~np.append(is_unresolved, False)[circuits.of_line], rows, points)
        circuits = find_circuits(rows, points, lattice)
    return Traced(
        rows, points, sheets, melts, atoms, rings, circuits, bool(rows["spans"].any() or atoms["spans"].any())
    )


def _unresolved(lines: np.ndarray, circuits: Circuits, lattice: Lattice) -> np.ndarray:
    """Return (C,) the circuits that are no wider than their own core.

    In FCC and HCP the core of a perfect dislocation spreads over a few spacings. Within that the displacement winds or
    not as the atoms vibrate, so a ring about a small cluster would come and go. Partials have their fault to show.
    """
    if not (lattice.structure.faults and len(circuits)):
        return np.zeros(len(circuits), bool)
    # Twice the area over the perimeter is a circle's radius, and a narrow ring's width.
    areas = np.linalg.norm(circuits.dipoles, axis=(1, 2)) * lattice.site_volume
    perimeters = np.bincount(circuits.of_line + 1, lines["length"] * np.linalg.norm(lines["burgers"], axis=1))[1:]
    is_small = 2 * areas < thresholds.SPREAD_CORE * lattice.spacing * perimeters
    return is_small & circuits.are_closed(lines) & ~circuits.hold(lines["partial"])


def _only(is_kept: np.ndarray, lines: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return some LINES rows and their POINTS rows, numbered anew."""
    lines, points = lines[is_kept], points[is_kept[points["line"]]]
    points["line"] = (np.cumsum(is_kept) - 1)[points["line"]]
    lines["junctions"] = np.unique(lines["junctions"], return_inverse=True)[1].reshape(-1, 2)
    return lines, points


def _described(lines: Lines, melts: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    graph, count = lines.graph, len(lines)
    owners, offsets = _spaced_points(lines, thresholds.CORE_RADIUS * lattice.spacing)
    cells = graph.burgers[lines.starts[:-1]] / SIXTHS
    burgers = cells @ lattice.vectors
    signs = np.sign(burgers[np.arange(count), np.argmax(np.abs(burgers) > 0.05 * lattice.spacing, axis=1)]).astype(int)
    ends = np.where(signs[:, None] < 0, lines.ends[:, ::-1], lines.ends)
    firsts = np.searchsorted(owners, np.arange(count) + (signs < 0)) - (signs < 0)
    positions = lattice.box.wrap(graph.positions[lines.ends[:, 0]] + offsets[firsts])[owners]
    positions += offsets - offsets[firsts][owners]

    lengths, edge_fractions = measured(offsets, owners, burgers)
    kinds, which = np.unique(cells, axis=0, return_inverse=True)
    vertices = _vertex_kinds(lines, melts, lattice)
    order = np.argsort(-lengths.round(3), kind="stable")
    rows = LINES.build(
        count,
        burgers_family=np.array([lattice.structure.family_of(tuple(kind)) for kind in kinds])[which.ravel()],
        burgers=burgers * signs[:, None] + 0.0,
        length=lengths,
        edge_fraction=edge_fractions,
        deformation=np.eye(3),
        loop=-1,
        partial=(cells % 1).any(axis=1),
        spans=_spanning(lines, vertices == "surface"),
        start=vertices[ends[:, 0]],
        end=vertices[ends[:, 1]],
        junctions=np.unique(ends, return_inverse=True)[1].reshape(-1, 2),
    )
    row_of_point = np.argsort(order)[owners]
    along = np.lexsort([np.arange(len(owners)) * signs[owners], row_of_point])
    return rows[order], POINTS.build(len(along), line=row_of_point[along], position=positions[along])


def measured(positions: np.ndarray, owners: np.ndarray, burgers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's length and edge fraction, from the ``positions`` (P, 3) of its points in order."""
    inner = owners[1:] == owners[:-1]
    steps, of_step = np.diff(positions, axis=0)[inner], owners[1:][inner]
    pieces = np.linalg.norm(steps, axis=1)
    lengths = np.bincount(of_step, pieces, len(burgers))
    screw = np.bincount(of_step, pieces * (unit(steps) * unit(burgers)[of_step]).sum(axis=1) ** 2, len(burgers))
    return lengths, 1 - screw / lengths


def _spaced_points(lines: Lines, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Points at equal steps of about ``spacing`` along each line: the line, and the way from its first vertex.

    A ring has no first point of its own, so it starts furthest from its centre.
    """
    pieces = np.linalg.norm(lines.graph.steps, axis=1)
    along, counts = np.cumsum(pieces) - pieces, np.maximum(np.ceil(lines.lengths / spacing - 1e-6), 3).astype(int)
    owners = np.repeat(np.arange(len(lines)), counts + 1)
    shares = (np.arange(len(owners)) - np.searchsorted(owners, owners)) / counts[owners]
    is_ring = (np.bincount(lines.ends.ravel())[lines.ends[:, 0]] == 2) & (np.abs(lines.spans).max(axis=1) < 1e-3)
    radii = np.linalg.norm(lines.tails - lines.centres[lines.of_edge], axis=1).round(4) * is_ring[lines.of_edge]
    first = along[lines.starts[:-1]]
    shares += ((along[np.lexsort([-radii, lines.of_edge])[lines.starts[:-1]]] - first) / lines.lengths)[owners]
    wanted = first[owners] + (shares - (shares > 1)) * lines.lengths[owners]
    edges = np.clip(np.searchsorted(along, wanted) - 1, lines.starts[owners], lines.starts[owners + 1] - 1)
    beyond = (wanted - along[edges]) / np.maximum(pieces[edges], 1e-12)
    return owners, lines.tails[edges] + beyond[:, None] * lines.graph.steps[edges]


def _vertex_kinds(lines: Lines, melts: np.ndarray, lattice: Lattice) -> np.ndarray:
    """What a line that ends on each vertex ends on."""
    graph = lines.graph
    degrees = np.bincount(lines.ends.ravel(), minlength=len(graph.positions))
    sums = np.zeros((len(degrees), 3), np.int64)
    for side, sign in enumerate((1, -1)):
        np.add.at(sums, lines.ends[:, side], sign * graph.burgers[lines.starts[:-1]])
    kinds = np.where(sums.any(axis=1), "surface", np.where(degrees > 2, "junction", "closed"))
    free, reach = np.flatnonzero(kinds == "surface"), 1.5 * thresholds.MELT_REACH * lattice.spacing
    kinds[free[nearest_within(lattice.box, graph.positions[free], melts["centre"], reach) >= 0]] = "melt"
    return kinds


def _spanning(lines: Lines, on_surface: np.ndarray) -> np.ndarray:
    """(L,) joined lines span if they meet their own image, or have ends far apart on surfaces."""
    labels, offsets, wraps = lines.graph.pieces()
    of_line, ends = labels[lines.ends[:, 0]], np.flatnonzero(on_surface)
    middles = group_mean(offsets[ends], np.ones(len(ends)), labels[ends], len(labels))
    # Summed, so that a net is as open as each of its lines. For two ends this is the gap between them.
    gaps = np.bincount(labels[ends], np.linalg.norm(offsets[ends] - middles[labels[ends]], axis=1), len(labels))
    is_open = gaps > thresholds.OPEN_SHARE * np.bincount(of_line, lines.lengths, len(labels))
    return np.isin(of_line, labels[lines.graph.ends[wraps, 0]]) | is_open[of_line]
