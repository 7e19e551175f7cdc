"""The two faces of a slab, from the outline of its crystal: their mean heights, and a map of each."""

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

TILE = 2.0  # NN; holds a few columns of sites, so that the atoms themselves are no roughness
MOST_TILES = 128  # along an edge


class _Tally(NamedTuple):
    """Sums over an outline, for the lower face and the upper. Heights count from the slab's middle."""

    ends: np.ndarray  # (tiles, 2) of columns
    heights: np.ndarray  # (tiles, 2) Å
    areas: np.ndarray  # (2,) Å² of the columns that end upwards, less those that end downwards
    volumes: np.ndarray  # (2,) Å³ of the material


def open_normal(box: Box) -> np.ndarray:
    """Return (3,) the unit normal of the box's last open axis, along which the columns of sites run."""
    axis = np.flatnonzero(~np.array(box.periodic))[-1]
    return box.inverse[:, axis] * box.widths[axis]


def is_slab(frame: Frame) -> bool:
    return np.count_nonzero(~frame.periodic) == 1


def seen_areas(frame: Frame) -> np.ndarray:
    """Return (2,) in Å² the parts of a slab's faces that its outline covers. A polycrystal's lacks its boundaries."""
    return _areas(frame, _tally(frame, frame.surfaces.mean(), np.ones(2, np.int64)) if len(frame.grains) > 1 else None)


def with_faces(frame: Frame) -> Frame:
    """Fill in a slab's surfaces, roughness and height map. A surface lies where the sites would end if it were flat."""
    if not (is_slab(frame) and len(frame.outline)):
        return frame
    lattice, outwards = lattice_of(frame), np.array([-1, 1])
    shape = np.clip(lattice.box.widths[frame.periodic] // (TILE * lattice.spacing), 1, MOST_TILES).astype(np.int64)
    whole = _tally(frame, 0.0, np.ones(2, np.int64))
    middle = whole.heights.sum() / whole.ends.sum()
    tally = _tally(frame, middle, shape)
    rises = outwards * tally.volumes / _areas(frame, tally)
    is_seen = tally.ends > 0
    heights = (np.where(is_seen, tally.heights, np.nan) / np.maximum(tally.ends, 1) - rises) * outwards
    return replace(
        frame,
        surfaces=middle + rises,
        roughness=np.array([heights[is_seen[:, k], k].std() if is_seen[:, k].any() else np.nan for k in range(2)]),
        height_map=HEIGHT_MAP.build(len(heights), tile=np.indices(shape).reshape(2, -1).T, heights=heights),
    )


def _areas(frame: Frame, tally: _Tally | None) -> np.ndarray:
    if tally and len(frame.grains) > 1:
        return np.maximum(tally.areas * (-1, 1), 1.0)
    return np.full(2, np.linalg.norm(np.cross(*frame.cell[frame.periodic])))


def _tally(frame: Frame, middle: float, shape: np.ndarray) -> _Tally:
    """Add up the outline on a grid of tiles of this ``shape``. The faces part at the height ``middle``."""
    box, outline, tally = (
        lattice_of(frame).box,
        frame.outline,
        _Tally(*np.zeros((2, shape.prod(), 2)), *np.zeros((2, 2))),
    )
    normal = open_normal(box)
    to_places = np.column_stack([box.inverse[:, frame.periodic] * shape, normal])
    for grain, lattice in grain_lattices(frame).items():
        rows = outline[outline["grain"] == grain] if len(frame.grains) > 1 else np.ascontiguousarray(outline)
        starts = (lattice.origin - box.origin + np.array(lattice.structure.basis) @ lattice.vectors) @ to_places
        rise = float(column_step(lattice, normal) @ lattice.vectors @ normal)
        steps = as_matrix(lattice.vectors @ to_places)
        _add_ends(rows, starts + np.array([1e-6, 1e-6, -middle]), steps, rise, lattice.site_volume, shape, tally)
    return tally


@kernel
def _add_ends(
    rows: np.ndarray, starts: np.ndarray, steps: Matrix, rise: float, volume: float, shape: np.ndarray, tally: _Tally
) -> None:
    """A site's place is its two coordinates in tiles and its height. A column ends half its ``rise`` beyond it."""
    for n in range(len(rows)):
        row = rows[n]
        u, v, height = plus(row_of(starts, row.basis), turned((row.cell[0], row.cell[1], row.cell[2]), steps))
        height, area = height + row.side * rise / 2, row.side * volume / rise
        tile, face = int(np.floor(u)) % shape[0] * shape[1] + int(np.floor(v)) % shape[1], int(height > 0)
        tally.ends[tile, face] += 1
        tally.heights[tile, face] += height
        tally.areas[face] += area
        tally.volumes[face] += area * height if row.side else volume
