"""Three numbers as a tuple, which a kernel keeps in registers. After an edit here, delete numba's cache."""

import numpy as np

from .kernels import inner

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]


def as_matrix(array: np.ndarray) -> Matrix:
    a, b, c = ((x, y, z) for x, y, z in array.astype(float).tolist())
    return a, b, c


@inner(forceinline=True, _nrt=False)
def vector_of(array: np.ndarray) -> Vector:
    return np.float64(array[0]), np.float64(array[1]), np.float64(array[2])


@inner(forceinline=True, _nrt=False)
def row_of(array: np.ndarray, row: int) -> Vector:
    return np.float64(array[row, 0]), np.float64(array[row, 1]), np.float64(array[row, 2])


@inner(forceinline=True, _nrt=False)
def set_row(array: np.ndarray, row: int, v: Vector) -> None:
    array[row, 0], array[row, 1], array[row, 2] = v


@inner(forceinline=True)
def plus(v: Vector, w: Vector) -> Vector:
    return v[0] + w[0], v[1] + w[1], v[2] + w[2]


@inner(forceinline=True)
def minus(v: Vector, w: Vector) -> Vector:
    return v[0] - w[0], v[1] - w[1], v[2] - w[2]


@inner(forceinline=True)
def scaled(v: Vector, factor: float) -> Vector:
    return v[0] * factor, v[1] * factor, v[2] * factor


@inner(forceinline=True)
def dot(v: Vector, w: Vector) -> float:
    return v[0] * w[0] + v[1] * w[1] + v[2] * w[2]


@inner(forceinline=True)
def squared(v: Vector) -> float:
    return v[0] * v[0] + v[1] * v[1] + v[2] * v[2]


@inner(forceinline=True, _nrt=False)
def times(v: Vector, m: np.ndarray) -> Vector:
    """``v @ m``."""
    return (
        v[0] * m[0, 0] + v[1] * m[1, 0] + v[2] * m[2, 0],
        v[0] * m[0, 1] + v[1] * m[1, 1] + v[2] * m[2, 1],
        v[0] * m[0, 2] + v[1] * m[1, 2] + v[2] * m[2, 2],
    )


@inner(forceinline=True)
def turned(v: Vector, m: Matrix) -> Vector:
    """The same where ``m`` is in registers too."""
    return plus(plus(scaled(m[0], v[0]), scaled(m[1], v[1])), scaled(m[2], v[2]))


@inner(forceinline=True)
def product(first: Matrix, second: Matrix) -> Matrix:
    return turned(first[0], second), turned(first[1], second), turned(first[2], second)


@inner(forceinline=True)
def cross(v: Vector, w: Vector) -> Vector:
    return v[1] * w[2] - v[2] * w[1], v[2] * w[0] - v[0] * w[2], v[0] * w[1] - v[1] * w[0]


@inner(forceinline=True)
def inverse(m: Matrix) -> Matrix:
    a, b, c = cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])
    factor = 1 / dot(a, m[0])
    return scaled((a[0], b[0], c[0]), factor), scaled((a[1], b[1], c[1]), factor), scaled((a[2], b[2], c[2]), factor)


@inner(forceinline=True)
def beyond_whole(v: Vector) -> Vector:
    """What is left when the nearest whole numbers are taken off."""
    return v[0] - np.rint(v[0]), v[1] - np.rint(v[1]), v[2] - np.rint(v[2])


@inner(forceinline=True, _nrt=False)
def reduced(v: Vector, vectors: np.ndarray, to_cells: np.ndarray, faces: np.ndarray) -> Vector:
    """What is left of a vector in NN when the nearest lattice vector is taken off.

    ``faces`` are the lattice vectors that bound the Wigner-Seitz cell, one of each opposite pair.
    """
    if squared(v) > 0.25:
        v = times(beyond_whole(times(v, to_cells)), vectors)
    while squared(v) > 0.25:
        gain, best = 1e-9, -1
        for k in range(len(faces)):
            own_gain = 2 * abs(dot(v, row_of(faces, k))) - squared(row_of(faces, k))
            if own_gain > gain:
                gain, best = own_gain, k
        if best < 0:
            break
        v = minus(v, scaled(row_of(faces, best), np.sign(dot(v, row_of(faces, best)))))
    return v
