"""The fixes that serve under KOKKOS. No build at hand has that, so Debian's library is only said to use it."""

import os
import sys
from pathlib import Path

import pytest

import lmp_savib
from tests.support.launch import DEBIAN, ROOT, execute, monitor, tungsten
from tests.support.needs import need

MODULE = Path("/usr/lib/python3/dist-packages/lammps")
RUNNER = """
from lmp_savib.cli.main import main
from lmp_savib.host import kokkos
kokkos.is_active = lambda _: True
raise SystemExit(main())
"""
DRIVER = f'''
from mpi4py import MPI
from lammps import lammps
from lmp_savib import Monitor
from lmp_savib.host import kokkos, session
kokkos.is_active = lambda _: True
%s
analyse = session.Analysis.frame
def spy(self, atoms, options):
    print("speeds", atoms.velocities is not None, flush=True)
    return analyse(self, atoms, options)
session.Analysis.frame = spy
lmp = lammps()
lmp.commands_string("""{tungsten()}""")
with Monitor("run.h5").attach(lmp, every=10):
    lmp.commands_list(["info fixes", "run 20"])
lmp.close()
'''


@pytest.fixture
def environment(tmp_path):
    need(MODULE.exists(), "Debian's python3-lammps")
    for part in MODULE.parent.glob("lammps*"):
        (tmp_path / part.name).symlink_to(part)
    (tmp_path / "liblammps.so").symlink_to(next(Path("/usr/lib").glob("*/liblammps.so.0")))
    path = os.pathsep.join([str(tmp_path), str(ROOT)])
    return {
        "PYTHONPATH": path,
        "LD_LIBRARY_PATH": str(tmp_path),
        "MPI4PY_MPIABI": "openmpi",
        "MPI4PY_LIBMPI": "libmpi.so.40",
        "OMP_NUM_THREADS": "1",
    }


def counts(folder):
    with lmp_savib.open(folder / "run.h5") as run:
        return run.frames[["step", "vacancies"]].tolist()


def test_the_runner_uses_the_real_fix(tmp_path, environment):
    fix = "fix savib all python/invoke 10 end_of_step savib\ninfo fixes\nrun 20\n"
    (tmp_path / "in.test").write_text(tungsten() + monitor() + fix)
    command = [DEBIAN.launcher, "-n", 2, sys.executable, "-c", RUNNER, "run", "-in", "in.test"]
    job = execute(command, tmp_path, environment)
    assert "style = python/invoke" in job.out and not job.warnings, job
    assert counts(tmp_path) == [(10, 3), (20, 3)]


def test_attach_uses_the_real_fix(tmp_path, environment):
    job = execute([sys.executable, "-c", DRIVER % ""], tmp_path, environment)
    assert "style = python/invoke" in job.out and "KOKKOS" not in job.err
    assert job.out.rindex("speeds True") == job.out.rindex("speeds")
    assert counts(tmp_path) == [(10, 3), (20, 3)]


def test_without_it_there_is_a_warning_and_stale_velocities_are_left_out(tmp_path, environment):
    newer = "kokkos.has_real_fix, kokkos.leaves_velocities_stale = lambda _: False, lambda _: True"
    job = execute([sys.executable, "-c", DRIVER % newer], tmp_path, environment)
    assert "style = external" in job.out and job.err.count("Under KOKKOS") == 1
    assert job.out.count("speeds False") >= 2 and job.out.rindex("speeds False") == job.out.rindex("speeds")
    assert counts(tmp_path) == [(10, 3), (20, 3)]
