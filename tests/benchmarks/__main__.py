"""``python -m tests.benchmarks [PART ...]`` prints each speed and size target beside what this machine gives."""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle BLAS threads spin, and would count as CPU time

from tests.benchmarks import in_lammps, on_arrays, on_ranks

PARTS = {
    "occupancy": on_arrays.occupancy,
    "frames": on_arrays.whole_frames,
    "memory": on_arrays.memory,
    "scaling": on_arrays.scaling,
    "files": on_arrays.files,
    "lammps": in_lammps.frames,
    "start": in_lammps.start_up,
    "long": in_lammps.long_run,
    "ranks": on_ranks.messages,
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"There is no part {unknown.pop()!r}; the parts are {', '.join(PARTS)}.")
print("| Measure | Figures | Ratio | Target | |\n|---|---|---|---|---|")
for name in sys.argv[1:] or PARTS:
    for row in PARTS[name]():
        print(row, flush=True)
