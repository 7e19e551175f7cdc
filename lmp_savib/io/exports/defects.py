"""A frame's marked sites, or its line primitives, as extended XYZ."""

from typing import TYPE_CHECKING, TextIO

import numpy as np

from lmp_savib.analysis.occupancy.positions import lattice_of, site_positions
from lmp_savib.core.box import Box
from lmp_savib.frame import Frame

from .tables import write_rows

if TYPE_CHECKING:
    from lmp_savib.io.stored_frames.primitives import Primitives

# OVITO's own colours would change with the kinds that a frame happens to hold.
_COLOURS = {"vacancy": "0.2 0.45 0.9", "interstitial": "0.9 0.25 0.15", "displaced": "0.75 0.75 0.7"}
_PROPERTIES = "species:S:1:pos:R:3:atom_type:I:1:disp:R:3:color:R:3"
_OF_PRIMITIVES = "species:S:1:pos:R:3:direction:R:3:size:I:1:boundary:I:1"
_GROUPS = ":cluster:I:1:loop:I:1"
_GRAINS = ":grain:I:1:grain_boundary_distance:R:1"


def write_defects(file: TextIO, frame: Frame, primitives: "Primitives | None" = None) -> None:
    """The rows of ``sites``, then those of ``moved_sites``, which have no atom type, offset, cluster or loop."""
    sites = frame.sites
    moved = frame.moved_sites if len(frame.patches) else frame.moved_sites[:0]  # in format 2 they repeat the sites
    places = np.column_stack([sites["patch"], sites["cell"], sites["basis"]])
    _, site, occupancy = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    is_empty = np.append(sites["type"] == 0, moved["excess"] <= 0)
    is_shared = np.append(occupancy[site.ravel()] > 1, moved["excess"] > 0)
    kind = np.select([is_empty, is_shared], [0, 1], 2)
    positions = np.vstack([site_positions(frame) + sites["offset"], moved["position"]])
    types, offsets = np.pad(sites["type"], (0, len(moved))), np.pad(sites["offset"], ((0, len(moved)), (0, 0)))
    names, colours = np.array(list(_COLOURS)), np.array([colour.split() for colour in _COLOURS.values()])
    columns = [names[kind], *positions.round(4).T, types, *offsets.round(4).T, *colours[kind].T]
    groups = [primitives.site_clusters, primitives.site_loops] if primitives else []
    columns += [np.pad(group, (0, len(moved)), constant_values=-1) for group in groups]
    properties = _PROPERTIES + _GROUPS * bool(groups)
    if len(frame.grains) > 1:
        grains = np.append(frame.patches["grain"][sites["patch"]], moved["grain"])
        properties, columns = properties + _GRAINS, [*columns, grains, _to_grain_boundary(frame, positions)]
    write_xyz(file, frame, properties, columns, lattice_of(frame).box)


def write_primitives(file: TextIO, frame: Frame, primitives: "Primitives") -> None:
    lines = primitives.lines
    kinds = np.where(lines["size"] > 0, "interstitial", "vacancy")
    columns = [kinds, *lines["centre"].round(4).T, *lines["direction"].round(4).T, lines["size"]]
    columns += [lines["boundary"].astype(int), lines["cluster"], lines["loop"]]
    properties = _OF_PRIMITIVES + _GROUPS
    if len(frame.grains) > 1:
        grains = np.append(frame.clusters["grain"], -1)[lines["cluster"]]
        properties, columns = properties + _GRAINS, [*columns, grains, _to_grain_boundary(frame, lines["centre"])]
    write_xyz(file, frame, properties, columns, lattice_of(frame).box)


def _to_grain_boundary(frame: Frame, points: np.ndarray) -> np.ndarray:
    from lmp_savib.analysis.grains.profiles import distances_to  # loads the kernels

    return distances_to(frame.facets, points, lattice_of(frame).box).round(2)


def write_xyz(file: TextIO, frame: Frame, properties: str, columns: list[np.ndarray], box: Box) -> None:
    keys = {
        "Lattice": " ".join(map(str, box.cell.ravel().tolist())),
        "Origin": " ".join(map(str, box.origin.tolist())),
        "pbc": " ".join("FT"[int(periodic)] for periodic in box.periodic),
    }
    numbers = {
        "Timestep": frame.step,
        "frame": frame.index,
        "trial": frame.trial,
        "time_ps": frame.time,
        "dpa": frame.dpa,
    }
    pairs = [f'{key}="{text}"' for key, text in keys.items()] + [f"Properties={properties}"]
    pairs += [f"{key}={number}" for key, number in numbers.items() if np.isfinite(number)]
    file.write(f"{len(columns[0])}\n{' '.join(pairs)} status={frame.status}\n")
    write_rows(file, columns, delimiter=" ")
