"""Measure how a crystal is bent, and move points between it and the straight crystal.

The atoms' waves are summed on a coarse grid of nodes. Their phases give the displacement there, which is unwrapped
and smoothed. That is repeated with the straightened atoms, until little is left.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..crystal.box import Atoms
from ..crystal.ideal import to_ideal
from ..crystal.lattice import Lattice
from ..crystal.probes import SAMPLE_ATOMS, drawn_atoms, landmark
from ..crystal.vacuum import unsplit
from ..crystal.waves import HEIGHT, WEIGHT, waves_of
from ..ranks import Ranks
from . import thresholds
from .kernels import WHOLE_ATOM, deformations_at, less, undone
from .nodes import Nodes
from .smooth import smoothed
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
    total = int(ranks.sum(np.array([len(atoms.positions)]))[0])
    anchor = cores.furthest if cores else landmark(atoms, total, ranks)
    is_light, share = cores and cores.atoms < thresholds.LIGHT_DAMAGE * total, 0.0
    sample = atoms.positions[:0]
    if is_light or not all(lattice.box.periodic):
        share = min(max(thresholds.BEND_SAMPLE, SAMPLE_ATOMS / total), 1)
        sample = unsplit(drawn_atoms(atoms, share, anchor, lattice_types), atoms.box, lattice.box)
    nodes = Nodes.over_box(lattice, anchor).without_vacuum(sample, ranks)
    bend = unbent = Bend(nodes, np.zeros((*nodes.shape, 3)))
    if is_light:
        reading = _read(bend, [sample], share, lattice, ranks)
        if _fitted(reading, bend, lattice, ranks).change < thresholds.LEAST_BEND:
            return lattice, None
    for _ in range(thresholds.MOST_ROUNDS):
        reading = _read(bend, _lattice_atoms(atoms, lattice, lattice_types), 1.0, lattice, ranks)
        if bend is unbent and not cores:
            cells = ranks.broadcast(reading and lacking_cells(*reading, nodes.periodic, lattice.structure))
            if cells is not None and cells.any():
                lattice = _recounted(lattice, cells, anchor)
                continue
        fit = _fitted(reading, bend, lattice, ranks)
        lattice, bend = lattice.shifted(fit.mean), Bend(nodes, fit.u)
        if fit.change < thresholds.SETTLED_BEND:
            break
    return lattice, bend


def _recounted(lattice: Lattice, more_cells: np.ndarray, anchor: np.ndarray) -> Lattice:
    box = lattice.box
    cells = np.where(np.array(box.periodic)[:, None], lattice.supercell, box.cell @ lattice.inverse) + more_cells
    return replace(lattice, vectors=np.linalg.solve(cells, box.cell), origin=anchor)


def _lattice_atoms(atoms: Atoms, lattice: Lattice, lattice_types: tuple[int, ...] | None) -> Iterator[np.ndarray]:
    for start in range(0, len(atoms.positions), CHUNK):
        positions = atoms.positions[start : start + CHUNK]
        if lattice_types is not None and atoms.types is not None:
            positions = positions.compress(np.isin(atoms.types[start : start + CHUNK], lattice_types), axis=0)
        yield unsplit(positions, atoms.box, lattice.box)


def _read(bend: Bend, chunks: Iterable[np.ndarray], share: float, lattice: Lattice, ranks: Ranks) -> _Reading | None:
    """Collective. Read a ``share`` of the atoms. Only the root gets the result, and only if there is any crystal."""
    nodes, is_straight = bend.nodes, not bend.u.any()
    sums = nodes.no_sums(lattice)
    for positions in chunks:
        nodes.add_waves(positions, positions if is_straight else bend.straightened(positions), lattice, sums)
    sums = ranks.sum(nodes.folded(sums)[..., : waves_of(lattice.structure).lanes])
    if not ranks.is_root:
        return None
    rows = sums.reshape(-1, sums.shape[-1]).astype(float)
    full = share * HEIGHT * WHOLE_ATOM * abs(np.linalg.det(nodes.steps)) / lattice.site_volume
    weights = _weights(rows, full, lattice).reshape(nodes.shape)
    misfit = displacements(rows, lattice.structure).reshape(bend.u.shape) * (weights > 0)[..., None]
    return _Reading(bend.u @ to_ideal(lattice), misfit, weights) if weights.any() else None


def _fitted(reading: _Reading | None, bend: Bend, lattice: Lattice, ranks: Ranks) -> _Fit:
    """Collective. Unwrap and smooth the root's reading."""
    fit = _Fit(bend.u, np.zeros(3), 0.0)
    if reading:
        nodes, structure, to_box = bend.nodes, lattice.structure, np.linalg.inv(to_ideal(lattice))
        spacings = 1 / np.linalg.norm(nodes.to_nodes, axis=0) / lattice.spacing
        u = smoothed(unwrapped(*reading, nodes.periodic, structure), reading.weights, spacings, nodes.periodic)
        mean = np.tensordot(reading.weights, u, 3) / reading.weights.sum()
        u, mean = u - mean, shortest(mean, structure)
        changes = np.square(u + mean - reading.guess) @ np.ones(3) * reading.weights**2
        fit = _Fit((u.reshape(-1, 3) @ to_box).reshape(u.shape), mean @ to_box, float(np.sqrt(changes.max())))
    return ranks.broadcast(fit)


def _weights(sums: np.ndarray, full: float, lattice: Lattice) -> np.ndarray:
    """Return how far each node can be trusted, from 0 to 1, by how much crystal of this lattice lies about it."""
    amplitudes = waves_of(lattice.structure).amplitudes
    squares = np.square(np.ascontiguousarray(sums.T[: 2 * len(amplitudes)]))
    powers = (squares[::2] + squares[1::2]) / amplitudes[:, None] ** 2
    order = np.sqrt(powers.min(axis=0)) / np.maximum(sums[:, WEIGHT], 1)
    return np.interp(order, thresholds.CRYSTALLINE, (0, 1)) * np.minimum(2 * sums[:, WEIGHT] / full, 1)
