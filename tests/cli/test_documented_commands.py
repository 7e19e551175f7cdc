"""Runs the examples of the pages about commands and observables as they stand."""

import glob
import gzip
import shlex
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from tests.support import crystals
from tests.support.bare_frames import random_sites, record, tungsten
from tests.support.docs import examples
from tests.support.launch import A, execute, finish, start
from tests.support.needs import need_ovito
from tests.support.round_loops import frame, growing, write_run

pytestmark = pytest.mark.filterwarnings("ignore::lmp_savib.SavibWarning")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_commands(*blocks):
    for line in "".join(blocks).splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "lmp-savib"
        assert main([name for word in words for name in (glob.glob(word) if "*" in word else [word])]) == 0, line


def written(name, frames):
    return write_run(name, frames, np.arange(4) / 100, element="W")


@pytest.fixture
def dumps():
    """Twelve numbered files, each with the same loop."""
    positions, cell = crystals.perfect("bcc", 10, A)
    positions, strings = crystals.with_loop(positions, cell, np.full(3, A / 2), 7.0)
    crystals.write_dump(Path("dump"), positions, cell)
    for number in range(12):
        Path(f"dump.{number}.gz").write_bytes(gzip.compress(Path("dump").read_bytes()))
    return strings


def test_analyze_export_and_ovito(dumps, tmp_path):
    run_commands(*examples("files.md", "sh"))
    assert lmp_savib.open("run.h5").loops["size"].tolist() == [dumps] * 12
    assert {path.name for path in Path("pictures").iterdir()} == {"loops.10.ca", "defects.10.xyz"}
    need_ovito()
    job = execute([sys.executable, "-c", *examples("files.md", "python")], tmp_path)
    (line,) = job.out.splitlines()
    assert float(line.split()[-1]) == pytest.approx(lmp_savib.open("run.h5").loops["perimeter"][0], rel=0.05)


def test_the_advice_on_a_missing_dose_works_for_a_run_from_dumps(dumps, capsys):
    warnings.simplefilter("always", lmp_savib.SavibWarning)
    run_commands("lmp-savib analyze dump.0.gz -o run.h5\n", "lmp-savib report run.h5 --panels loops")
    flags = capsys.readouterr().err.partition("For a dose, add ")[2].partition(" to lmp-savib analyze")[0]
    run_commands(f"lmp-savib analyze dump.0.gz -o dosed.h5 {flags}")
    assert lmp_savib.open("dosed.h5")[0].dpa == pytest.approx(100 * 0.8 * 50e3 / (2 * 70) / (2000 + dumps))


def test_watch_and_report(tmp_path):
    written("run.h5", growing(4))
    for trial in (1, 2, 3):  # without loops, so that there is less to draw
        written(f"trial{trial}.h5", [frame(boundary=trial * n) for n in range(4)])
    watch, reports = examples("watch-and-report.md", "sh")
    watcher = start([sys.executable, "-m", "lmp_savib", *watch.split()[1:]], tmp_path, {"PYTHONUNBUFFERED": "1"})
    try:
        assert any("Frame 3" in line for line in watcher.stdout)
    finally:
        watcher.send_signal(signal.SIGTERM)
        finish(watcher)
    run_commands(reports)
    assert "mean" in Path("trials.html").read_text() and Path("run.html").exists()
    assert Path("trials.pdf").read_bytes().startswith(b"%PDF") and Path("dose.png").read_bytes()[1:4] == b"PNG"


def test_observables():
    written("run.h5", growing(4))
    names = {}
    exec(*examples("observables.md", "python"), names)
    assert names["series"]["dpa"] == pytest.approx([0, 0.01, 0.02, 0.03])


def test_getting_superseded_frames_back(capsys):
    record("run.h5", [tungsten(vacancies=random_sites(1, 10), step=step) for step in (10, 20, 30)])
    record("run.h5", [tungsten()], resume_frames=0)
    assert len(lmp_savib.open("run.h5")) == 1
    run_commands(*examples("dose-and-histories.md", "sh"))
    assert "run.before-1.h5: 3 frames\n" in capsys.readouterr().out
