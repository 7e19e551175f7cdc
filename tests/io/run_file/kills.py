"""Kills writers at random moments and checks what they leave: python -m tests.io.run_file.kills [KILLS]"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

import lmp_savib
from lmp_savib.frame.atom_tables import ATOM_BYTES
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.io.run_file.repair import repair
from lmp_savib.io.run_file.thresholds import all_thresholds
from lmp_savib.options import Options
from tests.support.bare_frames import assert_same_tables, numbered_frame

ROOT = Path(__file__).parents[3]
KINDS_OF_FRAME = 8
KILLS_A_FILE = 4


def start_writer(path, first):
    """A process that has loaded everything, and is about to open ``path`` and write to it without a pause."""
    command = [sys.executable, "-c", f"from tests.io.run_file.kills import write; write({str(path)!r}, {first})"]
    writer = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE)
    assert writer.stdout.readline() == b"ready\n"
    return writer


def kept_bytes(number):
    """Every third frame keeps atoms, which fill more than one chunk."""
    return np.random.default_rng(number).integers(0, 256, 50_000 * (number % 3 == 0), np.uint8)


def write(path, first):
    frames = [numbered_frame(number) for number in range(KINDS_OF_FRAME)]
    frames = [replace(frame, atom_bytes=kept_bytes(n).view(ATOM_BYTES.dtype)) for n, frame in enumerate(frames)]
    all_thresholds()  # imports every stage, which takes longer than any kill waits
    os.write(1, b"ready\n")
    recorder = Recorder(path, Options(), {}, resume=True)
    for number in range(first, first + 5000):
        recorder.record(replace(frames[number % KINDS_OF_FRAME], step=number, source_time=number), Options())
        assert recorder.write_error is None
        os.write(1, b".")


def assert_whole(run, start=0):
    expected = [numbered_frame(number) for number in range(KINDS_OF_FRAME)]
    np.testing.assert_array_equal(run.frames["step"], np.arange(len(run)))
    for frame in run[start:]:
        assert_same_tables(frame, expected[frame.index % KINDS_OF_FRAME])
        assert frame.loops["id"].tolist() == [0]


def assert_whole_for_h5py(path, length):
    with h5py.File(path, "r") as file:
        frames = file["frames"][:]
        assert len(frames) == length
        assert len(file["clusters"][:]) == frames["clusters_count"].sum()
        assert len(file["sites"][:]) == frames["sites_count"].sum()


def kill_and_check(folder, kills, seed=0):
    """Returns how often each kind of moment was hit."""
    random, moments, stored = np.random.default_rng(seed), Counter(), 0
    for kill in range(kills):
        path = Path(folder, f"run{kill // KILLS_A_FILE}.h5")
        stored = stored if kill % KILLS_A_FILE else 0
        with start_writer(path, stored) as writer:
            flushed = len(writer.stdout.read(1)) if kill % 2 else 0  # every other kill waits for a first frame
            time.sleep(10 ** random.uniform(-2.7, -0.3))
            writer.send_signal(signal.SIGKILL)
            flushed += len(writer.stdout.read())
        assert writer.returncode == -signal.SIGKILL
        moments["writing" if flushed else "resuming" if stored else "creating"] += 1
        if not path.exists():
            assert not stored + flushed
            continue
        with lmp_savib.open(path) as run:
            assert len(run) - stored - flushed in (0, 1)
            assert_whole(run)
            expected = [kept_bytes(index % KINDS_OF_FRAME) for index in range(len(run))]
            assert run.table("atom_bytes")["byte"].tobytes() == b"".join(expected)
            stored = len(run)
        if path.read_bytes().endswith(b"savibjn2"):
            moments["with a journal left"] += 1
            if random.random() < 0.5:
                continue  # the next job has to cope
            repair(path)
        assert_whole_for_h5py(path, stored)
    return moments


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("No frame was lost.", dict(kill_and_check(scratch, int(sys.argv[1]) if sys.argv[1:] else 100)))
