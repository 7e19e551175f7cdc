"""From the bundles that are loops to their rows: Burgers vector, habit, boundary, size and character."""

from dataclasses import dataclass

import numpy as np

from ..crystal.lattice import unit
from ..frame.loop_tables import COMPOSITION, CONTOURS, FAMILY, KINDS, LOOPS
from . import thresholds
from .bundles import Bundles
from .contour import trace_contours
from .families import Families, multiple_name
from .graph import both_ways, chosen, group_covariance, group_mean, group_sum
from .habit import fit_habits
from .motifs import Marks

TRIANGULAR_STEP = (4 / 3) ** 0.25  # between neighbours in a triangular net of unit area a point


@dataclass(frozen=True, eq=False)
class Loops:
    rows: np.ndarray  # LOOPS
    contours: np.ndarray  # CONTOURS
    of_defect: np.ndarray  # (D,) each defect's row, or -1
    offsets: np.ndarray  # (D, 3) Å from its loop's centre


def is_bulk(bundles: Bundles, families: Families) -> np.ndarray:
    """(L,) bool: the paper's neighbour count, with the first shell derived from the lattice."""
    needed = np.ceil(thresholds.BULK_SHARE * families.shell_size)
    return bundles.shell_counts >= needed[bundles.axes[bundles.of_line]]


def describe_loops(marks: Marks, bundles: Bundles, picked: np.ndarray, families: Families) -> Loops:
    """``picked`` lists the bundles that are loops. Their cluster, mobility and partials are left for later stages."""
    count, lattice = len(picked), marks.lattice
    if not count:
        return Loops(LOOPS.empty(), CONTOURS.empty(), np.full(marks.defect_count, -1), bundles.defect_offsets)
    loop_of = np.full(len(bundles.sizes) + 1, -1)  # the last entry serves defects of no bundle
    loop_of[picked] = np.arange(count)
    lines = np.flatnonzero(loop_of[bundles.of_line] >= 0)
    owners, weights = loop_of[bundles.of_line[lines]], bundles.weights[lines]
    kinds, states, sizes = bundles.axes[picked], bundles.states[picked], np.abs(bundles.sizes[picked])
    burgers = families.burgers.vectors[states]
    burgers *= np.sign(burgers[np.arange(count), np.argmax(np.abs(burgers) > 0.05 * lattice.spacing, axis=1)])[:, None]
    axes = families.axes[kinds] * np.sign((families.axes[kinds] * burgers).sum(axis=1))[:, None]

    offsets = (bundles.offsets + _to_inserted_atoms(marks, bundles, loop_of[:-1] >= 0, families))[lines]
    shifts = group_mean(offsets, weights, owners, count)
    offsets -= shifts[owners]
    habits = fit_habits(group_covariance(offsets, weights, owners, count), axes, families.planes)
    spacings = families.string_spacing[kinds]
    radii = np.maximum(thresholds.ALPHA_RADIUS * spacings, 0.53 * families.reach[kinds])  # spans any edge
    contours = trace_contours(offsets, owners, axes, habits.normals, radii)

    # Two extra atoms on most strings mean twice the Burgers vector. A faulted loop's sites lie in two layers and
    # form no regular net, so its strings and its rim are those of a triangular net inside its contour.
    faulted, line_counts = families.faulted[kinds], np.bincount(owners, minlength=count)
    net_rim = contours.perimeters / (TRIANGULAR_STEP * spacings)
    net_strings = contours.areas / spacings**2 + net_rim / 2 + 1  # Pick's theorem
    on_a_string = sizes / np.where(faulted, net_strings, line_counts)
    multiples = np.maximum(np.floor(on_a_string + (1 - thresholds.DOUBLED_SHARE)), 1).astype(int)
    rim = ~is_bulk(bundles, families)[lines]
    boundary = np.clip(
        np.where(faulted, np.rint(net_rim * multiples), group_sum(weights * rim, owners, count)), 1, sizes
    )
    burgers *= multiples[:, None]
    names = families.burgers.names[families.burgers.family[states]].astype(FAMILY)
    for loop in np.flatnonzero(multiples > 1):
        names[loop] = multiple_name(names[loop], int(multiples[loop]))

    lengths = np.linalg.norm(contours.steps, axis=1)
    edge = 1 - (unit(contours.steps) * unit(burgers)[contours.loops]).sum(axis=1) ** 2
    pure = thresholds.PURE_CHARACTER
    centres = marks.place(bundles.centres[picked] + shifts)
    content = sizes * lattice.site_volume / np.abs((burgers * habits.normals).sum(axis=1))
    rows = LOOPS.build(
        count,
        id=np.arange(count),
        kind=np.where(bundles.sizes[picked] > 0, *KINDS),
        size=sizes,
        lines=line_counts,
        burgers_family=names,
        burgers=burgers + 0.0,
        burgers_magnitude=np.linalg.norm(burgers, axis=1),
        habit_family=habits.families,
        habit_normal=habits.normals,
        habit_deviation=habits.deviations,
        habit_confidence=habits.confidences,
        habit_rms=habits.rms,
        planarity=habits.planarities,
        centre=centres,
        boundary=boundary,
        bulk=sizes - boundary,
        perimeter=contours.perimeters,
        area=contours.areas,
        diameter=2 * np.sqrt(contours.areas / np.pi),
        content_diameter=2 * np.sqrt(content / np.pi),
        edge_fraction=group_sum(lengths * edge, contours.loops, count) / np.maximum(contours.perimeters, 1e-12),
        dissociation="none",
    )
    segments = CONTOURS.build(
        len(edge),
        loop=contours.loops,
        start=contours.starts + centres[contours.loops],
        edge_fraction=edge,
        character=np.where(edge > pure, "edge", np.where(1 - edge > pure, "screw", "mixed")),
    )
    return Loops(rows, segments, loop_of[bundles.of_defect], bundles.defect_offsets)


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


def count_types(marks: Marks, loops: Loops) -> np.ndarray:
    """COMPOSITION rows. A vacancy loop has no atoms of its own, so the displaced ones that closed it are counted."""
    if not len(loops.rows):
        return COMPOSITION.empty()
    owners = np.full(len(marks.excess), -1)
    members = np.flatnonzero(loops.of_defect >= 0)
    empty = members[(loops.rows["kind"] == "vacancy")[loops.of_defect[members]]]
    around = marks.neighbours[empty]
    owners[around[around >= 0]] = loops.of_defect[empty][np.nonzero(around >= 0)[0]]
    owners[members] = loops.of_defect[members]
    sites = np.flatnonzero(owners >= 0)
    rows, places = marks.atoms_of(sites)
    codes, counts = np.unique(owners[sites][places] << 16 | marks.types[rows], return_counts=True)
    return COMPOSITION.build(len(codes), loop=codes >> 16, type=codes & 0xFFFF, atoms=counts)


def find_interfaces(loops: Loops, bundles: Bundles, in_ring: np.ndarray, alike: np.ndarray, families: Families) -> None:
    """Fill in each loop's mobility, and its interface lines: those that touch a ring or a bundle of another axis."""
    count = len(loops.rows)
    axes = np.append(bundles.axes, -1)[bundles.of_defect]
    can_pin = np.append(bundles.aligned & (np.abs(bundles.sizes) >= thresholds.LEAST_BUNDLE), False)[bundles.of_defect]
    crossing = chosen(alike, axes[alike[:, 0]] != axes[alike[:, 1]])
    ours, theirs = both_ways(crossing)
    touching = (loops.of_defect[ours] >= 0) & (can_pin[theirs] | in_ring[theirs])
    ours, theirs = ours[touching], theirs[touching]
    owners = loops.of_defect[ours]
    _, distinct = np.unique(bundles.line_of_defect[ours], return_index=True)
    loops.rows["interface_lines"] = np.bincount(owners[distinct], minlength=count)
    pinned, obstructed = (np.bincount(owners[kind[theirs]], minlength=count) > 0 for kind in (can_pin, in_ring))
    pinned[loops.of_defect[(loops.of_defect >= 0) & families.faulted[axes]]] = True
    loops.rows["mobility"] = np.where(pinned, "pinned", np.where(obstructed, "obstructed", "glissile"))
