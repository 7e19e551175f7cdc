"""Measures the two faces of a slab from the outline of its crystal: their mean heights, and a map of each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.columns import column_step
from lmp_savib.analysis.occupancy.positions import grain_lattices, lattice_of
from lmp_savib.core.box import Box
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import Matrix, as_matrix, plus, row_of, turned
from lmp_savib.frame import Frame
from lmp_savib.frame.surface_tables import HEIGHT_MAP

from .thresholds import HEIGHT_MAP_TILE, LEAST_FACE_AREA, MOST_HEIGHT_MAP_TILES

_OFF_TILE_EDGES = 1e-6  # tiles; keeps rounding errors from deciding for a site on the edge of a tile


class _OutlineSums(NamedTuple):
    """These are sums over an outline, for the lower face and the upper. Heights count from the slab's middle."""

    ends: np.ndarray  # (tiles, 2) the number of the outline's rows in each tile
    heights: np.ndarray  # (tiles, 2) Å, the sum of their heights
    areas: np.ndarray  # (2,) Å², the cross-sections of the columns that end upwards, less those that end downwards
    volumes: np.ndarray  # (2,) Å³ of material between the middle and the face


def open_normal(box: Box) -> np.ndarray:
    """Return (3,) the unit normal of the box's last open axis, along which the columns of sites run."""
    axis = np.flatnonzero(~np.array(box.periodic))[-1]
    return box.inverse[:, axis] * box.widths[axis]


def is_slab(frame: Frame) -> bool:
    """Return whether a frame's box has exactly one open axis."""
    return np.count_nonzero(~frame.periodic) == 1


def seen_areas(frame: Frame) -> np.ndarray:
    """Return the areas (2,) in Å² of a slab's faces that its outline covers, which lacks the skins of grains."""
    sums = _sum_outline(frame, frame.surfaces.mean(), np.ones(2, np.int64)) if len(frame.grains) > 1 else None
    return _face_areas(frame, sums)


def with_faces(frame: Frame) -> Frame:
    """Return a slab's frame with its surfaces, roughness and height map. Return any other frame unchanged.

    A surface lies where the material would end if that face were flat.
    """
    if not (is_slab(frame) and len(frame.outline)):
        return frame
    lattice = lattice_of(frame)
    outwards = np.array([-1, 1])
    fitting = lattice.box.widths[frame.periodic] // (HEIGHT_MAP_TILE * lattice.spacing)
    shape = np.clip(fitting, 1, MOST_HEIGHT_MAP_TILES).astype(np.int64)
    whole = _sum_outline(frame, 0.0, np.ones(2, np.int64))
    middle = whole.heights.sum() / whole.ends.sum()
    sums = _sum_outline(frame, middle, shape)
    rises = outwards * sums.volumes / _face_areas(frame, sums)  # of the two faces above the middle
    is_seen = sums.ends > 0
    heights = (np.where(is_seen, sums.heights, np.nan) / np.maximum(sums.ends, 1) - rises) * outwards
    return replace(
        frame,
        surfaces=middle + rises,
        roughness=np.array([heights[is_seen[:, k], k].std() if is_seen[:, k].any() else np.nan for k in range(2)]),
        height_map=HEIGHT_MAP.build(len(heights), tile=np.indices(shape).reshape(2, -1).T, heights=heights),
    )


def _face_areas(frame: Frame, sums: _OutlineSums | None) -> np.ndarray:
    """Return the areas (2,) in Å² of both faces: from the ``sums`` in a polycrystal, and otherwise from the box."""
    if sums and len(frame.grains) > 1:
        return np.maximum(sums.areas * (-1, 1), LEAST_FACE_AREA)
    return np.full(2, np.linalg.norm(np.cross(*frame.cell[frame.periodic])))


def _sum_outline(frame: Frame, middle: float, shape: np.ndarray) -> _OutlineSums:
    """Add up a frame's outline on a map of ``shape`` (2,) tiles. The height ``middle``, in Å, parts the two faces."""
    box, outline = lattice_of(frame).box, frame.outline
    sums = _OutlineSums(np.zeros((shape.prod(), 2)), np.zeros((shape.prod(), 2)), np.zeros(2), np.zeros(2))
    normal = open_normal(box)
    to_places = np.column_stack([box.inverse[:, frame.periodic] * shape, normal])
    for grain, lattice in grain_lattices(frame).items():
        rows = outline[outline["grain"] == grain] if len(frame.grains) > 1 else np.ascontiguousarray(outline)
        starts = (lattice.origin - box.origin + np.array(lattice.structure.basis) @ lattice.vectors) @ to_places
        rise = float(column_step(lattice, normal) @ lattice.vectors @ normal)
        steps = as_matrix(lattice.vectors @ to_places)
        starts += np.array([_OFF_TILE_EDGES, _OFF_TILE_EDGES, -middle])
        _add_ends(rows, starts, steps, rise, lattice.site_volume, shape, sums)
    return sums


@kernel
def _add_ends(
    rows: np.ndarray,
    starts: np.ndarray,
    steps: Matrix,
    rise: float,
    volume: float,
    shape: np.ndarray,
    sums: _OutlineSums,
) -> None:
    """Add one grain's OUTLINE ``rows`` to the ``sums``.

    A site's place is its two coordinates in tiles, and its height. ``starts`` (B, 3) are the places of the sites of
    cell 0, and ``steps`` leads from cells to places. A column climbs by ``rise`` Å a site, and ends half of that beyond
    its last one. ``volume`` is that of a site, in Å³.
    """
    for n in range(len(rows)):
        row = rows[n]
        u, v, height = plus(row_of(starts, row.basis), turned((row.cell[0], row.cell[1], row.cell[2]), steps))
        height += row.side * rise / 2
        area = row.side * volume / rise
        tile = int(np.floor(u)) % shape[0] * shape[1] + int(np.floor(v)) % shape[1]
        face = int(height > 0)
        sums.ends[tile, face] += 1
        sums.heights[tile, face] += height
        sums.areas[face] += area
        sums.volumes[face] += area * height if row.side else volume
