"""The loop stages on several roots: the first deals out the regions, and joins what each root finds in its share."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows
from lmp_savib.frame.loop_tables import CLUSTERS, LOOPS
from lmp_savib.frame.parts import added_dumbbells
from lmp_savib.options import Options

from .census import Vacancies
from .classify import sort_defects
from .damage import Damage
from .find import Findings, describe_damage
from .lone import set_aside
from .pairs.search import PairSearch
from .plates import largest_first
from .regions import Share, cut_slabs, deal_regions, find_links

T = TypeVar("T")

# Each further root costs the first one about as much time as the loop stages take for this many sites.
SITES_PER_ROOT = 300
LEAST_PAYING_ROOTS = 6  # fewer save less than it takes to cut the damage up and join the findings


def find_on_roots(
    damage: Damage | None, lone_sites: np.ndarray, options: Options, search: PairSearch, ranks: Ranks
) -> Findings | None:
    """Collective. The first rank gives the ``damage`` and gets the findings, which do not depend on the roots.

    It also has the ``lone_sites``, whose defects the ranks have found to lie alone.
    """
    parts = set_aside(damage, lone_sites, options) if damage and len(lone_sites) and not len(damage.omitted) else None
    found = _find_in_regions(parts.rest.damage if parts else damage, options, search, ranks)
    return _joined([found, parts.findings], [parts.rest, parts.lone], damage) if damage and found and parts else found


def _find_in_regions(damage: Damage | None, options: Options, search: PairSearch, ranks: Ranks) -> Findings | None:
    count = ranks.broadcast(_count_roots(damage, options, ranks.size) if damage else 0)
    if count == 1:
        return _find(damage, options, search) if damage else None
    slabs = cut_slabs(damage, count, options) if damage else []
    links = _on_roots(partial(find_links, options=options), slabs, ranks)
    shares = deal_regions(damage, slabs, links, count) if damage else []
    del slabs, links
    found = _on_roots(partial(_find, options=options, search=search), shares, ranks)
    return _joined(found, shares, damage) if damage else None


def _count_roots(damage: Damage, options: Options, ranks: int) -> int:
    if len(damage.omitted) or not len(damage.sites):  # the wall of a large melt or cavity is found by a vote
        return 1
    if isinstance(options.roots, int):
        return min(options.roots, ranks)
    paying = min(math.isqrt(len(damage.sites) // SITES_PER_ROOT), ranks)
    return paying if paying >= LEAST_PAYING_ROOTS else 1


def _on_roots(work: Callable[[Damage], T], shares: list[Share], ranks: Ranks) -> list[T]:
    """Collective. The first rank gives the ``shares`` and gets the results. Roots lie far apart, on other nodes."""
    own = ranks.exchange_objects({n * ranks.size // len(shares): share.damage for n, share in enumerate(shares)})
    return ranks.gather_numbered({ranks.rank: work(own[0])} if own else {})


def _find(damage: Damage, options: Options, search: PairSearch) -> Findings:
    return describe_damage(damage, sort_defects(damage, options, search), options)


def _joined(found: list[Findings], shares: list[Share], damage: Damage) -> Findings:
    """Return the rows in the order that a single root gives them."""
    clusters, loops = (
        joined_rows((each.clusters for each in found), CLUSTERS.dtype),
        joined_rows((each.loops for each in found), LOOPS.dtype),
    )
    pairs = list(zip(found, shares, strict=True))
    places = [_places_of_clusters(each, share, damage) for each, share in pairs]
    cluster_order = np.argsort(np.concatenate(places), kind="stable")
    loop_order = largest_first(loops["size"], loops["centre"])
    cluster_rows = _new_rows(cluster_order, [len(each.clusters) for each in found])
    loop_rows = _new_rows(loop_order, [len(each.loops) for each in found])
    loops["cluster"] = np.concatenate(
        [rows[each.loops["cluster"]] for each, rows in zip(found, cluster_rows, strict=True)]
    )
    loops = loops.take(loop_order)
    loops["id"] = np.arange(len(loops))

    line_loops, totals = np.full(len(damage.lines), -1), Counter[str]()
    for each, share, rows in zip(found, shares, loop_rows, strict=True):
        is_rim = each.line_loops >= 0
        line_loops[share.line_rows[is_rim]] = rows[each.line_loops[is_rim]]
        totals.update(each.totals)
    vacancies = [
        each.vacancies._replace(clusters=rows[each.vacancies.clusters])
        for each, rows in zip(found, cluster_rows, strict=True)
    ]
    return found[0]._replace(
        clusters=clusters.take(cluster_order),
        loops=loops,
        contours=_by_loop([each.contours for each in found], loop_rows),
        partials=_by_loop([each.partials for each in found], loop_rows),
        composition=_by_loop([each.composition for each in found], loop_rows),
        dumbbells=added_dumbbells([each.dumbbells for each in found]),
        line_loops=line_loops,
        vacancies=Vacancies(*map(np.concatenate, zip(*vacancies, strict=True))),
        totals=dict(totals),
        has_open_void=any(each.has_open_void for each in found),
        first_sites=np.sort(np.concatenate([share.site_rows[each.first_sites] for each, share in pairs])),
        first_lines=np.sort(np.concatenate([share.line_rows[each.first_lines] for each, share in pairs])),
    )


def _places_of_clusters(found: Findings, share: Share, damage: Damage) -> np.ndarray:
    """Return a number for each cluster that rises as a single root lists them."""
    sites, lines = share.site_rows[found.first_sites], share.line_rows[found.first_lines]
    moved = np.full(len(found.clusters) - len(sites) - len(lines), len(damage.sites))
    return np.concatenate([sites, moved, len(damage.sites) + 1 + lines])


def _new_rows(order: np.ndarray, counts: list[int]) -> list[np.ndarray]:
    """Return for each share where its rows go, when all are put in an ``order``."""
    rows = np.empty(len(order), np.int64)
    rows[order] = np.arange(len(order))
    return np.split(rows, np.cumsum(counts)[:-1])


def _by_loop(tables: list[np.ndarray], loop_rows: list[np.ndarray]) -> np.ndarray:
    rows = joined_rows(tables, tables[0].dtype)
    rows["loop"] = np.concatenate([new[table["loop"]] for table, new in zip(tables, loop_rows, strict=True)])
    return rows.take(np.argsort(rows["loop"], kind="stable"))
