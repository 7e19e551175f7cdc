"""Finds the bundles, which are the paper's parallel components, and measures them.

A bundle is a connected part of the graph of ``graph.py``. Its primitives vote for its Burgers vector, and the share
of their displacements along that vector says whether it may be a loop. ``plates.py`` then picks the loops.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.core.components import Components, components, label, links_between
from lmp_savib.core.groups import chosen, group_covariance, group_mean, group_sum
from lmp_savib.core.lattice import unit
from lmp_savib.options import Options

from . import thresholds
from .families import Families
from .graph import Graph, Nodes, build_graph
from .marks import Marks
from .motifs import Motifs, alignments
from .pairs.problem import COLLINEAR
from .pairs.search import PairSearch
from .rims import Rims


@dataclass(frozen=True, eq=False)
class Bundles:
    """The bundles of a crystal: B of them, made of L strings, which are made of some of the D defects.

    Defects of opposite sign on one string cancel, and a string that is left with none is dropped.
    """

    of_defect: np.ndarray  # (D,) each defect's bundle, or -1
    string_of_defect: np.ndarray  # (D,) each defect's string, or -1
    defect_offsets: np.ndarray  # (D, 3) Å from its bundle's centre
    links: np.ndarray  # (E, 2) the defects that the edges join

    of_string: np.ndarray  # (L,) each string's bundle
    weights: np.ndarray  # (L,) its net defects, positive
    offsets: np.ndarray  # (L, 3) Å from the bundle's centre to the string's
    shell_counts: np.ndarray  # (L,) the parallel strings in its first shell

    sizes: np.ndarray  # (B,) interstitials minus vacancies
    axes: np.ndarray  # (B,) index into Families.axes
    states: np.ndarray  # (B,) index into Families.burgers
    centres: np.ndarray  # (B, 3) Å, as Marks.place takes them
    circuits: np.ndarray  # (B,) the circuit about it, or -1
    is_aligned: np.ndarray  # (B,) bool: its atoms are displaced as a loop's are
    spans: np.ndarray  # (B,) bool: it meets its own periodic image

    @property
    def is_interstitial_string(self) -> np.ndarray:
        """Whether each string (L,) belongs to a bundle of interstitials."""
        return self.sizes[self.of_string] > 0


class _Strings(NamedTuple):
    """The L strings whose defects do not all cancel."""

    of_node: np.ndarray  # (M,) each node's string, or -1
    bundles: np.ndarray  # (L,) each string's bundle
    net_defects: np.ndarray  # (L,) interstitials minus vacancies
    centres: np.ndarray  # (L, 3) Å


def find_bundles(
    marks: Marks, motifs: Motifs, axes: np.ndarray, rims: Rims, options: Options, families: Families, search: PairSearch
) -> Bundles:
    """Merge the primitives into strings, and join those into bundles.

    ``axes`` (D,) is each defect's index into ``families.axes``, or -1. A closed dislocation line is the judge of what
    is one loop: it joins the strings inside it, and parts them from those inside another.
    """
    if not (axes >= 0).any():
        return _no_bundles(marks.defect_count)
    nodes = Nodes.of(marks, motifs, axes, rims)
    graph = build_graph(nodes, marks, motifs, options, families, search)
    circuits = np.where(graph.signs * nodes.enclosed > 0, nodes.circuits, -1)  # of its own sign, about each node
    parts = _find_parallel_components(graph, circuits, rims)
    return _measure_bundles(graph, parts, circuits, marks, motifs, families)


def _find_parallel_components(graph: Graph, circuits: np.ndarray, rims: Rims) -> Components:
    """Return the connected components of the graph, with the plates inside one large circuit joined into one.

    Such plates are one loop, however far apart they have slid. ``circuits`` (M,) is the one about each node, or -1.
    """
    nodes, pairs = graph.nodes, graph.edges.pairs
    plates = label(len(nodes.defects), pairs)
    plate_sizes = np.abs(group_sum(nodes.excess, plates, len(plates)))
    is_joined = (plate_sizes[plates] >= thresholds.LEAST_BUNDLE) & nodes.in_large_circuit
    bridges = links_between(plates, np.where(is_joined, circuits, -1), rims.distances[nodes.defects])
    return components(nodes.fractions, pairs, bridges)


def _measure_bundles(
    graph: Graph, parts: Components, circuits: np.ndarray, marks: Marks, motifs: Motifs, families: Families
) -> Bundles:
    """Return the ``parts`` of the graph as bundles, with their sizes, centres, Burgers states and alignment."""
    nodes, count = graph.nodes, len(parts)
    positions = parts.fractions @ marks.period
    strings = _surviving_strings(graph, parts, positions)
    weights = np.abs(strings.net_defects)
    sizes = group_sum(strings.net_defects, strings.bundles, count)
    centres = group_mean(strings.centres, weights, strings.bundles, count)
    offsets = strings.centres - centres.take(strings.bundles, axis=0)

    axes, bundle_circuits = np.empty(count, np.int64), np.full(count, -1)
    axes[parts.labels] = nodes.axes
    np.maximum.at(bundle_circuits, parts.labels, circuits)
    states, alignment, has_closed = _vote_for_burgers_vectors(nodes, parts, axes, motifs, families)
    covariances = group_covariance(offsets, weights, strings.bundles, count)
    return Bundles(
        of_defect=_by_defect(np.where(graph.signs != 0, parts.labels, -1), nodes, marks, -1),
        string_of_defect=_by_defect(strings.of_node, nodes, marks, -1),
        defect_offsets=_by_defect(positions - centres.take(parts.labels, axis=0), nodes, marks, 0.0),
        links=nodes.defects[graph.edges.pairs],
        of_string=strings.bundles,
        weights=weights,
        offsets=offsets,
        shell_counts=_count_first_shells(graph, strings, families),
        sizes=sizes,
        axes=axes,
        states=states,
        centres=centres,
        circuits=bundle_circuits,
        is_aligned=has_closed & _are_aligned(alignment, sizes, covariances, axes, families),
        spans=parts.spans,
    )


def _surviving_strings(graph: Graph, parts: Components, positions: np.ndarray) -> _Strings:
    """Drop the strings whose defects all cancel, and find the centres of the rest from the nodes' ``positions``."""
    labels, count = graph.strings.labels, len(graph.strings)
    survives = graph.net_defects != 0
    kept = np.flatnonzero(survives)
    bundles = np.empty(count, np.int64)
    bundles[labels] = parts.labels
    return _Strings(
        of_node=np.where(survives, np.cumsum(survives) - 1, -1)[labels],
        bundles=bundles[kept],
        net_defects=graph.net_defects[kept],
        centres=group_mean(positions, np.abs(graph.nodes.excess), labels, count)[kept],
    )


def _vote_for_burgers_vectors(
    nodes: Nodes, parts: Components, axes: np.ndarray, motifs: Motifs, families: Families
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Let the primitives of each bundle choose among the Burgers vectors of its axis: the paper's consensus.

    Return three arrays (B,): the index into ``families.burgers``, the voters' mean alignment with that vector, and
    whether enough primitives voted. Vacancies that have not closed do not vote, so a void has too few.
    """
    count = len(parts)
    tensors = group_sum(motifs.tensors.take(nodes.defects, axis=0), parts.labels, count)
    votes = alignments(tensors, unit(families.burgers.vectors))
    votes *= families.axis_of == axes[:, None]
    voters = group_sum(nodes.has_own_axis, parts.labels, count)
    has_enough = voters >= thresholds.COLLAPSED_SHARE * np.bincount(parts.labels, minlength=count)
    return votes.argmax(axis=1), votes.max(axis=1, initial=0) / np.maximum(voters, 1), has_enough


def _are_aligned(
    alignment: np.ndarray, sizes: np.ndarray, covariances: np.ndarray, axes: np.ndarray, families: Families
) -> np.ndarray:
    """Return (B,) which bundles have the ``alignment`` that a loop of their size and kind needs.

    A faulted loop needs less, since its dumbbells lean. It cannot glide, so it must lie flat on its plane instead.
    """
    limits = (thresholds.LOOP_ALIGNMENT, thresholds.LARGE_LOOP_ALIGNMENT)
    is_aligned = alignment >= np.interp(sizes, thresholds.SMALL_AND_LARGE, limits)
    faulted = np.flatnonzero(families.faulted[axes])
    is_disc = _are_flat_discs(covariances[faulted], axes[faulted], families)
    is_aligned[faulted] = (alignment[faulted] >= thresholds.FAULTED_ALIGNMENT) & is_disc
    return is_aligned


def _are_flat_discs(covariances: np.ndarray, axes: np.ndarray, families: Families) -> np.ndarray:
    """Return which bundles are thin along their axis and wide across it, by their strings' ``covariances`` in Å²."""
    normals = families.axes[axes]
    squared_thickness = np.einsum("bi,bij,bj->b", normals, covariances, normals)
    squared_width = np.linalg.eigvalsh(covariances)[:, 1]
    is_thin = squared_thickness < (thresholds.FAULTED_THICKNESS * families.heights[axes]) ** 2
    of_a_row = families.string_spacing[axes] ** 2 / thresholds.STRING_AREA_PER_WIDTH
    return is_thin & (squared_width > np.maximum(thresholds.FAULTED_ASPECT * squared_thickness, of_a_row))


def _count_first_shells(graph: Graph, strings: _Strings, families: Families) -> np.ndarray:
    """Return (L,) how many parallel strings lie in the first shell about each: the paper's neighbour count."""
    edges, count = graph.edges, len(strings.bundles)
    squared_radii = ((thresholds.SHELL_RADIUS * families.string_spacing) ** 2)[graph.nodes.axes]
    in_shell = (edges.gaps < squared_radii[edges.pairs[:, 0]]) & (edges.kinds != COLLINEAR)
    pairs = strings.of_node[chosen(edges.pairs, in_shell)]
    # Two strings of several defects share several edges, which must count once.
    codes = np.sort(np.minimum(*pairs.T) * count + np.maximum(*pairs.T))
    low, high = np.divmod(codes[np.diff(codes, prepend=-1) > 0], max(count, 1))
    return np.bincount(low, minlength=count) + np.bincount(high, minlength=count)


def _by_defect(values: np.ndarray, nodes: Nodes, marks: Marks, default: float) -> np.ndarray:
    """Spread the nodes' ``values`` (M, ...) over all D defects. The defects that are no nodes get the ``default``."""
    spread = np.full((marks.defect_count, *values.shape[1:]), default)
    spread[nodes.defects] = values
    return spread


def _no_bundles(defect_count: int) -> Bundles:
    """Return the bundles of a crystal in which no defect has an axis."""
    no_numbers, no_vectors, no_flags = np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0, bool)
    in_none = np.full(defect_count, -1)
    return Bundles(
        of_defect=in_none,
        string_of_defect=in_none,
        defect_offsets=np.zeros((defect_count, 3)),
        links=no_numbers.reshape(0, 2),
        of_string=no_numbers,
        weights=no_numbers,
        offsets=no_vectors,
        shell_counts=no_numbers,
        sizes=no_numbers,
        axes=no_numbers,
        states=no_numbers,
        centres=no_vectors,
        circuits=no_numbers,
        is_aligned=no_flags,
        spans=no_flags,
    )
