"""Structures that we do not know give a flag and no false defects, and every atom has a class."""

import re

import numpy as np
import pytest

import lmp_savib
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.options import Options
from tests.support import crystals, phases, polycrystals
from tests.support.launch import PYPI, monitor


def assert_accounted(frame, atoms):
    assert frame.atom_classes.min() >= 0
    assert frame.atom_classes.sum() == atoms
    assert ("unexplained" in frame.flags) == (frame.atoms_by_class["unexplained"] > 0)


def at_rest(positions, cell, types=None):
    """As a job sees a cold box, which has velocities."""
    types = np.ones(len(positions), np.int32) if types is None else types.astype(np.int32)
    speeds = np.random.default_rng(0).normal(0, 1, positions.shape)
    atoms = Atoms(positions, Box(cell), types, masses=(184.0, 90.0, 12.0), velocities=speeds)
    return Analysis().frame(atoms, Options())


@pytest.mark.parametrize("shake", [0, 0.08])
@pytest.mark.parametrize("kind", ["omega", "burgers"])
def test_a_shuffled_precipitate_is_seen_and_the_defects_beside_it_are_counted(kind, shake):
    positions, cell, inside = phases.with_shuffled_ball(kind, 18, cells=24)
    frame = lmp_savib.analyze(crystals.shaken(positions[1:], shake), cell)
    assert_accounted(frame, len(positions) - 1)
    assert (frame.flags, frame.vacancies, frame.interstitials) == (("unexplained",), 1, 0)
    assert inside.sum() <= frame.atoms_by_class["unexplained"] < inside.sum() * (1 + 9.9 / 18) ** 3  # 4 NN more
    assert frame.interior_atoms == frame.atoms - frame.atoms_by_class["unexplained"]
    place = np.array(re.search(r"near \((.*)\)", frame.note)[1].split(", "), float)
    assert np.linalg.norm(place - cell.diagonal() / 2) < 12


@pytest.mark.parametrize("structure", ["bcc", "fcc", "hcp"])
def test_heat_is_no_shuffle(structure):
    sites, cell = crystals.perfect(structure, 20)
    spacing = crystals.NEIGHBOUR[structure] * crystals.PARAMETERS[structure]
    frame = lmp_savib.analyze(crystals.shaken(sites, 0.085 * spacing), cell)  # beyond Lindemann's limit
    assert_accounted(frame, len(sites))
    assert not frame.flags


def in_ball(points, margin):
    return np.linalg.norm(points - 31, axis=1) < 16 + margin


def in_layer(points, margin):
    return abs(points[:, 2] - 31) < 8 + margin


PHASES = {
    "laves": lambda: phases.with_particle(*phases.repeated(phases.LAVES, 7.6, 64), in_ball),
    "glass": lambda: phases.with_particle(glass := phases.glass(64, 2.75), np.ones(len(glass), int), in_ball),
    "carbide": lambda: phases.with_particle(*phases.repeated(phases.ROCK_SALT, 4.7, 64), in_ball),
    "oxide": lambda: phases.with_particle(*phases.repeated(phases.ROCK_SALT, 4.22, 64), in_layer),
}


@pytest.mark.parametrize("name", PHASES)
def test_another_phase_is_flagged_or_a_grain_and_gives_no_false_damage(name):
    positions, cell, types = PHASES[name]()
    frame = at_rest(positions, cell, types)
    assert_accounted(frame, len(positions))
    assert "unexplained" in frame.flags or len(frame.grains) == 2
    assert (frame.status, frame.vacancies, frame.interstitials, frame.dislocation_length) == ("ok", 0, 0, 0)


@pytest.mark.parametrize("radius", [9, 11])
def test_a_tiny_grain_is_no_melt(radius):
    positions, cell = polycrystals.with_ball("bcc", 18, radius, (20, 15, 10))[:2]
    frame = lmp_savib.analyze(positions, cell)
    assert_accounted(frame, len(positions))
    assert (frame.status, frame.flags, frame.vacancies, frame.interstitials) == ("ok", ("unexplained",), 0, 0)


def test_a_sliver_at_a_surface_is_flagged():
    positions, cell = phases.with_sliver(5)
    frame = lmp_savib.analyze(positions, cell)
    assert_accounted(frame, len(positions))
    assert "unexplained" in frame.flags


def test_the_classes_of_a_slab_with_a_dumbbell_and_a_sputtered_atom():
    sites, cell = crystals.perfect("bcc", 10)
    positions = crystals.with_dumbbells(sites, [crystals.nearest(sites, cell, cell.diagonal() / 2)], (1, 1, 1), 2.1)
    frame = lmp_savib.analyze(np.vstack([positions, (5, 5, 60)]), cell * [[1], [1], [3]])
    counts = {name: count for name, count in frame.atoms_by_class.items() if count}
    assert counts == {"crystal": 1799, "defect": 2, "surface": 200, "flown": 1}


def test_the_option_structure_is_named_if_it_may_be_the_cause():
    positions, cell, _ = phases.with_particle(*phases.repeated(phases.ROCK_SALT[:4], 4.22, 64), in_layer)
    assert set(lmp_savib.analyze(positions, cell).grains["structure"]) == {"bcc", "fcc"}
    assert "The option structure allows only bcc grains" in lmp_savib.analyze(positions, cell, structure="bcc").note


def test_real_ranks_agree_on_precipitates_and_show_their_atoms(tmp_path):
    positions, cell, inside = phases.with_shuffled_ball("omega", 16, cells=22)
    halves = np.rint(2 * positions / phases.IRON).astype(int)
    types = np.where((halves[:, 0] % 2 == 1) & (abs(halves[:, 0] - 22) > 15), 2, 1)  # a layer of B2 across the faces
    box = "".join(f"0 {cell[0, 0]} {axis}lo {axis}hi\n" for axis in "xyz")
    rows = "".join(f"{n + 1} {types[n]} {x} {y} {z}\n" for n, (x, y, z) in enumerate(positions))
    (tmp_path / "data").write_text(f"\n\n{len(types)} atoms\n2 atom types\n{box}\nAtoms\n\n{rows}")
    script = "units metal\nread_data data\nmass * 56\npair_style zero 3\npair_coeff * *\nrun 0\n"
    script += monitor('"run.h5", per_atom=True') + "python savib invoke\n"
    job = PYPI.run(tmp_path, script + "write_dump all custom out id i_savib_unexplained modify sort id\n", ranks=4)
    live, alone = lmp_savib.open(tmp_path / "run.h5")[0], lmp_savib.analyze(positions, cell, types=types)
    assert live.atoms_by_class == alone.atoms_by_class
    assert (live.antisites, live.ordered_share) == (0, alone.ordered_share)
    assert live.ordered_share == pytest.approx(13 / 44, abs=0.05)
    assert f"{live.atoms_by_class['unexplained']} atoms unexplained" in job.out
    shown = np.loadtxt(tmp_path / "out", skiprows=9)[:, 1] == 1
    assert shown[inside].all()
    assert shown.sum() == pytest.approx(live.atoms_by_class["unexplained"], rel=0.01)
