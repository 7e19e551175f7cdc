"""How long a frame would hold up a job if each rank had a core of its own, measured on any number of cores.

``python -m tests.benchmarks.critical_path DUMP COPIES RANKS`` prints where that time goes. Real ranks analyse and
store the frame. Each keeps a clock that runs on its CPU time outside MPI, and that is set to the latest rank's
whenever they meet. So the network is taken to be free, and the collectives and bytes are counted beside the time.
"""

import json
import os
import pickle
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Box
from lmp_savib.core.packing import pack_on_ranks
from lmp_savib.core.ranks import Ranks
from lmp_savib.io.readers.read import read_frames
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from tests.support import launch, split_box

FRAMES = 5  # of which the quickest counts


class Measured(NamedTuple):
    """Times are in ns, and all but the collectives are for each atom of the box."""

    path: float
    work: list[float]  # of each rank
    collectives: int  # on the rank that has most
    bytes_sent: float
    by_place: dict[str, list[float]]  # the place where the ranks met: how often, the path, and the mean work before it


def measure(snapshot, copies, size, **options):
    """Run a job on ``copies`` along each edge of a snapshot, which is positions, a cell and perhaps types."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job").write_bytes(pickle.dumps((snapshot, copies, options)))
        command = [launch.DEBIAN.launcher, "-n", size, sys.executable, "-m", "mpi4py", "-m", __spec__.name, folder]
        # Debian's Open MPI lets waiting ranks yield their cores.
        environment = {"MPI4PY_MPIABI": "openmpi", "MPI4PY_LIBMPI": "libmpi.so.40", "OPENBLAS_NUM_THREADS": "1"}
        os.environ.update(environment)
        try:
            return Measured(*json.loads(launch.execute(command, launch.ROOT).out))
        finally:
            del os.environ["MPI4PY_MPIABI"], os.environ["MPI4PY_LIBMPI"]


class _Clock:
    """Takes the place of the two methods of Ranks that call MPI in every operation."""

    def __init__(self):
        self.reset()
        opening, sending = Ranks._open, Ranks._send_and_receive
        Ranks._open = lambda ranks, *arguments: self._outside(opening, ranks, *arguments, meets=True)
        Ranks._send_and_receive = lambda ranks, *arguments: self._outside(sending, ranks, *arguments, meets=False)

    def reset(self):
        self.elapsed = self.work = self._met_at = self._work_then = 0.0
        self.bytes_sent, self.places, self._resumed = 0, [], time.process_time()

    def stop(self):
        spent = time.process_time() - self._resumed
        self.elapsed, self.work = self.elapsed + spent, self.work + spent

    def _outside(self, method, ranks, *arguments, meets):
        from mpi4py import MPI

        self.stop()
        if meets:
            self.elapsed = ranks.comm.allreduce(self.elapsed, MPI.MAX)
            self.places.append((_caller(), self.elapsed - self._met_at, self.work - self._work_then))
            self._met_at, self._work_then = self.elapsed, self.work
        else:
            self.bytes_sent += sum(len(piece) for to, piece in arguments[0] if to != ranks.rank)
        try:
            return method(ranks, *arguments)
        finally:
            self._resumed = time.process_time()


def _caller():
    frame = sys._getframe(1)
    while frame.f_code.co_filename.endswith(("ranks.py", "contextlib.py", "critical_path.py")) and frame.f_back:
        frame = frame.f_back
    place = f"{'/'.join(Path(frame.f_code.co_filename).parts[-2:])}:{frame.f_lineno} {frame.f_code.co_name}"
    return "the end of the frame" if "runpy" in place else place


def _own_atoms(snapshot, copies, ranks):
    positions, cell, *types = snapshot
    box, parts = Box(cell * copies), []
    for shift in np.indices((copies,) * 3).reshape(3, -1).T @ cell:
        parts.append(split_box.own_atoms(positions + shift, box, ranks, types=types[0] if types else None))
    own_types = np.concatenate([part.types for part in parts]) if types else None
    return replace(parts[0], positions=np.vstack([part.positions for part in parts]), types=own_types)


def _on_each_rank(folder):
    from mpi4py import MPI

    snapshot, copies, keywords = pickle.loads(Path(folder, "job").read_bytes())
    ranks, options, clock, results = Ranks(MPI.COMM_WORLD), Options(**keywords), _Clock(), []
    atoms, analysis = _own_atoms(snapshot, copies, ranks), Analysis(ranks)
    per_atom = 1 / (len(snapshot[0]) * copies**3)
    with Recorder(Path(folder, "run.h5") if ranks.is_root else None, options, {}, resume=False) as recorder:
        for step in range(FRAMES):
            clock.reset()
            with ranks.together():
                frame = analysis.frame(replace(atoms, step=step), options)
                recorder.packed = pack_on_ranks(recorder.chunks_of(frame, options) if ranks.size > 1 else [], ranks)
                if ranks.is_root:
                    recorder.record(frame, options)
            clock.stop()
            works, places, sent = zip(*ranks.comm.allgather((clock.work, clock.places, clock.bytes_sent)), strict=True)
            by_place, ns = {}, 1e9 * per_atom
            for place, count in Counter(place for place, _, _ in places[0]).items():
                path = sum(path for each, path, _ in places[0] if each == place)
                work = sum(work for own in places for each, _, work in own if each == place) / ranks.size
                by_place[place] = [count, path * ns, work * ns]
            works = [work * ns for work in works]
            results.append((clock.elapsed * ns, works, max(map(len, places)), sum(sent) * per_atom, by_place))
    if ranks.is_root:
        print(json.dumps(min(results[1:], key=lambda result: result[0])))


def _print_profile(dump, copies, size):
    launch.HANG_SECONDS = 3600
    atoms = next(iter(read_frames(Path(dump))))
    found = measure((atoms.positions - atoms.box.origin, atoms.box.cell, atoms.types), int(copies), int(size))
    print(f"{found.path:.1f} ns an atom, {found.collectives} meetings, {found.bytes_sent:.1f} bytes an atom")
    print(f"The root works {found.work[0]:.1f}, the median rank {np.median(found.work):.1f}\nTimes  Path  Mean  Up to")
    for place, (count, path, work) in found.by_place.items():
        if path > 0.005 * found.path or count > 3:
            print(f"{count:5} {path:5.1f} {work:5.1f}  {place}")


if __name__ == "__main__":
    (_on_each_rank if len(sys.argv) == 2 else _print_profile)(*sys.argv[1:])
