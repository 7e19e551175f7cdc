"""The thermal spike of one cascade, from the melts of the frames that were taken during it."""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.thresholds import MELT_CUBE, MELT_REACH
from lmp_savib.core.box import Box
from lmp_savib.core.components import components
from lmp_savib.core.lattice import cell_block, unit
from lmp_savib.core.neighbours import linked_within, periodic_pairs
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.frame.parts import box_of

SUBCASCADE_SHARE = 0.05  # of the largest melt's volume, from which another is a subcascade and no mere hot spot


class Spike(NamedTuple):
    """The columns of the same names in the table of cascades."""

    melt_volume: float = np.nan
    melt_lifetime: float = np.nan
    subcascades: float = np.nan
    extent: float = np.nan
    meets_image: bool = False


def describe_spike(frames: np.ndarray, melts: np.ndarray) -> Spike:
    """``frames`` are a cascade's rows, after that of the frame before it. ``melts`` are their rows of that table."""
    melts = melts[~melts["frozen"] & (melts["frame"] > frames["index"][0])]
    if not len(melts):
        return Spike()
    places = np.searchsorted(frames["index"], melts["frame"])
    volumes = np.bincount(places, melts["volume"], len(frames))
    peak = int(volumes.argmax() if volumes.max() > 0 else np.bincount(places).argmax())
    box, spacing = box_of(*(frames[peak][name] for name in ("cell", "origin", "periodic"))), _spacing(frames[peak])
    cubes = _thinned(melts["centre"].astype(float), MELT_CUBE * spacing)
    return Spike(
        float(volumes.max()),
        _lifetime(frames["time"], np.flatnonzero(volumes > 0)),
        _count_subcascades(melts[places == peak], box, spacing),
        _extent(cubes, box) + MELT_CUBE * spacing,
        meets_image(cubes, box, spacing),
    )


def meets_image(cubes: np.ndarray, box: Box, spacing: float) -> bool:
    """Whether the cubes (N, 3) of melts, with the crystal that these disturb, reach around a periodic box."""
    reach = MELT_REACH * spacing
    links = np.column_stack(periodic_pairs(box, cubes, cubes, reach))
    return bool(components(box.fractions(cubes) * box.periodic, links).spans.any())


def _count_subcascades(melts: np.ndarray, box: Box, spacing: float) -> float:
    """Hot crystal may join separate pools of liquid, so it counts only where there is none."""
    liquid = melts[melts["volume"] > 0]
    if not len(liquid):
        return float(len(np.unique(melts["melt"])))
    sizes = np.bincount(linked_within(box, liquid["centre"], 2 * MELT_CUBE * spacing), liquid["volume"])
    return float(np.count_nonzero(sizes >= SUBCASCADE_SHARE * sizes.max()))


def _spacing(frame: np.void) -> float:
    """Return a row's NN in Å, as if its atoms were close-packed."""
    volume = abs(np.linalg.det(frame["lattice_vectors"])) / len(STRUCTURES[str(frame["structure"])].basis)
    return float(2**0.5 * volume) ** (1 / 3)


def _thinned(points: np.ndarray, edge: float) -> np.ndarray:
    """Many frames show the same melt, so keep one point in each cube of half that edge."""
    return points[np.unique(np.floor(2 * points / edge), axis=0, return_index=True)[1]]


def _lifetime(times: np.ndarray, molten: np.ndarray) -> float:
    """A melt begins and ends halfway between two frames. Fewer than two molten ones say too little."""
    if len(molten) < 2 or molten[-1] + 1 == len(times):
        return np.nan
    first, last = molten[[0, -1]]
    before = min(times[first] - times[first - 1], times[first + 1] - times[first])  # the frame before may be long past
    return float((times[last] + times[last + 1] + before) / 2 - times[first])


def _extent(points: np.ndarray, box: Box) -> float:
    """Return the greatest distance between points, once the box is cut in their widest gap along each axis."""
    fractions = box.fractions(points)
    for axis in np.flatnonzero(box.periodic):
        ordered = np.sort(fractions[:, axis] % 1)
        first = np.roll(ordered, -1)[np.diff(ordered, append=ordered[0] + 1).argmax()]
        fractions[:, axis] = (fractions[:, axis] % 1 - first) % 1
    return float(np.ptp(fractions @ box.cell @ unit(cell_block(3).astype(float)).T, axis=0).max())
