"""Finds out which atom types have atoms. Both the enrichment and the order need at least two such types."""

import numpy as np

from lmp_savib.analysis.occupancy.blocks import as_read_only
from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.ranks import Ranks

LANES = 4  # copies of a count that a kernel adds to in turn, so that one addition need not wait for the last


def present_types(occupancies: list[Occupancy], types: tuple[int, ...], ranks: Ranks) -> tuple[np.ndarray, np.ndarray]:
    """Return those ``types`` that have atoms in any rank's grains, in rising order, and their counts. Collective."""
    lanes = np.zeros((max(types) + 2, LANES), np.int64)  # the last row stands for all higher types
    for occupancy in occupancies:
        atoms = occupancy.source
        if atoms.types is None:
            lanes[1, 0] += len(atoms.positions)
        else:
            _count_types(as_read_only(atoms.types), lanes)
    totals = ranks.sum(lanes.sum(axis=1))
    present = np.intersect1d(types, np.flatnonzero(totals))
    return present, totals[present]


@kernel(_nrt=False)
def _count_types(types: np.ndarray, lanes: np.ndarray) -> None:
    """Add each of the ``types`` to its row of ``lanes`` (rows, LANES), or to the last row if it is higher."""
    last = np.uint32(len(lanes) - 1)
    for row in range(np.uint64(len(types))):
        lanes[min(np.uint32(types[row]), last), row % np.uint64(LANES)] += 1
