"""Finds the stacking faults in a block, by matching each atom's neighbours with the patterns of ``stacking``.

A fault spoils the averaged waves beside it. There the displacement is read from the fault's own atoms, and is known
only up to the fault's shift. Lengths are in NN.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of, from_nearest_atom, list_atoms, offset_of
from lmp_savib.analysis.occupancy.seeds import MOVED
from lmp_savib.core.compiling.hints import count_ones
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import minus, plus, row_of, scaled, set_row, squared
from lmp_savib.core.ideal import Ideal

from .block_fields import MOST_NEARBY_ATOMS
from .stacking import Stacking
from .thresholds import (
    BOND_BINS,
    BOND_TABLE_HALF,
    BOND_TOLERANCE,
    FAULT_ATOM_STEPS,
    FAULT_REACH,
    MISFITS,
    PERFECT_MISFITS,
)

# An atom of a fault
FAULTED = np.dtype(
    [
        ("site", "i8"),
        ("offset", "f4", 3),  # NN from the site
        ("area", "f4"),  # 1/NN, its area of fault over its volume
        ("plane", "u1"),  # the fault's place in ``planes_of``
        ("nth", "u1"),  # which of its site's atoms it is
    ],
    align=True,
)

_LAST_BIT = 63  # of an int64; as a mask, it keeps a shift by the bond -1 in range
_TIE_BREAK = 1e-4  # NN; it weighs the direction to an atom, so that no two atoms are equally near a site
_NO_AREA = 1e-6  # 1/NN, what rounding may leave of shares that cancel


class Matches(NamedTuple):
    """The matches are those N atoms of a block whose neighbours lie as they do in a fault or on a twin plane."""

    rows: np.ndarray  # (N,) their rows among the block's atoms
    patterns: np.ndarray  # (N,) the pattern that each matches
    lacking: np.ndarray  # (N,) a bit for each bond of the pattern that has no atom
    u: np.ndarray  # (N, 3) NN, their displacement, averaged with their neighbours' against the thermal motion


@kernel
def match_patterns(may_be_fault: np.ndarray, block: Block, stacking: Stacking, ideal: Ideal) -> Matches:
    """Return the atoms that match a pattern, among those of the sites that ``may_be_fault`` (sites,) chooses."""
    word = np.uint64  # an unsigned index saves numba's test for a negative one
    sites = [site for site in np.flatnonzero(may_be_fault) if not _is_perfect(site, block, ideal)]
    table, patterns = stacking.table, stacking.patterns
    squared_reach = ((BOND_TABLE_HALF - 1) / BOND_BINS) ** 2
    room = sum([block.starts[site + 1] - block.starts[site] for site in sites])  # noqa: C419 (numba needs the list)
    rows, matched, lacking = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room, np.int64)
    u, used = np.empty((room, 3)), 0
    places, neighbours = np.empty((MOST_NEARBY_ATOMS, 3)), np.empty(MOST_NEARBY_ATOMS + 1, np.uint32)
    bonds = np.empty(MOST_NEARBY_ATOMS, np.int64)
    for site in sites:
        first, last = block.starts[site], block.starts[site + 1]
        count = list_atoms(site, block.deltas.shape[1], block, ideal, places) if last > first else 0
        for nth in range(min(last - first, count)):
            # List the atom's neighbours. Each is written, and kept only if it is in reach, which needs no branch.
            own, neighbour_count = row_of(places, nth), word(0)
            for other in range(word(count)):
                neighbours[neighbour_count] = other
                neighbour_count += word((squared(minus(row_of(places, other), own)) < squared_reach) & (other != nth))

            # Look up which bond each neighbour is. One that is none, and closer than an NN, is in the way.
            present, in_the_way = 0, 0
            for k in range(neighbour_count):
                x, y, z = minus(row_of(places, neighbours[k]), own)
                bonds[k] = table[
                    word(x * BOND_BINS + BOND_TABLE_HALF),
                    word(y * BOND_BINS + BOND_TABLE_HALF),
                    word(z * BOND_BINS + BOND_TABLE_HALF),
                ]
                present |= int(bonds[k] >= 0) << (bonds[k] & _LAST_BIT)
                in_the_way += (bonds[k] < 0) & (x * x + y * y + z * z < 1.0)

            # Choose the pattern with the fewest misfits.
            best, fewest = -1, MISFITS + 1
            for pattern in range(len(patterns)):
                misfits = in_the_way + count_ones(patterns[pattern] & ~present)
                best, fewest = (pattern, misfits) if misfits < fewest else (best, fewest)
            if best < 0:
                continue

            # Average the atom's displacement with those of its neighbours in the pattern.
            misses = (0.0, 0.0, 0.0)
            for k in range(neighbour_count):
                if bonds[k] >= 0 and patterns[best] >> bonds[k] & 1:
                    bond = minus(row_of(places, neighbours[k]), own)
                    misses = plus(misses, minus(bond, row_of(stacking.bonds, bonds[k])))
            own_u = minus(plus(row_of(ideal.basis, basis_of(site, block)), own), row_of(stacking.sites, best))
            set_row(u, used, plus(own_u, scaled(misses, 1 / ideal.touching)))
            rows[used], matched[used], lacking[used] = first + nth, best, patterns[best] & ~present
            used += 1
    return Matches(rows[:used], matched[:used], lacking[:used], u[:used])


@inner(forceinline=True, _nrt=False)
def _is_perfect(site: int, block: Block, ideal: Ideal) -> bool:
    """Return whether a site has no atom, or one that has moved with nearly all its neighbours.

    This quick test spares most sites the matching. A shared site beside the atom counts as two misfits.
    """
    first, b, misfits = block.starts[site], np.uint64(basis_of(site, block)), 0
    if block.starts[site + 1] != first + 1:
        return block.starts[site + 1] == first
    for step in range(np.uint64(1), np.uint64(ideal.touching)):
        other = np.uint64(site + block.deltas[b, step])
        row, count = block.starts[other], block.starts[other + np.uint64(1)] - block.starts[other]
        if count == 1:
            misfits += squared(minus(offset_of(block.atoms[row]), offset_of(block.atoms[first]))) > BOND_TOLERANCE**2
        else:
            misfits += 2 if count else 1
    return misfits <= PERFECT_MISFITS


@kernel
def nearest_matches(
    matches: Matches, may_be_fault: np.ndarray, block: Block, stacking: Stacking, ideal: Ideal
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each site that ``may_be_fault`` the plane and the displacement of its nearest match, if one is in reach.

    Return (sites,) each site's plane or -1, (N,) the sites that have a plane, and (N, 3) their displacement.
    """
    nearest = np.full(len(may_be_fault), -1, np.int32)
    least_gaps = np.full(len(may_be_fault), FAULT_REACH**2, np.float32)  # squared
    for n, row in enumerate(matches.rows):
        atom = block.atoms[row]
        b = basis_of(atom.site, block)
        for s in range(ideal.touching):
            site = atom.site + block.deltas[b, s]
            x, y, z = minus(offset_of(atom), row_of(ideal.steps, b * block.deltas.shape[1] + s))
            gap = x * x + y * y + z * z + _TIE_BREAK * (x + np.e * y + np.pi * z)
            if may_be_fault[site] and gap < least_gaps[site]:
                nearest[site], least_gaps[site] = n, gap
    sites, planes = np.flatnonzero(nearest >= 0), np.full(len(nearest), -1, np.int8)
    u = np.empty((len(sites), 3))
    for n, site in enumerate(sites):
        planes[site] = stacking.planes[matches.patterns[nearest[site]]]
        set_row(u, n, row_of(matches.u, nearest[site]))
    return planes, sites, u


@kernel
def faulted_atoms(
    matches: Matches, seed_steps: np.ndarray, block: Block, stacking: Stacking, ideal: Ideal
) -> np.ndarray:
    """Return FAULTED rows for the matches on and beside the seeds, each with its share of the fault's area.

    Atoms of a twin, or inside a thick fault, have no share and get no row.
    """
    found, used = np.zeros(len(matches.rows), FAULTED), 0
    for n, row in enumerate(matches.rows):
        atom, pattern = block.atoms[row], matches.patterns[n]
        if seed_steps[atom.site] > FAULT_ATOM_STEPS:
            continue
        out = found[used]
        out.site, out.nth, out.plane = atom.site, _order_on_site(row, block), stacking.planes[pattern]
        out.offset[0], out.offset[1], out.offset[2] = atom.x, atom.y, atom.z
        out.area = stacking.shares[pattern, 0]
        for side in range(2):
            share = stacking.shares[pattern, 1 + side]
            if share:  # it counts if another atom lies one period away on this side
                i, j, k = stacking.periods[pattern, side]
                beyond = atom.site + (i * block.shape[1] + j) * block.shape[2] + k
                gap = from_nearest_atom(offset_of(atom), beyond, BOND_TOLERANCE, ideal.touching, block, ideal)
                out.area += share * (squared(gap) < BOND_TOLERANCE**2)
        used += out.area > _NO_AREA
    return found[:used].copy()


@inner(_nrt=False)
def _order_on_site(row: int, block: Block) -> int:
    """Return which of its site's atoms an atom is, counted by position since their rows depend on the ranks."""
    atom, earlier = block.atoms[row], 0
    for other in range(block.starts[atom.site], block.starts[atom.site + 1]):
        earlier += offset_of(block.atoms[other]) < offset_of(atom)
    return earlier


def missing_neighbours(matches: Matches, seed_steps: np.ndarray, block: Block, stacking: Stacking) -> np.ndarray:
    """Return MOVED rows of the places where a match on a seed lacks a neighbour. A vacancy may lie there."""
    lacks_one = matches.lacking > 0
    atoms = block.atoms[matches.rows[lacks_one]]
    bonds = stacking.bonds[np.log2(matches.lacking[lacks_one]).astype(int)]
    missing = np.zeros(len(atoms), MOVED)
    missing["site"] = atoms["site"]
    missing["offset"] = np.column_stack([atoms["x"], atoms["y"], atoms["z"]]) + bonds
    return missing[seed_steps[missing["site"]] == 0]
