"""``python -m tests.benchmarks [PART or DUMP ...]`` prints what this machine gives for speed and size."""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle BLAS threads spin, and would count as CPU time

from tests.benchmarks import in_lammps, on_arrays, on_grains, on_kept_atoms, on_ranks, on_second_versions
from tests.support import launch

launch.HANG_SECONDS = 3600  # these jobs are longer than any test's
PARTS = {
    "occupancy": on_arrays.occupancy,
    "frames": on_arrays.whole_frames,
    "network": on_arrays.at_network_dose,
    "dose": on_arrays.against_dose,
    "small": on_arrays.small_and_open,
    "scaling": on_arrays.scaling,
    "grains": on_grains.grains,
    "files": on_arrays.files,
    "lammps": in_lammps.frames,
    "start": in_lammps.start_up,
    "long": in_lammps.long_run,
    "kept": on_kept_atoms.kept,
    "ranks": on_ranks.gains,
    "versions": on_second_versions.second_versions,
}

if unknown := {name for name in sys.argv[1:] if name not in PARTS and not os.path.isfile(name)}:
    sys.exit(f"There is no part {unknown.pop()!r}; the parts are {', '.join(PARTS)}.")
print("| Measure | Figures | Ratio | Target | |\n|---|---|---|---|---|")
for name in sys.argv[1:] or PARTS:
    for row in PARTS[name]() if name in PARTS else on_arrays.of_a_file(name):
        print(row, flush=True)
