"""Merges lines that run side by side within one core into a single line, with the sum of their Burgers vectors."""

from dataclasses import replace

import numpy as np

from lmp_savib.core.lattice import Lattice, unit
from lmp_savib.core.neighbours import periodic_pairs

from . import thresholds
from .graph import Graph, Lines


def merge_parallel_lines(lines: Lines, fault_atoms: np.ndarray, lattice: Lattice) -> Graph | None:
    """Return the graph with pairs of lines that run side by side made one, or None if there is no such pair.

    Each line is merged at most once in a call. A pair whose Burgers vectors cancel disappears.
    """
    if len(lines) < 2:
        return None
    kept, dropped = _pairs_between_same_junctions(lines, fault_atoms, lattice)
    if not len(kept):
        kept, dropped = _pairs_through_box(lines, lattice)
    if not len(kept):
        return None
    senses = np.sign((lines.chords[kept] * lines.chords[dropped]).sum(axis=1)).astype(int)
    burgers = lines.burgers
    burgers[kept] += burgers[dropped] * senses[:, None]
    burgers[dropped] = 0
    graph = replace(lines.graph, burgers=burgers.take(lines.of_edge, axis=0))
    return graph.where((np.count_nonzero(burgers, axis=1) > 0)[lines.of_edge])


def fault_area_near(lines: Lines, rows: np.ndarray, fault_atoms: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return (N,) the area of fault, in NN², within a ball that holds each of the lines ``rows`` (N,)."""
    reach = lines.lengths[rows] / 2 + thresholds.THICKEST_FAULT * lattice.spacing
    line, atom = periodic_pairs(lattice.box, lines.centres[rows], fault_atoms["position"], reach)
    return np.bincount(line, fault_atoms["area"][atom], len(rows)) / lattice.spacing**2


def _pairs_between_same_junctions(
    lines: Lines, fault_atoms: np.ndarray, lattice: Lattice
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shorter and the longer line of each pair that runs close together between the same two junctions.

    The two may be further apart if only a few stray atoms of fault part them.
    """
    # Read each line from its lower vertex. Sorted by ends and chord, the lines of a pair then follow each other.
    senses = np.where(lines.ends[:, 0] <= lines.ends[:, 1], 1, -1)
    chords = np.rint(lines.chords * senses[:, None] * thresholds.CHORD_RESOLUTION)
    keys = np.column_stack([np.sort(lines.ends, axis=1), chords])
    order = np.lexsort([lines.lengths, *keys.T])
    shorter, longer = order[:-1], order[1:]
    is_pair = (keys[shorter] == keys[longer]).all(axis=1) & (lines.ends[shorter, 0] != lines.ends[shorter, 1])

    middles = lines.centre_offsets - (senses < 0)[:, None] * lines.chords  # from the lower vertex
    gaps = np.linalg.norm(middles[shorter] - middles[longer], axis=1) / (thresholds.CORE_RADIUS * lattice.spacing)
    is_pair &= (gaps < thresholds.STRAY_FAULT_GAP) & lines.chords[shorter].any(axis=1)
    wide = np.flatnonzero(is_pair & (gaps >= thresholds.ONE_CORE_GAP))
    areas = fault_area_near(lines, shorter[wide], fault_atoms, lattice)
    is_pair[wide] = (areas > 0) & (areas < thresholds.LEAST_FAULT)

    is_pair[1:] &= ~is_pair[:-1]  # so that no line is in two pairs
    return shorter[is_pair], longer[is_pair]


def _pairs_through_box(lines: Lines, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the second line of each pair that runs close together through the periodic box.

    In a thin box, the strands of one core may never meet at a junction.
    """
    box, positions, core = lattice.box, lines.graph.positions, thresholds.CORE_RADIUS * lattice.spacing
    wraps = (lines.ends[:, 0] == lines.ends[:, 1]) & (np.abs(lines.chords).max(axis=1) > thresholds.CLOSURE_TOLERANCE)
    rows, edges = np.flatnonzero(wraps), np.flatnonzero(wraps[lines.of_edge])
    if len(rows) < 2:
        return rows[:0], rows[:0]

    # Pair each line with those that pass its first point.
    firsts, points = box.wrap(positions[lines.ends[rows, 0]]), box.wrap(positions[lines.graph.ends[edges, 0]])
    line, point = periodic_pairs(box, firsts, points, thresholds.STRAND_SEARCH * core)
    pairs = np.unique(np.sort(np.column_stack([rows[line], lines.of_edge[edges[point]]]), axis=1), axis=0)

    # Keep the pairs that follow the same box vector, in either sense, and whose centres are close across it.
    centres, chords = lines.centres[pairs.T], lines.chords[pairs.T]
    gaps = np.linalg.norm(np.cross(box.shortest(centres[0] - centres[1]), unit(chords[0])), axis=1)
    mismatches = np.minimum(abs(chords[0] - chords[1]).max(axis=1), abs(chords[0] + chords[1]).max(axis=1))
    is_close = (mismatches < thresholds.CLOSURE_TOLERANCE) & (gaps < thresholds.ONE_CORE_GAP * core)
    pairs = pairs[is_close & (pairs[:, 0] != pairs[:, 1])]

    # No line may be in two pairs, so a pair is taken only if it is the first for both its lines.
    is_first = np.isin(np.arange(pairs.size), np.unique(pairs, return_index=True)[1]).reshape(-1, 2).all(axis=1)
    return pairs[is_first, 0], pairs[is_first, 1]
