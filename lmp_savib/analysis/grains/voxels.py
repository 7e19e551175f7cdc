"""A grid of voxels over the box. Each rank owns a block of it, and keeps copies of a halo about that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.halo import Request, ask_owners
from lmp_savib.core.ranks import Ranks

HALO = 2  # voxels


@dataclass(frozen=True, eq=False)
class Tiling:
    """The blocks of all ranks."""

    lows: np.ndarray  # (ranks, 3) first voxels
    highs: np.ndarray  # (ranks, 3) and those past the last

    @cached_property
    def edges(self) -> list[np.ndarray]:
        return [np.unique([self.lows[:, axis], self.highs[:, axis]]) for axis in range(3)]

    def owners(self, places: np.ndarray) -> np.ndarray:
        """Return the rank of each voxel (N, 3) inside the box. Only the blocks that reach them are looked at."""
        layers, rows = [], []
        for axis, edges in enumerate(self.edges):
            between = np.searchsorted(edges, places[:, axis], "right") - 1
            is_used = np.bincount(between, minlength=len(edges)) > 0
            layers.append(edges[is_used])
            rows.append((np.cumsum(is_used) - 1)[between])
        lows, highs = (
            np.column_stack([np.searchsorted(layers[axis], corners[:, axis]) for axis in range(3)])
            for corners in (self.lows, self.highs)
        )
        table = np.zeros([len(each) for each in layers], np.int32)
        for rank in np.flatnonzero((lows < highs).all(axis=1)):
            table[tuple(map(slice, lows[rank], highs[rank]))] = rank
        return table[tuple(rows)]


class Voxels:
    """Made collectively. A field is a flat array, with an entry for each voxel of this rank's block and halo."""

    def __init__(self, box: Box, edge: float, subdomain: np.ndarray, ranks: Ranks) -> None:
        """``edge`` is about that of a voxel, in Å."""
        self.box, self.ranks = box, ranks
        self.bins = 2 * np.maximum(np.rint(box.widths / (2 * edge)), 1).astype(np.int64)  # even, for the probes
        self.edges = box.cell / self.bins[:, None]
        self.low, self.high = np.rint(subdomain * self.bins).astype(np.int64)
        self.tiling = Tiling(*np.array(ranks.all_gather((self.low, self.high))).transpose(1, 0, 2))
        self.corner, self.shape = self.low - HALO, self.high - self.low + 2 * HALO
        self.count = int(self.shape.prod())
        self.strides = np.array([self.shape[1] * self.shape[2], self.shape[2], 1])
        self.is_own = np.pad(np.ones(self.high - self.low, bool), HALO).ravel()
        self.own = np.flatnonzero(self.is_own)

        halo = np.flatnonzero(~self.is_own)
        places = self.places(halo)
        in_box = ((places >= 0) & (places < self.bins) | box.periodic).all(axis=1)
        halo, places = halo[in_box], places[in_box] % self.bins
        self.request = Request(places, self.tiling.owners(places), ranks)
        self.halo = halo[self.request.order]  # the halo's entries, as their values arrive
        self.asked = (self.request.received - self.corner) @ self.strides  # the entries that lie in others' halos

    def places(self, voxels: np.ndarray) -> np.ndarray:
        """(N, 3) where entries of a field lie on the whole grid. In the halo that may be beyond the box."""
        return np.column_stack(np.unravel_index(voxels, self.shape)) + self.corner

    def steps(self, reach: int) -> np.ndarray:
        """What each step to a voxel up to ``reach`` away adds to an entry's number."""
        return (np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach) @ self.strides

    def refresh(self, field: np.ndarray) -> None:
        """Collective. Copy the owners' values into the halo."""
        field[self.halo] = self.request.reply(field.take(self.asked, axis=0))

    def smoothed(self, field: np.ndarray) -> np.ndarray:
        """Summed over each voxel and its neighbours, with weights of 1, 2, 1 along each axis."""
        for stride in self.strides:
            pairs = field[stride:] + field[:-stride]
            field = np.pad(pairs[stride:] + pairs[:-stride], stride)
        return field

    def carried(self, field: np.ndarray, earlier: "Voxels") -> np.ndarray:
        """Collective. Return a field of an earlier frame on this grid, by fractions of the box."""
        if np.array_equal([self.tiling.lows, self.tiling.highs], [earlier.tiling.lows, earlier.tiling.highs]):
            return field
        carried = np.full(self.count, -1, field.dtype)
        carried[self.own] = earlier.values_at(field, (self.places(self.own) + 0.5) * earlier.bins / self.bins)
        return carried

    def values_at(self, field: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Collective. Return a field's values at some ``places`` (N, 3), in voxels from the box's corner."""
        places = np.clip(places, 0, self.bins - 1).astype(np.int32)
        values = field.take((places - self.corner) @ self.strides, mode="clip")
        foreign = np.flatnonzero(((places < self.low) | (places >= self.high)).any(axis=1))

        def own_values(asked: np.ndarray) -> np.ndarray:
            return field[(asked - self.corner) @ self.strides]

        values[foreign] = ask_owners(places[foreign], self.tiling.owners(places[foreign]), own_values, self.ranks)
        return values
