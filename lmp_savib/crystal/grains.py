"""The mean of the local lattices, if they are those of one crystal.

A bent crystal passes through every orientation between its extremes. Between two grains the orientation jumps.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..errors import NoCrystalError
from .lattice import Lattice, unit
from .local import LocalLattices, ideal_vectors, local_lattices
from .probes import scattered_rows
from .structures import Structure

GRAIN_ANGLE = 15.0  # degrees, where high-angle boundaries begin
LINK_ANGLE = 5.0  # degrees; heat turns a probe by about one, and a bent crystal leaves no wider gap between its probes
CLEAN = 1.25  # times the usual scatter, plus 0.01 NN. A probe with more may straddle a boundary
MISFIT_SHARE = 0.02  # of the atoms off the lattice, above which a small grain is looked for
SUSPECTS, SURROUNDINGS = 48, 24  # misfit atoms that are tried, and sampled atoms about each
DEEPEST = 8  # of the suspects, which are probed
LOYALTY = 2.0  # times as many probes as the last frame's lattice, which its twin needs to take its place


@dataclass(frozen=True, eq=False)
class MeanLattice:
    structure: Structure
    vectors: np.ndarray  # (3, 3) Å: the mean stretch under the mean rotation
    reciprocal: np.ndarray  # (3, 3) 1/Å: the mean of the vectors' inverses, which counts the planes along a line
    error: np.ndarray  # (3,) the standard error of a distance along each box vector, over that distance
    scatter: float  # rms offset of the atoms from their local sites, NN
    molten_share: float


def mean_lattice(found: LocalLattices, cell: np.ndarray, previous: Lattice | None) -> MeanLattice:
    """Of the larger twin, and indexed like ``previous`` if that is near. ``cell`` (3, 3) holds the box vectors."""
    structure, ideal = found.structure, ideal_vectors(found.structure)
    deformations = np.linalg.inv(ideal) @ found.vectors
    rotations = _rotations(deformations)
    reference = _commonest(rotations, structure, previous)
    for _ in range(2):  # the first reference may lie at one end of a bend
        turns, is_twin = _turns_towards(reference, rotations, structure)
        reference = _rotations((turns @ rotations)[~is_twin].sum(axis=0))
    deformations, rotations = (turns @ deformations)[~is_twin], (turns @ rotations)[~is_twin]
    stretch = (deformations @ rotations.transpose(0, 2, 1)).mean(axis=0)
    vectors, reciprocals = ideal @ stretch @ reference, np.linalg.inv(ideal @ deformations)
    variance = (unit(cell) @ reciprocals @ vectors).var(axis=0).sum(axis=1)
    scatter = float(np.median(found.scatter))
    error = np.sqrt(variance / len(reciprocals))
    return MeanLattice(structure, vectors, reciprocals.mean(axis=0), error, scatter, found.molten_share)


def refuse_grains(found: LocalLattices, *more: LocalLattices) -> None:
    """Raises if the probes fall into groups whose orientations differ by a high angle. Twins are one group."""
    structure = found.structure
    vectors = np.concatenate([each.vectors for each in (found, *more)])
    is_clean = np.concatenate([each.scatter for each in (found, *more)]) <= CLEAN * np.median(found.scatter) + 0.01
    rotations = _rotations(np.linalg.inv(ideal_vectors(structure)) @ vectors[is_clean])
    rotations = _turns_towards(_commonest(rotations, structure, None), rotations, structure)[0] @ rotations
    flat = rotations.reshape(-1, 9)
    joined = flat @ flat.T > _trace(LINK_ANGLE)
    for _ in range(len(flat).bit_length()):
        joined = joined.astype(np.float32) @ joined > 0
    groups = joined[np.unique(joined.argmax(axis=1))]
    means = _rotations((groups @ flat).reshape(-1, 3, 3)).reshape(-1, 9)
    # The far end of a bend may hold just a stray probe, but one that is near the others.
    largest = groups.sum(axis=1).argmax()
    is_apart = (flat[groups[largest]] @ means.T).max(axis=0) < _trace(GRAIN_ANGLE - LINK_ANGLE / 2)
    angles = np.degrees(np.arccos(np.clip((means @ means[largest] - 1) / 2, -1, 1))) * is_apart
    if angles.max() > GRAIN_ANGLE:
        raise NoCrystalError(
            f"The box holds a polycrystal: two {structure.name} grains differ by {angles.max():.0f}°. "
            "Defects are counted against one lattice, so analyse a single crystal."
        )


def deepest_misfits(lattice: Lattice, sample: np.ndarray) -> np.ndarray:
    """(N, 3) atoms in the midst of atoms that are off the lattice, if the sample has many."""
    misfit = _off_lattice(lattice, sample)
    if np.count_nonzero(misfit) <= max(MISFIT_SHARE * len(sample), SUSPECTS):
        return sample[:0]
    suspects = sample[misfit][scattered_rows(int(misfit.sum()), SUSPECTS)]
    distances = np.square(lattice.box.shortest((sample - suspects[:, None]).reshape(-1, 3))) @ np.ones(3)
    nearest = np.argpartition(distances.reshape(SUSPECTS, -1), SURROUNDINGS, axis=1)[:, :SURROUNDINGS]
    return suspects[np.argsort(-misfit[nearest].sum(axis=1), kind="stable")[:DEEPEST]]


def why_no_crystal(probes: np.ndarray, name: str | None) -> str:
    found = local_lattices(probes, None)
    if found and name and name != found.structure.name:
        return (
            f"structure is {name!r}, but the atoms form a {found.structure.name} crystal. "
            "Correct the option, or leave it out."
        )
    if found:
        return (
            f"The box holds no single crystal: parts of it are {found.structure.name}, but no one lattice fits it, as "
            "in a polycrystal, a mostly molten box or layers that are stacked at random. "
            "Defects are counted against one lattice, so analyse a single crystal."
        )
    return (
        "The box holds no crystal: the atoms are not BCC, FCC or HCP. They may be molten, amorphous or too few. "
        "If some atom types are not on the lattice, name the others in lattice_types."
    )


def _commonest(rotations: np.ndarray, structure: Structure, previous: Lattice | None) -> np.ndarray:
    """(3, 3) an orientation that most of ``rotations`` (P, 3, 3) are near, twins aside."""
    tried = rotations[:: -(-len(rotations) // 12)]
    weights = np.ones(len(tried))
    if previous is not None and previous.structure is structure:
        tried = np.vstack([_rotations(np.linalg.inv(ideal_vectors(structure)) @ previous.vectors)[None], tried])
        weights = np.append(LOYALTY, weights)
    symmetries = _turns(structure)[: len(structure.symmetries)].reshape(-1, 9)
    traces = symmetries @ (tried[:, None] @ rotations.transpose(0, 2, 1)).reshape(-1, 9).T
    is_near = traces.max(axis=0).reshape(len(tried), -1) > _trace(GRAIN_ANGLE)
    return tried[np.argmax(weights * is_near.sum(axis=1))]


def _turns_towards(reference: np.ndarray, rotations: np.ndarray, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """For each rotation, the turn (P, 3, 3) that brings it nearest to the reference, and whether that is a twin's."""
    turns = _turns(structure)
    best = ((reference @ rotations.transpose(0, 2, 1)).reshape(-1, 9) @ turns.reshape(-1, 9).T).argmax(axis=1)
    return turns[best], best >= len(structure.symmetries)


@cache
def _turns(structure: Structure) -> np.ndarray:
    """(T, 3, 3) in the crystal's own axes: its symmetries, and then those of its coherent twins on fault planes."""
    axes = structure.conventional(1, 1)
    symmetries = np.linalg.inv(axes) @ structure.symmetries @ axes
    normals = [unit(np.linalg.solve(axes, each)) for plane, _ in structure.faults for each in structure.variants(plane)]
    half_turns = [2 * np.outer(normal, normal) - np.eye(3) for normal in normals]
    twins = [symmetries @ turn for turn in half_turns if np.abs(symmetries - turn).max(axis=(1, 2)).min() > 1e-6]
    return np.concatenate([symmetries, *twins])


def _rotations(deformations: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(deformations)
    return left @ right


def _trace(degrees: float) -> float:
    """Of a rotation by this angle."""
    return 1 + 2 * float(np.cos(np.radians(degrees)))


def _off_lattice(lattice: Lattice, positions: np.ndarray) -> np.ndarray:
    """Which atoms are over a quarter of a period out of step in some reflection, whichever site they are taken for."""
    reflections = np.array(lattice.structure.reflections).T
    turns = (positions - lattice.origin) @ lattice.inverse @ reflections
    turns = turns - (np.array(lattice.structure.basis) @ reflections)[:, None]
    return np.any(np.abs(turns - np.rint(turns)) > 0.25, axis=2).all(axis=0)
