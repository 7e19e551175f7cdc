"""What is a loop, and the points that show its shape: a bundle's lines, or else the points of its closed line."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.groups import group_mean, group_sum

from . import thresholds
from .bundles import Bundles
from .families import Families
from .motifs import Marks, Motifs
from .rims import Rims


class Plates(NamedTuple):
    """N loops, largest first, with P points."""

    sizes: np.ndarray  # (N,) interstitials minus vacancies
    states: np.ndarray  # (N,) index into Families.burgers
    centres: np.ndarray  # (N, 3) Å, inside the box
    circuits: np.ndarray  # (N,) the one about it, or -1
    is_bundle: np.ndarray  # (N,)
    owners: np.ndarray  # (P,)
    offsets: np.ndarray  # (P, 3) Å from its loop's centre
    weights: np.ndarray  # (P,)
    on_rim: np.ndarray  # (P,)
    of_defect: np.ndarray  # (D,) each defect's loop, or -1


def find_plates(
    marks: Marks, motifs: Motifs, bundles: Bundles, rims: Rims, is_doubtful: np.ndarray, least: int, families: Families
) -> Plates:
    """``is_doubtful`` (B,) are the bundles that need a line about them. A loop has at least ``least`` defects."""
    is_loop = bundles.aligned & (np.abs(bundles.sizes) >= least) & ~bundles.spans & ~(is_doubtful & (bundles.rims < 0))
    rimmed = np.flatnonzero(is_loop & (bundles.rims >= 0))
    filled = np.bincount(bundles.rims[rimmed], np.abs(bundles.sizes[rimmed]), len(rims.contents))
    enclosed = np.abs(rims.contents)
    by_line = (
        (rims.axes >= 0) & (enclosed >= thresholds.LEAST_ENCLOSED) & (filled < thresholds.ENCLOSED_SHARE * enclosed)
    )

    if not (by_line.any() or is_loop.any()):
        return _from_lines(rims, by_line, np.zeros(len(by_line), np.int64), np.full(marks.defect_count, -1))

    # Such a line takes the defects inside it, but for open vacancies and other loops.
    is_other_loop = np.append(is_loop & ~np.append(by_line, False)[bundles.rims], False)[bundles.of_defect]
    holders = np.where(np.append(by_line, False)[rims.holders] & ~motifs.is_open & ~is_other_loop, rims.holders, -1)
    held = group_sum(motifs.excess, holders + 1, len(by_line) + 1)[1:]
    sizes = np.where(rims.has_sites, held, np.rint(rims.contents)).astype(np.int64)
    by_line &= sizes * np.sign(rims.contents) >= np.maximum(least, filled + 1)
    by_line &= np.abs(sizes) <= thresholds.FULLEST_RIM * enclosed
    is_loop &= ~np.append(by_line, False)[bundles.rims]
    return _together(_from_bundles(marks, bundles, is_loop, families), _from_lines(rims, by_line, sizes, holders))


def largest_first(sizes: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the order of some loops. Those of one size go by their place, which is the same on any root."""
    return np.lexsort((*np.round(centres, 3).T, -sizes))


def is_bulk(bundles: Bundles, families: Families) -> np.ndarray:
    """(L,) bool: the paper's neighbour count, with the first shell derived from the lattice."""
    needed = np.ceil(thresholds.BULK_SHARE * families.shell_size)
    return bundles.shell_counts >= needed[bundles.axes[bundles.of_line]]


def _from_bundles(marks: Marks, bundles: Bundles, is_loop: np.ndarray, families: Families) -> Plates:
    loop_of, lines, count = _numbered(is_loop), np.flatnonzero(is_loop[bundles.of_line]), int(is_loop.sum())
    owners, weights, of_defect = loop_of[bundles.of_line[lines]], bundles.weights[lines], loop_of[bundles.of_defect]
    offsets = (bundles.offsets + _to_inserted_atoms(marks, bundles, is_loop, families))[lines]
    shifts, members = group_mean(offsets, weights, owners, count), np.flatnonzero(of_defect >= 0)
    return Plates(
        sizes=bundles.sizes[is_loop],
        states=bundles.states[is_loop],
        centres=marks.centres(bundles.centres[is_loop] + shifts, members, of_defect[members]),
        circuits=bundles.rims[is_loop],
        is_bundle=np.ones(count, bool),
        owners=owners,
        offsets=offsets - shifts[owners],
        weights=weights,
        on_rim=~is_bulk(bundles, families)[lines],
        of_defect=of_defect,
    )


def _from_lines(rims: Rims, is_loop: np.ndarray, sizes: np.ndarray, holders: np.ndarray) -> Plates:
    circuits, loop_of = rims.circuits, _numbered(is_loop)
    points = np.flatnonzero(is_loop[circuits.owners])
    return Plates(
        sizes=sizes[is_loop],
        states=rims.states[is_loop],
        centres=circuits.centres[is_loop],
        circuits=np.flatnonzero(is_loop),
        is_bundle=np.zeros(np.count_nonzero(is_loop), bool),
        owners=loop_of[circuits.owners[points]],
        offsets=circuits.offsets[points],
        weights=np.ones(len(points), np.int64),
        on_rim=np.ones(len(points), bool),
        of_defect=loop_of[holders],
    )


def _numbered(chosen: np.ndarray) -> np.ndarray:
    """The place of each among the chosen, or -1; and a last -1, which the index -1 finds."""
    return np.append(np.where(chosen, np.cumsum(chosen) - 1, -1), -1)


def _together(first: Plates, second: Plates) -> Plates:
    both, before = Plates(*map(np.concatenate, zip(first, second, strict=True))), len(first.sizes)
    order = largest_first(np.abs(both.sizes), both.centres)
    row_of = np.append(np.argsort(order), -1)
    return both._replace(
        **{name: getattr(both, name)[order] for name in ("sizes", "states", "centres", "circuits", "is_bundle")},
        owners=row_of[np.append(first.owners, second.owners + before)],
        of_defect=row_of[np.where(second.of_defect >= 0, second.of_defect + before, first.of_defect)],
    )


def _to_inserted_atoms(marks: Marks, bundles: Bundles, is_loop: np.ndarray, families: Families) -> np.ndarray:
    """(L, 3) Å from each line of a faulted interstitial loop to its atom in the inserted layer; zero for other lines.

    That atom shares a site above or below it at random, so the sites would give a ragged, shrunken loop.
    """
    faulted = np.append(is_loop & families.faulted[bundles.axes] & (bundles.sizes > 0), False)
    sites = np.flatnonzero(faulted[bundles.of_defect] & (marks.excess[: marks.defect_count] > 0))
    pairs = marks.offsets[marks.first_atom[sites, None] + np.arange(2)] * marks.lattice.spacing
    normals = families.axes[bundles.axes[bundles.of_defect[sites]]]
    heights = np.abs(np.einsum("sai,si->sa", bundles.defect_offsets[sites, None] + pairs, normals))
    inner = pairs[np.arange(len(sites)), heights.argmin(axis=1)]
    return group_mean(inner, np.ones(len(sites)), bundles.line_of_defect[sites], len(bundles.weights))
