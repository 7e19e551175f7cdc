"""A bent crystal is straightened, and what is found in it is reported where it really is. Geometry gives the truth."""

import numpy as np
import pytest

from lmp_savib import analyze
from lmp_savib.analysis.lattice.fit import fit_lattice
from lmp_savib.analysis.straightening.find import find_bend
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ranks import Ranks
from lmp_savib.io.stored_frames.reanalysis import reanalyze
from lmp_savib.options import Options
from tests.analysis.straightening.test_bent import BURGERS, STRUCTURES
from tests.support import bending, crystals

SLOPE = 0.07


def wave(points, cell):
    """Return the displacement of a wave along the first box vector, and its deformation."""
    number, way = 2 * np.pi * np.linalg.inv(cell)[:, 0], crystals.unit((0.3, 1, -0.6))
    way = way * SLOPE / np.linalg.norm(number)
    phases = points @ number
    return np.outer(np.sin(phases), way), np.eye(3) + np.cos(phases)[:, None, None] * np.outer(number, way)


def straightened(positions, cell, periodic=(True, True, True)):
    """Return the bend that is found in a crystal, and its atoms' straightened positions."""
    atoms = Atoms(positions, Box(cell, periodic=periodic))
    _, bend = find_bend(atoms, fit_lattice(atoms, None, None, None, Ranks()), None, None, Ranks())
    return bend, bend.straightened(positions)


def has_one_lattice(frame):
    """Return whether all defects of each grain were counted on its straightened lattice."""
    return np.count_nonzero(frame.patches["whole"] < 0) == len(frame.grains) and not frame.moved_sites["excess"].any()


@pytest.mark.parametrize("structure", ["bcc", "fcc"])
def test_a_wave_is_taken_out_of_a_tilted_box(structure):
    sites, cell = crystals.oriented(structure, [(62, 3, 0), (-4, 9, 1), (2, -3, 8)])
    positions = sites + wave(sites, cell)[0]
    bend, straight = straightened(positions, cell)
    assert np.ptp(straight - sites, axis=0).max() < 0.2
    assert np.abs(bend.real(straight) - positions).max() < 1e-3
    assert np.abs(bend.deformations(positions) - wave(sites, cell)[1]).max() < 0.01


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(("build", "sides"), [(bending.bent_beam, (200, 36, 24)), (bending.twisted, (50, 50, 110))])
def test_an_open_body_is_straightened_up_to_its_surfaces(structure, build, sides):
    positions, cell, periodic = build(structure, np.array(sides), 9)
    middle = crystals.nearest(positions, cell, positions.mean(axis=0))
    frame = analyze(crystals.shaken(np.delete(positions, middle, axis=0)), cell, periodic=periodic)
    assert has_one_lattice(frame) and (frame.vacancies, frame.interstitials, frame.displaced) == (1, 0, 0)
    assert frame.clusters["centre"][0] == pytest.approx(positions[middle], abs=0.3)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("place", [0.03, 0.25, 0.4])
def test_a_loop_is_reported_in_the_real_crystal(structure, place):
    sites, cell = crystals.perfect(
        structure, {"bcc": (70, 17, 17), "fcc": (62, 15, 15), "hcp": (70, 10, 10)}[structure]
    )
    burgers = crystals.PARAMETERS[structure] * np.array(BURGERS[structure])
    positions, size = crystals.with_loop(sites, cell, burgers, 10.0, centre=[place, 0.5, 0.5] @ cell, decay=2)
    positions = crystals.shaken(positions, 0.03)
    straight, frame = analyze(positions, cell), analyze(positions + wave(positions, cell)[0], cell)
    (before,), (loop,) = straight.loops, frame.loops
    (shift,), (deformation,) = wave(before["centre"][None], cell)
    assert has_one_lattice(frame) and loop["size"] == size
    assert crystals.shortest(loop["centre"] - before["centre"] - shift, cell) == pytest.approx(np.zeros(3), abs=0.3)

    def angle(found, expected):
        return np.degrees(np.arcsin(np.linalg.norm(np.cross(crystals.unit(found), crystals.unit(expected)))))

    assert angle(loop["burgers"], burgers @ deformation) < 0.8
    assert angle(loop["habit_normal"], np.linalg.solve(deformation, before["habit_normal"])) < 1.5
    assert angle(frame.dislocation_lines["burgers"][0], straight.dislocation_lines["burgers"][0] @ deformation) < 0.8
    contour = straight.contours["start"] @ deformation
    assert loop["perimeter"] == pytest.approx(np.linalg.norm(contour - np.roll(contour, 1, 0), axis=1).sum(), rel=0.015)
    points = straight.dislocation_points["position"].astype(float)
    gaps = crystals.shortest(frame.dislocation_points["position"][:, None] - points - wave(points, cell)[0], cell)
    assert np.linalg.norm(gaps, axis=2).min(axis=1).mean() < 0.8

    (again,) = reanalyze(frame, Options()).loops
    assert again["burgers"] == pytest.approx(loop["burgers"]) and again["centre"] == pytest.approx(loop["centre"])


def test_the_file_formats_rule_puts_each_site_where_it_is():
    sites, cell = crystals.perfect("bcc", (60, 12, 12))
    positions, rows = sites + wave(sites, cell)[0], np.arange(0, len(sites), 397)
    frame = analyze(np.delete(positions, rows, axis=0), cell)
    patches = frame.patches[frame.sites["patch"]]
    places = patches["origin"] + np.einsum("ni,nij->nj", frame.sites["cell"], patches["vectors"])
    gaps = np.linalg.norm(crystals.shortest(places[:, None] - positions[rows], cell), axis=2)
    assert len(places) == len(rows) and gaps.min(axis=0).max() < 0.2


def test_each_grain_is_straightened():
    positions, cell = crystals.tilt_walls(3, 130.0, periods=22, depth=8)
    rows = np.flatnonzero(np.abs(positions[:, 0] % 65 - 32.5) < 12)[::701]
    positions = np.delete(positions, rows, axis=0)
    positions[:, 2] += 2.0 * np.sin(2 * np.pi * positions[:, 1] / cell[1, 1])
    frame = analyze(crystals.shaken(positions), cell)
    assert len(frame.grains) == 2 and has_one_lattice(frame)
    assert (frame.vacancies, frame.open_vacancies, frame.interstitials) == (len(rows), len(rows), 0)
