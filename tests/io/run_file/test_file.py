import json
import os
import re
import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.lib.recfunctions import append_fields, repack_fields

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.errors import OptionError, StoreError
from lmp_savib.frame import TABLES, Frame, have_sites
from lmp_savib.frame.loop_tables import CONTOURS
from lmp_savib.io.run_file import backlog
from lmp_savib.io.run_file.layout import STORED
from lmp_savib.io.run_file.reader import is_run_file
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.io.stored_frames.reanalysis import reanalyze
from lmp_savib.options import Options
from tests.io.run_file.kills import ROOT
from tests.support import md_frames
from tests.support.bare_frames import (
    assert_same_frame,
    assert_same_tables,
    loop,
    numbered_frame,
    random_rows,
    random_sites,
    record,
    tungsten,
)

VERSION_1 = ROOT / "tests/io/run_file/version_1.h5"  # written by the release of that format, and never again
VERSION_2 = VERSION_1.with_name("version_2.h5")
VERSION_3 = VERSION_1.with_name("version_3.h5")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture
def frames(path):
    failed = Frame(step=60, status="failed", note="Å" * 300)
    return record(path, [*(numbered_frame(number, 1500) for number in range(5)), failed], title="Wölfram")


def test_frames_come_back_as_they_went_in(path, frames):
    with lmp_savib.open(path) as run:
        assert (len(run), run.options.title, run.provenance["source"]) == (6, "Wölfram", "test")
        for found, expected in zip(run[:5], frames, strict=False):
            assert_same_frame(found, expected)
        assert (run[-1].status, run[-1].note, run[-1].vacancies) == ("failed", "Å" * 200, -1)
        with pytest.raises(IndexError, match="has 6"):
            run[6]
    with pytest.raises(StoreError, match="closed"):
        run[0]


def test_tables_span_the_run(path, frames):
    run = lmp_savib.open(path)
    for name in ("clusters", "sites"):
        rows, counts = run.table(name), [len(getattr(frame, name)) for frame in frames]
        assert run.counts(name).tolist() == counts
        np.testing.assert_array_equal(rows["frame"], np.repeat(range(6), counts))
        for column in STORED[name].columns:
            np.testing.assert_array_equal(
                rows[column.name], np.concatenate([getattr(f, name)[column.name] for f in frames])
            )
        np.testing.assert_array_equal(run.table(name, slice(1, None, 2)), rows[rows["frame"] % 2 == 1])
    assert run.dataframe("loops")[["frame", "kind", "centre_z"]].iloc[4].tolist() == [4, "interstitial", 50]
    assert {"cell_xy", "seconds_write"} < set(run.dataframe("frames"))
    with pytest.raises(OptionError, match="The tables are frames, clusters"):
        run.table("loop")


def test_a_run_is_read_while_its_own_process_writes_it(path):
    with Recorder(path, Options(title="early"), {}, resume=True) as recorder, lmp_savib.open(path) as run:
        assert (len(run), len(run.loops), run.options.title, run.being_written) == (0, 0, "early", True)
        for number in range(3):
            frame = recorder.record(numbered_frame(number), Options())
            assert run.refresh() == 1
            assert_same_frame(run[-1], frame)
            with h5py.File(path) as file:
                assert len(file["frames"]) == number + 1
    assert os.listdir(path.parent) == ["run.h5"]


def test_a_reader_sees_a_file_that_was_replaced(path, frames):
    run = lmp_savib.open(path)
    record(path, [numbered_frame(number) for number in range(7, 14)], overwrite=True)
    run.refresh()
    assert run.frames["step"].tolist() == list(range(80, 150, 10))


def test_variables_are_stored_by_value_but_counters_by_name(path):
    record(path, [(tungsten(), {"cascades": 3, "pka_energy": 5e3}, {})], cascades="v_n", pka_energy="v_energy")
    run = lmp_savib.open(path)
    assert (run.options.cascades, run.options.pka_energy, run[0].cascades) == ("v_n", 5e3, 3)


@pytest.mark.parametrize(("every", "kept"), [(0, []), (1, [0, 1, 2, 3, 4]), (3, [0, 3])])
def test_sites_are_thinned(path, every, kept):
    record(path, [numbered_frame(1)] * 5, sites_every=every)
    assert np.flatnonzero(lmp_savib.open(path).counts("sites")).tolist() == kept


def test_an_existing_file_is_not_replaced_unasked(path, frames):
    before = path.read_bytes()
    with pytest.raises(StoreError, match="exists already.*overwrite"):
        record(path, [], resume=False)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["missing/run.h5", ".", "pipe", "text/run.h5"])
def test_a_path_that_cannot_be_a_run_file_is_refused(tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "text").write_text("mine")
    with pytest.raises(StoreError, match="Cannot write|not a regular file"):
        record(tmp_path / name, [], overwrite=True)
    with pytest.raises(StoreError, match="Cannot open|not a regular file"):
        lmp_savib.open(tmp_path / name)
    assert sorted(os.listdir(tmp_path)) == ["pipe", "text"]


def test_an_error_before_the_first_frame_leaves_no_file(path):
    with pytest.raises(OptionError, match="needs the element"):
        record(path, [tungsten()], damage_energy="lindhard")
    assert not os.listdir(path.parent)


def other_hdf5(path):
    with h5py.File(path, "w") as file:
        file["frames"] = [1, 2]


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 5


@pytest.mark.parametrize(
    ("spoil", "message", "ours"),
    [
        (lambda path: path.write_text("ITEM: TIMESTEP\n"), "not a run file", False),
        (other_hdf5, "not a run file", False),
        (newer, "format version 5.*Upgrade", True),
        (lambda path: os.truncate(path, 30_000), "damaged", True),
    ],
)
def test_files_that_we_cannot_use_are_refused_and_untouched(path, frames, spoil, message, ours):
    spoil(path)
    before = path.read_bytes()
    assert is_run_file(path) == ours
    with pytest.raises(StoreError, match=message):
        lmp_savib.open(path)
    with pytest.raises(StoreError, match=message):
        record(path, [numbered_frame(9)])
    assert (path.read_bytes(), os.listdir(path.parent)) == (before, ["run.h5"])


@pytest.mark.parametrize("whole", [1, 4])
def test_repair_saves_the_first_frames_of_a_file_that_was_cut_off(path, whole, capsys):
    sizes = []
    for number in range(5):
        record(path, [numbered_frame(number)])
        sizes.append(path.stat().st_size)
    os.truncate(path, sizes[whole - 1] + 700)
    before = path.read_bytes()
    assert main(["repair", str(path)]) == 0
    assert f"first {whole} of its 5 frames" in capsys.readouterr().out
    run = lmp_savib.open(path.with_name("run.salvaged.h5"))
    assert (len(run), path.read_bytes()) == (whole, before)
    for frame in run:
        assert_same_tables(frame, numbered_frame(frame.index))
    assert main(["repair", str(path)]) == 1


def change_table(path, name, change):
    with h5py.File(path, "r+") as file:
        rows = change(file[name][:])
        del file[name]
        if rows is not None:
            file[name] = rows


def without(*names):
    return lambda rows: repack_fields(rows[[name for name in rows.dtype.names if name not in names]])


def test_a_file_with_fewer_columns_and_tables_is_read_and_brought_up_to_date(path, frames):
    change_table(path, "frames", without("arc_dpa", "partials_start", "partials_count"))
    change_table(path, "partials", lambda rows: None)
    change_table(path, "loops", without("planarity"))
    with lmp_savib.open(path) as run:
        assert np.isnan([run[0].arc_dpa, *run.loops["planarity"]]).all()
        assert (len(run.table("partials")), run[2].loops["size"].tolist()) == (0, [37])
    record(path, [numbered_frame(9)])
    run = lmp_savib.open(path)
    assert (len(run), run.jobs[0]["options"].title) == (7, "Wölfram")
    np.testing.assert_array_equal(run[3].sites, frames[3].sites)


def test_a_file_with_more_columns_is_read_but_not_rewritten(path, frames, capsys):
    change_table(path, "composition", lambda rows: append_fields(rows, "charge", np.ones(len(rows)), usemask=False))
    assert_same_frame(lmp_savib.open(path)[1], frames[1])
    assert main(["repair", str(path)]) == 1
    assert "composition.charge" in capsys.readouterr().err


def test_format_version_1_stays_readable(path):
    shutil.copy(VERSION_1, path)
    run = lmp_savib.open(path)
    assert (run.options.title, len(run.jobs)) == ("Å 1", 2)
    assert run.frames[["index", "step", "job"]].tolist() == [(0, 100, 0), (1, 200, 0), (4, 300, 1)]
    np.testing.assert_allclose(run.frames["dpa"], np.arange(1, 4) * 0.8 * 50e3 / 140 / 432_000)
    loops = run[-1].loops[["id", "kind", "size", "burgers_family"]]
    assert loops.tolist() == [(1, "vacancy", 61, "<100>"), (0, "interstitial", 19, "1/2<111>")]
    assert run.table("events").tolist() == [(0, "born", 0, -1, ""), (4, "born", 1, -1, "")]
    assert lmp_savib.open(path, superseded=True).frames["status"].tolist() == ["ok", "ok", "hot", "failed", "ok"]


def test_a_job_goes_on_in_a_file_of_format_1_and_its_frames_stay(path):
    shutil.copy(VERSION_1, path)
    path.chmod(0o640)
    with pytest.raises(StoreError, match="another crystal"):
        record(path, [tungsten(structure="fcc")])
    assert path.read_bytes() == VERSION_1.read_bytes()

    following = tungsten([loop([50, 50, 50], 19)], [[0, 0, 0]], step=400, source_time=0.8)
    (frame,) = record(path, [following], cascades=4, pka_energy=50e3, element="W")
    assert (frame.index, frame.trial, frame.job, frame.cascades, frame.loops["id"].tolist()) == (5, 0, 2, 4, [0])
    with h5py.File(VERSION_1) as old, h5py.File(path) as new:
        for name in old:
            for column in old[name].dtype.names:
                np.testing.assert_array_equal(new[name][: len(old[name])][column], old[name][:][column])
    assert [each.flags for each in lmp_savib.open(path, superseded=True)][2:5] == [("hot",), ("failed",), ()]
    assert (path.stat().st_mode & 0o777, os.listdir(path.parent)) == (0o640, ["run.h5"])


def test_format_version_2_stays_readable():
    run = lmp_savib.open(VERSION_2)
    assert run.frames[["trial", "step", "pka_energy"]].tolist() == [(t, s, 1000) for t in range(4) for s in (10, 20)]
    assert run.frames["dpa"] == pytest.approx(0.8 * 1000 / 140 / 686)
    assert (run[2].flags, run[2].vacancies) == (("fresh_crystal",), 5)


def test_format_version_3_stays_readable():
    """A perfect crystal, and then a bent one with a loop of 37, a void of 40, six vacancies and four dumbbells."""
    with lmp_savib.open(VERSION_3) as run:
        assert run.frames[["step", "start", "counting"]].tolist() == [(0, "marked", 3), (1000, "no", 3)]
        for frame in (run[1], reanalyze(run[1], run.options)):
            assert sorted(frame.clusters["size"]) == [-40, *[-1] * 6, *[1] * 4, 37]
            assert frame.loops[["size", "burgers_family", "source"]].tolist() == [(37, "1/2<111>", "bundle")]


def test_format_version_4_stays_readable():
    """The same damage in a crystal that a wave has sheared by up to 6°, which turns the loop's Burgers vector."""
    with lmp_savib.open(VERSION_3.with_name("version_4.h5")) as run:
        assert run.frames[["step", "start", "counting"]].tolist() == [(0, "marked", 4), (1000, "no", 4)]
        for frame in (run[1], reanalyze(run[1], run.options)):
            assert (sorted(frame.clusters["size"]), frame.open_vacancies) == ([-40, *[-1] * 6, *[1] * 4, 37], 46)
            x, y, z = frame.loops["burgers"][0]
            assert (y / x, z / x) == pytest.approx((1 - np.tan(np.radians(6)), 1), abs=0.03)


def test_a_job_goes_on_in_a_file_of_format_3_and_the_file_says_where(path):
    shutil.copy(VERSION_3, path)
    with lmp_savib.open(VERSION_3.with_name("version_4.h5")) as new:
        record(path, [replace(new[1], step=2000)], trial=0)
    with lmp_savib.open(path) as run, lmp_savib.open(VERSION_3) as old:
        assert (run.frames["counting"].tolist(), run.counting_changes) == ([3, 3, 4], [2])
        assert_same_frame(run[1], old[1])
        assert reanalyze(run[1], run.options).open_vacancies == old[1].open_vacancies == 46
        assert run[2].loops["id"].tolist() == run[1].loops["id"].tolist()


def test_a_polycrystal_of_format_version_3_stays_readable():
    """A Sigma-5 bicrystal, and then with three vacancies in its larger grain and a loop of 29 in the other."""
    with lmp_savib.open(VERSION_3.with_name("version_3_grains.h5")) as run:
        assert run.table("grain_boundaries")["misorientation"] == pytest.approx([36.87] * 2, abs=0.05)
        for frame in (run[1], reanalyze(run[1], run.options)):
            assert sorted(frame.clusters[["size", "grain"]].tolist()) == [*[(-1, 0)] * 3, (29, 1)]
            assert frame.loops["grain_boundary_distance"] == pytest.approx([24], abs=1.5)


def test_a_job_goes_on_in_a_file_of_format_2_and_the_file_says_where(path):
    shutil.copy(VERSION_2, path)
    old = lmp_savib.open(VERSION_2)
    assert (old.counting_changes, set(old.frames["counting"]), set(old.table("sites")["patch"])) == ([], {2}, {0})
    assert all(frame.has_sites and not len(frame.patches) for frame in old)
    record(path, [replace(old[-1], counting=3, step=30, patches=STORED["patches"].build(1))], trial=3)
    run = lmp_savib.open(path)
    assert (run.frames["counting"].tolist(), run.counting_changes) == ([2] * 8 + [3], [8])
    assert (run.trials()[0].counting_changes, run.counts("patches").tolist()) == ([], [0] * 8 + [1])
    assert "new way from frame 8" in repr(run)
    with pytest.warns(lmp_savib.SavibWarning, match="from frame 8 on"):
        assert run.observables()["counting"][-2:].tolist() == [2, 3]
    with h5py.File(VERSION_2) as before, h5py.File(path) as after:
        assert after.attrs["format_version"] == 4
        for name in before:
            for column in before[name].dtype.names:
                np.testing.assert_array_equal(after[name][: len(before[name])][column], before[name][:][column])


def test_a_file_of_format_2_that_began_in_format_1_has_both_countings(path):
    parts = {"loops": [loop([9, 9, 9])], "dislocation_lines": STORED["dislocation_lines"].build(1, patch=5)}
    record(path, [tungsten(step=1), Frame(step=2, status="failed"), tungsten(step=3, open_vacancies=0, **parts)])
    for name, column in (("frames", "counting"), ("loops", "source"), ("dislocation_lines", "patch")):
        change_table(path, name, without(column))
    run = lmp_savib.open(path)
    assert (run[0].counting, run[2].counting, run.counting_changes) == (1, 2, [2])
    assert (run.loops["source"].tolist(), run[2].dislocation_lines["patch"].tolist()) == (["bundle"], [0])


def bent_frame():
    """Its one vacancy lies on no patch."""
    tables = {name: STORED[name].build(1) for name in ("patches", "moved_sites")}
    return replace(tungsten(interstitials=0, displaced=0, **tables), vacancies=1)


def test_a_frame_has_its_sites_if_it_has_its_patches(path):
    record(path, [bent_frame()] * 2, sites_every=2)
    run = lmp_savib.open(path)
    assert [frame.has_sites for frame in run] == have_sites(run.frames).tolist() == [True, False]


def test_a_backlog_drops_the_patches_with_the_sites(path, monkeypatch):
    with Recorder(path, Options(), {}, resume=True) as recorder, monkeypatch.context() as full_disk:
        full_disk.setattr(backlog.Backlog, "_flush", lambda *_: None)
        full_disk.setattr(backlog, "BACKLOG_BYTES", 1.5 * backlog._table_bytes(bent_frame()))
        for _ in range(2):
            recorder.record(bent_frame(), Options())
    run = lmp_savib.open(path)
    assert [(frame.status, frame.has_sites, len(frame.moved_sites)) for frame in run] == [
        ("ok", True, 1),
        ("ok", False, 0),
    ]


def test_atoms_that_a_network_absorbs_do_not_make_another_crystal(path):
    record(path, [tungsten(step=10)])
    (frame,) = record(path, [tungsten(step=20, lattice_sites=round(1.03 * tungsten().atoms))])
    assert (frame.index, frame.trial) == (1, 0)


def test_the_docs_list_every_column():
    page = (ROOT / "docs/file-format.md").read_text()
    for name, table in STORED.items():
        section = page.split(f"### `{name}`\n")[1].split("\n#")[0]
        listed = dict(re.findall(r"^\| `(\w+)` \|[^|]*\| *([^|]*?) *\|", section, re.MULTILINE))
        spans = {f"{t.name}_{end}" for t in TABLES for end in ("start", "count")}
        assert listed == {c.name: c.unit for c in table.columns if c.name not in spans}
        assert all(f"`{word}`" in section for c in table.columns if not isinstance(c.dtype, str) for word in c.dtype)


@pytest.mark.parametrize("page", ["file-format.md", "dose-and-histories.md"])
def test_the_python_examples_of_the_docs_run(path, page, monkeypatch):
    written = record(path, [tungsten([loop([9, 9, 9], 19)], step=n) for n in range(3)])
    monkeypatch.chdir(path.parent)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL):
        exec(example, names)
    assert list(names["sizes"]) == [19] * (len(written) if page.startswith("dose") else 1)


def test_units_are_in_the_file(path, frames):
    with h5py.File(path) as file:
        assert json.loads(file["loops"].attrs["units"])["perimeter"] == "Å"
        assert (file.attrs["format"], file.attrs["format_version"]) == ("lmp-savib", 4)


@pytest.mark.parametrize(("sites_every", "share"), [(1, 1 / 100), (0, 1 / 1000)])
def test_a_low_dose_frame_is_far_smaller_than_a_dump(path, sites_every, share):
    """Two million atoms with 2,000 Frenkel pairs, nearly all of them apart, which is the most rows."""
    random = np.random.default_rng(0)
    loops = loop(random.uniform(0, 316, (20, 3)), 7)
    frame = tungsten([loops], random_sites(0, 3860, 100) + random.normal(0, 0.1, (3860, 3)), cells=100)
    frame = replace(
        frame, contours=random_rows(CONTOURS, 120, random), sites=random_rows(STORED["sites"], 15_000, random)
    )
    record(path, [frame] * 20, sites_every=sites_every)
    assert path.stat().st_size / 20 < share * 2e6 * len("1234567 1 123.456 234.567 45.6789\n")


def test_a_file_without_frames_is_small(path):
    record(path, [])
    assert path.stat().st_size < 40_000 + 5000  # for the tables of kept atoms and of surfaces


def test_a_writer_keeps_nothing_of_past_frames(path):
    frame, sizes = numbered_frame(1), []
    with Recorder(path, Options(), {}, resume=True) as recorder:
        tracemalloc.start()
        for _ in range(3):
            for _ in range(20):
                recorder.record(frame, Options())
            sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert sizes[2] - sizes[1] < 20 * frame.clusters.nbytes / 2


def test_reading_loads_nothing_heavy(path, frames):
    script = f"import sys, lmp_savib; lmp_savib.open({str(path)!r})[0]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "mpi4py", "scipy", "pandas", "matplotlib"} & set(loaded)


def test_a_crowded_frame_is_stored_compressed_and_whole(path):
    (written,) = record(path, [lmp_savib.analyze(*md_frames.frame("w_fpa_0p03"), displacement_threshold=0.2)])
    assert_same_tables(lmp_savib.open(path)[0], written, [table.name for table in TABLES])
    with h5py.File(path) as file:
        assert file["sites"].id.get_storage_size() < 0.7 * written.sites.nbytes
