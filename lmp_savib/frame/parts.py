"""A polycrystal's frame, and its parts: a frame for each grain, in that grain's own box.

In a part every row's grain is 0, and rows refer to one another within the part.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lmp_savib.core.box import Box
from lmp_savib.core.rows import joined_rows

from . import TABLES, Frame
from .flags import flagged

_SUMS = (
    "atoms", "interior_atoms", "lattice_sites", "vacancies", "interstitials", "displaced", "boundary_interstitials",
    "bulk_interstitials", "boundary_vacancies", "bulk_vacancies", "open_vacancies", "lone_interstitials", "tgs_defects",
    "dislocation_length", "network_length", "fault_area",
)  # fmt: skip
_OF_GRAINS = (
    "grains", "clusters", "loops", "contours", "partials", "composition", "sites", "patches", "dislocation_lines",
    "dislocation_points", "faults", "melts", "moved_sites", "omitted", "outline", "unexplained",
)  # fmt: skip
_FROM_ATOMS = ("patches", "dislocation_lines", "faults", "melts", "moved_sites", "omitted", "outline", "unexplained")
# A table and its column, and the table whose rows that holds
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
_LARGEST_FIRST = {"loops": "size", "dislocation_lines": "length", "faults": "area"}
_IN_ORDER_OF = {"contours": "loop", "partials": "loop", "composition": "loop", "dislocation_points": "line"}
_SHARED_NUMBERS = (
    ("dislocation_lines", "junctions"),
    ("melts", "melt"),
    ("omitted", "region"),
    ("unexplained", "region"),
)
_POINTS = dict.fromkeys(("clusters", "loops", "faults", "melts", "omitted", "unexplained"), "centre") | {
    "moved_sites": "position"
}
NAMING_GRAINS = tuple(table.name for table in TABLES if "grain" in (table.dtype.names or ()))


def joined(parts: Sequence[Frame], of_box: Frame) -> Frame:
    """In the box of another frame, and with the lattice of the first part. A row's grain is the place of its part."""
    box = box_of(of_box.cell, of_box.origin, of_box.periodic)
    tables: dict[str, Any] = {name: _end_to_end([getattr(part, name) for part in parts]) for name in _OF_GRAINS}
    owners = {name: np.repeat(np.arange(len(parts)), [len(getattr(part, name)) for part in parts]) for name in tables}
    for name in set(tables) & set(NAMING_GRAINS):
        tables[name]["grain"] = owners[name]
    for name, column in _SHARED_NUMBERS:
        used = np.array([getattr(part, name)[column].max(initial=-1) + 1 for part in parts])
        tables[name][column].T[...] += (np.cumsum(used) - used)[owners[name]]

    orders = {name: np.argsort(-tables[name][column], kind="stable") for name, column in _LARGEST_FIRST.items()}
    for name, column, target in _REFERENCES:
        new_rows = np.argsort(orders[target]) if target in orders else np.arange(len(tables[target]))
        rows, is_set = tables[name][column], tables[name][column] >= 0
        rows[is_set] = new_rows[rows[is_set] + np.searchsorted(owners[target], owners[name][is_set])]
    orders |= {name: np.argsort(tables[name][column], kind="stable") for name, column in _IN_ORDER_OF.items()}
    tables |= {name: tables[name][order] for name, order in orders.items()}
    _wrap(tables, box)

    sums: dict[str, Any] = {name: sum(getattr(part, name) for part in parts) for name in _SUMS}
    dumbbells = added_dumbbells([part.dumbbells for part in parts])
    whole = replace(parts[0], **tables, **sums, **box_columns(box), dumbbells=dumbbells)
    for code in sorted({code for part in parts for code in part.flags} - set(whole.flags)):
        whole = flagged(whole, code)
    return replace(whole, status="hot" if any(part.hot for part in parts) else "ok")


def _end_to_end(tables: list[np.ndarray]) -> np.ndarray:
    return joined_rows(map(np.ascontiguousarray, tables), tables[0].dtype)


def parted(frame: Frame) -> list[Frame]:
    """The parts, with what was found from the atoms. What follows from that is to be worked out again."""
    frame = with_grain_ids(frame, np.arange(len(frame.grains)))
    return [_part(frame, grain) for grain in range(len(frame.grains))] if len(frame.grains) > 1 else [frame]


def with_grain_ids(frame: Frame, ids: np.ndarray) -> Frame:
    """With these for the rows of its grains, wherever one is named."""
    if np.array_equal(ids, frame.grains["id"]):
        return frame
    new_id = np.zeros(frame.grains["id"].max() + 1, np.int64)
    new_id[frame.grains["id"]] = ids
    tables: dict[str, Any] = {}
    for name, column in (
        ("grains", "id"),
        ("grain_boundaries", "grains"),
        *((name, "grain") for name in NAMING_GRAINS),
    ):
        tables[name] = getattr(frame, name).copy()
        tables[name][column] = new_id[tables[name][column]]
    return replace(frame, **tables)


def with_sites_of(analysed: Frame, recorded: Frame) -> Frame:
    """Return a recorded frame with the sites that it had before, which ``sites_every`` may have dropped."""
    whole = with_grain_ids(analysed, recorded.grains["id"])
    return replace(recorded, **{name: getattr(whole, name) for name in ("sites", "patches", "moved_sites", "omitted")})


def _part(frame: Frame, grain: int) -> Frame:
    row = frame.grains[grain]
    kept = {name: getattr(frame, name)["grain"] == grain for name in _FROM_ATOMS}
    kept["sites"] = kept["patches"][frame.sites["patch"]]
    kept["dislocation_points"] = kept["dislocation_lines"][frame.dislocation_points["line"]]
    kept["grains"] = frame.grains["id"] == grain
    tables: dict[str, Any] = {name: getattr(frame, name)[kept.get(name, slice(0))] for name in _OF_GRAINS}
    for name, column, target in _REFERENCES:
        if target in kept:
            tables[name][column] = np.append(np.cumsum(kept[target]) - 1, -1)[tables[name][column]]
    for name in set(tables) & set(NAMING_GRAINS):
        tables[name]["grain"] = 0
    for name, column in _SHARED_NUMBERS:
        tables[name][column] -= tables[name][column].min(initial=np.iinfo("i4").max)
    own = box_of(row["cell"], row["origin"], row["periodic"])
    _wrap(tables, box_of(frame.cell, own.centre - frame.cell.sum(axis=0) / 2, frame.periodic))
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
    """From the columns of a frame or of a grain."""
    x, y, z = map(bool, periodic)
    return Box(np.array(cell), np.array(origin), (x, y, z))


def box_columns(box: Box) -> dict[str, Any]:
    return {"cell": np.array(box.cell), "origin": np.array(box.origin), "periodic": np.array(box.periodic)}


def _wrap(tables: dict[str, np.ndarray], box: Box) -> None:
    """Bring points into a box. A contour goes with its loop, and a line with its first point."""
    contours, points = tables["contours"], tables["dislocation_points"]
    centres = tables["loops"]["centre"][contours["loop"]]
    contours["start"] += box.wrap(centres) - centres
    firsts = points["position"][np.searchsorted(points["line"], points["line"])].astype(float)
    points["position"] += box.wrap(firsts) - firsts
    for name, column in _POINTS.items():
        tables[name][column] = box.wrap(tables[name][column].astype(float))


def added_dumbbells(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Return the sum of some DUMBBELLS tables, by family."""
    rows = np.concatenate(tables)
    _, first, family = np.unique(rows["family"], return_index=True, return_inverse=True)
    sums = rows[first]
    for name in ("isolated", "clustered"):
        sums[name] = np.bincount(family, rows[name], len(first))
    return sums[np.argsort(first)]
