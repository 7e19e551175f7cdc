"""``python -m tests.benchmarks.beside COMMIT DUMP ...`` sets this checkout beside an earlier commit and OVITO's DXA.

Each dump, of an orthogonal and periodic box, is tiled to 1.5 million atoms. Each version is measured by its own copy of
this file, so COMMIT must have one.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle BLAS threads spin, and would count as CPU time

import numpy as np

from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ranks import Ranks
from lmp_savib.io.readers.read import read_frames
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from tests.benchmarks.measure import seconds, serial_seconds, tiled
from tests.support import launch, split_box

LEAST_ATOMS = 1.5e6
OPTIONS = Options(backend="numba")


def large(path):
    (atoms,) = read_frames(path)
    copies = np.ones(3, int)
    while copies.prod() * len(atoms.positions) < LEAST_ATOMS:
        copies[copies.argmin()] += 1
    whole = tiled((atoms.positions - atoms.box.origin, atoms.box.cell), copies)
    return Atoms(whole.positions, Box(whole.box.cell), np.tile(atoms.types, copies.prod()))


def alone(atoms):
    analysis, count = Analysis(), len(atoms.positions)
    frames = [analysis.frame(atoms, OPTIONS) for _ in range(4)]
    with tempfile.TemporaryDirectory() as folder:
        with Recorder(path := Path(folder, "run.h5"), OPTIONS, {}, resume=False) as recorder:
            for step in range(5):
                recorder.record(replace(frames[0], step=step), OPTIONS)
        stored = path.stat().st_size / 5
    return {
        "A first frame, ns an atom": seconds(lambda: Analysis().frame(atoms, OPTIONS), 4) / count * 1e9,
        "A later frame, ns an atom": seconds(lambda: analysis.frame(atoms, OPTIONS), 4) / count * 1e9,
        "The root's serial time, ns an atom": min(map(serial_seconds, frames[1:])) / count * 1e9,
        "Stored, bytes an atom": stored / count,
    }


def on_two_ranks(whole):
    from mpi4py import MPI

    ranks = Ranks(MPI.COMM_WORLD)
    atoms, analysis = split_box.own_atoms(whole.positions, whole.box, ranks, types=whole.types), Analysis(ranks)
    analysis.frame(atoms, OPTIONS)
    ranks.bytes_to_root = 0
    tracemalloc.start()
    analysis.frame(atoms, OPTIONS)
    sent, peak = ranks.all_gather(
        np.array([ranks.bytes_to_root, tracemalloc.get_traced_memory()[1]]) / len(atoms.positions)
    )[1]
    return (
        {"Sent to the root, bytes an atom": sent, "Added memory on a rank, bytes an atom": peak}
        if ranks.is_root
        else {}
    )


def measured(checkout, dump):
    found = {}
    for job, launcher in (("alone", []), ("on_two_ranks", [launch.PYPI.launcher, "-n", "2"])):
        command = [*launcher, sys.executable, f"{checkout}/tests/benchmarks/beside.py", "--measure", job, dump]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        found |= json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)
    return found


def dxa_seconds(dump):
    """For each atom."""
    from tests.support import peers

    atoms = large(dump)
    modifier = peers.dxa_modifier(Analysis().frame(atoms, OPTIONS).structure)
    data, start = peers.collection(atoms.positions, atoms.box.cell), time.process_time()
    data.apply(modifier)
    return (time.process_time() - start) / len(atoms.positions)


def compare(commit, dumps):
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.run(["git", "archive", commit], cwd=launch.ROOT, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)
        for dump in dumps:
            before, now = measured(earlier, dump), measured(launch.ROOT, dump)
            print(f"\n| {Path(dump).name} | {commit} | Now | Ratio |\n|---|---|---|---|")
            for name in now:
                print(f"| {name} | {before[name]:.3g} | {now[name]:.3g} | {now[name] / before[name]:.2f} |")
            peer = dxa_seconds(dump) * 1e9
            for name in list(now)[:2]:
                print(f"| DXA over: {name} | {peer / before[name]:.0f} | {peer / now[name]:.0f} | |", flush=True)


if __name__ == "__main__":
    if sys.argv[1] != "--measure":
        compare(sys.argv[1], sys.argv[2:])
    elif figures := globals()[sys.argv[2]](large(sys.argv[3])):
        print(json.dumps(figures))
