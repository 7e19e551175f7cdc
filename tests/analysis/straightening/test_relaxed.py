"""Bent and damaged crystals from real MD, in which a rigid lattice, or a moving one, would find what is not there."""

import numpy as np
import pytest

from lmp_savib import analyze
from tests.support import crystals, launch, md, md_frames, peers
from tests.validation import cases


@pytest.fixture(autouse=True)
def lammps():
    launch.PYPI.require()


def test_the_dent_under_an_indenter_is_no_loop_when_nickel_yields():
    positions, cell = md.crystal("Ni", (16, 16, 9))
    positions[:, 2] += 5
    cell[2, 2] += 70
    x, y, top = cell[0, 0] / 2, cell[1, 1] / 2, positions[:, 2].max()
    with md.Simulation("Ni", positions, cell) as nickel:
        nickel.do("region floor block INF INF INF INF INF 9 units box\ngroup floor region floor")
        nickel.do("group free subtract all floor\nvelocity free create 200 1\nfix hold free nvt temp 100 100 0.5")
        nickel.do(f"variable z equal {top + 25}-0.004*step\nfix tip all indent 10 sphere {x} {y} v_z 25 units box")
        frames = [analyze(*snapshot) for snapshot in nickel.frames(30, 40)]
    yielding = [frame for frame in frames if 0 < frame.dislocation_length < 120]
    assert len(yielding) >= 3
    assert [len(frame.loops) for frame in yielding] == [0] * len(yielding)


def test_c_edges_in_zirconium_add_no_vacancy_wherever_the_box_lies():
    positions, cell, _ = cases.c_plus_a_dipoles("Zr", with_a=False)
    is_far = np.abs(positions[:, 0] / cell[0, 0] % 1 - 0.5) > 0.45
    positions = np.delete(positions, np.flatnonzero(is_far)[7::151][:6], axis=0)
    with md.Simulation("Zr", positions, cell) as zirconium:
        snapshots = list(zirconium.warm(300, 400).frames(3, 50))
    for positions, cell in snapshots:
        frame, moved = analyze(positions, cell), analyze((positions + (11.3, -7.9, 23.1)) % cell.diagonal(), cell)
        assert frame.open_vacancies == moved.open_vacancies == 6
        assert moved.dislocation_length == pytest.approx(frame.dislocation_length, rel=1e-3)


def test_a_c_plus_a_loop_has_its_size_or_says_that_it_has_not():
    snapshots, size = cases.run_built(cases.BUILT[-1])
    loops = np.concatenate([analyze(*snapshot).loops for snapshot in snapshots])
    assert len(loops) and np.all(loops["incomplete"] | (np.abs(loops["size"] - size) < 0.3 * size))


def test_vacancies_that_decorate_a_vacancy_loop_are_open_and_not_part_of_it():
    positions, cell, size = cases.Built("W", 22, 300, "1/2<111>", (0.5, 0.5, 0.5), 16.0, vacancy=True).build()
    offsets = positions - cell.diagonal() / 2
    heights = offsets @ crystals.unit((1, 1, 1))
    on_rim = (np.abs(np.linalg.norm(np.cross(offsets, crystals.unit((1, 1, 1))), axis=1) - 15) < 1.5) & (
        np.abs(np.abs(heights) - 5.5) < 1
    )
    decorating = np.flatnonzero(on_rim)[::2]
    with md.Simulation("W", np.delete(positions, decorating, axis=0), cell) as tungsten:
        (snapshot,) = tungsten.warm(300, 200).frames(1, 50)
    frame, spheres = analyze(*snapshot), peers.empty_spheres(*snapshot, 0.83 * 2.741)
    assert spheres > 15 and frame.open_vacancies == pytest.approx(spheres, abs=3)
    assert frame.loops["size"].tolist() == [pytest.approx(size + len(decorating) - spheres, abs=4)]
    assert not frame.loops["incomplete"].any()


@pytest.mark.parametrize("name", ["w_fpa_0p03", "w_network"])
def test_open_vacancies_are_the_empty_spheres(name):
    positions, cell = md_frames.frame(name)
    frame = analyze(positions, cell)
    assert frame.open_vacancies == pytest.approx(peers.empty_spheres(positions, cell, 0.83 * frame.a * 0.866), rel=0.03)


def test_small_clusters_in_zirconium_have_no_rings_that_come_and_go():
    with md.Simulation("Zr", *md.crystal("Zr", (16, 9, 10))) as zirconium:
        list(cases.accumulate_pairs(zirconium, 6, 3, 0.004, 100))
        frames = [analyze(*snapshot) for snapshot in zirconium.frames(12, 25)]
    assert frames[-1].clusters["size"].max() >= 5
    assert np.abs(np.diff([frame.dislocation_length for frame in frames])).mean() < 3
