"""lmp-savib export."""

from dataclasses import replace

import numpy as np
import pandas
import pytest

import lmp_savib
from lmp_savib.cli import export
from lmp_savib.cli.main import main
from lmp_savib.frame import TABLES, Frame
from lmp_savib.frame.site_tables import SITES
from tests.support import round_loops
from tests.support.grain_frames import bicrystal
from tests.support.needs import need_ovito

NOTE = 'rank 1 said "no", in Å'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A run of 12 frames in the working folder, and where its export goes. Frame 3 is hot and frame 4 failed."""
    monkeypatch.chdir(tmp_path)
    frames = [replace(frame, sites=SITES.build(n + 1)) for n, frame in enumerate(round_loops.growing(12))]
    frames[3] = replace(frames[3], status="hot")
    frames[4] = Frame(step=4000, status="failed", note=NOTE)
    round_loops.write_run("run.h5", frames)
    return tmp_path / "run-export"


def exported(*flags):
    return main(["export", "run.h5", *flags])


def table(folder, name):
    return pandas.read_csv(folder / f"{name}.csv", float_precision="round_trip")


@pytest.mark.parametrize("rows_in_a_piece", [5, 100_000])
def test_every_table_reads_back_exactly(folder, monkeypatch, rows_in_a_piece):
    monkeypatch.setattr(export, "_ROWS_IN_A_PIECE", rows_in_a_piece)
    assert exported("--only", "csv") == 0
    with lmp_savib.open("run.h5") as run:
        for name in ("frames", *(table.name for table in TABLES if table.name != "atom_bytes")):
            stored = run.dataframe(name)
            read = table(folder, name).fillna(dict.fromkeys(("note", "flags", "structure", "dose_model", "cause"), ""))
            pandas.testing.assert_frame_equal(read.astype(stored.dtypes), stored, check_exact=True)
    assert table(folder, "frames")["note"][4] == NOTE
    assert {path.suffix for path in folder.iterdir()} == {".csv"}


def test_observables_leave_out_hot_frames_unless_asked(folder):
    exported("--only", "csv", "--frames", "2-5")
    assert table(folder, "observables")[["frame", "loops"]].values.tolist() == [[2, 3], [5, 6]]
    exported("--only", "csv", "--frames", "2-5", "--include-hot", "--overwrite")
    assert table(folder, "observables")["frame"].tolist() == [2, 3, 5]


def test_ovito_plays_the_frames_in_order(folder, capsys):
    need_ovito()
    from ovito.io import import_file

    assert exported() == 0
    assert "1 frame in which the analysis failed" in capsys.readouterr().err
    numbers = np.delete(np.arange(12), 4)
    loops, defects = (list(import_file(f"{folder}/{name}").frames) for name in ("loops.*.ca", "defects.*.xyz"))
    assert [len(data.dislocations.lines) for data in loops] == list(numbers + 1)
    assert [data.particles.count for data in defects] == list(numbers + 1)
    assert [data.attributes["Timestep"] for data in loops + defects] == 2 * list(1000 * numbers)


@pytest.mark.parametrize(
    ("flags", "numbers"),
    [
        ("--frames last", [11]),
        ("--frames 9-last 0,2 10", [0, 2, 9, 10, 11]),
        ("--every 5", [0, 5, 10]),
        ("--frames 5-99 --every 3", [5, 8, 11]),
    ],
)
def test_frames_are_chosen_by_number(folder, flags, numbers):
    assert exported(*flags.split()) == 0
    assert {path.name for path in folder.glob("loops.*.ca")} == {f"loops.{number}.ca" for number in numbers}
    for name in ("frames", "loops", "observables"):
        assert table(folder, name)["frame"].unique().tolist() == numbers


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--frames 12", "numbered from 0 to 11"),
        ("--frames -1", "10-last or last"),
        ("--every 0", "whole number from 1"),
        ("-o run.h5", "cannot write to run.h5"),
    ],
)
def test_a_wrong_flag_writes_nothing(folder, capsys, flags, message):
    assert exported(*flags.split()) == 1
    assert message in capsys.readouterr().err
    assert not folder.exists()


def test_nothing_is_replaced_unasked(folder, capsys):
    folder.mkdir()
    (folder / "loops.csv").write_text("mine")
    assert exported() == 1
    assert "--overwrite" in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [("loops.csv", "mine")]


def test_overwrite_leaves_no_frames_of_the_earlier_export_and_keeps_other_files(folder):
    exported("--only", "loops", "defects", "--frames", "0-1")
    (folder / "loops.mine.ca").touch()
    assert exported("--only", "loops", "--frames", "last", "--overwrite") == 0
    assert {path.name for path in folder.iterdir()} == {
        "defects.0.xyz",
        "defects.1.xyz",
        "loops.11.ca",
        "loops.mine.ca",
    }


def test_frames_without_stored_sites_get_no_defects_file(tmp_path, capsys):
    frames = [round_loops.frame(sites=SITES.build(1), step=step) for step in range(4)]
    run = round_loops.write_run(tmp_path / "run.h5", frames, sites_every=2)
    assert main(["export", str(run), "--only", "defects", "-o", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.glob("*.xyz")} == {"defects.0.xyz", "defects.2.xyz"}
    assert "2 frames whose sites were not stored" in capsys.readouterr().err


def test_boundaries_are_written_where_they_were_stored(tmp_path, capsys):
    frames = [bicrystal(sites=SITES.build(1), step=step) for step in range(3)]
    run = round_loops.write_run(tmp_path / "run.h5", frames, sites_every=2)
    assert main(["export", str(run), "--only", "boundaries", "-o", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.glob("*.vtp")} == {"boundaries.0.vtp", "boundaries.2.vtp"}
    assert "1 frame whose facets were not stored" in capsys.readouterr().err


def test_a_single_crystal_has_no_boundaries_to_export(folder, capsys):
    assert exported("--frames", "last") == 0
    assert "boundaries" not in capsys.readouterr().out and not list(folder.glob("*.vtp"))
