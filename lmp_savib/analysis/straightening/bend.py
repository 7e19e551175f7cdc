"""This module defines a crystal's bend, which moves points between the real crystal and the straight one.

The displacement u is known at the nodes of a coarse grid, and is interpolated between them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .inverse import deformations_at, real_points
from .kernels import flattened, straighten_points
from .nodes import Nodes


@dataclass(frozen=True, eq=False)
class Bend:
    """A bend is the long waves of a crystal's displacement. A real point x lies at x - u(x) in the straight crystal."""

    nodes: Nodes
    u: np.ndarray  # (X, Y, Z, 3) Å: the displacement at each node

    @cached_property
    def table(self) -> np.ndarray:
        """The displacement (X + 1, Y + 1, Z + 1, 4) in Å, laid out as the kernels read it."""
        return self.nodes.padded(self.u)

    def straightened(self, points: np.ndarray) -> np.ndarray:
        """Return where ``points`` (N, 3) of the real crystal lie in the straight one, in Å."""
        straight = np.empty((len(points), 3))  # numpy asks for large pages, and a kernel would not
        straighten_points(flattened(points), self.nodes.layout, self.table, straight)
        return straight

    def real(self, points: np.ndarray) -> np.ndarray:
        """Return where ``points`` (N, 3) of the straight crystal lie in the real one, in Å."""
        return real_points(flattened(points), self.nodes.layout, self.table)

    def deformations(self, points: np.ndarray) -> np.ndarray:
        """Return (N, 3, 3) a matrix F at each real point (N, 3), in Å. A straight vector v is ``v @ F`` there."""
        return deformations_at(flattened(points), self.nodes.layout, self.table)


# A bend that moves nothing, for kernels that must be given one
NO_BEND = Bend(Nodes(np.zeros(3), np.eye(3), (1, 1, 1), (True, True, True)), np.zeros((1, 1, 1, 3)))
