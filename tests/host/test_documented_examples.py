"""Runs the examples in docs/lammps.md, docs/inputs.md and docs/guides/cluster.md as they stand."""

import os
import re
import shutil
import signal
import sys

import pytest

import lmp_savib
from lmp_savib.host.inputs import copy_inputs
from lmp_savib.host.library import library_folder
from lmp_savib.host.variables import RESULTS
from tests.support.docs import examples, page
from tests.support.launch import DEBIAN, INPUTS, PYPI, SCRIPTS, both_builds, execute, finish, start, toy_flags, tungsten


@both_builds
def test_the_lammps_examples(build, tmp_path):
    blocks = examples("lammps.md", "lammps")
    script = "".join(
        f"shell mkdir {n}\nshell cd {n}\n{tungsten()}{block}shell cd ..\nclear\n" for n, block in enumerate(blocks)
    )
    assert not build.run(tmp_path, script).warnings
    first, second, third = (lmp_savib.open(path).frames for path in sorted(tmp_path.glob("*/*.h5")))
    assert first["step"].tolist() == [0, 1000, 2000]
    assert second["cascades"].tolist() == [0, 1, 2, 3]
    assert third["step"][-1] == 500
    assert not list(tmp_path.glob("*/first_100.dump"))


def test_the_python_examples(tmp_path):
    """With lammps.lammps, ASE's LAMMPSlib, and PyLammps for as long as LAMMPS has it."""
    PYPI.require()
    (tmp_path / "in.crystal").write_text(tungsten())
    shutil.copy(INPUTS / "potentials/W_fs_zbl.eam.fs", tmp_path)
    has_pylammps = (library_folder() / "pylammps.py").exists()
    codes = [code for code in examples("drivers.md", "python") if has_pylammps or "PyLammps" not in code]
    jobs = [execute([sys.executable, "-c", code], tmp_path) for code in codes]
    assert "3 []" in jobs[0].out
    assert not any(job.warnings for job in jobs)
    plain, ase = (lmp_savib.open(tmp_path / f"{name}.h5").frames for name in ("run", "ase"))
    assert plain[["step", "dpa"]].tolist() == [(0, 0), (100, 0.01), (200, 0.01), (250, 0.02)]
    if has_pylammps:
        wrapped = lmp_savib.open(tmp_path / "pylammps.h5").frames
        assert wrapped[["step", "cascades", "vacancies"]].tolist() == [(0, 0, 3), (100, 1, 3), (200, 2, 3)]
    assert ase[["step", "vacancies"]].tolist() == [(0, 1), (10, 1), (20, 1)]
    assert ase["time"] == pytest.approx([0, 0.02, 0.04])


def test_the_toy_campaign(tmp_path):
    PYPI.require()
    path = {"PATH": f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}"}
    execute(["bash", "-ec", *examples("inputs.md", "sh")], tmp_path, path)
    assert lmp_savib.open(tmp_path / "cascades/w_successive.h5")[-1].cascades == 2


def test_the_slurm_script_resumes_after_a_kill(tmp_path):
    DEBIAN.require()
    copy_inputs(tmp_path / "job")
    (tmp_path / "job/job.sh").write_text(*examples("guides/cluster.md", "bash"))
    without_slurm = 'module() { :; }; srun() { exec "$@"; }; source job.sh "$@"'
    command = ["bash", "-c", without_slurm, "job", *toy_flags(cascades=5, relax_ps=0.3, every=20)]

    first = start(command, tmp_path / "job", DEBIAN.environment)
    next(line for line in first.stdout if "cascade 2" in line)
    os.kill(first.pid, signal.SIGKILL)
    assert finish(first).status != 0
    execute(command, tmp_path / "job", DEBIAN.environment)

    frames = lmp_savib.open(tmp_path / "job/w_successive.h5").frames
    assert sorted(set(frames["cascades"])) == [0, 1, 2, 3, 4, 5]
    for column in ("step", "time", "dpa"):
        assert (frames[column][1:] >= frames[column][:-1]).all()
    assert frames["dpa"][-1] == pytest.approx(5 * 0.8 * 200 / (2 * 70) / 1024)


def test_trials_in_partitions(tmp_path):
    copy_inputs(tmp_path / "job")
    flags = toy_flags(cascades=1)
    PYPI.run(tmp_path / "job", *examples("guides/cluster.md", "lammps"), "-partition", "2x1", *flags, ranks=2)
    first, second = (lmp_savib.open(tmp_path / "job" / name)[-1] for name in ("trial1.0.h5", "trial2.1.h5"))
    assert first.cascades == second.cascades == 1
    assert first.a != second.a


def test_every_result_variable_is_documented():
    assert set(re.findall(r"`savib_(\w+)`", page("lammps.md"))) == set(RESULTS)


def test_every_setting_of_the_inputs_is_documented():
    sources = "".join(path.read_text() for path in [*INPUTS.glob("in.*"), *INPUTS.glob("*/*.lmp")])
    settings = set(re.findall(r"^variable +(\w+) +index", sources, re.MULTILINE))
    of_the_material = {"structure", "atomic_number", "types", "elements", "filled"}
    assert not {name for name in settings - of_the_material if not re.search(rf"[` ]{name}[` ]", page("inputs.md"))}
