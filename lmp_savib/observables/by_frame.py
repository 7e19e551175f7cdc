"""Sums, shares and quantiles of a table's rows for each frame, without a loop over frames."""

from collections.abc import Sequence

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.frame import UNKNOWN

Series = dict[str, np.ndarray]
PER_SQUARE_METRE = 1e20  # from 1/Å²


class ByFrame:
    """The rows of a run's table, grouped by frame. Rows of frames that are not in ``indices`` count nowhere."""

    def __init__(self, rows: np.ndarray, indices: np.ndarray) -> None:
        self.rows = rows
        self.frames = len(indices)
        owners = rows["frame"]
        slot_of_index = np.full(max(indices.max(initial=0), owners.max(initial=0)) + 1, self.frames)
        slot_of_index[indices] = np.arange(self.frames)
        self.slots = slot_of_index[owners]
        self.kept = self.slots < self.frames
        self._classes: dict[str, dict[str, np.ndarray]] = {}

    def __getitem__(self, column: str) -> np.ndarray:
        return self.rows[column]

    def count(self, where: np.ndarray | None = None) -> np.ndarray:
        slots = self.slots if where is None else self.slots[where]
        return np.bincount(slots, minlength=self.frames + 1)[:-1]

    def total(self, values: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
        """Values that are not finite add nothing."""
        weights = np.where(np.isfinite(values) & where, values, 0)
        return np.bincount(self.slots, weights, self.frames + 1)[:-1].astype(float)

    def mean(self, values: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
        return ratio(self.total(values, where), self.count(np.isfinite(values) & where))

    def deviation(self, values: np.ndarray) -> np.ndarray:
        """The standard deviation of each frame's whole population."""
        return np.sqrt(self.mean((values - np.append(self.mean(values), np.nan)[self.slots]) ** 2))

    def quantiles(self, values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """(levels, frames), interpolated as ``numpy.quantile`` does; NaN for a frame without values."""
        finite = np.isfinite(values)
        counts = self.count(finite)
        ordered = np.append(values[finite][np.lexsort((values[finite], self.slots[finite]))], np.nan)
        places = np.cumsum(counts) - counts + np.outer(levels, counts - 1)
        places[:, counts == 0] = len(ordered) - 1
        below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
        return below + (above - below) * (places % 1)

    def classes(self, column: str) -> dict[str, np.ndarray]:
        """A mask of rows for each word that a column holds in the kept frames."""
        if column not in self._classes:
            # There are few words, so peeling them off one by one beats sorting the strings.
            words, left, masks = self.rows[column], self.kept.copy(), {}
            while left.any():
                word = str(words[left.argmax()])
                masks[word] = left & (words == word)
                left &= ~masks[word]
            self._classes[column] = dict(sorted(masks.items()))
        return self._classes[column]

    def holding(self, column: str, word: str) -> np.ndarray:
        return self.classes(column).get(word, np.zeros(len(self.rows), bool))


def key(name: str, *classes: str) -> str:
    """The name of an observable for one class, such as ``mobility_fraction[1/2<111>, pinned]``."""
    return f"{name}[{', '.join(classes)}]"


def known(counts: np.ndarray) -> np.ndarray:
    return np.where(counts == UNKNOWN, np.nan, counts)
