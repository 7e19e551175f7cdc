import time
import tracemalloc
from dataclasses import dataclass

import numpy as np

from lmp_savib.core.box import Atoms, Box


@dataclass(frozen=True)
class Row:
    measure: str
    figures: str
    ratio: float | None = None
    at_most: float | None = None
    at_least: float | None = None

    def __str__(self):
        target = verdict = ""
        if self.at_most or self.at_least:
            target = f"≤ {self.at_most:,g}" if self.at_most else f"≥ {self.at_least:,g}"
            verdict = "met" if (self.at_least or 0) <= self.ratio <= (self.at_most or np.inf) else "**missed**"
        ratio = "" if self.ratio is None else f"{self.ratio:,.0f}" if self.ratio >= 100 else f"{self.ratio:.3g}"
        return f"| {self.measure} | {self.figures} | {ratio} | {target} | {verdict} |"


def seconds(work, repeats=9):
    """The least CPU time, of all threads together."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def serial_seconds(frame):
    """Of the root alone: the stages from the gather on, less the part of the lines that all ranks share."""
    return float(frame.seconds[2:].sum()) - frame.line_seconds


def peak_bytes(work):
    """What numpy, numba and Python allocate at the peak."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def ms(value):
    return f"{value * 1e3:,.0f} ms" if value >= 0.01 else f"{value * 1e3:.1f} ms"


def tiled(frame, copies, filler=None):
    """Atoms of ``copies`` (one number or three) of a frame. With a ``filler`` frame, all but the first are that."""
    positions, cell = frame
    counts = np.broadcast_to(copies, 3)
    shifts = np.indices(counts[::-1]).reshape(3, -1)[::-1].T @ cell
    others = positions if filler is None else filler[0] @ np.linalg.solve(filler[1], cell)
    return Atoms(np.concatenate([positions, *(others + shift for shift in shifts[1:])]), Box(cell * counts[:, None]))
