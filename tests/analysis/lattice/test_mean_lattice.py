"""The lattice of crystals that no rigid lattice fits throughout."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from lmp_savib import analyze
from lmp_savib.analysis.lattice.environments import SPREAD, gather_environments
from lmp_savib.analysis.lattice.fit import fit_lattice
from lmp_savib.analysis.lattice.local import fit_environments
from lmp_savib.analysis.lattice.samples import reference_point
from lmp_savib.analysis.lattice.thresholds import NEIGHBOURS
from lmp_savib.analysis.material.find import find_material
from lmp_savib.analysis.occupancy.wigner_seitz import mark_sites
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.structures import STRUCTURES
from tests.support import bending, crystals, md, thin_cells
from tests.support.needs import need

PERIODIC = (True, True, True)
A = crystals.PARAMETERS["bcc"]


def fitted(positions, cell, periodic=PERIODIC, previous=None):
    atoms = Atoms(np.ascontiguousarray(positions), Box(cell, np.zeros(3), periodic))
    atoms = find_material(atoms, None, (1,), Ranks()).atoms
    return mark_sites(atoms, fit_lattice(atoms, previous, None, None, Ranks()), 0.3, None, Ranks()).lattice


def built_vectors(structure):
    a = crystals.PARAMETERS[structure]
    table = STRUCTURES[structure]
    return np.array(table.primitive) @ table.conventional(a, a * (1.6 if structure == "hcp" else 1))


def strain_and_turn(vectors, wanted):
    """The largest principal strain, and the rotation in degrees, between two lattices that are indexed alike."""
    left, stretches, right = np.linalg.svd(np.linalg.solve(wanted, vectors))
    return np.abs(stretches - 1).max(), np.degrees(Rotation.from_matrix(left @ right).magnitude())


def screws():
    positions, cell = crystals.oriented("bcc", [(12, -12, 0), (6, 6, -12), (4, 4, 4)])
    return crystals.with_screws(positions, cell, A * 3**0.5 / 2), cell, PERIODIC


OUT_OF_STEP = {
    "walls": lambda: (*crystals.tilt_walls(17, 100, 1, 6), PERIODIC),
    "screws": screws,
    "faults": lambda: (*crystals.stacked("ABCABCABC" + "BCABCABCA" + "CABCABCAB", 2.55, (16, 9)), PERIODIC),
    "beam": lambda: bending.bent_beam("hcp", np.array([120, 30, 30]), 10),
}


@pytest.mark.parametrize("kind", OUT_OF_STEP)
def test_the_corner_of_the_box_and_the_order_of_atoms_have_no_say(kind):
    positions, cell, periodic = OUT_OF_STEP[kind]()
    positions = crystals.shaken(positions)
    first = fitted(positions, cell)  # the beam's vacuum is found, wherever the faces cut it
    assert first.box.periodic == periodic
    for shift in [(0.5, 0, 0), (11.3, -7.9, 23.1)]:
        moved = fitted(np.random.default_rng(0).permutation(Box(cell).wrap(positions + shift)), cell)
        assert moved.vectors == pytest.approx(first.vectors, abs=1e-6)
        # Across the vacuum the beam may come out in another image of the box, and its lattice with it.
        image = (moved.box.origin - first.box.origin - shift) * ~np.array(periodic)
        assert Box(cell).shortest(image) == pytest.approx(0, abs=1e-5)
        assert first.shortest_shift(moved.origin - first.origin - shift - image) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    ("build", "sides", "degrees"),
    [
        (bending.bent_beam, (70, 16, 16), 15),
        (bending.bent_beam, (300, 40, 20), 15),
        (partial(bending.twisted, wire=True), (20, 20, 60), 15),
        (partial(bending.twisted, wire=True), (40, 40, 200), 15),
        (bending.twisted, (50, 50, 90), 12),
        (bending.wavy, (120, 30, 30), 3),
        (bending.wavy, (120, 30, 30), 8),
    ],
)
def test_a_bent_crystal_has_the_lattice_that_it_was_bent_from(structure, build, sides, degrees):
    positions, cell, periodic = build(structure, np.array(sides), degrees)
    lattice = fitted(crystals.shaken(positions), cell, periodic)
    strain, turn = strain_and_turn(lattice.vectors, built_vectors(structure))
    assert (lattice.structure.name, lattice.box.periodic) == (structure, periodic)
    assert strain < 0.006 and turn < 1.5


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_twist_that_is_gathered_into_one_plane_is_a_grain_boundary(structure):
    positions, cell, periodic = bending.twisted(structure, np.array([40, 40, 80]), 0, wire=True)
    about_centre = positions - positions.mean(axis=0)
    turns = Rotation.from_rotvec(np.outer(np.sign(about_centre[:, 2] + 0.1), (0, 0, 11)), degrees=True)
    frame = analyze(crystals.shaken(turns.apply(about_centre) + cell.diagonal() / 2), cell, periodic=periodic)
    assert frame.grain_boundaries["misorientation"] == pytest.approx([22], abs=0.2)
    assert (frame.vacancies, frame.interstitials) == (0, 0)


def test_the_lattice_follows_a_particle_that_turns():
    sites, cell = crystals.perfect("fcc", 16)
    centre, lattice = cell.diagonal() / 2, None
    ball = crystals.shaken(sites[np.linalg.norm(sites - centre, axis=1) < 20]) - centre
    for step in range(16):
        turn = Rotation.from_rotvec(4 * step * crystals.unit((1, 2, 3)), degrees=True)
        lattice = fitted(turn.apply(ball) + centre + 0.3 * step, cell, (False,) * 3, lattice)
        assert lattice.vectors == pytest.approx(turn.apply(built_vectors("fcc")), abs=0.002)


def test_a_screw_in_a_free_block_leaves_the_lattice_unstrained():
    positions, cell = crystals.oriented("bcc", [(9, -18, 9), (11, 0, -11), (4, 4, 4)])
    across = (positions - cell.diagonal() / 2) @ (1, 1j, 0) - (1.3 + 0.9j)
    positions[:, 2] += A * 3**0.5 / 2 * np.angle(across) / (2 * np.pi)
    lattice = None
    for seed in range(3):
        lattice = fitted(crystals.shaken(positions, seed=seed), cell, (False, False, True), lattice)
        assert lattice.site_volume == pytest.approx(A**3 / 2, rel=0.002)
        assert lattice.conventional @ lattice.conventional.T / A**2 == pytest.approx(np.eye(3), abs=0.01)


@pytest.mark.parametrize("edges", [[(0, 0, 8), (6, -6, 0), (6, 6, 0)], [(0, 8, 0), (6, 0, 6), (6, 0, -6)]])
def test_bcc_whose_planes_shuffle_is_hcp_from_then_on(edges):
    """Burgers's path: every second {110} plane slides by a sixth of the <110> period in it."""
    positions, cell = crystals.oriented("bcc", edges)
    stretch = np.array([0.95, 1.02, 1.0])
    before = fitted(crystals.shaken(positions * stretch), cell * stretch)
    positions[:, 1] += np.rint(positions[:, 2] / (A / 2**0.5)) % 2 * A * 2**0.5 / 6
    after = fitted(crystals.shaken(positions * stretch), cell * stretch, previous=before)
    assert (before.structure.name, after.structure.name) == ("bcc", "hcp")


def test_copper_that_is_pulled_through_bcc_ends_close_packed():
    need(find_spec("lammps"), "The PyPI LAMMPS")
    sites, cell = md.crystal("Cu", 8)
    lattice, names = None, []
    with md.Simulation("Cu", crystals.without(sites, cell, cell.diagonal() / 2, 5.7), cell) as run:
        run.do("velocity all create 200 1 mom yes\ntimestep 0.005\nfix hold all npt temp 100 100 0.2 y 0 0 1 z 0 0 1")
        for _ in range(10):
            run.do(f"fix pull all deform 1 x delta 0 {0.019 * cell[0, 0]} units box\nrun 100 post no")
            lattice = fitted(*run.frame(), previous=lattice)
            names.append(lattice.structure.name)
        run.do("unfix pull\ncomm_modify cutoff 7\ncompute cna all cna/atom 3.08\ncompute all all reduce max c_cna")
        run.do("thermo_style custom step c_all\nrun 0")
        kinds = run.lmp.numpy.extract_compute("cna", 1, 1)[: run.lmp.get_natoms()]
        assert np.isin(kinds, (1, 2)).mean() > 0.5
    assert names[0] == "fcc" and names[-1] != "bcc"


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_melt_that_squeezes_the_crystal_adds_no_plane(structure):
    sites, cell = crystals.perfect(structure, 16 if structure == "bcc" else 13)
    outwards = sites - cell.diagonal() / 2
    distances = np.linalg.norm(outwards, axis=1, keepdims=True)
    pushed = sites + 1.2 * np.sin(2 * np.pi * outwards / cell.diagonal()) * np.exp(-np.square(distances / 28))
    positions = np.where(distances < 15, crystals.shaken(pushed, 0.9), crystals.shaken(pushed, 0.1))
    lattice = fitted(positions, cell)
    assert lattice.vectors == pytest.approx(built_vectors(structure))


@pytest.mark.parametrize(
    ("structure", "build"),
    [
        ("bcc", partial(thin_cells.screw_dipole, 12)),
        ("bcc", partial(thin_cells.screw_dipole, 15)),
        ("fcc", partial(thin_cells.split_line, "edge")),
        ("fcc", partial(thin_cells.split_line, "screw")),
    ],
)
def test_a_cell_one_period_thick_has_the_lattice_of_six_copies(structure, build):
    positions, cell, periodic = build()
    thin, thick = fitted(positions, cell, periodic), fitted(*thin_cells.copies(positions, cell, periodic, 6))
    assert (thin.structure.name, thin.box.periodic, thick.box.periodic) == (structure, periodic, periodic)
    assert thin.vectors == pytest.approx(thick.vectors, abs=0.005)
    assert thin.site_volume == pytest.approx(abs(np.linalg.det(built_vectors(structure))), rel=0.003)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_lattice_is_followed_through_heat_that_blurs_every_atoms_surroundings(structure):
    sites, cell = crystals.perfect(structure, 10)
    cold = fitted(sites, cell)
    hot = Atoms(crystals.shaken(sites, 0.15 * cold.spacing), Box(cell))
    assert fit_lattice(hot, cold, None, None, Ranks()).vectors == pytest.approx(built_vectors(structure))


def test_the_landmark_is_the_crest_of_the_longest_waves():
    box = Box(np.array([[30.0, 0, 0], [7, 25, 0], [-4, 9, 41]]), np.array([3.0, -8, 100]))
    positions = np.random.default_rng(0).normal(0, 40, (999, 3))
    crests = np.angle(np.exp(2j * np.pi * box.fractions(positions)).sum(axis=0)) / (2 * np.pi) % 1
    assert box.fractions(reference_point(Atoms(positions, box), len(positions), Ranks())) == pytest.approx(
        crests, abs=1e-8
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_probes_hold_the_neighbours_that_a_tree_finds_and_give_the_lattice_there(structure):
    sites, cell = crystals.perfect(structure, (12, 9, 1))
    positions, points = crystals.shaken(sites, 0.02), SPREAD @ cell
    probes = gather_environments(Atoms(positions, Box(cell)), points, np.linalg.det(cell) / len(sites), None, Ranks())
    images = (positions + ((np.indices((3, 3, 7)).reshape(3, -1).T - (1, 1, 3)) @ cell)[:, None]).reshape(-1, 3)
    tree = KDTree(images)
    distances = tree.query(images[tree.query(points)[1]], NEIGHBOURS + 1)[0][:, 1:]
    assert np.linalg.norm(probes.bonds, axis=2) == pytest.approx(distances, abs=0.05)
    found = fit_environments(probes, STRUCTURES[structure], 1.05 * distances.min())
    assert np.linalg.det(found.vectors) == pytest.approx(np.linalg.det(built_vectors(structure)), rel=0.01)
    assert found.crystal_share == 1
