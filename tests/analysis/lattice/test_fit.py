from importlib.util import find_spec

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lmp_savib
from lmp_savib.analysis.lattice.samples import scattered_sample
from lmp_savib.analysis.material.gaps import open_vacuum
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.errors import NoCrystalError
from lmp_savib.options import Options
from tests.support import crystals, md
from tests.support.needs import need


def turned(seed):
    matrix = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    return matrix * np.linalg.det(matrix)


@pytest.mark.parametrize(
    ("structure", "family", "count"),
    [("bcc", "<111>", 4), ("bcc", "{112}", 12), ("fcc", "<110>", 6), ("hcp", "<11-20>", 3), ("hcp", "{10-11}", 6)],
)
def test_families_have_the_textbook_multiplicity(structure, family, count):
    assert len(STRUCTURES[structure].variants(family)) == count


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("cells", [2, 3, (2, 5, 30), 9])
@pytest.mark.parametrize("sigma", [0, 0.13])
def test_a_perfect_crystal_of_any_size_is_recognised(structure, cells, sigma):
    positions, cell = crystals.perfect(structure, cells)
    frame = lmp_savib.analyze(crystals.shaken(positions, sigma), cell)
    assert (frame.structure, frame.lattice_sites) == (structure, len(positions))
    assert (frame.vacancies, frame.interstitials) == (0, 0)
    assert frame.a == pytest.approx(crystals.PARAMETERS[structure])


@pytest.mark.parametrize("c_over_a", [1.45, 1.568, 1.633, 1.886])
def test_c_over_a_is_fitted(c_over_a):
    positions, cell = crystals.perfect("hcp", (8, 5, 5), c_over_a=c_over_a)
    frame = lmp_savib.analyze(crystals.shaken(positions[1:]), cell)
    assert (frame.structure, frame.vacancies, frame.interstitials) == ("hcp", 1, 0)
    assert frame.c / frame.a == pytest.approx(c_over_a)


@pytest.mark.parametrize("structure", ["bcc", "fcc"])
@pytest.mark.parametrize(
    "edges",
    [
        [(6, -6, 0), (4, 4, -8), (5, 5, 5)],
        [(2, 4, 6), (-6, 0, 2), (1, -5, 3)],
        [(8, 0, 0), (3, 8, 0), (-2, 1, 8)],
        [(9, 1, 0), (-4, 8, 1), (2, -3, 7)],
    ],
)
def test_oriented_and_tilted_crystals(structure, edges):
    positions, cell = crystals.oriented(structure, edges)
    origin = np.array([-40.0, 7.0, 1000.0])
    frame = lmp_savib.analyze(crystals.shaken(positions[3:]) + origin + 0.7, cell, origin)
    assert (frame.structure, frame.vacancies, frame.interstitials) == (structure, 3, 0)
    empty = lmp_savib.analysis.occupancy.positions.site_positions(frame)
    gaps = np.linalg.norm(crystals.shortest(empty[:, None] - positions[:3] - origin - 0.7, cell), axis=2)
    assert gaps.min(axis=0).max() < 0.02


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("seed", range(3))
def test_any_rotation_and_a_strain_of_a_few_percent(structure, seed):
    positions, cell = crystals.perfect(structure, 7)
    change = (np.eye(3) + np.random.default_rng(seed).uniform(-0.035, 0.035, (3, 3))) @ turned(seed)
    frame = lmp_savib.analyze(crystals.shaken(positions[2:]) @ change, cell @ change)
    assert (frame.structure, frame.vacancies, frame.interstitials) == (structure, 2, 0)


def test_the_lattice_follows_swelling_drift_and_a_box_flip():
    positions, cell = crystals.oriented("bcc", [(8, 0, 0), (4, 8, 0), (0, 0, 8)])
    analysis, step = Analysis(), np.array([0.6, -0.3, 0.45])
    for index in range(8):
        scale = 1 + 0.002 * index
        edges = cell * scale
        edges[1] -= edges[0] * (index > 3)
        corner = -cell.sum(axis=0) / 2 * scale  # NPT scales about the centre, and a flip keeps the corner
        moved = crystals.shaken(positions[1:], seed=index) * scale + corner + index * step
        frame = analysis.frame(Atoms(moved, Box(edges, corner)), Options())
        assert (frame.vacancies, frame.interstitials, frame.note) == (1, 0, "")
        assert frame.a == pytest.approx(crystals.PARAMETERS["bcc"] * scale)
        assert frame.drift == pytest.approx(index * step, abs=0.06)


def test_a_shrink_wrapped_box_that_grows_is_no_drift():
    positions, cell = crystals.perfect("bcc", 9)
    analysis = Analysis()
    for index in range(4):
        box = Box(cell + np.diag([0, 0, 11.3 * index]), np.array([0, 0, -0.5]), (True, True, False))
        frame = analysis.frame(Atoms(crystals.shaken(positions, seed=index), box), Options())
        assert frame.drift == pytest.approx(np.zeros(3), abs=0.05)


def test_a_crystal_that_gains_a_plane_is_fitted_anew_and_flagged():
    positions, cell = crystals.perfect("bcc", (7, 7, 30))
    denser, longer = crystals.perfect("bcc", (7, 7, 31))
    analysis = Analysis()
    analysis.frame(Atoms(crystals.shaken(positions), Box(cell)), Options())
    squeezed = crystals.shaken(denser[5:]) @ np.linalg.solve(longer, cell)
    frame = analysis.frame(Atoms(squeezed, Box(cell)), Options())
    assert (frame.vacancies, frame.interstitials) == (5, 0)
    assert f"from {len(positions)} to {len(denser)} sites" in frame.note


def test_a_pressure_wave_is_no_gained_plane():
    sites, cell = crystals.perfect("bcc", (40, 7, 7))
    analysis = Analysis()
    analysis.frame(Atoms(sites, Box(cell)), Options())
    positions = crystals.shaken(sites)
    positions[:, 0] += 0.77 * np.sin(2 * np.pi * sites[:, 0] / cell[0, 0])
    for frame in (lmp_savib.analyze(positions, cell), analysis.frame(Atoms(positions, Box(cell)), Options())):
        assert (frame.lattice_sites, frame.vacancies) == (len(sites), 0)


def test_a_thousand_ranks_with_the_same_atoms_sample_no_vacuum():
    positions, cell = crystals.perfect("bcc", 10)
    corners = np.indices((10, 10, 10)).reshape(3, -1).T @ cell
    box, total = Box(10 * cell), 1000 * len(positions)
    sample = np.vstack([scattered_sample(Atoms(positions + c, box), total, None, r) for r, c in enumerate(corners)])
    assert open_vacuum(box, sample, total, 2.74, Ranks()).periodic == (True, True, True)


def test_a_melt_is_refused():
    with pytest.raises(NoCrystalError, match="no crystal"):
        lmp_savib.analyze(np.random.default_rng(0).random((4000, 3)) * 40, np.eye(3) * 40)


@pytest.mark.parametrize("share", [0.25, 0.5])
def test_a_second_grain_is_found(share):
    positions, cell = crystals.perfect("bcc", 18)
    other = (crystals.perfect("bcc", 34)[0] - 17 * 3.165) @ turned(1) + cell.sum(axis=0) / 2
    limit = cell.diagonal() * [share, 1, 1]
    both = np.vstack([positions[positions[:, 0] > limit[0]], other[np.all((other > 1) & (other < limit - 1), axis=1)]])
    frame = lmp_savib.analyze(crystals.shaken(both), cell)
    assert frame.grains["atoms"] / frame.atoms == pytest.approx([1 - share, share], abs=0.05)


def test_other_lattices_are_refused():
    simple_cubic = np.indices((12,) * 3).reshape(3, -1).T * 3.0
    fcc, cell = crystals.perfect("fcc", 6, a=5.43)
    for positions, box in ((simple_cubic, np.eye(3) * 36), (np.vstack([fcc, fcc + 5.43 / 4]), cell)):
        with pytest.raises(NoCrystalError):
            lmp_savib.analyze(crystals.shaken(positions), box)


def test_a_wrong_structure_option_names_the_right_one():
    with pytest.raises(NoCrystalError, match="form a fcc crystal"):
        lmp_savib.analyze(*crystals.perfect("fcc", 8), structure="bcc")


def test_a_cascade_that_melts_a_small_box_leaves_as_many_sites_as_atoms():
    need(find_spec("lammps"), "The PyPI LAMMPS")
    positions, cell = md.crystal("Ni", (11, 10, 9))
    random, hot = np.random.default_rng(11), 0
    with md.Simulation("Ni", positions, cell) as run:
        run.do("velocity all create 600 1\nfix n all nve\nfix d all dt/reset 1 NULL 0.003 0.1 units box")
        for row in np.argsort(np.linalg.norm(positions - cell.diagonal() / 2, axis=1))[:40:5]:
            run.do("set atom {} vx {} vy {} vz {}".format(row + 1, *340 * crystals.unit(random.normal(size=3))))
        for molten, _ in run.frames(8, 70):
            frame = lmp_savib.analyze(molten, cell)
            assert frame.lattice_sites == len(positions)
            hot += frame.hot
    assert hot >= 4


@pytest.mark.parametrize("angle", [4, 14, 16, 20])
def test_a_verdict_near_its_limit_does_not_depend_on_the_order_of_atoms(angle):
    positions, cell = crystals.perfect("bcc", 18)
    relative = positions - cell.diagonal() / 2
    grain, turn = np.linalg.norm(relative, axis=1) < 13, Rotation.from_rotvec([0, 0, angle], degrees=True)
    positions[grain] += turn.apply(relative[grain]) - relative[grain]
    positions, verdicts = crystals.shaken(positions), set()
    for seed in range(6):
        frame = lmp_savib.analyze(np.random.default_rng(seed).permutation(positions), cell)
        verdicts.add((repr(frame), len(frame.grains)))
    assert len(verdicts) == 1
    assert angle in (14, 16) or len(frame.grains) == 1 + (angle > 15)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_box_is_found_although_a_loop_fills_much_of_it(seed):
    sites, cell = crystals.perfect("bcc", 9)
    positions, size = crystals.with_loop(sites, cell, np.full(3, 3.165 / 2), 3.0, decay=1)
    moved = (positions + np.random.default_rng(seed).random(3) @ cell) % cell.diagonal()
    assert lmp_savib.analyze(moved, cell).loops["size"].tolist() == [size]
