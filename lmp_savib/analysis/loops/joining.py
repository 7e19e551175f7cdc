"""Joins the findings of several portions of the damage, with all rows in the order that a single root gives them.

The clusters and the loops are sorted anew. Every column that holds the row of one must then be renumbered.
"""

from collections import Counter

import numpy as np

from lmp_savib.core.rows import joined_rows
from lmp_savib.frame.loop_tables import CLUSTERS, LOOPS
from lmp_savib.frame.parts import added_dumbbells

from .census import Vacancies
from .damage import Damage
from .find import LoopFindings
from .plates import order_of_loops
from .regions import Portion

NewRows = list[np.ndarray]  # for each portion, where each of its rows stands in the joined table


def join_findings(found: list[LoopFindings], portions: list[Portion], damage: Damage) -> LoopFindings:
    """Return the findings of the whole ``damage``, from what was ``found`` in each of its ``portions``."""
    first_sites = [portion.site_rows[each.first_sites] for each, portion in zip(found, portions, strict=True)]
    first_lines = [portion.line_rows[each.first_lines] for each, portion in zip(found, portions, strict=True)]
    clusters, cluster_rows = _join_clusters(found, first_sites, first_lines, len(damage.sites))
    loops, loop_rows = _join_loops(found, cluster_rows)
    return LoopFindings(
        clusters=clusters,
        loops=loops,
        contours=_join_by_loop([each.contours for each in found], loop_rows),
        partials=_join_by_loop([each.partials for each in found], loop_rows),
        composition=_join_by_loop([each.composition for each in found], loop_rows),
        dumbbells=added_dumbbells([each.dumbbells for each in found]),
        line_loops=_join_line_loops(found, portions, loop_rows, len(damage.lines)),
        vacancies=_join_vacancies(found, cluster_rows),
        totals=_add_totals(found),
        has_open_void=any(each.has_open_void for each in found),
        first_sites=np.sort(np.concatenate(first_sites)),
        first_lines=np.sort(np.concatenate(first_lines)),
    )


def _join_clusters(
    found: list[LoopFindings], first_sites: list[np.ndarray], first_lines: list[np.ndarray], site_count: int
) -> tuple[np.ndarray, NewRows]:
    """Return the CLUSTERS rows of all portions, and where each portion's rows went.

    A single root lists the clusters of sites by their first site, then those of the moved sites, and then those of
    circuits by their first line. ``first_sites`` and ``first_lines`` are each portion's, as rows of the whole damage.
    """
    keys = []
    for each, sites, lines in zip(found, first_sites, first_lines, strict=True):
        moved_count = len(each.clusters) - len(sites) - len(lines)
        keys += [sites, np.full(moved_count, site_count), site_count + 1 + lines]
    order = np.argsort(np.concatenate(keys), kind="stable")
    clusters = joined_rows((each.clusters for each in found), CLUSTERS.dtype)
    return clusters.take(order), _new_rows(order, [len(each.clusters) for each in found])


def _join_loops(found: list[LoopFindings], cluster_rows: NewRows) -> tuple[np.ndarray, NewRows]:
    """Return the LOOPS rows of all portions, largest first, and where each portion's rows went."""
    loops = joined_rows((each.loops for each in found), LOOPS.dtype)
    loops["cluster"] = _renumber([each.loops["cluster"] for each in found], cluster_rows)
    order = order_of_loops(loops["size"], loops["centre"])
    loops = loops.take(order)
    loops["id"] = np.arange(len(loops))
    return loops, _new_rows(order, [len(each.loops) for each in found])


def _join_by_loop(tables: list[np.ndarray], loop_rows: NewRows) -> np.ndarray:
    """Join the portions' ``tables``, which have a column ``loop``, in the new order of the loops."""
    rows = joined_rows(tables, tables[0].dtype)
    rows["loop"] = _renumber([table["loop"] for table in tables], loop_rows)
    return rows.take(np.argsort(rows["loop"], kind="stable"))


def _join_line_loops(
    found: list[LoopFindings], portions: list[Portion], loop_rows: NewRows, line_count: int
) -> np.ndarray:
    """Return for each line of the whole damage the new row of the loop whose rim it is, or -1."""
    line_loops = np.full(line_count, -1)
    for each, portion, rows in zip(found, portions, loop_rows, strict=True):
        is_rim = each.line_loops >= 0
        line_loops[portion.line_rows[is_rim]] = rows[each.line_loops[is_rim]]
    return line_loops


def _join_vacancies(found: list[LoopFindings], cluster_rows: NewRows) -> Vacancies:
    """Return the open vacancies of all portions, each with the new row of its cluster."""
    parts = [each.vacancies for each in found]
    return Vacancies.joined(parts)._replace(clusters=_renumber([part.clusters for part in parts], cluster_rows))


def _add_totals(found: list[LoopFindings]) -> dict[str, int]:
    """Add up the counts of all portions, by name."""
    totals = Counter[str]()
    for each in found:
        totals.update(each.totals)
    return dict(totals)


def _new_rows(order: np.ndarray, counts: list[int]) -> NewRows:
    """Return where the rows of portions with ``counts`` rows each go, when they are joined and put in an ``order``."""
    rows = np.empty(len(order), np.int64)
    rows[order] = np.arange(len(order))
    return np.split(rows, np.cumsum(counts)[:-1])


def _renumber(columns: list[np.ndarray], new_rows: NewRows) -> np.ndarray:
    """Join one column of each portion, whose values are rows of that portion, and return them as the ``new_rows``."""
    return np.concatenate([new[column] for column, new in zip(columns, new_rows, strict=True)])
