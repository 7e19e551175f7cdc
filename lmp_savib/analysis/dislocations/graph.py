"""Pieces of line as a graph, in which the Burgers vectors that meet at any vertex add up to zero.

Each change here keeps that so. Every edge carries its own step in space, so no box is too thin for it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.groups import group_mean


@dataclass(frozen=True, eq=False)
class Graph:
    positions: np.ndarray  # (V, 3) Å, each right up to a box vector
    ends: np.ndarray  # (E, 2) the vertices that an edge runs from and to
    steps: np.ndarray  # (E, 3) Å
    burgers: np.ndarray  # (E, 3) int, in sixths of primitive cells, for that sense

    def where(self, keep: np.ndarray) -> "Graph":
        rows = np.flatnonzero(keep)
        return Graph(self.positions, *(each.take(rows, axis=0) for each in (self.ends, self.steps, self.burgers)))

    def moved(self, shifts: np.ndarray) -> "Graph":
        steps = self.steps + shifts.take(self.ends[:, 1], axis=0) - shifts.take(self.ends[:, 0], axis=0)
        return replace(self, positions=self.positions + shifts, steps=steps)

    def smoothed(self, rounds: int, only: np.ndarray | None = None) -> "Graph":
        """Without its zigzag. What smoothing takes off is smoothed and put back, so that rings keep their size.

        ``only`` (E,) chooses edges, whose junctions then stay in place.
        """
        degrees = np.bincount(self.ends.ravel(), minlength=len(self.positions))
        rates = 0.75 / np.maximum(degrees, 1) * (degrees > 1 if only is None else degrees == 2)
        part = self if only is None else self.where(only)
        shifts = _smoothing(rates, part.ends, part.steps, rounds)
        return self.moved(-_smoothing(rates, part.ends, part.moved(shifts).steps - part.steps, rounds))

    def pieces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each vertex's connected piece and its way from that piece's first, and whether each edge wraps."""
        labels, offsets = _unwrap(len(self.positions), self.ends, self.steps)
        misses = offsets.take(self.ends[:, 0], axis=0) + self.steps - offsets.take(self.ends[:, 1], axis=0)
        return labels, offsets, np.abs(misses) @ np.ones(3) > 1e-3

    def contracted(self, edges: np.ndarray) -> "Graph":
        """With the vertices that these edges join drawn together at their mean."""
        labels, offsets, _ = self.where(edges).pieces()
        means = group_mean(offsets, np.ones(len(labels)), labels, len(labels))
        graph = replace(self.moved(means[labels] - offsets), ends=labels[self.ends])
        return graph.where((graph.ends[:, 0] != graph.ends[:, 1]) | (np.abs(graph.steps) @ np.ones(3) > 1e-3))

    def traced(self) -> "Lines":
        """Its vertices are numbered anew along the lines, which keeps later passes in the cache."""
        order, backwards, starts = _trace(len(self.positions), self.ends)
        return Lines(Graph(*_in_order(self.positions, self.ends, self.steps, self.burgers, order, backwards)), starts)


@dataclass(frozen=True, eq=False)
class Lines:
    """A graph whose edges are in order along each line, from one junction to the next or around a ring."""

    graph: Graph
    starts: np.ndarray  # (L + 1,) each line's first edge

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def of_edge(self) -> np.ndarray:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @cached_property
    def ends(self) -> np.ndarray:
        return np.column_stack([self.graph.ends[self.starts[:-1], 0], self.graph.ends[self.starts[1:] - 1, 1]])

    @cached_property
    def _measures(self) -> tuple[np.ndarray, np.ndarray]:
        return _measure(np.ascontiguousarray(self.graph.steps), self.starts)

    @property
    def tails(self) -> np.ndarray:
        """(E, 3) from its line's first point to each edge's."""
        return self._measures[0]

    @property
    def lengths(self) -> np.ndarray:
        return self._measures[1][:, 0]

    @property
    def spans(self) -> np.ndarray:
        """(L, 3) from each line's first point to its last."""
        return self._measures[1][:, 1:4]

    @property
    def centres(self) -> np.ndarray:
        """(L, 3) from each line's first point to its mean."""
        return self._measures[1][:, 4:7]

    @property
    def areas(self) -> np.ndarray:
        """(L, 3) the directed area that each line sweeps out about its centre."""
        return self._measures[1][:, 7:10]

    @property
    def swept(self) -> np.ndarray:
        """(L,) the same without direction, so that the halves of a figure of eight do not cancel."""
        return self._measures[1][:, 10]


@inner(inline="always")
def _adjacency(count: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex's ends of edges, as twice the edge and 1 more at its head."""
    starts, found = np.zeros(count + 1, np.int64), np.empty(ends.size, np.int64)
    for end in range(ends.size):
        starts[ends[end >> 1, end & 1]] += 1
    starts = np.cumsum(starts)
    for end in range(ends.size - 1, -1, -1):
        starts[ends[end >> 1, end & 1]] -= 1
        found[starts[ends[end >> 1, end & 1]]] = end
    return starts, found


@kernel
def _trace(count: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts, adjacent = _adjacency(count, ends)
    order, backwards = np.empty(len(ends), np.int64), np.empty(len(ends), np.bool_)
    done, firsts, lines, used = np.zeros(len(ends), np.bool_), np.zeros(len(ends) + 1, np.int64), 0, 0
    for rings in (False, True):  # what is left after the lines from junctions
        for end in adjacent:
            vertex = ends[end >> 1, end & 1]
            if done[end >> 1] or (starts[vertex + 1] - starts[vertex] == 2) != rings:
                continue
            while not done[end >> 1]:
                done[end >> 1], order[used], backwards[used] = True, end >> 1, end & 1
                used += 1
                vertex = ends[end >> 1, 1 - (end & 1)]
                if starts[vertex + 1] - starts[vertex] == 2:
                    end = adjacent[starts[vertex]] + adjacent[starts[vertex] + 1] - (end ^ 1)
            lines += 1
            firsts[lines] = used
    return order, backwards, firsts[: lines + 1]


@kernel
def _in_order(
    positions: np.ndarray, ends: np.ndarray, steps: np.ndarray, burgers: np.ndarray, order: np.ndarray,
    backwards: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    numbers, used, places = np.full(len(positions), -1), 0, np.empty_like(positions)
    new_ends, new_steps, new_burgers = np.empty_like(ends), np.empty_like(steps), np.empty_like(burgers)
    for row, edge in enumerate(order):
        sign = -1 if backwards[row] else 1
        for axis in range(3):
            new_steps[row, axis], new_burgers[row, axis] = sign * steps[edge, axis], sign * burgers[edge, axis]
        for side in range(2):
            vertex = ends[edge, side ^ backwards[row]]
            if numbers[vertex] < 0:
                for axis in range(3):
                    places[used, axis] = positions[vertex, axis]
                numbers[vertex], used = used, used + 1
            new_ends[row, side] = numbers[vertex]
    return places[:used], new_ends, new_steps, new_burgers


@kernel
def _unwrap(count: int, ends: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts, adjacent = _adjacency(count, ends)
    labels, offsets, waiting = np.full(count, -1), np.zeros((count, 3)), np.empty(count, np.int64)
    for first in range(count):
        if labels[first] >= 0:
            continue
        labels[first], waiting[0], left = first, first, 1
        while left:
            left -= 1
            vertex = waiting[left]
            for end in adjacent[starts[vertex] : starts[vertex + 1]]:
                other = ends[end >> 1, 1 - (end & 1)]
                if labels[other] < 0:
                    labels[other], waiting[left] = first, other
                    left += 1
                    for axis in range(3):
                        offsets[other, axis] = offsets[vertex, axis] + (1 - 2 * (end & 1)) * steps[end >> 1, axis]
    return labels, offsets


@kernel
def _smoothing(rates: np.ndarray, ends: np.ndarray, steps: np.ndarray, rounds: int) -> np.ndarray:
    """The vertices' shifts, by diffusion along the edges."""
    shifts, pulls = np.zeros((len(rates), 3)), np.zeros((len(rates), 3))
    for _ in range(rounds):
        for edge in range(len(ends)):
            tail, head = np.uint64(ends[edge, 0]), np.uint64(ends[edge, 1])
            for axis in range(3):
                step = steps[edge, axis] + shifts[head, axis] - shifts[tail, axis]
                pulls[tail, axis] += step
                pulls[head, axis] -= step
        for vertex in range(len(rates)):
            for axis in range(3):
                shifts[vertex, axis] += rates[vertex] * pulls[vertex, axis]
                pulls[vertex, axis] = 0.0
    return shifts


@kernel
def _measure(steps: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    tails, sums = np.empty_like(steps), np.zeros((len(starts) - 1, 11))
    for line in range(len(sums)):
        total = sums[line]
        for edge in range(starts[line], starts[line + 1]):
            length = np.sqrt(steps[edge, 0] ** 2 + steps[edge, 1] ** 2 + steps[edge, 2] ** 2)
            total[0] += length
            for axis in range(3):
                tails[edge, axis] = total[1 + axis]
                total[4 + axis] += (total[1 + axis] + steps[edge, axis] / 2) * length
                total[1 + axis] += steps[edge, axis]
        total[4:7] /= max(total[0], 1e-9)
        for edge in range(starts[line], starts[line + 1]):
            x, y, z = tails[edge, 0] - total[4], tails[edge, 1] - total[5], tails[edge, 2] - total[6]
            p, q, r = steps[edge, 0] / 2, steps[edge, 1] / 2, steps[edge, 2] / 2
            a, b, c = y * r - z * q, z * p - x * r, x * q - y * p
            total[7], total[8], total[9] = total[7] + a, total[8] + b, total[9] + c
            total[10] += np.sqrt(a * a + b * b + c * c)
    return tails, sums
