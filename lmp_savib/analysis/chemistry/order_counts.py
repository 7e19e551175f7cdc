"""One grain's atoms counted by type: in pairs of neighbours, and by the class of their sites.

A row of bricks is a string of cells along the first box vector. So the sites that one step leads to from a row are
another row, shifted round, and they are worked out once for each row.

The classes are also counted in probes: small blocks of crystal, which tell whether the order is the same everywhere.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import as_read_only
from lmp_savib.analysis.occupancy.numbering import Numbering
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy, least_marked
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import (
    Matrix,
    Vector,
    as_matrix,
    minus,
    plus,
    row_of,
    scaled,
    squared,
    turned,
    vector_of,
)
from lmp_savib.core.ideal import ideal_of
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.structures import CLASS_PERIOD, CLASSES, Structure

OWN_SITE = 0.4  # NN; an atom further from its nearest site may belong to the next
PROBE_SITES = 200  # enough to tell order from chance, in a block about 1.4 nm wide
MOST_PROBES = 2000  # in a larger grain they lie apart, so that what the ranks add up stays small
_NUDGE = 1e-9  # keeps rounding errors off the probes' edges
_LANES = 4  # copies of a count, so that one addition need not wait for the last

# Half of a pair whose other site, given here, is another rank's
_HALF_PAIR = np.dtype([("cell", "i4", 3), ("basis", "u2"), ("code", "u2")])


class Counts(NamedTuple):
    """Of K types, summed over the ranks. Atoms that share a site, or are displaced in a grain's skin, are left out."""

    pairs: np.ndarray  # (K, K) how often an atom of the first type has one of the second beside it; neither is marked
    second_pairs: np.ndarray  # (K, K) the same in the second shell
    unmarked: np.ndarray  # (K,) atoms
    by_class: np.ndarray  # (K, CLASSES) atoms within OWN_SITE of their sites
    by_probe: np.ndarray  # (K, probes, CLASSES) the same, in the probes that have any
    astray: int  # atoms beyond OWN_SITE


class _Probes(NamedTuple):
    """Laid out from the anchored lattice's origin, which is the same on any ranks."""

    corner: Vector  # that origin's cell
    whole: Numbering  # of the grid
    supercell: Matrix
    along_row: Vector  # cells from one brick to the next
    counts: Vector  # along each axis of the grid
    widths: Vector  # as shares of the distance between probes


def count_grain(occupancy: Occupancy, types: np.ndarray, ranks: Ranks) -> tuple[Counts, np.ndarray]:
    """Collective. ``types`` (K,) are those to count, in rising order.

    Also return (slots + 1,) for this rank's sites the place of their atom's type among those, from 1, or else 0.
    """
    subgrid, structure, type_count = occupancy.subgrid, occupancy.lattice.structure, len(types)
    codes, astray = _site_codes(occupancy, types)
    row_length = max(int(subgrid.shape[0]) * subgrid.grid.basis_count, 1)
    first_cells = np.ascontiguousarray(subgrid.sites(np.arange(0, len(codes), row_length))[0])

    probes, code_count = _lay_probes(occupancy), 2 * type_count + 1
    by_code = np.zeros((int(np.prod(probes.counts)) + 1, CLASSES, code_count), np.int64)
    _count_classes(codes, first_cells, int(subgrid.shape[0]), probes, structure.site_classes, by_code)
    unmarked, marked = by_code[..., 1 : type_count + 1], by_code[..., type_count + 1 :]
    shells = [_count_pairs(occupancy, codes, first_cells, code_count, shell) for shell in (1, 2)]
    pairs = np.array([(each + each.T)[1 : type_count + 1, 1 : type_count + 1] for each in shells])

    parts = (pairs, np.einsum("pck->k", unmarked), (unmarked + marked).transpose(2, 0, 1), np.array([astray]))
    (first, second), unmarked, by_probe, all_astray = sum_together(parts, ranks)
    filled = np.flatnonzero(np.einsum("kpc->p", by_probe[:, :-1]))
    counts = Counts(first, second, unmarked, np.einsum("kpc->kc", by_probe), by_probe[:, filled], int(all_astray[0]))
    return counts, np.append(codes - (codes > type_count) * np.uint16(type_count), np.uint16(0))


@cache
def shell_of(structure: Structure, shell: int) -> np.ndarray:
    """Return (B, S, 4) the cells and basis indices of each basis site's neighbours in the first or second shell."""
    ideal = ideal_of(structure)
    lengths = np.linalg.norm(ideal.steps, axis=1)[: ideal.step_basis.shape[1]].round(6)
    return np.dstack([ideal.step_cells, ideal.step_basis])[:, np.flatnonzero(lengths == np.unique(lengths)[shell])]


@cache
def _forward_steps(structure: Structure, shell: int) -> np.ndarray:
    """(S, 5) int: one of each two opposite steps, as a cell, and the basis indices that it leads to and from."""
    steps = [(*step, start) for start, about in enumerate(shell_of(structure, shell).tolist()) for step in about]
    return np.array([(i, j, k, end, start) for i, j, k, end, start in steps if (i, j, k, end) > (0, 0, 0, start)])


def _site_codes(occupancy: Occupancy, types: np.ndarray) -> tuple[np.ndarray, int]:
    """(slots,) uint16, and the number of atoms astray.

    The code is 1 to K for the types of unmarked atoms, K more for marked ones, and 0 where there is none to count.
    """
    atoms, irregular = occupancy.source, occupancy.irregular
    code_of_type = np.zeros(types[-1] + 2, np.uint16)  # the last stands for all higher types
    code_of_type[types] = np.arange(len(types)) + 1
    atom_types = np.ones(len(atoms.positions), np.int32) if atoms.types is None else atoms.types
    codes = np.zeros(len(occupancy.occupants), np.uint16)
    _code_close_atoms(occupancy.occupants, as_read_only(atom_types), code_of_type, codes)
    close, reach = occupancy.lattice.spacing * np.array([least_marked(occupancy.lattice), OWN_SITE])
    return codes, _code_irregular_atoms(irregular, close, reach, code_of_type, len(types), codes)


def types_with_atoms(occupancies: list[Occupancy], types: tuple[int, ...], ranks: Ranks) -> np.ndarray:
    """Collective. Those of ``types`` that have any, in rising order."""
    seen = np.zeros(max(types) + 2, np.int64)
    for atoms in {id(occupancy.source.types): occupancy.source for occupancy in occupancies}.values():
        if atoms.types is None:
            seen[1] = 1
        else:
            _see_types(as_read_only(atoms.types), seen)
    return np.intersect1d(types, np.flatnonzero(ranks.sum(seen)))


def _lay_probes(occupancy: Occupancy) -> _Probes:
    lattice, grid = occupancy.lattice, occupancy.grid
    heights = 1 / np.linalg.norm(np.linalg.inv(grid.supercell @ lattice.vectors), axis=0)
    fitting = np.maximum(np.floor(heights / np.cbrt(PROBE_SITES * lattice.site_volume) + 0.5), 2)
    counts = np.ceil(fitting * min(1, np.cbrt(MOST_PROBES / fitting.prod())))
    corner, along_row, _ = as_matrix(np.array([lattice.cells_to_corner(), *grid.to_primitive[:2]]))
    probe_counts, widths, _ = as_matrix(np.array([counts, counts / fitting, fitting]))
    return _Probes(corner, grid.whole.numbering, as_matrix(grid.supercell), along_row, probe_counts, widths)


def _count_pairs(
    occupancy: Occupancy, codes: np.ndarray, first_cells: np.ndarray, code_count: int, shell: int
) -> np.ndarray:
    """Collective. (codes, codes) this rank's share of the pairs, each of which is counted in one direction."""
    subgrid, ranks, steps = occupancy.subgrid, occupancy.ranks, _forward_steps(occupancy.lattice.structure, shell)
    room = len(codes) // 4 + 1 if ranks.size > 1 else 0  # mostly enough, since only pairs at the window's faces leave
    while True:
        lanes, leaving = np.zeros((code_count, code_count, _LANES), np.int64), np.empty(room, np.int64)
        count = _pair_rows(codes, first_cells, steps, subgrid.numbering, lanes, leaving)
        if count < max(room, 1):
            break
        room = count + 1
    pairs = lanes.sum(axis=2)
    if ranks.size == 1:
        return pairs

    slots, step = np.divmod(leaving[:count], len(steps))
    halves = np.empty(len(slots), _HALF_PAIR)
    halves["cell"] = subgrid.sites(slots)[0] + steps[step, :3]
    halves["basis"], halves["code"] = steps[step, 3], codes[slots]
    halves = occupancy.send_to_owners(halves, halves["cell"])
    own_codes = codes[subgrid.slots(halves["cell"], halves["basis"])]
    both = halves["code"].astype(np.int64) * code_count + own_codes
    return pairs + np.bincount(both, minlength=pairs.size).reshape(pairs.shape)


def sum_together(parts: tuple[np.ndarray, ...], ranks: Ranks) -> list[np.ndarray]:
    """Collective. In one message, since there may be many grains."""
    total = ranks.sum(np.concatenate([part.ravel() for part in parts]))
    ends = np.cumsum([part.size for part in parts])
    return [total[end - part.size : end].reshape(part.shape) for part, end in zip(parts, ends, strict=True)]


@kernel(_nrt=False)
def _see_types(types: np.ndarray, seen: np.ndarray) -> None:
    for row in range(len(types)):
        seen[min(np.uint32(types[row]), np.uint32(len(seen) - 1))] = 1


@kernel(_nrt=False)
def _code_close_atoms(occupants: np.ndarray, types: np.ndarray, code_of_type: np.ndarray, codes: np.ndarray) -> None:
    for slot in range(len(occupants)):
        if occupants[slot] > 0:
            atom_type = np.uint32(types[np.uint32(occupants[slot] - 1)])
            codes[slot] = code_of_type[min(atom_type, np.uint32(len(code_of_type) - 1))]


@kernel(_nrt=False)
def _code_irregular_atoms(
    irregular: np.ndarray, close: float, reach: float, code_of_type: np.ndarray, type_count: int, codes: np.ndarray
) -> int:
    """Returns the number of those beyond ``reach``.

    A hidden atom counts if it is ``close`` to its site, for then it is loose only on some numbers of ranks.
    """
    astray = 0
    for row in range(len(irregular)):
        atom = irregular[row]
        code = code_of_type[min(atom.type, len(code_of_type) - 1)]
        distance_squared = squared(vector_of(atom.offset))
        if atom.shared or not code or (atom.hidden and distance_squared > close**2):
            continue
        if distance_squared > reach**2:
            astray += 1
        else:
            codes[atom.slot] = code + type_count * atom.marked
    return astray


@inner(forceinline=True, _nrt=False)
def _filled_part(codes: np.ndarray, row: int, row_bins: int, kinds: int) -> tuple[int, int]:
    """A row's first brick with an atom, and the one after its last. Most of a grain's box is empty."""
    start = row * row_bins * kinds
    first, end = start, start + row_bins * kinds
    while first < end and not codes[np.uint64(first)]:
        first += 1
    while first < end and not codes[np.uint64(end - 1)]:
        end -= 1
    return (first - start, end - start) if kinds == 1 else ((first - start) // kinds, (end - start - 1) // kinds + 1)


@kernel(_nrt=False)
def _count_classes(
    codes: np.ndarray, first_cells: np.ndarray, row_bins: int, probes: _Probes, classes: np.ndarray,
    counts: np.ndarray,
) -> None:  # fmt: skip
    """``counts`` is (probes + 1, CLASSES, codes); its last entry takes the sites between the probes."""
    kinds, period = classes.shape[3], probes.whole.period[0]
    for row in range(len(first_cells)):
        done, end = _filled_part(codes, row, row_bins, kinds)
        while done < end:
            cell = plus(minus(row_of(first_cells, row), probes.corner), scaled(probes.along_row, done))
            u, v, w = plus(turned(cell, probes.whole.to_periods), probes.whole.start)
            # In a box that does not fit the pattern, the images of a site differ in class. Take the one in the grid.
            cell = minus(cell, turned((np.floor(u), np.floor(v), np.floor(w)), probes.supercell))
            fractions = (u - np.floor(u), v - np.floor(v), w - np.floor(w))
            length = min(int(np.ceil((1 - fractions[0]) * period)), end - done)
            for basis in range(kinds):
                first_slot, cycle = (
                    (row * row_bins + done) * kinds + basis,
                    _class_cycle(cell, basis, probes, classes),
                )
                _count_stretch(codes, first_slot, length, kinds, fractions, cycle, probes, counts)
            done += length


@inner(forceinline=True, _nrt=False)
def _class_cycle(cell: Vector, basis: int, probes: _Probes, classes: np.ndarray) -> int:
    """The classes of CLASS_PERIOD sites along a row, from ``cell`` on, in a byte each."""
    cycle = 0
    for n in range(CLASS_PERIOD):
        i, j, k = plus(cell, scaled(probes.along_row, n))
        cycle |= classes[int(i) % CLASS_PERIOD, int(j) % CLASS_PERIOD, int(k) % CLASS_PERIOD, basis] << 8 * n
    return cycle


@inner(forceinline=True, _nrt=False)
def _count_stretch(
    codes: np.ndarray, first_slot: int, length: int, stride: int, fractions: Vector, cycle: int, probes: _Probes,
    counts: np.ndarray,
) -> None:  # fmt: skip
    """Of one row, from ``fractions`` of the grid up to its end at most."""
    probe_v = _probe_at((fractions[1] + _NUDGE) * probes.counts[1], probes.widths[1])
    probe_w = _probe_at((fractions[2] + _NUDGE) * probes.counts[2], probes.widths[2])
    first_probe, between = (probe_w * int(probes.counts[1]) + probe_v) * int(probes.counts[0]), len(counts) - 1
    width = probes.widths[0] if min(probe_v, probe_w) >= 0 else 0.0
    place, pace = (fractions[0] + _NUDGE) * probes.counts[0], probes.counts[0] / probes.whole.period[0]
    for n in range(length):
        probe_u, site_class = _probe_at(place, width), cycle >> 8 * (n % CLASS_PERIOD) & 255
        probe = first_probe + probe_u if probe_u >= 0 else between
        counts[np.uint64(probe), np.uint64(site_class), codes[np.uint64(first_slot + n * stride)]] += 1
        place += pace


@inner(forceinline=True)
def _probe_at(place: float, width: float) -> int:
    """``place`` is in distances between probes. -1 if it lies in none."""
    return int(place) if place - np.floor(place) < width else -1


@kernel(_nrt=False)
def _pair_rows(
    codes: np.ndarray, first_cells: np.ndarray, steps: np.ndarray, subgrid: Numbering, lanes: np.ndarray,
    leaving: np.ndarray,
) -> int:  # fmt: skip
    """Count the pairs within the window in ``lanes``.

    The others go into ``leaving``, unless that is empty, as slot * S + step. Returns their number, even if it is full.
    """
    row_bins, rows, planes = int(subgrid.shape[0]), int(subgrid.shape[1]), int(subgrid.shape[2])
    period, kinds, used = int(subgrid.period[0]), int(subgrid.kinds), 0
    for row in range(len(first_cells)):
        start, end = _filled_part(codes, row, row_bins, kinds)
        for step in range(len(steps) if start < end else 0):
            u, v, w = _bin_of(plus(row_of(first_cells, row), row_of(steps, step)), subgrid)
            u, done, is_own_row = u + start, start, v < rows and w < planes
            while done < end:
                u = u if u < period else u - period
                is_own = is_own_row and u < row_bins
                length = min((row_bins if is_own else period) - u, end - done)
                first = (row * row_bins + done) * kinds + steps[step, 4]
                if is_own:
                    second = ((w * rows + v) * row_bins + u) * kinds + steps[step, 3]
                    _pair_stretches(codes, np.uint64(first), np.uint64(second), length, np.uint64(kinds), lanes)
                elif len(leaving):
                    for slot in range(first, first + length * kinds, kinds):
                        leaving[min(used, len(leaving) - 1)] = slot * len(steps) + step
                        used += codes[slot] > 0
                done, u = done + length, u + length
    return used


@inner(forceinline=True)
def _bin_of(cell: Vector, subgrid: Numbering) -> tuple[int, int, int]:
    """From the window's corner, whether it lies inside or not."""
    u, v, w = plus(turned(cell, subgrid.to_periods), subgrid.start)
    p0, p1, p2 = subgrid.period
    return int((u - np.floor(u)) * p0), int((v - np.floor(v)) * p1), int((w - np.floor(w)) * p2)


@inner(forceinline=True, _nrt=False)
def _pair_stretches(codes: np.ndarray, first: int, second: int, length: int, stride: int, lanes: np.ndarray) -> None:
    for n in range(np.uint64(length)):
        lanes[codes[first + n * stride], codes[second + n * stride], n % np.uint64(_LANES)] += 1
