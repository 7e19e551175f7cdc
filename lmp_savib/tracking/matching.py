"""Which loop of one frame is which loop of another, once both are in the same box."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.neighbours import Pairs, images, pairs_within, periodic_pairs

from .drift import SAME_SIZE

# A loop leaves its glide cylinder only by gaining or losing defects on one side: by this much of its radius, plus a.
CLIMB = 0.5
TOUCH = 2.0  # in a: the gap between two rims up to which the loops count as being in one place
SIMILAR_SIZE = 0.6  # smaller over larger, for a loop that has only glided
PARALLEL = 0.99  # cosine; far below the angle between two Burgers vectors, far above what strain does
GLIDE_COST = 0.1  # of a distance along the Burgers vector, against the same distance across it
TURN_COST = 2.0  # of a new Burgers vector, in the units of _cost


@dataclass(frozen=True, eq=False)
class Discs:
    """Loops as geometry."""

    centres: np.ndarray  # (N, 3), Å, inside the box
    axes: np.ndarray  # (N, 3) unit Burgers vectors, of either sign
    radii: np.ndarray  # (N,), Å
    sizes: np.ndarray  # (N,), negative for vacancy loops

    @classmethod
    def of(cls, loops: np.ndarray, centres: np.ndarray) -> "Discs":
        lengths = np.linalg.norm(loops["burgers"], axis=1, keepdims=True)
        radii = np.fmax(np.fmax(loops["diameter"], loops["content_diameter"]), 0) / 2
        sizes = np.maximum(loops["size"], 1) * np.where(loops["kind"] == "vacancy", -1, 1)
        return cls(centres, np.nan_to_num(loops["burgers"] / np.maximum(lengths, 1e-9)), radii, sizes)

    def __getitem__(self, rows: np.ndarray) -> "Discs":
        return Discs(self.centres[rows], self.axes[rows], self.radii[rows], self.sizes[rows])

    def __len__(self) -> int:
        return len(self.sizes)


def match(box: Box, a: float, old: Discs, new: Discs, *, glide_only: bool = False) -> np.ndarray:
    """For each new loop the row of the old one that it is, or -1."""
    partner = np.full(len(new), -1)
    i, j = pairs_within(old.centres, new.centres, a)  # most loops are where they were, and need no search
    same = steady(a, old[i], new[j], new.centres[j] - old.centres[i])
    same &= (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)
    partner[j[same]] = i[same]
    old_rest, new_rest = np.flatnonzero(~_taken(partner, len(old))), np.flatnonzero(partner < 0)
    if len(old_rest) and len(new_rest):
        partner[new_rest] = np.append(old_rest, -1)[_search(box, a, old[old_rest], new[new_rest], glide_only)]
    return partner


def steady(a: float, old: Discs, new: Discs, separation: np.ndarray) -> np.ndarray:
    """Whether each pair has one size, Burgers vector and axis: too much to agree by chance."""
    alike = abs(new.sizes - old.sizes) <= SAME_SIZE * abs(old.sizes)
    return alike & (abs((old.axes * new.axes).sum(axis=1)) > PARALLEL) & (_across(separation, old.axes) < a)


def _search(box: Box, a: float, old: Discs, new: Discs, glide_only: bool) -> np.ndarray:
    partner = np.full(len(new), -1)
    i, j = _touching(box, a, old, new)
    separation = box.shortest(new.centres[j] - old.centres[i])
    cost, glided = _cost(a, old[i], new[j], separation)
    _assign(partner, i[glided], j[glided], cost[glided])

    old_rest, new_rest = np.flatnonzero(~_taken(partner, len(old))), np.flatnonzero(partner < 0)
    if len(old_rest) and len(new_rest):
        (far_i, far_j), separation = _along_axes(box, old[old_rest], new[new_rest], CLIMB * old.radii[old_rest] + a)
        far_i, far_j = old_rest[far_i], new_rest[far_j]
        far_cost, glided = _cost(a, old[far_i], new[far_j], separation)
        _assign(partner, far_i[glided], far_j[glided], far_cost[glided])

    if not glide_only:  # what a cascade or a reaction has reshaped
        free = ~_taken(partner, len(old))[i] & (partner[j] < 0)
        _assign(partner, i[free], j[free], cost[free])
    return partner


def absorbers(box: Box, a: float, lost: Discs, hosts: Discs, gains: np.ndarray) -> np.ndarray:
    """For each lost loop, the row of a loop within its reach or glide that has gained half its size or more, or -1.

    With time reversed, this finds the loop that a new one has split from.
    """
    host = np.full(len(lost), -1)
    rows = np.flatnonzero(gains >= abs(lost.sizes).min(initial=np.iinfo("i4").max) / 2)
    if not len(rows):
        return host
    hosts, gains = hosts[rows], gains[rows]
    near = _touching(box, a, lost, hosts)
    (far_i, far_j), separation = _along_axes(box, lost, hosts, lost.radii + hosts.radii.max() + a)
    hit = _across(separation, lost.axes[far_i]) < lost.radii[far_i] + hosts.radii[far_j] + a
    i, j = np.r_[near[0], far_i[hit]], np.r_[near[1], far_j[hit]]
    distance = np.linalg.norm(
        np.r_[box.shortest(hosts.centres[near[1]] - lost.centres[near[0]]), separation[hit]], axis=1
    )
    fits = np.flatnonzero((lost.sizes[i] * hosts.sizes[j] > 0) & (gains[j] >= abs(lost.sizes[i]) / 2))
    fits = fits[np.argsort(distance[fits])]
    nearest = fits[np.unique(i[fits], return_index=True)[1]]
    host[i[nearest]] = rows[j[nearest]]
    return host


def _touching(box: Box, a: float, old: Discs, new: Discs) -> Pairs:
    """Pairs of one kind whose rims are close. The larger of the two does the search."""
    i, j = periodic_pairs(box, old.centres, new.centres, 2 * old.radii + TOUCH * a)
    back_j, back_i = periodic_pairs(box, new.centres, old.centres, 2 * new.radii + TOUCH * a)
    forth, back = old.radii[i] >= new.radii[j], new.radii[back_j] > old.radii[back_i]
    i, j = np.r_[i[forth], back_i[back]], np.r_[j[forth], back_j[back]]
    distance = np.linalg.norm(box.shortest(new.centres[j] - old.centres[i]), axis=1)
    keep = (distance < old.radii[i] + new.radii[j] + TOUCH * a) & (old.sizes[i] * new.sizes[j] > 0)
    return i[keep], j[keep]


def _along_axes(box: Box, gliders: Discs, others: Discs, reach: np.ndarray) -> tuple[Pairs, np.ndarray]:
    """Pairs whose second loop, or an image of it, is within ``reach`` of the first one's axis; and the separations."""
    copies, rows = images(box, others.centres)
    found_i, found_j = [np.zeros(0, int)], [np.zeros(0, int)]
    left = np.linalg.norm(gliders.axes, axis=1) > 0
    while left.any():  # once for each of the crystal's few Burgers directions
        axis = gliders.axes[left.argmax()]
        group = np.flatnonzero(left & (abs(gliders.axes @ axis) > PARALLEL))
        left[group] = False
        flatten = np.eye(3) - np.outer(axis, axis)
        i, j = pairs_within(gliders.centres[group] @ flatten, copies @ flatten, reach[group])
        found_i.append(group[i])
        found_j.append(j)
    i, j = np.concatenate(found_i), np.concatenate(found_j)
    return (i, rows[j]), copies[j] - gliders.centres[i]


def _across(separation: np.ndarray, axes: np.ndarray) -> np.ndarray:
    return np.linalg.norm(separation - (separation * axes).sum(axis=1, keepdims=True) * axes, axis=1)


def _cost(a: float, old: Discs, new: Discs, separation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How unlike each pair is, and whether glide alone explains it."""
    across = _across(separation, old.axes) / (CLIMB * old.radii + a)
    along = abs((separation * old.axes).sum(axis=1)) / (CLIMB * old.radii + a)
    parallel = abs((old.axes * new.axes).sum(axis=1)) > PARALLEL
    growth = abs(np.log(abs(new.sizes / old.sizes))) / -np.log(SIMILAR_SIZE)
    cost = np.minimum(across, 1) + GLIDE_COST * np.log1p(along + across) + 3 * growth + TURN_COST * ~parallel
    return cost, parallel & (across < 1) & (growth <= 1) & (old.sizes * new.sizes > 0)


def _taken(partner: np.ndarray, length: int) -> np.ndarray:
    taken = np.zeros(length, bool)
    taken[partner[partner >= 0]] = True
    return taken


def _assign(partner: np.ndarray, i: np.ndarray, j: np.ndarray, cost: np.ndarray) -> None:
    """The cheapest set of these pairs in which no loop is used twice."""
    if len(np.unique(i)) == len(np.unique(j)) == len(i):
        partner[j] = i
        return
    from scipy.sparse import csgraph, csr_array  # slow to import, and most frames have no rival pairs

    (old, rows), (new, columns) = (np.unique(each, return_inverse=True) for each in (i, j))
    order = np.argsort(cost, kind="stable")
    once = order[np.unique((rows * len(new) + columns)[order], return_index=True)[1]]  # images repeat a pair
    # Each old loop may also stay alone, for a little more than the dearest pair.
    alone = np.arange(len(old))
    places = np.append(rows[once], alone), np.append(columns[once], len(new) + alone)
    costs = np.append(cost[once], np.full(len(old), cost.max() + 1)) + 1  # a zero would be no pair
    rows, columns = csgraph.min_weight_full_bipartite_matching(csr_array((costs, np.array(places, np.int32))))
    partner[new[columns[columns < len(new)]]] = old[rows[columns < len(new)]]
