import errno
import fcntl
import json
import os
import threading

import h5py
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.errors import SavibWarning, StoreError
from lmp_savib.io.run_file import lock
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from tests.io.run_file.kills import assert_whole, start_writer
from tests.support.bare_frames import numbered_frame, record


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture(params=["locks", "no locks"])
def any_file_system(request, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if request.param == "no locks":
        monkeypatch.setattr(fcntl, "flock", unsupported)


def sign_from_another_machine(path):
    lock_file = path.with_name("run.h5.lock")
    lock_file.write_text(json.dumps({"host": "another-node", "pid": 1, "started": "1"}))
    return lock_file


def test_a_second_writer_is_refused_until_the_first_is_killed(path, any_file_system, capsys):
    (path.parent / "link.h5").symlink_to(path)
    with start_writer(path, 0) as writer:
        try:
            writer.stdout.read(1)
            for name, overwrite in (("run.h5", False), ("link.h5", True)):
                with pytest.raises(StoreError, match=f"process {writer.pid} .* sent twice, or mpirun"):
                    Recorder(path.parent / name, Options(overwrite=overwrite), {}, resume=True)
            assert main(["repair", str(path)]) == 1
            assert "already being written" in capsys.readouterr().err
        finally:
            writer.kill()
    assert_whole(lmp_savib.open(path))
    assert record(path, [numbered_frame(10_000)])[0].job == 1
    assert sorted(os.listdir(path.parent)) == ["link.h5", "run.h5"]


def test_two_writers_in_one_process_are_told_so(path, any_file_system):
    with Recorder(path, Options(), {}, resume=True), pytest.raises(StoreError, match="this very process"):
        Recorder(path, Options(), {}, resume=True)


def test_readers_never_keep_a_job_from_resuming(path):
    record(path, [numbered_frame(0)])
    with lmp_savib.open(path) as run, h5py.File(path):
        record(path, [numbered_frame(1)])
        assert (len(run), run.refresh(), len(run)) == (1, 1, 2)


def test_a_silent_holder_on_another_machine_does_not_block(path, any_file_system, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.2)
    record(path, [numbered_frame(0)])
    sign_from_another_machine(path)
    assert lmp_savib.open(path).being_written is None
    assert record(path, [numbered_frame(1)])[0].index == 1


def test_a_holder_on_another_machine_that_writes_keeps_the_file(path, any_file_system):
    lock_file, done = sign_from_another_machine(path), threading.Event()

    def renew():
        while not done.wait(0.05):
            os.utime(lock_file)

    holder = threading.Thread(target=renew)
    holder.start()
    try:
        with pytest.raises(StoreError, match="another-node"):
            Recorder(path, Options(), {}, resume=True)
    finally:
        done.set()
        holder.join()


@pytest.mark.parametrize(
    ("meddle", "message"),
    [
        (sign_from_another_machine, "taken .* over"),
        (lambda path: path.write_bytes(path.read_bytes() + b"more"), "Another program has changed"),
    ],
)
def test_a_writer_that_has_lost_its_file_stops(path, meddle, message):
    with pytest.warns(SavibWarning, match=message), Recorder(path, Options(), {}, resume=True) as recorder:
        recorder.record(numbered_frame(0), Options())
        meddle(path)
        before = path.read_bytes()
        recorder.record(numbered_frame(1), Options())
        assert "No more frames" in recorder.write_error
    assert path.read_bytes() == before


def test_a_writer_notices_that_its_file_was_deleted(path):
    with pytest.warns(SavibWarning, match="deleted"), Recorder(path, Options(), {}, resume=True) as recorder:
        path.unlink()
        recorder.record(numbered_frame(0), Options())
