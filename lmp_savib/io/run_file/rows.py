"""Reshaping structured arrays."""

import numpy as np

from lmp_savib.frame import ATOM_CLASSES, STAGES

_LABELS = {"seconds": STAGES, "atom_classes": ATOM_CLASSES, "junctions": ("start", "end"), "grains": ("a", "b")}


def side_by_side(*tables: np.ndarray) -> np.ndarray:
    """One table with the columns of several that have the same length."""
    columns = {name: table[name] for table in tables for name in table.dtype.names or ()}
    rows = np.empty(len(tables[0]), [(name, values.dtype, values.shape[1:]) for name, values in columns.items()])
    for name, values in columns.items():
        rows[name] = values
    return rows


def flat_columns(rows: np.ndarray) -> dict[str, np.ndarray]:
    """One-dimensional columns: ``centre_x``, ``cell_xy`` (first vector, y) and ``seconds_fit``."""
    columns = {}
    for name in rows.dtype.names or ():
        values = rows[name]
        labels = _LABELS.get(name, tuple("xyz"))
        for place in np.ndindex(values.shape[1:]):
            suffix = "".join(labels[i] for i in place)
            columns[f"{name}_{suffix}" if place else name] = values[(slice(None), *place)]
    return columns
