"""Results do not depend on where the crystal lies, how it is turned, or the order of its atoms."""

from functools import cache

import numpy as np
import pytest

import lmp_savib
from lmp_savib.io.stored_frames.reanalysis import reanalyze
from tests.support import crystals, md_frames

COUNTS = ("vacancies", "interstitials", "boundary_interstitials", "boundary_vacancies", "status")
WORDS = ["kind", "size", "burgers_family", "boundary", "mobility", "habit_family"]


@cache
def original(name):
    return lmp_savib.analyze(*md_frames.frame(name))


def assert_alike(frame, expected, turn=None):
    assert [getattr(frame, name) for name in COUNTS] == [getattr(expected, name) for name in COUNTS]
    assert sorted(frame.clusters[["size", "morphology"]].tolist()) == sorted(
        expected.clusters[["size", "morphology"]].tolist()
    )
    ours, theirs = (each.loops[np.argsort(each.loops["perimeter"].round(4))] for each in (frame, expected))
    assert ours[[*WORDS, "dissociation"]].tolist() == theirs[[*WORDS, "dissociation"]].tolist()
    for column in ("perimeter", "diameter", "edge_fraction", "habit_rms"):
        assert ours[column] == pytest.approx(theirs[column], abs=1e-4)
    for column in ("burgers", "habit_normal"):
        turned = theirs[column] if turn is None else theirs[column] @ turn
        assert np.cross(ours[column], turned) == pytest.approx(0 * turned, abs=1e-4)


@pytest.mark.parametrize("name", md_frames.NAMES)
@pytest.mark.parametrize("seed", range(3))
def test_translation_and_order(name, seed):
    positions, cell = md_frames.frame(name)
    rng = np.random.default_rng(seed)
    shift = rng.uniform(-100, 100, 3)
    frame = lmp_savib.analyze(rng.permutation((positions + shift) % cell.diagonal()), cell)
    assert_alike(frame, original(name))
    gaps = crystals.shortest(frame.loops["centre"][:, None] - original(name).loops["centre"] - shift, cell)
    assert np.all(np.linalg.norm(gaps, axis=2).min(axis=1, initial=9) < 1e-3)


@pytest.mark.parametrize("name", md_frames.NAMES)
@pytest.mark.parametrize("seed", range(4))
def test_symmetries_mirrors_included(name, seed):
    positions, cell = md_frames.frame(name)
    rng = np.random.default_rng(seed)
    turn = rng.permutation(np.eye(3)) * rng.choice([-1, 1], 3)
    assert_alike(lmp_savib.analyze(positions @ turn, np.abs(turn.T @ cell @ turn)), original(name), turn)


@pytest.mark.parametrize("name", md_frames.NAMES)
@pytest.mark.parametrize("seed", range(3))
def test_small_noise_keeps_the_large_loops_and_clusters(name, seed):
    positions, cell = md_frames.frame(name)
    frame, expected = lmp_savib.analyze(crystals.shaken(positions, 0.02, seed), cell), original(name)
    # A defect on the edge of a network's core may be counted as part of it.
    assert frame.lattice_sites == pytest.approx(expected.lattice_sites, abs=2 if "network" in name else 0)
    assert frame.loops["burgers_family"][:3].tolist() == expected.loops["burgers_family"][:3].tolist()
    # In dense damage a crowdion on the edge of a loop's reach can go either way.
    assert frame.loops["size"][:3] == pytest.approx(expected.loops["size"][:3], abs=1 if name.startswith("w_") else 0)
    largest = [each.clusters[np.abs(each.clusters["size"]).argmax()] for each in (frame, expected)]
    assert largest[0]["morphology"] == largest[1]["morphology"]
    assert largest[0]["size"] == pytest.approx(largest[1]["size"], abs=1 if "network" in name else 0)


@pytest.mark.parametrize("structure", ["bcc", "fcc", "hcp"])
@pytest.mark.parametrize("seed", range(8))
def test_any_damage_keeps_the_books(structure, seed):
    rng = np.random.default_rng(seed)
    sites, cell = crystals.perfect(structure, 9)
    inside = np.linalg.norm(sites - rng.random(3) @ cell, axis=1) < rng.uniform(5, 13)
    positions = sites + rng.normal(size=sites.shape) * np.where(inside, rng.uniform(0.2, 1.2), 0.05)[:, None]
    positions = np.vstack([positions[rng.random(len(sites)) > 0.02 * rng.random()], rng.random((seed * 9, 3)) @ cell])
    frame = lmp_savib.analyze(positions, cell, min_loop_size=3)
    net = len(positions) - len(sites)
    assert frame.interstitials - frame.vacancies == frame.clusters["size"].sum() == net
    interstitials = frame.boundary_interstitials + frame.bulk_interstitials
    assert interstitials - frame.boundary_vacancies - frame.bulk_vacancies == net
    assert 0 <= interstitials <= frame.interstitials
    assert np.all((frame.loops["boundary"] > 0) & (frame.loops["bulk"] >= 0))
    assert np.all((frame.clusters["centre"] > -1e-3) & (frame.clusters["centre"] < cell.diagonal() + 1e-3))
    assert np.isfinite(frame.loops["perimeter"] + frame.loops["content_diameter"] + frame.loops["edge_fraction"]).all()


@pytest.mark.parametrize("name", md_frames.NAMES)
def test_stored_sites_and_every_back_end_give_what_the_atoms_give(name):
    options = {"displacement_threshold": 0.35, "min_loop_size": 9}
    again = reanalyze(original(name), lmp_savib.Options(backend="numpy", **options))
    assert_alike(again, lmp_savib.analyze(*md_frames.frame(name), **options))
