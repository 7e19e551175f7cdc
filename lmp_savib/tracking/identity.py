"""Whether two frames can be of one crystal."""

import numpy as np

from lmp_savib.core.orientations import scales_of
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.frame import Frame

# Heating and a few percent of strain stay within these.
SPACING_TOLERANCE = 0.03
EDGE_TOLERANCE = 0.15
ORIENTATION_TOLERANCE = 0.2  # in lattice vectors
SITES_TOLERANCE = 0.02  # a slab's surface moves a little


def crystal_difference(stored: Frame, new: Frame) -> str | None:
    """What tells the two crystals apart, in words, if anything does."""
    if max(len(stored.grains), len(new.grains)) > 1:
        return _size_difference(stored, new, "atoms", stored.atoms, new.atoms) or _grain_difference(stored, new)
    if stored.structure != new.structure:
        return f"it is {stored.structure} and this one is {new.structure}"
    spacings = [abs(np.linalg.det(f.lattice_vectors)) ** (1 / 3) if _known(f) else f.a for f in (stored, new)]
    if abs(spacings[1] / spacings[0] - 1) > SPACING_TOLERANCE:
        return f"it has a = {stored.a:.3f} Å and this one {new.a:.3f} Å"
    if difference := _size_difference(stored, new, "sites", _sites(stored), _sites(new)):
        return difference
    if _known(stored) and _known(new) and not _are_alike(stored.lattice_vectors, new.lattice_vectors):
        return "it has another orientation than this one"
    return None


def _size_difference(stored: Frame, new: Frame, what: str, stored_count: int, new_count: int) -> str | None:
    if abs(new_count - stored_count) > SITES_TOLERANCE * abs(stored_count):
        return f"it has {stored_count:,} {what} and this one {new_count:,}"
    edges = [abs(np.diag(frame.cell)) for frame in (stored, new)]  # a flip changes the tilts only
    if (abs(edges[1] - edges[0]) > EDGE_TOLERANCE * edges[0])[stored.periodic & new.periodic].any():
        return "its box is {} Å and this one {} Å".format(*(" x ".join(f"{x:.1f}" for x in edge) for edge in edges))
    return None


def _grain_difference(stored: Frame, new: Frame) -> str | None:
    """Grains grow and vanish, but the largest of one frame is among those of the other."""
    for one, other in ((stored, new), (new, stored)):
        grains = other.grains[other.grains["structure"] == one.structure]
        is_as_dense = abs(scales_of(grains["lattice_vectors"]) - scales_of(one.lattice_vectors)) <= SPACING_TOLERANCE
        if (_are_alike(one.lattice_vectors, grains["lattice_vectors"]) & is_as_dense).any():
            return None
    return "its grains have other lattices than those of this one"


def _are_alike(vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether primitive cells (..., 3, 3) are made of whole ``vectors``."""
    combinations = others @ np.linalg.inv(vectors)
    return abs(combinations - np.rint(combinations)).max(axis=(-2, -1)) <= ORIENTATION_TOLERANCE


def _sites(frame: Frame) -> int:
    """In a periodic box those of the mean lattice, since ``lattice_sites`` grows as a network absorbs atoms."""
    if not (frame.periodic.all() and _known(frame)):
        return frame.lattice_sites
    cells = abs(np.linalg.det(frame.cell) / np.linalg.det(frame.lattice_vectors))
    return round(cells * len(STRUCTURES[frame.structure].basis))


def _known(frame: Frame) -> bool:
    return bool(np.isfinite(frame.lattice_vectors).all())
