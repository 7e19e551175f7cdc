"""Tabulates what an atom's neighbours look like at each kind of stacking fault.

The perfect crystal is cut just above an atom, just below it, or both, and the parts are shifted as a fault shifts them.
The atom's bonds to its neighbours are then a *pattern*. Lengths are in NN, in an unstrained crystal of touching
spheres.
"""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from lmp_savib.core.ideal import ideal_lattice
from lmp_savib.core.lattice import Lattice, cell_block, unit
from lmp_savib.core.structures import Structure

from .mesh import SIXTHS
from .thresholds import BOND_BINS, BOND_TABLE_HALF, BOND_TOLERANCE, PATTERN_SHELL, SHORTEST_PATTERN_BOND

_MOST_SHIFTS = 6  # of any one plane
_ROUNDING = 1e-6  # NN; in the ideal crystal a shorter length is zero
_SAME_GAP = 1e-3  # NN between gaps that are equal but for the rounding of their layers' heights


class Stacking(NamedTuple):
    """A stacking holds the T patterns of a structure's P fault planes, and the B bonds that the patterns share."""

    table: np.ndarray  # int8 cube of 2 BOND_TABLE_HALF bins a side: the bond that a vector in each bin is, or -1
    bonds: np.ndarray  # (B, 3) NN
    patterns: np.ndarray  # (T,) int64, with a bit for each bond that the pattern has
    planes: np.ndarray  # (T,) each pattern's plane, as its place in ``planes_of``
    sites: np.ndarray  # (T, 3) NN, where in its cell the pattern's atom would sit in the perfect crystal
    periods: np.ndarray  # (T, 2, 3) int, in cells: one period of the stacking above the atom, and one below
    shares: np.ndarray  # (T, 3) 1/NN, the atom's area of fault over its volume; see ``_area_shares``
    shifts: np.ndarray  # (P, _MOST_SHIFTS, 3) NN, by which the displacement may jump across each plane; the first is 0
    counts: np.ndarray  # (P,) how many of those each plane has


class Plane(NamedTuple):
    """A plane is one orientation that a stacking fault can have."""

    family: str  # such as "{111}"
    normal: np.ndarray  # (3,) Miller indices in primitive cells
    is_close_packed: bool  # an atom has six neighbours in the plane


class _Pattern(NamedTuple):
    """A pattern is the set of an atom's bonds at one kind of fault."""

    bonds: frozenset[tuple[float, ...]]  # NN
    site: np.ndarray  # (3,) the atom's place in its primitive cell, in cells
    periods: np.ndarray  # (2, 3) NN, one period of the stacking above the atom, and one below
    shares: np.ndarray  # (3,) as in ``Stacking``


@cache
def planes_of(structure: Structure) -> tuple[Plane, ...]:
    """Return every plane on which a structure can have a stacking fault. BCC has none."""
    ideal = ideal_lattice(structure)
    return tuple(
        Plane(family, ideal.vectors @ normal, _is_close_packed(ideal, normal))
        for family, _ in structure.faults
        for normal in ideal.normals(family)
    )


def not_close_packed(structure: Structure) -> np.ndarray:
    """Return (P,) which of a structure's fault planes are not close-packed, as HCP's prism planes are not."""
    return np.array([not plane.is_close_packed for plane in planes_of(structure)], bool)


@cache
def stacking_of(structure: Structure) -> Stacking:
    """Work out the patterns of all of a structure's faults, and the tables by which kernels match them."""
    ideal = ideal_lattice(structure)
    patterns: list[_Pattern] = []
    planes, shifts = [], []
    for number, plane in enumerate(planes_of(structure)):
        normal = unit(ideal.inverse @ plane.normal)
        glides = _glides_in(plane, normal, ideal)
        distinct = {pattern.bonds: pattern for pattern in _patterns_at(ideal, normal, glides)}
        patterns += distinct.values()
        planes += [number] * len(distinct)
        shifts.append(_allowed_shifts(plane, glides, ideal))
    bonds = sorted({bond for pattern in patterns for bond in pattern.bonds})
    return Stacking(
        table=_bond_table(np.array(bonds)),
        bonds=np.array(bonds),
        patterns=np.array([sum(1 << bonds.index(bond) for bond in pattern.bonds) for pattern in patterns]),
        planes=np.array(planes),
        sites=np.array([pattern.site for pattern in patterns]) @ ideal.vectors,
        periods=np.rint(np.array([pattern.periods for pattern in patterns]) @ ideal.inverse).astype(np.int64),
        shares=np.array([pattern.shares for pattern in patterns]),
        shifts=np.array([np.resize(each, (_MOST_SHIFTS, 3)) for each in shifts]) @ ideal.vectors,
        counts=np.array([len(each) for each in shifts]),
    )


def _sites_about_origin(ideal: Lattice) -> np.ndarray:
    """Return (N, 3) the sites of the perfect crystal within three cells of its origin."""
    return (cell_block(3)[:, None] + np.array(ideal.structure.basis)).reshape(-1, 3) @ ideal.vectors


def _first_shell(sites: np.ndarray) -> np.ndarray:
    """Return those of some ``sites`` (N, 3) that are nearest neighbours of the origin."""
    lengths, (least, most) = np.linalg.norm(sites, axis=1), PATTERN_SHELL
    return sites[(lengths > least) & (lengths < most)].round(6) + 0.0  # adding zero turns -0.0 into 0.0


def _bonds_of_origin(sites: np.ndarray) -> frozenset[tuple[float, ...]]:
    """Return the bonds from the origin to its neighbours among ``sites`` (N, 3), rounded so that sets compare."""
    return frozenset(map(tuple, _first_shell(sites).round(4).tolist()))


def _is_close_packed(ideal: Lattice, normal: np.ndarray) -> bool:
    """Return whether an atom has six neighbours in the plane with this unit ``normal``."""
    heights = _first_shell(_sites_about_origin(ideal)) @ normal
    return bool(np.count_nonzero(abs(heights) < _ROUNDING) == 6)


def _glides_in(plane: Plane, normal: np.ndarray, ideal: Lattice) -> np.ndarray:
    """Return (N, 3) the shifts, in NN, that lie in a plane and make a fault on it. Both senses of each are given."""
    glides = ideal.directions(dict(ideal.structure.faults)[plane.family])
    is_in_plane = abs(glides @ normal) < _ROUNDING
    return np.vstack([glides, -glides])[np.tile(is_in_plane, 2)]


def _allowed_shifts(plane: Plane, glides: np.ndarray, ideal: Lattice) -> np.ndarray:
    """Return (N, 3) the distinct jumps of the displacement across a plane, in cells and up to a lattice vector."""
    # In close-packed layers an atom may take any stacking position, and so that of its cell's other site too.
    sites = np.array(ideal.structure.basis)[: None if plane.is_close_packed else 1]
    shifts = (np.vstack([np.zeros(3), glides]) @ ideal.inverse + sites[:, None]).reshape(-1, 3)
    return np.unique(np.rint(SIXTHS * shifts) % SIXTHS, axis=0) / SIXTHS


def _patterns_at(ideal: Lattice, normal: np.ndarray, glides: np.ndarray) -> Iterator[_Pattern]:
    """Yield the patterns of an atom when the crystal above it, below it, or both, is shifted by one of the ``glides``.

    The crystal is cut only where its layers are furthest apart. The same pattern may come more than once.
    """
    basis, sites = np.array(ideal.structure.basis), _sites_about_origin(ideal)
    perfect = {_bonds_of_origin(sites - site @ ideal.vectors) for site in basis}
    for site in basis:
        around = sites - site @ ideal.vectors
        heights = (around @ normal).round(6)
        gaps = np.array([heights[heights > 0].min(), -heights[heights < 0].max()])  # to the layers above and below
        is_wide, layer_spacing = gaps > gaps.max() - _SAME_GAP, gaps.mean()
        is_in_column = np.linalg.norm(np.cross(around, normal), axis=1) < _ROUNDING
        period = abs(heights[is_in_column & (heights != 0)]).min()
        choices = ([np.zeros(3), *glides] if wide else [np.zeros(3)] for wide in is_wide)
        for above, below in itertools.product(*choices):
            bonds = _bonds_of_origin(around + np.outer(heights > 0, above) + np.outer(heights < 0, below))
            if bonds in perfect or np.linalg.norm(list(bonds), axis=1).min() < SHORTEST_PATTERN_BOND:
                continue
            shares = _area_shares(np.any([above, below], axis=1), bool(is_wide.all()), round(period / layer_spacing))
            yield _Pattern(bonds, site, np.outer([period, -period], normal), shares / layer_spacing)


def _area_shares(is_cut: np.ndarray, has_even_layers: bool, layers_in_period: int) -> np.ndarray:
    """Return (3,) how much of a fault's area an atom's layer stands for, so that a thick fault counts only once.

    The first share always counts. The second is added if another atom lies one period above the atom, and the third
    if one lies a period below. ``is_cut`` (2,) tells whether the crystal is shifted above the atom, and below it.

    ``has_even_layers`` is False for a prism plane of HCP, whose layers are not evenly spaced.
    """
    if not has_even_layers:
        # On a prism plane, each of the two sides of the cut has half.
        return np.array([0.5, 0, 0])
    if layers_in_period == 3:
        # In FCC two twin planes make a fault, unless the stacking stays reversed for a whole period behind them.
        return np.array([0.5, *-0.5 * is_cut]) * (not is_cut.all())
    # A basal fault is one to three layers thick, and its outer ones have the crystal's period beyond them.
    return np.array([0, 0.5, 0.5])


def _bond_table(bonds: np.ndarray) -> np.ndarray:
    """Return a cube of bins about an atom, each with the nearest of ``bonds`` (B, 3), or -1 if none is near enough."""
    shape = (2 * BOND_TABLE_HALF,) * 3
    centres = (np.indices(shape).reshape(3, -1).T - BOND_TABLE_HALF + 0.5) / BOND_BINS
    squared_gaps = np.square(centres).sum(axis=1)[:, None] - 2 * centres @ bonds.T + np.square(bonds).sum(axis=1)
    table = np.where(squared_gaps.min(axis=1) < BOND_TOLERANCE**2, squared_gaps.argmin(axis=1), -1)
    return table.astype(np.int8).reshape(shape)
