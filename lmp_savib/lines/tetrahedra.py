"""The six tetrahedra of a cube of the mesh, and the twelve triangles that it does not share with a later cube.

Corner n of a cube lies one step along axis k if bit k of n is set. A tetrahedron is a path from corner 0 to corner 7.
"""

import itertools

import numpy as np

CORNERS = np.array([[n & 1, n >> 1 & 1, n >> 2] for n in range(8)])
_PATHS = np.array([[0, 1 << i, 1 << i | 1 << j, 7] for i, j, _ in itertools.permutations(range(3))])
# Each is corner 0 and two more. An edge always runs away from corner 0, so all cubes round it alike.
TRIANGLES = np.array([(b, c) for b in range(1, 8) for c in range(b + 1, 8) if b & c == b])
CENTRES = CORNERS[_PATHS].mean(axis=1)


def _sides() -> np.ndarray:
    """(12, 2, 4) the cube's offset and the tetrahedron behind each triangle, and before it."""
    sides = np.zeros((len(TRIANGLES), 2, 4), np.int64)
    for triangle, (b, c) in enumerate(CORNERS[TRIANGLES]):
        for offset, (number, path) in itertools.product(-CORNERS, enumerate(CORNERS[_PATHS])):
            if all((path + offset == corner).all(axis=1).any() for corner in (0, b, c)):
                sides[triangle, int((CENTRES[number] + offset) @ np.cross(b, c) > 0)] = *offset, number
    return sides


SIDES = _sides()
