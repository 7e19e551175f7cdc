"""Once a run is under way, nothing in the analysis may harm it, and nothing that harms it may lose frames."""

import h5py
import pytest

import lmp_savib
from tests.support import crystals, polycrystals
from tests.support.launch import DEBIAN, POTENTIAL, all_builds, both_builds, monitor, tungsten

FIX = "fix savib all python/invoke 10 end_of_step savib\n"
ONE_RANK_FAILS = """
from lmp_savib.analysis.steps import occupy
mark_sites = occupy.mark_sites
def failing(atoms, *others):
    if atoms.step in (20, 30) and others[3].rank == 1:
        raise MemoryError("no room")
    return mark_sites(atoms, *others)
occupy.mark_sites = failing
"""
# A limit on the size of files makes writes fail as a full disk does, and needs no privileges.
DISK = '''
python disk input 1 v_room format i here """
import os, resource, signal
def disk(room):
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    most = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
    resource.setrlimit(resource.RLIMIT_FSIZE, (most if room else 1, most))
"""
'''
KILL = '''
python kill here """
import os
def kill():
    os.kill(os.getpid(), 9)
"""
python kill invoke
'''


def statuses(path):
    frames = lmp_savib.open(path).frames
    return dict(zip(frames["step"].tolist(), frames["status"].tolist(), strict=True))


@both_builds
def test_a_failure_on_one_rank_costs_only_its_frames(build, tmp_path):
    job = build.run(tmp_path, tungsten() + monitor(before=ONE_RANK_FAILS) + FIX + "run 40", ranks=2)
    assert statuses(tmp_path / "run.h5") == {10: "ok", 20: "failed", 30: "failed", 40: "ok"}
    assert len(job.warnings) == 1
    assert "MemoryError on rank 1: no room" in job.warnings[0]
    assert lmp_savib.open(tmp_path / "run.h5")[-1].vacancies == 3


@both_builds
def test_on_error_stop_makes_it_fatal_and_keeps_the_frames(build, tmp_path):
    script = tungsten() + monitor('"run.h5", on_error="stop"', ONE_RANK_FAILS) + FIX + "run 40"
    job = build.run(tmp_path, script, ranks=2, check=False)
    assert job.status != 0
    assert len(job.errors) == 1
    assert statuses(tmp_path / "run.h5") == {10: "ok", 20: "failed"}


def test_writing_resumes_after_a_full_disk(tmp_path):
    room = "variable room equal {}\npython disk invoke\nrun 20\n"
    script = tungsten() + monitor() + DISK + FIX + room.format(1) + room.format(0) + room.format(1)
    job = DEBIAN.run(tmp_path, script, "-log", "none", ranks=2)
    assert len(job.warnings) == 1
    assert "Cannot write" in job.warnings[0]
    assert "has resumed" in job.out
    assert statuses(tmp_path / "run.h5") == dict.fromkeys(range(10, 70, 10), "ok")


@all_builds
def test_a_killed_job_resumes_from_its_checkpoint(build, tmp_path):
    watch = "variable n equal floor(step/10)\n" + monitor('"run.h5", cascades="v_n", pka_energy=1e3') + FIX
    first = tungsten() + watch + "run 20\nwrite_restart checkpoint\nrun 20\n" + KILL
    assert build.run(tmp_path, first, check=False).status != 0
    assert list(statuses(tmp_path / "run.h5")) == [10, 20, 30, 40]

    second = "read_restart checkpoint\n" + POTENTIAL + "fix nve all nve\n" + watch + "run 30\n"
    job = build.run(tmp_path, second + "reset_timestep 0\nrun 10", ranks=2)
    assert len(job.warnings) == 1
    assert "superseded" in job.warnings[0]
    assert job.lines("savib: adding to") == [f"savib: adding to {tmp_path / 'run.h5'}, from frame 4"]
    everything = lmp_savib.open(tmp_path / "run.h5", superseded=True).frames
    assert everything["step"].tolist() == [10, 20, 30, 40, 30, 40, 50, 10]
    assert everything["superseded"].nonzero()[0].tolist() == [2, 3]
    frames = lmp_savib.open(tmp_path / "run.h5").frames
    assert frames["time"] == pytest.approx([0.02, 0.04, 0.06, 0.08, 0.10, 0.12])
    assert frames["cascades"][:5].tolist() == [1, 2, 3, 4, 5]
    with h5py.File(tmp_path / "run.h5") as file:
        assert "frames" in file


@both_builds
def test_a_checkpoint_of_the_restart_command_is_placed_and_timed(build, tmp_path):
    build.run(tmp_path, tungsten() + monitor() + FIX + "run 5\nrestart 23 checkpoint\nrun 35")
    resume = "read_restart checkpoint.23\n" + POTENTIAL + "fix nve all nve\n" + monitor() + FIX
    for first_frame, steps in (("", [10, 20, 30, 40]), ("python savib invoke\n", [10, 20, 23, 30, 40])):
        assert "superseded" in build.run(tmp_path, resume + first_frame + "run 40 upto").warnings[0]
        frames = lmp_savib.open(tmp_path / "run.h5").frames
        assert frames["step"].tolist() == steps
        assert frames["time"] == pytest.approx(0.002 * frames["step"])


def test_an_input_that_is_run_again_does_not_add_to_its_old_dose(tmp_path):
    """The vacancies are the same throughout, so only the places of the atoms tell."""
    script = tungsten() + "variable n equal step/10\n" + monitor('"run.h5", cascades="v_n", pka_energy=1e3') + FIX
    DEBIAN.run(tmp_path, script + "run 30")
    job = DEBIAN.run(tmp_path, script + "run 30")
    assert "Trial 1 begins" in job.err
    assert lmp_savib.open(tmp_path / "run.h5").frames[["trial", "cascades"]].tolist()[2:] == [
        (0, 3),
        (1, 1),
        (1, 2),
        (1, 3),
    ]


@both_builds
def test_each_partition_has_its_file(build, tmp_path):
    script = tungsten() + monitor() + "variable steps world 10 20\n" + FIX
    script += "run ${steps}\npartition yes 2 python savib invoke\n"
    build.run(tmp_path, script, "-partition", "1", "2", ranks=3)
    assert list(lmp_savib.open(tmp_path / "run.0.h5").frames["step"]) == [10]
    assert list(lmp_savib.open(tmp_path / "run.1.h5").frames["step"]) == [10, 20, 20]
    assert lmp_savib.open(tmp_path / "run.1.h5")[0].vacancies == 3


SPY_ON_START = """
import os
from lmp_savib import Monitor
from lmp_savib.analysis import warm_up
unspied = warm_up.warm_up
def counted():
    os.mkdir(f"compiled by {os.getpid()}")
    unspied()
warm_up.warm_up = counted
"""
THREADS = '''
python threads here """
import ctypes, glob, numpy, os
def threads():
    for path in glob.glob(os.path.dirname(numpy.__file__) + ".libs/*openblas*"):
        blas = ctypes.CDLL(path)
        getters = ("scipy_openblas_get_num_threads64_", "openblas_get_num_threads64_")
        count = next(getattr(blas, name) for name in getters if hasattr(blas, name))()
        os.write(1, f"threads {count} ".encode())
"""
python threads invoke
'''


def test_one_rank_compiles_without_a_writable_cache_folder_and_blas_has_one_thread(tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")  # so that only the plugin can have set it
    (tmp_path / "tmp").mkdir()
    nowhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",  # as if the package and the home were read-only
        "NUMBA_CACHE_DIR": "/dev/null/cache",
        "TMPDIR": str(tmp_path / "tmp"),
    }
    script = tungsten() + monitor(before=SPY_ON_START) + FIX + "run 10\n" + THREADS
    job = DEBIAN.run(tmp_path, script, ranks=2, environment=nowhere)
    assert len(job.lines("savib: compiling")) == 1
    assert len(list(tmp_path.glob("compiled by *"))) == 1
    assert statuses(tmp_path / "run.h5") == {10: "ok"}
    assert job.out.count("threads 1") == 2


@both_builds
def test_a_job_that_ends_on_a_full_disk_says_what_was_lost(build, tmp_path):
    room = "variable room equal {}\npython disk invoke\nrun 20\n"
    job = build.run(tmp_path, tungsten() + monitor() + DISK + FIX + room.format(1) + room.format(0), "-log", "none")
    assert len(statuses(tmp_path / "run.h5")) == 2
    assert sum("The last 2 frames never reached" in line for line in job.warnings) == 1


HUNGRY = """
import weakref
import numpy as np
from lmp_savib.analysis.steps import occupy
mark_sites, held = occupy.mark_sites, []
def hungry(atoms, *others):
    if atoms.step in (20, 30) and others[3].rank == 0:
        array = np.ones(1000)
        held.append(weakref.ref(array))
        np.empty((10**15, 3) if atoms.step == 20 else 10**15, float if atoms.step == 20 else bool)
    return mark_sites(atoms, *others)
occupy.mark_sites = hungry
def tell():
    if held:
        print("HELD", sum(each() is not None for each in held), "of", len(held), flush=True)
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_frame_that_runs_out_of_memory_gives_it_all_back_and_warns_once(ranks, tmp_path):
    script = tungsten() + monitor(before=HUNGRY) + FIX + "run 30\npython tell exists\npython tell invoke\nrun 10"
    job = DEBIAN.run(tmp_path, script, ranks=ranks)
    assert statuses(tmp_path / "run.h5") == {10: "ok", 20: "failed", 30: "failed", 40: "ok"}
    assert "HELD 0 of 2" in job.out
    assert len(job.warnings) == 1 and "MemoryError" in job.warnings[0]


FAILS_BEFORE_GRAINS = """
from lmp_savib.analysis.steps import occupy
material = occupy._bare_material
def failing(state, atoms, options):
    if atoms.step == 1 and state.ranks.rank == 1:
        raise OSError("before the grains are mapped")
    return material(state, atoms, options)
occupy._bare_material = failing
"""


def test_ranks_that_a_failure_stopped_at_different_places_go_on_together(tmp_path):
    positions, cell = polycrystals.with_ball("bcc", 22, 15.0, (12, 17, 20))
    crystals.write_dump(tmp_path / "start", positions, cell)
    box = "region box block 0 {} 0 {} 0 {}".format(*cell.diagonal())
    start = f"units metal\n{box}\ncreate_box 1 box\nmass 1 183.84\nread_dump start 0 x y z add yes\n"
    frames = "".join(f"reset_timestep {step}\npython savib invoke\n" for step in range(3))
    DEBIAN.run(tmp_path, start + monitor(before=FAILS_BEFORE_GRAINS) + frames, ranks=2)
    assert statuses(tmp_path / "run.h5") == {0: "ok", 1: "failed", 2: "ok"}
