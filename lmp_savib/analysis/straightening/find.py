"""This module leads the search for a crystal's bend.

All ranks measure the displacement at the nodes, and the root unwraps and smooths it. That is repeated with the
straightened atoms until little changes. A lightly damaged crystal is first measured on a sample, which mostly shows
that it can be left as it is.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.lattice.samples import drawn_atoms, reference_point
from lmp_savib.analysis.lattice.thresholds import SAMPLE_ATOMS
from lmp_savib.core.box import Atoms
from lmp_savib.core.ideal import to_ideal
from lmp_savib.core.lattice import Lattice, vectors_for_planes
from lmp_savib.core.ranks import Ranks

from .bend import Bend
from .measure import DisplacementMeter, Measurement
from .nodes import Nodes
from .smooth import smoothed
from .thresholds import BEND_SAMPLE, LEAST_BEND, LIGHT_DAMAGE, MOST_ROUNDS, SETTLED_BEND
from .unwrap import shortest, uncounted_cells, unwrapped

CHUNK = 16384  # atoms that are straightened at a time, so that no copy of all positions is needed


class Cores(NamedTuple):
    """These are the atoms that lie as far from the sites of the rigid lattice as those in the core of a defect do."""

    atoms: int  # their number, on all ranks
    furthest: np.ndarray  # (3,) Å: the position of the one that is furthest from any site


class _Fit(NamedTuple):
    """This is the smooth displacement that fits one measurement."""

    u: np.ndarray  # (X, Y, Z, 3) Å, about its mean
    mean: np.ndarray  # (3,) Å, up to a lattice vector
    change: float  # NN: the largest difference from the bend that had been taken out, times the node's weight


def find_bend(
    atoms: Atoms, lattice: Lattice, lattice_types: tuple[int, ...] | None, cores: Cores | None, ranks: Ranks
) -> tuple[Lattice, Bend | None]:
    """Return the straight crystal's lattice and the bend, which is None if the atoms can stay as they are. Collective.

    ``cores`` is None if the lattice does not fit the crystal throughout. A bend may then have hidden how many planes
    the box holds, so that count may be corrected. The nodes are laid from a point that moves with the atoms, so the
    result does not depend on where the box's corner is.
    """
    if cores and not cores.atoms:
        return lattice, None
    total = ranks.total(len(atoms.positions))
    anchor = cores.furthest if cores else reference_point(atoms, total, ranks)
    nodes = Nodes.over_box(lattice, anchor).within(atoms.corners)
    if cores and cores.atoms < LIGHT_DAMAGE * total:
        share = min(max(BEND_SAMPLE, SAMPLE_ATOMS / total), 1)
        if _is_straight(drawn_atoms(atoms, share, anchor, lattice_types), share, nodes, lattice, ranks):
            return lattice, None
    meter, bend = DisplacementMeter(nodes, partial(_lattice_atoms, atoms, lattice_types), 1.0, ranks), None
    for _ in range(MOST_ROUNDS):
        measured = meter.measure(lattice, bend)
        may_recount = bend is None and cores is None
        if may_recount and (recounted := _recount_planes(measured, nodes, lattice, anchor, ranks)):
            lattice = recounted
            continue
        fit = ranks.broadcast(_fit_displacement(measured, nodes, lattice) if measured else None)
        if fit is None:
            break
        lattice, bend = lattice.shifted(fit.mean), Bend(nodes, fit.u)
        if fit.change < SETTLED_BEND:
            break
    return lattice, bend


def _is_straight(sample: np.ndarray, share: float, nodes: Nodes, lattice: Lattice, ranks: Ranks) -> bool:
    """Return whether a ``share`` of the atoms shows no bend that is worth taking out. Collective.

    ``sample`` (N, 3) has this rank's positions of those atoms, in Å.
    """
    measured = DisplacementMeter(nodes, lambda: [sample], share, ranks).measure(lattice, None)
    return ranks.broadcast(not measured or _fit_displacement(measured, nodes, lattice).change < LEAST_BEND)


def _recount_planes(
    measured: Measurement | None, nodes: Nodes, lattice: Lattice, anchor: np.ndarray, ranks: Ranks
) -> Lattice | None:
    """Return a lattice with the count of planes that the root has ``measured``, or None if it is the same. Collective.

    The new lattice has a site on the ``anchor`` (3,), in Å. Its origin is by the box's corner, as the grid needs it.
    """
    more_cells = ranks.broadcast(uncounted_cells(measured, nodes.periodic, lattice.structure) if measured else None)
    if more_cells is None or not more_cells.any():
        return None
    box = lattice.box
    cells = np.where(np.array(box.periodic)[:, None], lattice.supercell, box.cell @ lattice.inverse) + more_cells
    return replace(lattice, vectors=vectors_for_planes(cells, box), origin=anchor).anchored()


def _lattice_atoms(atoms: Atoms, lattice_types: tuple[int, ...] | None) -> Iterator[np.ndarray]:
    """Yield the positions (N, 3) of this rank's atoms of the ``lattice_types``, in Å, one chunk at a time."""
    for start in range(0, len(atoms.positions), CHUNK):
        positions = atoms.positions[start : start + CHUNK]
        if lattice_types is not None and atoms.types is not None:
            positions = positions.compress(np.isin(atoms.types[start : start + CHUNK], lattice_types), axis=0)
        yield positions


def _fit_displacement(measured: Measurement, nodes: Nodes, lattice: Lattice) -> _Fit:
    """Unwrap and smooth the ``measured`` displacement, and split off its mean, which belongs to the lattice."""
    structure, to_box, weights = lattice.structure, np.linalg.inv(to_ideal(lattice)), measured.weights
    spacings = 1 / np.linalg.norm(nodes.to_nodes, axis=0) / lattice.spacing
    u = smoothed(unwrapped(measured, nodes.periodic, structure), weights, spacings, nodes.periodic)
    mean = np.tensordot(weights, u, 3) / weights.sum()
    u, mean = u - mean, shortest(mean, structure)
    squared_changes = np.square(u + mean - measured.taken_out) @ np.ones(3) * weights**2
    return _Fit((u.reshape(-1, 3) @ to_box).reshape(u.shape), mean @ to_box, float(np.sqrt(squared_changes.max())))
