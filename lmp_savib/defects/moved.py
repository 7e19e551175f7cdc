"""Holes and extra atoms against the lattice that moves with the crystal. Lengths are in NN."""

import numpy as np

from ..compiling.kernels import inner, kernel
from ..compiling.vectors import Vector, minus, plus, row_of, scaled, squared, vector_of
from ..crystal.ideal import Ideal
from .blocks import Block
from .near import basis_of, from_nearest_atom, from_site, list_atoms, offset_of
from .thresholds import HOLE_RADIUS, ON_SITE

# A moved site that does not hold one atom; it may be found more than once. A hole has a clearance, and a dumbbell an
# axis, which is in hundredths.
MOVED = np.dtype([("site", "i8"), ("offset", "f4", 3), ("clearance", "f4"), ("axis", "i1", 3), ("excess", "i1")])

RIVAL = 0.25  # neighbouring sites differ in their displacement, so each answers for a little more than its own cell
NO_ROOM = 0.6  # an atom this near leaves no hope of an empty sphere


@kernel
def moved_defects(
    seeds: np.ndarray, u: np.ndarray, at_fault: np.ndarray, is_exposed: np.ndarray, spots: np.ndarray, block: Block,
    ideal: Ideal,
) -> np.ndarray:  # fmt: skip
    """MOVED rows at the ``seeds``, from the displacement ``u`` there.

    Where ``at_fault`` no lattice fits, so only empty spheres count. They are tried at the MOVED rows ``spots`` too.
    On a surface, which ``is_exposed``, no atom is extra.
    """
    found, used, ways = np.empty(len(spots) + 1024, MOVED), 0, np.empty((256, 3))
    nearby = block.deltas.shape[1]
    for spot in spots:
        home, point = _from_nearest_site(vector_of(spot.offset), spot.site, block, ideal)
        count = list_atoms(home, nearby, block, ideal, ways)
        centre, clearance = _widest_sphere(point, ways[:count])
        _fill(found[used], home, centre, clearance, -1)
        used += clearance >= HOLE_RADIUS
    for n, site in enumerate(seeds):
        if used + 64 > len(found):
            found = np.concatenate((found, found))
        first, last, b = block.starts[site], block.starts[site + 1], basis_of(site, block)
        origin = minus(row_of(u, n), row_of(ideal.basis, b))  # of the moved lattice, from the site
        back, kind = from_site(scaled(origin, -1), ideal)
        reach = np.sqrt(squared(back)) + RIVAL
        for s in range(ideal.touching if 2 * reach > 1 + RIVAL else 1):
            point = minus(row_of(ideal.steps, kind * nearby + s), back)
            if squared(point) > reach * reach:
                continue
            if squared(from_nearest_atom(point, site, 0.5, ideal.touching, block, ideal)) > 0.25:
                count = list_atoms(site, nearby, block, ideal, ways)
                centre, clearance = _widest_sphere(point, ways[:count])
                is_clear = clearance >= HOLE_RADIUS
                _fill(found[used], site, centre if is_clear else point, clearance, -1)
                used += is_clear or not (at_fault[n] or _atoms_on(point, origin, ways[:count], ideal)[0])
        for row in range(first, first if at_fault[n] or is_exposed[n] else min(last, first + 16)):
            offset = offset_of(block.atoms[row])
            miss = from_site(minus(offset, origin), ideal)[0]
            if squared(miss) > ON_SITE**2:
                point, count = minus(offset, miss), list_atoms(site, nearby, block, ideal, ways)
                sharing, (x, y, z) = _atoms_on(point, origin, ways[:count], ideal)
                _fill(found[used], site, point, 0.0, sharing - 1)
                found[used].axis[0], found[used].axis[1], found[used].axis[2] = 100 * x, 100 * y, 100 * z
                used += sharing > 1
    return found[:used].copy()


@inner(_nrt=False)
def _fill(row: np.void, site: int, point: Vector, clearance: float, excess: int) -> None:
    row["site"], row["clearance"], row["excess"], row["axis"][:] = site, clearance, min(excess, 127), 0
    row["offset"][0], row["offset"][1], row["offset"][2] = point


@inner(_nrt=False)
def _from_nearest_site(point: Vector, site: int, block: Block, ideal: Ideal) -> tuple[int, Vector]:
    """The site that is nearest to a point, which is given from another, and the point from there."""
    nearest, least, b = site, point, basis_of(site, block)
    for s in range(block.deltas.shape[1]):
        way = minus(point, row_of(ideal.steps, b * block.deltas.shape[1] + s))
        nearest, least = (site + block.deltas[b, s], way) if squared(way) < squared(least) else (nearest, least)
    return nearest, least


@inner(_nrt=False)
def _atoms_on(point: Vector, origin: Vector, ways: np.ndarray, ideal: Ideal) -> tuple[int, Vector]:
    """How many atoms are on the site at a point, of the lattice through ``origin``; and if two, their gap."""
    count, between = 0, (0.0, 0.0, 0.0)
    for n in range(len(ways)):
        gap = squared(minus(row_of(ways, n), point))
        if gap < 0.25 or (gap < 0.55 and gap < squared(from_site(minus(row_of(ways, n), origin), ideal)[0]) + 1e-6):
            count, between = count + 1, minus(row_of(ways, n), between)
    return count, scaled(between, count == 2)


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
