"""The grains and boundaries that are found are those that were built."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Voronoi
from scipy.spatial.transform import Rotation

from lmp_savib import analyze
from lmp_savib.errors import NoCrystalError
from tests.support import crystals, polycrystals

STRUCTURES = ("bcc", "fcc", "hcp")


def assert_undamaged(frame):
    """Assert that a frame has no flags, point defects, lines or faults."""
    assert (frame.status, frame.flags, frame.vacancies, frame.interstitials) == ("ok", (), 0, 0)
    assert len(frame.dislocations) == len(frame.faults) == 0


def built_rows(built, frame):
    """Return for each built grain the row of the grain that was found with its orientation."""
    angles = [[built.turn_to(g, row["lattice_vectors"]) for row in frame.grains] for g in range(len(built.seeds))]
    assert np.min(angles, axis=1).max() < 0.25
    return np.argmin(angles, axis=1)


def voronoi_area(built):
    """Return the area in Å² of the Voronoi faces between different grains."""
    count = len(built.seeds)
    cells = Voronoi((built.seeds + ((np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ built.cell)[:, None]).reshape(-1, 3))
    area = 0
    for (one, other), corners in zip(cells.ridge_points, cells.ridge_vertices, strict=True):
        if (share := (one // count == 13) / 2 + (other // count == 13) / 2) and (one - other) % count:
            face = cells.vertices[corners] - cells.vertices[corners].mean(axis=0)
            area += share * ConvexHull(face @ np.linalg.svd(face)[2][:2].T).volume
    return area


@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_grain_has_its_lattice_size_and_boundaries(structure):
    built = polycrystals.voronoi(structure, 100, 7, seed=1)
    frame = analyze(crystals.shaken(built.positions), built.cell)
    rows = built_rows(built, frame)
    assert sorted(rows) == list(range(7)) == frame.grains["id"].tolist()
    assert frame.grains["atoms"].sum() == frame.atoms == len(built.positions) > frame.interior_atoms
    assert frame.grains["atoms"][rows] / frame.atoms == pytest.approx(built.shares, abs=0.007)
    assert np.all(np.diff(frame.grains["atoms"]) <= 0) and frame.a == pytest.approx(built.a, rel=1e-3)
    for grain, row in enumerate(rows):
        offsets = crystals.shortest(built.positions[built.owners == grain] - built.seeds[grain], built.cell)
        centre = built.seeds[grain] + offsets.mean(axis=0)
        assert np.linalg.norm(crystals.shortest(frame.grains["centre"][row] - centre, built.cell)) < 3
    built_of = np.argsort(rows)
    for (one, other), misorientation in frame.grain_boundaries[["grains", "misorientation"]].tolist():
        turns = built.turns[int(built_of[one])], built.turns[int(built_of[other])]
        assert misorientation == pytest.approx(polycrystals.angle(structure, *turns), abs=0.3)
    assert frame.grain_boundaries["area"].sum() == pytest.approx(voronoi_area(built), rel=0.08)
    assert_undamaged(frame)


def test_a_single_crystal_is_one_grain():
    positions, cell = crystals.perfect("bcc", 8)
    frame = analyze(crystals.shaken(positions[1:]), cell)
    (grain,) = frame.grains
    assert (grain["id"], grain["structure"], grain["atoms"], frame.interior_atoms) == (0, "bcc", 1023, 1023)
    assert np.array_equal(grain["lattice_vectors"], frame.lattice_vectors)
    assert len(frame.grain_boundaries) == 0 and np.isnan(frame.clusters["grain_boundary_distance"]).tolist() == [True]


@pytest.mark.parametrize("structure", ["bcc", "fcc"])
@pytest.mark.parametrize("edges", [(0, 0.5), (0.83, 1.14)])
def test_a_bicrystal_is_periodic_along_its_boundaries(structure, edges):
    positions, cell, is_second = polycrystals.sigma5(structure, edges=edges)
    frame = analyze(crystals.shaken(positions), cell)
    assert frame.grains["periodic"].tolist() == [[False, True, True]] * 2
    assert sorted(frame.grains["atoms"] / frame.atoms) == pytest.approx(
        np.sort(np.bincount(is_second)) / frame.atoms, abs=0.01
    )
    (boundary,) = frame.grain_boundaries
    assert boundary["misorientation"] == pytest.approx(36.87, abs=0.05)
    assert boundary["area"] == pytest.approx(2 * cell[1, 1] * cell[2, 2], rel=0.02)
    assert_undamaged(frame)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_small_grain_in_a_large_one(structure):
    cells = {"bcc": 30, "fcc": 26, "hcp": (30, 17, 18)}[structure]
    positions, cell = polycrystals.with_ball(structure, cells, 14.0, (12, 17, 20), centre=(0.02, 0.5, 0.97))
    frame = analyze(crystals.shaken(positions), cell)
    assert frame.grains["periodic"].tolist() == [[True] * 3, [False] * 3]
    assert frame.grains["diameter"][1] == pytest.approx(26.5, abs=2)  # its rim has lost the atoms that overlapped
    assert np.linalg.norm(crystals.shortest(frame.grains["centre"][1] - (0.02, 0.5, 0.97) @ cell, cell)) < 1
    assert_undamaged(frame)


def test_a_thick_twin_is_a_grain_and_keeps_its_dumbbells():
    positions, cell = crystals.stacked("ABC" * 7 + "BAC" * 4, 2.55)
    rows = [crystals.nearest(positions, cell, (x, 5, layer * 2.082)) for x, layer in ((3, 25), (11, 27), (19, 29))]
    frame = analyze(crystals.shaken(crystals.with_dumbbells(positions, rows, (1, 0, 0), 2.1)), cell)
    assert frame.grain_boundaries["misorientation"] == pytest.approx([60], abs=0.1)
    assert (frame.lone_interstitials, frame.clusters["grain"].tolist()) == (3, [1, 1, 1])


def test_layers_of_one_orientation_are_grains_of_their_own():
    frame = analyze(*crystals.stacked(("ABC" * 5 + "BAC" * 4) * 2, 2.55))
    assert len(frame.grains) == len(frame.grain_boundaries) == 4


def layers(first, second):
    """Stack two crystals of about one width along z, and return the positions, the cell and the types."""
    (lower, below), (upper, above) = first, second
    upper = upper * np.append(below.diagonal()[:2] / above.diagonal()[:2], 1) + (0, 0, below[2, 2] + 0.5)
    cell = below + np.diag([0, 0, above[2, 2] + 1])
    return crystals.shaken(np.vstack([lower, upper])), cell, np.repeat([1, 2], [len(lower), len(upper)])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("fcc", (11, 11, 12), 3.6), ("bcc", (12, 12, 10), 3.3)),
        (("fcc", (17, 17, 11), 3.61), ("fcc", (15, 15, 8), 4.09)),  # copper on silver, cube on cube
        (("hcp", (13, 8, 10), 3.2), ("bcc", (13, 14, 10), 3.2)),
    ],
)
def test_layers_of_two_metals(first, second):
    positions, cell, types = layers(crystals.perfect(*first), crystals.perfect(*second))
    gone = [crystals.nearest(positions, cell, (9, 9, z)) for z in (20, cell[2, 2] - 16)]
    frame = analyze(np.delete(positions, gone, axis=0), cell, types=np.delete(types, gone))
    assert frame.grains["structure"].tolist() == [first[0], second[0]]
    assert frame.grains["atoms"] == pytest.approx(np.bincount(types)[1:], rel=0.04)
    assert (frame.vacancies, frame.interstitials, frame.other_atoms, frame.antisites) == (2, 0, 0, -1)
    assert np.isnan(frame.grain_boundaries["misorientation"]).tolist() == [first[0] != second[0]]


@pytest.mark.parametrize("periodic", [True, False])
def test_a_slab_has_no_boundary_and_no_vacancy_in_its_vacuum(periodic):
    built = polycrystals.voronoi("bcc", 90, 4, seed=2, seeds=[(9, 5, 32), (50, 17, 32), (22, 49, 32), (69, 60, 32)])
    kept = built.without(np.flatnonzero(built.positions[:, 2] > 64))
    rows = kept.deep_rows(30, 10)
    rows = rows[abs(kept.positions[rows, 2] - 32) < 24]
    positions, shift = crystals.shaken(kept.without(rows).positions), (0, 0, 55 * periodic)
    frame = analyze((positions + shift) % 90 if periodic else positions, built.cell, periodic=(True, True, periodic))
    assert (len(frame.grains), frame.periodic.tolist(), frame.vacancies) == (4, [True, True, False], len(rows))
    assert np.ptp(frame.surfaces) == pytest.approx(64, abs=1.5)
    assert frame.depth_profile["open_vacancies"].sum() == len(rows) > 5 and frame.interstitials == 0
    assert np.all((frame.facets["centre"][:, 2] - shift[2] + 3) % 90 < 70)


def test_a_tilted_box():
    built = polycrystals.voronoi("fcc", 90, 9, seed=3)
    turn, cell = Rotation.from_rotvec((0.3, 0.2, 0.5)), np.array([[1, 0, 0], [1, 1, 0], [0, 0, 1]]) @ built.cell
    frame = analyze(turn.apply(crystals.shaken(built.positions)), turn.apply(cell))
    assert frame.grains["atoms"] / frame.atoms == pytest.approx(np.sort(built.shares)[::-1], abs=0.01)
    assert_undamaged(frame)


def test_grains_too_fine_to_have_a_lattice_are_refused():
    built = polycrystals.voronoi("fcc", 50, 200, least_angle=0)
    with pytest.raises(NoCrystalError, match="The box holds no crystal"):
        analyze(built.positions, built.cell)


def test_a_hot_polycrystal_whose_grains_have_many_nuclei():
    built = polycrystals.voronoi("fcc", 90, 6, seed=1)
    frame = analyze(crystals.shaken(built.positions, 0.25), built.cell)
    assert sorted(built_rows(built, frame)) == list(range(6))
    assert frame.status == "ok" and frame.vacancies + frame.interstitials <= 2


def test_the_crystal_that_a_loop_squeezes_is_no_grain():
    positions, cell = polycrystals.with_ball("bcc", 30, 30.0, (12, 17, 20))
    positions, size = crystals.with_loop(positions, cell, np.full(3, 3.165 / 2), 10.0, centre=(47.5, 2, 2), decay=1)
    frame = analyze(crystals.shaken(positions), cell)
    assert (len(frame.grains), frame.loops["size"].tolist()) == (2, [size])


def test_a_matrix_about_a_large_grain_has_no_seam():
    positions, cell = polycrystals.with_ball("bcc", 24, 32.0, (12, 17, 20))
    gone = [crystals.nearest(positions, cell, point) for point in ((38, 2, 2), (2, 38, 2), (2, 2, 38))]
    frame = analyze(crystals.shaken(np.delete(positions, gone, axis=0)), cell)
    assert (frame.grains["periodic"][0].tolist(), frame.vacancies) == ([True] * 3, 3)
