"""This module holds the tools that series are made with.

Above all, it takes sums, means and quantiles of a table's rows for each frame, without a loop over the frames.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.frame import UNKNOWN
from lmp_savib.tracking.start import NO_START, start_of

Series = dict[str, np.ndarray]  # arrays with one value a frame, by name


class ByFrame:
    """This groups the ``rows`` of a run's table by frame, for the frames whose ``Frame.index`` is in ``indices``.

    Rows of other frames count nowhere. In the methods, ``values`` and the mask ``where`` have an entry for each row.
    """

    def __init__(self, rows: np.ndarray, indices: np.ndarray) -> None:
        self.rows = rows
        self.frames = len(indices)  # their number
        owners = rows["frame"]
        slot_of_index = np.full(max(indices.max(initial=0), owners.max(initial=0)) + 1, self.frames)
        slot_of_index[indices] = np.arange(self.frames)
        # (rows,) the place of each row's frame in ``indices``. Rows of other frames share one extra slot at the end.
        self.slots = slot_of_index[owners]
        self.kept = self.slots < self.frames  # (rows,) whether a row counts
        self._classes: dict[str, dict[str, np.ndarray]] = {}

    def __getitem__(self, column: str) -> np.ndarray:
        return self.rows[column]

    def count(self, where: np.ndarray | None = None) -> np.ndarray:
        """Return (frames,) the number of rows in each frame."""
        slots = self.slots if where is None else self.slots[where]
        return np.bincount(slots, minlength=self.frames + 1)[:-1]

    def total(self, values: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
        """Return (frames,) the sum of each frame's finite values."""
        weights = np.where(np.isfinite(values) & where, values, 0)
        return np.bincount(self.slots, weights, self.frames + 1)[:-1].astype(float)

    def mean(self, values: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
        """Return (frames,) the mean of each frame's finite values, or NaN if it has none."""
        return ratio(self.total(values, where), self.count(np.isfinite(values) & where))

    def deviation(self, values: np.ndarray) -> np.ndarray:
        """Return (frames,) the standard deviation of each frame's values, over N and not N - 1."""
        mean_of_own_frame = np.append(self.mean(values), np.nan)[self.slots]
        return np.sqrt(self.mean((values - mean_of_own_frame) ** 2))

    def quantiles(self, values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """Return (levels, frames) quantiles, interpolated as by ``numpy.quantile``. A frame without values has NaN."""
        finite = np.isfinite(values)
        counts = self.count(finite)
        ordered = np.append(values[finite][np.lexsort((values[finite], self.slots[finite]))], np.nan)
        places = np.cumsum(counts) - counts + np.outer(levels, counts - 1)
        places[:, counts == 0] = len(ordered) - 1
        below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
        return below + (above - below) * (places % 1)

    def classes(self, column: str) -> dict[str, np.ndarray]:
        """Return a mask of rows for each word that a text column holds in the chosen frames, in alphabetical order."""
        if column not in self._classes:
            # There are few words, so taking them out one by one is faster than sorting the column.
            words, left, masks = self.rows[column], self.kept.copy(), {}
            while left.any():
                word = str(words[left.argmax()])
                masks[word] = left & (words == word)
                left &= ~masks[word]
            self._classes[column] = dict(sorted(masks.items()))
        return self._classes[column]

    def holding(self, column: str, word: str) -> np.ndarray:
        """Return a mask of the rows whose ``column`` holds this ``word``."""
        return self.classes(column).get(word, np.zeros(len(self.rows), bool))


def key(name: str, *classes: str) -> str:
    """Return the name of a series for one class, such as ``mobility_fraction[1/2<111>, pinned]``."""
    return f"{name}[{', '.join(classes)}]"


def known(counts: np.ndarray) -> np.ndarray:
    """Return counts as floats, with NaN where an earlier format did not store them."""
    return np.where(counts == UNKNOWN, np.nan, counts)


def rows_from_start(frames: np.ndarray) -> Iterator[np.ndarray]:
    """Yield for each trial the row numbers in ``frames`` from its starting state on. Skip trials that have none.

    ``frames`` are rows of the frames table that have not failed.
    """
    for trial in np.unique(frames["trial"]):
        rows = np.flatnonzero(frames["trial"] == trial)
        if (start := start_of(frames[rows])) != NO_START:
            yield rows[start:]
