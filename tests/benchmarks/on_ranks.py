"""What more ranks gain, by the clock of critical_path.py. For the large message, each rank runs this file."""

import sys

import numpy as np

from lmp_savib.core.ranks import Ranks
from tests.benchmarks import critical_path, on_grains
from tests.benchmarks.measure import Row
from tests.benchmarks.on_arrays import network
from tests.support import launch
from tests.validation import frames, high_dose

LARGE_ROWS = 300_000_000  # 2.4 GB


def _boxes():
    """Yield a name, a snapshot, its copies along an edge, and the targets for the gain and the root's work."""
    yield "0.08% pairs", frames.low_dose("W"), 4, 5, 2
    yield "0.85% pairs", frames.accumulated("W")[-1], 4, 5, 1.5
    yield "a network", network(), 3, 7, 1.5
    yield "wide loops", high_dose.snapshot(0.1), 3, 7, 1.5
    grains, _ = on_grains.pair_of_boxes("0.08% pairs")
    yield "16 grains", (grains.positions, grains.box.cell), 1, 6, 1.5


def gains():
    for name, snapshot, copies, gain, lead in _boxes():
        one, many = (critical_path.measure(snapshot, copies, size) for size in (1, 16))
        figures, median = f"{one.path:.0f}; {many.path:.0f} ns an atom", np.median(many.work)
        yield Row(f"One rank over 16, {name}", figures, one.path / many.path, at_least=gain)
        figures = f"{many.work[0]:.0f}; {median:.0f} ns an atom"
        yield Row("The first root's work over the median rank's", figures, many.work[0] / median, at_most=lead)
        yield Row("Collectives", f"{many.bytes_sent:.1f} bytes an atom are sent", many.collectives, at_most=150)
    command = [launch.PYPI.launcher, "-n", 2, sys.executable, "-m", "mpi4py", "-m", __name__]
    share = float(launch.execute(command, launch.ROOT).out)
    yield Row("A gather of 2.4 GB from one rank: share that arrives intact", "", share, at_least=1)


if __name__ == "__main__":
    from mpi4py import MPI

    ranks = Ranks(MPI.COMM_WORLD)
    rows = ranks.gather(np.arange(LARGE_ROWS * ranks.rank))
    if ranks.is_root:
        print(np.count_nonzero(rows == np.arange(len(rows))) / LARGE_ROWS)
