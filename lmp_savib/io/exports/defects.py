"""Writes a frame's marked sites, or its primitives, as extended XYZ."""

from typing import TYPE_CHECKING, TextIO

import numpy as np

from lmp_savib.analysis.occupancy.positions import lattice_of, site_positions
from lmp_savib.frame import Frame

from .xyz import write_xyz

if TYPE_CHECKING:
    from lmp_savib.io.stored_frames.primitives import Primitives

# OVITO's own colours would change with the kinds that a frame happens to hold.
_COLOURS = {"vacancy": "0.2 0.45 0.9", "interstitial": "0.9 0.25 0.15", "displaced": "0.75 0.75 0.7"}
# Parts of the key Properties of extended XYZ
_SITE_COLUMNS = "species:S:1:pos:R:3:atom_type:I:1:disp:R:3:color:R:3"
_PRIMITIVE_COLUMNS = "species:S:1:pos:R:3:direction:R:3:size:I:1:boundary:I:1"
_GROUP_COLUMNS = ":cluster:I:1:loop:I:1"
_GRAIN_COLUMNS = ":grain:I:1:grain_boundary_distance:R:1"


def write_defects(file: TextIO, frame: Frame, primitives: "Primitives | None" = None) -> None:
    """Write a particle for each row of ``frame.sites``, and then for each of ``frame.moved_sites``.

    With ``primitives``, each also gets its cluster and loop. Moved sites have no atom type, offset, cluster or loop.
    """
    sites = frame.sites
    moved = frame.moved_sites if len(frame.patches) else frame.moved_sites[:0]  # in format 2 they repeat the sites
    kind = _kinds_of_sites(sites, moved)
    positions = np.vstack([site_positions(frame) + sites["offset"], moved["position"]])
    types = np.pad(sites["type"], (0, len(moved)))
    offsets = np.pad(sites["offset"], ((0, len(moved)), (0, 0)))
    names = np.array(list(_COLOURS))
    colours = np.array([colour.split() for colour in _COLOURS.values()])
    columns = [names[kind], *positions.round(4).T, types, *offsets.round(4).T, *colours[kind].T]
    groups = [primitives.site_clusters, primitives.site_loops] if primitives else []
    columns += [np.pad(group, (0, len(moved)), constant_values=-1) for group in groups]
    properties = _SITE_COLUMNS + _GROUP_COLUMNS * bool(groups)
    if len(frame.grains) > 1:
        grains = np.append(frame.patches["grain"][sites["patch"]], moved["grain"])
        properties += _GRAIN_COLUMNS
        columns += [grains, _grain_boundary_distances(frame, positions)]
    write_xyz(file, frame, properties, columns, lattice_of(frame).box)


def write_primitives(file: TextIO, frame: Frame, primitives: "Primitives") -> None:
    """Write a particle for each primitive, with its direction, size, cluster and loop."""
    lines = primitives.lines
    kinds = np.where(lines["size"] > 0, "interstitial", "vacancy")
    columns = [kinds, *lines["centre"].round(4).T, *lines["direction"].round(4).T, lines["size"]]
    columns += [lines["boundary"].astype(int), lines["cluster"], lines["loop"]]
    properties = _PRIMITIVE_COLUMNS + _GROUP_COLUMNS
    if len(frame.grains) > 1:
        grains = np.append(frame.clusters["grain"], -1)[lines["cluster"]]
        properties += _GRAIN_COLUMNS
        columns += [grains, _grain_boundary_distances(frame, lines["centre"])]
    write_xyz(file, frame, properties, columns, lattice_of(frame).box)


def _kinds_of_sites(sites: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """Return each row's kind as its place in ``_COLOURS``, for the sites and then for the moved sites."""
    places = np.column_stack([sites["patch"], sites["cell"], sites["basis"]])
    _, site, occupancy = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    is_empty = np.append(sites["type"] == 0, moved["excess"] <= 0)
    is_shared = np.append(occupancy[site.ravel()] > 1, moved["excess"] > 0)
    return np.select([is_empty, is_shared], [0, 1], 2)


def _grain_boundary_distances(frame: Frame, points: np.ndarray) -> np.ndarray:
    """Return (N,) the distance in Å from each of the ``points`` (N, 3) to the nearest grain boundary."""
    from lmp_savib.analysis.grains.profiles import distances_to  # loads the kernels

    return distances_to(frame.facets, points, lattice_of(frame).box).round(2)
