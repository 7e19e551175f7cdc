"""The ranks, the build and the way in must not matter, and the plugin must not touch the trajectory."""

from dataclasses import replace

import numpy as np
import pytest

import lmp_savib
from lmp_savib.io.readers.read import read_frames
from tests.analysis.dislocations.checks import assert_same_lines
from tests.support import crystals, md_frames
from tests.support.launch import BUILDS, POTENTIAL, A, both_builds, monitor

EXACT = ("step", "atoms", "vacancies", "interstitials", "displaced", "boundary_interstitials", "structure")
CELLS = 12


def script(start, plugin):
    """NPT with a fast atom, first with the plugin and then, after ``clear``, without it."""
    name = "with" if plugin else "without"
    return f"""
units metal
lattice bcc {A}
region box block 0 {CELLS} 0 {CELLS} 0 {CELLS}
create_box 1 box
read_dump {start} 0 x y z box no add keep
{POTENTIAL}
velocity all create 600 1 loop geom
group fast id 1000
velocity fast set 70 40 25 units box
timestep 0.001
fix npt all npt temp 300 300 0.1 aniso 0 0 1
dump atoms all custom 40 {name}.dump id type x y z vx vy vz
dump_modify atoms sort id format float %.17g
{monitor() + "python savib invoke" if plugin else ""}
{"fix savib all python/invoke 40 end_of_step savib" if plugin else ""}
run 40
{"python savib invoke" if plugin else ""}
run 40
clear
"""


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """A loop on the corner of the box, so across every periodic face and rank border, and a void."""
    positions, cell = crystals.perfect("bcc", CELLS, A)
    positions, strings = crystals.with_loop(positions, cell, np.full(3, A / 2), 8.0, centre=np.zeros(3))
    kept = crystals.without(positions, cell, np.array([6, 6, 3]) * A, 3.0)
    path = tmp_path_factory.mktemp("start") / "start.dump"
    crystals.write_dump(path, kept % cell.diagonal(), cell)
    return path, strings, len(positions) - len(kept)


def assert_same(frame, expected):
    assert [getattr(frame, name) for name in EXACT] == [getattr(expected, name) for name in EXACT]
    assert frame.a == pytest.approx(expected.a, abs=1e-6)
    assert frame.clusters[["size", "morphology"]].tolist() == expected.clusters[["size", "morphology"]].tolist()
    for name in ("size", "burgers_family", "habit_family", "boundary", "mobility"):
        assert frame.loops[name].tolist() == expected.loops[name].tolist()
    for name in ("burgers", "perimeter", "diameter", "edge_fraction", "habit_normal"):
        np.testing.assert_allclose(frame.loops[name], expected.loops[name], atol=1e-3)
    assert_same_lines(frame, expected)


def analysed(dump):
    for atoms in read_frames(dump):
        frame = lmp_savib.analyze(atoms.positions, atoms.box.cell, origin=atoms.box.origin)
        yield replace(frame, step=atoms.step)


def test_ranks_builds_and_dumps_agree_and_the_trajectory_is_untouched(start, tmp_path):
    path, strings, vacancies = start
    reference = None
    for build in BUILDS:
        for ranks in (1, 2, 4):
            folder = tmp_path / f"{build.name}{ranks}"
            folder.mkdir()
            job = build.run(folder, script(path, True) + script(path, False), ranks=ranks)
            assert (folder / "with.dump").read_bytes() == (folder / "without.dump").read_bytes()
            assert len(job.lines("savib: step")) == 4
            assert not job.warnings

            with lmp_savib.open(folder / "run.h5") as run:
                frames = list(run)
                assert run.options.element == "W"
                assert run.provenance["ranks"] == str(ranks)
            assert [frame.step for frame in frames] == [0, 40, 40, 80]
            assert [frame.time for frame in frames] == pytest.approx([0, 0.04, 0.04, 0.08])
            assert (frames[0].interstitials, frames[0].vacancies) == (strings, vacancies)
            assert frames[0].loops[["size", "burgers_family"]].tolist() == [(strings, "1/2<111>")]
            assert len(frames[-1].loops) == 1

            del frames[1]
            reference = reference or frames
            for frame, first, dumped in zip(frames, reference, analysed(folder / "with.dump"), strict=True):
                assert_same(frame, first)
                assert_same(frame, dumped)


@both_builds
def test_a_network_has_the_same_lines_on_any_ranks_and_from_its_dump(build, tmp_path):
    positions, cell = md_frames.frame("w_network")
    start = crystals.write_dump(tmp_path / "start.dump", positions % cell.diagonal(), cell)
    text = f"""
units metal
region box block 0 1 0 1 0 1
create_box 1 box
read_dump {start} 0 x y z box yes add keep
{POTENTIAL}
velocity all create 300 1 loop geom
fix nve all nve
{monitor()}
fix savib all python/invoke 10 end_of_step savib
run 10
write_dump all custom end.dump id type x y z modify format float %.17g
"""
    frames = []
    for ranks in (1, 2, 4):
        (folder := tmp_path / str(ranks)).mkdir()
        build.run(folder, text, ranks=ranks)
        with lmp_savib.open(folder / "run.h5") as run:
            frames += [run[-1], *analysed(folder / "end.dump")]
    assert "junction" in frames[0].dislocations["start"] and frames[0].status == "ok"
    for frame in frames[1:]:
        assert_same(replace(frame, step=10), frames[0])
