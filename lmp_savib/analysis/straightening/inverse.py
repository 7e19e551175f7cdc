"""The compiled way back from the straightened crystal to the real one, for points and for directions."""

import numpy as np

from lmp_savib.core.compiling.hints import trilinear
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, inverse, minus, plus, product, scaled, set_row, squared

from .kernels import Layout, cell_of, point_of

INVERSE_ROUNDS = 20  # at most; each leaves the strain's share of the error


@inner(_nrt=False)
def _vector_at(point: Vector, layout: Layout, table: np.ndarray) -> Vector:
    first, u, v, w = cell_of(point, layout)
    return trilinear(table, 4 * int(first), 4 * layout.across, 4 * layout.down, u, v, w)


@inner(_nrt=False)
def undone_at(straight: Vector, layout: Layout, table: np.ndarray) -> Vector:
    """Find the point that ``less`` takes to this one."""
    point = straight
    for _ in range(INVERSE_ROUNDS):
        before, point = point, plus(straight, _vector_at(point, layout, table))
        if squared(minus(point, before)) < 1e-8:
            break
    return point


@inner(_nrt=False)
def _moved_step(point: Vector, step: Vector, layout: Layout, table: np.ndarray) -> Vector:
    ahead, behind = plus(point, scaled(step, 0.5)), minus(point, scaled(step, 0.5))
    return minus(step, minus(_vector_at(ahead, layout, table), _vector_at(behind, layout, table)))


@inner(_nrt=False)
def deformation_at(point: Vector, layout: Layout, table: np.ndarray) -> Matrix:
    """Return the inverse of what ``less`` does to short vectors, taken over a cell about a point."""
    a, b, c = steps = inverse(layout.to_nodes)
    moved = (
        _moved_step(point, a, layout, table),
        _moved_step(point, b, layout, table),
        _moved_step(point, c, layout, table),
    )
    return product(inverse(moved), steps)


@kernel
def undone(x: np.ndarray, layout: Layout, table: np.ndarray) -> np.ndarray:
    found = np.empty((len(x) // 3, 3))
    for n in range(len(found)):
        set_row(found, n, undone_at(point_of(x, n), layout, table))
    return found


@kernel
def deformations_at(x: np.ndarray, layout: Layout, table: np.ndarray) -> np.ndarray:
    found = np.empty((len(x), 3))
    for n in range(len(x) // 3):
        for axis, row in enumerate(deformation_at(point_of(x, n), layout, table)):
            set_row(found, 3 * n + axis, row)
    return found.reshape(-1, 3, 3)
