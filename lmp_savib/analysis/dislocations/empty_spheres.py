"""Tests which gaps of the moving lattice are vacancies, by looking for an empty sphere that an atom would fit into.

The spheres are tried in the real crystal, since straightening must not widen or narrow a hole. Lengths are in NN, and
a point is given from the rigid site of its gap.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.near import basis_of, from_site, list_atoms
from lmp_savib.analysis.occupancy.seeds import MOVED
from lmp_savib.analysis.occupancy.thresholds import HOLE_RADIUS
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.analysis.straightening.bend import NO_BEND
from lmp_savib.analysis.straightening.inverse import deformation_at, real_point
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

from .block_fields import FAR_AWAY, MOST_NEARBY_ATOMS, NO_AXIS, BlockFields, fill_moved_row
from .site_flags import WEAK
from .thresholds import FIRST_NUDGE, NO_ROOM, NUDGE_DECAY, NUDGES_AHEAD, SPHERE_NUDGES, TAKING_REACH_SQUARED

_ROUNDING = 1e-6  # NN², by which one squared distance may differ when it is worked out in two ways


class BendMap(NamedTuple):
    """A bend map holds what a kernel needs to get from a block's sites to the real crystal."""

    is_bent: bool  # if not, the straightened crystal is the real one
    layout: Layout  # of the bend's nodes
    table: np.ndarray  # the bend's displacement at those nodes
    origin: Vector  # Å, of the lattice
    vectors: Matrix  # Å, its primitive vectors
    to_ideal: Matrix  # from Å in the box to NN in the ideal crystal

    @classmethod
    def of(cls, occupancy: Occupancy) -> "BendMap":
        """Return the map for the bend that was taken out of a crystal, if any was."""
        lattice, bend = occupancy.lattice, occupancy.bend or NO_BEND
        x, y, z = lattice.origin.tolist()
        matrices = as_matrix(lattice.vectors), as_matrix(to_ideal(lattice))
        return cls(bend is not NO_BEND, bend.nodes.layout, bend.table, (x, y, z), *matrices)


@kernel
def holes_in(gaps: np.ndarray, bend: BendMap, fields: BlockFields) -> np.ndarray:
    """Return MOVED rows for those GAP rows that hold an empty sphere, or whose site no atom takes.

    Beside a fault only an empty sphere counts.
    """
    found, used = np.zeros(len(gaps), MOVED), 0
    places, real_places = np.empty((MOST_NEARBY_ATOMS, 3)), np.empty((MOST_NEARBY_ATOMS, 3))
    for gap in gaps:
        point = vector_of(gap.point)
        to_real = _local_deformation(gap.site, point, fields, bend)
        count = list_atoms(gap.site, fields.block.deltas.shape[1], fields.block, fields.ideal, places)
        for atom in range(count):
            set_row(real_places, atom, turned(row_of(places, atom), to_real))
        centre, clearance = _widest_sphere(turned(point, to_real), real_places[:count])
        is_open = clearance >= HOLE_RADIUS
        # Where a wave is weak the moving lattice is in doubt, so the row gets no excess, and a patch may settle it.
        excess = -1 if is_open or not fields.flags[gap.site] & WEAK else 0
        place = turned(centre, inverse(to_real)) if is_open else point
        fill_moved_row(found[used], gap.site, place, clearance, excess, NO_AXIS)
        used += is_open or not (gap.at_fault or _is_taken(point, vector_of(gap.origin), places[:count], fields.ideal))
    return found[:used].copy()


@inner(_nrt=False)
def _local_deformation(site: int, point: Vector, fields: BlockFields, bend: BendMap) -> Matrix:
    """Return the matrix by which the bend deforms the ideal crystal at a ``point`` that is given from a ``site``."""
    if not bend.is_bent:
        return (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    block, from_ideal = fields.block, inverse(bend.to_ideal)
    row, k = divmod(site, block.shape[2])
    plane, j = divmod(row, block.shape[1])
    cell = plus((float(plane % block.shape[0]), float(j), float(k)), vector_of(block.low))
    in_cell = turned(plus(point, row_of(fields.ideal.basis, basis_of(site, block))), from_ideal)
    real = real_point(plus(plus(bend.origin, turned(cell, bend.vectors)), in_cell), bend.layout, bend.table)
    return product(product(from_ideal, deformation_at(real, bend.layout, bend.table)), bend.to_ideal)


@inner(_nrt=False)
def _widest_sphere(point: Vector, places: np.ndarray) -> tuple[Vector, float]:
    """Return the centre and the radius, up to 1, of an empty sphere near a point among atoms at ``places`` (N, 3).

    The sphere is nudged away from its nearest atom until another atom would fit into it, or there is no hope of that.
    """
    clearance, nudge = 0.0, FIRST_NUDGE
    for _ in range(SPHERE_NUDGES):
        from_nearest = FAR_AWAY
        for n in range(len(places)):
            offset = minus(point, row_of(places, n))
            from_nearest = offset if squared(offset) < squared(from_nearest) else from_nearest
        clearance = np.sqrt(squared(from_nearest))
        if clearance >= HOLE_RADIUS or clearance < max(NO_ROOM, HOLE_RADIUS - NUDGES_AHEAD * nudge):
            break
        point = plus(point, scaled(from_nearest, nudge / clearance))
        nudge = NUDGE_DECAY * nudge
    return point, min(clearance, 1.0)


@inner(_nrt=False)
def _is_taken(moved_site: Vector, origin: Vector, places: np.ndarray, ideal: Ideal) -> bool:
    """Return whether some atom at ``places`` (N, 3) has no nearer site on the lattice with this ``origin``."""
    for n in range(len(places)):
        squared_gap = squared(minus(row_of(places, n), moved_site))
        if (
            squared_gap < TAKING_REACH_SQUARED
            and squared_gap < squared(from_site(minus(row_of(places, n), origin), ideal)[0]) + _ROUNDING
        ):
            return True
    return False
