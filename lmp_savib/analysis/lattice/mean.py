"""This module averages the local lattices, after it has checked that they are those of one crystal.

A bent crystal passes through every orientation between its extremes, whereas the orientation jumps between grains.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.ideal import ideal_vectors
from lmp_savib.core.lattice import Lattice, unit
from lmp_savib.core.orientations import AXIS_PREFERENCE, nearest_rotations, rotations_of, symmetries_of, traces_with
from lmp_savib.core.structures import Structure
from lmp_savib.core.thresholds import GRAIN_ANGLE, LINK_ANGLE
from lmp_savib.errors import NoCrystalError, NoSingleLatticeError

from .environments import SPREAD, Environments
from .local import LocalLattices, local_lattices
from .thresholds import (
    CLEAN_SCATTER,
    LAST_LATTICE_WEIGHT,
    OTHER_GRAINS,
    SCATTER_FLOOR,
    STEEP_QUANTILE,
    TRIED_ORIENTATIONS,
)


@dataclass(frozen=True, eq=False)
class MeanLattice:
    """A mean lattice is the average of the local ones. It has no origin yet, and need not fit the periodic box."""

    structure: Structure
    vectors: np.ndarray  # (3, 3) Å: the mean stretch under the mean rotation
    reciprocal: np.ndarray  # (3, 3) 1/Å: the mean of the vectors' inverses, which counts the planes along a line
    error: np.ndarray  # (3,) the standard error of a distance along each box vector, over that distance
    spacing: float  # NN, Å
    scatter: float  # rms offset of the atoms from their local sites, Å
    crystal_share: float  # the share of the environments that are crystal
    steepness: float  # the slope of the displacement from this lattice, which a tenth of the environments exceed


def mean_lattice(found: LocalLattices, box: Box, previous: Lattice | None) -> MeanLattice:
    """Average the local lattices, but for those of the smaller twin. Raise if they belong to several grains.

    Symmetry allows several ways to index the result. It gets the one nearest to ``previous``, or else to the box's
    axes.
    """
    structure, ideal = found.structure, ideal_vectors(found.structure)
    deformations = np.linalg.inv(ideal) @ found.vectors
    rotations = nearest_rotations(deformations)
    wanted = AXIS_PREFERENCE if previous is None else rotations_of(previous.vectors, structure)
    reference = _commonest(rotations, structure, None if previous is None else wanted)
    turns, is_twin = _turns_towards(reference, rotations, structure)
    deformations, rotations = turns @ deformations, turns @ rotations
    _refuse_grains(rotations[_is_clean(found.scatter, found)])
    belongs = ~is_twin & (rotations.reshape(-1, 9) @ reference.ravel() > _trace(2 * GRAIN_ANGLE))
    deformations, rotations = deformations[belongs], rotations[belongs]

    rotation = nearest_rotations(rotations.sum(axis=0))
    stretch = (deformations @ rotations.transpose(0, 2, 1)).mean(axis=0)
    symmetries = symmetries_of(structure)
    indexed = ideal @ symmetries[np.argmax((symmetries @ rotation).reshape(-1, 9) @ wanted.ravel())]
    vectors, reciprocals = indexed @ stretch @ rotation, np.linalg.inv(indexed @ deformations)
    error = _error_of_mean(unit(box.cell) @ reciprocals @ vectors, found.points[belongs])
    spacing = Lattice(structure, vectors, box.origin, box).spacing
    scatter = float(np.median(found.scatter)) * spacing
    slopes = np.linalg.norm(reciprocals @ vectors - np.eye(3), axis=2).max(axis=1)
    steepness = float(np.quantile(slopes, STEEP_QUANTILE))
    return MeanLattice(
        structure, vectors, reciprocals.mean(axis=0), error, spacing, scatter, found.crystal_share, steepness
    )


def _error_of_mean(vectors: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return (3,) by how much the mean of ``vectors`` (P, 3, 3) may be off. ``points`` are their rows of ``SPREAD``.

    Each wave in the box is one frequency along those rows, and only some very short ones alias onto the mean. So the
    mean is as noisy as a typical frequency, however large a smooth bend makes the variance.
    """
    series = np.zeros((len(SPREAD), 3, 3))
    series[points] = vectors - vectors.mean(axis=0)
    power = np.square(np.abs(np.fft.rfft(series, axis=0))).sum(axis=2)
    return np.sqrt(np.median(power, axis=0)) / len(points)


def _is_clean(scatter: np.ndarray, found: LocalLattices) -> np.ndarray:
    """Return which environments scatter so little that they cannot straddle a boundary."""
    return scatter <= CLEAN_SCATTER * np.median(found.scatter) + SCATTER_FLOOR


def _refuse_grains(rotations: np.ndarray) -> None:
    """Raise if many of ``rotations`` (P, 3, 3) lie in groups at high angles to the largest group."""
    flat = rotations.reshape(-1, 9)
    traces = flat @ flat.T
    if traces.min() > _trace(GRAIN_ANGLE):
        return
    joined = traces > _trace(LINK_ANGLE)
    for _ in range(len(flat).bit_length()):  # each squaring doubles the length of the chains of links
        joined = joined.astype(np.float32) @ joined.astype(np.float32) > 0
    largest = joined.sum(axis=1).argmax()
    means = nearest_rotations((joined @ flat).reshape(-1, 3, 3)).reshape(-1, 9)  # of each rotation's group
    angles = np.degrees(np.arccos(np.clip((means @ means[largest] - 1) / 2, -1, 1)))
    # The far end of a bend may be a group of its own, but it is then near the rest.
    is_near = joined @ (traces[joined[largest]].max(axis=0) > _trace(2 * LINK_ANGLE))
    in_other_grains = (angles > GRAIN_ANGLE) & ~is_near
    if in_other_grains.mean() > OTHER_GRAINS:
        raise _grains_too_fine(f"turned by {angles[in_other_grains].min():.0f}°")


def why_no_crystal(environments: Environments, name: str | None) -> NoCrystalError:
    """Return the error that tells the user why no lattice fits. ``name`` is the structure that they gave, if any."""
    found = local_lattices(environments, None)
    if found and name and name != found.structure.name:
        return NoCrystalError(
            f"structure is {name!r}, but the atoms form a {found.structure.name} crystal. "
            "Correct the option, or leave it out."
        )
    if found:
        return _grains_too_fine(found.structure.name)
    return NoCrystalError(
        "The box holds no crystal: the atoms are not BCC, FCC or HCP. They may be molten, amorphous or too few. "
        "If some atom types are not on the lattice, name the others in lattice_types."
    )


def _grains_too_fine(parts: str) -> NoSingleLatticeError:
    """Return the error for a box that has crystal but no one lattice. Users see it if no grains are found."""
    return NoSingleLatticeError(
        f"The box holds no crystal that can be analysed: parts of it are {parts}, but no one lattice fits it, and it "
        "has no two grains that are large enough. It may be mostly molten, or stacked at random. "
        "Let it solidify, or build grains that are at least 30 Å wide."
    )


def _commonest(rotations: np.ndarray, structure: Structure, last: np.ndarray | None) -> np.ndarray:
    """Return the orientation (3, 3) that most ``rotations`` (P, 3, 3) are near. The ``last`` frame's is favoured."""
    tried = rotations[:: -(-len(rotations) // TRIED_ORIENTATIONS)]
    weights = np.ones(len(tried))
    if last is not None:
        tried, weights = np.vstack([last[None], tried]), np.append(LAST_LATTICE_WEIGHT, weights)
    symmetries = symmetries_of(structure).reshape(-1, 9)
    traces = symmetries @ (tried[:, None] @ rotations.transpose(0, 2, 1)).reshape(-1, 9).T
    is_near = traces.max(axis=0).reshape(len(tried), -1) > _trace(GRAIN_ANGLE)
    return tried[np.argmax(weights * is_near.sum(axis=1))]


def _turns_towards(reference: np.ndarray, rotations: np.ndarray, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Return the turn (P, 3, 3) that brings each rotation nearest to the reference, and whether it is a twin's."""
    turns = _symmetries_and_twins(structure)
    best = traces_with(turns, reference, rotations).argmax(axis=1)
    return turns[best], best >= len(structure.symmetries)


@cache
def _symmetries_and_twins(structure: Structure) -> np.ndarray:
    """Return rotations (T, 3, 3): the structure's symmetries, and then those of its twins on fault planes."""
    axes = structure.conventional(1, 1)
    symmetries = symmetries_of(structure)
    normals = [unit(np.linalg.solve(axes, each)) for plane, _ in structure.faults for each in structure.variants(plane)]
    half_turns = [2 * np.outer(normal, normal) - np.eye(3) for normal in normals]
    twins = [symmetries @ turn for turn in half_turns if np.abs(symmetries - turn).max(axis=(1, 2)).min() > 1e-6]
    return np.concatenate([symmetries, *twins])


def _trace(degrees: float) -> float:
    """Return the trace of a rotation by this angle. It falls as the angle grows."""
    return 1 + 2 * float(np.cos(np.radians(degrees)))
