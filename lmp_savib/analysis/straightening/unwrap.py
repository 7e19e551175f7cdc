"""This module makes one continuous displacement from those of the nodes, each known only up to a lattice vector.

About a dislocation that is wider than a node, the displacement must jump by the Burgers vector somewhere. The jumps
are put on the sheets of least area, which for a loop is the loop itself. This is phase unwrapping in the L1 norm.
Displacements are in NN, and in the axes of the ideal crystal.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import minus, plus, reduced, row_of, scaled, set_row, squared
from lmp_savib.core.ideal import Ideal, ideal_of
from lmp_savib.core.structures import Structure
from lmp_savib.core.waves import WEIGHT, waves_of

from .measure import Measurement, displacements_from
from .operators import along_axes, laplacian_modes
from .thresholds import CLEAR_COUNT, CUT_ROUNDS, CUT_TENSION

_NEVER_WRAPPED = 0.25 / 3**0.5  # NN; two vectors with no larger component differ by under half a lattice vector
_ROUNDING = 1e-6  # NN; a vector that changes by less has had no lattice vector taken off


class _Edges(NamedTuple):
    """These are the edges from each node to the next along each of the three axes."""

    slopes: np.ndarray  # (3, X, Y, Z, 3) NN: the change of the displacement along the edge
    weights: np.ndarray  # (3, X, Y, Z) the lesser weight of its two nodes; 0 beyond the end of an open axis
    periodic: np.ndarray  # (3,) bool


def unwrapped(measured: Measurement, periodic: tuple[bool, ...], structure: Structure) -> np.ndarray:
    """Return the whole displacement (X, Y, Z, 3), with lattice vectors added to the nodes that need them.

    The slopes between the nodes give a rough displacement. Each node that has crystal about it then takes the value
    nearest to that which agrees with its own measurement.
    """
    wrapped = measured.taken_out + measured.misfit
    edges = _edges_if_wrapped(measured, periodic, structure)
    if edges is None:
        return wrapped
    rough, _ = _integrate(edges, has_free_slope=np.zeros(3, bool))
    rough += _mean_shift(wrapped - rough, measured.weights, structure)
    return rough + shortest(wrapped - rough, structure) * (measured.weights > 0)[..., None]


def uncounted_cells(measured: Measurement, periodic: tuple[bool, ...], structure: Structure) -> np.ndarray:
    """Return (3, 3) the primitive cells that each box vector holds beyond those that the lattice has counted.

    A lattice with a wrong count of planes needs a sheet of jumps right across the box. If the displacement may rise
    steadily along the periodic axes, that sheet goes, and the rise across the box gives the error in the count.
    """
    edges = _edges_if_wrapped(measured, periodic, structure)
    if edges is None:
        return np.zeros((3, 3))
    _, mean_slopes = _integrate(edges, has_free_slope=edges.periodic)
    rises = mean_slopes * np.array(measured.weights.shape)[:, None]
    remainders = shortest(rises, structure)
    is_clear = np.linalg.norm(rises, axis=1) - np.linalg.norm(remainders, axis=1) > CLEAR_COUNT
    return np.rint((remainders - rises) @ ideal_of(structure).to_cells) * is_clear[:, None]


def shortest(vectors: np.ndarray, structure: Structure) -> np.ndarray:
    """Take the nearest lattice vector off each of these ``vectors`` (..., 3), in NN."""
    return _shortest(np.ascontiguousarray(vectors).reshape(-1, 3), ideal_of(structure)).reshape(vectors.shape)


def _edges_if_wrapped(measured: Measurement, periodic: tuple[bool, ...], structure: Structure) -> _Edges | None:
    """Return the edges between the nodes, or None if the misfit nowhere jumps by a lattice vector."""
    if np.abs(measured.misfit).max() < _NEVER_WRAPPED:
        return None
    weights = np.array([np.minimum(measured.weights, np.roll(measured.weights, -1, axis)) for axis in range(3)])
    for axis in np.flatnonzero(~np.array(periodic)).tolist():
        weights[axis].swapaxes(0, axis)[-1] = 0
    differences = _differences(measured.misfit) * (weights > 0)[..., None]
    without_jumps = shortest(differences, structure)
    if np.abs(without_jumps - differences).max() < _ROUNDING:
        return None
    return _Edges(_differences(measured.taken_out) + without_jumps, weights, np.array(periodic))


def _differences(values: np.ndarray) -> np.ndarray:
    """Return (3, X, Y, Z, 3) the change of ``values`` (X, Y, Z, 3) from each node to the next along each axis."""
    return np.array([np.roll(values, -1, axis) - values for axis in range(3)])


def _integrate(edges: _Edges, has_free_slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values (X, Y, Z, 3) whose differences miss the edges' slopes by the least weighted sum of lengths.

    Along an axis that ``has_free_slope`` (3,), one vector may be added to all differences. Those mean slopes (3, 3)
    are returned too. This is Goldstein and Osher's split Bregman iteration, whose rounds each solve Poisson's equation.
    """
    shape = edges.weights.shape[1:]
    (x, y, z), modes = zip(*map(laplacian_modes, shape, edges.periodic.tolist()), strict=True)
    eigenvalues = (x[:, None, None] + y[:, None] + z)[..., None]
    eigenvalues[0, 0, 0] = np.inf  # slopes say nothing of the mean, which is left at zero
    to_modes, from_modes = [each.T for each in modes], list(modes)
    values, mean_slopes, carried = np.zeros((*shape, 3)), np.zeros((3, 3)), np.zeros(edges.slopes.shape)
    for rounds_done in range(CUT_ROUNDS):
        sources = _poisson_sources(values, mean_slopes, edges, CUT_TENSION, rounds_done > 0, carried)
        values = along_axes(from_modes, along_axes(to_modes, sources) / eigenvalues)
        mean_slopes *= has_free_slope[:, None]
    return values, mean_slopes


def _mean_shift(shifts: np.ndarray, weights: np.ndarray, structure: Structure) -> np.ndarray:
    """Return (3,) the mean of ``shifts`` (X, Y, Z, 3) that are known only up to a lattice vector, with ``weights``.

    Their waves are summed instead of the shifts themselves, since a lattice vector does not change a wave.
    """
    waves = waves_of(structure)
    wave_vectors = 2 * np.pi * waves.indices @ ideal_of(structure).to_cells.T
    angles = shifts.reshape(-1, 3).astype(np.float32) @ wave_vectors.T.astype(np.float32)
    cosines, sines = weights.ravel() @ np.cos(angles), weights.ravel() @ np.sin(angles)
    sums = np.zeros(waves.lanes)
    sums[: 2 * len(waves.indices)] = np.column_stack([cosines, sines]).ravel()
    sums[WEIGHT] = weights.sum()
    return displacements_from(sums[None], structure)[0]


@kernel
def _shortest(vectors: np.ndarray, ideal: Ideal) -> np.ndarray:
    """Do the work of ``shortest``, for ``vectors`` (N, 3)."""
    found = np.empty(vectors.shape)
    for n in range(len(vectors)):
        set_row(found, n, reduced(row_of(vectors, n), ideal.vectors, ideal.to_cells, ideal.faces))
    return found


@kernel
def _poisson_sources(
    values: np.ndarray, mean_slopes: np.ndarray, edges: _Edges, tension: float, has_values: bool, carried: np.ndarray
) -> np.ndarray:
    """Return the sources (X, Y, Z, 3) of Poisson's equation for the next round of ``_integrate``.

    The last round's ``values`` miss each edge's slope by some vector. As much of it as ``tension`` times the edge's
    weight is elastic, and is ``carried`` (3, X, Y, Z, 3) on to the next round. The rest is taken for a jump. Before the
    first round ``has_values`` is False, and nothing counts as missed. ``mean_slopes`` (3, 3) are updated in place.
    """
    sources, (nx, ny, nz, _) = np.zeros(values.shape), values.shape
    value_rows, source_rows = values.reshape(-1, 3), sources.reshape(-1, 3)
    for axis, (length, stride) in enumerate(((nx, ny * nz), (ny, nz), (nz, 1))):
        slopes, weights = edges.slopes[axis].reshape(-1, 3), edges.weights[axis].ravel()
        carried_rows, total = carried[axis].reshape(-1, 3), (0.0, 0.0, 0.0)
        for first in range(0, len(value_rows), length * stride):
            for layer in range(length if edges.periodic[axis] else length - 1):
                step = stride if layer < length - 1 else -layer * stride  # the last layer wraps round to the first
                for node in range(first + layer * stride, first + (layer + 1) * stride):
                    onward, slope = node + step, row_of(slopes, node)
                    rise = plus(minus(row_of(value_rows, onward), row_of(value_rows, node)), row_of(mean_slopes, axis))
                    miss = scaled(plus(minus(rise, slope), row_of(carried_rows, node)), has_values)
                    elastic = scaled(miss, min(tension * weights[node] / (np.sqrt(squared(miss)) + 1e-30), 1.0))
                    wanted = plus(slope, minus(miss, scaled(elastic, 2.0)))  # the slope and jump, less what is carried
                    total = plus(total, wanted)
                    set_row(carried_rows, node, elastic)
                    set_row(source_rows, node, minus(row_of(source_rows, node), wanted))
                    set_row(source_rows, onward, plus(row_of(source_rows, onward), wanted))
        set_row(mean_slopes, axis, scaled(total, 1 / len(value_rows)))
    return sources
