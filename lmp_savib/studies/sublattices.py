"""From a grain's counts, whether it is an ordered alloy, and which sites belong to each atom type.

A pattern is a set of classes of sites. A type's contrast on it is its share of those sites, less its share of the
others. The pattern that fits a type best is its sublattice, if the contrast is more than chance or segregation gives.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..crystal.lattice import Lattice
from ..crystal.structures import CLASS_PERIOD, CLASSES, Structure
from .order_counts import Counts, first_shell

LEAST_CONTRAST = 0.1  # below it, nearly half of a type's atoms would be antisites
CLEAR_CONTRAST = 0.5  # neither short-range order nor an interface gives this much, even in one probe
SIGNIFICANT = 5.0  # standard deviations, which chance reaches in one frame of 200,000
BETTER_FIT = 3.0  # standard deviations by which a probe must prefer another pattern, to lie in another domain
MOST_IN_DOMAINS = 0.1  # of the antisites, that may lie in such probes before their count is withheld
ORDERED_IN_PART = 0.25  # of the atoms in clearly ordered probes, from which a grain is no random alloy
FEWEST_LIKE_PAIRS = 0.3  # of those that scattered antisites would add; a disordered zone adds 0.5, and a domain none
LEAST_ADDED_PAIRS = 200  # that they must be expected to add, for that to be more than chance
LEAST_ADDED_SHARE = 0.1  # the same, of the like pairs of perfect order, which surfaces change too
MOST_ASTRAY = 0.1  # of the atoms far from any site; with more, others have moved on to the wrong site

# (14, CLASSES) every set of classes but none and all
_PATTERNS = np.arange(1, 2**CLASSES - 1)[:, None] >> np.arange(CLASSES) & 1


class Ordering(NamedTuple):
    """The arrays have an entry for each type with a sublattice."""

    name: str  # empty if the grain is not ordered
    types: np.ndarray  # places among the counted types
    atoms: np.ndarray
    antisites: np.ndarray
    contrasts: np.ndarray
    is_unknown: bool = False  # it seems ordered, but one set of sublattices does not hold throughout


class _Fit(NamedTuple):
    """The last axis is that of the patterns, and the first that of the types."""

    contrast: np.ndarray
    score: np.ndarray  # the contrast in standard deviations of a random alloy's
    antisites: np.ndarray
    weight: np.ndarray  # without the types' axis; 1 / (1 / sites on the pattern + 1 / sites off it)


def find_ordering(counts: Counts, lattice: Lattice) -> Ordering:
    whole, probes = _fit(counts.by_class), _fit(counts.by_probe)
    scores = np.where(_fits_box(lattice), whole.score, 0)
    best, best_scores = scores.argmax(axis=1), scores.max(axis=1)
    rows = np.flatnonzero(best_scores >= SIGNIFICANT)
    rows = rows[[_is_real(row, best[row], whole, probes) for row in rows.tolist()]]
    if not len(rows):
        return _without_order(is_unknown=_is_ordered_in_part(counts, probes))

    patterns, structure = best[rows], lattice.structure
    is_bent = counts.astray > MOST_ASTRAY * (counts.astray + counts.by_class.sum())
    if is_bent or _has_other_domains(rows, patterns, probes) or _lacks_like_pairs(rows, patterns, counts, structure):
        return _without_order(is_unknown=True)
    name = _name(_PATTERNS[patterns[np.argsort(-best_scores[rows], kind="stable")]], structure)
    antisites = whole.antisites[rows, patterns].astype(np.int64)
    return Ordering(name, rows, counts.by_class[rows].sum(axis=1), antisites, whole.contrast[rows, patterns])


def _without_order(is_unknown: bool) -> Ordering:
    none = np.zeros(0, np.int64)
    return Ordering("", none, none, none, np.zeros(0), is_unknown)


def _fit(atoms: np.ndarray) -> _Fit:
    """Of every pattern, to counts of shape (types, ..., CLASSES)."""
    on = atoms.astype(float) @ _PATTERNS.T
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
    fits = np.ones(len(_PATTERNS), bool)
    for i, j, k in (lattice.supercell[np.array(lattice.box.periodic)] % CLASS_PERIOD).tolist():
        moved = np.roll(classes, (i, j, k), axis=(0, 1, 2))
        fits &= (_PATTERNS[:, classes.ravel()] == _PATTERNS[:, moved.ravel()]).all(axis=1)
    return fits


def _is_real(row: int, pattern: int, whole: _Fit, probes: _Fit) -> bool:
    """Short-range order and segregation make a contrast less sure than counting says. The probes tell by how much."""
    contrast, weights = whole.contrast[row, pattern], probes.weight[:, pattern]
    if not LEAST_CONTRAST <= contrast < CLEAR_CONTRAST or np.count_nonzero(weights) < 2:
        return bool(contrast >= CLEAR_CONTRAST)
    scatter = weights @ np.square(probes.contrast[row, :, pattern] - contrast) / (np.count_nonzero(weights) - 1)
    return bool(contrast > SIGNIFICANT * np.sqrt(scatter / whole.weight[pattern]))


def _is_ordered_in_part(counts: Counts, probes: _Fit) -> bool:
    """As are antiphase domains or slipped parts that cancel each other."""
    is_ordered = np.any((probes.contrast >= CLEAR_CONTRAST) & (probes.score >= SIGNIFICANT), axis=(0, 2))
    return bool(counts.by_probe[:, is_ordered].sum() > ORDERED_IN_PART * counts.by_probe.sum())


def _has_other_domains(rows: np.ndarray, patterns: np.ndarray, probes: _Fit) -> bool:
    """A disordered zone fits no pattern, but an antiphase domain or a slipped part fits another."""
    best, own = probes.score[rows].max(axis=2), probes.score[rows, :, patterns]
    antisites = probes.antisites[rows, :, patterns]
    is_other = ((best >= SIGNIFICANT) & (best - own >= BETTER_FIT)).any(axis=0)
    return bool(antisites[:, is_other].sum() > MOST_IN_DOMAINS * antisites.sum())


def _lacks_like_pairs(rows: np.ndarray, patterns: np.ndarray, counts: Counts, structure: Structure) -> bool:
    """Finds domains that are thinner than a probe: their atoms are off their sublattices, yet beside the right ones."""
    sites, is_own = np.maximum(counts.by_class.sum(axis=0), 1), _PATTERNS[patterns]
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
    for start, shell in enumerate(first_shell(structure).tolist()):
        for i, j, k, end in shell:
            np.add.at(beside, (classes[..., start], np.roll(classes[..., end], (-i, -j, -k), axis=(0, 1, 2))), 1)
    return beside / beside.sum(axis=1, keepdims=True)


def _name(patterns: np.ndarray, structure: Structure) -> str:
    """``patterns`` (T, CLASSES) come best first. Where together they have no name, the better ones give it."""
    names = {variant: name for name, variants in structure.superlattices for variant in variants}
    owners = [tuple(column) for column in patterns.T.tolist()]
    sublattices = list(dict.fromkeys(owners))
    variant = "".join("ABCD"[sublattices.index(owner)] for owner in owners)
    return names.get(variant) or _name(patterns[:-1], structure)
