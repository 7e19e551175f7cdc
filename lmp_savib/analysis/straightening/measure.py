"""This module measures the crystal's displacement at each node, from the waves of the atoms about it.

The phases of the summed waves give the displacement, up to a lattice vector. Their strength says how much crystal lies
about the node, and so how far it can be trusted.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from lmp_savib.core.ideal import ideal_of, to_ideal
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.structures import Structure
from lmp_savib.core.waves import HEIGHT, WEIGHT, displacement_at, waves_of

from .bend import Bend
from .kernels import WHOLE_ATOM
from .nodes import Nodes
from .sums import summed_on_nodes
from .thresholds import CRYSTALLINE, FULL_NODE_SHARE


class Measurement(NamedTuple):
    """This is the displacement at each node, in the axes of the ideal crystal."""

    taken_out: np.ndarray  # (X, Y, Z, 3) NN: the bend that was taken out of the atoms before they were measured
    misfit: np.ndarray  # (X, Y, Z, 3) NN: the displacement that was left, up to a lattice vector
    weights: np.ndarray  # (X, Y, Z) from 0 to 1; a node of weight 0 has no crystal about it


class DisplacementMeter:
    """This measures the displacement of the same atoms, once in each round of straightening."""

    def __init__(self, nodes: Nodes, chunks: Callable[[], Iterable[np.ndarray]], share: float, ranks: Ranks) -> None:
        """Prepare to measure a ``share`` of all atoms. Each call of ``chunks`` gives this rank's, as (N, 3) in Å."""
        self._nodes, self._chunks, self._share, self._ranks = nodes, chunks, share, ranks
        self._block = nodes.block_about(chunks()) if ranks.size > 1 else nodes.whole_block

    def measure(self, lattice: Lattice, bend: Bend | None) -> Measurement | None:
        """Measure the displacement from the ``lattice`` that is left once the ``bend`` is taken out. Collective.

        Only the root gets the result, and only if there is any crystal.
        """
        nodes = self._nodes
        chunks = ((real, bend.straightened(real) if bend else real) for real in self._chunks())
        sums = summed_on_nodes(nodes, self._block, chunks, lattice, self._ranks)
        if sums is None:
            return None
        bulk_weight = self._share * HEIGHT * WHOLE_ATOM * abs(np.linalg.det(nodes.steps)) / lattice.site_volume
        weights = _node_weights(sums, bulk_weight, lattice.structure).reshape(nodes.shape)
        misfit = displacements_from(sums, lattice.structure).reshape(*nodes.shape, 3) * (weights > 0)[..., None]
        taken_out = bend.u @ to_ideal(lattice) if bend else np.zeros(misfit.shape)
        return Measurement(taken_out, misfit, weights) if weights.any() else None


def displacements_from(sums: np.ndarray, structure: Structure) -> np.ndarray:
    """Return (N, 3) the shortest displacement, in NN, that fits each row of summed waves (N, lanes)."""
    # The kernel takes 16-bit sums, so all rows are scaled to one weight that fits.
    scaled = np.rint(sums * (HEIGHT**2 / np.maximum(sums[:, WEIGHT, None], 1e-9))).astype(np.int16)
    return displacement_at(scaled, np.arange(len(sums)), waves_of(structure), ideal_of(structure)).astype(float)


def _node_weights(sums: np.ndarray, bulk_weight: float, structure: Structure) -> np.ndarray:
    """Return (N,) how far each node can be trusted, from 0 to 1, by its summed waves (N, lanes).

    That needs both order and enough atoms. ``bulk_weight`` is the weight of the atoms about a node in the bulk.
    """
    amplitudes, atom_weights = waves_of(structure).amplitudes, sums[:, WEIGHT]
    squares = np.square(np.ascontiguousarray(sums.T[: 2 * len(amplitudes)]))  # each wave's cosine, and then its sine
    powers = (squares[::2] + squares[1::2]) / amplitudes[:, None] ** 2
    order = np.sqrt(powers.min(axis=0)) / np.maximum(atom_weights, 1)
    return np.interp(order, CRYSTALLINE, (0, 1)) * np.minimum(atom_weights / FULL_NODE_SHARE / bulk_weight, 1)
