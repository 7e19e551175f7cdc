"""Cuts a crystal's damage into regions that the loop stages can describe apart, and deals them out in portions.

Two sites are in one region if any stage could relate them: they touch, or lie within the reach of an edge, beside one
line or melt, or inside one circuit. Finding these links is half the work, so it is shared out too, by slabs of the box.

The links join *nodes*: the rows of the sites, then of the lines' points, the faults, the moved sites and the melts,
numbered in that order. The rows of the last four tables are the *other rows*.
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
from .marks import Marks
from .motifs import Motifs
from .rims import empty_rims, find_heights, reaches_of_points

LAYERS = 4096  # that the box is divided into; slabs are cut between them


class Portion(NamedTuple):
    """A portion is a part of the damage, which knows where its rows stand in the tables of the whole."""

    damage: Damage
    site_rows: np.ndarray  # for each of its SITES rows, the row in the whole
    line_rows: np.ndarray  # the same for its LINES rows


class Reaches(NamedTuple):
    """The reaches say how far apart, in Å, two sites can be that the loop stages relate."""

    touch: float  # as neighbours
    contact: float  # as defects of one cluster or ring
    edge: float  # as defects that an edge joins

    @classmethod
    def of(cls, lattice: Lattice, options: Options) -> "Reaches":
        """Work out the reaches for a lattice from the options and thresholds."""
        families = Families.of(lattice, options.add_families, options.remove_families)
        touch = float(np.linalg.norm(Shell.of(lattice).vectors, axis=2).max())
        contact = max(options.cluster_reach, vacancy_reach(options), thresholds.RING_DISTANCE) * lattice.spacing
        edge = np.hypot((options.axial_reach + thresholds.AXIAL_SLACK) * lattice.spacing, families.reach.max())
        return cls(touch, contact, max(contact, float(edge)))


class _FirstNodes(NamedTuple):
    """These are the nodes of each table's first row. The sites start at 0."""

    points: int
    faults: int
    moved_sites: int
    melts: int
    end: int  # the number of nodes

    @classmethod
    def of(cls, damage: Damage) -> "_FirstNodes":
        """Count the rows of the damage's tables."""
        tables = (damage.sites, damage.points, damage.faults, damage.moved_sites, damage.melts)
        return cls(*np.cumsum([len(table) for table in tables]))


def cut_slabs(damage: Damage, most: int, options: Options) -> list[Portion]:
    """Cut the damage into up to ``most`` slabs, with about as many sites each, and with all other rows.

    The slabs overlap, so that no link is missed. There are fewer if the overlaps would hold too many sites.
    """
    site_count = len(damage.sites)
    layers, box_width = _layers_of_sites(damage)
    order = np.argsort(layers, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(layers, minlength=LAYERS)))

    def sites_below(layer: np.ndarray) -> np.ndarray:
        """Count the sites below some layers, which may lie in a periodic image of the box."""
        return layer // LAYERS * site_count + starts[layer % LAYERS]

    # Whether a defect may have edges depends on its contacts, and on the atoms that those touch.
    touch, contact, edge = Reaches.of(damage.lattice, options)
    below, above = (int(reach * LAYERS / box_width) + 2 for reach in (contact + touch, edge + contact + touch))
    for count in range(min(most, thresholds.MOST_SLABS), 0, -1):
        cuts = np.append(np.searchsorted(starts, np.arange(count) * site_count / count), LAYERS)
        lows = cuts[:-1] - below
        highs = np.minimum(cuts[1:] + above, lows + LAYERS)
        firsts, stops = sites_below(lows), sites_below(highs)
        if (stops - firsts).sum() <= thresholds.MOST_SLAB_COPIES * site_count:
            break
    rows = [order.take(np.arange(first, stop), mode="wrap") for first, stop in zip(firsts, stops, strict=True)]
    return [Portion(_with_sites(damage, own), own, np.arange(len(damage.lines))) for own in rows]


def find_links(damage: Damage, options: Options) -> np.ndarray:
    """Find the regions of one slab, and return (E, 2) a link from each node to the first node of its region.

    A first node has a link, to itself, only if it is a core.
    """
    families = Families.of(damage.lattice, options.add_families, options.remove_families)
    marks = Marks.of(damage.sites, damage.patches, damage.lattice)
    first = _FirstNodes.of(damage)
    on_shared_site = np.flatnonzero(share_next_site(damage.sites))
    links = [
        np.column_stack([on_shared_site, on_shared_site + 1]),
        marks.first_atom[_links_between_sites(marks, damage, families, options)],
    ]
    if first.end > first.points:
        links += _links_of_other_rows(damage, marks, families, options)
    regions = label(first.end, np.vstack(links))
    matters = regions != np.arange(len(regions))
    matters[marks.first_atom[: marks.core_count]] = True
    return np.column_stack([np.flatnonzero(matters), regions[matters]]).astype(np.int32)


def deal_regions(damage: Damage, slabs: list[Portion], links: list[np.ndarray], count: int) -> list[Portion]:
    """Join the slabs' ``links``, and return ``count`` portions of whole regions, with about as many sites each."""
    first = _FirstNodes.of(damage)
    other_rows = np.arange(first.points, first.end)
    joined = np.vstack([np.append(slab.site_rows, other_rows)[own] for slab, own in zip(slabs, links, strict=True)])
    regions = label(first.end, joined)
    matters = np.zeros(first.end, bool)  # stays False for an atom that is only strained, and touches no core
    matters[joined] = matters[other_rows] = True

    # The regions are lined up, and each goes to the portion in which its middle site falls.
    sites = np.bincount(regions[: first.points], matters[: first.points], len(regions))
    of_region = ((np.cumsum(sites) - sites / 2) * (count / (sites.sum() + 1))).astype(np.int16)
    of_node = np.where(matters, of_region[regions], np.int16(-1))
    of_site, of_point, of_fault, of_moved, _ = np.split(of_node, first[:-1])
    of_moved[damage.moved_sites["excess"] != 0] = 0  # these make clusters of their own, and are few
    rows_by_table = [_rows_by_portion(each, count) for each in (of_site, of_point, of_fault, of_moved)]
    return [_take_portion(damage, *rows) for rows in zip(*rows_by_table, strict=True)]


def are_beside_other_rows(damage: Damage, positions: np.ndarray, has_core: np.ndarray, options: Options) -> np.ndarray:
    """Return (N,) which lone defects belong to the region of a line, fault, moved site or melt.

    A defect that ``has_core`` (N,) of displaced atoms reaches further than its ``positions`` (N, 3).
    """
    lattice = damage.lattice
    places, reaches = _places_of_other_rows(damage)
    is_beside = np.zeros(len(positions), bool)
    for is_picked, core_reach in ((~has_core, 0.0), (has_core, Reaches.of(lattice, options).edge)):
        rows = np.flatnonzero(is_picked)
        _, near = periodic_pairs(lattice.box, places, positions[rows], reaches + core_reach)
        is_beside[rows[near]] = True
    if len(damage.lines):
        families = Families.of(lattice, options.add_families, options.remove_families)
        reach = options.axial_reach * lattice.spacing
        pairs = find_heights(empty_rims(damage, families), damage, positions, reach, families)
        is_beside[pairs.places[pairs.heights < reach]] = True
    return is_beside


def _layers_of_sites(damage: Damage) -> tuple[np.ndarray, float]:
    """Return the layer of each SITES row along the box's widest direction, and that width in Å."""
    lattice, sites = damage.lattice, damage.sites
    grid = Grid.over(lattice)
    widths = Box(grid.supercell @ lattice.vectors).widths
    to_layers = np.linalg.inv(grid.supercell)[:, widths.argmax()] * LAYERS
    heights = sites["cell"].astype(float) @ to_layers + (np.array(lattice.structure.basis) @ to_layers)[sites["basis"]]
    return (np.floor(heights).astype(np.int64) % LAYERS).astype(np.int16), widths.max()


def _links_between_sites(marks: Marks, damage: Damage, families: Families, options: Options) -> np.ndarray:
    """Return (E, 2) links between the rows of ``marks`` that touch, are in contact, or may have an edge.

    Open vacancies mostly have no edges, and are given none here, or they would join the whole box.
    """
    box, positions = Box(marks.period), marks.fractions[: marks.defect_count] @ marks.period
    motifs, reaches = Motifs.of(marks), Reaches.of(damage.lattice, options)
    cores, place_in_shell = np.nonzero(marks.neighbours >= 0)
    touching = np.column_stack([cores, marks.neighbours[cores, place_in_shell]])
    groups = linked_within(box, positions, reaches.contact)
    in_contact = np.column_stack([np.arange(len(positions)), groups])

    may_have_edges = np.bincount(groups, motifs.has_axis, len(positions))[groups] > 0
    may_have_edges &= motifs.has_axis | ~motifs.is_open | families.faulted.any()
    members = np.flatnonzero(may_have_edges)
    within_edge = np.column_stack([members, members[linked_within(box, positions[members], reaches.edge)]])
    return np.vstack([touching, in_contact, within_edge])


def _links_of_other_rows(damage: Damage, marks: Marks, families: Families, options: Options) -> list[np.ndarray]:
    """Return lists (E, 2) of links from the other rows to the cores, and within each circuit and each melt."""
    lattice, points = damage.lattice, damage.points
    first = _FirstNodes.of(damage)
    positions = marks.positions(np.arange(marks.core_count))
    places, reaches = _places_of_other_rows(damage)
    row, core = periodic_pairs(lattice.box, places, positions, reaches)
    to_cores_beside = np.column_stack([first.points + row, marks.first_atom[core]])

    rims = empty_rims(damage, families)
    circuit_of_point = rims.circuits.of_line[points["line"]]
    on_circuit = ~damage.lines["spans"][points["line"]]
    node_of_circuit = np.zeros(len(rims.circuits), np.int64)  # any one of its points
    node_of_circuit[circuit_of_point[on_circuit]] = first.points + np.flatnonzero(on_circuit)
    reach = options.axial_reach * lattice.spacing
    circuit, defect, _, heights = find_heights(rims, damage, positions[: marks.defect_count], reach, families)
    to_defects_inside = np.column_stack([node_of_circuit[circuit], marks.first_atom[defect]])[heights < reach]

    within_circuits = first.points + links_within(circuit_of_point)
    within_melts = first.melts + links_within(damage.melts["melt"])
    return [to_cores_beside, to_defects_inside, within_circuits, within_melts]


def _places_of_other_rows(damage: Damage) -> tuple[np.ndarray, np.ndarray]:
    """Return (N, 3) where the points, faults, moved sites and melts lie, and (N,) how far they reach, both in Å."""
    lines, points = damage.lines, damage.points
    places = [points["position"], damage.faults["centre"], damage.moved_sites["position"], damage.melts["centre"]]
    reaches = np.repeat([VACANCY_REACH, VACANCY_REACH, VACANCY_REACH, MELT_REACH], list(map(len, places)))
    on_circuit = ~lines["spans"][points["line"]]
    reaches[: len(points)][on_circuit] = reaches_of_points(lines, points)[on_circuit]
    return np.vstack(places), reaches * damage.lattice.spacing


def _rows_by_portion(portions: np.ndarray, count: int) -> list[np.ndarray]:
    """Return the rows of each of ``count`` portions, in order, given each row's portion. Rows of -1 go nowhere."""
    ends = np.cumsum(np.bincount(portions + 1, minlength=count + 1))
    return np.split(np.argsort(portions, kind="stable"), ends)[1:-1]


def _take_portion(
    damage: Damage, sites: np.ndarray, points: np.ndarray, faults: np.ndarray, moved_sites: np.ndarray
) -> Portion:
    """Return the portion with these rows of four tables, the lines of its points, and all melts."""
    own_points = damage.points.take(points)
    lines, own_points["line"] = np.unique(own_points["line"], return_inverse=True)
    own = _with_sites(damage, sites)._replace(
        moved_sites=damage.moved_sites.take(moved_sites),
        lines=damage.lines.take(lines),
        points=own_points,
        faults=damage.faults.take(faults),
    )
    return Portion(own, sites, lines)


def _with_sites(damage: Damage, rows: np.ndarray) -> Damage:
    """Return the damage with only some ``rows`` of its sites, and only the patches that those need."""
    sites, patches = damage.sites.take(rows), damage.patches
    if len(patches) > 1:
        is_used = np.zeros(len(patches), bool)
        is_used[0] = is_used[sites["patch"]] = True  # the first is the crystal's own lattice
        is_used[np.maximum(patches["whole"][is_used], 0)] = True
        new_rows = np.append(np.cumsum(is_used) - 1, -1)
        patches = patches.take(np.flatnonzero(is_used))
        sites["patch"], patches["whole"] = new_rows[sites["patch"]], new_rows[patches["whole"]]
    return damage._replace(sites=sites, patches=patches)
