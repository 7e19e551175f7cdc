"""Counts the pairs of neighbouring sites by the codes of both.

One step leads from a row of sites to another row, shifted round. So the neighbours are worked out once for each row,
and not for each site. A pair whose second site is another rank's is sent there to be counted.
"""

from functools import cache

import numpy as np

from lmp_savib.analysis.occupancy.numbering import Numbering
from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import Vector, plus, row_of, turned
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.structures import Structure

from .present_types import LANES
from .site_codes import CodedSites, filled_part

# A pair on its way to the rank that owns its second site: that site, and the code of the first
_HALF_PAIR = np.dtype([("cell", "i4", 3), ("basis", "u2"), ("code", "u2")])
_SHELL_DECIMALS = 6  # of an NN, to which the steps of one shell are equally long


def count_pairs(sites: CodedSites, shell: int, occupancy: Occupancy) -> np.ndarray:
    """Return (codes, codes) this rank's share of the pairs in the first or second ``shell``. Collective.

    Each pair is counted in one direction only. The counts for code 0 mean nothing.
    """
    steps = _forward_steps(occupancy.lattice.structure, shell)
    has_other_ranks = occupancy.ranks.size > 1
    # Only the pairs at the subgrid's faces leave it, so this room is mostly enough. If it is not, count again.
    room = len(sites.codes) // 4 + 1 if has_other_ranks else 0
    while True:
        lanes = np.zeros((sites.code_count, sites.code_count, LANES), np.int64)
        leaving = np.empty(room, np.int64)
        count = _pair_rows(sites.codes, sites.first_cells, steps, occupancy.subgrid.numbering, lanes, leaving)
        if count < max(room, 1):
            break
        room = count + 1
    pairs = lanes.sum(axis=2)
    return pairs + _pairs_between_ranks(leaving[:count], steps, sites, occupancy) if has_other_ranks else pairs


@cache
def shell_of(structure: Structure, shell: int) -> np.ndarray:
    """Return (B, S, 4) the cells and basis indices of each basis site's neighbours in the first or second shell."""
    ideal = ideal_of(structure)
    lengths = np.linalg.norm(ideal.steps, axis=1)[: ideal.step_basis.shape[1]].round(_SHELL_DECIMALS)
    return np.dstack([ideal.step_cells, ideal.step_basis])[:, np.flatnonzero(lengths == np.unique(lengths)[shell])]


@cache
def _forward_steps(structure: Structure, shell: int) -> np.ndarray:
    """Return (S, 5) one of each two opposite steps of a shell: its cell, and the basis indices of its end and start."""
    steps = [(*step, start) for start, about in enumerate(shell_of(structure, shell).tolist()) for step in about]
    return np.array([(i, j, k, end, start) for i, j, k, end, start in steps if (i, j, k, end) > (0, 0, 0, start)])


def _pairs_between_ranks(leaving: np.ndarray, steps: np.ndarray, sites: CodedSites, occupancy: Occupancy) -> np.ndarray:
    """Send the ``leaving`` pairs of ``_pair_rows`` away, and count (codes, codes) those that arrive. Collective."""
    subgrid, code_count = occupancy.subgrid, sites.code_count
    slots, step = np.divmod(leaving, len(steps))
    halves = np.empty(len(slots), _HALF_PAIR)
    halves["cell"] = subgrid.sites(slots)[0] + steps[step, :3]
    halves["basis"] = steps[step, 3]
    halves["code"] = sites.codes[slots]
    halves = occupancy.send_to_owners(halves, halves["cell"])
    own_codes = sites.codes[subgrid.slots(halves["cell"], halves["basis"])]
    both = halves["code"].astype(np.int64) * code_count + own_codes
    return np.bincount(both, minlength=code_count**2).reshape(code_count, code_count)


@kernel(_nrt=False)
def _pair_rows(
    codes: np.ndarray, first_cells: np.ndarray, steps: np.ndarray, subgrid: Numbering, lanes: np.ndarray,
    leaving: np.ndarray,
) -> int:  # fmt: skip
    """Count the pairs within the subgrid in ``lanes`` (codes, codes, LANES), and list the others in ``leaving``.

    Those are listed as slot * S + step, where S is the number of ``steps``. Return how many there are, even if they do
    not all fit. If ``leaving`` is empty they are ignored.
    """
    row_bins, rows, planes = int(subgrid.shape[0]), int(subgrid.shape[1]), int(subgrid.shape[2])
    period, basis_count = int(subgrid.period[0]), int(subgrid.kinds)
    used = 0
    for row in range(len(first_cells)):
        start, end = filled_part(codes, row, row_bins, basis_count)
        for step in range(len(steps) if start < end else 0):
            u, v, w = _bin_of(plus(row_of(first_cells, row), row_of(steps, step)), subgrid)
            is_own_row = v < rows and w < planes
            u, done = u + start, start
            # Take the row in stretches, each of which ends where its neighbours leave or enter the subgrid.
            while done < end:
                u = u if u < period else u - period
                is_own = is_own_row and u < row_bins
                length = min((row_bins if is_own else period) - u, end - done)
                first = (row * row_bins + done) * basis_count + steps[step, 4]
                if is_own:
                    second = ((w * rows + v) * row_bins + u) * basis_count + steps[step, 3]
                    _pair_stretches(codes, np.uint64(first), np.uint64(second), length, np.uint64(basis_count), lanes)
                elif len(leaving):
                    for slot in range(first, first + length * basis_count, basis_count):
                        leaving[min(used, len(leaving) - 1)] = slot * len(steps) + step
                        used += codes[slot] > 0
                done, u = done + length, u + length
    return used


@inner(forceinline=True)
def _bin_of(cell: Vector, subgrid: Numbering) -> tuple[int, int, int]:
    """Return a cell's bin, counted from the subgrid's corner, whether or not it lies in the subgrid."""
    u, v, w = plus(turned(cell, subgrid.to_periods), subgrid.start)
    p0, p1, p2 = subgrid.period
    return int((u - np.floor(u)) * p0), int((v - np.floor(v)) * p1), int((w - np.floor(w)) * p2)


@inner(forceinline=True, _nrt=False)
def _pair_stretches(codes: np.ndarray, first: int, second: int, length: int, stride: int, lanes: np.ndarray) -> None:
    """Count ``length`` pairs, from the slots ``first`` and ``second`` on, in steps of ``stride``."""
    for n in range(np.uint64(length)):
        lanes[codes[first + n * stride], codes[second + n * stride], n % np.uint64(LANES)] += 1
