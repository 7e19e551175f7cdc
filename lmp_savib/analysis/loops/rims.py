"""Which circuits are the rim of one loop, which defects lie inside them, and which loop each line belongs to."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.analysis.dislocations.circuits import Circuits, find_circuits, straight_burgers
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import dot, minus, row_of, scaled, squared
from lmp_savib.core.components import Components
from lmp_savib.core.lattice import Lattice, unit
from lmp_savib.core.neighbours import periodic_pairs

from . import thresholds
from .clusters import cluster_near
from .families import Families
from .motifs import Marks


@dataclass(frozen=True, eq=False)
class Rims:
    """Of C circuits and D defects."""

    circuits: Circuits
    contents: np.ndarray  # (C,) the extra atoms that each encloses, or minus the vacancies
    states: np.ndarray  # (C,) index into Families.burgers of the vector that fits it best
    axes: np.ndarray  # (C,) index into Families.axes; -1 if no one vector accounts for it, as in a tetrahedron
    has_sites: np.ndarray  # (C,) its defects are among the sites
    holders: np.ndarray  # (D,) the circuit of one loop that a defect lies inside, or -1
    remoteness: np.ndarray  # (D,) Å from that one's centre


def rims_of(lines: np.ndarray, points: np.ndarray, lattice: Lattice, families: Families, defect_count: int) -> Rims:
    """Return what the lines alone say. No defect has a holder yet."""
    vectors, circuits = families.burgers.vectors, find_circuits(lines, points, lattice)
    along = np.square(unit(vectors) @ circuits.dipoles).sum(axis=2)
    states, whole = along.argmax(axis=1), np.square(circuits.dipoles).sum(axis=(1, 2))
    is_one = along.max(axis=1) > (1 - thresholds.ONE_LOOP**2) * whole
    is_one[circuits.of_line[((lines["start"] == "melt") | (lines["end"] == "melt")) & ~lines["spans"]]] = False
    axes, has_sites = np.where(is_one, families.axis_of[states], -1), np.ones(len(circuits), bool)
    has_sites[circuits.of_line[(lines["patch"] < 0) & ~lines["spans"]]] = False
    return Rims(circuits, circuits.contents, states, axes, has_sites, np.full(defect_count, -1), np.zeros(defect_count))


def heights_inside(
    rims: Rims, lines: np.ndarray, places: np.ndarray, reach: float, lattice: Lattice, families: Families
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Pair the circuits that may hold defects with the ``places`` within ``reach`` Å beyond their radius.

    Return for each pair the circuit, the place, its offset from the centre, and its height as ``_heights`` gives it.
    """
    circuits, asked = rims.circuits, np.flatnonzero((rims.axes >= 0) & rims.has_sites)
    if not len(asked):
        return asked, asked, np.zeros((0, 3)), np.zeros(0)
    circuit, near = periodic_pairs(lattice.box, circuits.centres[asked], places, circuits.radii[asked] + reach)
    circuit, vectors = asked[circuit], families.burgers.vectors[rims.states]
    offsets = lattice.box.shortest(places[near] - circuits.centres[circuit])
    offsets = np.einsum("ni,nij->nj", offsets, np.linalg.inv(circuits.deformations)[circuit])
    burgers = vectors[circuits.owners]
    shares = (straight_burgers(lines)[circuits.lines] * burgers).sum(axis=1) / np.square(burgers).sum(axis=1)
    shares[np.diff(circuits.lines, append=-1) != 0] = 0  # a line's last point starts no step
    starts = np.searchsorted(circuits.owners, np.arange(len(circuits) + 1))
    beyond = thresholds.BEYOND_RIM * np.maximum(np.linalg.norm(vectors, axis=1), lattice.spacing)
    heights = _heights(offsets, circuit, circuits.offsets, starts, shares, families.axes[rims.axes], beyond)
    return circuit, near, offsets, heights


def find_rims(
    lines: np.ndarray, points: np.ndarray, marks: Marks, clusters: Components, barred: np.ndarray, axial_reach: float,
    families: Families,
) -> Rims:  # fmt: skip
    """Defects that are ``barred`` (D,) lie inside none."""
    rims = rims_of(lines, points, marks.lattice, families, marks.defect_count)
    if not ((rims.axes >= 0) & rims.has_sites).any():
        return rims
    free, reach, circuits = np.flatnonzero(~barred), axial_reach * marks.lattice.spacing, rims.circuits
    circuit, near, offsets, heights = heights_inside(rims, lines, marks.positions(free), reach, marks.lattice, families)
    defect = free[near]

    # A defect may have slid as far as the cluster goes that the circuit touches. The nearest circuit holds it.
    touched = cluster_near(circuits.positions, marks, clusters) * len(circuits) + circuits.owners
    is_touched = np.isin(clusters.labels[defect] * len(circuits) + circuit, touched)
    held = np.flatnonzero(heights < np.where(is_touched, np.inf, reach))
    held = held[np.argsort(-heights[held], kind="stable")]
    rims.holders[defect[held]], rims.remoteness[defect[held]] = circuit[held], np.linalg.norm(offsets[held], axis=1)
    return rims


@kernel
def _heights(
    offsets: np.ndarray, circuits: np.ndarray, points: np.ndarray, starts: np.ndarray, shares: np.ndarray,
    axes: np.ndarray, beyond: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """How far along the axis each offset lies from the surface that its circuit bounds; infinite outside the circuit.

    Seen along the axis, the lines wind once about a place inside, each by its ``shares`` of the Burgers vector.
    """
    heights = np.full(len(offsets), np.inf)
    for n, circuit in enumerate(circuits):
        axis, place = row_of(axes, circuit), row_of(offsets, n)
        east = (axis[1] * 0.82 - axis[2] * 0.21, axis[2] * 0.53 - axis[0] * 0.82, axis[0] * 0.21 - axis[1] * 0.53)
        north = minus((0.53, 0.21, 0.82), scaled(axis, dot((0.53, 0.21, 0.82), axis)))
        winding = height = weights = 0.0
        nearest = np.inf
        for point in range(starts[circuit], starts[circuit + 1]):
            way = minus(row_of(points, point), place)
            across = squared(way) - dot(way, axis) ** 2
            weight = 1 / (across + beyond[circuit] ** 2) ** 2
            nearest, height, weights = min(nearest, across), height + weight * dot(way, axis), weights + weight
            if shares[point]:
                onward = minus(row_of(points, point + 1), place)
                y0, y1 = dot(way, north), dot(onward, north)
                if (y0 < 0) != (y1 < 0) and (dot(way, east) * y1 - dot(onward, east) * y0) * (y1 - y0) > 0:
                    winding += shares[point] * np.sign(y1 - y0)
        if abs(winding) > 0.4 or nearest < beyond[circuit] ** 2:
            heights[n] = abs(height / weights)
    return heights


def name_loops(
    lines: np.ndarray, points: np.ndarray, loops: np.ndarray, encircled: np.ndarray, members: np.ndarray,
    owners: np.ndarray, lattice: Lattice,
) -> np.ndarray:  # fmt: skip
    """For each line, the row of the loop with its Burgers vector whose rim it is, or -1.

    That is the loop that its circuit has ``encircled``, or else the one along whose defects most of it runs.
    ``members`` are the positions of the loops' defects, and ``owners`` their rows.
    """
    named, of_point = np.full(len(lines), -1), points["line"].astype(np.int64)
    if not (len(lines) and len(loops)):
        return named
    reach = reaches_of_points(lines, points)
    point, member = periodic_pairs(lattice.box, points["position"], members, reach * lattice.spacing)
    point, loop = np.divmod(np.unique(point * len(loops) + owners[member]), len(loops))
    codes, votes = np.unique(of_point[point] * len(loops) + loop, return_counts=True)
    line, loop = np.divmod(codes, len(loops))
    winners = np.flatnonzero((2 * votes > np.bincount(of_point)[line]) & ~lines["spans"][line])
    winners = winners[np.argsort(votes[winners], kind="stable")]  # the last to be written stays
    line = np.append(line[winners], np.flatnonzero(encircled >= 0))
    loop = np.append(loop[winners], encircled[encircled >= 0])
    alike = lines["partial"][line] | (share_of(lines[line], loops["burgers"][loop]) > 0)
    named[line[alike]] = loop[alike]
    return named


def reaches_of_points(lines: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return in NN how far each point of a line may lie from its loop's defects. Partials glide off to either side."""
    return np.where(lines["partial"][points["line"]], 2, 1) * thresholds.RIM_REACH


def share_of(lines: np.ndarray, burgers: np.ndarray) -> np.ndarray:
    """How much of a loop's Burgers vector a line can carry: all if it is parallel, and a partial its projection."""
    own = straight_burgers(lines)
    along = np.abs((own * unit(burgers)).sum(axis=1))
    projected = np.minimum(along / np.linalg.norm(burgers, axis=1), 1)
    return np.where(lines["partial"], projected, along > 0.99 * np.linalg.norm(own, axis=1))
