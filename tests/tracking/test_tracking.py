import tracemalloc

import numpy as np
import pytest

import lmp_savib
from lmp_savib.core.box import Box
from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame
from tests.support.bare_frames import DIAGONAL, EDGE, A, loop, random_sites, record, tungsten

HERE, THERE = np.array([50.0, 60, 70]), np.array([150.0, 40, 20])
VACANCIES = random_sites(0, 40)


def story(*populations):
    """The ids and events of each frame after the first, with the same vacancies in all."""
    frames = record(None, [item if isinstance(item, Frame) else tungsten(item, VACANCIES) for item in populations])
    return [
        (frame.loops["id"].tolist(), sorted(frame.events[["event", "id", "other"]].tolist())) for frame in frames[1:]
    ]


def population(random, count, edge):
    """Loops of several sizes on all four <111> axes, their axes, and room between them."""
    side = int(np.ceil(count ** (1 / 3)))
    cells = np.array(np.unravel_index(random.permutation(side**3)[:count], (side,) * 3)).T
    burgers = np.c_[np.ones(count), random.choice([-1, 1], (count, 2))] / 2
    centres = (cells + random.uniform(0.2, 0.8, (count, 3))) * edge / side
    return loop(centres, random.integers(7, 40, count), burgers), burgers * 2 / np.sqrt(3)


@pytest.mark.parametrize("distance", [3, 40, 150, -120, 300])
def test_a_loop_keeps_its_id_however_far_it_glides(distance):
    glided = loop((HERE + distance * DIAGONAL + [0.5, -0.5, 0]) % EDGE, burgers=(-0.5, -0.5, -0.5))
    assert story([loop(HERE), loop(THERE)], [loop(THERE), glided]) == [([1, 0], [])]


def test_a_loop_off_the_glide_cylinder_or_of_the_other_kind_is_another():
    for other in (loop(HERE + [40, -40, 0]), loop(HERE, kind="vacancy")):
        assert story([loop(HERE)], [other]) == [([1], [("born", 1, -1), ("vanished", 0, -1)])]


def test_a_loop_that_glides_to_the_side_of_anothers_old_place_is_not_that_one():
    beside = HERE + [9, -9, 0]
    before = [loop(HERE), loop(beside - 40 * DIAGONAL)]
    assert story(before, [loop(beside), loop(HERE + 60 * DIAGONAL)]) == [([1, 0], [])]


def test_loops_on_one_axis_are_told_apart_by_size():
    before = [loop(HERE, 19), loop(HERE + 30 * DIAGONAL, 61)]
    assert story(before, [loop(HERE + 60 * DIAGONAL, 61), loop(HERE + 28 * DIAGONAL, 19)]) == [([1, 0], [])]


def test_a_cascade_may_grow_a_loop_or_turn_it():
    assert story([loop(HERE, 12)], [loop(HERE + [5, -3, 0], 50)], [loop(HERE, 45, (1, 0, 0))]) == [
        ([0], []),
        ([0], [("changed_burgers", 0, -1)]),
    ]


@pytest.mark.parametrize("apart", [[20, -10, 0], 80 * DIAGONAL + [8, -8, 0]])
def test_the_larger_loop_keeps_its_id_in_a_merger_and_a_split(apart):
    two = [loop(HERE + apart, 19), loop(HERE, 37)]
    assert story(two, [loop(HERE + [4, -3, 0], 56)], two) == [([1], [("merged", 0, 1)]), ([2, 1], [("split", 2, 1)])]


def test_a_neighbour_that_has_not_grown_has_absorbed_nothing():
    assert story([loop(HERE), loop(HERE + [20, -10, 0], 19)], [loop(HERE)]) == [([0], [("vanished", 1, -1)])]


def test_hot_and_failed_frames_make_no_events_and_lose_no_ids():
    def hot(*loops):
        return tungsten(loops, VACANCIES, status="hot")

    newcomer = loop([20, 150, 100], 9)
    frames = [[loop(HERE), loop(THERE)], hot(loop(THERE)), Frame(status="failed"), hot(newcomer), hot(newcomer)]
    assert story(*frames, [newcomer, loop(HERE)]) == [
        ([1], []),
        ([], []),
        ([2], []),
        ([2], []),
        ([2, 0], [("born", 2, -1), ("vanished", 1, -1)]),
    ]


def test_ids_survive_a_box_that_breathes_and_flips():
    loops, _ = population(np.random.default_rng(1), 27, EDGE)
    tilted = EDGE * np.array([[1, 0, 0], [0.5, 1, 0], [0, 0, 1]])
    flipped = Box(1.04 * EDGE * np.array([[1, 0, 0], [-0.5, 1, 0], [0, 0, 1]]), np.full(3, -0.02 * EDGE))
    before, after = loops.copy(), loops.copy()
    before["centre"] = Box(tilted).wrap(loops["centre"])
    after["centre"] = flipped.wrap(1.04 * loops["centre"] + flipped.origin)
    frames = tungsten([before], cell=tilted), tungsten([after], cell=flipped.cell, origin=flipped.origin)
    assert story(*frames) == [(list(range(27)), [])]


def test_the_drift_that_the_lattice_fit_reports_is_followed():
    drift = np.array([30.0, -30, 0])
    assert story(tungsten([loop(HERE)]), tungsten([loop(HERE + drift, 50)], drift=drift)) == [([0], [])]


@pytest.mark.parametrize("seed", range(8))
def test_ids_survive_a_shift_of_the_crystal_with_glide_and_a_new_cascade(seed):
    random = np.random.default_rng(seed)
    loops, axes = population(random, 12, EDGE)
    shift, order = random.uniform(0, EDGE, 3), random.permutation(12)
    moved = loops.copy()
    moved["centre"] = (loops["centre"] + shift + axes * random.normal(0, 30, (12, 1))) % EDGE
    vacancies = (np.r_[VACANCIES[10:], random_sites(99, 30)] + shift) % EDGE
    assert story([loops], tungsten([moved[order]], vacancies)) == [(order.tolist(), [])]


@pytest.mark.parametrize("count", [1, 2, 5])
def test_loops_alone_show_a_shift(count):
    loops, _ = population(np.random.default_rng(count), count, EDGE)
    moved = loops.copy()
    moved["centre"] = (loops["centre"] + [40, -25, 3] + np.random.default_rng(0).normal(0, 0.3, (count, 3))) % EDGE
    assert story(tungsten([loops]), tungsten([moved])) == [(list(range(count)), [])]


def test_fifty_thousand_loops_take_little_memory():
    random, cells = np.random.default_rng(0), 1200
    loops, axes = population(random, 50_000, cells * A)
    moved = loops.copy()
    moved["centre"] = (loops["centre"] + axes * random.normal(0, 15, (50_000, 1))) % (cells * A)
    frames = [tungsten([rows], cells=cells) for rows in (loops, moved)]
    tracemalloc.start()
    ids = record(None, frames)[1].loops["id"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (ids == np.arange(50_000)).mean() > 0.999
    assert peak < 10 * loops.nbytes


def test_one_call_gives_a_loops_life(tmp_path):
    two = [loop(HERE, 37), loop(HERE + [20, -10, 0], 19)]
    populations = [[loop(THERE)], [loop(THERE), *two], [loop(THERE), *two], [loop(THERE), loop(HERE, 56)]]
    record(tmp_path / "run.h5", [tungsten(loops, step=10 * n, source_time=n) for n, loops in enumerate(populations)])
    run = lmp_savib.open(tmp_path / "run.h5")
    life = run.life(1)
    assert life.loops[["frame", "time", "size"]].tolist() == [(1, 1, 37), (2, 2, 37), (3, 3, 56)]
    assert life.events[["step", "event", "id", "other"]].tolist() == [(10, "born", 1, -1), (30, "merged", 2, 1)]
    with pytest.raises(OptionError, match="no loop with id 3"):
        run.life(3)
