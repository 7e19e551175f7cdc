"""What a back end is given and what it returns.

For two points i and j, separated by r (the nearest image):

- if both have the same group, 0 or above, r is split along and across their shared axis. Within ``axial`` and
  ``across`` they are PARALLEL, or COLLINEAR within ``merge``. The gap is the squared distance across.
- if both have the group -1, they are NEAR within ``near``, and RING within ``ring`` when the cosine between their axes
  is below ``ring_cosine``. They can be both. The gap is the squared distance.
"""

from dataclasses import astuple, dataclass

import numpy as np

from lmp_savib.core.compiling.kernels import kernel

NEAR, RING, PARALLEL, COLLINEAR = 1, 2, 4, 8


@dataclass(frozen=True)
class Rule:
    """Lengths in Å."""

    near: float = 0.0
    ring: float = 0.0
    ring_cosine: float = 0.0
    axial: float = 0.0
    across: float = 0.0
    merge: float = 0.0

    @property
    def reach(self) -> float:
        return max(self.near, self.ring, float(np.hypot(self.axial, self.across)))


@dataclass(frozen=True, eq=False)
class Edges:
    pairs: np.ndarray  # (E, 2) int32
    kinds: np.ndarray  # (E,) uint8
    gaps: np.ndarray  # (E,) Å²

    def where(self, keep: np.ndarray) -> "Edges":
        rows = np.flatnonzero(keep)
        return Edges(self.pairs.take(rows, axis=0), self.kinds[rows], self.gaps[rows])

    def sorted(self) -> "Edges":
        order = np.lexsort(self.pairs.T[::-1])
        return Edges(self.pairs[order], self.kinds[order], self.gaps[order])


@dataclass(frozen=True, eq=False)
class Problem:
    """Points in bins no thinner than the reach, ordered by bin.

    Bins are hashed into buckets, so time and memory follow the points and not the box.
    """

    fractions: np.ndarray  # (N, 3) in periods, from 0 to 1
    axes: np.ndarray  # (N, 3) unit vectors
    groups: np.ndarray  # (N,) int64
    bins: np.ndarray  # (N,) int64: (z * shape[1] + y) * shape[0] + x
    starts: np.ndarray  # (buckets + 1,) int64: the first point in each bucket; a bucket is a bin & (buckets - 1)
    shape: np.ndarray  # (3,) int64: bins along each axis
    period: np.ndarray  # (3, 3) Å
    rule: np.ndarray  # (6,) the fields of Rule

    @classmethod
    def of(
        cls, fractions: np.ndarray, period: np.ndarray, axes: np.ndarray, groups: np.ndarray, rule: Rule
    ) -> tuple["Problem", np.ndarray]:
        """The problem, and the given point behind each of its own."""
        widths = 1 / np.linalg.norm(np.linalg.inv(period), axis=0)
        shape = np.maximum(widths // rule.reach, 1).astype(np.int64)
        shape -= (shape > 4) & (shape % 2 == 0)  # odd strides spread a flat loop over all buckets
        bins = (np.minimum(np.floor(fractions * shape), shape - 1) @ np.cumprod([1.0, *shape[:2]])).astype(np.int64)
        starts, order = _bucket(bins, 4 << len(bins).bit_length())
        fractions, axes, groups, bins = (values.take(order, axis=0) for values in (fractions, axes, groups, bins))
        limits = np.array(astuple(rule), float)
        return cls(
            fractions, axes, groups.astype(np.int64), bins, starts, shape, np.ascontiguousarray(period), limits
        ), order

    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.fractions, self.axes, self.groups, self.bins, self.starts, self.shape, self.period, self.rule


@kernel
def _bucket(bins: np.ndarray, buckets: int) -> tuple[np.ndarray, np.ndarray]:
    starts, order = np.zeros(buckets + 1, np.int64), np.empty(len(bins), np.int32)
    for point in range(len(bins)):
        starts[bins[point] & (buckets - 1)] += 1
    for bucket in range(buckets):
        starts[bucket + 1] += starts[bucket]
    for point in range(len(bins) - 1, -1, -1):
        bucket = bins[point] & (buckets - 1)
        starts[bucket] -= 1
        order[starts[bucket]] = point
    return starts, order
