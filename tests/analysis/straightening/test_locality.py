"""What is reported of a piece of real damage depends on that piece alone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from lmp_savib import analyze
from lmp_savib.analysis.occupancy.positions import site_positions
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.io.stored_frames.reanalysis import reanalyze
from lmp_savib.options import Options
from lmp_savib.tracking.loop_ids import Tracker
from tests.analysis.loops.checks import assert_parts_add_up
from tests.support import crystals, md_frames

COPIES = 4
DAMAGE = ("w_fpa_0p03", "ni_perfect_sia", "zr_vac_pyramid")


@cache
def stack(name):
    """Stack copies of an MD frame along y, and return their positions, box vectors and frame."""
    positions, cell = md_frames.frame(name)
    positions = np.vstack([positions % cell.diagonal() + copy * cell[1] for copy in range(COPIES)])
    cell = cell * [[1], [COPIES], [1]]
    return positions, cell, analyze(positions, cell)


def smoothly_bent(positions, cell, seed, slope=0.04):
    """Bend the positions by the two longest waves along y, each with a random phase and direction."""
    rng, bent = np.random.default_rng(seed), positions.copy()
    for waves in (1, 2):
        number = 2 * np.pi * waves / cell[1, 1]
        way = crystals.unit(rng.normal(size=3)) * slope / 2 / number
        bent += np.outer(np.sin(number * positions[:, 1] + rng.uniform(0, 2 * np.pi)), way)
    return bent


def far_rows(frame, expected, table):
    """Return the sizes in the first and last copies of both frames, up to an edge that no large cluster lies on."""
    rows, theirs = getattr(frame, table), getattr(expected, table)
    depths, their_depths = (np.abs(each["centre"][:, 1] / frame.cell[1, 1] % 1 - 0.5) for each in (rows, theirs))
    edge = 0.5 - 1 / COPIES
    while np.any((np.abs(their_depths - edge) < 0.01) & (np.abs(theirs["size"]) > 3)):
        edge += 0.005
    return np.sort(rows["size"][depths > edge]), np.sort(theirs["size"][their_depths > edge])


def assert_same_far_away(frame, expected):
    """Check that both frames have the same loops and clusters in their first and last copies.

    A crowdion on the edge of a loop's reach can go either way, as it does from one thermal frame to the next.
    """
    loops, theirs = far_rows(frame, expected, "loops")
    assert loops == pytest.approx(theirs, abs=1)
    sizes, theirs = far_rows(frame, expected, "clusters")
    assert len(theirs) and len(sizes) == pytest.approx(len(theirs), rel=0.01)
    assert np.abs(sizes).sum() == pytest.approx(np.abs(theirs).sum(), rel=0.01)


@pytest.mark.parametrize("name", [*DAMAGE, "w_network"])
@pytest.mark.parametrize("seed", range(2))
def test_a_smooth_bend_changes_no_published_number(name, seed):
    positions, cell, expected = stack(name)
    frame = analyze(smoothly_bent(positions, cell, seed), cell)
    assert (frame.flags, len(frame.loops)) == ((), len(expected.loops))
    # Each copy may change as much as it does between two thermal frames.
    for column, scatter in (("open_vacancies", 2), ("lone_interstitials", 5), ("tgs_defects", 7)):
        assert getattr(frame, column) == pytest.approx(getattr(expected, column), abs=scatter * COPIES), column
    assert frame.dislocation_length == pytest.approx(expected.dislocation_length, rel=0.03)
    assert frame.loops["size"].sum() == pytest.approx(expected.loops["size"].sum(), abs=4 * COPIES)
    assert_parts_add_up(frame)


@pytest.mark.parametrize("name", DAMAGE)
@pytest.mark.parametrize("seed", range(2))
def test_a_distant_melt_changes_nothing(name, seed):
    positions, cell, expected = stack(name)
    x, z = np.random.default_rng(seed).random(2)
    frame = analyze(crystals.melted(positions, cell, (x, 0.5, z), seed), cell)
    assert frame.hot
    assert_same_far_away(frame, expected)


@pytest.mark.parametrize("name", DAMAGE)
@pytest.mark.parametrize("seed", range(2))
def test_a_distant_dipole_changes_nothing(name, seed):
    positions, cell, expected = stack(name)
    burgers = expected.a * np.array((0.5, 0, 0.5) if expected.structure == "fcc" else (1, 0, 0))
    first = np.random.default_rng(seed).uniform(0.1, 0.4)
    lifts = np.linspace(-2, 2, 41)  # the cut must pass between two planes of atoms
    crowds = [np.count_nonzero(np.abs(positions[:, 1] - 0.5043 * cell[1, 1] - lift) < 0.4) for lift in lifts]
    frame = analyze(crystals.with_dipole(positions, cell, burgers, first, first + 0.5, lifts[np.argmin(crowds)]), cell)
    assert frame.dislocation_lines["spans"].any()
    assert_same_far_away(frame, expected)
    moved = frame.moved_sites["position"][frame.moved_sites["excess"] != 0]
    assert np.all(np.abs(moved[:, 1] / cell[1, 1] - 0.5) < 0.5 / COPIES)


def test_a_frame_is_the_same_whatever_came_before_it():
    positions, cell, _ = stack("w_network")
    analysis = Analysis()
    for seed in range(3):
        atoms = Atoms(smoothly_bent(positions, cell, seed), Box(cell))
        live, alone = analysis.frame(atoms, Options()), Analysis().frame(atoms, Options())
        assert live.loops["size"].sum() == pytest.approx(alone.loops["size"].sum(), abs=COPIES)
        assert live.open_vacancies == pytest.approx(alone.open_vacancies, rel=0.005)


def test_a_region_is_described_from_its_own_sites_and_lines():
    """Two boxes of damage lie far apart in a perfect crystal. With one of them cut out, the other has the same rows."""
    sites, cell = crystals.perfect("bcc", (60, 18, 18))
    positions, _ = crystals.with_loop(sites, cell, (0, 0, 3.165), 9.0, centre=[0.25, 0.5, 0.5] @ cell)
    positions, _ = crystals.with_loop(positions, cell, [3.165 / 2] * 3, 11.0, centre=[0.75, 0.5, 0.5] @ cell)
    whole = analyze(crystals.melted(crystals.shaken(positions), cell, (0.75, 0, 0)), cell)

    def is_left(points):
        return points[:, 0] < cell[0, 0] / 2

    lines = np.unique(whole.dislocation_points["line"][is_left(whole.dislocation_points["position"])])
    points = whole.dislocation_points[np.isin(whole.dislocation_points["line"], lines)]
    points["line"] = np.searchsorted(lines, points["line"])
    region = replace(
        whole,
        sites=whole.sites[is_left(site_positions(whole))],
        moved_sites=whole.moved_sites[is_left(whole.moved_sites["position"])],
        melts=whole.melts[:0],
        dislocation_lines=whole.dislocation_lines[lines],
        dislocation_points=points,
    )
    alone, expected = reanalyze(region, Options()).loops, whole.loops[is_left(whole.loops["centre"])]
    assert whole.hot and len(alone) == len(expected) == 1
    for column in ("size", "boundary", "centre", "burgers", "habit_normal", "perimeter"):
        assert alone[column] == pytest.approx(expected[column], abs=1e-6)


def test_loops_keep_their_ids_while_there_is_always_a_melt_somewhere():
    positions, cell, plain = stack("w_fpa_0p03")
    tracker, analysis, largest = Tracker(), Analysis(), plain.loops["centre"][0] / cell.diagonal()
    away = largest + (0, 0.5, 0)

    def followed(place):
        frame = tracker.follow(analysis.frame(Atoms(crystals.melted(positions, cell, place), Box(cell)), Options()))
        assert frame.hot
        gaps = np.linalg.norm(crystals.shortest(frame.loops["centre"] - largest @ cell, cell), axis=1)
        return frame.loops["id"][gaps < 3].tolist()

    (first,) = followed(away)
    assert followed(away + (0.3, 0.05, 0)) == [first]
    assert followed(largest) == followed(largest) == []  # the melt hides it
    assert followed(away) == [first]
