"""Tells a polycrystal from a melt, so that a box without one lattice is refused for the right reason."""

import numpy as np

from ..errors import NoCrystalError
from .box import Box
from .lattice import Lattice, unit
from .probes import scattered_rows
from .recognise import NEIGHBOURS, neighbour_vectors, recognise
from .reflections import FAIR_ORDER, GOOD_ORDER, reflected

GRAIN_ANGLE = 15.0  # degrees, where high-angle boundaries begin; between two loops the lattice turns by up to 7
MISFIT_SHARE = 0.02  # of the atoms off the lattice, above which another grain is looked for
SUSPECTS, SURROUNDINGS = 48, 24  # misfit atoms that are tried, and sampled atoms about each
CENTRES = 12  # of a block, whose neighbour vectors are pooled


def deepest_misfit(lattice: Lattice, sample: np.ndarray) -> np.ndarray | None:
    """An atom in the midst of atoms that are off the lattice, if the sample has many."""
    misfit = _off_lattice(lattice, sample)
    if np.count_nonzero(misfit) <= max(MISFIT_SHARE * len(sample), SUSPECTS):
        return None
    suspects = sample[misfit][scattered_rows(int(misfit.sum()), SUSPECTS)]
    distances = np.square(lattice.box.shortest((sample - suspects[:, None]).reshape(-1, 3))) @ np.ones(3)
    nearest = np.argpartition(distances.reshape(SUSPECTS, -1), SURROUNDINGS, axis=1)[:, :SURROUNDINGS]
    return suspects[misfit[nearest].sum(axis=1).argmax()]


def refuse_other_grains(lattice: Lattice, blocks: list[np.ndarray]) -> None:
    for block in blocks:
        if len(block) <= NEIGHBOURS or _order(lattice, block) > FAIR_ORDER:
            continue
        grain = _grain(block, lattice.structure.name)
        if grain is not None and (angle := _misorientation(lattice, grain)) > GRAIN_ANGLE:
            raise NoCrystalError(
                f"The box holds a polycrystal: two {lattice.structure.name} grains differ by {angle:.0f}°. "
                "Defects are counted against one lattice, so analyse a single crystal."
            )


def faulted_grains(blocks: list[np.ndarray], name: str | None) -> list[Lattice]:
    """The crystals that fill whole blocks, if they can have faults and differ by no more than those."""
    grains = [grain for block in blocks if len(block) > NEIGHBOURS and (grain := _grain(block, name))]
    kinds = [grain.structure for grain in grains]
    grains = [grain for grain in grains if grain.structure is max(kinds, key=kinds.count) and grain.structure.faults]
    alike = 4 * len(grains) > len(blocks) and all(_misorientation(grains[0], each) <= GRAIN_ANGLE for each in grains)
    return grains if alike else []


def is_bent_from(lattice: Lattice, blocks: list[np.ndarray]) -> bool:
    """Whether most blocks are crystal, and none is turned from the lattice by a high angle."""
    blocks = [block for block in blocks if len(block) > NEIGHBOURS]
    grains = [grain for block in blocks if (grain := _grain(block, lattice.structure.name))]
    return 2 * len(grains) > len(blocks) and all(_misorientation(lattice, grain) <= GRAIN_ANGLE for grain in grains)


def _misorientation(one: Lattice, other: Lattice) -> float:
    """A coherent twin on a fault plane is the same crystal, stacked the other way."""
    normals = [normal for plane, _ in one.structure.faults for normal in other.normals(plane)]
    cells = np.array([other.conventional, *(other.conventional @ (2 * np.outer(n, n) - np.eye(3)) for n in normals)])
    turns = np.linalg.inv(unit(one.conventional)) @ unit(one.structure.symmetries[:, None] @ cells).reshape(-1, 3, 3)
    left, _, right = np.linalg.svd(turns[np.trace(turns, axis1=1, axis2=2).argmax()])
    return float(np.degrees(np.arccos(min(1.0, (np.trace(left @ right) - 1) / 2))))


def why_no_crystal(blocks: list[np.ndarray], name: str | None) -> str:
    found = sorted({grain.structure.name for block in blocks if (grain := _grain(block, None))})
    if found and name and name not in found:
        return f"structure is {name!r}, but the atoms form a {found[0]} crystal. Correct the option, or leave it out."
    if found:
        return (
            f"The box holds no single crystal: parts of it are {' and '.join(found)}, but no one lattice fits them "
            "all, as in a polycrystal, a mostly molten box or a box that is not a whole number of cells. "
            "Defects are counted against one lattice, so analyse a single crystal."
        )
    return (
        "The box holds no crystal: the atoms are not BCC, FCC or HCP. They may be molten, amorphous or too few. "
        "If some atom types are not on the lattice, name the others in lattice_types."
    )


def _off_lattice(lattice: Lattice, positions: np.ndarray) -> np.ndarray:
    """Which atoms are over a quarter of a period out of step in some reflection, whichever site they are taken for."""
    reflections = np.array(lattice.structure.reflections).T
    turns = (positions - lattice.origin) @ lattice.inverse @ reflections
    turns = turns - (np.array(lattice.structure.basis) @ reflections)[:, None]
    return np.any(np.abs(turns - np.rint(turns)) > 0.25, axis=2).all(axis=0)


def _order(lattice: Lattice, block: np.ndarray) -> float:
    return float(np.abs(reflected(lattice, block).mean(axis=1)).min())


def _grain(block: np.ndarray, name: str | None) -> Lattice | None:
    """The crystal that fills one block, if one does."""
    for structure, rough in recognise(neighbour_vectors(block, CENTRES), name):
        grain = Lattice(structure, rough, np.zeros(3), Box(np.eye(3)))
        core = block[np.argsort(np.linalg.norm(block, axis=1))[: len(block) // 3]]
        return grain if _order(grain, core) > GOOD_ORDER else None
    return None
