"""Three real jobs on one file. The two builds treat their time in opposite ways."""

import pytest

import lmp_savib
from tests.support.launch import POTENTIAL, both_builds, monitor, tungsten

MONITOR = monitor('"run.h5", cascades="v_n", pka_energy=1750, displacement_energy=70')
FIX = "fix savib all python/invoke 10 end_of_step savib\n"


def resumed(checkpoint, count):
    return f"read_restart {checkpoint}\n{POTENTIAL}\nfix nve all nve\nvariable n equal {count}\n{MONITOR}"


@both_builds
def test_read_restart_supersedes_and_reset_timestep_does_not(build, tmp_path):
    first = "run 30\nwrite_restart early\nvariable n equal 2\nrun 30\n"
    build.run(tmp_path, tungsten() + "variable n equal 1\n" + MONITOR + FIX + first)
    job = build.run(tmp_path, resumed("early", 2) + "run 10\npython savib invoke\nwrite_restart late\n")
    assert "marked as superseded" in job.warnings[0]
    last = "reset_timestep 0\nrun 20\nreset_timestep 0\nvariable n equal 2\ntimestep 0.001\nrun 20\n"
    assert not build.run(tmp_path, resumed("late", 1) + FIX + last).warnings

    everything = lmp_savib.open(tmp_path / "run.h5", superseded=True).frames
    assert everything["step"][everything["superseded"]].tolist() == [40, 50, 60]
    frames = everything[~everything["superseded"]]
    assert frames["step"].tolist() == [10, 20, 30, 40, 10, 20, 10, 20]
    assert frames["time"] - frames["time"][0] == pytest.approx([0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.11, 0.12])
    assert frames["dpa"] == pytest.approx([10 * n / 430 for n in (1, 1, 1, 2, 3, 3, 4, 4)])
