"""The bytes that real MPI ranks send, and the time that the root works alone. Each rank runs this file as a program."""

import json
import sys
import time

import numpy as np

from lmp_savib.options import Options
from lmp_savib.pipeline import Analysis
from lmp_savib.ranks import Ranks
from tests.benchmarks.measure import Row, ms, tiled
from tests.benchmarks.on_arrays import network, next_frame
from tests.support import launch, split_box
from tests.validation import frames

LARGE_ROWS = 300_000_000  # 2.4 GB


def messages():
    for dose, snapshot in (("low", frames.low_dose("W")), ("network", network())):
        take = next_frame(tiled(snapshot, (4, 4, 3)))
        shared = min(float(frame.seconds[:2].sum()) + frame.line_seconds for frame in (take(), take()))
        for size in (2, 4, 16):
            atoms, to_root, to_neighbours, serial = _on(size, dose)
            sent = f"bytes an atom to the root {to_root / atoms:.2f}, to neighbours {to_neighbours / atoms:.2f}"
            share = serial / (serial + shared / size)  # the ranks share two cores, so their own time says nothing
            yield Row(f"The root's share of a frame, {dose} dose, {size} ranks", f"{ms(serial)}; {sent}", share)
    yield Row("A gather of 2.4 GB from one rank: share that arrives intact", "", _on(2, "large"), at_least=1)


def _on(size, job):
    command = [launch.PYPI.launcher, "-n", size, sys.executable, "-m", "mpi4py", "-m", __name__, job]
    return json.loads(launch.execute(command, launch.ROOT).out)


def one_frame(ranks):
    whole = tiled(frames.low_dose("W") if sys.argv[1] == "low" else network(), (4, 4, 3))
    atoms, analysis = split_box.own_atoms(whole.positions, whole.box, ranks), Analysis(ranks)
    for _ in range(2):
        ranks.bytes_to_root = ranks.bytes_to_neighbours = 0
        frame = analysis.frame(atoms, Options())
        done = ranks.comm.Ibarrier()
        while not done.Test():  # a rank that waits in MPI would take the root's core
            time.sleep(0.02)
    sent = ranks.all_gather([len(atoms.positions), ranks.bytes_to_root, ranks.bytes_to_neighbours])
    return [*np.mean(sent[1:], axis=0).tolist(), float(frame.seconds[3]) - frame.line_seconds]


def large(ranks):
    rows = ranks.gather(np.arange(LARGE_ROWS * ranks.rank))
    return np.count_nonzero(rows == np.arange(len(rows))) / LARGE_ROWS


if __name__ == "__main__":
    from mpi4py import MPI

    result = (large if sys.argv[1] == "large" else one_frame)(Ranks(MPI.COMM_WORLD))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
