"""Compiles the kernels of the analysis before a frame needs them, by analysing tiny crystals.

The kernels come in sets, so that a job compiles only what its box needs. Every crystal needs the first set. The
others are named by an ``Extra``: one for the damage in each structure, one for grains and one for surfaces.
"""

import numpy as np

from lmp_savib.core.compiling import ahead
from lmp_savib.core.compiling.kernels import is_cached
from lmp_savib.core.structures import Structure
from lmp_savib.options import Options

from . import tiny_crystals
from .grains import binning
from .pipeline import Analysis
from .state import Extra
from .straightening.bend import NO_BEND
from .surfaces.erosion import with_erosion

# The packages and modules that hold each set's kernels
_OF_SURFACES = (
    "analysis.material",
    "analysis.occupancy.span",
    "analysis.occupancy.columns",
    "analysis.surfaces.faces",
    "analysis.surfaces.depth",
)
_SHARED_BY_DAMAGE = ("core.neighbours", "core.waves", "analysis.occupancy.blocks", "analysis.occupancy.cover")
_OF_DAMAGE = (*_SHARED_BY_DAMAGE, "analysis.dislocations", "analysis.point_defects")
_OF_ANY_CRYSTAL = ("analysis.lattice", "analysis.straightening.kernels", "analysis.occupancy", "analysis.phases")
_ONLY_ON_ROOT = ("analysis.dislocations.graph_kernels", "analysis.point_defects.candidates")


def is_compiled(extra: Extra | None = None) -> bool:
    """Return whether the cache holds the kernels of a set that every rank runs. The root compiles a few more."""
    if extra is None:
        return is_cached(*_OF_ANY_CRYSTAL, without=_SHARED_BY_DAMAGE + _OF_SURFACES)
    if not isinstance(extra, Structure):
        return is_cached("analysis.grains") if extra == "grains" else is_cached(*_OF_SURFACES)
    return is_cached(*_OF_DAMAGE, without=_ONLY_ON_ROOT + (() if extra.faults else ("analysis.dislocations.faults",)))


def samples_named(*extras: Extra) -> list[str]:
    """Return the names by which signatures.json lists these sets, or the first set if none is given."""
    return [extra if isinstance(extra, str) else extra.name for extra in extras] or ["any"]


def compile_on_cores(*extras: Extra) -> None:
    """Compile on several cores what the cache lacks of these sets, or of the first set if none is given."""
    if not all(map(is_compiled, extras or [None])):
        ahead.compile_on_cores(samples_named(*extras))


def warm_up(extra: Extra | None = None) -> None:
    """Compile the kernels of one set in this process, or load them from the cache."""
    if extra is None:
        boxes = tiny_crystals.undamaged()
        NO_BEND.nodes.cells_of(NO_BEND.straightened(np.zeros((1, 3))))  # for a bent crystal, or several ranks
    elif isinstance(extra, Structure):
        boxes = tiny_crystals.damaged(extra)
    elif extra == "surfaces":
        boxes = tiny_crystals.slab()
    else:
        boxes, one = tiny_crystals.bicrystal(), np.ones(3, np.int64)
        voxel_map = binning.VoxelMap.over(boxes[0].box, one, 0 * one, one)
        binning.indices_of(np.zeros((1, 3)), voxel_map)  # for several ranks
    for atoms in boxes:
        frame = Analysis().frame(atoms, Options(backend="numba"))
        with_erosion(frame, frame)
