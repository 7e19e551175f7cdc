"""A block's stacking faults. Beside one, the displacement is read from its atoms, and only up to the fault's shift."""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of, from_nearest_atom, list_atoms, offset_of
from lmp_savib.analysis.occupancy.seeds import MOVED
from lmp_savib.core.compiling.hints import count_ones
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import minus, plus, row_of, scaled, set_row, squared
from lmp_savib.core.ideal import Ideal

from .stacking import BINS, HALF_TABLE, Stacking
from .thresholds import BOND_TOLERANCE, FAULT_REACH, MISFITS

# An atom of a fault: which of its site's it is, and its area over its volume
FAULTED = np.dtype([("site", "i8"), ("offset", "f4", 3), ("area", "f4"), ("plane", "u1"), ("nth", "u1")], align=True)


class Matches(NamedTuple):
    """The atoms whose neighbours are those of an atom in a fault or twin."""

    rows: np.ndarray  # among the block's atoms
    patterns: np.ndarray
    lacking: np.ndarray  # a bit for each bond of the pattern that has no atom
    u: np.ndarray  # (N, 3) their displacement. Their neighbours average the thermal motion out


@inner(forceinline=True, _nrt=False)
def _is_perfect(site: int, block: Block, ideal: Ideal) -> bool:
    """A quick test for most: a lone atom has moved with all but one of its neighbours, or the site has none."""
    first, b, apart = block.starts[site], np.uint64(basis_of(site, block)), 0
    if block.starts[site + 1] != first + 1:
        return block.starts[site + 1] == first
    for step in range(np.uint64(1), np.uint64(ideal.touching)):
        other = np.uint64(site + block.deltas[b, step])
        row, count = block.starts[other], block.starts[other + np.uint64(1)] - block.starts[other]
        if count == 1:
            apart += squared(minus(offset_of(block.atoms[row]), offset_of(block.atoms[first]))) > BOND_TOLERANCE**2
        else:
            apart += 2 if count else 1
    return apart <= 1


@kernel
def match_patterns(is_doubtful: np.ndarray, block: Block, stacking: Stacking, ideal: Ideal) -> Matches:
    """Among the atoms of the doubtful sites."""
    sites = [site for site in np.flatnonzero(is_doubtful) if not _is_perfect(site, block, ideal)]
    table, patterns, limit = stacking.table, stacking.patterns, ((HALF_TABLE - 1) / BINS) ** 2
    room = sum([block.starts[site + 1] - block.starts[site] for site in sites])  # noqa: C419 (numba needs the list)
    rows, found, lacking = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room, np.int64)
    u, used, ways, near = np.empty((room, 3)), 0, np.empty((256, 3)), np.empty(257, np.uint32)
    bonds, word = np.empty(256, np.int64), np.uint64
    for site in sites:
        first, last = block.starts[site], block.starts[site + 1]
        count = list_atoms(site, block.deltas.shape[1], block, ideal, ways) if last > first else 0
        for nth in range(min(last - first, count)):
            own, touching = row_of(ways, nth), word(0)
            for other in range(word(count)):
                near[touching] = other
                touching += word((squared(minus(row_of(ways, other), own)) < limit) & (other != nth))
            bits, crowd = 0, 0
            for k in range(touching):
                x, y, z = minus(row_of(ways, near[k]), own)
                bonds[k] = table[word(x * BINS + HALF_TABLE), word(y * BINS + HALF_TABLE), word(z * BINS + HALF_TABLE)]
                bits |= int(bonds[k] >= 0) << (bonds[k] & 63)
                crowd += (bonds[k] < 0) & (x * x + y * y + z * z < 1.0)
            best, fewest = -1, MISFITS + 1
            for pattern in range(len(patterns)):
                wrong = crowd + count_ones(patterns[pattern] & ~bits)
                best, fewest = (pattern, wrong) if wrong < fewest else (best, fewest)
            if best < 0:
                continue
            misses = (0.0, 0.0, 0.0)
            for k in range(touching):
                if bonds[k] >= 0 and patterns[best] >> bonds[k] & 1:
                    misses = plus(misses, minus(minus(row_of(ways, near[k]), own), row_of(stacking.bonds, bonds[k])))
            place = minus(plus(row_of(ideal.basis, basis_of(site, block)), own), row_of(stacking.sites, best))
            set_row(u, used, plus(place, scaled(misses, 1 / ideal.touching)))
            rows[used], found[used], lacking[used] = first + nth, best, patterns[best] & ~bits
            used += 1
    return Matches(rows[:used], found[:used], lacking[:used], u[:used])


@kernel
def nearest_matches(
    matches: Matches, is_doubtful: np.ndarray, block: Block, stacking: Stacking, ideal: Ideal
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each site the plane of the nearest match or -1; the doubtful sites that have one in reach; and its ``u``."""
    nearest, least = np.full(len(is_doubtful), -1, np.int32), np.full(len(is_doubtful), FAULT_REACH**2, np.float32)
    for n, row in enumerate(matches.rows):
        atom = block.atoms[row]
        b = basis_of(atom.site, block)
        for s in range(ideal.touching):
            site = atom.site + block.deltas[b, s]
            x, y, z = minus(offset_of(atom), row_of(ideal.steps, b * block.deltas.shape[1] + s))
            gap = x * x + y * y + z * z + 1e-4 * (x + np.e * y + np.pi * z)  # no two are equally near
            if is_doubtful[site] and gap < least[site]:
                nearest[site], least[site] = n, gap
    sites, planes = np.flatnonzero(nearest >= 0), np.full(len(nearest), -1, np.int8)
    u = np.empty((len(sites), 3))
    for n, site in enumerate(sites):
        planes[site] = stacking.planes[matches.patterns[nearest[site]]]
        set_row(u, n, row_of(matches.u, nearest[site]))
    return planes, sites, u


@kernel
def faulted_atoms(matches: Matches, away: np.ndarray, block: Block, stacking: Stacking, ideal: Ideal) -> np.ndarray:
    """FAULTED rows of the matches on and beside the seeds, but for those inside a twin or a thick fault."""
    found, used = np.zeros(len(matches.rows), FAULTED), 0
    for n, row in enumerate(matches.rows):
        atom, pattern = block.atoms[row], matches.patterns[n]
        if away[atom.site] > 1:
            continue
        out = found[used]
        out.site, out.nth, out.plane = atom.site, _rank_on_site(row, block), stacking.planes[pattern]
        out.offset[0], out.offset[1], out.offset[2] = atom.x, atom.y, atom.z
        out.area = stacking.shares[pattern, 0]
        for side in range(2):
            share = stacking.shares[pattern, 1 + side]
            if share:
                i, j, k = stacking.probes[pattern, side]
                beyond = atom.site + (i * block.shape[1] + j) * block.shape[2] + k
                gap = from_nearest_atom(offset_of(atom), beyond, BOND_TOLERANCE, ideal.touching, block, ideal)
                out.area += share * (squared(gap) < BOND_TOLERANCE**2)
        used += out.area > 1e-6
    return found[:used].copy()


@inner(_nrt=False)
def _rank_on_site(row: int, block: Block) -> int:
    """By position, since the order of a site's atoms depends on the ranks."""
    atom, rank = block.atoms[row], 0
    for other in range(block.starts[atom.site], block.starts[atom.site + 1]):
        rank += offset_of(block.atoms[other]) < offset_of(atom)
    return rank


def missing_neighbours(matches: Matches, away: np.ndarray, block: Block, stacking: Stacking) -> np.ndarray:
    """MOVED rows of the places where the matches on the seeds lack an atom."""
    atoms = block.atoms[matches.rows[matches.lacking > 0]]
    bonds = stacking.bonds[np.log2(matches.lacking[matches.lacking > 0]).astype(int)]
    spots = np.zeros(len(atoms), MOVED)
    spots["site"], spots["offset"] = atoms["site"], np.column_stack([atoms["x"], atoms["y"], atoms["z"]]) + bonds
    return spots[away[spots["site"]] == 0]
