"""Finds the interstitials at one seed, for the kernel in ``moving_lattice``.

Where the moving lattice fits, an interstitial is a moved site that several atoms take. Beside a fault it does not fit,
so there an interstitial is a pair of atoms as close as in a dumbbell. Lengths are in NN, from the seed.
"""

import numpy as np

from lmp_savib.analysis.occupancy.near import basis_of, from_site, list_atoms, offset_of
from lmp_savib.analysis.occupancy.thresholds import ON_SITE
from lmp_savib.core.compiling.kernels import inner
from lmp_savib.core.compiling.vectors import Vector, minus, plus, row_of, scaled, squared

from .block_fields import NO_AXIS, BlockFields, fill_moved_row, moved_origin
from .thresholds import (
    DUMBBELL,
    DUMBBELL_OFF_CENTRE,
    DUMBBELL_RADIUS,
    DUMBBELL_SHELL,
    LEAST_IN_DUMBBELL_SHELL,
    MOST_ATOMS_OF_SITE,
    SAME_MOVED_SITE,
    SHARING_REACH_SQUARED,
    WIDEST_PAIR,
)

_AXIS_SCALE = 100.0  # a MOVED row holds a dumbbell's axis in hundredths of an NN


@inner(forceinline=True, _nrt=False)
def add_shared_sites(
    site: int, origin: Vector, fields: BlockFields, scratch: np.ndarray, found: np.ndarray, used: int
) -> int:
    """Add a MOVED row for each atom of a rigid site whose moved site others take too. Return the rows used.

    ``origin`` is that of the moving lattice. An atom close to its moved site is passed over, since one of the atoms
    that share a site is always further off.
    """
    block = fields.block
    for row in range(block.starts[site], min(block.starts[site + 1], block.starts[site] + MOST_ATOMS_OF_SITE)):
        offset = offset_of(block.atoms[row])
        from_moved = from_site(minus(offset, origin), fields.ideal)[0]
        if squared(from_moved) > ON_SITE**2:
            others, between, middle = _count_sharers(row, minus(offset, from_moved), fields, scratch)
            fill_moved_row(found[used], site, middle, 0.0, others, scaled(between, _AXIS_SCALE * (others == 1)))
            used += others > 0
    return used


@inner(_nrt=False)
def _count_sharers(
    row: int, moved_site: Vector, fields: BlockFields, scratch: np.ndarray
) -> tuple[int, Vector, Vector]:
    """Count the other atoms that take the same moved site as the atom in ``row`` of the block.

    Also return the vector from that atom to the last of them, and the mean of where they all find the site.
    """
    block, ideal = fields.block, fields.ideal
    site, own = block.atoms[row].site, offset_of(block.atoms[row])
    b = basis_of(site, block)
    others, between, total = 0, own, moved_site
    for step in range(block.deltas.shape[1]):
        near, to_near = site + block.deltas[b, step], row_of(ideal.steps, b * block.deltas.shape[1] + step)
        for other in range(block.starts[near], block.starts[near + 1]):
            offset = offset_of(block.atoms[other])
            place = plus(to_near, offset)
            if (
                other != row
                and squared(minus(place, own)) < WIDEST_PAIR**2
                and squared(minus(place, moved_site)) < SHARING_REACH_SQUARED
            ):
                its_site = minus(place, from_site(minus(offset, moved_origin(near, fields, scratch)), ideal)[0])
                if squared(minus(its_site, moved_site)) < SAME_MOVED_SITE**2 and fields.planes[near] < 0:
                    others, between, total = others + 1, minus(place, own), plus(total, its_site)
    return others, between, scaled(total, 1 / (others + 1))


@inner(_nrt=False)
def add_close_pair(site: int, fields: BlockFields, places: np.ndarray, found: np.ndarray, used: int) -> int:
    """Add a MOVED row if an atom of a site has another as close as in a dumbbell. Return the rows used.

    The pair is a dumbbell if a whole shell of atoms lies about its middle. Otherwise the row has no excess, and a patch
    must settle what is there. ``places`` (N, 3) is scratch space.
    """
    block, ideal, has_pair = fields.block, fields.ideal, False
    count = list_atoms(site, ideal.touching, block, ideal, places)
    for own in range(min(block.starts[site + 1] - block.starts[site], count)):
        for other in range(own + 1, count):
            between = minus(row_of(places, other), row_of(places, own))
            if squared(between) < DUMBBELL**2:
                has_pair = True
                middle = plus(row_of(places, own), scaled(between, 0.5))
                wider_count = list_atoms(
                    site, block.deltas.shape[1], block, ideal, places
                )  # the first rows stay the same
                if _is_middle_of_dumbbell(middle, places[:wider_count]):
                    fill_moved_row(found[used], site, middle, 0.0, 1, scaled(between, _AXIS_SCALE))
                    return used + 1
    fill_moved_row(found[used], site, (0.0, 0.0, 0.0), 0.0, 0, NO_AXIS)
    return used + has_pair


@inner(_nrt=False)
def _is_middle_of_dumbbell(point: Vector, places: np.ndarray) -> bool:
    """Return whether just two of the atoms at ``places`` (N, 3) are close to a point, with a whole shell about it."""
    close, in_shell, total = 0, 0, (0.0, 0.0, 0.0)
    for atom in range(len(places)):
        offset = minus(row_of(places, atom), point)
        close += squared(offset) < DUMBBELL_RADIUS**2
        if DUMBBELL_RADIUS**2 <= squared(offset) < DUMBBELL_SHELL**2:
            in_shell, total = in_shell + 1, plus(total, offset)
    return close == 2 and in_shell >= LEAST_IN_DUMBBELL_SHELL and squared(total) < (DUMBBELL_OFF_CENTRE * in_shell) ** 2
