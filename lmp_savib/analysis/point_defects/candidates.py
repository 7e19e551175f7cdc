"""All that the moved lattice has found, as points. Those that lie together are counted on one patch.

The moved lattice settles single defects. It takes up a loop's atoms, yields to a cluster, and is not known in a void.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.find import Traced
from lmp_savib.analysis.dislocations.thresholds import MELT_CUBE
from lmp_savib.analysis.occupancy.thresholds import CORE_REACH, HOLE_RADIUS, HOLLOW_CORE, SAME_SITE, VACANCY_REACH
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.components import components, links_within
from lmp_savib.core.groups import group_mean
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within, periodic_pairs

from . import thresholds


class Balls(NamedTuple):
    """In Å. Each is named by its first trouble."""

    names: np.ndarray  # (B,)
    centres: np.ndarray  # (B, 3)
    radii: np.ndarray  # (B,)
    owners: np.ndarray  # (N,) for each of their troubles, the row of its ball
    offsets: np.ndarray  # (N, 3) from that one's centre


@dataclass(frozen=True, eq=False)
class Troubles:
    """The points of the circuits come first."""

    positions: np.ndarray  # (N, 3) Å
    excess: np.ndarray  # (N,) -1 for a hole, the extra atoms of a site or small ring, and otherwise 0
    axes: np.ndarray  # (N, 3) as in MOVED_SITES
    is_clear: np.ndarray  # (N,) a hole that an atom would fit into
    spans: np.ndarray  # (N,) it touches the lines and faults that span
    links: np.ndarray  # (E, 2)

    def balls(self, links: np.ndarray, wanted: np.ndarray, lattice: Lattice) -> Balls:
        """About the groups of ``wanted`` troubles that need a patch, and that one may fit."""
        box, groups = lattice.box, components(lattice.box.fractions(self.positions), links)
        labels, count = groups.labels, len(groups)
        centres = group_mean(groups.fractions, np.ones(len(labels)), labels, count)
        fractions = groups.fractions - centres[labels]
        offsets, radii = fractions @ box.cell, np.zeros(count)
        np.maximum.at(radii, labels, np.linalg.norm(offsets, axis=1) + thresholds.PATCH_MARGIN * lattice.spacing)

        def holds(troubles: np.ndarray) -> np.ndarray:
            return np.bincount(labels[troubles], minlength=count) > 0

        sizes = np.bincount(labels, minlength=count)
        needed = np.where(sizes == 1, holds((self.excess >= 0) & ~self.axes.any(axis=1)), holds(~self.is_clear))
        needed |= sizes >= thresholds.LEAST_VOID
        meets_image = groups.spans | holds((abs(fractions) * box.periodic > 0.4).any(axis=1))
        fits = ~(meets_image | holds(self.spans)) & (radii < thresholds.LARGEST_PATCH * lattice.spacing)
        chosen = needed & fits & holds(wanted)
        inside, names = chosen[labels], np.unique(labels, return_index=True)[1]
        centres = box.wrap(box.origin + centres[chosen] @ box.cell)
        return Balls(names[chosen], centres, radii[chosen], (np.cumsum(chosen) - 1)[labels[inside]], offsets[inside])


def network_of(traced: Traced, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return (N, 3) points on the lines that span and on the faults that span or touch those, and those fault atoms."""
    faulted, spanning = traced.fault_atoms, traced.points["position"][traced.lines["spans"][traced.points["line"]]]
    touched = faulted["spans"] | is_near(faulted["position"], spanning, thresholds.TROUBLE_REACH, lattice)
    in_network = np.isin(faulted["sheet"], faulted["sheet"][touched])
    return np.vstack([spanning, faulted["position"][in_network]]), in_network


def find_troubles(moved: np.ndarray, traced: Traced, occupancy: Occupancy) -> Troubles:
    """``moved`` are the MOVED rows of all ranks."""
    lattice, rings, faulted = occupancy.lattice, traced.rings, traced.fault_atoms
    network, in_network = network_of(traced, lattice)
    moved, places = point_defects(moved, traced, occupancy)
    is_apart = ~is_near(rings["centre"], traced.points["position"], CORE_REACH, lattice)
    parts = (
        (traced.circuits.positions, 0),
        (traced.melts["centre"], 0),
        (faulted["position"][~in_network], 0),
        (rings["centre"], (np.rint(rings["content"]) * is_apart * (rings["content"] > 1)).astype(int)),
        (places, moved["excess"]),
    )
    positions = lattice.box.wrap(np.vstack([points for points, _ in parts]))
    excess = np.concatenate([np.broadcast_to(atoms, len(points)) for points, atoms in parts])
    axes, (is_clear, spans) = np.zeros((len(excess), 3), np.int8), np.zeros((2, len(excess)), bool)
    axes[len(excess) - len(moved) :] = moved["axis"] * np.sign(moved["axis"] @ (1, 256, 65536))[:, None]
    is_clear[len(excess) - len(moved) :] = moved["clearance"] >= HOLE_RADIUS
    spans[~is_clear] = is_near(positions[~is_clear], network, thresholds.TROUBLE_REACH, lattice)

    def linked(chosen: np.ndarray, reach: float) -> np.ndarray:
        rows = np.flatnonzero(chosen)
        return rows[
            np.column_stack(periodic_pairs(lattice.box, positions[rows], positions[rows], reach * lattice.spacing))
        ]

    links = (
        linked(~is_clear, thresholds.TROUBLE_REACH),
        linked(excess < 0, VACANCY_REACH),
        len(traced.circuits.owners) + links_within(traced.melts["melt"]),
    )
    return Troubles(positions, excess, axes, is_clear, spans, np.vstack(links))


def point_defects(moved: np.ndarray, traced: Traced, occupancy: Occupancy) -> tuple[np.ndarray, np.ndarray]:
    """The MOVED rows that are defects, each once and the clearest first, and their positions."""
    lattice, box = occupancy.lattice, occupancy.lattice.box
    offsets = moved["offset"].astype(float)
    squares = np.square(offsets).sum(axis=1).round(4)
    order = np.lexsort([*offsets.T, moved["site"], squares, moved["excess"] <= 0, -moved["clearance"]])
    moved = moved.take(order)
    places, is_clear = occupancy.positions(moved["site"], offsets[order]), moved["clearance"] >= HOLE_RADIUS
    in_core = is_near(places, traced.points["position"], CORE_REACH, lattice)
    is_kept = ~(in_core | is_near(places, traced.melts["centre"], MELT_CUBE, lattice))
    is_kept[is_clear] = ~in_hollow_core(places[is_clear], traced.lines, traced.points, lattice)
    kept = np.flatnonzero(is_kept)
    reach = np.where(moved["clearance"][kept] < 1, SAME_SITE, 0.5)  # in a void none was nudged
    first, second = periodic_pairs(box, places[kept], places[kept], reach * lattice.spacing)
    kept = kept[_apart(len(kept), np.ascontiguousarray(first), np.ascontiguousarray(second))]
    return moved[kept], places[kept]


def is_hollow(lines: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return which LINES rows have a Burgers vector so long that their core is hollow."""
    return np.linalg.norm(lines["burgers"], axis=1) > HOLLOW_CORE * lattice.spacing


def in_hollow_core(holes: np.ndarray, lines: np.ndarray, points: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return which holes are just a line's hollow core. They are a void if they reach away from the line."""
    hollow = is_near(holes, points["position"][is_hollow(lines, lattice)[points["line"]]], CORE_REACH, lattice)
    hollow[hollow] = ~is_near(holes[hollow], holes[~hollow], CORE_REACH, lattice)
    return hollow


def is_near(these: np.ndarray, those: np.ndarray, reach: float, lattice: Lattice) -> np.ndarray:
    """Whether each of these points has one of those within ``reach`` NN."""
    return nearest_within(lattice.box, these, those, reach * lattice.spacing) >= 0


@kernel
def _apart(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of points that are paired, the earlier is kept. The pairs are in order of ``first``."""
    kept = np.ones(count, np.bool_)
    for pair in range(len(first)):
        if kept[first[pair]] and second[pair] > first[pair]:
            kept[second[pair]] = False
    return kept
