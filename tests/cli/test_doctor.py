import os
import re
import sys

from lmp_savib.cli.main import main
from tests.support.launch import DEBIAN, PYPI, ROOT, SCRIPTS, execute, monitor, tungsten

DOCTOR = [sys.executable, "-m", "lmp_savib", "doctor"]


def test_the_line_that_it_gives_mends_the_path(tmp_path):
    DEBIAN.require()
    bare = DEBIAN.environment | {"PYTHONPATH": ""}
    job = execute(DOCTOR, tmp_path, bare, check=False)
    assert job.status == 1
    assert len(job.lines("problem")) == 1
    remedy = re.search(r"export PYTHONPATH=.*", job.out)[0]
    job = execute(["bash", "-c", f"{remedy}; {sys.executable} -m lmp_savib doctor"], tmp_path, bare)
    for finding in ("has the PYTHON package", "embeds Python 3.", "mpi4py uses its MPI", "trial found", "GPU"):
        assert finding in job.out
    assert not list(tmp_path.iterdir())


def test_a_hidden_launcher_is_found(tmp_path):
    DEBIAN.require()
    PYPI.require()
    active = DEBIAN.environment | {"PATH": os.pathsep.join([str(SCRIPTS), "/usr/bin", "/bin"]), "PYTHONPATH": ""}
    job = execute([*DOCTOR, "/usr/bin/lmp"], ROOT, active, check=False)
    assert "belongs to another MPI" in job.out
    assert "/usr/bin/mpirun -n RANKS /usr/bin/lmp" in job.out
    assert "export PYTHONPATH=" in job.out and "trial found" in job.out  # that launcher hides the environment


def test_an_mpi4py_of_another_mpi_is_found_and_stops_a_job(tmp_path):
    DEBIAN.require()
    foreign = {"MPI4PY_MPIABI": "mpich"}
    job = execute(DOCTOR, tmp_path, DEBIAN.environment | foreign, check=False)
    assert "mpi4py does not match" in job.out
    assert "--no-binary mpi4py" in job.out
    script = tungsten() + monitor() + "python savib invoke"
    job = DEBIAN.run(tmp_path, script, ranks=2, environment=foreign, check=False)
    assert job.status != 0
    assert len(job.errors) == 1
    assert "--no-binary mpi4py" in job.errors[0]


def test_a_lammps_without_python_is_sent_to_the_runner(tmp_path):
    PYPI.require()
    job = execute([*DOCTOR, SCRIPTS / "lmp"], tmp_path)
    assert "no PYTHON package" in job.out
    assert "trial found" in job.out


def test_what_is_not_lammps(capsys):
    assert main(["doctor", "/absent/lmp"]) == 1
    assert "give the path of your lmp" in capsys.readouterr().err
    assert main(["doctor", "/bin/true"]) == 1
    assert "did not answer as LAMMPS does" in capsys.readouterr().out
