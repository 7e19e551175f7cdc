"""The kernel's limit on a file's size fails writes just as a full disk does, halfway through one too."""

import contextlib
import errno
import os
import resource

import h5py
import pytest

import lmp_savib
from lmp_savib.errors import SavibWarning, StoreError
from lmp_savib.io.run_file import backlog
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from tests.support.bare_frames import assert_same_tables, numbered_frame, record


@contextlib.contextmanager
def room(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("spare", [-5000, 0, 1000, 40_000, 100_000])
def test_frames_wait_until_there_is_room(tmp_path, spare):
    path = tmp_path / "run.h5"
    with Recorder(path, Options(), {}, resume=True) as recorder:
        recorder.record(numbered_frame(0), Options())
        with room(path.stat().st_size + spare):
            for number in range(1, 8):
                recorder.record(numbered_frame(number), Options())
        assert "File too large" in recorder.write_error
        with h5py.File(path) as file:
            assert 1 <= len(file["frames"]) < 8
            assert len(file["sites"][:]) == file["frames"]["sites_count"].sum()
        recorder.record(numbered_frame(8), Options())
        assert recorder.write_error is None
    with lmp_savib.open(path) as run:
        assert len(run) == 9
        for frame in run:
            assert_same_tables(frame, numbered_frame(frame.index))


def test_a_long_wait_gives_up_sites_and_then_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "BACKLOG_BYTES", 400_000)
    with Recorder(tmp_path / "run.h5", Options(), {}, resume=True) as recorder, room(1000):
        for number in range(1, 40, 2):
            recorder.record(numbered_frame(number), Options())
    frames = lmp_savib.open(tmp_path / "run.h5").frames
    kept = [(status, sites > 0) for status, sites in frames[["status", "sites_count"]].tolist()]
    assert len(kept) == 20
    assert list(dict.fromkeys(kept)) == [("ok", True), ("ok", False), ("failed", False)]
    assert "disk" in frames["note"][-1]


def test_frames_that_never_fit_are_reported(tmp_path):
    path = tmp_path / "run.h5"
    record(path, [numbered_frame(0)])
    before = path.read_bytes()
    with pytest.warns(SavibWarning, match="last 2 frames never reached"), room(len(before) + 100):
        record(path, [numbered_frame(1), numbered_frame(2)])
    assert path.read_bytes() == before


@pytest.mark.parametrize("size", [0, 1000])
def test_no_room_for_a_new_file_is_an_error_that_leaves_nothing(tmp_path, size):
    with pytest.raises(StoreError, match="Cannot write"), room(size):
        Recorder(tmp_path / "run.h5", Options(), {}, resume=True)
    assert not os.listdir(tmp_path)


def test_a_quota_that_is_told_late_spoils_nothing(tmp_path, monkeypatch):
    """As on NFS: the writes succeed, the bytes past the quota are dropped, and only fsync says so."""
    path, fsync = tmp_path / "run.h5", os.fsync
    with Recorder(path, Options(), {}, resume=True) as recorder:
        recorder.record(numbered_frame(0), Options())
        quota = path.stat().st_size + 100

        def late(descriptor):
            size = os.fstat(descriptor).st_size
            if size > quota:
                os.pwrite(descriptor, bytes(size - quota), quota)
                raise OSError(errno.EDQUOT, "Disk quota exceeded")

        monkeypatch.setattr(os, "fsync", late)
        for number in (1, 2):
            recorder.record(numbered_frame(number), Options())
            assert "quota" in recorder.write_error
            assert len(list(lmp_savib.open(path))) == 1
        monkeypatch.setattr(os, "fsync", fsync)
        recorder.record(numbered_frame(3), Options())
    for number, frame in zip(range(4), lmp_savib.open(path), strict=True):
        assert_same_tables(frame, numbered_frame(number))
