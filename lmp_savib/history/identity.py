"""Whether two frames can be of one crystal."""

import numpy as np

from ..crystal.structures import STRUCTURES
from ..frame import Frame

# Heating and a few percent of strain stay within these.
SPACING_TOLERANCE = 0.03
EDGE_TOLERANCE = 0.15
ORIENTATION_TOLERANCE = 0.2  # in lattice vectors
SITES_TOLERANCE = 0.02  # a slab's surface moves a little


def crystal_difference(stored: Frame, new: Frame) -> str | None:
    """What tells the two crystals apart, in words, if anything does."""
    if stored.structure != new.structure:
        return f"it is {stored.structure} and this one is {new.structure}"
    spacings = [abs(np.linalg.det(f.lattice_vectors)) ** (1 / 3) if _known(f) else f.a for f in (stored, new)]
    if abs(spacings[1] / spacings[0] - 1) > SPACING_TOLERANCE:
        return f"it has a = {stored.a:.3f} Å and this one {new.a:.3f} Å"
    stored_sites, new_sites = _sites(stored), _sites(new)
    if abs(new_sites - stored_sites) > SITES_TOLERANCE * abs(stored_sites):
        return f"it has {stored_sites:,} sites and this one {new_sites:,}"
    edges = [abs(np.diag(frame.cell)) for frame in (stored, new)]  # a flip changes the tilts only
    if (abs(edges[1] - edges[0]) > EDGE_TOLERANCE * edges[0])[stored.periodic & new.periodic].any():
        return "its box is {} Å and this one {} Å".format(*(" x ".join(f"{x:.1f}" for x in edge) for edge in edges))
    if _known(stored) and _known(new):
        combination = new.lattice_vectors @ np.linalg.inv(stored.lattice_vectors)
        if abs(combination - np.rint(combination)).max() > ORIENTATION_TOLERANCE:
            return "it has another orientation than this one"
    return None


def _sites(frame: Frame) -> int:
    """In a periodic box those of the mean lattice, since ``lattice_sites`` grows as a network absorbs atoms."""
    if not (frame.periodic.all() and _known(frame)):
        return frame.lattice_sites
    cells = abs(np.linalg.det(frame.cell) / np.linalg.det(frame.lattice_vectors))
    return round(cells * len(STRUCTURES[frame.structure].basis))


def _known(frame: Frame) -> bool:
    return bool(np.isfinite(frame.lattice_vectors).all())
