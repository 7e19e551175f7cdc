"""From plates to the rows of loops: Burgers vector, habit, boundary, size and character."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.groups import both_ways, chosen, group_covariance, group_sum
from lmp_savib.core.lattice import unit
from lmp_savib.frame.loop_tables import COMPOSITION, CONTOURS, FAMILY, KINDS, LOOPS, SOURCES

from . import thresholds
from .bundles import Bundles
from .contour import trace_contours
from .families import Families, multiple_name
from .habit import fit_habits
from .motifs import Marks
from .plates import Plates

TRIANGULAR_STEP = (4 / 3) ** 0.25  # between neighbours in a triangular net of unit area a point


@dataclass(frozen=True, eq=False)
class Loops:
    rows: np.ndarray  # LOOPS
    contours: np.ndarray  # CONTOURS
    of_defect: np.ndarray  # (D,) each defect's row, or -1
    offsets: np.ndarray  # (D, 3) Å from its loop's centre


def describe_loops(plates: Plates, marks: Marks, bundles: Bundles, families: Families) -> Loops:
    """Their cluster, mobility and partials are left for later stages."""
    count, lattice = len(plates.sizes), marks.lattice
    if not count:
        return Loops(LOOPS.empty(), CONTOURS.empty(), plates.of_defect, bundles.defect_offsets)
    owners, weights, offsets, sizes = plates.owners, plates.weights, plates.offsets, np.abs(plates.sizes)
    kinds, burgers = families.axis_of[plates.states], families.burgers.vectors[plates.states]
    burgers *= np.sign(burgers[np.arange(count), np.argmax(np.abs(burgers) > 0.05 * lattice.spacing, axis=1)])[:, None]
    axes = families.axes[kinds] * np.sign((families.axes[kinds] * burgers).sum(axis=1))[:, None]

    habits = fit_habits(group_covariance(offsets, weights, owners, count), axes, families.planes)
    spacings = families.string_spacing[kinds]
    radii = np.maximum(thresholds.ALPHA_RADIUS * spacings, 0.53 * families.reach[kinds])  # spans any edge
    contours = trace_contours(offsets, owners, axes, habits.normals, radii)

    # Two extra atoms on most strings mean twice the Burgers vector. A faulted loop's sites lie in two layers and
    # form no regular net, so its strings and its rim are those of a triangular net inside its contour.
    has_net = plates.is_bundle & ~families.faulted[kinds]
    line_counts = np.bincount(owners, minlength=count) * plates.is_bundle
    net_rim = contours.perimeters / (TRIANGULAR_STEP * spacings)
    net_strings = contours.areas / spacings**2 + net_rim / 2 + 1  # Pick's theorem
    on_a_string = sizes / np.where(has_net, line_counts, net_strings) * plates.is_bundle
    multiples = np.maximum(np.floor(on_a_string + (1 - thresholds.DOUBLED_SHARE)), 1).astype(int)
    boundary = np.where(has_net, group_sum(weights * plates.on_rim, owners, count), np.rint(net_rim * multiples))
    boundary = np.clip(boundary, 1, sizes)
    burgers *= multiples[:, None]
    names = families.burgers.names[families.burgers.family[plates.states]].astype(FAMILY)
    for loop in np.flatnonzero(multiples > 1):
        names[loop] = multiple_name(names[loop], int(multiples[loop]))

    lengths = np.linalg.norm(contours.steps, axis=1)
    edge = 1 - (unit(contours.steps) * unit(burgers)[contours.loops]).sum(axis=1) ** 2
    pure = thresholds.PURE_CHARACTER
    content = sizes * lattice.site_volume / np.abs((burgers * habits.normals).sum(axis=1))
    rows = LOOPS.build(
        count,
        id=np.arange(count),
        kind=np.where(plates.sizes > 0, *KINDS),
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
        centre=plates.centres,
        boundary=boundary,
        bulk=sizes - boundary,
        perimeter=contours.perimeters,
        area=contours.areas,
        diameter=2 * np.sqrt(contours.areas / np.pi),
        content_diameter=2 * np.sqrt(content / np.pi),
        edge_fraction=group_sum(lengths * edge, contours.loops, count) / np.maximum(contours.perimeters, 1e-12),
        dissociation="none",
        source=np.where(plates.is_bundle, *SOURCES),
    )
    segments = CONTOURS.build(
        len(edge),
        loop=contours.loops,
        start=contours.starts + plates.centres[contours.loops],
        edge_fraction=edge,
        character=np.where(edge > pure, "edge", np.where(1 - edge > pure, "screw", "mixed")),
    )
    return Loops(rows, segments, plates.of_defect, bundles.defect_offsets)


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
