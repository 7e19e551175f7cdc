import shlex
import sys

import lmp_savib
from lmp_savib.cli.main import main
from tests.support.docs import examples
from tests.support.launch import INPUTS, PYPI, execute

COMMAND = [sys.executable, "-m", "lmp_savib"]


def test_the_demo_runs_beside_an_earlier_one_and_its_suggestions_work(tmp_path):
    PYPI.require()
    (tmp_path / "savib-demo").mkdir()
    (tmp_path / "savib-demo/demo.h5").write_text("earlier")
    job = execute([*COMMAND, "demo", "--cascades", 1], tmp_path)
    assert (tmp_path / "savib-demo/demo.h5").read_text() == "earlier"
    assert "makes no loops of its own" in job.out
    assert "cascade 1/1" in job.out
    assert not job.err

    with lmp_savib.open(tmp_path / "savib-demo-2/demo.h5") as run:
        built = run[1].loops[["size", "burgers_family"]].tolist()
        assert built == [(85, "1/2<111>"), (29, "<100>"), (19, "1/2<111>")]  # the strings within each radius
        assert run[-1].cascades == 1
        assert run[-1].interstitials - run[-1].vacancies == 133
        assert (run.observables()["tem_loops"][1:] == 1).all()
    for suggestion in job.lines("  lmp-savib "):
        execute([*COMMAND, *shlex.split(suggestion, comments=True)[1:]], tmp_path)
    assert (tmp_path / "savib-demo-2/README.md").exists() and (tmp_path / "demo.tem.2.png").exists()
    (code,) = examples("tem.md", "python")
    execute([sys.executable, "-c", code.replace("savib-demo/", "savib-demo-2/")], tmp_path)
    assert (tmp_path / "image.png").exists()


def test_without_lammps_it_names_the_extra_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "lammps", None)
    assert main(["demo"]) == 1
    assert "[lammps]" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_inputs_are_copied_but_never_over_other_files(tmp_path, capsys):
    assert main(["demo", "--copy-inputs", str(tmp_path / "mine")]) == 0
    edited = tmp_path / "mine/protocol/cascade.lmp"
    assert edited.read_text() == (INPUTS / "protocol/cascade.lmp").read_text()
    edited.write_text("edited")
    assert main(["demo", "--copy-inputs", str(tmp_path / "mine")]) == 1
    assert "exists already" in capsys.readouterr().err
    assert edited.read_text() == "edited"
