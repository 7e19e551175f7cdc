"""Users' own kinds of script, in ``jobs/``, on every build. The right values are those that LAMMPS itself ran."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from tests.support.launch import DEBIAN, DEBIAN_13, POTENTIAL, PYPI, all_builds, both_builds, monitor, tungsten

ONE = 0.8 * 1000 / (2 * 70) / 686  # dpa of a cascade in these jobs


def text(name):
    return Path(__file__).with_name("jobs").joinpath(f"in.{name}").read_text()


def run(build, folder, script, *flags, ranks=2):
    job = build.run(folder, script, *flags, ranks=ranks)
    return job, lmp_savib.open(folder / "run.h5", superseded=True).frames if (folder / "run.h5").exists() else None


@all_builds
@pytest.mark.parametrize("name", ["trials", "trials_inside"])
def test_each_fresh_crystal_is_a_trial(build, name, tmp_path):
    job, frames = run(build, tmp_path, text(name))
    assert frames[["trial", "step", "superseded"]].tolist() == [(t, s, False) for t in range(4) for s in (10, 20)]
    assert frames["dpa"] == pytest.approx(ONE)
    assert frames["time"] == pytest.approx([0.01, 0.02] * 4)
    assert (len(job.lines("lmp-savib: note: Trial 1 begins")), job.warnings) == (1, [])


def test_the_commands_treat_one_files_trials_as_they_do_several_files(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(PYPI, tmp_path, text("trials").replace("cascades=", 'trial="v_n", cascades='), ranks=1)
    apart = text("trials_inside").replace('"run.h5", cascades="v_n"', '"v_file", cascades=1')
    PYPI.run(tmp_path, apart.replace("clear", "clear\nvariable file string apart$n.h5"))
    files = [f"apart{n}.h5" for n in (1, 2, 3, 4)]
    vacancies = [lmp_savib.open(file)[-1].vacancies for file in files]
    mean = f"{np.mean(vacancies):.3g} ± {np.std(vacancies, ddof=1):.3g}"
    for words in (["summary", "run.h5"], ["summary", *files], ["watch", "--once", "run.h5"]):
        assert main(words) == 0
        assert mean in capsys.readouterr().out
    pages = []
    for sources in (["run.h5"], files):
        assert main(["report", *sources, "-o", "page.html", "--panels", "concentration"]) == 0
        pages.append(Path("page.html").read_text().partition('class="tiles"')[2].partition("<section")[0])
    assert pages[0] == pages[1] and "±" in pages[0]
    assert main(["summary", "run.h5", "--trial", "3"]) == 0
    assert "trial 3, 2 frames" in capsys.readouterr().out


@both_builds
@pytest.mark.parametrize("reread", ["read_restart state", "units metal\nread_data state.data"])
def test_a_crystal_that_is_read_back_after_clear_goes_on(build, reread, tmp_path):
    script = f"""{tungsten()}
variable n loop 3
label top
{monitor('"run.h5", cascades="v_n", pka_energy=1e3')}
run 10
python savib invoke
write_restart state
write_data state.data nocoeff
clear
{reread}
{POTENTIAL}
fix nve all nve
timestep 0.002
next n
jump SELF top
"""
    _, frames = run(build, tmp_path, script)
    assert frames[["trial", "cascades", "superseded"]].tolist() == [(0, n, False) for n in (1, 2, 3)]
    assert frames["time"] - frames["time"][0] == pytest.approx([0, 0.02, 0.04])


def test_a_crystal_that_is_rebuilt_without_clear(tmp_path):
    rebuild = "delete_atoms group all\ncreate_atoms 1 box\nreset_timestep 0\npython savib invoke\n"
    script = (
        text("trials")
        .replace("label trial\nclear\n", "")
        .replace("variable k loop", f"label trial\n{rebuild}variable k loop")
    )
    _, frames = run(PYPI, tmp_path, script)
    assert frames[["trial", "cascades"]].tolist() == [(t, c) for t in range(4) for c in (0, 1, 1)]


@all_builds
def test_runs_that_lammps_skips_add_nothing(build, tmp_path):
    job, frames = run(build, tmp_path, text("halted"))
    assert frames["cascades"].tolist() == [1, 2] + [3] * 6
    assert frames["time"] == pytest.approx([0.02, 0.04] + [0.06] * 6)
    assert len(job.warnings) == 1 and "runs no steps" in job.warnings[0]


@both_builds
@pytest.mark.parametrize("before", ["", "run 30\n"], ids=["at once", "after equilibration"])
def test_an_undamaged_first_frame_has_no_dose(build, before, tmp_path):
    job, frames = run(build, tmp_path, text("pristine").replace("variable n loop", f"{before}variable n loop"))
    assert (frames["cascades"].tolist(), job.warnings) == ([0, 1, 2], [])
    assert frames["dpa"] == pytest.approx([0, ONE, 2 * ONE])


def test_a_frame_before_each_cascade_has_the_dose_of_the_one_before(tmp_path):
    script = text("pristine").replace("python savib invoke\nlabel shot", "label shot\npython savib invoke")
    job, frames = run(PYPI, tmp_path, script)
    assert (frames["cascades"].tolist(), job.warnings) == ([0, 1, 1, 2], [])


@pytest.mark.parametrize("build", [PYPI, DEBIAN_13], ids=lambda build: build.name)
def test_a_kept_clock(build, tmp_path):
    job, frames = run(build, tmp_path, text("kept_time"))
    assert job.lines("TRUE") == [f"TRUE time {frames['time'][-1]:.3f}"] == ["TRUE time 0.080"]


@all_builds
@pytest.mark.parametrize("formula", ["c_m[4]", "pe/atoms+9"])
def test_a_dose_that_uses_a_compute_is_current(build, formula, tmp_path):
    script = text("compute_dose").replace("Monitor(None", 'Monitor("run.h5"').replace("c_m[4]", formula)
    script = script.replace("pair_style zero 3.0\npair_coeff * *", POTENTIAL).replace("step v_d", "step pe v_d")
    if build is DEBIAN and "pe" in formula:  # which has energies only where thermo asks for them
        assert "have 'thermo' print on the fix's steps" in build.run(tmp_path, script, ranks=2, check=False).errors[0]
        script = script.replace("thermo 1000", "thermo 5")
    job, frames = run(build, tmp_path, script)
    printing = script.replace("fix savib all python/invoke 5 end_of_step savib", 'fix p all print 5 "D $d"')
    right = [float(line.split()[1]) for line in build.run(tmp_path, printing, ranks=2).lines("D ")][-4:]
    told = build is DEBIAN and "pe" not in formula  # which cannot give the first
    assert frames["source_dose"][told:] == pytest.approx(right[told:], rel=1e-9)
    assert ["uses a compute" in warning for warning in job.warnings] == [True] * told


def test_an_alloy_asks_for_its_threshold_whatever_the_seed(tmp_path):
    job = PYPI.run(tmp_path, text("alloy"))
    assert len(job.warnings) == 1 and "Add displacement_energy" in job.warnings[0]
    assert np.isnan([lmp_savib.open(tmp_path / f"run{seed}.h5")[0].dpa for seed in range(1, 9)]).all()


def test_an_energy_in_kev(tmp_path):
    job, _ = run(PYPI, tmp_path, text("kev"))
    assert len(job.warnings) == 1 and "If you meant keV, give 5000" in job.warnings[0]


@both_builds
def test_helium_needs_no_option(build, tmp_path):
    job, frames = run(build, tmp_path, text("helium"))
    assert frames[["vacancies", "interstitials", "other_atoms", "flags"]].tolist() == [(15, 0, 18, "gas")]
    assert len(job.lines("lmp-savib: note: Left out as gas: type 2 (He)")) == 1


@all_builds
@pytest.mark.parametrize(("name", "ending"), [("minimize_only", ""), ("short_runs", "quit\n")])
def test_a_job_without_a_frame_says_so(build, name, ending, tmp_path):
    job, _ = run(build, tmp_path, text(name) + ending)
    assert len(job.warnings) == 1 and "python savib invoke" in job.warnings[0]


@all_builds
def test_replicate_and_rerun(build, tmp_path):
    assert run(build, tmp_path, text("replicate"))[1]["atoms"].tolist() == [1372] * 2
    (tmp_path / "run.h5").unlink()
    assert run(build, tmp_path, text("rerun"))[1]["step"].tolist() == [0, 10, 20, 30]


@both_builds
def test_a_sputtered_atom_does_not_blow_up_the_box(build, tmp_path):
    _, frames = run(build, tmp_path, text("sputtered"), "-var", "far", 1000, ranks=1)
    assert frames[["vacancies", "interstitials", "other_atoms"]].tolist() == [(0, 0, 0), (0, 0, 1)]
    assert frames["cell"].max() < 50


@pytest.mark.parametrize("name", ["trials", "trials_inside"])
def test_resume_frames_acts_once_in_a_job(name, tmp_path):
    script = text(name).replace("cascades=", "resume_frames=0, cascades=")
    for earlier in (0, 8):
        _, frames = run(PYPI, tmp_path, script, ranks=1)
        assert frames["superseded"].tolist() == [True] * earlier + [False] * 8


def test_a_job_that_continues_a_file_of_format_2_says_so_once(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "io/run_file/version_2.h5", tmp_path / "run.h5")
    job, frames = run(PYPI, tmp_path, text("trials").replace("cascades=", 'trial="v_n", cascades='), ranks=1)
    (note,) = job.lines("lmp-savib: note: /")
    assert "counted in a new way from frame 8 on" in note
    assert frames["counting"].tolist() == [2] * 8 + [4] * 8
