"""Cuts a crystal's damage into regions that the loop stages can describe apart, and deals them out in shares.

Two sites are in one region if any stage could relate them: they touch, or lie within the reach of an edge, beside one
line or melt, or inside one circuit. Finding these links is half the work, so it is shared out too, by slabs of the box.
The nodes of the links are the rows of the sites, points, faults, moved sites and melts, numbered in that order.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.thresholds import MELT_REACH
from lmp_savib.analysis.occupancy.grid import Grid
from lmp_savib.analysis.occupancy.positions import share_next_site
from lmp_savib.analysis.occupancy.shell import Shell
from lmp_savib.analysis.occupancy.thresholds import VACANCY_REACH
from lmp_savib.core.box import Box
from lmp_savib.core.components import label, links_within
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import linked_within, periodic_pairs
from lmp_savib.options import Options

from . import thresholds
from .clusters import vacancy_reach
from .damage import Damage
from .families import Families
from .motifs import Marks, Motifs
from .rims import heights_inside, reaches_of_points, rims_of

LAYERS = 4096  # of the box, between which slabs may be cut
MOST_SLABS = 32  # since each gets all lines
MOST_COPIES = 3  # of the sites, that the slabs may hold between them


class Share(NamedTuple):
    """A part of the damage, and where its rows stand in the tables of the whole."""

    damage: Damage
    site_rows: np.ndarray
    line_rows: np.ndarray


class Reaches(NamedTuple):
    """How far apart, in Å, two sites can be that the loop stages relate."""

    touch: float  # as neighbours
    contact: float  # as defects of one cluster or ring
    edge: float  # as defects that an edge joins

    @classmethod
    def of(cls, lattice: Lattice, options: Options) -> "Reaches":
        families = Families.of(lattice, options.add_families, options.remove_families)
        contact = max(options.cluster_reach, vacancy_reach(options), thresholds.RING_DISTANCE) * lattice.spacing
        edge = np.hypot((options.axial_reach + thresholds.AXIAL_SLACK) * lattice.spacing, families.reach.max())
        return cls(float(np.linalg.norm(Shell.of(lattice).vectors, axis=2).max()), contact, max(contact, float(edge)))


def cut_slabs(damage: Damage, most: int, options: Options) -> list[Share]:
    """Return slabs with about as many sites each, and all other rows. They overlap, so that no link is missed."""
    lattice, grid, sites = damage.lattice, Grid.over(damage.lattice), damage.sites
    widths = Box(grid.supercell @ lattice.vectors).widths
    to_layers = np.linalg.inv(grid.supercell)[:, widths.argmax()] * LAYERS
    heights = sites["cell"].astype(float) @ to_layers + (np.array(lattice.structure.basis) @ to_layers)[sites["basis"]]
    layers = (np.floor(heights).astype(np.int64) % LAYERS).astype(np.int16)
    order, starts = np.argsort(layers, kind="stable"), np.append(0, np.cumsum(np.bincount(layers, minlength=LAYERS)))

    # Whether a defect may have edges depends on its contacts, and on the atoms that those touch.
    touch, contact, edge = Reaches.of(lattice, options)
    below, above = (int(reach * LAYERS / widths.max()) + 2 for reach in (contact + touch, edge + contact + touch))
    for count in range(min(most, MOST_SLABS), 0, -1):
        cuts = np.append(np.searchsorted(starts, np.arange(count) * len(sites) / count), LAYERS)
        lows, highs = cuts[:-1] - below, np.minimum(cuts[1:] + above, cuts[:-1] - below + LAYERS)
        firsts, stops = (each // LAYERS * len(sites) + starts[each % LAYERS] for each in (lows, highs))
        if (stops - firsts).sum() <= MOST_COPIES * len(sites):
            break
    rows = [order.take(np.arange(first, stop), mode="wrap") for first, stop in zip(firsts, stops, strict=True)]
    return [Share(_with_sites(damage, own), own, np.arange(len(damage.lines))) for own in rows]


def find_links(damage: Damage, options: Options) -> np.ndarray:
    """Return (E, 2) a link from each node that matters to the first of its region."""
    families = Families.of(damage.lattice, options.add_families, options.remove_families)
    marks, starts = Marks.of(damage.sites, damage.patches, damage.lattice), _first_nodes(damage)
    is_shared = np.flatnonzero(share_next_site(damage.sites))
    links = [
        np.column_stack([is_shared, is_shared + 1]),
        marks.first_atom[_between_sites(marks, damage, families, options)],
    ]
    if starts[-1] > starts[1]:
        links += _to_other_rows(damage, marks, families, options)
    regions = label(starts[-1], np.vstack(links))
    matters = regions != np.arange(len(regions))
    matters[marks.first_atom[: marks.core_count]] = True
    return np.column_stack([np.flatnonzero(matters), regions[matters]]).astype(np.int32)


def deal_regions(damage: Damage, slabs: list[Share], links: list[np.ndarray], count: int) -> list[Share]:
    """From the ``links`` of each slab, return ``count`` shares of whole regions, with about as many sites each."""
    starts = _first_nodes(damage)
    others = np.arange(starts[1], starts[-1])
    joined = np.vstack([np.append(slab.site_rows, others)[own] for slab, own in zip(slabs, links, strict=True)])
    regions, matters = label(starts[-1], joined), np.zeros(starts[-1], bool)
    matters[joined] = matters[others] = True  # an atom that is only strained, and touches no core, does not
    work = np.bincount(regions[: starts[1]], matters[: starts[1]], len(regions))
    shares = ((np.cumsum(work) - work / 2) * (count / (work.sum() + 1))).astype(np.int16)[regions]
    of_site, of_point, of_fault, of_moved, _ = np.split(np.where(matters, shares, np.int16(-1)), starts[1:-1])
    of_moved[damage.moved_sites["excess"] != 0] = 0  # these make clusters of their own, and are few
    rows_by_table = [_rows_by_share(each, count) for each in (of_site, of_point, of_fault, of_moved)]
    return [_share(damage, *rows) for rows in zip(*rows_by_table, strict=True)]


def are_beside_other_rows(damage: Damage, positions: np.ndarray, has_core: np.ndarray, options: Options) -> np.ndarray:
    """Return (N,) which lone defects belong to the region of a line, fault, moved site or melt.

    Those that have a core of displaced atoms reach further than their ``positions`` (N, 3).
    """
    lattice, (places, reaches), is_beside = damage.lattice, _other_rows(damage), np.zeros(len(positions), bool)
    for kind, core in ((~has_core, 0.0), (has_core, Reaches.of(lattice, options).edge)):
        rows = np.flatnonzero(kind)
        is_beside[rows[periodic_pairs(lattice.box, places, positions[rows], reaches + core)[1]]] = True
    if len(damage.lines):
        families = Families.of(lattice, options.add_families, options.remove_families)
        rims, reach = rims_of(damage.lines, damage.points, lattice, families, 0), options.axial_reach * lattice.spacing
        _, defect, _, heights = heights_inside(rims, damage.lines, positions, reach, lattice, families)
        is_beside[defect[heights < reach]] = True
    return is_beside


def _first_nodes(damage: Damage) -> np.ndarray:
    """Return the node of each table's first row, and then the number of nodes."""
    return np.cumsum([0, *map(len, (damage.sites, damage.points, damage.faults, damage.moved_sites, damage.melts))])


def _between_sites(marks: Marks, damage: Damage, families: Families, options: Options) -> np.ndarray:
    """Return (E, 2) links of ``marks``. Open vacancies mostly have no edges, or they would join the whole box."""
    box, places = Box(marks.period), marks.fractions[: marks.defect_count] @ marks.period
    motifs, (_, contact, edge) = Motifs.of(marks), Reaches.of(damage.lattice, options)
    in_contact = linked_within(box, places, contact)
    may_have_edges = np.bincount(in_contact, motifs.has_axis, len(places))[in_contact] > 0
    may_have_edges &= motifs.has_axis | ~motifs.is_open | families.faulted.any()
    members, (cores, place) = np.flatnonzero(may_have_edges), np.nonzero(marks.neighbours >= 0)
    return np.vstack(
        [
            np.column_stack([cores, marks.neighbours[cores, place]]),
            np.column_stack([np.arange(len(places)), in_contact]),
            np.column_stack([members, members[linked_within(box, places[members], edge)]]),
        ]
    )


def _to_other_rows(damage: Damage, marks: Marks, families: Families, options: Options) -> list[np.ndarray]:
    """Return links among the points, faults, holes and melts, and from them to the cores."""
    lattice, lines, points, starts = damage.lattice, damage.lines, damage.points, _first_nodes(damage)
    positions, is_closed = marks.positions(np.arange(marks.core_count)), ~lines["spans"][points["line"]]
    places, reaches = _other_rows(damage)
    row, core = periodic_pairs(lattice.box, places, positions, reaches)

    rims, reach = rims_of(lines, points, lattice, families, 0), options.axial_reach * lattice.spacing
    circuit, defect, _, heights = heights_inside(rims, lines, positions[: marks.defect_count], reach, lattice, families)
    circuit_of_point, node_of_circuit = rims.circuits.of_line[points["line"]], np.zeros(len(rims.circuits), np.int64)
    node_of_circuit[circuit_of_point[is_closed]] = starts[1] + np.flatnonzero(is_closed)
    return [
        np.column_stack([starts[1] + row, marks.first_atom[core]]),
        np.column_stack([node_of_circuit[circuit], marks.first_atom[defect]])[heights < reach],
        starts[1] + links_within(circuit_of_point),
        starts[4] + links_within(damage.melts["melt"]),
    ]


def _other_rows(damage: Damage) -> tuple[np.ndarray, np.ndarray]:
    """Return (N, 3) where the points, faults, moved sites and melts lie, and (N,) how far they reach, both in Å."""
    lines, points = damage.lines, damage.points
    places = [points["position"], damage.faults["centre"], damage.moved_sites["position"], damage.melts["centre"]]
    reaches = np.repeat([VACANCY_REACH] * 3 + [MELT_REACH], list(map(len, places)))
    is_closed = ~lines["spans"][points["line"]]
    reaches[: len(points)][is_closed] = reaches_of_points(lines, points)[is_closed]
    return np.vstack(places), reaches * damage.lattice.spacing


def _rows_by_share(shares: np.ndarray, count: int) -> list[np.ndarray]:
    """Return for each share its rows, in order. Rows of the share -1 go nowhere."""
    return np.split(np.argsort(shares, kind="stable"), np.cumsum(np.bincount(shares + 1, minlength=count + 1)))[1:-1]


def _share(damage: Damage, sites: np.ndarray, points: np.ndarray, faults: np.ndarray, moved: np.ndarray) -> Share:
    """Take some rows of four tables, with the lines that they name. All melts go to each share."""
    own_points = damage.points.take(points)
    lines, own_points["line"] = np.unique(own_points["line"], return_inverse=True)
    own = _with_sites(damage, sites)._replace(
        moved_sites=damage.moved_sites.take(moved),
        lines=damage.lines.take(lines),
        points=own_points,
        faults=damage.faults.take(faults),
    )
    return Share(own, sites, lines)


def _with_sites(damage: Damage, rows: np.ndarray) -> Damage:
    """Return the damage with only some rows of its sites, and the patches that they lie on."""
    sites, patches = damage.sites.take(rows), damage.patches
    if len(patches) > 1:
        is_used = np.zeros(len(patches), bool)
        is_used[0] = is_used[sites["patch"]] = True
        is_used[np.maximum(patches["whole"][is_used], 0)] = True
        new_rows, patches = np.append(np.cumsum(is_used) - 1, -1), patches.take(np.flatnonzero(is_used))
        sites["patch"], patches["whole"] = new_rows[sites["patch"]], new_rows[patches["whole"]]
    return damage._replace(sites=sites, patches=patches)
