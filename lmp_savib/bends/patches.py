"""Wigner-Seitz analysis of one cluster, on the lattice of the crystal about it. Lengths are in NN.

A cluster's own strain averages to zero over a shell about it, so the bonds in that shell give the lattice.
"""

import numpy as np

from ..compiling.kernels import inner, kernel
from ..compiling.vectors import Vector, minus, plus, row_of, scaled, set_row, squared, times, vector_of
from ..crystal.ideal import Ideal, ideal_lattice, ideal_of, to_ideal
from ..crystal.reflections import reflected
from ..defects.blocks import Block, Blocks
from ..defects.near import basis_of, from_site, offset_of
from ..defects.occupancy import Occupancy
from ..defects.thresholds import PATCH_CORE, PATCH_ORDER, PATCH_SHELL
from ..frame.site_tables import PATCHES, SITES
from ..ranks import Ranks
from .troubles import Balls

_BALL = np.dtype([("name", "i8"), ("centre", "f8", 3), ("radius", "f8"), ("troubles", "i8")])
_NAMED_PATCH = np.dtype([("name", "i8"), ("patch", PATCHES.dtype)])
FURTHEST_ATOM = 0.9  # from its site, and what strain adds to a ball
STRAINED_BOND = 0.45  # from a lattice vector; a fault or the other site of a cell is 0.5 off, or more


def count_on_patches(balls: Balls, occupancy: Occupancy, ranks: Ranks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Collective. For those of the root's balls that a lattice fits: SITES rows, their names, and PATCHES rows.

    The sites have the ball's name for their patch. The rank that owns a ball's centre does the work.
    """
    lattice, ideal = occupancy.lattice, ideal_of(occupancy.lattice.structure)
    asked = np.zeros(len(balls.names), _BALL)
    asked["name"], asked["centre"], asked["radius"] = balls.names, balls.centres, balls.radii / lattice.spacing
    asked["troubles"], order = np.bincount(balls.owners, minlength=len(asked)), np.argsort(balls.owners, kind="stable")
    cells = np.rint((balls.centres - lattice.origin) @ lattice.inverse)
    owners = np.maximum(occupancy.windows.owners(occupancy.grid.bricks(cells)), 0)
    asked = ranks.exchange(asked, owners)
    troubles = ranks.exchange(balls.offsets[order] @ to_ideal(lattice), owners[balls.owners[order]])

    cells = np.rint((asked["centre"] - lattice.origin) @ lattice.inverse).astype(np.int64)
    reach = np.ceil(np.outer(asked["radius"] + PATCH_SHELL, np.linalg.norm(ideal.to_cells, axis=0)) + 1).astype(int)
    blocks = Blocks(occupancy, np.stack([cells - reach, cells + reach + 1], axis=1), ranks)
    sites, patches = [SITES.empty()], [np.zeros(0, _NAMED_PATCH)]
    for number, own in enumerate(np.split(troubles, np.cumsum(asked["troubles"]))[:-1]):
        if found := _count(asked[number], own, blocks, number, occupancy):
            sites.append(found[0])
            patches.append(found[1])
    named = ranks.gather(np.concatenate(patches, dtype=_NAMED_PATCH))
    return ranks.gather(np.concatenate(sites, dtype=SITES.dtype)), named["name"], named["patch"]


def _count(
    ball: np.void, troubles: np.ndarray, blocks: Blocks, number: int, occupancy: Occupancy
) -> tuple[np.ndarray, np.ndarray] | None:
    lattice, structure, block = occupancy.lattice, occupancy.lattice.structure, blocks.bare(number)
    ideal, middle, radius = ideal_of(structure), block.low + block.shape // 2, ball["radius"]
    corner = lattice.origin + middle @ lattice.vectors  # all positions are from here
    centre, from_ideal = (ball["centre"] - corner) @ to_ideal(lattice), ideal.to_cells @ lattice.vectors
    places, wanted = _site_places(block, centre, radius + PATCH_SHELL + FURTHEST_ATOM, ideal)
    block = blocks.filled(number, block, wanted)
    positions, in_shell, moments = _shell_bonds(places, block, centre, radius, ideal)
    if np.linalg.det(moments[0]) < 1:
        return None
    strain = np.linalg.solve(*moments).round(6)
    unstrain = np.linalg.inv(strain)
    waves = reflected(ideal_lattice(structure), positions[in_shell] @ unstrain).mean(axis=1, dtype=complex)
    if abs(waves).min() < PATCH_ORDER:
        return None
    shift = np.linalg.solve(np.array(structure.reflections, float), np.angle(waves) / (2 * np.pi))
    shift = ((shift - np.rint(shift)) @ ideal.vectors).round(5)

    unstrained = (points @ unstrain - shift for points in (centre, centre + troubles, positions))
    rows, offsets, numbers = _flood(*unstrained, places, radius, occupancy.threshold, block, ideal)
    if not len(rows):
        return None
    (cells, basis), patch = block.sites(numbers), np.zeros(1, _NAMED_PATCH)
    types = np.where(rows < 0, 0, block.atoms["type"][rows])
    vectors = ideal.vectors @ strain @ from_ideal
    origin = corner + shift @ strain @ from_ideal - (middle - lattice.cells_to_corner()) @ vectors
    patch[0] = ball["name"], (ball["centre"], origin, vectors)
    sites = SITES.build(len(rows), cell=cells, basis=basis, type=types, offset=offsets @ from_ideal, patch=ball["name"])
    return sites, patch


@kernel
def _site_places(block: Block, centre: np.ndarray, radius: float, ideal: Ideal) -> tuple[np.ndarray, np.ndarray]:
    """Each site's place from the origin of the block's middle cell, and whether it lies in a ball."""
    (n0, n1, n2), site, middle = block.shape, np.uint64(0), vector_of(centre)
    places, step = np.empty((len(ideal.basis) * n0 * n1 * n2, 3)), row_of(ideal.vectors, 2)
    inside = np.empty(len(places), np.bool_)
    for b, i, j in np.ndindex(len(ideal.basis), n0, n1):
        first = plus(times((i - n0 // 2, j - n1 // 2, -(n2 // 2)), ideal.vectors), row_of(ideal.basis, b))
        for k in range(n2):
            place = plus(first, scaled(step, k))
            set_row(places, site, place)
            inside[site] = squared(minus(place, middle)) < radius * radius
            site += np.uint64(1)
    return places, inside


@inner(forceinline=True, _nrt=False)
def _site_at(point: Vector, block: Block, ideal: Ideal) -> tuple[int, Vector]:
    """The number of the site that is nearest to such a place, and the offset from it."""
    offset, site = from_site(point, ideal)
    for axis, cell in enumerate(times(minus(minus(point, offset), row_of(ideal.basis, site)), ideal.to_cells)):
        site = site * block.shape[axis] + min(
            max(int(np.rint(cell)) + block.shape[axis] // 2, 0), block.shape[axis] - 1
        )
    return site, offset


@kernel
def _shell_bonds(
    places: np.ndarray, block: Block, centre: np.ndarray, radius: float, ideal: Ideal
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The atoms' positions, which are in the shell, and the sums of lattice vector ⊗ itself and ⊗ its bond there."""
    atoms, middle, moments = block.atoms, vector_of(centre), np.zeros((2, 3, 3))
    positions, in_shell = np.empty((len(atoms), 3)), np.empty(len(atoms), np.bool_)
    for row in range(len(atoms)):
        place = plus(row_of(places, np.uint32(atoms[row].site)), offset_of(atoms[row]))
        set_row(positions, row, place)
        in_shell[row] = (radius - 0.5) ** 2 < squared(minus(place, middle)) < (radius + PATCH_SHELL) ** 2
    for face in range(len(ideal.faces)):
        _add_bonds(row_of(ideal.faces, face), positions, in_shell, block, ideal, moments)
    return positions, in_shell, moments


@inner(_nrt=False)
def _add_bonds(
    step: Vector, positions: np.ndarray, in_shell: np.ndarray, block: Block, ideal: Ideal, moments: np.ndarray
) -> None:
    """Those that are about one lattice vector. Where the atoms have gone to other sites, some are missed."""
    i, j, k = times(step, ideal.to_cells)
    delta, total, count = int(np.rint((i * block.shape[1] + j) * block.shape[2] + k)), (0.0, 0.0, 0.0), 0
    for row in range(np.uint64(len(positions))):
        site = np.uint64(block.atoms[row].site + delta)
        if in_shell[row] and site < len(block.starts) - 1:
            for other in range(block.starts[site], block.starts[site + np.uint64(1)]):
                bond = minus(row_of(positions, other), row_of(positions, row))
                if in_shell[other] and squared(minus(bond, step)) < STRAINED_BOND**2:
                    total, count = plus(total, bond), count + 1
    for m in range(3):
        for n in range(3):
            moments[0, m, n] += count * step[m] * step[n]
            moments[1, m, n] += step[m] * total[n]


@kernel
def _flood(
    middle: np.ndarray, troubles: np.ndarray, positions: np.ndarray, places: np.ndarray, radius: float,
    threshold: float, block: Block, ideal: Ideal,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """The marked sites that defects and core atoms join to the troubles.

    Returns a row for each of their atoms, or -1, its offset, and its site. None if they reach the ball's edge.
    """
    count, centre = len(block.starts) - 1, vector_of(middle)
    heads, links, offsets = np.full(count, -1), np.empty(len(positions), np.int64), np.zeros((len(positions) + 1, 3))
    for row in range(len(positions)):
        if squared(minus(row_of(positions, row), centre)) < (radius + PATCH_SHELL + 0.2) ** 2:
            site, offset = _site_at(row_of(positions, row), block, ideal)
            links[row], heads[site] = heads[site], row
            set_row(offsets, row, offset)
    rows, sites, used = np.empty(count + len(positions), np.int64), np.empty(count + len(positions), np.int64), 0
    seen = np.zeros(count, np.bool_)
    waiting = [_site_at(row_of(troubles, n), block, ideal)[0] for n in range(len(troubles))]
    while waiting:
        here = waiting.pop()
        for step in range(ideal.touching):
            site = here + block.deltas[basis_of(here, block), step]
            if seen[site]:
                continue
            seen[site], row = True, heads[site]
            shift = np.inf if row < 0 or links[row] >= 0 else np.sqrt(squared(row_of(offsets, row)))
            if shift > PATCH_CORE:
                if squared(minus(row_of(places, site), centre)) > (radius - 0.4) ** 2:
                    return rows[:0], offsets[:0], sites[:0]
                waiting.append(site)
            is_left = shift > threshold
            while is_left:
                rows[used], sites[used] = row, site
                used, row = used + 1, links[row] if row >= 0 else -1
                is_left = row >= 0
    return rows[:used], offsets[rows[:used]], sites[:used]
