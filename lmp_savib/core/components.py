"""This module finds the connected components of a graph, also of one that lies in a periodic box.

It uses union-find: the nodes form a forest, in which each component is a tree and its first node is the root. scipy's
connected_components cannot unwrap a component, and takes 6 times as long for 100,000 nodes and 80 for 100.
"""

from dataclasses import dataclass

import numpy as np

from .compiling.kernels import inner, kernel


@dataclass(frozen=True, eq=False)
class Components:
    """These are the connected components of N nodes in a periodic box."""

    labels: np.ndarray  # (N,) each node's component, numbered by first node
    fractions: np.ndarray  # (N, 3) the nodes, moved by whole periods so that each component is in one piece
    spans: np.ndarray  # (C,) bool: the component meets its own periodic image

    def __len__(self) -> int:
        return len(self.spans)


def components(fractions: np.ndarray, *edge_lists: np.ndarray) -> Components:
    """Find the components of nodes in a periodic box, and bring each into one piece.

    ``fractions`` (N, 3) are the nodes' positions in box lengths. Each edge list is (E, 2), and an edge joins the
    nearest periodic images of its nodes. Use ``label`` where positions do not matter: it is 5 times as fast, by
    ``python -m tests.benchmarks versions``.
    """
    edges = np.concatenate(edge_lists, dtype=np.int32, casting="same_kind")
    labels, shifts, spans = _label_and_unwrap(np.ascontiguousarray(fractions), np.ascontiguousarray(edges))
    return Components(labels, fractions + shifts, spans)


def label(count: int, edges: np.ndarray) -> np.ndarray:
    """Return (count,) the first node of each node's component, given the ``edges`` (E, 2)."""
    return _label(count, np.ascontiguousarray(edges, np.int32))


def links_within(groups: np.ndarray) -> np.ndarray:
    """Return edges (E, 2) from each node to the first node of its group. Nodes of the group -1 get none."""
    members = np.flatnonzero(groups >= 0)
    _, first, which = np.unique(groups[members], return_index=True, return_inverse=True)
    return np.column_stack([members[first[which]], members])


def links_between(pieces: np.ndarray, groups: np.ndarray, remoteness: np.ndarray) -> np.ndarray:
    """Return edges (E, 2) that join the connected ``pieces`` (N,) of each of the ``groups`` (N,) into one component.

    Each piece is joined at its node of least ``remoteness`` (N,), so that no edge takes the wrong way round the box.
    """
    members = np.flatnonzero(groups >= 0)
    members = members[np.argsort(remoteness[members], kind="stable")]
    members = members[np.sort(np.unique(pieces[members] * len(groups) + groups[members], return_index=True)[1])]
    return members[links_within(groups[members])]


def in_triangles(count: int, edges: np.ndarray) -> np.ndarray:
    """Return (E,) whether the two ends of each of the ``edges`` (E, 2) have a neighbour in common."""
    return _in_triangles(count, np.ascontiguousarray(edges, np.int32))


@inner(inline="always")
def unite(parents: np.ndarray, one: int, other: int) -> None:
    """Join the trees of two nodes, in a forest where each node's parent has a lower number than the node."""
    a, b = parents[one], parents[other]
    while a != b:
        low, high = min(a, b), max(a, b)
        above = parents[high]
        parents[high] = min(low, above)
        a, b = low, low if above == high else above


@kernel
def _label(count: int, edges: np.ndarray) -> np.ndarray:
    """Unite the two ends of each edge, and return each node's root."""
    parents = np.arange(count)
    for edge in range(len(edges)):
        unite(parents, edges[edge, 0], edges[edge, 1])
    for node in range(count):  # a parent comes before its children
        parents[node] = parents[parents[node]]
    return parents


@kernel
def _in_triangles(count: int, edges: np.ndarray) -> np.ndarray:
    """Build the neighbour lists, and compare those of the two ends of each edge."""
    starts, neighbours = np.zeros(count + 1, np.int64), np.empty(edges.size, np.int32)
    for edge in range(len(edges)):
        starts[edges[edge, 0]] += 1
        starts[edges[edge, 1]] += 1
    for node in range(count):
        starts[node + 1] += starts[node]
    for edge in range(len(edges)):
        for end in range(2):
            starts[edges[edge, end]] -= 1
            neighbours[starts[edges[edge, end]]] = edges[edge, 1 - end]
    found, beside = np.zeros(len(edges), np.bool_), np.full(count, -1)
    for edge in range(len(edges)):
        i, j = edges[edge, 0], edges[edge, 1]
        if edge == 0 or i != edges[edge - 1, 0]:
            for k in range(starts[i], starts[i + 1]):
                beside[neighbours[k]] = i
        for k in range(starts[j], starts[j + 1]):
            found[edge] |= beside[neighbours[k]] == i
    return found


@inner(inline="always")
def _root_and_shift(node: int, parents: np.ndarray, shifts: np.ndarray) -> tuple[int, int, int, int]:
    """Return a node's root, and the box lengths that bring the node to it. Halve the path to the root on the way."""
    x = y = z = 0
    while parents[node] != node:
        parent = parents[node]
        for k in range(3):
            shifts[node, k] += shifts[parent, k]
        parents[node] = parents[parent]
        x, y, z = x + shifts[node, 0], y + shifts[node, 1], z + shifts[node, 2]
        node = parents[node]
    return node, x, y, z


@kernel
def _label_and_unwrap(fractions: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each node's component, the box lengths (N, 3) that unwrap it, and which components meet their images."""
    count = len(fractions)
    parents, shifts, wraps = np.arange(count), np.zeros((count, 3), np.int64), np.zeros(count, np.bool_)
    for edge in range(len(edges)):
        i, j = np.int64(edges[edge, 0]), np.int64(edges[edge, 1])
        a, ax, ay, az = _root_and_shift(i, parents, shifts)
        b, bx, by, bz = _root_and_shift(j, parents, shifts)
        x = ax - bx - int(np.rint(fractions[j, 0] - fractions[i, 0]))
        y = ay - by - int(np.rint(fractions[j, 1] - fractions[i, 1]))
        z = az - bz - int(np.rint(fractions[j, 2] - fractions[i, 2]))
        if a == b:
            wraps[a] |= x != 0 or y != 0 or z != 0
            continue
        if b < a:
            a, b, x, y, z = b, a, -x, -y, -z
        parents[b], wraps[a] = a, wraps[a] or wraps[b]
        shifts[b, 0], shifts[b, 1], shifts[b, 2] = x, y, z
    labels, spans, found = np.empty(count, np.int64), np.empty(count, np.bool_), 0
    for node in range(count):  # a parent comes before its children
        parent = parents[node]
        if parent == node:
            labels[node], spans[found] = found, wraps[node]
            found += 1
        else:
            labels[node] = labels[parent]
            for k in range(3):
                shifts[node, k] += shifts[parent, k]
    return labels, shifts, spans[:found]
