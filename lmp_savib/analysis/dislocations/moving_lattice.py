"""Holes and extra atoms against the lattice that moves with the crystal. Lengths are in NN.

Each atom takes the nearest site of the lattice as it lies at the atom's own rigid site. So no atom is lost or counted
twice, but where the displacement winds.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of, from_nearest_atom, from_site, list_atoms, offset_of
from lmp_savib.analysis.occupancy.seeds import MOVED
from lmp_savib.analysis.occupancy.thresholds import HOLE_RADIUS, ON_SITE, SLIPPED
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.analysis.straightening.bend import NO_BEND
from lmp_savib.analysis.straightening.inverse import deformation_at, undone_at
from lmp_savib.analysis.straightening.kernels import Layout
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import (
    Matrix,
    Vector,
    as_matrix,
    inverse,
    minus,
    plus,
    product,
    row_of,
    scaled,
    set_row,
    squared,
    turned,
    vector_of,
)
from lmp_savib.core.ideal import Ideal, to_ideal
from lmp_savib.core.waves import Waves, displacement

from .site_flags import EXPOSED, LOST, TWIN_LIKE, UNSOUND, WEAK

RIVAL = 0.25  # neighbouring sites differ in their displacement, so each answers for a little more than its own cell
NO_ROOM = 0.6  # an atom this near leaves no hope of an empty sphere
DUMBBELL = 0.88  # its length at most
FIRST_SHELL = 1.2  # from a dumbbell's middle; it holds 12 other atoms, and from the middle of a squeezed bond about 6
LEAST_IN_SHELL = 11
OFF_CENTRE = 0.12  # the mean of those at most; a squeezed pair beside a dumbbell lies off the middle of its shell
WIDEST_PAIR = 1.2  # of two atoms on one site


# A site of the moved lattice that no atom is near: its point and that lattice's origin, from a rigid site
GAP = np.dtype([("site", "i8"), ("point", "f8", 3), ("origin", "f8", 3), ("at_fault", "?")], align=True)


class Scene(NamedTuple):
    """What is known of a block's sites."""

    block: Block
    sums: np.ndarray  # of the waves
    traits: np.ndarray
    planes: np.ndarray  # of the fault beside each, or -1
    waves: Waves
    ideal: Ideal


class Bent(NamedTuple):
    """How to get from a block's sites to the real crystal."""

    is_bent: bool
    layout: Layout
    table: np.ndarray
    origin: Vector  # this and the next are the lattice's, in Å
    vectors: Matrix
    to_ideal: Matrix

    @classmethod
    def of(cls, occupancy: Occupancy) -> "Bent":
        lattice, (x, y, z) = occupancy.lattice, occupancy.lattice.origin.tolist()
        bend = occupancy.bend or NO_BEND
        matrices = as_matrix(lattice.vectors), as_matrix(to_ideal(lattice))
        return cls(bend is not NO_BEND, bend.nodes.layout, bend.table, (x, y, z), *matrices)


@kernel
def moved_defects(seeds: np.ndarray, spots: np.ndarray, scene: Scene) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return MOVED rows of the shared sites at the ``seeds``, GAP rows, and the seeds that are astray.

    There, undamaged crystal does not fit the rigid lattice. Beside a fault no lattice fits, so dumbbells are found by
    their length. The MOVED rows ``spots`` are further gaps there.
    """
    found, used, ways = np.zeros(1024, MOVED), 0, np.empty((256, 3))
    gaps, gap_count = np.zeros(len(spots) + 1024, GAP), len(spots)
    slipped, strays, work = np.empty(len(seeds), np.int64), 0, np.empty((2, len(scene.waves.indices)))
    for n, spot in enumerate(spots):
        home, point = _from_nearest_site(vector_of(spot.offset), spot.site, scene.block, scene.ideal)
        _fill_gap(gaps[n], home, point, point, True)
    for site in seeds:
        if used + 64 > len(found):
            found = np.concatenate((found, found))
        if gap_count + 64 > len(gaps):
            gaps = np.concatenate((gaps, gaps))
        origin, traits, at_fault = _origin(site, scene, work), scene.traits[site], scene.planes[site] >= 0
        u = plus(origin, row_of(scene.ideal.basis, basis_of(site, scene.block)))
        slipped[strays] = site
        strays += (traits & UNSOUND == 0 and squared(u) > SLIPPED**2) or (at_fault and traits & TWIN_LIKE > 0)
        gap_count = _add_gaps(site, origin, at_fault, scene, gaps, gap_count)
        if at_fault or _is_in_twin(site, scene):
            used = _add_crowded(site, scene, ways, found, used)
        elif not traits & EXPOSED:
            used = _add_shared(site, origin, scene, work, found, used)
    return found[:used].copy(), gaps[:gap_count].copy(), slipped[:strays].copy()


@kernel
def holes_in(gaps: np.ndarray, bent: Bent, scene: Scene) -> np.ndarray:
    """Return MOVED rows of the gaps that hold an empty sphere, or whose site no atom takes.

    Spheres are tried in the real crystal, since straightening must not widen or narrow a hole.
    """
    found, used, ways, real_ways = np.zeros(len(gaps), MOVED), 0, np.empty((256, 3)), np.empty((256, 3))
    for gap in gaps:
        point = vector_of(gap.point)
        to_real = _deformation(gap.site, point, scene, bent)
        count = list_atoms(gap.site, scene.block.deltas.shape[1], scene.block, scene.ideal, ways)
        for atom in range(count):
            set_row(real_ways, atom, turned(row_of(ways, atom), to_real))
        centre, clearance = _widest_sphere(turned(point, to_real), real_ways[:count])
        is_open = clearance >= HOLE_RADIUS
        # Where a wave is weak the moved lattice is in doubt, so the row gets no excess, and a patch may settle it.
        excess = -1 if is_open or not scene.traits[gap.site] & WEAK else 0
        place = turned(centre, inverse(to_real)) if is_open else point
        _fill(found[used], gap.site, place, clearance, excess, (0.0, 0.0, 0.0))
        used += is_open or not (gap.at_fault or _is_taken(point, vector_of(gap.origin), ways[:count], scene.ideal))
    return found[:used].copy()


@inner(_nrt=False)
def _deformation(site: int, point: Vector, scene: Scene, bent: Bent) -> Matrix:
    """Return what the bend does to the ideal crystal at a point, which is given from a site."""
    if not bent.is_bent:
        return (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    block, from_ideal = scene.block, inverse(bent.to_ideal)
    row, k = divmod(site, block.shape[2])
    plane, j = divmod(row, block.shape[1])
    cell = plus((float(plane % block.shape[0]), float(j), float(k)), vector_of(block.low))
    in_cell = turned(plus(point, row_of(scene.ideal.basis, basis_of(site, block))), from_ideal)
    real = undone_at(plus(plus(bent.origin, turned(cell, bent.vectors)), in_cell), bent.layout, bent.table)
    return product(product(from_ideal, deformation_at(real, bent.layout, bent.table)), bent.to_ideal)


@inner(forceinline=True, _nrt=False)
def _origin(site: int, scene: Scene, work: np.ndarray) -> Vector:
    """Of the moved lattice, from a site."""
    u = displacement(scene.sums, site, scene.traits[site] & WEAK > 0, scene.waves, scene.ideal, work)
    return minus(u, row_of(scene.ideal.basis, basis_of(site, scene.block)))


@inner(forceinline=True, _nrt=False)
def _add_gaps(site: int, origin: Vector, at_fault: bool, scene: Scene, gaps: np.ndarray, used: int) -> int:
    """Look among the moved sites that lie by a rigid one."""
    block, ideal = scene.block, scene.ideal
    back, kind = from_site(scaled(origin, -1), ideal)
    reach = np.sqrt(squared(back)) + RIVAL
    for step in range(ideal.touching if 2 * reach > 1 + RIVAL else 1):
        point = minus(row_of(ideal.steps, kind * block.deltas.shape[1] + step), back)
        if (
            squared(point) <= reach**2
            and squared(from_nearest_atom(point, site, 0.5, ideal.touching, block, ideal)) > 0.25
        ):
            _fill_gap(gaps[used], site, point, origin, at_fault)
            used += 1
    return used


@inner(_nrt=False)
def _fill_gap(row: np.void, site: int, point: Vector, origin: Vector, at_fault: bool) -> None:
    row["site"], row["at_fault"] = site, at_fault
    row["point"][0], row["point"][1], row["point"][2] = point
    row["origin"][0], row["origin"][1], row["origin"][2] = origin


@inner(_nrt=False)
def _is_taken(point: Vector, origin: Vector, ways: np.ndarray, ideal: Ideal) -> bool:
    """Return whether the moved site at a point is the nearest to one of some atoms."""
    for n in range(len(ways)):
        gap = squared(minus(row_of(ways, n), point))
        if gap < 0.55 and gap < squared(from_site(minus(row_of(ways, n), origin), ideal)[0]) + 1e-6:
            return True
    return False


@inner(forceinline=True, _nrt=False)
def _add_shared(site: int, origin: Vector, scene: Scene, work: np.ndarray, found: np.ndarray, used: int) -> int:
    """The moved sites of a rigid one's atoms, where others take them too."""
    block = scene.block
    for row in range(block.starts[site], min(block.starts[site + 1], block.starts[site] + 16)):
        offset = offset_of(block.atoms[row])
        miss = from_site(minus(offset, origin), scene.ideal)[0]
        if squared(miss) > ON_SITE**2:
            others, between, middle = _sharing(row, minus(offset, miss), scene, work)
            _fill(found[used], site, middle, 0.0, others, scaled(between, 100.0 * (others == 1)))
            used += others > 0
    return used


@inner(_nrt=False)
def _is_in_twin(site: int, scene: Scene) -> bool:
    """A dumbbell spoils the stacking of the atoms about it, so its site is told by those that it touches."""
    at_faults, b = 0, basis_of(site, scene.block)
    for step in range(scene.ideal.touching if scene.traits[site] & LOST else 0):
        at_faults += scene.planes[site + scene.block.deltas[b, step]] >= 0
    return at_faults > 0


@inner(_nrt=False)
def _add_crowded(site: int, scene: Scene, ways: np.ndarray, found: np.ndarray, used: int) -> int:
    """Add a row if an atom of a site has another as close as in a dumbbell.

    The pair is a dumbbell if its middle is a site with a whole shell about it. Otherwise a patch must settle it.
    """
    block, is_crowded = scene.block, False
    count = list_atoms(site, scene.ideal.touching, block, scene.ideal, ways)
    for own in range(min(block.starts[site + 1] - block.starts[site], count)):
        for other in range(own + 1, count):
            between = minus(row_of(ways, other), row_of(ways, own))
            if squared(between) < DUMBBELL**2:
                is_crowded, middle = True, plus(row_of(ways, own), scaled(between, 0.5))
                if _is_site_of_pair(middle, ways[: list_atoms(site, block.deltas.shape[1], block, scene.ideal, ways)]):
                    _fill(found[used], site, middle, 0.0, 1, scaled(between, 100.0))
                    return used + 1
    _fill(found[used], site, (0.0, 0.0, 0.0), 0.0, 0, (0.0, 0.0, 0.0))
    return used + is_crowded


@inner(_nrt=False)
def _is_site_of_pair(point: Vector, ways: np.ndarray) -> bool:
    """Whether just two of some atoms are close to a point, and a whole shell lies about them."""
    close, in_shell, total = 0, 0, (0.0, 0.0, 0.0)
    for atom in range(len(ways)):
        way = minus(row_of(ways, atom), point)
        close += squared(way) < HOLE_RADIUS**2
        if HOLE_RADIUS**2 <= squared(way) < FIRST_SHELL**2:
            in_shell, total = in_shell + 1, plus(total, way)
    return close == 2 and in_shell >= LEAST_IN_SHELL and squared(total) < (OFF_CENTRE * in_shell) ** 2


@inner(_nrt=False)
def _sharing(row: int, point: Vector, scene: Scene, work: np.ndarray) -> tuple[int, Vector, Vector]:
    """How many other atoms take the moved site that one finds at a point, the way to the last, and their mean point."""
    block, ideal, site, own = scene.block, scene.ideal, scene.block.atoms[row].site, offset_of(scene.block.atoms[row])
    others, between, total, b = 0, own, point, basis_of(site, block)
    for step in range(block.deltas.shape[1]):
        near, way = site + block.deltas[b, step], row_of(ideal.steps, b * block.deltas.shape[1] + step)
        for other in range(block.starts[near], block.starts[near + 1]):
            offset = offset_of(block.atoms[other])
            place = plus(way, offset)
            if other != row and squared(minus(place, own)) < WIDEST_PAIR**2 and squared(minus(place, point)) < 0.8:
                theirs = minus(place, from_site(minus(offset, _origin(near, scene, work)), ideal)[0])
                if squared(minus(theirs, point)) < 0.25 and scene.planes[near] < 0:
                    others, between, total = others + 1, minus(place, own), plus(total, theirs)
    return others, between, scaled(total, 1 / (others + 1))


@inner(_nrt=False)
def _fill(row: np.void, site: int, point: Vector, clearance: float, excess: int, axis: Vector) -> None:
    row["site"], row["clearance"], row["excess"] = site, clearance, min(excess, 127)
    row["offset"][0], row["offset"][1], row["offset"][2] = point
    row["axis"][0], row["axis"][1], row["axis"][2] = axis


@inner(_nrt=False)
def _from_nearest_site(point: Vector, site: int, block: Block, ideal: Ideal) -> tuple[int, Vector]:
    """The site that is nearest to a point, which is given from another, and the point from there."""
    nearest, least, b = site, point, basis_of(site, block)
    for s in range(block.deltas.shape[1]):
        way = minus(point, row_of(ideal.steps, b * block.deltas.shape[1] + s))
        nearest, least = (site + block.deltas[b, s], way) if squared(way) < squared(least) else (nearest, least)
    return nearest, least


@inner(_nrt=False)
def _widest_sphere(point: Vector, ways: np.ndarray) -> tuple[Vector, float]:
    """An empty sphere's centre and radius. It is nudged away from the atoms until one would fit into it."""
    clearance, stride = 0.0, 0.1
    for _ in range(20):
        away = (9.0, 0.0, 0.0)
        for n in range(len(ways)):
            way = minus(point, row_of(ways, n))
            away = way if squared(way) < squared(away) else away
        clearance = np.sqrt(squared(away))
        if clearance >= HOLE_RADIUS or clearance < max(NO_ROOM, HOLE_RADIUS - 3 * stride):
            break
        point, stride = plus(point, scaled(away, stride / clearance)), 0.85 * stride
    return point, min(clearance, 1.0)
