"""Gathers a crystal's marked sites on the root, and puts them into the form in which a frame stores them."""

from collections.abc import Callable

import numpy as np

from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows
from lmp_savib.frame.site_tables import CROWDED_SHARE, ROUNDED_TO, SITES

from .irregular import is_beyond
from .occupants import Occupancy

# The atoms of one site are sorted by their offsets along this direction, which is no axis of any symmetry.
_SORTING_DIRECTION = np.array([0.71, 0.53, 0.47])
_OFFSET_BITS = 20  # of a sorting key, for each NN of that offset; two more bits take it from -2 to 2 NN


def gather_sites(occupancy: Occupancy, ranks: Ranks) -> np.ndarray:
    """Return the marked sites on the root as a frame stores them, but with no vacancy flagged open. Collective."""
    return as_stored(gather_marked(occupancy, occupancy.empty[:0], ranks), occupancy)


def gather_marked(
    occupancy: Occupancy,
    open_slots: np.ndarray,
    ranks: Ranks,
    is_left_out: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Return on the root a SITES row for each empty site, and for each atom that is shared or displaced. Collective.

    ``open_slots`` are those of this rank's empty sites that are open vacancies. ``is_left_out`` takes the positions of
    sites, (N, 3) in Å, and says which of them to drop.
    """
    lattice, irregular = occupancy.lattice, occupancy.irregular
    is_marked = irregular["shared"] | is_beyond(irregular, occupancy.threshold * lattice.spacing)
    irregular = irregular.take(np.flatnonzero(is_marked & ~irregular["hidden"]))
    filled = SITES.build(len(irregular), **{name: irregular[name] for name in ("cell", "basis", "type", "offset")})

    cells, basis = occupancy.subgrid.sites(occupancy.empty)
    empty = SITES.build(len(cells), cell=cells, basis=basis)
    empty["open"][np.searchsorted(occupancy.empty, open_slots)] = True

    sites = joined_rows((filled, empty), SITES.dtype)
    if is_left_out:
        sites = sites.take(np.flatnonzero(~is_left_out(lattice.positions(sites["cell"], sites["basis"]))))
    return ranks.gather(sites)


def as_stored(sites: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return SITES rows as a frame stores them, in an order that does not depend on the ranks or the atoms' order.

    They are sorted by patch, site and offset. Their cells count from the origin of the anchored lattice, and are also
    changed in the given array. If there are many rows, their offsets are rounded. That is done here and not on
    writing, so that the stored sites give the same loops as these do.
    """
    lattice, grid = occupancy.lattice, occupancy.grid
    numbers = grid.site_numbers(sites["cell"] - lattice.cells_to_corner(), sites["basis"])
    sites["cell"] = grid.numbered_sites(numbers)[0]
    within_site = (sites["offset"] @ _SORTING_DIRECTION / lattice.spacing + 2) * 2**_OFFSET_BITS
    order = np.argsort((numbers << (_OFFSET_BITS + 2)) + within_site.astype(np.int64))
    sites = sites.take(order[np.argsort(sites["patch"][order], kind="stable")])
    if len(sites) > CROWDED_SHARE * occupancy.atoms:
        sites["offset"] = np.rint(sites["offset"] / np.float32(ROUNDED_TO)) * np.float32(ROUNDED_TO)
    return sites
