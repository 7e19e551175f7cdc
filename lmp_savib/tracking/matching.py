"""Which loop of one frame is which loop of another, once both are in the same box.

A loop glides easily along its Burgers vector, but hardly moves across it. So it is looked for first where it was, then
along its *glide cylinder*, and last among the loops that touch its old place, whatever their size and Burgers vector.

Throughout, ``a`` is the lattice parameter in Å, and ``i`` and ``j`` are the rows of pairs of loops in two sets.
"""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.neighbours import Pairs, images, pairs_within, periodic_pairs

from .drift import are_same_size
from .thresholds import (
    ABSORBED_SHARE,
    BURGERS_CHANGE_COST,
    CLIMB_SHARE,
    GLIDE_COST,
    GROWTH_COST,
    SAME_BURGERS_COSINE,
    SHORTEST_BURGERS,
    SIMILAR_LOOP_SIZE,
    TOUCHING_RIMS,
)


@dataclass(frozen=True, eq=False)
class Discs:
    """Discs are loops reduced to the geometry that matching needs."""

    centres: np.ndarray  # (N, 3) Å, inside the box
    axes: np.ndarray  # (N, 3) unit Burgers vectors, of either sign; zero where one is not known
    radii: np.ndarray  # (N,) Å
    sizes: np.ndarray  # (N,) net defects, negative for vacancy loops

    @classmethod
    def of(cls, loops: np.ndarray, centres: np.ndarray) -> "Discs":
        """Return the discs of some LOOPS rows, placed at ``centres`` (N, 3) in Å."""
        lengths = np.linalg.norm(loops["burgers"], axis=1, keepdims=True)
        axes = np.nan_to_num(loops["burgers"] / np.maximum(lengths, SHORTEST_BURGERS))
        radii = np.fmax(np.fmax(loops["diameter"], loops["content_diameter"]), 0) / 2
        sizes = np.maximum(loops["size"], 1) * np.where(loops["kind"] == "vacancy", -1, 1)
        return cls(centres, axes, radii, sizes)

    def __getitem__(self, rows: np.ndarray) -> "Discs":
        return Discs(self.centres[rows], self.axes[rows], self.radii[rows], self.sizes[rows])

    def __len__(self) -> int:
        return len(self.sizes)


def match(box: Box, a: float, old: Discs, new: Discs, *, glide_only: bool = False) -> np.ndarray:
    """Return for each new loop the row of the old one that it is, or -1.

    With ``glide_only``, a loop that has been turned or reshaped gets no partner.
    """
    partner = np.full(len(new), -1)
    i, j = pairs_within(old.centres, new.centres, a)  # most loops are where they were, and need no search
    same = are_unchanged(a, old[i], new[j], new.centres[j] - old.centres[i])
    same &= (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)  # neither loop has a second candidate
    partner[j[same]] = i[same]
    old_rest, new_rest = _unmatched(partner, len(old))
    if len(old_rest) and len(new_rest):
        found = _match_moved(box, a, old[old_rest], new[new_rest], glide_only)
        partner[new_rest] = np.append(old_rest, -1)[found]
    return partner


def are_unchanged(a: float, old: Discs, new: Discs, separation: np.ndarray) -> np.ndarray:
    """Return whether each pair has one size, Burgers vector and glide axis, which is too much to agree by chance.

    ``separation`` (N, 3) leads from each old centre to the new one, in Å.
    """
    on_one_axis = _distance_across(separation, old.axes) < a
    return are_same_size(old.sizes, new.sizes) & _are_parallel(old, new) & on_one_axis


def absorbers(box: Box, a: float, lost: Discs, hosts: Discs, gains: np.ndarray) -> np.ndarray:
    """Return for each ``lost`` loop the row among the ``hosts`` of the loop that has absorbed it, or -1.

    That is the nearest host of its kind which touches it or lies on its glide path, and has gained at least half its
    size. ``gains`` are the defects that each host has gained. With time reversed, this finds the loop that a new one
    has split from.
    """
    host = np.full(len(lost), -1)
    grown = np.flatnonzero(gains >= ABSORBED_SHARE * abs(lost.sizes).min(initial=np.iinfo("i4").max))
    if not len(grown):
        return host
    hosts, gains = hosts[grown], gains[grown]
    i, j, distance = _reachable_pairs(box, a, lost, hosts)
    fits = np.flatnonzero((lost.sizes[i] * hosts.sizes[j] > 0) & (gains[j] >= ABSORBED_SHARE * abs(lost.sizes[i])))
    fits = fits[np.argsort(distance[fits])]
    nearest = fits[np.unique(i[fits], return_index=True)[1]]
    host[i[nearest]] = grown[j[nearest]]
    return host


def _reachable_pairs(box: Box, a: float, lost: Discs, hosts: Discs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pairs (i, j) in which a host touches a lost loop or lies on its glide path, and their gaps in Å."""
    near_i, near_j = _touching_pairs(box, a, lost, hosts)
    near_separation = box.shortest(hosts.centres[near_j] - lost.centres[near_i])
    (far_i, far_j), far_separation = _pairs_along_axes(box, lost, hosts, lost.radii + hosts.radii.max() + a)
    hit = _distance_across(far_separation, lost.axes[far_i]) < lost.radii[far_i] + hosts.radii[far_j] + a
    distance = np.linalg.norm(np.r_[near_separation, far_separation[hit]], axis=1)
    return np.r_[near_i, far_i[hit]], np.r_[near_j, far_j[hit]], distance


def _match_moved(box: Box, a: float, old: Discs, new: Discs, glide_only: bool) -> np.ndarray:
    """Return for each new loop the row of the old one that it is, or -1, where loops have moved or changed.

    With ``glide_only``, a loop that has changed in any other way than by glide gets no partner.
    """
    partner = np.full(len(new), -1)
    # First come the loops that have glided so little that they touch their old place.
    i, j = _touching_pairs(box, a, old, new)
    cost, glided = _pair_costs(a, old[i], new[j], box.shortest(new.centres[j] - old.centres[i]))
    _assign(partner, i[glided], j[glided], cost[glided])

    # Then come those that have glided by any distance.
    old_rest, new_rest = _unmatched(partner, len(old))
    if len(old_rest) and len(new_rest):
        reach = CLIMB_SHARE * old.radii[old_rest] + a
        (far_i, far_j), separation = _pairs_along_axes(box, old[old_rest], new[new_rest], reach)
        far_i, far_j = old_rest[far_i], new_rest[far_j]
        far_cost, glided = _pair_costs(a, old[far_i], new[far_j], separation)
        _assign(partner, far_i[glided], far_j[glided], far_cost[glided])

    # Last come those that a cascade or a reaction has reshaped in place.
    if not glide_only:
        free = ~_are_taken(partner, len(old))[i] & (partner[j] < 0)
        _assign(partner, i[free], j[free], cost[free])
    return partner


def _touching_pairs(box: Box, a: float, old: Discs, new: Discs) -> Pairs:
    """Return the pairs (i, j) of an old and a new loop of one kind whose rims are close."""
    # Each pair is taken from the search about its larger loop, whose diameter covers both radii.
    i, j = periodic_pairs(box, old.centres, new.centres, 2 * old.radii + TOUCHING_RIMS * a)
    back_j, back_i = periodic_pairs(box, new.centres, old.centres, 2 * new.radii + TOUCHING_RIMS * a)
    old_is_larger = old.radii[i] >= new.radii[j]
    new_is_larger = new.radii[back_j] > old.radii[back_i]
    i = np.r_[i[old_is_larger], back_i[new_is_larger]]
    j = np.r_[j[old_is_larger], back_j[new_is_larger]]
    distance = np.linalg.norm(box.shortest(new.centres[j] - old.centres[i]), axis=1)
    keep = (distance < old.radii[i] + new.radii[j] + TOUCHING_RIMS * a) & (old.sizes[i] * new.sizes[j] > 0)
    return i[keep], j[keep]


def _pairs_along_axes(box: Box, gliders: Discs, others: Discs, reach: np.ndarray) -> tuple[Pairs, np.ndarray]:
    """Return the pairs in which ``others[j]``, or an image of it, is within ``reach[i]`` of the axis of ``gliders[i]``.

    The second result holds the separations (P, 3) of their centres, in Å.
    """
    image_centres, image_loops = images(box, others.centres)
    found_i, found_j = [np.zeros(0, int)], [np.zeros(0, int)]
    is_pending = np.linalg.norm(gliders.axes, axis=1) > 0
    while is_pending.any():  # once for each of the crystal's few Burgers directions
        axis = gliders.axes[is_pending.argmax()]
        group = np.flatnonzero(is_pending & (abs(gliders.axes @ axis) > SAME_BURGERS_COSINE))
        is_pending[group] = False
        projection = np.eye(3) - np.outer(axis, axis)
        i, j = pairs_within(gliders.centres[group] @ projection, image_centres @ projection, reach[group])
        found_i.append(group[i])
        found_j.append(j)
    i, j = np.concatenate(found_i), np.concatenate(found_j)
    return (i, image_loops[j]), image_centres[j] - gliders.centres[i]


def _distance_across(separation: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return the length of the part of each ``separation`` (N, 3) that is normal to its unit vector in ``axes``."""
    return np.linalg.norm(separation - (separation * axes).sum(axis=1, keepdims=True) * axes, axis=1)


def _are_parallel(old: Discs, new: Discs) -> np.ndarray:
    """Return whether the two loops of each pair have parallel Burgers vectors."""
    return abs((old.axes * new.axes).sum(axis=1)) > SAME_BURGERS_COSINE


def _pair_costs(a: float, old: Discs, new: Discs, separation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how unlike the two loops of each pair are, and whether glide alone explains the difference."""
    cylinder_radius = CLIMB_SHARE * old.radii + a
    across = _distance_across(separation, old.axes) / cylinder_radius
    along = abs((separation * old.axes).sum(axis=1)) / cylinder_radius
    parallel = _are_parallel(old, new)
    growth = abs(np.log(abs(new.sizes / old.sizes))) / -np.log(SIMILAR_LOOP_SIZE)
    distance_cost = np.minimum(across, 1) + GLIDE_COST * np.log1p(along + across)
    cost = distance_cost + GROWTH_COST * growth + BURGERS_CHANGE_COST * ~parallel
    return cost, parallel & (across < 1) & (growth <= 1) & (old.sizes * new.sizes > 0)


def _are_taken(partner: np.ndarray, old_count: int) -> np.ndarray:
    """Return for each old loop whether it is the ``partner`` of a new one."""
    taken = np.zeros(old_count, bool)
    taken[partner[partner >= 0]] = True
    return taken


def _unmatched(partner: np.ndarray, old_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the old loops and the rows of the new loops that have no partner yet."""
    return np.flatnonzero(~_are_taken(partner, old_count)), np.flatnonzero(partner < 0)


def _assign(partner: np.ndarray, i: np.ndarray, j: np.ndarray, cost: np.ndarray) -> None:
    """Choose the cheapest set of the pairs (i, j) in which no loop is used twice, and enter it in ``partner``."""
    if len(np.unique(i)) == len(np.unique(j)) == len(i):
        partner[j] = i
        return
    from scipy.sparse import csgraph, csr_array  # slow to import, and in most frames no pairs compete for a loop

    # The matrix of costs has a row for each old loop, and a column for each new one.
    old, rows = np.unique(i, return_inverse=True)
    new, columns = np.unique(j, return_inverse=True)
    order = np.argsort(cost, kind="stable")
    once = order[np.unique((rows * len(new) + columns)[order], return_index=True)[1]]  # images repeat a pair
    # Each old loop may also stay alone, in a column of its own, for a little more than the dearest pair.
    alone = np.arange(len(old))
    places = np.append(rows[once], alone), np.append(columns[once], len(new) + alone)
    costs = np.append(cost[once], np.full(len(old), cost.max() + 1)) + 1  # a zero would be no pair
    rows, columns = csgraph.min_weight_full_bipartite_matching(csr_array((costs, np.array(places, np.int32))))
    is_paired = columns < len(new)
    partner[new[columns[is_paired]]] = old[rows[is_paired]]
