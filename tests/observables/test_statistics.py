"""Settled frames, thermal spikes, and the laws that are fitted to many cascades."""

from dataclasses import replace

import numpy as np
import pytest

import lmp_savib
from lmp_savib.frame.line_tables import MELTS
from lmp_savib.observables.statistics import fit_pairs, fit_size_exponent
from tests.observables.test_cascades import state
from tests.support import crystals, launch
from tests.support.bare_frames import record


def cascades_of(path, history, **options):
    """``history`` holds the count of cascades, the time, and a frame."""
    frames = [
        (replace(each, step=n, source_time=t), {"cascades": count}, {}) for n, (count, t, each) in enumerate(history)
    ]
    record(path, frames, **options)
    return lmp_savib.open(path)


def test_a_frame_before_the_melt_is_no_end_and_no_point_of_a_curve(tmp_path):
    hot = state(900, 0, status="hot")
    history = [(0, 0, state(0, 0)), (1, 0.03, state(4, 0)), (1, 1, hot), (1, 8, state(38, 0))]
    history += [
        (2, 8.03, state(45, 0)),
        (2, 16, hot),
        (3, 17, hot),
        (3, 24, state(91, 0)),
        (4, 24.03, state(95, 0)),
        (4, 32, hot),
    ]
    run = cascades_of(tmp_path / "run.h5", history)
    assert run.cascades()["surviving_pairs"] * run.cascades()["fired"] == pytest.approx(
        [38, np.nan, 53, np.nan], nan_ok=True
    )
    assert run.observables()["frame"].tolist() == [0, 3, 7]


def test_a_script_may_count_each_cascade_after_it(tmp_path):
    hot = state(900, 0, status="hot")
    history = [(0, 0, state(0, 0)), (0, 1, hot), (1, 8, state(38, 0)), (1, 9, hot), (2, 16, state(70, 0))]
    assert cascades_of(tmp_path / "run.h5", history).cascades()["surviving_pairs"].tolist() == [38, 32]


def test_a_shear_is_no_cascade(tmp_path):
    start, end = state(20, 0), state(25, 1)
    record(tmp_path / "run.h5", [start, replace(end, cell=end.cell + 20 * np.eye(3, k=-1))], start=True)
    record(tmp_path / "plain.h5", [start, end], start=True)
    assert [len(lmp_savib.open(tmp_path / name).cascades()) for name in ("run.h5", "plain.h5")] == [0, 1]


def molten(positions, cell, *balls):
    is_molten = np.any([np.linalg.norm(crystals.shortest(positions - c, cell), axis=1) < r for c, r in balls], axis=0)
    return lmp_savib.analyze(np.where(is_molten[:, None], crystals.shaken(positions, 1.0), positions), cell)


def test_built_melts_give_their_volume_lifetime_number_and_extent(tmp_path):
    positions, cell = crystals.perfect("bcc", (60, 24, 24))
    cold, balls = lmp_savib.analyze(positions, cell), (((170, 38, 38), 20), ((45, 38, 38), 15))
    peak, late = molten(positions, cell, *balls), molten(positions, cell, (balls[0][0], 14))
    history = [(0, 0, cold), (1, 10, peak), (1, 11, late), (1, 12, late), (1, 13, cold)]
    (row,) = cascades_of(tmp_path / "run.h5", history).cascades()
    assert row["melt_volume"] == pytest.approx(4 / 3 * np.pi * (20**3 + 15**3), rel=0.25)
    assert row["extent"] == pytest.approx(45 + cell[0, 0] - 170 + 35, abs=8)
    assert (row["melt_lifetime"], row["subcascades"], row["meets_image"]) == (3, 2, False)


def test_a_melt_that_reaches_around_the_box_meets_its_image(tmp_path):
    cubes = MELTS.build(20, centre=np.outer(np.arange(20), (10, 0, 0)), volume=500)
    history = [(0, 0, state(0, 0)), (1, 1, state(900, 0, status="hot", melts=cubes)), (1, 9, state(9, 0))]
    assert cascades_of(tmp_path / "run.h5", history).cascades()["meets_image"].tolist() == [True]


@pytest.mark.parametrize("exponent", [1.6, 2.5])
def test_drawn_cluster_sizes_give_back_their_exponent_within_its_error(exponent):
    fits = np.array([fit_size_exponent(np.random.default_rng(seed).zipf(exponent, 1000))[:2] for seed in range(40)])
    assert fits[:, 0].mean() == pytest.approx(exponent, abs=0.02)
    assert fits[:, 1].mean() == pytest.approx(fits[:, 0].std(), rel=0.35)
    assert np.isnan(fit_size_exponent(np.array([1, 2, 3])).value)


def test_drawn_pairs_give_back_their_law_within_its_errors():
    energies, rng = np.repeat([0.5, 2, 10, 50], 12), np.random.default_rng(0)
    drawn = (rng.poisson(2.4 * energies**0.8 * rng.gamma(10, 0.1, len(energies))) for _ in range(200))
    fits = np.array([fit_pairs(energies, pairs, np.ones(len(pairs))) for pairs in drawn])
    assert fits[:, :, 0].mean(axis=0) == pytest.approx([2.4, 0.8], rel=0.02)
    assert fits[:, :, 1].mean(axis=0) == pytest.approx(fits[:, :, 0].std(axis=0), rel=0.2)


def test_means_and_their_standard_errors_are_by_energy(tmp_path):
    for number, (energy, pairs) in enumerate([(1000, 2), (1000, 4), (1000, 6), (4000, 14), (4000, 18)]):
        cascades_of(
            tmp_path / f"{number}.h5", [(0, 0, state(0, 0)), (1, 9, state(pairs, 0))], pka_energy=energy, element="W"
        )
    found = lmp_savib.cascade_statistics(sorted(tmp_path.glob("*.h5")))
    assert found.means[["cascades", "surviving_pairs"]].tolist() == [(3, 4), (2, 16)]
    assert found.means["surviving_pairs_error"] == pytest.approx([2 / 3**0.5, 2])
    assert (found.pairs_prefactor.value, found.pairs_exponent.value) == pytest.approx((4, 1))


ENDS_HOT = f"""
units metal
lattice bcc 3.1652
region box block 0 12 0 12 0 12
create_box 1 box
create_atoms 1 box
{launch.POTENTIAL}
velocity all create 200 1
fix nve all nve
fix dt all dt/reset 1 NULL 0.005 0.1 units box
variable n equal 0
{launch.monitor('"run.h5", start=True, cascades="v_n", pka_energy=1000')}
run 0
group pka id 1000
velocity pka set 54.8 164.3 273.8 units box
python savib invoke
variable n equal 1
run 30
python savib invoke
variable n equal 2
group next id 3000
velocity next set 54.8 164.3 273.8 units box
run 1000
python savib invoke
"""


def test_a_job_that_stops_with_recoils_in_flight_has_no_yield_and_says_so(tmp_path):
    job = launch.PYPI.run(tmp_path, ENDS_HOT)
    with lmp_savib.open(tmp_path / "run.h5") as run:
        assert run.frames[["start", "status"]].tolist() == [("marked", "ok"), ("no", "hot"), ("no", "ok")]
        assert run[1].flags == ("recoils",)
        assert run.cascades()["surviving_pairs"] == pytest.approx([np.nan, run[2].vacancies / 2], nan_ok=True)
    assert any("need longer" in warning for warning in job.warnings)
