"""Lists the *candidates*: the points where the moving lattice has found something that may be or hold a defect.

The moving lattice settles single defects by itself. But it takes up a loop's atoms, yields to a cluster, and is not
known in a void. So closed lines, small rings, faults and melts are candidates too, and those that lie together are
linked, to be counted on one patch. A *hole* is a place where that lattice lacks an atom.
"""

from dataclasses import dataclass

import numpy as np

from lmp_savib.analysis.dislocations.find import Traced
from lmp_savib.analysis.dislocations.thresholds import MELT_CUBE
from lmp_savib.analysis.occupancy.thresholds import CORE_REACH, HOLE_RADIUS, HOLLOW_CORE, SAME_SITE, VACANCY_REACH
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.components import links_within
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within, periodic_pairs

from . import thresholds

_AXIS_WEIGHTS = (1, 1 << 8, 1 << 16)  # with these, the sum of an int8 axis has the sign of its last non-zero component


@dataclass(frozen=True, eq=False)
class Candidates:
    """These are the N candidates of one grain, on the root. The points of the circuits come first, in their order."""

    positions: np.ndarray  # (N, 3) Å, inside the box
    excess: np.ndarray  # (N,) -1 for a hole, the extra atoms of a shared site or a small ring, and otherwise 0
    axes: np.ndarray  # (N, 3) the axis of a dumbbell as in MOVED_SITES, and otherwise zero
    is_open: np.ndarray  # (N,) it is a hole that an atom would fit into
    touches_network: np.ndarray  # (N,) it is no such hole, and lies beside the lines and faults that span
    links: np.ndarray  # (E, 2) the pairs that must be counted on one patch


def find_candidates(moved: np.ndarray, traced: Traced, occupancy: Occupancy) -> Candidates:
    """Collect the candidates from the lines, faults and melts, and from the MOVED rows of all ranks."""
    lattice = occupancy.lattice
    network, is_in_network = network_points(traced, lattice)
    moved, places = distinct_defects(moved, traced, occupancy)
    points_and_excess = (
        (traced.circuits.positions, 0),
        (traced.melts["centre"], 0),
        (traced.fault_atoms["position"][~is_in_network], 0),
        (traced.rings["centre"], _excess_of_rings(traced, lattice)),
        (places, moved["excess"]),
    )
    positions = lattice.box.wrap(np.vstack([points for points, _ in points_and_excess]))
    excess = np.concatenate([np.broadcast_to(atoms, len(points)) for points, atoms in points_and_excess])

    count = len(positions)
    axes, is_open, touches_network = np.zeros((count, 3), np.int8), np.zeros(count, bool), np.zeros(count, bool)
    of_moved = slice(count - len(moved), count)
    axes[of_moved] = moved["axis"] * np.sign(moved["axis"] @ _AXIS_WEIGHTS)[:, None]  # whichever atom came first
    is_open[of_moved] = moved["clearance"] >= HOLE_RADIUS
    touches_network[~is_open] = is_near(positions[~is_open], network, thresholds.CANDIDATE_REACH, lattice)
    links = (
        _close_pairs(positions, ~is_open, thresholds.CANDIDATE_REACH, lattice),
        _close_pairs(positions, excess < 0, VACANCY_REACH, lattice),
        len(traced.circuits.owners) + links_within(traced.melts["melt"]),
    )
    return Candidates(positions, excess, axes, is_open, touches_network, np.vstack(links))


def network_points(traced: Traced, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return (N, 3) points in Å on the spanning network, and for each atom of a fault whether it is among them.

    The *spanning network* is made of the lines that span the box, and of the faults that span it or touch such a line.
    """
    atoms = traced.fault_atoms
    on_lines = traced.points["position"][traced.lines["spans"][traced.points["line"]]]
    is_joined = atoms["spans"] | is_near(atoms["position"], on_lines, thresholds.CANDIDATE_REACH, lattice)
    is_in_network = np.isin(atoms["sheet"], atoms["sheet"][is_joined])
    return np.vstack([on_lines, atoms["position"][is_in_network]]), is_in_network


def distinct_defects(moved: np.ndarray, traced: Traced, occupancy: Occupancy) -> tuple[np.ndarray, np.ndarray]:
    """Return the MOVED rows that are defects, each once and the widest holes first, and their positions (N, 3) in Å.

    In the core of a line and in a melt only an open hole is a defect, and the hollow core of a line is none.
    """
    lattice = occupancy.lattice
    # Of two findings of one defect the first is kept, so their order must not depend on the ranks.
    offsets = moved["offset"].astype(float)
    squares = np.square(offsets).sum(axis=1).round(4)
    order = np.lexsort([*offsets.T, moved["site"], squares, moved["excess"] <= 0, -moved["clearance"]])
    moved = moved.take(order)
    places = occupancy.positions(moved["site"], offsets[order])

    is_open = moved["clearance"] >= HOLE_RADIUS
    in_core = is_near(places, traced.points["position"], CORE_REACH, lattice)
    is_defect = ~(in_core | is_near(places, traced.melts["centre"], MELT_CUBE, lattice))
    is_defect[is_open] = ~in_hollow_core(places[is_open], traced.lines, traced.points, lattice)

    kept = np.flatnonzero(is_defect)
    reach = np.where(moved["clearance"][kept] < 1, SAME_SITE, thresholds.SAME_VOID_SITE)
    first, second = periodic_pairs(lattice.box, places[kept], places[kept], reach * lattice.spacing)
    kept = kept[_keep_earlier(len(kept), np.ascontiguousarray(first), np.ascontiguousarray(second))]
    return moved[kept], places[kept]


def is_hollow(lines: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return which LINES rows have a Burgers vector so long that their core is hollow."""
    return np.linalg.norm(lines["burgers"], axis=1) > HOLLOW_CORE * lattice.spacing


def in_hollow_core(holes: np.ndarray, lines: np.ndarray, points: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return which ``holes`` (N, 3) in Å are just the hollow core of a line, given the LINES and POINTS rows.

    A hole in such a core belongs to a void if it is near another hole that lies outside the core.
    """
    on_hollow_lines = points["position"][is_hollow(lines, lattice)[points["line"]]]
    in_core = is_near(holes, on_hollow_lines, CORE_REACH, lattice)
    in_core[in_core] = ~is_near(holes[in_core], holes[~in_core], CORE_REACH, lattice)
    return in_core


def is_near(these: np.ndarray, those: np.ndarray, reach: float, lattice: Lattice) -> np.ndarray:
    """Return which of ``these`` points (N, 3) have one of ``those`` (M, 3) within ``reach`` NN. Points are in Å."""
    return nearest_within(lattice.box, these, those, reach * lattice.spacing) >= 0


def _excess_of_rings(traced: Traced, lattice: Lattice) -> np.ndarray:
    """Return the extra atoms that each small ring counts for. One of vacancies, or in a line's core, has none."""
    rings = traced.rings
    is_apart = ~is_near(rings["centre"], traced.points["position"], CORE_REACH, lattice)
    return (np.rint(rings["content"]) * is_apart * (rings["content"] > thresholds.LEAST_RING_CONTENT)).astype(int)


def _close_pairs(positions: np.ndarray, is_chosen: np.ndarray, reach: float, lattice: Lattice) -> np.ndarray:
    """Return (E, 2) the pairs of rows of ``positions`` (N, 3) that are both chosen, and within ``reach`` NN."""
    rows = np.flatnonzero(is_chosen)
    return rows[np.column_stack(periodic_pairs(lattice.box, positions[rows], positions[rows], reach * lattice.spacing))]


@kernel
def _keep_earlier(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return which of ``count`` points are not paired with an earlier point that is kept.

    The pairs ``first`` and ``second`` (E,) are in the order of ``first``.
    """
    is_kept = np.ones(count, np.bool_)
    for pair in range(len(first)):
        if is_kept[first[pair]] and second[pair] > first[pair]:
            is_kept[second[pair]] = False
    return is_kept
