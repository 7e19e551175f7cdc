"""Does arithmetic on 3-vectors and 3 x 3 matrices inside kernels.

A vector is a tuple of three floats, and a matrix a tuple of three rows. A kernel keeps tuples in registers, whereas
each small array would be allocated. Python can call only ``as_matrix``. In the decorators, ``_nrt=False`` spares the
counting of references to an array.
"""

import numpy as np

from .kernels import inner

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]  # its rows

_HALF_NN_SQUARED = 0.25  # NN²; within half an NN of a lattice point, no other one can be nearer
_ROUNDING = 1e-9  # NN²; without it, a point on a face of the Wigner-Seitz cell could cross that face for ever


def as_matrix(array: np.ndarray) -> Matrix:
    """Return an array (3, 3) as a tuple of rows, to pass to a kernel."""
    a, b, c = ((x, y, z) for x, y, z in array.astype(float).tolist())
    return a, b, c


@inner(forceinline=True, _nrt=False)
def vector_of(array: np.ndarray) -> Vector:
    """Return the first three numbers of an array as a vector."""
    return np.float64(array[0]), np.float64(array[1]), np.float64(array[2])


@inner(forceinline=True, _nrt=False)
def row_of(array: np.ndarray, row: int) -> Vector:
    """Return one row of an array (N, 3) as a vector."""
    return np.float64(array[row, 0]), np.float64(array[row, 1]), np.float64(array[row, 2])


@inner(forceinline=True, _nrt=False)
def set_row(array: np.ndarray, row: int, v: Vector) -> None:
    """Write a vector into one row of an array (N, 3)."""
    array[row, 0], array[row, 1], array[row, 2] = v


@inner(forceinline=True)
def plus(v: Vector, w: Vector) -> Vector:
    """Return ``v + w``."""
    return v[0] + w[0], v[1] + w[1], v[2] + w[2]


@inner(forceinline=True)
def minus(v: Vector, w: Vector) -> Vector:
    """Return ``v - w``."""
    return v[0] - w[0], v[1] - w[1], v[2] - w[2]


@inner(forceinline=True)
def scaled(v: Vector, factor: float) -> Vector:
    """Return ``v * factor``."""
    return v[0] * factor, v[1] * factor, v[2] * factor


@inner(forceinline=True)
def dot(v: Vector, w: Vector) -> float:
    """Return the scalar product of two vectors."""
    return v[0] * w[0] + v[1] * w[1] + v[2] * w[2]


@inner(forceinline=True)
def squared(v: Vector) -> float:
    """Return the squared length of a vector."""
    return v[0] * v[0] + v[1] * v[1] + v[2] * v[2]


@inner(forceinline=True, _nrt=False)
def times(v: Vector, m: np.ndarray) -> Vector:
    """Return ``v @ m``, where ``m`` is an array (3, 3)."""
    return (
        v[0] * m[0, 0] + v[1] * m[1, 0] + v[2] * m[2, 0],
        v[0] * m[0, 1] + v[1] * m[1, 1] + v[2] * m[2, 1],
        v[0] * m[0, 2] + v[1] * m[1, 2] + v[2] * m[2, 2],
    )


@inner(forceinline=True)
def turned(v: Vector, m: Matrix) -> Vector:
    """Return ``v @ m``, where ``m`` is a tuple of rows. It may be any matrix, and need not be a rotation."""
    return plus(plus(scaled(m[0], v[0]), scaled(m[1], v[1])), scaled(m[2], v[2]))


@inner(forceinline=True)
def product(first: Matrix, second: Matrix) -> Matrix:
    """Return the matrix product ``first @ second``."""
    return turned(first[0], second), turned(first[1], second), turned(first[2], second)


@inner(forceinline=True)
def cross(v: Vector, w: Vector) -> Vector:
    """Return the vector product of two vectors."""
    return v[1] * w[2] - v[2] * w[1], v[2] * w[0] - v[0] * w[2], v[0] * w[1] - v[1] * w[0]


@inner(forceinline=True)
def inverse(m: Matrix) -> Matrix:
    """Return the inverse of a matrix. That of a singular one is infinite or NaN."""
    a, b, c = cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])
    factor = 1 / dot(a, m[0])
    return scaled((a[0], b[0], c[0]), factor), scaled((a[1], b[1], c[1]), factor), scaled((a[2], b[2], c[2]), factor)


@inner(forceinline=True)
def offset_from_whole(v: Vector) -> Vector:
    """Return each component's offset from its nearest whole number, from -0.5 to 0.5."""
    return v[0] - np.rint(v[0]), v[1] - np.rint(v[1]), v[2] - np.rint(v[2])


@inner(forceinline=True, _nrt=False)
def reduced(v: Vector, vectors: np.ndarray, to_cells: np.ndarray, faces: np.ndarray) -> Vector:
    """Return a vector minus its nearest lattice vector, which brings it into the Wigner-Seitz cell. All are in NN.

    ``vectors`` (3, 3) has the primitive vectors as rows, and ``to_cells`` is its inverse. ``faces`` (N, 3) are the
    lattice vectors that bound the Wigner-Seitz cell, one of each opposite pair.
    """
    if squared(v) > _HALF_NN_SQUARED:
        v = times(offset_from_whole(times(v, to_cells)), vectors)
    # Rounding is not enough in an oblique cell, so cross the face that shortens the vector most, while any does.
    while squared(v) > _HALF_NN_SQUARED:
        best_gain, best = _ROUNDING, -1
        for k in range(len(faces)):
            gain = 2 * abs(dot(v, row_of(faces, k))) - squared(row_of(faces, k))
            if gain > best_gain:
                best_gain, best = gain, k
        if best < 0:
            break
        v = minus(v, scaled(row_of(faces, best), np.sign(dot(v, row_of(faces, best)))))
    return v
