from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.lib.recfunctions import repack_fields

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame
from lmp_savib.options import Options
from lmp_savib.tracking.dose import lindhard_damage_energy, missing_dose_advice
from lmp_savib.tracking.elements import NUMBER_AND_MASS, element_of_mass, main_element, mean_element
from tests.support import crystals
from tests.support.bare_frames import record, tungsten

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


def again(path, *flags):
    assert main(["analyze", str(path), *map(str, flags), "-o", str(path.with_name("again.h5")), "--overwrite"]) == 0
    return lmp_savib.open(path.with_name("again.h5")).frames


def crystal(step):
    positions, cell = crystals.perfect("bcc", 6)
    return replace(lmp_savib.analyze(positions[1:], cell), step=step, source_time=0.001 * step)


def test_analysing_again_keeps_the_time_and_dose_of_every_job(tmp_path):
    for n in (1, 2, 3):
        record(tmp_path / "run.h5", [crystal(10 * n)], cascades=n, **W)
    frames = again(tmp_path / "run.h5", "--min-loop-size", 10)
    assert frames["dpa"] * 431 == pytest.approx(np.array([1, 2, 3]) * 0.8 * 50e3 / 140)
    assert frames["time"] == pytest.approx([0.01, 0.02, 0.03])


@pytest.mark.parametrize("format_1", [False, True])
@pytest.mark.parametrize("model", ["pka", "lindhard"])
def test_a_new_threshold_meets_each_frames_own_energy(tmp_path, format_1, model):
    path, energies = tmp_path / "run.h5", np.array([1e3, 50e3, 20e3])
    calls = [(crystal(10 * n), {"cascades": n, "pka_energy": e}, {}) for n, e in enumerate(energies, 1)]
    record(path, calls, cascades="v_n", pka_energy="v_e", element="W", damage_energy=model, sites_every=2)
    if format_1:
        with h5py.File(path, "r+") as file:
            rows = file["frames"][:]
            del file["frames"]
            file["frames"] = repack_fields(rows[[name for name in rows.dtype.names if "_energy" not in name]])
    damage = energies if model == "pka" else [lindhard_damage_energy(energy, "W") for energy in energies]
    frames = again(path, "--displacement-energy", 35)
    assert frames["dpa"] * 431 == pytest.approx(np.cumsum(damage)[[0, 2]] * 0.8 / 70)


def test_a_run_that_only_counted_its_cascades_gets_a_dose_afterwards(tmp_path):
    calls = [(crystal(10 * k), {"cascades": n, "trial": k // 4}, {}) for k, n in enumerate([1, 2, 1, 1], 1)]
    record(tmp_path / "run.h5", calls, cascades="v_n", trial="v_t")
    frames = again(tmp_path / "run.h5", "--pka-energy", 1750, "--element", "W")
    assert frames[["trial", "cascades"]].tolist() == [(0, 1), (0, 2), (0, 3), (1, 1)]
    assert frames["dpa"] * 431 == pytest.approx([10, 20, 30, 10])


@pytest.mark.parametrize("seed", range(5))
def test_an_alloy_has_no_element_whichever_chance_favours(seed):
    random = np.random.default_rng(seed)
    cantor = [55.845, 58.693, 58.933, 51.996, 54.938]
    assert main_element(cantor[:2], random.multinomial(2000, [0.5] * 2)) is None
    assert main_element(cantor, counts := random.multinomial(864, [0.2] * 5)) is None
    assert mean_element(cantor, counts) == "Fe"
    assert main_element(cantor, random.multinomial(864, [0.7, 0.1, 0, 0.2, 0])) == "Fe"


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
