"""Chemical order site by site, for a grain that no one set of sublattices describes.

The sublattices are fitted anew to the 55 or so sites about each atom. So a precipitate or an antiphase domain has its
own, and an atom of the matrix, which has none, is no antisite.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.site_samples import values_about
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.structures import CLASS_PERIOD, CLASSES, Structure

from .order_counts import sum_together
from .sublattices import CLEAR_CONTRAST, PATTERNS, Ordering, name_of, without_order

# At the flat face of a precipitate the contrast is CLEAR_CONTRAST, so the sites that reach it make up its volume.
INSIDE_CONTRAST = 0.6  # from which a site lies within the face, and an atom can be told to be an antisite
DEEP_CONTRAST = 0.8  # which no site has in a pattern of antiphase domains that are one cell thick, as D0₂₂ is
LEAST_SCORE = 3.5  # standard deviations of a random alloy's contrast, which matters where a surface leaves few sites
LEAST_INSIDE = 50  # sites, of which chance and short-range order give a few
LEAST_DEEP = 0.1  # of the inside sites; with fewer, a pattern that repeats exactly is none of ours
RIVAL_SHARE = 0.1  # of the best type's inside sites, from which another has a sublattice too


class Tally(NamedTuple):
    """Of K types. A site is inside for a type if that has INSIDE_CONTRAST about it."""

    ordered: np.ndarray  # (2,) the sites that are not ordered, and those that are
    inside: np.ndarray  # (K, 2, 2) by whether the site is on the type's sublattice, and whether it holds that type
    deep: np.ndarray  # (K,) the sites with DEEP_CONTRAST
    patterns: np.ndarray  # (K, K, patterns) about inside sites with the first type, the second type's pattern


def find_local_ordering(kinds: np.ndarray, type_count: int, repeats: bool, occupancy: Occupancy) -> Ordering:
    """Collective. ``kinds`` (slots + 1,) are 1 to ``type_count`` for the sites' atoms, and otherwise 0.

    ``repeats`` says that the types follow some exact pattern, so that finding none is a failure.
    """
    tally = _tally(kinds, type_count, occupancy)
    sites = tally.inside.sum(axis=(1, 2))
    if repeats and tally.deep.max() <= LEAST_DEEP * max(sites.max(), LEAST_INSIDE):
        return without_order(is_unknown=True)
    rows = np.flatnonzero(sites >= max(LEAST_INSIDE, RIVAL_SHARE * sites.max()))
    if not len(rows):
        return without_order(is_unknown=False)
    inside = tally.inside[rows]
    atoms, shares = inside[:, :, 1].sum(axis=1), inside[:, :, 1] / np.maximum(inside.sum(axis=2), 1)
    about_rarest = tally.patterns[rows[atoms.argmin()], rows[np.argsort(atoms, kind="stable")]]
    name = name_of(PATTERNS[about_rarest.argmax(axis=1)], occupancy.lattice.structure)
    ordered_share = float(tally.ordered[1] / tally.ordered.sum())
    return Ordering(name, rows, atoms, inside[:, 0, 1], shares[:, 1] - shares[:, 0], ordered_share)


def _tally(kinds: np.ndarray, type_count: int, occupancy: Occupancy) -> Tally:
    """Collective."""
    structure = occupancy.lattice.structure
    ideal, shapes = ideal_of(structure), ((2,), (type_count, 2, 2), (type_count,), (type_count,) * 2 + (len(PATTERNS),))
    tally = Tally(*(np.zeros(shape, np.int64) for shape in shapes))
    cells, basis = occupancy.subgrid.sites(np.flatnonzero(kinds))
    for part, about in values_about(cells, basis, (ideal.step_cells, ideal.step_basis), kinds.take, occupancy):
        _add_sites(about, np.ascontiguousarray(basis[part]), _classes_about(structure), PATTERNS, tally)
    return Tally(*sum_together(tally, occupancy.ranks))


@cache
def _classes_about(structure: Structure) -> np.ndarray:
    """Return (B, S) the classes of the sites about those of cell 0. In other cells only their names differ."""
    ideal = ideal_of(structure)
    return structure.site_classes[(*np.moveaxis(ideal.step_cells % CLASS_PERIOD, -1, 0), ideal.step_basis)]


@kernel
def _add_sites(about: np.ndarray, basis: np.ndarray, classes: np.ndarray, patterns: np.ndarray, tally: Tally) -> None:
    """``about`` (N, S) are the kinds of atom about each site, with its own first."""
    counts, sites = np.zeros((len(tally.deep) + 1, CLASSES), np.int64), np.zeros(CLASSES, np.int64)
    for row in range(len(about)):
        counts[:], sites[:] = 0, 0
        for step in range(about.shape[1]):
            counts[about[row, step], classes[basis[row], step]] += 1
            sites[classes[basis[row], step]] += about[row, step] > 0
        own, is_ordered = about[row, 0] - 1, False
        for kind in range(len(tally.deep)):
            pattern, contrast = _best_pattern(counts[kind + 1], sites, patterns)
            is_ordered |= contrast >= CLEAR_CONTRAST
            if contrast >= INSIDE_CONTRAST:
                tally.inside[kind, patterns[pattern, classes[basis[row], 0]], int(own == kind)] += 1
                tally.patterns[own, kind, pattern] += basis[row] == 0
                tally.deep[kind] += contrast >= DEEP_CONTRAST
        tally.ordered[int(is_ordered)] += 1


@inner(_nrt=False)
def _best_pattern(atoms: np.ndarray, sites: np.ndarray, patterns: np.ndarray) -> tuple[int, float]:
    """Return the pattern that fits one type's ``atoms`` (CLASSES,) best and its contrast, which is 0 within chance."""
    all_atoms, all_sites = atoms[0] + atoms[1] + atoms[2] + atoms[3], sites[0] + sites[1] + sites[2] + sites[3]
    best, best_contrast = 0, 0.0
    best_square = LEAST_SCORE**2 * all_atoms * (all_sites - all_atoms) / max(all_sites, 1)
    for pattern in range(len(patterns)):
        atoms_on = sites_on = 0
        for site_class in range(CLASSES):
            atoms_on += patterns[pattern, site_class] * atoms[site_class]
            sites_on += patterns[pattern, site_class] * sites[site_class]
        surplus, weight = atoms_on * all_sites - all_atoms * sites_on, sites_on * (all_sites - sites_on)
        if surplus > 0 and surplus * surplus > best_square * weight:
            best, best_contrast, best_square = pattern, surplus / weight, surplus * surplus / weight
    return best, best_contrast
