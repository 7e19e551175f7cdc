"""Join the signs of melting into melts, and describe each by the cubes that it fills.

A melt may fill the box, so its signs stay on the ranks. The root gets a row for each piece and for each cube.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.seeds import vote
from lmp_savib.analysis.occupancy.shell import Shell
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.box import Box
from lmp_savib.core.components import components, label
from lmp_savib.core.groups import group_mean, group_sum
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame.line_tables import MELTS

from . import thresholds
from .disorder import COLLIDING, DISORDERED, FOREIGN

FEW_SIGNS = 4096  # the root joins these sooner than the ranks could meet
_LEAST = np.array(  # of each kind
    [thresholds.LEAST_MELT, thresholds.LEAST_SPIKE, thresholds.LEAST_COLLIDING / 2, thresholds.LEAST_MELT]
)
_KINDS = len(_LEAST)
# The sums over the signs of one piece in one cube
_CUBE = np.dtype(
    [("piece", "i8"), ("cube", "i8"), ("signs", "i8"), ("disordered", "i8"), ("places", "f8", 3), ("kelvin", "f8")]
)


class _Pieces(NamedTuple):
    """Sets of touching signs of one kind. Each is named by the key of its first."""

    names: np.ndarray  # (P,)
    sizes: np.ndarray  # (P,)
    waves: np.ndarray  # (P, 6) the sums of the cosines and sines of its places along the box


def find_melts(signs: np.ndarray, occupancy: Occupancy) -> tuple[np.ndarray, np.ndarray]:
    """Collective. Return on the root MELTS rows, and the centres (N, 3) of the cubes with FOREIGN signs.

    Without velocities, all that is disordered is taken to be hot.
    """
    ranks, lattice = occupancy.ranks, occupancy.lattice
    counts = ranks.sum(np.bincount(signs["kind"], minlength=_KINDS))
    if not (counts >= _LEAST).any():
        return MELTS.empty(), np.zeros((0, 3))
    if counts.sum() < FEW_SIGNS:
        signs, ranks = ranks.gather(signs), Ranks()
    elif ranks.size > 1:
        signs = ranks.exchange(signs, _owners(signs["site"], occupancy))
    signs = signs.take(np.unique(_keys(signs), return_index=True)[1])  # blocks overlap

    solid, colliding = signs[signs["kind"] != COLLIDING], signs[signs["kind"] == COLLIDING]
    cubes, molten = _cubes_of(solid, _touching(solid, occupancy), occupancy, ranks)
    is_foreign, molten = cubes["piece"] % _KINDS == FOREIGN, molten[molten["kind"] != FOREIGN]
    foreign, cubes = _centres(cubes[is_foreign], lattice.box), cubes[~is_foreign]
    liquid_sites = _count_liquid(molten["site"][molten["kind"] == DISORDERED], occupancy)
    colliding = ranks.gather(colliding[~np.isin(colliding["site"], molten["site"])])
    places, reach = occupancy.positions(colliding["site"]), thresholds.MELT_CUBE * lattice.spacing
    near = np.column_stack(periodic_pairs(lattice.box, places, places, reach))
    cubes = np.append(cubes, _cubes_of(colliding, near, occupancy, Ranks())[0])
    if not len(cubes):
        return MELTS.empty(), foreign

    centres = _centres(cubes, lattice.box)
    touching = np.column_stack(periodic_pairs(lattice.box, centres, centres, 2 * reach))
    melt = components(lattice.box.fractions(centres), touching).labels
    kelvin = np.bincount(melt, cubes["kelvin"]) / np.bincount(melt, cubes["signs"])
    volumes = cubes["disordered"] / max(cubes["disordered"].sum(), 1) * liquid_sites * lattice.site_volume
    is_frozen = kelvin[melt] < thresholds.FROZEN_KELVIN
    return MELTS.build(len(centres), melt=melt, centre=centres, frozen=is_frozen, volume=volumes), foreign


def _centres(cubes: np.ndarray, box: Box) -> np.ndarray:
    return box.wrap(cubes["places"] / cubes["signs"][:, None])


def _count_liquid(disordered: np.ndarray, occupancy: Occupancy) -> int:
    """Collective. A site is a sign of disorder only if all that touch it are disordered too, so count those."""
    ranks, subgrid = occupancy.ranks, occupancy.subgrid
    own, votes = ranks.exchange(disordered, _owners(disordered, occupancy)), np.zeros(subgrid.slot_count + 1, np.uint8)
    slots = subgrid.slots(*occupancy.grid.numbered_sites(own))
    vote(slots[slots >= 0], votes, occupancy, ranks)
    return ranks.total(np.count_nonzero(votes[:-1]))


def _keys(signs: np.ndarray) -> np.ndarray:
    return signs["site"] * _KINDS + signs["kind"]


def _owners(sites: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    return np.maximum(occupancy.subgrids.owners(occupancy.grid.numbered_sites(sites)[0]), 0)


def _touching(signs: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Return (E, 2) the rows of signs of one kind that touch, each pair once."""
    cells, basis = occupancy.grid.numbered_sites(signs["site"])
    around = Shell.of(occupancy.lattice).neighbours(cells, basis, len(signs), occupancy.grid, signs["kind"])
    is_later = around > np.arange(len(signs))[:, None]
    return np.column_stack([np.repeat(np.arange(len(signs), dtype=np.int32), is_later.sum(axis=1)), around[is_later]])


def _cubes_of(
    signs: np.ndarray, links: np.ndarray, occupancy: Occupancy, ranks: Ranks
) -> tuple[np.ndarray, np.ndarray]:
    """Collective. Return the _CUBE rows of the large pieces on the root, and this rank's signs in those.

    Cubes are laid from the middle of each piece, so that they move with the crystal.
    """
    box, places = occupancy.lattice.box, occupancy.positions(signs["site"])
    firsts, piece = np.unique(label(len(signs), links), return_inverse=True)
    angles = _turns_along(box) * box.fractions(places)
    waves = group_sum(np.hstack([np.cos(angles), np.sin(angles)]), piece, len(firsts))
    own = _Pieces(_keys(signs)[firsts], np.bincount(piece, minlength=len(firsts)), waves)
    whole = _across_ranks(own, signs, piece, occupancy) if ranks.size > 1 else own
    phases = np.arctan2(whole.waves[:, 3:], whole.waves[:, :3])
    middles = box.origin + phases / _turns_along(box) @ box.cell

    kept = np.flatnonzero((whole.sizes >= _LEAST[whole.names % _KINDS])[piece])
    offsets = box.shortest(places[kept] - middles[piece[kept]])
    steps = np.floor(offsets / (thresholds.MELT_CUBE * occupancy.lattice.spacing) + 0.4637).astype(np.int64)
    cubes = np.ones(len(kept), _CUBE)
    cubes["piece"], cubes["cube"] = whole.names[piece[kept]], steps @ (1 << 40, 1 << 20, 1)
    cubes["places"], cubes["kelvin"] = middles[piece[kept]] + offsets, signs["kelvin"][kept]
    cubes["disordered"] = signs["kind"][kept] == DISORDERED
    return _added_up(ranks.gather(_added_up(cubes))), signs[kept]


def _turns_along(box: Box) -> np.ndarray:
    """Return (3,) the angle that stands for each box vector. The ends of an open axis do not meet."""
    return np.where(box.periodic, 2 * np.pi, np.pi / 2)


def _across_ranks(own: _Pieces, signs: np.ndarray, piece: np.ndarray, occupancy: Occupancy) -> _Pieces:
    """Collective. Return for each of this rank's pieces the whole that it is part of."""
    ranks, grid, shell = occupancy.ranks, occupancy.grid, Shell.of(occupancy.lattice)
    cells, basis = grid.numbered_sites(signs["site"])
    row, step = np.nonzero(occupancy.subgrid.slots_about(cells, basis, shell.cells, shell.basis) < 0)
    beyond = grid.site_numbers(cells[row] + shell.cells[basis[row], step], shell.basis[basis[row], step])
    asked = np.column_stack([beyond * _KINDS + signs["kind"][row], own.names[piece[row]]])
    keys, names = ranks.exchange(asked, _owners(beyond, occupancy)).T
    is_sign = np.isin(keys, _keys(signs))
    pairs = np.column_stack([names[is_sign], own.names[piece[np.searchsorted(_keys(signs), keys[is_sign])]]])

    gathered, replies = ranks.gather_objects((own, np.unique(pairs, axis=0))), {}
    if ranks.is_root:
        parts = _Pieces(*map(np.concatenate, zip(*(each for each, _ in gathered), strict=True)))
        names, row = np.unique(parts.names, return_inverse=True)
        first = label(len(names), np.searchsorted(names, np.vstack([links for _, links in gathered])))[row]
        wholes = names[first], *(group_sum(each, first, len(names))[first] for each in parts[1:])
        ends = np.cumsum([len(each.names) for each, _ in gathered])[:-1]
        replies = dict(enumerate(map(_Pieces, *(np.split(each, ends) for each in wholes))))
    return ranks.exchange_objects(replies)[0]


def _added_up(cubes: np.ndarray) -> np.ndarray:
    """Return one _CUBE row for each piece and cube."""
    cubes = cubes.take(np.lexsort([cubes["cube"], cubes["piece"]]))
    is_first = np.ones(len(cubes), bool)
    is_first[1:] = (np.diff(cubes["cube"]) != 0) | (np.diff(cubes["piece"]) != 0)
    sums, groups = cubes[is_first], np.cumsum(is_first) - 1
    for name in ("signs", "disordered", "places", "kelvin"):
        sums[name] = group_sum(cubes[name], groups, len(sums))
    return sums


def melt_balls(melts: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and the radius in Å of a ball about each melt and the crystal that it has disturbed."""
    cubes = melts["centre"].astype(float)
    _, first, melt = np.unique(melts["melt"], return_index=True, return_inverse=True)
    offsets = lattice.box.shortest(cubes - cubes[first[melt]])
    middles, radii = group_mean(offsets, np.ones(len(melt)), melt, len(first)), np.zeros(len(first))
    np.maximum.at(radii, melt, np.linalg.norm(offsets - middles[melt], axis=1))
    return cubes[first] + middles, radii + thresholds.MELT_REACH * lattice.spacing


def shock_balls(melts: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return a ball about each hot melt, as far out as its shock wave pushes rows of atoms as a loop does."""
    centres, radii = melt_balls(melts[~melts["frozen"]], lattice)
    return centres, thresholds.SHOCK_REACH * radii
