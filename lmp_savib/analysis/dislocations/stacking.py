"""What an atom's neighbours look like at each kind of stacking fault, worked out by cutting and shifting the crystal.

Lengths are in NN, in an unstrained crystal of touching spheres.
"""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from lmp_savib.core.ideal import ideal_lattice
from lmp_savib.core.lattice import Lattice, cell_block, unit
from lmp_savib.core.structures import Structure

from . import thresholds

BINS = 16  # of the table of bonds, for each NN
HALF_TABLE = 21  # bins, which reach to 1.25: between the first shell and the second
MOST_SHIFTS = 6


class Stacking(NamedTuple):
    """P planes, T patterns of neighbours, and B bonds that the patterns share."""

    table: np.ndarray  # (2 HALF_TABLE,) * 3, int8: the bond that a vector is, or -1
    bonds: np.ndarray  # (B, 3)
    patterns: np.ndarray  # (T,) int64: a bit for each of its bonds
    planes: np.ndarray  # (T,)
    sites: np.ndarray  # (T, 3) where its atom would sit in the perfect crystal
    probes: np.ndarray  # (T, 2, 3) int, in cells: places beyond the neighbours, which tell how thick the fault is
    shares: np.ndarray  # (T, 3) the area of fault over the atom's volume: in any case, and more for an atom at a probe
    shifts: np.ndarray  # (P, MOST_SHIFTS, 3) with the lattice, the finer one that a fault's atoms lie on
    counts: np.ndarray  # (P,) of them


class Plane(NamedTuple):
    family: str
    normal: np.ndarray  # (3,) Miller indices in primitive cells
    is_close_packed: bool


@cache
def planes_of(structure: Structure) -> tuple[Plane, ...]:
    ideal = ideal_lattice(structure)
    return tuple(
        Plane(family, ideal.vectors @ normal, np.count_nonzero(abs(_neighbours(_sites(ideal)) @ normal) < 1e-6) == 6)
        for family, _ in structure.faults
        for normal in ideal.normals(family)
    )


def _sites(ideal: Lattice) -> np.ndarray:
    return (cell_block(3)[:, None] + np.array(ideal.structure.basis)).reshape(-1, 3) @ ideal.vectors


def _neighbours(sites: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(sites, axis=1)
    return sites[(lengths > 0.1) & (lengths < 1.15)].round(6) + 0.0


class _Pattern(NamedTuple):
    bonds: frozenset[tuple[float, ...]]
    site: np.ndarray
    probes: np.ndarray
    shares: np.ndarray


def _patterns(ideal: Lattice, normal: np.ndarray, glides: np.ndarray) -> Iterator[_Pattern]:
    """Of an atom with a shift in the widest gap above it, below it, or both."""
    perfect = {_bonds(_sites(ideal) - site @ ideal.vectors) for site in np.array(ideal.structure.basis)}
    for site in np.array(ideal.structure.basis):
        around = _sites(ideal) - site @ ideal.vectors
        heights = (around @ normal).round(6)
        gaps = np.array([heights[heights > 0].min(), -heights[heights < 0].max()])
        is_wide, layer = gaps > gaps.max() - 1e-3, gaps.mean()
        for shifts in itertools.product(*([np.zeros(3), *glides[: wide * len(glides)]] for wide in is_wide)):
            bonds = _bonds(around + np.outer(heights > 0, shifts[0]) + np.outer(heights < 0, shifts[1]))
            if bonds in perfect or np.linalg.norm(list(bonds), axis=1).min() < 0.85:
                continue
            cuts, shares = np.any(shifts, axis=1), np.array([0.5, 0, 0])
            period = abs(heights[(np.linalg.norm(np.cross(around, normal), axis=1) < 1e-6) & (heights != 0)]).min()
            if is_wide.all() and round(period / layer) == 3:
                # Two twin planes make a fault, unless the stacking stays reversed for a whole period behind them.
                shares = np.array([0.5, *-0.5 * cuts]) * (not cuts.all())
            elif is_wide.all():
                # A fault is one to three layers thick, and its outer ones have the crystal's period beyond them.
                shares = np.array([0, 0.5, 0.5])
            yield _Pattern(bonds, site, np.outer([period, -period], normal), shares / layer)


def _bonds(sites: np.ndarray) -> frozenset[tuple[float, ...]]:
    return frozenset(map(tuple, _neighbours(sites).round(4).tolist()))


@cache
def stacking_of(structure: Structure) -> Stacking:
    ideal, found, finer = ideal_lattice(structure), [], []
    for number, plane in enumerate(planes_of(structure)):
        normal, glides = unit(ideal.inverse @ plane.normal), ideal.directions(dict(structure.faults)[plane.family])
        glides = np.vstack([glides, -glides])[np.tile(abs(glides @ normal) < 1e-6, 2)]
        found += [(number, each) for each in {one.bonds: one for one in _patterns(ideal, normal, glides)}.values()]
        # In close-packed layers an atom may take any stacking position, and so the other site's too.
        sites = np.array(structure.basis)[: None if plane.is_close_packed else 1]
        shifts = (np.vstack([np.zeros(3), glides]) @ ideal.inverse + sites[:, None]).reshape(-1, 3)
        finer.append(np.unique(np.rint(6 * shifts) % 6, axis=0) / 6)
    bonds = sorted({bond for _, pattern in found for bond in pattern.bonds})
    centres = (np.indices((2 * HALF_TABLE,) * 3).reshape(3, -1).T - HALF_TABLE + 0.5) / BINS
    gaps = np.square(centres).sum(axis=1)[:, None] - 2 * centres @ np.transpose(bonds) + np.square(bonds).sum(axis=1)
    table = np.where(gaps.min(axis=1) < thresholds.BOND_TOLERANCE**2, gaps.argmin(axis=1), -1)
    return Stacking(
        table.astype(np.int8).reshape((2 * HALF_TABLE,) * 3),
        np.array(bonds),
        np.array([sum(1 << bonds.index(bond) for bond in pattern.bonds) for _, pattern in found]),
        np.array([number for number, _ in found]),
        np.array([pattern.site for _, pattern in found]) @ ideal.vectors,
        np.rint(np.array([pattern.probes for _, pattern in found]) @ ideal.inverse).astype(np.int64),
        np.array([pattern.shares for _, pattern in found]),
        np.array([np.resize(shifts, (MOST_SHIFTS, 3)) for shifts in finer]) @ ideal.vectors,
        np.array([len(shifts) for shifts in finer]),
    )
