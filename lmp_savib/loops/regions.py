"""Cuts a crystal's damage into regions that the loop stages can describe apart, and deals them out in shares.

Two cores are in one region if any stage could relate them: they lie within the reach of an edge, beside one line or
melt, or inside one circuit. A core is a defect or a far-displaced atom. Single vacancies reach less far, or they would
join the whole box at high dose.
"""

from typing import NamedTuple

import numpy as np

from ..crystal.box import Box
from ..crystal.groups import label, links_within
from ..crystal.neighbours import linked_within, nearest_within, periodic_pairs
from ..defects.thresholds import VACANCY_REACH
from ..lines.thresholds import MELT_REACH
from ..options import Options
from . import thresholds
from .damage import Damage
from .families import Families
from .motifs import Marks
from .rims import heights_inside, reaches_of_points, rims_of

SINGLE_VACANCY_WORK = 0.2  # beside that of another core


class Share(NamedTuple):
    """Some whole regions, and where their rows stand in the tables of the crystal."""

    damage: Damage
    site_rows: np.ndarray
    line_rows: np.ndarray


def deal_regions(damage: Damage, marks: Marks, count: int, options: Options) -> list[Share]:
    """Return ``count`` shares with about the same work. ``marks`` are those of the ``damage``."""
    families = Families.of(damage.lattice, options.add_families, options.remove_families)
    box, places = Box(marks.period), marks.fractions @ marks.period
    cores, touch = len(places), 1.01 * np.linalg.norm(marks.shell.vectors, axis=2).max()
    contact = max(touch, max(options.cluster_reach, thresholds.RING_DISTANCE) * damage.lattice.spacing)
    edge = np.hypot((options.axial_reach + thresholds.AXIAL_SLACK) * damage.lattice.spacing, families.reach.max())

    is_single, holes = np.zeros(cores, bool), np.flatnonzero(marks.is_open[:cores] & (marks.excess[:cores] < 0))
    is_single[holes] = np.bincount(periodic_pairs(box, places[holes], places, contact)[0], minlength=len(holes)) == 1
    others = np.flatnonzero(~is_single)
    firsts = others[linked_within(box, places[others], max(edge, contact, 2 * touch))]

    # The nodes are the cores, and then the rows of these tables.
    tables = damage.points, damage.faults, damage.moved_sites, damage.melts
    starts = np.cumsum([cores, *map(len, tables)])
    links = np.vstack([np.column_stack([others, firsts]), *_links_to_tables(damage, marks, starts, options, families)])
    regions = label(starts[-1], links)
    work = np.bincount(regions[:cores], np.where(is_single, SINGLE_VACANCY_WORK, 1), starts[-1])
    shares = np.minimum((np.cumsum(work) - work / 2) * (count / max(work.sum(), 1)), count - 1).astype(np.int16)[
        regions
    ]
    of_core, of_point, of_fault, of_moved, _ = np.split(shares, starts[:-1])
    of_moved[damage.moved_sites["excess"] != 0] = 0  # these make clusters of their own, and are few

    # An atom that is only strained matters to the cores that it touches.
    of_row = np.full(len(damage.sites), -1, np.int16)
    touched = nearest_within(box, marks.fractions_of(slice(cores, None)) @ marks.period, places[others], touch)
    of_row[marks.first_atom[cores:]] = np.append(of_core[others], -1)[touched]
    of_row[marks.first_atom[:cores]] = of_core
    shared = np.flatnonzero(marks.excess[: marks.defect_count] > 0)
    rows, owners = marks.atoms_of(shared)
    of_row[rows] = of_core[shared[owners]]
    rows_by_table = [_rows_by_share(each, count) for each in (of_row, of_point, of_fault, of_moved)]
    return [_share(damage, *rows) for rows in zip(*rows_by_table, strict=True)]


def _links_to_tables(
    damage: Damage, marks: Marks, starts: np.ndarray, options: Options, families: Families
) -> list[np.ndarray]:
    """Return (E, 2) links between the cores and the rows of lines, faults, holes and melts, whose nodes ``starts``."""
    if starts[-1] == starts[0]:
        return []
    lattice, lines, points = damage.lattice, damage.lines, damage.points
    positions, spans = marks.positions(np.arange(len(marks.fractions))), lines["spans"][points["line"]]
    probes = [points["position"], damage.faults["centre"], damage.moved_sites["position"], damage.melts["centre"]]
    reaches = np.full(starts[-1] - starts[0], VACANCY_REACH)
    reaches[: len(points)][~spans] = reaches_of_points(lines, points)[~spans]
    reaches[starts[3] - starts[0] :] = MELT_REACH
    probe, core = periodic_pairs(lattice.box, np.vstack(probes), positions, reaches * lattice.spacing)

    rims = rims_of(lines, points, lattice, families, marks.defect_count)
    reach = options.axial_reach * lattice.spacing
    circuit, defect, _, heights = heights_inside(rims, lines, positions[: marks.defect_count], reach, lattice, families)
    circuit_of_point, node_of_circuit = rims.circuits.of_line[points["line"]], np.zeros(len(rims.circuits), np.int64)
    node_of_circuit[circuit_of_point[~spans]] = starts[0] + np.flatnonzero(~spans)
    return [
        np.column_stack([starts[0] + probe, core]),
        np.column_stack([node_of_circuit[circuit], defect])[heights < reach],
        starts[0] + links_within(circuit_of_point),
        starts[3] + links_within(damage.melts["melt"]),
    ]


def _rows_by_share(shares: np.ndarray, count: int) -> list[np.ndarray]:
    """Return for each share its rows, in order. Rows of the share -1 go nowhere."""
    return np.split(np.argsort(shares, kind="stable"), np.cumsum(np.bincount(shares + 1, minlength=count + 1)))[1:-1]


def _share(damage: Damage, sites: np.ndarray, points: np.ndarray, faults: np.ndarray, moved: np.ndarray) -> Share:
    """Take some rows of four tables, with the patches and lines that they name. All melts go to each share."""
    own_sites, own_points, own_patches = damage.sites.take(sites), damage.points.take(points), damage.patches
    lines, own_points["line"] = np.unique(own_points["line"], return_inverse=True)
    if len(own_patches) > 1:
        is_used = np.zeros(len(own_patches), bool)
        is_used[0] = is_used[own_sites["patch"]] = True
        is_used[np.maximum(own_patches["whole"][is_used], 0)] = True
        new_rows, own_patches = np.append(np.cumsum(is_used) - 1, -1), own_patches.take(np.flatnonzero(is_used))
        own_sites["patch"], own_patches["whole"] = new_rows[own_sites["patch"]], new_rows[own_patches["whole"]]
    own = damage._replace(
        sites=own_sites,
        patches=own_patches,
        moved_sites=damage.moved_sites.take(moved),
        lines=damage.lines.take(lines),
        points=own_points,
        faults=damage.faults.take(faults),
    )
    return Share(own, sites, lines)
