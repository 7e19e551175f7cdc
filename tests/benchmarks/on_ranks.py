"""The bytes that real MPI ranks send. Each rank runs this file as a program."""

import json
import sys

import numpy as np

from lmp_savib.options import Options
from lmp_savib.pipeline import Analysis
from lmp_savib.ranks import Ranks
from tests import launch, split_box
from tests.benchmarks.measure import Row, tiled
from tests.validation import frames

LARGE_ROWS = 300_000_000  # 2.4 GB


def messages():
    frames.low_dose("W")
    for size in (2, 4, 8, 16):
        atoms, to_root, to_neighbours = _on(size, "frame")
        figures = f"to the root {to_root / 1e3:.0f} kB; to its neighbours {to_neighbours / 1e3:.0f} kB"
        yield Row(
            f"Bytes an atom that a rank sends, {size} ranks of {atoms:,.0f} atoms",
            figures,
            (to_root + to_neighbours) / atoms,
        )
    yield Row("A gather of 2.4 GB from one rank: share that arrives intact", "", _on(2, "large"), at_least=1)


def _on(size, job):
    command = [launch.PYPI.launcher, "-n", size, sys.executable, "-m", "mpi4py", "-m", __name__, job]
    return json.loads(launch.execute(command, launch.ROOT).out)


def one_frame(ranks):
    whole = tiled(frames.low_dose("W"), 4)
    atoms, analysis = split_box.own_atoms(whole.positions, whole.box, ranks), Analysis(ranks)
    for _ in range(2):
        ranks.bytes_to_root = ranks.bytes_to_neighbours = 0
        frame = analysis.frame(atoms, Options())
    assert not ranks.is_root or (frame.periodic.all() and frame.vacancies == frame.interstitials)
    sent = ranks.all_gather([len(atoms.positions), ranks.bytes_to_root, ranks.bytes_to_neighbours])
    return np.mean(sent[1:], axis=0).tolist()


def large(ranks):
    rows = ranks.gather(np.arange(LARGE_ROWS * ranks.rank))
    return np.count_nonzero(rows == np.arange(len(rows))) / LARGE_ROWS


if __name__ == "__main__":
    from mpi4py import MPI

    result = {"frame": one_frame, "large": large}[sys.argv[1]](Ranks(MPI.COMM_WORLD))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
