"""Builds the paper's graph of parallel edges, and merges collinear primitives into strings.

The nodes are the M primitives that have an axis. The pair kernel proposes an edge between any two of one axis that are
close enough, and four filters follow. ``build_graph`` lists them. Ring edges are found in ``clusters.py``.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.components import Components, components, in_triangles, label
from lmp_savib.core.groups import both_ways, chosen, group_sum
from lmp_savib.options import Options

from . import thresholds
from .families import Families
from .marks import Marks
from .motifs import Motifs
from .pairs.problem import COLLINEAR, Edges, Rule
from .pairs.search import PairSearch
from .rims import Rims

_BEYOND_ANY_CIRCUIT = 1 << 62  # the start of a search for the lowest index


class Nodes(NamedTuple):
    """The nodes of the graph are the M primitives that have been given an axis."""

    defects: np.ndarray  # (M,) each node's row among the D defects
    axes: np.ndarray  # (M,) index into Families.axes
    excess: np.ndarray  # (M,) atoms minus one
    has_own_axis: np.ndarray  # (M,) bool: False for a vacancy that has not closed, and only follows its neighbours
    fractions: np.ndarray  # (M, 3) in periods
    circuits: np.ndarray  # (M,) the circuit of the same axis that it lies inside, or -1
    enclosed: np.ndarray  # (M,) the extra atoms that this circuit encloses, or minus the vacancies; 0 without one

    @classmethod
    def of(cls, marks: Marks, motifs: Motifs, axes: np.ndarray, rims: Rims) -> "Nodes":
        """Take the defects that have one of the ``axes`` (D,), which are -1 for the others."""
        defects = np.flatnonzero(axes >= 0)
        axes, circuits = axes[defects], rims.of_defect[defects]
        circuits = np.where(np.append(rims.axes, -1)[circuits] == axes, circuits, -1)
        return cls(
            defects=defects,
            axes=axes,
            excess=motifs.excess[defects],
            has_own_axis=motifs.has_axis[defects],
            fractions=marks.fractions.take(defects, axis=0),
            circuits=circuits,
            enclosed=np.append(rims.contents, 0)[circuits],
        )

    @property
    def in_large_circuit(self) -> np.ndarray:
        """Whether each node (M,) lies inside a circuit that is large enough to decide what is one loop."""
        return np.abs(self.enclosed) >= thresholds.LEAST_ENCLOSED


class Graph(NamedTuple):
    """The graph holds the nodes, the edges that passed all filters, and the strings that the nodes have merged into."""

    nodes: Nodes
    edges: Edges  # PARALLEL and COLLINEAR ones, between nodes
    strings: Components  # of the nodes, with those strings whose defects all cancel
    net_defects: np.ndarray  # (strings,) interstitials minus vacancies
    signs: np.ndarray  # (M,) the sign of each node's string: 1, -1, or 0 if its defects all cancel


def build_graph(
    nodes: Nodes, marks: Marks, motifs: Motifs, options: Options, families: Families, search: PairSearch
) -> Graph:
    """Find the edges between the ``nodes``, and merge the collinear nodes into strings."""
    edges = _propose_edges(nodes, marks, options.axial_reach, families, search)
    edges = edges.where(_are_within_reach(edges, nodes, marks, families))
    edges = edges.where(_cross_no_rim(edges, nodes))
    edges = edges.where(_hold_plates_together(edges, len(nodes.defects), options.min_loop_size))
    return _merge_collinear(edges, nodes, motifs)


def _propose_edges(nodes: Nodes, marks: Marks, axial_reach: float, families: Families, search: PairSearch) -> Edges:
    """Return the parallel and collinear edges between nodes of one axis, as far as the widest reach of any axis."""
    spacing = marks.lattice.spacing
    rule = Rule(
        axial=(axial_reach + thresholds.AXIAL_SLACK) * spacing,
        across=families.reach[nodes.axes].max(initial=0),
        merge=thresholds.MERGE_DISTANCE * spacing,
    )
    return search.edges(nodes.fractions, marks.period, families.axes.take(nodes.axes, axis=0), nodes.axes, rule)


def _are_within_reach(edges: Edges, nodes: Nodes, marks: Marks, families: Families) -> np.ndarray:
    """Return (E,) which edges join two sites of one patch, within the reach of their own axis."""
    on_one_patch = np.equal(*marks.whole_patch[nodes.defects][edges.pairs.T])
    squared_reaches = (families.reach**2)[nodes.axes]
    return on_one_patch & (edges.gaps < squared_reaches[edges.pairs[:, 0]])


def _cross_no_rim(edges: Edges, nodes: Nodes) -> np.ndarray:
    """Return (E,) which edges stay on one side of every large circuit, or are allowed to cross it.

    Most are allowed, since interstitials make ragged loops that reach beyond their line. Crossing is forbidden where
    connected nodes lie inside two circuits, which makes them two loops. It is also forbidden about a vacancy loop,
    beside which vacancies merely look closed.
    """
    count = len(nodes.defects)
    circuits = np.where(nodes.in_large_circuit, nodes.circuits, -1)
    is_inside = circuits >= 0
    pieces = label(count, edges.pairs)
    lowest, highest = np.full(count, _BEYOND_ANY_CIRCUIT), np.full(count, -1)
    np.minimum.at(lowest, pieces[is_inside], circuits[is_inside])
    np.maximum.at(highest, pieces[is_inside], circuits[is_inside])
    has_two_circuits = (lowest < highest)[pieces]
    may_not_cross = has_two_circuits | (is_inside & (nodes.enclosed < 0))
    return np.equal(*circuits[edges.pairs.T]) | ~may_not_cross[edges.pairs].any(axis=1)


def _hold_plates_together(edges: Edges, count: int, least_loop: int) -> np.ndarray:
    """Return (E,) which edges among ``count`` nodes lie in a plate, or tie a tail to a plate of ``least_loop`` nodes.

    A loop is a plate, in which each parallel edge is part of a triangle. A single contact between two plates comes and
    goes as they slide, so it only ties a tail or a smaller plate to a *host*, which is a loop already.
    """
    plates = label(count, chosen(edges.pairs, in_triangles(count, edges.pairs) | (edges.kinds == COLLINEAR)))
    sizes = np.bincount(plates, minlength=count)
    # A host's size and number are packed into one, so that a maximum gives a tail to the larger of two hosts.
    hosts = np.where(sizes >= least_loop, sizes * count + np.arange(count), -1)
    ends = plates[edges.pairs]
    tail, other = both_ways(chosen(ends, ends[:, 0] != ends[:, 1]))
    while (is_reached := (hosts[tail] < 0) & (hosts[other] >= 0)).any():
        np.maximum.at(hosts, tail[is_reached], hosts[other[is_reached]])
    host_or_self = np.where(hosts >= 0, hosts % max(count, 1), np.arange(count))
    first, second = host_or_self[ends].T
    return first == second


def _merge_collinear(edges: Edges, nodes: Nodes, motifs: Motifs) -> Graph:
    """Merge collinear nodes into strings, in which opposite signs cancel. Keep the edges that join like signs."""
    first, second = edges.pairs.T
    # An open vacancy that merely lies on a loop's string is a defect of its own, and cancels no interstitial.
    may_cancel = nodes.has_own_axis | np.isin(nodes.defects, motifs.opposites)
    may_merge = (nodes.excess[first] * nodes.excess[second] > 0) | (may_cancel[first] & may_cancel[second])
    is_collinear = edges.kinds == COLLINEAR
    merges = is_collinear & may_merge
    strings = components(nodes.fractions, chosen(edges.pairs, merges))
    net_defects = group_sum(nodes.excess, strings.labels, len(strings))
    signs = np.sign(net_defects)[strings.labels]
    edges = edges.where((signs[first] * signs[second] > 0) & (merges | ~is_collinear))
    return Graph(nodes, edges, strings, net_defects, signs)
