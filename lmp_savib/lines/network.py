"""From pierced triangles to lines. Whatever is smaller than a core is no feature of the lines, and is merged away."""

from dataclasses import replace

import numpy as np

from ..crystal.box import Box
from ..crystal.lattice import Lattice, cell_block, unit
from ..crystal.neighbours import periodic_pairs
from . import thresholds
from .chunks import SIXTHS
from .graph import Graph, Lines
from .survey import Survey
from .tetrahedra import CENTRES, SIDES

ROUNDS = 12  # of smoothing, which then reaches about as far as the atoms were averaged
WIDE_CORE = 0.7  # NN; a shorter Burgers vector is a partial whose core spreads over twice as far


def trace_lines(found: Survey, melts: np.ndarray, lattice: Lattice) -> tuple[Lines, np.ndarray]:
    """The lines, and (N, 4) the centres in Å and the excess atoms of the rings that were too small for one."""
    core = thresholds.CORE_RADIUS * lattice.spacing
    graph = _joined(found)
    graph = graph.where(~_outside_crystal(graph, found, melts, core)).traced().graph.smoothed(ROUNDS)
    small_rings = [np.zeros((0, 4))]
    while True:
        lines = graph.traced()
        graph, closed = lines.graph, lines.ends[:, 0] == lines.ends[:, 1]
        ring = closed & (np.abs(lines.spans).max(axis=1, initial=0) < 1e-3)
        small = ring & (2 * lines.swept < core * lines.lengths)
        short = ~closed & (lines.lengths < 2 * core)
        if small.any():
            small_rings.append(_contents(lines, lattice)[small])
            graph = graph.where(~small[lines.of_edge])
        elif short.any():
            graph = graph.contracted(short[lines.of_edge])
        elif (zipped := _zipped(lines, found, lattice)) is not None:
            graph = zipped
        else:
            break
    graph = graph.smoothed(ROUNDS)
    spread = np.linalg.norm(graph.burgers @ lattice.vectors, axis=1) < WIDE_CORE * SIXTHS * lattice.spacing
    return (graph.smoothed(4 * ROUNDS, spread) if spread.any() else graph).traced(), np.concatenate(small_rings)


def _joined(found: Survey) -> Graph:
    """A vertex in each tetrahedron that a line passes, and an edge through each pierced triangle."""
    mesh, sides = found.mesh, SIDES[found.pieces["triangle"]]
    cubes = found.pieces["cube"][:, None] + sides[..., :3]
    places = cubes + CENTRES[sides[..., 3]]
    numbers = np.ravel_multi_index(tuple(cubes.reshape(-1, 3).T), mesh.points, "wrap") * 6 + sides[..., 3].ravel()
    _, first, ends = np.unique(numbers, return_index=True, return_inverse=True)
    # The sign is DXA's: an interstitial loop runs anticlockwise about its Burgers vector.
    burgers = found.pieces["winding"].astype(np.int64) * -int(np.sign(np.linalg.det(mesh.steps)))
    steps = (places[:, 1] - places[:, 0]) @ mesh.steps
    return Graph(mesh.positions(places.reshape(-1, 3)[first]), ends.reshape(-1, 2), steps, burgers)


def _outside_crystal(graph: Graph, found: Survey, melts: np.ndarray, core: float) -> np.ndarray:
    """(E,) the edges in or beside a melt, in vacuum, or in a void that is wider than a core. Lines end there."""
    mesh, empty = found.mesh, found.pieces["is_empty"].copy()
    if empty.any():
        labels, offsets, wraps = graph.where(empty).pieces()
        wide = np.isin(labels, labels[np.linalg.norm(offsets, axis=1) > 2 * core])
        empty &= wide[graph.ends[:, 0]] | np.isin(labels, labels[graph.ends[empty][wraps, 0]])[graph.ends[:, 0]]
    if not len(melts):
        return empty
    molten = (mesh.cells_of(mesh.places(melts["centre"]))[:, None] + cell_block(1)).reshape(-1, 3)
    cells, molten = (
        np.ravel_multi_index(tuple(each.T), mesh.cells, "wrap")
        for each in (mesh.cells_of(found.pieces["cube"]), molten)
    )
    return empty | np.isin(cells, molten)


def _zipped(lines: Lines, found: Survey, lattice: Lattice) -> Graph | None:
    """With two lines that run side by side made one. None if there are no such two."""
    if len(lines) < 2:
        return None
    core, box = thresholds.CORE_RADIUS * lattice.spacing, lattice.box
    kept, lost = _between_same_junctions(lines, found, lattice)
    if not len(kept):
        kept, lost = _through_the_box_together(lines, core, box)
    if not len(kept):
        return None
    burgers = lines.graph.burgers[lines.starts[:-1]]
    burgers[kept] += burgers[lost] * np.sign((lines.spans[kept] * lines.spans[lost]).sum(axis=1)).astype(int)[:, None]
    burgers[lost] = 0
    graph = replace(lines.graph, burgers=burgers.take(lines.of_edge, axis=0))
    return graph.where((np.count_nonzero(burgers, axis=1) > 0)[lines.of_edge])


def _between_same_junctions(lines: Lines, found: Survey, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Within two core radii; or four, if what parts them is a few stray atoms of fault."""
    signs = np.where(lines.ends[:, 0] <= lines.ends[:, 1], 1, -1)
    keys = np.column_stack([np.sort(lines.ends, axis=1), np.rint(lines.spans * signs[:, None] * 7.3)])
    order = np.lexsort([lines.lengths, *keys.T])
    kept, lost = order[:-1], order[1:]
    middles = lines.centres - (signs < 0)[:, None] * lines.spans
    beside = (keys[kept] == keys[lost]).all(axis=1) & (lines.ends[kept, 0] != lines.ends[kept, 1])
    gaps = np.linalg.norm(middles[kept] - middles[lost], axis=1) / (thresholds.CORE_RADIUS * lattice.spacing)
    beside &= (gaps < 4) & lines.spans[kept].any(axis=1)
    wide = np.flatnonzero(beside & (gaps >= 2))
    centres = lines.graph.positions[lines.ends[kept[wide], 0]] + lines.centres[kept[wide]]
    reach = lines.lengths[kept[wide]] / 2 + thresholds.THICKEST_FAULT * lattice.spacing
    pair, cell = periodic_pairs(lattice.box, centres, found.mesh.positions(found.faults[:, :3]), reach)
    areas = np.bincount(pair, found.faults[cell, 4], len(wide)) / lattice.spacing**2
    beside[wide] = (areas > 0) & (areas < thresholds.LEAST_FAULT)
    beside[1:] &= ~beside[:-1]  # of three, two at a time
    return kept[beside], lost[beside]


def _through_the_box_together(lines: Lines, core: float, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """In a thin box, the strands of one core may never meet."""
    wraps = (lines.ends[:, 0] == lines.ends[:, 1]) & (np.abs(lines.spans).max(axis=1) > 1e-3)
    rows, edges = np.flatnonzero(wraps), np.flatnonzero(wraps[lines.of_edge])
    if len(rows) < 2:
        return rows[:0], rows[:0]
    firsts, points = (box.wrap(lines.graph.positions[at]) for at in (lines.ends[rows, 0], lines.graph.ends[edges, 0]))
    one, other = periodic_pairs(box, firsts, points, 3 * core)
    pairs = np.unique(np.sort(np.column_stack([rows[one], lines.of_edge[edges[other]]]), axis=1), axis=0)
    middles, (ours, theirs) = (lines.graph.positions[lines.ends[:, 0]] + lines.centres)[pairs.T], lines.spans[pairs.T]
    gaps = np.linalg.norm(np.cross(box.shortest(middles[0] - middles[1]), unit(ours)), axis=1)
    alike = np.minimum(abs(ours - theirs).max(axis=1), abs(ours + theirs).max(axis=1)) < 1e-3
    pairs = pairs[alike & (gaps < 2 * core) & (pairs[:, 0] != pairs[:, 1])]
    # Of three, two at a time: each line goes with the first pair that it is in.
    is_first = np.isin(np.arange(pairs.size), np.unique(pairs, return_index=True)[1]).reshape(-1, 2).all(axis=1)
    return pairs[is_first, 0], pairs[is_first, 1]


def _contents(lines: Lines, lattice: Lattice) -> np.ndarray:
    burgers = lines.graph.burgers[lines.starts[:-1]] @ lattice.vectors / SIXTHS
    volumes = (lines.areas * burgers).sum(axis=1)
    return np.column_stack([lines.graph.positions[lines.ends[:, 0]] + lines.centres, volumes / lattice.site_volume])
