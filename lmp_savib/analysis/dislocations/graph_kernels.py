"""Holds the compiled loops behind ``graph``, whose classes explain the arrays that these take.

An *end* is one end of one edge. Its number is twice the edge, plus 1 at the edge's head. So ``end >> 1`` is the edge,
``end & 1`` tells head from tail, and ``end ^ 1`` is the other end of the same edge.
"""

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel

# The first column of each sum in the table of ``sum_along_lines``. CHORD, CENTRE and AREA have three.
LENGTH, CHORD, CENTRE, AREA, SWEPT = 0, 1, 4, 7, 10
_COLUMNS = 11
_NO_LENGTH = 1e-9  # Å, which keeps a division by a line's length finite


@inner(inline="always")
def _ends_by_vertex(count: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort the ends by their vertex. Return (count + 1,) where each vertex's ends start, and (2 E,) the ends."""
    starts, found = np.zeros(count + 1, np.int64), np.empty(ends.size, np.int64)
    for end in range(ends.size):
        starts[ends[end >> 1, end & 1]] += 1
    starts = np.cumsum(starts)
    for end in range(ends.size - 1, -1, -1):
        starts[ends[end >> 1, end & 1]] -= 1
        found[starts[ends[end >> 1, end & 1]]] = end
    return starts, found


@kernel
def trace_edges(count: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Walk along every line of a graph with ``count`` vertices.

    Return (E,) the edges in the order walked, (E,) which of them were walked backwards, and (L + 1,) where each line
    starts in that order.
    """
    starts, adjacent = _ends_by_vertex(count, ends)
    order, is_backwards, used = np.empty(len(ends), np.int64), np.empty(len(ends), np.bool_), 0
    is_done = np.zeros(len(ends), np.bool_)
    line_starts, lines = np.zeros(len(ends) + 1, np.int64), 0
    for in_rings in (False, True):  # rings are what is left after the lines from junctions and free ends
        for end in adjacent:
            vertex = ends[end >> 1, end & 1]
            if is_done[end >> 1] or (starts[vertex + 1] - starts[vertex] == 2) != in_rings:
                continue
            while not is_done[end >> 1]:
                is_done[end >> 1], order[used], is_backwards[used] = True, end >> 1, end & 1
                used += 1
                vertex = ends[end >> 1, 1 - (end & 1)]
                if starts[vertex + 1] - starts[vertex] == 2:  # go on by the vertex's other end
                    end = adjacent[starts[vertex]] + adjacent[starts[vertex] + 1] - (end ^ 1)
            lines += 1
            line_starts[lines] = used
    return order, is_backwards, line_starts[: lines + 1]


@kernel
def reorder_edges(
    positions: np.ndarray, ends: np.ndarray, steps: np.ndarray, burgers: np.ndarray, order: np.ndarray,
    is_backwards: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """Return a graph's four arrays with its edges in the order and the sense that ``trace_edges`` gives.

    The vertices are numbered as they are met, and those without an edge are dropped.
    """
    new_numbers, new_positions, used = np.full(len(positions), -1), np.empty_like(positions), 0
    new_ends, new_steps, new_burgers = np.empty_like(ends), np.empty_like(steps), np.empty_like(burgers)
    for row, edge in enumerate(order):
        sign = -1 if is_backwards[row] else 1
        for axis in range(3):
            new_steps[row, axis], new_burgers[row, axis] = sign * steps[edge, axis], sign * burgers[edge, axis]
        for side in range(2):
            vertex = ends[edge, side ^ is_backwards[row]]
            if new_numbers[vertex] < 0:
                for axis in range(3):
                    new_positions[used, axis] = positions[vertex, axis]
                new_numbers[vertex] = used
                used += 1
            new_ends[row, side] = new_numbers[vertex]
    return new_positions[:used], new_ends, new_steps, new_burgers


@kernel
def unwrap_components(count: int, ends: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each of ``count`` vertices the first vertex of its component, and the sum of the steps from there."""
    starts, adjacent = _ends_by_vertex(count, ends)
    labels, offsets, stack = np.full(count, -1), np.zeros((count, 3)), np.empty(count, np.int64)
    for first in range(count):
        if labels[first] >= 0:
            continue
        labels[first] = first
        stack[0], depth = first, 1
        while depth:
            depth -= 1
            vertex = stack[depth]
            for end in adjacent[starts[vertex] : starts[vertex + 1]]:
                other = ends[end >> 1, 1 - (end & 1)]
                if labels[other] < 0:
                    labels[other], stack[depth] = first, other
                    depth += 1
                    sign = 1 - 2 * (end & 1)
                    for axis in range(3):
                        offsets[other, axis] = offsets[vertex, axis] + sign * steps[end >> 1, axis]
    return labels, offsets


@kernel
def smoothing_shifts(rates: np.ndarray, ends: np.ndarray, steps: np.ndarray, rounds: int) -> np.ndarray:
    """Return (V, 3) how far each vertex moves in some ``rounds`` of diffusion along the edges.

    In a round, a vertex moves by its entry of ``rates`` (V,) times the sum of the steps to its neighbours.
    """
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
def sum_along_lines(steps: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (E, 3) each edge's offset from the start of its line, and a table of sums with a row for each line."""
    offsets, table = np.empty_like(steps), np.zeros((len(starts) - 1, _COLUMNS))
    for line in range(len(table)):
        sums = table[line]
        for edge in range(starts[line], starts[line + 1]):
            length = np.sqrt(steps[edge, 0] ** 2 + steps[edge, 1] ** 2 + steps[edge, 2] ** 2)
            sums[LENGTH] += length
            for axis in range(3):
                offsets[edge, axis] = sums[CHORD + axis]
                sums[CENTRE + axis] += (sums[CHORD + axis] + steps[edge, axis] / 2) * length
                sums[CHORD + axis] += steps[edge, axis]
        sums[CENTRE : CENTRE + 3] /= max(sums[LENGTH], _NO_LENGTH)

        # Each edge makes a triangle with the centre, whose directed area is (a, b, c).
        for edge in range(starts[line], starts[line + 1]):
            x = offsets[edge, 0] - sums[CENTRE]
            y = offsets[edge, 1] - sums[CENTRE + 1]
            z = offsets[edge, 2] - sums[CENTRE + 2]
            p, q, r = steps[edge, 0] / 2, steps[edge, 1] / 2, steps[edge, 2] / 2
            a, b, c = y * r - z * q, z * p - x * r, x * q - y * p
            sums[AREA], sums[AREA + 1], sums[AREA + 2] = sums[AREA] + a, sums[AREA + 1] + b, sums[AREA + 2] + c
            sums[SWEPT] += np.sqrt(a * a + b * b + c * c)
    return offsets, table
