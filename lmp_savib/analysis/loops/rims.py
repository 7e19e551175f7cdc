"""Matches loops with dislocation lines.

It finds which circuits are the rim of one loop, which defects lie inside them, and which loop each line belongs to.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.circuits import Circuits, find_circuits, straight_burgers
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import dot, minus, row_of, scaled, squared
from lmp_savib.core.components import Components
from lmp_savib.core.lattice import unit
from lmp_savib.core.neighbours import periodic_pairs

from . import thresholds
from .clusters import cluster_near
from .contour import OBLIQUE
from .damage import Damage
from .families import Families
from .marks import Marks


@dataclass(frozen=True, eq=False)
class Rims:
    """The rims are the C circuits of a crystal, seen as the rims of loops, with the defects that lie inside each."""

    circuits: Circuits
    contents: np.ndarray  # (C,) the extra atoms that each encloses, or minus the vacancies
    states: np.ndarray  # (C,) index into Families.burgers of the vector that fits it best
    axes: np.ndarray  # (C,) index into Families.axes; -1 if no one vector accounts for it, as in a tetrahedron
    has_sites: np.ndarray  # (C,) bool: its defects are among the sites, since a patch fits about it
    of_defect: np.ndarray  # (D,) the circuit of one loop that each defect lies inside, or -1
    distances: np.ndarray  # (D,) Å from that circuit's centre

    @property
    def may_hold_defects(self) -> np.ndarray:
        """Whether each circuit (C,) is the rim of one loop whose defects are among the sites."""
        return (self.axes >= 0) & self.has_sites


class Heights(NamedTuple):
    """The heights of some places are given for each pair of a circuit and a place near it."""

    circuits: np.ndarray  # (pairs,) the circuit
    places: np.ndarray  # (pairs,) the index of the place
    offsets: np.ndarray  # (pairs, 3) Å from the circuit's centre to the place, in the straight crystal
    heights: np.ndarray  # (pairs,) Å along the axis from the surface that the circuit bounds; infinite outside it


def empty_rims(damage: Damage, families: Families, defect_count: int = 0) -> Rims:
    """Return the rims as the lines alone show them, with none of the ``defect_count`` defects inside any yet."""
    lines, circuits = damage.lines, find_circuits(damage.lines, damage.points, damage.lattice)
    along_vectors = np.square(unit(families.burgers.vectors) @ circuits.dipoles).sum(axis=2)
    states = along_vectors.argmax(axis=1)
    whole = np.square(circuits.dipoles).sum(axis=(1, 2))
    is_one_loop = along_vectors.max(axis=1) > (1 - thresholds.ONE_LOOP**2) * whole
    ends_in_melt = (lines["start"] == "melt") | (lines["end"] == "melt")
    is_one_loop[circuits.of_line[ends_in_melt & ~lines["spans"]]] = False
    has_sites = np.ones(len(circuits), bool)
    has_sites[circuits.of_line[(lines["patch"] < 0) & ~lines["spans"]]] = False
    return Rims(
        circuits=circuits,
        contents=circuits.contents,
        states=states,
        axes=np.where(is_one_loop, families.axis_of[states], -1),
        has_sites=has_sites,
        of_defect=np.full(defect_count, -1),
        distances=np.zeros(defect_count),
    )


def find_rims(
    damage: Damage, marks: Marks, clusters: Components, is_barred: np.ndarray, axial_reach: float, families: Families
) -> Rims:
    """Return the rims, with each defect inside the circuit that it lies nearest to along the axis.

    A defect may lie ``axial_reach`` NN off the loop's surface, or further if the circuit touches its cluster, since
    strings slide. A defect that ``is_barred`` (D,) lies inside none.
    """
    rims = empty_rims(damage, families, marks.defect_count)
    if not rims.may_hold_defects.any():
        return rims
    free, circuits = np.flatnonzero(~is_barred), rims.circuits
    reach = axial_reach * marks.lattice.spacing
    circuit, place, offsets, heights = find_heights(rims, damage, marks.positions(free), reach, families)
    defect = free[place]

    # A cluster and a circuit are packed into one number, to look up which of them touch.
    touching = cluster_near(circuits.positions, marks, clusters) * len(circuits) + circuits.owners
    is_touched = np.isin(clusters.labels[defect] * len(circuits) + circuit, touching)
    inside = np.flatnonzero(heights < np.where(is_touched, np.inf, reach))
    inside = inside[np.argsort(-heights[inside], kind="stable")]  # the nearest is written last, and stays
    rims.of_defect[defect[inside]] = circuit[inside]
    rims.distances[defect[inside]] = np.linalg.norm(offsets[inside], axis=1)
    return rims


def find_heights(rims: Rims, damage: Damage, places: np.ndarray, reach: float, families: Families) -> Heights:
    """Return the heights of the ``places`` (N, 3) that lie within ``reach`` Å beyond the radius of a loop's circuit."""
    circuits, lattice = rims.circuits, damage.lattice
    asked = np.flatnonzero(rims.may_hold_defects)
    if not len(asked):
        return Heights(asked, asked, np.zeros((0, 3)), np.zeros(0))
    circuit, place = periodic_pairs(lattice.box, circuits.centres[asked], places, circuits.radii[asked] + reach)
    circuit = asked[circuit]
    offsets = lattice.box.shortest(places[place] - circuits.centres[circuit])
    offsets = np.einsum("ni,nij->nj", offsets, np.linalg.inv(circuits.deformations)[circuit])

    vectors = families.burgers.vectors[rims.states]
    of_point = vectors[circuits.owners]
    shares = (straight_burgers(damage.lines)[circuits.lines] * of_point).sum(axis=1) / np.square(of_point).sum(axis=1)
    shares[np.diff(circuits.lines, append=-1) != 0] = 0  # a line's last point starts no segment
    starts = np.searchsorted(circuits.owners, np.arange(len(circuits) + 1))
    margins = thresholds.BEYOND_RIM * np.maximum(np.linalg.norm(vectors, axis=1), lattice.spacing)
    heights = _heights(offsets, circuit, circuits.offsets, starts, shares, families.axes[rims.axes], margins)
    return Heights(circuit, place, offsets, heights)


@kernel
def _heights(
    offsets: np.ndarray,
    circuits: np.ndarray,
    points: np.ndarray,
    starts: np.ndarray,
    shares: np.ndarray,
    axes: np.ndarray,
    margins: np.ndarray,
) -> np.ndarray:
    """Return how far along the axis each place lies from the surface that its circuit bounds, or infinity outside it.

    The places lie at ``offsets`` (N, 3) from the centres of their ``circuits`` (N,). Circuit c has the ``points`` from
    ``starts[c]`` on, and the segment from each point carries the given ``shares`` of the loop's Burgers vector.

    Seen along the circuit's axis, the segments wind once about a place inside, each counted by its share. A place
    within the circuit's margin of a point counts as inside too. The surface's height at a place is a mean of the
    points' heights, in which the nearest weigh most.
    """
    heights = np.full(len(offsets), np.inf)
    ox, oy, oz = OBLIQUE
    for n, circuit in enumerate(circuits):
        axis, place = row_of(axes, circuit), row_of(offsets, n)
        x_axis = (axis[1] * oz - axis[2] * oy, axis[2] * ox - axis[0] * oz, axis[0] * oy - axis[1] * ox)
        y_axis = minus(OBLIQUE, scaled(axis, dot(OBLIQUE, axis)))
        winding = height = weights = 0.0
        nearest = np.inf
        for point in range(starts[circuit], starts[circuit + 1]):
            to_point = minus(row_of(points, point), place)
            squared_across = squared(to_point) - dot(to_point, axis) ** 2
            nearest = min(nearest, squared_across)
            weight = 1 / (squared_across + margins[circuit] ** 2) ** 2
            height += weight * dot(to_point, axis)
            weights += weight
            if shares[point]:  # count the segment if it crosses the ray from the place along x
                to_next = minus(row_of(points, point + 1), place)
                y0, y1 = dot(to_point, y_axis), dot(to_next, y_axis)
                if (y0 < 0) != (y1 < 0) and (dot(to_point, x_axis) * y1 - dot(to_next, x_axis) * y0) * (y1 - y0) > 0:
                    winding += shares[point] * np.sign(y1 - y0)
        if abs(winding) > thresholds.LEAST_WINDING or nearest < margins[circuit] ** 2:
            heights[n] = abs(height / weights)
    return heights


def match_lines_to_loops(
    damage: Damage, loops: np.ndarray, encircled: np.ndarray, members: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """Return for each line the row in ``loops`` of the loop whose rim it is, or -1.

    That is the loop which the line's circuit has ``encircled``, given for each line, or else the one along whose
    defects most of the line runs. A perfect line must also have the loop's Burgers direction. ``members`` (M, 3) are
    the positions of the loops' defects in Å, and ``owners`` (M,) their loops.
    """
    lines = damage.lines
    loop_of_line = np.full(len(lines), -1)
    if not (len(lines) and len(loops)):
        return loop_of_line
    line, loop = _loops_along_lines(damage, len(loops), members, owners)
    # Of several loops for one line, the last to be written stays.
    line = np.append(line, np.flatnonzero(encircled >= 0))
    loop = np.append(loop, encircled[encircled >= 0])
    fits = lines["partial"][line] | (carried_shares(lines[line], loops["burgers"][loop]) > 0)
    loop_of_line[line[fits]] = loop[fits]
    return loop_of_line


def _loops_along_lines(
    damage: Damage, loop_count: int, members: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of a line and a loop whose defects lie beside over half of that line's points, best last."""
    lines, points, lattice = damage.lines, damage.points, damage.lattice
    line_of_point = points["line"].astype(np.int64)
    reaches = reaches_of_points(lines, points) * lattice.spacing
    point, member = periodic_pairs(lattice.box, points["position"], members, reaches)
    point, loop = np.divmod(np.unique(point * loop_count + owners[member]), loop_count)  # one vote a point and loop
    codes, votes = np.unique(line_of_point[point] * loop_count + loop, return_counts=True)
    line, loop = np.divmod(codes, loop_count)
    winners = np.flatnonzero((2 * votes > np.bincount(line_of_point)[line]) & ~lines["spans"][line])
    winners = winners[np.argsort(votes[winners], kind="stable")]
    return line[winners], loop[winners]


def reaches_of_points(lines: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return in NN how far each point of a line may lie from its loop's defects. Partials glide off to either side."""
    return np.where(lines["partial"][points["line"]], thresholds.PARTIAL_RIM_REACH, thresholds.RIM_REACH)


def carried_shares(lines: np.ndarray, burgers: np.ndarray) -> np.ndarray:
    """Return the share of a loop's vector, one of the ``burgers`` (N, 3), that each of the ``lines`` (N,) can carry.

    A perfect line carries all of it if the two vectors are parallel, and otherwise none. A partial carries its
    projection.
    """
    own = straight_burgers(lines)
    along = np.abs((own * unit(burgers)).sum(axis=1))
    projected = np.minimum(along / np.linalg.norm(burgers, axis=1), 1)
    is_parallel = along > thresholds.PARALLEL_BURGERS_COSINE * np.linalg.norm(own, axis=1)
    return np.where(lines["partial"], projected, is_parallel)
