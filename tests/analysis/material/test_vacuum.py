"""The material is told from the vacuum. Every expected value is geometry. Real MPI ranks run this file as a program."""

import sys

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from lmp_savib import analyze
from lmp_savib.analysis.material.find import find_material
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ranks import Ranks
from lmp_savib.io.readers.periodicity import periodic_axes
from lmp_savib.options import Options
from tests.analysis.loops.test_roots import assert_identical
from tests.support import crystals, launch, md, polycrystals, split_box

A = crystals.PARAMETERS["bcc"]
SLAB = (True, True, False)


def slab(cells=(20, 20, 12), structure="bcc"):
    """Return the positions and box vectors of a slab with 80 Å of vacuum along z."""
    positions, cell = crystals.perfect(structure, cells)
    return positions + (0.3, 0.3, 20.3), cell + np.diag([0, 0, 80])


def layer(positions, depth):
    """Return the rows of the atoms that lie ``depth`` planes under the top face of a BCC slab."""
    return np.flatnonzero(np.abs(positions[:, 2] - positions[:, 2].max() + depth * A / 2) < 0.1)


@pytest.mark.parametrize("seed", range(6))
def test_the_vacuum_is_what_a_flood_of_dense_voxels_finds(seed):
    rng, periodic = np.random.default_rng(seed), (seed % 2 == 0, seed % 3 == 0, False)
    positions, cell = crystals.perfect("bcc", 14)
    for centre in rng.random((12, 3)) @ cell:
        positions = crystals.without(positions, cell, centre, rng.uniform(4, 9))
    vacuum = find_material(Atoms(positions, Box(cell, periodic=periodic)), None, (1,), Ranks()).vacuum
    normals, periods = np.array(vacuum.grid.normals), np.array([*vacuum.grid.periods, 0], int)
    filled = np.floor((positions - vacuum.grid.origin) @ normals.T).astype(int)
    shape = np.where(periods > 0, periods, filled.max(axis=0) + 3)
    is_empty = np.ones(shape, bool)
    is_empty[tuple(((filled + (periods == 0)) % shape).T)] = False
    labels = ndimage.label(np.tile(is_empty, np.where(periods > 0, 5, 1)))[0]
    middle = tuple(slice(2 * period, 3 * period) if period else slice(None) for period in periods)
    is_outside = np.isin(labels, [labels[0, 0, 0], labels[0, 0, -1]])[middle]
    voxels = np.indices(shape).reshape(3, -1).T
    points = (voxels - (periods == 0) + 0.5) @ np.linalg.inv(normals).T + vacuum.grid.origin
    unbounded = vacuum._replace(extent=np.repeat([[-np.inf], [np.inf]], 3, axis=1))
    assert (unbounded.classify(points) > 0).tolist() == is_outside.ravel().tolist()


@pytest.mark.parametrize("periodic", [SLAB, (True, True, True)])
def test_atoms_in_flight_are_left_out(periodic):
    positions, cell = slab()
    flying = np.column_stack([np.random.default_rng(0).uniform(0, 60, (7, 2)), np.linspace(10, 45, 7)])
    frame = analyze(np.vstack([positions, flying + (0, 0, positions[:, 2].max())]), cell, periodic=periodic)
    assert (frame.atoms, frame.other_atoms, frame.lattice_sites) == (len(positions), 7, len(positions))


@pytest.mark.parametrize("distance", [30, 1000, 1e7])
def test_a_cluster_that_has_flown_off_leaves_the_box_to_the_particle(distance):
    positions, cell = crystals.perfect("bcc", 16)
    radii = np.linalg.norm(positions - 8 * A, axis=1)
    particle, cluster = positions[radii < 24], positions[radii < 4.6] + distance
    frame = analyze(np.vstack([particle, cluster]), cell + distance * np.eye(3), periodic=(False,) * 3)
    assert (frame.atoms, frame.other_atoms, frame.vacancies, frame.interstitials) == (len(particle), 27, 0, 0)
    assert frame.cell.max() < 140


def test_gas_in_a_bubble_stays_and_gas_above_the_surface_has_flown_off():
    positions, cell = slab()
    centre = positions[crystals.nearest(positions, cell, (30, 30, 39))]
    metal = crystals.without(positions, cell, centre, 9)
    types = np.append(np.ones(len(metal)), [2, 2])
    frame = analyze(np.vstack([metal, centre, (30, 30, 70)]), cell, types=types, periodic=SLAB, lattice_types=[1])
    assert (frame.other_atoms, len(frame.gas), frame.bubbles["atoms"].tolist()) == (2, 1, [1])
    assert frame.vacancies == len(positions) - len(metal)


def test_more_vacuum_about_a_polycrystal_changes_nothing():
    built = polycrystals.voronoi("bcc", 100.0, 4)
    holed = np.delete(built.positions, built.deep_rows(12, 10), axis=0) - 50
    particle = holed[np.linalg.norm(holed, axis=1) < 48]
    frames = [analyze(particle + side / 2, np.eye(3) * side) for side in (120, 800)]
    counts = [(each.vacancies, each.interstitials, each.dislocation_length, *each.grains["atoms"]) for each in frames]
    assert counts[0] == pytest.approx(counts[1], abs=1e-3) and len(frames[0].grains) > 1 and frames[0].vacancies > 0


def test_the_order_of_the_atoms_does_not_decide_where_a_periodic_box_is_cut():
    """The face of a ball tapers off, so a sample decides which slice is the first of the vacuum."""
    sites, cell = crystals.perfect("bcc", 36)
    ball = crystals.shaken(sites[np.linalg.norm(crystals.shortest(sites - (30, 9, 70), cell), axis=1) < 45])
    orders = (np.random.default_rng(seed).permutation(len(ball)) for seed in range(8))
    first, *others = (find_material(Atoms(ball[order], Box(cell)), None, (1,), Ranks()).vacuum for order in orders)
    for other in others:
        assert other.grid == first.grid
        assert np.array_equal(other.layers, first.layers)


def test_adatoms_raise_the_surface_by_their_volume():
    positions, cell = slab()
    sites = np.random.default_rng(0).permutation(positions[layer(positions, 1)] + (0, 0, A))
    for count in (0, 20, 100):
        frame = analyze(np.vstack([positions, sites[:count]]), cell, periodic=SLAB)
        expected = 20.3 - A / 4 + np.array([0, 12 * A + count * A / 2 / 400])
        assert frame.origin[2] + frame.surfaces == pytest.approx(expected, abs=1e-3)
        assert frame.depth_profile["sites"].sum() == pytest.approx(len(positions) + count)


@pytest.mark.parametrize("seed", range(4))
def test_a_vacancy_with_all_its_nearest_neighbours_is_one_however_the_voxels_lie(seed):
    rng, turn = np.random.default_rng(seed), Rotation.from_euler("z", 45 * (seed % 2), degrees=True)
    positions, cell = slab((20, 20, 8))
    for depth, expected in ((0, 0), (1, 20), (2, 20)):
        rows = layer(positions, depth).reshape(20, 20)[2:18:4, 2:18:3][:, :5].ravel()
        block = turn.apply(np.delete(positions, rows, axis=0)) + rng.uniform(0, 4, 3)
        assert analyze(block, 2 * cell, (-60, -10, 0), periodic=(False,) * 3).vacancies == expected


@pytest.mark.parametrize(("element", "sequence"), [("Cu", "ABCABCABCAB"), ("Mg", "ABABABABAB")])
def test_an_island_on_faulted_sites_is_no_defect(element, sequence):
    launch.PYPI.require()
    spacing, faulted = (2.556, "A") if element == "Cu" else (3.184, "C")
    positions, cell = crystals.stacked(sequence + faulted, spacing, (16, 9))
    is_top = positions[:, 2] > positions[:, 2].max() - 0.1
    is_island = np.linalg.norm(positions[:, :2] - cell.diagonal()[:2] / 2, axis=1) < 3.6 * spacing
    with md.Simulation(element, positions[~is_top | is_island] + (0, 0, 15), cell + np.diag([0, 0, 30])) as metal:
        metal.do("minimize 0 1e-3 100 200")
        frame = analyze(*metal.frame())
    assert (frame.interstitials, frame.vacancies, frame.dislocation_length) == (0, 0, 0)


def threaded_foil(first, last):
    """Return a tungsten foil that two <100> screws run through, at these shares of x. Each face has a step."""
    sites, cell = crystals.perfect("bcc", (30, 24, 12))
    return crystals.with_dipole(sites, cell, (0, 0, A), first, last) + (0, 0, 20), cell + np.diag([0, 0, 40])


@pytest.mark.parametrize("seed", range(6))
def test_the_steps_that_screws_leave_on_a_foil_hold_no_vacancy(seed):
    first = np.random.default_rng(seed).uniform(0.1, 0.3)
    positions, cell = threaded_foil(first, first + 0.4 + 0.02 * seed)
    under_step = crystals.nearest(positions, cell, ((first + 0.2) * cell[0, 0], cell[1, 1] / 2, 28))
    frame = analyze(crystals.shaken(np.delete(positions, under_step, axis=0), seed=seed), cell)
    assert frame.dislocation_lines[["start", "end"]].tolist() == [("surface", "surface")] * 2
    assert (frame.open_vacancies, frame.vacancies, frame.interstitials) == (1, 1, 0)


def test_a_cell_one_period_wide_keeps_all_its_atoms():
    a, axes = 3.615, np.array([[2, 1, 0], [0, 0, 5**0.5], [1, -2, 0]]) / 5**0.5
    sides, sites = a * np.array([5**0.5, 1, 10 * 5**0.5]), np.indices((100, 100, 4)).reshape(3, -1).T - [50, 50, 0]
    positions = sites[sites.sum(axis=1) % 2 == 0] * a / 2 @ axes.T + 0.01
    positions = positions[((positions > 0) & (positions < sides)).all(axis=1)]
    heights = positions[:, 2]
    middle = positions[np.abs(heights - heights[np.abs(heights - 42).argmin()]) < 0.1]
    frame = analyze(np.vstack([positions, middle + (0, a / 2, 0)]), np.diag(sides), periodic=SLAB)
    assert (frame.atoms, frame.other_atoms, frame.vacancies, frame.interstitials) == (202, 0, 0, 2)


@pytest.mark.parametrize("scale", [0.4, 1.9])
def test_the_voxels_follow_the_size_of_the_atoms(scale):
    positions, cell = slab((10, 10, 10))
    frame = analyze(scale * np.vstack([np.delete(positions, 1001, axis=0), (5, 5, 62)]), scale * cell, periodic=SLAB)
    assert (frame.vacancies, frame.other_atoms) == (1, 1)


def test_a_boundary_on_the_faces_of_a_box_without_flags_is_no_pair_of_surfaces():
    launch.PYPI.require()
    a, grains = 3.615, []
    sides, sites = (
        a * np.array([13**0.5, 6 * 13**0.5, 4]),
        crystals.perfect("fcc", (60, 60, 4), a)[0] - (30 * a, 30 * a, 0),
    )
    for sign in (1, -1):
        turned = sites @ np.array([[2, 3 * sign, 0], [-3 * sign, 2, 0], [0, 0, 13**0.5]]) / 13**0.5 + 0.01
        inside = (
            (turned[:, 0] > 0) & (turned[:, 0] < sides[0]) & (abs(turned[:, 1] - sign * sides[1] / 4) < sides[1] / 4)
        )
        grains.append(turned[inside])
    with md.Simulation("Cu", np.vstack(grains) + (0, sides[1] / 2, 0), np.diag(sides)) as copper:
        copper.do("delete_atoms overlap 1.6 all all\nfix relax all box/relax y 0\nminimize 0 1e-3 500 1000")
        positions, cell = copper.frame()
    assert periodic_axes(Atoms(positions, Box(cell))) == (True, True, True)
    # The same bicrystal, cut in its grains and shrink-wrapped, has surfaces.
    cut = positions[np.abs(positions[:, 1] / cell[1, 1] - 0.5) < 0.35]
    wrapped = Box(np.diag([cell[0, 0], np.ptp(cut[:, 1]) + 0.01, cell[2, 2]]), np.array([0, cut[:, 1].min(), 0]))
    assert periodic_axes(Atoms(cut, wrapped)) == (True, False, True)


def test_results_are_those_of_one_rank():
    launch.PYPI.require()
    command = [
        launch.PYPI.launcher,
        "-n",
        3,
        sys.executable,
        "-m",
        "mpi4py",
        "-m",
        "tests.analysis.material.test_vacuum",
    ]
    assert launch.execute(command, launch.ROOT).out.split() == ["same"] * 3


def compare(ranks):
    """Check in three kinds of box that a pitted slab gives the same frame on these ranks as on one. Collective."""
    positions, cell = slab((24, 24, 20))
    for centre, radius in (((38, 38, 83), 14), ((38, 38, 50), 6), ((0, 0, 20), 9)):
        positions = crystals.without(positions, cell, centre, radius)
    positions = positions[np.linalg.norm(positions[:, :2] - 20.9, axis=1) > 2.4]  # a channel through the slab
    positions = crystals.shaken(np.vstack([positions, (9, 9, 120)]))
    for box, shift in ((Box(cell, periodic=SLAB), 0), (Box(cell), -50), (Box(cell, periodic=(False,) * 3), 0)):
        moved = box.wrap(positions + (0, 0, shift))
        with ranks.together():
            frame = Analysis(ranks).frame(split_box.own_atoms(moved, box, ranks, uneven=True), Options())
        if ranks.is_root:
            assert frame.other_atoms == 1 and len(frame.clusters) == 1
            assert_identical(frame, Analysis().frame(Atoms(moved, box), Options()), approximately=True)
            print("same", flush=True)


if __name__ == "__main__":
    from mpi4py import MPI

    compare(Ranks(MPI.COMM_WORLD))
