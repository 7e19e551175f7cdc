"""Writes columns of values as rows of text, such as CSV."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO

import numpy as np

_ROWS_AT_ONCE = 20_000  # as text, a number takes many times its memory


def write_csv(file: TextIO, pieces: Iterable[dict[str, np.ndarray]]) -> None:
    """Write one header, and then the rows of each piece. All pieces must have the same one-dimensional columns."""
    for place, columns in enumerate(pieces):
        if place == 0:
            write_rows(file, [np.array([name]) for name in columns])
        write_rows(file, list(columns.values()))


def write_rows(file: TextIO, columns: Sequence[np.ndarray], delimiter: str = ",") -> None:
    """Write columns, each (N,), as N rows. Numbers get the fewest digits that read back to the same value."""
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        texts = [column[start : start + _ROWS_AT_ONCE].astype(str).tolist() for column in columns]
        writer.writerows(zip(*texts, strict=True))
