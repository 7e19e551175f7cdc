"""Structured arrays, end to end."""

from collections.abc import Iterable

import numpy as np


def joined_rows(parts: Iterable[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """As bytes, which copy faster than fields do. There may be no parts."""
    return np.concatenate([np.zeros(0, np.uint8), *(part.view(np.uint8) for part in parts if len(part))]).view(dtype)


def ratio(part: np.ndarray | float, whole: np.ndarray) -> np.ndarray:
    """NaN where there is no whole."""
    return np.divide(part, whole, out=np.full(np.broadcast(part, whole).shape, np.nan), where=whole > 0)
