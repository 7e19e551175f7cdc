"""From a grain's counts, whether it is an ordered alloy, and which sites belong to each atom type.

A pattern is a set of classes of sites. A type's contrast on it is its share of those sites, less its share of the
others. The pattern that fits a type best is its sublattice, if the contrast is more than chance or segregation gives.
Where the order is not the same throughout the grain, it is left to ``local_order``.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lmp_savib.core.lattice import Lattice
from lmp_savib.core.structures import CLASS_PERIOD, CLASSES, Structure

from .order_counts import Counts, shell_of

LEAST_CONTRAST = 0.1  # below it, nearly half of a type's atoms would be antisites
CLEAR_CONTRAST = 0.5  # neither short-range order nor an interface gives this much, even in one probe
SIGNIFICANT = 5.0  # standard deviations, which chance reaches in one frame of 200,000
BETTER_FIT = 3.0  # standard deviations by which a probe must prefer another pattern, to lie in another domain
MOST_IN_DOMAINS = 0.1  # of the antisites, that may lie in such probes before the order is taken site by site
MOST_SCATTER = 2.0  # the variance of the probes' compositions over a random alloy's, in a single phase
UNEXPLAINED_REPEAT = 0.33  # of the unlike pairs that a pattern leaves to chance; disordered zones leave 0.5 or more
FEWEST_LIKE_PAIRS = 0.3  # of those that scattered antisites would add; a disordered zone adds 0.5, and a domain none
LEAST_ADDED_PAIRS = 200  # that they must be expected to add, for that to be more than chance
LEAST_ADDED_SHARE = 0.1  # the same, of the like pairs of perfect order, which surfaces change too
LEAST_LEFT_TO_CHANCE = 0.3  # of the unlike pairs, for that to be measured; the long-range order is then under 0.85
MOST_ASTRAY = 0.1  # of the atoms far from any site; with more, others have moved on to the wrong site

# (14, CLASSES) every set of classes but none and all
PATTERNS = np.arange(1, 2**CLASSES - 1)[:, None] >> np.arange(CLASSES) & 1


class Ordering(NamedTuple):
    """The arrays have an entry for each type with a sublattice."""

    name: str  # empty if the grain is not ordered
    types: np.ndarray  # places among the counted types
    atoms: np.ndarray
    antisites: np.ndarray
    contrasts: np.ndarray
    ordered_share: float = 0.0  # of the atoms, that have CLEAR_CONTRAST about them
    is_unknown: bool = False  # it seems ordered, but is bent or has a pattern that we do not know


class _Fit(NamedTuple):
    """The last axis is that of the patterns, and the first that of the types."""

    contrast: np.ndarray
    score: np.ndarray  # the contrast in standard deviations of a random alloy's
    antisites: np.ndarray
    weight: np.ndarray  # without the types' axis; 1 / (1 / sites on the pattern + 1 / sites off it)


def find_ordering(counts: Counts, unlike_in_step: float, lattice: Lattice) -> Ordering | None:
    """Return None if there is order that one set of sublattices does not describe.

    ``unlike_in_step`` is the share of unlike atoms that lie one period of a row apart.
    """
    whole, probes = _fit(counts.by_class), _fit(counts.by_probe)
    scores = np.where(_fits_box(lattice), whole.score, 0)
    best, best_scores = scores.argmax(axis=1), scores.max(axis=1)
    rows = np.flatnonzero(best_scores >= SIGNIFICANT)
    rows = rows[[_is_real(row, best[row], whole, probes) for row in rows.tolist()]]
    is_significant = probes.score >= SIGNIFICANT
    # A small precipitate fills no probe, so its contrast there is weak. But it has a composition of its own.
    has_precipitates = _has_two_phases(np.flatnonzero(is_significant.any(axis=(1, 2))), counts)
    if not len(rows):
        is_clear = is_significant & (probes.contrast >= CLEAR_CONTRAST)
        has_order = has_precipitates or is_clear.any() or repeats(counts, unlike_in_step)
        return None if has_order else without_order(is_unknown=False)

    patterns, structure = best[rows], lattice.structure
    if counts.astray > MOST_ASTRAY * (counts.astray + counts.by_class.sum()):
        return without_order(is_unknown=True)
    if (
        has_precipitates
        or _has_other_domains(rows, patterns, probes)
        or _lacks_like_pairs(rows, patterns, counts, structure)
        or _repeats_beyond_pattern(counts, unlike_in_step)
    ):
        return None
    name = name_of(PATTERNS[patterns[np.argsort(-best_scores[rows], kind="stable")]], structure)
    antisites = whole.antisites[rows, patterns].astype(np.int64)
    is_ordered = (probes.contrast[rows, :, patterns] >= CLEAR_CONTRAST).any(axis=0)
    # A probe that a surface leaves with sites of one sublattice has no say.
    weights = counts.by_probe.sum(axis=(0, 2)) * probes.weight[:, patterns].any(axis=1)
    share = float(weights @ is_ordered / max(weights.sum(), 1))
    return Ordering(name, rows, counts.by_class[rows].sum(axis=1), antisites, whole.contrast[rows, patterns], share)


def unlike_by_chance(atoms: np.ndarray) -> np.ndarray:
    """Return the chance that two atoms differ, which are drawn from ``atoms`` (types, ...)."""
    return 1 - np.square(atoms / np.maximum(atoms.sum(axis=0), 1)).sum(axis=0)


def repeats(counts: Counts, unlike_in_step: float) -> bool:
    """Return whether the types repeat along some row far more exactly than in a random alloy."""
    return bool(unlike_in_step < UNEXPLAINED_REPEAT * unlike_by_chance(counts.by_class.sum(axis=1)))


def _repeats_beyond_pattern(counts: Counts, unlike_in_step: float) -> bool:
    """D0₂₂ passes for L1₀ with its titanium spread at random over one sublattice, but that titanium repeats."""
    within_classes = np.average(unlike_by_chance(counts.by_class), weights=counts.by_class.sum(axis=0))
    can_tell = within_classes > LEAST_LEFT_TO_CHANCE * unlike_by_chance(counts.by_class.sum(axis=1))
    return bool(can_tell and unlike_in_step < UNEXPLAINED_REPEAT * within_classes)


def _has_two_phases(rows: np.ndarray, counts: Counts) -> bool:
    """A zone that a cascade has disordered keeps its composition, whereas a matrix differs from its precipitates."""
    if not len(rows):
        return False
    atoms, sites = counts.by_probe[rows].sum(axis=2), counts.by_probe.sum(axis=(0, 2))
    shares = atoms.sum(axis=1, keepdims=True) / sites.sum()
    # A probe need not hold as many sites of each class, which matters if it is ordered.
    if_ordered = counts.by_class[rows] / np.maximum(counts.by_class.sum(axis=0), 1) @ counts.by_probe.sum(axis=0).T
    gaps = np.minimum(abs(atoms - shares * sites), abs(atoms - if_ordered))
    squares = np.square(gaps) / (shares * (1 - shares) * sites)
    return bool(squares.mean(axis=1).max() > MOST_SCATTER or squares.max() > SIGNIFICANT**2)


def without_order(is_unknown: bool) -> Ordering:
    none = np.zeros(0, np.int64)
    return Ordering("", none, none, none, np.zeros(0), np.nan if is_unknown else 0.0, is_unknown)


def _fit(atoms: np.ndarray) -> _Fit:
    """Of every pattern, to counts of shape (types, ..., CLASSES)."""
    on = atoms.astype(float) @ PATTERNS.T
    off = on[..., ::-1]  # the patterns' complements
    sites_on = on.sum(axis=0)
    sites_off = sites_on[..., ::-1]
    sites = np.maximum(sites_on[..., :1] + sites_off[..., :1], 1)
    weight, share = sites_on * sites_off / sites, (on[..., :1] + off[..., :1]) / sites
    contrast = (on - share * sites_on) / np.where(weight > 0, weight, np.inf)
    variance = share * (1 - share)
    return _Fit(contrast, contrast * np.sqrt(weight) / np.sqrt(np.where(variance > 0, variance, np.inf)), off, weight)


def _fits_box(lattice: Lattice) -> np.ndarray:
    """(patterns,) whether each goes on into its periodic images."""
    classes = lattice.structure.site_classes
    fits = np.ones(len(PATTERNS), bool)
    for i, j, k in (lattice.supercell[np.array(lattice.box.periodic)] % CLASS_PERIOD).tolist():
        moved = np.roll(classes, (i, j, k), axis=(0, 1, 2))
        fits &= (PATTERNS[:, classes.ravel()] == PATTERNS[:, moved.ravel()]).all(axis=1)
    return fits


def _is_real(row: int, pattern: int, whole: _Fit, probes: _Fit) -> bool:
    """Short-range order and segregation make a contrast less sure than counting says. The probes tell by how much."""
    contrast, weights = whole.contrast[row, pattern], probes.weight[:, pattern]
    if not LEAST_CONTRAST <= contrast < CLEAR_CONTRAST or np.count_nonzero(weights) < 2:
        return bool(contrast >= CLEAR_CONTRAST)
    scatter = weights @ np.square(probes.contrast[row, :, pattern] - contrast) / (np.count_nonzero(weights) - 1)
    return bool(contrast > SIGNIFICANT * np.sqrt(scatter / whole.weight[pattern]))


def _has_other_domains(rows: np.ndarray, patterns: np.ndarray, probes: _Fit) -> bool:
    """A disordered zone fits no pattern, but an antiphase domain or a slipped part fits another."""
    best, own = probes.score[rows].max(axis=2), probes.score[rows, :, patterns]
    antisites = probes.antisites[rows, :, patterns]
    is_other = ((best >= SIGNIFICANT) & (best - own >= BETTER_FIT)).any(axis=0)
    return bool(antisites[:, is_other].sum() > MOST_IN_DOMAINS * antisites.sum())


def _lacks_like_pairs(rows: np.ndarray, patterns: np.ndarray, counts: Counts, structure: Structure) -> bool:
    """Finds domains that are thinner than a probe: their atoms are off their sublattices, yet beside the right ones."""
    sites, is_own = np.maximum(counts.by_class.sum(axis=0), 1), PATTERNS[patterns]
    atoms, own_sites, pairs = counts.by_class[rows], is_own @ sites, counts.pairs[rows].sum(axis=1)
    total = atoms.sum(axis=1)
    # The type's shares of the classes if it were as well ordered as the composition allows
    on_own, on_others = np.minimum(total / own_sites, 1), np.maximum(total - own_sites, 0) / (sites.sum() - own_sites)
    best_shares = np.where(is_own, on_own[:, None], on_others[:, None])
    least, scattered = (
        pairs * np.einsum("tk,kl,tl->t", shares * sites, _classes_beside(structure), shares) / total
        for shares in (best_shares, atoms / sites)
    )
    expected, found = scattered - least, counts.pairs[rows, rows] - least
    can_tell = expected >= np.maximum(LEAST_ADDED_PAIRS, LEAST_ADDED_SHARE * least)
    return bool(np.any(can_tell & (found < FEWEST_LIKE_PAIRS * expected)))


@cache
def _classes_beside(structure: Structure) -> np.ndarray:
    """(CLASSES, CLASSES) the share of each class in the first shell of each."""
    classes, beside = structure.site_classes, np.zeros((CLASSES, CLASSES))
    for start, shell in enumerate(shell_of(structure, 1).tolist()):
        for i, j, k, end in shell:
            np.add.at(beside, (classes[..., start], np.roll(classes[..., end], (-i, -j, -k), axis=(0, 1, 2))), 1)
    return beside / beside.sum(axis=1, keepdims=True)


def name_of(patterns: np.ndarray, structure: Structure) -> str:
    """``patterns`` (T, CLASSES) come best first. Where together they have no name, the better ones give it."""
    names = {variant: name for name, variants in structure.superlattices for variant in variants}
    owners = [tuple(column) for column in patterns.T.tolist()]
    sublattices = list(dict.fromkeys(owners))
    variant = "".join("ABCD"[sublattices.index(owner)] for owner in owners)
    return names.get(variant) or name_of(patterns[:-1], structure)
