"""Loops built by geometry, whose properties follow from how they were built."""

import numpy as np
import pytest

import lmp_savib
from lmp_savib.analysis.loops.families import Families
from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.errors import OptionError
from tests.support import crystals, md_frames

A = crystals.PARAMETERS["bcc"]
B111 = np.array([0.5, 0.5, 0.5]) * A
STRING = A * (2 / 3) ** 0.5  # between neighbouring <111> strings


def hexagon(rings):
    sides = np.array([[1, -1, 0], [0, 1, -1], [-1, 0, 1]]) / 2**0.5
    return lambda points: np.abs(points @ sides.T).max(axis=1) < (rings + 0.1) * STRING * 3**0.5 / 2


def analyze(positions, cell, **options):
    return lmp_savib.analyze(crystals.shaken(positions, 0.04), cell, **options)


def angle(u, v):
    return np.degrees(np.arccos(min(1, abs(crystals.unit(u) @ crystals.unit(v)))))


@pytest.fixture
def tungsten():
    return crystals.perfect("bcc", 22)


@pytest.mark.parametrize(("rings", "size"), [(1, 7), (2, 19), (3, 37), (4, 61)])
@pytest.mark.parametrize("centre", [None, (0, 0, 0)], ids=["inside", "on a corner"])
def test_hexagonal_loops(tungsten, rings, size, centre):
    positions, cell = tungsten
    frame = analyze(crystals.with_loop(positions, cell, B111, hexagon(rings), centre=centre)[0], cell)
    (loop,) = frame.loops
    assert (loop["kind"], loop["size"], loop["burgers_family"]) == ("interstitial", size, "1/2<111>")
    assert (loop["boundary"], loop["bulk"]) == (6 * rings, size - 6 * rings)
    assert (loop["habit_family"], loop["habit_confidence"], loop["mobility"]) == ("{111}", "high", "glissile")
    assert loop["burgers"] == pytest.approx(B111)
    assert loop["perimeter"] == pytest.approx(6 * rings * STRING, rel=0.01)
    assert loop["area"] == pytest.approx(3**1.5 / 2 * (rings * STRING) ** 2, rel=0.01)
    assert loop["edge_fraction"] > 0.99
    assert np.linalg.norm(crystals.shortest(loop["centre"] - (centre or cell.sum(axis=0) / 2), cell)) < 0.3
    assert (frame.boundary_interstitials, frame.bulk_interstitials) == (6 * rings, size - 6 * rings)
    assert frame.clusters[["size", "morphology"]].tolist() == [(size, "loop")]


def test_the_two_diameters_of_nineteen_interstitials(tungsten):
    (loop,) = analyze(crystals.with_loop(*tungsten, B111, hexagon(2))[0], tungsten[1]).loops
    assert (loop["diameter"], loop["content_diameter"]) == pytest.approx((9.4, 11.8), abs=0.06)


def test_a_square_100_loop_has_its_outer_lines_as_boundary(tungsten):
    def square(points):
        return np.abs(points).sum(axis=1) < 3.1 * A  # 7 × 7 strings, along <110>

    (loop,) = analyze(crystals.with_loop(*tungsten, (0, 0, A), square)[0], tungsten[1]).loops
    assert (loop["burgers_family"], loop["size"], loop["boundary"], loop["habit_family"]) == ("<100>", 49, 24, "{100}")


@pytest.mark.parametrize(
    ("structure", "burgers", "normal", "family", "habit"),
    [
        ("bcc", (0.5, 0.5, 0.5), (1, 1, 0), "1/2<111>", "{110}"),
        ("bcc", (0.5, -0.5, 0.5), (1, -1, 2), "1/2<111>", "{112}"),
        ("bcc", (1, 0, 0), (1, 0, 0), "<100>", "{100}"),
        ("fcc", (0.5, 0, -0.5), (1, 0, -1), "1/2<110>", "{110}"),
        ("fcc", (0, 0.5, 0.5), (1, 1, 1), "1/2<110>", "{111}"),
        ("hcp", (1, 0, 0), (1, 0, 0), "1/3<11-20>", "{11-20}"),
        ("hcp", (1, 0, 0), (3**0.5, 1, 0), "1/3<11-20>", "{10-10}"),
    ],
)
@pytest.mark.parametrize("vacancy", [False, True])
def test_every_perfect_family_and_both_signs(structure, burgers, normal, family, habit, vacancy):
    positions, cell = crystals.perfect(structure, (22, 13, 14) if structure == "hcp" else 19)
    burgers = np.multiply(burgers, crystals.PARAMETERS[structure])
    moved, size = crystals.with_loop(positions, cell, burgers, 13.0, normal=normal, vacancy=vacancy, decay=1.5)
    (loop,) = analyze(moved, cell).loops
    assert (loop["kind"] == "vacancy", loop["size"]) == (vacancy, size)
    assert (loop["burgers_family"], loop["habit_family"]) == (family, habit)
    assert loop["burgers"] == pytest.approx(burgers)
    assert angle(loop["habit_normal"], normal) < 4
    assert loop["content_diameter"] == pytest.approx(26, rel=0.05)
    # Around a circle, the mean of cos² between the tangent and b is half of sin² between b and the normal.
    assert loop["edge_fraction"] == pytest.approx(1 - np.sin(np.radians(angle(burgers, normal))) ** 2 / 2, abs=0.04)


def test_dumbbells_along_c_plus_a_make_that_loop():
    positions, cell = crystals.perfect("hcp", (18, 11, 12))
    burgers = np.array([1, 0, 1.6]) * crystals.PARAMETERS["hcp"]
    relative = positions - cell.sum(axis=0) / 2
    heights = relative @ burgers / (burgers @ burgers)
    rows = np.flatnonzero((abs(heights - 0.01) < 0.5) & crystals.disc(12)(relative - heights[:, None] * burgers))
    (loop,) = analyze(crystals.with_dumbbells(positions, rows, burgers), cell).loops
    assert (loop["size"], loop["burgers_family"], loop["habit_family"]) == (len(rows), "1/3<11-23>", "{11-22}")
    assert 0.15 < loop["boundary"] / loop["size"] < 0.45  # a rim one string wide is 2 × 2 Å / 12 Å of a disc


@pytest.mark.parametrize(
    ("structure", "normal", "layer", "slip", "family"),
    [
        ("fcc", (1, -1, 1), 3**-0.5, (0, 0, 0), "1/3<111>"),
        ("hcp", (0, 0, 1), 0.8, (0, 0, 0), "1/2<0001>"),
        ("hcp", (0, 0, 1), 0.8, (0, 3**-0.5, 0), "1/6<20-23>"),
    ],
)
def test_faulted_vacancy_loops(structure, normal, layer, slip, family):
    a = crystals.PARAMETERS[structure]
    positions, cell = crystals.perfect(structure, (22, 13, 14) if structure == "hcp" else 20)
    moved, size = crystals.with_faulted_loop(positions, cell, normal, layer * a, 14.0, slip=np.multiply(slip, a))
    (loop,) = analyze(moved, cell).loops
    assert loop[["kind", "size", "burgers_family", "mobility"]].tolist() == ("vacancy", size, family, "pinned")
    assert angle(loop["burgers"], slip - layer * crystals.unit(normal)) < 0.1
    assert angle(loop["habit_normal"], normal) < 2


def test_a_concave_loop_is_followed_into_its_bay(tungsten):
    def ell(points):
        u, v = (points @ np.array([[1, 1, 0], [1, -1, 0]]).T / A).T  # in strings
        return (np.maximum(abs(u), abs(v)) < 6.5) & ((u < 0.5) | (v < 0.5))

    frame = analyze(crystals.with_loop(*tungsten, (0, 0, A), ell)[0], tungsten[1])
    side = A / 2**0.5
    assert frame.loops["area"][0] == pytest.approx((144 - 36 + 0.5) * side**2, rel=0.005)
    assert frame.loops["perimeter"][0] == pytest.approx((46 + 2**0.5) * side, rel=0.005)
    steps = np.diff(frame.contours["start"], axis=0, append=frame.contours["start"][:1])
    assert np.linalg.norm(steps, axis=1).sum() == pytest.approx(frame.loops["perimeter"][0], rel=1e-4)


def test_segments_are_labelled_by_their_angle_to_the_burgers_vector(tungsten):
    frame = analyze(crystals.with_loop(*tungsten, B111, 14.0, normal=(1, 0, 0))[0], tungsten[1])
    starts = frame.contours["start"]
    steps = np.diff(starts, axis=0, append=starts[:1])
    screw = np.array([np.cos(np.radians(angle(step, B111))) ** 2 for step in steps])
    assert frame.contours["edge_fraction"] == pytest.approx(1 - screw, abs=1e-4)
    assert frame.contours["character"].tolist() == ["edge" if share < 0.2 else "mixed" for share in screw]
    assert {"edge", "mixed"} == set(frame.contours["character"])


def test_two_extra_atoms_on_each_string_double_the_burgers_vector(tungsten):
    positions, cell = tungsten
    middle = cell.sum(axis=0) / 2
    dumbbells = []
    for centre in (middle, middle + 2 * B111):
        relative = positions - centre
        heights = relative @ B111 / (B111 @ B111)
        dumbbells += np.flatnonzero((abs(heights) < 0.5) & hexagon(2)(relative)).tolist()
    (loop,) = analyze(crystals.with_dumbbells(positions, dumbbells, B111), cell).loops
    assert (loop["size"], loop["lines"], loop["boundary"], loop["burgers_family"]) == (38, 19, 24, "<111>")
    assert loop["burgers_magnitude"] == pytest.approx(A * 3**0.5)


def test_stacked_loops_stay_apart(tungsten):
    positions, cell = tungsten
    for height in (20, 40):
        positions, _ = crystals.with_loop(positions, cell, (0, 0, A), 7.0, centre=(35, 35, height), decay=0.7)
    assert analyze(positions, cell).loops["size"].tolist() == [29, 29]


def test_two_small_plates_that_touch_at_one_string_are_no_loop(tungsten):
    positions, cell = tungsten
    u, v = A / 3 * np.array([[2, -1, -1], [-1, 2, -1]])  # to neighbouring strings, 120° apart
    plate = np.array([0 * u, u, u + v, 2 * u, 2 * u + v])
    points = cell.sum(axis=0) / 2 + np.vstack([plate, -u - plate])
    rows = [crystals.nearest(positions, cell, point) for point in points]
    frame = analyze(crystals.with_dumbbells(positions, rows, B111), cell)
    assert (frame.clusters[["size", "morphology"]].tolist(), len(frame.loops)) == ([(10, "bundle")], 0)


def test_a_sheared_crystal_has_no_defects():
    positions, cell = crystals.perfect("fcc", (8, 8, 30))
    positions[:, 0] += 1.1 * np.sin(2 * np.pi * positions[:, 2] / cell[2, 2])
    frame = analyze(positions, cell)
    assert (frame.vacancies, frame.interstitials, frame.open_vacancies, len(frame.dislocations)) == (0, 0, 0, 0)


def test_turned_rim_dumbbells_belong_to_their_loop(tungsten):
    positions, cell = tungsten
    relative = positions - cell.sum(axis=0) / 2
    rows = np.flatnonzero((abs(relative[:, 2] - 0.5) < 1.5) & (np.linalg.norm(relative[:, :2], axis=1) < 8))
    axes = np.tile([0.0, 0, 1], (len(rows), 1))
    axes[[relative[rows, 0].argmax(), relative[rows, 0].argmin()]] = [(1, 1, 1), (1, 1, 0)]
    frame = analyze(crystals.with_dumbbells(positions, rows, axes), cell)
    assert frame.loops[["size", "burgers_family"]].tolist() == [(len(rows), "<100>")]
    assert frame.dumbbells.tolist() == [("<111>", 0, 1), ("<100>", 0, len(rows) - 2), ("<110>", 0, 1)]


def test_a_vacancy_beside_a_loop_is_not_cancelled(tungsten):
    positions, cell = tungsten
    moved, _ = crystals.with_loop(positions, cell, B111, hexagon(2))
    middle = cell.sum(axis=0) / 2
    gone = [crystals.nearest(positions, cell, middle + step) for step in (A * np.array([2, -2, 0]) * 1.25, -3 * B111)]
    frame = analyze(np.delete(moved, gone, axis=0), cell)
    assert sorted(frame.clusters[["size", "morphology"]].tolist()) == [(-1, "point"), (-1, "point"), (19, "loop")]


def test_small_things_have_their_own_names(tungsten):
    positions, cell = tungsten
    positions, _ = crystals.with_loop(
        positions, cell, B111, lambda p: hexagon(1)(p) & (p[:, 0] > -0.5), centre=(9, 9, 50)
    )
    positions = crystals.with_dumbbells(positions, [crystals.nearest(positions, cell, (50, 50, 9))], (1, 1, 0))
    positions = crystals.with_c15(positions, cell, A, (50, 12, 12))
    frame = analyze(crystals.without(positions, cell, np.array([5, 15, 5]) * A, 1.01 * A), cell)
    found = sorted(frame.clusters[["size", "morphology"]].tolist())
    assert found == [(-15, "void"), (1, "point"), (2, "ring"), (4, "bundle")]
    assert np.nanmax(frame.clusters["diameter"]) == pytest.approx((6 / np.pi * 15 * A**3 / 2) ** (1 / 3))
    assert (frame.boundary_interstitials, frame.boundary_vacancies, len(frame.loops)) == (7, 15, 0)
    assert frame.dumbbells[2].tolist() == ("<110>", 1, 6)


def test_an_open_disc_of_vacancies_is_a_void(tungsten):
    positions, cell = tungsten
    relative = positions - cell.sum(axis=0) / 2
    frame = analyze(positions[(abs(relative[:, 2] - 0.5) > 1.5) | (np.linalg.norm(relative, axis=1) > 9)], cell)
    assert (frame.clusters["morphology"].tolist(), len(frame.loops)) == (["void"], 0)


def test_a_ring_obstructs_a_loop(tungsten):
    positions, cell = tungsten
    positions, size = crystals.with_loop(positions, cell, B111, hexagon(2), decay=0.3)
    frame = analyze(crystals.with_c15(positions, cell, A, cell.sum(axis=0) / 2 + A * np.array([2, -3, 0])), cell)
    assert frame.clusters[["size", "morphology"]].tolist() == [(size + 2, "loop_ring")]
    assert frame.loops[["size", "mobility"]].tolist() == [(size, "obstructed")]
    assert 0 < frame.loops["interface_lines"][0] < 6


def test_loops_that_meet_pin_each_other(tungsten):
    positions, cell = tungsten
    other = cell.sum(axis=0) / 2 + A * np.array([3, 0, -3])
    positions, _ = crystals.with_loop(positions, cell, B111, hexagon(2), decay=0.3)
    positions, _ = crystals.with_loop(positions, cell, B111 * [1, -1, 1], 5.3, centre=other, decay=0.3)
    frame = analyze(positions, cell)
    assert frame.clusters[["size", "morphology"]].tolist() == [(38, "multi_loop")]
    assert frame.loops[["size", "mobility"]].tolist() == [(19, "pinned")] * 2


def test_a_band_across_the_box_is_a_network(tungsten):
    positions, size = crystals.with_loop(*tungsten, (0, 0, A), lambda points: abs(points[:, 0]) < 7)
    frame = analyze(positions, tungsten[1])
    assert (len(frame.clusters), len(frame.loops), frame.lattice_sites) == (0, 0, len(tungsten[0]) + size)
    assert frame.dislocations[["burgers_family", "spans"]].tolist() == [("<100>", True)] * 2
    assert frame.network_length == pytest.approx(2 * tungsten[1][1, 1], rel=0.02)


def test_composition_counts_the_dumbbells_atoms(tungsten):
    positions, size = crystals.with_loop(*tungsten, B111, hexagon(2))
    types = np.r_[np.ones(len(positions) - 5, int), np.full(5, 3)]
    assert analyze(positions, tungsten[1], types=types).composition.tolist() == [(0, 1, 2 * size - 5), (0, 3, 5)]


def test_families_can_be_added_and_removed(tungsten):
    positions, _ = crystals.with_loop(*tungsten, B111, 16.0, normal=(1, 2, 3))
    assert analyze(positions, tungsten[1]).loops["habit_family"] == "{112}"
    assert analyze(positions, tungsten[1], add_families=["{123}"]).loops["habit_family"] == "{123}"
    assert analyze(positions, tungsten[1], remove_families="{112}").loops["habit_family"] == "{110}"
    assert not len(analyze(positions, tungsten[1], remove_families="<111>").loops)
    single = crystals.with_dumbbells(tungsten[0], [0], (1, -2, 1))
    assert analyze(single, tungsten[1], add_families="<112>").dumbbells[-1].tolist() == ("<112>", 1, 0)
    for wrong in ({"add_families": "<11-20>"}, {"remove_families": "{123}"}, {"add_families": "111"}):
        with pytest.raises(OptionError, match="families"):
            analyze(single, tungsten[1], **wrong)


def test_an_added_direction_is_no_burgers_vector_unless_it_has_a_length():
    damaged = md_frames.frame("w_fpa_0p03")
    plain, added = analyze(*damaged), analyze(*damaged, add_families=["<112>", "<221>"])
    assert set(added.loops["burgers_family"]) == set(plain.loops["burgers_family"]) <= {"1/2<111>", "<100>"}
    lattice = lattice_of(plain)
    assert Families.of(lattice, ("1<110>",), ()).burgers.names.tolist() == ["1/2<111>", "<100>", "<110>"]
