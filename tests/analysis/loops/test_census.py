"""Counts, loops and lines tell one story."""

import numpy as np
import pytest

import lmp_savib
from lmp_savib import Options, analyze
from lmp_savib.analysis.loops.morphology import Evidence, cluster_rows
from lmp_savib.core.ideal import ideal_lattice
from lmp_savib.core.structures import BCC
from lmp_savib.io.stored_frames.reanalysis import reanalyze
from tests.analysis.loops.checks import assert_closed_lines_are_loops, assert_parts_add_up
from tests.support import bending, crystals, launch, md_frames
from tests.validation import cases

A = crystals.PARAMETERS["bcc"]


@pytest.mark.parametrize("name", md_frames.NAMES)
@pytest.mark.parametrize("degrees", [0, 6])
def test_the_parts_of_real_damage_add_up(name, degrees):
    frame = analyze(*bending.waved(*md_frames.frame(name), degrees))
    assert_parts_add_up(frame)
    assert frame.status == "ok"
    if frame.structure == "bcc":
        assert_closed_lines_are_loops(frame)


@pytest.mark.parametrize("structure", ["bcc", "fcc", "hcp"])
@pytest.mark.parametrize("seed", range(6))
def test_the_parts_of_any_tangle_add_up(structure, seed):
    rng, (positions, cell) = np.random.default_rng(seed), crystals.perfect(structure, 16)
    vector = {"bcc": (0.5, 0.5, 0.5), "fcc": (0.5, 0, 0.5), "hcp": (1, 0, 0)}[structure]
    for number in range(4):
        burgers, centre = crystals.PARAMETERS[structure] * rng.choice([-1, 1], 3) * vector, rng.random(3) @ cell
        positions, _ = crystals.with_loop(positions, cell, burgers, 9.0, centre=centre, vacancy=number == 0, decay=1)
    positions = crystals.shaken(positions[rng.random(len(positions)) > 0.003], 0.08, seed)
    assert_parts_add_up(analyze(*bending.waved(positions, cell, 2 * seed)))


def test_plates_at_two_heights_inside_one_line_are_one_loop():
    """Two half discs along [001], with a step between them that is too high for parallel edges."""
    positions, cell = crystals.perfect("bcc", (22, 22, 30))
    middle, size = cell.sum(axis=0) / 2, 0
    for low, high, height in ((-99, 1, -1), (1, 99, 1)):
        positions, strings = crystals.with_loop(
            positions, cell, (0, 0, A), lambda p, a=low, b=high: crystals.disc(14)(p) & (p[:, 0] > a) & (p[:, 0] < b),
            centre=middle + (0, 0, height * A),
        )  # fmt: skip
        size += strings
    frame = analyze(positions, cell, axial_reach=1)
    assert frame.dislocations["start"].tolist() == ["closed"]
    assert frame.loops[["size", "source"]].tolist() == [(size, "bundle")]


def test_a_small_relaxed_c_plus_a_loop_is_found_from_its_line():
    launch.PYPI.require()
    snapshots, size = cases.run_built(cases.Built("Zr", (18, 11, 12), 300, "1/3<11-23>", (1, 0, 1), 11.0), steps=100)
    frame = analyze(*snapshots[-1])
    assert frame.loops[["burgers_family", "source"]].tolist() == [("1/3<11-23>", "line")]
    assert frame.loops["size"][0] == pytest.approx(size, rel=0.1)
    lines = frame.dislocations
    assert lines["length"] @ abs(lines["burgers"][:, 2]) == pytest.approx(2 * np.pi * 11 * 5.17, rel=0.35)
    assert_parts_add_up(frame)


def test_a_network_of_format_2_is_analysed_again_without_its_false_pairs():
    """Two screws and three vacancies in tungsten."""
    with lmp_savib.open(launch.ROOT / "tests/io/run_file/version_2_network.h5") as run:
        again = reanalyze(run[0], Options())
        assert "network" in run[0].clusters["morphology"]
    for frame in (again, reanalyze(again, Options())):
        assert frame.clusters[["size", "morphology"]].tolist() == [(-1, "point")] * 3
        assert (frame.open_vacancies, frame.interstitials, len(frame.dislocations)) == (3, 0, 2)
        assert (frame.flags, frame.counting) == (("distorted",), 2)


@pytest.mark.parametrize(("is_hollow", "kind"), [(True, "void"), (False, "disordered")])
def test_vacancies_without_an_axis_are_a_void_only_if_they_have_room_for_atoms(is_hollow, kind):
    nine, none = np.array([9]), np.zeros(1, int)
    found = Evidence(-nine, nine, np.zeros((1, 3)), nine, none > 0, np.array([is_hollow]), np.zeros((1, 9)), none)
    assert cluster_rows(found, ideal_lattice(BCC))["morphology"].tolist() == [kind]


def test_a_loop_stays_one_cluster_where_only_a_hole_joins_its_parts():
    """A loop in two clusters would make up as many interstitials as it has vacancies."""
    with lmp_savib.open(md_frames.FOLDER / "w_vacancy_loops.h5") as run:
        frame = reanalyze(run[0], Options())
    assert frame.vacancies == np.count_nonzero(frame.sites["type"] == 0)
    assert np.all(-frame.clusters["size"][frame.loops["cluster"]] >= frame.loops["size"])


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({}, [-1, -1]),
        ({"vacancy_reach": 1.7}, [-2]),
        ({"cluster_reach": 2.5}, [-2]),
        ({"vacancy_reach": 2.1, "cluster_reach": 1}, [-2]),
    ],
)
def test_the_user_can_choose_the_reach_of_vacancies(options, sizes):
    positions, cell = crystals.perfect("bcc", 8)
    third_shell = [crystals.nearest(positions, cell, 3.165 * np.array(place)) for place in ((2, 2, 2), (3, 3, 2))]
    assert analyze(np.delete(positions, third_shell, axis=0), cell, **options).clusters["size"].tolist() == sizes
