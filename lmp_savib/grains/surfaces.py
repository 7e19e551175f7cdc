"""Where a polycrystal meets the vacuum."""

import numpy as np

from .shapes import ATOMS, Sections
from .voxels import Voxels


def slab_surfaces(sections: Sections, voxels: Voxels) -> np.ndarray:
    """(2,) the heights between which the atoms would fill the box evenly. NaN unless it has just one open axis."""
    if voxels.box.periodic.count(False) != 1:
        return np.full(2, np.nan)
    axis = voxels.box.periodic.index(False)
    atoms = sections.slices[axis][..., ATOMS].sum(axis=0)
    is_full = atoms > atoms.max() / 2
    first, last = np.flatnonzero(is_full)[[0, -1]] + np.array([1, -1]) * (is_full.sum() > 2)
    full = atoms[first : last + 1].mean()
    heights = np.array([first - atoms[:first].sum() / full, last + 1 + atoms[last + 1 :].sum() / full])
    return heights * voxels.box.widths[axis] / voxels.bins[axis]
