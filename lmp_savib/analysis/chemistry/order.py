"""Measures the antisites and the long-range order of ordered grains, and the short-range order of any alloy.

The short-range order is Warren and Cowley's. In a binary alloy, the long-range order is Bragg and Williams's S.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows, ratio
from lmp_savib.frame import UNKNOWN
from lmp_savib.frame.grain_tables import SHORT_RANGE_ORDER, SUBLATTICES

from .local_order import find_local_ordering
from .order_counts import Counts, count_grain
from .present_types import present_types
from .repeats import unlike_a_period_apart
from .sublattices import Ordering, find_ordering, types_repeat, unlike_by_chance


class Order(NamedTuple):
    """This is the chemical order of a whole box."""

    orderings: list[str]  # the name of each grain's order, such as "B2"; empty if it is not ordered
    sublattices: np.ndarray  # SUBLATTICES rows, which name their grains by number
    short_range_order: np.ndarray  # SHORT_RANGE_ORDER rows, of all grains together
    antisites: int  # in all grains; UNKNOWN if no grain is ordered
    long_range_order: float  # the mean of the sublattices', by their atoms; NaN if no grain is ordered
    ordered_share: float  # of the atoms of all grains; NaN in a pure metal, or if ``is_unknown``
    is_unknown: bool  # a grain is left out that seems ordered, but is bent or has a pattern that we do not know


class _GrainOrder(NamedTuple):
    """This is what the root needs to know of one grain, for K types."""

    pairs: tuple[np.ndarray, np.ndarray]  # (K, K) in the first shell, and in the second
    atoms: np.ndarray  # (K,) those that are not marked
    ordering: Ordering


_NO_ORDER = Order([""], SUBLATTICES.empty(), SHORT_RANGE_ORDER.empty(), UNKNOWN, np.nan, np.nan, False)


def find_order(held: dict[int, Occupancy], types: tuple[int, ...], ranks: Ranks, team: Ranks) -> Order:
    """Return the chemical order of all grains on the root. Collective.

    ``held`` are the grains of this rank and its ``team``, by their numbers. ``types`` are the atom types that sit on
    sites.
    """
    present = present_types(list(held.values()), types, ranks)[0] if len(types) > 1 else np.array(types)
    if len(present) < 2:
        return _NO_ORDER

    own = {}
    with ranks.apart(team):
        for number, occupancy in held.items():
            counts, ordering = _order_of_grain(occupancy, present)
            if occupancy.ranks.is_root:
                own[number] = _GrainOrder((counts.pairs, counts.second_pairs), counts.unmarked, ordering)
    found = ranks.gather_numbered(own)
    return _order_of_box(found, present) if found else _NO_ORDER


def _order_of_box(grains: list[_GrainOrder], present: np.ndarray) -> Order:
    """Combine the results of all ``grains``, in which the types ``present`` (K,) were counted."""
    pairs, atoms, orderings = zip(*grains, strict=True)
    of_grains = [_sublattice_rows(grain, ordering, present) for grain, ordering in enumerate(orderings)]
    rows = joined_rows(of_grains, SUBLATTICES.dtype)
    grain_sizes = np.sum(atoms, axis=1).clip(min=1)
    return Order(
        orderings=[ordering.name for ordering in orderings],
        sublattices=rows,
        short_range_order=_short_range_order(np.sum(pairs, axis=0), np.sum(atoms, axis=0), present),
        antisites=int(rows["antisites"].sum()) if len(rows) else UNKNOWN,
        long_range_order=float(np.average(rows["long_range_order"], weights=rows["atoms"])) if len(rows) else np.nan,
        ordered_share=float(np.average([each.ordered_share for each in orderings], weights=grain_sizes)),
        is_unknown=any(ordering.is_unknown for ordering in orderings),
    )


def _order_of_grain(occupancy: Occupancy, types: np.ndarray) -> tuple[Counts, Ordering]:
    """Count a grain's atoms, and fit sublattices to all of it or else site by site. Collective on the grain's ranks."""
    ranks = occupancy.ranks
    counts, kinds = count_grain(occupancy, types, ranks)
    unlike = unlike_a_period_apart(kinds, float(unlike_by_chance(counts.by_class.sum(axis=1))), occupancy)
    uniform = ranks.broadcast(find_ordering(counts, unlike, occupancy.lattice) if ranks.is_root else None)
    return counts, uniform or find_local_ordering(kinds, len(types), types_repeat(counts, unlike), occupancy)


def _sublattice_rows(grain: int, ordering: Ordering, types: np.ndarray) -> np.ndarray:
    """Return a SUBLATTICES row for each type that has a sublattice in a grain. ``types`` are all that were counted."""
    return SUBLATTICES.build(
        len(ordering.types),
        grain=grain,
        type=types[ordering.types],
        atoms=ordering.atoms,
        antisites=ordering.antisites,
        long_range_order=ordering.contrasts,
    )


def _short_range_order(pairs: np.ndarray, atoms: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Return a SHORT_RANGE_ORDER row for each ordered pair of the K ``types``.

    ``pairs`` (2, K, K) counts the neighbours in both shells, and ``atoms`` (K,) the atoms. Alpha is NaN for a type none
    of whose atoms could be counted.
    """
    shares_beside = ratio(pairs, pairs.sum(axis=2, keepdims=True))
    shares_overall = ratio(atoms, atoms.sum(keepdims=True))
    alphas = 1 - ratio(shares_beside, shares_overall)
    return SHORT_RANGE_ORDER.build(
        pairs[0].size,
        type_a=np.repeat(types, len(types)),
        type_b=np.tile(types, len(types)),
        pairs=pairs[0].ravel(),
        alpha=alphas[0].ravel(),
        second_pairs=pairs[1].ravel(),
        second_alpha=alphas[1].ravel(),
    )
