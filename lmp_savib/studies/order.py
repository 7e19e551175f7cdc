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
    orderings: list[str]  # one for each occupancy; empty if it is not ordered
    sublattices: np.ndarray  # SUBLATTICES rows, whose grain is the place of the occupancy in its list
    short_range_order: np.ndarray  # SHORT_RANGE_ORDER rows, of all grains together
    antisites: int  # UNKNOWN if no grain is ordered
    long_range_order: float  # the mean of the sublattices', by their atoms; NaN if no grain is ordered
    is_unknown: bool  # a grain is left out that seems ordered, but is bent, slipped or made of antiphase domains


def find_order(occupancies: list[Occupancy], types: tuple[int, ...], ranks: Ranks) -> Order:
    """Collective, with the same result on every rank. There is an occupancy for each grain; ``types`` sit on sites."""
    present = types_with_atoms(occupancies, types, ranks) if len(types) > 1 else np.array(types)
    if len(present) < 2:
        return Order([""] * len(occupancies), SUBLATTICES.empty(), SHORT_RANGE_ORDER.empty(), UNKNOWN, np.nan, False)

    pairs, atoms, orderings = np.zeros((len(present),) * 2, np.int64), np.zeros(len(present), np.int64), []
    for occupancy in occupancies:
        counts = count_grain(occupancy, present, ranks)
        pairs, atoms = pairs + counts.pairs, atoms + counts.unmarked
        orderings.append(find_ordering(counts, occupancy.lattice))
    rows = joined_rows([_sublattices(grain, each, present) for grain, each in enumerate(orderings)], SUBLATTICES.dtype)
    return Order(
        [ordering.name for ordering in orderings],
        rows,
        _short_range_order(pairs, atoms, present),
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
