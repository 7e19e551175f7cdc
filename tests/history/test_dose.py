from dataclasses import replace

import numpy as np
import pytest

from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame
from lmp_savib.history.dose import lindhard_damage_energy, missing_dose_advice
from lmp_savib.history.elements import NUMBER_AND_MASS, element_of_mass
from lmp_savib.options import Options
from tests.runs import record, tungsten

ONE = 0.8 * 50e3 / (2 * 70) / 432_000  # dpa of a 50 keV cascade in the tests' box
W = {"pka_energy": 50e3, "element": "W"}


def counted(name, values, **options):
    return record(None, [(tungsten(), {name: value}, {}) for value in values], **options)


def test_the_papers_dose():
    (frame,) = record(None, [tungsten(atoms=4 * 120**3)], cascades=249, pka_energy=20e3, displacement_energy=40)
    assert (frame.dpa, frame.dose_model) == (pytest.approx(7.205e-3, abs=5e-7), "nrt")
    assert np.isnan(frame.arc_dpa)


@pytest.mark.parametrize(("energy", "element", "expected"), [(50e3, "W", 37_639), (20e3, "Fe", 14_257)])
def test_lindhards_damage_energy(energy, element, expected):
    assert lindhard_damage_energy(energy, element) == pytest.approx(expected, abs=1)


def test_arc_dpa_from_the_damage_energy():
    (frame,) = counted("cascades", [1], damage_energy="lindhard", **W)
    nrt = 0.8 * 37_639 / 140
    assert (frame.dose_model, frame.dpa) == ("nrt_lindhard", pytest.approx(nrt / 432_000, 1e-4))
    assert frame.arc_dpa / frame.dpa == pytest.approx(0.88 * nrt**-0.56 + 0.12, 1e-4)


@pytest.mark.parametrize(("energy", "pairs"), [(69, 0), (70, 1), (174, 1), (350, 2)])
def test_nrt_near_the_threshold(energy, pairs):
    assert counted("cascades", [1], pka_energy=energy, element="W")[0].dpa * 432_000 == pytest.approx(pairs)


def test_a_counter_that_starts_again_adds_up():
    frames = counted("cascades", [0, 1, 1, 4, 1, 2, 0, 3], **W)
    assert [frame.cascades for frame in frames] == [0, 1, 1, 4, 5, 6, 6, 9]
    assert [frame.dpa / ONE for frame in frames] == pytest.approx([0, 1, 1, 4, 5, 6, 6, 9])


def test_each_cascade_counts_with_its_own_energy():
    calls = [
        (tungsten(), {"cascades": n, "pka_energy": e}, {}) for n, e in [(1, 50e3), (2, 100e3), (2, 5e3), (4, 25e3)]
    ]
    assert [frame.dpa / ONE for frame in record(None, calls, element="W")] == pytest.approx([1, 3, 3, 4])


def test_a_users_dose_wins_and_may_start_again_or_wobble():
    frames = counted("dose", [0.1, 0.2, 0.199, 0.05, 0.1], cascades=1, **W)
    assert [frame.dpa for frame in frames] == pytest.approx([0.1, 0.2, 0.199, 0.249, 0.299])
    assert frames[0].dose_model == "user"


def test_failed_frames_lose_no_cascades():
    failed = Frame(status="failed")
    calls = [
        (tungsten(), {"cascades": 1}, {}),
        (failed, {"cascades": 2}, {}),
        failed,
        (tungsten(), {"cascades": 4}, {}),
    ]
    assert [frame.dpa / ONE for frame in record(None, calls, cascades="v_n", **W)] == pytest.approx([1, 2, 2, 4])


def test_analysing_again_keeps_time_and_dose_unless_the_options_give_one():
    stored = [replace(frame, time=7.0 + frame.index) for frame in counted("cascades", [1, 2, 1], **W)]
    for options in ({}, {"cascades": "v_n", **W}, {"pka_energy": 10e3}):
        assert [(f.time, f.dpa) for f in record(None, stored, **options)] == [(f.time, f.dpa) for f in stored]
    again = record(None, stored, pka_energy=50e3, displacement_energy=35)
    assert [frame.dpa / ONE for frame in again] == pytest.approx([2, 4, 6])


def test_a_run_that_only_counted_its_cascades_gets_a_dose_afterwards():
    stored = counted("cascades", [1, 2, 1])
    assert [frame.dpa / ONE for frame in record(None, stored, cascades="v_n", **W)] == pytest.approx([1, 2, 3])


def test_without_a_dose_the_advice_names_what_is_missing():
    assert np.isnan(counted("cascades", [3], pka_energy=50e3)[0].dpa)
    advice = missing_dose_advice(Options(cascades="v_n", pka_energy=50e3))
    assert "displacement_energy=" in advice and "pka_energy" not in advice
    assert "analyze RUN.h5 --displacement-energy 70" in advice
    assert "displacement_energy" not in missing_dose_advice(Options(element="W"))


@pytest.mark.parametrize("options", [{"damage_energy": "lindhard", "element": "Xx"}, {"arc_b": -0.5}])
def test_dose_options_that_cannot_work_are_refused(options):
    with pytest.raises(OptionError, match="give"):
        record(None, [tungsten()], **options)


def test_elements_are_known_by_their_mass():
    assert all(element_of_mass(round(mass, 1)) == symbol for symbol, (_, mass) in NUMBER_AND_MASS.items())
    assert element_of_mass(1.0) is None
