"""The lattice about one cluster, and the cluster's sites on it. Lengths are in NN, from a block's middle cell.

A cluster's own strain averages to zero over a shell about it, so the bonds in that shell give the lattice.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of, from_site, offset_of
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import (
    Matrix,
    Vector,
    beyond_whole,
    dot,
    inverse,
    minus,
    plus,
    row_of,
    scaled,
    set_row,
    squared,
    times,
    turned,
    vector_of,
)
from lmp_savib.core.ideal import Ideal
from lmp_savib.core.waves import TURN, Waves

from .thresholds import PATCH_CORE, PATCH_SHELL

STRAINED_BOND = 0.45  # from a lattice vector; a fault or the other site of a cell is 0.5 off, or more
INSET = 0.5  # of the shell into the ball; a cluster that reaches this far is not closed


class Fit(NamedTuple):
    """A point p of the ideal crystal lies at ``(p + shift) @ strain``."""

    strain: Matrix
    shift: Vector
    order: float  # the weakest of three waves in the shell
    positions: np.ndarray  # (atoms, 3) as they are


@kernel
def site_places(block: Block, centre: np.ndarray, radius: float, ideal: Ideal) -> tuple[np.ndarray, np.ndarray]:
    """Each site's place, and whether it lies in a ball."""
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


@kernel
def fit_shell(places: np.ndarray, block: Block, centre: np.ndarray, radius: float, waves: Waves, ideal: Ideal) -> Fit:
    atoms, middle = block.atoms, vector_of(centre)
    positions, in_shell = np.empty((len(atoms), 3)), np.empty(len(atoms), np.bool_)
    for row in range(len(atoms)):
        place = plus(row_of(places, np.uint32(atoms[row].site)), offset_of(atoms[row]))
        set_row(positions, row, place)
        in_shell[row] = (radius - INSET) ** 2 < squared(minus(place, middle)) < (radius + PATCH_SHELL) ** 2
    shell, moments, strain = np.flatnonzero(in_shell), np.zeros((6, 3)), np.empty((3, 3))
    for face in range(len(ideal.faces)):
        _add_bonds(row_of(ideal.faces, face), shell, positions, in_shell, block, ideal, moments)
    solution = inverse((row_of(moments, 0), row_of(moments, 1), row_of(moments, 2)))
    for axis in range(3):
        set_row(strain, axis, _rounded(times(solution[axis], moments[3:])))
    rows = row_of(strain, 0), row_of(strain, 1), row_of(strain, 2)
    if not abs(dot(rows[0], rows[0]) + dot(rows[1], rows[1]) + dot(rows[2], rows[2]) - 3) < 1:  # too few bonds
        return Fit(rows, middle, 0.0, positions)

    unstrain, table, turns, order = inverse(rows), waves.table.view(np.int16), np.empty(3), 1.0
    for g in range(3):
        wave, x, y = row_of(waves.vectors, g), 0, 0
        wave = dot(unstrain[0], wave), dot(unstrain[1], wave), dot(unstrain[2], wave)
        for atom in shell:
            phase = 2 * (int(np.rint(dot(row_of(positions, atom), wave) + waves.shifts[g])) & (TURN - 1))
            x, y = x + table[phase], y + table[phase + 1]
        turns[g] = np.arctan2(y, x) / (2 * np.pi)
        order = min(order, np.hypot(x, y) / (table[0] * len(shell) * waves.amplitudes[g]))
    shift = times(beyond_whole(times(vector_of(turns), waves.solutions[0])), ideal.vectors)
    return Fit(rows, _rounded(shift), order, positions)


@inner(forceinline=True)
def _rounded(v: Vector) -> Vector:
    """So that the order of a sum leaves no trace."""
    return np.rint(v[0] * 1e6) / 1e6, np.rint(v[1] * 1e6) / 1e6, np.rint(v[2] * 1e6) / 1e6


@inner(_nrt=False)
def _add_bonds(
    step: Vector, shell: np.ndarray, positions: np.ndarray, in_shell: np.ndarray, block: Block, ideal: Ideal,
    moments: np.ndarray,
) -> None:  # fmt: skip
    """Add a lattice vector ⊗ itself, and ⊗ its bonds. Where atoms have gone to other sites, some are missed."""
    i, j, k = times(step, ideal.to_cells)
    delta, total, count = int(np.rint((i * block.shape[1] + j) * block.shape[2] + k)), (0.0, 0.0, 0.0), 0
    for n in range(len(shell)):
        row = np.uint64(shell[n])
        site = np.uint64(block.atoms[row].site + delta)
        if site < len(block.starts) - 1:
            for other in range(block.starts[site], block.starts[site + np.uint64(1)]):
                bond = minus(row_of(positions, other), row_of(positions, row))
                if in_shell[other] and squared(minus(bond, step)) < STRAINED_BOND**2:
                    total, count = plus(total, bond), count + 1
    for axis in range(3):
        set_row(moments, axis, plus(row_of(moments, axis), scaled(step, count * step[axis])))
        set_row(moments, 3 + axis, plus(row_of(moments, 3 + axis), scaled(total, step[axis])))


@inner(forceinline=True, _nrt=False)
def _site_at(point: Vector, block: Block, ideal: Ideal) -> tuple[int, Vector]:
    """The number of the site that is nearest to a point of the ideal crystal, and the offset from it."""
    offset, site = from_site(point, ideal)
    cell = times(minus(minus(point, offset), row_of(ideal.basis, site)), ideal.to_cells)
    for axis in range(3):
        length = block.shape[axis]
        site = site * length + min(max(int(np.rint(cell[axis])) + length // 2, 0), length - 1)
    return site, offset


@kernel
def flood(
    fit: Fit, middle: np.ndarray, troubles: np.ndarray, places: np.ndarray, radius: float, threshold: float,
    block: Block, ideal: Ideal,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """The marked sites that defects and core atoms join to the troubles, which are given from the ball's ``middle``.

    Returns a row of the block's atoms, or -1, with its offset, cell and basis index; none if they reach the shell.
    """
    positions, unstrain, count = fit.positions, inverse(fit.strain), len(places)
    centre = minus(turned(vector_of(middle), unstrain), fit.shift)
    heads, links, offsets = (
        np.full(count, -1),
        np.empty(len(positions), np.int64),
        np.zeros((len(positions) + 1, 3)),
    )
    for row in range(len(positions)):
        point = minus(turned(row_of(positions, row), unstrain), fit.shift)
        if squared(minus(point, centre)) < (radius + PATCH_SHELL) ** 2:
            site, offset = _site_at(point, block, ideal)
            links[row], heads[site] = heads[site], row
            set_row(offsets, row, offset)
    waiting = [
        _site_at(plus(centre, turned(row_of(troubles, n), unstrain)), block, ideal)[0] for n in range(len(troubles))
    ]
    seen, found = np.zeros(count, np.bool_), [(0, 0)][:0]
    while waiting:
        here = waiting.pop()
        for step in range(ideal.touching):
            site = here + block.deltas[basis_of(here, block), step]
            if seen[site]:
                continue
            seen[site], row = True, int(heads[site])
            shift = np.inf if row < 0 or links[row] >= 0 else np.sqrt(squared(row_of(offsets, row)))
            if shift > PATCH_CORE:
                waiting.append(site)
                if squared(minus(row_of(places, site), centre)) > (radius - INSET) ** 2:
                    waiting, found = waiting[:0], found[:0]
                    break
            is_left = shift > threshold
            while is_left:
                found.append((row, site))
                row = links[row] if row >= 0 else -1
                is_left = row >= 0
    rows, cells, basis = (
        np.empty(len(found), np.int64),
        np.empty((len(found), 3), np.int64),
        np.empty(len(found), np.int64),
    )
    for n, (row, site) in enumerate(found):
        for axis in range(2, -1, -1):
            site, cells[n, axis] = site // block.shape[axis], site % block.shape[axis] + block.low[axis]
        rows[n], basis[n] = row, site
    return rows, offsets[rows], cells, basis
