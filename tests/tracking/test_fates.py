"""What became of a loop, and where it went."""

from dataclasses import replace

import numpy as np
import pytest

import lmp_savib
from lmp_savib.frame.grain_tables import FACETS
from lmp_savib.frame.line_tables import MELTS
from lmp_savib.frame.loop_tables import CLUSTERS
from tests.support import crystals, launch, md
from tests.support.bare_frames import CELLS, DIAGONAL, EDGE, A, loop, record, tungsten

MIDDLE = np.full(3, EDGE / 2)


def causes(frames, path=None, **options):
    events = np.concatenate([frame.events for frame in record(path, frames, **options)])
    return events["cause"][events["event"] == "vanished"].tolist()


def counted(frame, interstitials=0, vacancies=0, **values):
    return replace(frame, interstitials=interstitials, vacancies=vacancies, **values)


def test_a_melt_or_its_debris_blames_a_cascade_only_where_the_loop_was():
    start = counted(tungsten([loop(MIDDLE)]), 37, 37)
    for place, expected in ((MIDDLE + 9, "cascade"), (MIDDLE + (80, 0, 0), "shrank")):
        hot = counted(tungsten(status="hot", melts=MELTS.build(1, centre=place), step=1))
        assert causes([start, hot, counted(tungsten(step=2))]) == [expected]
        debris = counted(tungsten(vacancies=place + 4 * np.eye(6, 3), step=1), 6, 6)
        assert causes([(start, {"cascades": 1}, {}), (debris, {"cascades": 2}, {})]) == [expected]


def test_a_small_cluster_in_its_place_means_that_it_shrank_and_one_as_large_says_nothing():
    for size, expected in ((5, "shrank"), (9, "")):
        left = tungsten(clusters=CLUSTERS.build(1, size=size, morphology="bundle", centre=MIDDLE + 2), step=1)
        assert causes([counted(tungsten([loop(MIDDLE, 9)]), 9, 9), counted(left, size, size)]) == [expected]


def test_a_boundary_takes_only_a_loop_that_can_glide_to_it():
    for way, expected in ((DIAGONAL, "boundary"), (np.array([1, -1, 0]), "")):
        facets = FACETS.build(1, centre=MIDDLE + 40 * way, normal=way, area=100)
        assert causes([counted(tungsten([loop(MIDDLE)]), 37, 37), counted(tungsten(facets=facets, step=1), 0, 37)]) == [
            expected
        ]


def real_causes(simulation, count, every, **options):
    frames = [lmp_savib.analyze(*simulation.frame())]
    for step, snapshot in enumerate(simulation.frames(count, every), 1):
        frames.append(lmp_savib.analyze(*snapshot, step=step))
        if not len(frames[-1].loops):
            break
    assert len(frames[0].loops) == 1
    return causes(frames, **options)


def test_a_real_loop_leaves_a_foil_through_its_surface():
    launch.PYPI.require()
    positions, cell = md.crystal("W", (16, 16, 14))
    positions, _ = crystals.with_loop(positions, cell, np.full(3, A / 2), 6.0, centre=(25, 25, 30), decay=1.2)
    with md.Simulation("W", positions + (0, 0, 10), cell + np.diag([0, 0, 30])) as foil:
        foil.do("minimize 0 0 5 10\nvelocity all create 1000 1 mom yes\nfix move all nve")
        assert real_causes(foil, 40, 100, start=True) == ["surface"]


def test_a_real_dislocation_absorbs_a_loop():
    launch.PYPI.require()
    positions, cell = crystals.oriented("bcc", [[14, 14, 14], [-16, 16, 0], [-6, -6, 12]], A)
    burgers = A * 3**0.5 / 2
    with md.Simulation("W", crystals.with_edges(positions, cell, burgers), cell) as metal:
        metal.do("minimize 0 0 100 200")
        positions, cell = metal.frame()
    line = lmp_savib.analyze(positions, cell).dislocations["points"][0][0]
    side = np.sign(cell[1, 1] / 2 - line[1] % cell[1, 1])
    positions, _ = crystals.with_loop(positions, cell, (burgers, 0, 0), 5.5, centre=line + (24, 7 * side, 0), decay=1.2)
    with md.Simulation("W", positions, cell) as metal:
        metal.do("minimize 0 0 5 10\nvelocity all create 1000 1 mom yes\nfix move all nve")
        assert real_causes(metal, 40, 100) == ["line"]


def walk(path, coefficient, count, seed, noise=0.5, interval=2.0):
    """Return the life of a loop that walks along its Burgers vector in a drifting crystal, and its true path."""
    rng = np.random.default_rng(seed)
    way = np.cumsum(rng.normal(0, (2e8 * coefficient * interval) ** 0.5, count))[:, None] * DIAGONAL
    drifts = np.outer(np.arange(count), (0.3, 0.1, 0))
    centres = (MIDDLE + way + drifts + rng.normal(0, noise, (count, 3))) % EDGE
    frames = [tungsten([loop(c)], step=n, source_time=n * interval, drift=drifts[n]) for n, c in enumerate(centres)]
    record(path, frames)
    return lmp_savib.open(path).life(0), way


def test_a_random_walk_gives_back_its_path_and_its_diffusion_coefficient(tmp_path):
    life, way = walk(tmp_path / "run.h5", 3e-7, 400, seed=0, noise=0.5)
    assert np.ptp(way) > EDGE / 2 and life.path - life.path[0] == pytest.approx(way - way[0], abs=3)
    assert life.diffusion == pytest.approx(3e-7, abs=2.5 * life.diffusion_error)
    assert life.diffusion_error == pytest.approx(3e-7 * (6 / 400) ** 0.5, rel=0.3) and life.note == ""


def test_a_loop_stays_where_it_is_when_the_box_is_replicated(tmp_path):
    frames = [tungsten([loop(MIDDLE)], cells=copies * CELLS, step=n) for n, copies in enumerate((1, 1, 2, 2))]
    record(tmp_path / "run.h5", frames)
    assert lmp_savib.open(tmp_path / "run.h5").life(0).path == pytest.approx(np.full((4, 3), MIDDLE))


def test_noise_is_no_diffusion_and_few_frames_give_none(tmp_path):
    still = walk(tmp_path / "still.h5", 0, 200, seed=1)[0]
    assert still.diffusion < 0.3 * 0.5**2 / 2 * 1e-8  # of what the steps alone would give
    brief = walk(tmp_path / "brief.h5", 3e-7, 6, seed=2)[0]
    assert np.isnan(brief.diffusion) and "Too few frames" in brief.note
