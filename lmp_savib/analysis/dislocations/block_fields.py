"""Holds what is known at each site of a block, and the small helpers that the kernels on such a block share."""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import Block
from lmp_savib.analysis.occupancy.near import basis_of
from lmp_savib.core.compiling.kernels import inner
from lmp_savib.core.compiling.vectors import Vector, minus, row_of
from lmp_savib.core.ideal import Ideal
from lmp_savib.core.waves import Waves, displacement

from .site_flags import WEAK

MOST_NEARBY_ATOMS = 256  # room in a list of the atoms about one site
FAR_AWAY = (9.0, 0.0, 0.0)  # NN; a search for the shortest vector starts from this one
NO_AXIS = (0.0, 0.0, 0.0)  # of a MOVED row that is no dumbbell
_MOST_EXCESS = 127  # that the int8 of a MOVED row holds


class BlockFields(NamedTuple):
    """The fields of a block are the values that have been worked out for each of its sites."""

    block: Block
    sums: np.ndarray  # (sites, lanes) the averaged waves
    flags: np.ndarray  # (sites,) the bits of ``site_flags``
    planes: np.ndarray  # (sites,) the plane of the fault beside each site, or -1
    waves: Waves
    ideal: Ideal


@inner(forceinline=True, _nrt=False)
def moved_origin(site: int, fields: BlockFields, scratch: np.ndarray) -> Vector:
    """Return the vector, in NN, from a rigid site to the origin of the moving lattice as it lies at that site.

    ``scratch`` (2, waves) is overwritten.
    """
    u = displacement(fields.sums, site, fields.flags[site] & WEAK > 0, fields.waves, fields.ideal, scratch)
    return minus(u, row_of(fields.ideal.basis, basis_of(site, fields.block)))


@inner(_nrt=False)
def fill_moved_row(row: np.void, site: int, point: Vector, clearance: float, excess: int, axis: Vector) -> None:
    """Write one MOVED row, for a defect at a ``point`` that is given from a rigid ``site``."""
    row["site"], row["clearance"], row["excess"] = site, clearance, min(excess, _MOST_EXCESS)
    row["offset"][0], row["offset"][1], row["offset"][2] = point
    row["axis"][0], row["axis"][1], row["axis"][2] = axis
