"""What is wrong from the start stops the job at the first call, on all ranks, with one message."""

import time

import pytest

import lmp_savib
from tests.support.launch import DEBIAN, PYPI, both_builds, execute, finish, monitor, start, tungsten

RUN = 'fix savib all python/invoke 2 end_of_step savib\nrun 10\nprint "went on"\n'
GAS = """
units metal
region box block 0 25 0 25 0 25
create_box 1 box
create_atoms 1 random 1000 1 box
mass 1 183.84
"""
FLAT = "dimension 2\nunits metal\nlattice hex 3\nregion box block 0 9 0 9 -0.1 0.1\ncreate_box 1 box\n"
ATOMS = "create_atoms 1 box\nmass 1 1\n"
REDUCED = "lattice fcc 1\nregion box block 0 5 0 5 0 5\ncreate_box 1 box\n"


def assert_refused(job, *words):
    assert job.status != 0
    assert len(job.errors) == 1, job.out[-1000:] + job.err
    assert all(word in job.errors[0] for word in words), job.errors
    assert "Traceback" not in job.err
    assert "went on" not in job.lines("went on")


@both_builds
@pytest.mark.parametrize(
    ("script", "words"),
    [
        (tungsten() + monitor('"run.h5", pka_enrgy=1e3'), ["pka_enrgy", "Did you mean 'pka_energy'"]),
        (tungsten() + monitor('"absent/run.h5"'), ["absent/run.h5", "Cannot write"]),
        (GAS + monitor(), ["crystal"]),
    ],
    ids=["option", "path", "no crystal"],
)
def test_a_wrong_start_stops_all_ranks(build, script, words, tmp_path):
    assert_refused(build.run(tmp_path, script + RUN, ranks=2, check=False), *words)


@pytest.mark.parametrize(
    ("build", "script", "words"),
    [
        (DEBIAN, FLAT + ATOMS + monitor(), ["dimension 2"]),
        (PYPI, REDUCED + ATOMS + monitor(), ["units lj", "metal"]),
        (DEBIAN, monitor() + "python savib invoke\n", ["no box"]),
        (DEBIAN, tungsten() + monitor('"run.h5", dose="v_absent"'), ["no variable 'absent'"]),
        (DEBIAN, tungsten() + "variable d string many\n" + monitor('"run.h5", dose="v_d"'), ["dose is 'many'"]),
        (PYPI, tungsten() + "variable d atom x\n" + monitor('"run.h5", dose="v_d"'), ["many values"]),
    ],
    ids=["2d", "units", "no box", "no variable", "text variable", "atom variable"],
)
def test_what_cannot_be_served_is_refused(build, script, words, tmp_path):
    assert_refused(build.run(tmp_path, script + RUN, check=False), *words)


@pytest.mark.parametrize(("build", "other"), [(DEBIAN, PYPI), (PYPI, DEBIAN)], ids=["Debian", "PyPI"])
def test_the_launcher_of_another_mpi_is_named(build, other, tmp_path):
    other.require()
    (tmp_path / "in.test").write_text(tungsten() + monitor() + RUN)
    command = [other.launcher, "-n", 2, *build.command(), "-in", "in.test"]
    assert_refused(execute(command, tmp_path, build.environment, check=False), "MPI", "mpirun", "Use")
    assert not (tmp_path / "run.h5").exists()


def test_a_job_sent_twice_is_refused_and_the_first_goes_on(tmp_path):
    wait = """
python wait here '''
import os, time
def wait():
    open("waiting", "w").close()
    while not os.path.exists("go"):
        time.sleep(0.05)
'''
python savib invoke
python wait invoke
""".replace("'''", '"""')
    (tmp_path / "in.first").write_text(tungsten() + monitor() + wait + RUN)
    first = start([*PYPI.command(), "-in", "in.first", "-screen", "none"], tmp_path)
    try:
        while first.poll() is None and not (tmp_path / "waiting").exists():
            time.sleep(0.05)
        second = DEBIAN.run(tmp_path, tungsten() + monitor('"run.h5", overwrite=True') + RUN, ranks=2, check=False)
    finally:
        (tmp_path / "go").touch()
        job = finish(first)
    assert_refused(second, "run.h5", "twice")
    assert job.status == 0
    assert lmp_savib.open(tmp_path / "run.h5").frames["step"].tolist() == [0, 2, 4, 6, 8, 10]


def test_a_file_of_another_crystal_is_left_untouched(tmp_path):
    PYPI.run(tmp_path, tungsten(6) + monitor() + "python savib invoke")
    before = (tmp_path / "run.h5").read_bytes()
    assert_refused(DEBIAN.run(tmp_path, tungsten(8) + monitor() + RUN, ranks=2, check=False), "another crystal")
    assert (tmp_path / "run.h5").read_bytes() == before


def test_an_error_in_one_partition_does_not_hang_the_others(tmp_path):
    script = tungsten() + "variable file world run.h5 absent/run.h5\n" + monitor('"v_file"') + RUN
    job = DEBIAN.run(tmp_path, script, "-partition", "2x1", ranks=2, check=False)
    assert job.status != 0
    assert len(job.errors) == 1
