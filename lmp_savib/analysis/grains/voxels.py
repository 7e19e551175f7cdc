"""This module lays a grid of voxels over the box. Each rank owns a block of it, and keeps copies of a halo about that.

A voxel is named in two ways. Its three *indices* count voxels from the box's corner, and are the same on all ranks. Its
*entry* is its row in one rank's fields, which are flat arrays over that rank's block and halo.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.halo import Request, ask_owners
from lmp_savib.core.ranks import Ranks

HALO = 2  # layers of voxels about a rank's block
NONE = -1  # stands in a field for a voxel that has no grain
SMOOTHING_WEIGHTS = np.einsum("i,j,k", *[[1, 2, 1]] * 3).ravel()  # (27,) of a voxel and its neighbours
TOTAL_WEIGHT = 64  # the sum of those


@dataclass(frozen=True, eq=False)
class Tiling:
    """A tiling divides a grid into blocks, one for each of R ranks."""

    lows: np.ndarray  # (R, 3) the indices of each block's first voxel
    highs: np.ndarray  # (R, 3) the indices just past its last one

    @classmethod
    def of(cls, blocks: list[tuple[np.ndarray, np.ndarray]]) -> "Tiling":
        """Return the tiling in which each rank has the low and high corner (3,) that ``blocks`` lists for it."""
        return cls(*np.array(blocks).transpose(1, 0, 2))

    @cached_property
    def edges(self) -> list[np.ndarray]:
        """Return for each axis the sorted indices at which some block begins or ends."""
        return [np.unique([self.lows[:, axis], self.highs[:, axis]]) for axis in range(3)]

    def owners(self, indices: np.ndarray) -> np.ndarray:
        """Return (N,) the rank that owns each voxel, by its ``indices`` (N, 3) inside the box.

        The edges cut each axis into intervals, and a table has the owner of each triple of intervals. It lists only the
        intervals that hold one of the voxels, since the whole table would be large on many ranks.
        """
        starts, rows = [], []  # for each axis: where the listed intervals begin, and which of them each voxel is in
        for axis, edges in enumerate(self.edges):
            intervals = np.searchsorted(edges, indices[:, axis], "right") - 1
            is_used = np.bincount(intervals, minlength=len(edges)) > 0
            starts.append(edges[is_used])
            rows.append((np.cumsum(is_used) - 1)[intervals])
        lows, highs = (
            np.column_stack([np.searchsorted(starts[axis], corners[:, axis]) for axis in range(3)])
            for corners in (self.lows, self.highs)
        )
        table = np.zeros([len(each) for each in starts], np.int32)
        for rank in np.flatnonzero((lows < highs).all(axis=1)):
            table[tuple(map(slice, lows[rank], highs[rank]))] = rank
        return table[tuple(rows)]


class Voxels:
    """This is one rank's view of the grid.

    Attributes:
        bins: The number (3,) of voxels along each axis of the whole box.
        edges: The edge vectors (3, 3) of a voxel, in Å.
        low, high: The indices (3,) of the first voxel of this rank's block, and those just past its last one.
        tiling: The blocks of all ranks.
        corner, shape: The first indices (3,) and the size (3,) of the block together with its halo.
        count: The number V of entries in a field.
        strides: What a step along each axis (3,) adds to an entry.
        is_own, own: A field that is true in the block, and the entries at which it is.
        request: What the ranks ask of each other to fill their halos.
        halo: The entries of the halo, in the order in which their values arrive. Those beyond an open face have none.
        asked: The entries whose values this rank sends to the halos.
    """

    def __init__(self, box: Box, edge: float, subdomain: np.ndarray, ranks: Ranks) -> None:
        """Divide the box into voxels of about ``edge`` Å, and take those of the ``subdomain`` (2, 3). Collective."""
        self.box, self.ranks = box, ranks
        # The numbers are even, since the nuclei are sought at every second voxel, also across a periodic face.
        self.bins = 2 * np.maximum(np.rint(box.widths / (2 * edge)), 1).astype(np.int64)
        self.edges = box.cell / self.bins[:, None]
        self.low, self.high = np.rint(subdomain * self.bins).astype(np.int64)
        self.tiling = Tiling.of(ranks.all_gather((self.low, self.high)))
        self.corner, self.shape = self.low - HALO, self.high - self.low + 2 * HALO
        self.count = int(self.shape.prod())
        self.strides = np.array([self.shape[1] * self.shape[2], self.shape[2], 1])
        self.is_own = np.pad(np.ones(self.high - self.low, bool), HALO).ravel()
        self.own = np.flatnonzero(self.is_own)

        halo = np.flatnonzero(~self.is_own)
        indices = self.indices(halo)
        in_box = ((indices >= 0) & (indices < self.bins) | box.periodic).all(axis=1)
        halo, indices = halo[in_box], indices[in_box] % self.bins
        self.request = Request(indices, self.tiling.owners(indices), ranks)
        self.halo = halo[self.request.order]
        self.asked = self.entries(self.request.received)

    def indices(self, entries: np.ndarray) -> np.ndarray:
        """Return the indices (N, 3) of the voxels at these ``entries`` (N,). In the halo they may be beyond the box."""
        return np.column_stack(np.unravel_index(entries, self.shape)) + self.corner

    def entries(self, indices: np.ndarray) -> np.ndarray:
        """Return the entries (N,) of the voxels with these ``indices`` (N, 3), which lie in the block or its halo."""
        return (indices - self.corner) @ self.strides

    def steps(self, reach: int) -> np.ndarray:
        """Return what is added to an entry to get to each voxel within ``reach`` along all axes, itself included."""
        return (np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach) @ self.strides

    def refresh(self, field: np.ndarray) -> None:
        """Copy the owners' values into the halo of a field. Collective."""
        field[self.halo] = self.request.reply(field.take(self.asked, axis=0))

    def smoothed(self, field: np.ndarray) -> np.ndarray:
        """Return a field's sums over each voxel and its neighbours, with the ``SMOOTHING_WEIGHTS``.

        They are not valid in the outermost layer of the halo.
        """
        for stride in self.strides:
            pairs = field[stride:] + field[:-stride]
            field = np.pad(pairs[stride:] + pairs[:-stride], stride)
        return field

    def carried(self, field: np.ndarray, earlier: "Voxels") -> np.ndarray:
        """Carry a field of grains from an ``earlier`` grid over to this one, by fractions of the box. Collective.

        The halo of the result has to be refreshed. If the grids are alike, the field itself is returned.
        """
        if np.array_equal([self.tiling.lows, self.tiling.highs], [earlier.tiling.lows, earlier.tiling.highs]):
            return field
        carried = np.full(self.count, NONE, field.dtype)
        carried[self.own] = earlier.values_at(field, (self.indices(self.own) + 0.5) * earlier.bins / self.bins)
        return carried

    def values_at(self, field: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return (N,) a field's values at any ``points`` (N, 3), given in voxels from the box's corner. Collective."""
        indices = np.clip(points, 0, self.bins - 1).astype(np.int32)
        values = field.take(self.entries(indices), mode="clip")
        foreign = np.flatnonzero(((indices < self.low) | (indices >= self.high)).any(axis=1))
        owners = self.tiling.owners(indices[foreign])
        values[foreign] = ask_owners(indices[foreign], owners, lambda asked: field[self.entries(asked)], self.ranks)
        return values
