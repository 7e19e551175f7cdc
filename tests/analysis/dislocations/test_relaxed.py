"""Tests lines that real MD has relaxed, against the way they were built and against OVITO's DXA."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from lmp_savib import analyze
from tests.analysis.dislocations.checks import content, covered, threading, unbalanced_ends
from tests.support import crystals, launch, md, md_frames, peers
from tests.support.needs import need_ovito
from tests.validation import cases

A = crystals.PARAMETERS["bcc"]
B = A * 0.75**0.5


def relaxed(positions, cell, kelvin=300, steps=150):
    """Return the positions and the cell of tungsten after some ``steps`` of MD at a temperature."""
    launch.PYPI.require()
    with md.Simulation("W", positions, cell) as simulation:
        return simulation.warm(kelvin, steps).frame()


@pytest.mark.parametrize(
    "case",
    [
        cases.Built("W", 16, 900, "1/2<111>", (0.5, 0.5, -0.5), 11.0),
        cases.Built("W", 16, 300, "<100>", (0, 1, 0), 10.0),
        cases.Built("W", 20, 900, "1/2<111>", (0.5, -0.5, 0.5), 16.0, vacancy=True),
    ],
    ids=lambda case: case.name,
)
def test_a_loop_has_the_length_and_sense_that_dxa_gives(case):
    need_ovito()
    positions, cell = relaxed(*case.build()[:2], case.kelvin)
    (ours,), (theirs,) = analyze(positions, cell).dislocations, peers.dxa(positions, cell, "bcc")
    assert (ours["burgers_family"], ours["start"]) == (case.family, "closed")
    assert ours["length"] == pytest.approx(theirs.length, rel=0.07 if case.vacancy else 0.05)
    assert content(ours["burgers"], ours["points"]) == pytest.approx(content(theirs.burgers, theirs.points), rel=0.2)


def test_a_crystal_near_its_melting_point_has_no_line_and_is_not_hot():
    frame = analyze(*relaxed(*md.crystal("W", 12), 3400, 300))
    assert (len(frame.dislocations), frame.status) == (0, "ok")


def test_a_c15_cage_is_no_line():
    frame = analyze(*md_frames.frame("fe_c15"))
    assert (len(frame.dislocations), frame.lone_interstitials) == (0, 2)


def with_point_defects(positions, cell, lines, vacancies, interstitials):
    """Return the positions with vacancies and dumbbells added, clear of the ``lines`` and of each other."""
    sides, rows = cell.diagonal(), []
    gaps = KDTree(np.vstack(lines["points"]) % sides % sides, boxsize=sides).query(positions % sides % sides)[0]
    for row in np.random.default_rng(1).permutation(np.flatnonzero(gaps > 9)):
        if np.linalg.norm(crystals.shortest(positions[rows] - positions[row], cell), axis=1).min(initial=99) > 12:
            rows.append(row)
        if len(rows) == vacancies + interstitials:
            break
    return np.delete(crystals.with_dumbbells(positions, rows[:interstitials], (0, 0, 1)), rows[interstitials:], axis=0)


def test_edge_dipoles_have_one_tgs_count_however_the_planes_round_and_keep_their_point_defects():
    sites, box = crystals.oriented("bcc", [(12, 12, 12), (14, -14, 0), (2, 2, -4)])
    planes = set()
    for share in (0.3, 0.7):
        positions, cell = relaxed(crystals.with_edges(sites, box, B, share), box)
        frame = analyze(positions, cell)
        planes.add(frame.lattice_sites)
        assert np.sort(threading(frame)[:, 0]) == pytest.approx([-B, B], rel=0.03)
        assert frame.dislocations["edge_fraction"].min() > 0.9
        strings = 2 * cell[2, 2] / (A * (2 / 3) ** 0.5)  # that end on the two lines
        assert frame.tgs_defects == pytest.approx(strings, abs=1)
        damaged = analyze(with_point_defects(positions, cell, frame.dislocations, 8, 5), cell)
        assert (damaged.open_vacancies, damaged.lone_interstitials) == (8, 5)
    assert len(planes) == 2


def test_walls_of_ten_degrees_have_franks_spacing():
    positions, cell = relaxed(*crystals.tilt_walls(11, 110, 2, 5))
    frame = analyze(positions, cell)
    assert (frame.status, len(frame.loops), len(unbalanced_ends(frame))) == ("ok", 0, 0)
    assert "void" not in frame.clusters["morphology"]
    places = np.array([points[0, 0] for points in frame.dislocations["points"]])
    in_middle = abs(places / cell[0, 0] - 0.5) < 0.25
    expected = 2 * np.sin(np.arctan(1 / 11)) * cell[1, 1]
    for wall in (in_middle, ~in_middle):
        assert abs(threading(frame)[wall, 0].sum()) == pytest.approx(expected, rel=0.03)
    damaged = analyze(with_point_defects(positions, cell, frame.dislocations, 8, 5), cell)
    assert (damaged.open_vacancies, damaged.lone_interstitials) == (8, 5)


def test_a_cold_network_has_the_lines_of_dxa_and_the_holes_of_empty_spheres():
    need_ovito()
    positions, cell = md_frames.frame("w_network")
    frame = analyze(positions, cell)
    assert frame.status == "ok" and frame.dislocations["spans"].any()
    theirs = peers.dxa(positions, cell, "bcc")
    for line in (line for line in theirs if line.length > 25):
        alike = np.linalg.norm(np.cross(frame.dislocations["burgers"], line.burgers), axis=1) < 1
        assert covered(line.points, np.vstack(frame.dislocations["points"][alike]), cell, 6.0) > 0.8
    assert frame.open_vacancies == pytest.approx(peers.empty_spheres(positions, cell, 0.83 * B), rel=0.05)


def test_two_loops_that_meet_have_junctions_and_a_100_line():
    sites, cell = crystals.perfect("bcc", 22)
    middle = cell.sum(axis=0) / 2
    positions = sites
    for side in (1, -1):

        def half(points, side=side):
            return (np.linalg.norm(points, axis=1) < 18) & (side * (points[:, 0] - 0.1) > 0)

        burgers = A / 2 * np.array([side, 1, 1])
        moved = crystals.with_loop(sites, cell, burgers, half, normal=(0, 1, 1), centre=middle, decay=1)[0]
        positions = np.vstack([positions[: len(sites)] + moved[: len(sites)] - sites, positions[len(sites) :]])
        positions = np.vstack([positions, moved[len(sites) :]])
    frame = analyze(*relaxed(positions, cell, steps=50))
    longest = frame.dislocations[:3]
    assert longest["burgers_family"].tolist() == ["1/2<111>", "1/2<111>", "<100>"]
    assert set(longest[["start", "end"]].tolist()) == {("junction", "junction")}
    assert longest["length"] == pytest.approx([18 * np.pi, 18 * np.pi, 32], rel=0.25)
    assert not len(unbalanced_ends(frame))
