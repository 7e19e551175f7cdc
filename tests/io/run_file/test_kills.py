import itertools
import os
import struct
import subprocess
import sys
import zlib

import h5py
import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.io.run_file.journal import JournalledFile
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from tests.io.run_file.kills import ROOT, assert_whole, kill_and_check, start_writer
from tests.support.bare_frames import assert_same_tables, numbered_frame, record


def test_random_kills_lose_no_flushed_frame(tmp_path):
    assert kill_and_check(tmp_path, 5)["writing"] >= 2


@pytest.fixture(scope="module")
def moments(tmp_path_factory):
    """The file's bytes after each system call of a job that resumes and writes two frames, and halfway through each."""
    path = tmp_path_factory.mktemp("moments") / "run.h5"
    record(path, [numbered_frame(0)])
    states = [path.read_bytes()]

    def watched(call):
        def watching(*arguments):
            result = call(*arguments)
            states.append(path.read_bytes())
            return result

        return watching

    with Recorder(path, Options(), {}, resume=True) as recorder, pytest.MonkeyPatch.context() as patch:
        for name in ("pwrite", "pwritev", "ftruncate"):
            patch.setattr(os, name, watched(getattr(os, name)))
        for number in (1, 2):
            recorder.record(numbered_frame(number), Options())
    torn = []
    for before, after in itertools.pairwise(states):
        common = min(len(before), len(after))
        changed = np.flatnonzero(np.frombuffer(before, "u1", common) != np.frombuffer(after, "u1", common))
        middle = changed[len(changed) // 2] if len(changed) else (len(before) + len(after)) // 2
        torn.append(after[:middle] + before[middle:])
    assert len(states) > 20
    return states, torn


def test_a_kill_inside_any_write_leaves_a_file_that_is_read_and_resumed(moments, tmp_path):
    path, lengths = tmp_path / "run.h5", set()
    for state in [*moments[0][::9], *moments[1][::3]]:
        path.write_bytes(state)
        with lmp_savib.open(path) as run:
            lengths.add(length := len(run))
            assert_same_tables(run[-1], numbered_frame(length - 1))
        record(path, [numbered_frame(length)])
        with h5py.File(path) as file:
            assert file["frames"]["step"].tolist() == [10 * (n + 1) for n in range(length + 1)]
            expected = np.concatenate([numbered_frame(n).clusters["centre"] for n in range(length + 1)])
            np.testing.assert_array_equal(file["clusters"]["centre"], expected)
    assert lengths == {1, 2, 3}


def test_plain_h5py_reads_the_file_between_any_two_writes(moments, tmp_path):
    for state in moments[0]:
        (tmp_path / "run.h5").write_bytes(state)
        with h5py.File(tmp_path / "run.h5") as file:
            last = file["frames"][-1]
            expected = numbered_frame(last["index"])
            for name, column in (("clusters", "centre"), ("sites", "offset")):
                rows = file[name][last[f"{name}_start"] :][: last[f"{name}_count"]]
                np.testing.assert_array_equal(rows[column], getattr(expected, name)[column])
            assert all(b"title" in options for options in file["jobs"]["options"])


def test_a_copy_made_during_a_run_is_whole(moments, tmp_path):
    early, late = moments[0][0], moments[0][-1]
    first_read = 64 * 1024
    assert len(early) > first_read and early[first_read:] != late[first_read : len(early)]
    (tmp_path / "copy.h5").write_bytes(early[:first_read] + late[first_read:])
    with lmp_savib.open(tmp_path / "copy.h5") as run:
        assert len(run) == 1
        assert_same_tables(run[0], numbered_frame(0))


def test_repair_mends_a_torn_write_for_plain_h5py(moments, tmp_path, capsys):
    path = tmp_path / "run.h5"

    def stops_h5py(state):
        path.write_bytes(state)
        try:
            with h5py.File(path) as file:
                file["frames"][:]
        except (OSError, KeyError, RuntimeError):
            return True
        return False

    assert any(map(stops_h5py, reversed(moments[1])))
    assert main(["repair", str(path)]) == 0
    assert "3 frames. A write that was cut short" in capsys.readouterr().out
    assert path.read_bytes() == moments[0][-1]
    assert main(["repair", str(path)]) == 0
    assert "Nothing was wrong" in capsys.readouterr().out
    assert os.listdir(tmp_path) == ["run.h5"]


@pytest.mark.parametrize("ending", ["pass", "os._exit(0)", "ctypes.CDLL(None).exit(0)"])
def test_a_process_may_end_without_closing_anything(tmp_path, ending):
    script = f"""
import ctypes, os, lmp_savib
from tests.support.bare_frames import Options, Recorder, numbered_frame
recorder = Recorder({str(tmp_path / "run.h5")!r}, Options(), {{}}, resume=True)
recorder.record(numbered_frame(0), Options())
run = lmp_savib.open({str(tmp_path / "run.h5")!r})
run[0]
{ending}"""
    ended = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    with h5py.File(tmp_path / "run.h5") as file:
        assert len(file["frames"]) == 1


def test_a_reader_follows_a_writer_that_never_pauses(tmp_path):
    with start_writer(tmp_path / "run.h5", 0) as writer:
        try:
            writer.stdout.read(1)
            with lmp_savib.open(tmp_path / "run.h5") as run:
                while len(run) < 100:
                    assert run.being_written
                    run.refresh()
                    assert_whole(run, -2)
        finally:
            writer.kill()
    assert run.being_written is False


def test_the_journalled_file_behaves_like_a_file(tmp_path):
    random, model = np.random.default_rng(0), bytearray()
    with JournalledFile(os.open(tmp_path / "bytes", os.O_RDWR | os.O_CREAT)) as file:
        for turn in range(400):
            offset, data = int(random.integers(len(model) + 20)), random.bytes(int(random.integers(1, 60)))
            file.seek(offset)
            file.write(data)
            model = model.ljust(offset, b"\0")
            model[offset : offset + len(data)] = data
            assert file.seek(0, os.SEEK_END) == len(model)
            file.seek(0)
            assert file.read(len(model)) == model
            if turn % 9 == 0:
                file.commit()
                assert (tmp_path / "bytes").read_bytes() == model


def test_a_machine_that_goes_down_loses_no_earlier_frame(tmp_path, monkeypatch):
    """The device has what was last synced, and any of the later pages. Here each of those in turn is left old."""
    path, page = tmp_path / "run.h5", 4096
    record(path, [numbered_frame(0)])
    synced, states = path.read_bytes(), []

    def watched(name):
        call = getattr(os, name)

        def watching(*arguments):
            nonlocal synced
            if name == "fsync":
                note_states()
            result = call(*arguments)
            if name == "fsync":
                synced = path.read_bytes()
            elif name == "ftruncate":
                note_states()
            return result

        monkeypatch.setattr(os, name, watching)

    def note_states():
        now = path.read_bytes()
        old = synced.ljust(len(now), b"\0")[: len(now)]
        pages = [start for start in range(0, len(now), page) if now[start : start + page] != old[start : start + page]]
        states.extend(now[:start] + old[start : start + page] + now[start + page :] for start in pages)

    with Recorder(path, Options(), {}, resume=True) as recorder:
        for name in ("fsync", "ftruncate"):
            watched(name)
        for number in (1, 2):
            recorder.record(numbered_frame(number), Options())
    monkeypatch.undo()
    lengths = []
    for state in states:
        path.write_bytes(state)
        with lmp_savib.open(path) as run:
            lengths.append(len(run))
            for frame in run:
                assert_same_tables(frame, numbered_frame(frame.index))
    assert len(states) > 20 and lengths == sorted(lengths) and set(lengths) == {1, 2, 3}


def test_the_journal_that_a_killed_job_of_format_3_left_is_still_read(tmp_path):
    old, journal = b"0123456789" * 3, struct.pack("<QQ", 4, 3) + b"new"
    (tmp_path / "bytes").write_bytes(old + journal + struct.pack("<QI8s", len(old), zlib.crc32(journal), b"savibjnl"))
    with JournalledFile(os.open(tmp_path / "bytes", os.O_RDWR)) as file:
        file.finish()
    assert (tmp_path / "bytes").read_bytes() == old[:4] + b"new" + old[7:]
