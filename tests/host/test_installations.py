"""Installations that are not as they should be, made of the real parts."""

import json
import subprocess
import sys
import sysconfig
from pathlib import Path

from tests.support.launch import DEBIAN, DEBIAN_13, PYPI, ROOT, execute, monitor, tungsten
from tests.support.needs import need

FRAME = tungsten() + monitor() + "python savib invoke\n"
DOCTOR = ["-m", "lmp_savib", "doctor"]
# Debian's LAMMPS with its symbols out of the process's sight, as they are in a static lmp
HIDING = """
#include <dlfcn.h>
#include <string.h>
int main(int argc, char **argv) {
    dlopen("libpython3.11.so.1.0", RTLD_NOW | RTLD_GLOBAL);
    dlopen("libmpi.so.40", RTLD_NOW | RTLD_GLOBAL);
    void *library = dlopen("liblammps.so.0", RTLD_NOW | RTLD_LOCAL);
    void *lmp = ((void *(*)(int, char **, void **))dlsym(library, "lammps_open_no_mpi"))(argc, argv, 0);
    ((void (*)(void *, char *))dlsym(library, "lammps_file"))(lmp, argv[2]);
    ((void (*)())dlsym(library, "lammps_mpi_finalize"))();
}
"""


def test_the_doctor_finds_nothing_wrong_with_a_lammps_that_links_hdf5(tmp_path):
    DEBIAN_13.require()
    job = execute([*DEBIAN_13.prefix, "python3", *DOCTOR], tmp_path, DEBIAN_13.environment)
    assert "4 Feb 2025" in job.out
    assert "with: /usr/bin/mpirun -n 2" in job.out


def test_the_inputs_own_h5py_works_beside_that_hdf5(tmp_path):
    own = "from lmp_savib import Monitor\nimport h5py, io\nh5py.File(io.BytesIO(), 'w')['x'] = [1.0]"
    job = DEBIAN_13.run(tmp_path, tungsten() + monitor(before=own) + "python savib invoke\n", ranks=2)
    assert "3 vac" in job.out and "warn" not in job.err.lower()


def test_a_lammps_that_hides_its_interface_gives_one_message(tmp_path):
    DEBIAN.require()
    (tmp_path / "lmp.c").write_text(HIDING)
    subprocess.run(["gcc", "lmp.c", "-o", "lmp", "-ldl"], cwd=tmp_path, check=True)
    (tmp_path / "in.test").write_text(FRAME)
    job = execute([DEBIAN.launcher, "-n", 2, "./lmp", "-in", "in.test"], tmp_path, DEBIAN.environment, check=False)
    assert len(job.errors) == 1 and "-D BUILD_SHARED_LIBS=on" in job.errors[0]
    assert job.status and "Traceback" not in job.err
    job = execute([sys.executable, *DOCTOR, "./lmp"], tmp_path, DEBIAN.environment, check=False)
    assert len(job.lines("problem")) == 1 and "-D BUILD_SHARED_LIBS=on" in job.out


def test_an_mpi4py_whose_other_mpi_is_installed_too(tmp_path):
    mpich = Path(sysconfig.get_path("data"), "lib")
    need((mpich / "libmpi.so.12").exists(), "MPICH")
    foreign = {"MPI4PY_MPIABI": "mpich", "LD_LIBRARY_PATH": str(mpich)}
    job = DEBIAN.run(tmp_path, FRAME, ranks=2, environment=foreign, check=False)
    assert len(job.errors) == 1 and "built for MPICH" in job.errors[0]
    assert "signal" not in job.err.lower()


def test_a_cache_from_another_processor_is_cold(tmp_path):
    asking = [
        sys.executable,
        "-c",
        "from lmp_savib.analysis import warm_up; print(warm_up.is_compiled()); warm_up.warm_up()",
    ]
    execute(asking, ROOT)
    asking[-1] = asking[-1].rpartition(";")[0]
    assert execute(asking, ROOT).out == "True\n"
    assert execute(asking, ROOT, {"NUMBA_CPU_NAME": "generic"}).out == "False\n"


def test_a_rank_that_fails_while_the_root_compiles(tmp_path):
    failing = """
import itertools, os
from lmp_savib.analysis import warm_up
calls = itertools.count()
def gethostname():
    return os.environ["PMI_RANK"]
def cold_then_broken():
    if next(calls) == WHEN and gethostname() == "1":
        raise OSError("stale file handle")
    return False
import socket
socket.gethostname, warm_up.is_compiled = gethostname, cold_then_broken
"""
    for when in "01":
        script = tungsten() + monitor(before=failing.replace("WHEN", when)) + "python savib invoke\n"
        job = PYPI.run(tmp_path, script, ranks=2, check=False)
        assert len(job.errors) == 1 and "stale file handle" in job.errors[0]


def test_the_lock_stays_fresh_while_lammps_runs_and_python_sleeps(tmp_path):
    hasty = "from lmp_savib.io.run_file import lock\nlock.SILENCE_SECONDS = 0.2"
    waiting = "shell sleep 1\nshell cp -p run.h5.lock first\nshell sleep 1\nshell cp -p run.h5.lock second\n"
    DEBIAN.run(tmp_path, tungsten() + monitor(before=hasty) + "python savib invoke\n" + waiting)
    first, second = (tmp_path / name for name in ("first", "second"))
    assert json.loads(first.read_text())["pid"]
    assert second.stat().st_mtime > first.stat().st_mtime
