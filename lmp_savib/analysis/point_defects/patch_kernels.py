"""Fits the lattice about one cluster, and finds the cluster's marked sites on it.

A cluster's own strain averages to zero over a shell about it, so the bonds in that shell give the lattice. Lengths are
in NN, from the origin of the middle cell of the cluster's block.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of, from_site, offset_of
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import (
    Matrix,
    Vector,
    dot,
    inverse,
    minus,
    offset_from_whole,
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

from .thresholds import PATCH_CORE, PATCH_INSET, PATCH_SHELL, PATCH_STRETCH, STRAINED_BOND

_MILLION = 1e6  # a fit is rounded to millionths


class Fit(NamedTuple):
    """A fit is the lattice of one patch. A point p of the ideal crystal lies at ``(p + shift) @ strain``."""

    strain: Matrix  # which holds the rotation too
    shift: Vector  # NN
    order: float  # the amplitude of the weakest of three waves in the shell: 1 if it is perfect, and 0 without a fit
    positions: np.ndarray  # (atoms, 3) NN, where the block's atoms are


@kernel
def site_places(block: Block, centre: np.ndarray, radius: float, ideal: Ideal) -> tuple[np.ndarray, np.ndarray]:
    """Return (sites, 3) the place of each of a block's sites, and (sites,) which lie within a ball."""
    n0, n1, n2 = block.shape
    middle, step = vector_of(centre), row_of(ideal.vectors, 2)
    places = np.empty((len(ideal.basis) * n0 * n1 * n2, 3))
    is_inside, site = np.empty(len(places), np.bool_), np.uint64(0)
    for b, i, j in np.ndindex(len(ideal.basis), n0, n1):
        first = plus(times((i - n0 // 2, j - n1 // 2, -(n2 // 2)), ideal.vectors), row_of(ideal.basis, b))
        for k in range(n2):
            place = plus(first, scaled(step, k))
            set_row(places, site, place)
            is_inside[site] = squared(minus(place, middle)) < radius * radius
            site += np.uint64(1)
    return places, is_inside


@kernel
def fit_shell(places: np.ndarray, block: Block, centre: np.ndarray, radius: float, waves: Waves, ideal: Ideal) -> Fit:
    """Fit a lattice to the atoms in the shell about a ball. ``places`` (sites, 3) are those of the block's sites."""
    atoms, middle = block.atoms, vector_of(centre)
    positions, in_shell = np.empty((len(atoms), 3)), np.empty(len(atoms), np.bool_)
    for row in range(len(atoms)):
        place = plus(row_of(places, np.uint32(atoms[row].site)), offset_of(atoms[row]))
        set_row(positions, row, place)
        in_shell[row] = (radius - PATCH_INSET) ** 2 < squared(minus(place, middle)) < (radius + PATCH_SHELL) ** 2
    shell = np.flatnonzero(in_shell)
    strain = _fit_strain(shell, positions, in_shell, block, ideal)
    # Too few bonds give a wild strain, or NaN.
    if not abs(dot(strain[0], strain[0]) + dot(strain[1], strain[1]) + dot(strain[2], strain[2]) - 3) < PATCH_STRETCH:
        return Fit(strain, middle, 0.0, positions)
    shift, order = _fit_shift(strain, shell, positions, waves, ideal)
    return Fit(strain, shift, order, positions)


@inner(inline="always")
def _fit_strain(shell: np.ndarray, positions: np.ndarray, in_shell: np.ndarray, block: Block, ideal: Ideal) -> Matrix:
    """Return the matrix that takes lattice vectors to the bonds between the atoms ``shell`` (N,), by least squares."""
    moments, strain = np.zeros((2 * 3, 3)), np.empty((3, 3))
    for face in range(len(ideal.faces)):
        _add_bonds(row_of(ideal.faces, face), shell, positions, in_shell, block, ideal, moments)
    solution = inverse((row_of(moments, 0), row_of(moments, 1), row_of(moments, 2)))
    for axis in range(3):
        set_row(strain, axis, _rounded(times(solution[axis], moments[3:])))
    return row_of(strain, 0), row_of(strain, 1), row_of(strain, 2)


@inner(_nrt=False)
def _add_bonds(
    step: Vector, shell: np.ndarray, positions: np.ndarray, in_shell: np.ndarray, block: Block, ideal: Ideal,
    moments: np.ndarray,
) -> None:  # fmt: skip
    """Add the shell's bonds along the lattice vector ``step`` to the sums of the least-squares fit.

    The first three rows of ``moments`` (6, 3) sum step ⊗ step, and the others step ⊗ bond. A bond is looked for only
    on the site that the step leads to, so some are missed where atoms have gone to other sites.
    """
    i, j, k = times(step, ideal.to_cells)
    delta = int(np.rint((i * block.shape[1] + j) * block.shape[2] + k))
    total, count = (0.0, 0.0, 0.0), 0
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


@inner(inline="always")
def _fit_shift(
    strain: Matrix, shell: np.ndarray, positions: np.ndarray, waves: Waves, ideal: Ideal
) -> tuple[Vector, float]:
    """Return the shift of a strained lattice from the phases of three waves in the shell, and their least amplitude."""
    unstrain, table = inverse(strain), waves.table.view(np.int16)  # cosines and sines in turn
    turns, order = np.empty(3), 1.0
    for g in range(3):
        ideal_wave = row_of(waves.vectors, g)
        wave = dot(unstrain[0], ideal_wave), dot(unstrain[1], ideal_wave), dot(unstrain[2], ideal_wave)
        x, y = 0, 0
        for atom in shell:
            entry = 2 * (int(np.rint(dot(row_of(positions, atom), wave) + waves.shifts[g])) & (TURN - 1))
            x, y = x + table[entry], y + table[entry + 1]
        turns[g] = np.arctan2(y, x) / (2 * np.pi)
        order = min(order, np.hypot(x, y) / (table[0] * len(shell) * waves.amplitudes[g]))
    shift = times(offset_from_whole(times(vector_of(turns), waves.solutions[0])), ideal.vectors)
    return _rounded(shift), order


@inner(forceinline=True)
def _rounded(v: Vector) -> Vector:
    """Round a vector, so that the order in which its sums were taken leaves no trace."""
    return np.rint(v[0] * _MILLION) / _MILLION, np.rint(v[1] * _MILLION) / _MILLION, np.rint(v[2] * _MILLION) / _MILLION


@kernel
def flood(
    fit: Fit, ball_centre: np.ndarray, candidates: np.ndarray, places: np.ndarray, radius: float, threshold: float,
    block: Block, ideal: Ideal,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """Find a cluster's marked sites on its patch, by a flood fill from its ``candidates`` (N, 3).

    The candidates are given from the ball's centre, and ``places`` (sites, 3) are those of the block's sites. An atom
    further than ``threshold`` from its site is marked.

    Return four arrays, with a row for each empty site and each atom on a marked site: the atom's row in the block or
    -1, its offset (M, 3), and the site's cell (M, 3) and basis index. They have no rows if the cluster reaches the
    shell, which means that the ball is too small.
    """
    # From here on, points are in the patch's own ideal crystal.
    unstrain = inverse(fit.strain)
    centre = minus(turned(vector_of(ball_centre), unstrain), fit.shift)
    first_atoms, next_atoms, offsets = _put_atoms_on_patch(fit, unstrain, centre, radius, len(places), block, ideal)
    starts = [
        _nearest_site(plus(centre, turned(row_of(candidates, n), unstrain)), block, ideal)[0]
        for n in range(len(candidates))
    ]
    marked = _spread_from(starts, first_atoms, next_atoms, offsets, places, centre, radius, threshold, block, ideal)
    rows, cells, basis = _as_arrays(marked, block)
    return rows, offsets[rows], cells, basis


@inner(inline="always")
def _put_atoms_on_patch(
    fit: Fit, unstrain: Matrix, centre: Vector, radius: float, site_count: int, block: Block, ideal: Ideal
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Put each atom of a ball and its shell on the nearest site of the patch, in a linked list for each site.

    Return (sites,) the first atom of each site, (atoms,) the next atom on the same site, both -1 for none, and
    (atoms + 1, 3) each atom's offset from its site. The last offset is zero, and serves the row -1 of an empty site.
    """
    positions = fit.positions
    first_atoms, next_atoms = np.full(site_count, -1), np.empty(len(positions), np.int64)
    offsets = np.zeros((len(positions) + 1, 3))
    for row in range(len(positions)):
        point = minus(turned(row_of(positions, row), unstrain), fit.shift)
        if squared(minus(point, centre)) < (radius + PATCH_SHELL) ** 2:
            site, offset = _nearest_site(point, block, ideal)
            next_atoms[row] = first_atoms[site]
            first_atoms[site] = row
            set_row(offsets, row, offset)
    return first_atoms, next_atoms, offsets


@inner(inline="always")
def _spread_from(
    waiting: list[int], first_atoms: np.ndarray, next_atoms: np.ndarray, offsets: np.ndarray, places: np.ndarray,
    centre: Vector, radius: float, threshold: float, block: Block, ideal: Ideal,
) -> list[tuple[int, int]]:  # fmt: skip
    """Visit the sites that touch those ``waiting``, and go on from each that is empty, shared or has its atom far off.

    Return a pair of an atom's row and its site for each atom on a marked site, with the row -1 for an empty site.
    Return none if a site to go on from lies in the shell.
    """
    is_seen = np.zeros(len(places), np.bool_)
    marked = [(0, 0)][:0]  # an empty list whose type numba can tell
    while waiting:
        here = waiting.pop()
        for step in range(ideal.touching):
            site = here + block.deltas[basis_of(here, block), step]
            if is_seen[site]:
                continue
            is_seen[site] = True
            row = int(first_atoms[site])
            is_defect = row < 0 or next_atoms[row] >= 0
            distance = np.inf if is_defect else np.sqrt(squared(row_of(offsets, row)))
            if distance > PATCH_CORE:
                if squared(minus(row_of(places, site), centre)) > (radius - PATCH_INSET) ** 2:
                    return marked[:0]
                waiting.append(site)
            if distance > threshold:
                marked.append((row, site))
                while row >= 0 and next_atoms[row] >= 0:
                    row = next_atoms[row]
                    marked.append((row, site))
    return marked


@inner(inline="always")
def _as_arrays(marked: list[tuple[int, int]], block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn M pairs of an atom's row and a site of the block into the rows (M,), cells (M, 3) and basis indices (M,).

    A site is given by its flat index in the block, but the cells are those of the whole lattice. An empty site has the
    row -1.
    """
    count = len(marked)
    rows, cells, basis = np.empty(count, np.int64), np.empty((count, 3), np.int64), np.empty(count, np.int64)
    for n in range(count):
        rows[n], number = marked[n]
        for axis in range(2, -1, -1):
            cells[n, axis] = number % block.shape[axis] + block.low[axis]
            number //= block.shape[axis]
        basis[n] = number
    return rows, cells, basis


@inner(forceinline=True, _nrt=False)
def _nearest_site(point: Vector, block: Block, ideal: Ideal) -> tuple[int, Vector]:
    """Return the number in the block of the site nearest to a point of the ideal crystal, and the offset from it."""
    offset, number = from_site(point, ideal)  # the basis index is the leading digit of a site's number
    cell = times(minus(minus(point, offset), row_of(ideal.basis, number)), ideal.to_cells)
    for axis in range(3):
        length = block.shape[axis]
        number = number * length + min(max(int(np.rint(cell[axis])) + length // 2, 0), length - 1)
    return number, offset
