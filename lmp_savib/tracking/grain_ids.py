"""Grain ids that last while boundaries move and grains turn, grow or vanish.

Each pair of an earlier and a present grain has a cost, from the differences of their centres, lattices and sizes. The
cheapest pairs share an id, and a grain that is left over gets a new one.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.core.orientations import angles_between
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.core.thresholds import GRAIN_ANGLE
from lmp_savib.frame import Frame
from lmp_savib.frame.parts import with_grain_ids

from .drift import Markers
from .thresholds import ALL_PAIRS_GRAINS, MOST_GRAIN_COST, OTHER_LATTICE_COST


class GrainTracker:
    """A grain tracker gives the grains of a trial's frames their lasting ids.

    It compares a frame with the last one, and then with the last that was not hot, since a melt can hide a small grain.
    """

    def __init__(self) -> None:
        self.next_id = 0
        self._earlier: list[tuple[np.ndarray, Box]] = []  # the GRAINS rows and the box of those frames, latest first

    def remember(self, frame: Frame) -> None:
        """Take in a frame that has its ids already. A frame of an earlier release has just the grain 0."""
        self.next_id = max(self.next_id, frame.next_grain_id)
        if len(frame.grains):
            settled = self._earlier[-1:] if frame.hot else []
            self._earlier = [(frame.grains.copy(), Markers.of(frame).box), *settled]

    def follow(self, frame: Frame) -> Frame:
        """Return the trial's next frame with lasting ids for its grains, and remember it."""
        ids = np.full(len(frame.grains), -1)
        box = Markers.of(frame).box
        if not self._earlier:
            self.next_id = 0
        elif len(ids) == len(self._earlier[0][0]) == 1:  # a single crystal keeps its id, whatever has become of it
            ids = self._earlier[0][0]["id"]
        for old_grains, old_box in self._earlier:
            without_id = np.flatnonzero(ids < 0)
            free = old_grains[~np.isin(old_grains["id"], ids)]
            partners = _partners(free, old_box, frame.grains[without_id], box)
            ids[without_id] = np.append(free["id"], -1)[partners]
        unseen = np.flatnonzero(ids < 0)
        ids[unseen] = self.next_id + np.arange(len(unseen))
        frame = replace(with_grain_ids(frame, ids), next_grain_id=max(self.next_id + len(unseen), 1))
        self.remember(frame)
        return frame


def _partners(old: np.ndarray, old_box: Box, new: np.ndarray, box: Box) -> np.ndarray:
    """Return for each of the GRAINS rows ``new`` its row among the ``old``, or -1. The cheapest pairs go first."""
    partner = np.full(len(new), -1)
    if not (len(old) and len(new)):
        return partner
    centres = box.wrap(old_box.carry(old["centre"], box))
    if max(len(old), len(new)) <= ALL_PAIRS_GRAINS:
        i, j = np.indices((len(old), len(new))).reshape(2, -1)
    else:
        i, j = periodic_pairs(box, centres, new["centre"], MOST_GRAIN_COST * old["diameter"] / 2)
    costs = _pair_costs(old, new, i, j, centres, box)
    is_taken = np.zeros(len(old), bool)
    for pair in np.argsort(costs, kind="stable")[: np.count_nonzero(costs < MOST_GRAIN_COST)]:
        if partner[j[pair]] < 0 and not is_taken[i[pair]]:
            partner[j[pair]] = i[pair]
            is_taken[i[pair]] = True
    return partner


def _pair_costs(
    old: np.ndarray, new: np.ndarray, i: np.ndarray, j: np.ndarray, old_centres: np.ndarray, box: Box
) -> np.ndarray:
    """Return how unlike the grains ``old[i]`` and ``new[j]`` are. ``old_centres`` (N, 3) lie in the present box."""
    both = np.concatenate([old, new])
    structures = [STRUCTURES[name] for name in both["structure"]]
    angles = angles_between(structures, both["lattice_vectors"], np.column_stack([i, len(old) + j]))
    # A grain that goes on into its own image has no firm centre along that axis.
    is_firm = ~(old["periodic"][i] & new["periodic"][j])
    fractions = box.shortest(new["centre"][j] - old_centres[i]) @ box.inverse
    distances = np.linalg.norm((fractions * is_firm) @ box.cell, axis=1)
    radii = np.maximum(old["diameter"][i], new["diameter"][j]) / 2
    growth = abs(np.log2(old["diameter"][i] / new["diameter"][j]))
    return np.fmin(angles / GRAIN_ANGLE, OTHER_LATTICE_COST) + distances / radii + growth
