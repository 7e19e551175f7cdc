"""Bending, slip and warmth make no defect and lose none."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lmp_savib import analyze
from lmp_savib.analysis.occupancy.positions import site_positions
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.options import Options
from tests.analysis.loops.checks import assert_parts_add_up
from tests.support import bending, crystals, launch, md, thin_cells
from tests.validation import cases

STRUCTURES = ("bcc", "fcc", "hcp")
BURGERS = {"bcc": (0.5, 0.5, 0.5), "fcc": (0.5, 0, 0.5), "hcp": (1, 0, 0)}


@cache
def damaged(structure, seed=0):
    """Build a crystal with a loop, a void, six vacancies and four dumbbells, all apart.

    Return its positions and box vectors, and the sizes of the loop and the void.
    """
    sites, cell = crystals.perfect(structure, {"bcc": (36, 16, 16), "fcc": (30, 14, 14), "hcp": (36, 9, 10)}[structure])
    a, rng = crystals.PARAMETERS[structure], np.random.default_rng(seed)
    positions, size = crystals.with_loop(sites, cell, a * np.array(BURGERS[structure]), 8.5, decay=2)
    kept = crystals.without(positions, cell, [0.15, 0.5, 0.5] @ cell, 5.2)
    places = np.column_stack([np.linspace(0.7, 1.02, 10), np.arange(10) % 2 / 2, rng.random(10)])
    rows = rng.permutation([crystals.nearest(kept, cell, place) for place in places @ cell])
    split = crystals.with_dumbbells(kept, rows[:4], BURGERS[structure], 0.8 * a * crystals.NEIGHBOUR[structure])
    return crystals.shaken(np.delete(split, rows[4:], axis=0), 0.04, seed), cell, size, len(positions) - len(kept)


def counts(frame):
    """Return the four counts of point defects, and the status."""
    names = ("vacancies", "interstitials", "open_vacancies", "lone_interstitials", "status")
    return [getattr(frame, name) for name in names]


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(("seed", "degrees"), [(0, 0), (0, 4), (1, 6), (2, 8)])
def test_a_bend_changes_no_count_and_no_loop(structure, seed, degrees):
    positions, cell, size, void = damaged(structure, seed)
    frame = analyze(*bending.waved(positions, cell, degrees))
    assert counts(frame) == [void + 6, size + 4, void + 6, 4, "ok"]
    assert frame.loops[["size", "source"]].tolist() == [(size, "bundle")]
    assert abs(crystals.unit(frame.loops["burgers"][0]) @ crystals.unit(BURGERS[structure])) > 0.99
    assert sorted(frame.clusters["size"]) == [-void, *[-1] * 6, *[1] * 4, size]
    assert frame.dumbbells["isolated"].sum() == 4
    assert_parts_add_up(frame)


def test_the_sites_of_a_patch_lie_where_its_atoms_are():
    positions, cell = bending.waved(*damaged("bcc")[:2], 5)
    frame = analyze(positions, cell)
    atoms = (site_positions(frame) + frame.sites["offset"])[frame.sites["type"] > 0]
    gaps = [np.linalg.norm(crystals.shortest(positions - atom, cell), axis=1).min() for atom in atoms[::7]]
    assert len(gaps) > 10 and max(gaps) < 0.2


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    ("build", "sides", "degrees"),
    [(bending.bent_beam, (150, 30, 20), 9), (bending.twisted, (45, 45, 110), 9), (bending.wavy, (110, 30, 30), 12)],
)
def test_a_perfect_crystal_has_no_defect_however_it_is_bent(structure, build, sides, degrees):
    positions, cell, periodic = build(structure, np.array(sides), degrees)
    frame = analyze(crystals.shaken(positions), cell, periodic=periodic)
    assert (counts(frame), frame.dislocation_length, frame.lattice_sites) == ([0, 0, 0, 0, "ok"], 0, len(positions))


def test_a_loop_that_a_line_threads_is_described_from_its_own_line():
    sites, cell = crystals.oriented("bcc", [(20, -20, 0), (8, 8, -16), (10, 10, 10)])
    burgers = crystals.PARAMETERS["bcc"] * 0.75**0.5
    positions, size = crystals.with_loop(sites, cell, (0, 0, burgers), 16.0, centre=[0.25, 0.5, 0.5] @ cell, decay=1)
    frame = analyze(crystals.with_screws(positions, cell, burgers), cell)
    (loop,) = frame.loops
    assert (loop["source"], loop["burgers_family"], loop["kind"]) == ("line", "1/2<111>", "interstitial")
    assert loop["size"] == pytest.approx(size, rel=0.25)  # its line lies inside its rim
    assert loop["diameter"] == pytest.approx(32, abs=4)
    assert_parts_add_up(frame)


@pytest.mark.parametrize(
    "build",
    [lambda: thin_cells.screw_dipole(12), lambda: thin_cells.screw_dipole(15), lambda: thin_cells.split_line("edge"),
     lambda: thin_cells.split_line("screw")],
    ids=["72 atoms", "90 atoms", "edge", "screw"],
)  # fmt: skip
def test_a_cell_one_period_thick_has_the_lines_of_six_copies(build):
    thin = build()
    one, six = (analyze(x, cell, periodic=axes) for x, cell, axes in (thin, thin_cells.copies(*thin, 6)))
    family = "1/2<111>" if one.structure == "bcc" else "1/6<112>"
    assert one.dislocations["burgers_family"].tolist() == six.dislocations["burgers_family"].tolist() == [family] * 2
    assert one.dislocation_length == pytest.approx(2 * thin[1][2, 2], rel=0.05)
    assert one.fault_area == pytest.approx(six.fault_area / 6, rel=0.01)
    assert counts(one) == counts(six) == [0, 0, 0, 0, "ok"]


def test_single_vacancies_stay_open_in_warm_iron():
    launch.PYPI.require()
    sites, cell = crystals.perfect("bcc", 12, 2.88)
    kept = sites[(np.rint(2 * sites / 2.88) % 6).any(axis=1)]
    with md.Simulation("Fe", kept, cell) as iron:
        frames = [analyze(*frame) for frame in iron.warm(1200, 150).frames(4, 25)]
    assert [(frame.vacancies, frame.open_vacancies) for frame in frames] == [(64, 64)] * 4


@pytest.mark.parametrize(("iron", "vanadium"), [(20, 20), (30, 10)])
def test_coherent_layers_of_unequal_spacing_have_no_defect(iron, vanadium):
    positions, cell = crystals.perfect("bcc", (6, 6, iron + vanadium), 2.93)
    layers = positions[:, 2] / 2.93
    positions[:, 2] = 2.77 * np.minimum(layers, iron) + 3.13 * np.maximum(layers - iron, 0)
    cell[2, 2] = 2.77 * iron + 3.13 * vanadium
    frame = analyze(crystals.shaken(positions, 0.03), cell)
    assert (counts(frame), frame.lattice_sites) == ([0, 0, 0, 0, "ok"], 2880)


def test_a_screw_in_a_free_block_makes_no_interstitial():
    sites, cell = crystals.oriented("bcc", [(5, -10, 5), (6, 0, -6), (4, 4, 4)])
    across = (sites[:, :2] - cell.diagonal()[:2] / 2 - (1.3, 0.9)) @ (1, 1j)
    sites[:, 2] += np.angle(across) / (2 * np.pi) * cell[2, 2] / 8
    kept = crystals.without(sites, cell, [0.75, 0.5, 0.5] @ cell, 4.2)
    frame, void = analyze(kept, cell + np.diag([20, 20, 0])), len(sites) - len(kept)
    assert (counts(frame), frame.lattice_sites) == ([void, 0, void, 0, "ok"], len(sites))


def test_a_particle_that_turns_keeps_its_vacancies():
    sites, cell = crystals.perfect("fcc", 28)
    ball = sites - cell.diagonal() / 2
    radii, analysis = np.linalg.norm(ball, axis=1), Analysis()
    is_hole = (radii < 19) & ~(np.rint(ball / 1.8) % 4).any(axis=1)
    for step in range(9):
        turned = Rotation.from_rotvec(4 * step * crystals.unit((1, 2, 3)), degrees=True).apply(
            ball[(radii < 25) & ~is_hole]
        )
        frame = analysis.frame(
            Atoms(turned + cell.diagonal() / 2 + 0.4 * step, Box(cell, periodic=(False,) * 3)), Options()
        )
        assert (frame.vacancies, frame.interstitials) == (81, 0)


BASAL_LOOP = cases.Built("Zr", cases.HCP_BOX, 300, "1/2<0001>", (0, 0, 1), 23.0, vacancy=True)


def test_a_wide_loop_without_a_line_is_in_every_frame():
    launch.PYPI.require()
    snapshots, size = cases.run_built(BASAL_LOOP, steps=100)
    assert all(BASAL_LOOP.is_found(analyze(*snapshot), size) for snapshot in snapshots)


def test_a_wide_loop_without_a_line_is_found_in_a_bent_crystal():
    positions, cell, size = BASAL_LOOP.build()
    frame = analyze(*bending.waved(crystals.shaken(positions), cell, 5))
    assert (frame.flags, frame.loops[["size", "burgers_family"]].tolist()) == ((), [(size, "1/2<0001>")])
