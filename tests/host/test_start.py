"""The starting state, in users' kinds of script and in their files. The right values are built in or LAMMPS's own."""

import json
import re

import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from tests.support.launch import DEBIAN, INPUTS, PYPI, ROOT, monitor, tungsten

ONE = 0.8 * 1000 / (2 * 70) / 1431  # dpa of a cascade beside the void


def text(name):
    return (ROOT / f"tests/host/jobs/in.{name}").read_text()


def marked(script, mark="True"):
    return script.replace('"run.h5"', f'"run.h5", start={mark}')


def results(build, folder, script, *flags):
    """Also checks that every dose on the screen is the file's."""
    job = build.run(folder, script, *flags)
    with lmp_savib.open(folder / "run.h5") as run:
        lines = [line for line in job.lines("savib: ") if " vac, " in line]
        for line, dose in zip(lines, run.frames["dpa"][-len(lines) :], strict=True):
            assert re.findall(r"(\S+) dpa", line) in ([], [f"{dose:.3g}"])
        return job, run.frames, run.cascades()["surviving_pairs"], run.observables()


def test_a_marked_frame_has_no_dose_and_a_resumed_job_marks_none(tmp_path):
    script = marked(text("frame_before_cascade"))
    job, frames, pairs, series = results(DEBIAN, tmp_path, script + "write_restart state\n")
    assert frames["dpa"] == pytest.approx([0, ONE, 2 * ONE])
    assert (pairs.tolist(), series["swelling"].tolist(), job.err) == ([2, 2], [0, 0, 0], "")
    again = monitor('"run.h5", start=True, cascades=2, pka_energy=1000')
    job, frames, pairs, _ = results(DEBIAN, tmp_path, f"read_restart state\n{again}python savib invoke\n")
    assert (frames["start"].tolist(), pairs.tolist(), job.warnings) == (["marked", "no", "no", "no"], [2, 2], [])


@pytest.mark.parametrize("name", ["frame_before_cascade", "cascade_by_void"])
def test_a_void_is_never_the_first_cascades_yield(name, tmp_path):
    job, _, pairs, series = results(PYPI, tmp_path, text(name))
    assert np.isnan([pairs[0], *series["swelling"]]).all() and (pairs[1:] == 2).all()
    assert len(job.warnings) == 1 and "start=True" in job.warnings[0]


@pytest.mark.parametrize(("name", "warm"), [("frame_before_cascade", -1), ("trials_by_void", 0)])
def test_a_frame_before_any_md_needs_no_mark(name, warm, tmp_path):
    job, frames, pairs, _ = results(PYPI, tmp_path, text(name), "-var", "warm", warm)
    assert not frames["dpa"][frames["step"] == 0].any()
    assert (set(pairs), job.err) == ({2}, "")


def test_a_first_frame_inside_the_cascade(tmp_path):
    fast = f"pair_style eam/fs\npair_coeff * * {INPUTS}/potentials/W_fs_zbl.eam.fs W"
    script = re.sub(r"pair_style .*\npair_coeff .*", fast, text("hot_baseline"))
    job, _, pairs, series = results(PYPI, tmp_path, marked(script.replace("run 600", "run 200")))  # with no invoke
    assert np.isnan([*pairs, *series["stored_energy"], *series["lattice_strain"], *series["planes_gained"]]).all()
    assert len(job.warnings) == 1 and "python savib invoke" in job.warnings[0]

    (tmp_path / "run.h5").unlink()
    invokes = "variable ready equal 0\npython savib invoke\nvariable ready equal 1\npython savib invoke\nfix savib"
    job, frames, pairs, series = results(PYPI, tmp_path, marked(script, '"v_ready"').replace("fix savib", invokes))
    assert (frames["start"][1], job.err) == ("marked", "")
    assert series["stored_energy"][-1] == pytest.approx(float(job.lines("TRUTH")[0].split()[3]))
    assert series["lattice_strain"][-1] == pytest.approx(0, abs=1e-9)
    assert pairs.tolist() == [frames["boundary_vacancies"][-1]]


def test_files_need_a_reference_and_name_their_element(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    grow = "change_box all x scale 1.01 remap\nrun 1\nwrite_dump all custom {}.dump id element x y z modify element W\n"
    script = f"{tungsten()}write_data w.data nocoeff\n{grow.format(1)}{grow.format(2)}"
    PYPI.run(tmp_path, script + "replicate 2 1 1\nwrite_data large.data nocoeff\n")

    def analyzed(*words):
        assert main(["analyze", "1.dump", "2.dump", *words, "-o", "out.h5", "--overwrite"]) == 0
        with lmp_savib.open("out.h5") as run:
            return run.observables(), run.cascades(), capsys.readouterr().err

    series, cascades, said = analyzed("--doses", "0.16,0.36")
    assert np.isnan(series["swelling"]).all() and not len(cascades) and "--start FILE" in said
    series, _, said = analyzed("--doses", "0.16,0.36", "--start", "w.data")
    assert series["swelling"] == pytest.approx([0, 0.01, 0.0201]) and series["dpa"].tolist() == [0, 0.16, 0.36]
    assert not said
    series, _, _ = analyzed("--cascades", "4", "--pka-energy", "500", "--start", "1.dump")
    dose = 4 * 0.8 * 500 / (2 * 70) / 430
    assert series["swelling"] == pytest.approx([0, 0.01]) and series["dpa"] == pytest.approx([0, dose])
    assert main(["analyze", "1.dump", "--start", "large.data"]) == 1
    assert "the same box" in capsys.readouterr().err

    assert main(["analyze", "w.data", "--cascades", "4", "--pka-energy", "500", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["dpa"] == pytest.approx(dose)
    assert main(["analyze", "w.data", "--cascades", "4", "--pka-energy", "500", "--element", "Zr"]) == 0
    assert "Zr has no standard one. Add --displacement-energy" in capsys.readouterr().err
