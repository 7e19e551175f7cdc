"""This module sends each grain to the ranks that analyse it, and sets it up there as a crystal of its own.

A grain's own box is tiled into a block for each rank of its team. Every rank cuts what it holds of a block into a
*piece*, with the atoms and the depths of the voxels. The block's rank puts the pieces together into a ``Region``.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import Matrix, as_matrix, dot, minus, row_of, set_row, turned, vector_of
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.waves import structure_factors

from .binning import Binned, VoxelMap, owners_of_points, sort_into_groups
from .membership import NO_CUT, GrainFields, Interior
from .shapes import Shape
from .teams import Teams, tile_grain
from .voxels import HALO, NONE, Tiling, Voxels
from .waves import cosine_and_sine, packed_wave


class Region(NamedTuple):
    """A region is one grain, as a rank that analyses it sees it."""

    number: int  # among the grains, largest first
    ranks: Ranks  # that analyse it
    atoms: Atoms  # this rank's, in the grain's own box, and without those at its boundaries
    lattice: Lattice  # in phase with the atoms
    interior: Interior
    centre: np.ndarray  # (3,) Å, inside the whole box


class MappedGrain(NamedTuple):
    """This is what all ranks know of a grain."""

    label: int  # in the fields of the voxels
    shape: Shape
    lattice: Lattice  # not yet in phase with the atoms
    atoms_in_layers: list[np.ndarray]  # for each axis, the number in each layer of voxels of its own box


class _Piece(NamedTuple):
    """A piece is what one rank holds of one block of a grain."""

    number: int  # of the grain
    columns: dict[str, np.ndarray]  # the atoms' positions, and their types and velocities if there are any
    layers: list[np.ndarray]  # for each axis, the layers of the block and its halo that ``depths`` cover
    depths: np.ndarray  # (X, Y, Z) Å, negative outside the grain


def distribute_grains(
    binned: Binned, members: np.ndarray, fields: GrainFields, grains: list[MappedGrain], teams: Teams, team: Ranks,
    voxels: Voxels,
) -> list[Region]:  # fmt: skip
    """Send the ``grains`` to their teams, and return those of this rank. Both lists go largest first. Collective.

    ``members`` (N,) is the label of each atom's grain, and ``team`` is this rank's team.
    """
    ranks = voxels.ranks
    is_ours = (teams.firsts <= ranks.rank) & (ranks.rank < teams.firsts + teams.sizes)
    received: dict[int, list[_Piece]] = {number: [] for number in np.flatnonzero(is_ours).tolist()}
    for pieces in ranks.exchange_objects(_outgoing(binned.atoms, members, fields, grains, teams, voxels)).values():
        for piece in pieces:
            received[piece.number].append(piece)
    regions = []
    with ranks.apart(team):
        for number in list(received):  # each grain's pieces are popped, so that their memory is freed early
            its_ranks = team if teams.sizes[number] > 1 else Ranks()
            regions.append(
                _region(number, grains[number], received.pop(number), binned.atoms, fields, voxels, its_ranks)
            )
    return regions


def _outgoing(
    atoms: Atoms, members: np.ndarray, fields: GrainFields, grains: list[MappedGrain], teams: Teams, voxels: Voxels
) -> dict[int, list[_Piece]]:
    """Return this rank's pieces of all grains, by the rank that they go to."""
    firsts, counts, rows = sort_into_groups(members, len(grains))
    has_voxels = np.bincount(fields.grains + 1, minlength=len(grains) + 1)[1:] > 0  # NONE is counted first
    outgoing: dict[int, list[_Piece]] = {}
    for number, grain in enumerate(grains):
        if has_voxels[grain.label]:
            its_rows = rows[firsts[grain.label] :][: counts[grain.label]]
            tiling = tile_grain(grain.atoms_in_layers, teams.sizes[number])
            for block, piece in _pieces(number, grain, tiling, atoms, its_rows, fields, voxels):
                outgoing.setdefault(int(teams.firsts[number]) + block, []).append(piece)
    return outgoing


def _pieces(
    number: int, grain: MappedGrain, tiling: Tiling, atoms: Atoms, rows: np.ndarray, fields: GrainFields, voxels: Voxels
) -> Iterator[tuple[int, _Piece]]:
    """Yield each block of a grain that this rank has atoms or voxels for, with its piece. ``rows`` are those atoms."""
    columns = _columns_of(grain, atoms, rows, fields, voxels)
    bounds = np.array([0, len(rows)])  # between the atoms of the blocks
    if len(tiling.lows) > 1:
        length = grain.shape.length
        whole = VoxelMap.over(grain.shape.box(voxels), length, np.zeros_like(length), length)
        firsts, _, order = sort_into_groups(owners_of_points(columns["positions"], whole, tiling), len(tiling.lows))
        columns = {name: values.take(order, axis=0) for name, values in columns.items()}
        bounds = np.append(firsts, len(rows))

    starts, lengths = grain.shape.start + tiling.lows - HALO, tiling.highs - tiling.lows + 2 * HALO
    gaps = (voxels.low - starts) % voxels.bins  # from each block's halo on to this rank's voxels, around the box
    overlaps = ((gaps < lengths) | (gaps + voxels.high - voxels.low > voxels.bins)).all(axis=1)
    for block in np.flatnonzero(overlaps | (np.diff(bounds) > 0)).tolist():
        its_columns = {name: values[bounds[block] : bounds[block + 1]] for name, values in columns.items()}
        layers, depths = _own_depths(grain.label, starts[block], lengths[block], fields, voxels)
        yield block, _Piece(number, its_columns, layers, depths)


def _column_names(atoms: Atoms) -> list[str]:
    """Return the names of the arrays that have a row for each of these atoms."""
    return [name for name in ("positions", "types", "velocities") if getattr(atoms, name) is not None]


def _columns_of(
    grain: MappedGrain, atoms: Atoms, rows: np.ndarray, fields: GrainFields, voxels: Voxels
) -> dict[str, np.ndarray]:
    """Return these ``rows`` of the atoms' arrays, with the positions moved so that no periodic face splits a grain."""
    box = voxels.box
    cut = box.origin + grain.shape.cut @ voxels.edges
    to_fractions = as_matrix(box.inverse * (fields.cuts[grain.label] != NO_CUT))
    others = {name: getattr(atoms, name).take(rows, axis=0) for name in _column_names(atoms) if name != "positions"}
    return {"positions": _unsplit_rows(atoms.positions, rows, cut, to_fractions, as_matrix(box.cell)), **others}


def _own_depths(
    label: int, start: np.ndarray, length: np.ndarray, fields: GrainFields, voxels: Voxels
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the ``layers`` and ``depths`` of a piece, for the box of ``length`` (3,) voxels from ``start`` (3,) on."""
    labels, depths = fields.grains.reshape(voxels.shape), fields.depths.reshape(voxels.shape)
    layers = []
    for axis in range(3):
        indices = start[axis] + np.arange(length[axis])
        if voxels.box.periodic[axis]:
            indices %= voxels.bins[axis]
        own = np.flatnonzero((voxels.low[axis] <= indices) & (indices < voxels.high[axis]))
        in_fields = indices[own] - voxels.corner[axis]
        labels, depths = labels.take(in_fields, axis=axis), depths.take(in_fields, axis=axis)
        layers.append(own)
    return layers, depths * np.where(labels == label, np.float32(1), np.float32(-1))


def _region(
    number: int, grain: MappedGrain, pieces: list[_Piece], source: Atoms, fields: GrainFields, voxels: Voxels,
    ranks: Ranks,
) -> Region:  # fmt: skip
    """Put together this rank's block of a grain, from pieces of the ``source`` atoms. Collective on its ``ranks``."""
    tiling, box = tile_grain(grain.atoms_in_layers, ranks.size), voxels.box
    low, high = tiling.lows[ranks.rank], tiling.highs[ranks.rank]
    atoms = replace(
        source,
        **_joined_columns(pieces, source),
        box=grain.lattice.box,
        subdomain=np.array([low, high]) / grain.shape.length,
        extent=np.repeat([[0.0], [1.0]], 3, axis=1),
    )
    lattice = _in_phase(grain.lattice, atoms.positions, ranks)
    interior = Interior(lattice, _block_fields(grain, low, high, pieces, fields, voxels), tiling, ranks)
    return Region(number, ranks, atoms, lattice, interior, box.wrap(box.origin + grain.shape.centre @ voxels.edges))


def _joined_columns(pieces: list[_Piece], source: Atoms) -> dict[str, Any]:
    """Join the atoms' arrays of any number of pieces. Those of a single piece are not copied."""
    if len(pieces) == 1:
        return pieces[0].columns
    return {
        name: np.concatenate([getattr(source, name)[:0], *(piece.columns[name] for piece in pieces)])
        for name in _column_names(source)
    }


def _block_fields(
    grain: MappedGrain, low: np.ndarray, high: np.ndarray, pieces: list[_Piece], fields: GrainFields, voxels: Voxels
) -> GrainFields:
    """Return the fields of a block of voxels in a grain's own box, with a halo about it.

    The block reaches from the voxel ``low`` (3,) up to ``high`` (3,). A voxel's label is 0 in this grain, 1 in any
    other, and NONE beyond an open face of the box.
    """
    shape, size = grain.shape, high - low + 2 * HALO
    signed_depths = np.full(size, -fields.deepest, np.float32)
    for piece in pieces:
        signed_depths[np.ix_(*piece.layers)] = piece.depths
    labels = np.signbit(signed_depths).astype(np.int32)
    for axis in np.flatnonzero(~np.array(voxels.box.periodic)).tolist():
        indices = shape.start[axis] + low[axis] - HALO + np.arange(size[axis])
        labels.swapaxes(0, axis)[(indices < 0) | (indices >= voxels.bins[axis])] = NONE
    cuts = fields.cuts[grain.label]
    return fields._replace(
        grains=labels.ravel(),
        depths=np.abs(signed_depths).ravel(),
        strides=np.array([size[1] * size[2], size[2], 1]),
        cuts=np.where(cuts == NO_CUT, NO_CUT, cuts - shape.start)[None],
        skins=fields.skins[[grain.label]],
        voxel_map=VoxelMap.over(shape.box(voxels), shape.length, low, high),
    )


def _in_phase(lattice: Lattice, positions: np.ndarray, ranks: Ranks) -> Lattice:
    """Shift a lattice so that its sites lie on the atoms at these ``positions`` (N, 3), in Å. Collective."""
    reflections = np.array(lattice.structure.reflections, float)
    wave_vectors = as_matrix(reflections @ lattice.inverse.T)
    cosines, sines = ranks.sum(_sum_waves(positions, np.array(lattice.origin), wave_vectors)).T
    amplitudes = (cosines + 1j * sines) / structure_factors(lattice.structure, reflections)
    return lattice.in_phase_with(amplitudes).anchored()


@kernel
def _unsplit_rows(
    positions: np.ndarray, rows: np.ndarray, cut: np.ndarray, to_fractions: Matrix, cell: Matrix
) -> np.ndarray:
    """Return (M, 3) the images of some ``rows`` (M,) of positions that lie within a box length past ``cut`` (3,), in Å.

    ``to_fractions`` is zero for the axes along which nothing is to move. This does what ``unsplit`` of the material
    stage does, but in one pass and without first copying the rows.
    """
    moved = np.empty((len(rows), 3))
    for n in range(len(rows)):
        position = row_of(positions, np.uint32(rows[n]))
        u, v, w = turned(minus(position, vector_of(cut)), to_fractions)
        set_row(moved, n, minus(position, turned((np.floor(u), np.floor(v), np.floor(w)), cell)))
    return moved


@kernel
def _sum_waves(positions: np.ndarray, origin: np.ndarray, wave_vectors: Matrix) -> np.ndarray:
    """Return (3, 2) the atoms' summed cosines and sines for three ``wave_vectors``, which are in turns for each Å.

    The phases count from ``origin`` (3,). Unlike a few voxels, a grain may have too many atoms for a packed sum.
    """
    sums = np.zeros((3, 2), np.int64)
    for r in range(3):
        at_origin, cosines, sines = dot(vector_of(origin), wave_vectors[r]), 0, 0
        for n in range(len(positions)):
            cosine, sine = cosine_and_sine(packed_wave(dot(row_of(positions, n), wave_vectors[r]) - at_origin))
            cosines, sines = cosines + cosine, sines + sine
        sums[r, 0], sums[r, 1] = cosines, sines
    return sums
