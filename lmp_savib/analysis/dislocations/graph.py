"""Holds the lines as a graph of short straight edges, each with a Burgers vector.

The Burgers vectors that meet at a vertex inside the crystal add up to zero, and smoothing, contracting and tracing keep
that so. Every edge carries its own step in space, so no box is too thin for the graph.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmp_savib.core.groups import group_mean

from . import graph_kernels as kernels
from .thresholds import CLOSURE_TOLERANCE, LINE_SMOOTHING_RATE


@dataclass(frozen=True, eq=False)
class Graph:
    """A graph has V vertices and E directed edges, in any order."""

    positions: np.ndarray  # (V, 3) Å, each right up to a box vector
    ends: np.ndarray  # (E, 2) the vertices that each edge runs from and to
    steps: np.ndarray  # (E, 3) Å from the one to the other
    burgers: np.ndarray  # (E, 3) int, in sixths of primitive cells, for that sense of the edge

    @property
    def degrees(self) -> np.ndarray:
        """The number (V,) of edges that meet at each vertex."""
        return np.bincount(self.ends.ravel(), minlength=len(self.positions))

    def where(self, is_kept: np.ndarray) -> "Graph":
        """Return the graph with only the edges that ``is_kept`` (E,) chooses, and all its vertices."""
        rows = np.flatnonzero(is_kept)
        return Graph(self.positions, *(each.take(rows, axis=0) for each in (self.ends, self.steps, self.burgers)))

    def moved(self, shifts: np.ndarray) -> "Graph":
        """Return the graph with its vertices moved by ``shifts`` (V, 3) in Å."""
        steps = self.steps + shifts.take(self.ends[:, 1], axis=0) - shifts.take(self.ends[:, 0], axis=0)
        return replace(self, positions=self.positions + shifts, steps=steps)

    def smoothed(self, rounds: int, only: np.ndarray | None = None) -> "Graph":
        """Return the graph without its zigzag. Free ends stay in place.

        Plain smoothing would shrink a ring, so what it takes off is itself smoothed and put back. If ``only`` (E,) is
        given, just those edges are smoothed, and junctions stay in place too.
        """
        degrees = self.degrees
        may_move = degrees > 1 if only is None else degrees == 2
        rates = LINE_SMOOTHING_RATE / np.maximum(degrees, 1) * may_move
        part = self if only is None else self.where(only)
        shifts = kernels.smoothing_shifts(rates, part.ends, part.steps, rounds)
        return self.moved(-kernels.smoothing_shifts(rates, part.ends, part.moved(shifts).steps - part.steps, rounds))

    def components(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find the connected components, and unwrap each from its first vertex.

        Return (V,) that first vertex for each vertex, (V, 3) the offset from it in Å, and (E,) which edges lead to a
        periodic image of their own component.
        """
        labels, offsets = kernels.unwrap_components(len(self.positions), self.ends, self.steps)
        misses = offsets.take(self.ends[:, 0], axis=0) + self.steps - offsets.take(self.ends[:, 1], axis=0)
        return labels, offsets, np.abs(misses) @ np.ones(3) > CLOSURE_TOLERANCE

    def contracted(self, edges: np.ndarray) -> "Graph":
        """Return the graph with the vertices that the chosen ``edges`` (E,) join drawn together at their mean."""
        labels, offsets, _ = self.where(edges).components()
        means = group_mean(offsets, np.ones(len(labels)), labels, len(labels))
        graph = replace(self.moved(means[labels] - offsets), ends=labels[self.ends])
        has_length = np.abs(graph.steps) @ np.ones(3) > CLOSURE_TOLERANCE  # as one that runs through the box still has
        return graph.where((graph.ends[:, 0] != graph.ends[:, 1]) | has_length)

    def traced(self) -> "Lines":
        """Sort the edges into lines. The vertices are numbered anew along them, so later passes stay in the cache."""
        order, is_backwards, starts = kernels.trace_edges(len(self.positions), self.ends)
        graph = Graph(*kernels.reorder_edges(self.positions, self.ends, self.steps, self.burgers, order, is_backwards))
        return Lines(graph, starts)


@dataclass(frozen=True, eq=False)
class Lines:
    """These are L lines, as a graph whose edges are in order along each line.

    A line runs from one junction or free end to the next, or else all the way round.
    """

    graph: Graph
    starts: np.ndarray  # (L + 1,) each line's first edge, and then the number of edges

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def of_edge(self) -> np.ndarray:
        """The line (E,) that each edge belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @cached_property
    def ends(self) -> np.ndarray:
        """The first and the last vertex (L, 2) of each line."""
        return np.column_stack([self.graph.ends[self.starts[:-1], 0], self.graph.ends[self.starts[1:] - 1, 1]])

    @property
    def burgers(self) -> np.ndarray:
        """A new array (L, 3) of each line's Burgers vector, in sixths of primitive cells."""
        return self.graph.burgers[self.starts[:-1]]

    @cached_property
    def _measures(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges' offsets and the table of each line's sums, from which the properties below are read."""
        return kernels.sum_along_lines(np.ascontiguousarray(self.graph.steps), self.starts)

    @property
    def edge_offsets(self) -> np.ndarray:
        """The vector (E, 3) in Å to the start of each edge from the first point of its line."""
        return self._measures[0]

    @property
    def lengths(self) -> np.ndarray:
        """The length (L,) of each line, in Å."""
        return self._measures[1][:, kernels.LENGTH]

    @property
    def chords(self) -> np.ndarray:
        """The vector (L, 3) in Å from each line's first point to its last, which is zero for a ring."""
        return self._measures[1][:, kernels.CHORD : kernels.CHORD + 3]

    @property
    def centre_offsets(self) -> np.ndarray:
        """The vector (L, 3) in Å from each line's first point to its centre."""
        return self._measures[1][:, kernels.CENTRE : kernels.CENTRE + 3]

    @property
    def centres(self) -> np.ndarray:
        """The centre (L, 3) of each line in Å, which may lie outside the box."""
        return self.graph.positions[self.ends[:, 0]] + self.centre_offsets

    @property
    def areas(self) -> np.ndarray:
        """The directed area (L, 3) in Å² that each line sweeps out about its centre."""
        return self._measures[1][:, kernels.AREA : kernels.AREA + 3]

    @property
    def swept_areas(self) -> np.ndarray:
        """The same area (L,) without direction, so that the halves of a figure of eight do not cancel."""
        return self._measures[1][:, kernels.SWEPT]
