"""Each grain as a crystal of its own, on the ranks that analyse it: its atoms, its lattice and its interior."""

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

from .binning import Binned, VoxelMap, owners_of, sorted_by_home
from .growth import WAVES, parts_of, phase_of
from .membership import NO_CUT, Interior, Territories
from .nuclei import NONE
from .shapes import Shape
from .teams import Teams, tile_grain
from .voxels import HALO, Tiling, Voxels


class Region(NamedTuple):
    number: int  # among the grains, largest first
    ranks: Ranks  # that analyse it
    atoms: Atoms  # this rank's, without those at its boundaries
    lattice: Lattice
    interior: Interior
    centre: np.ndarray


class MappedGrain(NamedTuple):
    """What all ranks know of a grain."""

    label: int  # in the fields of the voxels
    shape: Shape
    lattice: Lattice  # not yet in phase with the atoms
    layers: list[np.ndarray]  # its atoms in each layer of voxels of its own box, along each axis


class _Parcel(NamedTuple):
    """What one rank holds of the block of a grain that another analyses."""

    number: int
    columns: list[np.ndarray]  # of the atoms: positions, and types and velocities if there are any
    layers: list[np.ndarray]  # where ``depths`` lie in the block and its halo, along each axis
    depths: np.ndarray  # (X, Y, Z) Å, negative outside the grain


def cut_regions(
    binned: Binned, members: np.ndarray, territories: Territories, grains: list[MappedGrain], teams: Teams, team: Ranks,
    voxels: Voxels,
) -> list[Region]:  # fmt: skip
    """Collective. Send the ``grains`` to their teams, and return those of this rank, largest first.

    ``members`` is the label of each atom's grain, and ``team`` this rank's team.
    """
    ranks, (firsts, counts, rows) = voxels.ranks, sorted_by_home(members, len(grains))
    is_near = np.bincount(territories.grains + 1, minlength=len(grains) + 1)[1:] > 0
    outgoing: dict[int, list[_Parcel]] = {}
    for number, grain in enumerate(grains):
        if is_near[grain.label]:
            own = rows[firsts[grain.label] :][: counts[grain.label]]
            tiling = tile_grain(grain.layers, teams.sizes[number])
            for member, parcel in _parcels(number, grain, tiling, binned.atoms, own, territories, voxels):
                outgoing.setdefault(int(teams.firsts[number]) + member, []).append(parcel)

    is_held = (teams.firsts <= ranks.rank) & (ranks.rank < teams.firsts + teams.sizes)
    held: dict[int, list[_Parcel]] = {number: [] for number in np.flatnonzero(is_held).tolist()}
    for parcels in ranks.exchange_objects(outgoing).values():
        for parcel in parcels:
            held[parcel.number].append(parcel)
    del outgoing
    with ranks.apart(team):
        return [
            _region(number, grains[number], held.pop(number), binned.atoms, territories, voxels, analysts)
            for number, analysts in [(each, team if teams.sizes[each] > 1 else Ranks()) for each in held]
        ]


def _parcels(
    number: int, grain: MappedGrain, tiling: Tiling, atoms: Atoms, rows: np.ndarray, known: Territories, voxels: Voxels
) -> Iterator[tuple[int, _Parcel]]:
    """Yield a parcel for each member of a grain's team whose block or halo meets this rank's voxels."""
    box, shape = voxels.box, grain.shape
    to_cut = as_matrix(box.inverse * (known.cuts[grain.label] != NO_CUT))
    positions = _in_one_piece(atoms.positions, rows, box.origin + shape.cut @ voxels.edges, to_cut, as_matrix(box.cell))
    columns = [positions, *(each.take(rows, axis=0) for each in (atoms.types, atoms.velocities) if each is not None)]
    bounds = np.array([0, len(rows)])
    if len(tiling.lows) > 1:
        whole = VoxelMap.over(shape.box(voxels), shape.length, 0 * shape.length, shape.length)
        firsts, _, order = sorted_by_home(owners_of(positions, whole, tiling), len(tiling.lows))
        columns, bounds = [each.take(order, axis=0) for each in columns], np.append(firsts, len(rows))

    starts, lengths = shape.start + tiling.lows - HALO, tiling.highs - tiling.lows + 2 * HALO
    gaps = (voxels.low - starts) % voxels.bins
    meets = ((gaps < lengths) | (gaps + voxels.high - voxels.low > voxels.bins)).all(axis=1)
    labels, depths = known.grains.reshape(voxels.shape), known.depths.reshape(voxels.shape)
    for member in np.flatnonzero(meets | (np.diff(bounds) > 0)).tolist():
        places = [_on_whole_grid(starts[member, k] + np.arange(lengths[member, k]), k, voxels) for k in range(3)]
        layers = [np.flatnonzero((voxels.low[k] <= places[k]) & (places[k] < voxels.high[k])) for k in range(3)]
        entries = [places[k][layers[k]] - voxels.corner[k] for k in range(3)]
        signed = _block(depths, entries) * np.where(
            _block(labels, entries) == grain.label, np.float32(1), np.float32(-1)
        )
        yield member, _Parcel(number, [each[bounds[member] : bounds[member + 1]] for each in columns], layers, signed)


def _on_whole_grid(layers: np.ndarray, axis: int, voxels: Voxels) -> np.ndarray:
    return layers % voxels.bins[axis] if voxels.box.periodic[axis] else layers


def _block(field: np.ndarray, layers: list[np.ndarray]) -> np.ndarray:
    for axis, chosen in enumerate(layers):
        field = field.take(chosen, axis=axis)
    return field


def _region(
    number: int, grain: MappedGrain, parcels: list[_Parcel], source: Atoms, known: Territories, voxels: Voxels,
    ranks: Ranks,
) -> Region:  # fmt: skip
    """Collective on the grain's ``ranks``."""
    shape, tiling, box = grain.shape, tile_grain(grain.layers, ranks.size), voxels.box
    corners = np.array([tiling.lows[ranks.rank], tiling.highs[ranks.rank]])
    names = [name for name in ("positions", "types", "velocities") if getattr(source, name) is not None]
    parts = [[getattr(source, name)[:0], *(parcel.columns[n] for parcel in parcels)] for n, name in enumerate(names)]
    columns: dict[str, Any] = {
        name: each[1] if len(each) == 2 else np.concatenate(each) for name, each in zip(names, parts, strict=True)
    }
    atoms = replace(
        source,
        **columns,
        box=grain.lattice.box,
        subdomain=corners / shape.length,
        extent=np.repeat([[0.0], [1.0]], 3, axis=1),
    )
    lattice, centre = (
        _in_phase(grain.lattice, atoms.positions, ranks),
        box.wrap(box.origin + shape.centre @ voxels.edges),
    )
    interior = Interior(lattice, _own_territory(grain, corners, parcels, known, voxels), tiling, ranks)
    return Region(number, ranks, atoms, lattice, interior, centre)


def _own_territory(
    grain: MappedGrain, corners: np.ndarray, parcels: list[_Parcel], known: Territories, voxels: Voxels
) -> Territories:
    """Return the fields of a block of a grain's own box. The grain has the label 0 in them, and all others 1."""
    shape, size = grain.shape, corners[1] - corners[0] + 2 * HALO
    signed = np.full(size, -known.deepest, np.float32)
    for parcel in parcels:
        signed[np.ix_(*parcel.layers)] = parcel.depths
    labels = np.signbit(signed).astype(np.int32)
    for axis in np.flatnonzero(~np.array(voxels.box.periodic)).tolist():
        layers = shape.start[axis] + corners[0, axis] - HALO + np.arange(size[axis])
        labels.swapaxes(0, axis)[(layers < 0) | (layers >= voxels.bins[axis])] = NONE
    cuts = known.cuts[grain.label]
    return known._replace(
        grains=labels.ravel(),
        depths=np.abs(signed).ravel(),
        strides=np.array([size[1] * size[2], size[2], 1]),
        cuts=np.where(cuts == NO_CUT, NO_CUT, cuts - shape.start)[None],
        skins=known.skins[[grain.label]],
        voxel_map=VoxelMap.over(shape.box(voxels), shape.length, *corners),
    )


def _in_phase(lattice: Lattice, positions: np.ndarray, ranks: Ranks) -> Lattice:
    """Collective."""
    reflections = np.array(lattice.structure.reflections, float)
    sums = ranks.sum(_reflected(positions, np.array(lattice.origin), as_matrix(reflections @ lattice.inverse.T)))
    amplitudes = (sums[:, 0] + 1j * sums[:, 1]) / structure_factors(lattice.structure, reflections)
    return lattice.in_phase_with(amplitudes).anchored()


@kernel
def _in_one_piece(positions: np.ndarray, rows: np.ndarray, cut: np.ndarray, to_cut: Matrix, cell: Matrix) -> np.ndarray:
    """``unsplit`` of some rows, in one pass and without its copy of them."""
    taken = np.empty((len(rows), 3))
    for n in range(len(rows)):
        position = row_of(positions, np.uint32(rows[n]))
        u, v, w = turned(minus(position, vector_of(cut)), to_cut)
        set_row(taken, n, minus(position, turned((np.floor(u), np.floor(v), np.floor(w)), cell)))
    return taken


@kernel
def _reflected(positions: np.ndarray, origin: np.ndarray, turns: Matrix) -> np.ndarray:
    """(3, 2) the sums of the cosines and sines of three reflections."""
    sums = np.zeros((3, 2), np.int64)
    for r in range(3):
        start, cosines, sines = dot(vector_of(origin), turns[r]), 0, 0
        for n in range(len(positions)):
            cosine, sine = parts_of(WAVES[phase_of(dot(row_of(positions, n), turns[r]) - start)])
            cosines, sines = cosines + cosine, sines + sine
        sums[r, 0], sums[r, 1] = cosines, sines
    return sums
