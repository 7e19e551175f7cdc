"""The classes that describe a table and its columns once, for arrays in memory, the run file, JSON and the docs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Column:
    """A column describes one field of a table's rows."""

    name: str
    dtype: str | tuple[str, ...]  # a numpy code, or the words of a column that holds one of them
    meaning: str  # a note for readers of the code; docs/file-format.md has the full description
    unit: str = ""
    shape: tuple[int, ...] = ()  # of one row's entry; () for a single value

    @property
    def memory_dtype(self) -> str:
        """Its numpy code in memory, where a column of words is a string as long as the longest of them."""
        return self.dtype if isinstance(self.dtype, str) else f"U{max(map(len, self.dtype))}"


@dataclass(frozen=True)
class Table:
    """A table describes one kind of numpy structured array. It holds no rows itself."""

    name: str  # of its dataset in the run file, and of its field in a Frame
    meaning: str  # what a row stands for; the run file stores this
    columns: tuple[Column, ...]

    @cached_property
    def dtype(self) -> np.dtype:
        """The dtype of its rows in memory."""
        return np.dtype([(column.name, column.memory_dtype, column.shape) for column in self.columns])

    def empty(self) -> np.ndarray:
        """Return an array of no rows."""
        return np.zeros(0, self.dtype)

    def build(self, length: int, /, **values: Any) -> np.ndarray:
        """Return an array of ``length`` rows with these ``values`` by column. Other columns are zero or empty."""
        rows = np.zeros(length, self.dtype)
        for name, value in values.items():
            rows[name] = value
        return rows
