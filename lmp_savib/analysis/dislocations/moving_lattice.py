"""Finds point defects on the lattice that moves with the crystal, which still fits where the crystal has slipped.

At each rigid site, the *moving lattice* is the ideal one shifted by the displacement there, and its sites are the
*moved sites*. Each atom takes the nearest moved site, as the lattice lies at the atom's own rigid site. So no atom is
lost or counted twice, except where the displacement winds. A *gap* is a moved site that no atom is near.

Lengths are in NN, and a point is given from the rigid site that goes with it.
"""

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of, from_nearest_atom, from_site
from lmp_savib.analysis.occupancy.seeds import MOVED
from lmp_savib.analysis.occupancy.thresholds import SLIPPED
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Vector, minus, plus, row_of, scaled, squared, vector_of
from lmp_savib.core.ideal import Ideal

from .block_fields import MOST_NEARBY_ATOMS, BlockFields, moved_origin
from .shared_sites import add_close_pair, add_shared_sites
from .site_flags import EXPOSED, NO_ORDER, TWIN_LIKE, UNRELIABLE
from .thresholds import GAP_OVERLAP, GAP_RADIUS

GAP = np.dtype(
    [
        ("site", "i8"),  # the rigid site that the next two are given from
        ("point", "f8", 3),  # the gap
        ("origin", "f8", 3),  # of the moving lattice
        ("at_fault", "?"),  # it lies beside a fault, where that lattice does not fit
    ],
    align=True,
)

_FIRST_ROWS = 1024  # of a table that doubles whenever it is nearly full
_ROWS_OF_SEED = 64  # more than one seed can add


@kernel
def moved_defects(
    seeds: np.ndarray, missing: np.ndarray, fields: BlockFields
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Search the ``seeds`` (N,) of a block. Return MOVED rows of shared sites, GAP rows, and the slipped seeds.

    A seed has slipped if the crystal there is undamaged but does not fit the rigid lattice. Beside a fault no lattice
    fits, so dumbbells are told by their length. ``missing`` are MOVED rows of the places where an atom of a fault lacks
    a neighbour, and become gaps too.
    """
    shared, shared_count = np.zeros(_FIRST_ROWS, MOVED), 0
    gaps, gap_count = np.zeros(len(missing) + _FIRST_ROWS, GAP), len(missing)
    slipped, slipped_count = np.empty(len(seeds), np.int64), 0
    places, scratch = np.empty((MOST_NEARBY_ATOMS, 3)), np.empty((2, len(fields.waves.indices)))
    for n, row in enumerate(missing):
        nearest, point = _from_nearest_site(vector_of(row.offset), row.site, fields.block, fields.ideal)
        _fill_gap(gaps[n], nearest, point, point, True)
    for site in seeds:
        if shared_count + _ROWS_OF_SEED > len(shared):
            shared = np.concatenate((shared, shared))
        if gap_count + _ROWS_OF_SEED > len(gaps):
            gaps = np.concatenate((gaps, gaps))
        origin = moved_origin(site, fields, scratch)
        flags, at_fault = fields.flags[site], fields.planes[site] >= 0

        u = plus(origin, row_of(fields.ideal.basis, basis_of(site, fields.block)))
        slipped[slipped_count] = site  # it stays only if the count goes up
        slipped_count += (flags & UNRELIABLE == 0 and squared(u) > SLIPPED**2) or (at_fault and flags & TWIN_LIKE > 0)

        gap_count = _add_gaps(site, origin, at_fault, fields, gaps, gap_count)
        if at_fault or _is_in_twin(site, fields):
            shared_count = add_close_pair(site, fields, places, shared, shared_count)
        elif not flags & EXPOSED:
            shared_count = add_shared_sites(site, origin, fields, scratch, shared, shared_count)
    return shared[:shared_count].copy(), gaps[:gap_count].copy(), slipped[:slipped_count].copy()


@inner(forceinline=True, _nrt=False)
def _add_gaps(site: int, origin: Vector, at_fault: bool, fields: BlockFields, gaps: np.ndarray, used: int) -> int:
    """Add the gaps among the moved sites that are nearest, or almost nearest, to a rigid site. Return the rows used.

    ``at_fault`` says that the site lies beside a stacking fault.
    """
    block, ideal = fields.block, fields.ideal
    to_rigid, b = from_site(scaled(origin, -1), ideal)  # from the nearest moved site, whose basis index is b
    reach = np.sqrt(squared(to_rigid)) + GAP_OVERLAP
    # The other moved sites are an NN from the nearest, so mostly none of them can be in reach.
    for step in range(ideal.touching if 2 * reach > 1 + GAP_OVERLAP else 1):
        point = minus(row_of(ideal.steps, b * block.deltas.shape[1] + step), to_rigid)
        if (
            squared(point) <= reach**2
            and squared(from_nearest_atom(point, site, GAP_RADIUS, ideal.touching, block, ideal)) > GAP_RADIUS**2
        ):
            _fill_gap(gaps[used], site, point, origin, at_fault)
            used += 1
    return used


@inner(_nrt=False)
def _fill_gap(row: np.void, site: int, point: Vector, origin: Vector, at_fault: bool) -> None:
    """Write one GAP row."""
    row["site"], row["at_fault"] = site, at_fault
    row["point"][0], row["point"][1], row["point"][2] = point
    row["origin"][0], row["origin"][1], row["origin"][2] = origin


@inner(_nrt=False)
def _is_in_twin(site: int, fields: BlockFields) -> bool:
    """Return whether a site has no order on the crystal's lattice, and touches a site that is beside a fault.

    A dumbbell spoils the stacking of the atoms about it, so in a twin its own site may have no plane.
    """
    at_faults, b = 0, basis_of(site, fields.block)
    for step in range(fields.ideal.touching if fields.flags[site] & NO_ORDER else 0):
        at_faults += fields.planes[site + fields.block.deltas[b, step]] >= 0
    return at_faults > 0


@inner(_nrt=False)
def _from_nearest_site(point: Vector, site: int, block: Block, ideal: Ideal) -> tuple[int, Vector]:
    """Return the rigid site that is nearest to a ``point`` given from ``site``, and the point as given from there."""
    nearest, least, b = site, point, basis_of(site, block)
    for s in range(block.deltas.shape[1]):
        offset = minus(point, row_of(ideal.steps, b * block.deltas.shape[1] + s))
        if squared(offset) < squared(least):
            nearest, least = site + block.deltas[b, s], offset
    return nearest, least
