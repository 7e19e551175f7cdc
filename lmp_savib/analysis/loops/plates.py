"""Picks the loops, and gives each a plate of points that shows its shape.

Most loops are large, well-aligned bundles, whose points are the centres of their strings. A closed dislocation line
that no bundle fills is a loop too, and its points are those of the line. The paper's test of which strings are
boundary and which are bulk is here as well.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.groups import group_mean, group_sum

from . import thresholds
from .bundles import Bundles
from .families import Families
from .marks import Marks
from .motifs import Motifs
from .rims import Rims


class Plates(NamedTuple):
    """The plates of N loops, largest first, have P points between them."""

    sizes: np.ndarray  # (N,) interstitials minus vacancies
    states: np.ndarray  # (N,) index into Families.burgers
    centres: np.ndarray  # (N, 3) Å, inside the box
    circuits: np.ndarray  # (N,) the circuit about the loop, or -1
    is_bundle: np.ndarray  # (N,) bool: its points are the strings of a bundle, and not the points of a line
    owners: np.ndarray  # (P,) each point's loop
    offsets: np.ndarray  # (P, 3) Å from its loop's centre
    weights: np.ndarray  # (P,) the net defects of a string, or 1 for a point of a line
    is_boundary: np.ndarray  # (P,) bool: it lies on the loop's boundary
    of_defect: np.ndarray  # (D,) each defect's loop, or -1


def find_plates(
    marks: Marks,
    motifs: Motifs,
    bundles: Bundles,
    rims: Rims,
    needs_line: np.ndarray,
    least_loop: int,
    families: Families,
) -> Plates:
    """Pick the bundles and the circuits that are loops of at least ``least_loop`` defects, and return their plates.

    ``needs_line`` (B,) says which bundles are loops only if a circuit runs about them.
    """
    bundle_is_loop = bundles.is_aligned & (np.abs(bundles.sizes) >= least_loop) & ~bundles.spans
    bundle_is_loop &= ~(needs_line & (bundles.circuits < 0))

    # A large circuit describes its loop itself if the bundles inside it hold too little of what it encloses.
    with_rim = np.flatnonzero(bundle_is_loop & (bundles.circuits >= 0))
    in_bundles = np.bincount(bundles.circuits[with_rim], np.abs(bundles.sizes[with_rim]), len(rims.contents))
    enclosed = np.abs(rims.contents)
    circuit_is_loop = (rims.axes >= 0) & (enclosed >= thresholds.LEAST_ENCLOSED)
    circuit_is_loop &= in_bundles < thresholds.ENCLOSED_SHARE * enclosed
    if not (circuit_is_loop.any() or bundle_is_loop.any()):
        return _from_circuits(rims, circuit_is_loop, np.zeros(len(enclosed), np.int64), np.full(marks.defect_count, -1))

    # It must then hold more defects than those bundles do, but not far more than it encloses.
    circuit_of_defect, sizes = _defects_of_circuits(circuit_is_loop, bundle_is_loop, motifs, bundles, rims)
    circuit_is_loop &= sizes * np.sign(rims.contents) >= np.maximum(least_loop, in_bundles + 1)
    circuit_is_loop &= np.abs(sizes) <= thresholds.FULLEST_RIM * enclosed
    bundle_is_loop &= ~np.append(circuit_is_loop, False)[bundles.circuits]
    return _join_largest_first(
        _from_bundles(marks, bundles, bundle_is_loop, families),
        _from_circuits(rims, circuit_is_loop, sizes, circuit_of_defect),
    )


def order_of_loops(sizes: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the order (N,) that puts the largest loops first. ``sizes`` (N,) are positive for both kinds.

    Loops of one size go by their ``centres`` (N, 3), which are the same on any root.
    """
    return np.lexsort((*np.round(centres, 3).T, -sizes))


def is_bulk(bundles: Bundles, families: Families) -> np.ndarray:
    """Return (L,) which strings have enough parallel neighbours to be bulk. The others are boundary.

    This is the paper's boundary-bulk discrimination, with the size of a full shell derived from the lattice.
    """
    needed = np.ceil(thresholds.BULK_SHARE * families.shell_size)
    return bundles.shell_counts >= needed[bundles.axes[bundles.of_string]]


def _defects_of_circuits(
    circuit_is_loop: np.ndarray, bundle_is_loop: np.ndarray, motifs: Motifs, bundles: Bundles, rims: Rims
) -> tuple[np.ndarray, np.ndarray]:
    """Give each circuit that is a loop the defects inside it, except open vacancies and those of other loops.

    Return (D,) each defect's circuit or -1, and each circuit's net defects. A circuit whose defects are not among the
    sites gets the number that it encloses.
    """
    takes_defects = np.append(circuit_is_loop, False)
    in_other_loop = np.append(bundle_is_loop & ~takes_defects[bundles.circuits], False)[bundles.of_defect]
    of_defect = np.where(takes_defects[rims.of_defect] & ~motifs.is_open & ~in_other_loop, rims.of_defect, -1)
    taken = group_sum(motifs.excess, of_defect + 1, len(takes_defects))[1:]
    return of_defect, np.where(rims.has_sites, taken, np.rint(rims.contents)).astype(np.int64)


def _from_bundles(marks: Marks, bundles: Bundles, is_loop: np.ndarray, families: Families) -> Plates:
    """Return the plates of the bundles that ``is_loop`` (B,) picks, with a point for each string."""
    loop_of_bundle, count = _number_picked(is_loop), int(is_loop.sum())
    strings = np.flatnonzero(is_loop[bundles.of_string])
    owners, weights = loop_of_bundle[bundles.of_string[strings]], bundles.weights[strings]
    offsets = (bundles.offsets + _steps_to_inserted_atoms(marks, bundles, is_loop, families))[strings]
    centre_shifts = group_mean(offsets, weights, owners, count)
    of_defect = loop_of_bundle[bundles.of_defect]
    members = np.flatnonzero(of_defect >= 0)
    return Plates(
        sizes=bundles.sizes[is_loop],
        states=bundles.states[is_loop],
        centres=marks.centres(bundles.centres[is_loop] + centre_shifts, members, of_defect[members]),
        circuits=bundles.circuits[is_loop],
        is_bundle=np.ones(count, bool),
        owners=owners,
        offsets=offsets - centre_shifts[owners],
        weights=weights,
        is_boundary=~is_bulk(bundles, families)[strings],
        of_defect=of_defect,
    )


def _steps_to_inserted_atoms(marks: Marks, bundles: Bundles, is_loop: np.ndarray, families: Families) -> np.ndarray:
    """Return (L, 3) the step in Å from each string of a faulted interstitial loop to its atom in the inserted layer.

    That atom shares a site above or below it at random, so the sites would give a ragged, shrunken loop. The step is
    zero for all other strings.
    """
    is_faulted = np.append(is_loop & families.faulted[bundles.axes] & (bundles.sizes > 0), False)
    sites = np.flatnonzero(is_faulted[bundles.of_defect] & (marks.excess[: marks.defect_count] > 0))
    to_atoms = marks.offsets[marks.first_atom[sites, None] + np.arange(2)] * marks.lattice.spacing
    normals = families.axes[bundles.axes[bundles.of_defect[sites]]]
    heights = np.abs(np.einsum("sai,si->sa", bundles.defect_offsets[sites, None] + to_atoms, normals))
    to_inner_atom = to_atoms[np.arange(len(sites)), heights.argmin(axis=1)]
    return group_mean(to_inner_atom, np.ones(len(sites)), bundles.string_of_defect[sites], len(bundles.weights))


def _from_circuits(rims: Rims, is_loop: np.ndarray, sizes: np.ndarray, circuit_of_defect: np.ndarray) -> Plates:
    """Return the plates of the circuits that ``is_loop`` picks, with the points of their lines."""
    circuits, loop_of_circuit = rims.circuits, _number_picked(is_loop)
    points = np.flatnonzero(is_loop[circuits.owners])
    return Plates(
        sizes=sizes[is_loop],
        states=rims.states[is_loop],
        centres=circuits.centres[is_loop],
        circuits=np.flatnonzero(is_loop),
        is_bundle=np.zeros(np.count_nonzero(is_loop), bool),
        owners=loop_of_circuit[circuits.owners[points]],
        offsets=circuits.offsets[points],
        weights=np.ones(len(points), np.int64),
        is_boundary=np.ones(len(points), bool),
        of_defect=loop_of_circuit[circuit_of_defect],
    )


def _number_picked(is_picked: np.ndarray) -> np.ndarray:
    """Return numbers from 0 for the picked items, and -1 for the others. A last -1 serves the index -1."""
    return np.append(np.where(is_picked, np.cumsum(is_picked) - 1, -1), -1)


def _join_largest_first(first: Plates, second: Plates) -> Plates:
    """Join two sets of plates, and sort the loops by size. A defect that is in both goes to the ``second``."""
    both = Plates(*map(np.concatenate, zip(first, second, strict=True)))
    order = order_of_loops(np.abs(both.sizes), both.centres)
    new_rows = np.append(np.argsort(order), -1)
    shift = len(first.sizes)
    return both._replace(
        sizes=both.sizes[order],
        states=both.states[order],
        centres=both.centres[order],
        circuits=both.circuits[order],
        is_bundle=both.is_bundle[order],
        owners=new_rows[np.append(first.owners, second.owners + shift)],
        of_defect=new_rows[np.where(second.of_defect >= 0, second.of_defect + shift, first.of_defect)],
    )
