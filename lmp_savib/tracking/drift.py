"""Where the crystal has gone between two frames, from the defects that stay put in it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.neighbours import images, pairs_within
from lmp_savib.frame import Frame

SAME_PLACE = 0.6  # in a: under the distance between neighbouring sites in all structures
TYPICAL_A = 3.0  # Å
SAME_SIZE = 0.15  # share by which a cluster's size may differ
VOTERS = 32  # each proposes every shift that would put it on a landmark of the other frame
QUICK_VOTE = 7  # every so many of them are asked first
PROPOSALS_TRIED = 6
# A shift needs this many landmarks and this share of them. Chance gives about the concentration of vacancies.
FEWEST_VOTES = 3
SMALLEST_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Landmarks:
    """A frame's box, and its vacancy clusters and larger interstitial clusters. Single interstitials are too mobile."""

    box: Box
    a: float
    clusters: np.ndarray

    @classmethod
    def of(cls, frame: Frame) -> "Landmarks":
        if not np.isfinite(frame.cell.sum() + frame.origin.sum() + frame.a):  # a Frame that a user has put together
            return cls(Box(np.eye(3), periodic=(False, False, False)), TYPICAL_A, frame.clusters)
        return cls(Box(frame.cell, frame.origin, tuple(frame.periodic.tolist())), frame.a, frame.clusters)

    @cached_property
    def _rows(self) -> np.ndarray:
        return np.flatnonzero((self.clusters["size"] < 0) | (self.clusters["size"] > 1))

    @cached_property
    def points(self) -> np.ndarray:
        return self.clusters["centre"][self._rows].astype(float)

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.clusters["size"][self._rows]

    @cached_property
    def _images(self) -> tuple[np.ndarray, np.ndarray]:
        return images(self.box, self.points, SAME_PLACE * self.a)

    def carry(self, points: np.ndarray, to: "Landmarks", shift: np.ndarray) -> np.ndarray:
        """Points of this frame in another one, through the box's strain, a flip of it, and ``shift``."""
        return to.box.wrap(self.box.carry(points, to.box) + shift)

    def found_in(self, other: "Landmarks", shift: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """For each landmark, or those in ``rows``, whether the other frame has one of its size in its place."""
        points, sizes = self.carry(self.points[rows], other, shift), self.sizes[rows]
        copies, copied = other._images
        i, j = pairs_within(points, copies, SAME_PLACE * other.a)
        found = np.zeros(len(points), bool)
        found[i[_alike(sizes[i], other.sizes[copied[j]])]] = True
        return found

    def shift_to(self, other: "Landmarks", guess: np.ndarray) -> tuple[np.ndarray, bool]:
        """How far the crystal has moved, and whether enough landmarks say so. ``guess`` stands unless it is beaten."""
        fewer = min(len(self.points), len(other.points))
        if not fewer:
            return guess, False
        voters = np.linspace(0, len(self.points) - 1, min(VOTERS, len(self.points))).astype(int)
        # Mostly the guess is right, or the shift is so plain that a few voters find it.
        for shift in itertools.chain([guess], self._proposals(other, voters[::QUICK_VOTE], 1)):
            agreeing = self.found_in(other, shift, voters).sum()
            if 2 * agreeing > len(voters) and (shift is guess or agreeing >= FEWEST_VOTES):
                return shift, agreeing >= FEWEST_VOTES
        shifts = [guess, *self._proposals(other, voters, PROPOSALS_TRIED)]
        votes = [self.found_in(other, shift).sum() for shift in shifts]
        best = int(np.argmax(votes))
        if votes[best] <= 2 * votes[0] or votes[best] < SMALLEST_SHARE * fewer:
            best = 0
        return shifts[best], votes[best] >= max(FEWEST_VOTES, SMALLEST_SHARE * fewer)

    def _proposals(self, other: "Landmarks", voters: np.ndarray, count: int) -> Iterator[np.ndarray]:
        """The shifts that most voters propose; a larger cluster's vote breaks ties."""
        i, j = np.nonzero(_alike(self.sizes[voters, None], other.sizes))
        shifts = other.box.shortest(other.points[j] - self.carry(self.points[voters], other, np.zeros(3))[i])
        cells = np.floor(shifts / (SAME_PLACE * other.a)).astype("i8") @ [1 << 40, 1 << 20, 1]
        cell = np.unique(cells, return_inverse=True)[1]
        votes = np.bincount(cell, 1 + 0.01 * np.log(abs(other.sizes[j])))
        for _ in range(min(count, len(votes))):
            best = votes.argmax()
            votes[best] = 0
            yield shifts[cell == best].mean(axis=0)


def _alike(sizes: np.ndarray, others: np.ndarray) -> np.ndarray:
    return abs(sizes - others) <= SAME_SIZE * abs(sizes)
