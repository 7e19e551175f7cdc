import io
import os
import pty
import select
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from rich.cells import cell_len
from rich.console import Console

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.cli.watch.follow import Follower, read_state
from lmp_savib.cli.watch.screen import Screen, sparkline
from lmp_savib.errors import StoreError
from lmp_savib.frame import EVENTS, Frame
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from tests.support.round_loops import frame, growing, loop, write_run

COMMAND = [sys.executable, "-m", "lmp_savib", "watch"]


def snapshot_of(path):
    with lmp_savib.open(path) as run:
        return read_state(run)


def drawn(state, width=80, height=24):
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(Screen(state, live=True))
    return console.file.getvalue()


def test_once_shows_dose_counts_and_the_largest_loops(tmp_path, capsys):
    frames = [
        frame(),
        frame(
            [loop(12), loop(31.4, "<100>", mobility="pinned")],
            step=5000,
            boundary=1200,
            bulk=34,
            lone_interstitials=900,
        ),
    ]
    path = write_run(tmp_path / "run.h5", frames, [0, 0.0125])
    assert main(["watch", str(path), "--once"]) == 0
    screen = " ".join(capsys.readouterr().out.split())
    for words in (
        "step 5,000",
        "0.0125 dpa",
        "Open vacancies 1,234",
        "Lone interstitials 900",
        "TGS 1,200",
        "Loops 2",
        "Last frame",
    ):
        assert words in screen
    assert "141 3.14 interstitial <100> {111} pinned" in screen


@pytest.mark.parametrize(("width", "height"), [(80, 24), (132, 50), (60, 20)])
def test_a_crowded_run_fits_the_terminal(tmp_path, width, height):
    frames = [replace(each, vacancies=123_456_789, note="why " * 50) for each in growing(30)]
    state = snapshot_of(write_run(tmp_path / "run.h5", frames, title="钨 long " * 40))
    state.frames["events_count"] = 1
    events = np.array([(n, "merged", n, 3, "") for n in range(30)], [("frame", "i8"), *EVENTS.dtype.descr])
    lines = drawn(replace(state, events=events), width, height).splitlines()
    assert len(lines) <= height
    assert max(map(cell_len, lines)) <= width
    assert "  frame 29: loop 29 merged into 3" in lines
    assert lines[-1].startswith("Ctrl-C")


def test_cost_and_age_come_from_the_frames(tmp_path):
    state = snapshot_of(write_run(tmp_path / "run.h5", [frame(step=n) for n in range(4)]))
    state.frames["wall_time"] = time.time() - 3 * 3600 - np.array([30, 20, 10, 0])
    state.frames["seconds"] = 0.005
    screen = drawn(state)
    assert "Ended. Last frame 3 h ago" in screen
    assert "Overdue. " in drawn(replace(state, being_written=None))
    assert "30 ms a frame, 0.3% of the time" in screen


@pytest.mark.parametrize("last", [frame(status="hot", boundary=9999, note="Why."), Frame(status="failed", note="Why.")])
def test_a_flagged_last_frame_is_named_and_its_counts_are_not_shown(tmp_path, last):
    screen = drawn(snapshot_of(write_run(tmp_path / "run.h5", [frame(boundary=55), last])))
    assert f"{last.status.title()} frame; below is frame 0. Why." in screen
    assert "TGS 55" in " ".join(screen.split())
    assert "9,999" not in screen
    assert "Why." in drawn(snapshot_of(write_run(tmp_path / "only.h5", [last])))


def test_users_text_is_neither_markup_nor_escape_codes(tmp_path):
    text = "[/b] :smile: \x1b]0;x\x07\x9b2J\u202e\nend"
    screen = drawn(snapshot_of(write_run(tmp_path / "run.h5", [frame(note=text)], title=text)))
    assert screen.count("[/b] :smile:") == 2
    assert not set(screen) & set("\x1b\x07\x9b\u202e")


def test_a_terminal_without_unicode_gets_ascii(tmp_path):
    path = write_run(tmp_path / "run.h5", growing(9), title="钨")
    done = subprocess.run(
        [*COMMAND, path, "--once"], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"_.-:=+*#" in done.stdout.replace(b"==", b"=")


def test_a_sparkline_spans_the_whole_series():
    assert sparkline(np.repeat(np.arange(8), 1000), 8) == "▁▂▃▄▅▆▇█"
    assert sparkline(np.array([5, 5]), 8) == "▁▁"


def test_following_a_file_that_appears_grows_vanishes_and_is_replaced(tmp_path):
    path, options = tmp_path / "run.h5", Options()
    follower = Follower(path)
    assert follower.look() and "not there yet" in follower.problem
    assert not follower.look()
    for job in range(2):  # the watcher must not keep a second job from opening the file
        with Recorder(path, options, {}, resume=True) as recorder:
            follower.look()
            assert drawn(follower.state)
            recorder.record(frame(step=job), options)
            assert follower.look() and len(follower.state.frames) == job + 1
            assert recorder.write_error is None and "Running. " in drawn(follower.state)
    assert follower.look() and "Ended. " in drawn(follower.state)
    content = path.read_bytes()
    assert not follower.look() and path.read_bytes() == content
    path.unlink()
    assert follower.look() and "not there" in follower.problem
    write_run(path, [frame(step=77)])
    assert follower.look() and list(follower.state.frames["step"]) == [77]
    follower.close()


def test_a_file_that_is_no_run_is_an_error_once_it_stops_changing(tmp_path):
    (tmp_path / "log.lammps").write_text("LAMMPS")
    follower = Follower(tmp_path / "log.lammps")
    follower.look()
    with pytest.raises(StoreError, match="log.lammps"):
        follower.look()


@pytest.mark.parametrize(
    ("flags", "message"), [(["--once"], "absent.h5"), (["--interval", "nan"], "--interval is nan")]
)
def test_errors(tmp_path, capsys, flags, message):
    assert main(["watch", str(tmp_path / "absent.h5"), *flags]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("terminal", [True, False])
def test_the_command_follows_a_writer_until_interrupted(tmp_path, terminal):
    path, (ours, theirs), seen = tmp_path / "run.h5", pty.openpty() if terminal else os.pipe(), bytearray()

    def wait_for(words):
        deadline = time.monotonic() + 60
        while words not in seen:
            assert select.select([ours], [], [], 60)[0] and time.monotonic() < deadline, seen
            seen.extend(os.read(ours, 65536))

    watcher = subprocess.Popen(
        [*COMMAND, path, "--interval", "0.05"],
        stdout=theirs,
        env={"TERM": "xterm", "COLUMNS": "80", "LINES": "24", "PYTHONPATH": os.pathsep.join(sys.path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job's children ignore it
    )
    try:
        wait_for(b"Waiting")
        with Recorder(path, Options(), {}, resume=False) as recorder:
            for step in (111, 222):
                recorder.record(frame(step=step), Options())
                wait_for(b"step %d" % step)
        watcher.send_signal(signal.SIGINT)
        if terminal:
            wait_for(b"\x1b[?1049l")  # the shell's screen is given back
        assert watcher.wait(60) == 0
        assert (b"\x1b" in seen) == terminal
    finally:
        watcher.kill()
        os.close(ours)
        os.close(theirs)
