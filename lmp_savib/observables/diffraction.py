"""The geometry of a microscope: a reflection g, a beam across it, and the foil that the box is to that beam."""

from collections.abc import Sequence

import numpy as np

from lmp_savib.core.structures import Structure
from lmp_savib.errors import OptionError

MOST_ASKEW = 5.0  # degrees from a right angle between g and the beam; the Bragg angle itself is under 1
MOST_TILT = 80.0  # degrees between the beam and a foil's normal, beyond which it is seen edge on
STRONG = {"bcc": ("{200}", "{110}"), "fcc": ("{200}", "{220}", "{111}"), "hcp": ("{11-20}", "{10-10}", "{0002}")}


def miller_indices(g: Sequence[int], structure: Structure) -> np.ndarray:
    """Return (3,) h, k and l of a reflection that the structure has. HCP also takes four indices."""
    if len(g) not in (3, structure.index_count) or (len(g) == 4 and g[0] + g[1] + g[2] != 0):
        rule = "three indices, or four whose first three add up to 0" if structure.index_count == 4 else "three indices"
        raise OptionError(f"g is {name_of_reflection(g)}, but {structure.name.upper()} takes {rule}.")
    indices = np.array([g[0], g[1], g[-1]], float)
    if structure_factor(indices, structure) < 1e-6:
        strong = " or ".join(family.strip("{}") for family in STRONG[structure.name])
        raise OptionError(
            f"{name_of_reflection(g)} is a forbidden reflection in {structure.name.upper()}. Take one such as {strong}."
        )
    return indices


def structure_factor(indices: np.ndarray, structure: Structure) -> float:
    """Return the strength of a reflection, which is 1 if all atoms scatter in phase."""
    turns = np.array(structure.primitive) @ indices
    if np.abs(turns - np.rint(turns)).max() > 1e-6:
        return 0.0
    return float(abs(np.exp(2j * np.pi * np.array(structure.basis) @ turns).mean()))


def g_vectors(indices: np.ndarray, structure: Structure, vectors: np.ndarray) -> np.ndarray:
    """Return (..., 3) a reflection in box axes and 1/Å, for lattices of these primitive ``vectors`` (..., 3, 3)."""
    return np.linalg.inv(vectors) @ (np.array(structure.primitive) @ indices)


def beam_across(g: np.ndarray, name: Sequence[int], beam: Sequence[float] | None) -> np.ndarray:
    """Return the unit vector of a beam that is across the vector ``g``. With none given, it is the nearest to z."""
    along = g / np.linalg.norm(g)
    wanted = np.array(beam, float) / np.linalg.norm(beam) if beam is not None else np.eye(3)[2]
    rest = wanted - along * (wanted @ along)
    nearest = rest if np.linalg.norm(rest) > 0.1 else np.cross(along, np.eye(3)[np.abs(along).argmin()])
    nearest = nearest / np.linalg.norm(nearest)
    if beam is not None and not is_across(along, wanted):
        raise OptionError(
            f"g = {name_of_reflection(name)} lies along {name_of_direction(along)} in the box, at "
            f"{np.degrees(np.arccos(min(abs(wanted @ along), 1))):.0f}° to the beam, but must be across it. "
            f"Take another g, or the beam {name_of_direction(nearest)}."
        )
    return nearest if beam is None else wanted


def is_across(g: np.ndarray, beam: np.ndarray) -> np.ndarray:
    """Return for vectors ``g`` (..., 3) whether each is at about a right angle to a unit ``beam``."""
    return np.abs(g @ beam) <= np.sin(np.radians(MOST_ASKEW)) * np.linalg.norm(g, axis=-1)


def foil_axes(cells: np.ndarray, periodic: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """Return for boxes (..., 3, 3) the vector that is the foil's thickness: an open one, or else nearest the beam."""
    normals = np.cross(np.roll(cells, -1, axis=-2), np.roll(cells, -2, axis=-2))
    facing = np.abs((normals * beams[..., None, :]).sum(axis=-1)) / np.linalg.norm(normals, axis=-1)
    return (facing + (~periodic & (facing > np.cos(np.radians(MOST_TILT))))).argmax(axis=-1)


def name_of_reflection(g: Sequence[int]) -> str:
    return ("" if max(map(abs, g)) < 10 else " ").join(map(str, g))


def name_of_direction(direction: np.ndarray) -> str:
    return " ".join(f"{part:g}" for part in direction.round(3) + 0.0)
