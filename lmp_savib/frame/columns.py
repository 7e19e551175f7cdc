"""Table columns, described once for arrays in memory, the HDF5 file, JSON and the docs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Column:
    """``dtype`` is a numpy code, or a tuple of words for a column that holds one of them."""

    name: str
    dtype: str | tuple[str, ...]
    meaning: str
    unit: str = ""
    shape: tuple[int, ...] = ()

    @property
    def memory_dtype(self) -> str:
        return self.dtype if isinstance(self.dtype, str) else f"U{max(map(len, self.dtype))}"


@dataclass(frozen=True)
class Table:
    """The columns of a numpy structured array."""

    name: str
    meaning: str
    columns: tuple[Column, ...]

    @cached_property
    def dtype(self) -> np.dtype:
        return np.dtype([(column.name, column.memory_dtype, column.shape) for column in self.columns])

    def empty(self) -> np.ndarray:
        return np.zeros(0, self.dtype)

    def build(self, length: int, /, **values: Any) -> np.ndarray:
        """An array of ``length`` rows; columns that are not given are zero."""
        rows = np.zeros(length, self.dtype)
        for name, value in values.items():
            rows[name] = value
        return rows
