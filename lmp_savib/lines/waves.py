"""The crystal as the kernels of the line stage see it: its reflections, and its lattice in units of NN."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from ..crystal.lattice import Lattice, cell_block
from ..crystal.structures import Rows, Structure
from . import thresholds
from .mesh import FINE, Mesh

TURN = 4096  # steps of phase. Waves and weights are whole numbers, so that the order of atoms leaves no trace
HEIGHT = 4096
WEIGHT = 4096
FACES = 14  # the most that a Wigner-Seitz cell can have
TAPS = 2  # points on each side that the blur takes in


class Crystal(NamedTuple):
    """Rows are vectors. Lengths are in NN."""

    steps: Rows  # of the mesh; tuples, which cost a kernel nothing to hand on
    to_points: Rows  # its inverse
    vectors: Rows  # primitive
    to_cells: Rows  # its inverse
    corner: tuple[float, float, float]  # the mesh's, from a lattice site
    basis: Rows  # two sites, which may be the same
    faces: Rows  # the lattice vectors that bound the Wigner-Seitz cell, repeated up to FACES
    to_phase: Rows  # from a place in FINE parts to its position in the lattice, in steps of phase
    first_phase: tuple[float, float, float]  # that of the mesh's corner
    blur: np.ndarray  # (3, TAPS + 1) float32 weights along each axis, from the middle out
    full: float  # the blurred weight of the crystal


class Waves(NamedTuple):
    indices: np.ndarray  # (G, 3) int
    shifts: np.ndarray  # (G,) int: the phase of a perfect crystal, in steps
    factors: np.ndarray  # (G,) its amplitude, over the sum of their squares
    triples: np.ndarray  # (T, 3) sets of reflections that fix a displacement, up to a lattice vector
    solutions: np.ndarray  # (T, 3, 3) from their phases to it, in cells
    table: np.ndarray  # (TURN, 2) int32 cosine and sine
    lanes: int  # numbers at a point: two for each wave, then padding, then the atoms' weight


def crystal_on(mesh: Mesh, lattice: Lattice) -> Crystal:
    steps, vectors = mesh.steps / lattice.spacing, lattice.vectors / lattice.spacing
    translations = cell_block(1) @ vectors
    lengths = np.linalg.norm(translations, axis=1)
    # A vector bounds the cell if only its own ends are nearest to its middle.
    rivals = np.linalg.norm(translations[:, None] / 2 - translations, axis=2) < lengths[:, None] / 2 + 1e-9
    variances = (thresholds.CORE_RADIUS / np.linalg.norm(steps, axis=1)) ** 2 - 1 / 6  # less that of the deposit
    blur = np.exp(-(np.arange(TAPS + 1) ** 2) / (2 * np.maximum(variances, 0.1)[:, None]))
    return Crystal(
        as_rows(steps),
        as_rows(np.linalg.inv(steps)),
        as_rows(vectors),
        as_rows(np.linalg.inv(vectors)),
        as_rows((mesh.box.origin - lattice.origin)[None] / lattice.spacing)[0],
        as_rows(np.resize(np.array(lattice.structure.basis) @ vectors, (2, 3))),
        as_rows(np.resize(translations[rivals.sum(axis=1) == 2], (FACES, 3))),
        as_rows(mesh.steps @ lattice.inverse * (TURN / FINE)),
        as_rows((mesh.box.origin - lattice.origin)[None] @ lattice.inverse * TURN)[0],
        (blur / (2 * blur.sum(axis=1) - 1)[:, None]).astype(np.float32),
        abs(float(np.linalg.det(mesh.steps))) / lattice.site_volume * HEIGHT * WEIGHT,
    )


def as_rows(array: np.ndarray) -> Rows:
    return tuple((x, y, z) for x, y, z in array.astype(float).tolist())


@cache
def waves_of(structure: Structure) -> Waves:
    indices = np.array(structure.reflections + structure.other_reflections, np.int64)
    perfect = np.exp(2j * np.pi * (np.array(structure.basis) @ indices.T)).mean(axis=0)
    triples = np.array(list(itertools.combinations(range(len(indices)), 3)))
    triples = triples[np.rint(abs(np.linalg.det(indices[triples]))) == 1]
    angles = 2 * np.pi * np.arange(TURN) / TURN
    return Waves(
        indices,
        np.rint(np.angle(perfect) / (2 * np.pi) * TURN).astype(np.int64),
        abs(perfect) / np.square(abs(perfect)).sum(),
        triples,
        np.rint(np.linalg.inv(indices[triples])),
        np.rint(HEIGHT * np.column_stack([np.cos(angles), np.sin(angles)])).astype(np.int32),
        -(-(2 * len(indices) + 1) // 8) * 8,
    )
