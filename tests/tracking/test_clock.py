"""The readings are those that LAMMPS gives: 29 Sep 2021 keeps its time through a reset, and 22 Jul 2025 zeroes it."""

import math

import pytest

from lmp_savib.tracking.clock import Clock, Hints


def times(readings, **hints):
    clock = Clock()
    return [clock.advance(step, time, Hints(**hints), *cascades) for step, time, *cascades in readings]


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize(("keeps_time", "source"), [(True, [1, 2, 3, 4, 5]), (False, [1, 2, 1, 2, 1])])
def test_time_runs_on_through_reset_timestep(keeps_time, source, told):
    readings = zip([500, 1000, 500, 1000, 500], source, strict=True)
    assert times(readings, keeps_time=keeps_time if told else None) == [1, 2, 3, 4, 5]


def test_one_frame_for_each_cascade_of_an_adaptive_step():
    readings = [(5000, 10.0, 1), (4800, 10.2, 2), (5100, 10.5, 3), (5100, 10.5, 4), (5100, 10.5, 4)]
    assert times(readings, keeps_time=False) == pytest.approx([10, 20.2, 30.7, 41.2, 41.2])


def test_frames_before_and_after_each_cascade_are_no_reset():
    readings = [(0, 0, 1), (500, 1, 1), (500, 1, 2), (1000, 2, 2), (1000, 2, 3)]
    assert times(readings, keeps_time=False) == [0, 1, 1, 2, 2]


def test_a_single_reset_after_equilibration():
    readings = [(10_000, 20, 0), (5000, 10, 1), (10_000, 20, 2), (15_000, 30, 3), (20_000, 40, 4)]
    assert times(readings, keeps_time=False) == [20, 30, 40, 50, 60]


@pytest.mark.parametrize(("keeps_time", "source_time"), [(True, 0.3), (False, 0.55)])
def test_time_runs_on_through_a_restart_file_written_after_the_last_frame(keeps_time, source_time):
    clock = Clock()
    clock.advance(100, 0.1)
    clock.advance(200, 0.2)
    assert clock.advance(550, source_time, Hints(250, True, keeps_time=keeps_time)) == pytest.approx(0.55)


def test_a_reading_without_a_time_has_none():
    assert times([(1, 1.0), (2, math.nan), (3, 3.0)]) == pytest.approx([1, math.nan, 3], nan_ok=True)


@pytest.mark.parametrize("cascade", [0.04, 0.05, 0.03])
def test_a_reset_that_keeps_the_time(cascade):
    """reset_timestep 0 time $(time), with one frame at the end of each cascade."""
    readings = [(20, 0.04, 1), (20, 0.04 + cascade, 2), (20, 0.04 + 2 * cascade, 3)]
    assert times(readings, keeps_time=False, timestep=0.002) == pytest.approx([time for _, time, _ in readings])


def test_a_reset_with_a_longer_time_step_does_not_look_kept():
    clock = Clock()
    clock.advance(20, 0.02, Hints(0, timestep=0.001, keeps_time=False))
    assert clock.advance(10, 0.04, Hints(0, timestep=0.004, keeps_time=False)) == pytest.approx(0.06)
