"""This module describes the thermal spike of one cascade, from the melts of the frames that were taken during it.

A melt is stored as small cubes, each with its centre and the volume of liquid in it. A cube of hot crystal has none.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.thresholds import MELT_CUBE, MELT_REACH
from lmp_savib.core.box import Box
from lmp_savib.core.components import components
from lmp_savib.core.lattice import cell_block, unit
from lmp_savib.core.neighbours import linked_within, periodic_pairs
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.frame.parts import box_of

from .thresholds import EXTENT_DIRECTION_INDEX, SUBCASCADE_LINK, SUBCASCADE_SHARE


class Spike(NamedTuple):
    """A spike holds the numbers on one cascade's melt, for its row in the table of cascades."""

    melt_volume: float = np.nan  # Å³, the most liquid in a frame
    melt_lifetime: float = np.nan  # ps
    subcascades: float = np.nan  # separate melts in the frame with the most liquid
    extent: float = np.nan  # Å, the greatest distance across all that was molten or hot
    meets_image: bool = False  # whether that region reaches around the periodic box


def describe_spike(frames: np.ndarray, melts: np.ndarray) -> Spike:
    """Return the thermal spike of a cascade.

    ``frames`` are the row of the frame before the cascade, and then the cascade's own. ``melts`` are their MELTS rows.
    """
    melts = melts[~melts["frozen"] & (melts["frame"] > frames["index"][0])]
    if not len(melts):
        return Spike()
    places = np.searchsorted(frames["index"], melts["frame"])
    volumes = np.bincount(places, melts["volume"], len(frames))
    peak = int(volumes.argmax() if volumes.max() > 0 else np.bincount(places).argmax())
    box = box_of(*(frames[peak][name] for name in ("cell", "origin", "periodic")))
    spacing = _spacing(frames[peak])
    cubes = _thinned(melts["centre"].astype(float), MELT_CUBE * spacing)
    return Spike(
        float(volumes.max()),
        _lifetime(frames["time"], np.flatnonzero(volumes > 0)),
        _count_subcascades(melts[places == peak], box, spacing),
        _extent(cubes, box) + MELT_CUBE * spacing,
        meets_image(cubes, box, spacing),
    )


def meets_image(cubes: np.ndarray, box: Box, spacing: float) -> bool:
    """Return whether melts, with the crystal that they disturb, reach around a periodic box.

    ``cubes`` (N, 3) are the centres of their cubes, and ``spacing`` is NN, both in Å.
    """
    reach = MELT_REACH * spacing
    links = np.column_stack(periodic_pairs(box, cubes, cubes, reach))
    return bool(components(box.fractions(cubes) * box.periodic, links).spans.any())


def _count_subcascades(melts: np.ndarray, box: Box, spacing: float) -> float:
    """Count the separate pools of liquid among one frame's MELTS rows, or else its hot regions.

    Hot crystal may join separate pools, so it counts only where there is no liquid.
    """
    liquid = melts[melts["volume"] > 0]
    if not len(liquid):
        return float(len(np.unique(melts["melt"])))
    sizes = np.bincount(linked_within(box, liquid["centre"], SUBCASCADE_LINK * MELT_CUBE * spacing), liquid["volume"])
    return float(np.count_nonzero(sizes >= SUBCASCADE_SHARE * sizes.max()))


def _spacing(frame: np.void) -> float:
    """Return the NN in Å of a frame's row, as if its atoms were close-packed."""
    volume = abs(np.linalg.det(frame["lattice_vectors"])) / len(STRUCTURES[str(frame["structure"])].basis)
    return float(2**0.5 * volume) ** (1 / 3)


def _thinned(points: np.ndarray, edge: float) -> np.ndarray:
    """Keep one of the ``points`` (N, 3) in each cube of half this ``edge``, since many frames show the same melt."""
    return points[np.unique(np.floor(2 * points / edge), axis=0, return_index=True)[1]]


def _lifetime(times: np.ndarray, molten: np.ndarray) -> float:
    """Return how long a melt lasted, in ps. ``molten`` are the places in ``times`` of the frames that have liquid.

    A melt is taken to begin and to end halfway between two frames. The result is NaN if fewer than two frames are
    molten, or if the last one still is.
    """
    if len(molten) < 2 or molten[-1] + 1 == len(times):
        return np.nan
    first, last = molten[[0, -1]]
    before = min(times[first] - times[first - 1], times[first + 1] - times[first])  # the frame before may be long past
    return float((times[last] + times[last + 1] + before) / 2 - times[first])


def _extent(points: np.ndarray, box: Box) -> float:
    """Return the greatest distance in Å between ``points`` (N, 3), with each periodic axis cut in their widest gap."""
    fractions = box.fractions(points)
    for axis in np.flatnonzero(box.periodic):
        ordered = np.sort(fractions[:, axis] % 1)
        first = np.roll(ordered, -1)[np.diff(ordered, append=ordered[0] + 1).argmax()]
        fractions[:, axis] = (fractions[:, axis] % 1 - first) % 1
    directions = unit(cell_block(EXTENT_DIRECTION_INDEX).astype(float))
    return float(np.ptp(fractions @ box.cell @ directions.T, axis=0).max())
