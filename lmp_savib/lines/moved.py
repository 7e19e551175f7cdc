"""Holes and extra atoms against the lattice that moves with the crystal. Lengths are in NN.

Each atom takes the nearest site of the lattice as it lies at the atom's own rigid site. So no atom is lost or counted
twice, but where the displacement winds.
"""

from typing import NamedTuple

import numpy as np

from ..compiling.kernels import inner, kernel
from ..compiling.vectors import Vector, minus, plus, row_of, scaled, squared, vector_of
from ..crystal.ideal import Ideal
from ..crystal.waves import Waves, displacement
from ..defects.blocks import Block
from ..defects.near import basis_of, from_nearest_atom, from_site, list_atoms, offset_of
from ..defects.seeds import MOVED
from ..defects.thresholds import ASTRAY, HOLE_RADIUS, ON_SITE
from .traits import EXPOSED, TWIN_LIKE, UNSOUND, WEAK

RIVAL = 0.25  # neighbouring sites differ in their displacement, so each answers for a little more than its own cell
NO_ROOM = 0.6  # an atom this near leaves no hope of an empty sphere
DUMBBELL = 0.88  # its length at most
WIDEST_PAIR = 1.2  # of two atoms on one site


class Scene(NamedTuple):
    """What is known of a block's sites."""

    block: Block
    sums: np.ndarray  # of the waves
    traits: np.ndarray
    planes: np.ndarray  # of the fault beside each, or -1
    waves: Waves
    ideal: Ideal


@kernel
def moved_defects(seeds: np.ndarray, spots: np.ndarray, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """MOVED rows at the ``seeds``, and those of the seeds where sound crystal does not fit the rigid lattice.

    Beside a fault no lattice fits, so only empty spheres count. They are tried at the MOVED rows ``spots`` too.
    A dumbbell there gets a row without excess, so that a patch may settle it.
    """
    found, used, ways = np.zeros(len(spots) + 1024, MOVED), 0, np.empty((256, 3))
    astray, strays, work = np.empty(len(seeds), np.int64), 0, np.empty((2, len(scene.waves.indices)))
    for spot in spots:
        home, point = _from_nearest_site(vector_of(spot.offset), spot.site, scene.block, scene.ideal)
        used += _is_hole(home, point, point, True, scene, ways, found[used])
    for site in seeds:
        if used + 64 > len(found):
            found = np.concatenate((found, found))
        origin, traits, at_fault = _origin(site, scene, work), scene.traits[site], scene.planes[site] >= 0
        u = plus(origin, row_of(scene.ideal.basis, basis_of(site, scene.block)))
        astray[strays] = site
        strays += (traits & UNSOUND == 0 and squared(u) > ASTRAY**2) or (at_fault and traits & TWIN_LIKE > 0)
        used = _add_holes(site, origin, at_fault, scene, ways, found, used)
        if at_fault:
            _fill(found[used], site, (0.0, 0.0, 0.0), 0.0, 0, (0.0, 0.0, 0.0))
            used += _is_crowded(site, scene, ways)
        elif not traits & EXPOSED:
            used = _add_shared(site, origin, scene, work, found, used)
    return found[:used].copy(), astray[:strays].copy()


@inner(forceinline=True, _nrt=False)
def _origin(site: int, scene: Scene, work: np.ndarray) -> Vector:
    """Of the moved lattice, from a site."""
    u = displacement(scene.sums, site, scene.traits[site] & WEAK > 0, scene.waves, scene.ideal, work)
    return minus(u, row_of(scene.ideal.basis, basis_of(site, scene.block)))


@inner(forceinline=True, _nrt=False)
def _add_holes(
    site: int, origin: Vector, at_fault: bool, scene: Scene, ways: np.ndarray, found: np.ndarray, used: int
) -> int:
    """Among the moved sites that lie by a rigid one."""
    block, ideal = scene.block, scene.ideal
    back, kind = from_site(scaled(origin, -1), ideal)
    reach = np.sqrt(squared(back)) + RIVAL
    for step in range(ideal.touching if 2 * reach > 1 + RIVAL else 1):
        point = minus(row_of(ideal.steps, kind * block.deltas.shape[1] + step), back)
        if (
            squared(point) <= reach**2
            and squared(from_nearest_atom(point, site, 0.5, ideal.touching, block, ideal)) > 0.25
        ):
            used += _is_hole(site, point, origin, at_fault, scene, ways, found[used])
    return used


@inner(_nrt=False)
def _is_hole(
    site: int, point: Vector, origin: Vector, at_fault: bool, scene: Scene, ways: np.ndarray, row: np.void
) -> bool:
    """Whether there is an empty sphere at a point, or no atom takes the site there. Fills in the row."""
    count = list_atoms(site, scene.block.deltas.shape[1], scene.block, scene.ideal, ways)
    centre, clearance = _widest_sphere(point, ways[:count])
    _fill(row, site, centre if clearance >= HOLE_RADIUS else point, clearance, -1, (0.0, 0.0, 0.0))
    if clearance >= HOLE_RADIUS or at_fault:
        return clearance >= HOLE_RADIUS
    for n in range(count):
        gap = squared(minus(row_of(ways, n), point))
        if gap < 0.55 and gap < squared(from_site(minus(row_of(ways, n), origin), scene.ideal)[0]) + 1e-6:
            return False
    return True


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
def _is_crowded(site: int, scene: Scene, ways: np.ndarray) -> bool:
    """Whether an atom of a site has another as close as in a dumbbell."""
    count, least = list_atoms(site, scene.ideal.touching, scene.block, scene.ideal, ways), np.inf
    for own in range(min(scene.block.starts[site + 1] - scene.block.starts[site], count)):
        for other in range(own + 1, count):
            least = min(least, squared(minus(row_of(ways, own), row_of(ways, other))))
    return least < DUMBBELL**2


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
