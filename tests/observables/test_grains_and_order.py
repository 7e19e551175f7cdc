"""The observables of polycrystals and ordered alloys."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import lmp_savib
from lmp_savib.frame import Frame
from lmp_savib.frame.line_tables import LINES
from lmp_savib.frame.loop_tables import CLUSTERS
from lmp_savib.host.variables import results_of
from tests.support.grain_frames import IDS, b2, bicrystal, with_balance
from tests.support.round_loops import frame, loop, write_run
from tests.tracking.checks import assert_same_when_read_in_pieces

NAN = np.nan
ABSORBED = ("absorbed_net_interstitials", "absorbed_interstitials", "absorbed_vacancies")
LINE = {"dislocation_lines": LINES.build(1, length=400, burgers_family="<100>", loop=-1), "dislocation_length": 400.0}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def observe(tmp_path):
    def observe(frames, include_hot=False, doses=None, **options):
        frames = [replace(each, step=10 * n) for n, each in enumerate(frames)]
        with lmp_savib.open(write_run(tmp_path / "run.h5", frames, doses, overwrite=True, **options)) as run:
            return run.observables(include_hot)

    return observe


def assert_series(seen, expected):
    for name, values in expected.items():
        assert seen[name] == approx(values, nan_ok=True), name


def test_grain_sizes_and_boundary_area_beside_a_frame_without_grains(observe):
    large, small = (np.cbrt(6 / np.pi * volume) for volume in (6e5, 4e5))
    expected = {
        "grains": [2, 1],
        "grain_diameter_max": [large, NAN],
        "grain_diameter_min": [small, NAN],
        "grain_diameter_mean": [(large + small) / 2, NAN],
        "grain_diameter_weighted": [0.6 * large + 0.4 * small, NAN],
        "grain_boundary_area": [2e4, 0],
        "grain_boundary_density": [2 / 100e-10, 0],
        "interior_share": [0.8, 1],
    }
    assert_series(observe([bicrystal(), frame()]), expected)


def test_concentrations_and_densities_are_of_the_interiors(observe):
    damage = {"open_vacancies": 80, "tgs_defects": 40, "fault_area": 160.0, **LINE}
    one = bicrystal([loop(30, grain=IDS[0], perimeter=80)], **damage)
    one = replace(one, clusters=np.concatenate([one.clusters, CLUSTERS.build(4, size=-5, morphology="void")]))
    volume, area = 0.8e-24, 0.8e-16  # in m³ and m², with 40,000 atoms
    expected = {
        "open_vacancy_concentration": 2e-3,
        "tgs_concentration": 1e-3,
        "tgs_diffusivity": 6.8042e-5 / 1.51004,
        "number_density": 1 / volume,
        "void_density": 4 / volume,
        "areal_density": 1 / area,
        "tem_areal_density": 2 / 3 / area,
        "line_density": 80e-10 / volume,
        "dislocation_density": 400e-10 / volume,
        "fault_density": 160e-20 / volume,
    }
    assert_series(observe([one], element="W"), {name: [value] for name, value in expected.items()})


@pytest.mark.parametrize("box", [{}, {"cell": np.diag([170.0, 100, 100]), "periodic": np.array([False, True, True])}])
def test_two_metals_have_the_interior_of_their_volumes_also_beside_vacuum(observe, box):
    layers = bicrystal(structures=("fcc", "bcc"), densities=(0.08, 0.05), **LINE, **box)
    assert observe([layers])["dislocation_density"] == approx([400e-10 / 0.8e-24])
    assert results_of(layers)["dislocation_density"] == approx(400e-10 / 0.8e-24)


def test_a_loop_is_in_contrast_as_in_its_own_grain_whichever_is_largest(observe):
    loops = [loop(30, grain=IDS[0]), loop(30, grain=IDS[1]), loop(30, grain=IDS[1])]
    frames = [bicrystal(loops, height, ("fcc", "bcc")) for height in (60, 40)]
    assert [each.structure for each in frames] == ["fcc", "bcc"]
    assert observe(frames)["tem_areal_density"] == approx([(1 + 2 * 2 / 3) / 0.8e-16] * 2)


def test_the_profile_is_per_atom_of_each_layer(observe):
    counts = {"open_vacancies": [0, 10, 20, 0, 0, 15], "interstitials": [0, 0, 5, 0, 0, 0], "loops": [0, 0, 0, 0, 2, 0]}
    frames = [bicrystal(profile=counts | {"dislocation_length": [0, 40, 0, 0, 0, 0]}), frame()]
    expected = {  # 10,000 atoms a layer, and half of that where only the thicker grain reaches
        "profile_volume[5-10]": [2e5, 0],
        "profile_vacancy_concentration[0-5]": [NAN, NAN],
        "profile_vacancy_concentration[5-10]": [1e-3, NAN],
        "profile_vacancy_concentration[25-30]": [3e-3, NAN],
        "profile_interstitial_concentration[10-15]": [5e-4, NAN],
        "profile_loop_density[20-25]": [2 / 1e-25, NAN],
        "profile_dislocation_density[5-10]": [40e-10 / 2e-25, NAN],
    }
    assert_series(observe(frames), expected)


def test_absorption_sums_the_steps_between_settled_frames(observe):
    frames = [
        with_balance(3, 0),  # built with three vacancies
        with_balance(13, 4),  # 10 pairs, of which 6 interstitials are taken
        with_balance(900, 500, status="hot"),
        Frame(status="failed"),
        with_balance(10, 3),  # one pair recombines, and 2 vacancies are taken
        with_balance(10, 0),  # 3 more interstitials are taken
    ]
    expected = dict(zip(ABSORBED, ([0, 6, 6, 4, 7], [0, 6, 6, 6, 9], [0, 0, 0, 2, 2]), strict=True))
    assert_series(observe(frames, include_hot=True), expected)
    assert_series(observe(frames), {name: np.delete(values, 2) for name, values in expected.items()})


def test_atoms_that_are_added_or_lost_are_not_absorbed(observe):
    frames = [with_balance(0, 0), with_balance(0, 5, atoms=50_005), with_balance(2, 5, atoms=50_003)]
    frames.append(with_balance(2, 1, atoms=50_003))
    assert observe(frames)["absorbed_net_interstitials"] == approx([0, 0, 0, 4])


def test_each_trial_absorbs_from_its_own_start(observe, tmp_path):
    trials = [(0, 0), (0, 5), (1, 2), (1, 3)]
    frames = [(with_balance(count, 0, step=n), {"trial": trial}, {}) for n, (trial, count) in enumerate(trials)]
    with lmp_savib.open(write_run(tmp_path / "trials.h5", frames, trial=0)) as run:
        assert run.observables()["absorbed_net_interstitials"] == approx([0, 5, 0, 1])


def test_absorption_needs_a_starting_state_and_boundaries(observe):
    dosed = observe([with_balance(5, 2), with_balance(9, 2)], doses=[0.1, 0.2])
    single = observe([frame(boundary=0, bulk=0), frame(vacancies=9, interstitials=2)])
    assert np.isnan([seen[name] for seen in (dosed, single) for name in ABSORBED]).all()


def test_a_polycrystal_swells_as_a_whole_and_has_no_one_lattice(observe):
    swollen = with_balance(0, 0, cell=np.diag([100, 100, 102.0]), height=40.0)
    expected = {"swelling": [0, 0.02], "lattice_strain": [NAN, NAN], "planes_gained": [NAN, NAN]}
    assert_series(observe([with_balance(0, 0), swollen]), expected)


def test_order_and_antisites_are_unknown_where_there_is_no_order(observe):
    expected = {
        "antisites": [0, 50, NAN],
        "antisites[2]": [0, 25, NAN],
        "antisite_concentration": [0, 0.05, NAN],
        "long_range_order": [1, 0.9, NAN],
        "short_range_order[1, 2]": [-1, -0.81, NAN],
        "short_range_order[2, 2]": [1, 0.81, NAN],
    }
    assert_series(observe([b2(0), b2(25), frame()]), expected)


def test_antisites_are_a_share_of_the_ordered_grains_only(observe):
    half_ordered = bicrystal(antisites=30)
    half_ordered.grains["ordering"][1] = "B2"
    assert observe([half_ordered])["antisite_concentration"] == approx([30 / 15_000])


def test_reading_in_pieces_changes_nothing(observe, monkeypatch):
    frames = [with_balance(0, 0), b2(5), with_balance(4, 1, status="hot"), frame(), with_balance(7, 1)]
    assert_same_when_read_in_pieces(frames, observe, monkeypatch)
