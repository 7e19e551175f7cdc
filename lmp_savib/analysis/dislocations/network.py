"""From pierced triangles to lines. Whatever is smaller than a core is no feature of the lines, and is merged away."""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.box import Box
from lmp_savib.core.ideal import to_ideal
from lmp_savib.core.lattice import Lattice, unit
from lmp_savib.core.neighbours import nearest_within, periodic_pairs

from . import thresholds
from .graph import Graph, Lines
from .mesh import SIXTHS, mesh_of

RING = np.dtype([("centre", "f8", 3), ("content", "f8")])  # too small for a line: in Å, and its extra atoms


def trace_lines(
    pieces: np.ndarray, faults: np.ndarray, melts: np.ndarray, occupancy: Occupancy
) -> tuple[Lines, np.ndarray]:
    """The lines and the RING rows. ``faults`` are FAULT_ATOMS rows."""
    lattice, centres = occupancy.lattice, mesh_of(occupancy.lattice.structure).centres
    rounds = round(thresholds.LINE_SMOOTHING / np.square(centres[:, 1] - centres[:, 0]).sum(axis=1).mean())
    graph = _joined(pieces, occupancy)
    graph = graph.where(~_outside_crystal(graph, pieces["is_empty"], melts, lattice)).traced().graph
    lines, rings = _simplified(graph.smoothed(rounds), faults, lattice)
    graph = lines.graph.smoothed(rounds)
    spread = np.linalg.norm(graph.burgers @ lattice.vectors, axis=1) < thresholds.WIDE_CORE * SIXTHS * lattice.spacing
    return (graph.smoothed(4 * rounds, spread) if spread.any() else graph).traced(), rings


def _simplified(graph: Graph, faults: np.ndarray, lattice: Lattice) -> tuple[Lines, np.ndarray]:
    core, small_rings = thresholds.CORE_RADIUS * lattice.spacing, [np.zeros(0, RING)]
    while True:
        lines = graph.traced()
        graph, closed = lines.graph, lines.ends[:, 0] == lines.ends[:, 1]
        ring = closed & (np.abs(lines.spans).max(axis=1, initial=0) < 1e-3)
        small = ring & (2 * lines.swept < core * lines.lengths)
        partial = np.flatnonzero(ring & (graph.burgers[lines.starts[:-1]] % SIXTHS).any(axis=1))
        small[partial] |= _fault_about(lines, partial, faults, lattice) < thresholds.LEAST_FAULT
        short = ~closed & (lines.lengths < 2 * core)
        if small.any():
            small_rings.append(_as_rings(lines, lattice)[small])
            graph = graph.where(~small[lines.of_edge])
        elif short.any():
            graph = graph.contracted(short[lines.of_edge])
        elif (zipped := _zipped(lines, faults, lattice)) is not None:
            graph = zipped
        else:
            return lines, np.concatenate(small_rings)


def _joined(pieces: np.ndarray, occupancy: Occupancy) -> Graph:
    """A vertex in each Delaunay cell that a line passes, and an edge through each pierced triangle."""
    lattice, grid, mesh = occupancy.lattice, occupancy.grid, mesh_of(occupancy.lattice.structure)
    (cells, basis), triangles = grid.numbered_sites(pieces["site"]), pieces["triangle"]
    offsets = (mesh.centres @ np.linalg.inv(to_ideal(lattice)))[triangles]
    homes = (cells[:, None] + mesh.centre_cells[triangles]).reshape(-1, 3)
    numbers = grid.site_numbers(homes, 0) * (mesh.centre_kinds.max() + 1) + mesh.centre_kinds[triangles].ravel()
    _, first, ends = np.unique(numbers, return_index=True, return_inverse=True)
    places = (lattice.positions(cells, basis)[:, None] + offsets).reshape(-1, 3)
    # The sign is DXA's: an interstitial loop runs anticlockwise about its Burgers vector.
    burgers = pieces["winding"].astype(np.int64) * -int(np.sign(np.linalg.det(to_ideal(lattice))))
    return Graph(places[first], ends.reshape(-1, 2), offsets[:, 1] - offsets[:, 0], burgers)


def _outside_crystal(graph: Graph, is_empty: np.ndarray, melts: np.ndarray, lattice: Lattice) -> np.ndarray:
    """(E,) the edges in or beside a melt, in vacuum, or in a void that is wider than a core. Lines end there."""
    outside = is_empty.copy()
    if outside.any():
        labels, offsets, wraps = graph.where(outside).pieces()
        is_far = np.linalg.norm(offsets, axis=1) > 2 * thresholds.CORE_RADIUS * lattice.spacing
        is_irregular = np.bincount(graph.ends.ravel(), minlength=len(labels)) == 1
        wide = np.append(labels[is_far | is_irregular], labels[graph.ends[outside][wraps, 0]])
        outside &= np.isin(labels[graph.ends[:, 0]], wide)
    reach = (thresholds.MELT_REACH - thresholds.CORE_RADIUS) * lattice.spacing
    is_molten = nearest_within(lattice.box, graph.positions, melts["centre"], reach) >= 0
    return outside | is_molten[graph.ends].all(axis=1)


def _zipped(lines: Lines, faults: np.ndarray, lattice: Lattice) -> Graph | None:
    """With two lines that run side by side made one. None if there are no such two."""
    if len(lines) < 2:
        return None
    core, box = thresholds.CORE_RADIUS * lattice.spacing, lattice.box
    kept, lost = _between_same_junctions(lines, faults, lattice)
    if not len(kept):
        kept, lost = _through_the_box_together(lines, core, box)
    if not len(kept):
        return None
    burgers = lines.graph.burgers[lines.starts[:-1]]
    burgers[kept] += burgers[lost] * np.sign((lines.spans[kept] * lines.spans[lost]).sum(axis=1)).astype(int)[:, None]
    burgers[lost] = 0
    graph = replace(lines.graph, burgers=burgers.take(lines.of_edge, axis=0))
    return graph.where((np.count_nonzero(burgers, axis=1) > 0)[lines.of_edge])


def _between_same_junctions(lines: Lines, faults: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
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
    areas = _fault_about(lines, kept[wide], faults, lattice)
    beside[wide] = (areas > 0) & (areas < thresholds.LEAST_FAULT)
    beside[1:] &= ~beside[:-1]  # of three, two at a time
    return kept[beside], lost[beside]


def _fault_about(lines: Lines, rows: np.ndarray, faults: np.ndarray, lattice: Lattice) -> np.ndarray:
    """NN² of fault near some lines."""
    centres = lines.graph.positions[lines.ends[rows, 0]] + lines.centres[rows]
    reach = lines.lengths[rows] / 2 + thresholds.THICKEST_FAULT * lattice.spacing
    line, atom = periodic_pairs(lattice.box, centres, faults["position"], reach)
    return np.bincount(line, faults["area"][atom], len(rows)) / lattice.spacing**2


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


def _as_rings(lines: Lines, lattice: Lattice) -> np.ndarray:
    rings, burgers = np.zeros(len(lines), RING), lines.graph.burgers[lines.starts[:-1]] @ lattice.vectors / SIXTHS
    rings["centre"] = lattice.box.wrap(lines.graph.positions[lines.ends[:, 0]] + lines.centres)
    rings["content"] = (lines.areas * burgers).sum(axis=1) / lattice.site_volume
    return rings
