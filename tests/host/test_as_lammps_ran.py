"""Frames, dose and energy follow what LAMMPS really did, whatever the script seems to say."""

import sys

import numpy as np
import pytest

import lmp_savib
from tests.support.launch import BUILDS, DEBIAN, PYPI, ROOT, both_builds, execute, monitor, tungsten


def text(name):
    return (ROOT / f"tests/host/jobs/in.{name}").read_text()


def stored_energy(folder):
    with lmp_savib.open(folder / "run.h5") as run:
        return run.observables()["stored_energy"]


@pytest.mark.parametrize(("build", "units", "norm"), [(PYPI, "metal", "yes"), (DEBIAN, "real", "no")])
def test_the_energy_is_the_boxes_in_ev(build, units, norm, tmp_path):
    job = build.run(tmp_path, text("energy_norm_or_real"), "-var", "units", units, "-var", "norm", norm)
    assert stored_energy(tmp_path)[-1] == pytest.approx(float(job.lines("TRUTH")[0].split()[3]), rel=1e-5)
    assert not job.warnings


@both_builds
def test_a_stale_energy_is_unknown(build, tmp_path):
    script = text("stale_energy").replace("atom_modify map yes\n", "")  # with a map, deleting drops the ghosts
    for change in ("group h id 99\ndelete_atoms group h", "displace_atoms all random 0.1 0.1 0.1 1 units box"):
        script += f"run 3\n{change}\npython savib invoke\n"
    script += "run 3\nwrite_restart state\npython savib invoke\n"
    job = build.run(tmp_path, script, ranks=2)
    energy = stored_energy(tmp_path)
    assert np.isnan(energy).tolist() == [False, False, True, False, True, True, False]
    assert energy[3] == pytest.approx(0.036, abs=0.002)
    assert len(job.warnings) == 1 and "'run 0'" in job.warnings[0]


def test_an_energy_that_lammps_has_not_computed_ends_no_job(tmp_path):
    lines = monitor('"run.h5", potential_energy="v_e"')
    script = f"""{tungsten()}thermo_style custom step pe
variable e equal pe
{lines}
fix savib all python/invoke 10 end_of_step savib
run 25
reset_timestep 1
run 34
"""
    job = DEBIAN.run(tmp_path, script)
    frames = lmp_savib.open(tmp_path / "run.h5").frames
    assert np.isnan(frames["potential_energy"][0]) and frames["potential_energy"][-1] < 0
    assert sum("NaN for v_e" in warning for warning in job.warnings) == 1


def test_nor_in_a_driver_whose_own_variables_stay_usable(tmp_path):
    PYPI.require()
    (tmp_path / "in.crystal").write_text(f"{tungsten()}variable a equal pe\nvariable e equal 'v_a + 0'\n")
    code = """
from mpi4py import MPI
from lammps import lammps
from lmp_savib import Monitor
lmp = lammps(cmdargs=["-screen", "none"])
lmp.file("in.crystal")
with Monitor("run.h5", potential_energy="v_e", values={"again": "v_a"}).attach(lmp, every=10):
    lmp.commands_list(["run 25", "reset_timestep 1", "run 29"])  # which forgets the steps that need an energy
print("TRUTH", lmp.extract_variable("e"))
"""
    job = execute([sys.executable, "-c", code], tmp_path)
    with lmp_savib.open(tmp_path / "run.h5") as run:
        assert np.isnan(run.frames["potential_energy"]).tolist() == [False, False, True, False, False]
        truth = float(job.lines("TRUTH")[0].split()[1])
        assert [run[-1].potential_energy, run[-1].values["again"]] == pytest.approx([truth, truth], rel=1e-12)


def test_masses_that_come_later_and_a_knock_on_atom_in_lattice_units(tmp_path):
    script = text("masses_later").replace("5e3", '5e3, damage_energy="lindhard"')
    script += "group pka id 1\n"
    for units in ("box", "lattice"):
        script += f"velocity pka set 724 0 0 units {units}\npython savib invoke logreturn\n"  # 5 keV in box units
    job = PYPI.run(tmp_path, script, ranks=2)
    with lmp_savib.open(tmp_path / "run.h5") as run:
        assert (run.options.element, len(run.jobs)) == ("W", 1)
        assert run[-1].dpa == pytest.approx(0.0661 * run[-1].damage_energy / 5e3, rel=1e-3)
        assert run.frames["flags"].tolist() == ["not_fired", "", "", ""] + ["fast_atom"]
    assert len(job.warnings) == 1 and "An atom has 500" in job.warnings[0]


HYPER = """
compute event all event/displace 1.1
fix bias all hyper/global 3.2 0.3 0.4 300
hyper 40 10 bias event min 1e-4 1e-4 5 5
"""


def test_monte_carlo_and_hyperdynamics_give_the_frames_of_the_real_fix(tmp_path):
    script = text("monte_carlo_trials").replace("0 8 0 8 0 8", "0 6 0 6 0 6").replace("5 500 900", "5 200 400")
    script += f"unfix mc\nfix mc all atom/swap 1 1 7 300 types 1 2\nrun 20\nunfix mc\n{HYPER}"
    for build in BUILDS:
        build.run(tmp_path, script)
        frames = lmp_savib.open(tmp_path / "run.h5").frames
        assert frames[["step", "vacancies", "interstitials"]].tolist() == [(step, 3, 0) for step in range(0, 121, 20)]
