"""Describes each loop as the paper does: its Burgers vector, habit plane, boundary, size, character and mobility."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.groups import both_ways, chosen, group_covariance, group_sum
from lmp_savib.core.lattice import unit
from lmp_savib.frame.loop_tables import COMPOSITION, CONTOURS, FAMILY, KINDS, LOOPS, SOURCES

from . import thresholds
from .bundles import Bundles
from .contour import Contours, trace_contours
from .families import Families, multiple_name
from .habit import Habits, fit_habits
from .marks import Marks
from .plates import Plates

TRIANGULAR_STEP = (4 / 3) ** 0.25  # the distance between neighbours in a triangular net with one point per unit area
_TYPE_BITS = 16  # that an atom type takes, when it is packed into one number with its loop


@dataclass(frozen=True, eq=False)
class Loops:
    """The loops are two tables of the frame, with the defects that belong to each loop."""

    rows: np.ndarray  # LOOPS rows
    contours: np.ndarray  # CONTOURS rows
    of_defect: np.ndarray  # (D,) the row of each defect's loop, or -1
    offsets: np.ndarray  # (D, 3) Å from the centre of its bundle


def describe_loops(plates: Plates, marks: Marks, bundles: Bundles, families: Families) -> Loops:
    """Measure the loops that have these ``plates``. Their cluster, mobility and partials are filled in later.

    All is measured in the straightened crystal. ``real_crystal.bend_loops`` then corrects the columns that a bend
    changes, so a new length or direction must be corrected there too.
    """
    count, lattice = len(plates.sizes), marks.lattice
    if not count:
        return Loops(LOOPS.empty(), CONTOURS.empty(), plates.of_defect, bundles.defect_offsets)
    burgers, directions = _orient_burgers_vectors(plates.states, families, lattice.spacing)
    covariances = group_covariance(plates.offsets, plates.weights, plates.owners, count)
    habits = fit_habits(covariances, directions, families.planes)
    contours = trace_contours(plates.offsets, plates.owners, directions, habits.normals, _alpha_radii(plates, families))
    multiples, boundary = _count_multiples_and_boundary(plates, contours, families)
    burgers *= multiples[:, None]
    edge_fractions = 1 - (unit(contours.steps) * unit(burgers)[contours.loops]).sum(axis=1) ** 2

    sizes = np.abs(plates.sizes)
    content_areas = sizes * lattice.site_volume / np.abs((burgers * habits.normals).sum(axis=1))
    rows = LOOPS.build(
        count,
        id=np.arange(count),
        kind=np.where(plates.sizes > 0, *KINDS),
        source=np.where(plates.is_bundle, *SOURCES),
        centre=plates.centres,
        size=sizes,
        lines=_count_strings(plates),
        boundary=boundary,
        bulk=sizes - boundary,
        burgers_family=_name_burgers_families(plates.states, multiples, families),
        burgers=burgers + 0.0,  # turns -0.0 into 0.0
        burgers_magnitude=np.linalg.norm(burgers, axis=1),
        content_diameter=circle_diameters(content_areas),
        dissociation="none",
        **_habit_columns(habits),
        **_contour_columns(contours, edge_fractions),
    )
    return Loops(rows, _segment_rows(contours, edge_fractions, plates), plates.of_defect, bundles.defect_offsets)


def circle_diameters(areas: np.ndarray) -> np.ndarray:
    """Return the diameters of circles with these ``areas``."""
    return 2 * np.sqrt(areas / np.pi)


def _orient_burgers_vectors(states: np.ndarray, families: Families, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return (N, 3) the loops' Burgers vectors in Å, and (N, 3) the unit axes of their strings on the same side.

    The sense of a loop's vector is a convention: its first component that is not zero is positive.

    ``states`` (N,) are the loops' indices into ``families.burgers``, and ``spacing`` is NN in Å.
    """
    burgers = families.burgers.vectors[states]
    first_nonzero = np.argmax(np.abs(burgers) > thresholds.ZERO_BURGERS_COMPONENT * spacing, axis=1)
    burgers *= np.sign(burgers[np.arange(len(states)), first_nonzero])[:, None]
    directions = families.axes[families.axis_of[states]]
    return burgers, directions * np.sign((directions * burgers).sum(axis=1))[:, None]


def _alpha_radii(plates: Plates, families: Families) -> np.ndarray:
    """Return (N,) the radius in Å of the ball that traces each loop's alpha shape."""
    axes = families.axis_of[plates.states]
    to_span_an_edge = thresholds.ALPHA_RADIUS_PER_EDGE * families.reach[axes]
    return np.maximum(thresholds.ALPHA_RADIUS * families.string_spacing[axes], to_span_an_edge)


def _count_strings(plates: Plates) -> np.ndarray:
    """Return (N,) the number of strings in each loop, which is 0 for one that is described from its line."""
    return np.bincount(plates.owners, minlength=len(plates.sizes)) * plates.is_bundle


def _count_multiples_and_boundary(
    plates: Plates, contours: Contours, families: Families
) -> tuple[np.ndarray, np.ndarray]:
    """Return (N,) the multiple of its Burgers state that each loop has, and (N,) the defects on its boundary.

    Two extra atoms on most strings mean twice the Burgers vector. The strings of a perfect loop form a regular net, and
    are counted. A faulted loop's sites lie in two layers and form none, and a loop that is described from its line has
    no strings. Those are given the strings of a triangular net inside their contour.
    """
    sizes, axes = np.abs(plates.sizes), families.axis_of[plates.states]
    has_own_net = plates.is_bundle & ~families.faulted[axes]
    spacings = families.string_spacing[axes]
    on_net_boundary = contours.perimeters / (TRIANGULAR_STEP * spacings)
    in_net = contours.areas / spacings**2 + on_net_boundary / 2 + 1  # Pick's theorem

    defects_per_string = sizes / np.where(has_own_net, _count_strings(plates), in_net) * plates.is_bundle
    multiples = np.maximum(np.floor(defects_per_string + (1 - thresholds.DOUBLED_SHARE)), 1).astype(int)
    counted = group_sum(plates.weights * plates.is_boundary, plates.owners, len(sizes))
    boundary = np.where(has_own_net, counted, np.rint(on_net_boundary * multiples))
    return multiples, np.clip(boundary, 1, sizes)


def _name_burgers_families(states: np.ndarray, multiples: np.ndarray, families: Families) -> np.ndarray:
    """Return (N,) the name of each loop's Burgers family, such as "1/2<111>", or "<111>" for twice that."""
    names = families.burgers.names[families.burgers.family[states]].astype(FAMILY)
    for loop in np.flatnonzero(multiples > 1):
        names[loop] = multiple_name(names[loop], int(multiples[loop]))
    return names


def _habit_columns(habits: Habits) -> dict[str, np.ndarray]:
    """Return the columns of LOOPS that describe the habit plane."""
    return {
        "habit_family": habits.families,
        "habit_normal": habits.normals,
        "habit_deviation": habits.deviations,
        "habit_confidence": habits.confidences,
        "habit_rms": habits.rms,
        "planarity": habits.planarities,
    }


def _contour_columns(contours: Contours, edge_fractions: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of LOOPS that follow from the contour, and from the edge character of its segments."""
    lengths = np.linalg.norm(contours.steps, axis=1)
    edge_lengths = group_sum(lengths * edge_fractions, contours.loops, len(contours.areas))
    return {
        "perimeter": contours.perimeters,
        "area": contours.areas,
        "diameter": circle_diameters(contours.areas),
        "edge_fraction": edge_lengths / np.maximum(contours.perimeters, 1e-12),
    }


def _segment_rows(contours: Contours, edge_fractions: np.ndarray, plates: Plates) -> np.ndarray:
    """Return the CONTOURS rows, with each segment labelled edge, screw or mixed: the paper's character analysis."""
    is_edge, is_screw = edge_fractions > thresholds.PURE_CHARACTER, 1 - edge_fractions > thresholds.PURE_CHARACTER
    return CONTOURS.build(
        len(edge_fractions),
        loop=contours.loops,
        start=contours.starts + plates.centres[contours.loops],
        edge_fraction=edge_fractions,
        character=np.where(is_edge, "edge", np.where(is_screw, "screw", "mixed")),
    )


def loop_composition(marks: Marks, loops: Loops) -> np.ndarray:
    """Count the atoms of each type in each loop, and return COMPOSITION rows.

    A vacancy loop has no atoms of its own, so the displaced atoms that closed it are counted.
    """
    if not len(loops.rows):
        return COMPOSITION.empty()
    members = np.flatnonzero(loops.of_defect >= 0)
    in_vacancy_loops = members[(loops.rows["kind"] == "vacancy")[loops.of_defect[members]]]
    around = marks.neighbours[in_vacancy_loops]
    loop_of_site = np.full(len(marks.excess), -1)
    loop_of_site[around[around >= 0]] = loops.of_defect[in_vacancy_loops][np.nonzero(around >= 0)[0]]
    loop_of_site[members] = loops.of_defect[members]
    sites = np.flatnonzero(loop_of_site >= 0)
    atoms, site_of_atom = marks.atoms_of(sites)
    codes, counts = np.unique(loop_of_site[sites][site_of_atom] << _TYPE_BITS | marks.types[atoms], return_counts=True)
    loop, atom_type = np.divmod(codes, 1 << _TYPE_BITS)
    return COMPOSITION.build(len(codes), loop=loop, type=atom_type, atoms=counts)


def find_interfaces(loops: Loops, bundles: Bundles, in_ring: np.ndarray, alike: np.ndarray, families: Families) -> None:
    """Fill in each loop's ``mobility``, and count its strings that touch a ring or a bundle of another axis.

    Those strings are the paper's interface nodes. A loop is pinned if it touches such a bundle or is faulted,
    obstructed if it touches a ring, and otherwise glissile. ``alike`` (E, 2) are the neighbouring defects of one sign.
    """
    count = len(loops.rows)
    axes = np.append(bundles.axes, -1)[bundles.of_defect]
    bundle_can_pin = bundles.is_aligned & (np.abs(bundles.sizes) >= thresholds.LEAST_BUNDLE)
    can_pin = np.append(bundle_can_pin, False)[bundles.of_defect]
    own, other = both_ways(chosen(alike, axes[alike[:, 0]] != axes[alike[:, 1]]))
    is_interface = (loops.of_defect[own] >= 0) & (can_pin[other] | in_ring[other])
    own, other = own[is_interface], other[is_interface]
    owners = loops.of_defect[own]
    _, once_per_string = np.unique(bundles.string_of_defect[own], return_index=True)
    loops.rows["interface_lines"] = np.bincount(owners[once_per_string], minlength=count)

    is_obstructed = np.bincount(owners[in_ring[other]], minlength=count) > 0
    is_pinned = np.bincount(owners[can_pin[other]], minlength=count) > 0
    is_pinned[loops.of_defect[(loops.of_defect >= 0) & families.faulted[axes]]] = True
    loops.rows["mobility"] = np.where(is_pinned, "pinned", np.where(is_obstructed, "obstructed", "glissile"))
