"""This module holds two small helpers for numpy arrays. It needs no numba, so readers of run files can use it."""

from collections.abc import Iterable

import numpy as np


def joined_rows(parts: Iterable[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Concatenate structured arrays of one ``dtype``, or none at all. They are copied as bytes, which is faster."""
    return np.concatenate([np.zeros(0, np.uint8), *(part.view(np.uint8) for part in parts if len(part))]).view(dtype)


def ratio(part: np.ndarray | float, whole: np.ndarray) -> np.ndarray:
    """Return ``part / whole``, with NaN wherever ``whole`` is not positive."""
    return np.divide(part, whole, out=np.full(np.broadcast(part, whole).shape, np.nan), where=whole > 0)
