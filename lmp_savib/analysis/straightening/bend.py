"""Measure how a crystal is bent, and move points between it and the straight crystal.

The atoms' waves are summed on a coarse grid of nodes. Their phases give the displacement there, which is unwrapped
and smoothed. That is repeated with the straightened atoms, until little is left.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.lattice.samples import drawn_atoms, reference_point
from lmp_savib.analysis.lattice.thresholds import SAMPLE_ATOMS
from lmp_savib.core.box import Atoms
from lmp_savib.core.ideal import to_ideal
from lmp_savib.core.lattice import Lattice, vectors_for_planes
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.waves import HEIGHT, WEIGHT, waves_of

from . import thresholds
from .inverse import deformations_at, undone
from .kernels import WHOLE_ATOM, less
from .nodes import Nodes
from .smooth import smoothed
from .sums import summed_on_nodes
from .unwrap import displacements, lacking_cells, shortest, unwrapped

CHUNK = 16384  # atoms that are straightened at a time


@dataclass(frozen=True, eq=False)
class Bend:
    """The long waves of a crystal's displacement. A point x of the crystal lies at x - u(x) in the straight one."""

    nodes: Nodes
    u: np.ndarray  # (X, Y, Z, 3) Å

    @cached_property
    def table(self) -> np.ndarray:
        return self.nodes.padded(self.u)

    def straightened(self, points: np.ndarray) -> np.ndarray:
        """Return where points (N, 3) of the real crystal lie in the straight one."""
        moved = np.empty((len(points), 3))  # numpy asks for large pages, and a kernel would not
        less(_flat(points), self.nodes.layout, self.table, moved)
        return moved

    def real(self, points: np.ndarray) -> np.ndarray:
        """Return where points (N, 3) of the straight crystal lie in the real one."""
        return undone(_flat(points), self.nodes.layout, self.table)

    def deformations(self, points: np.ndarray) -> np.ndarray:
        """Return (N, 3, 3) matrices F about real points, so that a straight vector v is ``v @ F`` there."""
        return deformations_at(_flat(points), self.nodes.layout, self.table)


NO_BEND = Bend(Nodes(np.zeros(3), np.eye(3), (1, 1, 1), (True, True, True)), np.zeros((1, 1, 1, 3)))


def _flat(points: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(points, float).ravel()


class _Reading(NamedTuple):
    """What the atoms about each node say, once a bend has been taken out of them. Lengths are in NN."""

    guess: np.ndarray  # (X, Y, Z, 3) that bend
    misfit: np.ndarray  # (X, Y, Z, 3) the displacement that is left, up to a lattice vector
    weights: np.ndarray  # (X, Y, Z)


class _Fit(NamedTuple):
    u: np.ndarray  # (X, Y, Z, 3) Å, about its mean
    mean: np.ndarray  # (3,) Å
    change: float  # NN, the largest from the bend that was taken out


class Cores(NamedTuple):
    """The atoms that lie as far from the sites of the rigid lattice as those in the core of a defect do."""

    atoms: int
    furthest: np.ndarray  # (3,) Å: where the furthest of them is


def find_bend(
    atoms: Atoms, lattice: Lattice, lattice_types: tuple[int, ...] | None, cores: Cores | None, ranks: Ranks
) -> tuple[Lattice, Bend | None]:
    """Collective. Return the lattice and its bend, which is None if taking it out would change nothing.

    A lattice that is not in step has no ``cores``. A bend can hide how many planes it has, so that may be corrected.
    The nodes are laid from a point that the atoms carry with them, so the result does not depend on the box's corner.
    """
    if cores and not cores.atoms:
        return lattice, None
    total = ranks.total(len(atoms.positions))
    anchor = cores.furthest if cores else reference_point(atoms, total, ranks)
    is_light = cores is not None and cores.atoms < thresholds.LIGHT_DAMAGE * total
    nodes = Nodes.over_box(lattice, anchor).within(atoms.corners)
    if is_light:
        share = min(max(thresholds.BEND_SAMPLE, SAMPLE_ATOMS / total), 1)
        sample = drawn_atoms(atoms, share, anchor, lattice_types)
        reading = _Reader(nodes, lambda: [sample], share, ranks).read(lattice, None)
        if ranks.broadcast(not reading or _fitted(reading, nodes, lattice).change < thresholds.LEAST_BEND):
            return lattice, None
    reader, bend = _Reader(nodes, partial(_lattice_atoms, atoms, lattice_types), 1.0, ranks), None
    for _ in range(thresholds.MOST_ROUNDS):
        reading = reader.read(lattice, bend)
        if not (bend or cores):
            cells = ranks.broadcast(reading and lacking_cells(*reading, nodes.periodic, lattice.structure))
            if cells is not None and cells.any():
                lattice = _recounted(lattice, cells, anchor)
                continue
        fit = ranks.broadcast(_fitted(reading, nodes, lattice) if reading else None)
        if fit is None:
            break
        lattice, bend = lattice.shifted(fit.mean), Bend(nodes, fit.u)
        if fit.change < thresholds.SETTLED_BEND:
            break
    return lattice, bend


def _recounted(lattice: Lattice, more_cells: np.ndarray, anchor: np.ndarray) -> Lattice:
    box = lattice.box
    cells = np.where(np.array(box.periodic)[:, None], lattice.supercell, box.cell @ lattice.inverse) + more_cells
    return replace(lattice, vectors=vectors_for_planes(cells, box), origin=anchor)


def _lattice_atoms(atoms: Atoms, lattice_types: tuple[int, ...] | None) -> Iterator[np.ndarray]:
    for start in range(0, len(atoms.positions), CHUNK):
        positions = atoms.positions[start : start + CHUNK]
        if lattice_types is not None and atoms.types is not None:
            positions = positions.compress(np.isin(atoms.types[start : start + CHUNK], lattice_types), axis=0)
        yield positions


class _Reader:
    """Reads the same atoms, a ``share`` of all, in each round. ``chunks`` gives this rank's positions."""

    def __init__(self, nodes: Nodes, chunks: Callable[[], Iterable[np.ndarray]], share: float, ranks: Ranks) -> None:
        self._nodes, self._chunks, self._share, self._ranks = nodes, chunks, share, ranks
        self._block = nodes.block_about(chunks()) if ranks.size > 1 else (np.zeros(3, int), np.array(nodes.shape))

    def read(self, lattice: Lattice, bend: Bend | None) -> _Reading | None:
        """Collective. Only the root gets the result, and only if there is any crystal."""
        nodes = self._nodes
        chunks = ((each, bend.straightened(each) if bend else each) for each in self._chunks())
        sums = summed_on_nodes(nodes, self._block, chunks, lattice, self._ranks)
        if sums is None:
            return None
        full = self._share * HEIGHT * WHOLE_ATOM * abs(np.linalg.det(nodes.steps)) / lattice.site_volume
        weights = _weights(sums, full, lattice).reshape(nodes.shape)
        misfit = displacements(sums, lattice.structure).reshape(*nodes.shape, 3) * (weights > 0)[..., None]
        guess = bend.u @ to_ideal(lattice) if bend else np.zeros(misfit.shape)
        return _Reading(guess, misfit, weights) if weights.any() else None


def _fitted(reading: _Reading, nodes: Nodes, lattice: Lattice) -> _Fit:
    """Unwrap and smooth a reading."""
    structure, to_box = lattice.structure, np.linalg.inv(to_ideal(lattice))
    spacings = 1 / np.linalg.norm(nodes.to_nodes, axis=0) / lattice.spacing
    u = smoothed(unwrapped(*reading, nodes.periodic, structure), reading.weights, spacings, nodes.periodic)
    mean = np.tensordot(reading.weights, u, 3) / reading.weights.sum()
    u, mean = u - mean, shortest(mean, structure)
    changes = np.square(u + mean - reading.guess) @ np.ones(3) * reading.weights**2
    return _Fit((u.reshape(-1, 3) @ to_box).reshape(u.shape), mean @ to_box, float(np.sqrt(changes.max())))


def _weights(sums: np.ndarray, full: float, lattice: Lattice) -> np.ndarray:
    """Return how far each node can be trusted, from 0 to 1, by how much crystal of this lattice lies about it."""
    amplitudes = waves_of(lattice.structure).amplitudes
    squares = np.square(np.ascontiguousarray(sums.T[: 2 * len(amplitudes)]))
    powers = (squares[::2] + squares[1::2]) / amplitudes[:, None] ** 2
    order = np.sqrt(powers.min(axis=0)) / np.maximum(sums[:, WEIGHT], 1)
    return np.interp(order, thresholds.CRYSTALLINE, (0, 1)) * np.minimum(2 * sums[:, WEIGHT] / full, 1)
