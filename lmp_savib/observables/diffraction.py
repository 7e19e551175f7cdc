"""This module holds the geometry of a microscope: a reflection g, a beam across it, and the box seen as a foil."""

from collections.abc import Sequence

import numpy as np

from lmp_savib.core.structures import Structure
from lmp_savib.errors import OptionError

from .thresholds import BEAM_ALONG_G, FORBIDDEN_REFLECTION_ROUNDING, MOST_BEAM_SKEW, MOST_FOIL_TILT

STRONG_REFLECTIONS = {
    "bcc": ("{200}", "{110}"),
    "fcc": ("{200}", "{220}", "{111}"),
    "hcp": ("{11-20}", "{10-10}", "{0002}"),
}


def miller_indices(g: Sequence[int], structure: Structure) -> np.ndarray:
    """Return (3,) the h, k and l of a reflection, or raise an error if it is forbidden. HCP also takes four indices."""
    if len(g) not in (3, structure.index_count) or (len(g) == 4 and g[0] + g[1] + g[2] != 0):
        rule = "three indices, or four whose first three add up to 0" if structure.index_count == 4 else "three indices"
        raise OptionError(f"g is {name_of_reflection(g)}, but {structure.name.upper()} takes {rule}.")
    indices = np.array([g[0], g[1], g[-1]], float)
    if structure_factor(indices, structure) < FORBIDDEN_REFLECTION_ROUNDING:
        strong = " or ".join(family.strip("{}") for family in STRONG_REFLECTIONS[structure.name])
        raise OptionError(
            f"{name_of_reflection(g)} is a forbidden reflection in {structure.name.upper()}. Take one such as {strong}."
        )
    return indices


def structure_factor(indices: np.ndarray, structure: Structure) -> float:
    """Return the strength of a reflection, which is 1 if all atoms scatter in phase."""
    turns = np.array(structure.primitive) @ indices
    if np.abs(turns - np.rint(turns)).max() > FORBIDDEN_REFLECTION_ROUNDING:
        return 0.0
    return float(abs(np.exp(2j * np.pi * np.array(structure.basis) @ turns).mean()))


def g_vectors(indices: np.ndarray, structure: Structure, vectors: np.ndarray) -> np.ndarray:
    """Return (..., 3) a reflection's vector in box axes and 1/Å, for lattices of primitive ``vectors`` (..., 3, 3)."""
    return np.linalg.inv(vectors) @ (np.array(structure.primitive) @ indices)


def beam_across(g: np.ndarray, name: Sequence[int], beam: Sequence[float] | None) -> np.ndarray:
    """Return (3,) the unit vector of a beam at a right angle to the vector ``g``.

    A given ``beam`` is only checked, and the error calls g by the Miller indices ``name``. With none given, the beam is
    the one nearest to z.
    """
    along = g / np.linalg.norm(g)
    wanted = np.array(beam, float) / np.linalg.norm(beam) if beam is not None else np.eye(3)[2]
    rest = wanted - along * (wanted @ along)
    nearest = rest if np.linalg.norm(rest) > BEAM_ALONG_G else np.cross(along, np.eye(3)[np.abs(along).argmin()])
    nearest = nearest / np.linalg.norm(nearest)
    if beam is not None and not is_across(along, wanted):
        raise OptionError(
            f"g = {name_of_reflection(name)} lies along {direction_as_text(along)} in the box, at "
            f"{np.degrees(np.arccos(min(abs(wanted @ along), 1))):.0f}° to the beam, but must be across it. "
            f"Take another g, or the beam {direction_as_text(nearest)}."
        )
    return nearest if beam is None else wanted


def is_across(g: np.ndarray, beam: np.ndarray) -> np.ndarray:
    """Return for vectors ``g`` (..., 3) whether each is at about a right angle to a unit ``beam``."""
    return np.abs(g @ beam) <= np.sin(np.radians(MOST_BEAM_SKEW)) * np.linalg.norm(g, axis=-1)


def foil_axes(cells: np.ndarray, periodic: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """Return for boxes ``cells`` (..., 3, 3) which box vector, from 0 to 2, runs through the foil's thickness.

    It is an open one, unless the beam sees that surface edge on. Otherwise it is the one whose faces the beam meets
    most squarely. ``periodic`` and the unit ``beams`` are (..., 3).
    """
    normals = np.cross(np.roll(cells, -1, axis=-2), np.roll(cells, -2, axis=-2))
    facing = np.abs((normals * beams[..., None, :]).sum(axis=-1)) / np.linalg.norm(normals, axis=-1)
    is_seen_surface = ~periodic & (facing > np.cos(np.radians(MOST_FOIL_TILT)))
    return (facing + is_seen_surface).argmax(axis=-1)  # adding 1 puts a surface before any cosine


def name_of_reflection(g: Sequence[int]) -> str:
    """Return Miller indices as text, such as ``1-10``. Spaces part them if any has two digits."""
    are_single_digits = all(len(str(abs(index))) == 1 for index in g)
    return ("" if are_single_digits else " ").join(map(str, g))


def direction_as_text(direction: np.ndarray) -> str:
    """Return a unit vector as text, such as ``0 0.707 -0.707``."""
    return " ".join(f"{part:g}" for part in direction.round(3) + 0.0)  # adding 0 turns -0 into 0
