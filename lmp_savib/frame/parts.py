"""The joining of a polycrystal's frame from its *parts*, and its splitting into them again.

A part is the frame of one grain, in that grain's own box. In it every row's grain is 0, and rows refer to one another
by their numbers within the part.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.rows import joined_rows

from . import TABLES, Frame
from .flags import flagged

# The columns of a frame that are sums over its grains.
_SUMS = (
    "atoms", "interior_atoms", "lattice_sites", "vacancies", "interstitials", "displaced", "boundary_interstitials",
    "bulk_interstitials", "boundary_vacancies", "bulk_vacancies", "open_vacancies", "lone_interstitials", "tgs_defects",
    "dislocation_length", "network_length", "fault_area",
)  # fmt: skip
# The tables in which each row belongs to one grain.
_OF_GRAINS = (
    "grains", "clusters", "loops", "contours", "partials", "composition", "sites", "patches", "dislocation_lines",
    "dislocation_points", "faults", "melts", "moved_sites", "omitted", "outline", "unexplained",
)  # fmt: skip
# Those of them that were found from the atoms and name their grain. Sites and a line's points go with these.
_FROM_ATOMS = ("patches", "dislocation_lines", "faults", "melts", "moved_sites", "omitted", "outline", "unexplained")
# Each entry gives a table, one of its columns, and the table whose row numbers that column holds.
_REFERENCES = (
    ("grains", "id", "grains"),
    ("loops", "id", "loops"),
    ("loops", "cluster", "clusters"),
    ("contours", "loop", "loops"),
    ("partials", "loop", "loops"),
    ("composition", "loop", "loops"),
    ("sites", "patch", "patches"),
    ("patches", "whole", "patches"),
    ("dislocation_lines", "loop", "loops"),
    ("dislocation_lines", "patch", "patches"),
    ("dislocation_points", "line", "dislocation_lines"),
)
# Some tables are sorted by a column, falling or rising.
_LARGEST_FIRST = {"loops": "size", "dislocation_lines": "length", "faults": "area"}
_IN_ORDER_OF = {"contours": "loop", "partials": "loop", "composition": "loop", "dislocation_points": "line"}
# These columns number groups of rows. Each part counts from 0, so the parts' numbers must be moved apart.
_SHARED_NUMBERS = (
    ("dislocation_lines", "junctions"),
    ("melts", "melt"),
    ("omitted", "region"),
    ("unexplained", "region"),
)
# The column of each table that holds a point inside the box.
_POINTS = {
    "clusters": "centre",
    "loops": "centre",
    "faults": "centre",
    "melts": "centre",
    "omitted": "centre",
    "unexplained": "centre",
    "moved_sites": "position",
}
# The tables that have a column ``grain``.
NAMING_GRAINS = tuple(table.name for table in TABLES if "grain" in (table.dtype.names or ()))


def joined(parts: Sequence[Frame], of_box: Frame) -> Frame:
    """Join the parts into one frame, in the box of the frame ``of_box`` and with the lattice of the first part.

    Each row's grain becomes the place of its part in ``parts``.
    """
    box = box_of(of_box.cell, of_box.origin, of_box.periodic)
    tables = _joined_tables(parts)
    _wrap_points(tables, box)

    sums: dict[str, Any] = {name: sum(getattr(part, name) for part in parts) for name in _SUMS}
    dumbbells = added_dumbbells([part.dumbbells for part in parts])
    whole = replace(parts[0], **tables, **sums, **box_columns(box), dumbbells=dumbbells)
    for code in sorted({code for part in parts for code in part.flags} - set(whole.flags)):
        whole = flagged(whole, code)
    return replace(whole, status="hot" if any(part.hot for part in parts) else "ok")


def _joined_tables(parts: Sequence[Frame]) -> dict[str, Any]:
    """Return each table of _OF_GRAINS with the rows of all parts, sorted, and with their references renumbered."""
    tables: dict[str, Any] = {name: _concatenated([getattr(part, name) for part in parts]) for name in _OF_GRAINS}
    # For each row of each table, the part that it comes from.
    owners = {name: np.repeat(np.arange(len(parts)), [len(getattr(part, name)) for part in parts]) for name in tables}
    for name in set(tables) & set(NAMING_GRAINS):
        tables[name]["grain"] = owners[name]
    for name, column in _SHARED_NUMBERS:
        used = np.array([getattr(part, name)[column].max(initial=-1) + 1 for part in parts])
        first_numbers = np.cumsum(used) - used
        tables[name][column].T[...] += first_numbers[owners[name]]  # transposed, since a line has two junctions

    orders = {name: np.argsort(-tables[name][column], kind="stable") for name, column in _LARGEST_FIRST.items()}
    for name, column, target in _REFERENCES:
        new_rows = np.argsort(orders[target]) if target in orders else np.arange(len(tables[target]))
        references = tables[name][column]
        is_set = references >= 0
        first_rows_of_parts = np.searchsorted(owners[target], owners[name][is_set])
        references[is_set] = new_rows[references[is_set] + first_rows_of_parts]
    orders |= {name: np.argsort(tables[name][column], kind="stable") for name, column in _IN_ORDER_OF.items()}
    return tables | {name: tables[name][order] for name, order in orders.items()}


def _concatenated(tables: list[np.ndarray]) -> np.ndarray:
    """Return the rows of several tables of one dtype as one new table."""
    return joined_rows(map(np.ascontiguousarray, tables), tables[0].dtype)


def parted(frame: Frame) -> list[Frame]:
    """Split a frame into a part for each grain. A single crystal is its own only part.

    The parts of a polycrystal keep what was found from the atoms, such as sites and lines. Their clusters and loops are
    left empty, and must be worked out again along with their counts.
    """
    frame = with_grain_ids(frame, np.arange(len(frame.grains)))
    return [_part(frame, grain) for grain in range(len(frame.grains))] if len(frame.grains) > 1 else [frame]


def with_grain_ids(frame: Frame, ids: np.ndarray) -> Frame:
    """Return the frame with new ``ids`` for the rows of its grains, in every table that names a grain."""
    if np.array_equal(ids, frame.grains["id"]):
        return frame
    new_id = np.zeros(frame.grains["id"].max() + 1, np.int64)
    new_id[frame.grains["id"]] = ids
    tables: dict[str, Any] = {}
    id_columns = {"grains": "id", "grain_boundaries": "grains"} | dict.fromkeys(NAMING_GRAINS, "grain")
    for name, column in id_columns.items():
        tables[name] = getattr(frame, name).copy()
        tables[name][column] = new_id[tables[name][column]]
    return replace(frame, **tables)


def with_sites_of(analysed: Frame, recorded: Frame) -> Frame:
    """Return the ``recorded`` frame with the sites that it had when ``analysed``, which ``sites_every`` may drop."""
    whole = with_grain_ids(analysed, recorded.grains["id"])
    return replace(recorded, **{name: getattr(whole, name) for name in ("sites", "patches", "moved_sites", "omitted")})


def _part(frame: Frame, grain: int) -> Frame:
    """Return the part for one grain of a frame whose grain ids are their row numbers."""
    row = frame.grains[grain]
    kept = {name: getattr(frame, name)["grain"] == grain for name in _FROM_ATOMS}
    kept["sites"] = kept["patches"][frame.sites["patch"]]
    kept["dislocation_points"] = kept["dislocation_lines"][frame.dislocation_points["line"]]
    kept["grains"] = frame.grains["id"] == grain
    tables: dict[str, Any] = {name: getattr(frame, name)[kept.get(name, slice(0))] for name in _OF_GRAINS}
    for name, column, target in _REFERENCES:
        if target in kept:
            new_rows = np.append(np.cumsum(kept[target]) - 1, -1)  # the last entry leaves a reference of -1 as it is
            tables[name][column] = new_rows[tables[name][column]]
    for name in set(tables) & set(NAMING_GRAINS):
        tables[name]["grain"] = 0
    for name, column in _SHARED_NUMBERS:
        tables[name][column] -= tables[name][column].min(initial=np.iinfo("i4").max)
    own = box_of(row["cell"], row["origin"], row["periodic"])
    # The points go to their periodic images that are nearest to the grain.
    _wrap_points(tables, box_of(frame.cell, own.centre - frame.cell.sum(axis=0) / 2, frame.periodic))
    return replace(
        frame,
        **tables,
        **box_columns(own),
        structure=str(row["structure"]),
        lattice_vectors=row["lattice_vectors"],
        lattice_origin=row["lattice_origin"],
        atoms=int(row["atoms"]),
        interior_atoms=int(row["interior_atoms"]),
        fault_area=float(tables["faults"]["area"].sum()),
    )


def box_of(cell: np.ndarray, origin: np.ndarray, periodic: np.ndarray) -> Box:
    """Return the Box that the columns of a frame or of a grain describe."""
    x, y, z = map(bool, periodic)
    return Box(np.array(cell), np.array(origin), (x, y, z))


def box_columns(box: Box) -> dict[str, Any]:
    """Return a box as the columns ``cell``, ``origin`` and ``periodic`` of a frame or of a grain."""
    return {"cell": np.array(box.cell), "origin": np.array(box.origin), "periodic": np.array(box.periodic)}


def _wrap_points(tables: dict[str, np.ndarray], box: Box) -> None:
    """Wrap the tables' points into a box, in place. A contour goes with its loop, and a line with its first point."""
    contours, points = tables["contours"], tables["dislocation_points"]
    centres = tables["loops"]["centre"][contours["loop"]]
    contours["start"] += box.wrap(centres) - centres
    firsts = points["position"][np.searchsorted(points["line"], points["line"])].astype(float)
    points["position"] += box.wrap(firsts) - firsts
    for name, column in _POINTS.items():
        tables[name][column] = box.wrap(tables[name][column].astype(float))


def added_dumbbells(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Return the sum of some DUMBBELLS tables by family, with the families in the order in which they first come."""
    rows = np.concatenate(tables)
    _, first, family = np.unique(rows["family"], return_index=True, return_inverse=True)
    sums = rows[first]
    for name in ("isolated", "clustered"):
        sums[name] = np.bincount(family, rows[name], len(first))
    return sums[np.argsort(first)]
