"""Describes the traced lines as the rows of LINES and POINTS that a frame stores."""

import numpy as np

from lmp_savib.core.groups import group_mean
from lmp_savib.core.lattice import Lattice, unit
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.frame.line_tables import LINES, POINTS

from . import thresholds
from .graph import Graph, Lines
from .melts import join_cubes
from .mesh import SIXTHS

_ROUNDING = 1e-6  # of a step, so that a line of a whole number of steps does not get one more by chance
_NO_LENGTH = 1e-12  # Å, which keeps a division by an edge's length finite


def describe_lines(lines: Lines, melts: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return the LINES rows of some lines, longest first, and their POINTS rows.

    A line is reversed if that makes the first non-zero component of its Burgers vector positive.
    """
    of_point, offsets = _evenly_spaced_points(lines, thresholds.CORE_RADIUS * lattice.spacing)
    in_cells = lines.burgers / SIXTHS
    burgers = in_cells @ lattice.vectors
    leading = np.argmax(np.abs(burgers) > thresholds.LEADING_BURGERS_PART * lattice.spacing, axis=1)
    senses = np.sign(burgers[np.arange(len(lines)), leading]).astype(int)
    ends = np.where(senses[:, None] < 0, lines.ends[:, ::-1], lines.ends)
    lengths, edge_fractions = measure_lines(offsets, of_point, burgers)
    vertex_kinds, melt_cubes = _vertex_kinds(lines, melts, lattice)
    joined = _joined_through_melts(lines.graph, melt_cubes, melts, lattice)
    rows = LINES.build(
        len(lines),
        burgers_family=_family_names(in_cells, lattice),
        burgers=burgers * senses[:, None] + 0.0,  # adding zero turns -0.0 into 0.0
        length=lengths,
        edge_fraction=edge_fractions,
        deformation=np.eye(3),
        loop=-1,
        partial=(in_cells % 1).any(axis=1),
        spans=_spanning(lines, joined, vertex_kinds == "surface"),
        start=vertex_kinds[ends[:, 0]],
        end=vertex_kinds[ends[:, 1]],
        junctions=np.unique(ends, return_inverse=True)[1].reshape(-1, 2),
    )
    positions = _point_positions(lines, of_point, offsets, senses < 0, lattice)
    order = largest_first(lengths)
    row_of_point = np.argsort(order)[of_point]
    along = np.lexsort([np.arange(len(of_point)) * senses[of_point], row_of_point])
    return rows[order], POINTS.build(len(along), line=row_of_point[along], position=positions[along])


def largest_first(sizes: np.ndarray) -> np.ndarray:
    """Return the order (N,) of falling lengths or areas. Those that are equal to three decimals keep their order."""
    return np.argsort(-sizes.round(3), kind="stable")


def measure_lines(positions: np.ndarray, of_point: np.ndarray, burgers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (L,) each line's length in Å, and (L,) its edge fraction.

    ``positions`` (P, 3) in Å are in order along each line, ``of_point`` (P,) is each one's line, and ``burgers`` (L, 3)
    are the lines' Burgers vectors. A step's screw fraction is the squared cosine of its angle to that vector.
    """
    is_step = of_point[1:] == of_point[:-1]
    steps, of_step = np.diff(positions, axis=0)[is_step], of_point[1:][is_step]
    step_lengths = np.linalg.norm(steps, axis=1)
    cosines = (unit(steps) * unit(burgers)[of_step]).sum(axis=1)
    lengths = np.bincount(of_step, step_lengths, len(burgers))
    screw_lengths = np.bincount(of_step, step_lengths * cosines**2, len(burgers))
    return lengths, 1 - screw_lengths / lengths


def _evenly_spaced_points(lines: Lines, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Lay points along each line at equal steps of up to ``spacing`` Å.

    Return (P,) each point's line, and (P, 3) its offset in Å from that line's first vertex.
    """
    counts = np.maximum(np.ceil(lines.lengths / spacing - _ROUNDING), thresholds.LEAST_LINE_STEPS).astype(int)
    of_point = np.repeat(np.arange(len(lines)), counts + 1)
    shares = (np.arange(len(of_point)) - np.searchsorted(of_point, of_point)) / counts[of_point]  # of the line's length

    # Distances are measured along all lines, laid end to end.
    edge_lengths = np.linalg.norm(lines.graph.steps, axis=1)
    to_edge = np.cumsum(edge_lengths) - edge_lengths
    to_line = to_edge[lines.starts[:-1]]
    shares += ((to_edge[_starting_edges(lines)] - to_line) / lines.lengths)[of_point]
    to_point = to_line[of_point] + (shares - (shares > 1)) * lines.lengths[of_point]

    edges = np.clip(np.searchsorted(to_edge, to_point) - 1, lines.starts[of_point], lines.starts[of_point + 1] - 1)
    along_edge = (to_point - to_edge[edges]) / np.maximum(edge_lengths[edges], _NO_LENGTH)
    return of_point, lines.edge_offsets[edges] + along_edge[:, None] * lines.graph.steps[edges]


def _starting_edges(lines: Lines) -> np.ndarray:
    """Return (L,) the edge at which each line's points start.

    That is its first edge, unless it is a ring without a junction. Such a ring has no first point of its own, so it
    starts furthest from its centre.
    """
    has_no_junction = np.bincount(lines.ends.ravel())[lines.ends[:, 0]] == 2
    is_ring = has_no_junction & (np.abs(lines.chords).max(axis=1) < thresholds.CLOSURE_TOLERANCE)
    radii = np.linalg.norm(lines.edge_offsets - lines.centre_offsets[lines.of_edge], axis=1).round(4)
    return np.lexsort([-(radii * is_ring[lines.of_edge]), lines.of_edge])[lines.starts[:-1]]


def _point_positions(
    lines: Lines, of_point: np.ndarray, offsets: np.ndarray, is_reversed: np.ndarray, lattice: Lattice
) -> np.ndarray:
    """Return (P, 3) the points in Å, with each line unwrapped from a first point that is inside the box.

    Where ``is_reversed`` (L,) is set, that is the last of the line's ``offsets``.
    """
    firsts = np.searchsorted(of_point, np.arange(len(lines)) + is_reversed) - is_reversed
    starts = lattice.box.wrap(lines.graph.positions[lines.ends[:, 0]] + offsets[firsts])
    return starts[of_point] + (offsets - offsets[firsts][of_point])


def _family_names(burgers: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return (L,) the names, such as 1/2<111>, of Burgers vectors (L, 3) that are given in primitive cells."""
    distinct, which = np.unique(burgers, axis=0, return_inverse=True)
    return np.array([lattice.structure.family_of(tuple(vector)) for vector in distinct])[which.ravel()]


def _vertex_kinds(lines: Lines, melts: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return (V,) what the end of a line at each vertex lies on: "closed", "junction", "surface" or "melt".

    A vertex whose Burgers vectors do not add up to zero is a free end. That lies on a melt if one is near. Also return
    (V,) the nearest row of ``melts`` for each end on a melt, and -1 for the other vertices.
    """
    positions = lines.graph.positions
    degrees = np.bincount(lines.ends.ravel(), minlength=len(positions))
    net_burgers = np.zeros((len(degrees), 3), np.int64)
    for side, sign in enumerate((1, -1)):
        np.add.at(net_burgers, lines.ends[:, side], sign * lines.burgers)
    kinds = np.where(net_burgers.any(axis=1), "surface", np.where(degrees > 2, "junction", "closed"))
    free_ends = np.flatnonzero(kinds == "surface")
    reach = thresholds.MELT_END_REACH * thresholds.MELT_REACH * lattice.spacing
    melt_cubes = np.full(len(kinds), -1)
    melt_cubes[free_ends] = nearest_within(lattice.box, positions[free_ends], melts["centre"], reach)
    kinds[melt_cubes >= 0] = "melt"
    return kinds, melt_cubes


def _joined_through_melts(graph: Graph, melt_cubes: np.ndarray, melts: np.ndarray, lattice: Lattice) -> Graph:
    """Return the graph with a further vertex for each melt, and an edge to it from each end that lies on that melt.

    A melt hides a stretch of line, which still joins the ends. ``melt_cubes`` (V,) are as ``_vertex_kinds`` gives them.
    A melt that meets its own periodic image joins nothing, since it leaves open which way round the line runs.
    """
    on_melt = np.flatnonzero(melt_cubes >= 0)
    if not len(on_melt):
        return graph
    box, pieces = lattice.box, join_cubes(melts["centre"].astype(float), lattice)
    cube_places = box.origin + pieces.fractions @ box.cell  # each melt in one piece
    middles = group_mean(cube_places, np.ones(len(cube_places)), pieces.labels, len(pieces))

    cube_meets_image = pieces.spans[pieces.labels]
    vertices = on_melt[~cube_meets_image[melt_cubes[on_melt]]]
    its_cube = melt_cubes[vertices]
    its_melt = pieces.labels[its_cube]

    # The vertices are placed by the edges' own steps, so that a ring through a melt closes exactly.
    first_vertices, offsets, _ = graph.components()
    places = graph.positions[first_vertices[vertices]] + offsets[vertices]
    to_middles = box.shortest(cube_places[its_cube] - places) + middles[its_melt] - cube_places[its_cube]
    new_ends = np.column_stack([vertices, len(graph.positions) + its_melt]).astype(graph.ends.dtype)
    return Graph(
        positions=np.vstack([graph.positions, middles]),
        ends=np.vstack([graph.ends, new_ends]),
        steps=np.vstack([graph.steps, to_middles]),
        burgers=np.pad(graph.burgers, ((0, len(vertices)), (0, 0))),
    )


def _spanning(lines: Lines, joined: Graph, on_surface: np.ndarray) -> np.ndarray:
    """Return (L,) which lines span the box, given (V,) which vertices are free ends on a surface.

    ``joined`` is the lines' graph, joined through the melts. A set of joined lines spans if it meets its own periodic
    image, or if its ends on surfaces are far apart.
    """
    labels, offsets, wraps = joined.components()
    of_line, ends = labels[lines.ends[:, 0]], np.flatnonzero(on_surface)
    middles = group_mean(offsets[ends], np.ones(len(ends)), labels[ends], len(labels))
    # The ends' distances from their mean are summed, so that a net is as open as each of its lines. For two ends the
    # sum is the gap between them.
    gaps = np.bincount(labels[ends], np.linalg.norm(offsets[ends] - middles[labels[ends]], axis=1), len(labels))
    is_open = gaps > thresholds.OPEN_SHARE * np.bincount(of_line, lines.lengths, len(labels))
    return np.isin(of_line, labels[joined.ends[wraps, 0]]) | is_open[of_line]
