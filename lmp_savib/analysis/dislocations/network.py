"""Joins the pierced triangles into smooth lines, on the root.

Whatever is smaller than a core cannot be resolved. So tiny rings are dropped, junctions close together are merged, and
so are lines that run side by side.
"""

import numpy as np

from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.ideal import to_ideal
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within

from . import thresholds
from .graph import Graph, Lines
from .mesh import SIXTHS, mesh_of
from .parallel_lines import fault_area_near, merge_parallel_lines

# A ring that is too small for a line: its centre in Å, and the extra atoms that it encloses, or minus the vacancies
RING = np.dtype([("centre", "f8", 3), ("content", "f8")])


def trace_lines(
    pierced: np.ndarray, fault_atoms: np.ndarray, melts: np.ndarray, occupancy: Occupancy
) -> tuple[Lines, np.ndarray]:
    """Return the lines through the PIERCED rows, and RING rows for the rings that were dropped as too small.

    ``fault_atoms`` are FAULT_ATOMS rows, which tell real partials. Lines end on the ``melts``, which are MELTS rows.
    """
    lattice = occupancy.lattice
    rounds = _smoothing_rounds(lattice)
    graph = _join_triangles(pierced, occupancy)
    is_outside = _in_vacuum(graph, pierced["is_empty"], lattice) | _in_melts(graph, melts, lattice)
    graph = graph.where(~is_outside).traced().graph
    lines, rings = _simplify(graph.smoothed(rounds), fault_atoms, lattice)
    graph = lines.graph.smoothed(rounds)
    burgers_lengths = np.linalg.norm(graph.burgers @ lattice.vectors, axis=1)  # in sixths of an Å
    has_wide_core = burgers_lengths < thresholds.WIDE_CORE * SIXTHS * lattice.spacing
    if has_wide_core.any():
        graph = graph.smoothed(thresholds.WIDE_CORE_ROUNDS * rounds, has_wide_core)
    return graph.traced(), rings


def _smoothing_rounds(lattice: Lattice) -> int:
    """Return the rounds of smoothing that reach equally far in any structure, whatever the length of its edges."""
    centres = mesh_of(lattice.structure).centres
    return round(thresholds.LINE_SMOOTHING / np.square(centres[:, 1] - centres[:, 0]).sum(axis=1).mean())


def _join_triangles(pierced: np.ndarray, occupancy: Occupancy) -> Graph:
    """Return a graph with an edge through each pierced triangle, between the Delaunay cells on its two sides."""
    lattice, grid, mesh = occupancy.lattice, occupancy.grid, mesh_of(occupancy.lattice.structure)
    cells, basis = grid.numbered_sites(pierced["site"])
    triangles = pierced["triangle"]
    offsets = (mesh.centres @ np.linalg.inv(to_ideal(lattice)))[triangles]
    places = (lattice.positions(cells, basis)[:, None] + offsets).reshape(-1, 3)

    # A Delaunay cell is numbered by the primitive cell that holds its centre, and by which centre of that it is.
    homes = (cells[:, None] + mesh.centre_cells[triangles]).reshape(-1, 3)
    numbers = grid.site_numbers(homes, 0) * (mesh.centre_kinds.max() + 1) + mesh.centre_kinds[triangles].ravel()
    _, first, ends = np.unique(numbers, return_index=True, return_inverse=True)

    # The sign is DXA's: an interstitial loop runs anticlockwise about its Burgers vector.
    handedness = int(np.sign(np.linalg.det(to_ideal(lattice))))
    burgers = pierced["winding"].astype(np.int64) * -handedness
    return Graph(places[first], ends.reshape(-1, 2), offsets[:, 1] - offsets[:, 0], burgers)


def _in_vacuum(graph: Graph, is_empty: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return (E,) which edges lie in vacuum, or in a void that is wider than a core.

    ``is_empty`` (E,) tells the edges at empty sites. A connected set of them is kept if it is short, has no free end
    and does not run through the box.
    """
    if not is_empty.any():
        return is_empty
    labels, offsets, wraps = graph.where(is_empty).components()
    is_far = np.linalg.norm(offsets, axis=1) > thresholds.NARROW_VOID * thresholds.CORE_RADIUS * lattice.spacing
    is_free_end = graph.degrees == 1
    wide = np.append(labels[is_far | is_free_end], labels[graph.ends[is_empty][wraps, 0]])
    return is_empty & np.isin(labels[graph.ends[:, 0]], wide)


def _in_melts(graph: Graph, melts: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return (E,) which edges have both their ends in or beside a melt."""
    reach = (thresholds.MELT_REACH - thresholds.CORE_RADIUS) * lattice.spacing
    is_molten = nearest_within(lattice.box, graph.positions, melts["centre"], reach) >= 0
    return is_molten[graph.ends].all(axis=1)


def _simplify(graph: Graph, fault_atoms: np.ndarray, lattice: Lattice) -> tuple[Lines, np.ndarray]:
    """Drop small rings, contract short lines and merge parallel ones, until none is left.

    Each change can make new cases of the others, so the lines are traced anew after it. Return the lines, and RING
    rows for the dropped rings.
    """
    core = thresholds.CORE_RADIUS * lattice.spacing
    rings = [np.zeros(0, RING)]
    while True:
        lines = graph.traced()
        is_closed = lines.ends[:, 0] == lines.ends[:, 1]
        is_small = _is_small_ring(lines, is_closed, fault_atoms, lattice)
        is_short = ~is_closed & (lines.lengths < thresholds.SHORTEST_OPEN_LINE * core)
        if is_small.any():
            rings.append(_ring_rows(lines, lattice)[is_small])
            graph = lines.graph.where(~is_small[lines.of_edge])
        elif is_short.any():
            graph = lines.graph.contracted(is_short[lines.of_edge])
        elif (merged := merge_parallel_lines(lines, fault_atoms, lattice)) is not None:
            graph = merged
        else:
            return lines, np.concatenate(rings)


def _is_small_ring(lines: Lines, is_closed: np.ndarray, fault_atoms: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return (L,) which lines are rings of under a core radius, or rings of a partial that have hardly any fault."""
    core = thresholds.CORE_RADIUS * lattice.spacing
    is_ring = is_closed & (np.abs(lines.chords).max(axis=1, initial=0) < thresholds.CLOSURE_TOLERANCE)
    is_small = is_ring & (2 * lines.swept_areas < core * lines.lengths)  # a circle's radius is 2 area / perimeter
    partials = np.flatnonzero(is_ring & (lines.burgers % SIXTHS).any(axis=1))
    is_small[partials] |= fault_area_near(lines, partials, fault_atoms, lattice) < thresholds.LEAST_FAULT
    return is_small


def _ring_rows(lines: Lines, lattice: Lattice) -> np.ndarray:
    """Return a RING row for each line, as if it were a ring."""
    burgers = lines.burgers @ lattice.vectors / SIXTHS
    rings = np.zeros(len(lines), RING)
    rings["centre"] = lattice.box.wrap(lines.centres)
    rings["content"] = (lines.areas * burgers).sum(axis=1) / lattice.site_volume
    return rings
