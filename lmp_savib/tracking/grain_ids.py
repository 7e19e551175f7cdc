"""Grain ids that last while boundaries move and grains turn, grow or vanish."""

from dataclasses import replace

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.core.orientations import GRAIN_ANGLE, angles_between
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.frame import Frame
from lmp_savib.frame.parts import with_grain_ids

from .drift import Landmarks

# Two grains cost 1 for each radius between their centres, each GRAIN_ANGLE between their lattices, and each
# factor of 8 between their sizes. A large turn or a change of structure counts as this much.
OTHER_LATTICE = 1.5
DEAREST = 2.5  # that can still be one grain
ALL_PAIRS = 64  # grains, up to which any two are compared, however far the crystal has drifted


class GrainTracker:
    """Compares a frame with the last, and with the last that was not hot, since a melt can hide a small grain."""

    def __init__(self) -> None:
        self.next_id = 0
        self._earlier: list[tuple[np.ndarray, Box]] = []

    def remember(self, frame: Frame) -> None:
        """Take in a frame that has its ids already. One of an earlier release has just the grain 0."""
        self.next_id = max(self.next_id, frame.next_grain_id)
        if len(frame.grains):
            settled = self._earlier[-1:] if frame.hot else []
            self._earlier = [(frame.grains.copy(), Landmarks.of(frame).box), *settled]

    def follow(self, frame: Frame) -> Frame:
        ids, box = np.full(len(frame.grains), -1), Landmarks.of(frame).box
        if not self._earlier:
            self.next_id = 0
        elif len(ids) == len(self._earlier[0][0]) == 1:  # a single crystal, whatever has become of it
            ids = self._earlier[0][0]["id"]
        for grains, then in self._earlier:
            rest, free = np.flatnonzero(ids < 0), grains[~np.isin(grains["id"], ids)]
            ids[rest] = np.append(free["id"], -1)[_partners(free, then, frame.grains[rest], box)]
        unseen = np.flatnonzero(ids < 0)
        ids[unseen] = self.next_id + np.arange(len(unseen))
        frame = replace(with_grain_ids(frame, ids), next_grain_id=max(self.next_id + len(unseen), 1))
        self.remember(frame)
        return frame


def _partners(old: np.ndarray, then: Box, new: np.ndarray, box: Box) -> np.ndarray:
    """For each new grain the row of the old one that it is, or -1. The cheapest pairs are taken first."""
    partner = np.full(len(new), -1)
    if not (len(old) and len(new)):
        return partner
    centres = box.wrap(then.carry(old["centre"], box))
    if max(len(old), len(new)) <= ALL_PAIRS:
        i, j = np.indices((len(old), len(new))).reshape(2, -1)
    else:
        i, j = periodic_pairs(box, centres, new["centre"], DEAREST * old["diameter"] / 2)
    both = np.concatenate([old, new])
    structures = [STRUCTURES[name] for name in both["structure"]]
    angles = angles_between(structures, both["lattice_vectors"], np.column_stack([i, len(old) + j]))
    # A grain that goes on into its own image has no firm centre along that axis.
    ways = (
        box.shortest(new["centre"][j] - centres[i])
        @ box.inverse
        * ~(old["periodic"][i] & new["periodic"][j])
        @ box.cell
    )
    radii = np.maximum(old["diameter"][i], new["diameter"][j]) / 2
    costs = np.fmin(angles / GRAIN_ANGLE, OTHER_LATTICE) + np.linalg.norm(ways, axis=1) / radii
    costs += abs(np.log2(old["diameter"][i] / new["diameter"][j]))
    is_taken = np.zeros(len(old), bool)
    for pair in np.argsort(costs, kind="stable")[: np.count_nonzero(costs < DEAREST)]:
        if partner[j[pair]] < 0 and not is_taken[i[pair]]:
            partner[j[pair]], is_taken[i[pair]] = i[pair], True
    return partner
