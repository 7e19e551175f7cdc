"""Chemical order: antisites and long-range order in ordered grains, and the short-range order of any alloy.

The short-range order is Warren and Cowley's. In a binary alloy, the long-range order is Bragg and Williams's S.
"""

from typing import NamedTuple

import numpy as np

from ..defects.occupancy import Occupancy
from ..frame import UNKNOWN
from ..frame.grain_tables import SHORT_RANGE_ORDER, SUBLATTICES
from ..history.by_frame import ratio
from ..ranks import Ranks
from ..rows import joined_rows
from .order_counts import count_grain, types_with_atoms
from .sublattices import Ordering, find_ordering


class Order(NamedTuple):
    orderings: list[str]  # one for each grain; empty if it is not ordered
    sublattices: np.ndarray  # SUBLATTICES rows, which name their grains by number
    short_range_order: np.ndarray  # SHORT_RANGE_ORDER rows, of all grains together
    antisites: int  # UNKNOWN if no grain is ordered
    long_range_order: float  # the mean of the sublattices', by their atoms; NaN if no grain is ordered
    is_unknown: bool  # a grain is left out that seems ordered, but is bent, slipped or made of antiphase domains


_NO_ORDER = Order([""], SUBLATTICES.empty(), SHORT_RANGE_ORDER.empty(), UNKNOWN, np.nan, False)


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
            counts = count_grain(occupancy, present, occupancy.ranks)
            if occupancy.ranks.is_root:
                own[number] = counts.pairs, counts.unmarked, find_ordering(counts, occupancy.lattice)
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
        any(ordering.is_unknown for ordering in orderings),
    )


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
    """Alpha is NaN for a type none of whose atoms could be counted."""
    beside, shares = ratio(pairs, pairs.sum(axis=1, keepdims=True)), ratio(atoms, atoms.sum(keepdims=True))
    return SHORT_RANGE_ORDER.build(
        pairs.size,
        type_a=np.repeat(types, len(types)),
        type_b=np.tile(types, len(types)),
        pairs=pairs.ravel(),
        alpha=1 - ratio(beside, shares).ravel(),
    )
