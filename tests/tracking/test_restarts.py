"""A second job on the file of a first."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.errors import StoreError
from lmp_savib.frame import Frame
from lmp_savib.frame.site_tables import SITES
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from tests.support.bare_frames import CELLS, EDGE, A, assert_same_frame, loop, random_sites, record, tungsten

pytestmark = pytest.mark.filterwarnings("ignore:.*marked as superseded")

DT = 0.002
W = {"pka_energy": 50e3, "element": "W"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def at(step, count=None, damage=(), began=None, loops=(), **values):
    """A call of record. Each of the cascades in ``damage`` has left its own ten vacancies, and shifted the crystal."""
    vacancies = np.reshape([random_sites(cascade, 10) for cascade in damage], (-1, 3))
    vacancies = (vacancies + len(damage) * np.array([7, 11, 3]) * A) % EDGE
    frame = tungsten(loops, vacancies, step=step, source_time=step * DT, **values)
    return frame, {"cascades": count}, {"began": began}


def superseded(path, first, second):
    record(path, first, **W)
    record(path, second, **W)
    with h5py.File(path) as file:
        return np.flatnonzero(file["frames"]["superseded"]).tolist()


STEADY = [at(step) for step in range(10, 101, 10)]


@pytest.mark.parametrize(
    ("first_call", "expected"),
    [
        (at(110), []),
        (at(110, began=100), []),
        (at(100, began=100), []),
        (at(80), [7, 8, 9]),
        (at(70, began=70), [7, 8, 9]),
        (at(95, began=70), [7, 8, 9]),
        (at(200, began=70), [7, 8, 9]),
        (at(10), []),  # reset_timestep 0
        (at(50, began=0), []),
        (at(0, began=0), []),
    ],
)
def test_by_the_step_alone(path, first_call, expected):
    assert superseded(path, STEADY, [first_call]) == expected


@pytest.mark.parametrize(("began", "kept_time"), [(30, 0), (35, 0), (35, 10), (30, 20)])
def test_a_checkpoint_from_within_a_run_has_the_time_of_that_runs_start(path, began, kept_time):
    frame, changes, _ = at(40)
    call = replace(frame, source_time=(kept_time + 40 - began) * DT), changes, {"began": began, "keeps_time": False}
    assert superseded(path, STEADY, [call]) == list(range(3, 10))
    assert lmp_savib.open(path)[-1].time == pytest.approx(40 * DT)


def test_a_reset_to_a_step_in_the_middle_shows_in_the_damage(path):
    first = [at(10 * n, None, range(n)) for n in range(1, 7)]
    assert superseded(path, first, [at(40, None, range(6), began=30)]) == []


def test_within_a_job_only_a_clear_can_supersede(path):
    frame, changes, _ = at(90)
    calls = [*STEADY, at(50, began=40), *STEADY[5:], (frame, changes, {"began": 80, "restarted": True})]
    calls.append((at(10)[0], changes, {"began": 0, "restarted": True}))
    assert superseded(path, calls, []) == [14, 15]


def campaign(counted, damaged, steps=(100, 200, 300)):
    """Four cascades that each start at step 0."""
    return [
        at(step, n if counted else None, range(n) if damaged else (), began=0) for n in range(1, 5) for step in steps
    ]


@pytest.mark.parametrize("damaged", [False, True])
@pytest.mark.parametrize(("done", "kept"), [(2, 6), (3, 9), (4, 12)])
def test_with_a_reset_in_each_cascade_the_counter_tells(path, damaged, done, kept):
    call = at(100, done + 1, [*range(done), 77] if damaged else (), began=0)
    assert superseded(path, campaign(True, damaged), [call]) == list(range(kept, 12))
    assert lmp_savib.open(path)[-1].cascades == done + 1


def trials(path):
    return lmp_savib.open(path).frames["trial"].tolist()


@pytest.mark.parametrize("steps", [(100, 200, 300), (300,)])
@pytest.mark.parametrize(("done", "trial"), [(0, 1), (3, 0), (4, 0)])
def test_the_damage_alone_hides_nothing(path, steps, done, trial):
    call = at(steps[0], None, [*range(done), 77], began=0)
    assert superseded(path, campaign(False, True, steps), [call]) == []
    assert trials(path)[-1] == trial


@pytest.mark.parametrize("steps", [(100, 200, 300), (300,)])
@pytest.mark.parametrize("done", [0, 1, 3, 4])
def test_resume_frames_says_it_exactly(path, steps, done):
    record(path, campaign(False, True, steps))
    record(path, [at(steps[0], None, [*range(done), 77], began=0)], resume_frames=done * len(steps))
    assert lmp_savib.open(path).frames["index"].tolist() == [*range(done * len(steps)), 4 * len(steps)]
    assert set(trials(path)) == {0}


def test_resume_frames_outranks_the_step_and_is_checked(path):
    record(path, STEADY)
    record(path, [at(50, began=40)], resume_frames=10)
    assert len(lmp_savib.open(path)) == 11
    with pytest.warns(lmp_savib.SavibWarning, match="only 11 frames"):
        record(path, [at(60, began=50)], resume_frames=99)
    record(path, [at(30, began=20)], resume_frames=2)
    with pytest.raises(StoreError, match="superseded the frames of that checkpoint"):
        record(path, [at(60, began=50)], resume_frames=5)


@pytest.mark.parametrize("counts", [(1, 1, 1), (1, 2, 3), (None,) * 3], ids=["anew", "running on", "uncounted"])
@pytest.mark.parametrize(
    "starts",
    [(0, 0, 0), (1000, 1000, 1000), (1000, 1150, 5000)],
    ids=["from 0", "one restart file", "unequal equilibration"],
)
def test_a_row_of_jobs_with_fresh_crystals(path, counts, starts):
    for n, (count, start) in enumerate(zip(counts, starts, strict=True)):
        new = [loop([20 * n + 9, 50, 50])]
        record(path, [at(start + step, count, [n], began=start, loops=new) for step in (100, 200, 300)], **W)
    run = lmp_savib.open(path, superseded=True)
    assert trials(path) == [0] * 3 + [1] * 3 + [2] * 3
    assert run.frames["time"] == pytest.approx(run.frames["step"] * DT)
    assert run.loops["id"].tolist() == [0] * 9
    assert counts[0] is None or run.frames["cascades"][::3].tolist() == list(counts)  # fixed numbers, and no counter
    assert [frame.flags for frame in run[::3]] == [(), ("fresh_crystal",), ("fresh_crystal",)]
    assert len(run.trials()[1].life(0).loops) == len(lmp_savib.open(path, trial=2)) == 3
    with pytest.raises(lmp_savib.SavibError, match="its own loop ids"):
        run.life(0)


def test_trials_that_start_with_the_same_vacancies(path):
    for n in (1, 2):
        record(path, [at(0, 0, range(50, 55), began=0), at(100, 1, [*range(50, 55), n], began=0)], **W)
    assert trials(path) == [0, 0, 1, 1]


def test_named_trials_go_on_in_any_order_and_may_differ_in_size(path):
    for trial, count in [(7, 1), (3, 1), (7, 2), (3, 2)]:
        record(path, [at(100 * count, count, range(count), cells=CELLS + trial)], trial=trial, **W)
    record(path, [at(200, 2, range(2), cells=CELLS + 7)], trial=7, resume_frames=1, **W)
    frames = lmp_savib.open(path).frames
    assert frames[["index", "trial", "cascades"]].tolist() == [(0, 7, 1), (1, 3, 1), (3, 3, 2), (4, 7, 2)]
    assert not any(frames["flags"])


def test_a_campaign_whose_vacancies_are_all_new_goes_on_and_is_flagged(path):
    record(path, [at(100 * n, n, [n], began=100 * n - 100) for n in (1, 2, 3)], **W)
    (frame,) = record(path, [at(400, 4, [4], began=300)], **W)
    assert (frame.trial, frame.cascades, frame.flags) == (0, 4, ("damage_vanished",))


def test_a_replayed_cascade_replaces_its_twin(path):
    assert superseded(path, campaign(True, True), [at(100, 3, range(3), began=0)]) == list(range(6, 12))


@pytest.mark.parametrize(("count", "damage"), [(1, range(5)), (2, range(6))])
def test_a_counter_that_starts_again_in_the_new_job_adds_up(path, count, damage):
    assert superseded(path, campaign(True, bool(damage)), [at(100, count, damage, began=0)]) == []
    assert lmp_savib.open(path)[-1].cascades == 4 + count


def test_a_counter_and_a_step_that_both_start_again(path):
    first = [at(100 * n, n, began=100 * max(n - 1, 0)) for n in range(5)]
    assert superseded(path, first, [at(200, 2, began=0)]) == []


def test_a_first_call_cascades_after_the_checkpoint(path):
    first = [at(100 * n, n, range(n)) for n in range(1, 7)]
    assert superseded(path, first, [at(500, 5, [0, 1, 70, 71, 72], began=200)]) == [2, 3, 4, 5]


def test_old_vacancies_that_were_hidden_for_a_frame_do_not_look_like_a_continuation(path):
    first = [at(10 * n, None, damage) for n, damage in enumerate([(1, 2), (1, 2), (1, 2), (1,), (1, 2)], 1)]
    assert superseded(path, first, [at(30, None, (1, 2), began=20)]) == [2, 3, 4]


def test_a_melt_that_hides_the_damage_starts_no_trial_once_the_step_has_run_on(path):
    first = [at(100 * n, None, range(n), began=0) for n in (1, 2)]
    assert superseded(path, first, [at(300, None, [77], began=200, status="hot")]) == []
    assert set(trials(path)) == {0}


@pytest.mark.filterwarnings("error")
def test_a_melt_beside_the_old_damage_is_not_doubted(path):
    assert superseded(path, campaign(False, True), [at(100, None, [*range(4), 77], began=0, status="hot")]) == []


def shaken(step, seed):
    offsets = np.random.default_rng(seed).normal(0, 0.5, (6, 3))
    return at(step, None, [1], began=0, sites=SITES.build(6, offset=offsets))


@pytest.mark.parametrize(("last", "again", "trial"), [(2, 1, 1), (2, 3, 0), (1, 1, 0)])
def test_the_same_input_run_again_is_a_new_trial_unless_nothing_ever_moved(path, last, again, trial):
    assert superseded(path, [shaken(10, 1), shaken(20, last)], [shaken(10, again)]) == []
    assert trials(path) == [0, 0, trial]


def test_the_run_before_any_job_can_be_had_back(path, capsys):
    jobs = [campaign(True, True), [at(100, 3, [0, 1, 77], began=0), at(100, 4, [0, 1, 77, 78], began=0)]]
    stood = []
    for job in jobs:
        record(path, job, **W)
        stood.append(list(lmp_savib.open(path)))
    with pytest.warns(lmp_savib.SavibWarning, match="8 frames.*repair .*run.h5 --before-job 2"):
        record(path, [at(0, 0, began=0)], resume_frames=0, **W)
    before = path.read_bytes()
    for job, expected in enumerate(stood, 1):
        assert main(["repair", str(path), "--before-job", str(job)]) == 0
        with lmp_savib.open(path.with_name(f"run.before-{job}.h5")) as copy:
            assert len(copy.jobs) == job
            for found, frame in zip(copy, expected, strict=True):
                assert_same_frame(found, frame)
    (resumed,) = record(path.with_name("run.before-2.h5"), [at(100, 5, [0, 1, 77, 78, 79], began=0)], **W)
    assert resumed.cascades == 5
    for job, words in (("2", "exists"), ("0", "from 1 to 2"), ("3", "from 1 to 2")):
        assert main(["repair", str(path), "--before-job", job]) == 1
        assert words in capsys.readouterr().err
    assert path.read_bytes() == before


def test_dose_clock_and_ids_go_on_from_the_checkpoint(path):
    old, lost, new = loop([50, 50, 50]), loop([120, 30, 90], 19), loop([20, 150, 100], 9)
    record(path, [at(100, 1, loops=[old]), at(200, 2, loops=[old]), at(300, 3, loops=[old, lost])], title="one", **W)
    watcher = lmp_savib.open(path)
    failed = Frame(step=250, source_time=250 * DT, status="failed")
    with pytest.warns(lmp_savib.SavibWarning, match="from frame 2 at step 300"):
        record(path, [failed, at(300, 3, began=200, loops=[new, old])], title="two", **W | {"pka_energy": 100e3})
    watcher.refresh()
    frames = watcher.frames
    assert frames[["index", "job"]].tolist() == [(0, 0), (1, 0), (3, 1), (4, 1)]
    assert frames["time"] == pytest.approx([0.2, 0.4, 0.5, 0.6])
    assert frames["dpa"][[0, 1, 3]] / frames["dpa"][0] == pytest.approx([1, 2, 4])
    assert watcher.loops["id"].tolist() == [0, 0, 2, 0]
    assert watcher[-1].events[["event", "id", "other"]].tolist() == [("born", 2, -1)]
    assert [job["options"].title for job in watcher.jobs] == ["one", "two"]
    assert lmp_savib.open(path, superseded=True).loops["id"].tolist() == [0, 0, 0, 1, 2, 0]


def test_a_third_job_goes_back_past_the_second(path):
    record(path, STEADY)
    assert superseded(path, [at(90, began=80), at(100), at(110)], [at(60, began=50)]) == list(range(5, 13))
    assert lmp_savib.open(path).frames["step"].tolist() == [10, 20, 30, 40, 50, 60]


TURNED = A * (0.5 - np.eye(3)) @ np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 2**0.5]]) / 2**0.5


@pytest.mark.parametrize(
    ("other", "element", "reason"),
    [
        (tungsten(structure="fcc"), "W", "it is bcc and this one is fcc"),
        (tungsten(a=2.86, lattice_vectors=2.86 * (0.5 - np.eye(3))), None, "a = 3.165"),
        (tungsten(cells=61), "W", "432,000 sites"),
        (tungsten(cell=np.diag([2, 0.5, 1]) * EDGE), "W", "its box"),
        (tungsten(lattice_vectors=TURNED), "W", "orientation"),
        (tungsten(), "Mo", "it is W and this one is Mo"),
    ],
)
def test_another_crystal_is_refused_and_the_file_untouched(path, other, element, reason):
    record(path, STEADY, element="W")
    before = path.read_bytes(), path.stat().st_mtime_ns
    with pytest.raises(StoreError, match=f"another crystal: .*{reason}"):
        record(path, [Frame(status="failed"), other], element=element)
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before


def test_the_same_crystal_may_be_warmer_flipped_and_short_of_atoms(path):
    cell = 1.015 * EDGE * np.array([[1, 0, 0], [1, 1, 0], [0, 0, 1]])
    call = at(110, cell=cell, atoms=431_000, lattice_vectors=1.015 * A * (0.5 - np.eye(3))[[1, 2, 0]])
    assert superseded(path, STEADY, [call]) == []


def counted_by_variable(path, calls, **options):
    with Recorder(path, Options(cascades="v_n", **W | options), {}, resume=True) as recorder:
        for frame, changes, hints in calls:
            recorder.record(frame, Options(**W | options | changes), **hints)
    return lmp_savib.open(path, superseded=True).frames


def after_clear(call, **changes):
    return call[0], call[1] | changes, call[2] | {"restarted": True, "between_runs": True}


def test_cascades_that_leave_nothing_are_trials_though_their_last_steps_scatter(path):
    calls = [after_clear(at(step, n)) for n, step in enumerate((532, 535, 533, 534), 1)]
    assert counted_by_variable(path, calls)[["trial", "cascades"]].tolist() == [(n, 1) for n in range(4)]


def test_a_sweep_of_energies_that_leave_nothing(path):
    calls = [after_clear(at(300 + energy, 1), pka_energy=energy) for energy in (60, 200, 400)]
    assert counted_by_variable(path, calls)["trial"].tolist() == [0, 1, 2]


def test_trials_of_several_sizes_are_taken_at_their_word_with_a_warning(path):
    with pytest.warns(lmp_savib.SavibWarning, match="begins with . cascades"):
        frames = counted_by_variable(path, [after_clear(at(20 * n, n, [n]), trial=n) for n in (2, 4, 6)])
    assert frames["cascades"].tolist() == [2, 4, 6]


def test_trials_that_start_from_a_damaged_restart_file(path):
    calls = []
    for n in (1, 2, 3):
        shot = at(900, n, [50, 51, *[n] * (n != 2)])
        calls += [after_clear(at(300, n, [50, 51], began=300)), (shot[0], shot[1], {"between_runs": True})]
    assert counted_by_variable(path, calls)[["trial", "cascades"]].tolist() == [
        (n, c) for n in range(3) for c in (0, 1)
    ]


def test_a_fresh_crystal_after_an_exact_resume_is_a_new_trial(path):
    record(path, [at(20, 1, [1])], **W)
    record(path, [at(20, 2, [2])], resume_frames=1, **W)
    assert trials(path) == [0, 1]
