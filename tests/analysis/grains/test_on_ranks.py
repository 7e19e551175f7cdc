"""Grains do not depend on the ranks. Each of some real MPI ranks runs this file as a program."""

import sys

import numpy as np
import pytest

from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ranks import Ranks
from lmp_savib.options import Options
from tests.analysis.grains.checks import assert_same_tables
from tests.analysis.grains.test_inside import damaged, with_line
from tests.support import crystals, launch, polycrystals, split_box


@pytest.mark.parametrize("size", [2, 5])
def test_results_are_those_of_one_rank(size):
    launch.PYPI.require()
    command = [
        launch.PYPI.launcher,
        "-n",
        size,
        sys.executable,
        "-m",
        "mpi4py",
        "-m",
        "tests.analysis.grains.test_on_ranks",
    ]
    assert launch.execute(command, launch.ROOT).out.split() == ["same"] * 10


def boxes():
    """Yield the positions and cell of polycrystals with loops, lines, a surface and an enclosed grain."""
    for structure in ("bcc", "hcp"):
        built, positions, _, _ = damaged(structure)
        yield positions, built.cell
    yield with_line()
    built = polycrystals.voronoi("fcc", 70, 3, seed=2)
    slab = built.positions[built.positions[:, 2] < 50][40:]
    yield crystals.shaken(slab + np.array([0, 0, 40]), 0.15), built.cell
    positions, cell = polycrystals.with_ball("bcc", 22, 15.0, (12, 17, 20))
    yield crystals.shaken(positions[5:]), cell


def assert_same(frame, alone):
    """Assert that two frames have the same results, and several grains."""
    assert len(frame.grains) > 1 and (frame.interior_atoms, frame.tgs_defects) == (
        alone.interior_atoms,
        alone.tgs_defects,
    )
    assert_same_tables(frame, alone)


def compare(ranks):
    """Analyse each box on all ranks and on the root alone, and print a word for each frame that agrees."""
    for index, (positions, cell) in enumerate(boxes()):
        together, alone = Analysis(ranks), Analysis()
        for moved in (positions, positions + 1.3):
            with ranks.together():
                atoms = split_box.own_atoms(moved, Box(cell), ranks, uneven=index % 2, stray=1.0)
                frame = together.frame(atoms, Options())
            if ranks.is_root:
                assert_same(frame, alone.frame(Atoms(moved, Box(cell)), Options()))
                print("same", flush=True)
        with ranks.together():  # the same atoms again, after a balance
            again = together.frame(split_box.own_atoms(moved, Box(cell), ranks, uneven=1 - index % 2), Options())
        if ranks.is_root:
            assert_same(again, frame)


if __name__ == "__main__":
    from mpi4py import MPI

    compare(Ranks(MPI.COMM_WORLD))
