"""This module holds the kernels that lead from the straight crystal back to the real one, for points and for vectors.

Lengths are in Å. ``layout`` and ``table`` are those of a ``Bend``, and describe its displacement u.
"""

import numpy as np

from lmp_savib.core.compiling.hints import trilinear
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Matrix, Vector, inverse, minus, plus, product, scaled, set_row, squared

from .kernels import TABLE_ROW, Layout, cell_of, point_of
from .thresholds import INVERSE_ROUNDS, INVERSE_SQUARED_STEP


@inner(_nrt=False)
def _displacement_at(point: Vector, layout: Layout, table: np.ndarray) -> Vector:
    """Return u at a real point."""
    cell, u, v, w = cell_of(point, layout)
    return trilinear(table, TABLE_ROW * int(cell), TABLE_ROW * layout.across, TABLE_ROW * layout.down, u, v, w)


@inner(_nrt=False)
def real_point(straight: Vector, layout: Layout, table: np.ndarray) -> Vector:
    """Return the real point x for which x - u(x) is the ``straight`` point. It is found by iteration."""
    point = straight
    for _ in range(INVERSE_ROUNDS):
        before, point = point, plus(straight, _displacement_at(point, layout, table))
        if squared(minus(point, before)) < INVERSE_SQUARED_STEP:
            break
    return point


@inner(_nrt=False)
def _straightened_step(point: Vector, step: Vector, layout: Layout, table: np.ndarray) -> Vector:
    """Return what straightening makes of the vector ``step``, whose middle is at a real ``point``."""
    ahead, behind = plus(point, scaled(step, 0.5)), minus(point, scaled(step, 0.5))
    return minus(step, minus(_displacement_at(ahead, layout, table), _displacement_at(behind, layout, table)))


@inner(_nrt=False)
def deformation_at(point: Vector, layout: Layout, table: np.ndarray) -> Matrix:
    """Return the matrix F that takes a straight vector v to the real ``v @ F``, over one cell about a real point."""
    a, b, c = real_steps = inverse(layout.to_nodes)
    straight_steps = (
        _straightened_step(point, a, layout, table),
        _straightened_step(point, b, layout, table),
        _straightened_step(point, c, layout, table),
    )
    return product(inverse(straight_steps), real_steps)


@kernel
def real_points(x: np.ndarray, layout: Layout, table: np.ndarray) -> np.ndarray:
    """Return (N, 3) the ``real_point`` of each straight point in the flat array ``x`` (3N,)."""
    found = np.empty((len(x) // 3, 3))
    for n in range(len(found)):
        set_row(found, n, real_point(point_of(x, n), layout, table))
    return found


@kernel
def deformations_at(x: np.ndarray, layout: Layout, table: np.ndarray) -> np.ndarray:
    """Return (N, 3, 3) the ``deformation_at`` each real point in the flat array ``x`` (3N,)."""
    found = np.empty((len(x), 3))
    for n in range(len(x) // 3):
        for axis, row in enumerate(deformation_at(point_of(x, n), layout, table)):
            set_row(found, 3 * n + axis, row)
    return found.reshape(-1, 3, 3)
