"""The defects that are found inside grains are those that were built."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lmp_savib import analyze, find_primitives
from lmp_savib.analysis.occupancy.positions import site_positions
from lmp_savib.io.stored_frames.reanalysis import reanalyze
from lmp_savib.options import Options
from tests.analysis.grains.checks import assert_same_tables
from tests.support import crystals, polycrystals

BURGERS = {"bcc": (0.5, 0.5, 0.5), "fcc": (0.5, 0.5, 0), "hcp": (1, 0, 0)}
FAMILIES = {"bcc": "1/2<111>", "fcc": "1/2<110>", "hcp": "1/3<11-20>"}
CORNERS = [(0, 0, 0), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]  # so that every grain lies across a face


@cache
def damaged(structure):
    """Build four grains with vacancies, and with a loop in the middle of two of them.

    Return the undamaged polycrystal, the positions, the removed rows, and each loop's size and Burgers vector.
    """
    built = polycrystals.voronoi(structure, 104, 4, seed=5, seeds=104 * np.array(CORNERS))
    rows = built.deep_rows(60, 9)
    gaps = crystals.shortest(built.positions[rows, None] - built.seeds[:2], built.cell)
    rows = rows[np.linalg.norm(gaps, axis=2).min(axis=1) > 27]
    positions, loops = built.without(rows).positions, []
    for grain, radius in enumerate((8.0, 11.0)):
        burgers = built.turns[grain].apply(built.a * np.array(BURGERS[structure]))
        positions, size = crystals.with_loop(positions, built.cell, burgers, radius, centre=built.seeds[grain], decay=1)
        loops.append((size, burgers))
    return built, crystals.shaken(positions), rows, loops


@pytest.mark.parametrize("structure", BURGERS)
def test_loops_and_vacancies_name_their_grain_and_distance(structure):
    built, positions, rows, loops = damaged(structure)
    frame = analyze(positions, built.cell)
    ids = [min(frame.grains, key=lambda row: built.turn_to(g, row["lattice_vectors"]))["id"] for g in range(4)]
    assert frame.loops[["size", "grain"]].tolist() == [(loops[g][0], ids[g]) for g in (1, 0)]
    for loop, line, grain in zip(frame.loops, frame.dislocations, (1, 0), strict=True):
        assert loop["burgers_family"] == line["burgers_family"] == FAMILIES[structure]
        assert np.linalg.norm(np.cross(loop["burgers"], loops[grain][1])) < 0.1
        assert (line["loop"], line["grain"], frame.clusters["size"][loop["cluster"]]) == loop[
            ["id", "grain", "size"]
        ].item()
        assert np.linalg.norm(crystals.shortest(line["points"] - built.seeds[grain], built.cell), axis=1).max() < 14
        assert loop["grain_boundary_distance"] == pytest.approx(built.depths(loop["centre"][None])[0], abs=2)
    assert np.linalg.norm(frame.contours["start"] - frame.loops["centre"][frame.contours["loop"]], axis=1).max() < 14

    holes = frame.clusters[frame.clusters["size"] < 0]
    assert len(holes) == frame.open_vacancies == len(rows) > 10 and frame.lone_interstitials == 0
    nearest = [crystals.nearest(holes["centre"], built.cell, point) for point in built.positions[rows]]
    assert abs(crystals.shortest(holes["centre"][nearest] - built.positions[rows], built.cell)).max() < 0.1
    assert holes["grain"][nearest].tolist() == np.array(ids)[built.owners[rows]].tolist()
    errors = abs(holes["grain_boundary_distance"][nearest] - built.depths(built.positions[rows]))
    assert np.median(errors) < 1.3 and errors.max() < 4.5
    assert np.all((holes["centre"] >= 0) & (holes["centre"] <= 104))
    empty = site_positions(frame)[frame.sites["type"] == 0]
    assert (
        np.linalg.norm(crystals.shortest(empty[:, None] - holes["centre"], built.cell), axis=2).min(axis=1).max() < 0.01
    )

    profile = frame.grain_boundary_profile
    totals = [profile[name].sum() for name in ("open_vacancies", "interstitials", "loops")]
    assert totals == [len(rows), loops[0][0] + loops[1][0], 2]


@pytest.mark.parametrize("structure", BURGERS)
def test_a_stored_polycrystal_is_analysed_again_with_the_same_result(structure):
    built, positions, _, _ = damaged(structure)
    frame = analyze(positions, built.cell)
    again = reanalyze(frame, Options())
    assert (again.tgs_defects, again.atoms, again.lattice_sites) == (
        frame.tgs_defects,
        frame.atoms,
        frame.lattice_sites,
    )
    assert_same_tables(again, frame)
    assert reanalyze(frame, Options(min_loop_size=frame.loops["size"][0].item())).loops["size"].tolist() == [
        frame.loops["size"][0]
    ]


def test_translation_and_the_order_of_atoms_change_no_count():
    built, positions, _, _ = damaged("bcc")
    frame, random = analyze(positions, built.cell), np.random.default_rng(0)
    assert analyze(random.permutation(positions), built.cell).grains.tobytes() == frame.grains.tobytes()
    for shift in random.uniform(-300, 300, (3, 3)):
        moved = analyze(positions + shift, built.cell)
        assert sorted(moved.clusters["size"]) == sorted(frame.clusters["size"])
        assert moved.grains["atoms"] == pytest.approx(frame.grains["atoms"], rel=0.01)


def test_defects_are_seen_beyond_the_skin_and_the_profile_has_that_volume():
    positions, cell, _ = polycrystals.sigma5("bcc", (12, 6), 19)
    width, area = cell[0, 0] / 2, cell[1, 1] * cell[2, 2]
    depths = np.array([1, 3, 4, 7, 8, 12, 17, 28])
    rows = [
        np.lexsort([abs(positions[:, 2] - 7 * n), abs(positions[:, 0] - depth).round(1)])[0]
        for n, depth in enumerate(depths)
    ]
    frame = analyze(crystals.shaken(np.delete(positions, rows, axis=0)), cell)
    assert np.sort(frame.clusters["grain_boundary_distance"]) == pytest.approx(depths[3:], abs=1)
    assert frame.interior_atoms * 3.165**3 / 2 == pytest.approx(2 * (width - 4 * 2.741) * area, rel=0.01)
    profile = frame.grain_boundary_profile
    assert profile["open_vacancies"][:6].tolist() == [0, 2, 1, 1, 0, 1]
    assert profile["volume"][0] < 0.1 * profile["volume"][2] and profile["volume"][2:5] == pytest.approx(
        20 * area, rel=0.03
    )


def with_line():
    """Return the positions and cell of a bicrystal with two opposite dislocations across its first grain."""
    positions, cell, is_second = polycrystals.sigma5("bcc", (12, 7), 22)
    across = positions[:, 1] + 1j * (positions[:, 2] - cell[2, 2] / 2 - 0.7)
    turns = np.angle((across - 20.3) / (across - 50.3)) / (2 * np.pi) * ~is_second
    burgers = 3.165 * np.array([3, -1, 0]) / 10**0.5
    return crystals.shaken(positions + np.outer(turns, burgers)), cell


def test_a_line_ends_on_boundaries():
    positions, cell = with_line()
    frame = analyze(positions, cell)
    lines = frame.dislocations
    assert lines[["burgers_family", "start", "end"]].tolist() == [("<100>", "boundary", "boundary")] * 2
    assert lines["length"] == pytest.approx([cell[0, 0] / 2 - 4 * 2.741] * 2, rel=0.12)
    assert len(frame.grains) == 2 and frame.open_vacancies == 0 and lines["spans"].all()


@pytest.mark.parametrize("x", [0.25, 0.5])
def test_a_melt_is_hot_and_moves_no_boundary(x):
    positions, cell, _ = polycrystals.sigma5("bcc", (12, 6), 19)
    molten = np.linalg.norm(positions - [x, 0.5, 0.5] @ cell, axis=1) < 17
    positions[molten] = crystals.shaken(positions[molten], 0.8)
    frame = analyze(crystals.shaken(positions), cell)
    assert frame.hot and len(set(frame.melts["grain"])) == (2 if x == 0.5 else 1)
    assert frame.grains["atoms"] / frame.atoms == pytest.approx([0.5, 0.5], abs=0.015)


def test_a_bubble_in_a_grain():
    built, positions, rows, _ = damaged("bcc")
    hollow = crystals.without(positions, built.cell, built.seeds[3], 9.0)
    gas = built.seeds[3] + np.random.default_rng(0).uniform(-4, 4, (12, 3))
    types = np.repeat([1, 2], [len(hollow), len(gas)])
    frame = analyze(np.vstack([hollow, gas]), built.cell, types=types, lattice_types=[1])
    (bubble,) = frame.bubbles
    assert (bubble["atoms"], frame.other_atoms, frame.clusters["morphology"][bubble["cluster"]]) == (12, 12, "void")
    assert frame.open_vacancies == len(rows) + len(positions) - len(hollow)


def test_the_primitives_of_every_grain_name_their_loop():
    built, positions, _, _ = damaged("bcc")
    frame = analyze(positions, built.cell)
    lines = find_primitives(frame).lines
    for loop in frame.loops:
        own = lines[lines["loop"] == loop["id"]]
        assert own["size"].sum() == loop["size"] and set(own["cluster"]) == {loop["cluster"]}
        assert np.linalg.norm(crystals.shortest(own["centre"] - loop["centre"], built.cell), axis=1).max() < 13


def test_gas_without_a_name_is_found_in_any_grain():
    built = polycrystals.voronoi("bcc", 80, 4, seed=2)
    rows = built.deep_rows(60, 9)
    smallest = built.shares.argmin()
    rows = rows[built.owners[rows] == smallest]
    gas = built.positions[rows] + built.turns[int(smallest)].apply(built.a * np.array([0.5, 0.25, 0]))
    types = np.repeat([1, 2], [len(built.positions), len(gas)])
    frame = analyze(crystals.shaken(np.vstack([built.positions, gas])), built.cell, types=types)
    assert (frame.flags, frame.interstitials) == (("gas",), 0) and frame.other_atoms == len(gas) > 3


def test_a_net_of_lines_between_boundaries_bends_its_grain_and_gives_no_false_pairs():
    turns = Rotation.from_rotvec([(0, 0, 0), (4.5, 0, 0), (25, 30, 10)], degrees=True)
    seeds = [(25, 0, 0), (65, 0, 0), (45, 70, 70)]
    built = polycrystals.voronoi("bcc", (130, 140, 140), 3, seeds=seeds, turns=turns)
    frame = analyze(crystals.shaken(built.positions), built.cell)
    assert len(frame.grains) == 2 and frame.dislocations["spans"].sum() > 20
    assert frame.interstitials < 10
