"""Measures chemical order site by site, in a grain that no one set of sublattices describes.

The sublattices are fitted anew to the 55 or so sites about each atom. So a precipitate or an antiphase domain has its
own, and an atom of the matrix, which has none, is no antisite.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.analysis.occupancy.site_samples import values_about
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.structures import CLASS_PERIOD, CLASSES, Structure

from .order_counts import sum_together
from .sublattices import PATTERNS, Ordering, name_of_order, without_order
from .thresholds import (
    CLEAR_ORDER_CONTRAST,
    DEEP_ORDER_CONTRAST,
    INSIDE_ORDER_CONTRAST,
    LEAST_DEEP_SHARE,
    LEAST_LOCAL_ORDER_SCORE,
    LEAST_ORDERED_SITES,
    SECOND_SUBLATTICE_SHARE,
)


class Tally(NamedTuple):
    """A tally counts a grain's sites by the order about them, for K types.

    A site is *inside* for a type if that type has INSIDE_ORDER_CONTRAST on some pattern of the sites about it.
    """

    ordered: np.ndarray  # (2,) the sites that are not ordered, and those that are
    inside: np.ndarray  # (K, 2, 2) inside sites, by whether they are on the type's sublattice, and hold that type
    deep: np.ndarray  # (K,) the sites about which the type has DEEP_ORDER_CONTRAST
    patterns: np.ndarray  # (K, K, patterns) how often the second type has each pattern about an atom of the first


def find_local_ordering(kinds: np.ndarray, type_count: int, types_repeat: bool, occupancy: Occupancy) -> Ordering:
    """Return a grain's ordering from the sublattices about each of its sites. Collective.

    ``kinds`` (slots + 1,) are 1 to ``type_count`` for the sites' atoms, and otherwise 0. ``types_repeat`` says that the
    types follow some exact pattern. If none of ours is then found, the order is unknown and not absent.
    """
    tally = _tally_sites(kinds, type_count, occupancy)
    sites = tally.inside.sum(axis=(1, 2))
    if types_repeat and tally.deep.max() <= LEAST_DEEP_SHARE * max(sites.max(), LEAST_ORDERED_SITES):
        return without_order(is_unknown=True)
    rows = np.flatnonzero(sites >= max(LEAST_ORDERED_SITES, SECOND_SUBLATTICE_SHARE * sites.max()))
    if not len(rows):
        return without_order(is_unknown=False)
    inside = tally.inside[rows]
    atoms, antisites = inside[:, :, 1].sum(axis=1), inside[:, 0, 1]
    shares = inside[:, :, 1] / np.maximum(inside.sum(axis=2), 1)  # of the sites off the sublattice, and of those on it
    # Patterns are told from each site, so those of several types only fit together when seen from one sublattice.
    about_rarest = tally.patterns[rows[atoms.argmin()], rows[np.argsort(atoms, kind="stable")]]
    name = name_of_order(PATTERNS[about_rarest.argmax(axis=1)], occupancy.lattice.structure)
    ordered_share = float(tally.ordered[1] / tally.ordered.sum())
    return Ordering(name, rows, atoms, antisites, shares[:, 1] - shares[:, 0], ordered_share)


def _tally_sites(kinds: np.ndarray, type_count: int, occupancy: Occupancy) -> Tally:
    """Fit the patterns about each site that has an atom, and return the tally of all ranks. Collective."""
    structure = occupancy.lattice.structure
    ideal = ideal_of(structure)
    tally = Tally(
        ordered=np.zeros(2, np.int64),
        inside=np.zeros((type_count, 2, 2), np.int64),
        deep=np.zeros(type_count, np.int64),
        patterns=np.zeros((type_count, type_count, len(PATTERNS)), np.int64),
    )
    cells, basis = occupancy.subgrid.sites(np.flatnonzero(kinds))
    for part, about in values_about(cells, basis, (ideal.step_cells, ideal.step_basis), kinds.take, occupancy):
        _add_sites(about, np.ascontiguousarray(basis[part]), _classes_about(structure), PATTERNS, tally)
    return Tally(*sum_together(tally, occupancy.ranks))


@cache
def _classes_about(structure: Structure) -> np.ndarray:
    """Return (B, S) the classes of the sites about those of cell 0.

    They serve for every cell, since elsewhere the same sites share a class, and only its number differs.
    """
    ideal = ideal_of(structure)
    return structure.site_classes[(*np.moveaxis(ideal.step_cells % CLASS_PERIOD, -1, 0), ideal.step_basis)]


@kernel
def _add_sites(about: np.ndarray, basis: np.ndarray, classes: np.ndarray, patterns: np.ndarray, tally: Tally) -> None:
    """Fit each type's best pattern about N sites, and add the results to the ``tally``.

    ``about`` (N, S) holds the kinds of the atoms about each site, with its own first. ``basis`` (N,) picks each site's
    row of ``classes``.
    """
    counts, sites = np.zeros((len(tally.deep) + 1, CLASSES), np.int64), np.zeros(CLASSES, np.int64)
    for row in range(len(about)):
        counts[:], sites[:] = 0, 0
        for step in range(about.shape[1]):
            counts[about[row, step], classes[basis[row], step]] += 1
            sites[classes[basis[row], step]] += about[row, step] > 0
        own, is_ordered = about[row, 0] - 1, False
        for kind in range(len(tally.deep)):
            pattern, contrast = _best_pattern(counts[kind + 1], sites, patterns)
            is_ordered |= contrast >= CLEAR_ORDER_CONTRAST
            if contrast >= INSIDE_ORDER_CONTRAST:
                tally.inside[kind, patterns[pattern, classes[basis[row], 0]], int(own == kind)] += 1
                tally.patterns[own, kind, pattern] += basis[row] == 0
                tally.deep[kind] += contrast >= DEEP_ORDER_CONTRAST
        tally.ordered[int(is_ordered)] += 1


@inner(_nrt=False)
def _best_pattern(atoms: np.ndarray, sites: np.ndarray, patterns: np.ndarray) -> tuple[int, float]:
    """Return the pattern that fits one type best and its contrast, or (0, 0.0) if none fits better than by chance.

    ``atoms`` (CLASSES,) counts that type's atoms in each class, and ``sites`` (CLASSES,) those of all types.
    """
    all_atoms = atoms[0] + atoms[1] + atoms[2] + atoms[3]
    all_sites = sites[0] + sites[1] + sites[2] + sites[3]
    best, best_contrast = 0, 0.0
    # The patterns are ranked by their squared scores, without the factor that all of them share.
    best_square = LEAST_LOCAL_ORDER_SCORE**2 * all_atoms * (all_sites - all_atoms) / max(all_sites, 1)
    for pattern in range(len(patterns)):
        atoms_on = sites_on = 0
        for site_class in range(CLASSES):
            atoms_on += patterns[pattern, site_class] * atoms[site_class]
            sites_on += patterns[pattern, site_class] * sites[site_class]
        surplus = atoms_on * all_sites - all_atoms * sites_on
        weight = sites_on * (all_sites - sites_on)
        if surplus > 0 and surplus * surplus > best_square * weight:
            best, best_contrast = pattern, surplus / weight
            best_square = surplus * surplus / weight
    return best, best_contrast
