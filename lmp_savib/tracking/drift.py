"""How far the crystal has moved between two frames, from the defects that stay in place in it.

The lattice shows a shift only up to a lattice vector, so a jump of many cells must be read from the defects. The
immobile ones serve as *markers*. Some markers of one frame each propose every shift that would put them on a marker of
their size in the other frame. The most proposed shifts are then tested on all the markers.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.neighbours import images, pairs_within
from lmp_savib.frame import Frame

from .thresholds import (
    BEATS_GUESSED_SHIFT,
    LEAST_MARKER_SHARE,
    LEAST_MARKER_VOTES,
    MAJORITY_SHARE,
    MARKER_SIZE_WEIGHT,
    QUICK_VOTE_STRIDE,
    SAME_CLUSTER_SIZE,
    SAME_MARKER_PLACE,
    SHIFTS_TRIED,
    TYPICAL_LATTICE_PARAMETER,
    VOTING_MARKERS,
)

_BIN_STRIDES = [1 << 40, 1 << 20, 1]  # these pack the three indices of a bin into one integer


@dataclass(frozen=True, eq=False)
class Markers:
    """A frame's markers are its vacancies, voids and larger clusters. Single interstitials are too mobile."""

    box: Box
    a: float  # the lattice parameter, Å
    clusters: np.ndarray  # all of the frame's CLUSTERS rows, markers or not

    @classmethod
    def of(cls, frame: Frame) -> "Markers":
        """Return the markers of a frame. One that lacks a box or a lattice is taken to be open on all sides."""
        if not np.isfinite(frame.cell.sum() + frame.origin.sum() + frame.a):  # a Frame that a user has put together
            return cls(Box(np.eye(3), periodic=(False, False, False)), TYPICAL_LATTICE_PARAMETER, frame.clusters)
        return cls(Box(frame.cell, frame.origin, tuple(frame.periodic.tolist())), frame.a, frame.clusters)

    @cached_property
    def _rows(self) -> np.ndarray:
        """The rows (N,) of ``clusters`` that are markers."""
        return np.flatnonzero((self.clusters["size"] < 0) | (self.clusters["size"] > 1))

    @cached_property
    def points(self) -> np.ndarray:
        """The markers' centres (N, 3) in Å."""
        return self.clusters["centre"][self._rows].astype(float)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The markers' net defects (N,), which are negative for vacancies."""
        return self.clusters["size"][self._rows]

    @cached_property
    def _images(self) -> tuple[np.ndarray, np.ndarray]:
        """The centres with their periodic images near the box (M, 3), and the marker (M,) that each stands for."""
        return images(self.box, self.points, SAME_MARKER_PLACE * self.a)

    def carry(self, points: np.ndarray, to: "Markers", shift: np.ndarray) -> np.ndarray:
        """Return where ``points`` (N, 3) of this frame lie in the box of another, in Å.

        They follow the box's strain and any flip of it, and are then moved by ``shift`` (3,).
        """
        return to.box.wrap(self.box.carry(points, to.box) + shift)

    def found_in(self, other: "Markers", shift: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return for each marker in ``rows`` whether ``other`` has one of its size where ``shift`` (3,) takes it."""
        points = self.carry(self.points[rows], other, shift)
        sizes = self.sizes[rows]
        image_points, image_markers = other._images
        i, j = pairs_within(points, image_points, SAME_MARKER_PLACE * other.a)
        found = np.zeros(len(points), bool)
        found[i[are_same_size(sizes[i], other.sizes[image_markers[j]])]] = True
        return found

    def shift_to(self, other: "Markers", guess: np.ndarray) -> tuple[np.ndarray, bool]:
        """Return how far the crystal has moved up to ``other``, (3,) in Å, and whether enough markers say so.

        Unless another shift clearly beats it, the result is the very array ``guess``, which ``is`` can test.
        """
        fewer_markers = min(len(self.points), len(other.points))
        if not fewer_markers:
            return guess, False
        voters = np.linspace(0, len(self.points) - 1, min(VOTING_MARKERS, len(self.points))).astype(int)
        # Mostly the guess is right, or the shift is so plain that a few voters find it.
        for shift in itertools.chain([guess], self._proposed_shifts(other, voters[::QUICK_VOTE_STRIDE], 1)):
            agreeing = self.found_in(other, shift, voters).sum()
            if agreeing > MAJORITY_SHARE * len(voters) and (shift is guess or agreeing >= LEAST_MARKER_VOTES):
                return shift, agreeing >= LEAST_MARKER_VOTES
        shifts = [guess, *self._proposed_shifts(other, voters, SHIFTS_TRIED)]
        votes = [self.found_in(other, shift).sum() for shift in shifts]
        best = int(np.argmax(votes))
        if votes[best] <= BEATS_GUESSED_SHIFT * votes[0] or votes[best] < LEAST_MARKER_SHARE * fewer_markers:
            best = 0
        return shifts[best], votes[best] >= max(LEAST_MARKER_VOTES, LEAST_MARKER_SHARE * fewer_markers)

    def _proposed_shifts(self, other: "Markers", voters: np.ndarray, count: int) -> Iterator[np.ndarray]:
        """Yield up to ``count`` shifts (3,) in Å that most of the markers ``voters`` propose, the best first.

        The proposals are counted in cubic bins, and a larger cluster's vote breaks ties.
        """
        i, j = np.nonzero(are_same_size(self.sizes[voters, None], other.sizes))
        shifts = other.box.shortest(other.points[j] - self.carry(self.points[voters], other, np.zeros(3))[i])
        bin_keys = np.floor(shifts / (SAME_MARKER_PLACE * other.a)).astype("i8") @ _BIN_STRIDES
        bins = np.unique(bin_keys, return_inverse=True)[1]
        votes = np.bincount(bins, 1 + MARKER_SIZE_WEIGHT * np.log(abs(other.sizes[j])))
        for _ in range(min(count, len(votes))):
            best = votes.argmax()
            votes[best] = 0
            yield shifts[bins == best].mean(axis=0)


def are_same_size(sizes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return whether clusters of the signed ``sizes`` may be the same as those of the sizes ``others``."""
    return abs(sizes - others) <= SAME_CLUSTER_SIZE * abs(sizes)
