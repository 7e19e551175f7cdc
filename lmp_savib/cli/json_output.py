"""Turns a frame into the JSON object that ``--json`` prints."""

from typing import Any

import numpy as np

from lmp_savib.frame import FRAMES, STAGES, UNKNOWN, Frame

from .tables import SURFACE_COUNTS

# The frame's tables that are given as they are, as a list of rows
_PLAIN_TABLES = (
    *("faults", "bubbles", "enrichment", "depth_profile", "type_profile"),
    *("grains", "grain_boundaries", "grain_boundary_profile", "sublattices", "short_range_order"),
)


def frame_json(frame: Frame) -> dict[str, Any]:
    """Return a frame's values and tables as plain Python objects, with None for what is not known."""
    values = {column.name: _as_python(getattr(frame, column.name)) for column in FRAMES.columns}
    values |= {
        column.name: None for column in FRAMES.columns if column.dtype == "i8" and values[column.name] == UNKNOWN
    }
    values |= {name: round(values[name]) for name in SURFACE_COUNTS.values() if values[name] is not None}
    loops: list[dict[str, Any]] = [row | {"partials": [], "composition": {}} for row in _records(frame.loops)]
    for partial in _records(frame.partials):
        loops[partial.pop("loop")]["partials"].append(partial)
    for share in _records(frame.composition):
        loops[share["loop"]]["composition"][str(share["type"])] = share["atoms"]
    return values | {
        "hot": frame.hot,
        "flags": list(frame.flags),
        "atom_classes": frame.atoms_by_class,
        "seconds": dict(zip(STAGES, values["seconds"], strict=True)),
        "clusters": _records(frame.clusters),
        "loops": loops,
        "dislocations": [
            row | {"loop": None if row["loop"] < 0 else row["loop"], "points": points.round(3).tolist()}
            for row, points in zip(_records(frame.dislocation_lines), frame.dislocations["points"], strict=True)
        ],
        **{name: _records(getattr(frame, name)) for name in _PLAIN_TABLES},
        "values": {name: _as_python(value) for name, value in frame.values.items()},
        "dumbbells": {row.pop("family"): row for row in _records(frame.dumbbells)},
        "events": _records(frame.events),
    }


def _records(rows: np.ndarray) -> list[dict[str, Any]]:
    """Return a structured array as a list with a dict for each row, whose values are as ``_as_python`` gives them."""
    names = rows.dtype.names or ()
    return [dict(zip(names, row, strict=True)) for row in zip(*(_as_python(rows[name]) for name in names), strict=True)]


def _as_python(value: Any) -> Any:
    """Return a number or array as Python numbers and lists, with None for any value that is not finite.

    Single-precision values are rounded, since their last digits would be noise.
    """
    array = np.asarray(value)
    if array.dtype.kind != "f":
        return array.tolist()
    if array.dtype == np.float32:
        array = array.astype(float).round(6)
    return np.ma.masked_invalid(array).tolist()  # masked values become None
