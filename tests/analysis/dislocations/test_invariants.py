"""Tests that Burgers vectors are conserved, and that the lines move and turn with the crystal."""

from functools import cache

import numpy as np
import pytest

from lmp_savib import Options, analyze
from lmp_savib.io.stored_frames.reanalysis import reanalyze
from tests.analysis.dislocations.checks import assert_same_lines, covered, unbalanced_ends
from tests.support import crystals, md_frames


@cache
def network():
    """Return the analysed frame of irradiated tungsten with a network of lines."""
    return analyze(*md_frames.frame("w_network"))


def assert_alike(frame, turn, shift):
    """Assert that a frame has the lines of ``network``, turned by the matrix ``turn`` and moved by ``shift`` Å."""
    expected = network()
    assert not len(unbalanced_ends(frame))
    assert frame.dislocations["length"] == pytest.approx(expected.dislocations["length"], abs=0.5)
    assert (frame.open_vacancies, frame.lone_interstitials) == (expected.open_vacancies, expected.lone_interstitials)
    moved = expected.dislocation_points["position"] @ turn + shift
    assert covered(moved, frame.dislocation_points["position"], frame.cell, 1.2) > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_translation_and_lattice_symmetry(seed):
    (positions, cell), rng = md_frames.frame("w_network"), np.random.default_rng(seed)
    turn, shift = rng.permutation(np.eye(3)) * rng.choice([-1, 1], 3), rng.uniform(-100, 100, 3)
    assert_alike(analyze(positions @ turn + shift, np.abs(turn.T @ cell @ turn)), turn, shift)


@pytest.mark.parametrize("name", md_frames.NAMES)
def test_the_order_of_atoms_leaves_no_trace(name):
    positions, cell = md_frames.frame(name)
    assert_same_lines(analyze(np.random.default_rng(1).permutation(positions), cell), analyze(positions, cell))


@pytest.mark.parametrize("structure", ["bcc", "fcc", "hcp"])
@pytest.mark.parametrize("seed", range(6))
def test_any_tangle_conserves_its_burgers_vectors(structure, seed):
    rng, (positions, cell) = np.random.default_rng(seed), crystals.perfect(structure, 14)
    vectors = {"bcc": [(0.5, 0.5, 0.5), (0, 0, 1)], "fcc": [(0.5, 0, 0.5), (0.5, 0.5, 0)], "hcp": [(1, 0, 0)] * 2}
    for vector in vectors[structure] * 2:
        burgers = crystals.PARAMETERS[structure] * np.array(vector) * rng.choice([-1, 1], 3)
        centre = rng.uniform(0.35, 0.65, 3) @ cell
        positions, _ = crystals.with_loop(positions, cell, burgers, 9.0, centre=centre, vacancy=seed % 2, decay=1)
    frame = analyze(crystals.shaken(positions, 0.1, seed), cell)
    lines = frame.dislocations
    assert len(lines) or frame.hot
    assert len(unbalanced_ends(frame)) <= sum(
        np.isin(lines[end], ("melt", "surface")).sum() for end in ("start", "end")
    )
    assert len(frame.melts) or "melt" not in {*lines["start"], *lines["end"]}
    assert frame.open_vacancies > 5 or "surface" not in {*lines["start"], *lines["end"]}
    walked = [np.linalg.norm(np.diff(points, axis=0), axis=1).sum() for points in lines["points"]]
    assert lines["length"] == pytest.approx(walked, abs=1e-3)


def test_analysing_again_keeps_the_lines_and_names_the_loops_that_are_left():
    frame = analyze(*md_frames.frame("w_fpa_0p03"))
    assert_same_lines(reanalyze(frame, Options()), frame)
    again = reanalyze(frame, Options(min_loop_size=1000))
    assert frame.network_length < frame.dislocation_length == again.network_length


def test_a_network_is_stored_without_its_strained_atoms_and_analysed_again_whole():
    frame = network()
    assert len(frame.sites) + len(frame.moved_sites) < 0.05 * frame.atoms
    again = reanalyze(frame, Options())
    assert again.loops[["size", "boundary", "area"]].tolist() == frame.loops[["size", "boundary", "area"]].tolist()
    assert again.clusters[["size", "morphology"]].tolist() == frame.clusters[["size", "morphology"]].tolist()
    assert_same_lines(again, frame)


@pytest.mark.parametrize("copies", [(3, 3, 2), (2, 4, 3)])
def test_copies_of_a_network_have_copies_of_its_defects(copies):
    positions, cell = md_frames.frame("w_network")
    shifts, one = np.indices(copies).reshape(3, -1).T @ cell, network()
    frame = analyze((positions + shifts[:, None]).reshape(-1, 3), cell * np.array(copies)[:, None])
    assert frame.lattice_sites == pytest.approx(len(shifts) * one.lattice_sites, abs=2 * len(shifts))
    assert frame.dislocation_length == pytest.approx(len(shifts) * one.dislocation_length, rel=0.06)
    assert frame.open_vacancies == pytest.approx(len(shifts) * one.open_vacancies, rel=0.01)
