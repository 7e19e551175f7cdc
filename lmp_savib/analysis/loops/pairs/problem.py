"""Defines what a back end of the pair kernel is given, and what it returns.

Each point has an axis and a group. For two points whose nearest images are separated by r, the rule is:

- If both have the same group, 0 or above, r is split along and across their shared axis. Within ``axial`` and
  ``across`` they are PARALLEL, or COLLINEAR within ``merge``. The gap is the squared distance across.
- If both have the group -1, they are NEAR within ``near``, and RING within ``ring`` when the cosine between their axes
  is below ``ring_cosine``. They can be both. The gap is the squared distance.
"""

from dataclasses import astuple, dataclass

import numpy as np

from lmp_savib.core.compiling.kernels import kernel

NEAR, RING, PARALLEL, COLLINEAR = 1, 2, 4, 8  # the kinds of edge, as bit flags
EDGES_A_POINT = 8  # a back end's first guess at the room that the edges need


@dataclass(frozen=True)
class Rule:
    """A rule holds the upper limit of each kind of edge. Lengths are in Å, and a limit of 0 allows no edge."""

    near: float = 0.0  # the distance of a NEAR edge
    ring: float = 0.0  # the distance of a RING edge
    ring_cosine: float = 0.0  # the cosine between the axes at its two ends
    axial: float = 0.0  # the distance along the axis of a PARALLEL or COLLINEAR edge
    across: float = 0.0  # the distance across the axis of a PARALLEL edge
    merge: float = 0.0  # the distance across the axis of a COLLINEAR edge

    @property
    def reach(self) -> float:
        """The length in Å of the longest edge that the rule allows."""
        return max(self.near, self.ring, float(np.hypot(self.axial, self.across)))


@dataclass(frozen=True, eq=False)
class Edges:
    """The edges are E pairs of points that meet a rule, each listed once."""

    pairs: np.ndarray  # (E, 2) int32: the two points
    kinds: np.ndarray  # (E,) uint8: the flags NEAR, RING, PARALLEL and COLLINEAR
    gaps: np.ndarray  # (E,) Å²: the squared distance; across the axis for PARALLEL and COLLINEAR edges

    def where(self, keep: np.ndarray) -> "Edges":
        """Return the edges for which ``keep`` (E,) is true."""
        rows = np.flatnonzero(keep)
        return Edges(self.pairs.take(rows, axis=0), self.kinds[rows], self.gaps[rows])

    def sorted(self) -> "Edges":
        """Return the edges in the order of their first points, and then of their second."""
        order = np.lexsort(self.pairs.T[::-1])
        return Edges(self.pairs[order], self.kinds[order], self.gaps[order])


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem holds N points and a rule, arranged for a quick search.

    The points lie in bins no thinner than the rule's reach. Bins are hashed into buckets, so time and memory follow the
    points and not the box. The points are ordered by bucket.
    """

    fractions: np.ndarray  # (N, 3) in periods, from 0 to 1
    axes: np.ndarray  # (N, 3) unit vectors
    groups: np.ndarray  # (N,) int64: only points of one group are paired
    bins: np.ndarray  # (N,) int64: each point's bin, as (z * shape[1] + y) * shape[0] + x
    starts: np.ndarray  # (buckets + 1,) int64: the first point in each bucket; a bucket is a bin & (buckets - 1)
    shape: np.ndarray  # (3,) int64: bins along each axis
    period: np.ndarray  # (3, 3) Å: the vectors of the periodic cell
    rule: np.ndarray  # (6,) the fields of Rule

    @classmethod
    def of(
        cls, fractions: np.ndarray, period: np.ndarray, axes: np.ndarray, groups: np.ndarray, rule: Rule
    ) -> tuple["Problem", np.ndarray]:
        """Sort points into buckets. Return the problem, and (N,) the given point that each of its own points is."""
        widths = 1 / np.linalg.norm(np.linalg.inv(period), axis=0)
        shape = np.maximum(widths // rule.reach, 1).astype(np.int64)
        shape -= (shape > 4) & (shape % 2 == 0)  # odd strides spread a flat loop over all buckets
        along_axes = np.minimum(np.floor(fractions * shape), shape - 1)
        bins = (along_axes @ np.cumprod([1.0, *shape[:2]])).astype(np.int64)
        bucket_count = 4 << len(bins).bit_length()  # a power of two, with four to eight for each point
        starts, order = _bucket(bins, bucket_count)
        fractions, axes, groups, bins = (values.take(order, axis=0) for values in (fractions, axes, groups, bins))
        limits = np.array(astuple(rule), float)
        period = np.ascontiguousarray(period)
        return cls(fractions, axes, groups.astype(np.int64), bins, starts, shape, period, limits), order

    def arrays(self) -> tuple[np.ndarray, ...]:
        """Return the fields in the order in which the kernels take them."""
        return self.fractions, self.axes, self.groups, self.bins, self.starts, self.shape, self.period, self.rule


@kernel
def _bucket(bins: np.ndarray, buckets: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort points into a number of ``buckets``, a power of two, by their ``bins`` (N,).

    Return (buckets + 1,) where each bucket starts, and (N,) the points in their new order.
    """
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
