"""Decides from a grain's counts whether it is an ordered alloy, and which sites belong to each atom type.

A pattern is a set of classes of sites. A type's contrast on it is its share of those sites, less its share of the
others. The pattern that fits a type best is its sublattice, if the contrast is more than chance or segregation gives.
Where the order is not the same throughout the grain, it is left to ``local_order``.

In this module ``rows`` (T,) picks some of the counted types, and ``patterns`` (T,) gives the row of PATTERNS for each.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lmp_savib.core.lattice import Lattice
from lmp_savib.core.structures import CLASS_PERIOD, CLASSES, Structure

from .order_counts import Counts
from .pair_counts import shell_of
from .thresholds import (
    CLEAR_ORDER_CONTRAST,
    FEWEST_LIKE_PAIRS,
    LEAST_ADDED_PAIRS,
    LEAST_ADDED_SHARE,
    LEAST_LEFT_TO_CHANCE,
    LEAST_ORDER_CONTRAST,
    MOST_COMPOSITION_SCATTER,
    MOST_FAR_FROM_SITES,
    MOST_IN_OTHER_DOMAINS,
    OTHER_DOMAIN_SCORE,
    SIGNIFICANT_ORDER,
    UNEXPLAINED_REPEAT,
)

# (14, CLASSES) every set of classes but the empty and the full one. Reversing the rows gives each one's complement.
PATTERNS = (np.arange(1, 2**CLASSES - 1)[:, None] >> np.arange(CLASSES)) & 1


class Ordering(NamedTuple):
    """An ordering describes one grain. Its arrays have an entry for each type that has a sublattice."""

    name: str  # such as "B2"; empty if the grain is not ordered
    types: np.ndarray  # each one's index among the counted types
    atoms: np.ndarray  # its atoms that were counted
    antisites: np.ndarray  # those of them that are off its sublattice
    contrasts: np.ndarray  # its contrast on its sublattice, which is its long-range order
    ordered_share: float = 0.0  # of the atoms, that have CLEAR_ORDER_CONTRAST about them
    is_unknown: bool = False  # it seems ordered, but is bent or has a pattern that we do not know


class _Fit(NamedTuple):
    """A fit says how each pattern suits each type, in arrays (types, patterns) or (types, tiles, patterns)."""

    contrast: np.ndarray  # the type's share of the pattern's sites, less its share of the others
    score: np.ndarray  # the contrast in standard deviations of a random alloy's
    antisites: np.ndarray  # the type's atoms that are off the pattern
    weight: np.ndarray  # without the types' axis; 1 / (1 / sites on the pattern + 1 / sites off it)


def find_ordering(counts: Counts, unlike_at_period: float, lattice: Lattice) -> Ordering | None:
    """Fit one set of sublattices to a whole grain. Return None if it has order that no such set describes.

    ``unlike_at_period`` is the share of unlike pairs among atoms that lie one period of a row apart.
    """
    whole, tiles = _fit_patterns(counts.by_class), _fit_patterns(counts.by_tile)
    rows, patterns, scores = _ordered_types(whole, tiles, lattice)
    is_significant = tiles.score >= SIGNIFICANT_ORDER
    # A small precipitate fills no tile, so its contrast there is weak. But it has a composition of its own.
    has_precipitates = _has_two_phases(np.flatnonzero(is_significant.any(axis=(1, 2))), counts)
    if not len(rows):
        is_clear = is_significant & (tiles.contrast >= CLEAR_ORDER_CONTRAST)
        has_order = has_precipitates or is_clear.any() or types_repeat(counts, unlike_at_period)
        return None if has_order else without_order(is_unknown=False)

    if counts.far_from_sites > MOST_FAR_FROM_SITES * (counts.far_from_sites + counts.by_class.sum()):
        return without_order(is_unknown=True)
    if (
        has_precipitates
        or _has_other_domains(rows, patterns, tiles)
        or _lacks_like_pairs(rows, patterns, counts, lattice.structure)
        or _repeats_beyond_pattern(counts, unlike_at_period)
    ):
        return None
    return Ordering(
        name=name_of_order(PATTERNS[patterns[np.argsort(-scores, kind="stable")]], lattice.structure),
        types=rows,
        atoms=counts.by_class[rows].sum(axis=1),
        antisites=whole.antisites[rows, patterns].astype(np.int64),
        contrasts=whole.contrast[rows, patterns],
        ordered_share=_ordered_share(rows, patterns, tiles, counts),
    )


def _ordered_types(whole: _Fit, tiles: _Fit, lattice: Lattice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows of the types that have a sublattice in the ``whole`` grain, with their patterns and scores."""
    scores = np.where(_patterns_fitting_box(lattice), whole.score, 0)
    best, best_scores = scores.argmax(axis=1), scores.max(axis=1)
    rows = np.flatnonzero(best_scores >= SIGNIFICANT_ORDER)
    rows = rows[[_is_long_range(row, best[row], whole, tiles) for row in rows.tolist()]]
    return rows, best[rows], best_scores[rows]


def _ordered_share(rows: np.ndarray, patterns: np.ndarray, tiles: _Fit, counts: Counts) -> float:
    """Return the share of the tiles' atoms in tiles where some type of ``rows`` clearly prefers its pattern."""
    is_ordered = (tiles.contrast[rows, :, patterns] >= CLEAR_ORDER_CONTRAST).any(axis=0)
    # A tile that a surface leaves with the sites of only one sublattice has no say.
    weights = counts.by_tile.sum(axis=(0, 2)) * tiles.weight[:, patterns].any(axis=1)
    return float(weights @ is_ordered / max(weights.sum(), 1))


def unlike_by_chance(atoms: np.ndarray) -> np.ndarray:
    """Return the chance that two atoms differ in type, if both are drawn from the counts ``atoms`` (types, ...)."""
    return 1 - np.square(atoms / np.maximum(atoms.sum(axis=0), 1)).sum(axis=0)


def types_repeat(counts: Counts, unlike_at_period: float) -> bool:
    """Return whether the types repeat along some row far more exactly than in a random alloy."""
    return bool(unlike_at_period < UNEXPLAINED_REPEAT * unlike_by_chance(counts.by_class.sum(axis=1)))


def _repeats_beyond_pattern(counts: Counts, unlike_at_period: float) -> bool:
    """Return whether the types repeat far more exactly than if each class of sites were filled at random.

    For example, D0₂₂ passes for L1₀ with its titanium spread at random over one sublattice, but that titanium repeats.
    """
    within_classes = np.average(unlike_by_chance(counts.by_class), weights=counts.by_class.sum(axis=0))
    can_tell = within_classes > LEAST_LEFT_TO_CHANCE * unlike_by_chance(counts.by_class.sum(axis=1))
    return bool(can_tell and unlike_at_period < UNEXPLAINED_REPEAT * within_classes)


def _has_two_phases(rows: np.ndarray, counts: Counts) -> bool:
    """Return whether the tiles differ more in their share of some type of ``rows`` than chance allows.

    A zone that a cascade has disordered keeps its composition, whereas a matrix differs from its precipitates.
    """
    if not len(rows):
        return False
    atoms, sites = counts.by_tile[rows].sum(axis=2), counts.by_tile.sum(axis=(0, 2))
    shares = atoms.sum(axis=1, keepdims=True) / sites.sum()
    # A tile need not hold as many sites of each class, which matters if it is ordered.
    if_ordered = counts.by_class[rows] / np.maximum(counts.by_class.sum(axis=0), 1) @ counts.by_tile.sum(axis=0).T
    gaps = np.minimum(abs(atoms - shares * sites), abs(atoms - if_ordered))
    squares = np.square(gaps) / (shares * (1 - shares) * sites)
    return bool(squares.mean(axis=1).max() > MOST_COMPOSITION_SCATTER or squares.max() > SIGNIFICANT_ORDER**2)


def without_order(is_unknown: bool) -> Ordering:
    """Return the ordering of a grain without sublattices. ``is_unknown`` says that it seems ordered all the same."""
    none = np.zeros(0, np.int64)
    return Ordering("", none, none, none, np.zeros(0), np.nan if is_unknown else 0.0, is_unknown)


def _fit_patterns(atoms: np.ndarray) -> _Fit:
    """Fit every pattern to each type's counts of ``atoms``, which are (types, CLASSES) or (types, tiles, CLASSES)."""
    on = atoms.astype(float) @ PATTERNS.T
    off = on[..., ::-1]  # the patterns' complements
    sites_on = on.sum(axis=0)
    sites_off = sites_on[..., ::-1]
    sites = np.maximum(sites_on[..., :1] + sites_off[..., :1], 1)
    weight = sites_on * sites_off / sites
    share = (on[..., :1] + off[..., :1]) / sites  # each type's, of all sites
    contrast = (on - share * sites_on) / np.where(weight > 0, weight, np.inf)
    variance = share * (1 - share)
    score = contrast * np.sqrt(weight) / np.sqrt(np.where(variance > 0, variance, np.inf))
    return _Fit(contrast, score, off, weight)


def _patterns_fitting_box(lattice: Lattice) -> np.ndarray:
    """Return for each pattern whether it continues without a break across the box's periodic faces."""
    classes = lattice.structure.site_classes
    fits = np.ones(len(PATTERNS), bool)
    for i, j, k in (lattice.supercell[np.array(lattice.box.periodic)] % CLASS_PERIOD).tolist():
        moved = np.roll(classes, (i, j, k), axis=(0, 1, 2))
        fits &= (PATTERNS[:, classes.ravel()] == PATTERNS[:, moved.ravel()]).all(axis=1)
    return fits


def _is_long_range(row: int, pattern: int, whole: _Fit, tiles: _Fit) -> bool:
    """Return whether one type's contrast on a pattern is true long-range order.

    Short-range order and segregation make a contrast less sure than counting says. So a weak one must also stand out
    from its scatter among the tiles.
    """
    contrast, weights = whole.contrast[row, pattern], tiles.weight[:, pattern]
    if not LEAST_ORDER_CONTRAST <= contrast < CLEAR_ORDER_CONTRAST or np.count_nonzero(weights) < 2:
        return bool(contrast >= CLEAR_ORDER_CONTRAST)
    scatter = weights @ np.square(tiles.contrast[row, :, pattern] - contrast) / (np.count_nonzero(weights) - 1)
    return bool(contrast > SIGNIFICANT_ORDER * np.sqrt(scatter / whole.weight[pattern]))


def _has_other_domains(rows: np.ndarray, patterns: np.ndarray, tiles: _Fit) -> bool:
    """Return whether a fair share of the antisites lie in tiles that clearly prefer another pattern.

    A disordered zone fits no pattern, but an antiphase domain or a slipped part fits another one.
    """
    best, own = tiles.score[rows].max(axis=2), tiles.score[rows, :, patterns]
    antisites = tiles.antisites[rows, :, patterns]
    is_other = ((best >= SIGNIFICANT_ORDER) & (best - own >= OTHER_DOMAIN_SCORE)).any(axis=0)
    return bool(antisites[:, is_other].sum() > MOST_IN_OTHER_DOMAINS * antisites.sum())


def _lacks_like_pairs(rows: np.ndarray, patterns: np.ndarray, counts: Counts, structure: Structure) -> bool:
    """Return whether some type has far fewer like neighbours than its antisites would give if they were scattered.

    That shows domains which are thinner than a tile: their atoms are off their sublattices, yet beside the right types.
    """
    sites = np.maximum(counts.by_class.sum(axis=0), 1)
    atoms = counts.by_class[rows]
    total = atoms.sum(axis=1)
    pairs = counts.pairs[rows].sum(axis=1)

    def like_pairs(shares: np.ndarray) -> np.ndarray:
        """Return each type's like pairs if it held these ``shares`` (T, CLASSES) of the classes at random."""
        return pairs * np.einsum("tk,kl,tl->t", shares * sites, _classes_beside(structure), shares) / total

    # The fewest like pairs come from the best order that the composition allows.
    is_own = PATTERNS[patterns]
    own_sites = is_own @ sites
    on_own = np.minimum(total / own_sites, 1)
    on_others = np.maximum(total - own_sites, 0) / (sites.sum() - own_sites)
    least = like_pairs(np.where(is_own, on_own[:, None], on_others[:, None]))

    expected = like_pairs(atoms / sites) - least
    found = counts.pairs[rows, rows] - least
    can_tell = expected >= np.maximum(LEAST_ADDED_PAIRS, LEAST_ADDED_SHARE * least)
    return bool(np.any(can_tell & (found < FEWEST_LIKE_PAIRS * expected)))


@cache
def _classes_beside(structure: Structure) -> np.ndarray:
    """Return (CLASSES, CLASSES) for the sites of each class the share of their nearest neighbours in each class."""
    classes, beside = structure.site_classes, np.zeros((CLASSES, CLASSES))
    for start, shell in enumerate(shell_of(structure, 1).tolist()):
        for i, j, k, end in shell:
            np.add.at(beside, (classes[..., start], np.roll(classes[..., end], (-i, -j, -k), axis=(0, 1, 2))), 1)
    return beside / beside.sum(axis=1, keepdims=True)


def name_of_order(patterns: np.ndarray, structure: Structure) -> str:
    """Return the name, such as "L12", of the ordered alloy whose types have these ``patterns`` (T, CLASSES).

    The best pattern must come first. If together they have no name, the worst are dropped until they have one.
    """
    names = {variant: name for name, variants in structure.superlattices for variant in variants}
    # Classes that the same types prefer form one sublattice. Those are lettered as they first appear.
    owners = [tuple(column) for column in patterns.T.tolist()]
    sublattices = list(dict.fromkeys(owners))
    variant = "".join("ABCD"[sublattices.index(owner)] for owner in owners)
    return names.get(variant) or name_of_order(patterns[:-1], structure)
