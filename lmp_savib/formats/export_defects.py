"""A frame's marked sites as extended XYZ."""

from typing import TextIO

import numpy as np

from ..defects.positions import site_positions
from ..frame import Frame
from .export_tables import write_rows

# OVITO's own colours would change with the kinds that a frame happens to hold.
_COLOURS = {"vacancy": "0.2 0.45 0.9", "interstitial": "0.9 0.25 0.15", "displaced": "0.75 0.75 0.7"}
_PROPERTIES = "species:S:1:pos:R:3:atom_type:I:1:disp:R:3:color:R:3"


def has_sites(frame: Frame) -> bool:
    """False where the run dropped this frame's sites."""
    return len(frame.sites) > 0 or frame.vacancies == frame.interstitials == frame.displaced == 0


def write_defects(file: TextIO, frame: Frame) -> None:
    sites = frame.sites
    places = np.column_stack([sites["cell"], sites["basis"]])
    _, site, occupancy = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    kind = np.select([sites["type"] == 0, occupancy[site.ravel()] > 1], [0, 1], 2)
    positions = site_positions(frame) + sites["offset"]
    keys = {
        "Lattice": " ".join(map(str, frame.cell.ravel().tolist())),
        "Origin": " ".join(map(str, frame.origin.tolist())),
        "pbc": " ".join("FT"[int(periodic)] for periodic in frame.periodic),
    }
    numbers = {
        "Timestep": frame.step,
        "frame": frame.index,
        "trial": frame.trial,
        "time_ps": frame.time,
        "dpa": frame.dpa,
    }
    pairs = [f'{key}="{text}"' for key, text in keys.items()] + [f"Properties={_PROPERTIES}"]
    pairs += [f"{key}={number}" for key, number in numbers.items() if np.isfinite(number)]
    file.write(f"{len(sites)}\n{' '.join(pairs)} status={frame.status}\n")
    names, colours = np.array(list(_COLOURS)), np.array([colour.split() for colour in _COLOURS.values()])
    columns = [names[kind], *positions.round(4).T, sites["type"], *sites["offset"].round(4).T, *colours[kind].T]
    write_rows(file, columns, delimiter=" ")
