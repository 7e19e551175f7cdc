"""Make one continuous displacement from those of the nodes, each of which is known only up to a lattice vector.

About a dislocation that is wider than a node, the displacement must jump by the Burgers vector somewhere. The jumps
are put on the sheets of least area, which for a loop is the loop itself. This is phase unwrapping in the L1 norm.
Arrays are (X, Y, Z, 3), in NN.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import minus, plus, reduced, row_of, scaled, set_row, squared
from lmp_savib.core.ideal import Ideal, ideal_of
from lmp_savib.core.structures import Structure
from lmp_savib.core.waves import HEIGHT, WEIGHT, displacement_at, waves_of

from .thresholds import CLEAR_COUNT, CUT_ROUNDS, CUT_TENSION


class _Edges(NamedTuple):
    """The steps from each node to the next along each axis."""

    slopes: np.ndarray  # (3, X, Y, Z, 3) the change of the displacement
    weights: np.ndarray  # (3, X, Y, Z)
    periodic: np.ndarray  # (3,) bool


def unwrapped(
    guess: np.ndarray, misfit: np.ndarray, weights: np.ndarray, periodic: tuple[bool, ...], structure: Structure
) -> np.ndarray:
    """Add the nodes' ``misfit`` to the displacement that was guessed, and whole lattice vectors where they are needed.

    A node of weight zero lies outside the crystal, and says nothing.
    """
    edges = _edges_if_wrapped(guess, misfit, weights, periodic, structure)
    if edges is None:
        return guess + misfit
    rough = _integrated(edges, np.zeros(3, bool))[0]
    rough += _common_shift(guess + misfit - rough, weights, structure)
    return rough + shortest(guess + misfit - rough, structure) * (weights > 0)[..., None]


def lacking_cells(
    guess: np.ndarray, misfit: np.ndarray, weights: np.ndarray, periodic: tuple[bool, ...], structure: Structure
) -> np.ndarray:
    """Return (3, 3) the primitive cells that each box vector holds beyond those of the lattice.

    A lattice with a wrong count of planes needs a sheet right across the box. With a free slope that sheet goes.
    """
    edges = _edges_if_wrapped(guess, misfit, weights, periodic, structure)
    if edges is None:
        return np.zeros((3, 3))
    gains = _integrated(edges, edges.periodic)[1] * np.array(weights.shape)[:, None]
    rest = shortest(gains, structure)
    is_clear = (np.linalg.norm(gains, axis=1) - np.linalg.norm(rest, axis=1) > CLEAR_COUNT)[:, None]
    return np.rint((rest - gains) @ ideal_of(structure).to_cells) * is_clear


def _edges_if_wrapped(
    guess: np.ndarray, misfit: np.ndarray, weights: np.ndarray, periodic: tuple[bool, ...], structure: Structure
) -> _Edges | None:
    """Return None if the misfit jumps nowhere."""
    if np.abs(misfit).max() < 0.25 / 3**0.5:  # then no two differ by half a lattice vector
        return None
    edge_weights = np.array([np.minimum(weights, np.roll(weights, -1, axis)) for axis in range(3)])
    for axis in np.flatnonzero(~np.array(periodic)).tolist():
        edge_weights[axis].swapaxes(0, axis)[-1] = 0
    differences = _differences(misfit) * (edge_weights > 0)[..., None]
    wrapped = shortest(differences, structure)
    if np.abs(wrapped - differences).max() < 1e-6:
        return None
    return _Edges(_differences(guess) + wrapped, edge_weights, np.array(periodic))


def shortest(vectors: np.ndarray, structure: Structure) -> np.ndarray:
    """Take the nearest lattice vector off each of these vectors (..., 3)."""
    return _shortest(np.ascontiguousarray(vectors).reshape(-1, 3), ideal_of(structure)).reshape(vectors.shape)


def along_axes(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply a matrix along each of the three axes of the nodes."""
    shape = values.shape
    for matrix in matrices:  # each product takes the first axis to the end, so that none needs a copy
        values = values.reshape(len(matrix), -1).T @ matrix.T
    return np.ascontiguousarray(values.reshape(3, -1).T).reshape(shape)


@cache
def difference_matrix(count: int, is_periodic: bool, order: int) -> np.ndarray:
    """Return DᵀD, where D takes the differences of this order along a row of nodes."""
    rows = np.eye(count)
    for _ in range(order):
        rows = np.roll(rows, -1, axis=0) - rows if is_periodic else np.diff(rows, axis=0)
    return rows.T @ rows


@cache
def _modes(count: int, is_periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    return np.linalg.eigh(difference_matrix(count, is_periodic, 1))


def _differences(values: np.ndarray) -> np.ndarray:
    """Return (3, X, Y, Z, 3) the step from each node to the next along each axis."""
    return np.array([np.roll(values, -1, axis) - values for axis in range(3)])


def _integrated(edges: _Edges, is_free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the values whose differences miss the slopes by the least weighted sum of lengths.

    Along the axes that are free, a common slope (3, 3) is allowed too, and returned. This is Goldstein and Osher's
    split Bregman iteration, in which each round solves Poisson's equation.
    """
    shape = edges.weights.shape[1:]
    (x, y, z), modes = zip(*map(_modes, shape, edges.periodic.tolist()), strict=True)
    eigenvalues = (x[:, None, None] + y[:, None] + z)[..., None]
    eigenvalues[0, 0, 0] = np.inf  # the mean is free
    values, common, carried = np.zeros((*shape, 3)), np.zeros((3, 3)), np.zeros(edges.slopes.shape)
    for done in range(CUT_ROUNDS):
        sources = _sources(values, common, edges, CUT_TENSION, done > 0, carried)
        values = along_axes(list(modes), along_axes([m.T for m in modes], sources) / eigenvalues)
        common *= is_free[:, None]
    return values, common


def _common_shift(shifts: np.ndarray, weights: np.ndarray, structure: Structure) -> np.ndarray:
    """Return the weighted mean of shifts that are known only up to a lattice vector."""
    waves, rows = waves_of(structure), shifts.reshape(-1, 3).astype(np.float32)
    angles = rows @ (2 * np.pi * waves.indices @ ideal_of(structure).to_cells.T).T.astype(np.float32)
    sums = np.zeros((1, waves.lanes))
    sums[0, : 2 * len(waves.indices)] = np.column_stack([weights.ravel() @ f(angles) for f in (np.cos, np.sin)]).ravel()
    sums[0, WEIGHT] = weights.sum()
    return displacements(sums, structure)[0]


def displacements(sums: np.ndarray, structure: Structure) -> np.ndarray:
    """Return (N, 3) the displacement that each row of summed waves (N, lanes) gives."""
    whole = np.rint(sums * (HEIGHT**2 / np.maximum(sums[:, WEIGHT, None], 1e-9))).astype(np.int16)
    return displacement_at(whole, np.arange(len(sums)), waves_of(structure), ideal_of(structure)).astype(float)


@kernel
def _shortest(vectors: np.ndarray, ideal: Ideal) -> np.ndarray:
    found = np.empty(vectors.shape)
    for n in range(len(vectors)):
        set_row(found, n, reduced(row_of(vectors, n), ideal.vectors, ideal.to_cells, ideal.faces))
    return found


@kernel
def _sources(
    values: np.ndarray, common: np.ndarray, edges: _Edges, tension: float, has_values: bool, carried: np.ndarray
) -> np.ndarray:
    """Split each edge's miss into a jump and the rest, which is ``carried`` on.

    Return the sources of the next round, and set the ``common`` slopes to those that it wants.
    """
    sources, (n0, n1, n2, _) = np.zeros(values.shape), values.shape
    here, out = values.reshape(-1, 3), sources.reshape(-1, 3)
    for axis, (length, stride) in enumerate(((n0, n1 * n2), (n1, n2), (n2, 1))):
        slopes, weights = edges.slopes[axis].reshape(-1, 3), edges.weights[axis].ravel()
        rest, total = carried[axis].reshape(-1, 3), (0.0, 0.0, 0.0)
        for first in range(0, len(here), length * stride):
            for layer in range(length if edges.periodic[axis] else length - 1):
                step = stride if layer < length - 1 else -layer * stride
                for node in range(first + layer * stride, first + (layer + 1) * stride):
                    rise = plus(minus(row_of(here, node + step), row_of(here, node)), row_of(common, axis))
                    miss = scaled(plus(minus(rise, row_of(slopes, node)), row_of(rest, node)), has_values)
                    kept = scaled(miss, min(tension * weights[node] / (np.sqrt(squared(miss)) + 1e-30), 1.0))
                    wanted = plus(row_of(slopes, node), minus(miss, scaled(kept, 2.0)))
                    total = plus(total, wanted)
                    set_row(rest, node, kept)
                    set_row(out, node, minus(row_of(out, node), wanted))
                    set_row(out, node + step, plus(row_of(out, node + step), wanted))
        set_row(common, axis, scaled(total, 1 / len(here)))
    return sources
