"""Chemical order: antisites and long-range order in ordered grains, and the short-range order of any alloy.

The short-range order is Warren and Cowley's. In a binary alloy, the long-range order is Bragg and Williams's S.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows, ratio
from lmp_savib.frame import UNKNOWN
from lmp_savib.frame.grain_tables import SHORT_RANGE_ORDER, SUBLATTICES

from .local_order import find_local_ordering
from .order_counts import Counts, count_grain, types_with_atoms
from .repeats import unlike_in_step
from .sublattices import Ordering, find_ordering, repeats, unlike_by_chance


class Order(NamedTuple):
    orderings: list[str]  # one for each grain; empty if it is not ordered
    sublattices: np.ndarray  # SUBLATTICES rows, which name their grains by number
    short_range_order: np.ndarray  # SHORT_RANGE_ORDER rows, of all grains together
    antisites: int  # UNKNOWN if no grain is ordered
    long_range_order: float  # the mean of the sublattices', by their atoms; NaN if no grain is ordered
    ordered_share: float  # of the atoms of all grains; NaN in a pure metal, or if the next is true
    is_unknown: bool  # a grain is left out that seems ordered, but is bent or has a pattern that we do not know


_NO_ORDER = Order([""], SUBLATTICES.empty(), SHORT_RANGE_ORDER.empty(), UNKNOWN, np.nan, np.nan, False)


def find_order(held: dict[int, Occupancy], types: tuple[int, ...], ranks: Ranks, team: Ranks) -> Order:
    """Collective. Return the order of all grains on the root.

    ``held`` are the grains of this rank and its ``team``, by their numbers, and ``types`` are those that sit on sites.
    """
    present = types_with_atoms(list(held.values()), types, ranks) if len(types) > 1 else np.array(types)
    if len(present) < 2:
        return _NO_ORDER

    own = {}
    with ranks.apart(team):
        for number, occupancy in held.items():
            counts, ordering = _order_of_grain(occupancy, present)
            if occupancy.ranks.is_root:
                own[number] = (counts.pairs, counts.second_pairs), counts.unmarked, ordering
    found = ranks.gather_numbered(own)
    if not found:
        return _NO_ORDER
    pairs, atoms, orderings = zip(*found, strict=True)
    rows = joined_rows([_sublattices(grain, each, present) for grain, each in enumerate(orderings)], SUBLATTICES.dtype)
    return Order(
        [ordering.name for ordering in orderings],
        rows,
        _short_range_order(np.sum(pairs, axis=0), np.sum(atoms, axis=0), present),
        int(rows["antisites"].sum()) if len(rows) else UNKNOWN,
        float(np.average(rows["long_range_order"], weights=rows["atoms"])) if len(rows) else np.nan,
        float(np.average([each.ordered_share for each in orderings], weights=np.sum(atoms, axis=1).clip(min=1))),
        any(ordering.is_unknown for ordering in orderings),
    )


def _order_of_grain(occupancy: Occupancy, types: np.ndarray) -> tuple[Counts, Ordering]:
    """Collective on the grain's ranks."""
    ranks = occupancy.ranks
    counts, kinds = count_grain(occupancy, types, ranks)
    unlike = unlike_in_step(kinds, float(unlike_by_chance(counts.by_class.sum(axis=1))), occupancy)
    uniform = ranks.broadcast(find_ordering(counts, unlike, occupancy.lattice) if ranks.is_root else None)
    return counts, uniform or find_local_ordering(kinds, len(types), repeats(counts, unlike), occupancy)


def _sublattices(grain: int, ordering: Ordering, types: np.ndarray) -> np.ndarray:
    return SUBLATTICES.build(
        len(ordering.types),
        grain=grain,
        type=types[ordering.types],
        atoms=ordering.atoms,
        antisites=ordering.antisites,
        long_range_order=ordering.contrasts,
    )


def _short_range_order(pairs: np.ndarray, atoms: np.ndarray, types: np.ndarray) -> np.ndarray:
    """``pairs`` (2, K, K) are those of both shells. Alpha is NaN for a type none of whose atoms could be counted."""
    beside, shares = ratio(pairs, pairs.sum(axis=2, keepdims=True)), ratio(atoms, atoms.sum(keepdims=True))
    alphas = 1 - ratio(beside, shares)
    return SHORT_RANGE_ORDER.build(
        pairs[0].size,
        type_a=np.repeat(types, len(types)),
        type_b=np.tile(types, len(types)),
        pairs=pairs[0].ravel(),
        alpha=alphas[0].ravel(),
        second_pairs=pairs[1].ravel(),
        second_alpha=alphas[1].ravel(),
    )
