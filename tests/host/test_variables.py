"""Options that come from LAMMPS variables, and results that go back into them."""

import numpy as np
import pytest

import lmp_savib
from tests.support import crystals
from tests.support.launch import POTENTIAL, A, both_builds, monitor, tungsten

ATOMS = 2 * 6**3 - 2


@both_builds
def test_options_are_read_from_variables_of_each_style(build, tmp_path):
    options = '"v_file", cascades="v_n", pka_energy="v_energy", displacement_energy="v_threshold", quiet=True'
    script = f"""{tungsten()}
variable file string named.h5
variable threshold equal 2*35
{monitor(options)}
variable n loop 12
label top
  run 1 post no
  python savib invoke
next n
jump SELF top
python savib invoke
"""
    job = build.run(tmp_path, script, "-var", "energy", "1750", ranks=2)
    frames = lmp_savib.open(tmp_path / "named.h5").frames
    fired = np.array([*range(1, 13), 12])
    assert frames["cascades"].tolist() == fired.tolist()
    assert frames["dpa"] == pytest.approx(fired * 0.8 * 1750 / (2 * 70) / ATOMS, rel=0.01)
    no_start, gone = job.warnings
    assert "start=True" in no_start and "variable n is gone" in gone
    assert not job.lines("savib: step")


@both_builds
def test_results_drive_thermo_if_and_halt(build, tmp_path):
    positions, cell = crystals.perfect("bcc", 10, A)
    positions, strings = crystals.with_loop(positions, cell, np.array([0, 0, A]), 7.0)
    crystals.write_dump(tmp_path / "start.dump", positions, cell)
    script = f"""
units metal
lattice bcc {A}
region box block 0 10 0 10 0 10
create_box 1 box
read_dump start.dump 0 x y z box no add yes
{POTENTIAL}
variable dose equal step/1000
variable savib_frames string 0
variable savib_loops equal -1
{monitor('"run.h5", dose="v_dose"')}
python savib invoke
if "${{savib_loops_100}} == 1 && ${{savib_loops_111}} == 0" then "print 'found ${{savib_largest_loop}}'"
fix savib all python/invoke 10 end_of_step savib
fix stop all halt 10 v_savib_dpa > 0.025 error continue
thermo_style custom step v_savib_dpa v_savib_interstitials v_savib_loops
thermo 10
run 1000
print "ended $(step) ${{savib_frames}}"
"""
    job = build.run(tmp_path, script, ranks=2)
    assert job.lines("found") == [f"found {strings}"]
    assert job.lines("ended") == ["ended 30 4"]
    assert ["20", "0.02", str(strings), "1"] in [line.split() for line in job.out.splitlines()]
    assert "savib: step 10, 0.01 dpa, 0 vac, 0 lone int, " in job.out
    assert " for TGS, 1 loop (1 x <100>), " in job.out
    assert not job.warnings


@both_builds
def test_sampling_by_time_and_a_clock_that_survives_resets(build, tmp_path):
    script = f"""{tungsten()}
{monitor('"run.h5", every_ps=0.02')}
python savib invoke
fix savib all python/invoke 1 end_of_step savib
run 20
timestep 0.004
run 10
reset_timestep 0
run 3
python savib invoke
clear
{tungsten()}
{monitor('"run.h5", overwrite=True')}
run 5
python savib invoke
fix older all python/invoke 7 end_of_step savib
{monitor('"run.h5", overwrite=True')}
python savib invoke
run 10
"""
    build.run(tmp_path, script)
    with lmp_savib.open(tmp_path / "run.h5", superseded=True) as run:
        steps, times = run.frames["step"].tolist(), run.frames["time"]
    assert steps[:5] == [0, 10, 20, 25, 30]
    assert times[:5] == pytest.approx([0, 0.02, 0.04, 0.06, 0.08])
    assert steps[-5:] == [3, 5, 5, 7, 14]
    assert times[-5] == pytest.approx(0.092)
