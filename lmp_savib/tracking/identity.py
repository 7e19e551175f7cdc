"""Tests of whether two frames can be of one crystal, so that no job goes on in the run file of another by mistake."""

import numpy as np

from lmp_savib.core.orientations import scales_of
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.frame import Frame

from .thresholds import (
    BOX_EDGE_TOLERANCE,
    CRYSTAL_ORIENTATION_TOLERANCE,
    CRYSTAL_SPACING_TOLERANCE,
    SITE_COUNT_TOLERANCE,
)


def crystal_difference(stored: Frame, new: Frame) -> str | None:
    """Return a clause for a message that says how two crystals differ, or None if they may be the same.

    In that clause, "it" is the ``stored`` crystal and "this one" the ``new``.
    """
    if max(len(stored.grains), len(new.grains)) > 1:
        return _size_difference(stored, new, "atoms", stored.atoms, new.atoms) or _grain_difference(stored, new)
    if stored.structure != new.structure:
        return f"it is {stored.structure} and this one is {new.structure}"
    if abs(_spacing(new) / _spacing(stored) - 1) > CRYSTAL_SPACING_TOLERANCE:
        return f"it has a = {stored.a:.3f} Å and this one {new.a:.3f} Å"
    if difference := _size_difference(stored, new, "sites", _site_count(stored), _site_count(new)):
        return difference
    both_have_lattices = _has_lattice(stored) and _has_lattice(new)
    if both_have_lattices and not _are_same_lattice(stored.lattice_vectors, new.lattice_vectors):
        return "it has another orientation than this one"
    return None


def _size_difference(stored: Frame, new: Frame, what: str, stored_count: int, new_count: int) -> str | None:
    """Return how two crystals differ in their counts of ``what``, or in their periodic edges; or else None."""
    if abs(new_count - stored_count) > SITE_COUNT_TOLERANCE * abs(stored_count):
        return f"it has {stored_count:,} {what} and this one {new_count:,}"
    stored_edges, new_edges = (abs(np.diag(frame.cell)) for frame in (stored, new))  # a flip changes the tilts only
    has_changed = abs(new_edges - stored_edges) > BOX_EDGE_TOLERANCE * stored_edges
    if has_changed[stored.periodic & new.periodic].any():
        stored_text, new_text = (" x ".join(f"{edge:.1f}" for edge in edges) for edges in (stored_edges, new_edges))
        return f"its box is {stored_text} Å and this one {new_text} Å"
    return None


def _grain_difference(stored: Frame, new: Frame) -> str | None:
    """Return how two polycrystals differ in their lattices, or None.

    Grains grow and vanish, so it is enough that the largest grain of either frame is among those of the other.
    """
    for one, other in ((stored, new), (new, stored)):
        grains = other.grains[other.grains["structure"] == one.structure]
        stretches = scales_of(grains["lattice_vectors"]) - scales_of(one.lattice_vectors)
        is_as_dense = abs(stretches) <= CRYSTAL_SPACING_TOLERANCE
        if (_are_same_lattice(one.lattice_vectors, grains["lattice_vectors"]) & is_as_dense).any():
            return None
    return "its grains have other lattices than those of this one"


def _are_same_lattice(vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return whether each primitive cell of ``others`` (..., 3, 3) is made of whole lattice ``vectors`` (3, 3)."""
    combinations = others @ np.linalg.inv(vectors)
    return abs(combinations - np.rint(combinations)).max(axis=(-2, -1)) <= CRYSTAL_ORIENTATION_TOLERANCE


def _spacing(frame: Frame) -> float:
    """Return in Å the cube root of the primitive cell's volume, or the lattice parameter if that cell is unknown."""
    return abs(np.linalg.det(frame.lattice_vectors)) ** (1 / 3) if _has_lattice(frame) else frame.a


def _site_count(frame: Frame) -> int:
    """Return a frame's number of sites.

    In a periodic box those of the mean lattice are counted, since ``lattice_sites`` grows as a network absorbs atoms.
    """
    if not (frame.periodic.all() and _has_lattice(frame)):
        return frame.lattice_sites
    cells = abs(np.linalg.det(frame.cell) / np.linalg.det(frame.lattice_vectors))
    return round(cells * len(STRUCTURES[frame.structure].basis))


def _has_lattice(frame: Frame) -> bool:
    """Return whether a frame's lattice vectors are known."""
    return bool(np.isfinite(frame.lattice_vectors).all())
