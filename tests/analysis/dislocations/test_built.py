"""Tests lines and point defects in crystals that are built from geometry, so that the truth is known."""

import numpy as np
import pytest

from lmp_savib import analyze
from tests.analysis.dislocations.checks import content, threading, unbalanced_ends
from tests.support import crystals

A = crystals.PARAMETERS["bcc"]
B = A * 0.75**0.5
ALONG_SCREW = [(12, -12, 0), (6, 6, -12), (4, 4, 4)]


def screws(edges=ALONG_SCREW):
    """Return the positions and the cell of a shaken BCC crystal with two opposite screws along its third edge."""
    positions, cell = crystals.oriented("bcc", edges)
    return crystals.shaken(crystals.with_screws(positions, cell, B)), cell


@pytest.mark.parametrize("vacancy", [False, True])
@pytest.mark.parametrize(
    ("structure", "vector", "family"),
    [
        ("bcc", (0.5, -0.5, 0.5), "1/2<111>"),
        ("bcc", (0, 1, 0), "<100>"),
        ("fcc", (0.5, 0, 0.5), "1/2<110>"),
        ("hcp", (1, 0, 0), "1/3<11-20>"),
    ],
)
def test_a_loop_is_one_closed_edge_line_that_holds_its_atoms(structure, vector, family, vacancy):
    sites, cell = crystals.perfect(structure, {"bcc": 22, "fcc": 18, "hcp": (22, 12, 12)}[structure])
    burgers = crystals.PARAMETERS[structure] * np.array(vector)
    positions, strings = crystals.with_loop(sites, cell, burgers, 14.0, vacancy=vacancy, centre=np.zeros(3))
    frame = analyze(crystals.shaken(positions), cell)
    (line,) = frame.dislocations
    assert (line["burgers_family"], line["start"], line["spans"]) == (family, "closed", False)
    assert np.cross(line["burgers"], burgers) == pytest.approx([0, 0, 0], abs=1e-6)
    assert line["points"][0] == pytest.approx(line["points"][-1], abs=1e-4)
    assert line["length"] == pytest.approx(2 * np.pi * 14, rel=0.08)
    assert line["edge_fraction"] > 0.9
    atoms = content(line["burgers"], line["points"]) * len(sites) / np.linalg.det(cell)
    assert atoms == pytest.approx(-strings if vacancy else strings, rel=0.2)
    assert (line["loop"], frame.network_length) == (frame.loops["id"][0], 0)
    string_spacing = np.sqrt(np.pi * 14**2 / strings / 0.75**0.5)  # in a triangular net
    assert frame.tgs_defects == pytest.approx(2 * np.pi * 14 / string_spacing, rel=0.15)


@pytest.mark.parametrize("structure", ["bcc", "fcc", "hcp"])
def test_point_defects_and_voids_are_no_lines(structure):
    sites, cell = crystals.perfect(structure, 14)
    rng, spacing = np.random.default_rng(1), crystals.PARAMETERS[structure] * crystals.NEIGHBOUR[structure]
    kept = crystals.without(sites, cell, cell.sum(axis=0) / 2, 9.0)
    rows = [crystals.nearest(kept, cell, (np.array(place) + 0.3) / 3 @ cell) for place in np.ndindex(1, 3, 3)]
    positions = crystals.with_dumbbells(kept, rows[:5], rng.normal(size=(5, 3)), 0.8 * spacing)
    frame = analyze(crystals.shaken(np.delete(positions, rows[5:], axis=0)), cell)
    assert (len(frame.dislocations), frame.dislocation_length, frame.status) == (0, 0, "ok")
    assert (frame.open_vacancies, frame.lone_interstitials, frame.tgs_defects) == (len(sites) - len(kept) + 4, 5, 5)


@pytest.mark.parametrize("edges", [ALONG_SCREW, [(12, -12, 0), (6, 6, -12), (1, 1, 1)]], ids=["deep", "thin"])
def test_screws_run_through_the_box_and_make_no_point_defects(edges):
    frame = analyze(*screws(edges))
    lines = frame.dislocations
    assert lines[["burgers_family", "spans", "loop"]].tolist() == [("1/2<111>", True, -1)] * 2
    assert lines["length"] == pytest.approx(frame.cell[2, 2], rel=0.05)
    assert lines["edge_fraction"].max() < 0.1
    assert np.sort(threading(frame)[:, 2]) == pytest.approx([-B, B], abs=0.02)
    assert sorted(points[:, 0].mean() / frame.cell[0, 0] for points in lines["points"]) == pytest.approx(
        [0.25, 0.75], abs=0.03
    )
    assert (frame.vacancies, frame.interstitials, frame.open_vacancies, frame.status) == (0, 0, 0, "ok")
    assert frame.network_length == frame.dislocation_length


def test_a_tilted_box_gives_the_same_lines():
    positions, cell = screws()
    tilted = cell + np.outer([0, 1, 0], cell[0]) - np.outer([0, 0, 1], cell[1])
    frame = analyze(positions, np.vstack([tilted[:2], cell[2]]))
    assert frame.dislocations["length"] == pytest.approx([cell[2, 2]] * 2, rel=0.05)
    assert not len(unbalanced_ends(frame))


def test_lines_end_on_the_surfaces_of_a_slab():
    positions, cell = screws([*ALONG_SCREW[:2], (8, 8, 8)])
    depth = cell[2, 2]
    frame = analyze(positions % cell.diagonal(), cell + np.diag([0, 0, 30]))
    assert frame.dislocations[["start", "end", "spans"]].tolist() == [("surface", "surface", True)] * 2
    assert frame.dislocations["length"] == pytest.approx(depth, abs=5)
    assert (frame.open_vacancies, frame.status) == (0, "ok")


def test_a_line_ends_in_a_void_whose_vacancies_are_all_counted():
    positions, cell = screws([*ALONG_SCREW[:2], (10, 10, 10)])
    kept = crystals.without(positions, cell, [0.25, 0.5, 0.5] @ cell, 10.0)
    frame, holes = analyze(kept, cell), len(positions) - len(kept)
    assert frame.dislocations[["start", "end"]].tolist() == [("closed", "closed"), ("surface", "surface")]
    assert frame.dislocations["length"] == pytest.approx([cell[2, 2], cell[2, 2] - 20], abs=5)
    assert frame.open_vacancies == pytest.approx(holes, rel=0.03)
    assert frame.clusters["size"][frame.clusters["morphology"] == "void"] == pytest.approx([-holes], rel=0.03)


def test_a_void_that_touches_a_loop_is_a_void():
    sites, cell = crystals.perfect("bcc", 20)
    positions, strings = crystals.with_loop(sites, cell, (0, 0, A), 10.0, decay=1)
    kept = crystals.without(positions, cell, cell.sum(axis=0) / 2 + (16.5, 0, 0), 4.6)
    frame, holes = analyze(crystals.shaken(kept), cell), len(positions) - len(kept)
    assert frame.open_vacancies == holes
    void, loop = sorted(frame.clusters[["size", "morphology"]].tolist())
    assert (void, loop) == (pytest.approx((-holes, "void"), abs=1), pytest.approx((strings, "loop"), abs=1))


def test_a_melt_hides_only_itself():
    positions, cell = screws([(20, -20, 0), (8, 8, -16), (14, 14, 14)])
    positions, strings = crystals.with_loop(positions, cell, (0, 0, B), 8.0, centre=[0.75, 0.1, 0.5] @ cell, decay=1)
    molten = np.linalg.norm(positions - [0.25, 0.5, 0.5] @ cell, axis=1) < 13
    positions[molten] = crystals.shaken(positions[molten], 0.8)
    frame = analyze(positions, cell)
    assert frame.hot and frame.loops["size"].tolist() == [strings]
    assert frame.dislocations[["start", "loop"]].tolist()[0] == ("closed", -1)
    assert sorted(frame.dislocations["start"]) == ["closed", "closed", "melt"]
    assert np.linalg.norm(frame.melts["centre"] - [0.25, 0.5, 0.5] @ cell, axis=1).max() < 22


@pytest.mark.parametrize(("heights", "vacuum"), [((0.5,), 0), ((0.5,), 40), ((0.25, 0.7), 0)])
def test_a_line_still_spans_when_melts_cut_it_and_holds_no_false_cluster(heights, vacuum):
    sites, cell = crystals.perfect("bcc", (30, 24, 40))
    positions = crystals.shaken(crystals.with_dipole(sites, cell, (A, 0, 0)))
    for height in heights:
        positions = crystals.melted(positions, cell, (0.25, 0.5, height), seed=len(heights))
    frame = analyze(positions, cell + np.diag([0, 0, vacuum]))
    long_lines = frame.dislocation_lines[frame.dislocation_lines["length"] > 15]
    assert frame.hot and "melt" in {*long_lines["start"], *long_lines["end"]}
    assert long_lines["spans"].all()
    ways = crystals.shortest(frame.clusters["centre"][:, None] - frame.melts["centre"], frame.cell)
    assert np.all(np.linalg.norm(ways, axis=2).min(axis=1) < 10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cells", [(26, 26, 26), (26, 26, 9)])
def test_a_loop_that_a_melt_cuts_does_not_span_even_if_the_melt_does(cells, seed):
    sites, cell = crystals.perfect("bcc", cells)
    positions, _ = crystals.with_loop(sites, cell, (0, 0, A), 18.0, centre=np.zeros(3))
    angle = np.random.default_rng(seed).uniform(0, 2 * np.pi)
    on_rim = 18 * np.array([np.cos(angle), np.sin(angle), 0]) / cell.diagonal()
    lines = analyze(crystals.melted(crystals.shaken(positions), cell, on_rim, seed), cell).dislocation_lines
    assert "melt" in lines["start"]
    assert not lines["spans"].any()


def test_high_angle_walls_are_boundaries_and_no_lines():
    frame = analyze(*crystals.tilt_walls(5, 100, 2, 6))
    assert frame.grain_boundaries["misorientation"] == pytest.approx([2 * np.degrees(np.arctan(1 / 5))], abs=0.2)
    assert not len(frame.dislocations)


def test_dumbbells_that_cling_to_a_loop_still_count_for_tgs():
    sites, cell = crystals.perfect("bcc", 16)
    positions, _ = crystals.with_loop(sites, cell, (0, 0, A), 8.0, decay=1)
    alone = analyze(crystals.shaken(positions), cell)
    frame = analyze(crystals.shaken(crystals.with_c15(positions, cell, A, cell.sum(axis=0) / 2 + (4 * A, 0, 0))), cell)
    assert frame.clusters["morphology"].tolist() == ["loop_ring"]
    assert (alone.lone_interstitials, frame.lone_interstitials) == (0, 2)
