"""Joins disordered sites into regions, also across ranks, and sums up each large region in cubes.

A *region* is a set of linked sites with one kind of disorder. A site's *key* holds both its number and its kind, and
a region is named by its lowest key. So a name also tells the kind, as its remainder on division by KINDS.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.shell import Shell
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.box import Box
from lmp_savib.core.components import label
from lmp_savib.core.groups import group_sum
from lmp_savib.core.ranks import Ranks

from .disorder import KINDS, MOLTEN
from .thresholds import LEAST_COLLIDING, LEAST_MELT, LEAST_SPIKE, MELT_CUBE, MELT_CUBE_OFFSET

# The sites that a region needs if it is MOLTEN, HOT, COLLIDING or FOREIGN. A colliding site holds two atoms.
LEAST_SITES_OF_KIND = np.array([LEAST_MELT, LEAST_SPIKE, LEAST_COLLIDING / 2, LEAST_MELT])

# The sums over the sites of one region in one cube
_CUBE = np.dtype(
    [
        ("region", "i8"),  # its name
        ("cube", "i8"),  # the cube's three indices, packed into one number
        ("sites", "i8"),  # how many there are
        ("molten", "i8"),  # how many of them are MOLTEN
        ("places", "f8", 3),  # Å, the sum of their positions
        ("kelvin", "f8"),  # the sum of their temperatures
    ]
)
_CUBE_PACKING = (1 << 40, 1 << 20, 1)  # 20 bits for each index


class _Regions(NamedTuple):
    """These are the sums over R regions, or over the parts of them that one rank has."""

    names: np.ndarray  # (R,)
    sizes: np.ndarray  # (R,) the number of sites
    waves: np.ndarray  # (R, 6) the sums of the cosines and the sines of the sites' places along the three box vectors


def keys_of(sites: np.ndarray) -> np.ndarray:
    """Return (N,) the key of each DISORDERED_SITE row."""
    return sites["site"] * KINDS + sites["kind"]


def owners_of_sites(numbers: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return (N,) the rank that owns each site, given its number on the grid. The root takes those that none owns."""
    return np.maximum(occupancy.subgrids.owners(occupancy.grid.numbered_sites(numbers)[0]), 0)


def touching_links(sites: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return (E, 2) the pairs of DISORDERED_SITE rows that touch and are of one kind, each pair once."""
    cells, basis = occupancy.grid.numbered_sites(sites["site"])
    around = Shell.of(occupancy.lattice).neighbours(cells, basis, len(sites), occupancy.grid, sites["kind"])
    is_later = around > np.arange(len(sites))[:, None]
    return np.column_stack([np.repeat(np.arange(len(sites), dtype=np.int32), is_later.sum(axis=1)), around[is_later]])


def cubes_of_regions(
    sites: np.ndarray, links: np.ndarray, occupancy: Occupancy, ranks: Ranks
) -> tuple[np.ndarray, np.ndarray]:
    """Return the _CUBE rows of the large regions on the root, and this rank's ``sites`` in those regions. Collective.

    ``sites`` are DISORDERED_SITE rows in the order of their keys, and ``links`` (E, 2) join them. The cubes are laid
    from the middle of each region, so that they move with the crystal.
    """
    box, places = occupancy.lattice.box, occupancy.positions(sites["site"])
    firsts, region = np.unique(label(len(sites), links), return_inverse=True)
    angles = _angles_of_box(box) * box.fractions(places)
    waves = group_sum(np.hstack([np.cos(angles), np.sin(angles)]), region, len(firsts))
    own = _Regions(keys_of(sites)[firsts], np.bincount(region, minlength=len(firsts)), waves)
    whole = _join_across_ranks(own, sites, region, occupancy) if ranks.size > 1 else own
    # A mean of angles finds the middle even of a region that lies across a periodic face.
    phases = np.arctan2(whole.waves[:, 3:], whole.waves[:, :3])
    middles = box.origin + phases / _angles_of_box(box) @ box.cell

    is_large = whole.sizes >= LEAST_SITES_OF_KIND[whole.names % KINDS]
    kept = np.flatnonzero(is_large[region])
    offsets = box.shortest(places[kept] - middles[region[kept]])
    indices = np.floor(offsets / (MELT_CUBE * occupancy.lattice.spacing) + MELT_CUBE_OFFSET).astype(np.int64)
    cubes = np.ones(len(kept), _CUBE)  # a row for each site, until they are added up
    cubes["region"], cubes["cube"] = whole.names[region[kept]], indices @ _CUBE_PACKING
    cubes["places"], cubes["kelvin"] = middles[region[kept]] + offsets, sites["kelvin"][kept]
    cubes["molten"] = sites["kind"][kept] == MOLTEN
    return _add_up(ranks.gather(_add_up(cubes))), sites[kept]


def cube_centres(cubes: np.ndarray, box: Box) -> np.ndarray:
    """Return (N, 3) the mean position of the sites in each _CUBE row, in Å and inside the box."""
    return box.wrap(cubes["places"] / cubes["sites"][:, None])


def _angles_of_box(box: Box) -> np.ndarray:
    """Return (3,) the angle that stands for each box vector: a whole turn, or less if its ends do not meet."""
    return np.where(box.periodic, 2 * np.pi, np.pi / 2)


def _join_across_ranks(own: _Regions, sites: np.ndarray, region: np.ndarray, occupancy: Occupancy) -> _Regions:
    """Return, for each of this rank's regions, the sums over the whole region that it is a part of. Collective.

    ``region`` (N,) is the row in ``own`` of each of the ``sites``.
    """
    ranks = occupancy.ranks
    links = _links_between_ranks(sites, own.names[region], occupancy)
    gathered = ranks.gather_objects((own, links))
    replies = dict(enumerate(_whole_regions(gathered))) if ranks.is_root else {}
    return ranks.exchange_objects(replies)[0]


def _links_between_ranks(sites: np.ndarray, names: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return (E, 2) the names of another rank's region and of one of this rank's that it touches. Collective.

    ``names`` (N,) is the region of each of this rank's ``sites``. Each site sends it to the owners of those it touches.
    """
    grid, shell = occupancy.grid, Shell.of(occupancy.lattice)
    cells, basis = grid.numbered_sites(sites["site"])
    row, step = np.nonzero(occupancy.subgrid.slots_about(cells, basis, shell.cells, shell.basis) < 0)
    beyond = grid.site_numbers(cells[row] + shell.cells[basis[row], step], shell.basis[basis[row], step])
    sent = np.column_stack([beyond * KINDS + sites["kind"][row], names[row]])
    touched_keys, their_names = occupancy.ranks.exchange(sent, owners_of_sites(beyond, occupancy)).T
    keys = keys_of(sites)
    is_disordered = np.isin(touched_keys, keys)
    our_names = names[np.searchsorted(keys, touched_keys[is_disordered])]
    return np.unique(np.column_stack([their_names[is_disordered], our_names]), axis=0)


def _whole_regions(gathered: list[tuple[_Regions, np.ndarray]]) -> list[_Regions]:
    """Join all ranks' regions by their links. Return for each rank the whole regions, row for row with its own."""
    by_rank, links = zip(*gathered, strict=True)
    parts = _Regions(*map(np.concatenate, zip(*by_rank, strict=True)))
    names, row = np.unique(parts.names, return_inverse=True)
    whole = label(len(names), np.searchsorted(names, np.vstack(links)))[row]
    sizes, waves = (group_sum(values, whole, len(names))[whole] for values in (parts.sizes, parts.waves))
    ends = np.cumsum([len(regions.names) for regions in by_rank])[:-1]
    return list(map(_Regions, np.split(names[whole], ends), np.split(sizes, ends), np.split(waves, ends)))


def _add_up(cubes: np.ndarray) -> np.ndarray:
    """Add up the _CUBE rows that have the same region and cube."""
    cubes = cubes.take(np.lexsort([cubes["cube"], cubes["region"]]))
    is_first = np.ones(len(cubes), bool)
    is_first[1:] = (np.diff(cubes["cube"]) != 0) | (np.diff(cubes["region"]) != 0)
    sums, groups = cubes[is_first], np.cumsum(is_first) - 1
    for name in ("sites", "molten", "places", "kelvin"):
        sums[name] = group_sum(cubes[name], groups, len(sums))
    return sums
