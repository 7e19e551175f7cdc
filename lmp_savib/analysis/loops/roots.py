"""Runs the loop stages, on one root or on several. The findings do not depend on their number.

A root is a rank that runs these stages. The first root holds all the damage. It sets the lone defects aside, cuts the
rest into regions, deals those out, and joins what each root finds in its portion.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from lmp_savib.core.ranks import Ranks
from lmp_savib.options import Options

from .classify import sort_defects
from .damage import Damage
from .find import LoopFindings, describe_damage
from .joining import join_findings
from .lone import set_aside
from .pairs.search import PairSearch
from .regions import Portion, cut_slabs, deal_regions, find_links
from .thresholds import LEAST_PAYING_ROOTS, SITES_PER_ROOT

T = TypeVar("T")


def find_on_roots(
    damage: Damage | None, lone_sites: np.ndarray, options: Options, search: PairSearch, ranks: Ranks
) -> LoopFindings | None:
    """Find the clusters, loops and counts of some damage. Collective.

    The first rank gives the ``damage`` and gets the findings, and the others give and get None. The first also gives
    the ``lone_sites``, whose defects the ranks have found to lie alone.
    """
    if damage is None or not len(lone_sites) or len(damage.omitted):
        return _find_in_regions(damage, options, search, ranks)
    parts = set_aside(damage, lone_sites, options)
    of_rest = _find_in_regions(parts.rest.damage, options, search, ranks)
    assert of_rest
    return join_findings([of_rest, parts.findings], [parts.rest, parts.lone], damage)


def _find_in_regions(damage: Damage | None, options: Options, search: PairSearch, ranks: Ranks) -> LoopFindings | None:
    """Share the first rank's ``damage`` among the roots by regions, and return the findings there. Collective."""
    count = ranks.broadcast(_count_roots(damage, options, ranks.size) if damage else 0)
    if count == 1:
        return _find_on_this_root(damage, options, search) if damage else None
    slabs = cut_slabs(damage, count, options) if damage else []
    links = _run_on_roots(partial(find_links, options=options), slabs, ranks)
    portions = deal_regions(damage, slabs, links, count) if damage else []
    del slabs, links  # frees their memory before the largest step
    found = _run_on_roots(partial(_find_on_this_root, options=options, search=search), portions, ranks)
    return join_findings(found, portions, damage) if damage else None


def _count_roots(damage: Damage, options: Options, rank_count: int) -> int:
    """Return the number of roots that the user asked for, or else as many as save time."""
    if len(damage.omitted) or not len(damage.sites):  # the wall of a large melt or cavity is found by a vote of all
        return 1
    if isinstance(options.roots, int):
        return min(options.roots, rank_count)
    paying = min(math.isqrt(len(damage.sites) // SITES_PER_ROOT), rank_count)
    return paying if paying >= LEAST_PAYING_ROOTS else 1


def _run_on_roots(work: Callable[[Damage], T], portions: list[Portion], ranks: Ranks) -> list[T]:
    """Do some ``work`` on each of the first rank's ``portions``, and return the results there, in order. Collective.

    The roots are spread evenly over the ranks, so that they lie on different nodes.
    """
    by_root = {n * ranks.size // len(portions): portion.damage for n, portion in enumerate(portions)}
    received = ranks.exchange_objects(by_root)
    return ranks.gather_numbered({ranks.rank: work(received[0])} if received else {})


def _find_on_this_root(damage: Damage, options: Options, search: PairSearch) -> LoopFindings:
    """Run all loop stages on some damage, without any other rank."""
    return describe_damage(damage, sort_defects(damage, options, search), options)
