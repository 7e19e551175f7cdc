"""Helpers that reshape the tables of a run for its readers, and plan which rows to read."""

from collections.abc import Iterator

import numpy as np

from lmp_savib.frame import ATOM_CLASSES, STAGES

MOST_ROWS_AT_ONCE = 1 << 18  # in one range that is read from the file, so that decoding it takes little memory
# The suffixes for the entries of those columns that are no vectors in x, y and z.
_LABELS = {"seconds": STAGES, "atom_classes": ATOM_CLASSES, "junctions": ("start", "end"), "grains": ("a", "b")}


def side_by_side(*tables: np.ndarray) -> np.ndarray:
    """Return one table with the columns of several that have the same length."""
    columns = {name: table[name] for table in tables for name in table.dtype.names or ()}
    rows = np.empty(len(tables[0]), [(name, values.dtype, values.shape[1:]) for name, values in columns.items()])
    for name, values in columns.items():
        rows[name] = values
    return rows


def flat_columns(rows: np.ndarray) -> dict[str, np.ndarray]:
    """Return a table as one-dimensional columns, by name.

    A vector or matrix is split into its entries, such as ``centre_x``, ``seconds_fit``, or ``cell_xy`` for the y of the
    first box vector.
    """
    columns = {}
    for name in rows.dtype.names or ():
        values = rows[name]
        labels = _LABELS.get(name, tuple("xyz"))
        for place in np.ndindex(values.shape[1:]):
            suffix = "".join(labels[i] for i in place)
            columns[f"{name}_{suffix}" if place else name] = values[(slice(None), *place)]
    return columns


def joined_ranges(starts: np.ndarray, counts: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of row ranges, joined where they touch and cut to MOST_ROWS_AT_ONCE."""
    if not len(starts):
        return
    stops = starts + counts
    gaps = np.flatnonzero(starts[1:] != stops[:-1])
    for start, stop in zip(starts[np.r_[0, gaps + 1]].tolist(), stops[np.r_[gaps, -1]].tolist(), strict=True):
        for first in range(start, stop, MOST_ROWS_AT_ONCE):
            yield first, min(first + MOST_ROWS_AT_ONCE, stop)
