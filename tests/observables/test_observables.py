"""These tests check the paper's series against frames that are built with known loops and counts."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import lmp_savib
from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame
from lmp_savib.frame.loop_tables import DUMBBELLS, PARTIALS
from tests.support.round_loops import frame, growing, loop, write_run
from tests.tracking.checks import assert_same_when_read_in_pieces


@pytest.fixture
def observe(tmp_path):
    def observe(frames, include_hot=False, **options):
        with lmp_savib.open(write_run(tmp_path / "run.h5", frames, overwrite=True, **options)) as run:
            return run.observables(include_hot)

    return observe


def test_concentrations_count_survivors_and_wigner_seitz_defects_apart(observe):
    seen = observe([frame(boundary=38, bulk=62, interstitials=104, vacancies=104, atoms=50_000)])
    assert seen["defect_concentration"] == approx([2e-3])
    assert seen["boundary_concentration"] == approx([7.6e-4])
    assert seen["boundary_fraction"] == approx([0.38])
    assert seen["interstitial_concentration"] == seen["vacancy_concentration"] == approx([2.08e-3])


def test_diffusivity_follows_the_measurements_of_reza_et_al(observe):
    frames = [frame(boundary=count, bulk=5000, atoms=10**6) for count in (0, 260, 1273, 1798, 2246, 2415, 2322)]
    diffusivity = observe(frames, element="W")["diffusivity"]
    assert diffusivity[0] == 6.8042e-5
    assert diffusivity[1:] == approx(np.array([5.965, 4.106, 3.534, 3.160, 3.038, 3.104]) * 1e-5, rel=0.01)


@pytest.mark.parametrize("element", [None, "Fe"])
def test_diffusivity_is_for_tungsten_only(observe, element):
    assert "diffusivity" not in observe([frame()], element=element)


@pytest.mark.parametrize(
    ("structure", "options", "expected"),
    [
        ("bcc", {}, 2e16),
        ("fcc", {}, 3e16),
        ("bcc", {"tem_diameter": 30}, 2e16 / 3),
        ("bcc", {"tem_visible_fraction": 0.5}, 1.5e16),
    ],
)
def test_tem_counts_loops_of_2_nm_and_more_over_the_xy_face(observe, structure, options, expected):
    tilted = np.array([[200.0, 0, 0], [30, 50, 0], [10, -20, 700]])
    frames = [frame([loop(d) for d in (19.99, 20, 25, 40)], structure, cell=tilted)]
    assert observe(frames, **options)["tem_areal_density"] == approx([expected])


def test_a_tem_threshold_that_only_lammps_knows_is_refused(observe):
    with pytest.raises(OptionError, match="tem_diameter is 'v_d'"):
        observe([frame()], tem_diameter="v_d")


def test_line_length_and_densities(observe):
    seen = observe([frame([loop(perimeter=60), loop(perimeter=40, family="<100>")])])
    assert seen["line_length"] == approx([100])
    assert seen["line_length[<100>]"] == approx([40])
    assert seen["line_density"] == approx([100e-10 / 1e-24])
    assert seen["number_density"] == approx([2 / 1e-24])


@pytest.mark.parametrize("structure", ["bcc", "fcc", "hcp"])
@pytest.mark.parametrize("axis", range(3))
def test_vacuum_does_not_dilute_densities(observe, structure, axis):
    bulk = frame([loop(30)], structure)
    free = np.arange(3) == axis
    seen = observe([bulk, replace(bulk, cell=np.diag(np.where(free, 170.0, 100)), periodic=~free)])
    for name in ("line_density", "number_density", "tem_areal_density"):
        assert seen[name][1] == approx(seen[name][0], rel=1e-4)


def test_size_distribution_agrees_with_numpy(observe):
    random = np.random.default_rng(1)
    samples = [random.lognormal(2.7, 0.8, count) for count in (5, 0, 1, 2, 40, 0)]
    seen = observe([frame([loop(d) for d in sample]) for sample in samples])
    names = ["diameter_q1", "diameter_median", "diameter_q3", "diameter_max", "diameter_mean", "diameter_std"]
    for n, sample in enumerate(samples):
        truth = [*np.quantile(sample, [0.25, 0.5, 0.75, 1]), sample.mean(), sample.std()] if len(sample) else np.nan
        np.testing.assert_allclose([seen[name][n] for name in names], truth)
        counts = [values[n] for name, values in seen.items() if name.startswith("diameter_count")]
        assert counts == list(np.histogram(sample, [0, 5, 10, 15, 20, 30, 40, 60, 100, np.inf])[0])


def test_shares_of_all_loops_and_within_a_family(observe):
    loops = [
        loop(habit_family="{110}", edge_fraction=0.6),
        loop(mobility="pinned"),
        loop(mobility="pinned", kind="vacancy", edge_fraction=0.8),
        loop(family="<100>", habit_family="{100}"),
    ]
    seen = observe([frame(loops), frame(loops[:1]), frame()])
    expected = {
        "burgers_fraction[1/2<111>]": [0.75, 1, np.nan],
        "burgers_fraction[<100>]": [0.25, 0, np.nan],
        "habit_fraction[{110}]": [0.25, 1, np.nan],
        "habit_fraction[<100>, {100}]": [1, np.nan, np.nan],
        "kind_fraction[vacancy]": [0.25, 0, np.nan],
        "mobility_fraction[pinned]": [0.5, 0, np.nan],
        "mobility_fraction[1/2<111>, pinned]": [2 / 3, 0, np.nan],
        "mobility_fraction[obstructed]": [0, 0, np.nan],
        "edge_fraction[1/2<111>]": [0.8, 0.6, np.nan],
        "loops": [4, 1, 0],
    }
    for name, values in expected.items():
        assert seen[name] == approx(values, nan_ok=True), name


def test_the_partial_resolved_view_replaces_dissociated_loops_only(observe):
    loops = [loop(family="1/2<110>", dissociation=way) for way in ("two_band", "stair_rod", "none")]
    loops += [loop(family="1/3<111>"), loop(family="1/2<110>", kind="vacancy")]
    partials = PARTIALS.build(
        7,
        loop=[0, 0, 1, 1, 1, 1, 1],
        kind=["shockley"] * 6 + ["stair_rod"],
        burgers_family=["1/6<112>"] * 6 + ["1/6<110>"],
    )
    seen = observe([frame(loops, "fcc", partials=partials)])
    assert (seen["loops"], seen["resolved_loops"]) == (5, 10)
    assert (seen["areal_density"], seen["resolved_areal_density"]) == (approx([5e16]), approx([1e17]))
    assert seen["burgers_fraction[1/2<110>]"] == approx([0.8])
    shares = [seen[f"resolved_fraction[{name}]"][0] for name in ("1/6<112>", "1/6<110>", "1/2<110>", "1/3<111>")]
    assert shares == approx([0.6, 0.1, 0.2, 0.1])
    assert seen["dissociation_fraction[none]"] == approx([1 / 3])
    assert seen["partial_fraction[stair_rod]"] == approx([1 / 7])


def test_dumbbell_orientations(observe):
    dumbbells = DUMBBELLS.build(2, family=["<110>", "<100>"], isolated=[2, 1], clustered=[7, 0])
    seen = observe([frame(dumbbells=dumbbells), frame()])
    assert seen["dumbbell_fraction[<110>]"] == approx([0.9, np.nan], nan_ok=True)
    assert seen["dumbbell_fraction[<110>, clustered]"] == approx([0.7, np.nan], nan_ok=True)


def test_hot_frames_are_left_out_unless_asked_for_and_failed_ones_always(observe):
    frames = [frame([loop()]), frame([loop(family="<100>")] * 9, status="hot"), Frame(status="failed"), frame()]
    cold, every = observe(frames), observe(frames, include_hot=True)
    assert (list(cold["frame"]), list(cold["loops"])) == ([0, 3], [1, 0])
    assert (list(every["frame"]), list(every["loops"])) == ([0, 1, 3], [1, 9, 0])
    assert "loops[<100>]" not in cold


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("frames", [[], [Frame(status="failed")]])
def test_a_run_without_usable_frames_gives_empty_arrays(observe, frames):
    assert {values.shape for values in observe(frames, element="W").values()} == {(0,)}


@pytest.mark.parametrize("structure", ["bcc", "fcc", "hcp"])
def test_frames_do_not_affect_each_other_and_shares_add_up(observe, structure):
    frames = list(growing(12, structure))
    together = observe(frames)
    for name, values in observe(frames[7:8]).items():
        is_relative = name in ("frame", "swelling", "lattice_strain", "planes_gained")
        assert is_relative or together[name][7] == approx(values[0], nan_ok=True), name
    for share in ("burgers", "habit", "kind", "mobility", "resolved", "dumbbell"):
        parts = [
            values for name, values in together.items() if name.startswith(f"{share}_fraction[") and "," not in name
        ]
        assert sum(parts) == approx(np.ones(12)), share


@pytest.mark.parametrize("structure", ["bcc", "fcc"])
def test_reading_a_long_run_in_pieces_changes_nothing(observe, monkeypatch, structure):
    frames = [frame([], structure), *growing(8, structure, seed=3), frame([], structure, status="hot")]
    assert_same_when_read_in_pieces(frames, observe, monkeypatch)
